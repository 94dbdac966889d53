"""The impulse response's transform, against SciPy's."""

import math

import numpy as np
import pytest
from scipy import signal

from steadyloop.law.response import _impulse
from steadyloop.law.response._estimate import Estimate
from steadyloop.law.response._impulse import Impulse

TAPS = np.random.default_rng(0).normal(size=13)


def impulse_of(taps, stride):
    impulse = Impulse(stride=stride)
    for index, tap in enumerate(taps):
        impulse.taps[index] = tap
    _impulse.summarise(impulse, 0.0, True)
    return impulse


def look_up(impulse, frequency):
    estimate = Estimate(variance=math.inf)
    _impulse.look_up(impulse, frequency, estimate)
    return estimate


def resampling(stride, frequency):
    """A triangle of interpolation and then a mean are three moving averages."""
    return signal.freqz(np.ones(stride) / stride, 1.0, [frequency])[1][0] ** 3


@pytest.mark.parametrize("stride", [1, 2, 7])
@pytest.mark.parametrize("strided", [1e-3, 0.4, 1.5])
def test_the_response_is_the_transform_with_the_resampling_undone(stride, strided):
    exact = signal.freqz([0.0, *TAPS], 1.0, [strided])[1][0] / resampling(stride, strided / stride)
    assert look_up(impulse_of(TAPS, stride), strided / stride).mean == pytest.approx(exact)


def test_the_delay_of_one_tap_is_its_place():
    assert impulse_of([0.0] * 8 + [-2.0], 3).delay == pytest.approx(27.0)


def test_nothing_is_claimed_beyond_the_points_nyquist_frequency_or_once_forgotten():
    impulse = impulse_of(TAPS, 4)
    assert look_up(impulse, math.pi / 4).variance == math.inf
    _impulse.forget(impulse)
    assert look_up(impulse, 0.1).variance == math.inf
