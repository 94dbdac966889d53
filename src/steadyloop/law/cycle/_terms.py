"""What a memory tells its bank of filters at the end of a hop."""

import math
from typing import Annotated

from steadyloop._base.subset import Record
from steadyloop.law._capacity import SHAFTS
from steadyloop.law._orders import order_of

# What there is to learn from: nothing, a window, or one hop of an unsteady move.
NOTHING, WHOLE, PART = range(3)


class Terms(Record):
    """The memory alone writes them. Powers are those of complex amplitudes."""

    shaft: Annotated[int, range(SHAFTS + 1)]  # Whose list of orders applies.
    source: int
    speed: float  # In turns a sample, at the last hop that was learnt from,
    speed_change: float  # and its relative change.
    reversed: bool  # Whether it had the other sign before,
    turning_back: bool  # and whether the shaft has turned round since.
    acceleration: float  # Its recent peak, in turns a sample squared.
    slip: float  # The variance that the angle's error gains in a hop, in turns squared.
    ceded: int  # A harmonic whose tone another memory is taking over; 0 for none.
    travel: float  # Of the hop, in frames.
    lately: float  # The innovation's power.
    saturation: float  # From 0 to 1, for an actuator that is never or often at a limit.
    resolution: float  # The square of the sensor's step.
    engaged: bool  # Whether the feedforward is applied,
    size: float  # and how many times as large as it was learnt.
    may_probe: bool


def frequency(terms: Terms, index: int) -> float:
    """Of a harmonic, in radians a sample."""
    return math.tau * order_of(index) * terms.speed
