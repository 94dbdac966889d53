"""How much of the present error the memories forecast. Each forecast precedes its sample."""

import math

from steadyloop._base.subset import Record
from steadyloop.law._numbers import OLDEST, TINY
from steadyloop.law.guard import _baseline
from steadyloop.law.guard._baseline import Baseline


class Outlook(Record):
    age: float  # In samples.
    missed: float  # The last error, less its forecast; 0 if there was none.
    whole: float  # The mean square of the error,
    left: float  # and of what the forecast missed.


def add(outlook: Outlook, baseline: Baseline, error: float, missed: float, elapsed: float) -> None:
    """The means reach as far back as those of the guard's `baseline`. `error` may be NaN."""
    outlook.missed = 0.0 if math.isnan(error) else missed
    if not math.isnan(error):
        outlook.age = min(outlook.age + elapsed, OLDEST)
        rate = min(elapsed / _baseline.span(baseline, outlook.age), 1.0)
        outlook.whole += rate * (error * error - outlook.whole)
        outlook.left += rate * (missed * missed - outlook.left)


def reduction(outlook: Outlook) -> float:
    """By which the RMS error would fall if all that is forecast were removed."""
    return max(math.sqrt((outlook.whole + TINY) / (outlook.left + TINY)), 1.0)
