"""The time scale of the error: the mean, in logarithms, of the bands that hold its power."""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law._capacity import BANDS
from steadyloop.law._numbers import OLDEST, TINY
from steadyloop.law.signal._terms import SLOWER

_TILT = 0.35  # The weight of a band beside the next faster. A scale that is too short costs less.


class Scale(Record):
    age: float
    lagged: Annotated[Array[float], BANDS]  # The error behind more and more lags,
    powers: Annotated[Array[float], BANDS]  # and the power that each takes out.


def add(scale: Scale, error: float) -> None:
    scale.age = min(scale.age + 1.0, OLDEST)
    rate, pace = min(2.0 / scale.age, 1.0), 0.5
    for band in range(BANDS):
        scale.lagged[band] += (1.0 if scale.age == 1.0 else pace) * (error - scale.lagged[band])
        taken, error = error - scale.lagged[band], scale.lagged[band]
        scale.powers[band] += rate * (taken * taken - scale.powers[band])
        pace /= SLOWER


def samples(scale: Scale, has_integral: bool) -> float:
    """One over the error's usual frequency, in radians a sample.

    With no integral the error holds a load's slow part too, which says nothing of the loop.
    """
    total, moment, noise, tilt = TINY, 0.0, scale.powers[0], 1.0
    for band in range(1, BANDS):
        weight = tilt * max(scale.powers[band] - noise, 0.0)
        total, moment = total + weight, moment + band * weight
        noise, tilt = noise / SLOWER, tilt * (_TILT if has_integral else _TILT / SLOWER)
    return math.pow(SLOWER, moment / total)
