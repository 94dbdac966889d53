"""The loop's impulse response, at a rate of one *point* for every `stride` samples.

The feedforward is interpolated linearly between points, and the error is averaged over them.
"""

import cmath
import math
from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law._capacity import TAPS
from steadyloop.law._numbers import TINY, power
from steadyloop.law.response._estimate import Estimate, merge

_TOP = 2.0  # Radians a point. Above this, averaging and aliasing spoil a strided response.
_BIAS = 0.01  # Relative variance that the taps' own does not account for.


class Impulse(Record):
    taps: Annotated[Array[float], TAPS]  # The first is the response one point later.
    length: int  # Of the part that is not zero; a multiple of 4.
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


def summarise(impulse: Impulse) -> None:
    """Declare the taps known, and work out their length and delay."""
    energy, moment, impulse.length = TINY, 0.0, 4
    for index in range(TAPS):
        tap = impulse.taps[index]
        if tap != 0.0:
            impulse.length = index // 4 * 4 + 4
        energy += tap * tap
        moment += (index + 1) * tap * tap
    impulse.delay, impulse.known = impulse.stride * moment / energy, True


def forget(impulse: Impulse) -> None:
    if impulse.known:
        impulse.known, impulse.delay = False, 0.0
