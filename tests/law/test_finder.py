"""The finder's proposals and its comb, against loads whose fundamentals are known."""

import numpy as np
import pytest
from scipy import signal

from steadyloop.law.finder import _comb, _finder, _spectrum
from steadyloop.law.finder._finder import Finder
from steadyloop.law.finder._spectrum import BINS, Spectrum

SPAN = 2 * BINS


def tones(amplitudes, length=SPAN, noise=0.02, times=None):
    """`amplitudes` maps frequencies, in cycles a sample, to sizes."""
    random, time = np.random.default_rng(0), np.arange(length) if times is None else times
    waves = [a * np.sin(2.0 * np.pi * (f * time + random.random())) for f, a in amplitudes.items()]
    return sum(waves) + noise * random.normal(size=len(time))


def proposals(errors, finder=None, elapsed=1.0):
    """The fundamentals, and their accuracies, proposed in the last third of the time."""
    finder, found = finder or Finder(), []
    for sample, error in enumerate(errors.tolist()):
        _finder.record(finder, error, elapsed)
        news = _finder.work(finder, True)
        if news and finder.proposal.fundamental > 0.0 and 3 * sample > 2 * len(errors):
            found.append((finder.proposal.fundamental, finder.proposal.accuracy))
    return found


def spectrum_of(errors):
    spectrum = Spectrum()
    for error in errors.tolist():
        _spectrum.record(spectrum, error)
    for level in list(spectrum.levels)[1:]:
        level.fresh = 0
    assert any(_spectrum.work(spectrum, True) for _ in range(100))
    return spectrum


@pytest.mark.parametrize(
    "sizes",
    [[1.0], [1.0, 0.5, 0.3], [0.2, 0.1, 0.3, 0.1, 1.0], [1.0, 0.0, 0.3, 0.0, 0.2]],
    ids=["sine", "saw", "fifth strongest", "square"],
)
def test_the_fundamental_is_proposed_within_its_stated_accuracy(sizes):
    true = 1.0 / 61.3
    found = proposals(tones({true * (h + 1): size for h, size in enumerate(sizes)}, 900))
    assert found
    for fundamental, accuracy in found:
        assert fundamental == pytest.approx(true, rel=min(3.0 * accuracy, 0.01))


def test_an_absent_fundamental_is_found_from_its_harmonics():
    found = proposals(tones({h / 61.3: 1.0 / h for h in range(2, 8)}, 900))
    assert found[-1][0] == pytest.approx(1.0 / 61.3, rel=0.01)


def test_50_65_and_80_hertz_are_not_harmonics_of_5():
    errors, found = tones({0.050: 1.0, 0.065: 0.8, 0.080: 0.7}, 1800), []
    for _ in range(3):
        finder = Finder()
        for index, fundamental in enumerate(found):
            _finder.follow(finder, index, fundamental)
        found.append(proposals(errors, finder)[-1][0])
    assert [round(1e3 * fundamental) for fundamental in found] == [50, 65, 80]


def test_a_second_period_is_proposed_once_the_first_is_followed():
    finder = Finder()
    _finder.follow(finder, 0, 0.031)
    found = proposals(tones({0.031: 1.0, 0.062: 0.7, 0.0771: 0.4}, 1200), finder)
    assert found
    assert [each for each, _ in found] == pytest.approx([0.0771] * len(found), rel=0.01)


@pytest.mark.parametrize("elapsed", [0.6, 2.5])
def test_periods_are_in_nominal_samples_whatever_the_steps(elapsed):
    errors = tones({0.02: 1.0}, times=np.arange(0.0, 900.0, elapsed))
    errors[::97] = np.nan
    assert proposals(errors, elapsed=elapsed)[-1][0] == pytest.approx(0.02, rel=0.01)


@pytest.mark.parametrize("level", [0.0, 7.0])
def test_a_constant_has_no_period(level):
    assert proposals(np.full(400, level)) == []


@pytest.mark.parametrize("place", [40.0, 40.3, 77.5, 150.8])
def test_a_peak_is_sharp_and_is_placed_between_the_bins(place):
    spectrum = spectrum_of(tones({place / SPAN: 1.0}))
    peak = int(np.argmax(list(spectrum.real)[:BINS]))
    assert _comb.is_peak(spectrum, peak)
    assert _comb.stands_out(spectrum, peak)
    assert _comb.refined(spectrum, peak) == pytest.approx(place, abs=0.03)


def test_noise_with_a_steep_shoulder_has_no_sharp_peak():
    for seed in range(5):
        white, finder = np.random.default_rng(seed).normal(size=SPAN), Finder()
        for error in signal.lfilter(*signal.ellip(6, 1.0, 60.0, 0.3), white).tolist():
            _finder.record(finder, error, 1.0)
        assert any(_finder.work(finder, False) for _ in range(100))
        assert finder.peak == 0.0
