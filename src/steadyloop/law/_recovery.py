"""What the learner does when the world changes: spikes, gaps, overloads, lost loads and harm."""

import math

from steadyloop.law import _cues, _sensor, _short_memory, _supervisor
from steadyloop.law._capacity import LEVELS, MEMORIES, TAPS
from steadyloop.law._learner import Learner, in_use, is_told
from steadyloop.law._numbers import BRIDGED, TINY
from steadyloop.law._short_memory import IDENTIFYING, OFF
from steadyloop.law._supervisor import BLAME, CLEAR, WITHDRAW
from steadyloop.law.cycle import _evidence, _memory, _oscillator
from steadyloop.law.cycle._hops import HOPS, SHORTEST_BLOCK, WINDOW
from steadyloop.law.cycle._memory import FOUND, FREE, RECIPE, Memory
from steadyloop.law.finder import _finder
from steadyloop.law.response import _feedback, _grid, _response

_COASTING = 3.0  # Blocks without readings, after which the feedforward is withdrawn.
_KICK = 3.0  # Blocks that a loop is given to settle after a spike.
_LOST = 20.0  # Blocks for which the status tells of a load that was lost.
_FIRST_PROBE = 0.1  # Of the probe's bound, where there is no feedback to give a scale.
_LONGEST_RETRY = 256.0  # Samples. Blocks shorter than this are doubled after repeated harm.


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
    feedback.kp, feedback.ki, feedback.kd, feedback.smoothing = kp, ki, kd, smoothing


def wait_out_spike(learner: Learner) -> None:
    """The feedback has been kicked by a wild reading, and what follows is no part of the load."""
    learner.upsets, learner.kicked = learner.upsets + 1, _KICK * max(learner.block, SHORTEST_BLOCK)
    for index in range(in_use(learner)):
        memory = learner.memories[index]
        if memory.kind != FREE:
            memory.evidence.holding = 2 if memory.kind == RECIPE else int(_KICK * HOPS) + WINDOW


def note_reading(learner: Learner, error: float, elapsed: float) -> None:
    _sensor.note(learner.sensor, learner.random, error, elapsed)
    learner.policy.resolution = learner.sensor.resolution
    if _sensor.is_stuck(learner.sensor):
        learner.stuck += 1
    if learner.sensor.blind <= BRIDGED:
        return
    if learner.short.stage == IDENTIFYING:
        _short_memory.stop(learner.short)
    for index in range(in_use(learner)):
        memory = learner.memories[index]
        if _memory.is_proved(memory) and learner.sensor.blind > _COASTING * learner.block:
            _memory.withdraw(memory)
            if memory.kind == FOUND:
                _oscillator.search(memory, _oscillator.frequency(memory))


def heed_overload(learner: Learner, error: float, elapsed: float) -> float:
    """In an overload nothing is applied, and the error is hidden so that nothing is learnt."""
    if _supervisor.note_limit(learner.supervisor, learner.at_limit, elapsed / learner.block):
        _withdraw_all(learner)
        if LEVELS > 0 and not is_told(learner):  # An oscillator may follow its own feedforward.
            _finder.restart(learner.finder)
            _cues.drop_found(learner)
            _grid.forget(learner.response.grid)
    if learner.supervisor.overloaded:
        learner.policy.may_act = False
        return math.nan
    return error


def lose(learner: Learner, memory: Memory) -> None:
    """A load is no longer the one that was learnt. If only its size has changed, keep its angle."""
    if memory.totals.removed > learner.supervisor.before or memory.evidence.mastered:
        learner.lost, learner.losses = _LOST * memory.block, learner.losses + 1
        if LEVELS > 0:
            _finder.restart(learner.finder)
    keeps_time = learner.policy.frozen or _evidence.looks_like_load(memory.evidence)
    if memory.kind == FOUND and not keeps_time:
        _memory.free(memory)
    else:
        _memory.withdraw(memory)


def supervise(learner: Learner, error: float, alone: float, elapsed: float) -> None:
    supervisor, response, short = learner.supervisor, learner.response, learner.short
    cycling, block = False, 0.0
    if not _short_memory.is_idle(short):
        block = 2.0 * SHORTEST_BLOCK * response.impulse.stride
    for index in range(in_use(learner)):
        memory = learner.memories[index]
        if _memory.is_proved(memory):
            cycling = cycling or (memory.level > 0.0 and memory.totals.force > 0.0)
            block = max(block, memory.block)
    acting = cycling or _short_memory.is_acting(short)
    learner.block = max(block if block > 0.0 else learner.block, SHORTEST_BLOCK)
    supervisor.leeway = 2.0 if short.stage == IDENTIFYING and not cycling else 1.0
    verdict = _supervisor.review(supervisor, error, alone, acting, learner.block, elapsed)
    learner.policy.may_act, short.baseline = (
        supervisor.state == CLEAR,
        max(supervisor.before, supervisor.measured),
    )
    short.measured = supervisor.measured
    learner.policy.error_power = 2.0 * max(supervisor.before, supervisor.lately)
    learner.policy.error_now = 2.0 * supervisor.lately
    if short.stage == OFF:
        short.mean = supervisor.mean
    if not acting and _feedback.is_absent(response.feedback):
        gain = _FIRST_PROBE * learner.policy.probe_limit / math.sqrt(supervisor.before + TINY)
        response.guessed_gain = gain if gain < math.inf else 0.0
    if verdict == WITHDRAW:
        _withdraw_all(learner)
    elif verdict == BLAME and not learner.policy.frozen:
        if supervisor.strikes > 1.0:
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
