"""Proposes fundamentals from the periodograms of the load, and notes its sharp peaks.

A proposal costs nothing but time, since a cycle memory acts only on evidence of its own. So the
first is quick and not strict. The *anchor* is the strongest peak that no memory follows yet.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law._capacity import LEVELS, SHAFTS, SPAN
from steadyloop.law._numbers import clip
from steadyloop.law.finder import _comb, _spectrum
from steadyloop.law.finder._spectrum import BINS, Spectrum

_FEWEST_CYCLES = 2.8  # In a window. With fewer, a Hann window does not part the harmonics.
_LEAST_SHARE = 1e-3  # Of the error's power. Smaller peaks may be aliases.
_PROPOSAL = 1.6  # Nats, pooled over the harmonics, that make a proposal.
_MOST_DIVISIONS = 64  # The highest harmonic that the anchor may be.
_PEAK_CYCLES = 10.0  # In a window. With fewer, a broad resonance passes for a peak.
_PEAK_SHARE = 0.08  # Of the error's power, that a peak needs for the short memory's sake.
_RESOLVED = 0.4  # Cycles a window by which a peak may miss a harmonic, and still be that one.
_LASTING = 0.3  # Windows for which a peak must have stayed, unless it is the first.


class Known(Record):
    """What one cycle memory is doing. Frequencies are in cycles a sample, and 0 for none."""

    followed: float  # A fundamental that is proved,
    trying: float  # or one of several close tones, on trial.
    failing: bool  # Whether its harmonics cannot all be kept in step.


class Proposal(Record):
    fundamental: float  # In cycles a sample; 0 for none.
    accuracy: float  # Its relative standard deviation.
    shortest: float  # The samples that a block needs, to part it from its neighbours.
    power: float  # Of the anchor.
    replaces: int  # One more than the memory that is out of tune with it; 0 for none.


class Finder(Record):
    spectrum: Spectrum
    unsampled: float  # Time not yet given to the spectrum.
    last_error: float
    known: Annotated[Array[Known], SHAFTS]
    strict: bool  # Whether only a sharp fundamental that stays put is worth proposing.
    totals: Annotated[Array[float], LEVELS]  # At each time scale: the power,
    anchors: Annotated[Array[float], LEVELS]  # the last anchor,
    steady: Annotated[Array[float], LEVELS]  # the windows for which it has stayed,
    lasting: Annotated[Array[float], LEVELS]  # and those for which there has been a sharp peak.
    anchor: int
    divisions: int  # The harmonic number on trial for it; 0 between periodograms.
    best: int  # The likeliest so far,
    best_nats: float  # and the evidence for that.
    peak: float  # A sharp peak that has lasted, in cycles a sample; 0 for none.
    proposal: Proposal


def step(finder: Finder, error: float, elapsed: float, eager: bool) -> bool:
    """Take in a sample, and say whether there is a new `peak` and `proposal`."""
    error = finder.last_error if math.isnan(error) else error
    finder.unsampled += elapsed
    for _ in range(int(finder.unsampled)):
        finder.unsampled -= 1.0
        back = min(finder.unsampled / elapsed, 1.0)
        _spectrum.record(finder.spectrum, error + back * (finder.last_error - error))
    finder.last_error = error
    if finder.divisions > 0:
        return _try_divisions(finder)
    if _spectrum.work(finder.spectrum, eager):
        _find_peaks(finder)
        return finder.divisions == 0
    return False


def restart(finder: Finder) -> None:
    """Forget the past, whose load is gone."""
    finder.divisions = 0
    for index in range(LEVELS):
        finder.spectrum.levels[index].count = finder.spectrum.levels[index].fresh = 0
        finder.totals[index] = finder.steady[index] = 0.0


def _find_peaks(finder: Finder) -> None:
    spectrum = finder.spectrum
    powers, width, level, total = spectrum.real, spectrum.width, spectrum.level, 0.0
    for index in range(BINS):
        total += powers[index]
    finder.totals[level] = total = total / (1.5 * width)
    for finer in range(level):
        total = max(total, finder.totals[finer])
    anchor = peak = 0
    for index in range(int(_FEWEST_CYCLES * width) + 1, spectrum.top):
        height = powers[index]
        if height < _LEAST_SHARE * total or not _comb.is_peak(spectrum, index):
            continue
        large = index > _PEAK_CYCLES * width and height > _PEAK_SHARE * total
        if large and (peak == 0 or height > powers[peak]) and _comb.is_sharp(spectrum, index):
            peak = index
        stronger = anchor == 0 or height > powers[anchor]
        if stronger and height > 4.0 * _comb.floor(spectrum, index):
            anchor = anchor if _is_followed(finder, index) else index
    lasted = finder.lasting[level] + (spectrum.fresh if peak else -2 * spectrum.fresh) / SPAN
    finder.lasting[level] = clip(lasted, 0.0, 1.0)
    finder.peak = peak * spectrum.unit if lasted >= _LASTING else 0.0
    frequency = _comb.refined(spectrum, anchor) if anchor else 0.0
    stays = anchor > 0 and abs(frequency - finder.anchors[level]) < 0.3 * width
    finder.steady[level] = finder.steady[level] + spectrum.fresh / spectrum.length if stays else 0.0
    finder.anchors[level], finder.anchor, finder.divisions = frequency, anchor, min(anchor, 1)
    finder.best, finder.best_nats, finder.proposal.fundamental = 0, _PROPOSAL, 0.0


def _is_followed(finder: Finder, peak: int) -> bool:
    spectrum = finder.spectrum
    frequency, near = _comb.refined(spectrum, peak), _RESOLVED * spectrum.width
    for index in range(SHAFTS):
        known = finder.known[index]
        fundamental = known.followed / spectrum.unit
        if known.trying > 0.0 and abs(known.trying / spectrum.unit - frequency) < near:
            return True
        if fundamental == 0.0 or frequency < 0.5 * fundamental:
            continue
        if frequency > 1.5 * fundamental or known.failing:
            if abs(math.remainder(frequency, fundamental)) < near:
                return True
        elif _comb.lies_on_slope(spectrum, fundamental, peak):
            return True
    return False


def _try_divisions(finder: Finder) -> bool:
    """Test one harmonic number for the anchor. After the last, make a proposal."""
    spectrum = finder.spectrum
    frequency = finder.anchors[spectrum.level]
    nats = _comb.evidence(spectrum, frequency, finder.divisions)
    if nats > finder.best_nats + (finder.best > 0):  # A lower fundamental must be clearly better.
        finder.best, finder.best_nats = finder.divisions, nats
    finder.divisions += 1
    if finder.divisions <= min(frequency / (_FEWEST_CYCLES * spectrum.width), _MOST_DIVISIONS):
        return False
    finder.divisions = 0
    if finder.best > 0:
        _propose(finder, frequency, _comb.fundamental_of(spectrum, frequency, finder.best))
    return True


def _propose(finder: Finder, anchor: float, fundamental: float) -> None:
    spectrum, proposal = finder.spectrum, finder.proposal
    height, width = spectrum.real[finder.anchor], spectrum.width
    first, divides, proposal.replaces = True, False, 0
    for index in range(SHAFTS):
        followed = finder.known[index].followed / spectrum.unit
        if followed == 0.0:
            continue
        first = False
        off_harmonic = abs(math.remainder(anchor, followed)) < 0.25 * followed < 0.5 * anchor
        beside = abs(followed - anchor) < 0.15 * anchor
        if finder.known[index].failing and off_harmonic:
            proposal.replaces = index + 1
        elif abs(followed - fundamental) < 1.5 * width:
            return
        elif beside and _comb.power_at(spectrum, followed) < 0.03 * height:
            proposal.replaces = index + 1
        multiple = round(min(followed / fundamental, 1e6))
        divides = divides or (multiple > 1 and abs(followed - multiple * fundamental) < 0.5 * width)
    sharp, steady = _comb.is_sharp(spectrum, finder.anchor), finder.steady[spectrum.level]
    if finder.strict:
        if not (sharp and steady > 1.0 and _comb.power_at(spectrum, fundamental) > 0.01 * height):
            return
    elif not (first or ((sharp or divides) and steady > _LASTING)):
        return
    proposal.fundamental, proposal.power = fundamental * spectrum.unit, height
    proposal.accuracy, proposal.shortest = 0.15 * width / anchor, 0.0
    if sharp and finder.best == 1:
        proposal.shortest = 0.8 / (_comb.nearest_neighbour(spectrum, finder.anchor) * spectrum.unit)
