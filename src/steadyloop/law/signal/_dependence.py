"""Granger's test of whether the loop itself moves a signal, as it does its own measurement.

Such a signal explains the error well, and to feed it forward would close a second loop. The change
of a true load is forecast best by its own past, since the loop answers it later. The change of this
one is forecast far better by that of the measurement, or of the last command.
"""

from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law._numbers import OLDEST, ROUNDING, TINY

# What may improve on a forecast from the signal's last change: the one before, and the loop's.
_OLDER, _MEASURED, _COMMANDED, _RIVALS = range(4)


class Sums(Record):
    """Means of a variable's products with itself, the signal's last change, and its present one."""

    square: float
    last: float
    present: float


class Dependence(Record):
    found: bool
    age: float
    change: float  # The signal's, in the last sample
    older: float  # and in the one before.
    power: float  # The mean square of the present one.
    own: Sums  # Of the last.
    rivals: Annotated[Array[Sums], _RIVALS]


def add(test: Dependence, change: float, measured: float, commanded: float) -> None:
    """Take in the `change` of the signal, and those of the measurement and of the last command."""
    test.age = min(test.age + 1.0, OLDEST)
    rate, last = min(2.0 / test.age, 1.0), test.change
    test.power += rate * (change * change - test.power)
    _add(test.own, last, last, change, rate)
    _add(test.rivals[_OLDER], test.older, last, change, rate)
    _add(test.rivals[_MEASURED], measured, last, change, rate)
    _add(test.rivals[_COMMANDED], commanded, last, change, rate)
    test.change, test.older = change, last


def _add(sums: Sums, value: float, last: float, present: float, rate: float) -> None:
    sums.square += rate * (value * value - sums.square)
    sums.last += rate * (value * last - sums.last)
    sums.present += rate * (value * present - sums.present)


def judge(test: Dependence) -> None:
    best = min(_missed(test, test.rivals[_MEASURED]), _missed(test, test.rivals[_COMMANDED]))
    if test.age > _RIVALS * _RIVALS:  # Any fewer samples could be fitted by chance.
        test.found = best + ROUNDING * test.power < 0.5 * _missed(test, test.rivals[_OLDER])


def restore(test: Dependence, found: bool) -> None:
    test.found = found


def _missed(test: Dependence, rival: Sums) -> float:
    """The power that least squares leaves, on the signal's last change and one `rival`."""
    own = test.own.square + TINY
    slope, shared = test.own.present / own, rival.last / own
    news = max(rival.square - shared * rival.last, 0.0) + ROUNDING * rival.square + TINY
    along = rival.present - slope * rival.last
    return test.power - slope * test.own.present - along * (along / news)
