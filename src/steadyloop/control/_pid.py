"""The feedback law: its settings, and one sample of it."""

import math
import numbers
import warnings
from dataclasses import KW_ONLY, dataclass

from steadyloop._base.compiler import stage
from steadyloop._base.errors import InputError
from steadyloop.control._state import BRIDGED, LARGEST, LONGEST_STEP, Feedback

# Share kept each sample of a stale proportional term, and of the step that hides its return.
_FADE = 0.95


@dataclass(frozen=True)
class PID:
    """The gains of ``kp e + ki integral(e dt) + kd de/dt``, with ``e = setpoint - measurement``.

    A `Regulator` runs it by backward differences, and keeps the integral within the limits.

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
            if not (isinstance(value, numbers.Real) and math.isfinite(value)):
                raise InputError(f"{name} is {value!r}; give a finite number.")
            object.__setattr__(self, name, float(value))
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
def step(pid: Feedback, error: float, measurement: float, elapsed: float) -> float:
    """The feedback's command. A missing `error` or `measurement` is NaN; time is in samples."""
    pid.waited += elapsed
    if math.isnan(error):
        if pid.waited > BRIDGED and pid.ki != 0.0:  # Without an integral, kp holds the load.
            pid.proportional *= _FADE
        pid.derivative = 0.0
        pid.bump *= _FADE
        return float(pid.proportional + pid.integral + pid.bump)

    # The derivative acts on the measurement if there is one, so that a setpoint step passes it by.
    on_measurement = not math.isnan(measurement)
    signal = -measurement if on_measurement else error
    resumed = pid.waited > (LONGEST_STEP if pid.waited == elapsed else BRIDGED + elapsed)
    if resumed or pid.retuned or on_measurement != pid.on_measurement:
        pid.derivative = 0.0
    else:
        # A step far shorter than usual would turn the sensor's noise into a huge slope.
        interval = max(pid.waited, 1.0 / LONGEST_STEP)
        change = pid.kd * (signal - pid.previous)
        pid.derivative = (pid.filter * pid.derivative + change) / (pid.filter + interval)
        pid.derivative = clip(pid.derivative, -LARGEST, LARGEST)
    proportional = clip(pid.kp * error, -LARGEST, LARGEST)
    pid.bump = _FADE * pid.bump + (pid.proportional - proportional if resumed else 0.0)
    if pid.retuned and not resumed:
        held = pid.proportional + pid.integral + pid.bump
        pid.proportional, pid.retuned = proportional, 0
        take_over(pid, held)
    growth = pid.ki * error * (min(elapsed, 1.0) if resumed else pid.waited)
    if pid.ki != 0.0 and growth * pid.blocked <= 0.0:
        pid.integral = clip(pid.integral + growth, pid.low, pid.high)
    pid.proportional, pid.previous = proportional, signal
    pid.on_measurement, pid.waited = on_measurement, 0.0
    return float(pid.proportional + pid.integral + pid.derivative + pid.bump)


@stage
def take_over(pid: Feedback, command: float) -> None:
    """Make the last output equal `command`, so that the next one follows on from it."""
    offset = command - pid.proportional
    pid.integral = clip(offset, pid.low, pid.high) if pid.ki != 0.0 else offset
    pid.bump, pid.derivative = offset - pid.integral, 0.0
