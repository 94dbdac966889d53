"""Keeps an oscillator in step with a load whose angle is not told.

Kalman filters follow the times at which the load reaches the ends of the oscillator's hops. Their
states, all in samples, are how late the load is at the last of those, the length of the load's hop,
and by how much that grows from hop to hop. They differ in process noise, and the one that has best
forecast two blocks ahead is used: a steady load is averaged for long, and a wandering one is
followed.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record, clear, copy
from steadyloop.law._numbers import TINY, clip
from steadyloop.law.cycle._hops import HOPS, WINDOW

LATE, LENGTH, GROWTH, STATES = 0, 1, 2, 3
FILTERS = 7

_MOST_WANDER = 2e-3  # Variance that the growth gains in a hop, over that of a measurement.
_WANDER_STEP = 0.02  # From one filter to the next, which about halves the bandwidth.
_STIFF = 1  # The first filter that is too slow to chase noise.
_STEADY = FILTERS - 1  # The one that takes the frequency to be constant.
_HORIZON = 2 * HOPS  # Of the forecasts. A ringing of the loop cannot be forecast so far.
_PROBATION = 5.0 * _HORIZON  # Hops in which a drift shows, after the steady filter starts anew.
_NOVICE = 20.0  # Hops that each stiffer filter waits longer at first, lest it hold a wrong rate.
_SCORE_RATE = 0.1  # Each hop.
_THRIFT = 0.2  # Nats of score by which each filter must beat the next stiffer one.
_OUTCLASSED = 1.8  # Nats of score by which a filter has lost track, and starts from the best.
# A window is a weighted mean over the last six ends of hops. These are the resulting weights of
# the hops' durations, and of the states.
_DURATIONS = (23.0 / 24.0, 18.0 / 24.0, 12.0 / 24.0, 6.0 / 24.0, 1.0 / 24.0)
_ROW = (1.0, -2.5, 47.0 / 12.0)


class Filter(Record):
    state: Annotated[Array[float], STATES]
    covariance: Annotated[Array[Array[float]], STATES, STATES]
    forecasts: Annotated[Array[float], _HORIZON + 1]  # Of this window's time, and the next ones'.
    usual: float  # The mean of their squared misses,
    score: float  # and of the logarithms of those.
    probation: float  # Hops for which its forecasts still owe their skill to another filter.


class Pll(Record):
    filters: Annotated[Array[Filter], FILTERS]
    best: int
    noise: float  # The usual variance of a measurement.
    doubt: float  # And the one that the feedforward's own transients add.
    slip: float  # The variance of the lateness that the next hop adds.
    updates: int  # Up to the number after which the forecasts mean something.
    behind: float  # Samples from the window's mean time to the end of its last hop.
    lateness: float  # Of the load over the last window, as predicted,
    variance: float  # and its variance.
    spread: Annotated[Array[float], STATES]


def start(pll: Pll, length: float, accuracy: float, late: float) -> None:
    """Begin with a hop of `length` samples, to a relative `accuracy`, and a phase within `late`."""
    clear(pll)
    pll.best = _STIFF
    for index in range(FILTERS):
        covariance = pll.filters[index].covariance
        pll.filters[index].state[LENGTH] = length
        pll.filters[index].probation = _NOVICE * max(index - _STIFF - 1, 0)
        covariance[LATE][LATE] = late * late
        covariance[LENGTH][LENGTH] = accuracy * accuracy * length * length
        covariance[GROWTH][GROWTH] = 1e-4 * covariance[LENGTH][LENGTH]


def length(pll: Pll) -> float:
    """How long the load takes over the open hop."""
    state = pll.filters[pll.best].state
    return state[LENGTH] + 0.5 * state[GROWTH]


def late(pll: Pll) -> float:
    return pll.filters[pll.best].state[LATE]


def predict(pll: Pll, durations: Array[float]) -> None:
    """Move on to the end of a hop. `durations` are those of the last hops, newest first."""
    wander = _MOST_WANDER * (pll.noise + pll.doubt)
    for index in range(FILTERS):
        if index >= _STEADY:
            _hold_steady(pll.filters[index])
        _advance(pll.filters[index], durations[0], wander)
        wander *= _WANDER_STEP
    pll.behind = 0.0
    for index in range(WINDOW):
        pll.behind += _DURATIONS[index] * durations[index]
    best = pll.filters[pll.best]
    pll.slip = 2.0 * max(best.covariance[LENGTH][LENGTH], 0.0)
    pll.lateness, pll.variance = pll.behind + _mean_time(best, 0.0), _spread(pll, best)


def _hold_steady(one: Filter) -> None:
    one.state[GROWTH] = 0.0
    for index in range(STATES):
        one.covariance[GROWTH][index] = one.covariance[index][GROWTH] = 0.0


def _advance(one: Filter, duration: float, wander: float) -> None:
    state, covariance = one.state, one.covariance
    state[LATE] += state[LENGTH] + 0.5 * state[GROWTH] - duration
    state[LENGTH] += state[GROWTH]
    for index in range(STATES):
        covariance[LATE][index] += covariance[LENGTH][index] + 0.5 * covariance[GROWTH][index]
        covariance[LENGTH][index] += covariance[GROWTH][index]
    for index in range(STATES):
        covariance[index][LATE] += covariance[index][LENGTH] + 0.5 * covariance[index][GROWTH]
        covariance[index][LENGTH] += covariance[index][GROWTH]
    covariance[GROWTH][GROWTH] += wander
    for index in range(_HORIZON):
        one.forecasts[index] = one.forecasts[index + 1] - duration
    one.forecasts[_HORIZON] = _mean_time(one, float(_HORIZON))


def _mean_time(one: Filter, ahead: float) -> float:
    """When the load passes the middle of the window that ends so many hops `ahead`."""
    growth = _ROW[GROWTH] + ahead * (_ROW[LENGTH] + 0.5 * ahead)
    return one.state[LATE] + (_ROW[LENGTH] + ahead) * one.state[LENGTH] + growth * one.state[GROWTH]


def _spread(pll: Pll, one: Filter) -> float:
    """Put the covariance of the states with the measurement in `pll`, and return its variance."""
    variance = 0.0
    for index in range(STATES):
        pll.spread[index] = 0.0
        for other in range(STATES):
            pll.spread[index] += one.covariance[index][other] * _ROW[other]
        variance += _ROW[index] * pll.spread[index]
    return max(variance, 0.0)


def update(pll: Pll, lateness: float, noise: float, agile: bool) -> None:
    """Take in the load's `lateness` over the last window. Only if `agile` is wander followed."""
    measured, first = lateness - pll.behind, 0 if agile else _STIFF
    pll.noise = min(noise, 1.2 * pll.noise) if pll.updates > 1 else noise
    pll.updates, pll.best = min(pll.updates + 1, 3 * _HORIZON), max(pll.best, first)
    scored, least = pll.updates > _HORIZON + HOPS, math.inf
    for index in range(FILTERS):
        one = pll.filters[index]
        miss = measured - one.forecasts[0]
        one.usual = one.usual + 0.2 * (miss * miss - one.usual) if scored else noise
        least = min(least, one.usual)
    for index in range(FILTERS):
        one = pll.filters[index]
        miss = measured - one.forecasts[0]
        if scored:  # The floor keeps a lucky miss of nearly 0 from counting.
            one.score += _SCORE_RATE * (math.log(miss * miss + 0.5 * least + TINY) - one.score)
        _correct(pll, one, measured, HOPS * noise)
    if scored:
        _choose(pll, first)


def _choose(pll: Pll, first: int) -> None:
    for index in range(first, FILTERS):
        lead = pll.filters[pll.best].score - pll.filters[index].score
        pll.filters[index].probation = max(pll.filters[index].probation - 1.0, 0.0)
        if lead > _THRIFT * (pll.best - index) and pll.filters[index].probation == 0.0:
            pll.best = index
    best = pll.filters[pll.best]
    for index in range(pll.best + 1, FILTERS):
        if pll.filters[index].score > best.score + _OUTCLASSED + _THRIFT * (index - pll.best):
            copy(pll.filters[index], best)
            pll.filters[index].score += _THRIFT * (index - pll.best) + 0.6 * _OUTCLASSED
            pll.filters[index].probation = _PROBATION if index == _STEADY else 0.0


def _correct(pll: Pll, one: Filter, measured: float, noise: float) -> None:
    innovation, before = measured - _mean_time(one, 0.0), one.state[LENGTH]
    inverse = 1.0 / (_spread(pll, one) + noise + TINY)
    for index in range(STATES):
        gain = pll.spread[index] * inverse
        one.state[index] += gain * innovation
        for other in range(index + 1):
            kept = one.covariance[index][other] - gain * pll.spread[other]
            one.covariance[index][other] = one.covariance[other][index] = kept
    one.state[LENGTH] = clip(one.state[LENGTH], 0.9 * before, 1.1 * before)
    one.state[GROWTH] = clip(one.state[GROWTH], -0.02 * before, 0.02 * before)
    one.forecasts[_HORIZON] = _mean_time(one, float(_HORIZON))


def shift(pll: Pll, samples: float) -> None:
    """Count the lateness from a shape that is itself this much later."""
    for index in range(FILTERS):
        one = pll.filters[index]
        one.state[LATE] -= samples
        for ahead in range(_HORIZON + 1):
            one.forecasts[ahead] -= samples


def doubt_phase(pll: Pll, variance: float) -> None:
    """Let the lateness step by this `variance`, without taking that for a change of frequency."""
    for index in range(FILTERS):
        pll.filters[index].covariance[LATE][LATE] += variance
    pll.doubt = variance


def lose_phase(pll: Pll, late: float) -> None:
    """Keep the frequency, and know the phase only to within `late` samples."""
    pll.updates = 0
    for index in range(FILTERS):
        pll.filters[index].covariance[LATE][LATE] += late * late


def stretch(pll: Pll, factor: float) -> None:
    """Make the hops `factor` times as long."""
    scales, pll.updates = pll.spread, 0
    scales[LATE], scales[LENGTH], scales[GROWTH] = 1.0, factor, min(factor * factor, 1.0)
    for number in range(FILTERS):
        one = pll.filters[number]
        for index in range(STATES):
            one.state[index] *= scales[index]
            for other in range(STATES):
                one.covariance[index][other] *= scales[index] * scales[other]
