"""Checking the arrays that a program gives in place of a file."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from steadyloop._base.errors import InputError
from steadyloop.logs._samples import CALENDAR, MAX_SIGNALS, Log
from steadyloop.logs._signals import SETPOINT
from steadyloop.logs._spectrum import Floats

_MAX_MAGNITUDE = 1e100  # Squares of larger values, or of their reciprocals, overflow in sums.

Limits = tuple[float, float]


def log_of(
    error: ArrayLike,
    dt: float | None,
    time: ArrayLike | None,
    command: ArrayLike | None,
    angle: ArrayLike | None,
    setpoint: ArrayLike | None,
    signals: Mapping[str, ArrayLike] | ArrayLike | None,
) -> Log:
    """The log of these arguments, which `assess` describes."""
    errors = _vector(error, "error")

    def beside(values: ArrayLike | None, name: str) -> Floats | None:
        return None if values is None else _vector(values, name, len(errors))

    calendar = angle if isinstance(angle, str) else None
    if calendar not in (None, *CALENDAR):
        raise InputError(f"angle is {angle!r}. Give radians for each sample, 'day' or 'week'.")
    times, start = _times(time, dt, len(errors))
    return Log(
        times,
        errors,
        command=beside(command, "command"),
        angle=None if calendar else beside(angle, "angle"),
        setpoint=beside(setpoint, "setpoint"),
        signals=_named(signals, len(errors)),
        start=start,
        calendar=calendar,
    )


def checked_limits(limits: Limits | None) -> Limits | None:
    if limits is None:
        return None
    pair = _vector(limits, "limits")
    if len(pair) != 2 or not pair[0] < pair[1]:
        raise InputError(f"limits is {limits!r}. Give two finite numbers, the lower first.")
    return float(pair[0]), float(pair[1])


def _times(time: ArrayLike | None, dt: float | None, count: int) -> tuple[Floats, datetime | None]:
    """The seconds of each sample, and the date at zero if there is one."""
    if (time is None) == (dt is None):
        raise InputError("Give exactly one of time (seconds, for each sample) and dt.")
    if time is None:
        step = _vector([dt], "dt")[0]
        if not step > 1 / _MAX_MAGNITUDE:
            raise InputError(f"dt is {dt!r}. Give the seconds between samples, above zero.")
        return np.asarray(step * np.arange(count)), None
    stamps, start = np.asarray(time), None
    if stamps.dtype.kind in "mM" and stamps.size:
        first = stamps.flat[np.isnat(stamps).argmin()]
        start = first.astype("M8[us]").item() if stamps.dtype.kind == "M" else None
        stamps = (stamps - first) / np.timedelta64(1, "s")
    return _vector(stamps, "time", count), start if isinstance(start, datetime) else None


def _named(signals: Mapping[str, ArrayLike] | ArrayLike | None, count: int) -> dict[str, Floats]:
    named: dict[str, object] = {}
    if isinstance(signals, Mapping):
        named = {str(name): values for name, values in signals.items()}
    elif signals is not None:
        table = np.atleast_2d(_floats(signals, "signals"))
        table = table.T if len(table) == count else table
        named = {f"signal {number}": values for number, values in enumerate(table, 1)}
    vectors = {name: _vector(values, name, count) for name, values in named.items()}
    if len(vectors) > MAX_SIGNALS:
        raise InputError(f"There are {len(vectors)} signals. Give at most {MAX_SIGNALS}.")
    if SETPOINT in vectors:
        raise InputError(f"A signal is called {SETPOINT!r}. Give it as setpoint=, or rename it.")
    return vectors


def _floats(values: object, name: str) -> Floats:
    try:
        return np.asarray(np.ma.filled(np.ma.asarray(values).astype(float), np.nan))
    except (TypeError, ValueError) as problem:
        raise InputError(f"{name} must hold only numbers: {problem}.") from None


def _vector(values: object, name: str, count: int | None = None) -> Floats:
    """`values` as floats, with NaN for whatever is masked or not finite."""
    vector = _floats(values, name)
    if vector.ndim != 1:
        raise InputError(f"{name} has the shape {vector.shape}. Give one value per sample.")
    if count is not None and len(vector) != count:
        raise InputError(f"{name} has {len(vector)} values and error {count}. They must match.")
    return np.where(abs(vector) < _MAX_MAGNITUDE, vector, np.nan)
