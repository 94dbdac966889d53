"""A Gaussian posterior over a few unknowns, in information form, solved a little each sample.

Rows are added with their innovations, so the right-hand side is the gradient at the present mean.
A solution works on a copy, which it turns, row by row, into the inverse of its Cholesky factor.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law._capacity import PRODUCTS
from steadyloop.law._numbers import ROUNDING, TINY
from steadyloop.law.signal._layout import UNKNOWNS

_PACKED = UNKNOWNS * (UNKNOWNS + 1) // 2  # A lower triangle, row by row.


class Posterior(Record):
    solved: Annotated[int, range(UNKNOWNS + 1)]  # Rows of the solution in hand,
    size: Annotated[int, range(UNKNOWNS + 1)]  # and how many it has; 0 if there is none.
    mean: Annotated[Array[float], UNKNOWNS]
    gradient: Annotated[Array[float], UNKNOWNS]
    target: Annotated[Array[float], UNKNOWNS]  # Of the solution: its right-hand side,
    step: Annotated[Array[float], UNKNOWNS]  # the change of the mean,
    spread: Annotated[Array[float], UNKNOWNS]  # and the variances, over the noise's.
    work: Annotated[Array[float], UNKNOWNS]
    information: Annotated[Array[float], _PACKED]
    factor: Annotated[Array[float], _PACKED]


def _row(index: int) -> int:
    return index * (index + 1) >> 1


def add(posterior: Posterior, row: Array[float], innovation: float, count: int) -> None:
    for index in range(count):
        value, start = row[index], _row(index)
        posterior.gradient[index] += value * innovation
        if value != 0.0:
            for other in range(index + 1):
                posterior.information[start + other] += value * row[other]


def forget(posterior: Posterior, kept: Array[float], count: int) -> None:
    """Keep a share of what is known of each unknown: the square of its entry in `kept`."""
    for index in range(count):
        share, start = kept[index], _row(index)
        posterior.gradient[index] *= share * share
        for other in range(index + 1):
            posterior.information[start + other] *= share * kept[other]


def begin(posterior: Posterior, penalties: Array[float], count: int) -> None:
    """Start a solution. `penalties` are the precisions of a prior about 0, times the noise."""
    for index in range(_row(count)):
        posterior.factor[index] = posterior.information[index]
    for index in range(count):
        diagonal = _row(index) + index
        posterior.factor[diagonal] += ROUNDING * posterior.factor[diagonal] + penalties[index]
        pull = penalties[index] * posterior.mean[index]
        posterior.target[index] = posterior.gradient[index] - pull
        posterior.step[index] = posterior.spread[index] = 0.0
    posterior.solved, posterior.size = 0, count


def work(posterior: Posterior) -> bool:
    """Do a sample's share of the solution, and say whether that has moved the mean."""
    effort = 0
    for index in range(posterior.solved, posterior.size):
        if effort > PRODUCTS:
            return False
        _solve_row(posterior, index)
        posterior.solved, effort = index + 1, effort + index * index
    if effort > 0 or posterior.size == 0:
        return False
    for index in range(posterior.size):
        step, start, total = posterior.step[index], _row(index), 0.0
        posterior.mean[index] += step
        for other in range(index):
            total += posterior.information[start + other] * posterior.step[other]
            posterior.gradient[other] -= posterior.information[start + other] * step
        posterior.gradient[index] -= total + posterior.information[start + index] * step
    posterior.size = 0
    return True


def _solve_row(posterior: Posterior, index: int) -> None:
    factor, fresh, start = posterior.factor, posterior.work, _row(index)
    pivot = factor[start + index]
    least = ROUNDING * pivot + TINY
    for other in range(index):
        entry, earlier = 0.0, _row(other)
        for column in range(other + 1):
            entry += factor[earlier + column] * factor[start + column]
        pivot -= entry * entry
        fresh[other] = 0.0
        for column in range(other + 1):
            fresh[column] -= entry * factor[earlier + column]
    fresh[index], scale, along = 1.0, 1.0 / math.sqrt(max(pivot, least)), 0.0
    for column in range(index + 1):
        factor[start + column] = scale * fresh[column]
        along += factor[start + column] * posterior.target[column]
    for column in range(index + 1):
        posterior.step[column] += along * factor[start + column]
        posterior.spread[column] += factor[start + column] * factor[start + column]


def explained(posterior: Posterior, first: int, last: int) -> float:
    """The sum of squares that these unknowns account for, by themselves."""
    total, mean = 0.0, posterior.mean
    for index in range(first, last):
        start = _row(index)
        along = 0.5 * posterior.information[start + index] * mean[index]
        for other in range(first, index):
            along += posterior.information[start + other] * mean[other]
        total += 2.0 * along * mean[index]
    return total


def spread_along(posterior: Posterior, vector: Array[float], first: int, last: int) -> float:
    """After a solution: the variance, over the noise's, of a sum with these entries of `vector`."""
    total = 0.0
    for index in range(first, posterior.solved):
        along, start = 0.0, _row(index)
        for column in range(first, min(last, index + 1)):
            along += posterior.factor[start + column] * vector[column]
        total += along * along
    return total


def restore(posterior: Posterior, index: int, mean: float, information: float) -> None:
    posterior.mean[index], posterior.information[_row(index) + index] = mean, information


def restart(posterior: Posterior, count: int) -> None:
    posterior.size = posterior.solved = 0
    for index in range(count):
        posterior.mean[index] = posterior.gradient[index] = 0.0
    for index in range(_row(count)):
        posterior.information[index] = 0.0
