"""One sample of learning: the order in which the parts run, and what each tells the others."""

import math

from steadyloop.law import _allocator, _arbiter, _cues, _gate, _pool, _short_memory
from steadyloop.law._capacity import FIRST_RECIPE, LEVELS, RECIPES, SHAFTS, TAPS, THRIFTY
from steadyloop.law._learner import Learner, in_use, is_live, is_told
from steadyloop.law._numbers import BRIDGED, LONGEST_STEP, clip
from steadyloop.law._short_memory import OFF, PREDICTING
from steadyloop.law.cycle import _evidence, _memory, _recipe, _sweep
from steadyloop.law.cycle._hops import HOPS
from steadyloop.law.cycle._memory import FOUND, FREE, IDLE, RECIPE
from steadyloop.law.finder import _finder
from steadyloop.law.guard._guard import Guard
from steadyloop.law.response import _feedback, _grid

_WITHDRAWAL = 0.85  # Share kept each sample of a withdrawn feedforward: a step would ring the loop.
_LEAST_BUMP = 0.01  # Share of a withdrawn feedforward at which its fading ends.
_SURGE = 6.0  # Times the baseline's power, in a rest, above which the load has surged.
_DEEPEST = 20.0  # The largest shortfall that counts, beside the room for feedforward.
_ROUND_OFF = 1e-13  # Share of the command: some hundred steps of a double.
_HINT_ACCURACY = 0.03  # Relative, of the user's period.


def step(learner: Learner, guard: Guard, error: float, command: float, elapsed: float) -> float:
    """The feedforward to propose. `error` is NaN if there is no reading. `guard` is only read."""
    short, response, policy, gate = learner.short, learner.response, learner.policy, learner.gate
    if learner.bump != 0.0:
        learner.bump *= _WITHDRAWAL if abs(learner.bump) > learner.least_bump else 0.0
    if learner.lost > 0.0:
        learner.lost = max(learner.lost - elapsed, 0.0)
    _cues.advance(learner, elapsed)
    error = _gate.admit(gate, learner.random, error, learner.meter.baseline, learner.block, elapsed)
    if guard.rest > 0.0 and guard.lately > _SURGE:
        _gate.note_surge(gate)
    _arbiter.heed(learner, guard)
    paused = elapsed > LONGEST_STEP
    elapsed = 1.0 if paused else elapsed
    if learner.fits_feedback and not policy.frozen:
        _feedback.learn(response.feedback, math.nan if math.isnan(command) else error, command)
    if TAPS > 0:
        short.shortfall += (guard.gain - 1.0) * learner.short_force * elapsed
    # The cycle memories see the error as it would be without the short memory. The finder and
    # the arbiter are also told what it would be without them.
    seen = error + _short_memory.effect(short, response.impulse, elapsed)
    masked = gate.side != 0.0 and not gate.at_full_power and _pushes_on(learner, error)
    removed = _observe(learner, _usual(learner) if masked else seen, guard.gain)
    busy = THRIFTY and _is_sweeping(learner)
    if not math.isnan(error) and gate.settling == 0.0:
        pool, mean = learner.pool, gate.mean
        if not THRIFTY:
            _arbiter.review(learner, guard, error - mean, seen + removed - mean, elapsed)
        elif _pool.add(pool, error - mean, seen + removed - mean, elapsed, busy):
            _arbiter.review(learner, guard, pool.error, pool.alone, pool.elapsed)
    if not (policy.frozen or busy):
        _grid.smooth(response.grid)
    _work(learner)
    if LEVELS > 0 and not policy.frozen and (TAPS > 0 or not is_told(learner)):
        load = 0.0 if _is_round_off(learner, seen + removed, command) else seen + removed
        _find(learner, load if learner.gate.settling == 0.0 else math.nan, elapsed)
    allowed = policy.may_act and learner.gate.sensor.blind <= BRIDGED
    force = _short_memory.step(short, response, policy, learner.random, error, elapsed, allowed)
    learner.short_force = force
    for index in range(in_use(learner)):
        memory = learner.memories[index]
        if memory.dropped != 0.0:
            learner.bump, memory.dropped = 0.0 if paused else learner.bump + memory.dropped, 0.0
            learner.least_bump = _LEAST_BUMP * abs(learner.bump)
        if is_live(learner, index):
            force += memory.fourier.force_now
    return force + learner.bump


def note_shortfall(learner: Learner, shortfall: float, elapsed: float) -> None:
    """Record by how much the command really applied in the last sample differed from the plan."""
    if learner.gate.settling > 0.0:
        return
    # The linear model of the loop does not reach to a command far beyond the limits.
    sharers, shortfall = (
        0,
        clip(shortfall, -_DEEPEST * learner.policy.room, _DEEPEST * learner.policy.room),
    )
    for index in range(in_use(learner)):
        sharers += is_live(learner, index) and learner.memories[index].evidence.proved
    if TAPS > 0 and sharers == 0:
        learner.short.shortfall += shortfall * min(elapsed, LONGEST_STEP)
    for index in range(in_use(learner)):
        if is_live(learner, index) and (sharers == 0 or learner.memories[index].evidence.proved):
            _memory.note_shortfall(learner.memories[index], shortfall / max(sharers, 1))


def _usual(learner: Learner) -> float:
    """What stands in for the error at a limit, where no feedforward could lessen it."""
    return 0.0 if learner.response.feedback.ki != 0.0 else learner.gate.mean


def _pushes_on(learner: Learner, error: float) -> bool:
    """Whether this error asks for more of what the limit denies."""
    feedback = learner.response.feedback
    return (error - _usual(learner)) * (feedback.kp + feedback.ki) * learner.gate.side >= 0.0


def _is_round_off(learner: Learner, error: float, command: float) -> bool:
    """Whether an error is too small to move the command. A simulation's rounding repeats too."""
    feedback = learner.response.feedback
    moved = abs(error * (feedback.kp + feedback.ki + feedback.kd))
    return not learner.fits_feedback and 0.0 < moved < _ROUND_OFF * abs(command)


def _observe(learner: Learner, error: float, gain: float) -> float:
    """Give each memory its innovation, and return what they claim to remove from the error."""
    innovation, removed = error, 0.0
    for index in range(in_use(learner)):
        if gain < 1.0 and is_live(learner, index):
            _memory.attenuate(learner.memories[index], gain)
        if is_live(learner, index) and _memory.is_credited(learner.memories[index]):
            fourier = learner.memories[index].fourier
            innovation -= fourier.expected_now
            removed += fourier.load_now - fourier.expected_now
    for index in range(in_use(learner)):
        if is_live(learner, index):
            memory = learner.memories[index]
            if memory.evidence.age < HOPS and not memory.evidence.proved and memory.kind != RECIPE:
                memory.evidence.offset = learner.gate.mean
            own = innovation - (0.0 if _memory.is_credited(memory) else memory.fourier.expected_now)
            if index >= FIRST_RECIPE and memory.kind == RECIPE:
                _recipe.observe(memory, own, gain)
            else:
                _memory.observe(memory, own, gain)
            changed = memory.kind == FOUND and _evidence.has_changed(memory.evidence)
            if changed or (not math.isnan(error) and _memory.does_harm(memory, own)):
                _arbiter.lose(learner, memory)
    if RECIPES > 0 and learner.recipe and not math.isnan(error):
        _recipe.listen(learner.recipes[learner.recipe - 1], error)
    return removed


def _is_sweeping(learner: Learner) -> bool:
    for index in range(in_use(learner)):
        if learner.memories[index].kind != FREE and learner.memories[index].sweep.stage != IDLE:
            return True
    return False


def _work(learner: Learner) -> None:
    """This sample's share of the memories' slow work."""
    sweeps = 0
    for index in range(in_use(learner)):
        memory = learner.memories[index]
        if memory.kind == FREE:
            _memory.scrub(memory)
        elif memory.sweep.stage != IDLE:
            _sweep_on(learner, index)
            sweeps += 1
    if LEVELS > 0:
        learner.finder.waits = sweeps > (0 if THRIFTY else 1)


def _sweep_on(learner: Learner, index: int) -> None:
    memory, short, response = learner.memories[index], learner.short, learner.response
    policy, meter, totals = learner.policy, learner.meter, memory.totals
    waits = _allocator.needs_impulse(memory, short, response, meter, policy)
    _allocator.brief(memory, short, policy, meter, waits)
    if TAPS > 0 and (response.impulse.known or short.stage == OFF):
        memory.role.shortest = max(memory.role.shortest, 2.0 * response.impulse.delay)
    _sweep.work(memory, response, policy, learner.random)
    if memory.sweep.stage != IDLE:
        return
    learner.upsets += memory.evidence.began_holding and learner.gate.outliers < 0.5
    if _memory.has_shrunk(memory):
        _memory.withdraw(memory)
    if index < SHAFTS and memory.kind != RECIPE:
        _allocator.keep_apart(learner.memories, index)
    if memory.kind == FOUND:
        _allocator.review(learner.allocator, memory, short, policy.frozen)
    restless = memory.tracking > _allocator.RESTLESS
    stalled = restless or totals.unsure > 0.5 * totals.residual
    if TAPS > 0 and waits and stalled and _memory.is_proved(memory):
        stride = _allocator.stride_for(2.0 * _allocator.mean_frequency(memory))
        stride = response.impulse.stride if memory.kind == FOUND and restless else stride
        _allocator.start_short(short, response, meter, policy, stride)


def _find(learner: Learner, error: float, elapsed: float) -> None:
    finder, short, allocator = learner.finder, learner.short, learner.allocator
    proved, told = False, is_told(learner)
    for index in range(SHAFTS):
        proved = proved or _memory.is_proved(learner.memories[index])
    allocator.rest = max(allocator.rest - elapsed, 0.0)
    if TAPS > 0:
        if proved and not told and short.stage == PREDICTING:
            short.test.silence = 0  # It stays ready, in case that period should jump.
        block = learner.block if proved or told else 0.0
        if learner.policy.saturating:
            short.test.points = 0.0
        _allocator.follow_peak(short, learner.response, learner.meter, learner.policy, block)
    if learner.has_recipes:
        return
    if finder.spectrum.task != 0:
        _allocator.inform(finder, learner.memories, short)
    if not _finder.step(finder, error, elapsed, not (proved or told)):
        return
    _allocator.listen(short, learner.response, learner.policy, finder.peak)
    if told:
        return
    if learner.period_hint > 0.0 and not proved:
        learner.hint.fundamental, learner.hint.accuracy = 1.0 / learner.period_hint, _HINT_ACCURACY
        _allocator.propose(allocator, learner.memories, learner.hint)
    # A long window may still hold a load that has gone.
    current = finder.proposal.power < min(4.0 * learner.meter.claimed, 1e4 * learner.meter.lately)
    if finder.proposal.fundamental > 0.0 and current:
        _allocator.propose(allocator, learner.memories, finder.proposal)
