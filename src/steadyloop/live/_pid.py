"""The gains of the feedback."""

import warnings
from dataclasses import KW_ONLY, dataclass

from steadyloop._base.checks import checked_finite
from steadyloop._base.errors import InputError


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
