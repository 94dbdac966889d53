"""The law's entry points with their types, and the memory that they work on."""

import contextlib
import ctypes
import mmap
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.native import law
from steadyloop._base.subset import Record

_Made = TypeVar("_Made", bound=Record)

if TYPE_CHECKING:
    from steadyloop.law import _loop as kernel
else:

    class _Kernel:
        """Stands for `law._loop`, and loads the compiled one only when it is first needed."""

        def __getattr__(self, name):
            return getattr(law(), name)

    kernel = _Kernel()

__all__ = ["allocate", "as_bytes", "fill", "kernel"]


def allocate(kind: type[_Made]) -> _Made:
    """A record of zeros, whose pages take memory only once they are written."""
    structure: Any = kind
    pages = mmap.mmap(-1, ctypes.sizeof(structure), access=mmap.ACCESS_COPY)  # Private in a fork.
    if hasattr(mmap, "MADV_NOHUGEPAGE"):
        with contextlib.suppress(OSError):  # One huge page would hold most of the record.
            pages.madvise(mmap.MADV_NOHUGEPAGE)
    record: _Made = structure.from_buffer(pages)
    return record


def as_bytes(record: Record) -> NDArray[np.uint8]:
    """A writable view of `record`."""
    return np.frombuffer(memoryview(record).cast("B"), np.uint8)


def fill(target: NDArray[np.uint8], source: NDArray[np.uint8]) -> None:
    """Copy `source` to `target`, and write to no page that is right already."""
    words, wanted = target.view(np.uint64), source.view(np.uint64)
    np.copyto(words, wanted, where=words != wanted)
