"""What a frozen regulator remembers: the learnt shapes, and how it is following each of them.

Errors are multiplied by `scale`, which brings the largest line to 1, so that no square overflows
or underflows in single precision. Times of the clock are in trained hops, less their nominal value.
"""

from typing import Any

from steadyloop.law.learner._state import HARMONICS, HOPS, TONES, WINDOW, record

LOCK_LINES = 12  # Lines of a tone that are measured. More would cost time and add little signal.

# Numba's records have no static type; these names say which record an argument is.
Playback = Any
Shape = Any
Track = Any

# One tone as it was learnt. In the exported C this is constant.
SHAPE = record(
    ("force", "c16", HARMONICS),  # The feedforward at every harmonic.
    ("harmonic", "i8", LOCK_LINES),  # Of each lock line, in rising order.
    ("load", "c16", LOCK_LINES),  # The error that the line causes with no feedforward.
    ("removed", "c16", LOCK_LINES),  # The error that its feedforward takes away.
    real="hop power sharpness ceiling",
    whole="cycles count lines anchor slot",
)

# One tone as it is being followed. All zero is a cold start.
TRACK = record(
    ("phasor", "c16", LOCK_LINES),
    ("falling", "c16", LOCK_LINES),  # The open hop's sums, under a falling and a rising ramp.
    ("rising", "c16", LOCK_LINES),
    ("half", "c16", LOCK_LINES),  # The first half of the triangle still open.
    ("parts", "c16", (LOCK_LINES, HOPS)),  # The load under the last triangular windows.
    ("measured", "c16", LOCK_LINES),  # Their mean: the load over the last block.
    ("stretch", "f8", WINDOW),  # By how much the open hop, and those before it, are too long.
    real="phase start age position level slope curve amplitude change blend reach load removed "
    "squares missing clipped calm bias pace harm before evidence",
    whole="turn filled points held blind saturated doubts engaged engaged_for rest strikes",
)

PLAYBACK = record(
    ("shapes", SHAPE, TONES),  # The strongest first.
    ("tracks", TRACK, TONES),
    ("sums", "f8", HOPS),  # Of the unexplained error, over the strongest tone's last hops.
    ("squares", "f8", HOPS),  # Likewise of the squared error.
    real="scale offset innovation alone excess bump",
    whole="tones gap clipped bump_samples has_run",
)
