"""Chooses the units of a single-precision export, and puts settings and learning into them."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from steadyloop._base.views import leaves
from steadyloop.export._source import Precision
from steadyloop.law._numbers import LARGEST
from steadyloop.law.storage._learnt import Learnt
from steadyloop.live._settings import Settings

# A typical signal is scaled to this. Learning makes it far smaller, and its variances smaller yet.
_TYPICAL = 256.0
_TYPICAL_SHARE = 0.01  # Of the actuator's range, that a load is taken to need until it is learnt.
_MOST_EXPONENT = 100  # So that each scale is itself a float.
# The powers of the error's and the command's unit in each field of `Learnt` that has one.
_DIMENSIONS = {
    "alone": (2, 0),
    "gains": (-1, 1),
    "memories.offset": (1, 0),
    "taps": (1, -1),
    "taps_variance": (2, -2),
    "weights": (-1, 1),
    "memories.harmonics.force": (0, 1),
    "memories.harmonics.load": (1, 0),
    "memories.harmonics.response": (1, -1),
    "memories.harmonics.response_variance": (2, -2),
    "memories.harmonics.variance": (2, 0),
    "memories.harmonics.noise": (2, 0),
}
_COMMANDS = ("rate_limit", "max_feedforward", "probe", "initial_command", "safe_command")


@dataclass(frozen=True)
class Units:
    """The powers of two by which errors and commands are multiplied."""

    error: int = 0
    command: int = 0

    def rescale(self, learnt: Learnt) -> None:
        views = leaves(learnt)
        for field, (error, command) in _DIMENSIONS.items():
            views[field] *= 2.0 ** (error * self.error + command * self.command)

    def scaled(self, settings: Settings, precision: Precision) -> Settings:
        """`settings` in these units, with limits that `precision` holds exactly."""
        if not precision.single:
            return settings
        command, gain, pid = 2.0**self.command, 2.0 ** (self.command - self.error), settings.pid
        low, high = (
            end if math.isinf(end) else min(max(end * command, -LARGEST), LARGEST)
            for end in precision.inward(*settings.ends)
        )
        names = "kp", "ki times dt", "kd over dt", "derivative_filter over dt"
        for name, value in zip(names, settings.gains, strict=True):
            precision.checked(name, value)
        if pid is not None:
            with warnings.catch_warnings(action="ignore"):  # Its maker has been warned already.
                pid = replace(pid, kp=gain * pid.kp, ki=gain * pid.ki, kd=gain * pid.kd)
        commands: dict[str, Any] = {
            name: command * precision.checked(name, value)
            for name in _COMMANDS
            if (value := getattr(settings, name))
        }
        wrap = settings.wrap and settings.wrap * 2.0**self.error
        return replace(settings, pid=pid, limits=(low, high), wrap=wrap, **commands)


def choose(settings: Settings, learnt: Learnt) -> Units:
    """Units in which the signals are near `_TYPICAL`, by whatever is known of them."""
    error = math.sqrt(learnt.alone) if learnt.alone < math.inf else 0.0
    command = float(np.linalg.norm(leaves(learnt)["memories.harmonics.force"].ravel()))
    if not (error and command):
        low, high = settings.ends
        span = min(high - low, settings.max_feedforward or math.inf, settings.probe or math.inf)
        gain = next((abs(gain) for gain in settings.gains[:3] if gain), 0.0)
        if span < LARGEST:
            command = _TYPICAL_SHARE * span
            error = command / gain if gain else error or 1.0
        else:
            error = error or 1.0 / math.sqrt(gain or 1.0)
            command = error * (gain or 1.0)
    exponents = (round(math.log2(_TYPICAL) - math.log2(size)) for size in (error, command))
    return Units(*(min(max(value, -_MOST_EXPONENT), _MOST_EXPONENT) for value in exponents))
