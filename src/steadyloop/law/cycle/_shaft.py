"""Reads a told angle, and bridges readings that are missing or wild."""

import math

from steadyloop._base.subset import Record
from steadyloop.law._numbers import LONGEST_STEP
from steadyloop.law.cycle import _hops, _memory, _tracker
from steadyloop.law.cycle._hops import HOPS
from steadyloop.law.cycle._memory import Memory
from steadyloop.law.cycle._tracker import Tracker

_WILD = 0.01  # Turns by which a reading may miss its forecast, beyond the usual miss.
_LARGEST_ANGLE = 1e12  # Radians. Beyond this, too few digits are left of the angle within a turn.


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
    sane = abs(radians) <= _LARGEST_ANGLE
    shaft.reading = math.remainder(radians / math.tau, 1.0) if sane else math.nan


def read(shaft: Shaft, elapsed: float) -> bool:
    """Move on to the reading, and say whether it was believed. If not, the shaft coasts."""
    reading, forecast = shaft.reading, shaft.speed * elapsed
    shaft.reading, shaft.jumped = math.nan, False
    if math.isnan(reading):
        return _coast(shaft, forecast, elapsed)
    miss = math.remainder(reading - shaft.angle - forecast, 1.0)
    allowed = _WILD + 4.0 * shaft.usual_miss + shaft.tracker.step
    if shaft.readings == 2 and elapsed <= LONGEST_STEP and abs(miss) > allowed:
        # A true jump or change of speed is borne out by the next readings.
        repeated = shaft.refused > 0.0 and abs(math.remainder(miss - shaft.suspect, 1.0)) < allowed
        if not repeated and shaft.refused < LONGEST_STEP:
            shaft.suspect = miss
            return _coast(shaft, forecast, elapsed)
        shaft.readings = 1 if repeated else 0
        shaft.usual_miss = max(shaft.usual_miss, min(abs(miss), 0.25) / 4.0)
    shaft.moved = forecast + miss if reading != shaft.angle else 0.0
    known = shaft.readings == 2 or shaft.refused > 0.0
    shaft.jumped = shaft.readings == 0 or (known and abs(miss) > 0.25)
    if shaft.readings == 1 and shaft.refused == 0.0:
        shaft.speed = shaft.moved / max(elapsed, 0.1)
    elif shaft.readings == 2:
        shaft.speed += 0.5 * miss / max(elapsed + shaft.refused, 1.0)
        shaft.usual_miss = max(0.999 * shaft.usual_miss, abs(miss) * (elapsed <= LONGEST_STEP))
    if abs(shaft.speed) > 0.5:  # Whole turns a sample cannot be seen.
        shaft.speed = math.remainder(shaft.speed, 1.0)
    shaft.angle, shaft.refused, shaft.readings = reading, 0.0, min(shaft.readings + 1, 2)
    return True


def _coast(shaft: Shaft, forecast: float, elapsed: float) -> bool:
    shaft.moved, shaft.refused = forecast, shaft.refused + elapsed
    shaft.angle = math.remainder(shaft.angle + forecast, 1.0)
    return False


def turn(shaft: Shaft, memory: Memory, elapsed: float) -> None:
    """Bring a memory to the shaft's angle. Travel that was not observed teaches it nothing."""
    skipped = elapsed > LONGEST_STEP and 2 * HOPS * abs(shaft.moved) > memory.hops.turns
    lost, tracker = shaft.refused > LONGEST_STEP, shaft.tracker
    if shaft.jumped or skipped or lost:
        _hops.interrupt(memory.hops)
        _memory.advance(memory, shaft.angle + tracker.offset, 0.0, 1.0)
    else:
        moved = _tracker.advance(tracker, shaft.moved, elapsed)
        memory.angle_variance = tracker.variance
        _memory.advance(memory, shaft.angle + tracker.offset, moved, elapsed)
    if lost and shaft.refused * abs(shaft.speed) > 1.0 and memory.level > 0.0:
        _memory.withdraw(memory)
