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
from steadyloop.law._capacity import LAGS, THRIFTY
from steadyloop.law._numbers import TINY, clip, power
from steadyloop.law.cycle._hops import HOPS, WINDOW

RESIDUAL, RESPONSE, LAG, STATES = 0, 1, 2, 2 + LAGS

_LAG_PRIOR = (1.0, 0.3, 0.1)  # Variance of each L, beside that of P.
_LAG_SMOOTHING = (1.0, 0.6, 0.25)  # Share of each D that is renewed in a hop.
_MISSES = WINDOW - THRIFTY  # That are kept. Windows one fewer apart share only their faint ends.
_JUMP = 12.0  # Normalised squared innovation above which the load has changed. By chance: 6e-6.
_SETTLED = 0.02  # Relative variance of P below which only clear steps may move it.
_LOUD = 1e3  # The same holds under a load of this power, beside the noise.
# A clear step's transient outweighs these shares of the noise, the whole innovation and the load.
_OVER_NOISE, _OVER_INNOVATION, _OVER_LOAD = 2.0, 0.02, 1e-5
_NOISE_RATE = 0.05  # Each hop. The noise is averaged over five blocks.
_DRIFT_RATE = 0.25  # Each hop. A miss that persists raises the drift tenfold in a block or two.
_LEAST_DRIFT = 1e-5  # Of the noise, each hop. A steady load is averaged over 150 blocks.


class Harmonic(Record):
    state: Annotated[Array[complex], STATES]
    variances: Annotated[Array[float], STATES]
    covariances: Annotated[Array[complex], STATES * (STATES - 1) // 2]  # Those below, row by row.
    changes: Annotated[Array[complex], LAGS]  # The D.
    force: complex  # F.
    applied: complex  # A.
    innovation: complex
    uncertainty: float  # The variance that the state adds to the innovation.
    noise: float  # The variance of one window's measurement.
    drift: float  # The variance that the load gains in a hop.
    transient: float  # The power of the transients that its own changes have caused lately.
    misses: Annotated[Array[complex], _MISSES]  # Normalised innovations, newest first.
    history: complex  # The mean of older ones.
    age: int  # Windows measured.
    excited: bool  # Whether P has a prior yet.
    rests: bool  # Whether it is left out of this sweep.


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


def ideal(harmonic: Harmonic) -> complex:
    """The F that would leave no error."""
    response = harmonic.state[RESPONSE]
    return harmonic.force + harmonic.state[RESIDUAL] * response.conjugate() / (
        power(response) + TINY
    )


def lag(harmonic: Harmonic) -> complex:
    """P times the group delay, in hops."""
    total = harmonic.state[LAG]
    for index in range(LAG + 1, STATES):
        total += harmonic.state[index]
    return total


def variance(harmonic: Harmonic, index: int) -> float:
    return max(harmonic.variances[index], 0.0)


def set_prior(harmonic: Harmonic, mean: complex, scale: float, spread: float) -> None:
    """Start P afresh with the variance `spread`. `scale` is its likely power."""
    clear(harmonic.covariances)
    harmonic.variances[RESIDUAL] = variance(harmonic, RESIDUAL)
    harmonic.state[RESPONSE], harmonic.variances[RESPONSE] = mean, spread
    for index in range(LAG, STATES):
        harmonic.state[index] = 0j
        harmonic.variances[index] = _LAG_PRIOR[index - LAG] * scale
    harmonic.excited = True


def fix(harmonic: Harmonic, force: complex, whole_load: complex, response: complex) -> None:
    """Take F, W and P as they are given."""
    harmonic.force, harmonic.state[RESIDUAL] = force, whole_load - response * force
    harmonic.state[RESPONSE] = response
    spread = min(variance(harmonic, RESPONSE), 0.05 * power(response))
    residual = min(variance(harmonic, RESIDUAL), harmonic.noise)
    harmonic.variances[RESIDUAL] = residual
    set_prior(harmonic, response, 0.1 * power(response), spread)


def add_noise(harmonic: Harmonic, residual: float, response: float) -> None:
    """Add process noise to R, and to P with the ideal F held fixed."""
    harmonic.variances[RESIDUAL] += residual
    harmonic.variances[RESPONSE] += response


def mirror(response: complex) -> complex:
    """The factor that takes a response, or an error, to its value when turning the other way."""
    return response.conjugate() * response.conjugate() / (power(response) + TINY)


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


def stretch(harmonic: Harmonic, factor: float) -> None:
    """Make the hops `factor` times as long, so that the same delay is fewer of them."""
    for index in range(LAG, STATES):
        harmonic.state[index] /= max(factor, 1.0)


def move(harmonic: Harmonic, change: complex) -> None:
    """Change F, which takes P times as much from R."""
    covariances, spread = harmonic.covariances, harmonic.variances[RESPONSE]
    harmonic.force += change
    harmonic.state[RESIDUAL] -= change * harmonic.state[RESPONSE]
    harmonic.variances[RESIDUAL] += power(change) * spread - 2.0 * (change * covariances[0]).real
    covariances[0] -= change.conjugate() * spread
    for index in range(LAG, STATES):
        covariances[_row(index)] -= change.conjugate() * covariances[_row(index) + RESPONSE]


def follow(harmonic: Harmonic, applied: complex) -> None:
    """Bring the regressors up to date with a window in which A was `applied`."""
    changes, change = harmonic.changes, applied - harmonic.applied
    for index in range(LAGS - 1, 0, -1):
        changes[index] += _LAG_SMOOTHING[index] * (changes[index - 1] - changes[index])
    changes[0] = change
    scale = power(harmonic.state[RESPONSE]) + variance(harmonic, RESPONSE)
    harmonic.applied = applied
    harmonic.transient = 0.5 * harmonic.transient + power(change) * scale


def compare(harmonic: Harmonic, regressors: Regressors, error: complex) -> None:
    """Work out the innovation of a window that measured `error`, and its uncertainty."""
    _project(harmonic, regressors)
    error -= harmonic.state[RESIDUAL]
    if harmonic.excited:
        for index in range(RESPONSE, STATES):
            error -= regressors.row[index] * harmonic.state[index]
    harmonic.innovation = error


def _project(harmonic: Harmonic, regressors: Regressors) -> None:
    """Fill `regressors`, and work out the uncertainty. That of R is 1."""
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
    harmonic.uncertainty = max(spreads[RESIDUAL].real + uncertainty, 0.0)


def warm_up(harmonic: Harmonic, noise: float) -> None:
    """Take one of the first windows at its word, with this estimate of its noise."""
    harmonic.state[RESIDUAL] += harmonic.innovation
    harmonic.noise += (noise - harmonic.noise) * (1.0 if harmonic.age < 2 else 0.6)
    harmonic.variances[RESIDUAL] = harmonic.noise
    harmonic.age += 1


def update(
    harmonic: Harmonic,
    regressors: Regressors,
    overlap: float,
    extra: float,
    surprise: float,
    most: float,
    chase: float,
) -> None:
    """The measurement update, after `compare`.

    Each sample is in `overlap` windows, so each window counts for that much less. `extra` is noise
    that is known of, beside the harmonic's own, which is at `most` the whole innovation's power.
    A `surprise` that all harmonics share is put down to the load, to keep it out of P.
    """
    _project(harmonic, regressors)
    covariances, spread, innovation = harmonic.covariances, regressors.spread, harmonic.innovation
    harmonic.noise = min(harmonic.noise, most)
    noise = overlap * harmonic.noise + extra
    total = harmonic.uncertainty + noise + TINY
    share = overlap * harmonic.noise / total
    _adapt(harmonic, innovation * math.sqrt(overlap / total), overlap, share)
    jump = max(power(innovation) - _JUMP * total / overlap, 0.0)
    jump = max(jump, min(surprise * noise, 4.0 * power(innovation)))
    harmonic.variances[RESIDUAL] += jump
    spread[RESIDUAL] += jump
    inverse, strength = 1.0 / (total + jump), power(harmonic.state[RESPONSE])
    states = STATES if harmonic.excited else 1
    known = variance(harmonic, RESPONSE) < _SETTLED * strength
    known = known or power(load(harmonic)) > _LOUD * harmonic.noise
    clear_step = _OVER_NOISE * harmonic.noise + _OVER_INNOVATION * most
    if known and harmonic.transient < clear_step + (_OVER_LOAD + chase) * power(load(harmonic)):
        # Steps this small follow the noise, and would bias P. Schmidt's update leaves it alone.
        gain = spread[RESIDUAL] * inverse
        for other in range(1, states):
            covariances[_row(other)] -= gain.conjugate() * spread[other]
        states = 1
    for index in range(states):
        gain = spread[index] * inverse
        harmonic.state[index] += gain * innovation
        for other in range(index):
            covariances[_row(index) + other] -= gain * spread[other].conjugate()
        left = harmonic.variances[index] - (gain * spread[index].conjugate()).real
        harmonic.variances[index] = max(left, 0.0)
    changed = min(jump / (power(load(harmonic)) + TINY), 0.1)  # The plant may have changed too.
    add_noise(harmonic, harmonic.drift, changed * power(harmonic.state[RESPONSE]))


def _adapt(harmonic: Harmonic, miss: complex, overlap: float, share: float) -> None:
    """The size of the misses sets the noise, and their persistence sets the drift.

    `share` is the noise's part in the variance of the miss.
    """
    pace = HOPS / overlap
    harmonic.age = min(harmonic.age + 1, 1000)
    share = max(share, 0.3) if power(miss) > 2.0 else share
    rate = share * pace * max(_NOISE_RATE, 1.2 / (4.0 + pace * harmonic.age))
    harmonic.noise = harmonic.noise * (1.0 + rate * (min(power(miss), 4.0) - 1.0)) + TINY
    # The misses of windows that share no samples with this one. Their mean averages out a ringing.
    earlier = harmonic.misses[0]
    if overlap > 1.0:
        harmonic.history += 0.4 * (harmonic.misses[_MISSES - 1] - harmonic.history)
        earlier = 1.3 * harmonic.history
    for index in range(_MISSES - 1, 0, -1):
        harmonic.misses[index] = harmonic.misses[index - 1]
    harmonic.misses[0] = miss
    persistence = clip((miss * earlier.conjugate()).real, -2.0, 4.0) - 0.05
    growth = _DRIFT_RATE * math.sqrt(pace) * persistence
    drift = harmonic.drift * (1.0 + growth + 0.5 * growth * growth)
    harmonic.drift = clip(drift, _LEAST_DRIFT * harmonic.noise, 2.0 * overlap * harmonic.noise)


def update_from_part(harmonic: Harmonic, innovation: complex, share: float) -> None:
    """Update R from a `share` of a block, in which the other harmonics count as noise.

    This is the normalised LMS rule. `innovation` is the sum over that part.
    """
    harmonic.age = min(harmonic.age + 1, 1000)
    rate = max(4.0 * _NOISE_RATE * share, 1.0 / harmonic.age)
    harmonic.noise += rate * (power(innovation) / max(share, 0.5 / HOPS) - harmonic.noise)
    spread = variance(harmonic, RESIDUAL) if harmonic.age > HOPS else harmonic.noise
    gain = min(spread / (spread * share + harmonic.noise + TINY), 0.7)
    harmonic.state[RESIDUAL] += gain * innovation
    spread += share * (0.01 * harmonic.noise - gain * spread)
    harmonic.variances[RESIDUAL] = spread
