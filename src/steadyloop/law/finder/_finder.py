"""Proposes fundamentals from the periodograms of the load, and notes its sharp peaks.

A proposal costs nothing but time, since a cycle memory acts only on evidence of its own. So the
first is quick and not strict. The *anchor* is the strongest peak that no memory follows yet.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record, clear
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
_COMPANION = 0.03  # Of the first anchor's power, that a further one in the same periodogram needs.
_SLOW = 0.03  # Share of the power that may be too slow for a periodogram that shows all tones,
_PARTED = 5.0  # and the cycles a window that each known fundamental must then make.
_BESIDE = 0.15  # Relative distance within which a peak may be where a known load has moved to.
_SPACING = 0.8  # Cycles a block by which a tone must draw apart from its nearest neighbour.
_STEADY = 0.3  # Windows for which an anchor must have stayed, to be tried beside a known load.
_ACCURACY = 0.7  # Standard deviation of a peak's frequency, beside the most that it may be off.
_LASTING = 0.3  # Windows for which a peak must have stayed, unless it is the first.


class Known(Record):
    """What one cycle memory follows."""

    fundamental: float  # In cycles a sample; 0 for none.
    order: float  # Of its strongest harmonic.
    exact: bool  # Whether it leaves next to nothing.
    failing: bool  # Whether it only chases its load.


class Family(Record):
    """A fundamental as it appears in one periodogram, in bins."""

    fundamental: float  # 0 for none.
    slack: float  # By which it may be off.


class Proposal(Record):
    fundamental: float  # In cycles a sample; 0 for none.
    accuracy: float  # Its relative standard deviation.
    spacing: float  # The samples that a block needs, to part it from its neighbours.
    power: float  # Of the anchor.
    window: float  # The samples behind it.
    distinct: bool  # Whether it is one of several tones that the periodogram resolves.
    replaces: int  # One more than the memory that is out of tune with it; 0 for none.


class Scale(Record):
    """What is remembered of the periodograms at one time scale."""

    total: float  # The power.
    anchor: float  # The last first anchor,
    steady: float  # and the windows for which it has stayed.
    lasting: float  # Those for which there has been a sharp peak.


class Finder(Record):
    spectrum: Spectrum
    unsampled: float  # Time not yet given to the spectrum.
    last_error: float
    waits: bool  # Whether this sample has had its share of slow work already.
    known: Annotated[Array[Known], SHAFTS]
    strict: bool  # Whether only a sharp fundamental that stays put is worth proposing.
    scales: Annotated[Array[Scale], LEVELS]
    complete: bool  # Whether this periodogram is long enough to show every tone of the load.
    least: float  # The power that an anchor needs.
    followed: Annotated[Array[Family], SHAFTS]
    proposed: Annotated[Array[Family], SHAFTS]  # From this periodogram,
    proposals: int  # and their number.
    searching: bool  # Whether this periodogram may hold another.
    anchor: int
    divisions: int  # The harmonic number on trial for it; 0 while there is no anchor.
    best: int  # The likeliest so far,
    best_nats: float  # and the evidence for that.
    peak: float  # A sharp peak that has lasted, in cycles a sample; 0 for none.
    proposal: Proposal


def step(finder: Finder, error: float, elapsed: float, eager: bool) -> bool:
    """Take in a sample, and say whether there is a new `peak` or `proposal`."""
    error = finder.last_error if math.isnan(error) else error
    finder.unsampled += elapsed
    for _ in range(int(finder.unsampled)):
        finder.unsampled -= 1.0
        back = min(finder.unsampled / elapsed, 1.0)
        _spectrum.record(finder.spectrum, error + back * (finder.last_error - error))
    finder.last_error = error
    if finder.waits:
        return False
    if finder.divisions > 0 and finder.anchor > 0:
        return _try_divisions(finder)
    if finder.searching:
        _find_anchor(finder)
    elif _spectrum.work(finder.spectrum, eager):
        _find_peak(finder)
        return True
    return False


def restart(finder: Finder) -> None:
    """Forget the past, whose load is gone."""
    finder.divisions, finder.searching, finder.spectrum.task = 0, False, _spectrum.IDLE
    clear(finder.scales)
    for index in range(LEVELS):
        finder.spectrum.levels[index].count = finder.spectrum.levels[index].fresh = 0


def _find_peak(finder: Finder) -> None:
    """Begin on a new periodogram: note its power, and its strongest sharp peak."""
    spectrum = finder.spectrum
    powers, scale, total, peak = spectrum.real, finder.scales[spectrum.level], 0.0, 0
    for index in range(BINS):
        total += powers[index]
    scale.total = total = total / (1.5 * spectrum.width)
    for finer in range(spectrum.level):
        total = max(total, finder.scales[finer].total)
    slow = 0.0
    for index in range(min(int(_FEWEST_CYCLES * spectrum.width), BINS)):
        slow += powers[index] / (1.5 * spectrum.width)
    least, finder.complete = _PEAK_SHARE * total, slow < _SLOW * scale.total
    for index in range(SHAFTS):
        cycles = finder.known[index].fundamental / (spectrum.unit * spectrum.width)
        finder.complete &= not 0.0 < cycles < _PARTED
    for index in range(int(_PEAK_CYCLES * spectrum.width) + 1, spectrum.top):
        high = powers[index] > least and _comb.is_peak(spectrum, index)
        if high and _comb.is_sharp(spectrum, index):
            peak, least = index, powers[index]
    lasted = scale.lasting + (spectrum.fresh if peak else -2 * spectrum.fresh) / SPAN
    scale.lasting = clip(lasted, 0.0, 1.0)
    finder.peak = peak * spectrum.unit if lasted >= _LASTING else 0.0
    finder.least, finder.proposal.fundamental = _LEAST_SHARE * total, 0.0
    finder.proposals, finder.searching = 0, True
    clear(finder.proposed)


def _find_anchor(finder: Finder) -> None:
    spectrum, first = finder.spectrum, finder.proposals == 0
    powers, scale, anchor, least = spectrum.real, finder.scales[spectrum.level], 0, finder.least
    for index in range(SHAFTS):
        _locate(spectrum, finder.known[index], finder.followed[index])
    for index in range(int(_FEWEST_CYCLES * spectrum.width) + 1, spectrum.top):
        if powers[index] < least or not _comb.is_peak(spectrum, index):
            continue
        counts = _comb.stands_out(spectrum, index)
        counts = counts or (first and powers[index] > 4.0 * _comb.floor(spectrum, index))
        if counts and not _is_explained(finder, index):
            anchor, least = index, powers[index]
    if first:
        frequency = _comb.refined(spectrum, anchor) if anchor else 0.0
        stays = anchor > 0 and abs(frequency - scale.anchor) < 0.3 * spectrum.width
        scale.steady = scale.steady + spectrum.fresh / spectrum.length if stays else 0.0
        scale.anchor, finder.least = frequency, max(finder.least, _COMPANION * least)
    finder.anchor, finder.divisions, finder.searching = anchor, min(anchor, 1), False
    finder.best, finder.best_nats = 0, _PROPOSAL


def _locate(spectrum: Spectrum, known: Known, family: Family) -> None:
    """A load that drifts lies where its strongest harmonic does, and not where it is now."""
    family.fundamental, family.slack = known.fundamental / spectrum.unit, 0.0
    if known.fundamental == 0.0:
        return
    expected, family.slack = (
        family.fundamental * known.order,
        _RESOLVED * spectrum.width / known.order,
    )
    if not _FEWEST_CYCLES * spectrum.width < expected < spectrum.top:
        family.slack = min(family.slack, 0.01 * family.fundamental)
        return
    peak = _comb.climb(spectrum, expected, min(3.0, 0.4 * family.fundamental / spectrum.width))
    seen, doubt = _comb.refined(spectrum, peak), _comb.doubt(spectrum, peak)
    astray = known.failing and abs(seen - expected) > _RESOLVED * spectrum.width > 2.0 * doubt
    if _comb.is_peak(spectrum, peak) and not astray:
        family.fundamental = seen / known.order
        family.slack = max(doubt / known.order, family.slack * known.exact)


def _is_explained(finder: Finder, peak: int) -> bool:
    frequency, doubt = _comb.refined(finder.spectrum, peak), _comb.doubt(finder.spectrum, peak)
    doubt = min(doubt, _RESOLVED * finder.spectrum.width)
    for index in range(SHAFTS):
        if _holds(finder.followed[index], frequency, doubt):
            return True
        if _holds(finder.proposed[index], frequency, doubt):
            return True
    return False


def _holds(family: Family, frequency: float, doubt: float) -> bool:
    if family.fundamental == 0.0 or frequency < 0.5 * family.fundamental:
        return False
    slack = family.slack * frequency / family.fundamental
    return abs(math.remainder(frequency, family.fundamental)) < doubt + slack


def _try_divisions(finder: Finder) -> bool:
    """Test one harmonic number for the anchor. After the last, make a proposal."""
    spectrum = finder.spectrum
    frequency = _comb.refined(spectrum, finder.anchor)
    nats = _comb.evidence(spectrum, frequency, finder.divisions)
    if nats > finder.best_nats + (finder.best > 0):  # A lower fundamental must be clearly better.
        finder.best, finder.best_nats = finder.divisions, nats
    finder.divisions += 1
    if finder.divisions <= min(frequency / (_FEWEST_CYCLES * spectrum.width), _MOST_DIVISIONS):
        return False
    finder.divisions = 0
    if finder.best == 0 and _comb.stands_out(spectrum, finder.anchor):
        finder.best = 1
    return finder.best > 0 and _propose(finder, frequency)


def _propose(finder: Finder, anchor: float) -> bool:
    spectrum, proposal = finder.spectrum, finder.proposal
    fundamental = _comb.fundamental_of(spectrum, anchor, finder.best)
    height, width = spectrum.real[finder.anchor], spectrum.width
    alone, divides, proposal.replaces = True, False, 0
    for index in range(SHAFTS):
        known = finder.known[index]
        followed = known.fundamental / spectrum.unit
        if followed == 0.0:
            continue
        alone, beside = False, abs(followed - anchor) < _BESIDE * anchor
        vacated = _comb.power_at(spectrum, followed) < 0.03 * height
        if beside and (vacated or _comb.climb(spectrum, followed, 3.0) == finder.anchor):
            proposal.replaces = index + 1
        elif abs(followed - fundamental) < 1.5 * width and (beside or known.exact):
            return False
        multiple = round(min(followed / fundamental, 1e6))
        divides = divides or (multiple > 1 and abs(followed - multiple * fundamental) < 0.5 * width)
    clean, steady = _comb.stands_out(spectrum, finder.anchor), finder.scales[spectrum.level].steady
    if finder.strict:
        if not (clean and steady > 1.0 and _comb.power_at(spectrum, fundamental) > 0.01 * height):
            return False
    elif not (alone or ((clean or divides) and steady > _STEADY)):
        return False
    proposal.fundamental, proposal.power = fundamental * spectrum.unit, height
    doubt = _comb.doubt(spectrum, finder.anchor)
    proposal.accuracy, proposal.spacing = min(0.15 * width, _ACCURACY * doubt) / anchor, 0.0
    proposal.distinct = clean and finder.best == 1 and finder.complete
    proposal.window = 1.0 / (width * spectrum.unit)
    if proposal.distinct:
        proposal.spacing = _SPACING / (
            _comb.nearest_neighbour(spectrum, finder.anchor) * spectrum.unit
        )
    family = finder.proposed[finder.proposals]
    family.fundamental, family.slack = fundamental, doubt / finder.best
    finder.proposals += 1
    finder.searching = finder.proposals < SHAFTS and finder.complete
    return True
