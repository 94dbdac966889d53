"""A plant model given as a hint, as a table over frequency."""

import cmath
import math
from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law._capacity import MODEL_POINTS
from steadyloop.law._numbers import TINY, clip, power

LOWEST_FREQUENCY = 1e-5  # Radians a sample. The table is geometric from here to pi.


class Model(Record):
    given: bool
    inverse: Annotated[Array[complex], MODEL_POINTS]  # The logarithm of one over the plant.


def rescale(model: Model, exponent: int) -> None:
    """Multiply the command for a unit of error by this power of 2."""
    for index in range(MODEL_POINTS):
        model.inverse[index] += exponent * math.log(2.0)


def closed_loop(model: Model, frequency: float, feedback: complex) -> complex:
    """The response under a feedback of this gain, at a positive `frequency`."""
    place = math.log(frequency / LOWEST_FREQUENCY) / math.log(math.pi / LOWEST_FREQUENCY)
    place *= MODEL_POINTS - 1
    index = int(clip(place, 0.0, MODEL_POINTS - 2.0))
    below, above = model.inverse[index], model.inverse[index + 1]
    inverse = cmath.exp(below + (place - index) * (above - below)) + feedback
    return inverse.conjugate() / (power(inverse) + TINY)
