"""The compiled marginal likelihood of an exact Gaussian process, and its maximisation.

`kinds` lists the covariance's terms. Hyperparameters travel as one vector of logarithms: each
term's variance, the noise variance, then for each stationary term one length scale or one per
input. Windows are small and refitted hundreds of times a run, so the cost of calling LAPACK and
``scipy.optimize`` from Python would be many times that of the sums.
"""

import math

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.compiler import kernel, vector_kernel
from steadyloop.gp._covariance import LINEAR, MATERN52, matern_decay, stationary

Array = NDArray[np.float64]
Kinds = NDArray[np.int64]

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


@kernel
def _slot(kinds: Kinds, logs: Array, term: int, column: int) -> int:
    """Return where in `logs` a stationary `term` has its length scale for an input."""
    first = kinds.size + 1
    each = (logs.size - first) // (kinds.size - int(kinds[-1] == LINEAR))
    return first + term * each + min(column, each - 1)


@vector_kernel
def _squares(inputs: Array, kinds: Kinds, logs: Array, term: int, squares: Array) -> None:
    """Fill the lower triangle of `squares` with those of the distances in a term's scales."""
    count, width = inputs.shape
    inverse_squares = np.empty(width)
    for k in range(width):
        inverse_squares[k] = math.exp(-2.0 * logs[_slot(kinds, logs, term, k)])
    for i in range(count):
        for j in range(i + 1):
            square = 0.0
            for k in range(width):
                square += (inputs[i, k] - inputs[j, k]) ** 2 * inverse_squares[k]
            squares[i, j] = square


@kernel
def _covariance(inputs: Array, kinds: Kinds, logs: Array) -> tuple[Array, Array]:
    """Return the lower triangles of the noise-free covariance, and of each of its terms."""
    count = len(inputs)
    total, terms = np.zeros((count, count)), np.empty((kinds.size, count, count))
    for term in range(kinds.size):
        kind, signal, values = kinds[term], math.exp(logs[term]), terms[term]
        if kind != LINEAR:
            _squares(inputs, kinds, logs, term, values)
        for i in range(count):
            for j in range(i + 1):
                if kind == LINEAR:
                    values[i, j] = signal * (1.0 + _dot(inputs[i], inputs[j]))
                else:
                    values[i, j] = stationary(kind, values[i, j], logs[term])
                total[i, j] += values[i, j]
    return total, terms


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
def _sensitivity(factor: Array, weights: Array) -> Array:
    """Return the cost's slope in each entry of the covariance's lower triangle.

    That is ``inv(K) - a a'``, halved on the diagonal, whose entries have no mirror image.
    """
    count = weights.size
    upper = np.zeros((count, count))  # The transpose of inv(L), so that every sum runs along a row.
    for i in range(count):
        upper[i, i] = 1.0 / factor[i, i]
        for j in range(i + 1, count):
            upper[i, j] = -_dot(factor[j, i:j], upper[i, i:j]) / factor[j, j]
    slopes = np.empty((count, count))
    for i in range(count):
        for j in range(i + 1):
            slopes[i, j] = _dot(upper[i, i:], upper[j, i:]) - weights[i] * weights[j]
        slopes[i, i] *= 0.5
    return slopes


@kernel
def _differentiate(
    inputs: Array, kinds: Kinds, logs: Array, terms: Array, slopes: Array, gradient: Array
) -> None:
    """Fill `gradient` from the cost's `slopes` in the covariance, by the chain rule."""
    count, width = inputs.shape
    gradient[:] = 0.0
    for i in range(count):
        gradient[kinds.size] += slopes[i, i] * math.exp(logs[kinds.size])
    for term in range(kinds.size):
        kind, by_input = kinds[term], np.zeros(width)
        squares = np.empty((count if kind == MATERN52 else 0, count))
        if kind == MATERN52:
            _squares(inputs, kinds, logs, term, squares)
        for i in range(count):
            for j in range(i + 1):
                slope = slopes[i, j] * terms[term, i, j]
                gradient[term] += slope
                if kind == MATERN52:
                    slope *= matern_decay(squares[i, j])
                for k in range(width):
                    by_input[k] += slope * (inputs[i, k] - inputs[j, k]) ** 2
        for k in range(0 if kind == LINEAR else width):
            slot = _slot(kinds, logs, term, k)
            gradient[slot] += by_input[k] * math.exp(-2.0 * logs[slot])


@kernel
def condition(
    inputs: Array,
    targets: Array,
    kinds: Kinds,
    logs: Array,
    factor: Array,
    weights: Array,
    gradient: Array,
) -> float:
    """Return the negative log likelihood, or infinity if the covariance cannot be factorised.

    Fills the lower triangle of `factor`, `weights`, and `gradient` unless that is empty.
    """
    covariance, terms = _covariance(inputs, kinds, logs)
    if not _factorise(covariance, math.exp(logs[kinds.size]), factor):
        return math.inf
    cost = _solve(factor, targets, weights)
    if gradient.size:
        _differentiate(inputs, kinds, logs, terms, _sensitivity(factor, weights), gradient)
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
def maximise(inputs: Array, targets: Array, kinds: Kinds, logs: Array, bounds: Array) -> float:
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
    cost = condition(inputs, targets, kinds, logs, factor, weights, gradient)
    for _ in range(_MAX_ITERATIONS if math.isfinite(cost) else 0):
        if _direction(curvature, gradient, logs, bounds, direction) < _FLAT_GRADIENT:
            break
        for halvings in range(_MAX_HALVINGS):
            for i in range(size):
                moved = logs[i] + 0.5**halvings * direction[i]
                trial[i] = min(max(moved, bounds[0, i]), bounds[1, i])
                step[i] = trial[i] - logs[i]
            gain = cost - condition(inputs, targets, kinds, trial, factor, weights, new_gradient)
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
