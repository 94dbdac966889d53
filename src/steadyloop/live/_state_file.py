"""A loop's state as named arrays, so that what is saved does not depend on the record's layout."""

import os
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from numpy.typing import NDArray

from steadyloop._base.errors import InputError
from steadyloop._base.saved import Arrays, read_saved, write_saved
from steadyloop._base.views import structured
from steadyloop.law._loop import Loop
from steadyloop.live._bounds import check_bounds
from steadyloop.live._settings import Settings


def _leaves(array: NDArray[Any], prefix: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
    for name in array.dtype.names or ():
        if array[name].dtype.names:
            yield from _leaves(array[name], f"{prefix}{name}.")
        else:
            yield prefix + name, array[name]


def flatten(state: NDArray[Any]) -> Arrays:
    """Every field of the state, under a dotted name."""
    return {name: leaf.copy() for name, leaf in _leaves(state)}


def assemble(arrays: Arrays) -> Loop:
    """The state that `flatten` took apart. Raises ValueError if the kernel could not run on it."""
    state = Loop()
    for name, leaf in _leaves(structured(state)):
        if name not in arrays:
            raise ValueError(f"{name} is missing")
        if arrays[name].shape != leaf.shape or arrays[name].dtype != leaf.dtype:
            raise ValueError(f"{name} has the wrong shape or type")
        check_bounds(name, arrays[name])
        leaf[...] = arrays[name]
    return state


def write(path: str | os.PathLike[str], kind: str, settings: Settings, state: NDArray[Any]) -> None:
    write_saved(path, kind, asdict(settings), flatten(state))


def read(path: str | os.PathLike[str], kind: str) -> tuple[Settings, Loop]:
    found, settings, arrays = read_saved(path)
    if found != kind:
        raise InputError(f"{path} holds a {found!r:.40}, not a {kind}. Load it with that class.")
    try:
        checked = Settings.from_dict(settings)
        if (checked.pid is None) != (kind == "compensator"):
            raise ValueError(f"its settings are not those of a {kind}")
        return checked, assemble(arrays)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error}. Restore it from a backup.") from error
