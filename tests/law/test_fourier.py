"""Synthesis and demodulation, against sums of complex exponentials."""

import numpy as np
import pytest

from steadyloop.law._capacity import HARMONICS
from steadyloop.law.cycle import _fourier
from steadyloop.law.cycle._fourier import Fourier
from steadyloop.law.cycle._hops import HOPS, WINDOW

FORCES, ERRORS, LOADS = np.random.default_rng(0).normal(size=(3, 5, 2)) @ [1.0, 1.0j]


def wave(amplitudes, turns):
    return (amplitudes @ np.exp(2j * np.pi * np.arange(1, len(amplitudes) + 1) * turns)).real


def aimed(scale=1.0, fourier=None):
    fourier = fourier or Fourier(count=5)
    for index, values in enumerate(zip(scale * FORCES, scale * ERRORS, LOADS, strict=True)):
        _fourier.aim(fourier, index, *map(complex, values))
    return fourier


def synthesised(fourier, turns):
    _fourier.set_angle(fourier, turns)
    _fourier.synthesise(fourier)
    return fourier.force_now, fourier.expected_now, fourier.load_now


@pytest.mark.parametrize("count", [1, 2, 7, 33, HARMONICS])
def test_the_basis_is_the_complex_exponentials(count):
    fourier = Fourier(count=count)
    _fourier.set_angle(fourier, -0.3721)
    basis = [_fourier.get(fourier.basis, index) for index in range(count)]
    exact = np.exp(2j * np.pi * np.arange(1, count + 1) * -0.3721)
    assert basis == pytest.approx(exact, abs=1e-12)


def test_a_ramp_is_linear_and_a_new_one_starts_where_it_had_got_to():
    fourier = aimed()
    fourier.progress = 0.4
    part = 0.4 * wave(FORCES, 0.17), 0.4 * wave(ERRORS, 0.17), wave(LOADS, 0.17)
    assert synthesised(fourier, 0.17) == pytest.approx(part)
    _fourier.end_hop(fourier, False)
    assert synthesised(aimed(2.0, fourier), 0.17) == pytest.approx(part)
    fourier.progress = 1.0
    assert synthesised(fourier, 0.8)[0] == pytest.approx(2.0 * wave(FORCES, 0.8))


def test_after_withdrawing_nothing_is_applied_and_the_whole_load_is_expected():
    fourier = aimed()
    fourier.progress = 0.5
    _fourier.settle_ramps(fourier)
    aimed(2.0, fourier).progress = 0.5
    _fourier.withdraw(fourier)
    assert synthesised(fourier, 0.3) == pytest.approx((0.0, wave(LOADS, 0.3), wave(LOADS, 0.3)))


def test_a_window_is_the_transform_under_a_trapezoid():
    fourier, per_hop, hops = Fourier(count=5), 9, 2 * WINDOW + 1
    values = np.random.default_rng(1).normal(size=per_hop * hops)
    places = np.arange(len(values)) / per_hop
    for sample, (value, place) in enumerate(zip(values, places, strict=True)):
        _fourier.set_angle(fourier, place / HOPS)
        _fourier.demodulate(fourier, fourier.error, value, place % 1.0)
        if (sample + 1) % per_hop == 0:
            _fourier.end_hop(fourier, False)
    taper = np.interp(places, [hops - WINDOW, hops - HOPS, hops - 1, hops], [0.0, 1.0, 1.0, 0.0])
    exact = np.exp(-2j * np.pi * np.outer(np.arange(1, 6), places / HOPS)) @ (taper * values)
    assert [_fourier.measured(fourier, fourier.error, h) for h in range(5)] == pytest.approx(exact)


def test_a_whole_cycle_is_the_plain_transform_of_that_cycle_alone():
    fourier = Fourier(count=5)
    for values in np.random.default_rng(2).normal(size=(2, 24)):
        for sample, value in enumerate(values):
            _fourier.set_angle(fourier, sample / 24)
            _fourier.correlate(fourier, fourier.error.falling, value)
        _fourier.end_cycle(fourier)
        measured = [_fourier.measured(fourier, fourier.error, h) for h in range(5)]
        assert measured == pytest.approx(np.fft.fft(values)[1:6])
