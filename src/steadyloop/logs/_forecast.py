"""What repeats in a log, judged by predicting its last third from earlier samples alone.

The steady predictor is fitted once, on the first two thirds. Where it leaves a smeared line
behind, the tracking predictor competes with it.
"""

import numpy as np

from steadyloop.logs._fit import Fit, Window, thin
from steadyloop.logs._search import Search, stands_out
from steadyloop.logs._spectrum import Floats
from steadyloop.logs._tracking import MIN_CYCLES, track
from steadyloop.logs._waveforms import SEEN, Forecast, reduction, waveforms_of

_STEADY = Search(max_families=10, max_lines=240, min_cycles=2.5)
_TENTATIVE = Search(max_families=3, max_lines=48, min_cycles=1.3)
_FITTED_SAMPLES = 10_000  # Many times the unknowns, and quick to fit.
_SCORED_SAMPLES = 50_000  # Enough to measure an RMS within 1%.

_FALSE_ALARM = 0.003  # For a period that is reported.
_MIN_DELIVERED = 0.5  # A waveform that turns up at less than half its size makes things worse.
_SKIRTED = 2.0  # Power beside a line, over the floor, that may be the flanks of a resonance.
_ABOVE_SKIRT = 150.0  # A line must then stand this far above them.
_MIN_HUMP = 0.05  # Share of the steady residual that must look like a smeared line.
_MIN_TENTATIVE = 0.6  # Share of the variance that under four cycles must explain to be named.


def forecast(time: Floats, error: Floats, dt: float) -> Forecast:
    """Predict the last third of the log in the better of the two ways. `time` starts at zero."""
    split = int(SEEN * len(time))
    whole = Window.of(time, error, dt, _FITTED_SAMPLES)
    unseen = split + thin(len(time) - split, _SCORED_SAMPLES)
    early = _STEADY.run(Window.of(time[:split], error[:split], dt, _FITTED_SAMPLES))
    if early.window.weights[0] < 1:  # The log begins with a transient, which may be best left out.
        rows = slice(split // 3, split)
        later = _STEADY.run(Window.of(time[rows], error[rows], dt, _FITTED_SAMPLES))
        early = max(early, later, key=lambda f: reduction(error[unseen], f.predict(time[unseen])))
    fit, confirmed = _confirm(early, whole, time[unseen], error[unseen])
    steady = Forecast(waveforms_of(fit, confirmed), unseen, early.predict(time[unseen]), fit)
    doubted = Fit(fit.window, [fit.families[index] for index in confirmed])
    if doubted.spectrum.hump(MIN_CYCLES)[1] < _MIN_HUMP:
        return steady
    frequency, _ = Fit(whole).reweighted().spectrum.hump(MIN_CYCLES)
    rival = early if steady.waveforms else Fit(whole)
    return track(time, error, dt, frequency, rival) or steady


def tentative_period(time: Floats, error: Floats, dt: float) -> float | None:
    """The period that a log too short for a forecast seems to have, if one explains most of it."""
    fit = _TENTATIVE.run(Window.of(time, error, dt, _FITTED_SAMPLES))
    clear = [i for i in range(len(fit.families)) if stands_out(fit, i, _FALSE_ALARM**2)]
    waveforms = waveforms_of(fit, clear)
    return waveforms[0].period if waveforms and waveforms[0].share > _MIN_TENTATIVE else None


def _confirm(early: Fit, whole: Window, time: Floats, error: Floats) -> tuple[Fit, list[int]]:
    """Refit on the whole log the families that predicted well, and say which are true lines."""
    parts = [early.predict(time, index) for index in range(len(early.families))]
    left = error - sum(parts)
    left -= left.mean()
    delivered = [
        family
        for family, part in zip(early.families, parts, strict=True)
        if part @ (left + part) > _MIN_DELIVERED * (part @ part)
    ]
    fit = Fit(whole, delivered).reweighted().tuned(chirp=False).reweighted().tuned(chirp=False)
    return fit, [
        index
        for index in range(len(delivered))
        if stands_out(fit, index, _FALSE_ALARM) and not _tops_a_resonance(fit, index)
    ]


def _tops_a_resonance(fit: Fit, index: int) -> bool:
    strongest = int(fit.powers(index).argmax())
    line = fit.families[index].lines[strongest]
    skirt = fit.spectrum.skirt(line)
    skirted = skirt > _SKIRTED * fit.spectrum.floor(np.array([line]))[0]
    return bool(skirted and fit.powers(index)[strongest] < _ABOVE_SKIRT * skirt)
