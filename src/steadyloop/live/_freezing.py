"""Handing the feedforward from the learner to the playback and back. Plain Python, not compiled."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steadyloop.gp import _streaming as streaming
from steadyloop.law import _playback
from steadyloop.law._playback_state import LOCK_LINES
from steadyloop.law.learner import _internal_model as model
from steadyloop.law.learner import _weights
from steadyloop.law.learner._state import (
    ABSENT,
    FREE,
    HOPS,
    KNOWN,
    LEAVING,
    PROBED,
    PROVED,
    SEEN,
    SHADOW,
    WINDOW,
)
from steadyloop.law.learner._supervisor import PROOF

Lines = NDArray[np.complex128]
# These are NumPy's views of the records, which have no static type.
Learner = Any
Tone = Any
Playback = Any
Shape = Any
Track = Any

_FAINTEST_LOCK = 1e-3  # In amplitude, beside the strongest line. Fainter ones say nothing of phase.
_BUMP_SAMPLES = 40  # Over which a probe, or whatever else the playback lacks, fades out.


def freeze(learner: Learner, playback: Playback) -> None:
    """Fill `playback` with what `learner` has learnt, in step with the load."""
    _clear(playback, *playback.dtype.names)
    # A tone that has backed off is in the shadow, and better than nothing: it must lock on again.
    learnt = _learnt(learner, PROVED) or _learnt(learner, SHADOW)
    playback.tones = len(learnt)
    playback.scale = 1.0 / max((np.abs(item[1]).max() for item in learnt), default=1.0)
    playback.bump_samples = _BUMP_SAMPLES
    playback.bump = sum(_present(t, _force(t)) for t in learner.tones if t.stage != FREE)
    for shape, track, (slot, load, removed, force) in zip(
        playback.shapes, playback.tracks, learnt, strict=False
    ):
        tone = learner.tones[slot]
        shape.slot = slot
        _write_shape(shape, tone, playback.scale * load, playback.scale * removed, force)
        shape.ceiling = min(max(learner.room / math.hypot(*np.abs(force)), 1.0), _playback.BIGGEST)
        _write_track(shape, track, tone, force)
        playback.bump -= track.blend * _present(tone, force)
        playback.alone += 0.5 * np.sum(np.abs(playback.scale * load) ** 2)
    if learnt:
        playback.offset = playback.scale * learner.tones[learnt[0][0]].error_offset
        playback.alone = max(playback.alone, learner.alone * playback.scale * playback.scale)
        playback.sums[:], playback.squares[:] = playback.offset / HOPS, playback.alone / HOPS


def resume(learner: Learner, playback: Playback) -> None:
    """Put `learner` back in step with the load, from `playback`."""
    if not playback.has_run:
        return
    followed = {int(playback.shapes[index].slot): index for index in range(playback.tones)}
    bump = playback.bump
    for slot, tone in enumerate(learner.tones):
        if tone.stage == FREE:
            continue
        tone.sums[:] = tone.force[:] = tone.expected[:] = 0.0
        tone.lines["gap_hops"] = -HOPS  # Glide from here to whatever the learner wants.
        if slot in followed:
            _hand_back(tone, playback.shapes[followed[slot]], playback.tracks[followed[slot]])
        else:  # Nothing has kept its phase.
            tone.stage, tone.engaged, tone.trial = LEAVING if bump else FREE, 0, 0
            tone.lines["stage"] = ABSENT
        if bump:  # The first tone takes it on, as a fundamental that is now at its crest.
            angle = _angle(tone)
            tone.force[:2, 0] += bump * math.cos(angle), -bump * math.sin(angle)
            tone.acting, bump = WINDOW + 1, 0.0
    learner.excess = 0.0


def restart(playback: Playback) -> None:
    """Keep what was learnt, and forget the load's phase: the state of the exported C after init."""
    kept = ("shapes", "tones", "scale")
    _clear(playback, *(name for name in playback.dtype.names if name not in kept))
    playback.has_run = 1


def describe(playback: Playback) -> tuple[bool, float | None]:
    """Whether any feedforward is engaged, and the strongest tone's period in samples."""
    if not playback.tones:
        return False, None
    shape, tracks = playback.shapes[0], playback.tracks
    period = HOPS * shape.hop * (1.0 + tracks[0].slope) / shape.cycles
    return bool(tracks["engaged"].any()), float(period)


def _clear(record: Any, *names: str) -> None:
    for name in names:
        record[name] = np.zeros_like(record[name])


def _learnt(learner: Learner, stage: int) -> list[tuple[int, Lines, Lines, Lines]]:
    """The slot and the lines of each tone at `stage` that has any, the strongest first."""
    tones = [(slot, *_read(learner, t)) for slot, t in enumerate(learner.tones) if t.stage == stage]
    tones = [item for item in tones if item[1].any() and np.isfinite(item[1:]).all()]
    return sorted(tones, key=lambda item: -math.hypot(*np.abs(item[1])))


def _read(learner: Learner, tone: Tone) -> tuple[Lines, Lines, Lines]:
    """At each harmonic: the load, the part that the feedforward removes, and that feedforward."""
    load, force = np.zeros((2, tone.count), complex)
    for index in np.flatnonzero(tone.lines["stage"][: tone.count] == KNOWN).tolist():
        load[index] = streaming.predict(tone.lines[index].weight, model.LEAD)
        force[index] = _weights.ideal_force(tone, index)
    if force.any():
        force *= min(learner.room / math.hypot(*np.abs(force)), 1.0)
    return load * (force != 0), force * tone.lines["response"][: tone.count], force


def _force(tone: Tone) -> Lines:
    """The feedforward that the learner is applying at each harmonic."""
    real, imaginary = (tone.force[:2] + tone.position * tone.force[2:])[:, : tone.count]
    return np.asarray(real + 1j * imaginary)


def _present(tone: Tone, lines: Lines) -> float:
    """The signal that has these harmonics, at the tone's present phase."""
    return float((lines @ np.exp(1j * _angle(tone) * np.arange(1, lines.size + 1))).real)


def _angle(tone: Tone) -> float:
    return float(2.0 * math.pi * (tone.turn + tone.position) * tone.cycles / HOPS)


def _lock_lines(sizes: NDArray[np.float64]) -> NDArray[np.intp]:
    """The strongest lines, and any weaker one without which the phase would be ambiguous."""
    ranked = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)].tolist()
    needed, symmetry = [], 0
    for index in ranked:
        if math.gcd(symmetry, index + 1) != symmetry:
            needed.append(index)
            symmetry = math.gcd(symmetry, index + 1)
    strong = [i for i in ranked if i not in needed and sizes[i] > _FAINTEST_LOCK * sizes.max()]
    return np.sort((needed + strong)[:LOCK_LINES])


def _write_shape(shape: Shape, tone: Tone, load: Lines, removed: Lines, force: Lines) -> None:
    clock, chosen = tone.clock, _lock_lines(np.abs(load))
    hop = (streaming.predict(clock, model.LEAD) - streaming.predict(clock, model.LEAD - 1.0)).real
    shape.hop, shape.cycles = max(hop, 0.5 * model.block(tone) / HOPS), tone.cycles
    shape.count, shape.lines = np.flatnonzero(force)[-1] + 1, chosen.size
    shape.force[: force.size] = force
    shape.harmonic[: chosen.size] = chosen + 1
    shape.load[: chosen.size], shape.removed[: chosen.size] = load[chosen], removed[chosen]
    powers = np.abs(load[chosen]) ** 2
    shape.anchor, shape.power = powers.argmax(), powers.sum()
    shape.sharpness = math.sqrt(powers @ (chosen + 1) ** 2 / shape.power)


def _write_track(shape: Shape, track: Track, tone: Tone, force: Lines) -> None:
    """Start as if the load had been followed exactly for the last block."""
    track.phase = tone.turn * tone.cycles % HOPS / HOPS
    track.start = track.position = tone.position
    track.curve = tone.clock.curve[tone.clock.best].real / shape.hop
    behind = _playback.LEAD - 0.5  # Hops from the clock's origin to the middle of the open hop.
    track.slope, track.level = -behind * track.curve, 0.0
    track.parts[:], track.half[:] = shape.load[:, None], 0.5 * shape.load
    track.amplitude, track.reach, track.before = 1.0, 1.0, shape.power
    track.pace = _playback.SLOWEST
    track.filled, track.points = WINDOW, _playback.SETTLED
    unit = np.abs(force).max()
    applied = np.vdot(force / unit, _force(tone) / unit).real / np.sum(np.abs(force / unit) ** 2)
    track.blend = min(max(applied, 0.0), 1.0)
    if tone.engaged:
        track.engaged, track.evidence = 1, _playback.PROOF
        track.engaged_for = min(HOPS * tone.engaged_for, _playback.FORGIVEN)


def _hand_back(tone: Tone, shape: Shape, track: Track) -> None:
    """Give a tone the phase, frequency and size that the playback has reached."""
    hop = shape.hop * (1.0 + track.slope + _playback.LEAD * track.curve)
    model.set_block(tone, 2.0 * math.pi * shape.cycles / (HOPS * hop), int(shape.cycles))
    hops = (track.phase * HOPS / shape.cycles + track.position) % HOPS
    tone.turn, tone.position = int(hops) % HOPS, hops % 1.0
    tone.spoilt, tone.trial, tone.held, tone.blind, tone.quiet = WINDOW + 1, 0, 0, 0, 0

    amplitude = track.amplitude + track.position * track.change
    force = track.blend * min(amplitude, track.reach) * shape.force
    size = amplitude if track.engaged else 1.0
    for index in np.flatnonzero(tone.lines["stage"][: tone.count] != ABSENT).tolist():
        line = tone.lines[index]
        if line.stage == PROBED:
            line.stage, line.recorded = SEEN, 0
        load = size * streaming.predict(line.weight, model.LEAD)
        line.weight.level[:], line.weight.slope[:], line.weight.curve[:] = load, 0j, 0j
        left = load - line.response * force[index]
        tone.force[:2, index] = force[index].real, force[index].imag
        tone.expected[:2, index] = left.real, left.imag
    tone.engaged, tone.acting = track.engaged, (WINDOW + 1) * (track.blend > 0.0)
    if track.engaged:
        tone.stage, tone.evidence = PROVED, max(tone.evidence, PROOF)
    else:
        tone.stage, tone.blocks, tone.evidence = SHADOW, 0, 0.0
