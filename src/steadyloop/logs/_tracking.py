"""Predicting a waveform whose period or size drifts, one period ahead of a short window."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from steadyloop.logs._fit import Fit, Window, thin
from steadyloop.logs._search import Search
from steadyloop.logs._spectrum import Floats, Indices
from steadyloop.logs._waveforms import SEEN, Forecast, reduction, waveforms_of

MIN_CYCLES = 5  # In the whole log, for a waveform to be tracked.

_LOCAL = Search(max_families=3, max_lines=48, min_cycles=2.5, chirp=True)
_MEMORIES = (4, 9, 20, 60)  # Periods in a window, to suit fast to slow drift.
_ENVELOPES = (0, 1, 2, 3)  # Degrees of the polynomials that the amplitudes follow.
_SAMPLES = 1_500  # The most in a window or a predicted stretch.
_MIN_HORIZON = 12  # Samples that count as a period, when the period is shorter.
_STRETCHES = 16  # That are scored. A third as many choose the memory.
_FADING = 1.8  # A change of size over the log, from which an oscillation does not last.
_MIN_ADVANTAGE = 1.12  # Tracking has several tries, so it has to win clearly.
_SAME_RHYTHM = 1.6  # A window whose period is off by more has found a harmonic or another tone.

# Noise through a resonance can also be predicted a period ahead. Any one of these rules it out.
_BEYOND_RESONANCE = 8.0  # A reduction at the line's own frequency that such noise does not reach.
_NEARLY_WHITE = 4.0  # No more is left at that frequency than this many times the broadband noise.
_MAX_SWELL = 0.3  # The spread of the line's size. That of such noise is 0.52,
_SWELL_PERIODS = 50  # once this many periods have given it time to swell and fade.


@dataclass(frozen=True)
class _Trial:
    advantage: float
    stretches: list[Indices]
    predicted: Floats
    fits: list[Fit]


def size_trend(error: Floats, cycles: float) -> int:
    """-1 if an oscillation of so many `cycles` keeps dying away, 1 if it keeps growing, else 0.

    After each knock a resonance does the first: its size rises at once, and falls ever after.
    """
    # Long stretches even out the beat of two modes, and short ones part knocks that come often.
    for count in {int(np.clip(min(cycles, len(error) / 4) / 2, 4, most)) for most in (8, 16, 32)}:
        sizes = np.array([part.std() for part in np.array_split(error, count)])
        # Neither a start-up nor the noise that is left at the end should decide.
        weights = np.minimum(sizes[1:] + sizes[:-1], 2 * np.quantile(sizes, 0.75))
        for sign, earlier, later in ((-1, sizes[:-1], sizes[1:]), (1, sizes[1:], sizes[:-1])):
            shrinks = later < earlier * _FADING ** (-1 / count)
            if weights @ shrinks > 0.7 * weights.sum() and sizes.max() > _FADING * sizes.min():
                return sign
    return 0


def track(
    time: Floats, error: Floats, dt: float, frequency: float, rival: Callable[[Floats], Floats]
) -> Forecast | None:
    """Track the line near `frequency`. None unless that beats `rival` and is no resonance."""
    return _Tracker(time, error, dt, frequency, rival).forecast()


@dataclass(frozen=True)
class _Tracker:
    time: Floats
    error: Floats
    dt: float
    frequency: float
    rival: Callable[[Floats], Floats]

    @property
    def horizon(self) -> float:
        return max(1 / self.frequency, _MIN_HORIZON * self.dt)

    def forecast(self) -> Forecast | None:
        seen = self.time[int(SEEN * len(self.time))]
        memories = sorted({min(periods * self.horizon, seen) for periods in _MEMORIES})
        pilots: dict[float, float] = {}
        for memory in memories:
            pilots[memory] = self._try(memory, _STRETCHES // 3).advantage
            if pilots[memory] < max(pilots.values()) / _MIN_ADVANTAGE**2:
                break  # A longer memory would lag further still.
        memory = max(pilots, key=lambda memory: pilots[memory])
        if pilots[memory] < _MIN_ADVANTAGE:
            return None
        trial = self._try(memory, _STRETCHES)
        if trial.advantage < _MIN_ADVANTAGE or self._may_be_resonance(trial):
            return None
        ends = np.unique(np.linspace(memory, seen, _STRETCHES // 2, endpoint=False))
        earlier = [fit for end in ends if (fit := self._fit(end, memory))]
        fits = [fit for fit in earlier + trial.fits if waveforms_of(fit)]
        if not fits:
            return None
        history = np.array([(fit.window.centre, waveforms_of(fit)[0].period) for fit in fits])
        usual = np.quantile(history[:, 1], 0.5, method="nearest")
        alike = np.flatnonzero(abs(np.log(history[:, 1] / usual)) < np.log(_SAME_RHYTHM))
        latest, unseen = fits[alike[-1]], np.concatenate(trial.stretches)
        return Forecast(waveforms_of(latest), unseen, trial.predicted, latest, history[alike])

    def _fit(self, end: float, memory: float) -> Fit | None:
        rows = slice(*np.searchsorted(self.time, [end - memory, end]))
        if rows.stop - rows.start < 2 * _MIN_HORIZON:
            return None
        return _LOCAL.run(Window.of(self.time[rows], self.error[rows], self.dt, _SAMPLES))

    def _stretches(self, first: int, count: int) -> list[Indices]:
        """Up to `count` stretches of one horizon, spread from the sample `first` to the end."""
        last = max(first, int(np.searchsorted(self.time, self.time[-1] - self.horizon)))
        count = min(count, 1 + int((self.time[last] - self.time[first]) / self.horizon))
        starts = np.unique(np.linspace(first, last, count).astype(np.intp))
        stops = np.searchsorted(self.time, self.time[starts] + self.horizon)
        return [a + thin(b - a, _SAMPLES) for a, b in zip(starts, stops, strict=True)]

    def _try(self, memory: float, count: int) -> _Trial:
        stretches = self._stretches(int(SEEN * len(self.time)), count)
        fits, predictions = [], []
        for rows in stretches:
            guesses = np.zeros((len(_ENVELOPES), len(rows)))
            if (fit := self._fit(self.time[rows[0]], memory)) and fit.families:
                fits.append(fit)
                for guess, degree in zip(guesses, _ENVELOPES, strict=True):
                    guess += Fit(fit.window, fit.families, degree).predict(self.time[rows])
            predictions.append(guesses)
        unseen = np.concatenate(stretches)
        error = self.error[unseen]
        predicted = max(np.hstack(predictions), key=lambda guess: reduction(error, guess))
        to_beat = max(1.0, reduction(error, self.rival(self.time[unseen])))
        return _Trial(reduction(error, predicted) / to_beat, stretches, predicted, fits)

    def _may_be_resonance(self, trial: _Trial) -> bool:
        edges = np.cumsum([len(rows) for rows in trial.stretches])
        before = after = broadband = 0.0
        for rows, guess in zip(trial.stretches, np.split(trial.predicted, edges), strict=False):
            left = self.error[rows] - guess
            before += self._power(rows, self.error[rows])
            after += self._power(rows, left)
            broadband += (np.var(left) - self._power(rows, left)) * 2 / len(rows)
        if before > _BEYOND_RESONANCE**2 * after or after < _NEARLY_WHITE * broadband:
            return False
        everywhere = self._stretches(len(self.time) // 10, 3 * _SWELL_PERIODS)
        sizes = np.sqrt([self._power(rows, self.error[rows]) for rows in everywhere])
        allowed = _MAX_SWELL * np.sqrt(min(1, len(sizes) / _SWELL_PERIODS))
        return bool(sizes.std() > allowed * sizes.mean())

    def _power(self, rows: Indices, values: Floats) -> float:
        """The mean square of `values` at the line's frequency."""
        angle = 2 * np.pi * self.frequency * self.time[rows]
        basis = np.column_stack([np.ones(len(rows)), np.cos(angle), np.sin(angle)])
        return float(np.var(basis @ np.linalg.lstsq(basis, values, rcond=None)[0]))
