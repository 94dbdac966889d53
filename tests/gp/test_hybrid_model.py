"""`HybridRegulator.model`, against scikit-learn and the run that trained it."""

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from steadyloop import HybridRegulator, InputError, Plant, simulate_hybrid
from steadyloop.gp._error_bound import error_bounds

LOADED = Plant(lambda t, x, u, w, p: [u + np.sin(t)], [0.0])


@pytest.fixture(scope="module")
def trained():
    regulator = HybridRegulator(100, order=2, window=30, noise_variance=1e-4)
    run = simulate_hybrid(LOADED, regulator, 15)
    return regulator.model, run, np.c_[run["eta1"], run["eta2"]]


def test_the_window_holds_the_last_jumps(trained):
    model, run, eta = trained
    ends = np.r_[np.flatnonzero(np.diff(run["jump"])), len(run) - 1][-30:]
    np.testing.assert_array_equal(model.inputs, eta[ends])
    np.testing.assert_array_equal(model.targets, run.command[ends])


def test_the_mean_and_the_deviation_agree_with_scikit_learn(trained):
    model, run, eta = trained
    signal, length = (run.events[name][-1] for name in ("signal_variance", "length_scale"))
    covariance = kernels.ConstantKernel(signal) * kernels.RBF(length)
    oracle = GaussianProcessRegressor(covariance, alpha=1e-4, optimizer=None, normalize_y=True)
    centre, scale = model.inputs.mean(axis=0), model.inputs.std(axis=0)
    oracle.fit((model.inputs - centre) / scale, model.targets)
    expected = oracle.predict((eta[::50] - centre) / scale, return_std=True)
    np.testing.assert_allclose(model.predict(eta[::50]), expected, rtol=1e-4, atol=1e-7)
    assert model.predict(eta[0])[0].shape == (1,)


def test_the_bound_covers_the_true_error_and_no_radius_is_much_better(trained):
    model, run, eta = trained
    points, ideal = eta[-700:], -np.sin(run.time[-700:])
    mean, deviation = model.predict(points)
    bound = model.error_bound(points, delta=0.05, lipschitz=10.0)
    assert (np.abs(mean - ideal) < bound).all()
    assert (bound > 1.96 * deviation).all()
    assert (model.error_bound(points, delta=1e-6, lipschitz=10.0) > bound).all()
    radii = np.geomspace(1e-30, 1, 40).tolist()
    for other in error_bounds(model._posterior, points, 10, radii, risk=0.05):
        assert other(points).mean() > 0.9 * bound.mean()


def test_a_snapshot_and_its_regulator_leave_each_other_alone():
    regulator = HybridRegulator(100, order=1)
    blank = regulator.model
    simulate_hybrid(LOADED, regulator, 1)
    assert blank.inputs.shape == (0, 1)
    np.testing.assert_array_equal(blank.predict([1, 2]), [[0, 0], [np.inf] * 2])
    assert blank.error_bound([1], lipschitz=1) == np.inf
    regulator.model.targets[:] = 0
    assert regulator.model.targets.all()


@pytest.mark.parametrize(
    "bad",
    [
        {"points": [1, 2, 3]},
        {"points": [1, np.nan]},
        {"points": "a"},
        {"delta": 1},
        {"lipschitz": -1},
    ],
)
def test_a_bad_argument_is_named(trained, bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        trained[0].error_bound(**{"points": [0, 0], "lipschitz": 1} | bad)
