"""The unit of a column of plain numbers that counts time or a shaft's angle."""

import math

import numpy as np

from steadyloop._base.errors import InputError
from steadyloop.logs._batches import MOSTLY
from steadyloop.logs._cells import TIME_UNITS, TimeUnit, time_unit
from steadyloop.logs._clock import MIN_SAMPLES
from steadyloop.logs._layout import Column
from steadyloop.logs._names import match, words
from steadyloop.logs._spectrum import Floats
from steadyloop.logs._stamps import DAY


def time_scale(
    values: Floats, column: Column, unit: str, stated_step: float | None
) -> tuple[float, str]:
    """The seconds in one count of a time column, and how that is known. Asks if it is not.

    `values` are finite. `unit` is the one that the header, the cells or the user gave.
    """
    steps = np.diff(np.unique(values))
    if not len(steps):
        return 1.0, "seconds"
    middle = np.quantile(steps, 0.5, method="nearest")
    step = float(steps[abs(steps - middle) < middle / 2].mean())  # Free of gaps and of rounding.
    first = float(np.median(values[:MIN_SAMPLES]))
    dated = _as_dates(first, step)
    if not dated and not _is_a_clock(values):
        raise InputError(
            f"The values of {column.label} go up and down, so it is not a time. Name the time "
            "with --time, or give the seconds between rows with --dt."
        )
    said = [*words(unit), *words(column.name)[::-1]]
    if known := next(filter(None, map(time_unit, said)), None):
        return known.seconds, known.name
    if stated_step and (known := unit_near(stated_step / step)):
        return known.seconds, f"{known.name}, which gives the step that the header states"
    if stated_step and (step == 1 or not match(column.name, "time")):
        return stated_step / step, f"a count of the step that the header states, {stated_step:g} s"
    if dated:
        return dated
    if unit.strip("-") or "ticks" in said:
        doubt = "is not known"
    elif step > 30 and not _is_usual_interval(step):
        doubt = f"is hardly seconds, which would put the samples {step:,.0f} s apart"
    elif step >= 1 and abs(first) > 365 * DAY:
        doubt = f"is hardly seconds, since it starts at {first:,.0f}, which is no date"
    else:
        return 1.0, "seconds, since no unit is given; --time-unit sets another"
    raise InputError(
        f"The unit of {column.label} {doubt}. Give it with --time-unit, or the seconds between "
        "rows with --dt."
    )


def unit_near(seconds: float) -> TimeUnit | None:
    """The unit of time of about that size, if there is one."""
    units = TIME_UNITS.values()
    return next((unit for unit in units if MOSTLY < seconds / unit.seconds < 1 / MOSTLY), None)


def _is_a_clock(values: Floats) -> bool:
    """Whether the values run one way, but for restarts and jitter, or are even once sorted."""
    signs = np.sign(np.diff(values))
    rising = (signs > 0).sum() / np.count_nonzero(signs)
    trend = abs(np.corrcoef(np.arange(len(values)), np.argsort(np.argsort(values)))[0, 1])
    low, high = np.quantile(np.diff(np.sort(values)), [1 - MOSTLY, MOSTLY])
    return bool(max(rising, 1 - rising) > MOSTLY or trend > 0.999 or high < 3 * low)


def _as_dates(first: float, step: float) -> tuple[float, str] | None:
    """The scale of numbers that can only be dates from 1998 to 2103, and its description."""
    counts = [(each.seconds, f"{each.name} since 1970", 0.0) for each in TIME_UNITS.values()][:4]
    for size, name, origin in [*counts, (1e-7, "tenths of microseconds since 1601", 11644473600)]:
        # Microseconds since a start some 20 minutes ago are as large as seconds since 1970.
        plausible = step * size < 1000 or _is_usual_interval(step * size)
        if 9e8 < first * size - origin < 4.2e9 and plausible:
            return size, name
    if 30_000 < first < 60_000 and step < 0.5 and _is_round(step * DAY) and not _is_round(step):
        return DAY, "days, as a spreadsheet counts them"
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
