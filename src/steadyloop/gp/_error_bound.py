"""A uniform bound on the error of a fitted Gaussian process.

This is Lemma 1 of Harry, Guay, Wang and Braatz, who credit it to Lederer et al. (2019). As
printed, it multiplies ``sqrt(beta)`` by a bound on how far the variance moves between neighbouring
grid points. The standard deviation can move by the square root of that, which is used here.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import svdvals

from steadyloop._base.errors import InputError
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
    return math.prod(max(1, math.ceil(side / spacing)) for side in sides)


def error_bound(
    posterior: Posterior,
    low: ArrayLike,
    high: ArrayLike,
    *,
    function_lipschitz: float,
    radius: float,
    risk: float,
) -> ErrorBound:
    """Bound the error, for a function drawn from the model's prior, over the box `low` to `high`.

    Everything is in the data's own units. `function_lipschitz` is the true function's Lipschitz
    constant, `radius` that of the covering grid, and `risk` the chance that the bound fails.
    """
    sides = np.atleast_1d(np.subtract(high, low, dtype=float))
    if sides.shape != posterior.gain.shape or not np.all(np.isfinite(sides) & (sides >= 0)):
        raise InputError(f"The box runs from {low!r} to {high!r}; give ordered, finite ends.")
    if not 0 < risk < 1:
        raise InputError(f"risk is {risk!r}; give a probability between 0 and 1.")
    if not 0 < radius < math.inf:
        raise InputError(f"radius is {radius!r}; give a positive distance.")
    if not 0 <= function_lipschitz < math.inf:
        raise InputError(f"function_lipschitz is {function_lipschitz!r}; give 0 or more.")
    count = posterior.weights.size
    if not count:
        raise InputError("The model has no data, so its error has no bound. Fit it first.")
    # A Gaussian bell is steepest one length scale from its centre.
    steepest = float(posterior.gain.max()) * math.exp(-0.5)
    covariance_lipschitz = posterior.prior_variance * steepest
    mean_lipschitz = steepest * math.sqrt(count) * float(np.linalg.norm(posterior.weights))
    # norm(inv(K + s^2 I)) max k, in which the prior variance cancels.
    inverse_norm = float(svdvals(posterior.factor)[-1]) ** -2
    modulus = math.sqrt(2 * radius * covariance_lipschitz * (1 + count * inverse_norm))
    cover = covering_number(sides, radius)
    beta = 2 * (math.log(cover) - math.log(risk))
    gamma = (mean_lipschitz + function_lipschitz) * radius + math.sqrt(beta) * modulus
    return ErrorBound(posterior, covariance_lipschitz, mean_lipschitz, modulus, cover, beta, gamma)


def tightest_bound(
    posterior: Posterior, points: NDArray[np.float64], *, function_lipschitz: float, risk: float
) -> ErrorBound:
    """The bound over the box round `points`, with the radius that makes it least at them."""
    low, high = points.min(axis=0), points.max(axis=0)
    deviation = float(np.sqrt(posterior.predict(points)[1]).mean())
    bounds = (
        error_bound(
            posterior, low, high, function_lipschitz=function_lipschitz, radius=radius, risk=risk
        )
        for radius in (_RADII / posterior.gain.max()).tolist()
    )
    return min(bounds, key=lambda bound: math.sqrt(bound.beta) * deviation + bound.gamma)
