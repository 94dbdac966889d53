"""Measures the impulse response with a probe of white noise.

The taps are the posterior mean of a regression on the probe, whose prior variance is their own
smoothed envelope. Gauss-Seidel steps follow the normal equations, a few taps at each point. The
error and the probe are first whitened by an autoregression, since the load's tones may be far
larger than the probe's effect.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record, clear
from steadyloop.law import _regression
from steadyloop.law._capacity import LANES, ORDER, TAP_BATCH, TAPS
from steadyloop.law._numbers import TINY, Random, uniform
from steadyloop.law._regression import Regression, dot, push
from steadyloop.law.response import _impulse
from steadyloop.law.response._impulse import Impulse

MEASURING, MEASURED, FAILED = range(3)

_PROBE_POWER = 0.1  # That the probe adds to the error, beside the load's.
_MOST_GROWTH = 10.0  # Of the probe. It grows e-fold in the longest delay, or slower in open loop.
_FEWEST_TAPS = 40  # In a first try: four periods of the peak,
_SETTLING = 400.0  # and this many samples more, for the delay.
_ACCURATE = 0.006  # Relative variance of the response at which the probe ends,
_USELESS = 0.25  # and above which it has failed,
_PATIENCE = 10  # after this many points for each tap.
_FEWEST = 3  # Points for each tap or weight, before they are believed.
_LISTENING = _FEWEST * ORDER  # Points for the notches to settle, before the probe starts.
_NOTCH_RIDGE = 0.15  # Keeps the notches shallow, since the response is not measured within them.
_REACH = 6  # Taps on each side over which the envelope is averaged.
_TAIL = 1e-4  # Power of a tap, beside the mean, below which the response has died away.


class Identifier(Record):
    size: float  # Of the probe,
    largest: float  # and its bound.
    growth: float
    taps: Annotated[int, range(0, TAPS + 1, LANES)]  # That are solved for.
    points: int
    cursor: Annotated[int, range(max(TAPS, 1))]
    last: float  # The unexplained error at the last point.
    reference: float  # Mean powers: the error that is usual without a probe,
    load: float  # the unexplained error,
    noise: float  # and that after filtering.
    energy: float  # The sum of the taps' squares,
    variance: float  # and of their variances,
    pending: float  # which is being summed here.
    probes: Annotated[Array[float], ORDER]
    filtered: Annotated[Array[float], TAPS]  # The probes, filtered,
    correlation: Annotated[Array[float], TAPS]  # and their autocorrelation.
    gradient: Annotated[Array[float], TAPS]  # What is left of the normal equations.
    whitener: Regression


def begin(
    identifier: Identifier,
    stride: int,
    stretch: float,
    command: float,
    limit: float,
    reference: float,
    open_loop: bool,
) -> None:
    """Look for a response `stretch` times as long as usual.

    `command` is about what the error would need, and `reference` its usual power.
    """
    clear(identifier)
    identifier.taps = LANES * int(min(stretch * (_FEWEST_TAPS + _SETTLING / stride), TAPS) / LANES)
    identifier.growth = (0.5 if open_loop else 1.0) / identifier.taps
    size = math.sqrt(_PROBE_POWER) * command
    identifier.size, identifier.largest = min(size, limit), min(_MOST_GROWTH * size, limit)
    identifier.reference = reference


def probe(identifier: Identifier, random: Random) -> float:
    """The probe for the next point."""
    if identifier.points < _LISTENING:
        return 0.0
    return identifier.size if uniform(random) < 0.5 else -identifier.size


def update(
    identifier: Identifier, impulse: Impulse, applied: float, error: float, alone: float
) -> int:
    """Take in the probe `applied` a point ago, and the error that the taps leave unexplained."""
    innovation = _filter(identifier, applied, alone)
    withheld = abs(applied) <= 0.5 * identifier.size
    identifier.points += 1
    taps, probed = identifier.taps, identifier.points - _LISTENING
    rate = max(2.0 / (1.0 + identifier.points), 1.0 / taps)
    identifier.load += max(rate, 1.0 / ORDER) * (error * error - identifier.load)
    identifier.noise += rate * (innovation * innovation - identifier.noise)
    if probed <= 0:
        return MEASURING
    # The first points are of little worth.
    keep = 1.0 if withheld else 1.0 - 1.0 / (_FEWEST * taps)
    filtered, correlation = identifier.filtered, identifier.correlation
    for index in range(taps):
        correlation[index] = keep * correlation[index] + filtered[0] * filtered[index]
        identifier.gradient[index] = (
            keep * identifier.gradient[index] - innovation * filtered[index]
        )
    for _ in range(TAP_BATCH):
        _relax(identifier, impulse)
    if not withheld:
        _size_probe(identifier)
    accurate = identifier.variance < _ACCURATE * identifier.energy
    if probed < (_FEWEST if accurate else _PATIENCE) * taps:
        return MEASURING
    outlasts = _envelope(impulse, taps - 1) * taps > 2.0 * identifier.energy
    if identifier.variance >= _USELESS * identifier.energy or outlasts:
        _impulse.outlast(impulse, taps)
        return FAILED
    for index in range(taps - 1, 0, -1):
        if _envelope(impulse, index) > _TAIL * identifier.energy / taps:
            break
        _impulse.add(impulse, index, -impulse.taps[index])
    _impulse.summarise(impulse, 2.0 * identifier.variance, True)
    return MEASURED


def _filter(identifier: Identifier, applied: float, alone: float) -> float:
    """Whiten the probe and the unexplained error, and return the latter."""
    whitener = identifier.whitener
    innovation = alone - _regression.predict(whitener, identifier.last)
    push(
        identifier.filtered,
        identifier.taps,
        applied - dot(whitener.weights, identifier.probes, ORDER),
    )
    push(identifier.probes, ORDER, applied)
    if identifier.points < _LISTENING:
        _regression.update(whitener, innovation, 1.0, _NOTCH_RIDGE)
    identifier.last = alone
    return innovation


def _relax(identifier: Identifier, impulse: Impulse) -> None:
    """Solve for one tap, given the others."""
    tap, correlation, gradient = identifier.cursor, identifier.correlation, identifier.gradient
    identifier.cursor = (tap + 1) % identifier.taps
    if tap == 0:
        identifier.energy = dot(impulse.taps, impulse.taps, identifier.taps)
        identifier.variance, identifier.pending = identifier.pending, 0.0
    information = correlation[0] + 0.5 * identifier.taps * identifier.size * identifier.size + TINY
    prior = _envelope(impulse, tap) + 0.5 * identifier.noise / information
    penalty = identifier.noise / (prior + TINY)
    change = (gradient[tap] - penalty * impulse.taps[tap]) / (information + penalty)
    alive = information / (information + penalty)
    identifier.pending += identifier.noise / information * alive * alive
    _impulse.add(impulse, tap, change)
    for index in range(tap):
        gradient[index] -= change * correlation[tap - index]
    for index in range(tap, identifier.taps):
        gradient[index] -= change * correlation[index - tap]


def _envelope(impulse: Impulse, tap: int) -> float:
    total, first, last = 0.0, max(tap - _REACH, 0), min(tap + _REACH + 1, TAPS)
    for index in range(first, last):
        total += impulse.taps[index] * impulse.taps[index]
    return total / (last - first)


def _size_probe(identifier: Identifier) -> None:
    """Grow or shrink towards the power that is allowed. A load that stops allows none."""
    allowed = _PROBE_POWER * min(identifier.reference, 2.0 * identifier.load)
    caused = identifier.size * identifier.size * (identifier.energy + 0.5 * identifier.variance)
    if caused > allowed:
        identifier.size *= 1.0 - 0.5 / ORDER
    elif identifier.load < (1.0 + _PROBE_POWER) * identifier.reference:
        identifier.size = min(identifier.size * (1.0 + identifier.growth), identifier.largest)
