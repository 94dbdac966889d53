"""The signal memory's estimators, against dense linear algebra and closed forms."""

import math

import numpy as np
import pytest
from scipy import signal
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import DotProduct

from steadyloop._base.views import leaves
from steadyloop.law._capacity import SECTIONS
from steadyloop.law.response._feedback import Feedback
from steadyloop.law.signal import _dependence, _filter, _posterior, _scale


def solved(rows, targets, penalties, batches=1):
    """A posterior that has taken in the rows, with a solution after each batch."""
    posterior, count = _posterior.Posterior(), rows.shape[1]
    for batch in np.array_split(np.arange(len(rows)), batches):
        for index in batch:
            miss = targets[index] - rows[index] @ leaves(posterior)["mean"][:count]
            _posterior.add(posterior, rows[index].tolist(), float(miss), count)
        _posterior.begin(posterior, penalties, count)
        while not _posterior.work(posterior):
            pass
    return posterior


@pytest.mark.parametrize("batches", [1, 4])
def test_the_posterior_is_that_of_a_gaussian_process_with_a_linear_covariance(batches):
    rng, count, noise = np.random.default_rng(0), 14, 0.3
    rows, targets = rng.normal(size=(40, count)), rng.normal(size=40)
    rows[:, 3] = rows[:, 2]
    posterior = solved(rows, targets, [noise] * count, batches)
    oracle = GaussianProcessRegressor(DotProduct(0.0, "fixed"), alpha=noise).fit(rows, targets)
    point = rng.normal(size=count)
    mean, deviation = oracle.predict([point], return_std=True)
    assert point @ leaves(posterior)["mean"][:count] == pytest.approx(mean[0], rel=1e-5)
    spread = _posterior.spread_along(posterior, point.tolist(), 0, count)
    assert math.sqrt(noise * spread) == pytest.approx(deviation[0], rel=1e-5)
    variances = oracle.predict(np.eye(count), return_std=True)[1] ** 2
    np.testing.assert_allclose(noise * leaves(posterior)["spread"][:count], variances, rtol=1e-5)


def test_a_group_explains_the_squares_of_its_own_fit():
    rng = np.random.default_rng(1)
    rows, targets = rng.normal(size=(30, 6)), rng.normal(size=30)
    posterior = solved(rows, targets, [0.1] * 6)
    fit = rows[:, 2:5] @ leaves(posterior)["mean"][2:5]
    assert _posterior.explained(posterior, 2, 5) == pytest.approx(fit @ fit)


@pytest.mark.parametrize("gains", [(2.0, 0.1, 0.0), (-2.0, -0.1, -5.0), (3.0, 0.0, 4.0)])
def test_the_inverse_undoes_the_feedback(gains):
    feedback, inverse, one = Feedback(), _filter.Inverse(), _filter.Filter()
    feedback.kp, feedback.ki, feedback.kd = kp, ki, kd = gains
    _filter.invert(inverse, feedback, 1.0)
    errors = np.random.default_rng(2).normal(size=50)
    commands = kp * errors + ki * np.cumsum(errors) + kd * np.diff(errors, prepend=0)
    found = []
    for value in np.diff(commands, prepend=0) if ki else commands:
        _filter.advance(one, inverse, float(value))
        found.append(one.last)
    np.testing.assert_allclose(found, errors, atol=1e-9)


def test_whatever_its_coefficients_the_response_takes_up_a_steady_load():
    inverse, one = _filter.Inverse(), _filter.Filter()
    inverse.gain = 1.0
    for _ in range(200):
        _filter.advance(one, inverse, 1.0)
    coefficients = np.random.default_rng(3).normal(size=SECTIONS).tolist()
    assert _filter.effect(one, coefficients) == pytest.approx(1.0)


@pytest.mark.parametrize("period", [60, 400, 3000])
def test_the_time_scale_follows_the_error_and_not_the_noise(period):
    scale, time = _scale.Scale(), np.arange(6 * period + 2000)
    errors = np.sin(math.tau * time / period) + 0.2 * np.random.default_rng(4).normal(
        size=len(time)
    )
    for error in errors.tolist():
        _scale.add(scale, error)
    assert 0.3 < _scale.samples(scale, True) / (period / math.tau) < 2.0


@pytest.mark.parametrize(
    ("kind", "found"), [("load", False), ("measurement", True), ("actuator", True)]
)
def test_a_signal_is_dependent_only_if_the_loop_leads_it(kind, found):
    rng = np.random.default_rng(5)
    load = signal.lfilter([0.1], [1, -0.99], rng.normal(size=2000))
    measured = signal.lfilter([0, 0.3], [1, -0.7], load) + 1e-3 * rng.normal(size=2000)
    command = np.r_[0, -3.0 * measured[:-1]]
    actuator = signal.lfilter([0.2], [1, -0.8], command)
    values = {"load": load, "measurement": 5.0 * measured + 1.0, "actuator": actuator}[kind]
    test = _dependence.Dependence()
    for changes in np.diff([values, measured, command]).T.tolist():
        _dependence.add(test, *changes)
    _dependence.judge(test)
    assert test.found == found
