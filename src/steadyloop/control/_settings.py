"""The settings of `Regulator` and `Compensator`: their checks, and their place in the state."""

import math
import numbers
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.errors import InputError
from steadyloop.control._hybrid_settings import checked_limits, checked_positive
from steadyloop.control._pid import PID
from steadyloop.control._probe import MODEL_FREQUENCIES
from steadyloop.control._state import LARGEST, Loop

Limits = tuple[float | None, float | None] | None

_PROBE_SHARE = 0.15  # Of the actuator's range, that a probe may use unless told otherwise.
_ROOM_SHARE = 0.6  # Of that range, the amplitude of feedforward worth planning: a little over half.
_SHORTEST_PERIOD, _LONGEST_PERIOD = 2.5, 1e9  # Samples.


@dataclass(frozen=True)
class Settings:
    """The constructors' arguments, checked. `pid` is None for a `Compensator`."""

    dt: float
    limits: tuple[float, float]
    rate_limit: float | None
    period: float | None
    max_feedforward: float | None
    probe: float | None
    pid: PID | None = None
    initial_command: float | None = None
    learn: bool = True

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "dt": checked_positive("dt", self.dt),
            "limits": checked_limits(self.limits),
            "learn": bool(self.learn),
        }
        for name in ("rate_limit", "period", "max_feedforward", "probe"):
            value = getattr(self, name)
            if value is not None:
                no_probe = name == "probe" and isinstance(value, numbers.Real) and value == 0
                checked[name] = 0.0 if no_probe else checked_positive(name, value)
        if self.initial_command is not None:
            checked["initial_command"] = checked_command("initial_command", self.initial_command)
        vars(self).update(checked)
        if self.period and not _SHORTEST_PERIOD <= self.period / self.dt <= _LONGEST_PERIOD:
            raise InputError(
                f"period is {self.period}, or {self.period / self.dt:.3g} samples; give it in "
                f"seconds, between {_SHORTEST_PERIOD} and {_LONGEST_PERIOD:.0e} times dt."
            )
        if self.pid and not math.isfinite(self.pid.ki * self.dt + self.pid.kd / self.dt):
            raise InputError(f"{self.pid} overflows with dt={self.dt}; rescale the units.")

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Self:
        return cls(**saved | {"pid": PID(**saved["pid"]) if saved["pid"] else None})

    def write(self, loop: Loop) -> None:
        """Put the settings where the kernel reads them, with time in samples."""
        low, high = self.limits
        loop.dt, loop.learns = self.dt, self.learn
        loop.low, loop.high = min(max(low, -LARGEST), high), max(min(high, LARGEST), low)
        loop.rate = (self.rate_limit or math.inf) * self.dt
        loop.largest_feedforward = cap = self.max_feedforward or math.inf
        probe = _PROBE_SHARE * (high - low) if self.probe is None else self.probe
        loop.learner.probe_limit = min(probe, cap)
        loop.learner.room = min(_ROOM_SHARE * (high - low), cap)
        loop.learner.period_hint = (self.period or 0.0) / self.dt
        if self.pid:
            self._write_gains(loop, self.pid)

    def _write_gains(self, loop: Loop, gains: PID) -> None:
        pid, loop.has_pid = loop.pid, 1
        pid.low, pid.high = loop.low, loop.high
        new = gains.kp, gains.ki * self.dt, gains.kd / self.dt, gains.derivative_filter / self.dt
        if loop.started and new != (pid.kp, pid.ki, pid.kd, pid.filter):
            pid.retuned = 1
        pid.kp, pid.ki, pid.kd, pid.filter = new

    def write_start(self, loop: Loop) -> None:
        """Arrange for the first command to be the initial one, if there is one."""
        if self.initial_command is not None:
            loop.command = loop.planned = loop.manual_command = self.initial_command
            loop.handing_over = loop.started = 1


def checked_command(name: str, value: Any) -> float:
    if not (isinstance(value, numbers.Real) and abs(float(value)) <= LARGEST):
        raise InputError(f"{name} is {value!r}; give a finite number.")
    return float(value)


def tabulated_inverse(model: Any, dt: float) -> NDArray[np.complex128]:
    """The logarithm of one over `model(s)` behind a held command, with its phase unwrapped."""
    remedy = "give a function of s such as lambda s: 2 * np.exp(-0.1 * s) / (0.5 * s + 1)"
    if not callable(model):
        raise InputError(f"model is {model!r:.60}; {remedy}.")
    if getattr(model, "dt", 0):
        raise InputError(f"model is a discrete system; {remedy}, or a continuous system.")
    try:
        with np.errstate(all="ignore"):
            response = np.array([complex(model(1j * w / dt)) for w in MODEL_FREQUENCIES.tolist()])
    except (TypeError, ValueError, ArithmeticError) as error:
        raise InputError(f"model failed at a complex s ({error}); {remedy}.") from error
    if not (np.isfinite(response).all() and response.all()):
        raise InputError(f"model is zero or not finite at some frequency; {remedy}.")
    response *= np.exp(-0.5j * MODEL_FREQUENCIES)  # Holding the command delays it half a sample.
    return np.asarray(-np.log(np.abs(response)) - 1j * np.unwrap(np.angle(response)))
