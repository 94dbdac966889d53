"""The loop's impulse response, at a rate of one *point* for every `stride` samples.

The feedforward is interpolated linearly between points, and the error is averaged over them.
"""

import cmath
import math
from typing import Annotated

from steadyloop._base.subset import Array, Record, clear
from steadyloop.law._capacity import LANES, TAPS
from steadyloop.law._numbers import TINY, power
from steadyloop.law.response._estimate import Estimate, merge

_TOP = 2.0  # Radians a point. Above this, averaging and aliasing spoil a strided response.
_BIAS = 0.01  # Relative variance that the taps' own does not account for.


class Impulse(Record):
    taps: Annotated[Array[float], TAPS]  # The first is the response one point later.
    length: Annotated[int, range(0, TAPS + 1, LANES)]  # Of the part that is not zero.
    stride: int
    known: bool
    variance: float  # Of the frequency response.
    delay: float  # The centre of the response's energy, in samples.


def look_up(impulse: Impulse, frequency: float, estimate: Estimate) -> None:
    """Merge the response at a positive `frequency`, in radians a sample, into `estimate`."""
    strided = frequency * impulse.stride
    if not impulse.known or (impulse.stride > 1 and strided > _TOP):
        return
    turn, mean = cmath.rect(1.0, -strided), 0j
    double = turn * turn
    for index in range(impulse.length - 2, -1, -2):
        mean = mean * double + (impulse.taps[index] + impulse.taps[index + 1] * turn)
    undo = 1.0 / resampling(impulse, frequency)
    mean *= turn * undo
    merge(estimate, mean, impulse.variance * power(undo) + _BIAS * power(mean))


def resampling(impulse: Impulse, frequency: float) -> complex:
    """The response of interpolating the feedforward and averaging the error."""
    stride = impulse.stride
    droop = math.sin(0.5 * stride * frequency) / (stride * math.sin(0.5 * frequency))
    return cmath.rect(droop * droop * droop, -1.5 * (stride - 1) * frequency)


def restart(impulse: Impulse, stride: int) -> None:
    """Have no taps, so far apart. What is known of the delay stays."""
    delay = impulse.delay
    clear(impulse)
    impulse.delay = delay
    impulse.stride, impulse.length = stride, TAPS


def add(impulse: Impulse, tap: int, change: float) -> None:
    impulse.taps[tap] += change


def summarise(impulse: Impulse, variance: float, known: bool) -> None:
    """Work out the length and the delay. Only `known` taps are lent to the harmonics."""
    energy, moment, impulse.length = TINY, 0.0, LANES
    for index in range(TAPS):
        tap = impulse.taps[index]
        if tap != 0.0:
            impulse.length = (index // LANES + 1) * LANES
        energy += tap * tap
        moment += (index + 1) * tap * tap
    impulse.delay, impulse.known, impulse.variance = (
        impulse.stride * moment / energy,
        known,
        variance,
    )


def outlast(impulse: Impulse, taps: int) -> None:
    """No response was found within so many `taps`, so the delay may well be that long."""
    impulse.delay = float(impulse.stride * taps)


def forget(impulse: Impulse) -> None:
    if impulse.known:
        impulse.known, impulse.delay = False, 0.0
