"""The settings of `Regulator` and `Compensator`: their checks, and their place in the state."""

import math
import numbers
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.checks import checked_finite, checked_limits, checked_positive
from steadyloop._base.errors import InputError
from steadyloop.law._loop import Loop
from steadyloop.law._pid import clip, retune
from steadyloop.law.learner._response import HIGHEST, LOWEST
from steadyloop.law.learner._state import LARGEST, MODEL_POINTS
from steadyloop.live._pid import PID

Limits = tuple[float | None, float | None] | None

MODEL_FREQUENCIES = np.geomspace(LOWEST, HIGHEST, MODEL_POINTS)
_PROBE_SHARE = 0.15  # Of the actuator's range, that a probe may use unless told otherwise.
_ROOM_SHARE = 0.6  # Of that range, the amplitude of feedforward worth planning: a little over half.
_SHORTEST_PERIOD, _LONGEST_PERIOD = 2.5, 1e9  # Samples.
_LARGEST_GAIN = 1e100  # Per sample. Times any reading, it is still far from overflowing.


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
            checked["initial_command"] = checked_finite("initial_command", self.initial_command)
        vars(self).update(checked)
        if self.period and not _SHORTEST_PERIOD <= self.period / self.dt <= _LONGEST_PERIOD:
            raise InputError(
                f"period is {self.period}, or {self.period / self.dt:.3g} samples; give it in "
                f"seconds, between {_SHORTEST_PERIOD} and {_LONGEST_PERIOD:.0e} times dt."
            )
        if not all(abs(gain) <= _LARGEST_GAIN for gain in self._per_sample()):
            raise InputError(f"{self.pid} overflows with dt={self.dt}; rescale the units.")

    def _per_sample(self) -> tuple[float, float, float, float]:
        pid, dt = self.pid or PID(0.0), self.dt
        return pid.kp, pid.ki * dt, pid.kd / dt, pid.derivative_filter / dt

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Self:
        arguments: dict[str, Any] = {**saved, "pid": saved["pid"] and PID(**saved["pid"])}
        return cls(**arguments)

    def write(self, loop: Loop) -> None:
        """Put the settings where the kernel reads them, with time in samples."""
        low, high = self.limits
        loop.dt, loop.learns, loop.has_pid = self.dt, self.learn, self.pid is not None
        loop.low, loop.high = min(max(low, -LARGEST), high), max(min(high, LARGEST), low)
        loop.rate = (self.rate_limit or math.inf) * self.dt
        loop.largest_feedforward = cap = self.max_feedforward or math.inf
        probe = _PROBE_SHARE * (high - low) if self.probe is None else self.probe
        loop.learner.probe_limit = min(probe, cap)
        loop.learner.room = min(_ROOM_SHARE * (high - low), cap)
        loop.learner.period_hint = (self.period or 0.0) / self.dt
        loop.pid.low, loop.pid.high = loop.low, loop.high
        kp, ki, kd, loop.pid.filter = self._per_sample()
        if loop.started:
            retune(loop.pid, kp, ki, kd)
        loop.pid.kp, loop.pid.ki, loop.pid.kd = kp, ki, kd

    def write_start(self, loop: Loop) -> None:
        """Arrange for the first command to be the initial one, if there is one."""
        if self.initial_command is not None:
            command = clip(self.initial_command, loop.low, loop.high)
            loop.command = loop.planned = loop.manual_command = command
            loop.handing_over = loop.started = 1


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
