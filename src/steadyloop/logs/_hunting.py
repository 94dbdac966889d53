"""Telling a loop's own oscillation from a load's, by the mean cycle of the error and the command.

Under a load the command moves the measurement all the time. A valve that sticks takes only two
positions in a cycle, so the error is a square wave through a lag, while integral action ramps the
command from one slip to the next. A triangular load looks much the same, but keeps time, where
each delay of a slip delays all that follow.
"""

from typing import Literal

import numpy as np
from scipy import ndimage, signal

from steadyloop.logs._assessment import Hunting
from steadyloop.logs._samples import Samples
from steadyloop.logs._spectrum import Floats

_POINTS = 48  # Of the mean cycle.
_FEWEST_SAMPLES = 12  # In a cycle, to show a shape.
_FEWEST_CYCLES, _MOST_CYCLES = 5, 100  # Enough to average out noise.
_ALIKE = 0.6  # Share of the variance that the mean cycle must hold, of the error and the command.
_SQUARE = 0.93  # Share of a cycle's variance that two levels explain. A sine has 0.85.
_PLAINLY_SQUARE = 0.985  # Few loads reach this, so it counts even if the cycles keep time.
_LEAST_DUTY = 0.15  # Share of a cycle at each level. A sawtooth load gives less.
_WANDERING = 1.5  # Variance of the cycles' starts over that of their lengths. A clock gives 0.5.
_LAGS = np.r_[0, np.geomspace(0.01, 3, 24)]  # Of the plant, in cycles: up to an integrator.
_INTEGRAL = np.radians([20, 110])  # By which the command trails the error under integral action.
_INTEGRATOR = 1.0  # Cycles of lag, from which the command may trail by less.
_PINNED = 0.1  # Share of the time at each extreme. A sine is within a thousandth for 0.02.
_DWELL = 4  # Samples at an extreme, over those at any one value between.
_AT_EXTREME = 1e-3  # Of the command's range.


def hunting(samples: Samples, period: float) -> Hunting | Literal["unclear"] | None:
    """Why the loop oscillates by itself with about that period, if the command shows it."""
    if samples.command is None or not period:
        return None
    kept = np.isfinite(samples.command) & (samples.time > samples.time[-1] - _MOST_CYCLES * period)
    time, command = samples.time[kept], samples.command[kept]
    if len(time) * samples.dt < _FEWEST_CYCLES * period:
        return None
    if _swings_between_limits(command, len(time) * samples.dt / period):
        return "limits"
    if period < _FEWEST_SAMPLES * samples.dt:
        return None
    errors = samples.error[kept]
    edges = _edges(time, errors, period / samples.dt)
    starts = edges[::2]
    if len(starts) <= _FEWEST_CYCLES:
        return None
    # Each half of a cycle has a length of its own, so both edges are lined up.
    duty = float(np.mean(np.diff(edges)[::2]) / np.mean(np.diff(starts)))
    count = np.arange(len(edges))
    inside = (time >= edges[0]) & (time < edges[-1])
    phase = np.interp(time[inside], edges, count // 2 + min(duty, 1.0) * (count % 2)) % 1
    points = int(min(_POINTS, period / samples.dt))
    error, push = (_mean_cycle(phase, each[inside], points) for each in (errors, command))
    if error is None or push is None:
        return None
    # The sign of the loop's action is unknown, so half a cycle makes no difference.
    trails = np.angle(np.fft.rfft(error)[1] / np.fft.rfft(push)[1]) % np.pi
    slope, middle = points * (np.roll(error, -1) - error), (np.roll(error, -1) + error) / 2
    square, lag = max((_two_levels(middle + lag * slope), lag) for lag in _LAGS)
    integral, wanders = _INTEGRAL[0] < trails < _INTEGRAL[1], _wanders(starts)
    if square < _SQUARE or not (integral or (wanders and lag >= _INTEGRATOR)):
        return None
    return "stiction" if wanders or square > _PLAINLY_SQUARE else "unclear"


def _swings_between_limits(command: Floats, cycles: float) -> bool:
    """Whether it dwells at both extremes, going from one to the other once in each of `cycles`."""
    near = _AT_EXTREME * np.ptp(command)
    low, high = command <= command.min() + near, command >= command.max() - near
    swings = np.count_nonzero(np.diff(high[low | high])) / 2
    # A sine with few samples, or few levels, also has many at its extremes.
    between = np.unique(command[~low & ~high], return_counts=True)[1].max(initial=0)
    dwells = min(low.sum(), high.sum()) > max(_PINNED * len(command), _DWELL * between)
    return bool(dwells and _ALIKE < swings / cycles < 1 / _ALIKE)


def _wanders(starts: Floats) -> bool:
    """Whether the cycles' delays add up. The first and last starts are the least certain."""
    starts = starts[_FEWEST_CYCLES // 2 : -(_FEWEST_CYCLES // 2)]
    if len(starts) < _FEWEST_CYCLES:
        return False
    delays = signal.detrend(starts)
    return bool(delays.var() > _WANDERING * np.diff(delays).var())


def _edges(time: Floats, error: Floats, per_cycle: float) -> Floats:
    """The times at which the error crosses its recent mean, on its way to the other side."""
    swing = ndimage.uniform_filter1d(error, max(1, round(per_cycle / _FEWEST_SAMPLES)))
    swing = swing - ndimage.uniform_filter1d(error, round(_FEWEST_CYCLES * per_cycle))
    clear = np.flatnonzero(abs(swing) > swing.std() / 2)
    crossings = 1 + np.flatnonzero(np.diff(swing > 0))
    arrivals = clear[1:][np.diff(swing[clear] > 0)]
    after = crossings[np.searchsorted(crossings, arrivals, side="right") - 1]
    share = swing[after] / (swing[after] - swing[after - 1])
    return np.asarray(time[after] - share * (time[after] - time[after - 1]))


def _mean_cycle(phase: Floats, values: Floats, points: int) -> Floats | None:
    """The mean at each part of a cycle, unless the cycles are unlike."""
    part = (phase * points).astype(np.intp)
    counts = np.bincount(part, minlength=points)
    filled = np.flatnonzero(counts)
    means = np.bincount(part, values, points)[filled] / counts[filled]
    cycle = np.interp(np.arange(points), filled, means, period=points)
    return cycle if cycle[part].var() > _ALIKE * values.var() else None


def _two_levels(cycle: Floats) -> float:
    """The share of a cycle's variance that one high and one low level explain.

    The point at each of the two edges may lie between them, and is left out.
    """
    high = cycle > (cycle.max() + cycle.min()) / 2
    if not _LEAST_DUTY < high.mean() < 1 - _LEAST_DUTY:
        return 0.0
    left = np.sort((cycle - np.where(high, cycle[high].mean(), cycle[~high].mean())) ** 2)
    return float(1 - left[:-2].sum() / len(cycle) / cycle.var())
