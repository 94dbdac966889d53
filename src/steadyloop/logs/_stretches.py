"""Parting a log where the loop's behaviour changes, as it does with a new speed or setting.

The change is where two autoregressive models, one for each side, explain the error best.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from steadyloop.logs._fit import thin
from steadyloop.logs._forecast import forecast
from steadyloop.logs._spectrum import Floats, Spectrum
from steadyloop.logs._tracking import MIN_CYCLES, size_trend
from steadyloop.logs._waveforms import (
    ENOUGH_PERIODS,
    FITTED,
    MAX_REDUCTION,
    WORTHWHILE,
    Forecast,
    reduction,
)

_ORDER = 8  # Means to a period, and lags of a model: it looks back over one period.
_CANDIDATES = 32  # Places at which a change is tried, before it is refined.
_SHORTEST = 4  # Of those, the fewest on each side. A shorter stretch is an event.
_DEPTH = 2  # Times that a part which does not repeat is parted again.
_OTHER_PERIOD = 0.02  # The relative difference from which two parts have periods of their own.
_EXPLAINED = 0.8  # Share of the variance from which one steady fit describes the whole log.


@dataclass(frozen=True)
class Part:
    """The samples at `rows`, with the `forecast` made of them alone, and its `reduction`."""

    rows: slice
    forecast: Forecast
    reduction: float

    @property
    def repeats(self) -> bool:
        return self.reduction >= WORTHWHILE


def parts_of(time: Floats, error: Floats, dt: float, whole: Forecast) -> list[Part]:
    """The log's stretches in order, if they say more than the forecast of the `whole` does."""
    gain = reduction(error[whole.unseen], whole.predicted)
    worthwhile = bool(whole.waveforms) and gain >= WORTHWHILE
    if worthwhile and _is_one_rhythm(whole):
        return []
    parts = _split(time, error, dt, slice(0, len(time)), _DEPTH)
    periods = [each.forecast.waveforms[0].period for each in parts if each.repeats]
    if worthwhile:
        differ = periods and max(periods) > (1 + _OTHER_PERIOD) * min(periods)
        return parts if differ and parts[-1].repeats else []
    return parts if periods else []


def _is_one_rhythm(whole: Forecast) -> bool:
    """Whether steady periods explain the log, or a tracked one drifts with no leap."""
    if whole.history is None:
        return bool(whole.fit.residual.var() < (1 - _EXPLAINED) * whole.fit.window.error.var())
    periods = np.log(whole.history[:, 1])
    return bool(abs(np.diff(periods)).max(initial=0) < max(_OTHER_PERIOD, np.ptp(periods) / 2))


def _split(time: Floats, error: Floats, dt: float, rows: slice, depth: int) -> list[Part]:
    change = _change(time[rows], error[rows], dt) if depth else None
    if change is None:
        return []
    parts, (end, start) = [], np.searchsorted(time, change).tolist()
    for side in (slice(rows.start, end), slice(start, rows.stop)):
        part = _part(time, error, dt, side)
        finer = [] if part.repeats else _split(time, error, dt, side, depth - 1)
        parts += finer if any(each.repeats for each in finer) else [part]
    return parts


def _part(time: Floats, error: Floats, dt: float, rows: slice) -> Part:
    time, error = time[rows] - time[rows.start], error[rows]
    found = forecast(time, error, dt)
    cycles = time[-1] / found.waveforms[0].period if found.waveforms else 0
    # Some stretch of any ringing repeats for a while, so a part must also keep its size.
    lasts = cycles >= ENOUGH_PERIODS and not size_trend(error, cycles)
    return Part(rows, found, reduction(error[found.unseen], found.predicted) if lasts else 1.0)


def _change(time: Floats, error: Floats, dt: float) -> tuple[float, float] | None:
    """The times just before and just after the clearest change, if there is one."""
    centred = error - error.mean()
    frequency, _ = Spectrum(time, centred, np.ones(len(time)), dt).hump(MIN_CYCLES)
    if not frequency or not np.ptp(error) or size_trend(error, frequency * np.ptp(time)) < 0:
        return None  # Each knock on a resonance would be a change.
    width = dt * max(1, round(1 / (_ORDER * frequency * dt)))
    cells, cell = np.unique(np.floor((time - time[0] + dt / 2) / width), return_inverse=True)
    if len(cells) < _ORDER * _CANDIDATES:
        return None
    means = np.bincount(cell, centred / centred.std()) / np.bincount(cell)
    # Each row is a constant, the latest means, and the one that follows them.
    used = thin(len(means) - _ORDER, _ORDER * FITTED)
    rows = np.c_[np.ones(len(used)), sliding_window_view(means, _ORDER + 1)[used]]
    grams = np.cumsum([part.T @ part for part in np.array_split(rows, _CANDIDATES)], axis=0)
    sides = [(gram, grams[-1] - gram) for gram in grams[_SHORTEST - 1 : -_SHORTEST]]
    best = min(sides, key=lambda pair: sum(map(_deviance, pair)))
    # Schwarz's criterion, for a second model's coefficients and variance and the change's place.
    if _deviance(grams[-1]) - sum(map(_deviance, best)) < (_ORDER + 3) * np.log(len(rows)):
        return None
    before, after = ((rows @ w) ** 2 / v + np.log(v) for w, v in map(_model, best))
    least = _SHORTEST * len(rows) // _CANDIDATES
    place = _ORDER + used[least + np.cumsum(before - after)[least:-least].argmin()]
    early, late = time[0] + width * cells[[place - _ORDER, place + _ORDER // 2]]
    return float(early), float(late)


def _model(gram: Floats) -> tuple[Floats, float]:
    """The weights that turn a row into its error of prediction, and that error's variance."""
    weights = np.r_[-np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], rcond=None)[0], 1.0]
    return weights, max(float(weights @ gram @ weights / gram[0, 0]), MAX_REDUCTION**-2)


def _deviance(gram: Floats) -> float:
    return float(gram[0, 0] * np.log(_model(gram)[1]))
