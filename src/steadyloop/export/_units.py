"""Puts what was learnt into the units that a single-precision export starts with."""

import math
from dataclasses import dataclass, field

import numpy as np

from steadyloop._base.views import leaves
from steadyloop.law._capacity import SIGNALS
from steadyloop.law._numbers import LARGEST
from steadyloop.law._units import exponent_for
from steadyloop.law.signal._layout import UNKNOWNS
from steadyloop.law.storage import _block
from steadyloop.law.storage._learnt import Learnt

# The powers of the error's and the command's unit in each field of `Learnt` that has one,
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
    "signals.whole": (2, 0),
    "signals.left": (2, 0),
    "signals.amplitude": (0, 1),
    "signals.uncertainty": (0, 2),
}
# and then those of an input's own unit, and of the unit of an unknown's term.
_INPUT = {
    "origin": (0, 0, 1),
    "centre": (0, 0, 1),
    "variance": (0, 0, 2),
    "reach": (0, 0, 1),
    "lag_variance": (0, 2, -2),
}
_UNKNOWN = {
    "mean": (0, 1, -1),
    "variance": (0, 2, -2),
    "power": (2, -2, 2),
    "centre": (0, 0, 1),
    "excursion": (0, 0, 1),
}
# Of a term that never moved, these are beyond any range.
_DOUBTS = ("uncertainty", "setpoint.lag_variance", "signals.lag_variance", "unknowns.variance")


@dataclass(frozen=True)
class Units:
    """The powers of two by which errors, commands and signals are multiplied."""

    error: int = 0
    command: int = 0
    signals: dict[int, int] = field(default_factory=dict)  # Of those that were not always 0.

    def rescale(self, learnt: Learnt) -> None:
        views = leaves(learnt)
        for name, (error, command) in _DIMENSIONS.items():
            views[name] *= 2.0 ** (error * self.error + command * self.command)
        cursor = self.cursor()
        for part, dimensions, units in [
            ("setpoint", _INPUT, self.error),
            ("signals", _INPUT, [cursor.signals[index] for index in range(SIGNALS)]),
            ("unknowns", _UNKNOWN, [_block.unit_of(cursor, index) for index in range(UNKNOWNS)]),
        ]:
            for name, (error, command, own) in dimensions.items():
                exponents = error * self.error + command * self.command + own * np.array(units)
                views[f"signals.{part}.{name}"] *= 2.0**exponents
        for name in _DOUBTS:
            np.fmin(views[f"signals.{name}"], LARGEST, out=views[f"signals.{name}"])

    def cursor(self) -> _block.Cursor:
        cursor = _block.Cursor()
        cursor.error, cursor.command = self.error, self.command
        for index, exponent in self.signals.items():
            cursor.signals[index] = exponent
        return cursor


def choose(learnt: Learnt) -> Units:
    """Units that suit the error without the feedforward, and the feedforward."""
    views = leaves(learnt)
    error = math.sqrt(learnt.alone) if 0.0 < learnt.alone < math.inf else 0.0
    error = error or float(np.linalg.norm(views["memories.harmonics.load"].ravel())) or 1.0
    command = float(np.linalg.norm(views["memories.harmonics.force"].ravel()))
    if learnt.signals.stride:  # It takes over what the feedback did.
        command = max(command, error * float(np.abs(views["gains"]).max()))
    sizes = np.maximum(np.abs(views["signals.signals.centre"]), views["signals.signals.reach"])
    signals = {index: exponent_for(math.log2(size)) for index, size in enumerate(sizes) if size}
    command = command or error / (float(np.abs(views["taps"]).sum()) or 1.0)
    return Units(exponent_for(math.log2(error)), exponent_for(math.log2(command)), signals)
