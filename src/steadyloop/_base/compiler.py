"""The one place that configures Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets dot products vectorise. The other fast-math flags assume finite values,
# which would delete every check for NaN, so they stay off.
_REORDER_SUMS = {"reassoc", "contract"}


def kernel(function: Function) -> Function:
    """Compile `function` with strict arithmetic, in which division by zero does not raise."""
    return _compile(function)


def vector_kernel(function: Function) -> Function:
    """Compile `function` like `kernel`, and let its sums be reordered so that they vectorise."""
    return _compile(function, fastmath=_REORDER_SUMS)


def _compile(function: Function, **options: Any) -> Function:
    try:
        compiled = numba.njit(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # Numba found no writable folder for its cache.
        compiled = numba.njit(error_model="numpy", **options)(function)
    return cast(Function, compiled)
