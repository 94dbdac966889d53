"""Decides whether each memory may act, by what the gate admits and the guard allows."""

import math

from steadyloop.law import _cues, _meter, _short_memory
from steadyloop.law._capacity import LEVELS, MEMORIES, TAPS
from steadyloop.law._gate import SETTLING
from steadyloop.law._learner import Learner, in_use, is_told
from steadyloop.law._numbers import BRIDGED, TINY
from steadyloop.law._short_memory import IDENTIFYING, OFF
from steadyloop.law.cycle import _evidence, _memory, _oscillator
from steadyloop.law.cycle._hops import HOPS, SHORTEST_BLOCK, WINDOW
from steadyloop.law.cycle._memory import FOUND, FREE, RECIPE, Memory
from steadyloop.law.finder import _finder
from steadyloop.law.guard._guard import Guard
from steadyloop.law.response import _feedback, _grid, _response

_COASTING = 3.0  # Blocks without readings, after which the feedforward is withdrawn.
_LOST = 20.0  # Blocks for which the status tells of a load that was lost.
_FIRST_PROBE = 0.1  # Of the probe's bound, where there is no feedback to give a scale.
_LONGEST_RETRY = 256.0  # Samples. Blocks shorter than this are doubled after repeated harm.
_NONLINEAR = 0.03  # Share of the time at a limit, above which no impulse response is measured.
_CLAIM = 3.0  # Memories that claim to remove so many times the power that there is,
_LEFT = 0.5  # and leave this share of the baseline's,
_FUTILE = 3.0  # for this many blocks, have no effect.
_CLAIM_AGAIN, _LEFT_AGAIN = 1.2, 0.85  # After that, a small feedforward is enough to tell.
_RELEARN = 1.5  # The guard's patience above which a failure is not the first.


def set_gains(learner: Learner, kp: float, ki: float, kd: float, smoothing: float) -> None:
    """Give the feedback's gains, per sample. If their sign changes, so has the plant's."""
    feedback = learner.response.feedback
    if (kp + ki + kd) * (feedback.kp + feedback.ki + feedback.kd) < 0.0:
        if learner.policy.frozen:
            _withdraw_all(learner)
            if TAPS > 0:
                _short_memory.negate(learner.short, learner.response.impulse)
            for index in range(MEMORIES):
                _memory.negate(learner.memories[index])
        else:
            _relearn(learner, 0.0)
        learner.bump = 0.0
        for index in range(in_use(learner)):
            learner.memories[index].dropped = 0.0
    _feedback.set_gains(feedback, kp, ki, kd, smoothing)


def heed(learner: Learner, guard: Guard) -> None:
    """Have the memories wait out a spike, and stop acting in a long gap or an overload."""
    gate = learner.gate
    learner.policy.resolution = gate.sensor.resolution
    if gate.spike:
        _wait_out_spike(learner)
    if gate.sensor.blind > BRIDGED:
        _coast(learner)
    if gate.overloaded != learner.was_overloaded:
        learner.was_overloaded = gate.overloaded
        _withdraw_all(learner)
        # An oscillator may follow its own feedforward.
        if LEVELS > 0 and not (is_told(learner) or learner.policy.frozen):
            _finder.restart(learner.finder)
            _cues.drop_found(learner)
            _grid.forget(learner.response.grid)
    _heed_guard(learner, guard)
    suspected = guard.rest > 0.0 and guard.harmed and not guard.earned
    learner.policy.may_act = not (gate.overloaded or suspected)


def _wait_out_spike(learner: Learner) -> None:
    """What follows a wild reading is the feedback's answer to it, and no part of the load."""
    for index in range(in_use(learner)):
        memory = learner.memories[index]
        if memory.kind != FREE:
            memory.evidence.holding = 2 if memory.kind == RECIPE else int(SETTLING * HOPS) + WINDOW


def _coast(learner: Learner) -> None:
    if learner.short.stage == IDENTIFYING:
        _short_memory.stop(learner.short)
    for index in range(in_use(learner)):
        memory = learner.memories[index]
        if _memory.is_proved(memory) and learner.gate.sensor.blind > _COASTING * learner.block:
            _memory.withdraw(memory)
            if memory.kind == FOUND:
                _oscillator.search(memory, _oscillator.frequency(memory))


def lose(learner: Learner, memory: Memory) -> None:
    """A load is no longer the one that was learnt. If only its size has changed, keep its angle."""
    if memory.totals.removed > learner.meter.baseline or memory.evidence.mastered:
        learner.lost, learner.losses = _LOST * memory.block, learner.losses + 1
        if LEVELS > 0:
            _finder.restart(learner.finder)
    keeps_time = learner.policy.frozen or _evidence.looks_like_load(memory.evidence)
    if memory.kind == FOUND and not keeps_time:
        _memory.free(memory)
    else:
        _memory.withdraw(memory)


def review(learner: Learner, guard: Guard, error: float, alone: float, elapsed: float) -> None:
    """Take in an `error` about its mean. `alone` is what the memories say it would have been."""
    meter, response, short, policy = learner.meter, learner.response, learner.short, learner.policy
    cycling, block = False, 0.0
    if not _short_memory.is_idle(short):
        block = 2.0 * SHORTEST_BLOCK * response.impulse.stride
    for index in range(in_use(learner)):
        memory = learner.memories[index]
        if _memory.is_proved(memory):
            cycling = cycling or (memory.level > 0.0 and memory.totals.force > 0.0)
            block = max(block, memory.block, SHORTEST_BLOCK)
    acting = cycling or _short_memory.is_acting(short)
    learner.block = block if block > 0.0 else learner.block
    blocks = min(elapsed / max(learner.block, SHORTEST_BLOCK), 0.25)
    _meter.add(meter, error, alone, guard.baseline.variance, acting, blocks)
    policy.saturating = learner.gate.limited > _NONLINEAR
    policy.error_power = 2.0 * max(meter.baseline, meter.lately)
    policy.error_now = 2.0 * meter.lately
    if TAPS > 0:
        short.baseline = meter.baseline
        short.mean = learner.gate.mean if short.stage == OFF else short.mean
    if not acting and _feedback.is_absent(response.feedback):
        gain = _FIRST_PROBE * policy.probe_limit / math.sqrt(meter.baseline + TINY)
        response.guessed_gain = gain if gain < math.inf else 0.0
    if acting:
        learner.no_effect = learner.no_effect and meter.lately > _LEFT * meter.baseline
        claim = _CLAIM_AGAIN if learner.no_effect else _CLAIM
        left = _LEFT_AGAIN if learner.no_effect else _LEFT
        no_effect = meter.claimed > claim * max(meter.baseline, meter.lately)
        no_effect = no_effect and meter.lately > left * meter.baseline
        learner.futile = max(learner.futile + (blocks if no_effect else -blocks), 0.0)


def is_futile(learner: Learner) -> bool:
    return learner.futile > _FUTILE


def _heed_guard(learner: Learner, guard: Guard) -> None:
    """Keep what was learnt through a rest, unless the guard blames the feedforward for it."""
    short, resting = learner.short, guard.rest > 0.0
    if resting and not learner.was_resting:
        learner.no_effect, learner.futile = is_futile(learner), 0.0
    learner.was_resting = resting
    if guard.failures != learner.failures:
        learner.failures = guard.failures
        if short.stage == IDENTIFYING:  # A probe believes no model, and the guard has lowered it.
            return
        _withdraw_all(learner)
        if not learner.policy.frozen:
            if guard.patience > _RELEARN:
                _relearn(learner, _LONGEST_RETRY)
            elif not _short_memory.is_idle(short):
                _forget_response(learner)


def _withdraw_all(learner: Learner) -> None:
    if learner.short.stage == IDENTIFYING:
        _short_memory.give_up(learner.short, learner.response.impulse.stride)
    for index in range(in_use(learner)):
        if learner.memories[index].kind != FREE:
            _memory.withdraw(learner.memories[index])
            if not learner.policy.frozen:
                _memory.distrust(learner.memories[index])


def _forget_response(learner: Learner) -> None:
    _response.forget(learner.response)
    learner.response.model_refuted = True
    if not _short_memory.is_idle(learner.short):
        _short_memory.give_up(learner.short, learner.response.impulse.stride)


def _relearn(learner: Learner, short_block: float) -> None:
    """The plant is not the one that was measured. Start anew, with any `short_block` doubled."""
    _forget_response(learner)
    for index in range(in_use(learner)):
        memory = learner.memories[index]
        if memory.kind != FREE:
            _memory.relearn(memory)
            if memory.block < short_block:
                memory.role.shortest = 1.9 * memory.block
