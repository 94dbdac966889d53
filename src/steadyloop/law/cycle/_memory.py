"""The memory of one angle: the work of a sample, and of the end of a hop."""

import cmath
import math
from typing import Annotated

from steadyloop._base.subset import Record, clear
from steadyloop.law._angle import Angle
from steadyloop.law._capacity import HARMONICS, REVISIONS
from steadyloop.law._numbers import NYQUIST, TINY, Random, clip, power
from steadyloop.law._orders import HIGHEST_ORDER, lines_up_to
from steadyloop.law._policy import Permit, Policy
from steadyloop.law.cycle import _bank, _evidence, _fourier, _hops
from steadyloop.law.cycle._bank import IDLE, Bank
from steadyloop.law.cycle._evidence import Evidence
from steadyloop.law.cycle._fourier import Fourier
from steadyloop.law.cycle._hops import HOPS, WINDOW, Hops
from steadyloop.law.cycle._terms import NOTHING, PART, WHOLE, Terms
from steadyloop.law.response._response import Response

_SLOWEST = 1e-9  # Turns a sample, below which a shaft stands still.
_SAME_SPEED = 0.02  # Relative. A smaller change is jitter, and leaves the response as it was.
_NEAR = 0.15  # And within this, the size of the error still shows the size of the load.
_RATE = 0.1  # Each hop, of the shares of the time that are steady or saturated, and of the size.
_SATURATING = 1e-3  # Share of the time at a limit above which the shortfall is worth measuring.
_SMALLEST, _LARGEST = 0.2, 3.0  # Sizes of the learnt load that are followed while frozen.


class Memory(Record):
    weight: float  # Of the last sample, in hops.
    frame: float  # Its duration, in samples.
    shortest: float  # The least that the arbiter wants it to last.
    reference: float  # The speed at which the response was last taken to hold.
    ramp_start: float  # The position in the hop at which the sweep ended.
    unsteadiness: float  # The share of recent hops that ended no steady window,
    saturation: float  # and in which the limits cut the command.
    clipped: float  # That of the open hop.
    count: Annotated[int, range(HARMONICS + 1)]  # Harmonics to measure. A few are added a sample.
    most: Annotated[int, range(HARMONICS + 1)]  # The arbiter's limit on those.
    holding: int  # Hops until a window is free of gaps and upsets.
    terms: Terms
    hops: Hops
    evidence: Evidence
    fourier: Fourier
    bank: Bank


def begin(memory: Memory, shaft: int, speed: float, shortest: float) -> None:
    """Start with nothing learnt, at a `speed` that is 0 if it is not known."""
    clear(memory.terms)
    clear(memory.hops)
    clear(memory.evidence)
    _fourier.restart(memory.fourier)
    _bank.restart(memory.bank)
    memory.terms.shaft, memory.terms.speed, memory.terms.size = shaft, speed, 1.0
    memory.weight = memory.frame = memory.ramp_start = 0.0
    memory.unsteadiness = memory.saturation = memory.clipped = 0.0
    memory.reference, memory.shortest, memory.holding = abs(speed), shortest, 0
    memory.count, memory.most = harmonics_at(speed) if speed != 0.0 else 0, HARMONICS
    if speed != 0.0:
        _hops.start(memory.hops, speed, _shortest(memory))
        memory.frame = memory.hops.turns / abs(speed)


def relearn(memory: Memory) -> None:
    """After `withdraw`: drop what the harmonics have learnt, and keep the angle's frame."""
    _fourier.restart(memory.fourier)
    _bank.restart(memory.bank)
    hold(memory, 0)


def _widen(memory: Memory, count: int) -> None:
    _fourier.widen(memory.fourier, count)
    _bank.reserve(memory.bank, count)


def harmonics_at(speed: float) -> int:
    """How many harmonics lie below the Nyquist frequency."""
    return lines_up_to(int(NYQUIST / max(abs(speed), 0.5 * NYQUIST / HIGHEST_ORDER)))


def _shortest(memory: Memory) -> float:
    """The samples that a frame needs. Each hop must outlast its sweep."""
    return max(memory.shortest, HOPS * _bank.duration(memory.count))


def set_shortest(memory: Memory, samples: float) -> None:
    memory.shortest = samples


def limit(memory: Memory, most: int) -> None:
    """Measure no more harmonics than this."""
    memory.most, memory.count = most, min(memory.count, most)


def cede(memory: Memory, order: int) -> None:
    memory.terms.ceded = order


def hold(memory: Memory, hops: int) -> None:
    """Learn from no window that holds the open hop, or one of so many more."""
    memory.holding = max(memory.holding, WINDOW + 1 + hops)


def is_acting(memory: Memory) -> bool:
    return memory.terms.engaged and memory.bank.totals.force > 0.0


def advance(memory: Memory, angle: Angle, frozen: bool, gain: float) -> bool:
    """Turn to `angle` and synthesise there, for a guard that lets this `gain` through.

    Say whether that ended a hop.
    """
    hops, fourier, progress = memory.hops, memory.fourier, 0.0
    if angle.broken:
        hold(memory, 0)
    if memory.count == 0 and hops.turns == 0 and angle.travel != 0.0:
        memory.count = harmonics_at(angle.travel / angle.time)
    if fourier.count < memory.count:
        _widen(memory, min(fourier.count + REVISIONS, memory.count))
    ended = _hops.advance(hops, angle.travel, angle.time)
    if ended:
        _end_hop(memory, angle, frozen)
    memory.weight = angle.step * hops.direction * HOPS / max(hops.turns, 1)
    if memory.bank.stage == IDLE:
        progress = clip(
            (hops.furthest - memory.ramp_start) / (1.0 - memory.ramp_start + TINY), 0.0, 1.0
        )
    _fourier.set_angle(fourier, angle.turns)
    _fourier.synthesise(fourier, progress, angle.pauses)
    if gain < 1.0:
        _fourier.attenuate(fourier, gain)
    return ended


def observe(memory: Memory, innovation: float, gain: float) -> None:
    """Take in the innovation at the present angle. If it is NaN, the expected error stands in."""
    share, fourier, known = 2.0 * memory.weight / HOPS, memory.fourier, not math.isnan(innovation)
    centred = innovation - memory.evidence.offset
    error = fourier.expected_now + (centred if known else 0.0)
    _fourier.measure(fourier, share * error, share * gain * fourier.force_now, memory.hops.position)
    if known and memory.unsteadiness > 0.5:
        _fourier.measure_part(fourier, 0.0, share * centred)
    _evidence.add(memory.evidence, innovation, fourier.load_now, abs(memory.weight))


def note_shortfall(memory: Memory, shortfall: float) -> None:
    """Record by how much the command applied in the last sample differed from the plan."""
    memory.clipped += abs(memory.weight)
    _fourier.measure_part(memory.fourier, shortfall * 2.0 * memory.weight / HOPS, 0.0)


def _end_hop(memory: Memory, angle: Angle, frozen: bool) -> None:
    hops, evidence, terms, totals = memory.hops, memory.evidence, memory.terms, memory.bank.totals
    steady, in_parts = hops.settled == WINDOW, memory.unsteadiness > 0.5
    observed = evidence.sums.weight > evidence.sums.missing
    if observed and evidence.age >= HOPS:
        memory.unsteadiness += _RATE * ((not steady) - memory.unsteadiness)
    if steady or memory.frame == 0.0:
        memory.frame = hops.turns / max(abs(hops.speed), _SLOWEST)
    elif in_parts:
        memory.frame += _RATE * (min(_hops.frame(hops), HOPS * memory.frame) - memory.frame)
    calm = memory.holding <= WINDOW + 1  # A longer wait is for the answer to a wild reading.
    dwarfed = not calm and evidence.sums.innovation_squares > totals.load * evidence.sums.weight
    _evidence.judge(evidence, totals, angle.penalty, frozen, steady and not dwarfed)
    _evidence.end_hop(evidence, totals, calm)
    if not observed or (evidence.upset and memory.holding == 0):
        hold(memory, 0)
    usual = float(memory.holding == 0)  # What the limits cut from an upset will not come again.
    memory.saturation += _RATE * (usual * memory.clipped - memory.saturation)
    saturating = memory.clipped > 0.0 or memory.saturation > _RATE * _SATURATING
    _fourier.end_hop(memory.fourier, saturating, usual, in_parts)
    memory.clipped, memory.holding = 0.0, max(memory.holding - 1, 0)
    terms.source = NOTHING
    if abs(hops.speed) > _SLOWEST:
        if steady and memory.holding == 0:
            terms.source = WHOLE
        elif in_parts and observed and not steady:
            terms.source = PART
        _follow_speed(memory, angle, frozen)
    hop = memory.frame / HOPS
    terms.slip, terms.travel, terms.lately = (
        angle.slip * hop * hop,
        hops.travel / HOPS,
        evidence.lately,
    )
    terms.saturation = min(2.0 * memory.saturation, 1.0) * (memory.saturation > _SATURATING)


def start_sweep(memory: Memory, policy: Policy, permit: Permit, random: Random) -> None:
    """After the end of a hop: begin to revise the harmonics."""
    terms, evidence = memory.terms, memory.evidence
    terms.resolution = permit.resolution * permit.resolution
    terms.engaged = evidence.proved and permit.may_act and terms.size <= _LARGEST
    terms.may_probe = terms.engaged and permit.may_probe and terms.source != PART
    _bank.start(memory.bank, terms, policy, random)


def _follow_speed(memory: Memory, angle: Angle, frozen: bool) -> None:
    """Note how the speed has changed, and measure the harmonics that it and the angle allow."""
    hops, terms, speed = memory.hops, memory.terms, memory.hops.speed
    terms.speed_change, terms.reversed = 0.0, False
    if terms.source != NOTHING or terms.speed == 0.0:
        change = abs(math.log(abs(speed) / memory.reference)) if memory.reference > 0.0 else 0.0
        if frozen:  # At another speed, a change of the error says nothing of the load's size.
            excess = memory.evidence.excess * (change < _NEAR and terms.source == WHOLE)
            terms.size = clip(
                terms.size * (1.0 + 2.0 * _RATE * clip(excess, -2.0, 2.0)),
                _SMALLEST,
                2.0 * _LARGEST,
            )
        elif change > _SAME_SPEED or memory.reference == 0.0:
            terms.speed_change, memory.reference = change, abs(speed)
        if terms.source == PART:
            duration = 0.5 * (hops.durations[0] + hops.durations[1]) + 1.0
            terms.acceleration = max(
                abs(speed - terms.speed) / duration, (1.0 - 0.5 * _RATE) * terms.acceleration
            )
        terms.reversed, terms.speed = speed * terms.speed < 0.0, speed
    terms.turning_back = hops.direction * terms.speed < 0.0
    # A harmonic is left out if the angle's error turns it by more than half a radian.
    sharp = 0.5 / (math.tau * math.sqrt(angle.variance) + 0.5 / (2 * HIGHEST_ORDER))
    count = min(harmonics_at(speed), max(lines_up_to(int(sharp)), 1), memory.most)
    if frozen:
        count = min(count, memory.bank.used)
    if not memory.count <= count <= (1.0 + 2.0 * _SAME_SPEED) * memory.count:
        memory.count = count
        _fourier.narrow(memory.fourier, count)


def work(memory: Memory, policy: Policy, response: Response, random: Random) -> bool:
    """Do this sample's share of a sweep, and say whether that ended it."""
    if not _bank.work(memory.bank, memory.fourier, memory.terms, policy, response, random):
        return False
    if (
        memory.terms.source != PART
        and memory.hops.settled > 0
        and _hops.fit(memory.hops, _shortest(memory))
    ):
        hold(memory, 0)
    memory.ramp_start = memory.hops.furthest
    return True


def withdraw(memory: Memory) -> float:
    """Stop applying the feedforward at once, and return it. It must be proved again."""
    force, memory.terms.engaged, memory.terms.may_probe = memory.fourier.force_now, False, False
    _fourier.withdraw(memory.fourier)
    _evidence.disprove(memory.evidence)
    return force


def keep_learnt(memory: Memory, sign: float) -> bool:
    """As `_bank.keep_learnt`, at the size that the load has been followed to."""
    size, memory.terms.size = memory.terms.size, 1.0
    return _bank.keep_learnt(memory.bank, size, sign)


def publish(memory: Memory, engaged: bool) -> None:
    """After harmonics have been restored: play them at once."""
    bank, fourier = memory.bank, memory.fourier
    memory.terms.engaged = engaged
    if engaged:
        _evidence.prove(memory.evidence)
    memory.count = max(bank.used, fourier.count)
    _widen(memory, memory.count)
    clear(bank.sums)
    for index in range(bank.used):
        _bank.publish(bank, fourier, memory.terms, index)
    _bank.finish(bank, fourier)
    _fourier.settle_ramps(fourier, 1.0)


def misalignment(memory: Memory) -> float:
    """By how many turns the last window's error led the learnt load.

    The strongest harmonic leaves as many choices as its number, and the others choose among them.
    """
    fourier, strongest, best, lead = memory.fourier, 0, -math.inf, 0.0
    for index in range(fourier.active):
        if power(fourier.waves[index].load) > power(fourier.waves[strongest].load):
            strongest = index
    for choice in range(strongest + 1):
        radians = (cmath.phase(_cross(fourier, strongest)) + math.tau * choice) / (strongest + 1)
        turn, total = cmath.rect(1.0, -radians), 0j
        for index in range(fourier.active - 1, -1, -1):
            total = (total + _cross(fourier, index)) * turn
        if total.real > best:
            best, lead = total.real, radians / math.tau
    return lead


def _cross(fourier: Fourier, index: int) -> complex:
    return _fourier.window(fourier.waves[index].error) * fourier.waves[index].load.conjugate()
