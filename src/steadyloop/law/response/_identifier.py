"""Measures the impulse response with a probe of white noise.

The taps follow the proportionate NLMS rule with a falling step. The error and the probe first pass
a filter that whitens the load, so that a tone far above the probe's effect does not disturb them.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record, clear
from steadyloop.law import _regression
from steadyloop.law._capacity import ORDER, TAPS
from steadyloop.law._numbers import TINY, Random, uniform
from steadyloop.law._regression import Regression, dot, push
from steadyloop.law.response import _impulse
from steadyloop.law.response._impulse import Impulse

MEASURING, MEASURED, FAILED = range(3)

_PROBE_POWER = 0.2  # That the probe adds to the error, beside the load's.
_GROWTH = 1.004  # Of the probe from point to point: little during the longest delay.
_MOST_GROWTH = 40.0  # Beside the first size.
_ACCURATE = 0.01  # Relative variance of the response at which the probe ends,
_USELESS = 0.3  # and above which it has failed,
_PATIENCE = 24 * TAPS  # after this many points.
_WHITENER_KEEP = 0.998  # Each point.
_WHITENER_RIDGE = 1e-4
_REACH = 4  # Taps on each side over which the envelope is averaged.


class Identifier(Record):
    whitener: Regression
    probes: Annotated[Array[float], ORDER]
    whitened: Annotated[Array[float], TAPS]  # The probes, whitened.
    shares: Annotated[Array[float], TAPS]  # Each tap's share of the step: their mean is 1.
    scaled: Annotated[Array[float], TAPS]
    size: float
    largest: float
    points: int
    last: float  # The error without the probe, at the last point.
    load: float  # Mean powers: of that,
    noise: float  # of that after whitening,
    excitation: float  # and of the whitened probe.
    energy: float  # The sum of the taps' squares,
    variance: float  # and the part of it that is noise.


def begin(identifier: Identifier, impulse: Impulse, stride: int, size: float, limit: float) -> None:
    clear(identifier)
    clear(impulse)
    impulse.stride, impulse.length = stride, TAPS
    identifier.size, identifier.largest = min(size, limit), min(_MOST_GROWTH * size, limit)
    for index in range(TAPS):
        identifier.shares[index] = 1.0


def probe(identifier: Identifier, random: Random) -> float:
    """The probe for the next point. There is none until the whitener has settled."""
    if identifier.points < 3 * ORDER:
        return 0.0
    return identifier.size if uniform(random) < 0.5 else -identifier.size


def update(identifier: Identifier, impulse: Impulse, applied: float, alone: float) -> int:
    """Take in the probe `applied` a point ago, and the error that the taps leave unexplained."""
    whitener = identifier.whitener
    innovation = alone - _regression.predict(whitener, identifier.last)
    whitened = applied - dot(whitener.weights, identifier.probes, ORDER)
    push(identifier.probes, ORDER, applied)
    push(identifier.whitened, TAPS, whitened)
    _regression.update(whitener, innovation, _WHITENER_KEEP, _WHITENER_RIDGE)
    identifier.last = alone
    identifier.points += 1
    rate = max(2.0 / (1.0 + identifier.points), 1.0 / TAPS)
    identifier.load += rate * (alone * alone - identifier.load)
    identifier.noise += rate * (innovation * innovation - identifier.noise)
    identifier.excitation += rate * (whitened * whitened - identifier.excitation)
    if identifier.points <= 3 * ORDER:
        return MEASURING
    step = min(2.0 * TAPS / max(identifier.points - TAPS, 1), 1.0)
    _adapt(identifier, impulse, step * innovation)
    identifier.variance = step / (2.0 - step) * identifier.noise / (identifier.excitation + TINY)
    _size_probe(identifier)
    signal = identifier.energy - identifier.variance
    accurate = identifier.points > 4 * TAPS and identifier.variance < _ACCURATE * signal
    if not accurate and identifier.points < _PATIENCE:
        return MEASURING
    if identifier.variance >= _USELESS * signal:
        return FAILED
    _finish(identifier, impulse)
    return MEASURED


def _adapt(identifier: Identifier, impulse: Impulse, correction: float) -> None:
    taps, scaled = impulse.taps, identifier.scaled
    for index in range(TAPS):
        scaled[index] = identifier.shares[index] * identifier.whitened[index]
    norm = max(dot(scaled, identifier.whitened, TAPS), TAPS * identifier.size * identifier.size)
    correction /= norm + TINY
    for index in range(TAPS):
        taps[index] -= correction * scaled[index]
    identifier.energy = dot(taps, taps, TAPS)
    tap = identifier.points % TAPS
    identifier.shares[tap] = 0.5 + 0.5 * TAPS * _envelope(impulse, tap) / (identifier.energy + TINY)


def _envelope(impulse: Impulse, tap: int) -> float:
    total, first, last = 0.0, max(tap - _REACH, 0), min(tap + _REACH + 1, TAPS)
    for index in range(first, last):
        total += impulse.taps[index] * impulse.taps[index]
    return total / (last - first)


def _size_probe(identifier: Identifier) -> None:
    allowed = _PROBE_POWER * identifier.load / (identifier.size * identifier.size + TINY)
    if identifier.energy - 1.3 * identifier.variance > allowed:
        identifier.size /= _GROWTH * _GROWTH * _GROWTH
    elif identifier.energy - 0.7 * identifier.variance < 0.7 * allowed:
        identifier.size = min(identifier.size * _GROWTH, identifier.largest)


def _finish(identifier: Identifier, impulse: Impulse) -> None:
    """Shrink each tap by how far its envelope stands above the noise."""
    kept = identifier.scaled
    for index in range(TAPS):
        noise = identifier.variance * identifier.shares[index] / TAPS
        kept[index] = max(1.0 - 2.0 * noise / (_envelope(impulse, index) + TINY), 0.0)
    impulse.variance = 0.0
    for index in range(TAPS):
        impulse.taps[index] *= math.sqrt(kept[index])
        if kept[index] > 0.0:
            impulse.variance += 2.0 * identifier.variance * identifier.shares[index] / TAPS
    _impulse.summarise(impulse)
