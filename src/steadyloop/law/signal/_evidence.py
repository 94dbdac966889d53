"""Whether the signals predict the error. Each prediction was made before its point was learnt.

Both errors are taken about their means over the last cycle, since weights that only chase a slow
error predict some of it.
"""

import math

from steadyloop._base.subset import Record
from steadyloop.law._numbers import OLDEST, TINY
from steadyloop.law.signal._regression import CYCLE, SHORTEST, WORST

_PROOF = 20.0  # Points times the logarithm of the ratio of powers, at first.
_WORTHWHILE = 0.7  # Share of the error's power that it must be forecast to leave, to start.
_FRESH = 0.5 * SHORTEST  # The weight of a record of failure, so that a better fit soon shows.


class Evidence(Record):
    weight: float  # Points of the usual activity, in the means.
    tried: float  # And those since it was last proved.
    offset: float  # The mean of the error as it would be without this feedforward,
    whole: float  # its variance,
    burst: float  # and the mean of the square of that, over the variance.
    bias: float  # The mean of the innovation,
    left: float  # and its variance.
    proved: bool


def add(
    evidence: Evidence, alone: float, innovation: float, activity: float, points: float
) -> None:
    """Take in a point, with a memory of so many `points`."""
    evidence.weight += activity - evidence.weight * activity / (activity + points)
    evidence.tried = 0.0 if evidence.proved else min(evidence.tried + activity, OLDEST)
    evidence.offset += 2.0 / CYCLE * (alone - evidence.offset)
    evidence.bias += 2.0 / CYCLE * (innovation - evidence.bias)
    alone, innovation = alone - evidence.offset, innovation - evidence.bias
    rate = min(activity / (evidence.weight + TINY), 1.0)
    square, before = alone * alone, evidence.whole
    evidence.whole += rate * (square - before)
    evidence.burst *= (1.0 - rate) * before / (evidence.whole + TINY)
    evidence.burst += rate * square * (square / (evidence.whole + TINY))
    missed = min(innovation * innovation, WORST * (square + before))
    evidence.left += rate * (missed - evidence.left)
    _judge(evidence)


def _judge(evidence: Evidence) -> None:
    """Bursts count as fewer points. More proof is asked with time, so false alarms stay few."""
    share = evidence.left / (evidence.whole + TINY)
    if share >= 1.0:
        evidence.proved, evidence.weight = False, min(evidence.weight, _FRESH)
    elif share < _WORTHWHILE and not evidence.proved:
        counted = evidence.whole / (evidence.burst + TINY) * evidence.weight
        threshold = _PROOF * (1.0 + math.log(1.0 + evidence.tried / _FRESH))
        evidence.proved = -math.log(share + TINY) * counted > threshold


def restore(evidence: Evidence, whole: float, left: float) -> None:
    evidence.whole = evidence.burst = whole
    evidence.left, evidence.weight, evidence.proved = left, SHORTEST, True


def disprove(evidence: Evidence) -> None:
    evidence.left = evidence.whole
    evidence.proved, evidence.weight = False, min(evidence.weight, _FRESH)
