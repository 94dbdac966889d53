"""A cycle memory whose angle is not told: it turns by itself, steered by its phase-locked loop."""

import math

from steadyloop.law._numbers import accumulate
from steadyloop.law.cycle import _hops, _memory, _pll
from steadyloop.law.cycle._hops import HOPS
from steadyloop.law.cycle._memory import FOUND, IDLE, Memory

_PATIENCE = 6 * HOPS  # Hops without any evidence, after which a period is given up,
_LONGEST_TRIAL = 60 * HOPS  # and hops without a proof.
_CAPTURE = 0.03  # Relative standard deviation of a learnt period, when it is looked for again.
_GOLDEN = 0.381966  # Turns between successive guesses of a phase, which then never repeat.


def begin(memory: Memory, frequency: float, accuracy: float, shortest: float) -> None:
    """Try a fundamental, in cycles a sample, that is known to this relative `accuracy`."""
    _memory.begin(memory, FOUND)
    memory.rate = memory.speed = frequency
    memory.shortest = shortest
    memory.hops.turns, memory.hops.direction = _hops.turns_for(frequency, shortest), 1.0
    _memory.set_count(memory, _memory.harmonics_at(frequency))
    _pll.start(memory.pll, memory.hops.turns / (HOPS * frequency), accuracy, 0.0)


def frequency(memory: Memory) -> float:
    """The load's fundamental, in cycles a sample."""
    return memory.hops.turns / (HOPS * _pll.length(memory.pll))


def search(memory: Memory, fundamental: float) -> None:
    """Look for the learnt shape at any phase, near a `fundamental`."""
    _memory.withdraw(memory)
    memory.rate, memory.evidence.doubted = fundamental, 0.0
    memory.angle += _GOLDEN
    length = memory.hops.turns / (HOPS * fundamental)
    _pll.start(memory.pll, length, _CAPTURE, 0.5 / fundamental)


def advance(memory: Memory, elapsed: float, frozen: bool) -> None:
    late = _pll.late(memory.pll) if frozen and memory.level == 0.0 else 0.0
    if memory.sweep.stage == IDLE and abs(late) > 0.3 * _pll.length(memory.pll):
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


def has_failed(memory: Memory) -> bool:
    evidence = memory.evidence
    hopeless = evidence.doubted > _PATIENCE and evidence.nats == 0.0
    empty = evidence.proved and memory.totals.load < 0.01 * evidence.usual
    return hopeless or empty or evidence.doubted > _LONGEST_TRIAL or _memory.harmonics_at(memory.rate) == 0
