"""All that a `Regulator` or `Compensator` holds, and the ways to make and copy it."""

import contextlib
import ctypes
import mmap
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.subset import Record
from steadyloop._base.views import leaves
from steadyloop.law._capacity import MEMORIES, MODEL_POINTS, SHAFTS
from steadyloop.law._learner import Learner
from steadyloop.law._loop import Loop
from steadyloop.law.storage._learnt import Learnt
from steadyloop.live._cues import Recipe
from steadyloop.live._kernel import allocate, as_bytes, fill, kernel
from steadyloop.live._settings import Settings

Table = NDArray[np.complex128]


class State(NamedTuple):
    """`recipes` holds the user's name for each recipe, in the order of the law's numbers."""

    settings: Settings
    loop: Loop
    recipes: list[Recipe]

    def copy(self) -> Self:
        loop, count = _allocate(), len(self.recipes)
        sources = in_use(self.loop, self.loop, count)
        for target, source in zip(in_use(loop, loop, count), sources, strict=True):
            fill(target, source)
        return self._replace(loop=loop, recipes=list(self.recipes))


def new_loop(settings: Settings, model: Table | None) -> Loop:
    """A loop that has not yet run."""
    loop = _allocate()
    if model is not None:
        leaves(loop.learner.response.model)["inverse"][:] = resampled(model, MODEL_POINTS)
        loop.learner.response.model.given = True
    settings.write(loop)
    settings.write_start(loop)
    return loop


def resampled(model: Table, points: int) -> Table:
    """A model's table with so many `points`, over the same frequencies."""
    places = np.linspace(0.0, len(model) - 1.0, points)
    return np.asarray(np.interp(places, np.arange(len(model)), model), np.complex128)


def _allocate() -> Loop:
    """Zeros. The pages that the first step uses are mapped now, since page faults slow it."""
    loop = allocate(Loop)
    learner = loop.learner
    parts = learner.response.grid, learner.finder, learner.finder.spectrum.levels[0]
    for part in (learner, *parts, learner.short, learner.short.regression, learner.memories[0]):
        as_bytes(part)[[0, min(mmap.PAGESIZE, len(as_bytes(part))) - 1]] = 0
    return loop


def model_of(loop: Loop) -> Table | None:
    model = loop.learner.response.model
    return leaves(model)["inverse"].copy() if model.given else None


def learnt_by(loop: Loop) -> Learnt:
    learnt = Learnt()
    kernel.extract(loop, learnt)
    return learnt


def in_use(loop: Loop, part: Loop | Learner, recipes: int) -> list[NDArray[np.uint8]]:
    """Views of the bytes of `loop` or its learner, before and after the recipes never started."""
    whole, memories = as_bytes(part), loop.learner.memories
    size = len(as_bytes(memories[0]))
    start = _address(memories[0]) - _address(part)
    return [whole[: start + (SHAFTS + recipes) * size], whole[start + MEMORIES * size :]]


def _address(record: Record) -> int:
    structure: Any = record
    return ctypes.addressof(structure)


@contextlib.contextmanager
def undone(state: State) -> Iterator[None]:
    """Undo the steps that are taken within."""
    parts = in_use(state.loop, state.loop, len(state.recipes))
    before = [part.copy() for part in parts]
    try:
        yield
    finally:
        for part, content in zip(parts, before, strict=True):
            part[:] = content
