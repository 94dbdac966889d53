"""One sample of learning: the order in which the parts run, and what each tells the others."""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Int64, Record, clear
from steadyloop.law import _short_memory, _supervisor
from steadyloop.law._capacity import LEVELS, MEMORIES, RECIPES, SHAFTS, TAPS
from steadyloop.law._numbers import BRIDGED, LONGEST_STEP, LOUDEST, TINY, Random, fade, power
from steadyloop.law._policy import Policy
from steadyloop.law._short_memory import IDENTIFYING, LISTENING, OFF, PREDICTING, TABULATING, ShortMemory
from steadyloop.law._supervisor import CLEAR, RELEARN, WITHDRAW, Supervisor
from steadyloop.law.cycle import _evidence, _hops, _memory, _oscillator, _recipe, _shaft, _sweep
from steadyloop.law.cycle._hops import HOPS, SHORTEST_BLOCK
from steadyloop.law.cycle._memory import FOUND, FREE, IDLE, PART, RECIPE, TOLD, Memory
from steadyloop.law.cycle._recipe import Recipe
from steadyloop.law.cycle._shaft import Shaft
from steadyloop.law.finder import _finder
from steadyloop.law.finder._finder import Finder
from steadyloop.law.response import _feedback, _grid, _response
from steadyloop.law.response._response import Response

_COASTING = 3.0  # Blocks without readings, after which the feedforward is withdrawn.
_STUCK = 50  # Samples for which a reading other than 0 may stand still before that is counted.
_SHORT_PERIOD = 32.0  # Samples. A delay may span many such periods, so it is measured first.
_POINTS_A_PERIOD = 10.0  # At which the short memory works.
_LASTING = 2.0  # Windows for which a peak must outlast the cycle memory, to start the short one.
_HINT_ACCURACY = 0.03


class Learner(Record):
    policy: Policy
    period_hint: float
    fits_feedback: bool
    shaft_count: int  # That have been told.
    recipe: int  # One more than the recipe in hand; 0 if none was ever started.
    playing: bool  # Whether this sample lies within its table.
    bump: float  # What is left of a feedforward that was withdrawn.
    short_force: float
    last_error: float
    mean: float
    blind: float  # Samples since the last reading,
    unchanged: int  # and since it changed.
    calm: float  # Samples since the finder saw a peak.
    block: float  # The longest time scale in use.
    lost: float  # Samples for which a load that was being cancelled still counts as lost.
    stalled: float
    poor: float
    suspicion: float
    pause: float
    resting: float
    seeded: int
    bad_angles: int  # In this sample.
    losses: Int64  # Times that a load was lost.
    upsets: Int64
    stuck: Int64
    random: Random
    supervisor: Supervisor
    shafts: Annotated[Array[Shaft], SHAFTS]
    recipes: Annotated[Array[Recipe], RECIPES]
    response: Response
    finder: Finder
    short: ShortMemory
    memories: Annotated[Array[Memory], MEMORIES]


def tell(learner: Learner, shaft: int, radians: float) -> None:
    """Give a shaft's angle for the coming sample."""
    if not 0 <= shaft < SHAFTS:
        return
    _drop_found(learner)
    learner.shaft_count = max(learner.shaft_count, shaft + 1)
    _shaft.tell(learner.shafts[shaft], radians)


def start_cycle(learner: Learner, recipe: int) -> None:
    """The coming sample is the first of a cycle."""
    if RECIPES == 0:
        return
    if not 0 <= recipe < RECIPES:  # An export has no room for it, so nothing is played.
        if learner.recipe:
            last = learner.recipe - 1
            _recipe.finish(learner.recipes[last], learner.memories[SHAFTS + last], False, learner.policy.frozen)
        learner.recipe, learner.playing = 0, False
        return
    _drop_found(learner)
    if learner.recipe:
        last = learner.recipe - 1
        memory = learner.memories[SHAFTS + last]
        _recipe.finish(learner.recipes[last], memory, last == recipe, learner.policy.frozen)
    learner.recipe = recipe + 1
    _recipe.start(learner.recipes[recipe])


def set_gains(learner: Learner, kp: float, ki: float, kd: float, smoothing: float) -> None:
    """Give the feedback's gains, per sample. If their sign changes, so has the plant's."""
    feedback = learner.response.feedback
    if (kp + ki + kd) * (feedback.kp + feedback.ki + feedback.kd) < 0.0:
        learner.bump = 0.0
        if learner.policy.frozen:
            for index in range(MEMORIES):
                if learner.memories[index].kind != FREE:
                    _memory.withdraw(learner.memories[index])
        else:
            _relearn(learner, False)
    feedback.kp, feedback.ki, feedback.kd, feedback.smoothing = kp, ki, kd, smoothing


def _drop_found(learner: Learner) -> None:
    """The first cue replaces the angles that were found."""
    if not _is_told(learner):
        for index in range(SHAFTS):
            if learner.memories[index].kind == FOUND:
                _free(learner, learner.memories[index])


def _is_told(learner: Learner) -> bool:
    return learner.shaft_count > 0 or learner.recipe > 0


def _free(learner: Learner, memory: Memory) -> None:
    if memory.kind != FREE:
        learner.bump += memory.fourier.force_now
        memory.kind = FREE


def _withdraw(learner: Learner, memory: Memory) -> None:
    learner.bump += memory.fourier.force_now
    memory.fourier.force_now = 0.0
    _memory.withdraw(memory)


def _is_live(learner: Learner, index: int) -> bool:
    """Whether a memory has a part in this sample."""
    if RECIPES > 0 and index >= SHAFTS:
        return learner.playing and index == SHAFTS + learner.recipe - 1
    return learner.memories[index].kind == FOUND or (index < learner.shaft_count and learner.memories[index].kind == TOLD)


def step(learner: Learner, error: float, command: float, elapsed: float) -> float:
    """The feedforward for this sample. `error` is NaN if there is no reading to learn from."""
    learner.bump, learner.lost = fade(learner.bump), max(learner.lost - elapsed, 0.0)
    error = error if abs(error) <= LOUDEST else math.nan
    if learner.fits_feedback and not learner.policy.frozen:
        _feedback.fit(learner.response.feedback, error, command)
    _advance(learner, elapsed)
    if elapsed > LONGEST_STEP:
        error, learner.blind = math.nan, learner.blind + elapsed - 1.0
        elapsed = 1.0
    _note_reading(learner, error, elapsed)
    # The cycle memories and the finder see the error as it would be without the short memory.
    seen = error + _short_memory.effect(learner.short, learner.response.impulse, elapsed)
    removed = _observe(learner, seen)
    if not math.isnan(error):
        _supervise(learner, error, seen + removed, elapsed)
    _work(learner)
    if LEVELS > 0 and not learner.policy.frozen:
        _find(learner, seen + removed, elapsed)
    allowed = learner.policy.may_act and learner.blind <= BRIDGED
    impulse = learner.response.impulse
    learner.short_force = _short_memory.step(
        learner.short, impulse, learner.policy, learner.random, error, elapsed, allowed
    )
    force = learner.bump + learner.short_force
    for index in range(MEMORIES):
        if _is_live(learner, index):
            force += learner.memories[index].fourier.force_now
    return force


def _advance(learner: Learner, elapsed: float) -> None:
    learner.bad_angles = 0
    for index in range(SHAFTS):
        memory = learner.memories[index]
        if index < learner.shaft_count:
            _turn_told(learner, memory, learner.shafts[index], elapsed)
        elif memory.kind == FOUND:
            skipped = elapsed > LONGEST_STEP and elapsed * memory.rate * 2 * HOPS > memory.hops.turns
            if skipped:
                _oscillator.skip(memory, elapsed - 1.0)
            _oscillator.advance(memory, 1.0 if skipped else elapsed, learner.policy.frozen)
    if RECIPES > 0 and learner.recipe:
        recipe, memory = learner.recipes[learner.recipe - 1], learner.memories[SHAFTS + learner.recipe - 1]
        learner.playing = _recipe.advance(recipe, memory, elapsed)


def _turn_told(learner: Learner, memory: Memory, shaft: Shaft, elapsed: float) -> None:
    if memory.kind != TOLD:
        if learner.policy.frozen:
            return
        _memory.begin(memory, TOLD)
    believed = _shaft.read(shaft, elapsed)
    learner.bad_angles += not believed
    skipped = elapsed > LONGEST_STEP and abs(shaft.moved) * 2 * HOPS > memory.hops.turns
    if shaft.jumped or skipped or shaft.refused > LONGEST_STEP:
        _hops.interrupt(memory.hops)
        _memory.advance(memory, shaft.angle, 0.0, 1.0)
    else:
        _memory.advance(memory, shaft.angle, shaft.moved, elapsed)
    if shaft.refused > LONGEST_STEP and shaft.refused * abs(shaft.speed) > 1.0 and memory.level > 0.0:
        _withdraw(learner, memory)


def _note_reading(learner: Learner, error: float, elapsed: float) -> None:
    if not math.isnan(error):
        learner.unchanged = min(learner.unchanged + 1, _STUCK + 1) * (error == learner.last_error)
        learner.stuck += learner.unchanged > _STUCK and error != 0.0
        if learner.seeded < 16 and learner.unchanged == 0 and error != 0.0:
            # Regulators on one machine see different errors, and so get different probes.
            learner.seeded += 1
            digits = int(math.remainder(math.log(abs(error)) * 1e3, 1.0) * 1e4) + 5000
            learner.random.state = learner.random.state % 200003 * 10007 + digits
        learner.last_error, learner.blind = error, 0.0
        return
    before, learner.blind = learner.blind, learner.blind + elapsed
    if before > BRIDGED and learner.short.stage == IDENTIFYING:
        _short_memory.stop(learner.short)
    for index in range(MEMORIES):
        memory = learner.memories[index]
        if memory.kind != FREE and memory.evidence.proved and learner.blind > _COASTING * learner.block:
            _withdraw(learner, memory)
            if memory.kind == FOUND:
                _oscillator.search(memory, _oscillator.frequency(memory))


def _observe(learner: Learner, error: float) -> float:
    """Give each memory its innovation, and return what they claim to remove from the error."""
    innovation, removed = error, 0.0
    for index in range(MEMORIES):
        if _is_live(learner, index) and learner.memories[index].evidence.proved:
            fourier = learner.memories[index].fourier
            innovation -= fourier.expected_now
            removed += fourier.load_now - fourier.expected_now
    for index in range(MEMORIES):
        if _is_live(learner, index):
            memory = learner.memories[index]
            own = innovation if memory.evidence.proved else innovation - memory.fourier.expected_now
            if RECIPES > 0 and index >= SHAFTS:
                _recipe.observe(learner.recipes[index - SHAFTS], memory, own)
            else:
                _memory.observe(memory, own)
            if not math.isnan(error) and _memory.does_harm(memory, own):
                if memory.totals.removed > learner.supervisor.before:
                    learner.lost = 20.0 * memory.block
                    learner.losses += 1
                    _finder.restart(learner.finder)
                if memory.kind == FOUND and not learner.policy.frozen and not _evidence.looks_like_load(memory.evidence):
                    _free(learner, memory)
                    continue
                _withdraw(learner, memory)
    if RECIPES > 0 and learner.recipe and not math.isnan(error):
        _recipe.listen(learner.recipes[learner.recipe - 1], error)
    return removed


def note_shortfall(learner: Learner, shortfall: float, elapsed: float) -> None:
    """Record by how much the command really applied in the last sample differed from the plan."""
    sharers = 0
    for index in range(MEMORIES):
        sharers += _is_live(learner, index) and learner.memories[index].evidence.proved
    share = shortfall / max(sharers, 1)
    if sharers == 0:
        learner.short.shortfall += shortfall * min(elapsed, LONGEST_STEP)
    for index in range(MEMORIES):
        if _is_live(learner, index) and (sharers == 0 or learner.memories[index].evidence.proved):
            _memory.note_shortfall(learner.memories[index], share)


def _supervise(learner: Learner, error: float, alone: float, elapsed: float) -> None:
    supervisor, response = learner.supervisor, learner.response
    acting, block = _short_memory.is_acting(learner.short), 0.0
    if not _is_idle(learner):
        block = 2.0 * SHORTEST_BLOCK * response.impulse.stride
    for index in range(MEMORIES):
        memory = learner.memories[index]
        if memory.kind != FREE and memory.evidence.proved:
            acting = acting or (memory.level > 0.0 and memory.totals.force > 0.0)
            block = max(block, memory.block)
    if block > 0.0:
        learner.block = block
    learner.block = max(learner.block, SHORTEST_BLOCK)
    verdict = _supervisor.review(supervisor, error, alone, acting, learner.block, elapsed)
    learner.policy.may_act = supervisor.state == CLEAR
    learner.short.baseline = supervisor.before
    if not acting:
        scale = 0.1 * learner.policy.probe_limit / math.sqrt(supervisor.before + TINY)
        response.guessed_gain = scale if scale < math.inf else 0.0
    if verdict == WITHDRAW:
        if learner.short.stage == IDENTIFYING:
            _short_memory.give_up(learner.short, response.impulse.stride)
        for index in range(MEMORIES):
            if learner.memories[index].kind != FREE:
                _withdraw(learner, learner.memories[index])
                _memory.doubt(learner.memories[index])
    elif verdict == RELEARN and not learner.policy.frozen:
        if supervisor.strikes > 1.0:
            _relearn(learner, True)
        elif not _is_idle(learner):
            response.model_refuted = True
            _short_memory.give_up(learner.short, response.impulse.stride)
            _response.forget(response)


def _relearn(learner: Learner, slower: bool) -> None:
    """The feedforward did harm, so the response is not what it was thought to be."""
    _response.forget(learner.response)
    learner.response.model_refuted = True
    if not _is_idle(learner):
        _short_memory.give_up(learner.short, learner.response.impulse.stride)
    for index in range(MEMORIES):
        memory = learner.memories[index]
        if memory.kind != FREE:
            _memory.relearn(memory, slower)


def _work(learner: Learner) -> None:
    """This sample's share of the slow work."""
    policy = learner.policy
    if learner.short.stage == TABULATING:
        _short_memory.tabulate(learner.short, learner.response)
    if not policy.frozen:
        _grid.smooth(learner.response.grid)
        _grid.smooth(learner.response.grid)
    for index in range(MEMORIES):
        memory = learner.memories[index]
        if memory.kind == FREE:
            if memory.used > 0:
                _memory.scrub(memory)
        elif memory.sweep.stage != IDLE:
            impulse = learner.response.impulse
            waits = (learner.short.stage == IDENTIFYING and memory.totals.force == 0.0) or _needs_impulse(learner, memory)
            policy.may_probe = policy.probe_limit > 0.0 and not waits
            policy.may_start = memory.kind != FOUND or learner.short.level == 0.0 or (memory.evidence.usual < learner.supervisor.lately and memory.struggle < 0.2 and memory.evidence.age > 40.0)
            policy.pace = 0.1 if learner.short.stage == PREDICTING and learner.short.level > 0.0 else 0.5
            _sweep.work(memory, learner.response, policy, learner.random)
            if memory.sweep.stage == IDLE:
                if impulse.known:
                    memory.shortest = max(memory.shortest, 2.0 * impulse.delay)
                _after_sweep(learner, index)


def _needs_impulse(learner: Learner, memory: Memory) -> bool:
    """Whether a memory cannot measure the response at its own harmonics."""
    if not _is_idle(learner) or learner.short.rest > 0.0 or memory.kind == RECIPE or _is_banded(learner):
        return False
    order = math.sqrt(memory.totals.order / (memory.totals.load + TINY)) if _feedback.is_absent(learner.response.feedback) else 1.0
    return memory.sweep.source == PART or (order * abs(memory.speed) * _SHORT_PERIOD > 1.0 and learner.supervisor.lately > 0.25 * learner.supervisor.claimed)


def _after_sweep(learner: Learner, index: int) -> None:
    memory = learner.memories[index]
    learner.upsets += memory.evidence.began_holding
    if index < SHAFTS:
        _keep_apart(learner, index)
    if memory.kind == FOUND and _oscillator.has_failed(memory):
        if learner.policy.frozen:
            _oscillator.search(memory, memory.nominal)
        else:
            learner.suspicion = min(learner.suspicion + (3.0 if memory.totals.force > 0.0 else 0.3), 15.0)
            _free(learner, memory)
    totals = memory.totals
    if memory.evidence.usual < 0.01 * totals.load:
        learner.suspicion *= 0.9
    struggles = totals.drift + totals.stirred * (memory.level == 1.0) > 0.05 * memory.evidence.usual + 1e-5 * totals.load
    memory.struggle += 0.03 * (struggles - memory.struggle)
    if memory.kind == FOUND and learner.short.stage == PREDICTING and memory.struggle > 0.7 and memory.evidence.usual > 1e-3 * totals.load and not learner.policy.frozen and not memory.retiring:
        memory.retiring = True
        learner.pause = 2.0 * learner.pause + 50.0 * memory.block
        learner.resting = learner.pause
    if memory.retiring and memory.level == 0.0 and totals.removed == 0.0 and memory.fourier.force_now == 0.0:
        _free(learner, memory)
    unsure = memory.evidence.proved and totals.unsure > 0.5 * totals.residual
    if TAPS > 0 and unsure and _needs_impulse(learner, memory):
        frequency = abs(memory.speed) * math.sqrt(totals.order / (totals.load + TINY))
        _start_short(learner, _stride(2.0 * frequency))


def _keep_apart(learner: Learner, index: int) -> None:
    """Lengthen a block until it parts this angle from the others, and drop a found multiple."""
    memory, spacing = learner.memories[index], 0.0
    own = abs(memory.speed)
    for other_index in range(SHAFTS):
        other = learner.memories[other_index]
        theirs = abs(other.speed)
        counts = other.kind == TOLD or (other.kind == FOUND and other.evidence.proved)
        memory.rivals[other_index] = theirs if counts and other.kind == FOUND and other_index != index else 0.0
        if other_index == index or not counts or own == 0.0 or theirs == 0.0:
            continue
        low, high = min(own, theirs), max(own, theirs)
        if memory.kind == FOUND and not memory.evidence.proved:
            continue
        if high - low > 0.004 * high:
            if high < 1.5 * low and (memory.kind == TOLD or other.totals.load > 0.01 * memory.totals.load):
                spacing = max(spacing, min(0.3 / (high - low), 24.0 / own))
        elif memory.kind == FOUND and memory.totals.load > other.totals.load:
            _free(learner, other)
    memory.spacing = spacing


def _is_banded(learner: Learner) -> bool:
    return learner.policy.lowest > 0.0 or learner.policy.highest < math.pi


def _stride(frequency: float) -> int:
    return int(min(max(1.0 / (_POINTS_A_PERIOD * frequency), 1.0), 1e6))


def _is_idle(learner: Learner) -> bool:
    return learner.short.stage == OFF or learner.short.stage == LISTENING


def _start_short(learner: Learner, stride: int) -> None:
    """Start the short memory, for a peak at `frequency` in cycles a sample."""
    policy, response = learner.policy, learner.response
    ready = _is_idle(learner) and learner.short.rest == 0.0 and policy.may_act
    gain = abs(_response.inverse_scale(response, math.tau / (_POINTS_A_PERIOD * stride)))
    size = 0.3 * gain * math.sqrt(learner.supervisor.lately)
    if not ready or policy.frozen or learner.recipes[0].cycles > 0 or _is_banded(learner):
        return
    if response.model.given and not response.model_refuted:
        _short_memory.begin_from_model(learner.short, response.impulse, stride)
    elif size > 0.0 and policy.probe_limit > 0.0:
        _short_memory.begin(learner.short, response.impulse, stride, size, policy.probe_limit, min(0.5 * learner.supervisor.before, 30.0 * learner.supervisor.lately))


def _find(learner: Learner, error: float, elapsed: float) -> None:
    finder, proved = learner.finder, False
    for index in range(SHAFTS):
        memory = learner.memories[index]
        follows = memory.kind == FOUND and memory.evidence.proved
        finder.followed[index] = memory.speed if follows else 0.0
        finder.struggling[index] = follows and memory.struggle > 0.6 and memory.evidence.lately > 1e-4 * memory.totals.load and memory.totals.order > 1.3 * memory.totals.load
        finder.trying[index] = memory.speed if memory.kind == FOUND and memory.shortest > 0.0 else 0.0
        proved = proved or (memory.kind != FREE and memory.evidence.proved)
    finder.strict = learner.short.stage == PREDICTING
    learner.resting = max(learner.resting - elapsed, 0.0)
    short, stride = learner.short, learner.response.impulse.stride
    if proved and not _is_told(learner):
        short.quiet = 0 if short.stage == PREDICTING else short.quiet
    if short.stage == LISTENING:
        quick = stride * _POINTS_A_PERIOD < _SHORT_PERIOD and learner.supervisor.idle > 1.0 and not _is_told(learner)
        if learner.supervisor.lately < 2e-3 * learner.supervisor.claimed:
            short.heard = 0.0
        if short.heard > (60.0 if quick else min(max(300.0, 12.0 * learner.block / stride), 990.0)):
            _start_short(learner, stride)
        elif short.quiet > 1000:
            _short_memory.stop(short)
    if not _finder.step(finder, error, elapsed, not proved and not _is_told(learner)):
        return
    if finder.peak > 0.0:
        if TAPS > 0 and finder.peak_windows >= 0.3 and short.stage == OFF and short.rest == 0.0 and not _is_banded(learner) and learner.recipes[0].cycles == 0:
            _short_memory.listen(short, learner.response.impulse, _stride(finder.peak))
    if not _is_told(learner) and learner.resting == 0.0:
        if learner.period_hint > 0.0 and not proved:
            _propose(learner, 1.0 / learner.period_hint, _HINT_ACCURACY, 0.0)
        if finder.proposal > 0.0 and finder.height < 4.0 * learner.supervisor.claimed:
            if finder.replaces:
                if learner.memories[finder.replaces - 1].evidence.lately < 1e-4 * learner.memories[finder.replaces - 1].totals.load:
                    return
                _free(learner, learner.memories[finder.replaces - 1])
            _propose(learner, finder.proposal, finder.accuracy, finder.shortest)


def _propose(learner: Learner, frequency: float, accuracy: float, shortest: float) -> None:
    """Try a fundamental in a free memory, or in the one that has least to show."""
    free, weakest, least = -1, -1, 2.0
    for index in range(SHAFTS - 1, -1, -1):
        memory = learner.memories[index]
        evidence = memory.evidence
        if memory.kind == FREE:
            free = index if free < 0 or memory.used == 0 else free
        elif memory.kind == FOUND and abs(memory.speed - frequency) < 0.3 * frequency and memory.block < 0.4 * shortest and memory.block > 0.0 and (memory.struggle > 0.3 or not evidence.proved):
            _free(learner, memory)
        elif memory.kind == FOUND and abs(memory.speed - frequency) < 3.0 * accuracy * frequency:
            return
        elif memory.kind == FOUND and not evidence.proved and evidence.age > 2.5 * HOPS and evidence.nats < least:
            weakest, least = index, evidence.nats
    if free < 0 and weakest >= 0:
        _free(learner, learner.memories[weakest])
    elif free >= 0 and learner.memories[free].used == 0:
        _oscillator.begin(learner.memories[free], frequency, accuracy, shortest)
        learner.memories[free].evidence.suspicion = learner.suspicion


def forget(learner: Learner) -> None:
    """Drop everything learnt. The last resort, if the arithmetic has left the finite numbers."""
    for index in range(MEMORIES):
        learner.memories[index].kind = FREE
    clear(learner.recipes)
    clear(learner.finder)
    _short_memory.stop(learner.short)
    _response.forget(learner.response)
    back_offs = learner.supervisor.back_offs
    clear(learner.supervisor)
    learner.response.model_refuted, learner.lost = False, 0.0
    learner.supervisor.back_offs, learner.bump, learner.short.mean = back_offs, 0.0, 0.0
