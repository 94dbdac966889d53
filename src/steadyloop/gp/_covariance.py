"""The covariances: their names, their shapes, and the constants that bound them.

A covariance is a sum of terms, each with its own variance. On standardised inputs, with ``r`` the
distance between two of them in the term's own length scales, and ``a = sqrt(5) r``:

===================  ===========================
squared_exponential  ``exp(-r^2 / 2)``
matern52             ``(1 + a + a^2 / 3) exp(-a)``
linear               ``1 + x . x'``
===================  ===========================
"""

import math
from typing import Any

from steadyloop._base.compiler import kernel
from steadyloop._base.errors import InputError

# A sum's terms are always in this order, so the one that has no length scale comes last.
NAMES = ("squared_exponential", "matern52", "linear")
SQUARED_EXPONENTIAL, MATERN52, LINEAR = range(len(NAMES))
TITLES = ("squared exponential", "Matérn 5/2", "linear")
DEFAULT_COVARIANCE = NAMES[SQUARED_EXPONENTIAL]  # The paper's.

_GOLDEN = (1 + math.sqrt(5)) / 2
# The largest slope of each stationary term, per length scale: at r = 1, and at a = _GOLDEN.
STEEPEST = (math.exp(-0.5), math.sqrt(5) / 3 * _GOLDEN**3 * math.exp(-_GOLDEN))


def checked_covariance(covariance: Any) -> str:
    """Return `covariance` with its terms in the order of `NAMES`, and no spaces."""
    terms = [term.strip() for term in covariance.split("+")] if isinstance(covariance, str) else []
    known = [name for name in NAMES if name in terms]
    if not known or len(known) < len(terms):
        raise InputError(
            f"covariance is {covariance!r:.80}; give one of {', '.join(map(repr, NAMES))}, or a "
            "sum of different ones, such as 'squared_exponential+linear'."
        )
    return "+".join(known)


def kinds_of(covariance: str) -> list[int]:
    """Return the index in `NAMES` of each term of a checked `covariance`."""
    return [NAMES.index(term) for term in covariance.split("+")]


@kernel
def stationary(kind: int, square: float, log_variance: float) -> float:
    """Return a stationary term, given the `square` of the distance ``r``."""
    if kind == SQUARED_EXPONENTIAL:
        return math.exp(log_variance - 0.5 * square)
    a = math.sqrt(5.0 * square)
    decay = math.exp(log_variance - a)
    return (1.0 + a + a * a / 3.0) * decay if decay else 0.0  # Far away, a^2 may be infinite.


@kernel
def matern_decay(square: float) -> float:
    """Return ``-2 d log(k) / d(r^2)`` of the Matérn term. The squared exponential's is 1."""
    a = math.sqrt(5.0 * square)
    return 5.0 * (1.0 + a) / (3.0 + 3.0 * a + a * a)
