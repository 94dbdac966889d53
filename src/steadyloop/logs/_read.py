"""Reading the time, the error and the signals beside it from a log file.

Each signal is a series with times of its own, whether it has a column, shares one, or fills only
some rows. The error's or the measurement's times set the clock, and the others are brought to it.
Of a long file an excerpt is read first, so that a refusal need not wait for the whole.
"""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.errors import InputError
from steadyloop._base.files import read_bytes
from steadyloop.logs import _table
from steadyloop.logs._batches import MOSTLY
from steadyloop.logs._cells import (
    NumberFormat,
    conversion,
    decimal_mark,
    is_number,
    tidy,
    usual_unit,
)
from steadyloop.logs._clock import MIN_SAMPLES
from steadyloop.logs._columns import (
    ask,
    choose_clocks,
    choose_signals,
    clock_of,
    flag_of,
    has_column,
    is_signal,
)
from steadyloop.logs._error import follows, unwrapped, wrapped, wrapping_turn
from steadyloop.logs._formats import open_table
from steadyloop.logs._layout import Column, Layout, find_layout
from steadyloop.logs._names import ROLES, mentions
from steadyloop.logs._rows import data_rows
from steadyloop.logs._samples import CALENDAR, MAX_SIGNALS, Log, checked_start
from steadyloop.logs._scales import (
    Scale,
    against,
    checked_by_dates,
    doubt_of,
    full_turn,
    start_beside,
    time_scale,
)
from steadyloop.logs._series import blank_placeholders, resampled
from steadyloop.logs._spectrum import Floats
from steadyloop.logs._stacked import stacked_series
from steadyloop.logs._stamps import Stamps, as_date
from steadyloop.logs._steps import stated_step
from steadyloop.logs._table import Row, Table

_STATES = "off/on false/true no/yes closed/open stopped/running inactive/active unoccupied/occupied"
_SWITCH = {word: value for pair in _STATES.split() for value, word in enumerate(pair.split("/"))}

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Options:
    """What the user said about a file. `columns` maps a role to a column's name or number."""

    columns: Mapping[str, str] = field(default_factory=dict)
    timed: bool = True
    time_unit: str | None = None
    dates: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    turn: float | None = None
    wrap: float | None = None  # What the error counts in one turn, or 0 if it is no angle.
    signals: Sequence[str] = ()

    @property
    def asked(self) -> dict[str, str]:
        """The name that was given for each role, those of the signals included."""
        return {**self.columns, **{f"signal {n}": name for n, name in enumerate(self.signals, 1)}}


class _NoNumbers(InputError):
    """A column is empty, which an excerpt cannot show."""


def read_log(path: Path, options: Options) -> Log:
    """Read the file at `path`. Where it could mean two things, raise `InputError` and ask."""
    if len(options.signals) > MAX_SIGNALS:
        raise InputError(f"There are {len(options.signals)} signals. Give at most {MAX_SIGNALS}.")
    data = read_bytes(path, max_bytes=_table.MAX_BYTES)
    try:
        asked = list(options.asked.values())
        table = open_table(data, sheet=options.sheet, decimal=options.decimal, asked=asked)
        if table.excerpt:
            with suppress(_NoNumbers):
                _Reader(table.excerpt, options).read()
        return _Reader(table, options).read()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class _Reader:
    """Settles from the head of a table which columns to read and how, and then reads them."""

    def __init__(self, table: Table, options: Options) -> None:
        self._table, self._options, asked = table, options, options.asked
        self._layout = layout = find_layout(table, list(asked.values()))
        self._notes: list[str] = []
        self._start: datetime | None = None
        self._calendar = None
        if asked.get("angle") in CALENDAR and not has_column(layout.columns, asked["angle"]):
            self._calendar = asked.pop("angle")
        self._doubts = list(layout.doubts)
        self._skipped = Counter({"before the data": layout.preamble})
        clocks, self._date = choose_clocks(layout, asked) if options.timed else ([], None)
        taken = [*clocks, *filter(None, [self._date])]
        columns = stacked_series(layout, taken, list(asked.values())) or layout.columns
        self._columns = columns
        self._signals = choose_signals(columns, taken, asked, self._notes)
        self._main = "error" if "error" in self._signals else "measurement"
        self._optional = {"command", *["setpoint"] * (self._main == "error")} - asked.keys()
        self._time_unit = options.time_unit
        if len(clocks) == 1 and "time" not in asked and not options.time_unit:
            clocks[0], self._time_unit, doubt = checked_by_dates(clocks[0], layout.columns)
            self._doubts.append(doubt)
        self._clocks = {
            role: clock_of(each, clocks) for role, each in self._signals.items() if clocks
        }
        self._check_lengths()
        self._beside = {
            (column, kind): _beside(column, kind, layout)
            for column in self._signals.values()
            for kind in ("quality", "unit")
        }
        self._switches = {each for role, each in self._signals.items() if is_signal(role)}
        self._unread: dict[Column, Counter[str]] = {each: Counter() for each in self._switches}
        self._row_units: dict[Column, str] = {}
        self._stamps = Stamps(options.dates, options.time_unit)
        self._formats = {
            column: _number_format(column, layout, table, options.decimal)
            for column in [*self._clocks.values(), *self._signals.values()]
            if not (column.stamped and column in clocks)
        }

    def read(self) -> Log:
        values, filled = self._gather()
        main = self._signals[self._main]
        for role, column in self._signals.items():
            if role not in {"command", *self._optional} and np.isnan(values[column]).all():
                remedy = f"Name another with {flag_of(role)}.{self._unknown_state(column)}"
                raise _NoNumbers(f"{column.label} holds no numbers. {remedy}")
            state = self._unknown_state(column)
            if state and np.nanmin(values[column]) == np.nanmax(values[column]):
                self._doubts.append(f"{column.label} never moves.{state}")
            if role != "angle":
                blank_placeholders(values[column])
        own, read = filled[main], np.isfinite(values[main])
        if self._clocks and read.sum() < MOSTLY * own.sum():
            own = read  # So many are not lost readings: the rows belong to other signals.
        self._skipped["without this signal"] += int((~own).sum())
        seconds = self._seconds(values, own)
        if self._calendar:
            checked_start(self._start, self._calendar)
        # With no time column, the rows keep the order.
        times = {role: seconds[clock] for role, clock in self._clocks.items()}
        times = times or dict.fromkeys(self._signals, np.arange(len(own), dtype=float))
        time = times[self._main][own]
        signals = {self._main: values[main][own]}
        for role, column in self._signals.items():
            if role == self._main:
                continue
            series = self._radians(values[column]) if role == "angle" else values[column]
            shared = self._clocks.get(role) is self._clocks.get(self._main)
            beside = np.where(shared, series[own], np.nan)
            if role != "angle" and np.isnan(beside).any():
                beside = np.where(
                    np.isnan(beside), resampled(time, times[role], series, hold=True), beside
                )
            elif role == "angle" and 2 * np.isfinite(beside).sum() < np.isfinite(series).sum():
                beside = resampled(time, times[role], series, hold=False)
            signals[role] = beside
        self._form_error(signals)
        step = stated_step(self._layout.above, main.index)
        if step and self._options.timed and not self._clocks:
            self._notes.append(f"The step is the one that the file states, {step.size:g} s.")
            self._doubts.append(doubt_of(step))
            time = np.asarray(step.size * np.arange(len(time)))
        named = {"date": self._date, "time": self._clocks.get(self._main)}
        measured = list(filter(is_signal, self._signals))
        named |= {role: self._signals.get(role) for role in (*ROLES[1:], "angle", *measured)}
        names = {role: column.name or column.label for role, column in named.items() if column}
        taken = Counter(["setpoint", *(names[role] for role in measured)])
        comma = any(each.decimal == "," for each in self._formats.values())
        return Log(
            time=time if self._options.timed else None,
            error=signals["error"],
            command=signals.get("command"),
            angle=signals.get("angle"),
            setpoint=signals.get("setpoint"),
            signals={names[r] if taken[names[r]] == 1 else r: signals[r] for r in measured},
            start=self._start,
            calendar=self._calendar,
            form=self._table.form + (", with decimal commas" if comma else ""),
            columns=names | ({"angle": f"time of {self._calendar}"} if self._calendar else {}),
            skipped=+self._skipped,
            notes=self._notes,
            doubts=list(filter(None, self._doubts)),
        )

    def _unknown_state(self, column: Column) -> str:
        """A sentence on the commonest word of a signal that was not understood, if there is one."""
        if not (words := self._unread.get(column)):
            return ""
        word = words.most_common(1)[0][0]
        return f" {word!r:.40} counts as no reading. If it is a state, write the states as 0 and 1."

    def _check_lengths(self) -> None:
        """Separate arrays share a time only if they are about as long."""
        lengths = self._table.lengths
        for role, column in list(self._signals.items()) if lengths else ():
            other = self._clocks.get(role, self._signals[self._main])
            ours, theirs = lengths[column.index], lengths[other.index]
            if min(ours, theirs) > MOSTLY * max(ours, theirs):
                continue
            problem = f"{column.label} has {ours:,} values, but {other.label} has {theirs:,}."
            if role not in self._optional:
                remedy = "Export the signals with their times, or assess one alone with --dt."
                raise ask(self._columns, f"{problem} {remedy}")
            self._notes.append(f"{problem} It was not used.")
            del self._signals[role]
            self._clocks.pop(role, None)

    def _form_error(self, signals: dict[str, Floats]) -> None:
        """Add the error to `signals`, and test what was assumed of its columns."""
        turn, paired = self._options.wrap, "error" not in signals
        if paired:
            units = (self._unit(self._signals[role]) for role in ("setpoint", "measurement"))
            signals["setpoint"] = _factor(*units) * signals["setpoint"]
            signals["error"] = signals["setpoint"] - signals["measurement"]
        if turn:
            signals["error"] = wrapped(signals["error"], turn)
            if "setpoint" in signals:
                signals["setpoint"] = unwrapped(signals["setpoint"], turn)
        elif turn is None and (turn := wrapping_turn(signals["error"], signals[self._main])):
            raise InputError(
                f"The error jumps by {turn:.7g}, as an angle does where it wraps. Give "
                f"--wrap {turn:.7g} to take the short way round, or --wrap 0 if the jumps are real."
            )
        guessed = not {"setpoint", "measurement"} <= self._options.columns.keys()
        if paired and guessed and not follows(signals["setpoint"], signals["error"]):
            setpoint, measurement = self._signals["setpoint"], self._signals["measurement"]
            problem = (
                f"{setpoint.label} and {measurement.label} are named like a setpoint and its "
                "measurement, but the one does not follow the other. Name the right columns with "
                "--setpoint and --measurement, or --error."
            )
            if not mentions(setpoint.name, "only a setpoint"):
                raise ask(self._columns, problem)
            self._doubts.append(problem)

    def _gather(self) -> tuple[dict[Column, Floats], dict[Column, Mask]]:
        """The value of each column in each row, and whether the row is one of that column's."""
        signals, clocks = list(self._signals.values()), set(self._clocks.values())
        timing = {each.index for each in (*clocks, self._date) if each}
        used = timing | {index for column in signals for index, _ in column.tags}
        used |= {each.index for each in (*signals, *self._beside.values()) if each}
        key = self._clocks.get(self._main, self._signals[self._main])
        values = {column: [self._parse(column, [])] for column in (*signals, *clocks)}
        filled = {column: [np.empty(0, bool)] for column in signals}
        for rows in data_rows(self._table, self._layout, key, used, self._skipped):
            for column in clocks:
                values[column].append(self._parse(column, rows))
            for column in signals:
                own = np.ones(len(rows), bool)
                for index, tag in column.tags:
                    own &= np.array([tidy(row[index]) == tag for row in rows], bool)
                numbers = np.full(len(rows), np.nan)
                numbers[own] = self._readings(column, list(compress(rows, own.tolist())))
                # An empty cell beside another signal's reading is not a lost one.
                for row in np.flatnonzero(own & np.isnan(numbers)).tolist() if clocks else ():
                    others = (cell for index, cell in enumerate(rows[row]) if index not in timing)
                    own[row] = bool(rows[row][column.index].strip()) or not "".join(others).strip()
                values[column].append(numbers)
                filled[column].append(own)
        return (
            {column: np.concatenate(parts) for column, parts in values.items()},
            {column: np.concatenate(parts) for column, parts in filled.items()},
        )

    def _readings(self, column: Column, rows: list[Row]) -> Floats:
        """A signal's numbers, in view of any quality and unit that each row gives them."""
        numbers = self._parse(column, rows)
        if column in self._switches:
            for row in np.flatnonzero(np.isnan(numbers)).tolist():
                word = tidy(rows[row][column.index])
                numbers[row] = _SWITCH.get(word.lower(), np.nan)
                if word and np.isnan(numbers[row]):
                    self._unread[column][word] += 1
        if quality := self._beside[column, "quality"]:
            numbers[[tidy(row[quality.index])[:3].lower() == "bad" for row in rows]] = np.nan
        if (source := self._beside[column, "unit"]) and rows:
            units = [tidy(row[source.index]) for row in rows]
            common = [unit for unit, _ in Counter(units).most_common(2) if unit]
            common = [unit for unit in common if conversion(unit, common[0]) > 0]
            target = self._row_units.setdefault(column, min(common, key=len, default=""))
            numbers *= [conversion(unit, target) for unit in units] if target else 1.0
        return numbers

    def _parse(self, column: Column, rows: list[Row]) -> Floats:
        cells = [row[column.index] for row in rows]
        if column in self._formats:
            return self._formats[column].read(cells)
        if self._date:
            cells = [f"{as_date(row[self._date.index])} {row[column.index]}" for row in rows]
        return self._stamps.read(cells)

    def _unit(self, column: Column) -> str:
        return self._formats[column].unit or column.unit

    def _seconds(self, values: dict[Column, Floats], own: Mask) -> dict[Column, Floats]:
        """Each time column in seconds, from one origin."""
        seconds, origin = {}, None
        for role in sorted(self._clocks, key=lambda role: role != self._main):
            clock = self._clocks[role]
            if clock in seconds:
                continue
            counts = values[clock]
            known = counts[own & np.isfinite(counts)] if clock in self._formats else counts[:0]
            if (
                len(known)
                and re.fullmatch(r"(19|20)\d{12}", f"{known[0]:.0f}")
                and not self._time_unit
            ):
                cells = [f"{each // 1e6:.0f}T{each % 1e6:010.3f}" for each in counts.tolist()]
                counts = self._stamps.read(cells)
            step = stated_step(self._layout.above, clock.index)
            if dated := counts.ndim > 1:
                counts = self._stamps.seconds(counts)
                known = counts[own & np.isfinite(counts)] if role == self._main else counts[:0]
            changes = len(known) and np.ptp(known)
            if len(known) >= MIN_SAMPLES and not changes:
                raise ask(
                    self._columns,
                    f"{clock.label} never changes, so it is not a time. Name the time with --time, "
                    "or give the seconds between rows with --dt.",
                )
            if not changes:
                scale = Scale(1.0, "seconds")
            elif dated:
                scale = Scale(1.0, self._stamps.description, against(known, clock, step))
            else:
                scale = time_scale(known, clock, self._time_unit or self._unit(clock), step)
            origin = known[:1].sum() * scale.seconds if origin is None else origin
            seconds[clock] = counts if dated else (counts - origin / scale.seconds) * scale.seconds
            if role == self._main:
                self._notes.append(f"The time was read as {scale.meaning}.")
                self._doubts.append("" if self._options.time_unit else scale.doubt)
                counted = scale.zero and scale.zero + timedelta(seconds=origin)
                self._start = (
                    self._stamps.start
                    if dated
                    else counted
                    or start_beside(
                        clock, self._layout.columns, origin, scale.seconds, self._options.dates
                    )
                )
        return seconds

    def _radians(self, values: Floats) -> Floats:
        column, known = self._signals["angle"], np.isfinite(values)
        turn, meaning = self._options.turn, f"{self._options.turn or 0:g} to a turn"
        if turn is None:
            turn, meaning = full_turn(values[known], column, self._unit(column))
        self._notes.append(f"The angle was read as {meaning}. A period is the time of one turn.")
        return values * (math.tau / turn)


def _beside(column: Column, kind: str, layout: Layout) -> Column | None:
    """The texts of that kind which go with `column`: the next column, or the only such column."""
    texts = [each for each in layout.columns if mentions(each.name, kind) and not each.has_values]
    if kind == "unit":  # Elsewhere in a row, a "unit" may as well be a machine.
        return next((each for each in texts if each.index == column.index + 1), None)
    return next((each for each in texts if each.index == column.index + 1 or len(texts) == 1), None)


def _number_format(column: Column, layout: Layout, table: Table, mark: str | None) -> NumberFormat:
    mark = mark or decimal_mark(column.cells)
    if mark is None:
        mark = decimal_mark(cell for other in layout.columns for cell in other.cells[:200])
    if mark is None:
        doubtful = next((cell for cell in column.cells if "," in cell and is_number(cell)), None)
        if doubtful and table.delimiter != ";":
            raise InputError(
                f"In {column.label}, the comma of {tidy(doubtful)} could mark decimals or "
                "thousands. Say which with --decimal comma or --decimal point."
            )
        mark = "," if doubtful else "."
    return NumberFormat(mark, usual_unit(column.cells))


def _factor(unit: str, target: str) -> float:
    """From the setpoint's unit to the measurement's, where both are stated and differ in size."""
    return float(np.nan_to_num(conversion(unit, target), nan=1.0)) if target else 1.0
