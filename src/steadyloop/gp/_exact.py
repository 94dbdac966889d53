"""Exact Gaussian-process regression with a squared-exponential covariance."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from steadyloop._base.compiler import kernel
from steadyloop._base.errors import InputError
from steadyloop.gp._likelihood import condition, maximise

Array = NDArray[np.float64]

# All in standardised units. At the largest signal and the default floor of the noise, the
# covariance's condition number is 1e11 per sample, which double precision still factorises.
_SIGNAL_BOUNDS = (1e-5, 1e5)
_LENGTH_BOUNDS = (1e-2, 1e5)
NOISE_FLOOR = 1e-6
_LARGEST_NOISE = 1.0  # The targets' whole variance.
_FIRST_NOISE = 1e-3
# A column that varies by less than this share of its size holds only rounding.
_ROUNDING = 1e-14


class Hyperparameters(NamedTuple):
    """The covariance ``signal_variance exp(-|(x - x') / length_scale|^2 / 2)`` and the noise.

    They describe standardised data. `length_scale` has one entry, or one per input.
    """

    signal_variance: float
    noise_variance: float
    length_scale: tuple[float, ...]


class Posterior(NamedTuple):
    """A fitted model as plain arrays, in the data's own units.

    With ``k[i] = exp(-|(x - offset) gain - centres[i]|^2 / 2)``, the mean at ``x`` is
    ``bias + weights . k``, and the variance is ``prior_variance (1 - |inv(factor) k|^2)``.
    """

    offset: Array  # (inputs,)
    gain: Array  # (inputs,)
    centres: Array  # (samples, inputs)
    weights: Array  # (samples,)
    bias: float
    factor: Array  # (samples, samples): the lower Cholesky factor of the noisy correlations.
    prior_variance: float

    @classmethod
    def empty(cls, width: int) -> "Posterior":
        """Return the model of no data: a mean of 0, and an infinite variance."""
        centres, factor = np.zeros((0, width)), np.zeros((0, 0))
        return cls(np.zeros(width), np.zeros(width), centres, np.zeros(0), 0.0, factor, math.inf)

    def predict(self, points: ArrayLike) -> tuple[Array, Array]:
        """Return the mean and the noise-free variance at each row of `points`."""
        points = _as_rows(points, "points")
        if points.shape[1] != self.offset.size:
            raise InputError(
                f"points has {points.shape[1]} columns; give {self.offset.size}, as in the fit."
            )
        return _predict(points, *self)


@dataclass(frozen=True)
class FitStatus:
    """How the last fit went. After a failure, the model before it is still in use."""

    succeeded: bool
    reason: str
    log_likelihood: float  # Of the standardised targets; NaN after a failure.


class GaussianProcess:
    """Exact regression on standardised inputs and targets.

    Parameters
    ----------
    noise_variance : float, optional
        As a share of the targets' variance. By default it is fitted.
    noise_floor : float, optional
        The least noise variance, fitted or fixed.
    separate_length_scales : bool, optional
        Fit one length scale per input, rather than one for all.

    Examples
    --------
    >>> x = np.linspace(0.0, 3.0, 12)
    >>> model = GaussianProcess()
    >>> model.fit(x, np.sin(x)).succeeded
    True
    >>> mean, variance = model.predict([1.0])
    >>> round(float(mean[0]), 3)
    0.841
    """

    def __init__(
        self,
        *,
        noise_variance: float | None = None,
        noise_floor: float = NOISE_FLOOR,
        separate_length_scales: bool = False,
    ) -> None:
        if not 0 < noise_floor <= _LARGEST_NOISE:
            raise InputError(f"noise_floor is {noise_floor!r}; give a number above 0, up to 1.")
        if noise_variance is not None and not 0 <= noise_variance < math.inf:
            raise InputError(
                f"noise_variance is {noise_variance!r}; give a finite number that is not "
                "negative, or None to fit it."
            )
        self._noise_bounds = (noise_floor, _LARGEST_NOISE)
        if noise_variance is not None:
            self._noise_bounds = (max(noise_variance, noise_floor),) * 2
        self._separate = separate_length_scales
        self.hyperparameters: Hyperparameters | None = None
        self.posterior: Posterior | None = None
        self.status = FitStatus(False, "it has no data yet", math.nan)

    def fit(
        self, inputs: ArrayLike, targets: ArrayLike, fixed: Hyperparameters | None = None
    ) -> FitStatus:
        """Condition on `inputs`, one row per sample, and `targets`.

        The hyperparameters are `fixed` if given. Otherwise they maximise the likelihood, starting
        from those of the last fit.
        """
        data = _training_table(inputs, targets)
        scaled, mean, scale = _standardise(data)
        x, y = scaled[:, :-1].copy(), scaled[:, -1].copy()
        if fixed is None:
            logs = self._search(x, y)
        else:
            logs = _as_logs(fixed, x.shape[1])
            logs[1] = max(logs[1], math.log(self._noise_bounds[0]))
        factor, weights = np.zeros((y.size, y.size)), np.zeros(y.size)
        cost = condition(x, y, logs, factor, weights, np.zeros(0))
        if not math.isfinite(cost):
            return self._fail("the covariance is singular; raise the noise variance")
        values = np.exp(logs)
        signal, noise, *lengths = values.tolist()
        spread = float(scale[-1])
        prior_variance = signal * spread * spread
        if not math.isfinite(prior_variance):
            return self._fail("the targets' variance overflows; give them in larger units")
        self.posterior = Posterior(
            offset=mean[:-1].copy(),
            gain=1.0 / scale[:-1] / values[2:],
            centres=x / values[2:],
            weights=weights * (signal * spread),
            bias=float(mean[-1]),
            factor=factor / math.sqrt(signal),
            prior_variance=prior_variance,
        )
        self.hyperparameters = Hyperparameters(signal, noise, tuple(lengths))
        self.status = FitStatus(True, "fitted", -cost)
        return self.status

    def predict(self, points: ArrayLike) -> tuple[Array, Array]:
        """Return the mean and the noise-free variance at each row of `points`."""
        if self.posterior is None:
            raise InputError(f"The model cannot predict: {self.status.reason}. Fit it first.")
        return self.posterior.predict(points)

    def _fail(self, reason: str) -> FitStatus:
        self.status = FitStatus(False, reason, math.nan)
        return self.status

    def _search(self, x: Array, y: Array) -> Array:
        width = x.shape[1]
        lengths = width if self._separate else 1
        bounds = np.log([_SIGNAL_BOUNDS, self._noise_bounds, *[_LENGTH_BOUNDS] * lengths]).T.copy()
        # Standardised points lie about sqrt(width) from their centre.
        cold: Array = np.log([1.0, _FIRST_NOISE, *[math.sqrt(width)] * lengths]).clip(*bounds)
        if not y.any():  # A constant target says nothing about them.
            return cold
        cost = maximise(x, y, cold, bounds)
        # The warm start follows a good optimum from fit to fit. The cold one is still needed:
        # where all is explained as noise the likelihood is flat, and a warm start would stay.
        last = self.hyperparameters
        if last is not None and len(last.length_scale) == lengths:
            warm: Array = _as_logs(last, width).clip(*bounds)
            if maximise(x, y, warm, bounds) < cost:
                return warm
        return cold


def _as_logs(hyperparameters: Hyperparameters, width: int) -> Array:
    signal, noise, lengths = hyperparameters
    values = [signal, noise, *lengths]
    if len(lengths) not in (1, width) or not all(0 < value < math.inf for value in values):
        raise InputError(
            f"{hyperparameters} cannot be used; give positive finite values, with 1 or {width} "
            "length scales."
        )
    return np.array([math.log(value) for value in values])


def _as_rows(values: ArrayLike, name: str) -> Array:
    array = np.ascontiguousarray(values, dtype=float)
    if array.ndim > 2:
        raise InputError(f"{name} has the shape {array.shape}; give one row per sample.")
    return array[:, None] if array.ndim == 1 else array


def _training_table(inputs: ArrayLike, targets: ArrayLike) -> Array:
    """Return the checked inputs, with the targets as a last column."""
    x, y = _as_rows(inputs, "inputs"), _as_rows(targets, "targets")
    if not x.size or y.shape != (len(x), 1):
        raise InputError(
            f"inputs has the shape {x.shape} and targets {np.shape(targets)}; give at least one "
            "sample, with one row of inputs and one target each."
        )
    table = np.concatenate((x, y), axis=1)
    if not np.isfinite(table).all():
        row, column = np.argwhere(~np.isfinite(table))[0]
        name = f"inputs[{row}, {column}]" if column < x.shape[1] else f"targets[{row}]"
        raise InputError(f"{name} is {table[row, column]}; leave that sample out.")
    return table


@kernel
def _standardise(table: Array) -> tuple[Array, Array, Array]:
    """Return each column with mean 0 and variance 1, then the means and scales that undo that."""
    count, width = table.shape
    scaled, means, scales = np.zeros((count, width)), np.zeros(width), np.ones(width)
    for k in range(width):
        peak = 0.0
        for i in range(count):
            peak = max(peak, abs(table[i, k]))
        if peak < 1e-290:  # Its reciprocal would overflow.
            continue
        mean = variance = 0.0
        for i in range(count):  # Welford's recurrence, which is exact on a constant column.
            change = table[i, k] / peak - mean
            mean += change / (i + 1)
            variance += change * (table[i, k] / peak - mean) / count
        means[k], scales[k] = mean * peak, peak
        if variance > _ROUNDING**2:
            scales[k] *= math.sqrt(variance)
            for i in range(count):
                scaled[i, k] = (table[i, k] / peak - mean) / math.sqrt(variance)
    return scaled, means, scales


@kernel
def _correlation(point: Array, offset: Array, gain: Array, centre: Array) -> float:
    distance = 0.0
    for k in range(point.size):
        distance += ((point[k] - offset[k]) * gain[k] - centre[k]) ** 2
    return math.exp(-0.5 * distance)


@kernel
def mean_at(
    point: Array, offset: Array, gain: Array, centres: Array, weights: Array, bias: float
) -> float:
    """Return the mean at one point. The other arguments are the first five of a `Posterior`."""
    total = bias
    for i in range(weights.size):
        total += weights[i] * _correlation(point, offset, gain, centres[i])
    return total


@kernel
def _predict(
    points: Array,
    offset: Array,
    gain: Array,
    centres: Array,
    weights: Array,
    bias: float,
    factor: Array,
    prior_variance: float,
) -> tuple[Array, Array]:
    means, variances = np.zeros(len(points)), np.zeros(len(points))
    whitened = np.zeros(weights.size)
    for row in range(len(points)):
        mean, unexplained = bias, 1.0
        for i in range(weights.size):
            value = _correlation(points[row], offset, gain, centres[i])
            mean += weights[i] * value
            for j in range(i):
                value -= factor[i, j] * whitened[j]
            whitened[i] = value / factor[i, i]
            unexplained -= whitened[i] ** 2
        means[row], variances[row] = mean, prior_variance * max(unexplained, 0.0)
    return means, variances
