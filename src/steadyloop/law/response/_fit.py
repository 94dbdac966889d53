"""Fits a linear controller to the errors and commands of one that is not ours.

The model is a PID in series with a filter of `POLES` poles and as many zeros, which covers filtered
and bilinear derivatives, leads and notches. It is fitted to third differences, in which a smooth
feedforward carried by the command all but vanishes. The least squares use Gentleman's rotations,
which keep their accuracy in single precision. Their first three columns give the nearest plain PID.
"""

from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law._numbers import TINY, power
from steadyloop.law._regression import push

POLES = 3  # A derivative's filter and a notch.
# The columns. Each pole has two: an earlier command, and an earlier derivative.
PROPORTIONAL, DERIVATIVE, INTEGRAL, FILTER = range(4)
_TERMS = FILTER + 2 * POLES

_DIFFERENCES = 3  # Of the signals, that are fitted.
_FILLING = _DIFFERENCES + 1 + POLES  # Samples before the first row.
_KEEP = 0.999  # Of the past, each row: a memory of 2,000 samples, since every second one is a row.
_REDUNDANT = 1e-11  # Share of a column's power that the earlier ones leave, if it is only rounding.
_SIGNIFICANT = 0.03  # A plain PID has an integral if it misses less than this of that term's part.


class Fit(Record):
    errors: Annotated[Array[float], _DIFFERENCES + 1]  # The last error and its differences.
    commands: Annotated[Array[float], _DIFFERENCES]
    earlier: Annotated[Array[float], 2 * POLES]  # The filter's columns.
    row: Annotated[Array[float], _TERMS + 1]  # With the command last.
    powers: Annotated[Array[float], _TERMS + 1]  # Of each column,
    pivots: Annotated[Array[float], _TERMS + 1]  # and of what the earlier ones leave of it.
    factor: Annotated[Array[Array[float]], _TERMS, _TERMS + 1]  # Unit upper triangular.
    weights: Annotated[Array[float], _TERMS]
    plain: Annotated[Array[float], FILTER]  # Those of the nearest PID.
    unexplained: float  # The share of the command's power that `weights` miss.
    samples: int  # In a row, up to the number that the differences need.
    rows: int  # Up to the number from which there is a fit.
    solves: bool  # Whether it is this sample's turn to solve, and not to add a row.


def add(fit: Fit, error: float, command: float) -> bool:
    """Take in a sample, and say whether there are new weights."""
    for order in range(_DIFFERENCES + 1):
        error, fit.errors[order] = error - fit.errors[order], error
    for order in range(_DIFFERENCES):
        command, fit.commands[order] = command - fit.commands[order], command
    solves, fit.solves = fit.solves and fit.rows > 2 * _TERMS, not fit.solves
    if solves:
        _solve(fit)
    elif fit.samples > _FILLING:
        row = fit.row
        row[PROPORTIONAL], row[DERIVATIVE], row[INTEGRAL] = (
            fit.errors[_DIFFERENCES],
            error,
            fit.errors[2],
        )
        for index in range(2 * POLES):
            row[FILTER + index] = fit.earlier[index]
        row[_TERMS], fit.rows = command, min(fit.rows + 1, 2 * _TERMS + 1)
        _rotate(fit)
    push(fit.earlier, 2 * POLES, error)
    push(fit.earlier, 2 * POLES, command)
    fit.samples = min(fit.samples + 1, _FILLING + 1)
    return solves


def interrupt(fit: Fit) -> None:
    """This sample is missing, or is no linear controller's."""
    fit.samples = 0


def _rotate(fit: Fit) -> None:
    row, weight = fit.row, 1.0
    for index in range(_TERMS + 1):
        fit.powers[index] = _KEEP * fit.powers[index] + row[index] * row[index] + TINY
    for index in range(_TERMS):
        value, kept, factor = row[index], _KEEP * fit.pivots[index], fit.factor[index]
        fit.pivots[index] = kept + weight * value * value
        if fit.pivots[index] > _REDUNDANT * fit.powers[index]:
            share = weight / fit.pivots[index]
            weight = share * kept
            for later in range(index + 1, _TERMS + 1):
                row[later] -= value * factor[later]
                factor[later] += share * value * row[later]
        else:
            for later in range(index + 1, _TERMS + 1):
                factor[later] = 0.0
    fit.pivots[_TERMS] = _KEEP * fit.pivots[_TERMS] + weight * row[_TERMS] * row[_TERMS] + TINY


def _solve(fit: Fit) -> None:
    left = fit.pivots[_TERMS]
    fit.unexplained = left / fit.powers[_TERMS]
    _substitute(fit, fit.weights, _TERMS)
    for index in range(FILTER, _TERMS):
        left += _explained(fit, index)
    fit.plain[INTEGRAL] = 0.0
    _substitute(
        fit, fit.plain, FILTER if _SIGNIFICANT * _explained(fit, INTEGRAL) > left else INTEGRAL
    )


def _explained(fit: Fit, column: int) -> float:
    return fit.pivots[column] * fit.factor[column][_TERMS] * fit.factor[column][_TERMS]


def _substitute(fit: Fit, weights: Array[float], columns: int) -> None:
    for index in range(columns - 1, -1, -1):
        weight = fit.factor[index][_TERMS]
        for later in range(index + 1, columns):
            weight -= fit.factor[index][later] * weights[later]
        weights[index] = weight


def _polynomial(fit: Fit, first: int, delay: complex) -> complex:
    total = 0j
    for pole in range(POLES - 1, -1, -1):
        total = (total + fit.weights[first + 2 * pole]) * delay
    return total


def denominator(fit: Fit, delay: complex) -> complex:
    """Of the fitted controller, where `delay` is the response of one sample's delay."""
    return 1.0 - _polynomial(fit, FILTER, delay)


def gain_at(fit: Fit, difference: complex) -> complex:
    """The fitted controller's response, where that of a backward difference is `difference`."""
    delay, weights = 1.0 - difference, fit.weights
    top = (weights[DERIVATIVE] + _polynomial(fit, FILTER + 1, delay)) * difference
    top += weights[PROPORTIONAL] + weights[INTEGRAL] / difference
    bottom = denominator(fit, delay)
    return top * bottom.conjugate() / (power(bottom) + TINY)
