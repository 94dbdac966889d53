"""The user's settings, in seconds and the user's units, and the test of whether they can be used.

This record is `regulator_settings` of an export. Its fields and their comments also make the
parameters of the LinuxCNC component, so fields are only appended, each with a comment of one line.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law._capacity import SHAFTS
from steadyloop.law._numbers import (
    LARGEST,
    LARGEST_ANGLE,
    LARGEST_GAIN,
    LONGEST_PERIOD,
    OLDEST,
    SHORTEST_PERIOD,
    SINGLE,
)


class Settings(Record):
    """Times are in seconds, and signals in your own units."""

    dt: float  # The time from one step to the next.
    kp: float  # Command for each unit of error.
    ki: float  # Command for each unit of error and second.
    kd: float  # Command for each unit of error a second.
    derivative_filter: float  # The time constant of the derivative's filter; 0 for none.
    low: float  # The lowest command; minus infinity for none.
    high: float  # The highest command; infinity for none.
    rate_limit: float  # The most that the command may change in a second; 0 for no limit.
    max_feedforward: float  # The most that learning may add or take away; 0 for no limit.
    probe: float  # A probe's largest amplitude. 0 forbids probing, and -1 follows the limits.
    period: float  # The load's period, as a hint to the search; 0 for none.
    band_low: float  # The lowest frequency to cancel, in hertz.
    band_high: float  # The highest frequency to cancel, in hertz; 0 for no limit.
    timeout: float  # The time without a reading after which the safe command is given; 0 for never.
    safe_command: float  # The command after the timeout.
    wrap: float  # A full turn, if the error is an angle; otherwise 0.
    angle_offset: Annotated[Array[float], SHAFTS]  # Radians that are added to a shaft's angle.
    hold_integral: bool  # Whether the integral stops while the command is at a limit.
    learn: bool  # False forgets what was learnt, and leaves the feedback alone.
    shadow: bool  # True learns what it can without acting, and adds nothing to the command.


def is_valid(settings: Settings) -> bool:
    """Apart from the PID's. Each test is written so that NaN fails it."""
    dt, low, high = settings.dt, settings.low, settings.high
    if not (0.0 < dt < math.inf and low < high and low <= LARGEST and high >= -LARGEST):
        return False
    for shaft in range(SHAFTS):
        if not abs(settings.angle_offset[shaft]) <= LARGEST_ANGLE:
            return False
    period, top = settings.period, settings.band_high
    return (
        settings.rate_limit >= 0.0
        and settings.max_feedforward >= 0.0
        and (settings.probe >= 0.0 or settings.probe == -1.0)
        and (period == 0.0 or SHORTEST_PERIOD <= period / dt <= LONGEST_PERIOD)
        and 0.0 <= settings.band_low < 0.5 / dt
        and (top == 0.0 or top > settings.band_low)
        and settings.timeout >= 0.0
        and math.isfinite(settings.safe_command)
    )


def has_valid_pid(settings: Settings) -> bool:
    dt, slowest = settings.dt, OLDEST if SINGLE else LARGEST_GAIN
    return (
        abs(settings.kp) <= LARGEST_GAIN
        and abs(settings.ki * dt) <= LARGEST_GAIN
        and abs(settings.kd / dt) <= LARGEST_GAIN
        and 0.0 <= settings.derivative_filter / dt <= slowest
        and 0.0 <= settings.wrap < math.inf
    )


def or_none(limit: float) -> float:
    """A `limit` for which 0 stands for none."""
    return limit if limit > 0.0 else math.inf
