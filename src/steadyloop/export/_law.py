"""The C of an exported `Regulator` or `Compensator`: the library's own law, translated."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from steadyloop._base.errors import InputError
from steadyloop._base.subset import ArrayOf, Kind, clear
from steadyloop._base.translator.program import Program
from steadyloop._base.translator.statements import words
from steadyloop._base.translator.target import Options
from steadyloop._base.translator.unit import Unit, translate
from steadyloop.export import _fitting, _settings, _units
from steadyloop.export._capacity import Capacity, Choices, reach
from steadyloop.export._source import Code, Precision, fill, wrapped
from steadyloop.law import _report
from steadyloop.law._angle import FOUND, RECIPE, TOLD
from steadyloop.law._capacity import MEMORIES
from steadyloop.law.storage._learnt import Learnt
from steadyloop.live._orders import highest_order, mask
from steadyloop.live._settings import Settings
from steadyloop.live._state import State, learnt_by, model_of, resampled

_ENTRY = "steadyloop.law._firmware"
_ALWAYS = """wipe accepts apply manual automatic step tell start_cycle set_elapsed set_applied
tell_setpoint tell_signal describe"""
_SINGLE = {
    "TINY": 1e-18, "LOUDEST": 1e9, "LARGEST_GAIN": 1e30, "LARGEST_EXPONENT": 127, "SINGLE": True,
}  # fmt: skip
_LONGEST_SINGLE_PERIOD = 2**23  # Samples. Single precision stops counting at twice this.
_PHASES = "WATCHING PROBING LEARNING ACTIVE BACKED_OFF FROZEN SHADOW"
_HINDRANCES = """UNHINDERED NOTHING_REPEATS ERROR_GREW LOAD_CHANGED NO_READINGS NO_EFFECT SATURATED
NO_SCALE NO_PROBE OUT_OF_BAND NO_ANGLE SUSPECT_ANGLE NO_SIGNAL DEPENDENT_SIGNAL"""
# Bytes of flash on a Cortex-M4F at -O2, fitted to builds: for each name or number in the C; for the
# maths library if any of it is used; and a constant.
_FLASH = {"single": (2.6, 200, -2_600), "double": (4.3, 9_900, -200)}
_LEFT = 0.85  # Share of that which the compiler keeps, where only signals are learnt from.
_IN_SHADOW = "It was saved in shadow, so it adds nothing until its setting shadow is made false."
_REMEDY = 'Train it until status.phase is "active", and export it again.'


def frozen(state: State, choices: Choices, name: str, precision: Precision) -> Code:
    """The C of a regulator as it is after ``reset(keep_learnt=True)``."""
    learnt = learnt_by(state.loop) if state.settings.learn else Learnt()
    capacity = choices.limiting(_fitting.least_capacity(learnt))
    code = _code(state, learnt, capacity, name, precision, learns=False)
    memories = [learnt.memories[place] for place in range(MEMORIES)]
    if not code.learnt:
        alone = "the PID" if state.settings.pid else "the command that it is given"
        caution = f"It has learnt nothing, so this is only {alone}, within the limits. {_REMEDY}"
    elif any(memory.count and not memory.engaged for memory in memories) and not _is_frozen(state):
        caution = f"It had backed off, so what it learnt may be out of date. {_REMEDY}"
    else:
        return code
    return replace(code, cautions=[*code.cautions, caution])


def _is_frozen(state: State) -> bool:
    return state.loop.learner.policy.frozen


def learning(state: State, capacity: Capacity, name: str, precision: Precision) -> Code:
    """The C of a regulator as it is after ``reset(keep_learnt=True)`` and ``resume()``."""
    if not state.settings.learn:
        raise InputError(
            "This regulator has learn=False, so its C would never learn. Set its learn to True, "
            "and save it again."
        )
    code = _code(state, learnt_by(state.loop), capacity, name, precision, learns=True)
    longest = reach(capacity.levels, capacity.span) * state.settings.dt
    finding = f"It finds periods of up to {longest:.3g} s by itself."
    each = (
        f"the orders {', '.join(map(str, capacity.orders))}"
        if capacity.orders
        else f"{_plural(capacity.harmonics, 'harmonic')} each"
    )
    room = (
        f"It has room for {_plural(capacity.angles, 'angle')} and "
        f"{_plural(capacity.recipes, 'recipe')}, of {each}."
    )
    if capacity.first_recipe < capacity.angles:
        room += f" Shaft {capacity.first_recipe} and the cycle cannot both be given."
    notes = [room, finding if longest else "It needs a cue: the angle, or the start of each cycle."]
    notes *= bool(capacity.angles or capacity.recipes or longest)
    inputs = ["the setpoint"] * capacity.setpoint
    inputs += [_plural(capacity.signals, "signal")] * (capacity.signals > 0)
    notes += [f"It can learn from {' and '.join(inputs)}."] * bool(inputs) + [*code.notes]
    highest = highest_order(state.settings.named_orders)
    if highest > capacity.harmonics and not capacity.orders:
        caution = (
            f"It cannot learn the orders above {capacity.harmonics}. To keep all, raise harmonics "
            f"to {highest}."
        )
        code = replace(code, cautions=[*code.cautions, caution])
    return replace(code, notes=notes)


def _plural(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _code(
    state: State, whole: Learnt, capacity: Capacity, name: str, precision: Precision, learns: bool
) -> Code:
    settings, has_pid = state.settings, state.settings.pid is not None
    finds = (capacity.levels > 0 or not learns) and not capacity.orders
    learnt, losses = _fitting.fit(whole, capacity, settings.dt, finds)
    summary = _fitting.summary(learnt, capacity, settings.dt)
    if not learnt.signals.stride:
        clear(whole.signals)
    units = _units.choose(whole) if precision.single and summary else None
    if units:
        units.rescale(learnt)
        _check_periods(learnt)
    model = model_of(state.loop) if learns else None
    capacity = capacity if model is not None else replace(capacity, model_points=0)

    program = Program(_ENTRY, capacity.constants | (_SINGLE if precision.single else {}))
    first, starts = _settings.first(settings, precision, program), settings.initial_command
    entries = _ALWAYS.split() + ["set_bias", "set_measurement"] * has_pid
    entries += ["install"] * bool(summary) + ["preset"] * bool(units)
    entries += ["preset_signal"] * bool(units and units.signals)
    entries += ["start_from"] * (starts is not None)
    entries += ["freeze", "resume", "save", "load", "retime"] * learns
    fixed = _fixed(settings, capacity, learns, acts=learns or bool(summary))
    never = dict.fromkeys(("Angle.kind", "LearntMemory.kind"), _absent(learnt, capacity, learns))
    options = Options(
        f"{name}_", precision.single, 32, lean=True, fixed=fixed, never=never, seldom=["_rescale"]
    )
    unit = translate(program, options, entries=entries)

    firmware = program.entry.plain
    tables: dict[str, tuple[Kind, object]] = {"settings": (firmware.Settings, first)}
    if summary:
        tables["learnt"] = firmware.Learnt, learnt
    if model is not None:
        inverse = resampled(model, capacity.model_points).tolist()
        tables["model"] = firmware._model.Model, SimpleNamespace(given=True, inverse=inverse)
    named = mask(settings.named_orders)[: capacity.angles + 1, : capacity.harmonics]
    has_mask = "orders" in unit.members(firmware._loop._policy.Policy)
    source = fill(
        "law.c.jinja",
        name,
        definitions=unit.definitions,
        named=np.argwhere(named).tolist() if has_mask else [],
        units=units,
        initial_command="" if starts is None else precision.literal(starts),
        has_pid=has_pid,
        learns=learns,
        **{"learnt": "", "model": ""}
        | {key: wrapped(_initialiser(unit, *table, precision)) for key, table in tables.items()},
    )
    interface = fill(
        "law.h.jinja",
        name,
        declarations=unit.records,
        enumerations={
            "The phase of a status.": _codes(_PHASES),
            "The hindrance of a status.": _codes(_HINDRANCES),
        },
        has_pid=has_pid,
        learns=learns,
        block_bytes=firmware._block.LONGEST,
    )
    per_word, library, base = _FLASH[precision.name]
    flash = per_word * len(words(unit.definitions)) + library * bool(learns or summary) + base
    flash *= _LEFT if capacity.measures and not capacity.angles + capacity.recipes else 1.0
    return Code(
        kind="Regulator" if has_pid else "Compensator",
        dt=settings.dt,
        interface=interface,
        source=source,
        flash_bytes=int(round(flash + sum(unit.size(kind) for kind, _ in tables.values()), -2)),
        ram_bytes=unit.size(firmware.Firmware),
        learnt=summary,
        cautions=losses + [_IN_SHADOW] * settings.shadow,
        notes=_fitting.cues(learnt, name, state.recipes),
        learns=learns,
        settings=_settings.listed(program, unit, first),
        angles=capacity.angles,
        recipes=capacity.recipes,
        signals=capacity.signals,
        setpoint=capacity.setpoint,
        orders=capacity.orders or (np.flatnonzero(named[0]) + 1).tolist(),
    )


def _fixed(settings: Settings, capacity: Capacity, learns: bool, acts: bool) -> dict[str, float]:
    """The fields that keep one value in this export, so that what they switch off is left out."""
    has_pid = settings.pid is not None
    unused = {
        "Loop.handing_over": settings.initial_command is None,
        "Angle.live": capacity.angles + capacity.recipes == 0,
        "Bank.stage": capacity.angles + capacity.recipes == 0,
        "Feedback.wrap": not has_pid,
        "Feedback.fitted": has_pid,
        "Model.given": capacity.model_points == 0,
        "ShortMemory.stage": capacity.taps == 0,
        "ShortMemory.level": capacity.taps == 0,
        "Impulse.known": capacity.taps == 0,
    }
    fixed: dict[str, float] = {field: 0 for field, is_unused in unused.items() if is_unused}
    fixed |= {"Loop.has_pid": has_pid, "Policy.fits_feedback": not has_pid}
    fixed["Policy.has_orders"] = settings.orders is not None and not capacity.orders
    if learns:
        return fixed
    return fixed | {"Policy.frozen": True, "Loop.learns": acts, "Settings.learn": acts}


def _absent(learnt: Learnt, capacity: Capacity, learns: bool) -> set[int]:
    """The kinds of memory that the export can never have."""
    if learns:
        room = {TOLD: capacity.angles, FOUND: capacity.levels, RECIPE: capacity.recipes}
        return {kind for kind, count in room.items() if count == 0}
    return {TOLD, FOUND, RECIPE} - {learnt.memories[place].kind for place in range(MEMORIES)}


def _check_periods(learnt: Learnt) -> None:
    for place in range(MEMORIES):
        memory = learnt.memories[place]
        if memory.kind == FOUND and memory.speed * _LONGEST_SINGLE_PERIOD < 1.0:
            raise InputError(
                "The period is too long for single precision. Export in double precision."
            )


def _codes(names: str) -> dict[str, int]:
    return {name: getattr(_report, name) for name in names.split()}


def _initialiser(unit: Unit, kind: Kind, value: Any, precision: Precision) -> str:
    """`value`, which is laid out as the library has it, as the export's `kind`."""
    if isinstance(kind, ArrayOf):
        items = [value[index] for index in range(kind.length or 1)]
        while items[1:] and _is_zero(items[-1]):
            items.pop()
        parts = [_initialiser(unit, kind.element, item, precision) for item in items]
    elif members := unit.members(kind):
        parts = [
            _initialiser(unit, inner, getattr(value, field), precision)
            for field, inner in members.items()
        ]
    else:
        return "{false}" if hasattr(kind, "_kinds_") else precision.literal(value)
    return "{" + ", ".join(parts) + "}"


def _is_zero(value: Any) -> bool:
    return not (any(bytes(value)) if hasattr(value, "_kinds_") else value)
