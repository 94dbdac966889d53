import numpy as np
import pytest

from steadyloop.gp._error_bound import covering_number, error_bounds
from steadyloop.gp._exact import GaussianProcess, Hyperparameters

GRID = np.linspace(0, 5, 501)
NOISE = 0.1
PRIOR = np.exp(-0.5 * (GRID[:, None] - GRID) ** 2)
ROOT = np.linalg.cholesky(PRIOR + 1e-12 * np.eye(GRID.size))


def draw(random):
    """A function from the prior, and the posterior under that same prior given noisy samples."""
    truth = ROOT @ random.normal(size=GRID.size)
    seen = random.choice(GRID.size, 8, replace=False)
    x, y = GRID[seen], truth[seen] + NOISE * random.normal(size=8)
    model = GaussianProcess()
    model.fit(x, y, Hyperparameters(1 / y.var(), NOISE**2 / y.var(), (1 / x.std(),)))
    return truth, model.posterior


def test_covers_functions_drawn_from_the_prior():
    random, worst = np.random.default_rng(0), []
    for _ in range(200):
        truth, posterior = draw(random)
        slope = np.abs(np.gradient(truth, GRID)).max()
        (bound,) = error_bounds(posterior, GRID[:, None], slope, [1e-9], risk=0.05)
        worst.append((np.abs(truth - posterior.predict(GRID)[0]) / bound(GRID)).max())
    assert np.mean(np.array(worst) > 1) <= 0.05
    assert max(worst) > 0.3  # It is not met by being absurdly wide.


def test_constants_bound_what_they_claim():
    _, posterior = draw(np.random.default_rng(1))
    step = GRID[1]
    (bound,) = error_bounds(posterior, GRID[:, None], 2, [step], risk=0.1)
    mean, variance = posterior.predict(GRID)
    assert bound.covariance_lipschitz == pytest.approx(np.abs(np.diff(PRIOR[0])).max() / step, 1e-3)
    assert np.abs(np.diff(mean)).max() <= bound.mean_lipschitz * step
    assert np.abs(np.diff(np.sqrt(variance))).max() <= bound.deviation_modulus
    x = posterior.centres[:, 0]
    inverse = np.linalg.inv(np.exp(-0.5 * (x[:, None] - x) ** 2) + NOISE**2 * np.eye(8))
    modulus = np.sqrt(2 * step * np.exp(-0.5) * (1 + 8 * np.linalg.norm(inverse, 2)))
    assert bound.beta == pytest.approx(2 * np.log(250 / 0.1))
    assert bound.gamma == pytest.approx(
        (bound.mean_lipschitz + 2) * step + np.sqrt(bound.beta) * modulus
    )


def test_covering_number():
    assert covering_number(np.array([1.0]), 0.1) == 5
    assert covering_number(np.array([2.0, 3.0, 0.0]), np.sqrt(3) / 2) == 6  # Unit cubes.
