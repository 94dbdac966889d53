"""Adaptive Dormand-Prince steps, which cross nearly every sample."""

import math
from typing import Any

import numpy as np

from steadyloop._base.compiler import kernel, stage
from steadyloop.simulation._buffer import (
    FINISHED,
    NEGLIGIBLE,
    SHORTEST_STEP,
    UNDEFINED,
    UNFINISHED,
    evaluate,
)
from steadyloop.simulation._plant import Vector

# Of each state's largest value so far. A learnt loop's error is near 1e-6 of its operating point.
TOLERANCE = 1e-9
STAGES = 7

_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR_WEIGHTS = np.array(
    [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40]
)


@stage
def _attempt(
    model: Any, buffer: Vector, state: Vector, slopes: Vector, start: float, end: float, step: float
) -> bool:
    """Fill in `slopes`, and leave the state at `end` in the buffer. False if one is not finite."""
    size = len(state)
    for k in range(STAGES):
        buffer[0] = end if _NODES[k] == 1 else start + _NODES[k] * step
        for i in range(size):
            slope = 0.0
            for earlier in range(k):
                slope += _WEIGHTS[k, earlier] * slopes[earlier, i]
            buffer[2 + i] = state[i] + step * slope
        evaluate(model, buffer)
        for i in range(size):
            slopes[k, i] = buffer[2 + size + i]
            if not math.isfinite(slopes[k, i]):
                return False
    return True


@stage
def _error(buffer: Vector, peak: Vector, slopes: Vector, step: float) -> float:
    """The largest error of the attempt that filled `slopes`, over the tolerance."""
    worst = 0.0
    for i in range(len(peak)):
        error = 0.0
        for k in range(STAGES):
            error += _ERROR_WEIGHTS[k] * slopes[k, i]
        allowed = TOLERANCE * max(peak[i], abs(buffer[2 + i])) + NEGLIGIBLE
        worst = max(worst, abs(step * error) / allowed)
    return worst


def advance(
    model: Any,
    buffer: Vector,
    state: Vector,
    peak: Vector,
    slopes: Vector,
    start: float,
    end: float,
    elapsed: float,
    step: float,
    attempts: int,
    forced: bool,
) -> tuple[int, float, float]:
    """Carry `state` on from `elapsed` after `start`, towards `end`, in at most `attempts` tries.

    Return the outcome, the time elapsed then, and the step to try next. Only if `forced` may a
    step miss the tolerance, and then only the shortest: that is how a state that has no size yet
    crosses a jump of its rate.
    """
    span = end - start
    shortest = SHORTEST_STEP * span
    for _ in range(attempts):
        step = max(min(step, span), shortest)
        last = elapsed + 1.01 * step >= span
        taken = span - elapsed if last else step
        target = end if last else start + (elapsed + taken)
        finite = _attempt(model, buffer, state, slopes, start + elapsed, target, taken)
        error = _error(buffer, peak, slopes, taken) if finite else math.inf
        if step <= shortest and (error == math.inf or (error > 1 and not forced)):
            return UNDEFINED, elapsed, step
        accepted = error <= 1 or step <= shortest
        change = min(5.0, max(0.1, 0.9 * (error + 1e-12) ** -0.2))  # The usual fifth-order rule.
        step = change * (step if accepted else min(step, taken))
        if accepted:
            elapsed += taken
            for i in range(len(state)):
                state[i] = buffer[2 + i]
                peak[i] = max(peak[i], abs(state[i]))
            if last:
                return FINISHED, span, step
    return UNFINISHED, elapsed, step


advance_compiled = kernel(advance)
