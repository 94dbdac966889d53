"""One posterior for the response P, by which a feedforward F leaves the error E = W - P F.

It joins three sources: the impulse response, what the harmonics have measured, and the user's
model. Frequencies are in radians a sample, and negative when a shaft turns backwards.
"""

import cmath
import math

from steadyloop._base.subset import Record
from steadyloop.law._capacity import TAPS
from steadyloop.law._numbers import LARGEST, TINY, power
from steadyloop.law.response import _feedback, _grid, _impulse, _model
from steadyloop.law.response._estimate import Estimate, know_nothing, merge
from steadyloop.law.response._feedback import Feedback
from steadyloop.law.response._grid import Grid
from steadyloop.law.response._impulse import Impulse
from steadyloop.law.response._model import Model

_MODEL_VARIANCE = 0.05  # Relative: a rough model is taken to be some 20% off.


class Response(Record):
    feedback: Feedback
    grid: Grid
    impulse: Impulse
    guessed_gain: float  # Stands in for the feedback's gain where there is no feedback.
    refuted: bool  # Whether the plant has once turned out not to be what was believed.
    estimate: Estimate  # The result of `look_up`.
    model: Model


def has_model(response: Response) -> bool:
    return response.model.given and not response.refuted


def guess_gain(response: Response, command: float, error_power: float) -> None:
    """With no feedback to go by, take this `command` to be of the order that the error needs."""
    gain = command / math.sqrt(error_power + TINY)
    response.guessed_gain = gain if command < math.sqrt(LARGEST) else 0.0


def inverse_scale(response: Response, frequency: float) -> complex:
    """A first guess at 1 / P. Within the loop's bandwidth it is the feedback's gain."""
    if _feedback.is_absent(response.feedback):
        return complex(response.guessed_gain, 0.0)
    return _feedback.gain_at(response.feedback, frequency)


def look_up(response: Response, frequency: float) -> None:
    """Put the belief at `frequency` in `response.estimate`."""
    estimate, size = response.estimate, abs(frequency)
    know_nothing(estimate)
    _impulse.look_up(response.impulse, size, estimate)
    _grid.look_up(response.grid, size, estimate)
    if has_model(response):
        mean = _model.closed_loop(response.model, size, _feedback.gain_at(response.feedback, size))
        merge(estimate, mean, _MODEL_VARIANCE * power(mean) + TINY)
    if frequency < 0.0:
        estimate.mean = estimate.mean.conjugate()


def add(response: Response, frequency: float, precision: float, weighted: complex) -> None:
    """Take in what a harmonic has just measured, in information form."""
    if precision > 0.0:
        mirrored = weighted if frequency > 0.0 else weighted.conjugate()
        _grid.add(response.grid, abs(frequency), precision, mirrored)


def add_to_impulse(response: Response, index: int) -> None:
    """Add one of `TAPS` frequencies to the model's inverse Fourier transform."""
    impulse, strided = response.impulse, math.pi * (index + 0.5) / TAPS
    frequency = strided / impulse.stride
    term = _model.closed_loop(
        response.model, frequency, _feedback.gain_at(response.feedback, frequency)
    )
    term *= _impulse.resampling(impulse, frequency) / TAPS
    turn = cmath.rect(1.0, strided)
    for tap in range(TAPS):
        term *= turn
        _impulse.add(impulse, tap, term.real)
    if index == TAPS - 1:
        _impulse.summarise(impulse, 0.0, False)  # The harmonics have the model itself.


def refute(response: Response) -> None:
    """Drop the model and all that was measured, since the plant is not as they say."""
    restart(response)
    response.refuted = True


def restart(response: Response) -> None:
    _grid.forget(response.grid)
    _impulse.forget(response.impulse)
    response.refuted = False
