"""The feedback's gain and its fit, against SciPy's filters."""

import math

import numpy as np
import pytest
from scipy import signal

from steadyloop.law.response import _feedback
from steadyloop.law.response._feedback import Feedback


def commands(errors, kp, ki, kd):
    return kp * errors + ki * np.cumsum(errors) + kd * np.diff(errors, prepend=0.0)


FREQUENCIES = np.array([0.01, 0.1, 0.6, 2.0])
CONTROLLERS = {
    "filtered derivative": ([22.1, -42.0, 19.905], np.poly([1.0, 0.8])),
    "bilinear": signal.bilinear([8.0, 2.1, 0.05], [3.0, 1.0, 0.0]),
    "lead and lag": signal.bilinear(np.poly([-0.05, -0.01]), np.poly([-0.5, -0.002])),
    "notch": signal.bilinear(np.polymul([2, 0.1], [1, 0.06, 0.36]), [1.0, 0.6, 0.36, 0.0]),
}


def fitted(errors, given):
    feedback = Feedback()
    for error, command in zip(errors.tolist(), given.tolist(), strict=True):
        _feedback.learn(feedback, error, command)
    return feedback


def gains_of(feedback):
    return [_feedback.gain_at(feedback, frequency) for frequency in FREQUENCIES]


@pytest.mark.parametrize("smoothing", [0.0, 3.0])
def test_the_gain_is_that_of_the_difference_equations(smoothing):
    frequencies = np.array([1e-4, 0.05, 1.0, 3.1, -0.7])
    integral = signal.freqz([0.1], [1.0, -1.0], frequencies)[1]
    derivative = signal.freqz([5.0, -5.0], [1.0 + smoothing, -smoothing], frequencies)[1]
    feedback = Feedback(kp=2.0, ki=0.1, kd=5.0, smoothing=smoothing)
    gains = [_feedback.gain_at(feedback, frequency) for frequency in frequencies]
    assert gains == pytest.approx(2.0 + integral + derivative)


@pytest.mark.parametrize("gains", [(2.0, 0.1, 5.0), (-0.5, -0.02, 0.0), (3.0, 0.0, 0.0)])
def test_a_pid_is_recovered_despite_gaps_and_a_smooth_feedforward(gains):
    errors = np.random.default_rng(0).normal(size=400)
    given = commands(errors, *gains) + 5.0 * np.sin(0.02 * np.arange(400))
    errors[100:103] = math.nan
    assert gains_of(fitted(errors, given)) == pytest.approx(gains_of(Feedback(*gains)), rel=0.02)


@pytest.mark.parametrize("name", CONTROLLERS)
def test_any_linear_controller_is_recovered(name):
    errors = np.random.default_rng(2).normal(size=400)
    feedback = fitted(errors, signal.lfilter(*CONTROLLERS[name], errors))
    true = signal.freqz(*CONTROLLERS[name], FREQUENCIES)[1]
    assert (abs(gains_of(feedback) / true - 1) < [0.2, 0.02, 0.01, 0.01]).all()


def test_a_dead_band_is_not_taken_for_dynamics():
    errors = np.random.default_rng(3).normal(size=1000)
    feedback = fitted(errors, np.where(abs(errors) > 0.4, 2.0 * errors, 0.0))
    assert np.abs(np.angle(gains_of(feedback))).max() < 0.1
    assert np.abs(gains_of(feedback)).max() < 2.2


def test_a_poor_fit_claims_no_integral():
    errors, noise = np.random.default_rng(1).normal(size=(2, 1000))
    feedback = fitted(errors, commands(errors, 2.0, 0.0, 0.0) + 0.5 * noise)
    assert (feedback.kp, feedback.ki) == (pytest.approx(2.0, abs=0.2), 0.0)


def test_one_clean_sine_gives_the_right_gain_at_its_own_frequency():
    errors = np.sin(0.3 * np.arange(300))
    found, true = fitted(errors, commands(errors, 2.0, 0.1, 1.0)), Feedback(2.0, 0.1, 1.0)
    assert _feedback.gain_at(found, 0.3) == pytest.approx(_feedback.gain_at(true, 0.3), rel=1e-3)


def test_a_constant_error_shows_no_feedback():
    assert _feedback.is_absent(fitted(np.ones(100), np.full(100, 3.0)))
