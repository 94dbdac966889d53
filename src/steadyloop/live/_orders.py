"""Checks the harmonics that the user names with ``orders=``."""

import numbers
from collections.abc import Collection, Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.errors import InputError
from steadyloop.law._capacity import HARMONICS, SHAFTS

Orders = Iterable[int] | Iterable[Iterable[int]] | None
Checked = tuple[int, ...] | tuple[tuple[int, ...], ...]

_KNOWN: dict[object, int] = {order: order for order in range(1, HARMONICS + 1)}
_REMEDY = (
    f"give a list of whole numbers from 1 to {HARMONICS}, such as [1, 14, 84], or one such list "
    f"for each of up to {SHAFTS} shafts."
)


def _members(value: object) -> list[object] | None:
    if isinstance(value, str | bytes | bytearray | Mapping) or not isinstance(value, Collection):
        return None
    return None if isinstance(value, np.ndarray) and value.ndim == 0 else list(value)


def _one_list(members: list[object] | None, orders: object) -> tuple[int, ...]:
    if not members:
        raise InputError(f"orders is {orders!r:.60}; {_REMEDY}")
    found = set[int]()
    for order in members:
        number = isinstance(order, numbers.Real) and not isinstance(order, bool)
        if not (number and order in _KNOWN):
            raise InputError(f"orders holds {order!r:.40}; {_REMEDY}")
        found.add(_KNOWN[order])
    return tuple(sorted(found))


def checked_orders(orders: object) -> Checked:
    """One sorted list, or one for each shaft."""
    members = _members(orders)
    if not members or _members(members[0]) is None:
        return _one_list(members, orders)
    if len(members) > SHAFTS:
        raise InputError(f"orders has {len(members)} lists; {_REMEDY}")
    return tuple(_one_list(_members(member), orders) for member in members)


def shafts_named(orders: Checked | None) -> int:
    """How many shafts may be told."""
    return len(orders) if orders and isinstance(orders[0], tuple) else SHAFTS


def highest_order(orders: Checked | None) -> int:
    """0 if none are named."""
    return int(np.flatnonzero(mask(orders).any(axis=0)).max(initial=-1)) + 1


def mask(orders: Checked | None) -> NDArray[np.bool_]:
    """As the law has it: a row for any angle that is not told, and then one for each shaft."""
    rows = np.zeros((1 + SHAFTS, HARMONICS), bool)
    named: Iterable[int | tuple[int, ...]] = orders or ()
    for shaft, own in enumerate(named):
        if isinstance(own, tuple):
            rows[1 + shaft, np.subtract(own, 1)] = True
        else:
            rows[:, own - 1] = True
    rows[0] = rows[1]
    return rows
