"""What a fit has found, as waveforms with a fundamental period, and how well it predicts."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import gcd

import numpy as np

from steadyloop.logs._fit import Family, Fit
from steadyloop.logs._spectrum import Floats, Indices

SEEN = 2 / 3  # The share of the log that comes before the part that is predicted.
WORTHWHILE = 1.3  # A smaller reduction does not repay the probing and the commissioning.
ENOUGH_PERIODS = 8  # In fewer, chance can pass for repetition.
MAX_REDUCTION = 1e5  # Beyond any sensor: a log without noise would otherwise give infinity.
REFITS = 4  # Stretches of that part, each predicted from a fit to all that precedes it.
FITTED = 10_000  # Samples: many times the unknowns, and quick to fit.
MAX_LINES = 240  # Harmonics in one fit.
MIN_SHARE = 0.01  # Of the variance: a weaker line changes no answer.
_NOTICEABLE = 0.1  # Share of the residual for which even a faint harmonic matters,
_RICH = 12  # unless the waveform has so many lines that it may be an alias of one of them.
_CLEAR_LINE = 15.0  # Power over the floor of a harmonic that may decide the fundamental.


@dataclass(frozen=True)
class Waveform:
    """One periodic part of the error, with the share of its power in each harmonic."""

    family: Family
    share: float
    harmonics: dict[int, float]

    @property
    def period(self) -> float:
        return float(1 / self.family.frequency)


@dataclass(frozen=True)
class Forecast:
    """The waveforms, largest first, and the prediction of the samples at the indices `unseen`.

    `fit` covers the whole log. For a tracked waveform it covers the latest window instead, and
    `history` has a row for each window: its time and its period. Against a shaft's angle, `turns`
    holds that angle for each sample, and `history` has a row for each turn.

    If a longer period was left out, because the log holds too few, `longer` has that period and
    the reduction that it seemed to give.
    """

    waveforms: list[Waveform]
    unseen: Indices
    predicted: Floats
    fit: Fit
    history: Floats | None = None
    turns: Floats | None = None
    longer: tuple[float, float] | None = None


def reduction(error: Floats, predicted: Floats) -> float:
    """By how much subtracting `predicted` divides the RMS of `error` about its mean."""
    before = float(np.std(error))
    return before / max(float(np.std(error - predicted)), before / MAX_REDUCTION) if before else 1.0


def waveforms_of(fit: Fit, indices: Iterable[int] | None = None) -> list[Waveform]:
    """The families of `fit`, or those at `indices`, that hold a share worth naming."""
    found = [_waveform(fit, i) for i in (range(len(fit.families)) if indices is None else indices)]
    return sorted((each for each in found if each.share >= MIN_SHARE), key=lambda w: -w.share)


def _waveform(fit: Fit, index: int) -> Waveform:
    """Describe a family, whose fundamental is that of the harmonics that matter."""
    family, powers = fit.families[index], fit.powers(index)
    least = MIN_SHARE * powers.max()
    matters = powers >= (min(least, _NOTICEABLE * fit.variance) if len(powers) < _RICH else least)
    matters &= fit.prominence(index) > _CLEAR_LINE
    matters[powers.argmax()] = True
    common = gcd(*np.array(family.orders)[matters].tolist())
    harmonics = {
        order // common: float(power / powers.sum())
        for order, power in zip(family.orders, powers, strict=True)
        if order % common == 0
    }
    share = np.var(fit.predict(fit.window.time, index)) / np.var(fit.window.error)
    rebased = Family(family.frequency * common, tuple(harmonics), family.chirp * common)
    return Waveform(rebased, min(float(share), 1.0), harmonics)
