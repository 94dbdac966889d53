import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.preprocessing import StandardScaler

from steadyloop import InputError
from steadyloop.gp._covariance import NAMES, SQUARED_EXPONENTIAL
from steadyloop.gp._exact import GaussianProcess, Hyperparameters
from steadyloop.gp._likelihood import condition
from steadyloop.gp._window import Window


def sample(seed=0, count=25, noise=0.05):
    random = np.random.default_rng(seed)
    x = random.normal(size=(count, 3)) * [1, 10, 0.1] + [0, 50, -3]
    return x, 7 + 3 * np.sin(x[:, 0]) + x[:, 1] / 10 + noise * random.normal(size=count)


@pytest.mark.parametrize("lengths", [(1.3,), (0.7, 2.0, 5.0)])
def test_mean_variance_and_likelihood_match_scikit_learn(lengths):
    (x, y), points = sample(), sample(1)[0]
    model, scaler = GaussianProcess(), StandardScaler().fit(x)
    status = model.fit(x, y, Hyperparameters(2.0, 1e-3, lengths))
    oracle = GaussianProcessRegressor(
        ConstantKernel(2.0) * RBF(np.squeeze(lengths)), alpha=1e-3, optimizer=None, normalize_y=True
    ).fit(scaler.transform(x), y)
    mean, deviation = oracle.predict(scaler.transform(points), return_std=True)
    np.testing.assert_allclose(model.predict(points), [mean, deviation**2], rtol=0, atol=1e-8)
    assert status.log_likelihood == pytest.approx(oracle.log_marginal_likelihood_value_, abs=1e-8)


@pytest.mark.parametrize("logs", [[0.3, -3.0, 0.2], [0.3, -3.0, 0.2, -0.4, 1.0]])
def test_gradient_matches_finite_differences(logs):
    random = np.random.default_rng(0)
    x, y, gradient = random.normal(size=(15, 3)), random.normal(size=15), np.zeros(len(logs))

    def cost(logs):
        kinds, factor = np.array([SQUARED_EXPONENTIAL]), np.zeros((15, 15))
        return condition(x, y, kinds, np.array(logs), factor, np.zeros(15), gradient)

    expected = approx_fprime(logs, cost, 1e-7)
    cost(logs)
    np.testing.assert_allclose(gradient, expected, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("separate", [False, True])
def test_finds_as_high_a_likelihood_as_scikit_learn(seed, separate):
    x, y = sample(seed)
    covariance = ConstantKernel() * RBF(np.ones(3) if separate else 1.0)
    oracle = GaussianProcessRegressor(covariance + WhiteKernel(1e-3, (1e-6, 1)), normalize_y=True)
    oracle.fit(StandardScaler().fit_transform(x), y)
    status = GaussianProcess(separate_length_scales=separate).fit(x, y)
    assert status.log_likelihood > oracle.log_marginal_likelihood_value_ - 1e-3


def test_noise_is_fitted_or_fixed_and_floored():
    x, y = sample(count=80, noise=0.3)

    def noise(y, **options):
        model = GaussianProcess(separate_length_scales=True, **options)
        model.fit(x, y)
        return model.hyperparameters.noise_variance

    assert noise(y) * y.var() == pytest.approx(0.3**2, rel=0.4)
    assert noise(y, noise_variance=0.2) == pytest.approx(0.2)
    assert noise(y, noise_variance=0.0) == pytest.approx(1e-6)
    assert noise(x[:, 0], noise_floor=1e-4) == pytest.approx(1e-4)


def test_a_warm_start_is_not_trapped_by_an_earlier_fit_to_noise():
    x, model = np.linspace(0, 3, 15), GaussianProcess()
    model.fit(x, (-1.0) ** np.arange(15))
    model.fit(x, np.sin(x))
    assert model.predict([1.0])[0] == pytest.approx(np.sin(1.0), abs=1e-3)


def test_a_failed_fit_keeps_the_last_model():
    (x, y), model = sample(), GaussianProcess(noise_floor=1e-300)
    model.fit(x, y)
    before = model.predict(x)
    singular = model.fit(np.ones((5, 3)), y[:5], Hyperparameters(1.0, 1e-300, (1.0,)))
    assert not singular.succeeded
    assert "singular" in model.status.reason
    assert "overflows" in model.fit(x, y * 1e200).reason
    np.testing.assert_array_equal(model.predict(x), before)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("case", ["one", "repeated", "constant target", "constant column", "zero"])
@pytest.mark.parametrize("covariance", [NAMES[0], "+".join(NAMES)])
def test_degenerate_data_give_sound_predictions(covariance, case, scale):
    x, y = sample()
    x, y = {
        "one": (x[:1], y[:1]),
        "repeated": (np.tile(x[:2], (5, 1)), np.tile(y[:2], 5)),
        "constant target": (x, np.full(len(x), 0.1)),
        "constant column": (np.c_[x[:, :2], np.full(len(x), 0.1)], y),
        "zero": (0 * x, 0 * y),
    }[case]
    model = GaussianProcess(covariance=covariance)
    assert model.fit(x * scale, y * scale).succeeded
    mean, variance = model.predict(np.r_[x, sample(1)[0]] * scale)
    assert np.isfinite([mean, variance]).all()
    assert (variance >= 0).all()
    np.testing.assert_allclose(mean[: len(y)], y * scale, atol=0.3 * scale)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_do_not_matter(scale):
    (x, y), points = sample(), sample(1)[0]
    plain, scaled = GaussianProcess(), GaussianProcess()
    plain.fit(x, y)
    scaled.fit(x / scale, y * scale)
    mean, variance = scaled.predict(points / scale)
    np.testing.assert_allclose([mean / scale, variance / scale**2], plain.predict(points), 1e-4)


def test_bad_data_are_refused_by_name():
    x, y = sample()
    with pytest.raises(InputError, match=r"targets\[24\] is inf"):
        GaussianProcess().fit(x, np.r_[y[1:], np.inf])
    with pytest.raises(InputError, match="shape"):
        GaussianProcess().fit(x, y[1:])
    with pytest.raises(InputError, match="Fit it first"):
        GaussianProcess().predict(x)
    x[4, 2] = np.nan
    with pytest.raises(InputError, match=r"inputs\[4, 2\] is nan"):
        GaussianProcess().fit(x, y)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.integers(0, 2**32), st.integers(2, 20), st.floats(0.2, 20))
def test_adding_a_point_never_raises_the_variance(seed, count, length):
    (x, y), points = sample(seed, count + 1), sample(seed + 1)[0]

    def variance(count):  # Under one prior in the data's units, whatever the standardisation.
        spread, model = y[:count].var(), GaussianProcess(noise_floor=1e-12)
        lengths = tuple(length / x[:count].std(axis=0))
        model.fit(x[:count], y[:count], Hyperparameters(4 / spread, 1e-3 / spread, lengths))
        return model.predict(points)[1]

    assert (variance(count + 1) <= variance(count) + 1e-10).all()


@pytest.mark.parametrize(("length", "kept"), [(1, [4]), (3, [2, 3, 4]), (None, [0, 1, 2, 3, 4])])
def test_window_keeps_the_newest(length, kept):
    window = Window(2, length)
    for k in range(5):
        window.add(np.array([k, -k]), k)
    assert window.targets.tolist() == kept
    assert window.inputs.tolist() == [[k, -k] for k in kept]
