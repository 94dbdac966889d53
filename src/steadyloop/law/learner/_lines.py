"""What one line has on record: its recent loads, and how steady they are."""

import math

from steadyloop.gp import _streaming as streaming
from steadyloop.gp._streaming import power
from steadyloop.law.learner._state import (
    HISTORY,
    Line,
    Tone,
)

SPANS = (3, 6, HISTORY)  # Blocks tested: a strong line shows in few, a faint one needs many.


def predicted(line: Line) -> complex:
    """The posterior mean of a line's load in the last window."""
    return streaming.predict(line.weight, 0.0)


def recent(line: Line, back: int) -> complex:
    """The line's load, `back` blocks before the last one on record."""
    load: complex = line.history[(line.recorded - 1 - back) % HISTORY]
    return load


def evidence(line: Line) -> float:
    """Minus the log of the odds that noise alone looks so steady: an F test of a complex mean."""
    total, squares, count, best = 0j, 0.0, 0, 0.0
    for test in range(3):
        span = SPANS[test]
        if span > line.recorded:
            break
        for back in range(count, span):
            total += recent(line, back)
            squares += power(recent(line, back))
        count = span
        scatter = max(squares - power(total) / span, 1e-15 * squares)
        if scatter > 0.0:
            best = max(best, (span - 1) * math.log(squares / scatter))
    return best


def release(tone: Tone, index: int, hops: int) -> None:
    """Let a line's feedforward glide to its new target over `hops` hops, not jump to it.

    A ramp that lasts a whole period has no mean, so it does not kick a slow or integrating plant.
    """
    tone.lines[index].gap_hops = -hops
    tone.quiet = 0


def wander(line: Line, blocks: int) -> float:
    """The mean square of a line's latest changes over so many blocks."""
    steps, total = min((line.recorded - 1) // 2, 4), 0.0
    for back in range(steps):
        total += power(recent(line, back) - recent(line, back + blocks))
    return streaming.ratio(total, steps)
