"""The compiled marginal likelihood of an exact Gaussian process, and its maximisation.

Hyperparameters travel as one vector of logarithms: the signal variance, the noise variance, then
one length scale or one per input. Windows are small and refitted hundreds of times a run, so the
cost of calling LAPACK and ``scipy.optimize`` from Python would be many times that of the sums.
"""

import math

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.compiler import kernel, vector_kernel

Array = NDArray[np.float64]

_MAX_ITERATIONS = 100  # A warm start needs about five.
_MAX_HALVINGS = 12  # Past this, rounding in an ill-conditioned covariance hides any descent.
_LONGEST_STEP = 2.0  # In logarithms. A longer one can land where all is noise and no slope is left.
_SUFFICIENT_DESCENT = 1e-4  # Armijo's usual constant.
_FLAT_GRADIENT = 1e-4  # Nats per e-fold of a hyperparameter.
_NEGLIGIBLE_GAIN = 1e-7  # Nats.


@vector_kernel
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@vector_kernel
def _covariance(inputs: Array, logs: Array) -> Array:
    """Return the lower triangle of the noise-free squared-exponential covariance."""
    count, width = inputs.shape
    inverse_squares = np.empty(width)
    for k in range(width):
        inverse_squares[k] = math.exp(-2.0 * logs[min(2 + k, logs.size - 1)])
    signal = math.exp(logs[0])
    covariance = np.zeros((count, count))
    for i in range(count):
        for j in range(i + 1):
            distance = 0.0
            for k in range(width):
                distance += (inputs[i, k] - inputs[j, k]) ** 2 * inverse_squares[k]
            covariance[i, j] = signal * math.exp(-0.5 * distance)
    return covariance


@kernel
def _factorise(covariance: Array, noise: float, factor: Array) -> bool:
    """Fill `factor` with the lower Cholesky factor; False if the matrix is not definite."""
    for i in range(len(factor)):
        for j in range(i):
            factor[i, j] = (covariance[i, j] - _dot(factor[i, :j], factor[j, :j])) / factor[j, j]
        pivot = covariance[i, i] + noise - _dot(factor[i, :i], factor[i, :i])
        if not pivot > 0.0:
            return False
        factor[i, i] = math.sqrt(pivot)
    return True


@kernel
def _solve(factor: Array, targets: Array, weights: Array) -> float:
    """Fill `weights` with ``inv(L L') y``, and return the negative log likelihood."""
    count = targets.size
    cost = 0.5 * count * math.log(2.0 * math.pi)
    for i in range(count):
        weights[i] = (targets[i] - _dot(factor[i, :i], weights[:i])) / factor[i, i]
        cost += 0.5 * weights[i] ** 2 + math.log(factor[i, i])
    for i in range(count - 1, -1, -1):
        weights[i] /= factor[i, i]
        for j in range(i):
            weights[j] -= factor[i, j] * weights[i]
    return cost


@kernel
def _differentiate(
    inputs: Array, logs: Array, covariance: Array, factor: Array, weights: Array, gradient: Array
) -> None:
    """Fill `gradient` with ``trace((inv(K) - a a') dK) / 2``."""
    count, width = inputs.shape
    upper = np.zeros((count, count))  # The transpose of inv(L), so that every sum runs along a row.
    for i in range(count):
        upper[i, i] = 1.0 / factor[i, i]
        for j in range(i + 1, count):
            upper[i, j] = -_dot(factor[j, i:j], upper[i, i:j]) / factor[j, j]
    by_input = np.zeros(width)
    gradient[:] = 0.0
    for i in range(count):
        for j in range(i + 1):
            slope = _dot(upper[i, i:], upper[j, i:]) - weights[i] * weights[j]
            if i == j:
                slope *= 0.5
                gradient[1] += slope * math.exp(logs[1])
            slope *= covariance[i, j]
            gradient[0] += slope
            for k in range(width):
                by_input[k] += slope * (inputs[i, k] - inputs[j, k]) ** 2
    for k in range(width):
        slot = min(2 + k, logs.size - 1)
        gradient[slot] += by_input[k] * math.exp(-2.0 * logs[slot])


@kernel
def condition(
    inputs: Array, targets: Array, logs: Array, factor: Array, weights: Array, gradient: Array
) -> float:
    """Return the negative log likelihood, or infinity if the covariance cannot be factorised.

    Fills the lower triangle of `factor`, `weights`, and `gradient` unless that is empty.
    """
    covariance = _covariance(inputs, logs)
    if not _factorise(covariance, math.exp(logs[1]), factor):
        return math.inf
    cost = _solve(factor, targets, weights)
    if gradient.size:
        _differentiate(inputs, logs, covariance, factor, weights, gradient)
    return cost


@kernel
def _direction(
    curvature: Array, gradient: Array, logs: Array, bounds: Array, direction: Array
) -> float:
    """Fill in the quasi-Newton step in the variables free of a bound; return their top slope."""
    size = logs.size
    reduced, factor, descent = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    steepest = 0.0
    for i in range(size):
        if logs[i] > bounds[0, i] if gradient[i] > 0.0 else logs[i] < bounds[1, i]:
            descent[i] = -gradient[i]
            steepest = max(steepest, abs(gradient[i]))
        for j in range(i + 1):
            if i == j or (descent[i] != 0.0 and descent[j] != 0.0):
                reduced[i, j] = curvature[i, j]
    if not _factorise(reduced, 0.0, factor):
        return 0.0
    _solve(factor, descent, direction)
    longest = _LONGEST_STEP
    for i in range(size):
        longest = max(longest, abs(direction[i]))
    for i in range(size):
        direction[i] *= _LONGEST_STEP / longest
    return steepest


@kernel
def _update_curvature(curvature: Array, step: Array, change: Array) -> None:
    """Apply the BFGS update, with Powell's damping to keep the matrix definite."""
    size = step.size
    expected = np.empty(size)
    for i in range(size):
        expected[i] = _dot(curvature[i], step)
    modelled, seen = _dot(step, expected), _dot(step, change)
    if seen < 0.2 * modelled:
        share = 0.8 * modelled / (modelled - seen)
        for i in range(size):
            change[i] = share * change[i] + (1.0 - share) * expected[i]
        seen = 0.2 * modelled
    for i in range(size):
        for j in range(size):
            curvature[i, j] += change[i] * change[j] / seen - expected[i] * expected[j] / modelled


@kernel
def maximise(inputs: Array, targets: Array, logs: Array, bounds: Array) -> float:
    """Move `logs` to a local maximum of the likelihood by projected BFGS, and return its cost.

    `bounds` has a row of lower and a row of upper limits. Equal limits fix a hyperparameter.
    """
    size, count = logs.size, targets.size
    factor, weights = np.zeros((count, count)), np.zeros(count)
    gradient, new_gradient = np.zeros(size), np.zeros(size)
    direction, step, trial = np.zeros(size), np.zeros(size), np.zeros(size)
    curvature = np.zeros((size, size))
    for i in range(size):
        curvature[i, i] = 0.5 * count  # The information in `count` samples about a log variance.
    cost = condition(inputs, targets, logs, factor, weights, gradient)
    for _ in range(_MAX_ITERATIONS if math.isfinite(cost) else 0):
        if _direction(curvature, gradient, logs, bounds, direction) < _FLAT_GRADIENT:
            break
        for halvings in range(_MAX_HALVINGS):
            for i in range(size):
                moved = logs[i] + 0.5**halvings * direction[i]
                trial[i] = min(max(moved, bounds[0, i]), bounds[1, i])
                step[i] = trial[i] - logs[i]
            gain = cost - condition(inputs, targets, trial, factor, weights, new_gradient)
            if gain > max(0.0, -_SUFFICIENT_DESCENT * _dot(gradient, step)):
                break
        else:
            break
        cost -= gain
        for i in range(size):
            direction[i] = new_gradient[i] - gradient[i]
            logs[i], gradient[i] = trial[i], new_gradient[i]
        if gain < _NEGLIGIBLE_GAIN:
            break
        _update_curvature(curvature, step, direction)
    return cost
