"""The one place that configures Numba."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Set by NUMBA_DISABLE_JIT=1, under which every kernel runs as plain Python.
INTERPRETED = bool(numba.config.DISABLE_JIT)

# Reordering sums lets dot products vectorise. The other fast-math flags assume finite values,
# which would delete every check for NaN, so they stay off.
_REORDER_SUMS = {"reassoc", "contract"}
# Stages allocate nothing and use no array expressions, so Numba need not count references or look
# for expressions to rewrite. That shortens the first compilation.
_STAGE = {"error_model": "numpy", "_nrt": False, "no_rewrites": True}


def kernel(function: Function) -> Function:
    """Compile `function` with strict arithmetic, in which division by zero does not raise."""
    return _compile(function)


def vector_kernel(function: Function) -> Function:
    """Compile `function` like `kernel`, and let its sums be reordered so that they vectorise."""
    return _compile(function, fastmath=_REORDER_SUMS)


def _compile(function: Function, **options: Any) -> Function:
    if INTERPRETED:  # Compiled arithmetic gives NaN and infinity without a warning.
        return np.errstate(all="ignore")(function)
    compiled = numba.njit(error_model="numpy", **options)(function)
    # Without a writable folder, or with a Numba whose cache is built otherwise, there is no cache.
    with contextlib.suppress(RuntimeError, OSError, ImportError, AttributeError, TypeError):
        from steadyloop._base.kernel_cache import KernelCache

        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def stage(function: Function) -> Function:
    """Mark a part of a kernel: compiled into its caller, and plain Python when called directly."""
    return cast(Function, register_jitable(**_STAGE)(function))


def array_stage(function: Function) -> Function:
    """Mark a `stage` that makes arrays."""
    return cast(Function, register_jitable(error_model="numpy")(function))
