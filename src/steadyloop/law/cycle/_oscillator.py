"""A cycle memory whose angle is not told: it turns by itself, steered by its phase-locked loop.

While learning, only the frequency is steered, and the harmonics take up the phase. Two
integrators on one phase would drift against each other. While frozen, the phase is steered too.
"""

import math

from steadyloop.law._numbers import TINY, accumulate, clip
from steadyloop.law.cycle import _hops, _memory, _pll
from steadyloop.law.cycle._hops import HOPS
from steadyloop.law.cycle._memory import FOUND, IDLE, WHOLE, Memory

_PATIENCE = 6 * HOPS  # Hops without any evidence, after which a period is given up,
_LONGEST_TRIAL = 60 * HOPS  # and hops without a proof.
_CAPTURE = 0.03  # Relative standard deviation of a learnt period, when it is looked for again,
_RANGE = 0.12  # and the most by which it may then differ.
_STEERING = 0.15  # The most by which a hop is shortened or stretched, to catch up in phase.
_GOLDEN = 0.381966  # Turns between successive guesses of a phase, which then never repeat.


def begin(memory: Memory, fundamental: float, accuracy: float, shortest: float) -> None:
    """Try a `fundamental`, in cycles a sample, that is known to this relative `accuracy`."""
    _memory.begin(memory, FOUND)
    memory.rate = memory.speed = fundamental
    memory.role.spacing = shortest
    memory.hops.turns, memory.hops.direction = _hops.turns_for(fundamental, shortest), 1.0
    _memory.set_count(memory, _memory.harmonics_at(fundamental))
    _pll.start(memory.pll, memory.hops.turns / (HOPS * fundamental), accuracy, 0.0)


def frequency(memory: Memory) -> float:
    """The load's fundamental, in cycles a sample."""
    return memory.hops.turns / (HOPS * _pll.length(memory.pll))


def search(memory: Memory, fundamental: float) -> None:
    """Look for the learnt shape at any phase, near a `fundamental`."""
    _memory.withdraw(memory)
    memory.rate, memory.evidence.unproved = fundamental, 0.0
    memory.angle += _GOLDEN
    length = memory.hops.turns / (HOPS * fundamental)
    _pll.start(memory.pll, length, _CAPTURE, 0.5 / fundamental)


def advance(memory: Memory, elapsed: float, frozen: bool) -> None:
    late = _pll.late(memory.pll) if frozen and memory.level == 0.0 else 0.0
    if memory.sweep.stage == IDLE and abs(late) > 2.0 * _STEERING * _pll.length(memory.pll):
        # With nothing applied, the phase may jump.
        memory.rate = frequency(memory)
        memory.angle -= late * memory.rate
        _pll.shift(memory.pll, late)
        _hops.interrupt(memory.hops)
    moved = memory.rate * elapsed
    angle = accumulate(memory.rounding, memory.angle, moved)
    _memory.advance(memory, angle - math.floor(angle), moved, elapsed)


def skip(memory: Memory, samples: float) -> None:
    """Turn on through time that was not observed."""
    memory.angle += math.remainder(frequency(memory) * samples, 1.0)
    _hops.interrupt(memory.hops)


def add_phase(memory: Memory, index: int, phase: float, weight: float, frozen: bool) -> None:
    """Pool the `phase` by which a harmonic leads its shape. The lower ones have come first."""
    sweep, pll, speed = memory.sweep, memory.pll, _memory.frequency(memory, index)
    expected = variance = 0.0
    if frozen:
        variance = pll.variance / (1.0 + pll.variance * sweep.lateness_weight)
        expected = pll.lateness + (sweep.lateness - pll.lateness * sweep.lateness_weight) * variance
    # A harmonic says nothing until the lateness is known to within its own cycle.
    if speed * speed * variance < 1.0 or sweep.lateness_weight == 0.0:
        lateness = expected + math.remainder(-phase / speed - expected, math.tau / speed)
        memory.plans[index].timing = weight * speed * speed
        sweep.lateness += memory.plans[index].timing * lateness
        sweep.lateness_weight += memory.plans[index].timing


def steer(memory: Memory, frozen: bool) -> None:
    """Update the phase-locked loop from the pooled phase, and set the rate for the open hop."""
    sweep, pll, hops = memory.sweep, memory.pll, memory.hops
    if sweep.lateness_weight > 0.0:
        noise, speed = 1.0 / sweep.lateness_weight, math.tau * memory.speed
        steepness = memory.totals.order * speed * speed + TINY
        _pll.doubt_phase(pll, sweep.totals.doubt / steepness)
        _pll.update(pll, sweep.lateness * noise, noise, memory.evidence.proved)
    elif sweep.source == WHOLE and not frozen:  # This window defines the shape's phase.
        _pll.lose_phase(pll, memory.block)
        _pll.update(pll, 0.0, 1e-4 * memory.block * memory.block, False)
    duration = _pll.length(pll)
    if frozen:
        duration += clip(_pll.late(pll), -_STEERING * duration, _STEERING * duration)
    memory.rate = (1.0 - hops.position) * hops.turns / (HOPS * max(duration - hops.elapsed, 1.0))


def realign(memory: Memory) -> None:
    """Tell the phase-locked loop how much of the lateness the harmonics have taken up."""
    if memory.sweep.lateness_weight > 0.0:
        _pll.shift(memory.pll, memory.sweep.absorbed / memory.sweep.lateness_weight)


def stretch(memory: Memory, factor: float) -> None:
    _pll.stretch(memory.pll, factor)


def has_failed(memory: Memory) -> bool:
    evidence = memory.evidence
    if memory.nominal > 0.0 and abs(frequency(memory) - memory.nominal) > _RANGE * memory.nominal:
        return True
    hopeless = evidence.unproved > _PATIENCE and evidence.nats == 0.0
    empty = evidence.proved and memory.totals.load < 0.01 * evidence.usual
    too_fast = _memory.harmonics_at(memory.rate) == 0
    return hopeless or empty or too_fast or evidence.unproved > _LONGEST_TRIAL
