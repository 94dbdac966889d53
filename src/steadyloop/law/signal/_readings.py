"""What the user has told for the coming sample. Each value is NaN again once it has been used."""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law._capacity import SETPOINTS, SIGNALS


class Readings(Record):
    has_setpoint: bool  # Whether one has ever been told,
    count: Annotated[int, range(SIGNALS + 1)]  # and how many signals.
    position: float
    speed: float  # Of the setpoint, per sample.
    acceleration: float
    wrap: float  # Its full turn; 0 if it is no angle.
    command: float  # The last one,
    commanded: float  # and its change.
    signals: Annotated[Array[float], SIGNALS]


def tell_setpoint(
    readings: Readings, position: float, speed: float, acceleration: float, wrap: float
) -> None:
    if SETPOINTS > 0:
        readings.position, readings.speed, readings.acceleration = position, speed, acceleration
        readings.has_setpoint, readings.wrap = True, wrap


def tell(readings: Readings, index: int, reading: float) -> None:
    if SIGNALS > 0 and 0 <= index < SIGNALS:
        for skipped in range(count(readings), index):
            readings.signals[skipped] = math.nan
        readings.signals[index], readings.count = reading, max(readings.count, index + 1)


def expect(readings: Readings, has_setpoint: bool, signals: int) -> None:
    """These were told before a restart. Each is missing until it is told again."""
    readings.has_setpoint |= SETPOINTS > 0 and has_setpoint
    readings.count = max(readings.count, min(signals, SIGNALS))
    expire(readings)


def count(readings: Readings) -> int:
    return min(max(readings.count, 0), SIGNALS)


def note_command(readings: Readings, command: float) -> None:
    readings.commanded, readings.command = command - readings.command, command


def expire(readings: Readings) -> None:
    readings.position = math.nan
    for index in range(min(readings.count, SIGNALS)):
        readings.signals[index] = math.nan
