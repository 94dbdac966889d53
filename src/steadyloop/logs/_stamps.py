"""Dates and times of day, turned into seconds."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone
from functools import cache

import numpy as np
from dateutil import parser

from steadyloop._base.errors import InputError
from steadyloop.logs._cells import STAMP, TIME_UNITS, tidy
from steadyloop.logs._spectrum import Floats, Indices

DAY = TIME_UNITS["d"].seconds
EPOCH = datetime(1970, 1, 1)
NO_DATE = datetime(1900, 1, 1)  # The day of a clock time that comes with no date, or with no year.
_LATEST = datetime(2200, 1, 1)  # Later dates are misprints, or counts.
_NUMERIC_DATE = re.compile(r"(\d{1,4})\D{1,2}(\d\d?)\D{1,2}(\d{1,4})\D?$")
_WITHIN_HOUR = re.compile(r":([0-9]{2}):([0-9]{2}(?:[.,][0-9]+)?)(?![:\d])")
_ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}


def as_date(cell: str) -> str:
    """A cell of a column of dates, where a spreadsheet may have left its count of days."""
    return re.sub(r"^(\d{5})(?:\.0+)?$|^(\d{8})\.0$", lambda m: m[2] or f"{m[1]} days", tidy(cell))


class Stamps:
    """Reads a column of dates and times, and settles at the end how its dates are ordered."""

    def __init__(self, order: str | None, unit: str | None) -> None:
        self._order, self._unit = order, unit
        self._dates: dict[str, int] = {"": 0}
        self._short = False  # Whether a time had only two parts, such as 12:30.
        self._zone: tuple[float, bool] | None = None  # The first stamp's shift; whether from UTC.
        self.description = "dates and times"
        self.start: datetime | None = None  # The clock at the zero of `seconds`, if it is one.

    def read(self, cells: list[str]) -> Floats:
        """For each cell, the number of its date and the seconds since midnight, or NaN."""
        # Matching the whole pattern is slow, so it is done once for all the stamps of an hour.
        read_hour = cache(self._read_one)
        dates, seconds = [], []
        for cell in cells:
            if within := _WITHIN_HOUR.search(cell):
                day, clock = read_hour(f"{cell[: within.start()]}:00:00{cell[within.end() :]}")
                clock += 60 * int(within[1]) + float(within[2].replace(",", "."))
            else:
                day, clock = self._read_one(cell)
            dates.append(day)
            seconds.append(clock)
        return np.array([dates, seconds], float).T

    def seconds(self, read: Floats) -> Floats:
        """The seconds of all that `read` returned, from `start`."""
        dates, clock = read[:, 0].astype(np.intp), read[:, 1]
        known = np.isfinite(clock)
        if dates.any():
            days = self._days(np.bincount(dates[known], minlength=len(self._dates)))
            first, text = np.nanmin(days, initial=np.inf), list(self._dates)[1]
            if np.isfinite(first) and not re.fullmatch(r"\d+ days?", text):
                with_year = len(re.findall(r"\d{4}|\d\d?", text)) > 1
                self._set_start(EPOCH + timedelta(days=first) if with_year else NO_DATE)
            return np.asarray((days[dates] - first) * DAY + clock)
        self.description, turn = "times of day", DAY
        if self._short:
            if self._unit == "s" or (self._unit is None and clock[known].max(initial=0) >= DAY):
                clock, turn, self.description = clock / 60, 3600.0, "minutes:seconds"
            else:
                self.description = "hours:minutes; --time-unit s reads minutes:seconds"
        elif clock[known].max(initial=0) < 3600:
            turn = 3600.0
        if clock[known].max(initial=0) < turn:
            # Only a step back of nearly a whole turn is midnight. A smaller one is a restart.
            clock[known] = np.unwrap(clock[known], discont=0.9 * turn, period=turn)
            if turn == DAY:
                self._set_start(NO_DATE)
        return clock

    def _set_start(self, midnight: datetime) -> None:
        """Keep to the zone of the first stamp."""
        shift, from_utc = self._zone or (0.0, False)
        if abs(shift) < DAY and NO_DATE <= midnight < _LATEST:
            zone = timezone(timedelta(seconds=shift)) if from_utc else None
            self.start = (midnight + timedelta(seconds=shift)).replace(tzinfo=zone)

    def _read_one(self, cell: str) -> tuple[int, float]:
        match = STAMP.fullmatch(tidy(cell))
        if match is None:
            return 0, np.nan
        day, first, second, third, fraction, half, zone, offset, year, compact = match.groups()
        key = f"{day} {year}" if year else day or ""
        number = self._dates.setdefault(key, len(self._dates))
        if compact:
            return number, 3600 * int(compact[:2]) + 60 * int(compact[2:4]) + float(compact[4:])
        if first is None:
            return number, 0.0
        if third is None and fraction:
            first, second, third = "0", first, second
        self._short |= third is None and not half
        hours = int(first) % 12 + 12 * (half[0] in "pP") if half else int(first)
        seconds = 3600 * hours + 60 * int(second) + float(f"{third or 0}.{fraction or 0}")
        shift = 0
        if offset:
            digits = offset[1:].replace(":", "")
            hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
            shift = (3600 * hours + 60 * minutes) * (1 if offset[0] == "+" else -1)
        elif zone and re.fullmatch(r"[A-Z]{1,2}DT|[CEW]EST|BST|MESZ", zone):  # Summer time.
            shift = 3600
        self._zone = self._zone or (shift, bool(offset) or zone in ("Z", "UTC", "GMT"))
        return number, seconds - shift

    def _days(self, rows: Indices) -> Floats:
        """The day of each date, in the one order of day and month that can be meant."""
        texts = list(self._dates)
        orders = [self._order] if self._order else list(_ORDERS)
        readings = {order: np.array([_day(text, order) for text in texts]) for order in orders}
        readable = {order: rows[np.isfinite(days)].sum() for order, days in readings.items()}
        most = max(readable.values())
        if self._order and most < 0.9 * rows[1:].sum():
            example = texts[1 + int(np.isnan(readings[self._order][1:]).argmax())]
            raise InputError(f"The date {example!r} is not {self._order}. Check --dates.")
        possible = [order for order in orders if readable[order] == most]
        # No log has a year between one date and the next, which tells a year from a day.
        steps = {order: np.diff(readings[order][1:]) for order in possible}
        yearly = [o for o in possible if len(steps[o]) and np.median(abs(steps[o])) > 360]
        possible = [order for order in possible if order not in yearly] or possible
        if any(not np.array_equal(steps[o], steps[possible[0]], equal_nan=True) for o in possible):
            raise InputError(
                f"The dates from {texts[1]!r} to {texts[-1]!r} could be {' or '.join(possible)}. "
                f"Say which with {' or '.join(f'--dates {order}' for order in possible)}."
            )
        if len(possible) == 1:
            self.description = f"dates and times, {possible[0]}"
        return readings[possible[0]]


def rough_seconds(cells: list[str]) -> Floats:
    """The seconds of a few stamps, which may be too few to settle the order of day and month."""
    readings = [np.full(len(cells), np.nan)]
    for order in _ORDERS:
        stamps = Stamps(order, None)
        with suppress(InputError):
            readings.append(stamps.seconds(stamps.read(cells)))
    return min(readings, key=lambda each: (np.isnan(each).sum(), np.nansum(abs(np.diff(each)))))


def _day(text: str, order: str) -> float:
    """Days since 1970, or NaN. A month's name or a leading four-digit year overrules `order`."""
    if elapsed := re.fullmatch(r"(\d+) days?", text):
        return float(elapsed[1])
    try:
        if numeric := _NUMERIC_DATE.search(text):
            parts = numeric.groups()
            places = _ORDERS["year-first" if len(parts[0]) == 4 else order]
            year, month, day = (int(parts[place]) for place in places)
            parsed = date(year + 2000 * (year < 100), month, day)
        else:
            # A date without a year gets a leap year.
            parsed = parser.parse(text, default=datetime(2000, 1, 1)).date()
    except (ValueError, OverflowError):
        return np.nan
    return float((parsed - date(1970, 1, 1)).days)
