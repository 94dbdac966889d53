"""Reads a periodogram: its peaks, their flanks, and the evidence for a fundamental.

Frequencies are in bins.
"""

import math

from steadyloop.law._numbers import TINY, clip
from steadyloop.law.finder._spectrum import BINS, Spectrum

_ORDINARY = 1.2  # Nats by which a harmonic must exceed its surroundings to count in favour.
_ABSENT, _CERTAIN = -0.4, 6.0  # Nats that one harmonic may count for, at least and at most.
_FAINTEST = 3e-4  # Of the strongest peak's power. Fainter ones may be its leakage.
_TUNED = 12  # Harmonics whose tuning is checked. Beyond them the slack is too wide to tell.
_ALIKE = 0.1  # Of a peak's power, above which a neighbour would disturb its learning.
_RESOLVED = 0.3  # Cycles a window to which a peak must fix its tone, to stand out.
_CLEAR = 2.0  # Cycles a window from a pure tone to the first null of its peak.
_LEAST_DOUBT = 0.06  # Cycles a window by which a clean peak may miss its tone,
_DOUBT = 1.5  # and more for each unit of amplitude beside it.
_SHARP = 25.0  # Power of a peak over the geometric mean of its flanks. By chance: 1e-5 a bin.


def is_peak(spectrum: Spectrum, index: int) -> bool:
    powers = spectrum.real
    return powers[index] > max(powers[index - 1], powers[index + 1])


def floor(spectrum: Spectrum, index: int) -> float:
    """The geometric mean of the higher flank, so that a slope or a shoulder is no peak."""
    sums, width, level = spectrum.imag, spectrum.width, math.log(TINY)
    near, far = int(2.5 * width), int(11.0 * width)
    first, last = max(index - far, int(width)), index - near
    if last > first:
        level = (sums[last] - sums[first]) / (last - first)
    first, last = index + near + 1, min(index + far, BINS - 1)
    if last > first:
        level = max(level, (sums[last] - sums[first]) / (last - first))
    return math.exp(level)


def is_sharp(spectrum: Spectrum, index: int) -> bool:
    return spectrum.real[index] > _SHARP * floor(spectrum, index)


def refined(spectrum: Spectrum, index: int) -> float:
    """The top of a parabola through the logarithms of three bins."""
    sums = spectrum.imag
    middle = sums[index + 1] - sums[index]
    rise = middle - (sums[index] - sums[index - 1])
    fall = middle - (sums[index + 2] - sums[index + 1])
    return index + clip(0.5 * (rise - fall) / (abs(rise + fall) + 1e-9), -0.5, 0.5)


def climb(spectrum: Spectrum, frequency: float, widths: float) -> int:
    """The bin reached by going uphill from `frequency`, for at most so many cycles a window."""
    powers, place = spectrum.real, round(clip(frequency, 1.0, BINS - 3.0))
    for _ in range(math.ceil(widths * spectrum.width)):
        step = (powers[place + 1] > powers[place]) - (powers[place - 1] > powers[place])
        if step == 0:
            break
        place = min(max(place + step, 1), BINS - 3)
    return place


def doubt(spectrum: Spectrum, peak: int) -> float:
    """How far the tone at a `peak` may be from its top: further if it is faint or smeared."""
    beside = min(_CLEAR * spectrum.width, float(peak))
    skirt = min(power_at(spectrum, peak - beside), power_at(spectrum, peak + beside))
    skirt = max(skirt, floor(spectrum, peak) * (peak > 8.0 * spectrum.width))
    return spectrum.width * (_LEAST_DOUBT + _DOUBT * math.sqrt(skirt / spectrum.real[peak]))


def power_at(spectrum: Spectrum, frequency: float) -> float:
    return spectrum.real[round(clip(frequency, 0.0, BINS - 1.0))]


def _orders(spectrum: Spectrum, fundamental: float, divisions: int) -> int:
    return min(int(spectrum.top / max(fundamental, 1.0)), 4 * divisions + 12)


def _is_in_tune(spectrum: Spectrum, frequency: float, slack: float) -> bool:
    peak = climb(spectrum, frequency, _CLEAR)
    return abs(refined(spectrum, peak) - frequency) < slack + doubt(spectrum, peak)


def evidence(spectrum: Spectrum, anchor: float, divisions: int) -> float:
    """Nats for the peak at `anchor` being harmonic number `divisions` of a periodic load.

    It pools an F test over the harmonics: each is compared with the spectrum between them. A
    fundamental that is itself absent must fill a third of its harmonics. Otherwise any few tones
    would pass for the harmonics of a common divisor.
    """
    fundamental, faintest = anchor / divisions, _FAINTEST * power_at(spectrum, anchor)
    gap = min(0.5 * fundamental, 3.0 * spectrum.width)
    slack = doubt(spectrum, round(anchor)) / divisions
    score, best, present, has_first = 0.0, 0.0, 0, False
    for order in range(1, _orders(spectrum, fundamental, divisions) + 1):
        centre = order * fundamental
        between = 0.5 * (power_at(spectrum, centre - gap) + power_at(spectrum, centre + gap))
        height, nats = power_at(spectrum, centre), _ABSENT
        if height > 2.0 * between:
            between += faintest
            if fundamental > 8.0 * spectrum.width:
                between = max(0.5 * between, 1.8 * floor(spectrum, min(round(centre), BINS - 1)))
            nats = clip(math.log(height / between) - _ORDINARY, _ABSENT, _CERTAIN)
        if nats > 2.0 and order <= _TUNED and not _is_in_tune(spectrum, centre, order * slack):
            nats = _ABSENT
        score += nats
        present += nats > 1.0
        has_first = has_first or (order == 1 and nats > 1.0)
        if order >= divisions and (has_first or (present > 3 and 3 * present > order)):
            best = max(best, score)
    return best


def fundamental_of(spectrum: Spectrum, anchor: float, divisions: int) -> float:
    """The fundamental, by least squares on the peaks of its harmonics."""
    powers, fundamental = spectrum.real, anchor / divisions
    strongest = power_at(spectrum, anchor)
    weight, slack = strongest * divisions * divisions, doubt(spectrum, round(anchor)) / divisions
    for order in range(1, _orders(spectrum, fundamental, divisions)):
        peak = climb(spectrum, order * fundamental, 1.0)
        if order != divisions and is_peak(spectrum, peak) and powers[peak] > 0.01 * strongest:
            miss = refined(spectrum, peak) - order * fundamental
            if abs(miss) < min(0.6 * spectrum.width, doubt(spectrum, peak) + order * slack):
                weight += powers[peak] * order * order
                fundamental += powers[peak] * order * miss / weight
    return fundamental


def nearest_neighbour(spectrum: Spectrum, anchor: int) -> float:
    """The distance to the nearest other peak of like size, or infinity if there is none."""
    distance, least = math.inf, _ALIKE * spectrum.real[anchor]
    for index in range(
        max(anchor // 4, int(2.0 * spectrum.width)), min(int(1.8 * anchor), spectrum.top)
    ):
        alike = index != anchor and spectrum.real[index] > least
        if alike and is_peak(spectrum, index) and stands_out(spectrum, index):
            distance = min(distance, float(abs(index - anchor)))
    return distance


def stands_out(spectrum: Spectrum, index: int) -> bool:
    """Whether a peak is sharp on one side at least. Another tone may lie on the other."""
    return doubt(spectrum, index) < _RESOLVED * spectrum.width
