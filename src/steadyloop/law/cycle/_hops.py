"""Cuts the travel of an angle into hops.

A *block* is a whole number of turns, over which the harmonics are orthogonal. It has `HOPS` hops,
and each hop ends a *window*: the last block, with tapered ends.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law._numbers import Rounding, accumulate, clip

HOPS = 4  # More would react little sooner, since a window spans a block anyway.
WINDOW = HOPS + 1  # Hops that a window spans.
SHORTEST_BLOCK = 48.0  # Samples. Shorter ones would mostly measure the loop's own transient.

_BACKLASH = 0.01  # Turns. Moving back by less is an encoder's jitter, and not a reversal.
_EVEN = 1.3  # Ratio of two hops' durations up to which the speed counts as steady.
_MOST_TURNS = 1e6  # In a block. Keeps the count within 32 bits.


class Hops(Record):
    turns: int  # In a block; 0 until the angle has moved.
    direction: float  # 1 or -1.
    position: float  # Within the open hop, from 0 to 1.
    rounding: Rounding
    furthest: float
    elapsed: float  # Samples in the open hop,
    moving: float  # and their mean speed in turns a sample, weighted by the travel.
    durations: Annotated[Array[float], WINDOW]  # Of the last hops, newest first.
    settled: int  # Hops in a row at a steady speed, up to `WINDOW`.
    travel: float  # Of the hop that has just ended, in hops,
    speed: float  # and its speed in turns a sample, negative backwards.


def turns_for(speed: float, shortest: float) -> int:
    """The fewest turns at `speed` that last `shortest` samples."""
    return math.ceil(clip(abs(speed) * max(shortest, SHORTEST_BLOCK), 1.0, _MOST_TURNS))


def advance(hops: Hops, moved: float, elapsed: float) -> bool:
    """Move on by `moved` turns in `elapsed` samples, and say whether that ended a hop."""
    if hops.turns == 0:
        if moved == 0.0:
            return False
        hops.turns, hops.direction = turns_for(moved / elapsed, 0.0), math.copysign(1.0, moved)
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
    if hops.position < hops.furthest - _BACKLASH * HOPS / hops.turns:
        _end(hops, hops.furthest, 0.0)
        hops.direction, hops.settled = -hops.direction, 0
        hops.position = hops.furthest = hops.moving = 0.0
        return True
    return False


def _end(hops: Hops, travel: float, left_over: float) -> None:
    duration, durations = hops.elapsed - left_over, hops.durations
    # A crank's speed swings within each turn, so the hop a block ago is a second reference.
    even = _is_even(duration, durations[0]) or _is_even(duration, durations[HOPS - 1])
    hops.settled = min(hops.settled + 1, WINDOW) if even or durations[0] == 0.0 else 0
    for index in range(WINDOW - 1, 0, -1):
        durations[index] = durations[index - 1]
    durations[0], hops.elapsed = duration, left_over
    hops.travel, hops.speed = travel, hops.moving / max(travel, _BACKLASH)
    if hops.settled == WINDOW:
        hops.speed = hops.direction * hops.turns / block(hops)


def _is_even(one: float, other: float) -> bool:
    return one < _EVEN * other and other < _EVEN * one


def block(hops: Hops) -> float:
    """The samples that the last block took."""
    total = 0.0
    for index in range(HOPS):
        total += hops.durations[index] if hops.durations[index] > 0.0 else hops.durations[0]
    return total


def set_turns(hops: Hops, turns: int) -> None:
    """Change the length of a block, at the start of a hop."""
    stretch = turns / hops.turns
    for index in range(WINDOW):
        hops.durations[index] *= stretch
    hops.position = hops.furthest = min(hops.position / stretch, 0.9)
    hops.turns, hops.settled = turns, 0


def interrupt(hops: Hops) -> None:
    """Use no window that holds the present hop."""
    hops.settled = -1
