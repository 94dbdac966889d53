"""The feedback's gain and its fit, against SciPy's filters."""

import math

import numpy as np
import pytest
from scipy import signal

from steadyloop.law.response import _feedback
from steadyloop.law.response._feedback import Feedback


def commands(errors, kp, ki, kd):
    return kp * errors + ki * np.cumsum(errors) + kd * np.diff(errors, prepend=0.0)


def fitted(errors, given):
    feedback = Feedback()
    for error, command in zip(errors.tolist(), given.tolist(), strict=True):
        _feedback.fit(feedback, error, command)
    return feedback.kp, feedback.ki, feedback.kd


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
    assert fitted(errors, given) == pytest.approx(gains, abs=1e-3)


def test_a_poor_fit_claims_no_integral():
    errors, noise = np.random.default_rng(1).normal(size=(2, 1000))
    kp, ki, _ = fitted(errors, commands(errors, 2.0, 0.0, 0.0) + 0.5 * noise)
    assert (kp, ki) == (pytest.approx(2.0, abs=0.2), 0.0)


def test_one_clean_sine_gives_the_right_gain_at_its_own_frequency():
    errors = np.sin(0.3 * np.arange(300))
    found, true = (
        Feedback(*fitted(errors, commands(errors, 2.0, 0.1, 1.0))),
        Feedback(2.0, 0.1, 1.0),
    )
    assert _feedback.gain_at(found, 0.3) == pytest.approx(_feedback.gain_at(true, 0.3), rel=1e-3)


def test_a_constant_error_shows_no_feedback():
    assert fitted(np.ones(50), np.full(50, 3.0)) == (0.0, 0.0, 0.0)
