"""Moves one harmonic's feedforward as its plan says, within the band and a trust region."""

import math

from steadyloop._base.subset import clear
from steadyloop.law._capacity import SHAFTS, TAPS
from steadyloop.law._numbers import TINY, Random, power
from steadyloop.law._policy import Policy
from steadyloop.law.cycle import _harmonic, _memory, _plan
from steadyloop.law.cycle._memory import FOUND, PART, SATURATING, WHOLE, Memory
from steadyloop.law.response import _response
from steadyloop.law.response._estimate import know_nothing
from steadyloop.law.response._response import Response

_ABSORBED = 0.4  # Share of the shortfall taken into F each block, so that F does not wind up.
_RIPPLE = 0.2  # Share of the square of the sensor's step, below which a load may be its artefact.
_COSTLY = 0.003  # Such a load is left alone where P has less than this share of its mean power.
_SMEAR = 0.7  # Radians by which a sweep may turn a harmonic within the loop's delay,
_MAJOR = 0.03  # unless it has this share of the load's power.
_GROWTH = 3.0  # Of F, beside what the last window has tried.
_BLIND_REACH = 50.0  # Of F, beside the feedback's own command, until the error answers to it.
_FAINT = 1e-7  # Power of a response, beside the guess at it, that passes for a dead actuator.
_MINOR = 0.01  # Share of the load's power, below which a harmonic's share of the effort is bounded.
_SAME_TONE = 0.6  # Cycles a block, within which a harmonic cannot be told from another's tone.
_SAME_HARMONIC = 0.03  # And within which two fundamentals have a harmonic in common.


def decide(
    memory: Memory,
    index: int,
    response: Response,
    policy: Policy,
    random: Random,
    shortfall: complex,
) -> None:
    harmonic, plan, terms = memory.harmonics[index], memory.plans[index], memory.sweep.terms
    frequency, lent = _memory.frequency(memory, index), response.estimate
    absorbed = _ABSORBED / _memory.overlap(memory) * memory.level * shortfall
    if harmonic.force == 0.0:
        if absorbed == 0.0 and _plan.is_empty(plan, harmonic):
            return
        know_nothing(lent)
        _plan.believe(plan, harmonic, lent, terms.floor, 0.0)
        warm = harmonic.age >= max(_memory.overlap(memory), 2.0)
        if not warm or (plan.weight == 0.0 and absorbed == 0.0):
            return
    if memory.kind == FOUND and _is_taken(memory, index):
        _harmonic.move(harmonic, -harmonic.force)
        clear(plan)
        return
    untried = memory.level == 0.0 and harmonic.force == 0.0 and memory.saturation < SATURATING
    if not harmonic.excited or (untried and memory.sweep.source == WHOLE):
        _excite(memory, index, response, policy.probe_limit == 0.0)
        if not harmonic.excited:
            return
    if memory.sweep.source == WHOLE:
        _borrow(memory, index, response)
    else:
        know_nothing(lent)
    guess = _response.inverse_scale(response, frequency)
    _plan.believe(
        plan, harmonic, lent, terms.floor, _FAINT / power(guess) if power(guess) > TINY else 0.0
    )
    if not policy.lowest <= abs(frequency) <= policy.highest:
        memory.sweep.totals.excluded += power(plan.load)
        plan.probe = 0j
        _harmonic.move(harmonic, -harmonic.force)
        return
    if _is_costly_ripple(memory, index, policy.resolution):
        plan.probe = 0j
        _harmonic.move(harmonic, -harmonic.force)
        return
    change = _plan.step(plan, terms, harmonic.force)
    if TAPS > 0 and memory.sweep.source == PART and _is_smeared(memory, index, response):
        change = 0j
    if _plan.is_unsure(plan) or plan.probe != 0.0:
        change += _plan.probe(plan, terms, guess, random)
    reach = _reach(memory, index, guess, policy.error_power)
    if power(harmonic.force + change) > reach:
        cut = math.sqrt(reach / power(harmonic.force + change))
        change, plan.probe = cut * (harmonic.force + change) - harmonic.force, cut * plan.probe
    faded = power(plan.response * harmonic.force) < 0.01 * plan.variance
    if plan.weight == 0.0 and absorbed == 0.0 and faded:
        change = -harmonic.force
    if memory.level > 0.0 or harmonic.force != 0.0:
        _harmonic.move(harmonic, change + absorbed)


def _excite(memory: Memory, index: int, response: Response, no_probe: bool) -> None:
    """Give a harmonic's response its prior, the first time that it matters.

    With no probe allowed the prior is the paper's case of high gain, in which P = 1 / C.
    """
    frequency, lent = _memory.frequency(memory, index), response.estimate
    guess, harmonic = _response.inverse_scale(response, frequency), memory.harmonics[index]
    _response.look_up(response, frequency)
    scale, mean = 1.0 / power(guess) if power(guess) > TINY else 0.0, 0j
    if lent.variance < power(lent.mean):
        scale = 4.0 * power(lent.mean)
    elif no_probe:
        mean = scale * guess.conjugate()
    if scale > 0.0:
        _harmonic.set_prior(harmonic, mean, scale, scale)


def _borrow(memory: Memory, index: int, response: Response) -> None:
    """Look the response up. If the speed has moved far, that replaces what was measured here."""
    frequency, lent, plan = _memory.frequency(memory, index), response.estimate, memory.plans[index]
    _response.look_up(response, frequency)
    turned = abs(frequency - plan.frequency) * (response.impulse.delay + 1.0 / abs(frequency))
    strength = power(lent.mean)
    if plan.frequency == 0.0:
        plan.frequency = frequency
    elif turned > (0.1 if response.impulse.known else 0.3) and lent.variance < 0.1 * strength:
        _harmonic.set_prior(memory.harmonics[index], lent.mean, strength, lent.variance)
        plan.frequency, plan.strongest = frequency, 0.0
        know_nothing(lent)


def _reach(memory: Memory, index: int, guess: complex, error_power: float) -> float:
    """The most power that F may have after this hop. It holds even if P is quite wrong."""
    harmonic, plan = memory.harmonics[index], memory.plans[index]
    tried = _GROWTH * _GROWTH * power(harmonic.applied)
    kept = power(harmonic.force) * (2.0 if memory.sweep.source == PART else 1.0)
    reach = max(4.0 * power(plan.residual * guess), tried, kept)
    strength, load = power(plan.response), min(power(plan.load), 4.0 * error_power)
    blind = _BLIND_REACH * _BLIND_REACH * load * power(guess)
    answers = plan.response_variance < 0.3 * strength
    if plan.weight > 0.0 and guess != 0.0:
        reach = min(reach, blind / _MINOR if answers else blind)
    share = power(plan.load) / (memory.totals.load + TINY)
    if share < _MINOR and plan.weight > 0.0:
        reach = min(reach, memory.totals.force * math.sqrt(share / _MINOR))
    return reach


def _is_smeared(memory: Memory, index: int, response: Response) -> bool:
    """Whether a lesser harmonic sweeps so fast that the response at its mean frequency misleads.

    Together such harmonics would build a spike at the angle where a quick move turns round.
    """
    delay = response.impulse.delay
    sweep = math.tau * (index + 1) * memory.acceleration * delay * delay
    return sweep > _SMEAR and power(memory.plans[index].load) < _MAJOR * memory.totals.load


def _is_costly_ripple(memory: Memory, index: int, resolution: float) -> bool:
    """Whether a load may be the sensor's artefact, and would take much command to cancel."""
    plan, totals = memory.plans[index], memory.totals
    if power(plan.load) >= _RIPPLE * resolution * resolution:
        return False
    mean = totals.strength / (totals.load + TINY)
    return power(plan.response) + plan.response_variance < _COSTLY * mean


def _is_taken(memory: Memory, index: int) -> bool:
    """Whether a harmonic is left to a faster oscillator, near one of whose own it lies."""
    frequency = (index + 1) * memory.speed
    for other in range(SHAFTS):
        theirs = memory.role.faster[other]
        if index > 0 and theirs > memory.speed > 0.0:
            order = max(round(frequency / theirs), 1)
            tolerance = _SAME_TONE if order == 1 else _SAME_HARMONIC * math.sqrt(order)
            if abs(frequency - order * theirs) * memory.block < tolerance:
                return True
    return False
