"""The feedback law: its settings, and one sample of it."""

import math
import warnings
from dataclasses import KW_ONLY, dataclass
from typing import Any

from steadyloop._base.checks import checked_finite
from steadyloop._base.compiler import stage
from steadyloop._base.errors import InputError
from steadyloop.law.learner._state import BRIDGED, LARGEST, LONGEST_STEP, record

Feedback = Any  # A record of FEEDBACK. Numba's records have no static type.
# The gains are per sample. `bump` is an offset that hides a jump of the command, and fades.
# `muted` is the share of the derivative term that is held back after a gap or a handover.
FEEDBACK = record(
    real="kp ki kd filter low high error proportional integral derivative bump previous waited "
    "blocked muted",
    whole="on_measurement",
)

# Share kept each sample of a stale proportional term, and of the step that hides its return.
_FADE = 0.95
# The most that the integral moves in a sample towards a command that was overridden. Without this
# bound a mainly integral controller could never climb the steps of a coarse actuator.
_FASTEST_TRACKING = 0.1


@dataclass(frozen=True)
class PID:
    """The gains of ``kp e + ki integral(e dt) + kd de/dt``, with ``e = setpoint - measurement``.

    A `Regulator` runs it by backward differences, and keeps the integral within the limits. A step
    of the setpoint passes the derivative term as a kick of ``kd step / (dt + derivative_filter)``;
    give `Regulator.step` the `measurement` to avoid it.

    Parameters
    ----------
    kp, ki, kd : float
        In command per error; per error and second; per error, times a second. All are negative if
        a larger command lowers the measurement.
    derivative_filter : float, default 0
        Time constant of a low-pass filter on the derivative term, in seconds.

    Examples
    --------
    >>> PID(2.0, 0.5)
    PID(kp=2.0, ki=0.5, kd=0.0, derivative_filter=0.0)
    """

    kp: float
    ki: float = 0.0
    kd: float = 0.0
    _: KW_ONLY
    derivative_filter: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, checked_finite(name, value))
        if self.derivative_filter < 0:
            raise InputError(
                f"derivative_filter is {self.derivative_filter}; give seconds, or 0 for none."
            )
        gains = (self.kp, self.ki, self.kd)
        if min(gains) < 0 < max(gains):
            warnings.warn(
                f"The gains kp={self.kp}, ki={self.ki} and kd={self.kd} differ in sign, which is "
                "rarely stable. Make all of them negative if a larger command lowers the "
                "measurement, and all positive otherwise.",
                stacklevel=3,
            )


@stage
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@stage
def fade(value: float) -> float:
    """Ends at 0, where rounding would hold it at a subnormal number, which is slow."""
    return _FADE * value if abs(value) > 1.0 / (LARGEST * LARGEST) else 0.0


@stage
def _output(pid: Feedback) -> float:
    return float(pid.proportional + pid.integral + (1.0 - pid.muted) * pid.derivative + pid.bump)


@stage
def step(pid: Feedback, error: float, measurement: float, elapsed: float) -> float:
    """The feedback's command. A missing `error` or `measurement` is NaN; time is in samples."""
    pid.waited += elapsed
    if math.isnan(error):
        if pid.waited > BRIDGED and pid.ki != 0.0:  # Without an integral, kp holds the load.
            pid.proportional, pid.error = fade(pid.proportional), fade(pid.error)
        if pid.waited > BRIDGED:
            pid.derivative = 0.0
        pid.bump = fade(pid.bump)
        return _output(pid)

    # The derivative acts on the measurement if there is one, so that a setpoint step passes it by.
    on_measurement = not math.isnan(measurement)
    signal = -measurement if on_measurement else error
    resumed = elapsed > LONGEST_STEP or pid.waited > BRIDGED + elapsed
    if resumed or on_measurement != pid.on_measurement:
        pid.derivative = 0.0
    else:
        # A step far shorter than usual would turn the sensor's noise into a huge slope.
        interval = max(pid.waited, 1.0 / LONGEST_STEP)
        change = pid.kd * (signal - pid.previous)
        pid.derivative = (pid.filter * pid.derivative + change) / (pid.filter + interval)
        pid.derivative = clip(pid.derivative, -LARGEST, LARGEST)
    proportional = clip(pid.kp * error, -LARGEST, LARGEST)
    pid.bump = fade(pid.bump) + (pid.proportional - proportional if resumed else 0.0)
    pid.muted = 1.0 if resumed else fade(pid.muted)
    growth = pid.ki * error * (min(elapsed, 1.0) if resumed else pid.waited)
    if pid.ki != 0.0 and growth * pid.blocked <= 0.0:
        pid.integral = clip(pid.integral + growth, pid.low, pid.high)
    pid.error, pid.proportional, pid.previous = error, proportional, signal
    pid.on_measurement, pid.waited = on_measurement, 0.0
    return _output(pid)


@stage
def pass_on(pid: Feedback, command: float) -> float:
    """The command of a controller that is not ours, plus what is left of a bump."""
    pid.bump = fade(pid.bump)
    pid.proportional = command
    return float(command + pid.bump)


@stage
def track(pid: Feedback, shortfall: float, elapsed: float) -> None:
    """Draw the integral towards a command that was applied in place of ours.

    This is external reset: at the pace of the integral time, so that the command settles one
    proportional term away from what is applied. Stopping the integral would stall a loop whose
    actuator merely rounds or lags.
    """
    if pid.ki != 0.0:
        pace = abs(pid.ki) / max(abs(pid.kp), abs(pid.ki) / _FASTEST_TRACKING)
        pull = pace * min(elapsed, LONGEST_STEP) * shortfall
        pid.integral = clip(pid.integral + pull, pid.low, pid.high)


@stage
def take_over(pid: Feedback, command: float) -> None:
    """Make the last output equal `command`, so that the next one follows on from it."""
    offset = command - pid.proportional
    pid.integral = clip(offset, pid.low, pid.high) if pid.ki != 0.0 else offset
    pid.bump, pid.derivative, pid.muted = offset - pid.integral, 0.0, 1.0


def retune(pid: Feedback, kp: float, ki: float, kd: float) -> None:
    """Change the gains per sample, and leave the output for the last error as it was.

    The next error then acts in full, so the gains may be scheduled at every sample.
    """
    if (kp, ki, kd) == (pid.kp, pid.ki, pid.kd):
        return
    output = _output(pid)
    proportional = clip(kp * float(pid.error), -LARGEST, LARGEST)
    if ki != 0.0:  # Otherwise nothing would ever work the difference off, so it has to fade.
        pid.integral = clip(pid.integral + pid.proportional - proportional, pid.low, pid.high)
    slope = float(pid.derivative) / float(pid.kd) if pid.kd else 0.0
    pid.proportional = proportional
    pid.derivative = clip(kd * slope, -LARGEST, LARGEST) if kd else 0.0
    pid.bump += output - _output(pid)
    pid.kp, pid.ki, pid.kd = kp, ki, kd
