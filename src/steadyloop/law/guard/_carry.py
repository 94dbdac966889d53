"""A feedforward that follows measured signals, and is proposed by its changes.

Under a feedback with an integral, to withdraw it is to take back its recent changes and make no
more. What it had reached before is an offset like any other, which the integral answers for. To
drop that could be an upset far larger than the error that it had saved. So could holding a peak.
"""

from steadyloop._base.subset import Record
from steadyloop.law._numbers import LARGEST, clip, fade

WITHDRAWAL = 0.85  # Share of any feedforward's gain kept each sample, since a step would ring,
GONE = 0.01  # down to this gain.
_ANSWER = 2.0  # Each cycle: the rate at which a change becomes an offset, and the gain rises.
_LEAK = 1e-2  # Each cycle, towards the goal, under an integral: so slow that it makes no error.
_PULL = 4.0  # And where there is none.
# Share of its size that counts towards the ceiling. Such loads come in bursts, and cutting the
# largest would leave most of the error.
_COUNTED = 0.05


class Carry(Record):
    offered: bool  # Whether anything is proposed for this sample:
    change: float
    goal: float  # and the value that it should have.
    has_integral: bool
    recent: float  # The sum of the changes that an integral would not yet have answered,
    gain: float  # and the share of that which is applied.
    total: float  # That is applied,
    moved: float  # its last change,
    most: float  # and its bound.


def offer(carry: Carry, change: float, goal: float, has_integral: bool, most: float) -> None:
    """`change` is NaN if there is no proposal."""
    carry.offered, carry.has_integral = abs(change) + abs(goal) <= LARGEST, has_integral
    carry.change, carry.goal = change if carry.offered else 0.0, goal if carry.offered else 0.0
    carry.most = min(most, LARGEST)


def size(carry: Carry, cycles: float) -> float:
    """Move on, and return the size that the ceiling counts."""
    kept = max(1.0 - _ANSWER * cycles, 0.0) if fade(carry.recent) != 0.0 else 0.0
    carry.recent = carry.change + kept * carry.recent
    return _COUNTED * (abs(carry.recent) if carry.has_integral else abs(carry.goal))


def apply(carry: Carry, gain: float, cycles: float) -> None:
    before = carry.total
    falling = WITHDRAWAL * carry.gain if carry.gain > GONE else 0.0
    gain = min(gain, carry.gain + _ANSWER * cycles if carry.offered else falling)
    total = before + carry.gain * carry.change + (gain - carry.gain) * carry.recent
    carry.gain = gain
    total += (_LEAK if carry.has_integral else _PULL) * cycles * (gain * carry.goal - total)
    carry.total = clip(total, -carry.most, carry.most) if fade(total) != 0.0 else 0.0
    carry.moved = carry.total - before


def give_way(carry: Carry, side: float, cycles: float) -> None:
    """The feedback is at its own limit on this `side`. It can make up for no more of an offset."""
    if side * carry.total < 0.0:
        carry.total *= 1.0 - min(cycles, 1.0)


def drop(carry: Carry) -> None:
    """The feedback has taken it over."""
    carry.total = carry.moved = carry.recent = 0.0
