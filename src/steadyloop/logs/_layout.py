"""Where a table's header and data are, and what the lines above the data state."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

from steadyloop._base.errors import InputError
from steadyloop.logs import _names
from steadyloop.logs._batches import MOSTLY
from steadyloop.logs._cells import NumberFormat, decimal_mark, is_stamp, is_value, tidy, time_unit
from steadyloop.logs._clock import MIN_SAMPLES
from steadyloop.logs._short_rows import Padding
from steadyloop.logs._spectrum import Floats
from steadyloop.logs._stamps import rough_seconds
from steadyloop.logs._table import HEAD_ROWS, Row, Table

_UNIT_CELL = re.compile(
    r"[(\[].*[)\]]|.{0,12}[%°/].{0,12}|[^\W\d]{0,4}|-+|volts?|units?|counts?", re.IGNORECASE
)


@dataclass(frozen=True, eq=False)
class Column:
    """One column, with the cells that the first data rows hold in it.

    For a stacked series, `tags` gives the index and text of the cells that mark its rows.
    `aliases` are what other rows above the data call it.
    """

    index: int
    name: str
    unit: str
    cells: list[str]
    tags: tuple[tuple[int, str], ...] = ()
    aliases: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return repr(self.name) if self.name else f"column {self.index + 1}"

    @cached_property
    def stamped(self) -> bool:
        return 2 * sum(map(is_stamp, self.cells)) > sum(map(is_value, self.cells))

    @cached_property
    def has_values(self) -> bool:
        return any(map(is_value, self.cells))

    @cached_property
    def may_hold_tags(self) -> bool:
        """Whether it has a few texts that recur, or the numbers of a few devices."""
        counts = Counter(map(tidy, self.cells))
        other = any(_names.mentions(self.name, kind) for kind in ("quality", "value", "unit"))
        other |= {*map(str.casefold, counts)} <= {"true", "false"}
        if other or 2 * len(counts) > len(self.cells):
            return False
        if _names.mentions(self.name, "source") and all(map(str.isdecimal, counts)):
            return 1 < len(counts) < MIN_SAMPLES and not _names.mentions(self.name, "error")
        texts = sum(count for cell, count in counts.items() if cell and not is_value(cell))
        return texts > MOSTLY * len(self.cells)

    @cached_property
    def rough(self) -> Floats:
        """The cells as numbers or seconds, read well enough to judge the column's shape."""
        if self.stamped:
            return rough_seconds(self.cells)
        cells = [re.sub(r"\s?[^\d\s.,]+$", "", tidy(cell)) for cell in self.cells]
        return NumberFormat(decimal_mark(cells[:200]) or ".", "").read(cells)


@dataclass(frozen=True)
class Layout:
    """The columns, and the rows `above` the data, of which `preamble` are no header."""

    columns: list[Column]
    above: list[Row]
    preamble: int
    doubts: list[str]


def find_layout(table: Table, asked: Collection[str]) -> Layout:
    """Find the data by the usual pattern of values in a row, and the header above it."""
    rows = table.head
    patterns = [frozenset(i for i, cell in enumerate(row) if is_value(cell)) for row in rows]
    if table.header is not None:
        patterns[: table.header + 1] = [frozenset()] * (table.header + 1)
    counts = Counter(filter(None, patterns))
    if not counts:
        raise InputError(
            f"No rows of numbers were found in its first {HEAD_ROWS:,} lines. "
            "A log is a table with one sample in each row."
        )
    usual = max(counts, key=lambda pattern: counts[pattern] * len(pattern))
    data = [number for number, pattern in enumerate(patterns) if pattern == usual]
    # A row of properties may have its values in the same places, but a title before them.
    titled = {number for number in data if 0 not in usual and tidy(rows[number][0])}
    data = [number for number in data if number not in titled or 2 * len(titled) > len(data)]
    width = Counter(len(rows[number]) for number in data).most_common(1)[0][0]
    # The first column that nearly always holds a value, usually the time, marks the rows of data.
    filled = Counter(index for pattern in patterns[data[0] :] for index in pattern)
    key = min(i for i in usual if filled[i] >= MOSTLY * max(filled[each] for each in usual))
    first = next(n for n in range(len(rows)) if key in patterns[n] and len(rows[n]) >= width)
    header = table.header
    if header is None:
        near = [n for n in range(first) if any(map(tidy, rows[n]))][-2:]
        ranks = {
            n: _rank_as_header(rows[n], usual, asked, above=n < data[0], numbered=n in near)
            for n in range(data[len(data) // 2])
            if key not in patterns[n] or 2 * len(patterns[n] & usual) < len(usual)
        }
        header = max((n for n in ranks if ranks[n]), key=lambda n: (ranks[n], n), default=None)
    if table.spaced:  # A sparse column makes some rows longer: many, or as long as the header.
        longer = Counter(len(r) for r, p in zip(rows, patterns, strict=True) if usual <= p)
        named = 0 if header is None else len(_header_cells(rows[header], width, True))
        common = [each for each in longer if longer[each] > (1 - MOSTLY) * len(data)]
        width = named if named in longer and named >= width else max([width, *common])
    names, units, start, doubts = [], [], 0, []
    if header is not None:
        names, start = _header_cells(rows[header], width, table.spaced), header + 1
        below = next(number for number in range(start, len(rows)) if any(map(tidy, rows[number])))
        reading = any(filled[index] for index in patterns[below])
        spans = len(rows[below]) > max(usual)
        if spans and not reading and 2 * _units_in(rows[below], usual) >= len(usual):
            units, start = _header_cells(rows[below], width, table.spaced), below + 1
        if len(names) <= max(usual) or (table.spaced and len(names) != width):
            if any(_names.match(name, role) for name in names for role in _names.ROLES[2:]):
                doubts.append(
                    f"The header has {len(names)} names for {width} columns, so they were not "
                    "used. Check the columns, and give their numbers with --time and --error."
                )
            names = units = []  # Names that do not line up with the data would mislead.
    if not names:
        start = first
    elif len(usual) > 1:
        start = next(n for n in range(start, len(rows)) if _is_data(rows[n], patterns[n], key))
    body = [rows[n] for n in range(start, len(rows)) if _is_data(rows[n], patterns[n], key)]
    body = Padding(width)(body) if table.spaced else body
    titles = [_header_cells(row, width, table.spaced) for row in rows[:start] if row]
    titles = [row for row in titles if len(row) == width or (len(row) > width and not table.spaced)]
    columns = []
    for index in range(max(width, len(names))):
        name, unit = (tidy(row[index]) if index < len(row) else "" for row in (names, units))
        cells = [row[index] if index < len(row) else "" for row in body]
        unit = _names.split_unit(name)[1] or unit.strip("()[] ")
        aliases = (tidy(row[index]) for row in titles if index < len(row) and table.header is None)
        texts = tuple(each for each in aliases if each and not is_value(each))
        columns.append(Column(index, name, unit, cells, aliases=texts))
    preamble = start - bool(names) - bool(units) if table.header is None else 0
    return Layout(_with_later_signals(table, columns), rows[:start], preamble, doubts)


def _with_later_signals(table: Table, columns: list[Column]) -> list[Column]:
    """Add the first rows of each signal that starts below the head, under a new tag or not."""
    tags = [column for column in columns if column.may_hold_tags]
    empty = [each.index for each in columns if each.name and not any(map(tidy, each.cells))]
    if len(table.head) < HEAD_ROWS or not (tags or empty):
        return columns
    known = {*zip(*(column.cells for column in tags), strict=True), ()}
    counts: Counter[tuple[str, ...] | int] = Counter()
    later = []
    for row in table.rows(HEAD_ROWS):
        row = row + [""] * (len(columns) - len(row))
        marks = tuple(row[column.index] for column in tags)
        news: list[tuple[str, ...] | int] = [index for index in empty if row[index]]
        news += [] if marks in known else [marks]
        if any(counts[each] < MIN_SAMPLES for each in news) and any(map(is_value, row)):
            later.append(row)
            counts.update(news)
            if len(counts) > HEAD_ROWS:
                break  # So many are messages, not tags.
    return [
        replace(each, cells=each.cells + [row[each.index] for row in later]) for each in columns
    ]


def _is_data(row: Row, pattern: frozenset[int], key: int) -> bool:
    return key in pattern or bool(pattern and key < len(row) and not tidy(row[key]))


def _rank_as_header(
    row: Row, usual: frozenset[int], asked: Collection[str], *, above: bool, numbered: bool
) -> tuple[int, ...]:
    """A key by which the header sorts highest, or nothing for a row that cannot be it.

    A header tells the columns apart, where a row of properties repeats itself or holds values.
    Just above the data, channels may be `numbered`.
    """
    cells = [tidy(cell) for cell in row]
    text = {cell for cell in cells if any(map(str.isalpha, cell)) and not is_value(cell)}
    telling = [cell for cell in text if cells.count(cell) == 1 or _names.match(cell, "time")]
    known = sum(any(_names.match(cell, role) for role in _names.ROLES) for cell in telling)
    known += cells.count("Name") ** 2  # A title before each channel says what the row is.
    over_data = {cells[index] for index in usual if index < len(cells)}
    if not text & over_data or not (above or known > 1):
        return ()
    named = sum(c in text or (numbered and c.isdecimal() and len(c) < 3) for c in over_data)
    return (
        2 * named > len(usual),
        len({*map(str.casefold, text)} & {*map(str.casefold, asked)}),
        min(known, len(usual)),
        above,
        named,
        2 * _units_in(row, usual) < len(usual),
        -sum(map(is_value, cells)),
    )


def _units_in(row: Row, usual: frozenset[int]) -> int:
    cells = [tidy(row[index]).lstrip("# ") if index < len(row) else "" for index in usual]
    return sum(bool(_UNIT_CELL.fullmatch(cell) or time_unit(cell)) for cell in cells)


def _header_cells(row: Row, width: int, spaced: bool) -> Row:
    """A header's cells without a comment mark, lined up with rows whose date and time are one."""
    cells = [re.sub(r"^(?:#+|//|%(?=\s*\w))\s*", "", tidy(row[0])), *row[1:]]
    if spaced and not cells[0] and len(cells) > width:
        del cells[0]
    if spaced and len(cells) == width + 1 and all(_names.match(c, "time") for c in cells[:2]):
        cells[:2] = [" ".join(cells[:2])]
    return cells
