"""The slow work after each hop, spread over the next samples: update every harmonic, and plan.

The first pass goes up through the harmonics, works out their innovations, and pools them into
one phase and one size. The second comes down again, and updates and plans each.
"""

import cmath
import math

from steadyloop._base.subset import copy
from steadyloop.law._capacity import HARMONICS, REVISIONS, THRIFTY
from steadyloop.law._numbers import TINY, Random, clip, power
from steadyloop.law._policy import Policy
from steadyloop.law.cycle import (
    _decide,
    _fourier,
    _harmonic,
    _hops,
    _memory,
    _oscillator,
    _plan,
    _update,
)
from steadyloop.law.cycle._hops import HOPS, WINDOW
from steadyloop.law.cycle._memory import (
    COMPARING,
    FOUND,
    IDLE,
    PART,
    RECIPE,
    SATURATING,
    UPDATING,
    WHOLE,
    Memory,
)
from steadyloop.law.response._response import Response

_NEGLIGIBLE = 1e-9  # Share of the load's power at which a harmonic no longer matters.
_WORTH_PROBING = 1e-4  # Share of the error's power that a harmonic needs, to be probed.
_PROBE_HOPS = 6  # For which a probe is held: a window, and a hop to settle.
_PRICE = 1.5  # Of command cut off in deep saturation, beside the mean power of the response.
_DISTORTION = 0.03  # Share of the error's power that deep saturation adds to a harmonic as noise.
_STEP_NOISE = 0.003  # Share of the square of the sensor's step that counts as such noise,
_STEP_FLOOR = 0.01  # and below which no residual is probed for.
_PROBE_REACH = 4.0  # Of all probes, beside the share of F that the least error lately stands for.
_LEARNT = 0.01  # That holds once less than this share of the load's power is left.
_LEAST_RISE = 1.05  # Of that error's power, in a hop.
_TELLING = 0.03  # Of the strongest harmonic's power. Fainter ones say little of phase and size.
_SMALLEST, _LARGEST = 0.2, 3.0  # Sizes of the learnt load that are followed while frozen.
_LONGEST_LAG = 5.0  # Hops of group delay, beyond which the blocks are too short for the loop.
# The effort of each pass at a harmonic, without a response and with one, and of the other tasks.
_COMPARE, _REVISE = (2, 3), (7, 12)
_END_HOP, _REST, _TURN_ROUND, _STEER, _FINISH = 24, 1, 2, 12, 2
_EFFORT = REVISIONS * _REVISE[True]  # In one sample.


def work(memory: Memory, response: Response, policy: Policy, random: Random) -> None:
    """Do one sample's share of the sweep."""
    sweep, left = memory.sweep, _EFFORT - _END_HOP * memory.sweep.fresh
    if sweep.overran and memory.hops.settled == WINDOW:  # The hops are too short for the sweep.
        memory.role.shortest = max(memory.role.shortest, 1.2 * memory.block)
        _set_turns(memory, _hops.turns_for(memory.hops.speed, memory.role.shortest))
    sweep.fresh = sweep.overran = False
    for _ in range(_EFFORT + HARMONICS):
        effort = _effort(memory)
        if effort > left:
            break
        left -= effort
        if sweep.stage == COMPARING and sweep.cursor < memory.fourier.count:
            if THRIFTY and _update.rest(memory, sweep.cursor):
                left += effort - _REST
            else:
                _update.compare(memory, sweep.cursor, policy.frozen)
                if sweep.source == WHOLE and (memory.kind == FOUND or policy.frozen):
                    _add_to_pool(memory, sweep.cursor, policy.frozen)
            sweep.cursor += 1
        elif sweep.stage == COMPARING:
            _turn_round(memory, policy)
        elif sweep.stage == UPDATING and sweep.cursor > 0:
            sweep.cursor -= 1
            if THRIFTY and memory.harmonics[sweep.cursor].rests:
                sweep.crosstalk *= 0.5
            else:
                _revise(memory, sweep.cursor, response, policy, random)
        else:
            _finish(memory)
            break


def _effort(memory: Memory) -> int:
    """That of the next task."""
    sweep = memory.sweep
    if sweep.stage == UPDATING and sweep.cursor > 0:
        harmonic = memory.harmonics[sweep.cursor - 1]
        return 0 if THRIFTY and harmonic.rests else _REVISE[harmonic.excited]
    if sweep.stage == UPDATING:
        return _FINISH
    if sweep.cursor < memory.fourier.count:
        return _COMPARE[memory.harmonics[sweep.cursor].excited]
    return _STEER if memory.kind == FOUND else _TURN_ROUND


def _add_to_pool(memory: Memory, index: int, frozen: bool) -> None:
    """Add what a harmonic says of the load's size and lateness."""
    sweep, harmonic, plan = memory.sweep, memory.harmonics[index], memory.plans[index]
    if power(plan.load) <= _TELLING * memory.totals.largest:
        return
    load = _harmonic.load(harmonic)
    ratio = (load + harmonic.innovation) * load.conjugate() / (power(load) + TINY)
    noise = harmonic.noise + harmonic.uncertainty + _update.CROSSTALK * sweep.crosstalk
    weight = 2.0 * plan.weight * power(load) / (noise + 0.01 * memory.evidence.lately + TINY)
    sweep.size += weight * abs(ratio)
    sweep.size_weight += weight
    if memory.kind == FOUND:
        _oscillator.add_phase(memory, index, cmath.phase(ratio), weight, frozen)


def _turn_round(memory: Memory, policy: Policy) -> None:
    """Between the passes: update what all harmonics share, and set the terms of their plans."""
    sweep, totals, terms, role = memory.sweep, memory.totals, memory.sweep.terms, memory.role
    if memory.kind == FOUND:
        _oscillator.steer(memory, policy.frozen)
    if policy.frozen and sweep.size_weight > 0.0:
        size = clip(sweep.size / sweep.size_weight, _SMALLEST, _LARGEST)
        memory.size += 0.3 * (size - memory.size)
    terms.pace = 0.2 if role.gently and memory.kind == FOUND else 1.0
    started = memory.level > 0.0 and totals.force > 0.0
    if role.retiring:
        memory.level = max(memory.level - 0.1, 0.0)
    elif not (memory.evidence.proved and policy.may_act and (started or role.may_start)):
        memory.level = 0.0
    elif totals.force > 0.0 and memory.kind != RECIPE:
        memory.level = min(memory.level + 0.5 * terms.pace, 1.0)
    else:
        memory.level = 1.0
    saturation = min(4.0 * memory.saturation, 1.0) * (memory.saturation > SATURATING)
    terms.price = _PRICE * saturation * totals.strength / (totals.load + TINY)
    terms.residual, terms.floor = totals.residual, _NEGLIGIBLE * totals.load
    terms.probe_floor = _WORTH_PROBING * (totals.residual + 10.0 * memory.evidence.lately)
    distortion = _DISTORTION * saturation * min(totals.load, 10.0 * policy.error_now)
    steps = policy.resolution * policy.resolution
    terms.distortion = distortion + _STEP_NOISE * steps
    terms.probe_floor = max(terms.probe_floor, distortion + _STEP_FLOOR * steps)
    terms.may_probe = memory.level == 1.0 and role.may_probe and sweep.source != PART
    terms.probe_room = min(policy.probe_limit, _worthwhile_probe(memory))
    terms.probe_scale, terms.probes = min(terms.probe_room / (terms.probes + TINY), 1.0), 0.0
    due = (sweep.probe_age + 1) * HOPS >= _PROBE_HOPS * _memory.overlap(memory)
    terms.renew_probes = due and sweep.source == WHOLE
    sweep.probe_age = 0 if terms.renew_probes else min(sweep.probe_age + 1, _PROBE_HOPS)
    if totals.probes == 0.0 and not terms.may_probe:
        sweep.probe_age = _PROBE_HOPS
    # The geometric mean of the normalised innovations is about 0.7 when they are as expected.
    sweep.surprise = max(0.7 * math.exp(sweep.surprise / max(memory.fourier.count, 1)) - 1.0, 0.0)
    sweep.stage, sweep.crosstalk, sweep.neighbours = UPDATING, 0.0, 0.0


def _worthwhile_probe(memory: Memory) -> float:
    """Under friction a probe stirs up errors at other harmonics, which must not enlarge it."""
    totals, left = memory.totals, memory.totals.residual + memory.evidence.lately
    applying = memory.level == 1.0 and memory.least > 0.0
    memory.least = min(left, _LEAST_RISE * memory.least) if applying else left
    if memory.least >= _LEARNT * totals.load:
        return math.inf
    return _PROBE_REACH * math.sqrt(totals.force * memory.least / totals.load)


def _revise(memory: Memory, index: int, response: Response, policy: Policy, random: Random) -> None:
    sweep, fourier = memory.sweep, memory.fourier
    harmonic, plan, shortfall = memory.harmonics[index], memory.plans[index], 0j
    if memory.saturation > SATURATING:
        shortfall = _fourier.shortfall(fourier, index)
    if sweep.source == WHOLE and not policy.frozen:
        # Once P is known, the ideal F holds the load's phase whatever becomes of P.
        known = not _plan.is_unsure(plan) and memory.level == 1.0
        before = _harmonic.ideal(harmonic) if known else _harmonic.load(harmonic)
        _update.from_window(memory, index, response)
        plan.scale = plan.response if known else 0j
        if plan.timing > 0.0:
            after = _harmonic.ideal(harmonic) if known else _harmonic.load(harmonic)
            turned = cmath.phase(after * before.conjugate())
            sweep.absorbed -= plan.timing * turned / _memory.frequency(memory, index)
        _decide.decide(memory, index, response, policy, random, shortfall)
    elif sweep.source == PART and not policy.frozen:
        _update.from_part(memory, index, response)
        _decide.decide(memory, index, response, policy, random, shortfall)
    sweep.crosstalk = 0.5 * (sweep.crosstalk + harmonic.transient)
    if plan.weight > 0.0 or harmonic.force != 0.0 or index < fourier.active:
        _publish(memory, index)


def _publish(memory: Memory, index: int) -> None:
    """Aim the waveforms at a harmonic's plan, and add it to the totals."""
    fourier, totals = memory.fourier, memory.sweep.totals
    harmonic, plan = memory.harmonics[index], memory.plans[index]
    force, load = memory.level * memory.size * harmonic.force, memory.size * plan.load
    removed = plan.response * force
    expected = load - removed
    if memory.hops.direction * memory.speed < 0.0:  # It has just reversed.
        mirror = _harmonic.mirror(plan.scale if plan.scale != 0.0 else plan.response)
        load, expected = load * mirror, expected * mirror
    if not _fourier.aim(fourier, index, force, expected, load) and harmonic.force == 0.0:
        return
    totals.active = max(totals.active, index + 1)
    totals.load += power(load)
    if power(plan.load) > totals.largest:
        totals.largest, totals.leading = power(plan.load), index + 1.0
    totals.residual += power(expected)
    totals.removed += power(removed)
    totals.force += power(harmonic.force)
    totals.strength += power(load) * power(plan.response)
    totals.order += power(load) * (index + 1) * (index + 1)
    totals.drift += plan.weight * harmonic.drift
    totals.probes += abs(plan.probe.real) + abs(plan.probe.imag)
    if memory.kind == RECIPE:
        totals.at_end += _memory.at_end(force, index)
    if plan.weight > 0.0 and (_plan.is_unsure(plan) or not harmonic.excited):
        totals.unsure += power(expected)
    elif plan.weight > 0.0:
        strength = power(plan.response) + TINY
        totals.lag += power(load) * math.sqrt(power(_harmonic.lag(harmonic)) / strength)
        totals.variance += plan.variance / strength


def _finish(memory: Memory) -> None:
    """Keep the totals, and fit a block's length to the speed, the loop and the other angles."""
    sweep, hops, totals, role = memory.sweep, memory.hops, memory.totals, memory.role
    copy(totals, sweep.totals)
    memory.fourier.active = totals.active
    sweep.stage, memory.ramp_start = IDLE, min(hops.furthest, 0.9)
    probing = totals.unsure > 0.5 * totals.residual
    chasing = totals.drift + totals.transient * (memory.level == 1.0 and not probing)
    chases = chasing > 0.05 * memory.evidence.usual + 1e-5 * totals.load
    memory.tracking += 0.03 * (chases - memory.tracking)
    if memory.kind == FOUND:
        _oscillator.realign(memory)
    if memory.kind == RECIPE or sweep.source == PART or hops.settled < 1:
        return
    if totals.lag > _LONGEST_LAG * totals.load and memory.level == 1.0 and hops.settled == WINDOW:
        role.shortest = max(role.shortest, 1.6 * memory.block)
    turns = _hops.turns_for(hops.speed, max(role.shortest, role.spacing))
    if not 0.7 * turns < hops.turns <= 2 * turns:
        _set_turns(memory, turns)
        memory.ramp_start = hops.furthest


def _set_turns(memory: Memory, turns: int) -> None:
    hops = memory.hops
    if memory.kind == FOUND:
        _oscillator.stretch(memory, turns / hops.turns)
    for index in range(memory.fourier.active):
        _harmonic.stretch(memory.harmonics[index], turns / hops.turns)
    _hops.set_turns(hops, turns)
