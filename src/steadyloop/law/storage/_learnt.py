"""What a learner has learnt, apart from its working state, and the way back into a learner.

These terms outlive the layout of the other records, so files and firmware keep them. Time is in
samples. With the angle a in turns, the feedforward is the sum over harmonics h = 1, 2, ... of
``Re(force * exp(2j * pi * h * a))``, and the error without it is the same sum of ``load``.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record, clear
from steadyloop.law import _angle, _learner
from steadyloop.law._angle import FOUND, FREE, RECIPE
from steadyloop.law._capacity import CARRIES, FIRST_RECIPE, HARMONICS, MEMORIES, ORDER, SHAFTS, TAPS
from steadyloop.law._learner import Learner, is_held
from steadyloop.law._numbers import NYQUIST, OLDEST, TINY, power
from steadyloop.law.angles import _angles, _oscillator, _recipe
from steadyloop.law.arbiter import _meter, _periods
from steadyloop.law.arbiter._arbiter import Arbiter
from steadyloop.law.cycle import _bank, _evidence, _memory, _plan
from steadyloop.law.cycle._memory import Memory
from steadyloop.law.guard import _guard
from steadyloop.law.guard._guard import Guard
from steadyloop.law.response import _feedback, _impulse
from steadyloop.law.short import _short
from steadyloop.law.short._short import PREDICTING
from steadyloop.law.storage import _learnt_signals
from steadyloop.law.storage._learnt_signals import LearntSignals

_USEFUL = 1e-5  # Share of the load's power that a short memory must remove, to be kept.
_IN_STEP = 1e-4  # Relative accuracy taken for the period of a load that is still in step.
_ALIKE = 0.1  # Relative difference of speed, and of power, within which two loads are the same.


class LearntHarmonic(Record):
    force: complex  # In the command's units.
    load: complex  # In the error's.
    response: complex  # The error that a unit of force removes, at the memory's speed.
    response_variance: float
    variance: float  # Of the load.
    noise: float  # The variance of one frame's measurement of it.


class LearntMemory(Record):
    kind: Annotated[int, range(RECIPE + 1)]  # FREE, TOLD, FOUND or RECIPE.
    speed: float  # In turns a sample.
    angle: float  # In turns, at the last sample.
    turns: int  # In a frame.
    length: float  # Of a recipe: the samples that are played,
    padding: float  # and those of its circle that come before them.
    offset: float  # The error's mean.
    engaged: bool  # Whether its feedforward was being applied.
    count: Annotated[int, range(HARMONICS + 1)]
    harmonics: Annotated[Array[LearntHarmonic], HARMONICS]


class Learnt(Record):
    memories: Annotated[Array[LearntMemory], MEMORIES]  # The shafts, and then the recipes.
    alone: float  # The mean square of the error without feedforward.
    gains: Annotated[Array[float], 3]  # Of a feedback that is not ours, as fitted: kp, ki and kd.
    stride: int  # Samples from one tap to the next; 0 if the impulse response is not known.
    taps: Annotated[Array[float], TAPS]
    taps_variance: float
    weights: Annotated[Array[float], ORDER]  # Of the short memory.
    signals: LearntSignals


def extract(learner: Learner, arbiter: Arbiter, guard: Guard, learnt: Learnt) -> None:
    """Fill `learnt` from the others, which are not changed."""
    clear(learnt)
    angles, feedback, learnt.alone = (
        learner.angles,
        learner.response.feedback,
        guard.baseline.variance,
    )
    learnt.gains[0], learnt.gains[1], learnt.gains[2] = feedback.kp, feedback.ki, feedback.kd
    for index in range(MEMORIES):
        kept, angle = learnt.memories[index], angles.each[index]
        if is_held(learner, index) and _extract_memory(learner.memories[index], kept):
            kept.kind, kept.angle = angle.kind, angle.turns
        if index < SHAFTS and kept.kind == FOUND:
            nominal = arbiter.periods.trials[index].nominal
            kept.speed = nominal if learner.policy.frozen else angles.oscillators[index].pll.speed
        if index >= FIRST_RECIPE and kept.kind == RECIPE:
            recipe = angles.recipes[index - FIRST_RECIPE]
            kept.length, kept.padding, kept.speed = (
                recipe.length,
                recipe.padding,
                _recipe.speed(recipe),
            )
    if CARRIES:
        _learnt_signals.extract(learner.signals, guard, learnt.signals)
    # Without a cue, a short memory that has been of no use would only take room in an export.
    useful = learner.short.removed >= _USEFUL * learnt.alone * (learner.short.alone_power > 0.0)
    needed = useful or _angles.is_told(angles)
    if learner.short.stage == PREDICTING and needed:
        impulse = learner.response.impulse
        learnt.stride, learnt.taps_variance = impulse.stride, impulse.variance
        for index in range(TAPS):
            learnt.taps[index] = impulse.taps[index]
        for index in range(ORDER):
            learnt.weights[index] = learner.short.regression.weights[index]


def _extract_memory(memory: Memory, kept: LearntMemory) -> bool:
    for index in range(memory.bank.used):
        harmonic, plan = memory.bank.lines[index].harmonic, memory.bank.lines[index].plan
        if _plan.is_learnt(plan, harmonic):
            one = kept.harmonics[index]
            one.force, one.load = harmonic.force - plan.probe, plan.load
            one.response, one.response_variance = plan.response, plan.response_variance
            one.variance, one.noise, kept.count = plan.variance, harmonic.noise, index + 1
    if kept.count > 0:
        kept.speed, kept.offset = memory.terms.speed, memory.evidence.offset
        kept.turns, kept.engaged = memory.hops.turns, memory.terms.engaged
    return kept.count > 0


def install(
    learner: Learner, arbiter: Arbiter, guard: Guard, learnt: Learnt, in_step: bool
) -> None:
    """Put `learnt` into a `learner` that has its settings and has learnt nothing.

    If the loads are `in_step` with the angles in `learnt`, the feedforward carries on at once.
    Otherwise a found load must first be found again, and only told ones are applied at once.
    """
    response, amplitude, offset, frame = learner.response, 0.0, 0.0, 0.0
    if learner.policy.fits_feedback:
        _feedback.set_gains(
            response.feedback, learnt.gains[0], learnt.gains[1], learnt.gains[2], 0.0
        )
    _meter.restore(arbiter.meter, learnt.alone)
    for index in range(MEMORIES):
        kept = learnt.memories[index]
        fits = (
            index >= FIRST_RECIPE and kept.length > 0.0 if kept.kind == RECIPE else index < SHAFTS
        )
        if kept.kind != FREE and kept.speed != 0.0 and fits:
            amplitude += _install_memory(
                learner, index, kept, kept.engaged if in_step else kept.kind != FOUND
            )
            _evidence.expect(
                learner.memories[index].evidence,
                0.5 * learner.memories[index].bank.totals.load / (learnt.alone + TINY),
            )
            offset, frame = kept.offset, max(frame, learner.memories[index].frame)
            if index >= FIRST_RECIPE and kept.kind == RECIPE:
                _recipe.restore(
                    learner.angles.recipes[index - FIRST_RECIPE], kept.length, kept.padding
                )
            if index < SHAFTS and kept.kind == FOUND:
                _oscillator.begin(
                    learner.angles.oscillators[index], kept.angle * in_step, kept.speed, _IN_STEP
                )
                _periods.settle(arbiter.periods, index, kept.speed, learner.memories[index].frame)
                if not in_step:
                    _periods.search(arbiter.periods, learner, index, kept.speed)
    if amplitude > 0.0:
        arbiter.frame = frame
    if CARRIES:
        _learnt_signals.install(learner.signals, learnt.signals)
        amplitude, frame = amplitude + learnt.signals.amplitude, max(frame, learnt.signals.cycle)
    if amplitude > 0.0:
        _guard.vouch(guard, learnt.alone, offset, frame, amplitude)
    if TAPS > 0 and learnt.stride > 0:
        _impulse.restart(response.impulse, learnt.stride)
        for index in range(TAPS):
            _impulse.add(response.impulse, index, learnt.taps[index])
        _impulse.summarise(response.impulse, learnt.taps_variance, True)
        _short.install(learner.short, learnt.weights)


def _install_memory(learner: Learner, index: int, kept: LearntMemory, engaged: bool) -> float:
    """Return an amplitude that leaves room for its feedforward."""
    memory, amplitude = learner.memories[index], 0.0
    _learner.begin(learner, index, kept.kind, kept.speed, (kept.turns - 0.5) / abs(kept.speed))
    for order in range(min(kept.count, HARMONICS)):
        one = kept.harmonics[order]
        if one.force != 0.0:
            _bank.restore(
                memory.bank,
                order,
                one.force,
                one.load,
                one.response,
                one.response_variance,
                one.variance,
                one.noise,
            )
            amplitude += 2.0 * math.sqrt(power(one.force))
    _angle.place(learner.angles.each[index], kept.angle)
    _evidence.centre(memory.evidence, kept.offset)
    _memory.publish(memory, engaged)
    return amplitude


def note_withheld(learner: Learner, guard: Guard, learnt: Learnt) -> None:
    """After `extract`: a memory is not engaged if the guard rests, or much of it is not played."""
    for index in range(MEMORIES):
        kept, unplayed, whole = learnt.memories[index], 0.0, 0.0
        for line in range(kept.count):
            force = power(kept.harmonics[line].force)
            whole += force
            unplayed += force * (line >= learner.memories[index].fourier.active)
        kept.engaged = kept.engaged and guard.rest == 0.0 and unplayed <= _ALIKE * whole


def catch_up(learner: Learner, learnt: Learnt) -> bool:
    """Give the found loads in `learnt` their present angles, if `learner` cancels them all."""
    for index in range(SHAFTS):
        kept, angle, memory = (
            learnt.memories[index],
            learner.angles.each[index],
            learner.memories[index],
        )
        if kept.kind == FOUND:
            if not (angle.kind == FOUND and memory.terms.engaged and _is_alike(memory, kept)):
                return False
            kept.angle, kept.speed = angle.turns, learner.angles.oscillators[index].pll.speed
    return True


def _is_alike(memory: Memory, kept: LearntMemory) -> bool:
    """Whether either feedforward would remove most of what the other does."""
    apart = whole = 0.0
    for index in range(min(kept.count, memory.bank.used)):
        force = kept.harmonics[index].force
        apart += power(force - memory.bank.lines[index].harmonic.force)
        whole += power(force)
    same_speed = abs(kept.speed - memory.terms.speed) < _ALIKE * kept.speed
    return same_speed and apart < _ALIKE * whole


def retime(learnt: Learnt, ratio: float) -> None:
    """Suit `learnt` to samples that last `ratio` times as long. Only the cycles are kept."""
    learnt.gains[1], learnt.gains[2] = learnt.gains[1] * ratio, learnt.gains[2] / ratio
    learnt.stride = 0
    if CARRIES:
        clear(learnt.signals)
    for index in range(MEMORIES):
        kept = learnt.memories[index]
        kept.speed *= ratio
        if kept.kind == RECIPE:
            kept.length = float(round(kept.length / ratio))
            kept.padding = float(math.ceil(kept.padding / ratio))
            kept.speed = 1.0 / max(kept.length + kept.padding, 1.0)
        if not 1.0 / OLDEST < abs(kept.speed) < NYQUIST:
            clear(kept)


def freeze(learner: Learner, arbiter: Arbiter) -> None:
    """Stop learning. Probes, and whatever is not yet learnt, ramp out over the next hop."""
    if learner.policy.frozen:
        return
    learner.policy.frozen = True
    if learner.short.stage != PREDICTING:
        _learner.fade_out(learner, learner.short.force_now)
        _short.stop(learner.short)
    for index in range(MEMORIES):
        kind = learner.angles.each[index].kind
        if kind != FREE and not _memory.keep_learnt(learner.memories[index], 1.0):
            if kind != RECIPE:
                _learner.free(learner, index)
        elif index < SHAFTS and kind == FOUND:
            speed = learner.angles.oscillators[index].pll.speed
            _periods.settle(arbiter.periods, index, speed, learner.memories[index].frame)


def resume(learner: Learner) -> None:
    """Learn again, from the size that each load has been followed to."""
    if not learner.policy.frozen:
        return
    learner.policy.frozen = False
    clear(learner.finder)
    for index in range(MEMORIES):
        if is_held(learner, index):
            _memory.keep_learnt(learner.memories[index], 1.0)
            _memory.hold(learner.memories[index], 1)  # The other harmonics have not been measured.
