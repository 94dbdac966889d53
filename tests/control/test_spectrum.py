"""The FFT that is computed a slice at a time, against NumPy's."""

import numpy as np
import pytest

from steadyloop._base.views import structured
from steadyloop.law.learner import _spectrum as spectrum
from steadyloop.law.learner._state import SPAN, Search


def searched(values, octave=0):
    """Run the stages as plain Python."""
    search = structured(Search()).view(np.recarray)[0]
    for value in values:
        spectrum.record(search, value, True)
    search.due[:] = np.arange(len(search.due)) == octave
    work = spectrum.work
    work(search)
    while search.task != spectrum.READY:
        work(search)
    return search


@pytest.mark.parametrize("count", [64, 301, SPAN, 3 * SPAN + 77])
def test_the_power_is_that_of_a_windowed_fft(count):
    values = 5.0 + np.random.default_rng(count).normal(size=count)
    search, recent = searched(values), values[-(min(count, SPAN) // 2 * 2) :]
    hann = np.sin(np.pi * (np.arange(recent.size) + 0.5) / recent.size) ** 2
    centred = recent - np.average(recent, weights=hann)
    expected = np.abs(np.fft.rfft(2 * hann * centred / hann.sum(), SPAN)[:-1])
    # The window is read from a table of 4,096 points.
    assert np.sqrt(search.power) == pytest.approx(expected, abs=2e-3 * expected.max())


@pytest.mark.parametrize(("octave", "period"), [(0, 7.3), (0, 41.9), (2, 163.1), (4, 901.7)])
def test_a_sine_is_one_peak_with_its_frequency_and_size(octave, period):
    search = searched(3.0 * np.sin(2 * np.pi * np.arange(SPAN << octave) / period), octave)
    top = np.argmax(search.peak_power[: search.peaks])
    frequency = spectrum.bin_frequency(search, search.peak_bin[top])
    assert 2 * np.pi / frequency == pytest.approx(period, rel=2e-3)
    # Midway between bins, the parabola through a Hann peak is 3% low.
    assert np.sqrt(search.peak_power[top]) == pytest.approx(3.0, rel=0.035)
    assert spectrum.is_resolved(search, search.peak_bin[top], search.peak_power[top])
