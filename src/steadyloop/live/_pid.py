"""The gains of the feedback."""

import warnings
from dataclasses import KW_ONLY, dataclass
from typing import Literal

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
    anti_windup : {"clamp", "hold"}, default "clamp"
        "clamp" keeps the integral within the limits. "hold" also stops it while the command is at
        a limit and the error pushes further, which overshoots less after a long warm-up.

    Examples
    --------
    >>> PID(2.0, 0.5)
    PID(kp=2.0, ki=0.5, kd=0.0, derivative_filter=0.0, anti_windup='clamp')
    """

    kp: float
    ki: float = 0.0
    kd: float = 0.0
    _: KW_ONLY
    derivative_filter: float = 0.0
    anti_windup: Literal["clamp", "hold"] = "clamp"

    def __post_init__(self) -> None:
        for name in ("kp", "ki", "kd", "derivative_filter"):
            object.__setattr__(self, name, checked_finite(name, getattr(self, name)))
        if not (isinstance(self.anti_windup, str) and self.anti_windup in ("clamp", "hold")):
            raise InputError(f'anti_windup is {self.anti_windup!r:.60}; give "clamp" or "hold".')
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
