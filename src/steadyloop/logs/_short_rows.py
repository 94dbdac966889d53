"""Rows that lack some cells, in a table where spaces leave no trace of an empty one."""

from collections import Counter

import numpy as np

from steadyloop.logs._batches import MOSTLY
from steadyloop.logs._cells import NumberFormat, is_value
from steadyloop.logs._spectrum import Floats
from steadyloop.logs._table import Row

_COMPARED = 200  # Rows of one length that show where their cells belong.
_SOON = 5  # Rows after a whole one, within which no column has moved far.
_FOREIGN = 20.0  # The misfit of a cell that cannot be its column's: 5e8 usual steps away.
_CLEARLY = 1.0  # Misfit by which a gap elsewhere must beat the usual one, at the end of the row.


class Padding:
    """Puts the empty cells back, where the others then continue their columns best.

    Rows of a rare length are left as they are, since those are more often damaged.
    """

    def __init__(self, width: int) -> None:
        self._width = width
        self._whole: list[Row] = []  # The latest rows that have every cell.
        self._gaps: dict[int, int] = {}  # For each length of row, where its empty cells go.

    def __call__(self, rows: list[Row]) -> list[Row]:
        short = [n for n, row in enumerate(rows) if 0 < len(row) < self._width and is_value(row[0])]
        whole = [n for n, row in enumerate(rows) if len(row) == self._width]
        for length, count in Counter(len(rows[n]) for n in short).items():
            if length not in self._gaps and count > (1 - MOSTLY) * len(rows):
                own = [n for n in short if len(rows[n]) == length]
                soon = [n for n in own if self._width in map(len, rows[max(n - _SOON, 0) : n])]
                own = (soon or own)[:_COMPARED]
                latest = len(self._whole) + np.searchsorted(whole, own) - 1
                known = self._whole + [rows[n] for n in whole]
                self._gaps[length] = _gap([rows[n] for n in own], known, latest.clip(0).tolist())
        self._whole = [rows[n] for n in whole[-_COMPARED:]] or self._whole
        padded = list(rows)
        for n in short:
            if (gap := self._gaps.get(len(rows[n]))) is not None:
                padded[n] = rows[n][:gap] + [""] * (self._width - len(rows[n])) + rows[n][gap:]
        return padded


def _gap(short: list[Row], whole: list[Row], latest: list[int]) -> int:
    """Where cells are missing from the `short` rows, each of which follows `whole[latest]`."""
    length = len(short[0])
    if len(whole) < 2:
        return length
    ours, theirs = _numbers(short), _numbers(whole)
    usual = np.nan_to_num(abs(np.diff(theirs, axis=0))).mean(axis=0)

    def misfit(gap: int) -> float:
        columns = np.r_[:gap, gap + len(usual) - length : len(usual)]
        before = theirs[latest][:, columns]
        with np.errstate(all="ignore"):
            costs = np.fmin(np.log1p(abs(ours - before) / usual[columns]), _FOREIGN)
        costs[(ours == before) | (np.isnan(ours) & np.isnan(before))] = 0
        return float(costs.sum(axis=1).mean()) - _CLEARLY * (gap == length)

    return min(range(length + 1), key=misfit)


def _numbers(rows: list[Row]) -> Floats:
    cells = [cell for row in rows for cell in row]
    return NumberFormat(".", "").read(cells).reshape(len(rows), -1)
