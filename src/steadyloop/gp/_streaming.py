"""Streaming regression of one complex weight that changes with time, at a fixed cost per point.

A stationary Gaussian process on the circle is a sum of independent Fourier weights, so a process
that also changes with time is one small problem for each weight. The prior in time is Brownian
motion, integrated zero, one or two times. Its posterior is then a Kalman filter, whose settled
gains have a closed form.

How fast the weight moves is a hyperparameter. A fixed ladder of priors runs side by side, and the
one with the best recent predictive score speaks for them all.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.compiler import stage

PRIORS = 8  # Rungs on a ladder: enough that neighbours differ little in the error they leave.
SHORT_MEMORY = 0.8  # Five forecasts outvote one lucky one, and still follow a change quickly.
LONG_MEMORY = 0.97  # For a weight that swings to and fro, and so looks still at every turn.
_WORST_SCORE = 20.0  # One wild forecast does not condemn a prior for long.
_LOST = 3.0  # A prior that scores this much worse than the best starts again from the best.
_HANDICAP = 3.0  # At the start, a slow prior must show that the weight holds still.
_FEWEST_FOR_A_CURVE = 8.0  # Points. A parabola through fewer is mostly noise.
_SPEED_PENALTY = 0.6  # A near tie goes to the slower prior, which passes less noise.

Stream = Any  # A record of STREAM. Numba's records have no static type.
STREAM = np.dtype(
    [
        ("level", "c16", PRIORS),
        ("slope", "c16", PRIORS),
        ("curve", "c16", PRIORS),
        ("forecast", "c16", PRIORS),
        ("points", "f8", PRIORS),
        ("score", "f8", PRIORS),
        ("miss", "f8"),  # Running mean square of the best prior's forecast error.
        ("memory", "f8"),  # Share of a score that is kept at each forecast.
        ("fastest", "f8"),  # No prior with a higher gain than this is chosen.
        ("best", "i8"),
    ],
    align=True,
)


def ladder(*priors: tuple[int, float]) -> NDArray[np.float64]:
    """Settled Kalman gains on level, slope and curve, for (times integrated, level gain) pairs."""
    rows = []
    for integrations, level in priors:
        slope = 2 * (2 - level) - 4 * math.sqrt(1 - level) if integrations > 0 else 0.0
        rows.append((level, slope, slope**2 / (2 * level) if integrations > 1 else 0.0))
    return np.array(rows)


@stage
def power(value: complex) -> float:
    """The squared magnitude, without the cost of a square root."""
    return value.real * value.real + value.imag * value.imag


@stage
def quotient(top: complex, bottom: complex) -> complex:
    """Complex division that gives 0 for a divisor of 0, where Numba's own would raise."""
    size = power(bottom)
    return top * bottom.conjugate() * (1.0 / size) if size > 0.0 else 0j


@stage
def start(
    stream: Stream, gains: NDArray[np.float64], level: complex, slope: complex, points: float
) -> None:
    """Begin from a level and slope that count as much as `points` observations."""
    for prior in range(PRIORS):
        stream.level[prior] = level
        stream.slope[prior] = slope
        stream.curve[prior] = 0.0
        stream.forecast[prior] = level
        stream.points[prior] = points
        stream.score[prior] = _HANDICAP * abs(1.0 - gains[prior, 0] / gains[0, 0]) + 0.1 * prior
    stream.miss, stream.memory, stream.fastest = 0.0, SHORT_MEMORY, 1.0
    stream.best = 0


@stage
def advance(stream: Stream) -> None:
    """Move one step on in time."""
    for prior in range(PRIORS):
        stream.level[prior] += stream.slope[prior] + 0.5 * stream.curve[prior]
        stream.slope[prior] += stream.curve[prior]


@stage
def observe(stream: Stream, gains: NDArray[np.float64], value: complex) -> None:
    """Condition on `value`. Until a prior's gains settle, those of least squares are larger."""
    for prior in range(PRIORS):
        stream.points[prior] += 1.0
        points = stream.points[prior]
        surprise = value - stream.level[prior]
        if gains[prior, 1] == 0.0:
            stream.level[prior] += max(gains[prior, 0], 1.0 / points) * surprise
            stream.slope[prior] = 0.0
        elif gains[prior, 2] == 0.0:
            share = 1.0 / (points * (points + 1.0))
            stream.level[prior] += max(gains[prior, 0], (4.0 * points - 2.0) * share) * surprise
            stream.slope[prior] += max(gains[prior, 1], 6.0 * share) * surprise
        else:
            points = max(points, _FEWEST_FOR_A_CURVE)
            share = 1.0 / (points * (points + 1.0) * (points + 2.0))
            level = (9.0 * points * (points - 1.0) + 6.0) * share
            stream.level[prior] += max(gains[prior, 0], level) * surprise
            stream.slope[prior] += max(gains[prior, 1], (36.0 * points - 18.0) * share) * surprise
            stream.curve[prior] += max(gains[prior, 2], 60.0 * share) * surprise


@stage
def extrapolate(stream: Stream, prior: int, ahead: float) -> complex:
    """One prior's posterior mean, `ahead` steps from now."""
    rate = stream.slope[prior] + 0.5 * ahead * stream.curve[prior]
    mean: complex = stream.level[prior] + ahead * rate
    return mean


@stage
def predict(stream: Stream, ahead: float) -> complex:
    """The posterior mean, `ahead` steps from now."""
    return extrapolate(stream, stream.best, ahead)


@stage
def variance(stream: Stream, gains: NDArray[np.float64]) -> float:
    """The posterior variance of the level, scaled by how far recent forecasts have missed."""
    gain = max(gains[stream.best, 0], 1.0 / stream.points[stream.best])
    return float(gain * (1.0 - gain) * stream.miss)


@stage
def forecast(stream: Stream, ahead: float) -> None:
    """Have each prior put its prediction on record, for `judge` to score when the time comes."""
    for prior in range(PRIORS):
        stream.forecast[prior] = extrapolate(stream, prior, ahead)


@stage
def judge(stream: Stream, gains: NDArray[np.float64], value: complex) -> float:
    """Score the forecasts against `value`, choose a prior, and return the squared error made."""
    missed = power(value - stream.forecast[stream.best])
    least, most = missed, missed
    for prior in range(PRIORS):
        error = power(value - stream.forecast[prior])
        least, most = min(least, error), max(most, error)
    scale = 0.5 * (least + min(stream.miss, most))
    if stream.memory > SHORT_MEMORY:
        scale = max(scale, stream.miss)
    stream.miss += (1.0 - SHORT_MEMORY) * (missed - stream.miss)
    if scale <= 0.0:
        return missed

    lowest = math.inf
    for prior in range(PRIORS):
        error = min(power(value - stream.forecast[prior]) / scale, _WORST_SCORE)
        stream.score[prior] = stream.memory * stream.score[prior] + error
        score = stream.score[prior] * (1.0 + _SPEED_PENALTY * gains[prior, 0])
        if score < lowest and gains[prior, 0] <= stream.fastest:
            lowest, stream.best = score, prior
    for prior in range(PRIORS):
        slower = gains[prior, 0] < gains[stream.best, 0]
        if slower and stream.memory == SHORT_MEMORY and stream.score[prior] > _LOST * lowest:
            _restart_from_best(stream, gains, prior)
    return missed


@stage
def _restart_from_best(stream: Stream, gains: NDArray[np.float64], prior: int) -> None:
    best = stream.best
    stream.level[prior] = stream.level[best]
    stream.slope[prior] = stream.slope[best]
    stream.curve[prior] = stream.curve[best] if gains[prior, 2] > 0.0 else 0.0
    terms = 1 + (gains[prior, 1] > 0.0) + (gains[prior, 2] > 0.0)
    memory = terms * terms / gains[best, 0]  # The points at which least squares has that gain.
    stream.points[prior] = min(stream.points[best], memory)
    stream.score[prior] = 0.5 * _LOST * stream.score[best]
