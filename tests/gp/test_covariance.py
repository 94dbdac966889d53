"""Each covariance and their sums, against scikit-learn."""

import functools
import operator

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct, Matern, WhiteKernel
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import StandardScaler

from steadyloop import HybridRegulator, Plant, simulate_hybrid
from steadyloop.gp._covariance import kinds_of
from steadyloop.gp._error_bound import error_bounds
from steadyloop.gp._exact import STRONG_EVIDENCE, GaussianProcess, Hyperparameters
from steadyloop.gp._likelihood import condition

SUM, ALL = "squared_exponential+linear", "squared_exponential+matern52+linear"
CASES = [
    ("matern52", (1.0,), (1.3,)),
    ("matern52", (1.0,), (0.7, 2.0, 5.0)),
    ("linear", (1.0,), ()),
    (SUM, (0.7, 0.3), (1.3,)),
    ("matern52+linear", (0.4, 0.6), (0.7, 2.0, 5.0)),
    (ALL, (0.5, 0.3, 0.2), (1.3, 0.6)),
    (ALL, (0.5, 0.3, 0.2), (0.7, 2.0, 5.0, 3.0, 0.9, 1.1)),
]
each_case = pytest.mark.parametrize(("covariance", "shares", "lengths"), CASES)
NOISE = 1e-2
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def sample(seed=0, trend=1.0, ripple=3.0):
    random = np.random.default_rng(seed)
    x = random.normal(size=(25, 3))
    y = 7 + ripple * np.sin(2 * x[:, 0]) + trend * x[:, 1] + 0.05 * random.normal(size=25)
    return x * [1, 10, 0.1] + [0, 50, -3], y


def theirs(covariance, variances, lengths):
    names = covariance.split("+")
    scales = iter(np.split(np.array(lengths), max(1, len(names) - ("linear" in names))))
    make = {
        "squared_exponential": lambda: RBF(np.squeeze(next(scales))[()]),
        "matern52": lambda: Matern(np.squeeze(next(scales))[()], nu=2.5),
        "linear": lambda: DotProduct(1.0, "fixed"),
    }
    terms = [ConstantKernel(v) * make[name]() for name, v in zip(names, variances, strict=True)]
    return functools.reduce(operator.add, terms)


def fitted(covariance, shares, lengths):
    """Our model and theirs with the same hyperparameters, and the standardisation."""
    (x, y), model = sample(), GaussianProcess(covariance=covariance)
    scaler = StandardScaler().fit(x)
    model.fit(x, y, Hyperparameters(2.0, NOISE, lengths, shares))
    prior = theirs(covariance, 2.0 * np.array(shares), lengths)
    oracle = GaussianProcessRegressor(prior, alpha=NOISE, optimizer=None, normalize_y=True)
    return model, oracle.fit(scaler.transform(x), y), scaler.transform


@each_case
def test_mean_variance_and_likelihood(covariance, shares, lengths):
    (model, oracle, standardise), points = fitted(covariance, shares, lengths), sample(1)[0]
    mean, deviation = oracle.predict(standardise(points), return_std=True)
    np.testing.assert_allclose(model.predict(points), [mean, deviation**2], rtol=0, atol=1e-8)
    np.testing.assert_allclose(list(map(model.posterior.mean, points)), mean, rtol=0, atol=1e-8)
    assert model.status.log_likelihood == pytest.approx(oracle.log_marginal_likelihood_value_)


@each_case
def test_gradient(covariance, shares, lengths):
    x, y = np.split(StandardScaler().fit_transform(np.column_stack(sample())), [3], axis=1)
    prior = theirs(covariance, shares, lengths) + WhiteKernel(NOISE)
    oracle = GaussianProcessRegressor(prior, alpha=0, optimizer=None).fit(x, y)
    expected = oracle.log_marginal_likelihood(prior.theta, eval_gradient=True)[1]
    logs, kinds = np.log([*shares, NOISE, *lengths]), np.array(kinds_of(covariance))
    gradient = np.zeros(logs.size)
    condition(x.copy(), y.ravel(), kinds, logs, np.zeros((25, 25)), np.zeros(25), gradient)
    # The two list them in different orders, but no two values are alike.
    np.testing.assert_allclose(-gradient[logs.argsort()], expected[prior.theta.argsort()], 1e-7)


def likelihoods(covariance, x, y):
    """The highest that we find, and that they do."""
    names, model = covariance.split("+"), GaussianProcess(covariance=covariance)
    prior = theirs(covariance, [1.0] * len(names), [1.0] * model.length_count(3))
    oracle = GaussianProcessRegressor(prior + WhiteKernel(1e-3, (1e-6, 1)), normalize_y=True)
    oracle.fit(StandardScaler().fit_transform(x), y)
    return model, model.fit(x, y).log_likelihood - oracle.log_marginal_likelihood_value_


@pytest.mark.parametrize("covariance", ["matern52", "linear", SUM])
def test_finds_as_high_a_likelihood(covariance):
    # Both searches are local. In about one draw of ten they end on different peaks.
    assert likelihoods(covariance, *sample(3, trend=100))[1] > -1e-3


def test_a_sum_takes_its_later_term_only_on_strong_evidence():
    model, shortfall = likelihoods(SUM, *sample(trend=5))
    assert -STRONG_EVIDENCE < shortfall < -0.5
    assert model.hyperparameters.shares[1] < 1e-6


def test_linear_is_least_squares_even_on_nearly_collinear_inputs():
    random = np.random.default_rng(0)
    x, points = np.split(random.normal(size=(40, 1)) + 0.01 * random.normal(size=(40, 4)), [12])
    y, model = 3 + x @ [1, -2, 0.5, 4], GaussianProcess(covariance="linear")
    model.fit(x, y)
    expected = LinearRegression().fit(x, y).predict(100 * points)
    np.testing.assert_allclose(model.predict(100 * points)[0], expected, atol=1e-2)


@each_case
def test_the_error_bound_takes_the_covariances_own_constants(covariance, shares, lengths):
    (model, oracle, standardise), (x, y) = fitted(covariance, shares, lengths), sample()
    low, high, random = x.min(axis=0), x.max(axis=0), np.random.default_rng(0)
    corners = np.where(np.indices((2, 2, 2)).reshape(3, -1).T, low, high)
    points = np.r_[corners, random.uniform(low, high, (400, 3))]
    (bound,) = error_bounds(model.posterior, points, 0.0, [1e-3], risk=0.05)

    def prior(left):
        return y.var() * oracle.kernel_(standardise(left), standardise(points))

    slopes = [(prior(points + step) - prior(points)) / 1e-7 for step in 1e-7 * np.eye(3)]
    steepest = np.linalg.norm(slopes, axis=0).max()
    # The terms of a sum are not all steepest at one place.
    assert 1 - 1e-5 <= bound.covariance_lipschitz / steepest < (1.01 if len(shares) == 1 else 1.5)
    inverse = np.linalg.norm(np.linalg.inv(oracle.L_ @ oracle.L_.T), 2) / y.var()
    variance = 2e-3 * bound.covariance_lipschitz * (1 + 25 * inverse * prior(points).max())
    assert bound.deviation_modulus == pytest.approx(np.sqrt(variance))
    weights = np.linalg.norm(oracle.alpha_) / y.std()
    assert bound.mean_lipschitz == pytest.approx(bound.covariance_lipschitz * 5 * weights)


@pytest.mark.parametrize("covariance", ["matern52", "linear", ALL])
def test_a_runs_events_describe_the_model_that_drove_the_plant(covariance):
    regulator = HybridRegulator(100, rho=1, order=2, covariance=covariance, noise_variance=1e-4)
    run = simulate_hybrid(Plant(lambda t, x, u, w, p: [u + np.sin(t)], [0.0]), regulator, 3.05)
    last, model = {key: values[-1] for key, values in run.events.items()}, regulator.model
    variances = last["signal_variance"] * last.get("shares", np.ones(1))
    prior = theirs(covariance, variances, np.ravel(last["length_scale"]))
    oracle = GaussianProcessRegressor(prior, alpha=1e-4, optimizer=None, normalize_y=True)
    scaler, rows = StandardScaler().fit(model.inputs), run["jump"] == 30
    oracle.fit(scaler.transform(model.inputs), model.targets)
    expected = oracle.predict(scaler.transform(np.c_[run["eta1"], run["eta2"]][rows]))
    np.testing.assert_allclose(run.feedforward[rows], expected, atol=1e-7)
    # The flow has its own copy of the model, which only the states' motion shows.
    drive = np.trapezoid((run.command - run["eta2"])[rows], run.time[rows])
    assert np.ptp(run["eta2"][rows]) == pytest.approx(abs(drive), rel=1e-3)
