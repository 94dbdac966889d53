"""Named arrays, however they are nested, as a table."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from datetime import timedelta
from itertools import zip_longest

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.errors import InputError
from steadyloop.logs._clock import MIN_SAMPLES
from steadyloop.logs._table import EXCERPT_PARTS, HEAD_ROWS, Row, Table, check_rows, check_size

Array = NDArray[np.generic]
Named = Iterable[tuple[str, object]]  # A value of None could not be read.

_PART_ROWS = 300  # Of an excerpt.
_LONG_ROWS = 300_000  # So many take over a few seconds to read.


def array_table(named: Named, form: str, asked: Collection[str]) -> Table:
    """Long arrays are the columns. Single numbers go above them, where one may state the step.

    An excerpt also covers the first row in which each name in `asked` is a tag.
    """
    named = list(named)
    if unread := [repr(name) for name, value in named if value is None]:
        form += f" (without {', '.join(unread)}, since only plain arrays are read)"
    arrays = [pair for name, value in named for pair in _vectors(name, value)]
    above = [[name, *_texts(array)] for name, array in arrays if len(array) == 1]
    columns = [(name, array) for name, array in arrays if len(array) >= MIN_SAMPLES]
    if not columns:
        raise InputError(f"This {form} holds no array of {MIN_SAMPLES} real numbers or more.")
    lengths = [len(array) for _, array in columns]
    check_size(sum(lengths))
    check_rows(max(lengths))

    def table(columns: list[tuple[str, Array]]) -> Table:
        def chunks(wanted: Collection[int] | None) -> Iterator[list[Row]]:
            yield [*above, [name for name, _ in columns]]
            for start in range(0, max(len(array) for _, array in columns), HEAD_ROWS):
                cells = (
                    _texts(array[start : start + HEAD_ROWS]) if index in (wanted or [index]) else []
                    for index, (_, array) in enumerate(columns)
                )
                yield list(map(list, zip_longest(*cells, fillvalue="")))

        return Table(chunks, form, header=len(above), lengths=lengths)

    if max(lengths) < _LONG_ROWS:
        return table(columns)
    starts = np.linspace(0, max(lengths) - _PART_ROWS, EXCERPT_PARTS).astype(int).tolist()
    for tags in (array for _, array in columns if array.dtype.kind in "OU"):
        starts += [int(np.argmax(tags == name)) for name in asked]
    rows = np.union1d(np.arange(HEAD_ROWS), np.add.outer(starts, np.arange(_PART_ROWS)))
    parts = [(name, array[rows[rows < len(array)]]) for name, array in columns]
    return replace(table(columns), excerpt=table(parts))


def cell_text(cell: object) -> str:
    """A value from a workbook or an array, as a text file would hold it."""
    if isinstance(cell, timedelta):
        return f"{cell.days} days {timedelta(seconds=cell.seconds)}.{cell.microseconds:06}"
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return "" if cell is None else str(cell)


def _vectors(name: str, value: object) -> Iterator[tuple[str, Array]]:
    """The one-dimensional arrays in `value`, however they are nested, under dotted names."""
    parts: Named
    if isinstance(value, dict):
        parts = value.items()
    elif isinstance(value, list):
        parts = ((str(number), each) for number, each in enumerate(value, 1))
    elif (array := np.atleast_1d(np.squeeze(np.asarray(value)))).dtype.names:
        parts = ((field, array[field]) for field in array.dtype.names)
    elif array.ndim == 2:  # Samples run along the longer side.
        sides = enumerate(array.T if len(array) >= len(array.T) else array, 1)
        parts = ((str(number) if name else "", side) for number, side in sides)
    else:
        if array.ndim == 1 and array.dtype.kind in "biufmMOSU":
            yield name, array
        return
    for part, each in parts:
        yield from _vectors(f"{name}.{part}" if name else part, each)


def _texts(array: Array) -> list[str]:
    if array.dtype.kind == "m":
        return [f"{each} s" for each in (array.astype("m8[ns]") / np.timedelta64(1, "s")).tolist()]
    if array.dtype.kind in "OS":
        return list(map(cell_text, array))
    return list((array.astype(int) if array.dtype.kind == "b" else array).astype(str).tolist())
