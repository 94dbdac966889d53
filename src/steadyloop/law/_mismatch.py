"""Watches for a lasting difference between the command and what is said to have been applied."""

from steadyloop._base.subset import Record

_MEMORY = 200.0  # Reports. An actuator's lag, or a short override, averages out over so many.


class Mismatch(Record):
    count: float
    mean: float
    power: float


def add(mismatch: Mismatch, difference: float) -> None:
    mismatch.count = min(mismatch.count + 1.0, _MEMORY)
    mismatch.mean += (difference - mismatch.mean) / mismatch.count
    mismatch.power += (difference * difference - mismatch.power) / mismatch.count


def lasting(mismatch: Mismatch) -> float:
    """The mean difference, if it has lasted and outweighs its own variation; otherwise 0."""
    steady = mismatch.mean * mismatch.mean > 0.5 * mismatch.power
    return mismatch.mean if steady and mismatch.count == _MEMORY else 0.0
