"""Numba's cache on disk, made safe to find in any state.

Numba's own raises on a file that is empty or cannot be written, runs machine code that is damaged,
and watches only the file that defines a kernel, not those of the kernels that it calls. Here each
entry carries a checksum of itself and of all those sources, and any fault means compiling again.
"""

import contextlib
import functools
import pickle
import sys
import zlib
from typing import Any

from numba.core import caching, serialize

_PACKAGE = __name__.partition(".")[0]


@functools.cache
def _source(module: str) -> bytes:
    """The module's file, as it was when first asked for. A frozen program has none."""
    spec: Any = sys.modules[module].__spec__
    try:
        return bytes(spec.loader.get_data(spec.origin))
    except (AttributeError, OSError):
        return b""


def _checksum_of_sources(module: str) -> int:
    """Covers `module`, and each module of the package from which it imports, however indirectly."""
    found, waiting = set(), {module}
    while waiting:
        found |= waiting
        members = [value for name in waiting for value in vars(sys.modules[name]).values()]
        homes = {str(getattr(value, "__module__", "")) for value in members if callable(value)}
        waiting = {home for home in homes if home.startswith(f"{_PACKAGE}.")} - found
    return zlib.crc32(b"".join(map(_source, sorted(found))))


class _CheckedEntry(caching.CompileResultCacheImpl):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._sources = _checksum_of_sources(function.__module__)

    def reduce(self, compiled: Any) -> tuple[int, bytes]:
        content = serialize.dumps(super().reduce(compiled))
        return zlib.crc32(content, self._sources), content

    def rebuild(self, context: Any, entry: tuple[int, bytes]) -> Any:
        checksum, content = entry
        if checksum != zlib.crc32(content, self._sources):
            return None
        return super().rebuild(context, pickle.loads(content))


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Takes the place of the cache that ``cache=True`` gives a function."""

    _impl_class = _CheckedEntry

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with contextlib.suppress(OSError):
                self.flush()  # Saving reads the index first, so it must be a sound one.
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):  # The disk is full or read-only.
            super().save_overload(signature, compiled)
