"""Proposes fundamentals from the periodograms, and notes peaks that last.

A proposal costs nothing but time, since a cycle memory acts only on evidence of its own. So the
finder is quick and not strict. Frequencies are in bins, and `width` is the bins in one cycle a
window.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law._capacity import LEVELS, SHAFTS
from steadyloop.law._numbers import TINY, clip
from steadyloop.law.finder import _spectrum
from steadyloop.law.finder._spectrum import BINS, DECIMATION, SPAN, Spectrum

_FEWEST_CYCLES = 2.8  # In a window. With fewer, a Hann window does not part the harmonics.
_LEAST_SHARE = 1e-3  # Of the error's power. Smaller peaks may be aliases.
_ORDINARY = 1.2  # Nats by which a harmonic must exceed its surroundings to count in favour.
_PROPOSAL = 1.6  # Nats, pooled over the harmonics, that make a proposal.
_MOST_DIVISIONS = 64  # The highest harmonic that the strongest peak may be.
_SHARP = 25.0  # Power of a peak over the geometric mean of its flanks. By chance: 1e-5 a bin.
_PEAK_CYCLES = 10.0  # In a window. With fewer, a broad resonance passes for a peak.
_PEAK_SHARE = 0.08  # Of the error's power, that a peak needs for the short memory's sake.


class Finder(Record):
    spectrum: Spectrum
    unsampled: float  # Time not yet given to the spectrum.
    last_error: float
    totals: Annotated[Array[float], LEVELS]  # The power in the last periodogram of each time scale.
    followed: Annotated[Array[float], SHAFTS]  # Fundamentals that are proved, in cycles a sample.
    lasting: Annotated[Array[float], LEVELS]  # Windows for which each time scale has had a peak.
    peak: float  # The frequency of that in the last periodogram, or 0,
    peak_windows: float  # and how long it has lasted.
    proposal: float  # A fundamental, or 0,
    height: float
    replaces: int
    left: float
    strict: bool
    struggling: Annotated[Array[bool], SHAFTS]
    trying: Annotated[Array[float], SHAFTS]
    shortest: float
    handled: Annotated[Array[float], SHAFTS]
    candidates: Annotated[Array[float], LEVELS]
    steady: Annotated[Array[float], LEVELS]
    accuracy: float  # and its relative standard deviation.


def step(finder: Finder, error: float, elapsed: float, eager: bool) -> bool:
    """Take in a sample, and say whether there is a new `peak` and `proposal`."""
    error = finder.last_error if math.isnan(error) else error
    finder.unsampled += elapsed
    for _ in range(int(finder.unsampled)):
        finder.unsampled -= 1.0
        back = min(finder.unsampled / elapsed, 1.0)
        _spectrum.record(finder.spectrum, error + back * (finder.last_error - error))
    finder.last_error = error
    if not _spectrum.work(finder.spectrum, eager):
        return False
    _examine(finder)
    return True


def restart(finder: Finder) -> None:
    """Forget the past, whose load is gone."""
    for index in range(LEVELS):
        finder.spectrum.levels[index].count = finder.spectrum.levels[index].fresh = 0
        finder.totals[index] = finder.steady[index] = 0.0


def _examine(finder: Finder) -> None:
    spectrum = finder.spectrum
    powers, width = spectrum.real, SPAN / spectrum.length
    unit = math.exp(-math.log(DECIMATION) * spectrum.level) / SPAN
    top, total = _top(spectrum), 0.0
    for index in range(BINS):
        total += powers[index] / (1.5 * width)
    finder.totals[spectrum.level] = total
    for level in range(spectrum.level):
        total = max(total, finder.totals[level])
    anchor = peak = 0
    for index in range(int(_FEWEST_CYCLES * width) + 1, top):
        height = powers[index]
        if height < max(powers[index - 1], powers[index + 1], _LEAST_SHARE * total):
            continue
        ratio = height / _floor(spectrum, index, width)
        narrow = ratio > _SHARP and index > _PEAK_CYCLES * width and height > _PEAK_SHARE * total
        if narrow and (peak == 0 or height > powers[peak]):
            peak = index
        stronger = ratio > 4.0 and (anchor == 0 or height > powers[anchor])
        if stronger and not _is_followed(finder, index, unit, width):
            anchor = index
    lasted = finder.lasting[spectrum.level] + (spectrum.fresh if peak else -2 * spectrum.fresh) / SPAN
    finder.lasting[spectrum.level] = finder.peak_windows = clip(lasted, 0.0, 4.0)
    finder.peak, finder.proposal, finder.replaces = peak * unit, 0.0, 0
    frequency = _refined(spectrum, anchor) if anchor else 0.0
    level = spectrum.level
    same = anchor > 0 and abs(frequency - finder.candidates[level]) < 0.3 * width
    finder.steady[level] = finder.steady[level] + spectrum.fresh / spectrum.length if same else 0.0
    finder.candidates[level] = frequency
    divisions = _divisions(spectrum, frequency, width) if anchor else 0
    if not divisions:
        return
    fundamental, alone, divides = _pooled(spectrum, frequency / divisions, divisions, width), True, False
    for index in range(SHAFTS):
        followed = finder.followed[index] / unit
        alone = alone and followed == 0.0
        if finder.struggling[index] and frequency > 0.5 * followed and abs(math.remainder(frequency, followed)) < 0.25 * followed:
            finder.replaces = index + 1
        elif followed > 0.0 and abs(followed - fundamental) < 1.5 * width:
            return
        if abs(followed - frequency) < 0.15 * frequency and powers[min(round(followed), BINS - 1)] < 0.03 * powers[anchor]:
            finder.replaces = index + 1
        multiple = round(followed / fundamental)
        divides = divides or (multiple > 1 and abs(followed - multiple * fundamental) < 0.5 * width)
    sharp = powers[anchor] > _SHARP * _floor(spectrum, anchor, width)
    if finder.strict and not (sharp and finder.steady[level] > 1.0 and powers[round(fundamental)] > 0.01 * powers[anchor]):
        return
    if alone or ((sharp or divides) and finder.steady[level] > 0.3):
        finder.proposal, finder.height = fundamental * unit, powers[anchor]
        finder.accuracy, finder.shortest = 0.15 * width / frequency, 0.0
        for index in range(int(0.7 * frequency) + 1, min(int(1.3 * frequency), top)):
            near = divisions == 1 and index != anchor and powers[index] > max(powers[index - 1], powers[index + 1], 0.1 * powers[anchor])
            if near and sharp and powers[index] > _SHARP * _floor(spectrum, index, width):
                finder.shortest = max(finder.shortest, 0.8 / (abs(index - frequency) * unit))


def _pooled(spectrum: Spectrum, fundamental: float, divisions: int, width: float) -> float:
    """Refine a fundamental by least squares on the peaks of its harmonics."""
    powers = spectrum.real
    weight = powers[round(fundamental * divisions)] * divisions * divisions
    faintest = 0.01 * powers[round(fundamental * divisions)]
    for order in range(1, min(int(_top(spectrum) / fundamental), 4 * divisions + 12)):
        peak = round(order * fundamental)
        for _ in range(int(width)):
            peak += (powers[peak + 1] > powers[peak]) - (powers[peak - 1] > powers[peak])
            peak = min(max(peak, 1), BINS - 2)
        if order != divisions and powers[peak] > max(powers[peak - 1], powers[peak + 1], faintest):
            miss = _refined(spectrum, peak) - order * fundamental
            if abs(miss) < 0.6 * width:
                weight += powers[peak] * order * order
                fundamental += powers[peak] * order * miss / weight
    return fundamental


def _top(spectrum: Spectrum) -> int:
    """The first bin that is too near the Nyquist frequency, or spoilt by decimation."""
    return int((0.47 if spectrum.level == 0 else 0.35) * SPAN)


def _floor(spectrum: Spectrum, index: int, width: float) -> float:
    """The geometric mean of the higher flank, so that a slope or a shoulder is no peak."""
    sums, near, far = spectrum.imag, int(2.5 * width), int(11.0 * width)
    level = math.log(TINY)
    first, last = max(index - far, int(width)), index - near
    if last > first:
        level = (sums[last] - sums[first]) / (last - first)
    first, last = index + near + 1, min(index + far, BINS - 1)
    if last > first:
        level = max(level, (sums[last] - sums[first]) / (last - first))
    return math.exp(level)


def _refined(spectrum: Spectrum, index: int) -> float:
    """The top of a parabola through the logarithms of three bins."""
    powers = spectrum.real
    rise, fall = math.log(powers[index] / powers[index - 1]), math.log(powers[index] / powers[index + 1])
    return index + 0.5 * (rise - fall) / (rise + fall + 1e-9)


def _is_followed(finder: Finder, peak: int, unit: float, width: float) -> bool:
    powers, frequency = finder.spectrum.real, _refined(finder.spectrum, peak)
    for index in range(SHAFTS):
        if finder.trying[index] > 0.0 and abs(finder.trying[index] / unit - frequency) < 0.4 * width:
            return True
        fundamental = finder.followed[index] / unit
        if fundamental == 0.0 or frequency < 0.5 * fundamental:
            continue
        if frequency > 1.5 * fundamental or finder.struggling[index]:
            if abs(math.remainder(frequency, fundamental)) < 0.4 * width:
                return True
            continue
        # A fundamental follows the peak on whose slope it lies.
        place = min(round(fundamental), BINS - 1)
        for _ in range(int(3.0 * width)):
            step = (peak > place) - (peak < place)
            if powers[place + step] >= powers[place]:
                place += step
        if place == peak:
            return True
    return False


def _divisions(spectrum: Spectrum, anchor: float, width: float) -> int:
    """Which harmonic of the likeliest fundamental the `anchor` is; 0 if none is likely."""
    best, best_score = 0, _PROPOSAL
    for divisions in range(1, min(int(anchor / (_FEWEST_CYCLES * width)), _MOST_DIVISIONS) + 1):
        score = _comb(spectrum, anchor / divisions, divisions, width)
        if score > best_score + (1.0 if best else 0.0):
            best, best_score = divisions, score
    return best


def _comb(spectrum: Spectrum, fundamental: float, divisions: int, width: float) -> float:
    """The evidence for a fundamental: each harmonic beside the spectrum between the harmonics.

    A fundamental that is itself absent must fill a third of its harmonics. Otherwise any tones
    would pass for the harmonics of a common divisor.
    """
    powers, gap = spectrum.real, min(0.5 * fundamental, 3.0 * width)
    faintest = 3e-4 * powers[round(fundamental * divisions)]
    score, best, present, has_first = 0.0, 0.0, 0, False
    for order in range(1, min(int(_top(spectrum) / fundamental), 4 * divisions + 12) + 1):
        centre = order * fundamental
        between = powers[round(centre - gap)] + powers[min(round(centre + gap), BINS - 1)]
        height, nats = powers[round(centre)], -0.4
        if height > between:
            between = 0.5 * between + faintest
            if fundamental > 8.0 * width:
                between = max(0.5 * between, 1.8 * _floor(spectrum, round(centre), width))
            nats = clip(math.log(height / between) - _ORDINARY, nats, 6.0)
        score += nats
        present += nats > 1.0
        has_first = has_first or (order == 1 and nats > 1.0)
        if order >= divisions and (has_first or (present > 3 and 3 * present > order)):
            best = max(best, score)
    return best
