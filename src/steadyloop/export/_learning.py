"""The data of an exported `Regulator` or `Compensator`."""

import copy
import math

from steadyloop._base.errors import InputError
from steadyloop.export._source import Precision, Program, Table
from steadyloop.law import _pid, _playback
from steadyloop.law._loop import Loop
from steadyloop.law.learner._state import HOPS, LARGEST, WINDOW
from steadyloop.live._freezing import Playback, Shape
from steadyloop.live._regulator import Compensator, Regulator

_LONGEST_SINGLE_HOP = 2**23  # Samples. Single precision stops counting at twice this.
_INT = 4  # Bytes.
# Bytes of code with the maths library, for a Cortex-M4F at -Os: with a load to follow, and without.
_CODE = {"single": (10_500, 1_000), "double": (18_400, 3_800)}


def program(regulator: Regulator | Compensator, precision: Precision) -> Program:
    """Describe `regulator` as it is after ``reset(keep_learnt=True)``."""
    cold = copy.copy(regulator)
    cold.reset(keep_learnt=True)
    loop, has_pid = cold._loop, isinstance(regulator, Regulator)
    shapes = list(loop.playback.shapes[: loop.playback.tones]) if loop.learns else []
    if precision.single and any(shape.hop > _LONGEST_SINGLE_HOP for shape in shapes):
        raise InputError("The period is too long for single precision. Export in double precision.")
    tables = _tables(shapes)
    lines = max((int(shape.lines) for shape in shapes), default=1)
    tuning = {key: value for key, value in vars(_playback).items() if key.isupper()}
    return Program(
        kind="Regulator" if has_pid else "Compensator",
        dt=cold.dt,
        settings=_settings(loop, len(shapes), precision),
        tuning=tuning | {"LARGEST": LARGEST, "STALE_FADE": _pid._FADE},
        declarations=["tables.c"],
        tables=tables,
        runtime=["common.c", "playback.c", "loop.c"]
        + (["sum.c", "pid.c"] if has_pid else ["compensator.c"]),
        dimensions={"hops": HOPS, "tones": max(len(shapes), 1), "lines": lines},
        flash_bytes=_flash(tables, precision) if shapes else _CODE[precision.name][1],
        ram_bytes=_ram(max(len(shapes), 1), lines, has_pid, precision.size),
        learnt=_learnt(loop.playback, cold.dt) if shapes else "",
        cautions=_cautions(regulator._loop, shapes),
    )


def _settings(loop: Loop, tones: int, precision: Precision) -> dict[str, float]:
    low, high = precision.inward(loop.low, loop.high)
    settings = {
        "LOWEST_COMMAND": low,
        "HIGHEST_COMMAND": high,
        "RATE": precision.checked("rate_limit times dt", loop.rate),
        "MAX_FEEDFORWARD": precision.checked("max_feedforward", loop.largest_feedforward),
        "TONES": tones,
        "SCALE": precision.checked("one over the error's size", loop.playback.scale),
    }
    if loop.has_pid:
        settings |= {
            "KP": precision.checked("kp", loop.pid.kp),
            "KI": precision.checked("ki times dt", loop.pid.ki),
            "KD": precision.checked("kd over dt", loop.pid.kd),
            "FILTER": float(loop.pid.filter),
            "HAS_INITIAL_COMMAND": int(loop.handing_over),
            "INITIAL_COMMAND": float(loop.manual_command),
        }
    return settings


def _tables(shapes: list[Shape]) -> list[Table]:
    forces: list[complex] = []
    locks: list[tuple[complex, complex, int]] = []
    rows: list[tuple[float, ...]] = []
    for shape in shapes:
        sizes = shape.hop, shape.power, shape.sharpness, shape.ceiling
        places = len(forces), shape.count, len(locks), shape.lines, shape.anchor
        rows.append((*sizes, shape.cycles, *places))
        forces += shape.force[: shape.count].tolist()
        locks += list(zip(shape.load, shape.removed, shape.harmonic, strict=True))[: shape.lines]
    return [  # C has no empty arrays.
        Table("complex", "forces", forces or [0j]),
        Table("lock", "locks", locks or [(0j, 0j, 1)]),
        Table("shape", "shapes", rows or [(1.0, 1.0, 1.0, 1.0, 1, 0, 0, 0, 0, 0)]),
    ]


def _learnt(playback: Playback, dt: float) -> str:
    loads = []
    for shape in playback.shapes[: playback.tones]:
        count = int((shape.force != 0).sum())
        period = HOPS * shape.hop / shape.cycles * dt
        loads.append(f"{count} harmonic{'s' * (count > 1)} of a period of {period:.5g} s")
    return f"It cancels {' and '.join(loads)}."


def _cautions(loop: Loop, shapes: list[Shape]) -> list[str]:
    remedy = 'Train it until status.phase is "active", and export it again.'
    if not shapes:
        alone = "the PID" if loop.has_pid else "the command that it is given"
        return [f"It has learnt nothing, so this is only {alone}, within the limits. {remedy}"]
    tones = [loop.learner.tones[shape.slot] for shape in shapes]
    if not all(tone.engaged for tone in tones):
        return [f"It had backed off, so what it learnt may be out of date. {remedy}"]
    return []


def _struct(real: int, reals: int, ints: int) -> int:
    return real * (reals + math.ceil(ints * _INT / real))


def _flash(tables: list[Table], precision: Precision) -> int:
    members = {"complex": (2, 0), "lock": (4, 1), "shape": (4, 6)}
    data = sum(len(t.rows) * _struct(precision.size, *members[t.element]) for t in tables)
    return _CODE[precision.name][0] + data


def _ram(tones: int, lines: int, has_pid: bool, real: int) -> int:
    """The size of the state that `runtime/header.h.jinja` declares."""
    track = _struct(real, lines * 2 * (HOPS + 5) + WINDOW + 22, 11)
    playback = tones * track + _struct(real, 2 * HOPS + 4, 2)
    return playback + _struct(real, 4 + 8 * has_pid, 2)
