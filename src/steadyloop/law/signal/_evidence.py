"""Whether the signals predict the error. Each prediction was made before its point was learnt."""

import math

from steadyloop._base.subset import Record
from steadyloop.law._numbers import TINY

_KEPT = 60.0
_FAST = 0.1
_WORST = 2.0
_PROOF = 30.0  # Points times the logarithm of the ratio of powers.
_WORTHWHILE = 0.7  # Share of the error's power that it must be forecast to leave, to start.


class Evidence(Record):
    weight: float
    bias: float
    offset: float  # The mean of the error as it would be without this feedforward,
    whole: float  # its variance,
    burst: float  # the mean of the square of that, over the variance,
    left: float  # and the power of the innovation.
    proved: bool


def add(
    evidence: Evidence, alone: float, innovation: float, activity: float, points: float
) -> None:
    """Take in a point, with a memory of so many `points`. Bursts of error count as fewer."""
    evidence.weight += activity - evidence.weight * activity / (activity + points)
    rate = min(activity / (evidence.weight + TINY), 1.0)
    evidence.offset += _FAST * (alone - evidence.offset)
    evidence.bias += _FAST * (innovation - evidence.bias)
    innovation -= evidence.bias
    square, before = (alone - evidence.offset) * (alone - evidence.offset), evidence.whole
    evidence.whole += rate * (square - before)
    evidence.burst *= (1.0 - rate) * before / (evidence.whole + TINY)
    evidence.burst += rate * square * (square / (evidence.whole + TINY))
    evidence.left += rate * (
        min(innovation * innovation, _WORST * (square + before)) - evidence.left
    )
    share = evidence.left / (evidence.whole + TINY)
    if share >= 1.0:
        evidence.weight = min(evidence.weight, _KEPT)
    if evidence.proved or share >= _WORTHWHILE:
        evidence.proved = evidence.proved and share < 1.0
    else:
        counted = evidence.whole / (evidence.burst + TINY) * evidence.weight
        evidence.proved = -math.log(share + TINY) * counted > _PROOF


def disprove(evidence: Evidence) -> None:
    evidence.left, evidence.proved = evidence.whole, False
    evidence.weight = min(evidence.weight, _KEPT)
