"""Tables that stack several series in one column, with a tag in each row that says which."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from steadyloop.logs._batches import MOSTLY
from steadyloop.logs._cells import is_value, tidy
from steadyloop.logs._clock import MIN_SAMPLES
from steadyloop.logs._layout import Column, Layout
from steadyloop.logs._names import is_called, match, mentions
from steadyloop.logs._spectrum import Floats, Indices
from steadyloop.logs._table import HEAD_ROWS, Table

_JUMP = 5  # Of a value between two series, over its step within one. Noise split by sign gives 2.4.


def stacked_series(table: Table, layout: Layout, asked: Collection[str]) -> list[Column]:
    """A column for each series, named by its tags. Nothing if the table is not stacked."""
    candidates = [column.index for column in layout.columns if _may_hold_tags(column)]
    if not candidates:
        return []
    columns = _with_later_tags(table, layout, candidates)
    times = [c for c in columns if c.has_values and (c.stamped or match(c.name, "time"))]
    time = max(times, key=lambda c: (_varies(c.rough), match(c.name, "time")), default=None)
    signals = [c for c in columns if c.has_values and c not in times and c.index not in candidates]
    signals = [column for column in signals if mentions(column.name, "value")] or signals
    unknown = [f".{name}." for name in asked if all(name != column.name for column in columns)]
    keys: list[Column] = []
    groups = np.zeros(len(columns[0].cells), np.intp)
    for index in sorted(candidates, key=lambda index: not is_called(columns[index].name, "tag")):
        tags, codes = np.unique([tidy(cell) for cell in columns[index].cells], return_inverse=True)
        finer = np.unique(groups * len(tags) + codes, return_inverse=True)[1]
        if any(f".{tag}." in name for tag in tags if not is_value(tag) for name in unknown) or (
            finer.max() > groups.max()
            and (is_called(columns[index].name, "tag") or _stacks(groups, finer, time, signals))
        ):
            keys.append(columns[index])
            groups = finer
    series = []
    for first in np.sort(np.unique(groups, return_index=True)[1]) if keys else ():
        marks = tuple((key.index, tidy(key.cells[first])) for key in keys)
        rows = np.flatnonzero(groups == groups[first]).tolist()
        for signal in signals:
            name = ".".join([*(tag for _, tag in marks), *[signal.name] * (len(signals) > 1)])
            cells = [signal.cells[row] for row in rows]
            series.append(Column(signal.index, name, signal.unit, cells, marks))
    return series


def _may_hold_tags(column: Column) -> bool:
    """Whether it has a few texts that recur, or the numbers of a few devices."""
    counts = Counter(map(tidy, column.cells))
    if mentions(column.name, "quality") or 2 * len(counts) > len(column.cells):
        return False
    numbered = mentions(column.name, "source") and not mentions(column.name, "error")
    if numbered and 1 < len(counts) < MIN_SAMPLES and all(map(str.isdecimal, counts)):
        return True
    texts = sum(count for cell, count in counts.items() if cell and not is_value(cell))
    return texts > MOSTLY * len(column.cells) and not mentions(column.name, "value")


def _with_later_tags(table: Table, layout: Layout, candidates: list[int]) -> list[Column]:
    """The columns, with the first rows of each series that starts below the head of the file."""
    columns = [replace(column, cells=list(column.cells)) for column in layout.columns]
    known = set(zip(*(columns[index].cells for index in candidates), strict=True))
    later: Counter[tuple[str, ...]] = Counter()
    for row in table.rows(HEAD_ROWS) if len(table.head) == HEAD_ROWS else ():
        if len(row) <= candidates[-1] or (tags := tuple(row[i] for i in candidates)) in known:
            continue
        if any(map(is_value, row)):
            for column in columns:
                column.cells.append(row[column.index] if column.index < len(row) else "")
            later[tags] += 1
            if later[tags] == MIN_SAMPLES:
                known.add(tags)
            if len(later) > HEAD_ROWS:
                break  # So many are messages, not tags.
    return columns


def _stacks(groups: Indices, finer: Indices, time: Column | None, signals: list[Column]) -> bool:
    """Whether `finer` parts `groups` into series, and not into states of one, such as modes.

    Series run side by side: they take turns, or the time stands or goes back between them, or
    single rows of one interrupt another, between its ticks or with values far from its own.
    """

    def steps(values: Floats) -> tuple[Floats, Floats]:
        """The steps from one series to the next, and the steps within each."""
        across, within = np.diff(values[order])[changes], np.diff(values[own])[same]
        return across[np.isfinite(across)], within[np.isfinite(within)]

    order, own = np.argsort(groups, kind="stable"), np.argsort(finer, kind="stable")
    same, together = np.diff(finer[own]) == 0, np.diff(groups[order]) == 0
    changes = together & (np.diff(finer[order]) != 0)
    if changes.sum() > MOSTLY * together.sum():
        return True
    single = (changes[1:] & changes[:-1]).sum() > changes.sum() / 4
    if time is not None:
        across, within = steps(time.rough)
        forward = np.sign(np.sign(within).sum())
        across, within = forward * across, forward * within
        running = (within > 0).sum() > MOSTLY * len(within)
        short = np.quantile(within, 0.25) * MOSTLY if running and single else 0.0
        if 2 * ((across < short) | (running & (across == 0))).sum() > len(across):
            return True
    moves = [steps(signal.rough) for signal in signals if _varies(signal.rough)]
    return bool(single and moves) and all(
        len(across) and len(within) and np.median(abs(across)) > _JUMP * np.mean(abs(within))
        for across, within in moves
    )


def _varies(values: Floats) -> bool:
    return len(np.unique(values[np.isfinite(values)])) > 1
