"""Streaming regression of one complex weight that changes with time, at a fixed cost per point.

A stationary Gaussian process on the circle is a sum of independent Fourier weights, so a process
that also changes with time is one small problem for each weight. The prior in time is Brownian
motion, integrated zero, one or two times. Its posterior is then a Kalman filter, whose settled
gains have a closed form.

How fast the weight moves is a hyperparameter. A fixed ladder of priors runs side by side, and the
one with the best recent predictive score speaks for them all.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record

PRIORS = 8  # Rungs on a ladder: enough that neighbours differ little in the error they leave.
SHORT_MEMORY = 0.8  # Five forecasts outvote one lucky one, and still follow a change quickly.
LONG_MEMORY = 0.97  # For a weight that swings to and fro, and so looks still at every turn.
_WORST_SCORE = 20.0  # One wild forecast does not condemn a prior for long.
_LOST = 3.0  # A prior that scores this much worse than the best starts again from the best.
_HANDICAP = 3.0  # At the start, a slow prior must show that the weight holds still.
_FEWEST_FOR_A_CURVE = 8.0  # Points. A parabola through fewer is mostly noise.
_SPEED_PENALTY = 0.6  # A near tie goes to the slower prior, which passes less noise.


class Stream(Record):
    level: Annotated[Array[complex], PRIORS]
    slope: Annotated[Array[complex], PRIORS]
    curve: Annotated[Array[complex], PRIORS]
    forecast: Annotated[Array[complex], PRIORS]
    points: Annotated[Array[float], PRIORS]
    score: Annotated[Array[float], PRIORS]
    miss: float  # Running mean square of the best prior's forecast error.
    memory: float  # Share of a score that is kept at each forecast.
    fastest: float  # No prior with a higher gain than this is chosen.
    best: int


def ladder(*priors: tuple[int, float]) -> tuple[tuple[float, float, float], ...]:
    """Settled Kalman gains on level, slope and curve, for (times integrated, level gain) pairs."""
    rows = []
    for integrations, level in priors:
        slope = 2 * (2 - level) - 4 * math.sqrt(1 - level) if integrations > 0 else 0.0
        rows.append((level, slope, slope**2 / (2 * level) if integrations > 1 else 0.0))
    return tuple(rows)


# Priors in time, as (times integrated, gain per hop); a stream starts on the first. The fastest
# need the loop's response well measured, and the slowest average out the noise.
WEIGHT_PRIORS, CLOCK_PRIORS = range(2)
GAINS = (
    ladder((0, 0.5), (0, 0.2), (0, 0.06), (0, 0.012), (1, 0.12), (1, 0.55), (1, 0.3), (2, 0.55)),
    ladder((1, 0.5), (1, 0.33), (1, 0.2), (1, 0.1), (1, 0.03), (2, 0.35), (2, 0.2), (2, 0.08)),
)


def power(value: complex) -> float:
    """The squared magnitude, without the cost of a square root."""
    return value.real * value.real + value.imag * value.imag


def ratio(top: float, bottom: float) -> float:
    """Division as in C, where Python's would raise."""
    return top / bottom if bottom != 0.0 else top * math.copysign(math.inf, bottom)


def quotient(top: complex, bottom: complex) -> complex:
    """Complex division that gives 0 for a divisor of 0."""
    size = power(bottom)
    return top * bottom.conjugate() * (1.0 / size) if size > 0.0 else 0j


def start(stream: Stream, rungs: int, level: complex, slope: complex, points: float) -> None:
    """Begin from a level and slope that count as much as `points` observations."""
    for prior in range(PRIORS):
        stream.level[prior] = level
        stream.slope[prior] = slope
        stream.curve[prior] = 0.0
        stream.forecast[prior] = level
        stream.points[prior] = points
        stream.score[prior] = (
            _HANDICAP * abs(1.0 - GAINS[rungs][prior][0] / GAINS[rungs][0][0]) + 0.1 * prior
        )
    stream.miss, stream.memory, stream.fastest = 0.0, SHORT_MEMORY, 1.0
    stream.best = 0


def advance(stream: Stream) -> None:
    """Move one step on in time."""
    for prior in range(PRIORS):
        stream.level[prior] += stream.slope[prior] + 0.5 * stream.curve[prior]
        stream.slope[prior] += stream.curve[prior]


def observe(stream: Stream, rungs: int, value: complex) -> None:
    """Condition on `value`. Until a prior's gains settle, those of least squares are larger."""
    for prior in range(PRIORS):
        stream.points[prior] += 1.0
        points = stream.points[prior]
        surprise = value - stream.level[prior]
        if GAINS[rungs][prior][1] == 0.0:
            stream.level[prior] += max(GAINS[rungs][prior][0], 1.0 / points) * surprise
            stream.slope[prior] = 0.0
        elif GAINS[rungs][prior][2] == 0.0:
            share = 1.0 / (points * (points + 1.0))
            stream.level[prior] += (
                max(GAINS[rungs][prior][0], (4.0 * points - 2.0) * share) * surprise
            )
            stream.slope[prior] += max(GAINS[rungs][prior][1], 6.0 * share) * surprise
        else:
            points = max(points, _FEWEST_FOR_A_CURVE)
            share = 1.0 / (points * (points + 1.0) * (points + 2.0))
            level = (9.0 * points * (points - 1.0) + 6.0) * share
            stream.level[prior] += max(GAINS[rungs][prior][0], level) * surprise
            stream.slope[prior] += (
                max(GAINS[rungs][prior][1], (36.0 * points - 18.0) * share) * surprise
            )
            stream.curve[prior] += max(GAINS[rungs][prior][2], 60.0 * share) * surprise


def extrapolate(stream: Stream, prior: int, ahead: float) -> complex:
    """One prior's posterior mean, `ahead` steps from now."""
    rate = stream.slope[prior] + 0.5 * ahead * stream.curve[prior]
    mean: complex = stream.level[prior] + ahead * rate
    return mean


def predict(stream: Stream, ahead: float) -> complex:
    """The posterior mean, `ahead` steps from now."""
    return extrapolate(stream, stream.best, ahead)


def variance(stream: Stream, rungs: int) -> float:
    """The posterior variance of the level, scaled by how far recent forecasts have missed."""
    gain = max(GAINS[rungs][stream.best][0], 1.0 / stream.points[stream.best])
    return float(gain * (1.0 - gain) * stream.miss)


def forecast(stream: Stream, ahead: float) -> None:
    """Have each prior put its prediction on record, for `judge` to score when the time comes."""
    for prior in range(PRIORS):
        stream.forecast[prior] = extrapolate(stream, prior, ahead)


def judge(stream: Stream, rungs: int, value: complex) -> float:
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
        score = stream.score[prior] * (1.0 + _SPEED_PENALTY * GAINS[rungs][prior][0])
        if score < lowest and GAINS[rungs][prior][0] <= stream.fastest:
            lowest, stream.best = score, prior
    for prior in range(PRIORS):
        slower = GAINS[rungs][prior][0] < GAINS[rungs][stream.best][0]
        if slower and stream.memory == SHORT_MEMORY and stream.score[prior] > _LOST * lowest:
            _restart_from_best(stream, rungs, prior)
    return missed


def _restart_from_best(stream: Stream, rungs: int, prior: int) -> None:
    best = stream.best
    stream.level[prior] = stream.level[best]
    stream.slope[prior] = stream.slope[best]
    stream.curve[prior] = stream.curve[best] if GAINS[rungs][prior][2] > 0.0 else 0.0
    terms = 1 + (GAINS[rungs][prior][1] > 0.0) + (GAINS[rungs][prior][2] > 0.0)
    memory = (
        terms * terms / GAINS[rungs][best][0]
    )  # The points at which least squares has that gain.
    stream.points[prior] = min(stream.points[best], memory)
    stream.score[prior] = 0.5 * _LOST * stream.score[best]
