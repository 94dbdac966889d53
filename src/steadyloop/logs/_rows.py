"""Telling the rows that stand for a sample from remarks, totals and broken lines."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import islice

from steadyloop._base.errors import InputError
from steadyloop.logs._cells import is_number, is_value, tidy
from steadyloop.logs._clock import MIN_SAMPLES
from steadyloop.logs._layout import Column, Layout
from steadyloop.logs._short_rows import Padding
from steadyloop.logs._table import HEAD_ROWS, Row, Table

# What stands in a cell in place of a reading: a sign, a spreadsheet's error or a word or two.
_MISSING = re.compile(r"[-?#]*|#[A-Z/0]{3,}[!?]?|[-+]?[A-Za-z/()]+( [A-Za-z]+)?")
_REMARK = re.compile(
    r"(?!#[A-Z/0]{3,}[!?]?$|#{2,}$)(#|//).*"
    r"|(?i:total|summe?|mean|average|avg|median|m(in|ax)(imum)?|std|count):?"
)


def data_rows(
    table: Table, layout: Layout, key: Column, used: Collection[int], skipped: Counter[str]
) -> Iterator[list[Row]]:
    """Chunks of the samples' rows, with or without a reading, padded to the full width.

    `key` is the time, or else the signal. `used` holds the indices of the columns to be read.
    """
    width, source = len(layout.columns), table.rows(len(layout.above), {0, *used})
    chunk, padded = list(islice(source, HEAD_ROWS)), Padding(width)
    while chunk:
        following = list(islice(source, HEAD_ROWS))
        if not following and not table.complete and _cut_short(chunk, max(used)):
            skipped["cut short at the end"] += 1
            chunk.pop()
        rows = []
        for row in padded(chunk) if table.spaced else chunk:
            # Nearly every row is whole and plainly numeric, so that is tried first.
            if (
                len(row) == width
                and row[key.index].lstrip(" +-")[:1].isdigit()
                and (row[0][:1].isdigit() or not _REMARK.fullmatch(row[0]))
            ):
                rows.append(row)
            elif reason := _not_a_sample(row, layout, key, table):
                _refuse_moved_columns(row, [layout.columns[index] for index in used])
                skipped[reason] += 1
            elif (table.spaced and len(row) != width) or any(map(is_number, row[width:])):
                # Cells may have shifted, so only a leading time can be trusted.
                rows.append([row[0] if key.index == 0 and len(used) > 1 else "?"] + ["?"] * width)
            else:
                rows.append(row + [""] * (width - len(row)))
        yield rows
        chunk = following


def _not_a_sample(row: Row, layout: Layout, key: Column, table: Table) -> str | None:
    if not any(map(tidy, row)):
        # With no time column, a row of empty cells still takes its turn.
        return None if len(row) == len(layout.columns) and not key.stamped else "blank"
    first, cell = tidy(row[0]), tidy(row[key.index]) if key.index < len(row) else ""
    foreign = len(row) != len(layout.columns) and layout.columns[0].has_values
    if _REMARK.fullmatch(first) or (foreign and first and not is_value(first)):
        return "of text"
    if is_value(cell) or (
        len(row) >= len(layout.columns) and _MISSING.fullmatch(cell) and cell != key.name
    ):
        return None
    return None if is_value(first) and len(row) > 1 and not table.spaced else "of text"


def _cut_short(rows: list[Row], last_used: int) -> bool:
    """Whether a last line that has no line end stops before or within a cell that is needed."""
    row = rows[-1]
    if len(row) > last_used + 1 or not row or not is_value(row[0]):
        return False
    if len(row) <= last_used:
        return True
    recent = [each for each in rows[-MIN_SAMPLES:] if len(each) >= len(row)]
    lengths = [len(each[last_used].lstrip(" -")) for each in recent]
    return lengths[-1] < min(lengths[:-1], default=0)


def _refuse_moved_columns(row: Row, used: list[Column]) -> None:
    names = [tidy(cell) for cell in row]
    if (
        all(column.name and column.name in names for column in used)
        and any(names.index(column.name) != column.index for column in used)
        and len(used) > 1
        and len(set(names)) == len(names)
    ):
        raise InputError("A second header puts the columns in another order. Split the file there.")
