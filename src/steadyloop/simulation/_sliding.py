"""Steps for a plant that sticks, as under dry friction, however stiff it also is.

Where the rates on both sides of a switch point at it, the solution slides along the switch
(Filippov), and an ordinary integrator crosses to and fro in ever shorter steps. Here the linear
part of the rates is integrated exactly, as in an exponential Rosenbrock method. What remains, the
switch included, is held constant at its value at the end of the step. That implicit equation is
solved by bisection, which ends on the switch with the force that keeps the plant there.

A point is the states followed by the time, so the time's rate is 1.
"""

import math
from typing import Any

import numpy as np

from steadyloop._base.compiler import array_stage, kernel, stage
from steadyloop.simulation._buffer import NEGLIGIBLE, SHORTEST_STEP, evaluate
from steadyloop.simulation._plant import Vector

TOLERANCE = 1e-6  # Of each state's largest value so far.
_FREE_SHARE = 0.1  # A state that never moved has this share of its motion in a sample, if free.
_BISECTIONS = 30  # Which leaves a stuck speed at 1e-9 of what friction takes from it in a step.
_LEAST_JUMP = 0.01  # Of the bracket. A smaller miss is what bisection leaves of a smooth rate.
_CRAWLS, _CRAWL = 60, 1e-5  # After so many steps under this share of the longest, give up.
_DIFFERENCE = 1e-7  # Of a state's size, for the Jacobian.
_TIME_DIFFERENCE = 1e-5  # Of a sample. The time may be 1e7 samples, and is rounded accordingly.
_LEAST_SIZE = 1e-3  # Of a sample's motion, for a state that has hardly moved yet.
_SIZE_AT_REST = 1e-5  # For one that has neither a size nor a rate.
_ROUNDING = 1e-15  # A change of a rate by less than this share says nothing of its slope.
_EARLY_CHECKS = 9  # Within a step, each four times earlier than the next.
_SERIES_NORM = 1e-3  # Below it, three terms of the exponential's series leave under 1e-10.

# The end, the rates held, their misses on the two sides of a switch (or 0), and the miss left.
Step = tuple[Vector, Vector, Vector, Vector, Vector]
Work = tuple[Vector, Vector, Vector, Vector, Vector]  # Rates held, end, miss, and two to spare.


@stage
def _rates(model: Any, buffer: Vector, point: Vector, rates: Vector) -> bool:
    """Fill `rates`, and return whether all are finite."""
    size, finite = len(point) - 1, True
    buffer[0], rates[size] = point[size], 1.0
    for i in range(size):
        buffer[2 + i] = point[i]
    evaluate(model, buffer)
    for i in range(size):
        rates[i] = buffer[2 + size + i]
        finite = finite and math.isfinite(rates[i])
    return finite


@array_stage
def jacobian(model: Any, buffer: Vector, point: Vector, peak: Vector, span: float) -> Vector:
    """The slopes of the rates, without their jumps.

    They are taken a little to either side of `point`, which may lie on a switch, and the smaller
    is kept. A jump that passed for a slope would let an implicit method hold a state for ever.
    """
    size = len(point)
    slopes, moved = np.zeros((size, size)), point.copy()
    here, near, far = np.empty(size), np.empty(size), np.empty(size)
    _rates(model, buffer, point, here)
    for j in range(size):
        move = _TIME_DIFFERENCE * span
        if j < size - 1:
            scale = max(peak[j], abs(point[j]), _LEAST_SIZE * span * abs(here[j]))
            move = _DIFFERENCE * (scale if scale > 0 else _SIZE_AT_REST)
        known = False
        for side in (move, -move):
            moved[j] = first = point[j] + side
            defined = _rates(model, buffer, moved, near)
            moved[j] = first + side
            if _rates(model, buffer, moved, far) and defined and moved[j] != first:
                for i in range(size):
                    change = far[i] - near[i]
                    slope = change / (moved[j] - first) * (abs(change) > _ROUNDING * abs(far[i]))
                    if not known or abs(slope) < abs(slopes[i, j]):
                        slopes[i, j] = slope
                known = True
        moved[j] = point[j]
    return slopes


@array_stage
def _sum(first: Vector, second: Vector, weight: float) -> Vector:
    return first + weight * second


@array_stage
def _doubled(slopes: Vector, integral: Vector) -> Vector:
    """From the integral of ``exp(A t)`` over a step, that over two."""
    return _sum(_sum(integral, integral, 1.0), integral @ (slopes @ integral), 1.0)


@array_stage
def _integral(slopes: Vector, step: float) -> Vector:
    """The integral of ``exp(A t)`` over `step`, by scaling and doubling."""
    norm = 0.0
    for slope in slopes.flat:
        norm = min(norm + abs(slope) * step, 1e300)
    doublings = math.ceil(math.log2(max(norm / _SERIES_NORM, 1.0)))
    short = step * 0.5**doublings
    integral = _sum(np.zeros(slopes.shape), slopes, short**2 / 2)
    integral = _sum(integral, slopes @ integral, short / 3)
    for i in range(len(slopes)):
        integral[i, i] += short
    for _ in range(doublings):
        integral = _doubled(slopes, integral)
    return integral


@array_stage
def _residual(
    model: Any, buffer: Vector, point: Vector, slopes: Vector, integral: Vector, work: Work
) -> bool:
    """Step with the rates held, and fill in the end and what they miss its rates by."""
    held, end, miss, move, linear = work
    np.dot(integral, held, move)
    np.dot(slopes, move, linear)
    np.add(point, move, end)
    finite = _rates(model, buffer, end, miss)
    np.subtract(miss, np.add(linear, held, linear), miss)
    return finite


@array_stage
def _workspace(size: int) -> Work:
    return np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)


@array_stage
def _step(model: Any, buffer: Vector, point: Vector, slopes: Vector, integral: Vector) -> Step:
    """Solve a step's implicit equation.

    The rates lie between those at the start and those after an explicit step, and all are bisected
    at once. The miss that is left says if that failed, as where two switches act on one rate.
    """
    size = len(point)
    work = _workspace(size)
    held, end, miss = work[0], work[1], work[2]
    finite = _rates(model, buffer, point, held)
    finite = _residual(model, buffer, point, slopes, integral, work) and finite
    width, above, below, share = miss.copy(), np.zeros(size), np.zeros(size), 0.5
    for _ in range(_BISECTIONS):
        for i in range(size):
            held[i] += share * (width[i] if miss[i] * width[i] > 0 else -width[i])
        finite = _residual(model, buffer, point, slopes, integral, work) and finite
        share /= 2
        for i in range(size):
            side = above if miss[i] > 0 else below
            side[i] = miss[i]
    left = np.zeros(size)
    for i in range(size):
        jump, bracket = above[i] - below[i], abs(width[i])
        if above[i] > 0 > below[i] and jump > _LEAST_JUMP * bracket:
            # From exactly on the switch, where sign() is 0, the bracket is half of the jump.
            left[i] = min(abs(jump - bracket), abs(jump - 2 * bracket))
        else:
            left[i] = abs(miss[i]) if abs(miss[i]) > _LEAST_JUMP * bracket else 0.0
            above[i] = below[i] = 0.0
        left[i] = left[i] if finite else math.inf
    return end, held, above, below, left


@array_stage
def _overlooked(
    model: Any, buffer: Vector, point: Vector, slopes: Vector, early: list[Vector], step: Step
) -> Vector:
    """The error from what happens early in a step, which halving the step would not show.

    On the way, each rate should be the one held or one of those on the sides of its switch, and a
    state that slides should not stray.
    """
    size = len(point)
    end, held, above, below, _ = step
    work, total = _workspace(size), np.zeros(size)
    rates, path, miss, astray, effect = work
    for k in range(_EARLY_CHECKS):
        for i in range(size):
            rates[i] = held[i]
        _residual(model, buffer, point, slopes, early[k], work)
        share = 0.25 ** (_EARLY_CHECKS - k)
        for i in range(size):
            astray[i] = (path[i] - point[i] - share * (end[i] - point[i])) * (above[i] > 0)
        np.dot(slopes, astray, effect)
        for i in range(size):
            if above[i] > 0:
                off_centre = abs(miss[i] - (above[i] + below[i]) / 2)
                miss[i] = min(off_centre, abs(off_centre - (above[i] - below[i]) / 2))
            else:
                miss[i] += effect[i]
        np.dot(early[k + 1], miss, effect)
        for i in range(size):
            total[i] += abs(effect[i])
    return total


@array_stage
def _attempt(
    model: Any,
    buffer: Vector,
    point: Vector,
    slopes: Vector,
    step: float,
    reach: Vector,
    peak: Vector,
) -> tuple[Vector, float, bool]:
    """Return the point after `step`, its error over the tolerance, and whether it began to slide.

    The step is taken whole and in halves. `reach` turns rates into the motion over a sample.
    """
    size = len(point)
    early = [_integral(slopes, step / 2 / 4**_EARLY_CHECKS)]
    for _ in range(_EARLY_CHECKS):
        early.append(_doubled(slopes, _doubled(slopes, early[-1])))
    half = early[-1]
    rough = _step(model, buffer, point, slopes, _doubled(slopes, half))[0]
    first = _step(model, buffer, point, slopes, half)
    middle, held, above, below, first_left = first
    end, held_later, above_later, _, second_left = _step(model, buffer, middle, slopes, half)
    overlooked = _overlooked(model, buffer, point, slopes, early, first)
    rates, motion = np.zeros(size), np.zeros(size)
    _rates(model, buffer, middle, rates)
    rates[size - 1] = 0.0
    np.dot(reach, rates, motion)
    worst, slid = 0.0, False
    for i in range(size - 1):
        allowed = TOLERANCE * max(peak[i], abs(end[i]), _FREE_SHARE * abs(motion[i])) + NEGLIGIBLE
        left = step / 2 * (first_left[i] + second_left[i])
        if (above[i] > 0) != (above_later[i] > 0):  # It may seem to stick where it passes through.
            left += abs(half[i, i] * (held_later[i] - held[i]))
        error = (abs(end[i] - rough[i]) + overlooked[i] + left) / allowed
        worst = max(worst, error if math.isfinite(error) else math.inf)
        slid = slid or step * (above[i] - below[i]) > allowed
    return end, worst, slid


def advance(
    model: Any,
    buffer: Vector,
    point: Vector,
    peak: Vector,
    span: float,
    longest: float,
    attempts: int,
    only_sliding: bool,
) -> tuple[bool, Vector]:
    """Go on from `point` for `span`, in steps up to `longest`. Return success, and the end.

    With `only_sliding`, give up at once unless the first step slides.
    """
    slopes = jacobian(model, buffer, point, peak, span)
    reach = _integral(slopes, longest)
    start, elapsed, step, crawled = point[-1], 0.0, longest, 0
    for _ in range(attempts):
        last = elapsed + 1.01 * step >= span
        step = span - elapsed if last else step
        end, error, slid = _attempt(model, buffer, point, slopes, step, reach, peak)
        only_sliding = only_sliding and not slid
        if error <= 1:
            if only_sliding or last:
                return not only_sliding, end
            point, elapsed = end, elapsed + step
            point[-1] = start + elapsed
            slopes = jacobian(model, buffer, point, peak, span)
            crawled += step < _CRAWL * longest
        if step < SHORTEST_STEP * span or crawled > _CRAWLS:
            break
        step = min(longest, step * min(5.0, max(0.1, 0.8 * (error + 1e-12) ** (-1 / 3))))
    return False, point


def chatter(
    model: Any, buffer: Vector, point: Vector, peak: Vector, span: float, count: int
) -> tuple[Vector, Vector, int]:
    """Go on from `point` in `count` equal explicit steps, which cross any switches to and fro.

    Return the end, the size of each state's free motion over `span`, and the number of crossings.
    """
    size = len(point)
    slopes = jacobian(model, buffer, point, peak, span)
    integral, reach = _integral(slopes, span / count), _integral(slopes, span)
    path, rates, move = np.zeros((count + 1, size)), np.zeros((count, size)), np.zeros(size)
    np.add(point, move, path[0])
    for k in range(count):
        _rates(model, buffer, path[k], rates[k])
        np.dot(integral, rates[k], move)
        np.add(path[k], move, path[k + 1])
    free, crossings = np.zeros(size), 0
    for j in range(size - 1):
        half_range = (rates[:, j].max() - rates[:, j].min()) / 2
        jumps, last = 0, 1
        for k in range(1, count):
            if abs(rates[k, j] - rates[k - 1, j]) > half_range / 2:
                jumps, last = jumps + 1, k
        before = path[last - 1].copy()
        before[-1] = path[last, -1]
        _rates(model, buffer, before, move)
        # Many jumps that the time alone brings are a fast signal, which these steps cannot follow.
        if jumps == 1 or (jumps and abs(rates[last, j] - move[j]) > half_range / 4):
            crossings = max(crossings, jumps)
            for i in range(size):
                free[i] += abs(reach[i, j]) * half_range
    return path[count].copy(), free, crossings


advance_compiled, chatter_compiled = kernel(advance), kernel(chatter)
jacobian_compiled = kernel(jacobian)
