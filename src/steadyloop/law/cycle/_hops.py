"""Cuts the travel of an angle into hops.

A *frame* is a whole number of turns, over which the harmonics are orthogonal. It has `HOPS` hops,
and each hop ends a *window*: the last frame, with tapered ends.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law._numbers import OLDEST, Rounding, accumulate, clip

HOPS = 4  # More would react little sooner, since a window spans a frame anyway.
WINDOW = HOPS + 1  # Hops that a window spans.
SHORTEST_FRAME = 48.0  # Samples. Shorter ones would mostly measure the loop's own transient.
JITTER = 0.01  # Turns by which a sound encoder may be off. Moving back by less is no reversal.
EVEN = 1.3  # Ratio of two durations up to which they count as the same.


class Hops(Record):
    turns: int  # In a frame; 0 until the angle has moved.
    direction: float  # 1 or -1.
    position: float  # Within the open hop, from 0 to 1.
    rounding: Rounding
    furthest: float
    elapsed: float  # Samples in the open hop,
    moving: float  # and their mean speed in turns a sample, weighted by the travel.
    durations: Annotated[Array[float], HOPS]  # Of the last hops, newest first.
    settled: int  # Hops in a row at a steady speed, up to `WINDOW`.
    travel: float  # Of the hop that has just ended, in hops,
    speed: float  # and its speed in turns a sample, negative backwards.


def _turns_for(speed: float, shortest: float) -> int:
    """The fewest turns at `speed` that last `shortest` samples."""
    return math.ceil(clip(abs(speed) * max(shortest, SHORTEST_FRAME), 1.0, OLDEST))


def start(hops: Hops, speed: float, shortest: float) -> None:
    hops.turns, hops.direction = _turns_for(speed, shortest), math.copysign(1.0, speed)


def advance(hops: Hops, moved: float, elapsed: float) -> bool:
    """Move on by `moved` turns in `elapsed` samples, and say whether that ended a hop."""
    if hops.turns == 0:
        if moved == 0.0:
            return False
        start(hops, moved / elapsed, 0.0)
    move = moved * hops.direction * HOPS / hops.turns
    position = accumulate(hops.rounding, hops.position, move)
    hops.position = position
    hops.elapsed += elapsed
    hops.moving += abs(move) * moved / elapsed
    hops.furthest = max(hops.furthest, hops.position)
    if hops.position >= 1.0:
        overshoot = min(hops.position - 1.0, 0.5)
        hops.moving -= (hops.position - 1.0) * moved / elapsed
        _end(hops, 1.0, elapsed * overshoot / move)
        hops.position = hops.furthest = overshoot
        hops.moving = overshoot * moved / elapsed
        return True
    if hops.position < hops.furthest - JITTER * HOPS / hops.turns:
        _end(hops, hops.furthest, 0.0)
        hops.direction, hops.settled = -hops.direction, 0
        hops.position = hops.furthest = hops.moving = 0.0
        return True
    return False


def _end(hops: Hops, travel: float, left_over: float) -> None:
    duration, durations = hops.elapsed - left_over, hops.durations
    # A crank's speed swings within each turn, so the hop a frame ago is a second reference.
    even = _is_even(duration, durations[0]) or _is_even(duration, durations[HOPS - 1])
    hops.settled = min(hops.settled + 1, WINDOW) if even or durations[0] == 0.0 else 0
    for index in range(HOPS - 1, 0, -1):
        durations[index] = durations[index - 1]
    durations[0], hops.elapsed = duration, left_over
    hops.travel, hops.speed = travel, hops.moving / max(travel, JITTER)
    if hops.settled == WINDOW:
        hops.speed = hops.direction * hops.turns / frame(hops)


def _is_even(one: float, other: float) -> bool:
    return one < EVEN * other and other < EVEN * one


def frame(hops: Hops) -> float:
    """The samples that the last frame took."""
    total = 0.0
    for index in range(HOPS):
        total += hops.durations[index] if hops.durations[index] > 0.0 else hops.durations[0]
    return total


def fit(hops: Hops, shortest: float) -> bool:
    """Early in a hop: have a frame last about `shortest` samples, and say if that is a change."""
    turns = _turns_for(hops.speed, shortest)
    if turns < EVEN * hops.turns <= EVEN * 2 * turns:
        return False
    stretch = turns / hops.turns
    for index in range(HOPS):
        hops.durations[index] *= stretch
    hops.position = hops.furthest = min(hops.position / stretch, 0.5)
    hops.turns = turns
    return True
