"""The settings of the hybrid regulator: its internal model, its gain function, and their checks."""

import contextlib
import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike, NDArray

from steadyloop._base.checks import checked_positive
from steadyloop._base.errors import InputError
from steadyloop.gp._covariance import DEFAULT_COVARIANCE

Array = NDArray[np.float64]
Rho = tuple[float, ...] | Callable[[float], float]

DEFAULT_ORDER = 6  # That of two of the paper's three examples.
_LARGEST_ORDER = 200  # Far past the point where a chain's states tell one another apart.
_LARGEST_DEGREE = 8  # Of a polynomial recognised in a function.
# The errors at which a gain function is tried: twenty to a decade, of either sign, and zero.
_TRIAL_ERRORS = np.r_[0.0, np.outer([-1, 1], np.geomspace(1e-9, 1e9, 361)).ravel()]
_NEGLIGIBLE = 1e-11  # Relative: rounding, with room for a matrix or a polynomial to amplify it.


@dataclass(frozen=True, eq=False)
class HybridSettings:
    """Checked arguments of `HybridRegulator`, with the internal model as its two arrays."""

    kp: float
    dt: float | None
    rho: Rho
    saturation: float
    limits: tuple[float, float]
    dynamics: Array  # M
    drive: Array  # N
    jump_interval: float
    window: int | None
    samples_per_interval: int
    noise_variance: float | None
    separate_length_scales: bool
    covariance: str = DEFAULT_COVARIANCE  # That of a pickle from before there was a choice.


def checked_gain(kp: Any) -> float:
    if not (isinstance(kp, numbers.Real) and math.isfinite(kp) and kp != 0):
        raise InputError(
            f"kp is {kp!r}; give a finite number other than 0, negative if a larger command "
            "lowers the measurement."
        )
    return float(kp)


def checked_count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < 1:
        raise InputError(f"{name} is {value!r}; give a whole number, 1 or more.")
    return int(value)


def checked_noise(variance: Any) -> float | None:
    if variance is None:
        return None
    return 0.0 if variance == 0 else checked_positive("noise_variance", variance)


def checked_internal_model(
    order: int | None, pair: tuple[ArrayLike, ArrayLike] | None
) -> tuple[Array, Array]:
    """Return the user's `pair` (M, N) if it suits the theory, or else the chain of that `order`."""
    if pair is None:
        order = DEFAULT_ORDER if order is None else checked_count("order", order)
        if order > _LARGEST_ORDER:
            raise InputError(f"order is {order}; give at most {_LARGEST_ORDER}.")
        return np.eye(order, k=1) - np.eye(order), np.eye(order)[-1].copy()
    try:
        dynamics, drive = (np.array(part, dtype=float, order="C") for part in pair)
    except (TypeError, ValueError):
        raise InputError("internal_model must be a pair (M, N) of arrays of numbers.") from None
    drive = drive.ravel()
    size = drive.size
    if (
        dynamics.shape != (size, size)
        or not 0 < size <= _LARGEST_ORDER
        or order not in (None, size)
    ):
        raise InputError(
            f"internal_model has M of shape {dynamics.shape} and N of length {size}; give a square "
            f"M with one entry of N per row, at most {_LARGEST_ORDER}, and leave order out."
        )
    if not (np.isfinite(dynamics).all() and np.isfinite(drive).all()):
        raise InputError("internal_model holds NaN or infinity; give finite numbers.")
    faults = []
    slowest = np.linalg.eigvals(dynamics).real.max()
    if slowest >= -_NEGLIGIBLE * np.abs(dynamics).max():
        faults.append(f"M is not Hurwitz: it has an eigenvalue of real part {slowest:.3g}")
    if (rank := _controllable_rank(dynamics, drive)) < size:
        faults.append(
            f"(M, N) is not controllable: the command reaches {rank} of {size} dimensions"
        )
    if faults:
        raise InputError(f"{'; and '.join(faults)}. Mend internal_model, or give order instead.")
    return dynamics, drive


def _controllable_rank(dynamics: Array, drive: Array) -> int:
    """Count by Arnoldi's process, since the powers of M are too ill-conditioned to have a rank."""
    basis = np.zeros((0, drive.size))
    vector, noise = drive, 0.0
    while len(basis) < drive.size and (length := np.linalg.norm(vector)) > noise:
        basis = np.vstack([basis, vector / length])
        vector = dynamics @ basis[-1]
        noise = _NEGLIGIBLE * float(np.abs(dynamics).max())
        for _ in range(2):  # Once leaves it short of orthogonal.
            vector = vector - basis.T @ (basis @ vector)
    return len(basis)


def checked_rho(rho: float | Sequence[float] | Callable[[float], float]) -> Rho:
    """Return `rho` as coefficients, lowest power first, unless it is no polynomial."""
    if callable(rho):
        values = np.array([_try(rho, error) for error in _TRIAL_ERRORS.tolist()])
        if (values < 0).any() or not 0 < values[0] < math.inf:
            first = int(np.argmax(values < 0))
            raise InputError(
                f"rho({_TRIAL_ERRORS[first]:.3g}) is {values[first]:.3g}; give a function that is "
                "positive for every error."
            )
        return _as_polynomial(rho, values) or rho
    with contextlib.suppress(TypeError, ValueError):
        coefficients = np.atleast_1d(np.array(rho, dtype=float))
        if coefficients.ndim == 1 and np.isfinite(coefficients).all():
            turns = polynomial.polyroots(polynomial.polyder(coefficients)).real
            with np.errstate(over="ignore"):
                values = polynomial.polyval(np.r_[turns, _TRIAL_ERRORS], coefficients)
            if (values > 0).all():
                return tuple(coefficients.tolist())
    raise InputError(
        f"rho is {rho!r}; give a function of the error, or a polynomial's coefficients such as "
        "(1, 0, 1) for 1 + e^2. It must be positive for every error."
    )


def _try(rho: Callable[[float], float], error: float) -> float:
    try:
        with np.errstate(all="ignore"):
            return float(rho(error))
    except (ArithmeticError, ValueError):
        return math.nan


def _as_polynomial(rho: Callable[[float], float], values: Array) -> tuple[float, ...] | None:
    """Return the coefficients that give `values` at every trial error, if there are any."""
    for degree in range(0, _LARGEST_DEGREE + 1, 2):  # An odd degree is negative somewhere.
        nodes = np.arange(degree + 1.0) - degree // 2
        heights = np.array([_try(rho, node) for node in nodes.tolist()])
        if not np.isfinite(heights).all():
            return None
        solved = np.linalg.solve(polynomial.polyvander(nodes, degree), heights)
        solved[np.abs(solved) < _NEGLIGIBLE * np.abs(solved).max()] = 0.0
        coefficients = tuple(float(f"{value:.13g}") for value in solved)
        if np.allclose(polynomial.polyval(_TRIAL_ERRORS, coefficients), values, _NEGLIGIBLE, 0.0):
            return coefficients
    return None
