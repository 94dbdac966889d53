"""Putting samples in order of time, and finding the sample time behind imperfect stamps."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from steadyloop._base.errors import InputError
from steadyloop.logs._spectrum import Floats, Indices

MIN_SAMPLES = 32
_MOSTLY = 0.9
_MIN_COARSE = 0.05  # Share of repeated stamps, with differing readings, that shows a coarse clock.
_MAX_BACKWARD = 0.05  # Share of steps back that restarts can explain. More is a shuffled file.
_MAX_GAP = 1.0  # A gap longer than all the recorded time separates two recordings.
# The spectrum's grid spans the gaps too. It may be this many times the samples, or this small.
_MAX_SPARSENESS, _SMALL_GRID = 4, 1_000_000
_BURST = 4  # The mean step over the median one, when most stamps crowd together.
_LONG_STEP = 1.8  # Usual steps beyond which a step is a gap, not jitter.
_SMOOTHING = 64  # Samples over which jitter averages out.
_MAX_JITTER = 2.0  # Steps by which a stamp may miss a regular clock that it stands for.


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


def set_clock(time: Floats, error: Floats) -> Clock:
    """Order the rows. One with a time but no error marks a tick of the clock, and is left out."""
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
    rows = keep(_in_order(time, error, rows, notes), "from another run, after the time went back")
    repeated = np.diff(time[rows]) == 0
    changing = repeated & (abs(np.diff(error[rows])) > 0)
    coarse = changing.mean() > _MIN_COARSE and not repeated.all()
    if coarse:
        time[rows] = _spread(time[rows])
        notes.append("The stamps are coarser than the samples, which were spread between them.")
    else:
        rows = rows[np.lexsort((~read[rows], time[rows]))]
        rows = keep(rows[np.r_[True, ~repeated]], "with a repeated time")
    if _arrived_in_bursts(time[rows], error[rows]):
        ticks = np.arange(len(rows))
        time[rows] = ticks * np.polyfit(ticks, time[rows] - time[rows[0]], 1)[0]
        notes.append("The stamps come in bursts but the samples do not: they were spaced evenly.")
    rows = keep(rows[_longest_recording(time[rows])], "beyond a very long gap")
    stamps, dt = _regular(time[rows] - time[rows[0]], error[rows], coarse, notes)
    stamps = stamps[read[rows]]
    return Clock(rows[read[rows]], stamps - stamps[0], dt, +skipped, notes)


def _in_order(time: Floats, error: Floats, rows: Indices, notes: list[str]) -> Indices:
    """The rows in order of time. Stamps that overlap only by jitter are sorted in `time`."""
    steps = np.diff(time[rows])
    if (steps < 0).sum() > _MOSTLY * (steps != 0).sum():
        notes.append("The newest row comes first.")
        rows, steps = rows[::-1], -steps[::-1]
    if steps.min() >= -_MOSTLY * np.median(steps):
        time[rows] = np.sort(time[rows])
        return rows
    order = np.argsort(time[rows], kind="stable")
    # Runs that cover the same times with other readings are separate recordings.
    restarts = np.flatnonzero(steps < -MIN_SAMPLES * np.median(abs(steps))) + 1
    runs = np.searchsorted(restarts, order, side="right")
    mixed = (np.diff(runs) != 0) & (np.diff(error[rows[order]]) != 0)
    copies = (np.diff(time[rows[order]]) == 0) & (np.diff(error[rows[order]]) == 0)
    interleaved = mixed.sum() > max(MIN_SAMPLES, 4 * len(restarts), 2 * copies.sum())
    if interleaved and len(restarts) < _MAX_BACKWARD * len(rows):
        order = order[runs == np.bincount(runs).argmax()]
    else:
        notes.append("The rows were out of order, and were sorted by time.")
    return rows[order]


def _spread(stamps: Floats) -> Floats:
    """Space the rows that share a stamp evenly up to the next tick of the clock."""
    ticks, starts, counts = np.unique(stamps, return_index=True, return_counts=True)
    tick, usual = np.median(np.diff(ticks)), np.median(counts)
    within = np.arange(len(stamps)) - np.repeat(starts, counts)
    within[: counts[0]] += max(int(usual) - counts[0], 0)  # The log begins in mid-tick.
    return np.asarray(stamps + tick * within / np.repeat(np.maximum(counts, usual), counts))


def _arrived_in_bursts(stamps: Floats, error: Floats) -> bool:
    """Whether evenly taken samples were stamped in batches, as they left a port's buffer."""
    steps = np.diff(stamps)
    pauses = steps > steps.mean()
    if steps.mean() < _BURST * np.median(steps) or pauses.sum() < MIN_SAMPLES:
        return False
    late = stamps - np.linspace(stamps[0], stamps[-1], len(stamps))
    moves = np.nan_to_num(abs(np.diff(error)))
    unbroken = moves[pauses].mean() < 2 * moves[~pauses].mean()
    return bool(unbroken and np.ptp(late) < _BURST * np.median(steps[pauses]))


def _longest_recording(stamps: Floats) -> slice:
    steps = np.diff(stamps)
    recorded = np.median(steps) * len(stamps)
    breaks = steps > _MAX_GAP * recorded
    affordable = max(_MAX_SPARSENESS * recorded, _SMALL_GRID * np.median(steps))
    if steps[~breaks].sum() > affordable:
        ordered = np.sort(steps)
        breaks = steps >= ordered[np.searchsorted(ordered.cumsum(), affordable)]
    edges = np.r_[0, np.flatnonzero(breaks) + 1, len(stamps)]
    longest = np.diff(edges).argmax()
    return slice(edges[longest], edges[longest + 1])


def _regular(stamps: Floats, error: Floats, coarse: bool, notes: list[str]) -> tuple[Floats, float]:
    """The times and the sample time: a regular clock's, unless the samples themselves jittered."""
    steps = np.diff(stamps)
    dt = float(np.median(steps))
    gaps = steps > _LONG_STEP * dt
    exact = not coarse and np.allclose(steps, dt * np.rint(steps / dt), rtol=0, atol=1e-6 * dt)
    if exact and not gaps.any():
        return stamps, float(steps.mean())
    ticks = np.arange(len(stamps), dtype=float)
    step = _step_of(stamps, ticks)
    if step is None and not exact:
        ticks = _ticks(stamps, steps[~gaps].mean())
        step = _step_of(stamps, ticks)
    if step is not None and (coarse or not _moves_samples(stamps / step - ticks, error)):
        if not coarse and np.std(stamps / step - ticks) > 0.01:
            notes.append("The stamps jitter but the samples do not: a regular clock was used.")
        stamps, dt = step * ticks, step
    elif step is not None and not exact:
        dt = step
    steps = np.diff(stamps)
    if (gaps := steps > _LONG_STEP * dt).any():
        notes.append(f"Gaps: {gaps.sum():,}, the longest of {steps.max():.4g} s.")
    return stamps, dt


def _step_of(stamps: Floats, ticks: Floats) -> float | None:
    """The step of a regular clock that shows `stamps` at `ticks` but for jitter, if one does."""
    step, start = np.polyfit(ticks, stamps, 1)
    jitter = (stamps - start) / step - ticks
    slow = ndimage.uniform_filter1d(jitter, _SMOOTHING)
    return float(step) if abs(jitter).max() < _MAX_JITTER and abs(slow).max() < 0.25 else None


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
