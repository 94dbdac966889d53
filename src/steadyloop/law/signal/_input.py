"""One measured value: bridges it while it is missing or wild, and keeps its range."""

import math

from steadyloop._base.subset import Record
from steadyloop.law._numbers import FURTHEST, OLDEST

_WILD = 10.0  # Times the furthest that a value has been from its mean.


class Input(Record):
    value: float  # The last that was believed,
    before: float  # and the one before.
    origin: float  # The first.
    centre: float  # Its mean,
    variance: float
    reach: float  # and the furthest that it has lately been from that.
    refused: float  # Samples since one was believed.
    seen: bool  # Whether any has been,
    restored: bool  # whether that was before a restart,
    resumed: bool  # and whether this one ends a gap, so that its change is old news.


def read(measured: Input, reading: float, patience: float, hiccup: float, elapsed: float) -> bool:
    """Say whether the `reading` is believed. One far out of range must outlast the `patience`."""
    measured.before, measured.resumed = measured.value, False
    distance = abs(reading - measured.centre)
    doubted = distance > _WILD * measured.reach > 0.0 and measured.refused < patience
    if doubted or not abs(reading) <= FURTHEST:
        measured.refused = min(measured.refused + elapsed, OLDEST)
        return False
    if not measured.seen:
        measured.origin = measured.centre = measured.before = reading
        distance = 0.0
    measured.resumed = not measured.seen or measured.restored or measured.refused > hiccup
    measured.value, measured.refused, measured.seen = reading, 0.0, True
    measured.reach, measured.restored = max(measured.reach, distance), False
    return True


def restore(measured: Input, origin: float, centre: float, variance: float, reach: float) -> None:
    """Its next reading ends a gap, so the way there from the old mean is no change."""
    measured.origin, measured.centre, measured.value = origin, centre, centre
    measured.variance, measured.reach = variance, reach
    measured.seen, measured.restored = reach > 0.0, True


def average(measured: Input, rate: float) -> None:
    """Take the value into its mean and variance. The reach shrinks only as those show it should."""
    distance = measured.value - measured.centre
    measured.centre += rate * distance
    measured.variance += rate * (distance * distance - measured.variance)
    if measured.reach > _WILD * _WILD * math.sqrt(measured.variance):
        measured.reach *= 1.0 - 0.5 * rate
