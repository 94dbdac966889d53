"""The checks that every regulator makes on its settings and its readings."""

import contextlib
import math
import numbers
from decimal import Decimal
from typing import Any

import numpy as np

from steadyloop._base.errors import InputError


def as_reading(name: str, value: Any) -> float:
    """Return any real scalar as a float, and None as NaN. Anything else is a programming error."""
    if isinstance(value, float):
        return float(value)
    if value is None or value is np.ma.masked:
        return math.nan
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if not isinstance(value, numbers.Real | Decimal | np.bool_):
        raise TypeError(f"{name} must be one real number or None, not {value!r:.60}.")
    try:
        return float(value)
    except (OverflowError, ValueError):
        return math.nan


def _as_setting(value: Any) -> float:
    """A real scalar as a float, and anything else as NaN, which every check refuses."""
    try:
        return as_reading("", value)
    except TypeError:
        return math.nan


def checked_finite(name: str, value: Any) -> float:
    if not math.isfinite(number := _as_setting(value)):
        raise InputError(f"{name} is {value!r:.60}; give a finite number.")
    return number


def checked_positive(name: str, value: Any) -> float:
    if not 0 < (number := _as_setting(value)) < math.inf:
        raise InputError(f"{name} is {value!r:.60}; give a finite number above 0.")
    return number


def checked_limits(limits: Any) -> tuple[float, float]:
    """Return the ends as floats, infinite where there is none."""
    with contextlib.suppress(TypeError, ValueError):
        low, high = (None, None) if limits is None else limits
        low = -math.inf if low is None else _as_setting(low)
        high = math.inf if high is None else _as_setting(high)
        if low < high:
            return low, high
    raise InputError(f"limits is {limits!r:.60}; give (low, high) with low below high, or None.")
