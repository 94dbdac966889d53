"""Least squares for sums of periodic waveforms, on samples at any times."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from steadyloop.logs._spectrum import Floats, Indices, Spectrum

_RIDGE = 1e-10  # Keeps the equations solvable when two lines nearly coincide.
_MAX_STEPS = 8  # Gauss-Newton starts within a fraction of a bin, and needs two or three.
_MIN_STEP = 0.3  # Standard errors. A shorter step is not worth taking.
_MAX_TURN = 0.25  # Cycles that one step may move the phase at the window's edge.
_SETTLING = np.array([0.02, 0.04, 0.08, 0.16])  # Time constants, as shares of the window.
_BLOCKS = 16  # Parts of a window that are weighted separately.
_UNUSUAL = 3.0  # A block with this many times the usual variance holds a transient.


def thin(count: int, most: int) -> Indices:
    """Up to `most` of `count` indices, in order, drawn at random so that nothing is aliased."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))


@dataclass(frozen=True)
class Window:
    """Samples to fit, in order of time, with the log's sample time `dt`."""

    time: Floats
    error: Floats
    weights: Floats
    dt: float
    starts_log: bool = False

    @classmethod
    def of(cls, time: Floats, error: Floats, dt: float, max_samples: int) -> "Window":
        """A window on at most `max_samples` of the samples."""
        rows = thin(len(time), max_samples)
        return cls(time[rows], error[rows], np.ones(len(rows)), dt, starts_log=time[0] == 0)

    @property
    def centre(self) -> float:
        return float(self.time[0] + self.time[-1]) / 2

    @property
    def span(self) -> float:
        return float(self.time[-1] - self.time[0]) + self.dt

    @cached_property
    def background(self) -> Floats:
        """Columns for what never repeats: an offset, a trend, and the settling after a start."""
        age = (self.time - self.time[0])[:, None] / self.span
        settling = np.exp(-np.minimum(age / _SETTLING, 50)) if self.starts_log else age[:, :0]
        return np.hstack([np.ones_like(age), age - 0.5, settling])


@dataclass(frozen=True)
class Family:
    """A fundamental and the orders of its harmonics, which make one periodic waveform.

    `frequency` is in Hz at the window's centre, and `chirp` is its rate of change in Hz/s.
    """

    frequency: float
    orders: tuple[int, ...] = (1,)
    chirp: float = 0.0

    def cycles(self, offset: Floats) -> Floats:
        """The fundamental's phase, in cycles, at `offset` seconds from the window's centre."""
        return (self.frequency + self.chirp * offset / 2) * offset

    def waves(self, offset: Floats) -> NDArray[np.complex128]:
        """A unit phasor for each sample (rows) and harmonic (columns)."""
        turn = np.exp(2j * np.pi * self.cycles(offset))
        waves = np.empty((len(offset), len(self.orders)), complex, order="F")
        wave, reached = np.ones_like(turn), 0
        for column, order in enumerate(self.orders):
            step = turn if order == reached + 1 else turn ** (order - reached)
            wave, reached = np.multiply(wave, step, out=waves[:, column]), order
        return waves

    @property
    def lines(self) -> Floats:
        """The frequency of each harmonic, in Hz."""
        return np.asarray(self.frequency * np.array(self.orders, float))


class Fit:
    """The best amplitudes for `families` on `window`, beside the window's background.

    Each amplitude is a polynomial in time of degree `envelope`.
    """

    def __init__(self, window: Window, families: Sequence[Family] = (), envelope: int = 0) -> None:
        self.window, self.families, self._envelope = window, tuple(families), envelope
        self._offset = window.time - window.centre
        self._root = np.sqrt(window.weights)
        columns = [window.background]
        columns += [self._columns(family, self._offset) for family in families]
        self._design = np.hstack(columns)
        self._design *= self._root[:, None]
        gram = self._gram = self._design.T @ self._design
        gram[np.diag_indices_from(gram)] += _RIDGE * window.weights.sum()
        self._factor = linalg.cho_factor(gram, check_finite=False)
        solution = self._solve(window.error * self._root)
        self._parts = np.split(solution, np.cumsum([part.shape[1] for part in columns]))[1:-1]
        self.residual: Floats = window.error - self._design @ solution / self._root
        self.variance = float(np.average(self.residual**2, weights=window.weights))

    def predict(self, time: Floats, only: int | None = None) -> Floats:
        """The repeating part at `time`: every family, or the one at index `only`."""
        total = np.zeros(len(time))
        for index, family in enumerate(self.families):
            if only in (None, index):
                total += self._columns(family, time - self.window.centre) @ self._parts[index]
        return total

    def powers(self, index: int) -> Floats:
        """The mean square of each harmonic of one family, at the window's centre."""
        cosine, sine = self._parts[index].reshape(-1, len(self.families[index].orders))[:2]
        # At half the sample rate one phase is never sampled, and its amplitude is arbitrary.
        return np.asarray(np.minimum((cosine**2 + sine**2) / 2, self._sampled_powers(index)))

    def prominence(self, index: int) -> Floats:
        """Each harmonic's power over that of the residual beside it. Noise gives about 1."""
        return self.powers(index) / self.spectrum.floor(self.families[index].lines)

    @cached_property
    def spectrum(self) -> Spectrum:
        """The spectrum of the residual."""
        return Spectrum(self.window.time, self.residual, self.window.weights, self.window.dt)

    def tuned(self, *, chirp: bool) -> "Fit":
        """Refine the frequencies, and with `chirp` their rates of change, by Gauss-Newton."""
        fit = self
        for _ in range(_MAX_STEPS if self.families else 0):
            families = fit._step(chirp)
            if families is None:
                break
            better = Fit(fit.window, families)
            if better.variance >= fit.variance:
                break
            fit = better
        return fit

    def reweighted(self) -> "Fit":
        """Fit again with little weight where a start, a step or a spike left a large residual."""
        block = np.arange(len(self.residual)) * _BLOCKS // len(self.residual)
        variances = np.bincount(block, self.residual**2) / np.maximum(np.bincount(block), 1)
        # Until a waveform is fitted, a few large blocks may be its pulses.
        usual = _UNUSUAL * np.quantile(variances, 0.5 if self.families else 0.75)
        usual += np.finfo(float).eps * variances.max()
        weights = (usual / np.maximum(variances, usual))[block] if usual else self.window.weights
        if np.allclose(weights, self.window.weights, rtol=0.3, atol=0):
            return self
        return Fit(replace(self.window, weights=weights), self.families)

    def _sampled_powers(self, index: int) -> Floats:
        """Twice the mean square that each harmonic has at the samples themselves."""
        count = len(self.families[index].orders)
        start = self.window.background.shape[1] + sum(map(len, self._parts[:index]))
        first, second = start + np.arange(2 * count).reshape(2, count)
        cosine, sine = self._parts[index].reshape(-1, count)[:2]
        energy = cosine**2 * self._gram[first, first] + sine**2 * self._gram[second, second]
        energy += 2 * cosine * sine * self._gram[first, second]
        return np.asarray(2 * energy / self.window.weights.sum())

    def _columns(self, family: Family, offset: Floats) -> Floats:
        waves = family.waves(offset)
        position = offset[:, None] / self.window.span
        parts = [waves.real, waves.imag]
        for _ in range(self._envelope):
            parts += [parts[-2] * position, parts[-1] * position]
        return np.hstack(parts)

    def _solve(self, weighted: Floats) -> Floats:
        return np.asarray(linalg.cho_solve(self._factor, self._design.T @ weighted))

    def _step(self, chirp: bool) -> list[Family] | None:
        """The families after one step, or None if it would gain nothing."""
        half = self.window.span / 2
        shapes = [self._offset / half, (self._offset / half) ** 2][: 1 + chirp]
        slopes, start = [], self.window.background.shape[1]
        for family, part in zip(self.families, self._parts, strict=True):
            cosine, sine = 2 * np.pi * np.array(family.orders) * part.reshape(2, -1)
            slope = self._design[:, start : start + len(part)] @ np.r_[sine, -cosine]
            slopes += [slope * shape for shape in shapes]
            start += len(part)
        jacobian = np.column_stack(slopes)
        jacobian -= self._design @ self._solve(jacobian)
        turns = np.linalg.lstsq(jacobian, self.residual * self._root, rcond=None)[0]
        gain = np.sum((jacobian @ turns) ** 2) / self.window.weights.sum()
        if gain * len(self._offset) <= _MIN_STEP**2 * self.variance:
            return None
        turns *= _MAX_TURN / max(_MAX_TURN, abs(turns).max())
        return [
            Family(
                family.frequency + turn[0] / half,
                family.orders,
                family.chirp + (2 * turn[1] / half**2 if chirp else 0.0),
            )
            for family, turn in zip(self.families, turns.reshape(-1, len(shapes)), strict=True)
        ]
