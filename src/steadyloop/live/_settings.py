"""The settings of `Regulator` and `Compensator`: their checks, and their place in the state."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self, SupportsComplex, cast

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.checks import checked_finite, checked_limits, checked_positive
from steadyloop._base.errors import InputError
from steadyloop._base.views import leaves
from steadyloop.law import _settings as law
from steadyloop.law._capacity import MODEL_POINTS
from steadyloop.law._loop import Loop
from steadyloop.law._numbers import LARGEST_GAIN, LONGEST_PERIOD, SHORTEST_PERIOD
from steadyloop.law.response._model import LOWEST_FREQUENCY
from steadyloop.live._kernel import kernel
from steadyloop.live._orders import Checked, Orders, checked_orders, mask
from steadyloop.live._pid import PID

Limits = tuple[float | None, float | None] | None
TransferFunction = Callable[[complex], SupportsComplex | complex]

MODEL_FREQUENCIES = np.geomspace(LOWEST_FREQUENCY, math.pi, MODEL_POINTS)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The constructors' arguments, checked. `pid` is None for a `Compensator`."""

    dt: float
    limits: Limits = None
    rate_limit: float | None = None
    period: float | None = None
    max_feedforward: float | None = None
    probe: float | None = None
    pid: PID | None = None
    initial_command: float | None = None
    learn: bool = True
    timeout: float | None = None
    safe_command: float | None = None
    band: Limits = None
    wrap: float | None = None
    orders: Orders = None
    shadow: bool = False

    def __post_init__(self) -> None:
        checked: dict[str, object] = {
            "dt": checked_positive("dt", self.dt),
            "limits": checked_limits(self.limits),
            "learn": bool(self.learn),
            "shadow": bool(self.shadow),
        }
        for name in ("rate_limit", "period", "max_feedforward", "probe", "timeout", "wrap"):
            value = getattr(self, name)
            if value is not None:
                no_probe = name == "probe" and isinstance(value, numbers.Real) and value == 0
                checked[name] = 0.0 if no_probe else checked_positive(name, value)
        for name in ("initial_command", "safe_command"):
            if getattr(self, name) is not None:
                checked[name] = checked_finite(name, getattr(self, name))
        vars(self).update(checked)
        if self.band is not None:
            vars(self)["band"] = _checked_band(self.band, self.dt)
        if self.orders is not None:
            vars(self)["orders"] = checked_orders(self.orders)
        if self.period and not SHORTEST_PERIOD <= self.period / self.dt <= LONGEST_PERIOD:
            raise InputError(
                f"period is {self.period}, or {self.period / self.dt:.3g} samples; give it in "
                f"seconds, between {SHORTEST_PERIOD} and {LONGEST_PERIOD:.0e} times dt."
            )
        if (self.timeout is None) != (self.safe_command is None):
            raise InputError(
                f"timeout is {self.timeout} and safe_command is {self.safe_command}; give both: "
                "the seconds without a reading, and what to command then."
            )
        if not all(abs(gain) <= LARGEST_GAIN for gain in self.gains):
            raise InputError(f"{self.pid} overflows with dt={self.dt}; rescale the units.")

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        arguments: dict[str, Any] = {**saved, "pid": saved["pid"] and PID(**saved["pid"])}
        return cls(**arguments)

    @property
    def ends(self) -> tuple[float, float]:
        """The limits, infinite where there is none."""
        return _ends(self.limits)

    @property
    def gains(self) -> tuple[float, float, float, float]:
        """The PID's gains and its derivative's filter, per sample."""
        pid, dt = self.pid or PID(0.0), self.dt
        return pid.kp, pid.ki * dt, pid.kd / dt, pid.derivative_filter / dt

    @property
    def named_orders(self) -> Checked | None:
        return cast(Checked | None, self.orders)

    def check_safe_command(self) -> None:
        """Refuse one beyond the limits. Limits that are set later just cut it, as any command."""
        low, high = self.ends
        if self.safe_command is not None and not low <= self.safe_command <= high:
            raise InputError(
                f"safe_command is {self.safe_command}; give one within the limits, {low} to {high}."
            )

    def record(self) -> law.Settings:
        """As the law takes them."""
        record, pid, (lowest, highest) = law.Settings(), self.pid or PID(0.0), _ends(self.band)
        record.dt, record.learn, (record.low, record.high) = self.dt, self.learn, self.ends
        record.kp, record.ki, record.kd = pid.kp, pid.ki, pid.kd
        record.derivative_filter, record.shadow = pid.derivative_filter, self.shadow
        record.hold_integral = pid.anti_windup == "hold"
        record.probe = -1.0 if self.probe is None else self.probe
        record.band_low, record.band_high = max(lowest, 0.0), highest if highest < math.inf else 0.0
        for name in ("rate_limit", "max_feedforward", "period", "timeout", "safe_command", "wrap"):
            setattr(record, name, getattr(self, name) or 0.0)
        return record

    def write(self, loop: Loop) -> None:
        """Put the settings where the law reads them, with time in samples."""
        loop.has_pid, loop.learner.policy.fits_feedback = self.pid is not None, self.pid is None
        kernel.configure(loop, self.record(), 0, 0)

    def write_start(self, loop: Loop) -> None:
        """Write what cannot change later: the orders, and the initial command if there is one."""
        if self.orders is not None:
            loop.learner.policy.has_orders = True
            leaves(loop.learner.policy)["orders"][:] = mask(self.named_orders)
        if self.initial_command is not None:
            kernel.start_from(loop, self.initial_command)


def _ends(pair: Limits) -> tuple[float, float]:
    low, high = pair or (None, None)
    return -math.inf if low is None else low, math.inf if high is None else high


def _checked_band(band: object, dt: float) -> tuple[float, float]:
    try:
        low, high = checked_limits(band)
    except InputError:
        low = high = math.nan
    if not (high > 0.0 and (low >= 0.0 or low == -math.inf)):
        raise InputError(f"band is {band!r:.60}; give (low, high) in hertz, with 0 <= low < high.")
    if low >= 0.5 / dt:
        raise InputError(
            f"band is {band!r:.60}; give one that starts below {0.5 / dt:g} Hz, which is half the "
            "sample rate."
        )
    return max(low, 0.0), high


def tabulated_inverse(model: object, dt: float) -> NDArray[np.complex128]:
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
