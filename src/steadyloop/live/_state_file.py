"""A loop's state as the contents of a saved file."""

import os
from dataclasses import asdict
from typing import Any

import numpy as np

from steadyloop._base.errors import InputError
from steadyloop._base.saved import Arrays, read_saved, write_saved
from steadyloop.live._kernel import fill
from steadyloop.live._settings import Settings
from steadyloop.live._state import State, in_use, new_loop


def pack(state: State) -> tuple[dict[str, Any], Arrays]:
    parts = in_use(state.loop, len(state.recipes))
    return {**asdict(state.settings), "recipes": state.recipes}, {"working": np.concatenate(parts)}


def unpack(saved: dict[str, Any], arrays: Arrays) -> State:
    recipes = list(saved["recipes"])
    settings = Settings.from_dict({name: saved[name] for name in saved if name != "recipes"})
    loop = new_loop(settings, None)
    head, tail = in_use(loop, len(recipes))
    fill(head, arrays["working"][: len(head)])
    fill(tail, arrays["working"][len(head) :])
    return State(settings, loop, recipes)


def write(path: str | os.PathLike[str], kind: str, state: State) -> None:
    write_saved(path, kind, *pack(state))


def read(path: str | os.PathLike[str], kind: str) -> State:
    found, settings, arrays = read_saved(path)
    if found != kind:
        raise InputError(f"{path} holds a {found!r:.40}, not a {kind}. Load it with that class.")
    try:
        state = unpack(settings, arrays)
        if (state.settings.pid is None) != (kind == "compensator"):
            raise ValueError(f"its settings are not those of a {kind}")
        return state
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error}. Restore it from a backup.") from error
