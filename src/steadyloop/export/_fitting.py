"""Fits what was learnt to a capacity, and says what it is and what was dropped."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.subset import clear, copy
from steadyloop._base.views import leaves
from steadyloop.export._capacity import Capacity
from steadyloop.law._angle import FOUND, FREE, RECIPE, TOLD
from steadyloop.law._capacity import MEMORIES, ORDER, RECIPES, SHAFTS
from steadyloop.law.storage._learnt import Learnt, LearntMemory
from steadyloop.live._cues import Recipe
from steadyloop.live._orders import highest_order
from steadyloop.live._state import State, learnt_by


def repeats(learnt: Learnt) -> bool:
    """Whether it holds a cycle or a short memory."""
    return bool(_places(learnt) or learnt.stride)


def _places(learnt: Learnt, kind: int | None = None) -> list[int]:
    kinds = [learnt.memories[place].kind for place in range(MEMORIES)]
    return [place for place, own in enumerate(kinds) if own != FREE and kind in (None, own)]


def _forces(memory: LearntMemory) -> NDArray[np.complex128]:
    return leaves(memory)["harmonics.force"]


def _taps(learnt: Learnt) -> int:
    """The fewest that hold the impulse response."""
    length = len(np.trim_zeros(leaves(learnt)["taps"], "b"))
    return max(length + -length % 4, ORDER) if learnt.stride else 0


def least_capacity(learnt: Learnt) -> Capacity:
    """Just enough to apply `learnt` exactly as the library does."""
    proved = learnt.signals.stride > 0.0
    return Capacity(
        harmonics=max((learnt.memories[place].count for place in _places(learnt)), default=1),
        angles=max(max(_places(learnt, TOLD), default=-1) + 1, len(_places(learnt, FOUND))),
        recipes=max(_places(learnt, RECIPE), default=SHAFTS - 1) + 1 - SHAFTS,
        taps=_taps(learnt),
        levels=0,
        signals=learnt.signals.count * proved,
        setpoint=learnt.signals.has_setpoint and proved,
        nodes=1,
        model_points=0,
        vectors=False,
    )


def default_capacity(state: State, base: Capacity) -> Capacity:
    """The `base`, with room for the shafts learnt, the other cues told and the orders named."""
    learnt = learnt_by(state.loop)
    shafts = max(_places(learnt, TOLD), default=-1) + 1
    recipes = max(len(state.recipes), least_capacity(learnt).recipes)
    both = recipes > 0 and (shafts > 1 or bool(_places(learnt, FOUND)))
    return replace(
        base,
        harmonics=max(base.harmonics, highest_order(state.settings.named_orders)),
        angles=max(base.angles, shafts),
        recipes=max(base.recipes, recipes),
        signals=max(base.signals, learnt.signals.count),
        setpoint=base.setpoint or learnt.signals.has_setpoint,
        shares=base.shares and not both,
    )


def fit(learnt: Learnt, capacity: Capacity, dt: float, finds: bool) -> tuple[Learnt, list[str]]:
    """`learnt` with its memories where the export has them, and a sentence for each loss.

    A period that was not told is kept only if the export `finds` periods.
    """
    fitted, losses, least = Learnt(), list[str](), least_capacity(learnt)
    copy(fitted, learnt)
    clear(fitted.memories)
    found = _places(learnt, FOUND)
    found.sort(key=lambda place: -float(np.linalg.norm(_forces(learnt.memories[place]))))
    found = sorted(found[: capacity.angles])
    for place in _places(learnt):
        memory, what = learnt.memories[place], _name(learnt, place, dt)
        if memory.kind == RECIPE and place - SHAFTS >= capacity.recipes:
            losses.append(f"It dropped {what}. To keep it, raise recipes to {least.recipes}.")
        elif memory.kind == FOUND and not finds:
            remedy = "leave out orders" if capacity.orders else "give a longest_period above 0"
            losses.append(f"It dropped {what}. To keep it, {remedy}.")
        elif place not in found if memory.kind == FOUND else capacity.angles <= place < SHAFTS:
            losses.append(f"It dropped {what}. To keep it, raise angles to {least.angles}.")
        else:
            crowded = memory.kind == FOUND and found[-1] >= capacity.angles
            moved = found.index(place) if crowded else place
            kept = fitted.memories[moved + (capacity.first_recipe - SHAFTS) * (place >= SHAFTS)]
            copy(kept, memory)
            losses += _select(kept, capacity, what)
    if least.taps > capacity.taps:
        fitted.stride, fitted.taps_variance = 0, 0.0
        clear(fitted.taps)
        clear(fitted.weights)
        remedy = "leave out orders" if capacity.orders else f"raise taps to {least.taps}"
        losses.append(f"It dropped the adaptive filter. To keep it, {remedy}.")
    remedies = [f"raise signals to {least.signals}"] * (least.signals > capacity.signals)
    remedies += ["give it room for the setpoint"] * (least.setpoint > capacity.setpoint)
    if remedies:  # The weights were fitted together, so some of them alone would be wrong.
        losses.append(f"It dropped {_inputs(learnt)}. To keep that, {' and '.join(remedies)}.")
    if remedies or not learnt.signals.stride:
        clear(fitted.signals)
    return fitted, losses


def _inputs(learnt: Learnt) -> str:
    count = learnt.signals.count
    names = ["the setpoint"] * learnt.signals.has_setpoint
    names += [f"{count} signal{'s' * (count > 1)}"] * (count > 0)
    return f"what follows {' and '.join(names)}"


def _select(memory: LearntMemory, capacity: Capacity, what: str) -> list[str]:
    """Put each harmonic that has room in its line, and drop the others."""
    whole, lines = LearntMemory(), capacity.orders or range(1, capacity.harmonics + 1)
    copy(whole, memory)
    clear(memory.harmonics)
    for index, order in enumerate(lines):
        copy(memory.harmonics[index], whole.harmonics[order - 1])
    memory.count = len(np.trim_zeros(_forces(memory), "b"))
    if memory.count == 0:
        clear(memory)
    forces = _forces(whole)
    lost = [index + 1 for index in np.flatnonzero(forces).tolist() if index + 1 not in lines]
    if not lost:
        return []
    share = np.linalg.norm(forces[np.subtract(lost, 1)]) / np.linalg.norm(forces)
    listed = ", ".join(map(str, lost)) if len(lost) <= RECIPES else f"{lost[0]} to {lost[-1]}"
    remedy = "add them to orders" if capacity.orders else f"raise harmonics to {whole.count}"
    return [
        f"It dropped harmonic{'s' * (len(lost) > 1)} {listed} of {what}: {100 * share:.2g}% of "
        f"its RMS feedforward. To keep all, {remedy}.".replace("1e+02%", "100%")
    ]


def _name(learnt: Learnt, place: int, dt: float) -> str:
    memory = learnt.memories[place]
    if memory.kind == FOUND:
        return f"a period of {dt / memory.speed:.5g} s"
    return f"shaft {place}" if memory.kind == TOLD else f"recipe {place - SHAFTS}"


def summary(fitted: Learnt, capacity: Capacity, dt: float) -> str:
    """A sentence on what `fitted` cancels, or nothing."""
    loads = []
    for place in _places(fitted):
        memory = fitted.memories[place]
        count, what = np.count_nonzero(_forces(memory)), _name(fitted, place, dt)
        if memory.kind == RECIPE:
            what = f"recipe {place - capacity.first_recipe}"
        loads.append(f"{count} harmonic{'s' * int(count > 1)} of {what}")
    loads += ["what its adaptive filter (the short memory) predicts"] * (fitted.stride > 0)
    loads += [_inputs(fitted)] * (fitted.signals.stride > 0.0)
    return f"It cancels {' and '.join(loads)}." if loads else ""


def cues(fitted: Learnt, name: str, recipes: Sequence[Recipe]) -> list[str]:
    """Sentences on what the firmware must tell it."""
    notes = []
    if _places(fitted, TOLD):
        notes.append(f"Call {name}_angle before each step.")
    if _places(fitted, RECIPE):
        notes.append(f"Call {name}_start_cycle before each cycle.")
    if fitted.signals.has_setpoint:
        notes.append(f"Call {name}_setpoint before each step.")
    if fitted.signals.count:
        notes.append(f"Call {name}_signal for each signal before each step, in Python's order.")
    if recipes:
        listed = ", ".join(f"{place} for {recipe!a:.60}" for place, recipe in enumerate(recipes))
        notes.append(f"The recipes are {listed}.")
    return notes
