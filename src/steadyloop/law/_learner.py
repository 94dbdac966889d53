"""One sample of learning: the order in which the parts run, and what each tells the others."""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Int64, Record, clear
from steadyloop.law import _allocator, _pool, _sensor, _short_memory, _supervisor
from steadyloop.law._allocator import Allocator
from steadyloop.law._capacity import FIRST_RECIPE, LEVELS, MEMORIES, RECIPES, SHAFTS, TAPS, THRIFTY
from steadyloop.law._numbers import BRIDGED, LONGEST_STEP, LOUDEST, TINY, Random, clip, fade
from steadyloop.law._policy import Policy
from steadyloop.law._pool import Pool
from steadyloop.law._sensor import Sensor
from steadyloop.law._short_memory import IDENTIFYING, OFF, PREDICTING, ShortMemory
from steadyloop.law._supervisor import BLAME, CLEAR, WITHDRAW, Supervisor
from steadyloop.law.cycle import _evidence, _memory, _oscillator, _recipe, _shaft, _sweep
from steadyloop.law.cycle._hops import HOPS, SHORTEST_BLOCK, WINDOW
from steadyloop.law.cycle._memory import FOUND, FREE, IDLE, RECIPE, TOLD, Memory
from steadyloop.law.cycle._recipe import Recipe
from steadyloop.law.cycle._shaft import Shaft
from steadyloop.law.finder import _finder
from steadyloop.law.finder._finder import Finder, Proposal
from steadyloop.law.response import _feedback, _grid, _response
from steadyloop.law.response._response import Response

_COASTING = 3.0  # Blocks without readings, after which the feedforward is withdrawn.
_LEAST_BUMP = 0.01  # Share of a withdrawn feedforward at which its fading ends.
_DEEPEST = 20.0  # The largest shortfall that counts, beside the room for feedforward.
_KICK = 3.0  # Blocks that a loop is given to settle after a spike.
_HINT_ACCURACY = 0.03  # Relative, of the user's period.
_FIRST_PROBE = 0.1  # Of the probe's bound, where there is no feedback to give a scale.
_LONGEST_RETRY = 256.0  # Samples. Blocks shorter than this are doubled after repeated harm.


class Learner(Record):
    policy: Policy
    period_hint: float
    fits_feedback: bool
    shaft_count: int  # That have been told.
    recipe: int  # One more than the recipe in hand; 0 for none.
    has_recipes: bool
    playing: bool  # Whether this sample lies within its table.
    bump: float  # What is left of a feedforward that was taken away.
    least_bump: float  # At which that ends.
    short_force: float
    block: float  # The longest time scale in use.
    lost: float  # Samples for which a load that was being cancelled still counts as lost.
    kicked: float  # Samples for which the feedback may still be answering a spike.
    at_limit: bool  # Whether the last command was cut off at the highest or lowest.
    at_full_power: bool  # And whether that was the far end of a one-sided actuator's range.
    side: float
    bad_angles: int  # In this sample.
    losses: Int64  # Times that a load was lost.
    upsets: Int64
    stuck: Int64
    sensor: Sensor
    random: Random
    hint: Proposal
    allocator: Allocator
    supervisor: Supervisor
    pool: Pool
    shafts: Annotated[Array[Shaft], SHAFTS]
    recipes: Annotated[Array[Recipe], RECIPES]
    response: Response
    finder: Finder
    short: ShortMemory
    memories: Annotated[Array[Memory], MEMORIES]  # The shafts', and then the recipes'.


def tell(learner: Learner, shaft: int, radians: float) -> None:
    """Give a shaft's angle for the coming sample."""
    if 0 <= shaft < (max(FIRST_RECIPE, learner.shaft_count) if learner.has_recipes else SHAFTS):
        _drop_found(learner)
        learner.shaft_count = max(learner.shaft_count, shaft + 1)
        _shaft.tell(learner.shafts[shaft], radians)


def start_cycle(learner: Learner, recipe: int) -> None:
    """The coming sample is the first of a cycle. A `recipe` without room plays nothing."""
    if RECIPES == 0:
        return
    _drop_found(learner)
    if learner.recipe:
        last = learner.recipe - 1
        memory = learner.memories[FIRST_RECIPE + last]
        _recipe.finish(learner.recipes[last], memory, last == recipe, learner.policy.frozen)
    learner.recipe, learner.has_recipes, learner.playing = 0, True, False
    if 0 <= recipe < RECIPES and FIRST_RECIPE + recipe >= learner.shaft_count:
        learner.recipe = recipe + 1
        _recipe.start(learner.recipes[recipe])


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
        for index in range(_in_use(learner)):
            learner.memories[index].dropped = 0.0
    feedback.kp, feedback.ki, feedback.kd, feedback.smoothing = kp, ki, kd, smoothing


def step(learner: Learner, error: float, command: float, elapsed: float) -> float:
    """The feedforward for this sample. `error` is NaN if there is no reading to learn from."""
    short, response, policy = learner.short, learner.response, learner.policy
    learner.bump = fade(learner.bump) if abs(learner.bump) > learner.least_bump else 0.0
    learner.lost = max(learner.lost - elapsed, 0.0)
    learner.kicked, paused = max(learner.kicked - elapsed, 0.0), elapsed > LONGEST_STEP
    error = error if abs(error) <= LOUDEST else math.nan
    if learner.fits_feedback and not policy.frozen:
        _feedback.fit(response.feedback, error, command)
    _advance(learner, elapsed)
    if paused:
        error, learner.sensor.blind, elapsed = math.nan, learner.sensor.blind + elapsed - 1.0, 1.0
    if not math.isnan(error) and _supervisor.is_outlier(
        learner.supervisor, error, max(learner.block, SHORTEST_BLOCK), elapsed
    ):
        error = math.nan
        _wait_out_spike(learner)
    _note_reading(learner, error, elapsed)
    if learner.block > SHORTEST_BLOCK and not policy.frozen:
        error = _heed_overload(learner, error, elapsed)
    # The cycle memories see the error as it would be without the short memory. The finder and
    # the supervisor are also told what it would be without them.
    seen = error + _short_memory.effect(short, response.impulse, elapsed)
    push = (error - _usual(learner)) * (response.feedback.kp + response.feedback.ki)
    masked = learner.at_limit and not learner.at_full_power and push * learner.side >= 0.0
    removed = _observe(learner, _usual(learner) if masked else seen)
    if not math.isnan(error) and learner.kicked == 0.0:
        pool, mean = learner.pool, learner.supervisor.mean
        if not THRIFTY:
            _supervise(learner, error, seen + removed, elapsed)
        elif _pool.add(pool, error - mean, seen + removed - mean, elapsed):
            _supervise(learner, mean + pool.error, mean + pool.alone, pool.elapsed)
    _work(learner)
    if LEVELS > 0 and not policy.frozen and (TAPS > 0 or not _is_told(learner)):
        _find(learner, seen + removed if learner.kicked == 0.0 else math.nan, elapsed)
    allowed = policy.may_act and learner.sensor.blind <= BRIDGED
    force = _short_memory.step(short, response, policy, learner.random, error, elapsed, allowed)
    learner.short_force = force
    for index in range(_in_use(learner)):
        memory = learner.memories[index]
        if memory.dropped != 0.0:
            learner.bump, memory.dropped = 0.0 if paused else learner.bump + memory.dropped, 0.0
            learner.least_bump = _LEAST_BUMP * abs(learner.bump)
        if _is_live(learner, index):
            force += memory.fourier.force_now
    return force + learner.bump


def note_shortfall(learner: Learner, shortfall: float, elapsed: float) -> None:
    """Record by how much the command really applied in the last sample differed from the plan."""
    if learner.kicked > 0.0:
        return
    # The linear model of the loop does not reach to a command far beyond the limits.
    sharers, shortfall = (
        0,
        clip(shortfall, -_DEEPEST * learner.policy.room, _DEEPEST * learner.policy.room),
    )
    for index in range(_in_use(learner)):
        sharers += _is_live(learner, index) and learner.memories[index].evidence.proved
    if sharers == 0:
        learner.short.shortfall += shortfall * min(elapsed, LONGEST_STEP)
    for index in range(_in_use(learner)):
        if _is_live(learner, index) and (sharers == 0 or learner.memories[index].evidence.proved):
            _memory.note_shortfall(learner.memories[index], shortfall / max(sharers, 1))


def forget(learner: Learner) -> None:
    """Drop everything learnt, at once."""
    for index in range(MEMORIES):
        if learner.memories[index].kind != FREE:
            learner.memories[index].kind, learner.memories[index].dropped = FREE, 0.0
    clear(learner.recipes)
    clear(learner.finder)
    clear(learner.allocator)
    clear(learner.short)
    _response.forget(learner.response)
    back_offs = learner.supervisor.back_offs
    clear(learner.supervisor)
    learner.supervisor.back_offs, learner.response.model_refuted = back_offs, False
    learner.bump = learner.lost = learner.block = learner.short_force = 0.0


def _is_told(learner: Learner) -> bool:
    return learner.shaft_count > 0 or learner.has_recipes


def _in_use(learner: Learner) -> int:
    """How many memories to look at. Those of the recipes are not touched until one starts."""
    return MEMORIES if learner.has_recipes else SHAFTS


def _is_live(learner: Learner, index: int) -> bool:
    """Whether a memory has a part in this sample."""
    if learner.memories[index].kind == RECIPE:
        return learner.playing and index == FIRST_RECIPE + learner.recipe - 1
    kind = learner.memories[index].kind
    return kind == FOUND or (kind == TOLD and index < learner.shaft_count)


def _drop_found(learner: Learner) -> None:
    """The first cue replaces the angles that were found."""
    if not _is_told(learner):
        for index in range(SHAFTS):
            if learner.memories[index].kind == FOUND:
                _memory.free(learner.memories[index])


def _advance(learner: Learner, elapsed: float) -> None:
    learner.bad_angles, frozen = 0, learner.policy.frozen
    for index in range(SHAFTS):
        memory = learner.memories[index]
        if index < learner.shaft_count:
            believed = _shaft.read(learner.shafts[index], elapsed)
            learner.bad_angles += not believed
            if memory.kind != TOLD and not frozen:
                _memory.begin(memory, TOLD)
            if memory.kind == TOLD:
                _shaft.turn(learner.shafts[index], memory, elapsed)
        elif memory.kind == FOUND:
            if elapsed > LONGEST_STEP and 2 * HOPS * elapsed * memory.rate > memory.hops.turns:
                _oscillator.skip(memory, elapsed - 1.0)
                _oscillator.advance(memory, 1.0, frozen)
            else:
                _oscillator.advance(memory, elapsed, frozen)
    if RECIPES > 0 and learner.recipe:
        memory = learner.memories[FIRST_RECIPE + learner.recipe - 1]
        learner.playing = _recipe.advance(learner.recipes[learner.recipe - 1], memory, elapsed)


def _wait_out_spike(learner: Learner) -> None:
    """The feedback has been kicked by a wild reading, and what follows is no part of the load."""
    learner.upsets, learner.kicked = learner.upsets + 1, _KICK * max(learner.block, SHORTEST_BLOCK)
    for index in range(_in_use(learner)):
        memory = learner.memories[index]
        if memory.kind != FREE:
            memory.evidence.holding = 2 if memory.kind == RECIPE else int(_KICK * HOPS) + WINDOW


def _note_reading(learner: Learner, error: float, elapsed: float) -> None:
    _sensor.note(learner.sensor, learner.random, error, elapsed)
    learner.policy.resolution = learner.sensor.resolution
    learner.stuck += _sensor.is_stuck(learner.sensor)
    if learner.sensor.blind <= BRIDGED:
        return
    if learner.short.stage == IDENTIFYING:
        _short_memory.stop(learner.short)
    for index in range(_in_use(learner)):
        memory = learner.memories[index]
        if _memory.is_proved(memory) and learner.sensor.blind > _COASTING * learner.block:
            _memory.withdraw(memory)
            if memory.kind == FOUND:
                _oscillator.search(memory, _oscillator.frequency(memory))


def _heed_overload(learner: Learner, error: float, elapsed: float) -> float:
    """In an overload nothing is applied, and the error is hidden so that nothing is learnt."""
    if _supervisor.note_limit(learner.supervisor, learner.at_limit, elapsed / learner.block):
        _withdraw_all(learner)
        if LEVELS > 0 and not _is_told(learner):  # An oscillator may follow its own feedforward.
            _finder.restart(learner.finder)
            _drop_found(learner)
            _grid.forget(learner.response.grid)
    if learner.supervisor.overloaded:
        learner.policy.may_act = False
        return math.nan
    return error


def _usual(learner: Learner) -> float:
    """What stands in for the error at a limit, where no feedforward could lessen it."""
    return 0.0 if learner.response.feedback.ki != 0.0 else learner.supervisor.mean


def _observe(learner: Learner, error: float) -> float:
    """Give each memory its innovation, and return what they claim to remove from the error."""
    innovation, removed = error, 0.0
    for index in range(_in_use(learner)):
        if _is_live(learner, index) and _memory.is_credited(learner.memories[index]):
            fourier = learner.memories[index].fourier
            innovation -= fourier.expected_now
            removed += fourier.load_now - fourier.expected_now
    for index in range(_in_use(learner)):
        if _is_live(learner, index):
            memory = learner.memories[index]
            if memory.evidence.age < HOPS and not memory.evidence.proved and memory.kind != RECIPE:
                memory.evidence.offset = learner.supervisor.mean
            own = innovation - (0.0 if _memory.is_credited(memory) else memory.fourier.expected_now)
            if index >= FIRST_RECIPE and memory.kind == RECIPE:
                _recipe.observe(memory, own)
            else:
                _memory.observe(memory, own)
            if not math.isnan(error) and learner.kicked == 0.0 and _memory.does_harm(memory, own):
                _lose(learner, memory)
            elif memory.kind == FOUND and _evidence.has_changed(memory.evidence):
                _lose(learner, memory)
    if RECIPES > 0 and learner.recipe and not math.isnan(error):
        _recipe.listen(learner.recipes[learner.recipe - 1], error)
    return removed


def _lose(learner: Learner, memory: Memory) -> None:
    """A load is no longer the one that was learnt. If only its size has changed, keep its angle."""
    if memory.totals.removed > learner.supervisor.before or memory.evidence.mastered:
        learner.lost, learner.losses = 20.0 * memory.block, learner.losses + 1
        if LEVELS > 0:
            _finder.restart(learner.finder)
    keeps_time = learner.policy.frozen or _evidence.looks_like_load(memory.evidence)
    if memory.kind == FOUND and not keeps_time:
        _memory.free(memory)
    else:
        _memory.withdraw(memory)


def _supervise(learner: Learner, error: float, alone: float, elapsed: float) -> None:
    supervisor, response, short = learner.supervisor, learner.response, learner.short
    cycling, block = False, 0.0
    if not _short_memory.is_idle(short):
        block = 2.0 * SHORTEST_BLOCK * response.impulse.stride
    for index in range(_in_use(learner)):
        memory = learner.memories[index]
        if _memory.is_proved(memory):
            cycling = cycling or (memory.level > 0.0 and memory.totals.force > 0.0)
            block = max(block, memory.block)
    acting = cycling or _short_memory.is_acting(short)
    learner.block = max(block if block > 0.0 else learner.block, SHORTEST_BLOCK)
    supervisor.leeway = 2.0 if short.stage == IDENTIFYING and not cycling else 1.0
    verdict = _supervisor.review(supervisor, error, alone, acting, learner.block, elapsed)
    learner.policy.may_act, short.baseline = supervisor.state == CLEAR, max(supervisor.before, supervisor.measured)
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
    for index in range(_in_use(learner)):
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
    for index in range(_in_use(learner)):
        memory = learner.memories[index]
        if memory.kind != FREE:
            _memory.relearn(memory)
            if memory.block < short_block:
                memory.role.shortest = 1.9 * memory.block


def _work(learner: Learner) -> None:
    """This sample's share of the slow work."""
    if not learner.policy.frozen:
        _grid.smooth(learner.response.grid)
    sweeps = 0
    for index in range(_in_use(learner)):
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
    policy, supervisor, totals = learner.policy, learner.supervisor, memory.totals
    waits = _allocator.needs_impulse(memory, short, response, supervisor, policy)
    _allocator.brief(memory, short, policy, supervisor, waits)
    if response.impulse.known:
        memory.role.shortest = max(memory.role.shortest, 2.0 * response.impulse.delay)
    _sweep.work(memory, response, policy, learner.random)
    if memory.sweep.stage != IDLE:
        return
    learner.upsets += memory.evidence.began_holding and supervisor.outliers < 0.5
    if index < SHAFTS and memory.kind != RECIPE:
        _allocator.keep_apart(learner.memories, index)
    if memory.kind == FOUND:
        _allocator.review(learner.allocator, memory, short, policy.frozen)
    if TAPS > 0 and waits and _memory.is_proved(memory) and (totals.unsure > 0.5 * totals.residual or memory.tracking > 0.9):
        stride = _allocator.stride_for(2.0 * _allocator.mean_frequency(memory))
        stride = response.impulse.stride if memory.kind == FOUND and memory.tracking > 0.9 else stride
        _allocator.start_short(short, response, supervisor, policy, stride)


def _find(learner: Learner, error: float, elapsed: float) -> None:
    finder, short, allocator = learner.finder, learner.short, learner.allocator
    proved, told = False, _is_told(learner)
    for index in range(SHAFTS):
        proved = proved or _memory.is_proved(learner.memories[index])
    allocator.rest = max(allocator.rest - elapsed, 0.0)
    if TAPS > 0:
        if proved and not told and short.stage == PREDICTING:
            short.test.silence = 0  # It stays ready, in case that period should jump.
        block = learner.block if proved or told else 0.0
        if learner.supervisor.limited > _allocator.NONLINEAR:
            short.test.points = 0.0
        _allocator.follow_peak(short, learner.response, learner.supervisor, learner.policy, block)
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
    current = finder.proposal.power < min(4.0 * learner.supervisor.claimed, 1e4 * learner.supervisor.lately)
    if finder.proposal.fundamental > 0.0 and current:
        _allocator.propose(allocator, learner.memories, finder.proposal)
