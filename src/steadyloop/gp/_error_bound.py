"""A uniform bound on the error of a fitted Gaussian process.

This is Lemma 1 of Harry, Guay, Wang and Braatz, who credit it to Lederer et al. (2019). As
printed, it multiplies ``sqrt(beta)`` by a bound on how far the variance moves between neighbouring
grid points. The standard deviation can move by the square root of that, which is used here.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import svdvals

from steadyloop.gp._covariance import LINEAR, STEEPEST
from steadyloop.gp._exact import Posterior

# In length scales. beta grows only with the logarithm, so the least bound has a very fine grid.
_RADII = np.geomspace(1e-40, 1.0, 21)


@dataclass(frozen=True, eq=False)
class ErrorBound:
    """``|f(x) - mean(x)| <= sqrt(beta) deviation(x) + gamma`` all over a box. Call it on points."""

    posterior: Posterior
    covariance_lipschitz: float
    mean_lipschitz: float
    deviation_modulus: float  # How far the standard deviation can move within the grid's radius.
    covering_number: int
    beta: float
    gamma: float

    def __call__(self, points: ArrayLike) -> NDArray[np.float64]:
        return np.sqrt(self.beta * self.posterior.predict(points)[1]) + self.gamma


def covering_number(sides: NDArray[np.float64], radius: float) -> int:
    """Return how many points of a regular grid leave none of a box farther than `radius` away."""
    spacing = 2 * radius / math.sqrt(sides.size)  # The cube whose corners are `radius` away.
    return math.prod(max(1, math.ceil(side / spacing)) for side in sides.tolist())


def tightest_bound(
    posterior: Posterior, points: NDArray[np.float64], *, function_lipschitz: float, risk: float
) -> ErrorBound:
    """The bound over the box round `points`, with the radius that makes it least at them."""
    deviation = float(np.sqrt(posterior.predict(points)[1]).mean())
    radii = (_RADII / posterior.gain.max()).tolist()
    bounds = error_bounds(posterior, points, function_lipschitz, radii, risk)
    return min(bounds, key=lambda bound: math.sqrt(bound.beta) * deviation + bound.gamma)


def error_bounds(
    posterior: Posterior, points: NDArray[np.float64], slope: float, radii: list[float], risk: float
) -> Iterator[ErrorBound]:
    """Bound the error over the box round `points`, once for each radius of the covering grid.

    Everything is in the data's own units. The true function is drawn from the model's prior, and
    `slope` is its Lipschitz constant. `risk` is the chance that the bound fails.
    """
    count, sides = posterior.weights.size, np.ptp(points, axis=0)
    steepest, largest = _extremes(posterior, points)
    of_covariance = posterior.prior_variance * steepest
    of_mean = steepest * math.sqrt(count) * float(np.linalg.norm(posterior.weights))
    # norm(inv(K + s^2 I)) max k, in which the prior variance cancels.
    inverse_norm = float(svdvals(posterior.factor)[-1]) ** -2 * largest
    for radius in radii:
        modulus = math.sqrt(2 * radius * of_covariance * (1 + count * inverse_norm))
        cover = covering_number(sides, radius)
        beta = 2 * (math.log(cover) - math.log(risk))
        gamma = (of_mean + slope) * radius + math.sqrt(beta) * modulus
        yield ErrorBound(posterior, of_covariance, of_mean, modulus, cover, beta, gamma)


def _extremes(posterior: Posterior, points: NDArray[np.float64]) -> tuple[float, float]:
    """Return the correlation's Lipschitz constant and its maximum. Each adds up over its terms.

    The linear term has neither in all space, so they are taken over the box round `points` and
    the samples.
    """
    shares, stretches = posterior.terms[:, 0], posterior.terms[:, 1:]
    gains = (stretches * posterior.gain).max(axis=1)
    steepest, largest = float(shares[:LINEAR] @ (gains[:LINEAR] * STEEPEST)), 1.0
    if linear := float(shares[LINEAR]):
        z = np.vstack([(points - posterior.offset) * posterior.gain, posterior.centres])
        corner = np.abs(z).max(axis=0) * stretches[LINEAR]  # The farthest from the mean.
        steepest += linear * float(np.linalg.norm(corner * stretches[LINEAR] * posterior.gain))
        largest += linear * float(corner @ corner)
    return steepest, largest
