"""Feeds one harmonic's Kalman filter with what its memory has measured, and what others lend."""

import math

from steadyloop.law._numbers import power, ratio
from steadyloop.law._orders import order_of
from steadyloop.law.cycle import _harmonic, _plan, _terms
from steadyloop.law.cycle._harmonic import KNOWN, RESIDUAL, RESPONSE, Harmonic
from steadyloop.law.cycle._plan import Plan
from steadyloop.law.cycle._terms import Terms
from steadyloop.law.response import _response
from steadyloop.law.response._estimate import know_nothing
from steadyloop.law.response._response import Response

_LEAD = 2.0  # Samples by which a feedforward typically has to lead its load.
_SENSITIVITY = 0.3  # Relative variance that the response gains for each e-fold change of speed.
_FORGOTTEN = 0.002  # Each hop, of the largest response that a harmonic has had.
_RETUNED = 0.15  # Radians by which a new speed must turn the response, for it to be taken afresh.


def predict(harmonic: Harmonic, plan: Plan, terms: Terms, index: int) -> None:
    """The time update. A change of speed changes the response, and the load as its square."""
    if terms.reversed and harmonic.excited:
        _harmonic.reverse(harmonic)
        _plan.reverse(plan)
    order, change = math.tau * order_of(index), terms.speed_change
    turned = _LEAD * _terms.frequency(terms, index) * (2.0 if terms.reversed else change)
    of_load = min(2.0 * order * order * terms.slip + turned * turned + 4.0 * change * change, 1.0)
    of_response = _SENSITIVITY * change + 0.5 * KNOWN * terms.reversed
    _plan.age(plan, _FORGOTTEN + change)
    load, strength = power(_harmonic.load(harmonic)), power(harmonic.state[RESPONSE])
    _harmonic.add_noise(harmonic, of_load * load, of_response * strength)


def share(
    harmonic: Harmonic, mean: complex, spread: float, frequency: float, response: Response
) -> None:
    """Pass on what an update has shown of a response that had this `mean` and `spread` before."""
    left = _harmonic.variance(harmonic, RESPONSE)
    if 0.0 < left < spread:
        weighted = harmonic.state[RESPONSE] / left - mean / spread
        _response.add(response, frequency, 1.0 / left - 1.0 / spread, weighted)


def from_part(
    harmonic: Harmonic,
    plan: Plan,
    terms: Terms,
    index: int,
    innovation: complex,
    expected: complex,
    response: Response,
) -> None:
    """Learn from one hop of a move. The response cannot be measured so, and is taken as lent.

    R is carried from speed to speed in proportion to the response, or to the guess at it.
    """
    frequency, lent = _terms.frequency(terms, index), response.estimate
    _response.look_up(response, frequency)
    known = lent.variance < power(lent.mean)
    scale = lent.mean if known else ratio(1.0 + 0j, _response.inverse_scale(response, frequency))
    factor, strength = _plan.rescale(plan, scale), power(scale)
    _harmonic.rescale(harmonic, factor)
    _harmonic.set_prior(
        harmonic, scale if known else 0j, strength, lent.variance if known else strength
    )
    believed = harmonic.state[RESIDUAL] if terms.engaged else _harmonic.load(harmonic)
    _harmonic.update_from_part(
        harmonic, innovation + terms.travel * (expected - believed), terms.travel
    )


def excite(harmonic: Harmonic, frequency: float, response: Response, no_probe: bool) -> None:
    """Give a harmonic's response its prior, the first time that it matters.

    With no probe allowed the prior is the paper's case of high gain, in which P = 1 / C.
    """
    lent, guess = response.estimate, ratio(1.0 + 0j, _response.inverse_scale(response, frequency))
    _response.look_up(response, frequency)
    known = lent.variance < power(lent.mean)
    scale = power(2.0 * lent.mean if known else guess)
    if scale > 0.0:
        _harmonic.set_prior(harmonic, guess if no_probe and not known else 0j, scale, scale)


def borrow(harmonic: Harmonic, plan: Plan, frequency: float, response: Response) -> None:
    """Look the response up. If the speed has moved far, that replaces what was measured here."""
    lent = response.estimate
    _response.look_up(response, frequency)
    turned = abs(frequency - plan.frequency) * (response.impulse.delay + 1.0 / abs(frequency))
    strength = power(lent.mean)
    if plan.frequency == 0.0:
        _plan.retune(plan, frequency)
    elif turned > _RETUNED and lent.variance < KNOWN * strength:
        _harmonic.set_prior(harmonic, lent.mean, strength, lent.variance)
        _plan.retune(plan, frequency)
        know_nothing(lent)
