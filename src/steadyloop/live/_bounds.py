"""The values that a state from outside must keep to before the kernel may run on it.

Compiled code checks no index, and a checksum shows only that a file is as it was written. So every
field that indexes an array or bounds a loop is listed here, under the end of its dotted name.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from steadyloop.gp._streaming import PRIORS
from steadyloop.law._playback_state import LOCK_LINES
from steadyloop.law.learner._spectrum import BINS, READY
from steadyloop.law.learner._state import (
    HARMONICS,
    HOPS,
    LONGEST_STEP,
    OCTAVES,
    PEAKS,
    SPAN,
    TONES,
)

_MOST = 2**62  # No count gets this far, and adding to it cannot wrap round.

# Both ends are allowed.
BOUNDS: dict[str, tuple[float, float]] = {
    "best": (0, PRIORS - 1),
    "turn": (0, HOPS - 1),
    "learner.lead": (0, TONES - 1),
    "learner.memories": (0, _MOST),
    "learner.unsampled": (0, 1),
    "learner.elapsed": (0, LONGEST_STEP),
    "tones.count": (0, HARMONICS),
    "tones.anchor": (-1, HARMONICS - 1),
    "lines.recorded": (0, _MOST),
    "search.counts": (0, _MOST),
    "search.task": (0, READY),
    "search.octave": (0, OCTAVES - 1),
    "search.length": (0, SPAN),
    "search.peaks": (0, PEAKS),
    "search.peak_bin": (0, BINS),
    "playback.tones": (0, TONES),
    "shapes.count": (0, HARMONICS),
    "shapes.lines": (0, LOCK_LINES),
    "shapes.anchor": (0, LOCK_LINES - 1),
    "shapes.harmonic": (0, HARMONICS),
    "shapes.slot": (0, TONES - 1),
}

# The loop discards a feedforward that is not finite, so these parts may hold anything else. All
# other numbers reach the command, and must be finite unless the limits are applied to them.
_SUPERVISED = ("learner.", "playback.")
_MAY_BE_INFINITE = ("rate", "largest_feedforward", "manual_command")
_LARGEST_TERM = 1e200


def check_bounds(name: str, values: NDArray[Any]) -> None:
    """Raise ValueError if the field with this dotted `name` holds a value that it never could."""
    listed = BOUNDS.get(".".join(name.split(".")[-2:])) or BOUNDS.get(name.rpartition(".")[2])
    if listed or values.dtype.kind == "i":
        low, high = listed or (-_MOST, _MOST)
        wrong = (values < low) | (values > high)
    elif name.startswith(_SUPERVISED):
        return
    elif name in _MAY_BE_INFINITE:
        wrong = np.isnan(values)
    else:
        wrong = ~(np.abs(values) <= _LARGEST_TERM)
    if wrong.any():
        raise ValueError(f"{name} holds {values[wrong][0]}, which is out of range")
