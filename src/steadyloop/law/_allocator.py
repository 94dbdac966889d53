"""Decides which memory takes which load.

It tries the finder's proposals, keeps close angles apart, and starts the short memory for a peak
that the cycle memories leave, or for the sake of its impulse response.
"""

import math

from steadyloop._base.subset import Array, Record
from steadyloop.law import _policy, _short_memory
from steadyloop.law._capacity import LEVELS, SHAFTS, TAPS, THRIFTY
from steadyloop.law._meter import Meter
from steadyloop.law._numbers import TINY
from steadyloop.law._policy import Policy
from steadyloop.law._short_memory import (
    IDENTIFYING,
    LISTENING,
    OFF,
    POINTS_A_PERIOD,
    SILENCE,
    ShortMemory,
)
from steadyloop.law.cycle import _memory, _oscillator
from steadyloop.law.cycle._hops import HOPS
from steadyloop.law.cycle._memory import FOUND, FREE, PART, RECIPE, TOLD, Memory
from steadyloop.law.finder._finder import Finder, Proposal
from steadyloop.law.response import _feedback, _identifier, _response
from steadyloop.law.response._response import Response

_SHORT_PERIOD = 32.0  # Samples. A delay may span many such periods, so it is measured first.
_GOOD_ENOUGH = 2e-3  # Share of the load's power left, below which the short memory is not started.
_EXACT = 1e-4  # And below which a cycle memory is never replaced.
_PEAK_POINTS = 300.0  # For which the short memory's test must hold: 30 periods,
_FIRST_PEAK_POINTS = 60.0  # or 6 if the period is short and nothing is applied yet.
_SOME_POINTS = 10.0  # One period will do, if a cycle memory is chasing its load in vain.
_SAME_SPEED = 0.004  # Relative. Closer fundamentals are one.
_TWIN = 0.15  # So are found ones this close, unless the finder has resolved them.
_PARTED = 0.3  # Cycles a block by which two angles must draw apart, to be learnt separately.
_PARTED_WELL = 0.003  # Share of the load's power left, below which such a block may shrink again.
_YOUNG = 16.0  # Blocks within which a period gives way to one that it is a harmonic of.
_FEWEST_TAPS = 40  # In a first impulse response: four periods of the peak,
_SETTLING = 400  # and this many samples more, for the delay. Each failure doubles the sum.
_BETTER = 0.5  # Share of the short memory's error power that a period must beat, to take over.
_TRIED, _TRIED_IF_DISTINCT = 10.0, 3.0  # Blocks after which it is judged so.
# Times the power measured without feedforward. A larger load is the short memory's own output,
_PHANTOM = 1.5  # seen through a wrong response.
_FAILING = 0.01  # Share of the load's power left, above which a period that chases it is failing.
_RETIRING = 0.7  # Share of hops spent chasing, above which a period yields to the short memory,
RESTLESS = 0.9  # and above which the short memory is started for it.
_NEEDLESS = 0.1 * _GOOD_ENOUGH  # Share of the load's power left, at which the short memory rests.
_MOST_TURNS = 24.0  # In a block that parts two angles. Longer ones would learn too slowly.


class Allocator(Record):
    extra_proof: float  # Nats asked of a new period, after false alarms.
    pause: float  # Samples without proposals, after a load that kept no time,
    rest: float  # and how many of them are left.


def brief(memory: Memory, short: ShortMemory, policy: Policy, meter: Meter, waits: bool) -> None:
    """Tell a memory what it may do in its sweep."""
    role, evidence, lately = memory.role, memory.evidence, meter.lately
    role.whole = max(memory.totals.load, 2.0 * min(meter.claimed, meter.baseline))
    # A found period takes over from the short memory only if it is sure to do better.
    trial = _TRIED_IF_DISTINCT if role.distinct and short.level == 0.0 else _TRIED
    better = evidence.usual < _BETTER * lately and memory.tracking < 0.2
    phantom = short.level > 0.0 and memory.totals.load > 2.0 * _PHANTOM * meter.baseline
    better = better and evidence.age > trial * HOPS and not phantom
    waits = waits or (short.stage == IDENTIFYING and memory.totals.force == 0.0)
    role.may_probe, role.gently = policy.probe_limit > 0.0 and not waits, short.level > 0.0
    busy = short.level > 0.0 or short.stage == IDENTIFYING
    role.may_start = memory.kind != FOUND or not busy or better or policy.frozen


def needs_impulse(
    memory: Memory, short: ShortMemory, response: Response, meter: Meter, policy: Policy
) -> bool:
    """Whether a memory cannot measure the response at its own harmonics."""
    if TAPS == 0 or not _short_memory.is_idle(short) or short.rest > 0.0:
        return False
    if policy.saturating:
        return False
    if memory.kind == RECIPE or policy.frozen or _policy.is_banded(policy):
        return False
    # With no feedback round it, nothing bounds the delay at the load's own harmonics.
    speed = mean_frequency(memory) if _feedback.is_absent(response.feedback) else abs(memory.speed)
    untouched = meter.lately > 0.25 * meter.claimed and policy.probe_limit > 0.0
    if memory.kind == FOUND and memory.tracking > RESTLESS and _is_failing(memory):
        return short.stage == LISTENING and short.test.points >= _SOME_POINTS
    return memory.sweep.source == PART or (speed * _SHORT_PERIOD > 1.0 and untouched)


def mean_frequency(memory: Memory) -> float:
    """The load's root-mean-square frequency, in cycles a sample."""
    return abs(memory.speed) * math.sqrt(memory.totals.order / (memory.totals.load + TINY))


def stride_for(frequency: float) -> int:
    return int(min(max(1.0 / (POINTS_A_PERIOD * frequency + TINY), 1.0), 1e6))


def start_short(
    short: ShortMemory, response: Response, meter: Meter, policy: Policy, stride: int
) -> None:
    """Get the impulse response: from the model if there is one, and else by a probe."""
    gain = abs(_response.inverse_scale(response, math.tau / (POINTS_A_PERIOD * stride)))
    size = 0.3 * gain * math.sqrt(meter.lately)
    if not policy.may_act:
        return
    if response.model.given and not response.model_refuted:
        _short_memory.use_model(short, response.impulse, stride)
    elif size > 0.0 and policy.probe_limit > 0.0:
        reference = min(meter.baseline, 30.0 * meter.lately)
        taps = min(
            4 * (_FEWEST_TAPS // 4 + _SETTLING // (4 * stride)) << min(short.failures, 3), TAPS
        )
        _identifier.begin(
            short.identifier,
            taps,
            size,
            policy.probe_limit,
            reference,
            _feedback.is_absent(response.feedback),
        )
        _short_memory.identify(short, response.impulse, stride)


def follow_peak(
    short: ShortMemory, response: Response, meter: Meter, policy: Policy, block: float
) -> None:
    """Start the short memory if its test has held for long. The longest `block` may be 0."""
    stride, test = response.impulse.stride, short.test
    needless = short.alone_power < _NEEDLESS * meter.claimed
    short.needed = not needless
    if short.stage == IDENTIFYING and needless and _identifier.is_probing(short.identifier):
        _short_memory.stop(short)
    if short.stage != LISTENING:
        return
    floor = _GOOD_ENOUGH * meter.claimed + policy.resolution * policy.resolution
    if meter.lately < floor or not policy.may_act:
        test.points = 0.0
    needed = min(max(_PEAK_POINTS, 12.0 * block / stride), SILENCE - 1.0)
    if stride * POINTS_A_PERIOD < _SHORT_PERIOD and meter.idle > 1.0 and block == 0.0:
        needed = _FIRST_PEAK_POINTS
    if test.points > needed:
        start_short(short, response, meter, policy, stride)
    elif test.silence >= SILENCE:
        _short_memory.stop(short)


def review(allocator: Allocator, memory: Memory, short: ShortMemory, frozen: bool) -> None:
    """After a sweep, give a found period up if it has failed, or if it keeps no time."""
    totals, evidence = memory.totals, memory.evidence
    if _oscillator.has_failed(memory):
        if frozen:
            _oscillator.search(memory, memory.nominal)
        else:
            charge = 3.0 if totals.force > 0.0 else 0.3
            allocator.extra_proof = min(allocator.extra_proof + charge, 15.0)
            _memory.free(memory)
    elif memory.role.retiring:
        if totals.removed == 0.0:
            _memory.free(memory)
    elif evidence.usual < 0.5 * _GOOD_ENOUGH * memory.role.whole:
        allocator.extra_proof *= 0.9
    elif _short_memory.has_peak(short) and memory.tracking > _RETIRING and not frozen:
        memory.role.retiring = True
        allocator.rest = allocator.pause = min(2.0 * allocator.pause + 50.0 * memory.block, 1e9)


def keep_apart(memories: Array[Memory], index: int) -> None:
    """Lengthen a block until it parts this angle from the others, and drop a found twin."""
    memory, spacing = memories[index], 0.0
    own, found = abs(memory.speed), memory.kind == FOUND
    for other_index in range(SHAFTS):
        other = memories[other_index]
        counts = other_index != index and (other.kind == TOLD or _memory.is_credited(other))
        theirs = abs(other.speed) if counts else 0.0
        memory.role.faster[other_index] = theirs if other.kind == FOUND and theirs > own else 0.0
        low, high = min(own, theirs), max(own, theirs)
        if low == 0.0 or (found and not (memory.evidence.proved and other.evidence.proved)):
            continue
        matters = not found or other.totals.load > 0.01 * memory.totals.load
        both = found and other.kind == FOUND
        resolved = memory.role.distinct and other.role.distinct
        if high - low <= (_TWIN if both and not resolved else _SAME_SPEED) * high:
            if both and memory.totals.load > other.totals.load:
                _memory.free(other)
        elif high < 1.5 * low and matters:
            spacing = max(spacing, min(_PARTED / (high - low), _MOST_TURNS / own))
    if (
        not found
        or memory.evidence.usual < _PARTED_WELL * memory.totals.load
        or spacing > memory.role.spacing
    ):
        memory.role.spacing = spacing


def inform(finder: Finder, memories: Array[Memory], short: ShortMemory) -> None:
    """Tell the finder what is followed already."""
    finder.strict = _short_memory.has_peak(short)
    for index in range(SHAFTS):
        memory, known = memories[index], finder.known[index]
        followed = memory.kind == FOUND and memory.evidence.proved
        known.fundamental = memory.speed if followed else 0.0
        known.order, known.exact = max(memory.totals.leading, 1.0), _is_exact(memory)
        known.failing = _is_failing(memory)


def _is_failing(memory: Memory) -> bool:
    return memory.tracking > 0.4 and memory.evidence.usual > _FAILING * memory.role.whole


def _is_exact(memory: Memory) -> bool:
    return memory.evidence.lately < _EXACT * memory.totals.load


def listen(short: ShortMemory, response: Response, policy: Policy, peak: float) -> None:
    """Have the short memory test whether anything is left at a `peak` of the load."""
    ready = TAPS > 0 and short.stage == OFF and short.rest == 0.0
    if ready and peak > 0.0 and not _policy.is_banded(policy):
        _short_memory.listen(short, response.impulse, stride_for(peak))


def propose(allocator: Allocator, memories: Array[Memory], proposal: Proposal) -> None:
    """Try a fundamental in a free memory. If there is none, free the one with least to show."""
    if LEVELS == 0 or allocator.rest > 0.0:
        return
    if proposal.replaces > 0:
        if _is_exact(memories[proposal.replaces - 1]):
            return
        _memory.free(memories[proposal.replaces - 1])
    fundamental, vacant, weakest, least = proposal.fundamental, -1, -1, 2.0
    for index in range(SHAFTS):
        role, cycles = (
            memories[index].role,
            abs(memories[index].speed - fundamental) * proposal.window,
        )
        on_trial = memories[index].kind == FOUND and not memories[index].evidence.proved
        if on_trial and role.distinct and role.window > 2.0 * proposal.window and cycles < 3.0:
            return  # A longer window has resolved what this one blurs.
    reach = min(0.2, 1.5 / (proposal.window * fundamental))
    for index in range(SHAFTS - 1, -1, -1):
        memory = memories[index]
        evidence, distance = memory.evidence, abs(memory.speed - fundamental) / fundamental
        unresolved = distance < 0.3 and 0.0 < memory.block < 0.4 * proposal.spacing
        order = memory.speed / fundamental
        off_tune = abs(math.remainder(order, 1.0)) * fundamental * proposal.window
        earlier = memory.role.window < proposal.window and evidence.age < _YOUNG * HOPS
        overtone = order > 1.5 and off_tune < 0.5 and earlier  # Found before its fundamental.
        if memory.kind != FOUND:
            pass
        elif overtone or (unresolved and (_is_failing(memory) or not evidence.proved)):
            _memory.free(memory)
        elif distance < 3.0 * proposal.accuracy:
            if proposal.spacing > 0.0:
                memory.role.distinct, memory.role.window = True, proposal.window
            return
        elif not evidence.proved and proposal.distinct and distance < reach:
            _memory.free(memory)
        elif not evidence.proved and evidence.age > 2.5 * HOPS and evidence.nats < least:
            weakest, least = index, evidence.nats
        if memory.kind == FREE and (vacant < 0 or memory.used == 0):
            vacant = index
    if vacant < 0 <= weakest:
        vacant = weakest
        _memory.free(memories[weakest])
    if vacant >= 0 and not (THRIFTY and memories[vacant].used > 0):  # Else it is cleared first.
        memory = memories[vacant]
        spacing = min(proposal.spacing, _MOST_TURNS / fundamental)
        _oscillator.begin(memory, fundamental, proposal.accuracy, spacing)
        memory.role.window = proposal.window
        memory.evidence.extra_proof, memory.role.distinct = allocator.extra_proof, proposal.distinct
