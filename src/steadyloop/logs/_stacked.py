"""Tables that stack several series in one column, with a tag in each row that says which.

A column holds tags if it is called so, or if its texts part the rows into series that run side by
side. Texts that only follow one another in time are modes. Several tags are joined by dots, and so
is the column's name if a row has several values, as in ``left.speed``.
"""

from collections.abc import Collection

import numpy as np

from steadyloop.logs._batches import MOSTLY
from steadyloop.logs._cells import is_value, tidy
from steadyloop.logs._layout import Column, Layout
from steadyloop.logs._names import ROLES, is_called, match, mentions
from steadyloop.logs._spectrum import Floats, Indices

_JUMP = 5  # Of a value between two series, over its step within one. Noise split by sign gives 2.4.


def stacked_series(layout: Layout, clocks: list[Column], asked: Collection[str]) -> list[Column]:
    """A column for each series, named by its tags. Nothing if the table is not stacked."""
    columns = layout.columns
    candidates = [column.index for column in columns if column.may_hold_tags]
    if not candidates:
        return []
    times = clocks + [c for c in columns if c.has_values and (c.stamped or match(c.name, "time"))]
    time = next((column for column in times if _varies(column.rough)), None)
    signals = [c for c in columns if c.has_values and c not in times and c.index not in candidates]
    roles = [each for each in signals if any(match(each.name, role) for role in ROLES)]
    signals = (
        [each for each in signals if mentions(each.name, "value") and not roles]
        or [each for each in signals if each in roles or _varies(each.rough)]
        or signals
    )
    unknown = [f".{name}." for name in asked if all(name != column.name for column in columns)]
    keys: list[Column] = []
    groups = np.zeros(len(columns[0].cells), np.intp)
    for index in sorted(candidates, key=lambda index: not is_called(columns[index].name, "tag")):
        tags, codes = np.unique([tidy(cell) for cell in columns[index].cells], return_inverse=True)
        finer = np.unique(groups * len(tags) + codes, return_inverse=True)[1]
        called = is_called(columns[index].name, "tag") and not roles
        if any(f".{tag}." in name for tag in tags if not is_value(tag) for name in unknown) or (
            finer.max() > groups.max() and (called or _stacks(groups, finer, time, signals))
        ):
            keys.append(columns[index])
            groups = finer
    series = []
    for first in np.sort(np.unique(groups, return_index=True)[1]) if keys else ():
        marks = tuple((key.index, tidy(key.cells[first])) for key in keys)
        rows = np.flatnonzero(groups == groups[first]).tolist()
        for signal in signals:
            ending = [signal.name or str(signal.index + 1)] * (len(signals) > 1)
            name = ".".join([*(tag for _, tag in marks if tag), *ending])
            cells = [signal.cells[row] for row in rows]
            series.append(Column(signal.index, name, signal.unit, cells, marks))
    return series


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
        # In a wide table, a row between the ticks is more often an event.
        between = running and single and len(signals) == 1
        short = np.quantile(within, 0.25) * MOSTLY if between else 0.0
        if 2 * ((across < short) | (running & (across == 0))).sum() > len(across):
            return True
    moves = [steps(signal.rough) for signal in signals if _varies(signal.rough)]
    return bool(single and moves) and all(
        len(across) and len(within) and np.median(abs(across)) > _JUMP * np.mean(abs(within))
        for across, within in moves
    )


def _varies(values: Floats) -> bool:
    return len(np.unique(values[np.isfinite(values)])) > 1
