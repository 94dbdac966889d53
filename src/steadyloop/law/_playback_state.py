"""What a frozen regulator remembers: the learnt shapes, and how it is following each of them.

Errors are multiplied by `scale`, which brings the largest line to 1, so that no square overflows
or underflows in single precision. Times of the clock are in trained hops, less their nominal value.
"""

from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law.learner._state import HARMONICS, HOPS, TONES, WINDOW

LOCK_LINES = 12  # Lines of a tone that are measured. More would cost time and add little signal.


# One tone as it was learnt. In the exported C this is constant.
class Shape(Record):
    force: Annotated[Array[complex], HARMONICS]  # The feedforward at every harmonic.
    harmonic: Annotated[Array[int], LOCK_LINES]  # Of each lock line, in rising order.
    load: Annotated[
        Array[complex], LOCK_LINES
    ]  # The error that the line causes with no feedforward.
    removed: Annotated[Array[complex], LOCK_LINES]  # The error that its feedforward takes away.
    hop: float
    power: float
    sharpness: float
    ceiling: float
    cycles: int
    count: int
    lines: int
    anchor: int
    slot: int


# One tone as it is being followed. All zero is a cold start.
class Track(Record):
    phasor: Annotated[Array[complex], LOCK_LINES]
    falling: Annotated[
        Array[complex], LOCK_LINES
    ]  # The open hop's sums, under a falling and a rising ramp.
    rising: Annotated[Array[complex], LOCK_LINES]
    half: Annotated[Array[complex], LOCK_LINES]  # The first half of the triangle still open.
    parts: Annotated[
        Array[Array[complex]], LOCK_LINES, HOPS
    ]  # The load under the last triangular windows.
    measured: Annotated[Array[complex], LOCK_LINES]  # Their mean: the load over the last block.
    stretch: Annotated[
        Array[float], WINDOW
    ]  # By how much the open hop, and those before it, are too long.
    phase: float
    start: float
    age: float
    position: float
    level: float
    slope: float
    curve: float
    amplitude: float
    change: float
    blend: float
    reach: float
    load: float
    removed: float
    squares: float
    missing: float
    clipped: float
    calm: float
    bias: float
    pace: float
    harm: float
    before: float
    evidence: float
    turn: int
    filled: int
    points: int
    held: int
    blind: int
    saturated: int
    doubts: int
    engaged: int
    engaged_for: int
    rest: int
    strikes: int


class Playback(Record):
    shapes: Annotated[Array[Shape], TONES]  # The strongest first.
    tracks: Annotated[Array[Track], TONES]
    sums: Annotated[
        Array[float], HOPS
    ]  # Of the unexplained error, over the strongest tone's last hops.
    squares: Annotated[Array[float], HOPS]  # Likewise of the squared error.
    scale: float
    offset: float
    innovation: float
    alone: float
    excess: float
    bump: float
    tones: int
    gap: int
    clipped: int
    bump_samples: int
    has_run: int
