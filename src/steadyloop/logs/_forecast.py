"""What repeats in a log, judged by predicting its last third from earlier samples alone.

The steady predictor has constant periods, found in the first two thirds. Where it leaves a smeared
line behind, the tracking predictor competes with it.
"""

from dataclasses import dataclass, replace

import numpy as np

from steadyloop.logs._fit import Family, Fit, Window, thin
from steadyloop.logs._search import Search, stands_out
from steadyloop.logs._spectrum import Floats
from steadyloop.logs._tracking import MIN_CYCLES, size_trend, track
from steadyloop.logs._waveforms import (
    ENOUGH_PERIODS,
    FITTED,
    MAX_LINES,
    REFITS,
    SEEN,
    WORTHWHILE,
    Forecast,
    reduction,
    waveforms_of,
)

_STEADY = Search(max_families=10, max_lines=MAX_LINES, min_cycles=2.5)
# A chance harmonic would pull on the period, and tones within 0.05 cycles over the log are related.
_REPORTED = replace(_STEADY, min_prominence=10, mismatch=0.008)
_TENTATIVE = Search(max_families=3, max_lines=48, min_cycles=1.3)
_FEW_CYCLES = 15  # So few that a start-up can fill too much of them to be weighted down.

_FALSE_ALARM = 0.0005  # For a period that is reported.
_MIN_DELIVERED = 0.4  # Of its predicted size. A peak of noise turns up at none, on average.
_SKIRTED = 2.0  # Power beside a line, over the floor, that may be the flanks of a resonance.
_ABOVE_SKIRT = 150.0  # A line must then stand this far above them.
_WEAK = 0.15  # Share of the variance too small to check in these ways, or to do harm if mistaken.
_MIN_HUMP = 0.05  # Share of the steady residual that must look like a smeared line.
_MIN_TENTATIVE = 0.6  # Share of the variance that under four cycles must explain to be named.
_MOST_OF_IT = 0.6  # Of a waveform, in a shorter period. Every second line of a pulse train has 0.5.


@dataclass(frozen=True)
class _Steady:
    """The same families, fitted afresh on all that precedes each of the times in `starts`."""

    starts: Floats
    fits: list[Fit]

    @classmethod
    def of(cls, time: Floats, error: Floats, dt: float, first: int) -> "_Steady":
        """Fit from the sample `first` on."""
        ends = np.linspace(int(SEEN * len(time)), len(time), REFITS, endpoint=False).astype(int)
        windows = [Window.of(time[first:end], error[first:end], dt, FITTED) for end in ends]
        fits = [_STEADY.run(windows[0])]
        for window in windows[1:]:
            fits.append(Fit(window, fits[-1].families).reweighted().reweighted().tuned(chirp=False))
        return cls(time[ends], fits)

    def predict(self, time: Floats, only: int | None = None) -> Floats:
        stretches = np.split(time, np.searchsorted(time, self.starts[1:]))
        pairs = zip(self.fits, stretches, strict=True)
        return np.concatenate([fit.predict(stretch, only) for fit, stretch in pairs])


def forecast(time: Floats, error: Floats, dt: float) -> Forecast:
    """Predict the last third of the log in the better of the two ways. `time` starts at zero."""
    split = int(SEEN * len(time))
    whole = Window.of(time, error, dt, FITTED)
    unseen = split + thin(len(time) - split, FITTED)
    steady = _Steady.of(time, error, dt, 0)
    first = steady.fits[0]
    short = any(family.frequency * first.window.span < _FEW_CYCLES for family in first.families)
    if short or first.window.weights[0] < 1:  # A transient at the start may be best left out.
        later = _Steady.of(time, error, dt, split // 3)
        steady = max(steady, later, key=lambda s: reduction(error[unseen], s.predict(time[unseen])))
    fit = _refit(steady, whole, time[unseen], error[unseen])
    lines = [
        index
        for index in range(len(fit.families))
        if stands_out(fit, index, _FALSE_ALARM) and not _tops_a_resonance(fit, index)
    ]
    result = Forecast(waveforms_of(fit, lines), unseen, steady.predict(time[unseen]), fit)
    result = _by_shorter_period(time, error, result) or result
    rest = Fit(fit.window, [fit.families[index] for index in lines])
    if rest.spectrum.hump(MIN_CYCLES)[1] < _MIN_HUMP:
        return result
    frequency, _ = Fit(whole).reweighted().spectrum.hump(MIN_CYCLES)
    if size_trend(error, frequency * time[-1]) < 0:
        return result  # That can be predicted a period ahead, but is gone before it is learnt.
    rival = steady.predict if result.waveforms else np.zeros_like
    return track(time, error, dt, frequency, rival) or result


def tentative_period(time: Floats, error: Floats, dt: float) -> float | None:
    """The period that a log too short for a forecast seems to have, if one explains most of it."""
    fit = _TENTATIVE.run(Window.of(time, error, dt, FITTED))
    clear = [i for i in range(len(fit.families)) if stands_out(fit, i, _FALSE_ALARM / 50)]
    waveforms = waveforms_of(fit, clear)
    return waveforms[0].period if waveforms and waveforms[0].share > _MIN_TENTATIVE else None


def _by_shorter_period(time: Floats, error: Floats, found: Forecast) -> Forecast | None:
    """The forecast of a shorter period that the log holds enough of, such as a week's days."""
    if not found.waveforms:
        return None
    main, *others = found.waveforms
    cycles = found.fit.window.span / main.period
    base = max(main.harmonics, key=main.harmonics.__getitem__)
    orders = [order for order in main.harmonics if order % base == 0]
    if not cycles < ENOUGH_PERIODS <= base * cycles:
        return None
    if sum(main.harmonics[order] for order in orders) < _MOST_OF_IT:
        return None
    families = [Family(base / main.period, tuple(order // base for order in orders))]
    families += [each.family for each in others]
    dt, parts = found.fit.window.dt, []
    for rows in np.array_split(found.unseen, REFITS):
        earlier = Window.of(time[: rows[0]], error[: rows[0]], dt, FITTED)
        parts.append(Fit(earlier, families).reweighted().predict(time[rows]))
    fit, predicted = Fit(found.fit.window, families), np.concatenate(parts)
    if reduction(error[found.unseen], predicted) < WORTHWHILE:
        return None
    longer = main.period, reduction(error[found.unseen], found.predicted)
    return Forecast(waveforms_of(fit), found.unseen, predicted, fit, longer=longer)


def _refit(steady: _Steady, whole: Window, time: Floats, error: Floats) -> Fit:
    """Fit to the whole log the families that did not fail to turn up as predicted."""
    families = steady.fits[-1].families
    parts = [steady.predict(time, index) for index in range(len(families))]
    predicted = sum(parts, np.zeros(len(time)))
    if predicted.var() > _WEAK * error.var():
        left = error - predicted - (error - predicted).mean()
        families = tuple(
            family
            for family, part in zip(families, parts, strict=True)
            if part @ (left + part) > _MIN_DELIVERED * (part @ part) and left.var() < error.var()
        )
    return _REPORTED.complete(Fit(whole, families).reweighted())


def _tops_a_resonance(fit: Fit, index: int) -> bool:
    strongest = int(fit.powers(index).argmax())
    line, power = fit.families[index].lines[strongest], fit.powers(index)[strongest]
    skirt = fit.spectrum.skirt(line)
    return bool(
        skirt > _SKIRTED * fit.spectrum.floor(np.array([line]))[0]
        and power < _ABOVE_SKIRT * skirt
        and power > _WEAK * fit.window.error.var()
    )
