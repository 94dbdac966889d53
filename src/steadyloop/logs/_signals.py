"""How much of an error follows the setpoint and measured signals, on samples not fitted.

Each signal acts through a gain and a chain of lags, from one sample to a small part of the log.
Their weights are fitted by least squares, beside the harmonics of whatever repeats.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

from steadyloop._base.errors import InputError
from steadyloop.logs._assessment import Signal
from steadyloop.logs._clock import MIN_SAMPLES
from steadyloop.logs._controller import Controller, Mask
from steadyloop.logs._fit import Family, thin
from steadyloop.logs._samples import Samples
from steadyloop.logs._spectrum import Floats, Indices
from steadyloop.logs._waveforms import FITTED, MAX_REDUCTION, REFITS, SEEN, Forecast, reduction

SETPOINT = "setpoint"
USEFUL = 1.05  # The least that one more signal must gain, to repay its wiring.

_LAG_RATIO = 2.0  # Between time constants. Those between them are matched within a few per cent.
_MAX_LAGS = 12  # Beyond so many, the ratio grows.
_LAGS_IN_LOG = 30  # The longest lag fits so often in the log. Slower ones would fit its drift.
_SIGNIFICANT = 12.0  # Twice the log of a likelihood ratio. Unrelated random walks seldom reach it.
_RIDGE_ROUNDS = 3  # Of estimating the noise from the last fit.
_STEP = 0.05  # Share of a setpoint's range from which a jump is no rounding of a ramp.
_PAST = 8  # Samples from which a signal's next value is predicted.
_MOVED = 0.5  # Share of that prediction's variance which, if the error explains it, is the loop's.
_LEARNT = 0.8  # Share of the reduction's logarithm at which learning is mostly done.
_MOST_MANUAL = 0.3  # Share of a log beyond which its controller is more likely no PID.
_TRIALS = 5  # Stretches of each length from which that is tried.


@dataclass(frozen=True)
class Explanation:
    """What each signal explains, and the prediction of the samples at `unseen` by those used."""

    signals: tuple[Signal, ...]
    unseen: Indices
    predicted: Floats
    learning_time: float | None
    warnings: list[str]


def explain(samples: Samples, repeating: Forecast | None) -> Explanation | None:
    """Add signals, best first, while each gains. None if there is none but a still setpoint."""
    moving = samples.setpoint is not None and _held(samples.setpoint).any()
    if not (moving or samples.signals):
        return None
    grid, rows = samples.on_grid(), thin(len(samples.time), 3 * FITTED)
    ticks = np.rint(samples.time[rows] / samples.dt).astype(np.intp)
    setpoint = _held(grid.setpoint) if moving and grid.setpoint is not None else None
    groups, barred = {}, {}
    if setpoint is not None:
        # Friction turns with the direction of travel.
        sources = setpoint, np.sign(np.diff(setpoint, prepend=setpoint[0]))
        groups[SETPOINT] = np.column_stack([lag[ticks] for each in sources for lag in _lags(each)])
        if _steps(setpoint):
            barred[SETPOINT] = (
                "The setpoint moves in steps, which no actuator can follow, so what it explains is "
                "not counted. Ramp it, and a feedforward can take over the moves."
            )
    for name, values in grid.signals.items():
        values = _held(values)
        # A command acts a sample later at the earliest.
        groups[name] = np.column_stack([lag[(ticks - 1).clip(0)] for lag in _lags(values)])
        if _moved_by_loop(values, grid.error, setpoint):
            barred[name] = (
                f"The error moves {name!r}, or comes with it in the same sample, so it is not "
                "counted. Only a signal that comes first, and that the loop does not move, helps."
            )
    waves = _waves(samples.time, rows, repeating)
    model = _Regression([waves, *groups.values()], samples.error[rows], ~_manual(grid)[ticks])
    numbers = {name: number for number, name in enumerate(groups, 1)}
    free = [number for name, number in numbers.items() if name not in barred]
    # What repeats may be among the best, or a signal may explain that too.
    used = max((model.select(free, first) for first in ([], [0])), key=model.gain)
    alone = {
        name: model.gain([number] if number in used else model.select([number], []))
        for name, number in numbers.items()
    }
    found = (
        Signal(name, 1 - max(gain, 1) ** -2, max(gain, 1), numbers[name] in used)
        for name, gain in sorted(alone.items(), key=lambda pair: -pair[1])
    )
    return Explanation(
        tuple(found),
        rows[model.split :],
        model.predict(used),
        model.learning_share(used) * float(samples.time[-1]) if any(used) else None,
        [text for name, text in barred.items() if alone[name] >= USEFUL],
    )


def _manual(grid: Samples) -> Mask:
    """Where the command shows that the loop was open, and as long again for it to recover."""
    manual = np.zeros(len(grid.time), bool)
    if grid.command is not None:
        with suppress(InputError):
            manual = Controller(grid, (-math.inf, math.inf)).spells.manual
    for start, stop in np.flatnonzero(np.diff(manual, prepend=False, append=False)).reshape(-1, 2):
        manual[stop : 2 * stop - start] = True
    return manual if manual.mean() < _MOST_MANUAL else np.zeros_like(manual)


class _Regression:
    """Ridge regression of the error on chosen groups of columns, tested on its last third."""

    def __init__(self, groups: Sequence[Floats], error: Floats, fitted: Mask) -> None:
        columns, self._fitted = np.hstack(groups), fitted
        columns -= columns.mean(axis=0)
        self._columns, self._error = columns / np.maximum(columns.std(axis=0), 1e-100), error
        self._group = np.repeat(np.arange(len(groups)), [each.shape[1] for each in groups])
        self.split = int(SEEN * len(error))
        self._stretches = np.array_split(np.arange(self.split, len(error)), REFITS)
        self._grams = [self._gram(slice(0, rows[0])) for rows in self._stretches]

    def predict(self, groups: list[int]) -> Floats:
        """Each stretch of the last third, from all that precedes it."""
        pairs = zip(self._stretches, self._grams, strict=True)
        return np.concatenate([self._predict(gram, groups, rows) for rows, gram in pairs])

    def gain(self, groups: list[int]) -> float:
        return reduction(self._error[self.split :], self.predict(groups))

    def select(self, free: list[int], used: list[int]) -> list[int]:
        """Add groups to those `used`, for as long as the best of them is useful.

        One that may be chance is kept on trial: the drift that it leaves may be the next one's.
        """
        tried, reached = used, max(self.gain(used), 1.0)
        proved = reached
        while gains := {each: self.gain([*tried, each]) for each in free if each not in tried}:
            best = max(gains, key=gains.__getitem__)
            if gains[best] < USEFUL * reached:
                break
            tried, reached = [*tried, best], gains[best]
            if not self._is_chance(tried, proved, len(tried) - len(used)):
                used, proved = tried, reached
        return used

    def learning_share(self, groups: list[int]) -> float:
        """The least share of the log from which a fit usually gives most of the reduction."""
        unseen, wanted = np.arange(self.split, len(self._error)), self.gain(groups) ** _LEARNT
        enough = self.split
        while (length := int(enough / np.sqrt(2))) >= MIN_SAMPLES:
            starts = np.linspace(0, self.split - length, _TRIALS).astype(int)
            grams = (self._gram(slice(start, start + length)) for start in starts)
            guesses = (self._predict(gram, groups, unseen) for gram in grams)
            if np.median([reduction(self._error[unseen], each) for each in guesses]) < wanted:
                break
            enough = length
        return enough / len(self._error)

    def _is_chance(self, groups: list[int], reached: float, added: int) -> bool:
        """Whether so few independent values are left that a drift may have matched by chance."""
        left = self._error[self.split :] - self.predict(groups)
        powers = abs(np.fft.rfft((left - left.mean()) / (left.std() or 1.0))) ** 2
        freedom = 2 * powers.sum() ** 2 / (powers @ powers) if powers.any() else len(left)
        return bool(2 * freedom * np.log(self.gain(groups) / reached) < added * _SIGNIFICANT)

    def _gram(self, rows: slice) -> Floats:
        """The products of the columns and the error, about their means."""
        both = np.c_[self._columns[rows], self._error[rows]][self._fitted[rows]]
        both -= both.sum(axis=0) / max(len(both), 1)
        return np.asarray(both.T @ both)

    def _predict(self, gram: Floats, groups: list[int], rows: Indices) -> Floats:
        kept = np.flatnonzero(np.isin(self._group, groups))
        weights = np.zeros(len(self._group))
        if len(kept) and gram[-1, -1]:
            strengths, shapes = linalg.eigh(gram[np.ix_(kept, kept)])
            along, ridge = shapes.T @ gram[kept, -1], float(len(kept))
            for _ in range(_RIDGE_ROUNDS):  # The noise's variance over that of each unknown.
                sizes = along / (strengths.clip(0) + ridge)
                left = 1 - (2 * along - strengths * sizes) @ sizes / gram[-1, -1]
                ridge = len(kept) * max(float(left), MAX_REDUCTION**-2)
            weights[kept] = shapes @ sizes
        return np.asarray(self._columns[rows[0] : rows[-1] + 1] @ weights)


def _held(values: Floats) -> Floats:
    """Each missing value as the latest one, and all as a change from the first."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.zeros(len(values))
    latest = np.searchsorted(known, np.arange(len(values)), side="right") - 1
    return np.asarray(values[known[latest.clip(0)]] - values[known[0]])


def _lags(values: Floats) -> Iterator[Floats]:
    """What each lag of a chain holds back, and the end of the chain. Their sum is `values`."""
    longest = max(len(values) / _LAGS_IN_LOG, 1)
    count = min(_MAX_LAGS, 1 + int(np.log(longest) / np.log(_LAG_RATIO)))
    for keep in np.exp(-1 / np.geomspace(1, longest, count)):
        lagged = signal.lfilter([1 - keep], [1, -keep], values)
        yield values - lagged
        values = lagged
    yield values


def _waves(time: Floats, rows: Indices, found: Forecast | None) -> Floats:
    """Columns for the harmonics of what repeats, unless its period had to be tracked."""
    waves, slips = [np.empty((len(rows), 0), complex)], []
    if found and found.turns is not None:
        orders = [each.family.orders for each in found.waveforms]
        waves += [Family(1.0, each).waves(found.turns[rows]) for each in orders]
    elif found and found.history is None:
        waves += [each.family.waves(time[rows]) for each in found.waveforms]
        # Each period was found beside what the signals explain, so its phase may slip a little.
        moments, half = time[rows], found.fit.window.dt / 2
        for index in range(len(found.fit.families) if found.waveforms else 0):
            early, late = (found.fit.predict(moments + step, index) for step in (-half, half))
            slips.append(((late - early) * (moments - moments.mean()))[:, None])
    return np.hstack([*map(np.real, waves), *map(np.imag, waves), *slips])


def _steps(setpoint: Floats) -> bool:
    """Whether most of its travel is in jumps from rest to rest, few and large."""
    moves = abs(np.diff(setpoint, prepend=setpoint[0], append=setpoint[-1]))
    lone = moves[1:-1][(moves[:-2] == 0) & (moves[2:] == 0)]
    return bool(2 * lone[lone > _STEP * np.ptp(setpoint)].sum() > moves.sum())


def moved_by_loop(grid: Samples) -> list[str]:
    """The names of the signals that the error moves, or comes with in the same sample."""
    setpoint = None if grid.setpoint is None else _held(grid.setpoint)
    signals = grid.signals.items()
    return [name for name, each in signals if _moved_by_loop(_held(each), grid.error, setpoint)]


def _moved_by_loop(values: Floats, error: Floats, setpoint: Floats | None) -> bool:
    """Granger's test: whether the error predicts a signal much better than its own past does."""
    rows = _PAST + thin(len(values) - _PAST, FITTED)
    window = rows[:, None] - np.arange(_PAST + 1)
    window = window[np.isfinite(error[window]).all(axis=1)]
    if len(window) < _PAST * MIN_SAMPLES / 2:
        return False
    own = [np.ones((len(window), 1)), values[window[:, 1:]]]
    own += [] if setpoint is None else [setpoint[window]]

    def left(parts: list[Floats]) -> float:
        columns, wanted = np.hstack(parts), values[window[:, 0]]
        columns /= np.maximum(abs(columns).max(axis=0), 1e-100)
        return float(np.var(wanted - columns @ np.linalg.lstsq(columns, wanted, rcond=None)[0]))

    before = left(own)
    unforeseen = before > values.var() * MAX_REDUCTION**-2
    return bool(unforeseen and left([*own, error[window]]) < (1 - _MOVED) * before)
