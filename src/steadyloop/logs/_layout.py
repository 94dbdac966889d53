"""Where a table's header and data are, and which column holds what."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from steadyloop._base.errors import InputError
from steadyloop.logs._cells import is_stamp, is_value, tidy
from steadyloop.logs._stamps import time_unit
from steadyloop.logs._table import HEAD_ROWS, Row, Table

# Each role's usual names, in lower case with no spaces. A name also matches as part of a longer
# one, such as TIC101.PV, unless it is a single letter.
_NAMES = {
    "time": "time t timestamp datetime date dateandtime elapsed elapsedtime epoch unixtime utc "
    "ts uptime zeit zeitstempel uhrzeit datum temps heure tiempo fecha tempo tijd",
    "error": "error err e deviation dev regelabweichung regeldifferenz fehler erreur écart",
    "setpoint": "setpoint sp sv setp setvalue target reference ref r desired sollwert soll "
    "consigne",
    "measurement": "measurement pv processvalue processvariable measured meas actual feedback y "
    "istwert ist mesure",
    "command": "command cmd op output out co cv mv u control controloutput controlleroutput "
    "effort pwm duty stellgrösse stellwert commande",
}
_ROLES = {role: set(names.split()) for role, names in _NAMES.items()}
_NOT_A_SIGNAL = {"code", "flag", "flags", "count", "status", "quality", "mode", "limit", "zone"}
_COUNTERS = {"", "index", "sample", "samples", "frame", "row", "no", "nr", "n", "k", "i", "id"}
_UNIT = re.compile(r"\(([^()]*)\)|\[([^\[\]]*)\]|\s(?:/|in\s)\s*(\S+)$|/([^\W\d]{1,3})$")
_UNIT_CELL = re.compile(r"[(\[].*[)\]]|.*[%°/].*|[^\W\d]{0,4}|-+|volts?|units?|counts?", re.I)
_MAX_LISTED = 40  # Columns named in a message.


@dataclass(frozen=True)
class Column:
    """One column, with the cells that the first data rows hold in it."""

    index: int
    name: str
    unit: str
    cells: list[str]

    @property
    def label(self) -> str:
        return repr(self.name) if self.name else f"column {self.index + 1}"

    @property
    def words(self) -> list[str]:
        return _words(self.name)

    @cached_property
    def stamped(self) -> bool:
        return 2 * sum(map(is_stamp, self.cells)) > sum(map(is_value, self.cells))

    @cached_property
    def has_values(self) -> bool:
        return any(map(is_value, self.cells))


@dataclass(frozen=True)
class Layout:
    """The columns, and the index of the first row after the header."""

    columns: list[Column]
    start: int


def find_layout(table: Table, asked: Mapping[str, str]) -> Layout:
    """Find the data by the usual pattern of values in a row, and the header above it."""
    rows = table.head
    patterns = [frozenset(i for i, cell in enumerate(row) if is_value(cell)) for row in rows]
    counts = Counter(filter(None, patterns))
    if not counts:
        raise InputError(
            f"No rows of numbers were found in its first {HEAD_ROWS:,} lines. "
            "A log is a table with one sample in each row."
        )
    usual = max(counts, key=lambda pattern: counts[pattern] * len(pattern))
    data = [number for number, pattern in enumerate(patterns) if pattern == usual]
    width = Counter(len(rows[number]) for number in data).most_common(1)[0][0]
    ranks = {
        number: _rank_as_header(rows[number], usual, asked, above=number < data[0])
        for number in range(data[len(data) // 2])
        if 2 * len(patterns[number] & usual) < len(usual) and any(map(tidy, rows[number]))
    }
    header = max((n for n in ranks if ranks[n]), key=lambda n: (ranks[n], n), default=None)
    names, units, start = [], [], 0
    if header is not None:
        names, start = _header_cells(rows[header], width, table.spaced), header + 1
        below = next(number for number in range(start, len(rows)) if any(map(tidy, rows[number])))
        if not patterns[below] and _is_unit_row(rows[below]):
            units, start = _header_cells(rows[below], width, table.spaced), below + 1
        if len(names) <= max(usual) or (table.spaced and len(names) != width):
            names = units = []  # Names that do not line up with the data would mislead.
    if not names:
        start = next(n for n, row in enumerate(rows) if patterns[n] and len(row) == width)
        start = max(start, next(n for n in range(len(rows)) if min(usual) in patterns[n]))
    body = [row for row, pattern in zip(rows[start:], patterns[start:], strict=True) if pattern]
    columns = []
    for index in range(max(width, len(names))):
        name, unit = (tidy(row[index]) if index < len(row) else "" for row in (names, units))
        cells = [row[index] for row in body if index < len(row)]
        columns.append(Column(index, name, _unit_in(name) or unit.strip("()[] "), cells))
    return Layout(columns, start)


def _rank_as_header(
    row: Row, usual: frozenset[int], asked: Mapping[str, str], *, above: bool
) -> tuple[int, ...]:
    """A key by which the header sorts highest, or nothing for a row that cannot be it."""
    cells = [tidy(cell) for cell in row]
    known = sum(
        any(_match(cell, role) for role in _ROLES) or cell in asked.values() for cell in cells
    )
    named = sum(index < len(cells) and any(map(str.isalpha, cells[index])) for index in usual)
    if not named or not (above or known > 1):
        return ()
    return 2 * named > len(usual), min(known, len(usual)), above, named, not _is_unit_row(row)


def _is_unit_row(row: Row) -> bool:
    cells = [tidy(cell) for cell in row if tidy(cell) not in ("", "#")]
    units = sum(bool(_UNIT_CELL.fullmatch(cell) or time_unit(cell)) for cell in cells)
    return 2 * units >= len(cells)


def _header_cells(row: Row, width: int, spaced: bool) -> Row:
    """A header's cells without a comment mark, lined up with rows whose date and time are one."""
    cells = [re.sub(r"^(?:#+|//|%(?=\s*\w))\s*", "", tidy(row[0])), *row[1:]]
    if spaced and not cells[0]:
        del cells[0]
    if spaced and len(cells) == width + 1 and all(_match(cell, "time") for cell in cells[:2]):
        cells[:2] = [" ".join(cells[:2])]
    return cells


def _unit_in(name: str) -> str:
    if match := _UNIT.search(name):
        return next(group for group in match.groups() if group is not None).strip()
    return ""


def _words(name: str) -> list[str]:
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", _UNIT.sub(" ", name))
    return re.findall(r"[^\W\d_]+|\d+", name.casefold())


def _match(name: str, role: str) -> int:
    """2 for one of the role's usual names, 1 for a name that holds one, and otherwise 0."""
    words = _words(name)
    if role == "time" and words and time_unit(words[-1]):
        if len(words) == 1:
            return int(len(words[0]) > 1)
        words = words[:-1]
    if "".join(words) in _ROLES[role]:
        return 2
    if _NOT_A_SIGNAL.intersection(words):
        return 0
    parts = [*words, *map(str.__add__, words, words[1:])]
    if role == "command" and any(_match(name, other) for other in _ROLES if other != role):
        return 0  # As in "control error".
    return int(any(len(part) > 1 and part in _ROLES[role] for part in parts))


def choose_columns(
    columns: list[Column], asked: Mapping[str, str], *, timed: bool
) -> dict[str, Column]:
    """The column for each role. A "date" is the column that completes a time of day."""
    chosen = {role: _named(columns, role, name) for role, name in asked.items()}
    if "error" in asked and {"setpoint", "measurement"} & set(asked):
        raise InputError("Give either --error, or --setpoint and --measurement, not both.")

    def free() -> list[Column]:
        return [each for each in columns if each.has_values and each not in chosen.values()]

    def find(role: str) -> bool:
        if role not in chosen and (found := _best(columns, free(), role)):
            chosen[role] = found
        return role in chosen

    if timed:
        chosen.update(_time_columns(columns, free(), chosen.get("time")))
    paired = bool({"setpoint", "measurement"} & set(asked))
    if (paired or not find("error")) and not (find("measurement") & find("setpoint")):
        signals = [each for each in free() if not each.stamped and not _match(each.name, "time")]
        if len(signals) > 1:
            signals = [each for each in signals if "".join(each.words) not in _COUNTERS] or signals
        if len(signals) != 1 or {"setpoint", "measurement"} & set(chosen):
            raise _ask(
                columns,
                "The error was not found. Name it with --error, or give --setpoint and "
                "--measurement. Under a constant setpoint, the measurement serves as --error.",
            )
        chosen["error"] = signals[0]
    find("command")
    if len({column.index for column in chosen.values()}) < len(chosen):
        raise _ask(columns, "One column was named for two things. Name a different one for each.")
    return chosen


def _time_columns(
    columns: list[Column], free: list[Column], time: Column | None
) -> dict[str, Column]:
    stamped = [column for column in [*free, *([time] if time else [])] if column.stamped]
    dates = [column for column in stamped if not any(":" in cell for cell in column.cells)]
    dates = dates or [each for each in free if each.words == ["date"] and not each.stamped]
    clocks = [
        column
        for column in stamped
        if all(re.match(r"\d+:", tidy(cell)) for cell in column.cells if is_stamp(cell))
    ]
    if len(dates) == len(clocks) == 1 and time in (None, dates[0], clocks[0]):
        return {"date": dates[0], "time": clocks[0]}
    if time is None:
        # A date that stays the same beside a running time says nothing.
        running = [column for column in free if column not in dates or len(set(column.cells)) > 1]
        time = _best(columns, running, "time") or (stamped[0] if len(stamped) == 1 else None)
    if time is None and len(free) > 1 and not any(column.name for column in columns):
        time = free[0]  # Reading checks that it runs one way.
    if time is None:
        raise _ask(
            columns,
            "No time column was found. Name it with --time, or give the seconds between rows "
            "with --dt.",
        )
    return {"time": time}


def _best(columns: list[Column], free: list[Column], role: str) -> Column | None:
    if role != "time":
        free = [column for column in free if not column.stamped]
    scores = [_match(column.name, role) for column in free]
    best = [column for column, score in zip(free, scores, strict=True) if score == max(scores) > 0]
    if role == "command":  # Beside a column of that very name, an "output" is the plant's.
        best = [column for column in best if column.words == [role]] or best
    if len(best) > 1:
        labels = " or ".join(column.label for column in best[:_MAX_LISTED])
        raise _ask(columns, f"The {role} could be {labels}. Choose with --{role}.")
    return best[0] if best else None


def _named(columns: list[Column], role: str, name: str) -> Column:
    """The column called `name`: exactly, or but for case, spacing and unit, or by its number."""
    name = tidy(name)
    for found in (
        [column for column in columns if column.name == name],
        [column for column in columns if _key(column.name) == _key(name) != ""],
        [column for column in columns if "".join(column.words) == _key(name) != ""],
        [column for column in columns if str(column.index + 1) == name],
    ):
        if len(found) > 1:
            raise _ask(columns, f"Several columns are called {name!r}. Give --{role} a number.")
        if found:
            return found[0]
    raise _ask(columns, f"There is no column {name!r} for --{role}.")


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _ask(columns: list[Column], problem: str) -> InputError:
    lines = [
        f"  {column.index + 1:>2}  {column.name[:60] or '(no name)'}"
        f"  (first value: {next(filter(None, map(tidy, column.cells)), 'none')[:30]})"
        for column in columns[:_MAX_LISTED]
    ]
    if len(columns) > _MAX_LISTED:
        lines.append(f"  and {len(columns) - _MAX_LISTED} more")
    return InputError("\n".join([problem, "The columns, which a flag may name or number:", *lines]))
