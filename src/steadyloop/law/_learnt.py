"""What a learner has learnt, apart from its working state, and the way back into a learner.

These terms outlive the layout of the other records, so files and firmware keep them. Time is in
samples. With the angle a in turns, the feedforward is the sum over harmonics h = 1, 2, ... of
``Re(force * exp(2j * pi * h * a))``, and the error without it is the same sum of ``load``.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record, clear
from steadyloop.law import _short_memory
from steadyloop.law._capacity import FIRST_RECIPE, HARMONICS, MEMORIES, ORDER, SHAFTS, TAPS
from steadyloop.law._learner import Learner
from steadyloop.law._numbers import TINY, power
from steadyloop.law._short_memory import PREDICTING
from steadyloop.law.cycle import _evidence, _fourier, _harmonic, _hops, _memory, _oscillator, _pll
from steadyloop.law.cycle._harmonic import RESIDUAL, Harmonic
from steadyloop.law.cycle._memory import FOUND, FREE, RECIPE, Memory
from steadyloop.law.cycle._plan import Plan
from steadyloop.law.guard import _guard
from steadyloop.law.guard._guard import Guard

_TRUSTED = 0.5  # Relative variance of the response below which a feedforward counts as learnt.
_IN_STEP = 1e-4  # Relative accuracy taken for the period of a load that is still in step.
_SEASONED = 40  # Windows that an installed harmonic counts as having measured.


class LearntHarmonic(Record):
    force: complex  # In the command's units.
    load: complex  # In the error's.
    response: complex  # The error that a unit of force removes, at the memory's speed.
    response_variance: float
    variance: float  # Of the load.
    noise: float  # The variance of one block's measurement of it.


class LearntMemory(Record):
    kind: int  # FREE, TOLD, FOUND or RECIPE.
    speed: float  # In turns a sample.
    angle: float  # In turns, at the last sample.
    turns: int  # In a block.
    length: float  # Of a recipe: the samples that are played,
    padding: float  # and those of its circle that come before them.
    offset: float  # The error's mean.
    engaged: bool  # Whether its feedforward was being applied.
    count: int
    harmonics: Annotated[Array[LearntHarmonic], HARMONICS]


class Learnt(Record):
    memories: Annotated[Array[LearntMemory], MEMORIES]  # The shafts, and then the recipes.
    alone: float  # The mean square of the error without feedforward.
    gains: Annotated[Array[float], 3]  # Of a feedback that is not ours, as fitted: kp, ki and kd.
    stride: int  # Samples from one tap to the next; 0 if the impulse response is not known.
    taps: Annotated[Array[float], TAPS]
    taps_variance: float
    weights: Annotated[Array[float], ORDER]  # Of the short memory.


def extract(learner: Learner, guard: Guard, learnt: Learnt) -> None:
    """Fill `learnt` from `learner`, which is not changed."""
    clear(learnt)
    learnt.alone, feedback = guard.baseline.variance, learner.response.feedback
    learnt.gains[0], learnt.gains[1], learnt.gains[2] = feedback.kp, feedback.ki, feedback.kd
    for index in range(MEMORIES):
        memory, kept = learner.memories[index], learnt.memories[index]
        if memory.kind != FREE:
            _extract_memory(memory, kept)
        if index >= FIRST_RECIPE and kept.kind == RECIPE:
            recipe = learner.recipes[index - FIRST_RECIPE]
            kept.length, kept.padding = recipe.length, recipe.padding
    if learner.short.stage == PREDICTING:
        impulse = learner.response.impulse
        learnt.stride, learnt.taps_variance = impulse.stride, impulse.variance
        for index in range(TAPS):
            learnt.taps[index] = impulse.taps[index]
        for index in range(ORDER):
            learnt.weights[index] = learner.short.regression.weights[index]


def _extract_memory(memory: Memory, kept: LearntMemory) -> None:
    for index in range(memory.used):
        harmonic, plan, one = memory.harmonics[index], memory.plans[index], kept.harmonics[index]
        if _is_learnt(harmonic, plan):
            one.force, one.load = harmonic.force - plan.probe, plan.load
            one.response, one.response_variance = plan.response, plan.response_variance
            one.variance, one.noise, kept.count = plan.variance, harmonic.noise, index + 1
    if kept.count > 0:
        kept.kind, kept.speed, kept.angle = memory.kind, memory.speed, memory.angle
        kept.offset = memory.evidence.offset
        kept.turns, kept.engaged = memory.hops.turns, memory.level > 0.0
        if memory.kind == FOUND:
            kept.speed = memory.nominal if memory.nominal > 0.0 else _oscillator.frequency(memory)


def _is_learnt(harmonic: Harmonic, plan: Plan) -> bool:
    return harmonic.force != plan.probe and plan.response_variance < _TRUSTED * power(plan.response)


def install(learner: Learner, guard: Guard, learnt: Learnt, in_step: bool) -> None:
    """Put `learnt` into a `learner` that has its settings and has learnt nothing.

    If the loads are `in_step` with the angles in `learnt`, the feedforward carries on at once.
    Otherwise a found load must first be found again, and only told ones are applied at once.
    """
    meter, feedback, amplitude, offset = learner.meter, learner.response.feedback, 0.0, 0.0
    if learner.fits_feedback:
        feedback.kp, feedback.ki, feedback.kd = learnt.gains[0], learnt.gains[1], learnt.gains[2]
    meter.baseline = meter.claimed = learnt.alone
    for index in range(MEMORIES):
        memory, kept = learner.memories[index], learnt.memories[index]
        if kept.kind == FREE or kept.speed == 0.0:
            continue
        if index < FIRST_RECIPE if kept.kind == RECIPE else index >= SHAFTS:
            continue
        _install_memory(memory, kept, kept.engaged if in_step else kept.kind != FOUND)
        if learner.policy.frozen:  # Then capacity beyond what was learnt changes nothing.
            memory.highest = kept.count
            memory.fourier.count = min(memory.fourier.count, kept.count)
        offset = kept.offset
        for order in range(min(kept.count, HARMONICS)):
            amplitude += 2.0 * math.sqrt(power(kept.harmonics[order].force))
        learner.block = max(learner.block, memory.block)
        if index >= FIRST_RECIPE and kept.kind == RECIPE:
            recipe = learner.recipes[index - FIRST_RECIPE]
            recipe.length = recipe.last_duration = recipe.last_busy = kept.length
            recipe.padding, recipe.at_end = kept.padding, memory.totals.at_end
        if kept.kind == FOUND and learner.policy.frozen:
            memory.nominal = kept.speed
            if not in_step:
                memory.angle = 0.0
                _oscillator.search(memory, kept.speed)
    if amplitude > 0.0:
        _guard.vouch(guard, learnt.alone, offset, learner.block, amplitude)
    if TAPS > 0 and learnt.stride > 0:
        impulse = learner.response.impulse
        impulse.stride, impulse.variance = learnt.stride, learnt.taps_variance
        for index in range(TAPS):
            impulse.taps[index] = learnt.taps[index]
        _short_memory.install(learner.short, impulse, learnt.weights)


def _install_memory(memory: Memory, kept: LearntMemory, engaged: bool) -> None:
    fourier, totals = memory.fourier, memory.totals
    _memory.begin(memory, kept.kind)
    memory.speed, memory.angle, memory.level = kept.speed, kept.angle, float(engaged)
    memory.block = 1.0 / abs(kept.speed)
    _memory.set_count(memory, min(kept.count, HARMONICS))
    _memory.set_count(memory, _memory.harmonics_at(kept.speed))
    if kept.kind != RECIPE:
        memory.hops.turns = max(kept.turns, _hops.turns_for(kept.speed, 0.0))
        memory.hops.direction = math.copysign(1.0, kept.speed)
        memory.block *= memory.hops.turns
        memory.role.shortest = 0.9 * memory.block * (memory.hops.turns > 1)
    if kept.kind == FOUND:
        memory.rate = kept.speed
        _pll.start(memory.pll, memory.block / _hops.HOPS, _IN_STEP, 0.01 / kept.speed)
    memory.evidence.offset = kept.offset
    if engaged:
        _evidence.prove(memory.evidence)
    fourier.active = totals.active = min(kept.count, HARMONICS)
    for index in range(fourier.active):
        one = kept.harmonics[index]
        if one.force != 0.0:
            _set(memory.harmonics[index], memory.plans[index], one)
            memory.harmonics[index].applied = memory.level * one.force
            removed = memory.level * one.response * one.force
            _fourier.put(fourier.force.start, index, memory.level * one.force)
            _fourier.put(fourier.expected.start, index, one.load - removed)
            _fourier.put(fourier.load, index, one.load)
            totals.load += power(one.load)
            totals.largest = max(totals.largest, power(one.load))
            totals.removed += power(removed)
            totals.force += power(one.force)
            totals.strength += power(one.load) * power(one.response)
            totals.variance += one.variance / (power(one.response) + TINY)
            totals.at_end += memory.level * _memory.at_end(one.force, index)


def _set(harmonic: Harmonic, plan: Plan, one: LearntHarmonic) -> None:
    strength = power(one.response)
    harmonic.force, harmonic.noise = one.force, one.noise + TINY
    harmonic.state[RESIDUAL] = one.load - one.response * one.force
    harmonic.variances[RESIDUAL] = one.variance
    _harmonic.set_prior(harmonic, one.response, 0.1 * strength, one.response_variance)
    harmonic.age = max(harmonic.age, _SEASONED)
    clear(plan)
    plan.load, plan.response, plan.weight, plan.variance = one.load, one.response, 1.0, one.variance
    plan.response_variance, plan.strongest = one.response_variance, strength


def freeze(learner: Learner) -> None:
    """Stop learning. Probes, and whatever is not yet learnt, ramp out over the next hop."""
    if learner.policy.frozen:
        return
    learner.policy.frozen = True
    if learner.short.stage != PREDICTING:
        learner.bump += learner.short_force
        _short_memory.stop(learner.short)
    for index in range(MEMORIES):
        memory, learnt = learner.memories[index], False
        if memory.kind == FREE:
            continue
        for order in range(memory.used):
            harmonic, plan = memory.harmonics[order], memory.plans[order]
            if _is_learnt(harmonic, plan):
                _harmonic.fix(harmonic, harmonic.force - plan.probe, plan.load, plan.response)
                plan.probe, learnt = 0j, True
            else:
                _harmonic.move(harmonic, -harmonic.force)
                clear(plan)
        if not learnt and memory.kind != RECIPE:
            _memory.free(memory)
        elif memory.kind == FOUND:
            memory.nominal = _oscillator.frequency(memory)


def resume(learner: Learner) -> None:
    """Learn again, from the size that each load has been followed to."""
    if not learner.policy.frozen:
        return
    learner.policy.frozen = False
    clear(learner.finder)
    for index in range(MEMORIES):
        memory = learner.memories[index]
        if memory.kind == FREE:
            continue
        for order in range(memory.used):
            memory.harmonics[order].force *= memory.size
            memory.harmonics[order].state[RESIDUAL] *= memory.size
            memory.plans[order].load *= memory.size
        if memory.highest < HARMONICS:
            _hops.interrupt(memory.hops)  # The others have not been measured.
        memory.size, memory.nominal, memory.highest = 1.0, 0.0, HARMONICS
