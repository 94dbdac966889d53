"""A complex Gaussian belief about the response at one frequency."""

import math

from steadyloop._base.subset import Record
from steadyloop.law._numbers import TINY, power


class Estimate(Record):
    mean: complex
    variance: float  # Infinite if nothing is known.


def know_nothing(estimate: Estimate) -> None:
    estimate.mean, estimate.variance = 0j, math.inf


def merge(estimate: Estimate, mean: complex, variance: float) -> None:
    """Take in an independent belief. Where the two disagree, the one already held prevails."""
    if math.isinf(variance):
        return
    if math.isinf(estimate.variance):
        estimate.mean, estimate.variance = mean, variance
        return
    variance = max(variance, 0.5 * power(mean - estimate.mean) - estimate.variance)
    gain = estimate.variance / (estimate.variance + variance + TINY)
    estimate.mean += gain * (mean - estimate.mean)
    estimate.variance = gain * variance
