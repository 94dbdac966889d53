"""Proposes fundamentals from the periodograms of the load, and notes its sharp peaks.

A proposal costs nothing but time, since a cycle memory acts only on evidence of its own. So the
first is quick and not strict. The *anchor* is the strongest peak that no memory follows yet.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record, clear
from steadyloop.law._capacity import LEVELS, SHAFTS
from steadyloop.law.finder import _comb, _spectrum
from steadyloop.law.finder._comb import RESOLVED
from steadyloop.law.finder._spectrum import BANDWIDTH, BINS, Spectrum

_FEWEST_CYCLES = 2.8  # In a window. With fewer, a Hann window does not part the harmonics.
_LEAST_SHARE = 1e-3  # Of the error's power. Smaller peaks may be aliases.
_MOST_DIVISIONS = 64  # The highest harmonic that the anchor may be.
_PEAK_CYCLES = 10.0  # In a window. With fewer, a broad resonance passes for a peak.
_PEAK_SHARE = 0.08  # Of the error's power, that a peak needs to be of like size.
_SHARP = 25.0  # Power of such a peak over the geometric mean of its flanks. By chance: 1e-5 a bin.
_FIRST = 4.0  # And that of the very first anchor, which need not be sharp.
_STEADY = 0.3  # Windows for which an anchor must have stayed, to be confirmed.


class Proposal(Record):
    fundamental: float  # In cycles a sample; 0 for none.
    accuracy: float  # Its relative standard deviation.
    power: float  # Of the anchor.
    window: float  # The samples behind it.
    confirmed: bool  # Whether its peak is sharp, and has stayed put.


class Scale(Record):
    """What is remembered of the periodograms at one time scale."""

    total: float  # The power.
    anchor: float  # The last one,
    steady: float  # and the windows for which it has stayed.


class Finder(Record):
    unsampled: Annotated[float, range(2)]  # Time not yet given to the spectrum.
    last_error: float
    known: Annotated[Array[float], SHAFTS]  # Fundamentals that are followed, in cycles a sample.
    scales: Annotated[Array[Scale], LEVELS]
    total: float  # The error's power.
    least: float  # That an anchor needs.
    further: int  # Anchors that this periodogram has given.
    searching: bool  # Whether this periodogram has yet to be searched for an anchor.
    anchor: Annotated[int, range(BINS)]
    divisions: Annotated[int, range(_MOST_DIVISIONS + 1)]  # The anchor's number on trial, or 0.
    best: Annotated[int, range(_MOST_DIVISIONS + 1)]  # The likeliest so far,
    best_nats: float  # and the evidence for that.
    peak: float  # A sharp peak, in cycles a sample; 0 for none.
    proposal: Proposal
    spectrum: Spectrum


def record(finder: Finder, error: float, elapsed: float) -> None:
    """Take in a sample. A missing one is NaN."""
    error = finder.last_error if math.isnan(error) else error
    finder.unsampled += elapsed
    for _ in range(int(finder.unsampled)):
        finder.unsampled -= 1.0
        back = min(finder.unsampled / elapsed, 1.0)
        _spectrum.record(finder.spectrum, error + back * (finder.last_error - error))
    finder.last_error = error


def work(finder: Finder, proposes: bool) -> bool:
    """Do one task, and say whether there is a new `peak` or `proposal`."""
    if finder.divisions > 0 and finder.anchor > 0:
        return _try_divisions(finder)
    if finder.searching:
        _find_anchor(finder)
    elif _spectrum.work(finder.spectrum, proposes and _is_alone(finder)):
        _find_peak(finder)
        finder.proposal.fundamental, finder.searching = 0.0, proposes
        return True
    return False


def follow(finder: Finder, index: int, fundamental: float) -> None:
    """A memory follows this `fundamental`, or none if it is 0."""
    finder.known[index] = fundamental


def restart(finder: Finder) -> None:
    """Forget the past, whose load is gone."""
    finder.divisions, finder.searching = 0, False
    clear(finder.scales)
    _spectrum.restart(finder.spectrum)


def _is_alone(finder: Finder) -> bool:
    for index in range(SHAFTS):
        if finder.known[index] > 0.0:
            return False
    return True


def _find_peak(finder: Finder) -> None:
    """Begin on a new periodogram: note its power, and its strongest sharp peak."""
    spectrum = finder.spectrum
    powers, total, peak = spectrum.real, 0.0, 0
    for index in range(BINS):
        total += powers[index]
    finder.scales[spectrum.level].total = finder.total = total / (BANDWIDTH * spectrum.width)
    for finer in range(spectrum.level):
        finder.total = max(finder.total, finder.scales[finer].total)
    least = _PEAK_SHARE * finder.total
    for index in range(int(_PEAK_CYCLES * spectrum.width) + 1, spectrum.top):
        high = powers[index] > least and _comb.is_peak(spectrum, index)
        if high and powers[index] > _SHARP * _comb.floor(spectrum, index):
            peak, least = index, powers[index]
    finder.peak, finder.least, finder.further = peak * spectrum.unit, _LEAST_SHARE * finder.total, 0


def _find_anchor(finder: Finder) -> None:
    spectrum, alone = finder.spectrum, _is_alone(finder)
    powers, scale = spectrum.real, finder.scales[spectrum.level]
    anchor, least, finder.searching = 0, finder.least, False
    for index in range(int(_FEWEST_CYCLES * spectrum.width) + 1, spectrum.top):
        high = powers[index] > least and _comb.is_peak(spectrum, index)
        if high and not _is_known(finder, index):
            first = alone and powers[index] > _FIRST * _comb.floor(spectrum, index)
            if first or _comb.stands_out(spectrum, index):
                anchor, least = index, powers[index]
    if finder.further == 0:
        frequency = _comb.refined(spectrum, anchor) if anchor else 0.0
        stays = anchor > 0 and abs(frequency - scale.anchor) < RESOLVED * spectrum.width
        scale.steady = scale.steady + spectrum.fresh / spectrum.length if stays else 0.0
        scale.anchor = frequency
    if anchor > 0 and (alone or scale.steady > _STEADY):
        finder.anchor, finder.divisions, finder.best, finder.best_nats = anchor, 1, 1, 0.0


def _is_known(finder: Finder, peak: int) -> bool:
    spectrum = finder.spectrum
    frequency = _comb.refined(spectrum, peak)
    for index in range(SHAFTS):
        known = finder.known[index] / spectrum.unit
        within = known > 0.0 and frequency > 0.5 * known
        if within and abs(math.remainder(frequency, known)) < spectrum.width:
            return True
    return False


def _try_divisions(finder: Finder) -> bool:
    """Test one harmonic number for the anchor. After the last, make a proposal."""
    spectrum, proposal, anchor = finder.spectrum, finder.proposal, finder.anchor
    # A lower fundamental must be two nats better.
    nats, width = _comb.evidence(spectrum, anchor, finder.divisions), spectrum.width
    if nats > finder.best_nats + 2.0 * (finder.divisions > 1):
        finder.best, finder.best_nats = finder.divisions, nats
    frequency = _comb.refined(spectrum, anchor)
    if finder.divisions + 1 <= min(frequency / (_FEWEST_CYCLES * width), _MOST_DIVISIONS):
        finder.divisions += 1
        return False
    finder.divisions, clean = 0, _comb.stands_out(spectrum, anchor)
    proposal.fundamental = frequency * spectrum.unit / max(finder.best, 1)
    proposal.accuracy = 0.5 * min(_comb.doubt(spectrum, anchor), RESOLVED * width) / frequency
    proposal.power, proposal.window = spectrum.real[anchor], 1.0 / (width * spectrum.unit)
    proposal.confirmed = clean and finder.scales[spectrum.level].steady > _STEADY
    finder.least, finder.further = _PEAK_SHARE * proposal.power, min(finder.further + 1, SHAFTS)
    finder.searching = proposal.confirmed and finder.further < SHAFTS
    return True
