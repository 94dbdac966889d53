"""Follows the phase of a load whose angle is not told.

Each of a bank of Kalman filters estimates the load's lead over the oscillator, its speed and its
acceleration. They differ only in bandwidth, and are weighted by their likelihoods: a steady load is
averaged for long, and one that wanders or ramps is followed. Angles are in turns. They are updated
at each *tick*, which is the unit of time in their covariances.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record, clear
from steadyloop.law._numbers import TINY

LEAD, SPEED, ACCELERATION, STATES = range(4)
FILTERS = 6

_WIDEST = 0.6  # The first filter's bandwidth, in radians a tick,
_NARROWING = 0.35  # and each other's beside the one before.
_RAMPS = 0.3  # The bandwidth of the acceleration, beside that of the speed.
_MEMORY = 10.0  # Ticks over which the likelihoods are taken.


class Filter(Record):
    state: Annotated[Array[float], STATES]  # With time in samples.
    covariance: Annotated[Array[Array[float]], STATES, STATES]
    cost: float  # Its negative log likelihood, in nats.


class Pll(Record):
    filters: Annotated[Array[Filter], FILTERS]
    lead: float  # These three are the weighted means,
    speed: float
    acceleration: float
    slip: float  # and this is the variance of the speed.
    spread: Annotated[Array[float], STATES]  # Room to work in.


def start(pll: Pll, speed: float, deviation: float, tick: float) -> None:
    """Begin at any phase, with a `speed` that has this standard `deviation`."""
    clear(pll)
    pll.speed, pll.slip = speed, deviation * deviation
    for index in range(FILTERS):
        one = pll.filters[index]
        one.state[SPEED] = speed
        one.covariance[LEAD][LEAD] = 1.0
        one.covariance[SPEED][SPEED] = pll.slip * tick * tick


def predict(pll: Pll, turned: float, elapsed: float, noise: float, doubt: float) -> None:
    """Move on by a tick, in which the oscillator has `turned` so far.

    `noise` is a measurement's usual variance. The lead may also have stepped by the variance
    `doubt`, which is then not taken for a change of speed.
    """
    bandwidth = _WIDEST * _WIDEST
    for number in range(FILTERS):
        state, covariance = pll.filters[number].state, pll.filters[number].covariance
        state[LEAD] += (state[SPEED] + 0.5 * elapsed * state[ACCELERATION]) * elapsed - turned
        state[SPEED] += state[ACCELERATION] * elapsed
        for index in range(STATES):
            covariance[LEAD][index] += covariance[SPEED][index]
            covariance[LEAD][index] += 0.5 * covariance[ACCELERATION][index]
            covariance[SPEED][index] += covariance[ACCELERATION][index]
        for index in range(STATES):
            covariance[index][LEAD] += covariance[index][SPEED]
            covariance[index][LEAD] += 0.5 * covariance[index][ACCELERATION]
            covariance[index][SPEED] += covariance[index][ACCELERATION]
        wander = noise * bandwidth * bandwidth
        covariance[LEAD][LEAD] += doubt
        covariance[SPEED][SPEED] += wander
        covariance[ACCELERATION][ACCELERATION] += wander * bandwidth * _RAMPS * _RAMPS
        bandwidth *= _NARROWING * _NARROWING


def update(pll: Pll, lead: float, noise: float, speed: float, elapsed: float) -> None:
    """Take in the mean `lead` over a tick that the oscillator ended at `speed`.

    It has the variance `noise`. The likelihood is Student's, so that one upset decides little.
    """
    for index in range(FILTERS):
        one = pll.filters[index]
        miss = lead - one.state[LEAD] + 0.5 * elapsed * (one.state[SPEED] - speed)
        one.cost += math.log(1.0 + miss * miss / (noise + TINY)) - one.cost / _MEMORY
        _correct(one, pll.spread, miss, noise, elapsed)


def _correct(one: Filter, spread: Array[float], miss: float, noise: float, tick: float) -> None:
    covariance, unit = one.covariance, 1.0
    for index in range(STATES):
        spread[index] = covariance[index][LEAD] - 0.5 * covariance[index][SPEED]
    inverse = 1.0 / (max(spread[LEAD] - 0.5 * spread[SPEED], 0.0) + noise + TINY)
    for index in range(STATES):
        gain = spread[index] * inverse
        one.state[index] += gain * miss * unit
        unit /= tick
        for other in range(index + 1):
            kept = covariance[index][other] - gain * spread[other]
            covariance[index][other] = covariance[other][index] = kept


def combine(pll: Pll, tick: float) -> None:
    """Weigh the filters by their likelihoods. Each narrower one starts half a nat ahead."""
    least, total, lead, speed, acceleration, slip = math.inf, TINY, 0.0, 0.0, 0.0, 0.0
    for index in range(FILTERS):
        least = min(least, pll.filters[index].cost)
    for index in range(FILTERS):
        one = pll.filters[index]
        weight = math.exp(least - one.cost + 0.5 * index)
        total += weight
        lead += weight * one.state[LEAD]
        speed += weight * one.state[SPEED]
        acceleration += weight * one.state[ACCELERATION]
        slip += weight * one.covariance[SPEED][SPEED]
    pll.lead, pll.speed, pll.acceleration = lead / total, speed / total, acceleration / total
    pll.slip = max(slip, 0.0) / (total * tick * tick)


def shift(pll: Pll, turns: float) -> None:
    """Count the lead from a shape that is itself so far ahead."""
    for index in range(FILTERS):
        pll.filters[index].state[LEAD] -= turns
