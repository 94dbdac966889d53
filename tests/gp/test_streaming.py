"""The streaming regression against the dense Gaussian process, and against Riccati's equation."""

import numpy as np
import pytest
from scipy import linalg, optimize

from steadyloop._base.views import structured
from steadyloop.gp import _streaming as streaming

each_prior = pytest.mark.parametrize(
    ("integrations", "gain"), [(0, 0.5), (0, 0.06), (1, 0.55), (1, 0.12), (2, 0.55), (2, 0.2)]
)


@pytest.fixture(autouse=True)
def own_ladders(monkeypatch):
    monkeypatch.setattr(streaming, "GAINS", [])


def started(*priors):
    gains = len(streaming.GAINS)
    streaming.GAINS.append(streaming.ladder(*(priors * streaming.PRIORS)[: streaming.PRIORS]))
    stream = structured(streaming.Stream()).view(np.recarray)[0]
    streaming.start(stream, gains, 0j, 0j, 0.0)
    return stream, gains


def feed(stream, gains, values, judged=False):
    for value in values:
        streaming.forecast(stream, 1.0)
        streaming.advance(stream)
        if judged:
            streaming.judge(stream, gains, value)
        streaming.observe(stream, gains, value)


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=(count, 2)) @ [1, 1j]


def riccati(integrations, gain):
    """The model with unit noise whose Kalman gain on the level is `gain`, and all its gains."""
    size = integrations + 1
    motion = np.array([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]])[:size, :size]
    push = np.array(((1.0,), (0.5, 1.0), (0.5, 1.0, 1.0))[integrations])

    def gains(logarithm):
        drive = np.exp(logarithm) * np.outer(push, push)
        covariance = linalg.solve_discrete_are(motion.T, np.eye(size, 1), drive, 1.0)
        return covariance[0] / (covariance[0, 0] + 1.0)

    logarithm = optimize.brentq(lambda value: gains(value)[0] - gain, -20, 5, xtol=1e-13)
    return motion, np.exp(logarithm / 2) * push, gains(logarithm)


@each_prior
def test_the_closed_form_gains_solve_the_riccati_equation(integrations, gain):
    expected = np.pad(riccati(integrations, gain)[2], (0, 2 - integrations))
    assert streaming.ladder((integrations, gain))[0] == pytest.approx(expected, rel=1e-6)


@each_prior
def test_the_settled_mean_is_that_of_dense_regression(integrations, gain):
    count, ahead = 300, 3
    motion, push, _ = riccati(integrations, gain)
    impulse = [(np.linalg.matrix_power(motion, k) @ push)[0] for k in range(count + ahead)]
    root = linalg.toeplitz(impulse, np.zeros(count + ahead))
    covariance = root @ root.T
    values = root[:count] @ noise(count + ahead) + noise(count, seed=1)
    weights = linalg.solve(covariance[:count, :count] + np.eye(count), values, assume_a="pos")

    stream, gains = started((integrations, gain))
    feed(stream, gains, values)
    for steps in (0, ahead):  # The noise has size 1, and the start is all but forgotten.
        dense = covariance[count - 1 + steps, :count] @ weights
        assert streaming.predict(stream, steps) == pytest.approx(dense, abs=1e-3)


@pytest.mark.parametrize("integrations", [0, 1])
def test_the_first_points_are_fitted_by_least_squares(integrations):
    values, (stream, gains) = noise(20), started((integrations, 0.01))
    feed(stream, gains, values)
    fitted = np.polyval(np.polyfit(np.arange(20), values, integrations), 21)
    assert streaming.predict(stream, 2.0) == pytest.approx(fitted)


def test_the_variance_is_that_of_the_errors_really_made():
    stream, gains = started((0, 0.2))
    truth = riccati(0, 0.2)[1] * noise(1_500).cumsum()
    claimed, made = [], []
    for level, value in zip(truth, truth + noise(1_500, seed=1), strict=True):
        feed(stream, gains, [value], judged=True)
        claimed.append(streaming.variance(stream, gains))
        made.append(abs(streaming.predict(stream, 0.0) - level) ** 2)
    assert np.mean(claimed) == pytest.approx(np.mean(made), rel=0.2)


@pytest.mark.parametrize(("curve", "degree", "chosen"), [(0.0, 0, 1), (3.0, 1, 2), (0.5, 2, 3)])
def test_the_prior_that_forecasts_best_is_chosen(curve, degree, chosen):
    stream, gains = started((0, 0.5), (0, 0.02), (1, 0.2), (2, 0.5))
    choices = []
    for value in 10.0 + curve * np.arange(300) ** degree + noise(300):
        feed(stream, gains, [value], judged=True)
        choices.append(stream.best % 4)
    assert np.bincount(choices[100:]).argmax() == chosen
