"""Reads a periodogram: its peaks, their flanks, and the evidence for a fundamental.

Frequencies are in bins.
"""

import math

from steadyloop.law._numbers import TINY, clip
from steadyloop.law.finder._spectrum import BINS, Spectrum

CLEAR = 2.0  # Cycles a window from a pure tone to the first null of its peak.
RESOLVED = 0.3  # Cycles a window to which a peak must fix its tone, to stand out.

_FLANK = 11.0  # Cycles a window out to which a peak is compared with its surroundings.
_APART = 8.0  # Cycles a window between harmonics, from which the floor between them can be read.
_SPARSEST = 3.0  # Harmonics for each that is present, in a series without its fundamental.
_ORDINARY = 1.2  # Nats by which a harmonic must exceed its surroundings to count in favour.
_ABSENT, _CERTAIN = -0.4, 6.0  # Nats that one harmonic may count for, at least and at most.
_BEYOND = 12  # Harmonics that are looked at, beyond twice the strongest one's number.
_FAINTEST = 3e-4  # Of the strongest peak's power. Fainter ones may be its leakage.
_LEAST_DOUBT = 0.06  # Cycles a window by which a clean peak may miss its tone,
_DOUBT = 1.5  # and more for each unit of amplitude beside it.


def is_peak(spectrum: Spectrum, index: int) -> bool:
    powers = spectrum.real
    return powers[index] > max(powers[index - 1], powers[index + 1])


def floor(spectrum: Spectrum, index: int) -> float:
    """The geometric mean of the higher flank, so that a slope or a shoulder is no peak."""
    sums, width, level = spectrum.imag, spectrum.width, math.log(TINY)
    near, far = int((CLEAR + 0.5) * width), int(_FLANK * width)
    first, last = max(index - far, int(width)), index - near
    if last > first:
        level = (sums[last] - sums[first]) / (last - first)
    first, last = index + near + 1, min(index + far, BINS - 1)
    if last > first:
        level = max(level, (sums[last] - sums[first]) / (last - first))
    return math.exp(level)


def refined(spectrum: Spectrum, index: int) -> float:
    """The top of a parabola through the logarithms of three bins."""
    sums = spectrum.imag
    middle = sums[index + 1] - sums[index]
    rise = middle - (sums[index] - sums[index - 1])
    fall = middle - (sums[index + 2] - sums[index + 1])
    return index + clip(0.5 * (rise - fall) / (abs(rise + fall) + TINY), -0.5, 0.5)


def climb(spectrum: Spectrum, frequency: float) -> int:
    """The bin reached by going uphill from `frequency`, within one peak."""
    powers, place = spectrum.real, round(clip(frequency, 1.0, spectrum.top))
    for _ in range(math.ceil(CLEAR * spectrum.width)):
        step = (powers[place + 1] > powers[place]) - (powers[place - 1] > powers[place])
        if step == 0:
            break
        place = min(max(place + step, 1), spectrum.top)
    return place


def doubt(spectrum: Spectrum, peak: int) -> float:
    """How far the tone at a `peak` may be from its top: further if it is faint or smeared."""
    beside = min(CLEAR * spectrum.width, float(peak))
    skirt = min(power_at(spectrum, peak - beside), power_at(spectrum, peak + beside))
    skirt = max(skirt, floor(spectrum, peak) * (peak > _APART * spectrum.width))
    return spectrum.width * (_LEAST_DOUBT + _DOUBT * math.sqrt(skirt / spectrum.real[peak]))


def stands_out(spectrum: Spectrum, index: int) -> bool:
    """Whether a peak is sharp on one side at least. Another tone may lie on the other."""
    return doubt(spectrum, index) < RESOLVED * spectrum.width


def power_at(spectrum: Spectrum, frequency: float) -> float:
    return spectrum.real[round(clip(frequency, 0.0, BINS - 1.0))]


def evidence(spectrum: Spectrum, anchor: int, divisions: int) -> float:
    """Nats for the peak at `anchor` being harmonic number `divisions` of a periodic load.

    It is an information criterion: each harmonic gains the logarithm of its height over the
    spectrum beside it, and pays a fixed price. The series ends where the sum is largest. A
    fundamental that is itself absent must fill a third of its harmonics. Otherwise any few tones
    would pass for the harmonics of a common divisor.
    """
    fundamental, faintest = refined(spectrum, anchor) / divisions, _FAINTEST * spectrum.real[anchor]
    gap, slack = (
        min(0.5 * fundamental, (CLEAR + 1.0) * spectrum.width),
        doubt(spectrum, anchor) / divisions,
    )
    score, best, present, has_first = 0.0, 0.0, 0, False
    for order in range(
        1, min(int(spectrum.top / max(fundamental, 1.0)), 2 * divisions + _BEYOND) + 1
    ):
        centre = order * fundamental
        between = 0.5 * (power_at(spectrum, centre - gap) + power_at(spectrum, centre + gap))
        height, nats = power_at(spectrum, centre), _ABSENT
        if height > 2.0 * between:
            between += faintest
            if fundamental > _APART * spectrum.width:
                between = max(0.5 * between, 2.0 * floor(spectrum, min(round(centre), BINS - 1)))
            nats = clip(math.log(height / between) - _ORDINARY, _ABSENT, _CERTAIN)
        if nats > 2.0 and order * slack < spectrum.width:
            peak = climb(spectrum, centre)
            if abs(refined(spectrum, peak) - centre) > order * slack + doubt(spectrum, peak):
                nats = _ABSENT
        score += nats
        present += nats > 1.0
        has_first = has_first or (order == 1 and nats > 2.0)
        if order >= divisions and (has_first or (present > 2 and _SPARSEST * present > order)):
            best = max(best, score)
    return best
