"""Chooses one harmonic's feedforward and probe from its posterior."""

import cmath
import math

from steadyloop._base.subset import Record, clear
from steadyloop.law._numbers import TINY, Random, power, ratio, uniform
from steadyloop.law.cycle import _harmonic
from steadyloop.law.cycle._harmonic import KNOWN, RESIDUAL, RESPONSE, Harmonic
from steadyloop.law.cycle._hops import HOPS, WINDOW
from steadyloop.law.response._estimate import Estimate

CERTAIN = 9.0  # Power of a load over its variance, above which it may be probed. By chance: 0.01%.

_SIGNIFICANT = 5.0  # And above which it is cancelled. By chance: 0.7%.
_GAIN = 0.6  # Share of the best step taken in a hop. The rest is margin for a wrong response.
_CAUTION = 3.0  # Weight of the response's variance beside its power, in choosing a step.
_PROBE_POWER = 0.25  # The most that a probe is expected to add, beside the error that it aims at.
_FADE = 0.1  # Each hop, of the weight and the feedforward of a load that is no longer significant.
_PATIENCE = 12.0  # Rounds of probes in vain, after which they become ever rarer.


class Plan(Record):
    """What is believed and intended at one harmonic."""

    weight: float  # How real the load is, from 0 to 1.
    load: complex  # The part of W that is real,
    residual: complex  # and of R.
    variance: float  # Of R, given P.
    response: complex  # P, with what the neighbours and the model lend.
    response_variance: float
    strongest: float  # The most power that P has lately been known to have.
    frequency: float  # At which P was last taken afresh, in radians a sample.
    scale: complex  # The response by which R is scaled, while the speed is unsteady.
    probe: complex  # The part of F that only serves to measure P.
    last_probe: float  # Its size when it was last renewed.


class Budget(Record):
    """The amplitude that all probes of a memory share."""

    left: float  # In this sweep.
    wanted: float  # By the harmonics so far,
    share: float  # and the part of that which each was given, by the last sweep.
    age: int  # Hops for which the probes have been held,
    rounds: float  # and how often they have changed, since most of the load had a known response.
    rests: bool  # Whether this round is left out for that.
    open: bool  # Whether any may be applied,
    renews: bool  # and whether they change in this sweep.


def open_budget(
    budget: Budget, amplitude: float, allowed: bool, measured: bool, in_vain: bool, random: Random
) -> None:
    """Start a sweep. Probes are held for a window that is `measured`, and a hop to settle."""
    budget.renews = measured and allowed and budget.age >= WINDOW
    budget.age = 0 if budget.renews else min(budget.age + 1, WINDOW) if allowed else WINDOW
    if not in_vain:
        budget.rounds, budget.rests = 0.0, False
    elif budget.renews:
        chance, budget.rounds = uniform(random), min(budget.rounds + 1.0, _PATIENCE * _PATIENCE)
        budget.rests = chance * budget.rounds * budget.rounds > _PATIENCE * _PATIENCE
    budget.share = min(amplitude / (budget.wanted + TINY), 1.0)
    budget.left, budget.wanted, budget.open = amplitude, 0.0, allowed and not budget.rests


def believe(plan: Plan, harmonic: Harmonic, lent: Estimate, floor: float, faint: float) -> None:
    """Join the harmonic's own posterior with the response that others have `lent`.

    That already holds what this harmonic has measured, so only any further precision counts.
    `floor` and `faint` are the powers of a load and of a response that cannot be told from none.
    """
    residual, response = harmonic.state[RESIDUAL], harmonic.state[RESPONSE]
    spread, shared = _harmonic.variance(harmonic, RESPONSE), _harmonic.coupling(harmonic)
    variance = _harmonic.variance(harmonic, RESIDUAL)
    if harmonic.excited:
        variance = max(variance - power(shared) / (spread + TINY), KNOWN * variance)
        miss = lent.mean - response
        if lent.variance < spread:
            total = max(spread * (spread / (spread - lent.variance)), 0.5 * power(miss)) + TINY
            residual += shared * miss / total
            response += spread * miss / total
            spread *= 1.0 - spread / total
    load, spread = residual + response * harmonic.force, max(spread, faint)
    # The noise is itself an estimate, and a poor one at first.
    plan.variance = min(variance, harmonic.noise) * (1.0 + HOPS / max(harmonic.age, 1.0))
    doubt = min(_SIGNIFICANT * (plan.variance + floor) / (power(load) + TINY), 1.0)
    fading = plan.weight - _FADE if harmonic.force != 0.0 else 0.0
    plan.weight = max(1.0 - doubt * doubt * doubt * doubt, fading)
    plan.load, plan.residual = plan.weight * load, residual - (1.0 - plan.weight) * load
    plan.response, plan.response_variance = response, spread
    if not is_unsure(plan):
        plan.strongest = max(power(response), plan.strongest)


def is_empty(plan: Plan, harmonic: Harmonic) -> bool:
    """Whether `believe` is sure to find no load at a harmonic that has never had one."""
    variance = min(harmonic.variances[RESIDUAL], harmonic.noise)
    untouched = plan.weight == 0.0 and not harmonic.excited
    return untouched and power(harmonic.state[RESIDUAL]) < _SIGNIFICANT * variance


def is_unsure(plan: Plan) -> bool:
    return plan.response_variance >= KNOWN * power(plan.response)


def is_learnt(plan: Plan, harmonic: Harmonic) -> bool:
    """Whether there is a feedforward worth keeping."""
    return harmonic.force != plan.probe and plan.response_variance < 0.5 * power(plan.response)


def restore(plan: Plan, load: complex, variance: float, response: complex, spread: float) -> None:
    clear(plan)
    plan.weight, plan.load, plan.variance = 1.0, load, variance
    plan.response, plan.response_variance, plan.strongest = response, spread, power(response)


def age(plan: Plan, change: float) -> None:
    """The response may have changed by this share."""
    plan.strongest /= 1.0 + change


def retune(plan: Plan, frequency: float) -> None:
    """The response has been taken afresh, at this `frequency`."""
    plan.frequency, plan.strongest = frequency, 0.0


def reverse(plan: Plan) -> None:
    plan.response = plan.response.conjugate()


def rescale(plan: Plan, scale: complex) -> complex:
    """Have R stand for a response of this `scale`, and return the factor for R. 0 is none."""
    factor = ratio(scale, plan.scale) if plan.scale != 0.0 else 1.0 + 0j
    plan.scale = scale
    return factor


def scale_probe(plan: Plan, share: float) -> None:
    plan.probe *= share


def step(plan: Plan, price: float, force: complex) -> complex:
    """The change of F towards the least expected error.

    Too small a P makes a step overshoot, so the step heeds the largest that P has lately been.
    Under saturation a `price` on the command turns Newton's step into the gradient's, which acts
    early where acting on time is impossible.
    """
    strength = power(plan.response)
    if plan.weight == 0.0:
        if strength * power(force) < _FADE * plan.variance:
            return -force
        return -force * (0.5 * _FADE if price > 0.0 else 1.0 / HOPS)
    if plan.response_variance > _CAUTION * strength:
        return 0j
    error = plan.residual + plan.response * plan.probe
    price *= power(error) < power(plan.load)  # A feedforward that harms goes at full pace.
    scale = max(strength, math.sqrt(strength * plan.strongest)) + _CAUTION * plan.response_variance
    return _GAIN * plan.response.conjugate() * error / (scale + price + TINY)


def probe(plan: Plan, budget: Budget, floor: float, guess: complex, random: Random) -> complex:
    """The change of the probe, where the response is unsure and more than `floor` is left.

    The first goes the way of the feedback's own command, whose gain is `guess`. The others have
    random phases, so that regulators on one machine do not probe alike.
    """
    before, residual = plan.probe, plan.residual + plan.response * plan.probe
    needed = power(residual) > max(floor, _CAUTION * plan.variance) and is_unsure(plan)
    plan.probe = 0j
    if not (needed and power(plan.load) > CERTAIN * plan.variance):
        return -before
    scale = max(power(plan.response), plan.strongest) + plan.response_variance + TINY
    size = math.sqrt(_PROBE_POWER * power(residual) / scale)
    budget.wanted += size
    if not budget.open:
        return -before
    direction = before
    if budget.renews or plan.last_probe == 0.0:
        turn = cmath.rect(1.0, math.pi * (0.5 + uniform(random)))
        direction = residual * guess if before == 0.0 else before * turn
        plan.last_probe = size * budget.share
    size = min(plan.last_probe, budget.left)
    plan.probe = size * direction / math.sqrt(power(direction) + TINY)
    budget.left -= size
    return plan.probe - before
