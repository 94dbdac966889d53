"""Exact Gaussian-process regression."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from steadyloop._base.compiler import kernel
from steadyloop._base.errors import InputError
from steadyloop.gp._covariance import (
    DEFAULT_COVARIANCE,
    LINEAR,
    NAMES,
    checked_covariance,
    kinds_of,
    stationary,
)
from steadyloop.gp._likelihood import Kinds, condition, maximise

Array = NDArray[np.float64]

# All in standardised units. At the largest signal and the default floor of the noise, the
# covariance's condition number is 1e11 per sample, which double precision still factorises.
_SIGNAL_BOUNDS = (1e-5, 1e5)
_LENGTH_BOUNDS = (1e-2, 1e5)
NOISE_FLOOR = 1e-6
# With a linear term, that floor and the signal's bounds are this much lower. The floor acts as a
# ridge, and would damp the weak directions of collinear inputs, on which least squares relies.
_LINEAR_RELIEF = 1e-2
# Nats by which a whole sum must beat its first term alone: a Bayes factor of 150. On less, a short
# window trades a long length scale for a trend and a short one, which extrapolate worse.
STRONG_EVIDENCE = 5.0
_LARGEST_NOISE = 1.0  # The targets' whole variance.
_FIRST_NOISE = 1e-3
# A column that varies by less than this share of its size holds only rounding.
_ROUNDING = 1e-14


class Hyperparameters(NamedTuple):
    """The covariance and the noise of standardised data.

    The covariance's terms divide `signal_variance` in these `shares`. For each stationary term in
    turn, `length_scale` has one entry, or one per input.
    """

    signal_variance: float
    noise_variance: float
    length_scale: tuple[float, ...]
    shares: tuple[float, ...] = (1.0,)


class Posterior(NamedTuple):
    """A fitted model as plain arrays, in the data's own units.

    With ``z = (x - offset) gain`` and ``k[i] = c(z, centres[i])``, the variance at ``x`` is
    ``prior_variance (c(z, z) - |inv(factor) k|^2)``. The mean is ``bias + slopes . z`` plus
    ``weights`` times the stationary part of ``k``: the linear part is already in the first two.

    The correlation ``c`` is given by `terms`, which has a row for each of `NAMES`: that term's
    share, 0 if it is absent, and then its stretch, which takes ``z`` into the term's own length
    scales. There is one stretch for all inputs, or one each. The defaults describe the squared
    exponential alone, as in files and pickles from before there was a choice.
    """

    offset: Array  # (inputs,)
    gain: Array  # (inputs,)
    centres: Array  # (samples, inputs)
    weights: Array  # (samples,)
    bias: float
    factor: Array  # (samples, samples): the lower Cholesky factor of the noisy correlations.
    prior_variance: float
    terms: Array = np.array([[1.0, 1.0], [0.0, 0.0], [0.0, 0.0]])  # (3, 2) or (3, 1 + inputs)
    slopes: Array = np.zeros(0)  # (inputs,) if there is a linear term.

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

    def mean(self, point: Array) -> float:
        """Return the mean at one point, which is not checked."""
        return mean_at(point, *self[:5], self.terms, self.slopes)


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
    covariance : str, optional
        One of `NAMES`, or a sum of them with "+".
    noise_variance : float, optional
        As a share of the targets' variance. By default it is fitted.
    noise_floor : float, optional
        The least noise variance, fitted or fixed. By default it suits the covariance.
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

    covariance = DEFAULT_COVARIANCE  # That of a pickle from before there was a choice.

    def __init__(
        self,
        *,
        covariance: str = DEFAULT_COVARIANCE,
        noise_variance: float | None = None,
        noise_floor: float | None = None,
        separate_length_scales: bool = False,
    ) -> None:
        self.covariance = checked_covariance(covariance)
        if noise_floor is None:
            noise_floor = NOISE_FLOOR * self._relief()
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
        kinds = np.array(kinds_of(self.covariance), dtype=np.int64)
        if fixed is None:
            logs = self._search(x, y, kinds)
        else:
            logs = _as_logs(fixed, kinds, x.shape[1])
            logs[kinds.size] = max(logs[kinds.size], math.log(self._noise_bounds[0]))
        factor, weights = np.zeros((y.size, y.size)), np.zeros(y.size)
        cost = condition(x, y, kinds, logs, factor, weights, np.zeros(0))
        if not math.isfinite(cost):
            return self._fail("the covariance is singular; raise the noise variance")
        found, spread = _from_logs(logs, kinds.size), float(scale[-1])
        signal = found.signal_variance
        prior_variance = signal * spread * spread
        if not math.isfinite(prior_variance):
            return self._fail("the targets' variance overflows; give them in larger units")
        unit, terms = _terms(found, kinds)
        weights *= signal * spread
        bias, slopes = float(mean[-1]), np.zeros(0)
        if linear := float(terms[LINEAR, 0]):
            bias, slopes = bias + linear * math.fsum(weights), linear * unit * (weights @ x)
        self.posterior = Posterior(
            offset=mean[:-1].copy(),
            gain=1.0 / scale[:-1] / unit,
            centres=x / unit,
            weights=weights,
            bias=bias,
            factor=factor / math.sqrt(signal),
            prior_variance=prior_variance,
            terms=terms,
            slopes=slopes,
        )
        self.hyperparameters = found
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

    def length_count(self, width: int) -> int:
        """Return how many length scales it fits to inputs with `width` columns."""
        curved = sum(kind != LINEAR for kind in kinds_of(self.covariance))
        return curved * (width if self._separate else 1)

    def _relief(self) -> float:
        return _LINEAR_RELIEF if LINEAR in kinds_of(self.covariance) else 1.0

    def _search(self, x: Array, y: Array, kinds: Kinds) -> Array:
        least, most = (bound * self._relief() for bound in _SIGNAL_BOUNDS)
        signals = [(least, most)] * kinds.size
        lengths = [_LENGTH_BOUNDS] * self.length_count(x.shape[1])
        bounds = np.log([*signals, self._noise_bounds, *lengths]).T.copy()
        cost, logs = self._climb(x, y, kinds, bounds)
        if kinds.size > 1:
            bounds[1, 1 : kinds.size] = bounds[0, 1 : kinds.size]  # The later terms at their least.
            plain_cost, plain = self._climb(x, y, kinds, bounds)
            if plain_cost <= cost + STRONG_EVIDENCE:
                return plain
        return logs

    def _climb(self, x: Array, y: Array, kinds: Kinds, bounds: Array) -> tuple[float, Array]:
        """Return the least cost within `bounds` from two starts, and where it is."""
        width = x.shape[1]
        lengths = self.length_count(width)
        # Standardised points lie about sqrt(width) from their centre.
        first = [*[1.0] * kinds.size, _FIRST_NOISE, *[math.sqrt(width)] * lengths]
        cold: Array = np.log(first).clip(*bounds)
        if not y.any():  # A constant target says nothing about them.
            return 0.0, cold
        cost = maximise(x, y, kinds, cold, bounds)
        # The warm start follows a good optimum from fit to fit. The cold one is still needed:
        # where all is explained as noise the likelihood is flat, and a warm start would stay.
        last = self.hyperparameters
        if last is not None and len(last.length_scale) == lengths:
            warm: Array = _as_logs(last, kinds, width).clip(*bounds)
            if (warm_cost := maximise(x, y, kinds, warm, bounds)) < cost:
                return warm_cost, warm
        return cost, cold


def _as_logs(hyperparameters: Hyperparameters, kinds: Kinds, width: int) -> Array:
    signal, noise, lengths, shares = hyperparameters
    values = [*(signal * share for share in shares), noise, *lengths]
    curved = kinds.size - int(kinds[-1] == LINEAR)
    fitting = len(shares) == kinds.size and len(lengths) in (curved, curved * width)
    if not (fitting and all(0 < value < math.inf for value in values)):
        raise InputError(
            f"{hyperparameters} cannot be used; give positive finite values, with a share for each "
            f"term, and 1 or {width} length scales for each that is stationary."
        )
    return np.array([math.log(value) for value in values])


def _from_logs(logs: Array, terms: int) -> Hyperparameters:
    values = np.exp(logs).tolist()
    signal = math.fsum(values[:terms])
    shares = tuple(variance / signal for variance in values[:terms])
    return Hyperparameters(signal, values[terms], tuple(values[terms + 1 :]), shares)


def _terms(found: Hyperparameters, kinds: Kinds) -> tuple[Array, Array]:
    """Return the first term's length scales, which are the unit of ``z``, and the `terms`."""
    curved = kinds.size - int(kinds[-1] == LINEAR)
    lengths = np.ones((kinds.size, len(found.length_scale) // curved if curved else 1))
    lengths.flat[: len(found.length_scale)] = found.length_scale  # The linear term's stay 1.
    terms = np.zeros((len(NAMES), 1 + lengths.shape[1]))
    terms[kinds, 0], terms[kinds, 1:] = found.shares, lengths[0] / lengths
    return lengths[0], terms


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
def _stationary_part(
    point: Array, offset: Array, gain: Array, centre: Array, terms: Array
) -> float:
    total, last = 0.0, terms.shape[1] - 1
    for kind in range(LINEAR):
        if terms[kind, 0]:
            square = 0.0
            for k in range(point.size):
                gap = (point[k] - offset[k]) * gain[k] - centre[k]
                square += (gap * terms[kind, min(1 + k, last)]) ** 2
            total += terms[kind, 0] * stationary(kind, square, 0.0)
    return total


@kernel
def _linear_part(left: Array, right: Array, terms: Array) -> float:
    total, last = 1.0, terms.shape[1] - 1
    for k in range(left.size):
        total += left[k] * right[k] * terms[LINEAR, min(1 + k, last)] ** 2
    return float(terms[LINEAR, 0] * total)


@kernel
def mean_at(
    point: Array,
    offset: Array,
    gain: Array,
    centres: Array,
    weights: Array,
    bias: float,
    terms: Array,
    slopes: Array,
) -> float:
    """Return the mean at one point. The other arguments are those fields of a `Posterior`."""
    total = bias
    for k in range(slopes.size):
        total += slopes[k] * ((point[k] - offset[k]) * gain[k])
    for i in range(weights.size):
        total += weights[i] * _stationary_part(point, offset, gain, centres[i], terms)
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
    terms: Array,
    slopes: Array,
) -> tuple[Array, Array]:
    means, variances = np.zeros(len(points)), np.zeros(len(points))
    whitened, z = np.zeros(weights.size), np.zeros(slopes.size)
    for row in range(len(points)):
        mean, unexplained = bias, 1.0
        for k in range(z.size):
            z[k] = (points[row, k] - offset[k]) * gain[k]
            mean += slopes[k] * z[k]
        if z.size:
            unexplained += _linear_part(z, z, terms) - terms[LINEAR, 0]
        for i in range(weights.size):
            value = _stationary_part(points[row], offset, gain, centres[i], terms)
            mean += weights[i] * value
            if z.size:
                value += _linear_part(z, centres[i], terms)
            for j in range(i):
                value -= factor[i, j] * whitened[j]
            whitened[i] = value / factor[i, i]
            unexplained -= whitened[i] ** 2
        means[row], variances[row] = mean, prior_variance * max(unexplained, 0.0)
        if not math.isfinite(unexplained):  # So far out that the linear term overflows.
            variances[row] = math.inf
    return means, variances
