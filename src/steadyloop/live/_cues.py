"""Checks what the user tells of the load: angles, recipes, the setpoint and signals."""

import math
import numbers
from collections.abc import Iterable, Sequence
from typing import SupportsFloat

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.checks import as_reading
from steadyloop._base.errors import InputError
from steadyloop.law._capacity import RECIPES, SHAFTS, SIGNALS

Reading = SupportsFloat | None
Angles = Reading | Sequence[Reading] | NDArray[np.floating] | NDArray[np.integer]
Readings = Angles
Recipe = str | int | None

_DERIVATIVES = 3  # Of a setpoint, itself included.
_ONE = {"angle": "angle", "setpoint": "part of setpoint", "signals": "signal"}
_LONGEST_NAME = 1000  # Characters. Eight such fit the settings of a saved file with room to spare.


def as_angles(angle: object, named: int) -> list[float]:
    """The radians of each shaft, with NaN for a missing one. Orders are `named` for so many."""
    angles = _as_readings("angle", angle, f"a list of up to {SHAFTS}")
    if not 1 <= len(angles) <= SHAFTS:
        raise InputError(
            f"angle lists {len(angles)} shafts; give 1 to {SHAFTS}. Shafts that are geared in a "
            "whole ratio need only the slowest one's angle."
        )
    if len(angles) > named:
        raise InputError(
            f"angle lists {len(angles)} shafts, and orders has lists for {named}; give a list of "
            "orders for each shaft, or one plain list for all."
        )
    return angles


def as_setpoint(setpoint: object) -> list[float]:
    """Its position, speed and acceleration, with NaN for any that is not given."""
    values = _as_readings("setpoint", setpoint, "(position, speed, acceleration)")
    if not 1 <= len(values) <= _DERIVATIVES:
        raise InputError(
            f"setpoint lists {len(values)} values; give one number, or (position, speed, "
            "acceleration). Give any other terms of a move as signals."
        )
    return values + [math.nan] * (_DERIVATIVES - len(values))


def as_signals(signals: object, known: int) -> list[float]:
    """Each signal, with NaN for a missing one. So many are `known` from before, if any."""
    values = _as_readings("signals", signals, f"a list of up to {SIGNALS}")
    if len(values) > SIGNALS:
        raise InputError(
            f"signals lists {len(values)} values; give at most {SIGNALS}. `steadyloop assess` "
            "shows which columns of a log explain the error."
        )
    if known and len(values) != known:
        raise InputError(
            f"signals lists {len(values)} value{'s' * (len(values) != 1)}, where it had {known}; "
            "give the same ones in the same order, with None for a missing one, or reset()."
        )
    return values


def _as_readings(name: str, given: object, form: str) -> list[float]:
    """One number, or a flat list or array of them."""
    if isinstance(given, str | bytes | bytearray):
        pass
    elif isinstance(given, Sequence):
        return [
            one if type(one) is float else as_reading(f"each {_ONE[name]}", one) for one in given
        ]
    elif isinstance(given, Iterable) and getattr(given, "ndim", 0) == 1:
        return _as_readings(name, list(given), form)
    try:
        return [as_reading(name, given)]
    except TypeError:
        raise TypeError(
            f"{name} must be a real number, {form}, or None, not {given!r:.60}."
        ) from None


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
