"""The one place that configures Numba."""

import contextlib
import gc
import re
import zlib
from collections.abc import Callable
from pathlib import Path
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


def vector_stage(function: Function) -> Function:
    """Mark a `stage` whose sums may be reordered so that they vectorise."""
    return cast(Function, register_jitable(**_STAGE, fastmath=_REORDER_SUMS)(function))


def outline(function: Function) -> Function:
    """Mark a stage that mostly calls others, to be pasted into its one caller.

    Numba optimises a stage again, with all that it calls, in every caller above it. Flattening
    the top of the call tree is what keeps the first compilation short.
    """
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


def source_digest() -> int:
    """A checksum of every file that holds stages or their records.

    Numba's cache watches only the file that defines a kernel, not those of its stages. It does
    take a closure's values into account, so a kernel that closes over this is never stale.
    """
    package = Path(__file__).parents[1]
    sources = sorted([*package.glob("law/**/*.py"), *package.glob("gp/*.py"), Path(__file__)])
    texts = (path.read_bytes() for path in sources)
    compiled = re.compile(rb"compiler import|np\.dtype|record\(")
    return zlib.crc32(b"".join(filter(compiled.search, texts)))


def compile_now(function: Function, *example: Any) -> Function:
    """Compile a `kernel` for arguments like `example`, and return it without Numba's dispatch."""
    dispatcher: Any = _compile(function, _nrt=False, no_rewrites=True)
    collecting = gc.isenabled()
    gc.disable()  # The compiler makes millions of objects, and sweeping them takes seconds.
    try:
        return cast(Function, dispatcher.compile(tuple(numba.typeof(value) for value in example)))
    finally:
        if collecting:
            gc.enable()
