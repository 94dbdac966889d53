"""Regresses the error on the terms, through a model of the loop that it fits at the same time.

This is Gauss and Newton's method, made recursive, on

    error = P (weights . terms - applied) + noise.

It works at one *point* for every few samples. Before any data, each term is expected to explain as
much as the whole error, whatever its units. A group of weights is applied once it is significant.
"""

from typing import Annotated

from steadyloop._base.subset import Array, Record, clear
from steadyloop.law._capacity import SECTIONS, SIGNAL_LAGS, SIGNALS
from steadyloop.law._numbers import OLDEST, TINY, clip
from steadyloop.law.signal import _filter, _posterior, _terms
from steadyloop.law.signal._filter import Filter, Inverse
from steadyloop.law.signal._layout import (
    EVEN,
    FIRST_LAG,
    FIRST_SIGNAL,
    POSITION,
    SIGNAL_TERMS,
    TERMS,
    UNKNOWNS,
    first_term,
)
from steadyloop.law.signal._posterior import Posterior
from steadyloop.law.signal._terms import QUICKEST, SLOWER, Terms

CYCLE = 20.0  # Points in a period at the error's usual frequency, roughly.

_YOUNG = 0.3  # Share of its age that the regression remembers,
SHORTEST, _LONGEST = 100.0, 1280.0  # within so many points of the terms' usual activity.
_CORRELATED = 5.0  # Points that count as one independent value.
_BEST = 1e-3  # Share of the error's power that the noise is taken to have at least.
_RESPONSE = 0.3  # The prior variance of each coefficient of the response,
_CURVES = 0.1  # and of a curve's weight beside that of its signal.
_CHATTER = 3e-3  # The price of a rough command, beside that of the error.
_SIGNIFICANT = 6.0  # Variances of the noise that a group must explain, to be applied.
WORST = 2.0  # The most that a squared innovation counts, beside that of the error and its power.
_IDLE = 0.01  # The part that a term with no weight has in the activity, beside one with a weight.
RADIANS = 0.125  # A point: the frequency, below the error's usual one, at which a lag is reported.
# The imaginary part of each lag term's response there.
QUADRATURE = tuple(
    1.0 / (turn + 1.0 / turn)
    for turn in (RADIANS * QUICKEST * SLOWER**k for k in range(SIGNAL_LAGS))
)


class Unknown(Record):
    power: float  # The long-run mean of its regressor's square,
    fresh: float  # and the sum of that since the last solution.
    roughness: float  # Of its term: the long-run mean of the squared changes in a point,
    centre: float  # and of its value.
    variance: float


class Regression(Record):
    age: float  # Points learnt from,
    fresh: float  # and those since the last solution began.
    whole: float  # The long-run power of the error, as it would be without this feedforward,
    offset: float
    left: float  # and that of the innovation, lately and while the terms move.
    noise: float  # The variance of one independent innovation, in the last solution.
    removed: float  # What the feedforward that was applied takes from the error at this point,
    expected: float  # and the error that the terms would still take away.
    activity: float  # The power of this point's regressors, beside their usual one.
    uncertainty: float  # The variance of the feedforward.
    lag_variances: Annotated[Array[float], SIGNALS]  # Of each signal's sum with `QUADRATURE`.
    inverse: Inverse
    applied: Filter
    row: Annotated[Array[float], UNKNOWNS]
    unknowns: Annotated[Array[Unknown], UNKNOWNS]
    filters: Annotated[Array[Filter], TERMS]
    posterior: Posterior


def restart(regression: Regression, count: int) -> None:
    """Forget all about so many terms."""
    regression.age = regression.fresh = regression.removed = regression.expected = 0.0
    regression.uncertainty = regression.left = regression.whole = 0.0
    settle(regression, count)
    _posterior.restart(regression.posterior, SECTIONS + count)
    for index in range(SECTIONS + count):
        clear(regression.unknowns[index])


def settle(regression: Regression, count: int) -> None:
    """Take the loop to be at rest."""
    clear(regression.applied)
    for index in range(count):
        clear(regression.filters[index])


def restore(regression: Regression, age: float, whole: float, left: float, doubt: float) -> None:
    """After `restart`."""
    regression.age, regression.whole, regression.left = age, whole, left
    regression.uncertainty = doubt


def restore_lag(regression: Regression, signal: int, variance: float) -> None:
    regression.lag_variances[signal] = variance


def restore_unknown(
    regression: Regression, index: int, mean: float, variance: float, power: float, centre: float
) -> None:
    """Know it as well as the shortest memory would."""
    unknown = regression.unknowns[index]
    unknown.variance, unknown.power, unknown.centre = variance, power, centre
    _posterior.restore(regression.posterior, index, mean, SHORTEST * power)


def centre(regression: Regression, term: int) -> float:
    return regression.unknowns[SECTIONS + term].centre


def memory(regression: Regression) -> float:
    """In points."""
    return clip(_YOUNG * regression.age, SHORTEST, _LONGEST)


def long_run(regression: Regression) -> float:
    """The rate, each point, of a mean that outlasts many such memories."""
    return 1.0 / clip(0.5 * regression.age, 1.0, CYCLE * _LONGEST)


def predict(regression: Regression, terms: Terms, time: float, learns: bool, count: int) -> None:
    """End a point of this `time`, and fill in the regressors."""
    inverse, mean, row = regression.inverse, regression.posterior.mean, regression.row
    applied = _terms.take_mean(terms.applied, time, inverse.has_integral)
    _filter.advance(regression.applied, inverse, applied)
    regression.removed = _filter.effect(regression.applied, mean)
    expected, rate, activity, used = -regression.removed, learns * long_run(regression), 0.0, TINY
    for section in range(SECTIONS):
        row[section] = -_filter.section(regression.applied, section)
    for index in range(count):
        term, one = terms.each[index], regression.filters[index]
        unknown, weight = regression.unknowns[SECTIONS + index], mean[SECTIONS + index]
        unknown.roughness += rate * (term.roughness - unknown.roughness)
        unknown.centre += rate * (term.value - unknown.centre)
        _filter.advance(one, inverse, _terms.take_mean(term, time, inverse.has_integral))
        row[SECTIONS + index] = effect = _filter.effect(one, mean)
        expected += weight * effect
        for section in range(SECTIONS):
            row[section] += weight * _filter.section(one, section)
        if index >= POSITION and unknown.power > 0.0:
            share, square = 1.0 if term.weight != 0.0 else _IDLE, effect * effect
            activity += share * square / (unknown.power + rate * (square - unknown.power) + TINY)
            used += share
    regression.expected, regression.activity = expected, min(activity / used, _CORRELATED)


def learn(
    regression: Regression, innovation: float, alone: float, trusted: bool, count: int
) -> None:
    """After `predict`. The response is fitted only about weights that are `trusted`."""
    regression.age, regression.fresh = min(regression.age + 1.0, OLDEST), regression.fresh + 1.0
    rate, span = long_run(regression), min(0.5 * memory(regression), regression.age)
    regression.offset += rate * (alone - regression.offset)
    alone -= regression.offset
    regression.whole += rate * (alone * alone - regression.whole)
    square = min(innovation * innovation, WORST * (alone * alone + regression.whole))
    regression.left += min(regression.activity / span, 1.0) * (square - regression.left)
    if not trusted or square < innovation * innovation:
        for section in range(SECTIONS):
            regression.row[section] = 0.0
    for index in range(SECTIONS + count):
        unknown, square = regression.unknowns[index], regression.row[index] * regression.row[index]
        unknown.power += rate * (square - unknown.power)
        unknown.fresh += square
    _posterior.add(regression.posterior, regression.row, innovation, SECTIONS + count)
    if regression.posterior.size == 0 and regression.fresh >= memory(regression) / CYCLE:
        _forget(regression, count)
        _begin(regression, count)


def _forget(regression: Regression, count: int) -> None:
    """Each unknown forgets as fast as it is told anything new, so a quiet spell costs nothing."""
    span, kept, regression.fresh = memory(regression), regression.row, 0.0
    for index in range(SECTIONS + count):
        unknown = regression.unknowns[index]
        kept[index], unknown.fresh = (
            1.0 / (1.0 + 0.5 * unknown.fresh / (span * unknown.power + TINY)),
            0.0,
        )
    _posterior.forget(regression.posterior, kept, SECTIONS + count)


def _leader(term: int) -> int:
    """The first term of a group: a signal with its lags, its curves, or any other by itself."""
    if term < FIRST_SIGNAL:
        return term
    place = (term - FIRST_SIGNAL) % SIGNAL_TERMS
    return term - place + EVEN * (place >= EVEN)


def _begin(regression: Regression, count: int) -> None:
    penalties, gain, whole = regression.row, regression.inverse.gain, regression.whole + TINY
    regression.noise = _CORRELATED * (regression.left + _BEST * whole)
    for index in range(SECTIONS):
        penalties[index] = regression.noise / _RESPONSE
    for index in range(count):
        place = (index - FIRST_SIGNAL) % SIGNAL_TERMS * (index >= FIRST_SIGNAL)
        leader, is_curve = index - place, place >= EVEN
        prior = whole * (_CURVES if is_curve else 1.0)
        power = regression.unknowns[SECTIONS + leader].power
        price = _CHATTER * memory(regression) * regression.unknowns[SECTIONS + index].roughness
        penalties[SECTIONS + index] = regression.noise / prior * power + price * gain * gain + TINY
    _posterior.begin(regression.posterior, penalties, SECTIONS + count)


def work(regression: Regression, terms: Terms) -> None:
    """Do a sample's share of the solution. When it ends, the terms get their new weights."""
    posterior, row = regression.posterior, regression.row
    if not _posterior.work(posterior):
        return
    count = last = posterior.solved - SECTIONS
    for first in range(count - 1, -1, -1):
        if _leader(first) == first:
            explained = _posterior.explained(posterior, SECTIONS + first, SECTIONS + last)
            for index in range(first, last):
                place, term = SECTIONS + index, terms.each[index]
                counts = explained > _SIGNIFICANT * regression.noise
                _terms.set_weight(term, posterior.mean[place] if counts else 0.0)
                regression.unknowns[place].variance = regression.noise * posterior.spread[place]
                row[place] = (term.value - regression.unknowns[place].centre) * counts
            last = first
    spread = _posterior.spread_along(posterior, row, SECTIONS, SECTIONS + count)
    regression.uncertainty = regression.noise * spread
    for signal in range(min((count - FIRST_SIGNAL) // SIGNAL_TERMS, SIGNALS)):
        start = SECTIONS + first_term(signal) + FIRST_LAG
        for lag in range(SIGNAL_LAGS):
            row[start + lag] = QUADRATURE[lag]
        spread = _posterior.spread_along(posterior, row, start, start + SIGNAL_LAGS)
        regression.lag_variances[signal] = regression.noise * spread
