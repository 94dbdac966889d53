"""Checks a record from outside against the ranges that its fields declare.

Compiled code checks no index, and a checksum shows only that a file is as it was written. So a
field from which an index or a count is taken states its range, as in ``Annotated[int, range(4)]``.
That of a `float` is the range of its whole part.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.subset import ArrayOf, Kind, Record, Wide
from steadyloop._base.views import leaves

# For a count or a code that states none. Adding to it cannot wrap round.
ANY = range(-(2**62), 2**62)


def ranges(record: type[Record], path: str = "") -> Iterator[tuple[str, range]]:
    """The dotted name and the range of each field that has one."""
    for name, kind in record._kinds_.items():
        inner = _element(kind)
        if issubclass(inner, Record):
            yield from ranges(inner, f"{path}{name}.")
        elif name in record._ranges_ or inner in (int, Wide, bool):
            yield path + name, record._ranges_.get(name, range(2) if inner is bool else ANY)


def _element(kind: Kind) -> type:
    return _element(kind.element) if isinstance(kind, ArrayOf) else kind


def check_ranges(record: Record) -> None:
    """Raise ValueError if a number in `record` has a value that it never could."""
    fields = leaves(record)
    for name, allowed in ranges(type(record)):
        values: NDArray[Any] = fields[name]
        values = values.view(np.uint8) if values.dtype == bool else values
        wrong = ~((values >= allowed.start) & (values < allowed.stop))
        if allowed.step > 1:
            wrong |= values % allowed.step != 0
        if wrong.any():
            raise ValueError(f"{name} holds {values[wrong][0]}, which is out of range")
