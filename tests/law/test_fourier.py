"""Synthesis and demodulation, against sums of complex exponentials."""

import numpy as np
import pytest

from steadyloop.law._capacity import HARMONICS
from steadyloop.law.cycle import _fourier
from steadyloop.law.cycle._fourier import _END, Fourier
from steadyloop.law.cycle._hops import HOPS, WINDOW

FORCES, ERRORS, LOADS = np.random.default_rng(0).normal(size=(3, 5, 2)) @ [1.0, 1.0j]


def wave(amplitudes, turns):
    return (amplitudes @ np.exp(2j * np.pi * np.arange(1, len(amplitudes) + 1) * turns)).real


def aimed(scale=1.0, fourier=None):
    fourier = fourier or Fourier(count=5)
    for index, values in enumerate(zip(scale * FORCES, scale * ERRORS, LOADS, strict=True)):
        _fourier.aim(fourier, index, *map(complex, values))
    return fourier


def synthesised(fourier, turns, progress, pauses=False):
    _fourier.set_angle(fourier, turns)
    _fourier.synthesise(fourier, progress, pauses)
    return fourier.force_now, fourier.expected_now, fourier.load_now


@pytest.mark.parametrize("count", [1, 2, 7, 33, HARMONICS])
def test_the_basis_is_the_complex_exponentials(count):
    fourier = Fourier(count=count)
    _fourier.set_angle(fourier, -0.3721)
    basis = [complex(fourier.cosines[index], fourier.sines[index]) for index in range(count)]
    exact = np.exp(2j * np.pi * np.arange(1, count + 1) * -0.3721)
    assert basis == pytest.approx(exact, abs=1e-12)


def test_a_ramp_is_linear_and_a_new_one_starts_where_it_had_got_to():
    fourier = aimed()
    part = 0.4 * wave(FORCES, 0.17), 0.4 * wave(ERRORS, 0.17), wave(LOADS, 0.17)
    assert synthesised(fourier, 0.17, 0.4) == pytest.approx(part)
    _fourier.end_hop(fourier, False, 1.0, False)
    assert synthesised(aimed(2.0, fourier), 0.17, 0.0) == pytest.approx(part)
    assert synthesised(fourier, 0.8, 1.0)[0] == pytest.approx(2.0 * wave(FORCES, 0.8))


def test_after_withdrawing_nothing_is_applied_and_the_whole_load_is_expected():
    fourier = aimed()
    _fourier.settle_ramps(fourier, 0.5)
    _fourier.withdraw(aimed(2.0, fourier))
    load = wave(LOADS, 0.3)
    assert synthesised(fourier, 0.3, 0.5) == pytest.approx((0.0, load, load))


def test_a_window_is_the_transform_under_a_trapezoid():
    fourier, per_hop, hops = Fourier(count=5), 9, 2 * WINDOW + 1
    values = np.random.default_rng(1).normal(size=per_hop * hops)
    places = np.arange(len(values)) / per_hop
    for sample, (value, place) in enumerate(zip(values, places, strict=True)):
        _fourier.set_angle(fourier, place / HOPS)
        _fourier.measure(fourier, value, -2.0 * value, place % 1.0)
        if (sample + 1) % per_hop == 0:
            _fourier.end_hop(fourier, False, 1.0, False)
    taper = np.interp(places, [hops - WINDOW, hops - HOPS, hops - 1, hops], [0.0, 1.0, 1.0, 0.0])
    exact = np.exp(-2j * np.pi * np.outer(np.arange(1, 6), places / HOPS)) @ (taper * values)
    waves = list(fourier.waves)[:5]
    assert [_fourier.window(each.error) for each in waves] == pytest.approx(exact)
    assert [_fourier.window(each.applied) for each in waves] == pytest.approx(-2.0 * exact)


def test_a_harmonic_that_is_taken_up_again_starts_from_nothing():
    fourier = aimed()
    _fourier.narrow(fourier, 2)
    _fourier.widen(fourier, 5)
    assert [each.audible for each in list(fourier.waves)[:5]] == [True] * 2 + [False] * 3


@pytest.mark.parametrize("index", [0, 4, 30])
def test_the_end_of_a_cycle_is_a_weighted_mean(index):
    force, before = 2.0 - 1.5j, np.linspace(0.0, 30 * _END, 100_001)
    values = (force * np.exp(-2j * np.pi * (index + 1) * before)).real
    mean = np.average(values, weights=np.exp(-before / _END))
    assert _fourier.at_end(force, index) == pytest.approx(mean, abs=1e-3)


def test_before_a_pause_the_feedforward_is_taken_from_its_end():
    fourier = aimed()
    _fourier.start_ramps(fourier, 5, 2.0)
    assert synthesised(fourier, 0.3, 1.0, True)[0] == pytest.approx(wave(FORCES, 0.3) - 2.0)
