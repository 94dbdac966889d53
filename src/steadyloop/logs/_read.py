"""Reading the time, error and command from a log file."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import numpy as np

from steadyloop._base.errors import InputError
from steadyloop.logs._cells import NumberFormat, decimal_mark, is_number, is_value, tidy, usual_unit
from steadyloop.logs._layout import Column, Layout, choose_columns, find_layout
from steadyloop.logs._spectrum import Floats
from steadyloop.logs._stamps import SECONDS, UNIT_NAMES, Stamps, as_date, time_unit, unit_by_size
from steadyloop.logs._table import Row, Table, open_table

MAX_ROWS = 20_000_000

_PLACEHOLDERS = (-999, -999.9, -999.25, 9999, -9999, 99999, -99999, 32767, -32767, -32768, 65535)
_OVERFLOW = 1e30  # Instruments write 9.9E37 for "over range".
_FAR_OUT = 10  # A placeholder lies this many times the other readings' range away from them.
# What stands in a cell in place of a reading: a sign, a spreadsheet's error or a word or two.
_MISSING = re.compile(r"[-?#]*|#[A-Z/0]{3,}[!?]?|[-+]?[A-Za-z/()]+( [A-Za-z]+)?")
_REMARK = re.compile(
    r"(?!#[A-Z/0]{3,}[!?]?$|#{2,}$)(#|//).*"
    r"|(?i:total|summe?|mean|average|avg|median|m(in|ax)(imum)?|std|count):?"
)
_NUMERIC_START = frozenset("0123456789-+. ")
_QUALITY, _TAG = {"quality", "status", "qualität"}, {"tag", "tagname", "variable", "signal", "name"}
_ROLES = ("date", "time", "error", "setpoint", "measurement", "command")
_RECENT = 20  # Rows that show how long the last cell should be.


@dataclass(frozen=True)
class Options:
    """What the user said about a file. `columns` maps a role to a column's name or number."""

    columns: Mapping[str, str] = field(default_factory=dict)
    timed: bool = True
    time_unit: str | None = None
    dates: str | None = None
    decimal: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Log:
    """A log's signals, NaN where a cell was unreadable, and an account of how they were read."""

    time: Floats | None
    error: Floats
    command: Floats | None
    form: str
    columns: dict[str, str]
    skipped: Counter[str]
    notes: list[str]


def read_log(path: Path, options: Options) -> Log:
    """Read the file at `path`. Where it could mean two things, raise `InputError` and ask."""
    table = open_table(path, sheet=options.sheet, decimal=options.decimal)
    try:
        return _read(table, options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(table: Table, options: Options) -> Log:
    layout = find_layout(table, options.columns)
    chosen = choose_columns(layout.columns, options.columns, timed=options.timed)
    _refuse_stacked_tags(layout)
    stamps = Stamps(options.dates, options.time_unit)
    formats = {
        role: _number_format(column, layout, table, options)
        for role, column in chosen.items()
        if role != "date" and not (role == "time" and column.stamped)
    }
    skipped = Counter({"before the data": layout.start})
    parts: dict[str, list[Floats]] = {role: [] for role in chosen if role != "date"}
    for rows in _data_rows(table, layout, chosen, skipped):
        cells = {role: [row[column.index] for row in rows] for role, column in chosen.items()}
        if "date" in cells:
            cells["time"] = list(map("{} {}".format, map(as_date, cells["date"]), cells["time"]))
        for role, collected in parts.items():
            values = formats.get(role, stamps).read(cells[role])
            if role != "time" and (quality := _quality_of(chosen[role], layout)):
                values[[tidy(row[quality.index]).lower().startswith("bad") for row in rows]] = (
                    np.nan
                )
            collected.append(values)
    signals = {role: np.concatenate(collected) for role, collected in parts.items()}
    columns = {role: chosen[role].name or chosen[role].label for role in _ROLES if role in chosen}
    notes = []
    time = signals.pop("time", None)
    if time is not None:
        if "time" in formats:
            time, meaning = _in_seconds(time, chosen["time"], formats["time"], options)
        else:
            time, meaning = stamps.seconds(time), stamps.description
        notes.append(f"The time was read as {meaning}.")
    for role, values in signals.items():
        if role != "command" and not np.isfinite(values).any():
            raise InputError(f"{columns[role]!r} holds no numbers. Name another with --{role}.")
        _blank_placeholders(values)
    if "error" not in signals:
        signals["error"] = _held(signals["setpoint"], time) - signals["measurement"]
    comma = any(each.decimal == "," for each in formats.values())
    form = table.form + (", with decimal commas" if comma else "")
    return Log(time, signals["error"], signals.get("command"), form, columns, +skipped, notes)


def _data_rows(
    table: Table, layout: Layout, chosen: dict[str, Column], skipped: Counter[str]
) -> Iterator[list[Row]]:
    """The rows that stand for a sample, with or without a reading, padded to the full width."""
    width = len(layout.columns)
    key = chosen.get("time") or chosen.get("error") or chosen["measurement"]
    last = max(column.index for column in chosen.values())
    chunks = filter(None, chain([table.head[layout.start :]], table.rest))
    chunk, total = next(chunks), 0
    while chunk:
        following = next(chunks, [])
        if not following and not table.complete and _cut_short(chunk, last):
            skipped["cut short at the end"] += 1
            chunk.pop()
        rows = []
        for row in chunk:
            # Nearly every row is whole and plainly numeric, so that is tried first.
            if len(row) == width and row[key.index][-1:].isdigit() and row[0][:1] in _NUMERIC_START:
                rows.append(row)
            elif reason := _not_a_sample(row, layout, key, table):
                _refuse_moved_columns(row, chosen)
                skipped[reason] += 1
            elif (table.spaced and len(row) != width) or any(map(is_number, row[width:])):
                # Cells may have shifted, so only a leading time can be trusted.
                rows.append([row[0] if key.index == 0 and "time" in chosen else ""] + [""] * width)
            else:
                rows.append(row + [""] * (width - len(row)))
        total += len(chunk)
        if total > MAX_ROWS:
            raise InputError(f"The log is longer than the limit of {MAX_ROWS:,} rows. Shorten it.")
        yield rows
        chunk = following


def _not_a_sample(row: Row, layout: Layout, key: Column, table: Table) -> str | None:
    cell = tidy(row[key.index]) if key.index < len(row) else ""
    first = tidy(row[0]) if row else ""
    if _REMARK.fullmatch(first):
        return "of text"
    if len(row) != len(layout.columns) and layout.columns[0].has_values and not is_value(first):
        return "of text" if any(map(tidy, row)) else "blank"
    if is_value(cell):
        return None
    if not any(map(tidy, row)):
        # With no time column, a row of empty cells still takes its turn.
        return None if len(row) == len(layout.columns) and not key.stamped else "blank"
    if len(row) >= len(layout.columns) and _MISSING.fullmatch(cell) and cell != key.name:
        return None
    return None if is_value(first) and len(row) > 1 and not table.spaced else "of text"


def _cut_short(rows: list[Row], last_used: int) -> bool:
    """Whether a last line that has no line end stops before or within a cell that is needed."""
    row = rows[-1]
    if len(row) > last_used + 1 or not row or not is_value(row[0]):
        return False
    if len(row) <= last_used:
        return True
    lengths = [
        len(each[last_used].lstrip(" -")) for each in rows[-_RECENT:] if len(each) >= len(row)
    ]
    return lengths[-1] < min(lengths[:-1], default=0)


def _refuse_moved_columns(row: Row, chosen: dict[str, Column]) -> None:
    names = [tidy(cell) for cell in row]
    if (
        all(column.name and column.name in names for column in chosen.values())
        and any(names.index(column.name) != column.index for column in chosen.values())
        and len(chosen) > 1
        and len(set(names)) == len(names)
    ):
        raise InputError("A second header puts the columns in another order. Split the file there.")


def _refuse_stacked_tags(layout: Layout) -> None:
    for column in layout.columns:
        tags = Counter(cell for cell in map(tidy, column.cells) if cell and not is_value(cell))
        repeating = [tag for tag, count in tags.most_common(3) if count > len(column.cells) / 50]
        if "".join(column.words) in _TAG and len(repeating) > 1:
            raise InputError(
                f"{column.label} shows several signals stacked in one column "
                f"({', '.join(repeating)}). Export the log with a column for each."
            )


def _quality_of(column: Column, layout: Layout) -> Column | None:
    """A historian's verdict on `column`: the next column, or the only such column."""
    verdicts = [each for each in layout.columns if _QUALITY.intersection(each.words)]
    beside = [each for each in verdicts if each.index == column.index + 1 or len(verdicts) == 1]
    return beside[0] if beside else None


def _number_format(column: Column, layout: Layout, table: Table, options: Options) -> NumberFormat:
    mark = options.decimal or decimal_mark(column.cells)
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


def _in_seconds(
    values: Floats, column: Column, spelling: NumberFormat, options: Options
) -> tuple[Floats, str]:
    known = values[np.isfinite(values)]
    if len(known) < 2:
        return values, "seconds"
    rising = np.mean(np.diff(known) > 0) / max(np.mean(np.diff(known) != 0), 1e-9)
    if not column.name and "time" not in options.columns and 0.1 < rising < 0.9:
        raise InputError(
            "The first column is not a time. Name the time with --time, or give the seconds "
            "between rows with --dt."
        )
    if options.time_unit is None and re.fullmatch(r"(19|20)\d{12}", f"{known[0]:.0f}"):
        stamps = Stamps(None, None)
        cells = [f"{value // 1e6:.0f}T{value % 1e6:010.3f}" for value in values.tolist()]
        return stamps.seconds(stamps.read(cells)), stamps.description
    stated = column.unit or spelling.unit
    words = [*re.findall(r"[^\W\d_]+", stated), *column.words[::-1]]
    if unit := options.time_unit or next(filter(None, map(time_unit, words)), None):
        return (values - known[0]) * SECONDS[unit], UNIT_NAMES[unit]
    if sized := unit_by_size(known):
        return (values - known[0]) * SECONDS[sized[0]], sized[1]
    if stated.strip("-") or "ticks" in column.words:
        raise InputError(
            f"The unit of {column.label} is not known. Give it with --time-unit, or the seconds "
            "between rows with --dt."
        )
    return values - known[0], "seconds, since no unit is given; --time-unit sets another"


def _blank_placeholders(values: Floats) -> None:
    """Turn into NaN the numbers, such as -9999, that loggers write for a missing reading."""
    values[abs(values) > _OVERFLOW] = np.nan
    suspect = np.isin(values, _PLACEHOLDERS)
    others = values[~suspect & np.isfinite(values)]
    if suspect.any() and len(others) > suspect.sum():
        values[suspect & (abs(values - others.mean()) > _FAR_OUT * np.ptp(others))] = np.nan


def _held(setpoint: Floats, time: Floats | None) -> Floats:
    """Fill in a setpoint that was logged only when it changed."""
    known = np.isfinite(setpoint)
    if known.mean() > 0.5:
        return setpoint
    order = np.arange(len(known)) if time is None else np.argsort(time, kind="stable")
    latest = np.maximum.accumulate(np.where(known[order], np.arange(len(known)), 0))
    held = np.empty_like(setpoint)
    held[order] = setpoint[order][latest]
    return held
