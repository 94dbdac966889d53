"""Finding the periodic waveforms in a window, strongest first."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from math import gcd

import numpy as np
from numpy.typing import NDArray

from steadyloop.logs._fit import Family, Fit, Window
from steadyloop.logs._spectrum import Floats

_FALSE_ALARM = 0.3  # Lenient, because every line found must still predict unseen samples.
_PEAKS = 200  # Peaks examined. A line below as many peaks of noise holds no share worth having.
_MIN_SHARE = 0.015  # Of what is still unexplained: a weaker tone changes no answer.
_MIN_SHARE_OF_RICH = 0.1  # Beside a waveform with very many lines, weaker tones are more of them.
_PULSE_SHARE = 0.4  # Weak lines that together hold this much are a pulse train.
_ROUNDING = 1e-12  # Of the variance: below this, the residual is arithmetic.
_TRY_HARMONIC = 3.0  # Power over the floor from which a harmonic is fitted on trial.
_GROWTH_ROUNDS = 6  # Each round looks at up to four times as many harmonics.
_SHARP_LINES, _SHARP_SHARE = 6, 0.25  # The least harmonics, of those possible, of a sharp waveform.
_MAX_CHANCE = 0.3  # That two unrelated tones would seem related, given their uncertain frequencies.
_SEPARATION = 0.6  # Bins between two lines that can be told apart.
_MATCH = 0.3  # Bins by which a tone may miss a harmonic and still be tried as one.
_SIMPLE_RATIO = 35  # Tones as simply related as 5:7 share a fundamental; others need lines between.
_MAX_DIVISOR = 64  # The highest harmonic that may be a waveform's strongest.
_WEAK_DIVISORS = (2, 3)  # Orders of a harmonic that may have hidden its fundamental.
_MERGE_COST = 6.0  # Noise floors that one frequency fewer may cost: chi-squared of 12.
_MERGE_SLACK = 0.005  # Or this share of the residual, when that is not all noise.


@dataclass(frozen=True)
class Search:
    """How far to look: the most families and lines, the fewest cycles, and whether they chirp."""

    max_families: int
    max_lines: int
    min_cycles: float
    chirp: bool = False
    min_prominence: float = 6.0  # Power over the floor of a line that helps to predict.
    mismatch: float = 0.0  # Share of the weaker family's power that joining two may lose.

    def run(self, window: Window) -> Fit:
        """Add one tone at a time with its harmonics, joining those that share a fundamental."""
        fit = Fit(window).reweighted()
        if not np.ptp(window.error):
            return fit
        negligible = _ROUNDING * fit.variance
        for _ in range(2 * self.max_families):
            if len(fit.families) >= self.max_families or fit.variance <= negligible:
                break
            tone = self._next_tone(fit)
            if tone is None:
                break
            before = fit
            fit = self.settle(Fit(fit.window, [*fit.families, tone]))
            fit = self._merge(fit, newest_only=True)
            if np.array_equal(fit.residual, before.residual):
                break
        return self._merge(fit, newest_only=False)

    def complete(self, fit: Fit) -> Fit:
        """Give known families their true fundamentals: a weak one, or one that two share."""
        fit = self._merge(self.settle(fit), newest_only=False)
        for divisor in _WEAK_DIVISORS if fit.families else ():
            index = max(range(len(fit.families)), key=lambda index: fit.powers(index).sum())
            main, rest = fit.families[index], fit.families[:index] + fit.families[index + 1 :]
            if main.frequency * fit.window.span / divisor > self.min_cycles:
                finer = Family(main.frequency / divisor, tuple(divisor * k for k in main.orders))
                trial = self.settle(Fit(fit.window, [finer, *rest]))
                fit = trial if len(trial.families) == len(fit.families) else fit
        return fit

    def settle(self, fit: Fit) -> Fit:
        """Tune the frequencies, add the harmonics that stand out, and drop those that do not."""
        fit = fit.tuned(chirp=self.chirp)
        for _ in range(_GROWTH_ROUNDS):
            before = fit
            fit = self._prune(self._grow(fit).reweighted().tuned(chirp=self.chirp))
            if fit.variance > (1 - _MIN_SHARE) * before.variance:
                break
        return fit

    def _next_tone(self, fit: Fit) -> Family | None:
        spectrum = fit.spectrum
        frequencies, powers = spectrum.peaks(self.min_cycles, _PEAKS)
        wanted = _apart(fit, frequencies, _lines(fit.families))
        clear = powers > spectrum.floor(frequencies) * spectrum.threshold(frequencies, _FALSE_ALARM)
        if len(_lines(fit.families)) > self.max_lines / 2:
            wanted &= powers > _MIN_SHARE_OF_RICH * fit.variance
        elif powers[wanted & clear].sum() < _PULSE_SHARE * fit.variance:
            wanted &= powers > _MIN_SHARE * fit.variance
        frequencies, powers, clear = frequencies[wanted], powers[wanted], clear[wanted]
        if clear[:1].any():
            # Of the many equal lines of a pulse train, the lowest leads to all the others.
            return Family(frequencies[clear & (powers > powers[0] / 2)].min())
        if len(frequencies):
            # With few cycles or a chirp, the highest peak lifts its own floor until it is fitted.
            rest = replace(fit.window, error=fit.residual)
            trial = self.settle(Fit(rest, [Family(frequencies[0])]))
            if trial.families and stands_out(trial, 0, _FALSE_ALARM):
                return replace(trial.families[0], orders=trial.families[0].orders[:1])
        return Family(frequencies[clear][0]) if clear.any() else None

    def _grow(self, fit: Fit) -> Fit:
        window, families = fit.window, list(fit.families)
        # Beyond a line for every six samples, noise would be fitted.
        room = min(self.max_lines, len(window.time) // 6) - len(_lines(families))
        for index, family in enumerate(fit.families):
            reach = min(4 * family.orders[-1] + 12, 2 * self.max_lines)
            comb = replace(family, orders=tuple(range(1, reach + 1)))
            powers = abs(fit.spectrum.tapered @ comb.waves(window.time - window.centre)) ** 2
            wanted = powers > _TRY_HARMONIC * fit.spectrum.floor(comb.lines)
            wanted &= powers > fit.variance / len(window.time)
            wanted &= _apart(fit, comb.lines, _lines(families))
            # Only sharp corners have harmonics above half the sample rate. For any other waveform
            # those would pick up unrelated lines. One that folds onto a lower one is the same line.
            below = comb.lines <= 0.5 / window.dt + _MATCH / window.span
            if len(family.orders) < max(_SHARP_LINES, _SHARP_SHARE * below.sum()):
                wanted &= below
            folded = fit.spectrum.alias(comb.lines) * window.span
            wanted &= ~np.tril(abs(folded[:, None] - folded) < _SEPARATION, -1).any(axis=1)
            added = [int(k) + 1 for k in np.argsort(-powers) if wanted[k]][: max(room, 0)]
            families[index] = replace(family, orders=tuple(sorted([*family.orders, *added])))
            room -= len(added)
        return fit if tuple(families) == fit.families else Fit(window, families)

    def _prune(self, fit: Fit) -> Fit:
        families: list[Family] = []
        for index, family in enumerate(fit.families):
            kept = fit.prominence(index) > self.min_prominence
            kept &= _apart(fit, family.lines, _lines(families), _SEPARATION / 2)  # After tuning.
            orders = np.array(family.orders)[kept].tolist()
            if orders and family.frequency * fit.window.span > self.min_cycles - _MATCH:
                common = gcd(*orders)
                orders = tuple(order // common for order in orders)
                families.append(Family(family.frequency * common, orders, family.chirp * common))
        return fit if tuple(families) == fit.families else Fit(fit.window, families)

    def _merge(self, fit: Fit, *, newest_only: bool) -> Fit:
        """Join two families wherever one fundamental explains the window as well as two."""
        for first, second in combinations(range(len(fit.families)), 2):
            if newest_only and second != len(fit.families) - 1:
                continue
            one, other = fit.families[first], fit.families[second]
            related = self._common_fundamental(one, other, fit.window.span)
            if related is None:
                continue
            family, low, high = related
            rest = [each for each in fit.families if each is not one and each is not other]
            joined = self.settle(Fit(fit.window, [*rest, family]))
            if len(joined.families) <= len(rest):
                continue
            between = sum(order <= high for order in joined.families[-1].orders)
            noise = fit.spectrum.floor(other.lines[:1])[0]
            allowed = fit.variance * (1 + _MERGE_SLACK) + _MERGE_COST * noise
            allowed += self.mismatch * min(fit.powers(first).sum(), fit.powers(second).sum())
            variance = np.average(joined.residual**2, weights=fit.window.weights)
            simple = low == 1 or low * high <= _SIMPLE_RATIO
            simple &= _chance_of_ratio(fit, (first, second), family) < _MAX_CHANCE
            if variance <= allowed and (simple or 3 * between >= high):
                return self._merge(joined, newest_only=newest_only)
        return fit

    def _common_fundamental(
        self, one: Family, other: Family, span: float
    ) -> tuple[Family, int, int] | None:
        """The family that holds both, and their two orders in it, the lower first."""
        for divisor in range(1, _MAX_DIVISOR + 1):
            base = one.frequency / divisor
            if base * span < self.min_cycles:
                break
            multiple = round(other.frequency / base)
            nearest = round(multiple * one.frequency / other.frequency) == divisor
            if nearest and abs(other.frequency - multiple * base) * span < _MATCH:
                orders = {divisor * k for k in one.orders} | {multiple * k for k in other.orders}
                family = Family(base, tuple(sorted(orders)), one.chirp / divisor)
                return family, min(divisor, multiple), max(divisor, multiple)
        return None


def stands_out(fit: Fit, index: int, false_alarm: float) -> bool:
    """Whether noise would give one of a family's three strongest lines less often than that."""
    strongest = np.argsort(-fit.powers(index))[:3]
    threshold = fit.spectrum.threshold(fit.families[index].lines, false_alarm)
    return bool((fit.prominence(index) > threshold)[strongest].any())


def _chance_of_ratio(fit: Fit, pair: tuple[int, int], joined: Family) -> float:
    """How often two unrelated tones would match a ratio, within three standard errors."""
    orders = [fit.families[index].frequency / joined.frequency for index in pair]
    # The Cramér-Rao bound on a tone's frequency, in bins.
    errors = [np.sqrt(1.5 / fit.prominence(index).max()) / np.pi for index in pair]
    spread = errors[0] * orders[1] + errors[1] * orders[0]
    return float(6 * spread / (joined.frequency * fit.window.span))


def _lines(families: Sequence[Family]) -> Floats:
    return np.concatenate([np.empty(0), *(family.lines for family in families)])


def _apart(
    fit: Fit, frequencies: Floats, taken: Floats, bins: float = _SEPARATION
) -> NDArray[np.bool_]:
    """Which of `frequencies` can be told from a constant and from those `taken`."""
    distance = fit.spectrum.alias(frequencies)[:, None] - fit.spectrum.alias(np.r_[0.0, taken])
    return np.asarray(abs(distance).min(axis=1) * fit.window.span >= bins)
