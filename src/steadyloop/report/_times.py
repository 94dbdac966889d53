"""Times in a unit that suits their length: hours or days, on a long run."""

from steadyloop.logs._assessment import unit_for
from steadyloop.logs._cells import time_unit


def larger_unit(own: str, length: float) -> tuple[str, float]:
    """The user's `own` unit of time, or a larger one that suits `length`, with its size in that."""
    if known := time_unit(own):
        unit, seconds = unit_for(length * known.seconds)
        if seconds > known.seconds:
            return unit, seconds / known.seconds
    return own, 1.0


def suited_unit(own: str, length: float) -> tuple[str, float]:
    """As `larger_unit`, but seconds may also become milliseconds or less."""
    return unit_for(length) if own == "s" and length else larger_unit(own, length)
