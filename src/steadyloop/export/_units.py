"""Puts what was learnt into the units that a single-precision export starts with."""

import math
from dataclasses import dataclass

import numpy as np

from steadyloop._base.views import leaves
from steadyloop.law._units import exponent_for
from steadyloop.law.storage._learnt import Learnt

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


@dataclass(frozen=True)
class Units:
    """The powers of two by which errors and commands are multiplied."""

    error: int = 0
    command: int = 0

    def rescale(self, learnt: Learnt) -> None:
        views = leaves(learnt)
        for field, (error, command) in _DIMENSIONS.items():
            views[field] *= 2.0 ** (error * self.error + command * self.command)


def choose(learnt: Learnt) -> Units:
    """Units that suit the error without the feedforward, and the feedforward."""
    views = leaves(learnt)
    error = math.sqrt(learnt.alone) if 0.0 < learnt.alone < math.inf else 0.0
    error = error or float(np.linalg.norm(views["memories.harmonics.load"].ravel())) or 1.0
    command = float(np.linalg.norm(views["memories.harmonics.force"].ravel()))
    command = command or error / (float(np.abs(views["taps"]).sum()) or 1.0)
    return Units(exponent_for(math.log2(error)), exponent_for(math.log2(command)))
