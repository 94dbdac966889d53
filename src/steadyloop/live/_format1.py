"""Reads what was learnt from a file of format 1, which held the whole of an earlier learner.

That learner followed up to six *tones*, each an oscillator whose *lines* were its harmonics. While
frozen, it played a *shape* of each along a *track*. The constants here are those of the format.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.saved import Arrays
from steadyloop._base.views import leaves
from steadyloop.law._angle import FOUND
from steadyloop.law._capacity import HARMONICS, SHAFTS
from steadyloop.law.storage._learnt import Learnt, LearntMemory

Lines = NDArray[np.complex128]

_HOPS = 4  # In a frame, which is a whole number of a tone's cycles.
_LEAD = 3.5  # Hops from the origin of a forecast to the end of the open hop.
_SHADOW, _PROVED = 1, 2  # Stages of a tone.
_KNOWN = 3  # The stage of a line whose response had been measured.
_RESPONSE_VARIANCE = 0.02  # Relative. It was not stored; a probe ended at about this accuracy.
_RENAMED = {
    "learner.upsets": "spikes",
    "learner.stuck": "stuck",
    "learner.back_offs": "back_offs",
    "learner.inverse_model": "model",
}


class _Tone(NamedTuple):
    slot: int
    speed: float  # In turns a sample.
    angle: float  # In turns.
    cycles: int
    engaged: bool
    load: Lines
    force: Lines


def migrate(stored: Arrays) -> tuple[Arrays, Learnt, bool]:
    """The running state under format 2's names, what was learnt, and whether that is in step."""
    old = {_RENAMED.get(name, name): array[0, ...] for name, array in stored.items()}
    if not old["learner.has_model"]:
        del old["model"]
    old |= {name: np.zeros(()) for name in ("bias", "silence")} | {"timed_out": np.array(False)}
    with np.errstate(all="ignore"):
        tones = _played(old) if old["frozen"] else _tones(old, _PROVED) or _tones(old, _SHADOW)
        tones = [tone for tone in tones if _is_usable(tone)]
        tones.sort(key=lambda tone: -_power(tone.load))
        learnt = Learnt()
        for index, tone in enumerate(tones[:SHAFTS]):
            _write(learnt.memories[index], tone, old)
        loads = 0.5 * sum(_power(tone.load) for tone in tones)
    offset = float(old["learner.tones.error_offset"][tones[0].slot]) if tones else 0.0
    if old["frozen"] and tones and old["playback.scale"] > 0.0:
        offset = float(old["playback.offset"]) / float(old["playback.scale"]) or offset
    learnt.alone = max(loads, float(old["learner.alone"])) + offset * offset
    leaves(learnt)["memories.offset"][: min(len(tones), SHAFTS)] = offset
    return old, learnt, not old["frozen"] or any(tone.engaged for tone in tones)


def _power(lines: Lines) -> float:
    return float(np.sum(np.abs(lines) ** 2))


def _is_usable(tone: _Tone) -> bool:
    numbers = [tone.speed, tone.angle, _power(tone.load), _power(tone.force)]
    return bool(np.isfinite(numbers).all() and tone.speed > 0.0 and tone.force.any())


def _forecast(old: Arrays, stream: str, slot: int, ahead: Any) -> Lines:
    """A stream kept a parabola under each of several priors, and knew which was the best."""
    best = old[f"{stream}.best"][slot][..., None]
    level, slope, curve = (
        np.take_along_axis(old[f"{stream}.{part}"][slot], best, -1)[..., 0]
        for part in ("level", "slope", "curve")
    )
    return np.asarray(level + ahead * (slope + 0.5 * ahead * curve))


def _tones(old: Arrays, stage: int) -> list[_Tone]:
    stages = old["learner.tones.stage"].tolist()
    return [_tone(old, slot) for slot, found in enumerate(stages) if found == stage]


def _tone(old: Arrays, slot: int) -> _Tone:
    def own(name: str) -> Any:
        return old[f"learner.tones.{name}"][slot]

    stage, response = own("lines.stage"), own("lines.response")
    known = (stage == _KNOWN) & (np.arange(stage.size) < own("count"))
    now = _LEAD - 1.0 + own("position")
    load = np.where(known, _forecast(old, "learner.tones.lines.weight", slot, now), 0.0)
    force = np.where(
        known, load * response.conj() / (abs(response) ** 2 + own("effort_penalty")), 0
    )
    force *= min(old["learner.room"] / np.sqrt(_power(force)), 1.0)
    start, end = (_forecast(old, "learner.tones.clock", slot, _LEAD + at).real for at in (-1, 0))
    hop = max(end - start, 0.5 / own("speed"))
    share = own("cycles") / _HOPS
    angle = (own("turn") + own("position")) * share
    return _Tone(slot, share / hop, angle, int(own("cycles")), bool(own("engaged")), load, force)


def _played(old: Arrays) -> list[_Tone]:
    tones = []
    for index, slot in enumerate(old["playback.shapes.slot"][: int(old["playback.tones"])]):
        hop, cycles, force = (
            old[f"playback.shapes.{n}"][index] for n in ("hop", "cycles", "force")
        )
        engaged, phase, position, slope, amplitude, reach = (
            old[f"playback.tracks.{name}"][index]
            for name in ("engaged", "phase", "position", "slope", "amplitude", "reach")
        )
        size, share = min(amplitude, reach) if engaged else 1.0, cycles / _HOPS
        speed, angle = share / (hop * (1.0 + slope * bool(engaged))), phase + position * share
        load = size * _tone(old, slot).load
        tones.append(_Tone(slot, speed, angle, int(cycles), bool(engaged), load, size * force))
    return tones


def _write(memory: LearntMemory, tone: _Tone, old: Arrays) -> None:
    memory.kind, memory.speed, memory.angle = FOUND, tone.speed, math.remainder(tone.angle, 1.0)
    memory.turns, memory.engaged = tone.cycles, tone.engaged
    memory.count = count = min(int(np.flatnonzero(tone.force)[-1]) + 1, HARMONICS)
    response = old["learner.tones.lines.response"][tone.slot]
    noise = old["learner.tones.lines.noise"][tone.slot]
    lines = {
        "force": tone.force,
        "load": tone.load,
        "response": response,
        "response_variance": _RESPONSE_VARIANCE * np.abs(response) ** 2,
        "variance": noise,
        "noise": noise,
    }
    fields = leaves(memory)
    for name, values in lines.items():
        fields[f"harmonics.{name}"][:count] = np.where(tone.force != 0, values, 0)[:count]
