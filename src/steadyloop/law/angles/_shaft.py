"""Reads a told angle, and bridges readings that are missing or wild."""

import math

from steadyloop._base.subset import Record
from steadyloop.law import _angle
from steadyloop.law._angle import Angle
from steadyloop.law._numbers import LARGEST_ANGLE, LONGEST_STEP, SHORTEST_STEP
from steadyloop.law.angles import _tracker
from steadyloop.law.angles._tracker import Tracker
from steadyloop.law.cycle._hops import HOPS, JITTER

_MARGIN = 4.0  # A reading may miss its forecast by so many times the usual miss, and some jitter.
_KEPT = 0.999  # Of the usual miss, each sample: it outlasts the lulls between moves.
_JUMP = 0.25  # Turns. A reading that is borne out though it misses by more is a new zero.


class Shaft(Record):
    reading: float  # The angle for the coming sample in turns, or NaN.
    angle: float  # In turns, from -1/2 to 1/2.
    moved: float  # In the last sample.
    speed: float  # In turns a sample.
    usual_miss: float
    suspect: float  # The miss of the last reading, if that was refused.
    refused: float  # Samples since a reading was believed.
    readings: int  # Believed, up to 2.
    jumped: bool  # Whether the last move was no real travel.
    tracker: Tracker


def tell(shaft: Shaft, radians: float) -> None:
    sane = abs(radians) <= LARGEST_ANGLE
    shaft.reading = math.remainder(radians / math.tau, 1.0) if sane else math.nan


def read(shaft: Shaft, elapsed: float) -> bool:
    """Move on to the reading, and say whether it was believed. If not, the shaft coasts."""
    reading, forecast = shaft.reading, shaft.speed * elapsed
    shaft.reading, shaft.jumped = math.nan, False
    if math.isnan(reading):
        return _coast(shaft, forecast, elapsed)
    miss = math.remainder(reading - shaft.angle - forecast, 1.0)
    allowed = JITTER + _MARGIN * shaft.usual_miss + shaft.tracker.step
    if shaft.readings == 2 and elapsed <= LONGEST_STEP and abs(miss) > allowed:
        # A true jump or change of speed is borne out by the next readings.
        repeated = shaft.refused > 0.0 and abs(math.remainder(miss - shaft.suspect, 1.0)) < allowed
        if not repeated and shaft.refused < LONGEST_STEP:
            shaft.suspect = miss
            return _coast(shaft, forecast, elapsed)
        shaft.readings = 1 if repeated else 0
        shaft.usual_miss = max(shaft.usual_miss, min(abs(miss), _JUMP) / _MARGIN)
    shaft.moved = forecast + miss if reading != shaft.angle else 0.0
    known = shaft.readings == 2 or shaft.refused > 0.0
    shaft.jumped = shaft.readings == 0 or (known and abs(miss) > _JUMP)
    if shaft.readings == 1 and shaft.refused == 0.0:
        shaft.speed = shaft.moved / max(elapsed, SHORTEST_STEP)
    elif shaft.readings == 2:
        shaft.speed += 0.5 * miss / max(elapsed + shaft.refused, 1.0)
        shaft.usual_miss = max(_KEPT * shaft.usual_miss, abs(miss) * (elapsed <= LONGEST_STEP))
    if abs(shaft.speed) > 0.5:  # Whole turns a sample cannot be seen.
        shaft.speed = math.remainder(shaft.speed, 1.0)
    shaft.angle, shaft.refused, shaft.readings = reading, 0.0, min(shaft.readings + 1, 2)
    return True


def _coast(shaft: Shaft, forecast: float, elapsed: float) -> bool:
    shaft.moved, shaft.refused = forecast, shaft.refused + elapsed
    shaft.angle = math.remainder(shaft.angle + forecast, 1.0)
    return False


def turn(shaft: Shaft, angle: Angle, elapsed: float) -> None:
    """After `read`: give the angle. Travel that was not observed teaches nothing."""
    skipped = elapsed > LONGEST_STEP and 2 * HOPS * abs(shaft.moved) > 1.0
    tracker = shaft.tracker
    if shaft.jumped or skipped or shaft.refused > LONGEST_STEP:
        _angle.jump(angle, shaft.angle + tracker.offset)
    else:
        moved = _tracker.advance(tracker, shaft.moved, elapsed)
        _angle.move(angle, shaft.angle + tracker.offset, moved, elapsed)
        _angle.doubt(angle, tracker.variance, 0.0, 0.0)


def is_lost(shaft: Shaft) -> bool:
    """Whether it has coasted for more than a turn."""
    return shaft.refused > LONGEST_STEP and shaft.refused * abs(shaft.speed) > 1.0
