"""The slow work after each hop, spread over the next samples: update every harmonic, and plan.

The first pass goes up through the harmonics, works out their innovations, and pools them into
one phase and one size. The second comes down again, and updates and plans each.
"""

import cmath
import math

from steadyloop.law._capacity import BATCH, SHAFTS
from steadyloop.law._numbers import TINY, Random, clip, power
from steadyloop.law._policy import Policy
from steadyloop.law.cycle import _fourier, _harmonic, _hops, _plan, _pll
from steadyloop.law.cycle._harmonic import LAG, RESIDUAL, RESPONSE, STATES, Harmonic
from steadyloop.law.cycle._hops import HOPS
from steadyloop.law.cycle._memory import (
    COMPARING,
    FOUND,
    IDLE,
    NOTHING,
    PART,
    RECIPE,
    UPDATING,
    WHOLE,
    Memory,
)
from steadyloop.law.response import _response
from steadyloop.law.response._estimate import know_nothing
from steadyloop.law.response._response import Response
from steadyloop._base.subset import clear, copy

_CROSSTALK = 0.03  # Share of a change's power that the model of lags misses, or that leaks next door.
_RESPONSE_DRIFT = 1e-4  # Relative variance that the response gains in a hop.
_NEGLIGIBLE = 1e-9  # Share of the load's power at which a harmonic no longer matters.
_WORTH_PROBING = 1e-4  # Share of the residual's power that a harmonic needs, to be probed.
_PROBE_HOPS = 6  # For which a probe is held: a window, and a hop to settle.


def work(memory: Memory, response: Response, policy: Policy, random: Random) -> None:
    """Do one sample's share of the sweep."""
    sweep = memory.sweep
    for _ in range(BATCH):
        if sweep.stage == COMPARING:
            if sweep.cursor < memory.fourier.count:
                _compare(memory, sweep.cursor, response, policy)
                sweep.cursor += 1
            else:
                _pool(memory, policy)
        elif sweep.stage == UPDATING:
            if sweep.cursor > 0:
                sweep.cursor -= 1
                _revise(memory, sweep.cursor, response, policy, random)
            else:
                _finish(memory)
        else:
            break


def _frequency(memory: Memory, index: int) -> float:
    return math.tau * (index + 1) * memory.speed


def _overlap(memory: Memory) -> float:
    return 1.0 if memory.kind == RECIPE else float(HOPS)


def _excite(memory: Memory, index: int, response: Response) -> None:
    """Give a harmonic's response its prior, the first time that it matters."""
    frequency, lent = _frequency(memory, index), response.estimate
    gain = power(_response.inverse_scale(response, frequency))
    _response.look_up(response, frequency)
    scale = 1.0 / gain if gain > 0.0 else 0.0
    if lent.variance < power(lent.mean):
        scale = 4.0 * power(lent.mean)
    if scale > 0.0:
        harmonic = memory.harmonics[index]
        _harmonic.set_prior(harmonic, 0j, scale, scale)
        if memory.saturation > 1e-3:  # So far the shortfall's effect has counted as load.
            harmonic.force = harmonic.applied
            _harmonic.move(harmonic, -harmonic.applied)


def _compare(memory: Memory, index: int, response: Response, policy: Policy) -> None:
    sweep, fourier, harmonic = memory.sweep, memory.fourier, memory.harmonics[index]
    applied = _fourier.measured(fourier, fourier.applied, index)
    if memory.kind == FOUND and sweep.source == WHOLE and not policy.frozen:
        slip = _frequency(memory, index)
        _harmonic.add_noise(harmonic, slip * slip * memory.pll.slip * power(memory.plans[index].load), 0.0, 0.0)
    if harmonic.excited:
        _harmonic.follow(harmonic, applied)
        if sweep.source == WHOLE:
            _follow_speed(memory, index, policy)
    else:
        strength = memory.totals.strength / (memory.totals.load + TINY)
        harmonic.disturbed = power(applied - harmonic.applied) * strength
        harmonic.applied = applied
    sweep.crosstalk = 0.5 * sweep.crosstalk + harmonic.disturbed
    sweep.totals.stirred += harmonic.disturbed
    if sweep.source != WHOLE:
        return
    _harmonic.compare(harmonic, _fourier.measured(fourier, fourier.error, index))
    memory.plans[index].crosstalk, memory.plans[index].timing = sweep.crosstalk, 0.0
    expected = harmonic.noise + harmonic.uncertainty + _CROSSTALK * sweep.crosstalk
    sweep.surprise += math.log(power(harmonic.innovation) / (expected + TINY) + 0.1)
    if power(memory.plans[index].load) > 0.03 * memory.totals.largest and (memory.kind == FOUND or policy.frozen):
        _add_to_pool(memory, index, policy)


def _follow_speed(memory: Memory, index: int, policy: Policy) -> None:
    """Add the process noise of a hop. A change of speed changes both the load and the response."""
    harmonic, change = memory.harmonics[index], memory.sweep.speed_change
    if memory.sweep.reversed:
        _harmonic.reverse(harmonic)
        memory.plans[index].response = memory.plans[index].response.conjugate()
        change += 0.1
    if policy.frozen:
        return
    strength = power(harmonic.state[RESPONSE])
    memory.plans[index].strongest /= 1.002 + 4.0 * change
    lag = 0j
    for state in range(LAG, STATES):
        lag += harmonic.state[state]
    block = _hops.block(memory.hops)
    change = max(change - 0.5 / (block + TINY), 0.0) if memory.kind != FOUND else change
    turned = change * abs(_frequency(memory, index)) * block / HOPS
    scaled = 4.0 * change * change + 0.2 * change * (change > 1e-3)
    if _harmonic.variance(harmonic, RESPONSE) < 0.03 * strength:
        scaled += _RESPONSE_DRIFT
    shifted = 2.0 * abs(_frequency(memory, index)) * (2.0 if memory.sweep.reversed else change)
    load = (0.02 * change * change + min(shifted * shifted, 1.0)) * power(_harmonic.load(harmonic))
    _harmonic.add_noise(harmonic, load, scaled * strength, 0.0 * turned * turned * power(lag))


def _add_to_pool(memory: Memory, index: int, policy: Policy) -> None:
    """Add what a harmonic says of the load's lateness and size."""
    sweep, harmonic = memory.sweep, memory.harmonics[index]
    load, frequency = _harmonic.load(harmonic), _frequency(memory, index)
    ratio = (load + harmonic.innovation) * load.conjugate() / (power(load) + TINY)
    noise = harmonic.noise + harmonic.uncertainty + _CROSSTALK * sweep.crosstalk
    noise += 0.01 * memory.evidence.lately
    weight = 2.0 * memory.plans[index].weight * power(load) / (noise + TINY)
    sweep.size += weight * abs(ratio)
    sweep.size_weight += weight
    if memory.kind == FOUND:
        # A harmonic says nothing until the phase is known to within its own cycle.
        expected, known = 0.0, 0.0
        if policy.frozen:
            known = memory.pll.variance / (1.0 + memory.pll.variance * sweep.lateness_weight)
            expected = memory.pll.lateness
            expected += (sweep.lateness - expected * sweep.lateness_weight) * known
        lateness = -cmath.phase(ratio) / frequency
        lateness = expected + math.remainder(lateness - expected, math.tau / frequency)
        if frequency * frequency * known < 1.0 or sweep.lateness_weight == 0.0:
            memory.plans[index].timing = weight * frequency * frequency
            sweep.lateness += memory.plans[index].timing * lateness
            sweep.lateness_weight += memory.plans[index].timing


def _pool(memory: Memory, policy: Policy) -> None:
    """Between the passes: update what all harmonics share, and set the terms of their plans."""
    sweep, hops, totals, limits = memory.sweep, memory.hops, memory.totals, memory.sweep.limits
    if memory.kind == FOUND:
        if sweep.lateness_weight > 0.0:
            noise = 1.0 / sweep.lateness_weight
            _pll.update(memory.pll, sweep.lateness * noise, noise, memory.evidence.proved)
        elif sweep.source == WHOLE and not policy.frozen:
            _pll.lose_phase(memory.pll, memory.block)
            _pll.update(memory.pll, 0.0, 1e-4 * memory.block * memory.block, False)
        duration = _pll.length(memory.pll)
        if policy.frozen:
            duration += clip(_pll.late(memory.pll), -0.15 * duration, 0.15 * duration)
        left = max(duration - hops.elapsed, 1.0)
        memory.rate = (1.0 - hops.position) * hops.turns / (HOPS * left)
    if policy.frozen and sweep.size_weight > 0.0:
        memory.size += 0.3 * (clip(sweep.size / sweep.size_weight, 0.2, 3.0) - memory.size)
    acts = memory.evidence.proved and policy.may_act and (policy.may_start or memory.level > 0.0)
    learnt = totals.force > 0.0 and memory.kind != RECIPE
    if memory.retiring:
        memory.level = max(memory.level - 0.1, 0.0)
    else:
        memory.level = (min(memory.level + policy.pace, 1.0) if learnt else 1.0) if acts else 0.0
    limits.price = min(4.0 * memory.saturation, 1.0) * (memory.saturation > 1e-3) * totals.strength / (totals.load + TINY)
    limits.floor, limits.probe_floor = _NEGLIGIBLE * totals.load, _WORTH_PROBING * (totals.residual + 10.0 * memory.evidence.lately)
    limits.may_probe = memory.level == 1.0 and policy.may_probe and sweep.source != PART
    limits.probe_scale = min(policy.probe_limit / (limits.probes + TINY), 1.0)
    sweep.surprise = max(0.7 * math.exp(sweep.surprise / max(memory.fourier.count, 1)) - 1.0, 0.0)
    sweep.probe_age += 1
    due = sweep.probe_age * HOPS >= _PROBE_HOPS * _overlap(memory) or totals.probes == 0.0
    limits.renew_probes = due and sweep.source == WHOLE
    if limits.renew_probes:
        sweep.probe_age = 0
    limits.probes = 0.0
    sweep.stage, sweep.crosstalk, sweep.neighbour = UPDATING, 0.0, 0.0


def _revise(memory: Memory, index: int, response: Response, policy: Policy, random: Random) -> None:
    sweep, fourier = memory.sweep, memory.fourier
    harmonic, plan = memory.harmonics[index], memory.plans[index]
    shortfall = 0j
    if memory.saturation > 1e-3:
        shortfall = _fourier.measured(fourier, fourier.shortfall, index)
    if not policy.frozen and sweep.source != NOTHING:
        if sweep.source == WHOLE:
            unsure = _plan.is_unsure(plan) or memory.level < 1.0
            before = _harmonic.load(harmonic) if unsure else _harmonic.ideal(harmonic)
            _learn(memory, index, response)
            plan.gain = plan.response if not unsure else 0j
            if plan.timing > 0.0:
                after = _harmonic.load(harmonic) if unsure else _harmonic.ideal(harmonic)
                turned = cmath.phase(after * before.conjugate())
                sweep.measured -= plan.timing * turned / _frequency(memory, index)
        else:
            _learn_from_part(memory, index, response)
        _decide(memory, index, response, policy, random, shortfall)
    sweep.crosstalk = 0.5 * (sweep.crosstalk + harmonic.disturbed)
    if plan.weight == 0.0 and harmonic.force == 0.0 and index >= fourier.active:
        return
    force = memory.level * memory.size * harmonic.force
    load, removed = memory.size * plan.load, plan.response * force
    expected = load - removed - plan.response * shortfall * (plan.weight > 0.0)
    if memory.hops.direction * memory.speed < 0.0:
        gain = plan.gain if plan.gain != 0.0 else plan.response
        mirror = gain.conjugate() * gain.conjugate() / (power(gain) + TINY)
        load, expected = load * mirror, expected * mirror
    _fourier.aim(fourier.force, index, force)
    _fourier.aim(fourier.expected, index, expected)
    _fourier.put(fourier.load, index, load)
    fourier.active = max(fourier.active, index + 1)
    totals = sweep.totals
    if load != 0.0 or force != 0.0 or _fourier.get(fourier.force.start, index) != 0.0:
        totals.active = max(totals.active, index + 1)
    elif _fourier.get(fourier.expected.start, index) != 0.0:
        totals.active = max(totals.active, index + 1)
    totals.load += power(load)
    totals.largest = max(totals.largest, power(plan.load))
    totals.drift += plan.weight * harmonic.drift
    totals.order += power(load) * (index + 1) * (index + 1)
    totals.residual += power(expected)
    totals.removed += power(removed)
    totals.force += power(harmonic.force)
    totals.strength += power(load) * power(plan.response)
    totals.probes += abs(plan.probe.real) + abs(plan.probe.imag)
    totals.at_zero += force.real
    if plan.weight > 0.0 and (_plan.is_unsure(plan) or not harmonic.excited):
        totals.unsure += power(expected)
    elif plan.weight > 0.0:
        totals.lag += power(load) * abs(_harmonic.lag(harmonic)) / (abs(plan.response) + TINY)
        totals.variance += plan.doubt / (power(plan.response) + TINY)


def _learn(memory: Memory, index: int, response: Response) -> None:
    sweep, harmonic, frequency = memory.sweep, memory.harmonics[index], _frequency(memory, index)
    innovation, overlap = harmonic.innovation, _overlap(memory)
    crosstalk = memory.plans[index].crosstalk + sweep.crosstalk + 0.01 * sweep.totals.stirred
    extra = _CROSSTALK * crosstalk + (0.0 if harmonic.excited else 2.0 * harmonic.disturbed)
    if harmonic.age < max(overlap, 2.0):
        noise = 0.5 * overlap * power(innovation) if harmonic.age > 0 else 0.01 * power(innovation)
        _harmonic.warm_up(harmonic, innovation, max(noise, 0.5 * (noise + sweep.neighbour)))
        sweep.neighbour += 0.3 * (noise - sweep.neighbour)
        return
    harmonic.noise = min(harmonic.noise, memory.evidence.lately)
    mean, spread = harmonic.state[RESPONSE], _harmonic.variance(harmonic, RESPONSE)
    _harmonic.update(harmonic, innovation, overlap, extra, sweep.surprise, 0.02 * memory.evidence.lately)
    left = _harmonic.variance(harmonic, RESPONSE)
    if 0.0 < left < 0.999 * spread:
        weighted = harmonic.state[RESPONSE] / left - mean / spread
        trust = min(300.0 * sweep.totals.stirred / (memory.totals.load + TINY) + 0.01, 1.0)
        _response.add(response, frequency, trust * (1.0 / left - 1.0 / spread), trust * weighted)


def _learn_from_part(memory: Memory, index: int, response: Response) -> None:
    """With no steady window, the response cannot be measured here, and is taken as it is lent."""
    fourier, harmonic, lent = memory.fourier, memory.harmonics[index], response.estimate
    share = memory.hops.travel / HOPS
    plan, frequency = memory.plans[index], _frequency(memory, index)
    _response.look_up(response, frequency)
    known = lent.variance < power(lent.mean)
    guess = _response.inverse_scale(response, frequency)
    gain = lent.mean if known else guess.conjugate() / (power(guess) + TINY)
    _harmonic.rescale(harmonic, gain * plan.gain.conjugate() / (power(plan.gain) + TINY) if plan.gain != 0.0 else 1.0 + 0j)
    plan.gain = gain
    _harmonic.set_prior(harmonic, gain if known else 0j, power(gain), lent.variance if known else power(gain))
    believed = harmonic.state[RESIDUAL]
    believed += harmonic.state[RESPONSE] * (1.0 - memory.level) * harmonic.force
    innovation = _fourier.get(fourier.latest, index)
    innovation += share * (_fourier.get(fourier.expected.start, index) - believed)
    _harmonic.update_from_part(harmonic, innovation, share)


def _is_taken(memory: Memory, index: int) -> bool:
    """Whether a harmonic is left to a faster oscillator, at or near one of whose own it lies."""
    frequency = (index + 1) * memory.speed
    for rival in range(SHAFTS):
        theirs = memory.rivals[rival]
        if index > 0 and theirs > memory.speed:
            order = max(round(frequency / theirs), 1)
            tolerance = 0.6 if order == 1 else 0.03 * math.sqrt(order)
            if abs(frequency - order * theirs) * memory.block < tolerance:
                return True
    return False


def _decide(
    memory: Memory,
    index: int,
    response: Response,
    policy: Policy,
    random: Random,
    shortfall: complex,
) -> None:
    harmonic, plan, limits = memory.harmonics[index], memory.plans[index], memory.sweep.limits
    frequency, lent = _frequency(memory, index), response.estimate
    know_nothing(lent)
    if memory.kind == FOUND and _is_taken(memory, index):
        _harmonic.move(harmonic, -harmonic.force)
        clear(plan)
        return
    absorbed = 0.6 / _overlap(memory) * shortfall * memory.level
    if harmonic.force == 0.0:
        _plan.believe(plan, harmonic, lent, limits.floor)
        if (plan.weight == 0.0 and absorbed == 0.0) or harmonic.age < max(_overlap(memory), 2.0):
            return
    if not harmonic.excited or (memory.sweep.source == WHOLE and memory.level == 0.0 and harmonic.force == 0.0 and memory.saturation < 1e-3):
        _excite(memory, index, response)
        if not harmonic.excited:
            return
    if memory.sweep.source == WHOLE:
        _response.look_up(response, frequency)
        moved = abs(frequency - plan.frequency) * (response.impulse.delay + 1.0 / abs(frequency))
        if plan.frequency == 0.0:
            plan.frequency = frequency
        elif moved > (0.1 if response.impulse.known else 0.3) and lent.variance < 0.1 * power(lent.mean):
            _harmonic.set_prior(harmonic, lent.mean, power(lent.mean), lent.variance)
            plan.frequency, plan.strongest = frequency, 0.0
            know_nothing(lent)
    else:
        know_nothing(lent)
    _plan.believe(plan, harmonic, lent, limits.floor)
    if not policy.lowest <= abs(frequency) <= policy.highest:
        plan.probe = 0j
        memory.sweep.totals.excluded += power(plan.load)
        _harmonic.move(harmonic, -harmonic.force)
        return
    change = _plan.step(plan, harmonic.force, shortfall, limits.price)
    if _plan.is_unsure(plan) or plan.probe != 0.0:
        change += _plan.probe(plan, limits, _response.inverse_scale(response, frequency), random)
    guess = _response.inverse_scale(response, frequency)
    most = max(4.0 * power(plan.residual * guess), 9.0 * power(harmonic.applied), power(harmonic.force))
    if memory.sweep.source == PART:
        most = max(most, 2.0 * power(harmonic.force))
    share = power(plan.load) / (memory.totals.load + TINY)
    if share < 0.01 and plan.weight > 0.0:
        most = min(most, 10.0 * memory.totals.force * math.sqrt(share))
    if power(harmonic.force + change) > most:
        cut = math.sqrt(most / power(harmonic.force + change))
        change, plan.probe = cut * (harmonic.force + change) - harmonic.force, cut * plan.probe
    if plan.weight == 0.0 and absorbed == 0.0 and power(plan.response * harmonic.force) < 0.01 * plan.doubt:
        change = -harmonic.force
    if memory.level > 0.0 or harmonic.force != 0.0:
        _harmonic.move(harmonic, change + absorbed)


def _finish(memory: Memory) -> None:
    sweep, hops = memory.sweep, memory.hops
    copy(memory.totals, sweep.totals)
    memory.fourier.active = sweep.totals.active
    if sweep.lateness_weight > 0.0:
        _pll.shift(memory.pll, sweep.measured / sweep.lateness_weight)
    sweep.stage, memory.ramp_start = IDLE, min(hops.furthest, 0.9)
    if memory.kind == RECIPE or sweep.source == PART or hops.settled < 1:
        return
    if memory.totals.lag > 2.5 * memory.totals.load:
        memory.shortest = max(memory.shortest, 1.6 * memory.block)
    turns = _hops.turns_for(hops.speed, max(memory.shortest, memory.spacing))
    if not 0.7 * turns < hops.turns <= 2 * turns:
        if memory.kind == FOUND:
            _pll.stretch(memory.pll, turns / hops.turns)
        _hops.set_turns(hops, turns)
        memory.ramp_start = hops.furthest
