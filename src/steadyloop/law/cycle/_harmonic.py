"""The Kalman filter of one harmonic, over the load and the loop's response together.

With the feedforward F planned and A applied, a window measures

    E = R + P (F - A) + L1 D1 + L2 D2 + L3 D3 + noise.

R is the error that F would leave for good, so the load is W = R + P F. The D are the recent
changes of A, ever more smoothed, and the L are how much of the response is still to arrive. Every
change of F is therefore evidence on P. Keeping R in place of W keeps the covariance well scaled.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record, clear
from steadyloop.law._capacity import LAGS
from steadyloop.law._numbers import OLDEST, TINY, clip, power, ratio
from steadyloop.law.cycle._hops import HOPS

RESIDUAL, RESPONSE, LAG, STATES = 0, 1, 2, 2 + LAGS

KNOWN = 0.08  # Relative variance below which a response counts as known: 16 degrees.

_LAG_PRIOR = 0.3  # Variance of each L beside that of the one before. The first has that of P.
_LAG_SMOOTHING = 0.5  # Share of each D that is renewed in a hop, beside that of the one before.
_JUMP = 12.0  # Normalised squared innovation above which the load has changed. By chance: 6e-6.
_CLEAR = 1e-4  # Share of the load's power that a step must pass, to tell more of a known P.
_NOISE_RATE = 0.05  # Each hop. The noise is averaged over five frames.
_OUTLIER = 4.0  # The most that a squared miss counts, in variances, towards the noise or the drift.
_DRIFT_RATE = 0.2  # Each hop. A miss that persists raises the drift tenfold in a frame or two.
_LEAST_DRIFT = 1e-5  # Of the noise, each hop. A steady load is averaged over 150 frames.
_PART_DRIFT = 0.01  # Of the noise, each frame, where only parts of one are seen.


class Harmonic(Record):
    state: Annotated[Array[complex], STATES]
    variances: Annotated[Array[float], STATES]
    covariances: Annotated[Array[complex], STATES * (STATES - 1) // 2]  # Those below, row by row.
    changes: Annotated[Array[complex], LAGS]  # The D.
    force: complex  # F.
    applied: complex  # A.
    noise: float  # The variance of one window's measurement.
    drift: float  # The variance that the load gains in a hop.
    transient: float  # The power of the transients that its own changes have caused lately.
    misses: Annotated[Array[complex], HOPS]  # Normalised innovations, newest first.
    history: complex  # The mean of older ones.
    age: float  # Windows measured.
    excited: bool  # Whether P has a prior yet.


class Regressors(Record):
    """Room to work in, for the harmonic in hand."""

    row: Annotated[Array[complex], STATES]  # Those of the last window.
    spread: Annotated[Array[complex], STATES]  # The covariance times their conjugate.


def _row(index: int) -> int:
    """Where a state's covariances with the earlier ones start."""
    return index * (index - 1) >> 1


def coupling(harmonic: Harmonic) -> complex:
    """The covariance of R with P."""
    return harmonic.covariances[0].conjugate()


def load(harmonic: Harmonic) -> complex:
    return harmonic.state[RESIDUAL] + harmonic.state[RESPONSE] * harmonic.force


def variance(harmonic: Harmonic, index: int) -> float:
    return max(harmonic.variances[index], 0.0)


def set_prior(harmonic: Harmonic, mean: complex, scale: float, spread: float) -> None:
    """Start P afresh with the variance `spread`. `scale` is its likely power."""
    clear(harmonic.covariances)
    harmonic.variances[RESIDUAL] = variance(harmonic, RESIDUAL)
    harmonic.state[RESPONSE], harmonic.variances[RESPONSE] = mean, spread
    for index in range(LAG, STATES):
        harmonic.state[index], harmonic.variances[index] = 0j, scale
        scale *= _LAG_PRIOR
    harmonic.excited = True


def restore(
    harmonic: Harmonic, force: complex, whole_load: complex, spread: float, noise: float
) -> None:
    """After `set_prior`: take F, and W with the variance `spread`, as they are given."""
    harmonic.force, harmonic.state[RESIDUAL] = force, whole_load - harmonic.state[RESPONSE] * force
    harmonic.variances[RESIDUAL], harmonic.noise = spread, noise + TINY
    harmonic.age = 1.0 / _NOISE_RATE


def add_noise(harmonic: Harmonic, residual: float, response: float) -> None:
    """Add process noise to R, and to P with the ideal F held fixed."""
    harmonic.variances[RESIDUAL] += residual
    harmonic.variances[RESPONSE] += response


def mirror(response: complex) -> complex:
    """The factor that takes a response, or an error, to its value when turning the other way."""
    return ratio(response.conjugate(), response)


def reverse(harmonic: Harmonic) -> None:
    """Turning the other way mirrors the response. The feedforward that is needed stays."""
    response, spread = harmonic.state[RESPONSE], variance(harmonic, RESPONSE)
    harmonic.state[RESIDUAL] *= mirror(response)
    set_prior(harmonic, response.conjugate(), power(response) + spread, spread)


def rescale(harmonic: Harmonic, factor: complex) -> None:
    """Scale R as the response has been scaled, which leaves the ideal feedforward as it was."""
    harmonic.state[RESIDUAL] *= factor
    harmonic.variances[RESIDUAL] *= power(factor)
    harmonic.noise *= power(factor)


def move(harmonic: Harmonic, change: complex) -> None:
    """Change F, which takes P times as much from R."""
    covariances, spread = harmonic.covariances, harmonic.variances[RESPONSE]
    harmonic.force += change
    harmonic.state[RESIDUAL] -= change * harmonic.state[RESPONSE]
    harmonic.variances[RESIDUAL] += power(change) * spread - 2.0 * (change * covariances[0]).real
    covariances[0] -= change.conjugate() * spread
    for index in range(LAG, STATES):
        covariances[_row(index)] -= change.conjugate() * covariances[_row(index) + RESPONSE]


def follow(harmonic: Harmonic, applied: complex, strength: float) -> None:
    """Bring the regressors up to date with a window in which A was `applied`.

    `strength` stands in for the power of P until that has a prior.
    """
    changes, change = harmonic.changes, applied - harmonic.applied
    renewed, earlier = 1.0, change
    for index in range(LAGS):
        before = changes[index]
        changes[index] += renewed * (earlier - before)
        renewed, earlier = renewed * _LAG_SMOOTHING, before
    if harmonic.excited:
        strength = power(harmonic.state[RESPONSE]) + variance(harmonic, RESPONSE)
    harmonic.applied = applied
    harmonic.transient = 0.5 * harmonic.transient + power(change) * strength


def _project(harmonic: Harmonic, regressors: Regressors) -> float:
    """Fill `regressors`, and return the variance that the state adds to the innovation."""
    row, spreads = regressors.row, regressors.spread
    spreads[RESIDUAL], uncertainty = complex(harmonic.variances[RESIDUAL]), 0.0
    if harmonic.excited:
        row[RESPONSE] = harmonic.force - harmonic.applied
        for index in range(LAGS):
            row[LAG + index] = harmonic.changes[index]
        for index in range(RESPONSE, STATES):
            regressor, covariance = row[index], harmonic.covariances[_row(index)]
            spread = harmonic.variances[index] * regressor.conjugate() + covariance
            spreads[RESIDUAL] += (covariance * regressor).conjugate()
            for other in range(RESPONSE, index):
                covariance = harmonic.covariances[_row(index) + other]
                spread += covariance * row[other].conjugate()
                spreads[other] += (covariance * regressor).conjugate()
            spreads[index] = spread
        for index in range(RESPONSE, STATES):
            uncertainty += (row[index] * spreads[index]).real
    return max(spreads[RESIDUAL].real + uncertainty, 0.0)


def _innovation(harmonic: Harmonic, error: complex) -> complex:
    """Of a window that measured `error`, after `follow`."""
    error -= harmonic.state[RESIDUAL]
    if harmonic.excited:
        error -= (harmonic.force - harmonic.applied) * harmonic.state[RESPONSE]
        for index in range(LAGS):
            error -= harmonic.changes[index] * harmonic.state[LAG + index]
    return error


def warm_up(harmonic: Harmonic, error: complex, neighbours: float) -> float:
    """Take one of the first windows at its word, and return what it suggests of the noise.

    The estimate is no less than half of what its `neighbours` suggest.
    """
    innovation = error - harmonic.state[RESIDUAL]
    noise = power(innovation) * 0.5 * HOPS
    harmonic.state[RESIDUAL] = error
    rate = 1.0 if harmonic.age < 2.0 else 0.5
    harmonic.noise += rate * (max(noise, 0.5 * (noise + neighbours)) - harmonic.noise)
    harmonic.variances[RESIDUAL] = harmonic.noise
    harmonic.age += 1.0
    return noise


def update(
    harmonic: Harmonic,
    regressors: Regressors,
    error: complex,
    overlap: float,
    extra: float,
    most: float,
) -> None:
    """The measurement update, from a window that measured `error`.

    Each sample is in `overlap` windows, so each window counts for that much less. `extra` is noise
    that is known of, beside the harmonic's own, which is at `most` the whole innovation's power.
    The load's changes have heavy tails: what the variance cannot explain is put down to them.
    """
    uncertainty, miss = _project(harmonic, regressors), _innovation(harmonic, error)
    covariances, spread = harmonic.covariances, regressors.spread
    states = STATES if harmonic.excited else 1
    harmonic.noise = min(harmonic.noise, most)
    total = uncertainty + overlap * harmonic.noise + extra + TINY
    _adapt(harmonic, miss * math.sqrt(overlap / total), overlap, overlap * harmonic.noise / total)
    jump = max(power(miss) - _JUMP * total / overlap, 0.0)
    harmonic.variances[RESIDUAL] += jump
    spread[RESIDUAL] += jump
    inverse, strength = 1.0 / (total + jump), power(harmonic.state[RESPONSE])
    known = variance(harmonic, RESPONSE) < KNOWN * strength
    small = harmonic.transient < 2.0 * harmonic.noise + _CLEAR * power(load(harmonic))
    if (known and small) or harmonic.force == 0.0:
        # Steps this small follow the noise, and with no F they are the other harmonics' leakage.
        # Either would bias P, so Schmidt's update leaves it alone.
        gain = spread[RESIDUAL] * inverse
        for other in range(1, states):
            covariances[_row(other)] -= gain.conjugate() * spread[other]
        states = 1
    for index in range(states):
        gain = spread[index] * inverse
        harmonic.state[index] += gain * miss
        for other in range(index):
            covariances[_row(index) + other] -= gain * spread[other].conjugate()
        left = harmonic.variances[index] - (gain * spread[index].conjugate()).real
        harmonic.variances[index] = max(left, 0.0)
    changed = min(jump / (power(load(harmonic)) + TINY), KNOWN)  # The plant may have changed too.
    add_noise(harmonic, harmonic.drift, changed * strength)


def _adapt(harmonic: Harmonic, miss: complex, overlap: float, share: float) -> None:
    """The size of the misses sets the noise, and their persistence sets the drift.

    `share` is the noise's part in the variance of the miss.
    """
    pace = HOPS / overlap
    harmonic.age = min(harmonic.age + pace, OLDEST)
    rate = min(share * pace * max(_NOISE_RATE, 1.0 / (HOPS + harmonic.age)), 0.5)
    harmonic.noise = harmonic.noise * (1.0 + rate * (min(power(miss), _OUTLIER) - 1.0)) + TINY
    # The misses of windows that share next to no samples with this one. Their mean has no ringing.
    earlier = harmonic.history
    harmonic.history += 0.5 * (harmonic.misses[HOPS - 1 if overlap > 1.0 else 0] - earlier)
    for index in range(HOPS - 1, 0, -1):
        harmonic.misses[index] = harmonic.misses[index - 1]
    harmonic.misses[0] = miss
    persistence = clip((miss * earlier.conjugate()).real, -2.0, _OUTLIER) - _NOISE_RATE
    growth = _DRIFT_RATE * math.sqrt(pace) * persistence
    drift = harmonic.drift * (1.0 + growth + 0.5 * growth * growth)
    harmonic.drift = clip(drift, _LEAST_DRIFT * harmonic.noise, 2.0 * overlap * harmonic.noise)


def update_from_part(harmonic: Harmonic, innovation: complex, share: float) -> None:
    """Update R from a `share` of a frame, in which the other harmonics count as noise.

    This is the normalised LMS rule. `innovation` is the sum over that part.
    """
    harmonic.age = min(harmonic.age + 1.0, OLDEST)
    rate = max(HOPS * _NOISE_RATE * share, 1.0 / harmonic.age)
    harmonic.noise += rate * (power(innovation) / max(share, 0.5 / HOPS) - harmonic.noise)
    spread = variance(harmonic, RESIDUAL) if harmonic.age > HOPS else harmonic.noise
    gain = min(spread / (spread * share + harmonic.noise + TINY), 0.5)
    harmonic.state[RESIDUAL] += gain * innovation
    spread += share * (_PART_DRIFT * harmonic.noise - gain * spread)
    harmonic.variances[RESIDUAL] = spread
