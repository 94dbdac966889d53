"""One sample of learning, from top to bottom: gate, angles, memories, arbiter."""

import math

from steadyloop.law import _learner
from steadyloop.law._angle import FOUND
from steadyloop.law._capacity import CARRIES, LEVELS, RECIPES, SHAFTS, TAPS
from steadyloop.law._learner import Learner, is_proved
from steadyloop.law._numbers import BRIDGED, LONGEST_STEP, clip
from steadyloop.law.angles import _angles, _oscillator, _recipe
from steadyloop.law.angles._angles import in_use
from steadyloop.law.arbiter import _arbiter, _broadband, _cues, _outlook, _periods
from steadyloop.law.arbiter._arbiter import Arbiter
from steadyloop.law.cycle import _evidence, _memory
from steadyloop.law.cycle._bank import IDLE
from steadyloop.law.cycle._hops import HOPS
from steadyloop.law.finder import _finder
from steadyloop.law.gate import _gate
from steadyloop.law.guard import _baseline
from steadyloop.law.guard._guard import Guard
from steadyloop.law.response import _feedback, _grid
from steadyloop.law.short import _short
from steadyloop.law.signal import _memory as _signals

_DEEPEST = 20.0  # The largest shortfall that counts, beside the room for feedforward.
_ROUND_OFF = 1e-13  # Share of the command: some hundred steps of a double.


def step(
    learner: Learner, arbiter: Arbiter, guard: Guard, error: float, command: float, elapsed: float
) -> float:
    """The feedforward to propose. `error` is NaN if there is no reading. `guard` is only read."""
    gate, response, policy, short = learner.gate, learner.response, learner.policy, learner.short
    error = _gate.admit(
        gate, learner.random, error, guard.baseline.variance, arbiter.frame, elapsed
    )
    _arbiter.permit(arbiter, learner, guard)

    _cues.take_up_shafts(learner)
    _angles.advance(learner.angles, elapsed)
    paused = elapsed > LONGEST_STEP
    elapsed = 1.0 if paused else elapsed

    if policy.fits_feedback and not policy.frozen:
        _feedback.learn(response.feedback, math.nan if math.isnan(command) else error, command)
    _short.attenuate(short, guard.gain, elapsed)
    # The cycle memories see the error as it would be without the short memory.
    seen = error + _short.effect(short, response.impulse, elapsed)
    removed = _synthesise(learner, arbiter, guard.gain)
    has_signals = CARRIES and _signals.is_told(learner.signals)
    if CARRIES and has_signals:
        _observe_signals(learner, guard, _unexpected(learner, seen), command, elapsed)
        may_act = arbiter.permit.may_act and _baseline.has_clock(guard.baseline)
        _signals.propose(learner.signals, may_act, elapsed)
        if not policy.frozen:
            _signals.screen(learner.signals, error)
        seen -= _signals.expected(learner.signals)  # And with all that the signals call for.
    if has_signals or policy.shadow:
        _outlook.add(arbiter.outlook, guard.baseline, error, _unexpected(learner, seen), elapsed)
    load = seen + removed
    _observe(learner, arbiter, _usual(learner) if _is_cut_off(learner, error) else seen, guard.gain)
    busy = _revise(learner, arbiter)
    _short.step(short, response, policy, arbiter.permit, learner.random, error, elapsed)

    if not (math.isnan(error) or gate.settling > 0.0):
        _arbiter.review(arbiter, learner, guard, error - gate.mean, load - gate.mean, elapsed)
    if not policy.frozen:
        _look_for_loads(
            learner, arbiter, 0.0 if _is_round_off(learner, load, command) else load, elapsed, busy
        )
    force = short.force_now + _learner.fade(learner, paused)
    for index in range(in_use(learner.angles)):
        if learner.angles.each[index].live:
            force += learner.memories[index].fourier.force_now
    return force


def note_shortfall(learner: Learner, shortfall: float, elapsed: float) -> None:
    """Record by how much the command really applied in the last sample differed from the plan."""
    if learner.gate.settling > 0.0:
        return
    if CARRIES and _signals.is_told(learner.signals):
        _signals.note_shortfall(learner.signals, shortfall)
    # The linear model of the loop does not reach to a command far beyond the limits.
    sharers, deepest = 0, _DEEPEST * learner.policy.room
    shortfall = clip(shortfall, -deepest, deepest)
    for index in range(in_use(learner.angles)):
        sharers += learner.angles.each[index].live and is_proved(learner, index)
    if sharers == 0:
        _short.note_shortfall(learner.short, shortfall * min(elapsed, LONGEST_STEP))
    for index in range(in_use(learner.angles)):
        if learner.angles.each[index].live and (sharers == 0 or is_proved(learner, index)):
            _memory.note_shortfall(learner.memories[index], shortfall / max(sharers, 1))


def _unexpected(learner: Learner, error: float) -> float:
    """The `error`, less what the proved cycle memories expect of it."""
    for index in range(in_use(learner.angles)):
        if learner.angles.each[index].live and is_proved(learner, index):
            error -= learner.memories[index].fourier.expected_now
    return error


def _observe_signals(
    learner: Learner, guard: Guard, error: float, command: float, elapsed: float
) -> None:
    """While it is frozen only a shadow needs the signal memory's forecast."""
    memory, gate, policy, carry = learner.signals, learner.gate, learner.policy, guard.carry
    free = gate.side == 0.0 and not math.isnan(command)
    linear = free and gate.sensor.blind <= BRIDGED and gate.settling == 0.0
    if policy.frozen and not policy.shadow:
        _signals.pause(memory)
    elif _signals.observe(memory, error, carry.total, carry.moved, linear, elapsed):
        _signals.end_point(memory, learner.response.feedback, not policy.frozen)


def _usual(learner: Learner) -> float:
    """The error that the feedback leaves with no load that repeats."""
    return 0.0 if learner.response.feedback.ki != 0.0 else learner.gate.mean


def _is_cut_off(learner: Learner, error: float) -> bool:
    """Whether this error asks for more of what a limit denies, so that nothing could lessen it."""
    feedback, gate = learner.response.feedback, learner.gate
    if not gate.switched_off:
        return False
    return (error - _usual(learner)) * (feedback.kp + feedback.ki) * gate.side >= 0.0


def _is_round_off(learner: Learner, error: float, command: float) -> bool:
    """Whether an error is too small to move the command. A simulation's rounding repeats too."""
    feedback = learner.response.feedback
    moved = abs(error * (feedback.kp + feedback.ki + feedback.kd))
    return not learner.policy.fits_feedback and 0.0 < moved < _ROUND_OFF * abs(command)


def _synthesise(learner: Learner, arbiter: Arbiter, gain: float) -> float:
    """Turn each memory to its angle, and return what they claim to remove from the error."""
    removed = 0.0
    for index in range(in_use(learner.angles)):
        angle = learner.angles.each[index]
        if angle.live:
            memory = learner.memories[index]
            if _memory.advance(memory, angle, learner.policy.frozen, gain):
                _arbiter.after_hop(arbiter, learner, index)
            removed += memory.fourier.load_now - memory.fourier.expected_now
    return removed


def _observe(learner: Learner, arbiter: Arbiter, error: float, gain: float) -> None:
    """Give each memory its innovation: what neither it nor the proved ones expect of the error."""
    angles, shared = learner.angles, error
    for index in range(in_use(angles)):
        if angles.each[index].live and _periods.is_credited(arbiter.periods, learner, index):
            shared -= learner.memories[index].fourier.expected_now
    for index in range(in_use(angles)):
        angle = angles.each[index]
        if angle.live:
            memory = learner.memories[index]
            innovation = (
                shared
                if _periods.is_credited(arbiter.periods, learner, index)
                else shared - memory.fourier.expected_now
            )
            if angle.pauses or memory.evidence.age <= 2 * HOPS:
                _evidence.centre(memory.evidence, _usual(learner))
            _memory.observe(memory, innovation, gain)
            if index < SHAFTS and angle.kind == FOUND:
                centred = (
                    math.nan if learner.gate.settling > 0.0 else innovation - memory.evidence.offset
                )
                _oscillator.observe(angles.oscillators[index], centred, memory.fourier.load_now)
    if RECIPES > 0 and angles.recipe and not math.isnan(error):
        _recipe.listen(angles.recipes[angles.recipe - 1], error - _usual(learner))


def _revise(learner: Learner, arbiter: Arbiter) -> bool:
    """Do this sample's share of the sweeps, and say whether there was any."""
    busy = False
    for index in range(in_use(learner.angles)):
        if _learner.is_held(learner, index) and learner.memories[index].bank.stage != IDLE:
            busy = True
            if _memory.work(
                learner.memories[index], learner.policy, learner.response, learner.random
            ):
                _arbiter.after_sweep(arbiter, learner, index)
    if not (busy or learner.policy.frozen):
        _grid.smooth(learner.response.grid)
    return busy


def _look_for_loads(
    learner: Learner, arbiter: Arbiter, load: float, elapsed: float, busy: bool
) -> None:
    """Have the finder take in the `load`, and offer what it finds to the memories."""
    finder, told = learner.finder, _angles.is_told(learner.angles)
    if LEVELS == 0 or (told and TAPS == 0) or learner.angles.has_recipes:
        return
    _broadband.follow_peak(learner, arbiter.permit, arbiter.meter)
    if learner.gate.overloaded:
        return
    _finder.record(finder, math.nan if learner.gate.settling > 0.0 else load, elapsed)
    if not busy and _finder.work(finder, not told):
        _broadband.listen(learner, finder.peak)
        if not told:
            _periods.consider(arbiter.periods, learner, arbiter.meter)
