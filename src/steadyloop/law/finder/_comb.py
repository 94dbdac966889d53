"""Reads a periodogram: its peaks, their flanks, and the evidence for a fundamental.

Frequencies are in bins.
"""

import math

from steadyloop.law._numbers import TINY, clip
from steadyloop.law.finder._spectrum import BINS, Spectrum

_ORDINARY = 1.2  # Nats by which a harmonic must exceed its surroundings to count in favour.
_ABSENT, _CERTAIN = -0.4, 6.0  # Nats that one harmonic may count for, at least and at most.
_FAINTEST = 3e-4  # Of the strongest peak's power. Fainter ones may be its leakage.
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
    powers = spectrum.real
    rise = math.log(powers[index] / powers[index - 1])
    fall = math.log(powers[index] / powers[index + 1])
    return index + clip(0.5 * (rise - fall) / (rise + fall + 1e-9), -0.5, 0.5)


def power_at(spectrum: Spectrum, frequency: float) -> float:
    return spectrum.real[round(clip(frequency, 0.0, BINS - 1.0))]


def _orders(spectrum: Spectrum, fundamental: float, divisions: int) -> int:
    return min(int(spectrum.top / max(fundamental, 1.0)), 4 * divisions + 12)


def evidence(spectrum: Spectrum, anchor: float, divisions: int) -> float:
    """Nats for the peak at `anchor` being harmonic number `divisions` of a periodic load.

    It pools an F test over the harmonics: each is compared with the spectrum between them. A
    fundamental that is itself absent must fill a third of its harmonics. Otherwise any few tones
    would pass for the harmonics of a common divisor.
    """
    fundamental, faintest = anchor / divisions, _FAINTEST * power_at(spectrum, anchor)
    gap = min(0.5 * fundamental, 3.0 * spectrum.width)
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
    weight = strongest * divisions * divisions
    for order in range(1, _orders(spectrum, fundamental, divisions)):
        peak = round(clip(order * fundamental, 1.0, BINS - 2.0))
        for _ in range(int(spectrum.width)):
            peak += (powers[peak + 1] > powers[peak]) - (powers[peak - 1] > powers[peak])
            peak = min(max(peak, 1), BINS - 2)
        if order != divisions and is_peak(spectrum, peak) and powers[peak] > 0.01 * strongest:
            miss = refined(spectrum, peak) - order * fundamental
            if abs(miss) < 0.6 * spectrum.width:
                weight += powers[peak] * order * order
                fundamental += powers[peak] * order * miss / weight
    return fundamental


def nearest_neighbour(spectrum: Spectrum, anchor: int) -> float:
    """The distance to the nearest other tone of like size, or infinity if none is within 30%."""
    distance, least = math.inf, 0.1 * spectrum.real[anchor]
    for index in range(int(0.7 * anchor) + 1, min(int(1.3 * anchor), spectrum.top)):
        alike = index != anchor and spectrum.real[index] > least
        if alike and is_peak(spectrum, index) and is_sharp(spectrum, index):
            distance = min(distance, float(abs(index - anchor)))
    return distance


def lies_on_slope(spectrum: Spectrum, frequency: float, peak: int) -> bool:
    """Whether the periodogram rises all the way from `frequency` to a `peak` near it."""
    powers, place = spectrum.real, round(clip(frequency, 0.0, BINS - 1.0))
    for _ in range(int(3.0 * spectrum.width)):
        step = (peak > place) - (peak < place)
        if powers[place + step] >= powers[place]:
            place += step
    return place == peak
