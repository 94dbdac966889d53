"""The fields of a record as NumPy arrays, for code outside the subset."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.subset import ArrayOf, Kind, Record, Wide

_DTYPES: dict[type[Record], np.dtype[Any]] = {}


def leaves(record: Record) -> dict[str, NDArray[Any]]:
    """Writable views of every number in `record`, by dotted name.

    A single number has no dimensions. A field of the records in an array has that array's, so
    ``leaves(memory)["lines.load"][3]`` is ``memory.lines[3].load``.
    """
    return dict(_walk(structured(record).reshape(()), ""))


def structured(record: Record) -> NDArray[Any]:
    """A writable view of `record`, as a structured array of one element."""
    kind = type(record)
    if kind not in _DTYPES:
        _DTYPES[kind] = dtype_of(kind)
    return np.frombuffer(memoryview(record).cast("B"), _DTYPES[kind])


def dtype_of(kind: Kind) -> np.dtype[Any]:
    """The NumPy type that has the layout of `kind`."""
    if isinstance(kind, ArrayOf):
        return np.dtype((dtype_of(kind.element), (max(cast(int, kind.length), 1),)))
    if issubclass(kind, Record):
        return np.dtype(
            [(name, dtype_of(inner)) for name, inner in kind._kinds_.items()], align=True
        )
    return np.dtype(np.int64 if kind in (int, Wide) else kind)


def _walk(view: NDArray[Any], path: str) -> Iterator[tuple[str, NDArray[Any]]]:
    if view.dtype.names is None:
        yield path[1:], view
    for name in view.dtype.names or ():
        yield from _walk(view[name], f"{path}.{name}")
