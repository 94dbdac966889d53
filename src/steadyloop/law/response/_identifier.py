"""Measures the impulse response with a probe of white noise.

The taps are the posterior mean of a regression on the probe, whose prior variance is their own
smoothed envelope. Gauss-Seidel steps follow the normal equations, a few taps at each point. The
error and the probe are first whitened by an autoregression, since the load's tones may be far
larger than the probe's effect.
"""

from typing import Annotated

from steadyloop._base.subset import Array, Record, clear
from steadyloop.law import _regression
from steadyloop.law._capacity import ORDER, TAP_BATCH, TAPS
from steadyloop.law._numbers import TINY, Random, uniform
from steadyloop.law._regression import Regression, dot, push
from steadyloop.law.response import _impulse
from steadyloop.law.response._impulse import Impulse

MEASURING, MEASURED, FAILED = range(3)

_PROBE_POWER = 0.1  # That the probe adds to the error, beside the load's.
_GONE = 0.35  # Share of the error's power below which the load has stopped, and the probe waits.
_GROWTH = 1.0  # Nepers by which the probe may grow during the longest delay.
_OPEN_GROWTH = 0.3  # And with no feedback, where the delay may well be that long.
_MOST_GROWTH = 10.0  # Beside the first size.
_LEAST_SIZE = 0.2  # Of the largest. A load that beats or grows shrinks the probe no further.
_APPLIED = 0.5  # Share of the probe that the guard must let through, for a point to tell.
_ACCURATE = 0.006  # Relative variance of the response at which the probe ends,
_USELESS = 0.25  # and above which it has failed,
_PATIENCE = 10  # after this many points for each tap.
_FEWEST = 3  # Points for each tap, before that variance is believed.
_LISTENING = 3 * ORDER  # Points for the notches to settle, before the probe starts.
_FORGOTTEN = 0.3  # Of the past, in as many points as there are taps. The first are of little worth.
_NOTCH_RIDGE = 0.15  # Keeps the notches shallow, since the response is not measured within them.
_CUT_SHORT = 2.0  # Power of the last taps over the mean, above which the response outlasts them.
_REACH = 6  # Taps on each side over which the envelope is averaged.


class Identifier(Record):
    whitener: Regression
    probes: Annotated[Array[float], ORDER]
    filtered: Annotated[Array[float], TAPS]  # The probes, filtered,
    correlation: Annotated[Array[float], TAPS]  # and their autocorrelation.
    gradient: Annotated[Array[float], TAPS]  # What is left of the normal equations.
    size: float  # Of the probe,
    largest: float  # and its bound.
    growth: float  # Relative, at each point.
    taps: int  # That are solved for; a multiple of 4.
    points: int
    cursor: int
    last: float  # The unexplained error at the last point.
    allowed: float  # That the probe may add to the error's power.
    reference: float  # Mean powers: the error that is usual without a probe,
    load: float  # the unexplained error,
    heard: float  # that before the probe began,
    now: float  # that over the last period,
    noise: float  # and that after filtering.
    energy: float  # The sum of the taps' squares,
    variance: float  # and of their variances,
    pending: float  # which is being summed here.


def begin(
    identifier: Identifier, taps: int, size: float, limit: float, reference: float, open_loop: bool
) -> None:
    clear(identifier)
    identifier.taps, identifier.growth = taps, (_OPEN_GROWTH if open_loop else _GROWTH) / taps
    identifier.size, identifier.largest = min(size, limit), min(_MOST_GROWTH * size, limit)
    identifier.reference, identifier.allowed = reference, _PROBE_POWER * reference


def is_probing(identifier: Identifier) -> bool:
    return identifier.points >= _LISTENING


def _is_waiting(identifier: Identifier) -> bool:
    return identifier.now < _GONE * identifier.heard


def probe(identifier: Identifier, random: Random) -> float:
    """The probe for the next point."""
    if not is_probing(identifier) or _is_waiting(identifier):
        return 0.0
    return identifier.size if uniform(random) < 0.5 else -identifier.size


def update(
    identifier: Identifier, impulse: Impulse, applied: float, error: float, alone: float
) -> int:
    """Take in the probe `applied` a point ago, and the error that the taps leave unexplained."""
    innovation = _filter(identifier, applied, alone)
    withheld = identifier.points > _LISTENING and abs(applied) <= _APPLIED * identifier.size
    identifier.points += 1
    taps, probed = identifier.taps, identifier.points - _LISTENING
    keep = 1.0 if withheld else 1.0 - _FORGOTTEN / taps
    rate = max(2.0 / (1.0 + identifier.points), 1.0 / taps)
    identifier.load += max(rate, 0.02) * (error * error - identifier.load)
    identifier.noise += rate * (innovation * innovation - identifier.noise)
    identifier.now += 0.12 * (error * error - identifier.now)
    if identifier.points <= _LISTENING:
        identifier.heard = identifier.load
        identifier.reference = max(
            identifier.reference, identifier.load * (identifier.points > ORDER)
        )
        return MEASURING
    filtered, correlation, gradient = (
        identifier.filtered,
        identifier.correlation,
        identifier.gradient,
    )
    for index in range(taps):
        correlation[index] = keep * correlation[index] + filtered[0] * filtered[index]
        gradient[index] = keep * gradient[index] - innovation * filtered[index]
    for _ in range(TAP_BATCH):
        _relax(identifier, impulse)
    if not (withheld or _is_waiting(identifier)):
        _size_probe(identifier)
    accurate = identifier.variance < _ACCURATE * identifier.energy
    dead = identifier.size == identifier.largest and identifier.variance > 30.0 * identifier.energy
    if dead and probed > 3 * taps:
        return FAILED
    if probed < _PATIENCE * taps + 4 * ORDER and not (accurate and probed > _FEWEST * taps):
        return MEASURING
    if identifier.variance >= _USELESS * identifier.energy or _is_cut_short(identifier, impulse):
        return FAILED
    for index in range(taps - 1, 0, -1):
        if _envelope(impulse, index) > 1e-4 * identifier.energy / taps:
            break
        impulse.taps[index] = 0.0
    impulse.variance = 2.0 * identifier.variance
    _impulse.summarise(impulse)
    return MEASURED


def _is_cut_short(identifier: Identifier, impulse: Impulse) -> bool:
    """Whether the response is still large at the last tap, and so outlasts them."""
    return (
        _envelope(impulse, identifier.taps - 1) * identifier.taps > _CUT_SHORT * identifier.energy
    )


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
    information = correlation[0] + 0.25 * identifier.taps * identifier.size * identifier.size + TINY
    prior = _envelope(impulse, tap) + 0.5 * identifier.noise / information
    penalty = identifier.noise / (prior + TINY)
    change = (gradient[tap] - penalty * impulse.taps[tap]) / (information + penalty)
    alive = information / (information + penalty)
    identifier.pending += identifier.noise / information * alive * alive
    impulse.taps[tap] += change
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
    allowed = identifier.allowed
    caused = identifier.size * identifier.size * (identifier.energy + 0.3 * identifier.variance)
    grown = identifier.load > 1.3 * identifier.reference
    if caused > allowed or (grown and identifier.size > _LEAST_SIZE * identifier.largest):
        identifier.size *= 0.985
    elif caused < 0.7 * allowed and identifier.load < 1.05 * identifier.reference:
        identifier.size = min(identifier.size * (1.0 + identifier.growth), identifier.largest)
