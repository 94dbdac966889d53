"""Putting samples in order of time, and finding the sample time behind imperfect stamps."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from steadyloop._base.errors import InputError
from steadyloop.logs._assessment import span
from steadyloop.logs._batches import LONG_STEP, MOSTLY, unbatched
from steadyloop.logs._spectrum import Floats, Indices

MIN_SAMPLES = 32
_SMOOTHING = 64  # Samples over which jitter averages out.


@dataclass(frozen=True)
class Clock:
    """The `rows` to use, in order, with their `time` from zero and what was done to get it."""

    rows: Indices
    time: Floats
    dt: float
    skipped: Counter[str]
    notes: list[str]

    def between(self, start: float | None, end: float | None) -> "Clock":
        """Only the samples from `start` to `end`, in seconds after the first."""
        if start is None and end is None:
            return self
        kept = (self.time >= (start or 0)) & (self.time <= (np.inf if end is None else end))
        if kept.sum() < MIN_SAMPLES:
            raise InputError(
                f"Only {kept.sum()} samples lie between --start and --end. Both count seconds "
                f"from the first sample, and the log lasts {self.time[-1]:.6g} s."
            )
        skipped = self.skipped + Counter({"outside --start and --end": int((~kept).sum())})
        time = self.time[kept]
        return Clock(self.rows[kept], time - time[0], self.dt, skipped, self.notes)


def set_clock(time: Floats, error: Floats, recording: int | None = None) -> Clock:
    """Order the rows. One with a time but no error marks a tick of the clock, and is left out.

    Of several recordings, the longest is used unless `recording` counts to another from 1.
    """
    skipped: Counter[str] = Counter()
    notes: list[str] = []
    read = np.isfinite(error)
    rows = np.flatnonzero(np.isfinite(time))
    skipped["with no readable time"] = len(time) - len(rows)
    skipped["with no reading"] = int((~read[rows]).sum())

    def keep(kept: Indices, reason: str) -> Indices:
        skipped[reason] += int(read[rows].sum() - read[kept].sum())
        if read[kept].sum() < MIN_SAMPLES:
            why = "".join(f"; {count:,} rows {text}" for text, count in (+skipped).items())
            raise InputError(
                f"The log is too short: it has {read[kept].sum()} usable samples{why}. "
                f"Record at least {MIN_SAMPLES} samples and ten periods of the disturbance."
            )
        return kept

    rows = keep(rows, "")
    time = time.copy()
    runs = _runs(time, error, rows, notes)
    if len(runs) > 1:
        runs, recording = [_choose(runs, recording, notes)], None
    rows = keep(runs[0], "of other recordings")
    even = unbatched(time[rows], error[rows])
    if even is None:
        rows = rows[np.lexsort((~read[rows], time[rows]))]
        rows = keep(rows[np.r_[True, np.diff(time[rows]) > 0]], "with a repeated time")
    else:
        time[rows] = even
        notes.append("The rows were stamped in batches, and the samples were spaced evenly.")
    parts = np.split(rows, _long_gaps(time[rows]))
    rows = keep(_choose(parts, recording, notes), "beyond a very long gap")
    stamps = time[rows] - time[rows[0]]
    dt = float(np.median(np.diff(stamps)))
    if even is None:
        stamps, dt = _regular(stamps, error[rows], notes)
    if (gaps := np.diff(stamps) > LONG_STEP * dt).any():
        notes.append(f"Gaps: {gaps.sum():,}, the longest of {span(np.diff(stamps).max())}.")
    stamps = stamps[read[rows]]
    return Clock(rows[read[rows]], stamps - stamps[0], dt, +skipped, notes)


def _choose(parts: list[Indices], number: int | None, notes: list[str]) -> Indices:
    parts = [part for part in parts if len(part) >= MIN_SAMPLES] or [max(parts, key=len)]
    lengths = [len(part) for part in parts]
    listed = ", ".join(f"{each:,}" for each in lengths[:20]) + ", ..." * (len(parts) > 20)
    held = f"The log holds {len(parts)} recording{'s' * (len(parts) > 1)}, of {listed} rows."
    if number is None:
        number = 1 + int(np.argmax(lengths))
    elif not 1 <= number <= len(parts):
        raise InputError(f"There is no recording {number}. {held} --recording counts from 1.")
    if len(parts) > 1:
        notes.append(f"{held} Number {number} was used; --recording chooses another.")
    return parts[number - 1]


def _runs(time: Floats, error: Floats, rows: Indices, notes: list[str]) -> list[Indices]:
    """The rows in order of time, for each start of the clock. Jitter is sorted in `time`."""
    steps = np.diff(time[rows])
    if (steps < 0).sum() > MOSTLY * (steps != 0).sum():
        notes.append("The newest row comes first.")
        rows, steps = rows[::-1], -steps[::-1]
    step = np.median(abs(steps)) or np.mean(abs(steps))
    if steps.min() >= -MOSTLY * step:
        time[rows] = np.sort(time[rows])
        return [rows]
    order = np.argsort(time[rows], kind="stable")
    # Runs that cover the same times with other readings are separate recordings.
    restarts = np.flatnonzero(steps < -MIN_SAMPLES * step) + 1
    runs = np.searchsorted(restarts, order, side="right")
    ties, moves = np.diff(time[rows[order]]) == 0, np.diff(error[rows[order]]) != 0
    crossings = np.diff(runs) != 0
    mixed, copies = (crossings & moves).sum(), (crossings & ties & ~moves).sum()
    if mixed > max(4 * len(restarts), 2 * copies) and MIN_SAMPLES * len(restarts) < len(rows):
        return np.split(rows[order[np.argsort(runs, kind="stable")]], restarts)
    notes.append("The rows were out of order, and were sorted by time.")
    return [rows[order]]


def _long_gaps(stamps: Floats) -> Indices:
    """The rows after each gap that is longer than all the recorded time."""
    steps = np.diff(stamps)
    recorded = np.median(steps) * len(stamps)
    breaks = steps > recorded
    # The spectrum's grid spans the gaps too, and must fit in memory.
    affordable = max(4 * recorded, 1e6 * np.median(steps))
    if steps[~breaks].sum() > affordable:
        ordered = np.sort(steps)
        breaks = steps >= ordered[np.searchsorted(ordered.cumsum(), affordable)]
    return np.flatnonzero(breaks) + 1


def _regular(stamps: Floats, error: Floats, notes: list[str]) -> tuple[Floats, float]:
    """The times and the sample time: a regular clock's, unless the samples themselves jittered."""
    steps = np.diff(stamps)
    dt = float(np.median(steps))
    gaps = steps > LONG_STEP * dt
    exact = np.allclose(steps, dt * np.rint(steps / dt), rtol=0, atol=1e-6 * dt)
    if exact and not gaps.any():
        return stamps, float(steps.mean())
    ticks = np.arange(len(stamps), dtype=float)
    step = _step_of(stamps, ticks)
    if step is None and not exact:
        ticks = _ticks(stamps, steps[~gaps].mean())
        step = _step_of(stamps, ticks)
    if step is None or _moves_samples(stamps / step - ticks, error):
        return stamps, dt if exact else step or dt
    if np.std(stamps / step - ticks) > 0.01:
        notes.append("The stamps jitter but the samples do not: a regular clock was used.")
    return step * ticks, step


def _step_of(stamps: Floats, ticks: Floats) -> float | None:
    """The step of a regular clock that shows `stamps` at `ticks` but for jitter, if one does."""
    step, start = np.polyfit(ticks, stamps, 1)
    jitter = (stamps - start) / step - ticks
    slow = ndimage.uniform_filter1d(jitter, _SMOOTHING)
    return float(step) if abs(jitter).max() < LONG_STEP and abs(slow).max() < 0.25 else None


def _ticks(stamps: Floats, step: float) -> Floats:
    """The number of the tick nearest each stamp, of a clock whose step is about `step`."""
    for _ in range(2):
        turns = np.exp(2j * np.pi * stamps / step)
        lag = np.unwrap(np.angle(ndimage.uniform_filter1d(turns, _SMOOTHING // 4))) / (2 * np.pi)
        ticks = np.rint(stamps / step - lag)
        ticks = np.maximum.accumulate(ticks - np.arange(len(ticks))) + np.arange(len(ticks))
        step = np.polyfit(ticks, stamps, 1)[0]
    return np.asarray(ticks)


def _moves_samples(jitter: Floats, error: Floats) -> bool:
    """Whether the readings show the stamps' jitter, as they do when a late stamp is a late sample.

    A late sample of a sloping signal is off by the slope times the delay. Regressing the signal's
    curvature on that gives 1 if so, and 0 if only the stamp was late.
    """
    expected = (error[2:] - error[:-2]) / 2 * np.diff(jitter, 2)
    curvature = np.diff(error, 2)
    return bool(np.nansum(expected * curvature) > 0.5 * np.nansum(expected**2))
