"""Recursive least squares, against NumPy's dense solution."""

import numpy as np
import pytest
from scipy import linalg, signal

from steadyloop.law import _regression
from steadyloop.law._capacity import ORDER
from steadyloop.law._regression import Regression


def fit(inputs, targets, keep, ridge):
    regression = Regression()
    for value, target in zip(inputs.tolist(), targets.tolist(), strict=True):
        _regression.update(regression, target - _regression.predict(regression, value), keep, ridge)
    return regression


def normal_equations(inputs, targets, keep):
    lines = linalg.toeplitz(inputs, np.zeros(ORDER))
    weighted = lines.T * keep ** np.arange(len(inputs))[::-1]
    return weighted @ lines, weighted @ targets


def data(length):
    random = np.random.default_rng(1)
    inputs = signal.lfilter([1.0], [1.0, -0.4], random.normal(size=length))
    targets = signal.lfilter([0.0, 1.0, -0.5], [1.0, -0.8], inputs)
    return inputs, targets + 0.05 * random.normal(size=length)


@pytest.mark.parametrize(("keep", "ridge"), [(1.0, 0.0), (0.995, 0.0), (0.995, 0.3)])
def test_the_weights_solve_weighted_ridge_regression(keep, ridge):
    inputs, targets = data(700)
    gram, moments = normal_equations(inputs, targets, keep)
    best = np.linalg.solve(gram + ridge * gram[0, 0] * np.eye(ORDER), moments)
    assert list(fit(inputs, targets, keep, ridge).weights) == pytest.approx(best, abs=0.02)


def test_the_gradient_is_exactly_what_is_left_of_the_normal_equations():
    inputs, targets = data(3 * ORDER)
    gram, moments = normal_equations(inputs, targets, 0.97)
    regression = fit(inputs, targets, 0.97, 0.01)
    left = moments - gram @ list(regression.weights)
    assert list(regression.gradient) == pytest.approx(left, abs=1e-9)


def test_a_silent_line_learns_nothing():
    assert not any(fit(np.zeros(50), np.ones(50), 0.99, 0.0).weights)
