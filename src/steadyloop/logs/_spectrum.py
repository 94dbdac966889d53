"""The periodogram of samples at any times, and the noise floor under its lines."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

_PADDING = 2  # Points per bin, which puts every peak within a quarter of a bin of one.
_TAPER = 0.2  # Share of the window that fades at each end, against leakage from strong lines.
_FAR = 24  # Bins on each side from which the floor is taken.
_NEAR = 5  # Bins on each side that tell a line from the top of a resonance.
_NEAR_WEIGHT = 0.5  # The few near bins scatter, so they count only when well above the far ones.
_SKIRT = np.array([-3, -2.5, -2, -1.5, -1, 1, 1.5, 2, 2.5, 3])  # Bins.
_BAND = 1.1  # Ratio of the edges of the bands in which a drifting line is looked for.
_BANDS_AROUND = 11  # Bands whose median is the background of the middle one.


class Spectrum:
    """A periodogram, scaled so that a sinusoid's peak is its mean square."""

    def __init__(self, time: Floats, values: Floats, weights: Floats, dt: float) -> None:
        elapsed = time - time[0]
        self.span, self.dt = float(elapsed[-1]) + dt, dt
        edge = np.minimum(elapsed + dt / 2, self.span - elapsed - dt / 2) / (_TAPER * self.span)
        taper = weights * np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2
        self.tapered: Floats = np.sqrt(2) * values * taper / taper.sum()
        self._variance = float(np.average(values**2, weights=taper**2))
        self._bandwidth = len(taper) * (taper @ taper) / taper.sum() ** 2  # Of a line, in bins.
        regular = np.abs(elapsed / dt - np.rint(elapsed / dt)).max() < 0.1
        cell = dt if regular else dt / 2
        grid = np.bincount(np.rint(elapsed / cell).astype(np.intp), self.tapered)
        size = fft.next_fast_len(_PADDING * len(grid), real=True)
        self.step: float = 1 / (size * cell)
        self.power: Floats = abs(fft.rfft(grid, size)[: int(0.5 / dt / self.step) + 1]) ** 2

    def alias(self, frequencies: Floats) -> Floats:
        """Where `frequencies` appear between zero and half the sample rate."""
        return np.abs(frequencies - np.rint(frequencies * self.dt) / self.dt)

    def floor(self, frequencies: Floats) -> Floats:
        """The mean power of the noise at each of `frequencies`, from the bins beside it."""
        centres = self.alias(frequencies)[:, None] * self.span
        offsets = np.r_[-_FAR:-1, 2 : _FAR + 1]
        bins = centres + offsets
        points = np.rint(bins / self.span / self.step).astype(np.intp)
        # An even reach to both sides keeps a sloping floor unbiased.
        usable = (abs(offsets) <= np.maximum(centres, _NEAR)) & (bins > 0.5)
        usable &= points < len(self.power)
        beside = self.power[points.clip(0, len(self.power) - 1)]
        far, near = _median(beside, usable), _median(beside, usable & (abs(offsets) <= _NEAR))
        # The median of exponentially distributed powers is ln 2 times their mean.
        return np.asarray(np.maximum(far, _NEAR_WEIGHT * near) / np.log(2) + np.finfo(float).tiny)

    def skirt(self, frequency: float) -> float:
        """The mean power in the few bins beside `frequency`, where a resonance leaves most."""
        bins = self.alias(np.array([frequency])) * self.span + _SKIRT
        points = np.rint(bins / self.span / self.step).astype(np.intp)
        return float(self.power[points.clip(0, len(self.power) - 1)].mean())

    def threshold(self, frequencies: Floats, false_alarm: float) -> Floats:
        """The power over the floor that noise passes, anywhere, with about that probability.

        Each octave gets an equal part of the probability. The floor is itself an estimate, which
        makes the ratio F-distributed.
        """
        bins = np.maximum(self.alias(frequencies) * self.span, 1)
        chance = false_alarm / (bins * np.log(self.span / self.dt))
        freedom = np.clip(bins, _NEAR, _FAR)
        return np.asarray(freedom * (chance ** (-1 / freedom) - 1))

    def peaks(self, min_cycles: float, count: int) -> tuple[Floats, Floats]:
        """The frequency and power of the `count` highest local maxima, highest first."""
        power = self.power
        points = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        points = points[points * self.step * self.span >= min_cycles]
        if len(points) > count:
            points = points[np.argpartition(-power[points], count)[:count]]
        points = points[np.argsort(-power[points])]
        return points.astype(float) * self.step, power[points]

    def hump(self, min_cycles: float) -> tuple[float, float]:
        """The frequency of the band that stands highest above its neighbours, and its excess.

        The excess is a share of the whole variance. A drifting line or a resonance makes a hump.
        """
        edges = _BAND ** np.arange(np.log(len(self.power)) / np.log(_BAND))
        starts = np.unique(edges.astype(np.intp))
        widths = np.diff(starts, append=len(self.power))
        density = np.add.reduceat(self.power, starts) / widths
        excess = (density - ndimage.median_filter(density, _BANDS_AROUND, mode="nearest")) * widths
        excess[(starts + widths) * self.step * self.span < min_cycles] = 0
        best = int(excess.argmax())
        peak = starts[best] + self.power[starts[best] : starts[best] + widths[best]].argmax()
        return float(peak * self.step), self._share(excess[max(best - 1, 0) : best + 2].clip(0))

    def share_below(self, cycles: float) -> float:
        """The share of the variance that is slower than so many `cycles` in the window."""
        return self._share(self.power[: int(cycles / self.span / self.step)])

    def _share(self, powers: Floats) -> float:
        # Not over the sum of all powers, which the aliases of thinned samples would swell.
        variance = powers.sum() * self.step * self.span / self._bandwidth
        return float(variance / self._variance) if self._variance else 0.0


def _median(values: Floats, usable: NDArray[np.bool_]) -> Floats:
    """The median of the usable values in each row."""
    ordered = np.sort(np.where(usable, values, np.inf), axis=1)
    rows, count = np.arange(len(values)), usable.sum(axis=1)
    return np.asarray((ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2)
