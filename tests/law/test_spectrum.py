"""The finder's periodograms, against SciPy's."""

import numpy as np
import pytest
from scipy import signal

from steadyloop.law.finder import _spectrum
from steadyloop.law.finder._spectrum import BINS, DECIMATION, Spectrum

SPAN = 2 * BINS


def periodogram(values, level=0):
    spectrum = Spectrum()
    for value in values.tolist():
        _spectrum.record(spectrum, value)
    for _ in range(500):
        if _spectrum.work(spectrum, True) and spectrum.level == level:
            return spectrum, np.array(list(spectrum.real))[:BINS]
    raise AssertionError("no periodogram was made")


@pytest.mark.parametrize("length", [50, SPAN - 1, SPAN, 2 * SPAN + 37])
def test_it_is_the_hann_periodogram_of_the_last_points(length):
    values = 40.0 + np.random.default_rng(length).normal(size=length)
    spectrum, powers = periodogram(values)
    last = values[::-1][:SPAN]
    last = last - np.average(last, weights=signal.get_window("hann", len(last)))
    exact = signal.periodogram(last, 1.0, "hann", SPAN, False, scaling="spectrum")[1]
    assert powers[1:] == pytest.approx(exact[1:BINS], rel=1e-6)
    assert np.diff(list(spectrum.imag)[:BINS]) == pytest.approx(np.log(powers[:-1]))


@pytest.mark.parametrize("level", [0, 1, 2])
def test_a_tone_has_its_frequency_and_power_at_every_time_scale(level):
    frequency = 20.0 / (SPAN * DECIMATION**level)
    time = np.arange((SPAN + 20) * DECIMATION**level)
    spectrum, powers = periodogram(3.0 * np.sin(2.0 * np.pi * frequency * time), level)
    assert powers.argmax() * spectrum.unit == pytest.approx(frequency)
    assert powers.max() == pytest.approx(4.5, rel=0.05)


@pytest.mark.parametrize("frequency", [0.165, 0.2, 0.3, 0.37, 0.45])
def test_aliases_are_faint_in_the_bins_that_are_used(frequency):
    time = np.arange((SPAN + 20) * DECIMATION)
    spectrum, powers = periodogram(np.sin(2.0 * np.pi * frequency * time), 1)
    assert powers[: spectrum.top].max() < 0.5 * 10.0**-2.5
