"""Recursive least squares on a delay line, at a cost in proportion to its length.

The Gram matrix of a delay line gains only one new row in a step. The normal equations are then
followed by a few steps of greedy coordinate descent, as in Zakharov's DCD-RLS.
"""

from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law._capacity import LANES, ORDER
from steadyloop.law._numbers import TINY

RIDGE = 1.5e-3  # Bounds the gain away from the peaks, which is the margin for a wrong response.

_DESCENTS = 4  # In each step. More follow a jump of frequency hardly any faster.


class Regression(Record):
    line: Annotated[Array[float], ORDER]  # Newest first.
    weights: Annotated[Array[float], ORDER]
    gradient: Annotated[Array[float], ORDER]  # What is left of the normal equations.
    rows: Annotated[Array[Array[float]], ORDER, ORDER]  # A ring of the Gram matrix's first rows.
    newest: Annotated[int, range(ORDER)]


def push(line: Array[float], length: int, value: float) -> None:
    for index in range(length - 1, 0, -1):
        line[index] = line[index - 1]
    line[0] = value


def dot(one: Array[float], other: Array[float], length: int) -> float:
    """`length` is a multiple of `LANES`. Four sums run four times as fast as one."""
    first = second = third = fourth = 0.0
    for index in range(0, length, LANES):
        first += one[index] * other[index]
        second += one[index + 1] * other[index + 1]
        third += one[index + 2] * other[index + 2]
        fourth += one[index + 3] * other[index + 3]
    return first + second + (third + fourth)


def restore(regression: Regression, weights: Array[float]) -> None:
    for index in range(ORDER):
        regression.weights[index] = weights[index]


def negate(regression: Regression) -> None:
    for index in range(ORDER):
        regression.weights[index] *= -1.0


def predict(regression: Regression, value: float) -> float:
    """Push `value` into the delay line, and return the weighted sum."""
    push(regression.line, ORDER, value)
    return dot(regression.weights, regression.line, ORDER)


def update(regression: Regression, miss: float, keep: float, ridge: float) -> None:
    """Learn from the `miss` of the last prediction, and `keep` this share of the past.

    `ridge` is the penalty on the weights, beside the power in the line.
    """
    line, weights, gradient = regression.line, regression.weights, regression.gradient
    older = regression.rows[regression.newest]
    regression.newest = (regression.newest + ORDER - 1) % ORDER
    row = regression.rows[regression.newest]
    for index in range(ORDER):
        row[index] = keep * older[index] + line[0] * line[index]
        gradient[index] = keep * gradient[index] + miss * line[index]
    penalty = ridge * row[0] + TINY
    for _ in range(_DESCENTS):
        best, steepest = 0, 0.0
        for index in range(ORDER):
            slope = gradient[index] - penalty * weights[index]
            if abs(slope) > abs(steepest):
                best, steepest = index, slope
        own = regression.rows[(regression.newest + best) % ORDER]
        change = steepest / (own[0] + penalty)
        weights[best] += change
        for index in range(best):
            earlier = regression.rows[(regression.newest + index) % ORDER]
            gradient[index] -= change * earlier[best - index]
        for index in range(best, ORDER):
            gradient[index] -= change * own[index - best]
