"""Checks what the user tells of the load: the angles of shafts, and the names of recipes."""

import numbers
from collections.abc import Sequence
from typing import SupportsFloat

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.checks import as_reading
from steadyloop._base.errors import InputError
from steadyloop.law._capacity import RECIPES, SHAFTS

Reading = SupportsFloat | None
Angles = Reading | Sequence[Reading] | NDArray[np.floating] | NDArray[np.integer]
Recipe = str | int | None

_LONGEST_NAME = 1000  # Characters. Eight such fit the settings of a saved file with room to spare.


def as_angles(angle: object, named: int) -> list[float]:
    """The radians of each shaft, with NaN for a missing one. Orders are `named` for so many."""
    listed = isinstance(angle, Sequence) and not isinstance(angle, str | bytes | bytearray)
    if not (listed or (isinstance(angle, np.ndarray) and angle.ndim == 1)):
        try:
            return [as_reading("angle", angle)]
        except TypeError:
            raise TypeError(
                f"angle must be a real number, a list of up to {SHAFTS}, or None, "
                f"not {angle!r:.60}."
            ) from None
    assert isinstance(angle, Sequence | np.ndarray)
    if not 1 <= len(angle) <= SHAFTS:
        raise InputError(
            f"angle lists {len(angle)} shafts; give 1 to {SHAFTS}. Shafts that are geared in a "
            "whole ratio need only the slowest one's angle."
        )
    if len(angle) > named:
        raise InputError(
            f"angle lists {len(angle)} shafts, and orders has lists for {named}; give a list of "
            "orders for each shaft, or one plain list for all."
        )
    return [one if type(one) is float else as_reading("each angle", one) for one in angle]


def place_of(recipe: object, known: list[Recipe]) -> int:
    """The place of `recipe` among those `known`, to which a new one is added."""
    name = _as_name(recipe)
    if name not in known:
        if len(known) == RECIPES:
            raise InputError(
                f"recipe {name!r:.60} is one more than the {RECIPES} that are remembered: "
                f"{', '.join(f'{one!r:.20}' for one in known)}. Use one of those, or reset()."
            )
        known.append(name)
    return known.index(name)


def _as_name(recipe: object) -> Recipe:
    if recipe is None:
        return None
    if isinstance(recipe, str):
        if len(recipe) > _LONGEST_NAME:
            raise InputError(f"recipe {recipe!r:.60} is too long; give {_LONGEST_NAME} characters.")
        return str.__str__(recipe)  # A subclass, such as an enum's member, could not be saved.
    if isinstance(recipe, numbers.Integral | np.bool_):
        return int(recipe)
    raise TypeError(f"recipe must be a string, a whole number or None, not {recipe!r:.60}.")
