"""A `Regulator` or `Compensator` as the contents of a saved file, or of a pickle.

The settings are the constructor's arguments, and ``recipes``, the names of those. Format 3 adds
``orders`` and ``shadow`` to those of format 2. The arrays are of two kinds. These outlive the
layout of the law's records, and time is in samples:

================== =========================================================================
``command``, ...   The last command, the modes and the counts, as `_RUNNING` lists them
``pid.*``          The PID's state
``carried``        The part of the last feedforward that came from the setpoint and the signals
``model``          The table of the model given as a hint, if one was
``learnt.*``       The fields of `Learnt`. Its memories are the shafts, and then the recipes
================== =========================================================================

``working`` holds the bytes of the guard and the learner, which make a restart exact to the bit.
They are used only if ``layout`` is the digest of today's records. Otherwise what was learnt is
installed, in step.
"""

import functools
import hashlib
import os
import sys
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.errors import InputError
from steadyloop._base.ranges import check_ranges
from steadyloop._base.saved import Arrays, read_saved, write_saved
from steadyloop._base.views import dtype_of, leaves
from steadyloop.law._capacity import SHAFTS
from steadyloop.law._loop import Loop
from steadyloop.law.storage._learnt import Learnt
from steadyloop.live import _format1
from steadyloop.live._cues import Recipe, place_of
from steadyloop.live._kernel import allocate, as_bytes, fill, kernel
from steadyloop.live._settings import Settings
from steadyloop.live._state import State, Table, in_use, learnt_by, model_of, new_loop
from steadyloop.live._status import status_of

_RUNNING = (
    *("command", "planned", "feedforward", "bias", "manual_command", "silence"),
    *("manual", "handing_over", "timed_out", "started"),
    *("samples", "bad_readings", "bad_intervals", "pauses", "saturated"),
)
_PID = (
    *("error", "proportional", "integral", "derivative", "bump", "previous", "waited"),
    *("blocked", "muted", "on_measurement", "low", "high"),
)
_LARGEST_TERM = 1e200  # Sums of a few such cannot overflow, so the command stays finite.
_LARGEST_COUNT = 2**62


def write(path: str | os.PathLike[str], kind: str, state: State) -> None:
    write_saved(path, kind, *pack(state))


def read(path: str | os.PathLike[str], kind: str) -> State:
    found, settings, arrays = read_saved(path)
    if found != kind:
        raise InputError(f"{path} holds a {found!r:.40}, not a {kind}. Load it with that class.")
    try:
        if (settings["pid"] is None) != (kind == "compensator"):
            raise ValueError(f"its settings are not those of a {kind}")
        return unpack(settings, arrays)
    except (LookupError, TypeError, ValueError, ArithmeticError) as error:
        cause = f"{error.args[0]} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is damaged: {cause}. Restore it from a backup.") from error


def pack(state: State) -> tuple[dict[str, Any], Arrays]:
    loop, learner = state.loop, state.loop.learner
    numbers = {name: getattr(loop, name) for name in _RUNNING}
    numbers |= {f"pid.{name}": getattr(loop.pid, name) for name in _PID}
    status = status_of(loop)
    numbers |= {name: getattr(status, name) for name in ("spikes", "stuck", "back_offs")}
    numbers |= {"frozen": learner.policy.frozen, "carried": loop.guard.carry.total}
    arrays = {name: np.array(number) for name, number in numbers.items()}
    if (model := model_of(loop)) is not None:
        arrays["model"] = model
    for name, values in leaves(learnt_by(loop)).items():
        kept = values[: SHAFTS + len(state.recipes)] if name.startswith("memories.") else values
        arrays[f"learnt.{name}"] = kept.copy()
    arrays["layout"] = np.frombuffer(_layout(), np.uint8)
    arrays["working"] = np.concatenate(_working(loop, len(state.recipes)))
    return {**asdict(state.settings), "recipes": list(state.recipes)}, arrays


def unpack(saved: Mapping[str, Any], arrays: Arrays) -> State:
    """The state that `pack` took apart, in this release or an earlier one."""
    settings = Settings.from_dict({name: saved[name] for name in saved if name != "recipes"})
    recipes: list[Recipe] = []
    for name in saved.get("recipes", ()):
        place_of(name, recipes)
    if "layout" not in arrays:
        arrays, learnt, in_step = _format1.migrate(arrays)
        return State(settings, _installed(settings, arrays, learnt, in_step), recipes)
    if arrays["layout"].tobytes() == _layout():
        loop = _running(settings, arrays)
        try:
            _restore(loop, arrays["working"], len(recipes))
        except ValueError as error:
            warnings.warn(
                f"The saved working state cannot be used ({error}). The regulator carries on from "
                "what it had learnt, though not bit for bit.",
                stacklevel=4,
            )
        else:
            settings.write(loop)
            return State(settings, loop, recipes)
    learnt = _learnt(arrays, len(recipes))
    return State(settings, _installed(settings, arrays, learnt, True), recipes)


@functools.cache
def _layout() -> bytes:
    """A digest of the name, type and place of every number in the law."""
    return hashlib.sha256(f"{sys.byteorder} {dtype_of(Loop).descr}".encode()).digest()


def _number(arrays: Arrays, name: str, kind: type) -> Any:
    array = arrays[name]
    if array.shape or array.dtype.kind not in ("f" if kind is float else "ib"):
        raise ValueError(f"{name} has the wrong shape or type")
    if not abs(number := array.item()) <= (_LARGEST_TERM if kind is float else _LARGEST_COUNT):
        raise ValueError(f"{name} holds {number}, which is out of range")
    return kind(number)


def _running(settings: Settings, arrays: Arrays) -> Loop:
    """A loop with all of the saved state but the learner's."""
    model: Table | None = arrays.get("model")
    if model is not None and (model.ndim != 1 or model.size < 2):
        raise ValueError("model has the wrong shape")
    loop = new_loop(settings, model)
    for record, prefix, names in ((loop, "", _RUNNING), (loop.pid, "pid.", _PID)):
        for name in names:
            setattr(record, name, _number(arrays, prefix + name, type(getattr(record, name))))
    return loop


def _working(loop: Loop, recipes: int) -> list[NDArray[np.uint8]]:
    """Views of the bytes that only today's layout can use."""
    return [
        as_bytes(loop.pid.fallback),
        as_bytes(loop.mismatch),
        as_bytes(loop.guard),
        as_bytes(loop.arbiter),
        *in_use(loop, loop.learner, recipes),
    ]


def _restore(loop: Loop, working: NDArray[Any], recipes: int) -> None:
    parts = _working(loop, recipes)
    ends = np.cumsum([part.size for part in parts])
    if working.dtype != np.uint8 or working.shape != (ends[-1],):
        raise ValueError("it has the wrong size")
    for part, content in zip(parts, np.split(working, ends[:-1]), strict=True):
        fill(part, content)
    for record in (loop.pid.fallback, loop.mismatch, loop.guard):
        for name, values in leaves(record).items():
            if not abs(values) <= _LARGEST_TERM:
                raise ValueError(f"{name} holds {values}, which is out of range")
    check_ranges(loop)


def _learnt(arrays: Arrays, recipes: int) -> Learnt:
    """Whatever of the saved `Learnt` today's has room for. A field that is new stays 0."""
    learnt = allocate(Learnt)
    for name, field in leaves(learnt).items():
        if (values := arrays.get(f"learnt.{name}")) is None:
            continue
        if values.ndim != field.ndim or not np.can_cast(values.dtype, field.dtype):
            raise ValueError(f"learnt.{name} has the wrong shape or type")
        if name.startswith("memories."):
            shafts = len(values) - recipes
            _copy_common(field[:SHAFTS], values[:shafts])
            _copy_common(field[SHAFTS:], values[shafts:])
        else:
            _copy_common(field, values)
    return learnt


def _copy_common(target: NDArray[Any], source: NDArray[Any]) -> None:
    common = tuple(slice(min(sizes)) for sizes in zip(target.shape, source.shape, strict=True))
    target[common] = source[common]


def _installed(settings: Settings, arrays: Arrays, learnt: Learnt, in_step: bool) -> Loop:
    """A loop that carries on from `learnt`. What that lacks of the last feedforward fades out."""
    check_ranges(learnt)
    for name, values in leaves(learnt).items():
        if (np.isnan(values) if "variance" in name else ~np.isfinite(values)).any():
            raise ValueError(f"learnt.{name} is not finite")
    loop = _running(settings, arrays)
    learner = loop.learner
    learner.policy.frozen = _number(arrays, "frozen", bool)
    loop.arbiter.upsets = _number(arrays, "spikes", int)
    learner.gate.stuck = _number(arrays, "stuck", int)
    loop.arbiter.losses = _number(arrays, "back_offs", int)
    kernel.install(loop, learnt, in_step)
    if not (loop.manual or loop.timed_out):
        present = _carry_on(loop, learnt) if in_step else 0.0
        if not abs(present) <= _LARGEST_TERM:
            raise ValueError("the learnt feedforward is out of range")
        cap = loop.largest_feedforward
        loop.guard.carry.total = _number(arrays, "carried", float) if "carried" in arrays else 0.0
        loop.pid.bump += loop.feedforward - loop.guard.carry.total - min(max(present, -cap), cap)
    return loop


def _carry_on(loop: Loop, learnt: Learnt) -> float:
    """Rejoin the cycle that was under way, if any, and return the feedforward that carries on.

    A file does not name that cycle's recipe. It is the one that explains the last feedforward.
    """
    fields = leaves(learnt)
    force, angle, engaged = (
        fields[f"memories.{name}"] for name in ("harmonics.force", "angle", "engaged")
    )
    with np.errstate(all="ignore"):
        turned = force * np.exp(2j * np.pi * np.outer(angle, 1 + np.arange(force.shape[1])))
        present = np.where(engaged, turned.real.sum(axis=1), 0.0)
        shafts = float(present[:SHAFTS].sum())
    parts: dict[int | None, float] = {None: 0.0}
    for index in range(len(present) - SHAFTS):
        recipe = loop.learner.angles.recipes[index]
        if engaged[SHAFTS + index] and recipe.length > 0.0:
            end = loop.learner.memories[SHAFTS + index].fourier.end * (recipe.padding > 0.0)
            parts[index] = float(present[SHAFTS + index]) - end
    playing = min(parts, key=lambda index: abs(shafts + parts[index] - loop.feedforward))
    if playing is not None:
        kernel.rejoin_cycle(loop, playing, float(angle[SHAFTS + playing]))
    return shafts + parts[playing]
