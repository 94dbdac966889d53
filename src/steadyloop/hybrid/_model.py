"""The Gaussian process of a `HybridRegulator`, as its user may see it."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from steadyloop._base.checks import checked_finite
from steadyloop._base.errors import InputError
from steadyloop.gp._error_bound import tightest_bound
from steadyloop.gp._exact import Posterior

Array = NDArray[np.float64]


class HybridModel:
    """A snapshot of the window and of the last fit. It does not change as the regulator runs on.

    Attributes
    ----------
    inputs : ndarray, shape (samples, order)
        The internal model's states ``eta`` in the window, oldest first. Those taken since the last
        jump are not in the fit yet.
    targets : ndarray, shape (samples,)
        The command that was applied at each.
    """

    def __init__(self, inputs: Array, targets: Array, posterior: Posterior) -> None:
        self.inputs, self.targets, self._posterior = inputs.copy(), targets.copy(), posterior

    def __repr__(self) -> str:
        count, order = self.inputs.shape
        return f"HybridModel with {count} samples of {order} states"

    def predict(self, points: ArrayLike) -> tuple[Array, Array]:
        """Return the posterior mean and standard deviation at each of `points`.

        Both are in the command's units. The mean is taken before `saturation`, and the deviation
        is that of the function, without the noise. Before the first fit they are 0 and infinite.

        Parameters
        ----------
        points : array_like, shape (count, order) or (order,)
            States of the internal model.
        """
        mean, variance = self._posterior.predict(self._rows(points))
        return mean, np.sqrt(variance)

    def error_bound(self, points: ArrayLike, *, delta: float = 0.05, lipschitz: float) -> Array:
        """Return Lemma 1's bound on the distance from the mean to the true function at `points`.

        It is ``sqrt(beta) deviation + gamma``, in the command's units, and infinite before the
        first fit. If the function is a sample of the fitted process, it holds with probability
        ``1 - delta`` all over the smallest box round `points` and `inputs`. The lemma's grid is
        chosen to make it least, and its constants are those of the regulator's covariance. Every
        sample of "linear" is affine in ``eta``, so its bound says nothing of any other function.

        Parameters
        ----------
        points : array_like, shape (count, order) or (order,)
            States of the internal model.
        delta : float, optional
            The chance that the bound fails anywhere.
        lipschitz : float
            The most that the true function changes per unit of ``eta``. The grid is so fine that
            a generous value costs next to nothing.
        """
        rows = self._rows(points)
        if not 0 < (risk := checked_finite("delta", delta)) < 1:
            raise InputError(f"delta is {delta!r}; give a probability between 0 and 1.")
        if (slope := checked_finite("lipschitz", lipschitz)) < 0:
            raise InputError(f"lipschitz is {lipschitz!r}; give 0 or more.")
        if not (self._posterior.weights.size and len(rows)):
            return np.full(len(rows), math.inf)
        box = np.vstack([rows, self.inputs])
        bound = tightest_bound(self._posterior, box, function_lipschitz=slope, risk=risk)
        return bound(rows)

    def _rows(self, points: ArrayLike) -> Array:
        order = self.inputs.shape[1]
        try:
            rows = np.array(points, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"points is {points!r:.60}; give rows of {order} numbers.") from None
        shape = rows.shape
        rows = rows.reshape(-1, 1) if order == 1 and rows.ndim < 2 else np.atleast_2d(rows)
        if rows.shape[1:] != (order,):
            raise InputError(f"points has the shape {shape}; give rows of {order} states each.")
        if not np.isfinite(rows).all():
            raise InputError("points holds NaN or infinity; give finite states.")
        return rows
