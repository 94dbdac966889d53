"""The values that a record from outside must keep to before the law may run on it.

Compiled code checks no index, and a checksum shows only that a file is as it was written. So every
`int` in the law's records is listed here, and a test fails if one is not. So is any `float` from
which the law derives an index or a count without clipping it: the bounds are of its whole part.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.subset import ArrayOf, Kind, Record, Wide
from steadyloop._base.views import leaves
from steadyloop.law import (
    _learner,
    _learnt,
    _numbers,
    _regression,
    _sensor,
    _short_memory,
)
from steadyloop.law._capacity import HARMONICS, LEVELS, NODES, ORDER, RECIPES, SHAFTS, SPAN, TAPS
from steadyloop.law.cycle import (
    _evidence,
    _fourier,
    _harmonic,
    _hops,
    _memory,
    _pll,
    _recipe,
    _shaft,
)
from steadyloop.law.finder import _finder, _spectrum
from steadyloop.law.guard import _guard
from steadyloop.law.response import _fit, _grid, _identifier, _impulse

# For a count or a code that indexes no array and bounds no loop. Adding to it cannot wrap round.
FREE = range(-(2**62), 2**62)


def _up_to(most: int, step: int = 1) -> range:
    return range(0, most + 1, step)


BOUNDS: dict[type[Record], dict[str, range]] = {
    _learner.Learner: {
        "shaft_count": _up_to(SHAFTS),
        "recipe": _up_to(RECIPES),
        "bad_angles": FREE,
        "failures": FREE,
    },
    _sensor.Sensor: {"unchanged": FREE, "seeded": FREE},
    _learnt.Learnt: {"stride": FREE},
    _learnt.LearntMemory: {
        "kind": _up_to(_memory.RECIPE),
        "turns": FREE,
        "count": _up_to(HARMONICS),
    },
    _numbers.Random: {"state": FREE},
    _short_memory.PeakTest: {"silence": FREE},
    _short_memory.ShortMemory: {"stage": FREE, "failures": _up_to(30), "cursor": _up_to(TAPS)},
    _regression.Regression: {"newest": range(ORDER)},
    _guard.Guard: {"failures": FREE},
    _fit.Fit: {"samples": FREE, "rows": FREE},
    _grid.Grid: {"cursor": range(2 * NODES)},
    _identifier.Identifier: {"points": FREE, "cursor": range(TAPS), "taps": _up_to(TAPS, 4)},
    _impulse.Impulse: {"length": _up_to(TAPS, 4), "stride": FREE},
    _finder.Proposal: {"replaces": _up_to(SHAFTS)},
    _finder.Finder: {
        "unsampled": _up_to(1),
        "proposals": _up_to(SHAFTS),
        "anchor": range(_spectrum.BINS),
        "divisions": _up_to(100),
        "best": _up_to(100),
    },
    _spectrum.Spectrum: {
        "task": _up_to(_spectrum.READY),
        "level": range(LEVELS),
        "length": _up_to(SPAN),
        "width": _up_to(SPAN),
        "top": range(_spectrum.BINS),
        "fresh": FREE,
    },
    _spectrum.Level: {
        "newest": range(SPAN),
        "count": _up_to(SPAN),
        "fresh": FREE,
    },
    _shaft.Shaft: {"readings": FREE},
    _recipe.Recipe: {"cycles": FREE},
    _memory.Memory: {
        "kind": _up_to(_memory.RECIPE),
        "used": _up_to(HARMONICS),
        "highest": _up_to(HARMONICS),
        "strongest": range(HARMONICS),
    },
    _memory.Totals: {"active": _up_to(HARMONICS)},
    _memory.Sweep: {"stage": FREE, "source": FREE, "cursor": _up_to(HARMONICS), "probe_age": FREE},
    _hops.Hops: {"turns": FREE, "settled": FREE},
    _evidence.Evidence: {"holding": FREE},
    _pll.Pll: {"best": range(_pll.FILTERS), "updates": FREE},
    _fourier.Fourier: {
        "open_triangle": range(_hops.HOPS),
        "count": _up_to(HARMONICS),
        "active": _up_to(HARMONICS),
    },
    _harmonic.Harmonic: {"age": FREE},
}


def bounded_fields(record: type[Record], path: str = "") -> Iterator[tuple[str, range | None]]:
    """The dotted name and the bounds of each field that needs some. None if they are not stated."""
    for name, kind in record._kinds_.items():
        inner = _element(kind)
        if issubclass(inner, Record):
            yield from bounded_fields(inner, f"{path}{name}.")
        elif inner is int or name in BOUNDS.get(record, {}):
            yield path + name, BOUNDS.get(record, {}).get(name)
        elif inner in (bool, Wide):
            yield path + name, range(2) if inner is bool else FREE


def _element(kind: Kind) -> type:
    return _element(kind.element) if isinstance(kind, ArrayOf) else kind


def check_bounds(record: Record) -> None:
    """Raise ValueError if a number in `record` has a value that it never could."""
    fields = leaves(record)
    for name, stated in bounded_fields(type(record)):
        values: NDArray[Any] = fields[name]
        values, allowed = values.view(np.uint8) if values.dtype == bool else values, stated or FREE
        wrong = ~((values >= allowed.start) & (values < allowed.stop))
        if allowed.step > 1:
            wrong |= values % allowed.step != 0
        if wrong.any():
            raise ValueError(f"{name} holds {values[wrong][0]}, which is out of range")
