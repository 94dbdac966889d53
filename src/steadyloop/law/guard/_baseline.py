"""What the loop is like under its feedback alone: the error's power, its pace, and the effort.

The guard's clock is the *cycle*, which is twice the mean time between the error's crossings of its
own mean. So it needs no period from the user or the learner.
"""

import math

from steadyloop._base.subset import Record
from steadyloop.law._capacity import CARRIES
from steadyloop.law._numbers import OLDEST

SHORTEST_CYCLE = 32.0  # Samples. Noise crosses its mean at once, and says nothing of the loop.

_MEMORY = 32.0  # Cycles over which the means are taken,
_YOUNG = 0.3  # or this share of the time watched, since starting up is a transient.
_AGEING = 0.1  # Share of the time watched that is forgotten in each cycle of `age`,
_KEPT = 8.0  # down to this many cycles. So a new measurement soon outweighs an old one.
_CROSSINGS = 40.0  # Over which the cycle is averaged.
_SWING = 0.25  # Share of the variance that a squared swing must reach, to count as a crossing.
_LULL = 8.0  # The most cycles that one wait for a crossing counts as. A longer one is a pause.


class Baseline(Record):
    watched: float  # Samples.
    centre: float  # The error's mean,
    variance: float  # and its variance.
    bias: float  # The feedback's mean command,
    effort: float  # and its variance.
    period: float  # The cycle in samples, however short.
    crossings: float
    since: float  # Samples since the last,
    side: float  # and the sign of the error after it.
    surplus: float  # The sum of the squared error beyond twice its mean, in the present burst,
    burst: float  # and in the largest of late.


def mean_square(baseline: Baseline) -> float:
    return baseline.variance + baseline.centre * baseline.centre


def cycle(baseline: Baseline) -> float:
    return max(baseline.period, SHORTEST_CYCLE)


def span(baseline: Baseline, watched: float) -> float:
    """The samples that a mean covers, after so many have been `watched`."""
    return min(_MEMORY * max(cycle(baseline), baseline.since), _YOUNG * watched)


def has_clock(baseline: Baseline) -> bool:
    """Whether enough crossings have been seen for the cycle to be known."""
    return baseline.crossings >= _KEPT


def watch(baseline: Baseline, error: float, feedback: float, elapsed: float) -> None:
    """Take in a sample on which no feedforward has had an effect."""
    baseline.watched = min(baseline.watched + elapsed, OLDEST)
    baseline.since = min(baseline.since + elapsed, OLDEST)
    rate = min(elapsed / span(baseline, baseline.watched), 1.0)
    baseline.centre += rate * (error - baseline.centre)
    baseline.bias += rate * (feedback - baseline.bias)
    swing, effort = error - baseline.centre, feedback - baseline.bias
    baseline.variance += rate * (swing * swing - baseline.variance)
    baseline.effort += rate * (effort * effort - baseline.effort)
    if CARRIES:
        surplus = baseline.surplus + elapsed * (error * error - 2.0 * mean_square(baseline))
        baseline.surplus = max(surplus, 0.0)
        baseline.burst = max(baseline.surplus, (1.0 - rate / _MEMORY) * baseline.burst)
    if swing * swing > _SWING * baseline.variance and swing * baseline.side <= 0.0:
        baseline.crossings = min(baseline.crossings + 1.0, _CROSSINGS)
        longest = _LULL * max(cycle(baseline), baseline.watched / baseline.crossings)
        rate = min(2.0 / baseline.crossings, 1.0)
        baseline.period += rate * (min(2.0 * baseline.since, longest) - baseline.period)
        baseline.side, baseline.since = math.copysign(1.0, swing), 0.0


def age(baseline: Baseline, cycles: float) -> None:
    """Give what was measured less weight beside what comes next."""
    if baseline.watched > _KEPT * cycle(baseline):
        baseline.watched *= 1.0 - _AGEING * cycles


def doubt(baseline: Baseline) -> None:
    """Give it the least weight at once."""
    baseline.watched = min(baseline.watched, _KEPT * cycle(baseline))


def recall(baseline: Baseline, variance: float, centre: float, period: float) -> None:
    """Start from what was measured before a restart."""
    baseline.variance, baseline.centre, baseline.period = variance, centre, period
    baseline.watched, baseline.crossings = _KEPT * cycle(baseline), _KEPT
