"""The unit of a column of plain numbers that counts time or a shaft's angle.

A file may state its time in several ways: by a unit, by dates, and by a step in the header. Each is
tested against the others, and what is only assumed, or is contradicted, comes back as a doubt.

Dates outrank a count's unit, and both outrank a stated step. A count with no unit is refused unless
it steps by a multiple of the stated step. With nothing stated it is taken as seconds, unless that
would put the samples over 30 s apart at no usual interval, or the start over a year from zero at no
date.
"""

import math
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from steadyloop._base.errors import InputError
from steadyloop.logs._batches import MOSTLY, usual_step
from steadyloop.logs._cells import TIME_UNITS, TimeUnit, time_unit
from steadyloop.logs._clock import MIN_SAMPLES
from steadyloop.logs._layout import Column
from steadyloop.logs._names import match, words
from steadyloop.logs._spectrum import Floats
from steadyloop.logs._stamps import DAY, EPOCH, Stamps
from steadyloop.logs._steps import Step

_FEWEST_TICKS = 3  # Changes of a date or a time of day, from which it measures a count's rate.
_WHOLE = 1e-3  # By which a step may miss a whole multiple of another.
ASSUMED = (
    "{} has no unit, and was taken as seconds. If that is wrong, so are dt and every period: "
    "give {}."
)


class Scale(NamedTuple):
    """The `seconds` in one count of a time column, how that is known, and any `doubt` of it."""

    seconds: float
    meaning: str
    doubt: str = ""
    zero: datetime | None = None  # The date from which it counts, if it does.


def time_scale(values: Floats, column: Column, unit: str, stated: Step | None) -> Scale:
    """The scale of a time column, or a question to the user.

    `values` are finite and change. `unit` is the one that the header, the cells or the user gave.
    """
    step, first = _step(values), float(np.median(values[:MIN_SAMPLES]))
    dated = _as_dates(first, step)
    if not dated and not _is_a_clock(values):
        raise InputError(
            f"The values of {column.label} go up and down, so it is not a time. Name the time "
            "with --time, or give the seconds between rows with --dt."
        )
    said = [*words(unit), *words(column.name)[::-1]]
    if known := next(filter(None, map(time_unit, said)), None):
        zero = dated.zero if dated and dated.seconds == known.seconds else None
        doubt = against(known.seconds * values, column, stated)
        return Scale(known.seconds, known.name, doubt, zero)
    if dated and not against(dated.seconds * values, column, stated):
        return dated
    if stated and (known := unit_near(stated.size / step)):
        # Equal numbers, neither with a unit, show nothing.
        if stated.in_seconds or known.seconds != 1:
            meaning = f"{known.name}, which gives the step that the header states"
            return Scale(known.seconds, meaning)
    elif dated:
        return dated._replace(doubt=against(dated.seconds * values, column, stated))
    elif stated and (step == 1 or not match(column.name, "time")):
        meaning = f"a count of the step that the header states, {stated.size:g} s"
        return Scale(stated.size / step, meaning, doubt_of(stated))
    # A logger may keep every nth sample of the rate that it states.
    ratio = step / stated.size if stated else 1.0
    if stated and not unit_near(1 / ratio) and abs(round(ratio) / ratio - 1) > _WHOLE:
        doubt = f"is in doubt: it steps by {step:.4g}, but the header states a step of {stated}"
    elif unit.strip("-") or "ticks" in said:
        doubt = "is not known"
    elif step > 30 and not _is_usual_interval(step):
        doubt = f"is hardly seconds, which would put the samples {step:,.0f} s apart"
    elif step >= 1 and abs(first) > 365 * DAY:
        doubt = f"is hardly seconds, since it starts at {first:,.0f}, which is no date"
    else:
        assumed = ASSUMED.format(f"The time in {column.label}", "--time-unit")
        return Scale(1.0, "seconds", f"{assumed} {against(values, column, stated)}".strip())
    raise InputError(
        f"The unit of {column.label} {doubt}. Give it with --time-unit, or the seconds between "
        "rows with --dt."
    )


def doubt_of(stated: Step) -> str:
    """The doubt, if any, of a time that rests on the header's step alone."""
    return "" if stated.in_seconds else ASSUMED.format(f"The stated step, {stated},", "--dt")


def against(seconds: Floats, column: Column, stated: Step | None) -> str:
    """The doubt, if finite times disagree with the header's step in any unit that it may have."""
    if stated is None:
        return ""
    steps = _step(seconds), usual_step(np.sort(seconds))  # The second, for a coarse clock.
    for unit in filter(None, (unit_near(step / stated.size) for step in steps)):
        if unit.seconds == 1 or not stated.in_seconds:
            return ""
    return (
        f"The header states a step of {stated}, but {column.label} steps by {steps[0]:.4g} s, "
        "which was used. If the header is right, give --dt."
    )


def checked_by_dates(clock: Column, columns: list[Column]) -> tuple[Column, str | None, str]:
    """The time to use, its unit and any doubt, in view of dates beside a count of time.

    They show the count's unit. If it has none that is known, they serve in its place.
    """
    for other in () if clock.stamped else filter(lambda each: each.stamped, columns):
        both = np.isfinite(clock.rough + other.rough)
        counts, seconds = clock.rough[both], other.rough[both]
        ticks = 1 + np.flatnonzero(np.diff(seconds))
        if len(ticks) < _FEWEST_TICKS:
            continue
        reach = len(ticks) // _FEWEST_TICKS  # Far enough for jitter, and near enough for restarts.
        early, late = ticks[:-reach], ticks[reach:]
        moved = seconds[late] != seconds[early]
        early, late = early[moved], late[moved]
        if not moved.any():
            continue
        rate = float(np.median((counts[late] - counts[early]) / (seconds[late] - seconds[early])))
        unit = unit_near(1 / rate) if rate else None
        said = next(filter(None, map(time_unit, [clock.unit, *words(clock.name)[::-1]])), None)
        doubt = (
            f"{clock.label} counts {rate:.4g} in each second of {other.label}, which was trusted. "
            f"If the count is right, give --time-unit."
        )
        if unit is None:
            return other, None, doubt
        return clock, unit.name, "" if said in (None, unit) else doubt
    return clock, None, ""


def start_beside(
    clock: Column, columns: list[Column], origin: float, size: float, order: str | None
) -> datetime | None:
    """The clock time when a count showed `origin` seconds, if stamps beside it tell that."""
    for column in (each for each in columns if each.stamped and len(set(each.cells)) > 1):
        stamps = Stamps(order, None)
        with suppress(InputError, OverflowError):
            zeros = stamps.seconds(stamps.read(column.cells)) + origin - size * clock.rough
            if stamps.start and np.isfinite(zeros[0]) and ":" in column.cells[0]:
                return stamps.start + timedelta(seconds=zeros[0])
    return None


def unit_near(seconds: float) -> TimeUnit | None:
    """The unit of time of about that size, if there is one."""
    units = TIME_UNITS.values()
    return next((unit for unit in units if MOSTLY < seconds / unit.seconds < 1 / MOSTLY), None)


def _step(values: Floats) -> float:
    """The usual step, free of gaps and of rounding."""
    steps = np.diff(np.unique(values))
    middle = np.quantile(steps, 0.5, method="nearest")
    return float(steps[abs(steps - middle) < middle / 2].mean())


def _is_a_clock(values: Floats) -> bool:
    """Whether the values run one way, but for restarts and jitter, or are even once sorted."""
    signs = np.sign(np.diff(values))
    rising = (signs > 0).sum() / np.count_nonzero(signs)
    trend = abs(np.corrcoef(np.arange(len(values)), np.argsort(np.argsort(values)))[0, 1])
    low, high = np.quantile(np.diff(np.sort(values)), [1 - MOSTLY, MOSTLY])
    return bool(max(rising, 1 - rising) > MOSTLY or trend > 0.999 or high < 3 * low)


def _as_dates(first: float, step: float) -> Scale | None:
    """The scale of numbers that can only be dates from 1998 to 2103."""
    counts = [(each.seconds, f"{each.name} since 1970", 0.0) for each in TIME_UNITS.values()][:4]
    for size, name, origin in [*counts, (1e-7, "tenths of microseconds since 1601", 11644473600)]:
        # Microseconds since a start some 20 minutes ago are as large as seconds since 1970.
        plausible = step * size < 1000 or _is_usual_interval(step * size)
        if 9e8 < first * size - origin < 4.2e9 and plausible:
            return Scale(size, name, zero=EPOCH.replace(tzinfo=UTC) - timedelta(seconds=origin))
    if 30_000 < first < 60_000 and step < 0.5 and _is_round(step * DAY) and not _is_round(step):
        return Scale(DAY, "days, as a spreadsheet counts them", zero=datetime(1899, 12, 30))
    return None


def _is_round(value: float) -> bool:
    return abs(float(f"{value:.2g}") / value - 1) < 1e-3


def _is_usual_interval(seconds: float) -> bool:
    """Whether a slow logger might be set to it: whole minutes that divide an hour, or hours."""
    minutes = max(1, round(seconds / 60))
    return abs(seconds - 60 * minutes) <= 2 and (60 % minutes == 0 or minutes % 60 == 0)


def full_turn(values: Floats, column: Column, unit: str) -> tuple[float, str]:
    """What an angle column counts in one turn, and how that is known. `values` are finite."""
    turns = {"radians": math.tau, "degrees": 360.0, "revolutions": 1.0, "turns": 1.0}
    for word in ["deg"] if "°" in unit else [*words(unit), *words(column.name)[::-1]]:
        for name, turn in turns.items():
            if len(word) > 2 and name.startswith(word.removesuffix("s")):
                return turn, name
    size, steps = float(np.ptp(values)), abs(np.diff(values, prepend=values[0]))
    if (steps > size / 2).any():  # It wraps, so it nearly fills one turn.
        size += float(np.diff(np.unique(values)).min())
        counts = round(size) if (values == np.rint(values)).all() else 0
        binary = 2.0 ** math.ceil(math.log2(max(counts, 1)))
        for turn in (math.tau, 360.0, 1.0, binary, float(f"{counts:.2g}")):
            if np.ptp(values) <= 1.001 * turn and abs(size - turn) < 0.02 * turn:
                return turn, f"{turn:.6g} to a turn, where it wraps; --turn sets another"
    elif not unit and np.median(steps) < 1 and (values != np.rint(values)).any():
        return math.tau, "radians, since no unit is given; --turn sets another"
    raise InputError(
        f"The unit of the angle {column.label} is not known. Give its count for one turn with "
        "--turn, such as --turn 360."
    )
