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
from steadyloop.law._numbers import TINY, clip, power
from steadyloop.law.cycle._hops import HOPS, WINDOW

RESIDUAL, RESPONSE, LAG, STATES = 0, 1, 2, 5

_LAG_PRIOR = (0.3, 0.05, 0.005)  # Variance of each L, beside that of P.
_LAG_SMOOTHING = (1.0, 0.6, 0.25)  # Share of each D that is renewed in a hop.
_JUMP = 12.0  # Normalised squared innovation above which the load has changed. By chance: 6e-6.
_NOISE_RATE = 0.05  # Each hop. The noise is averaged over five blocks.
_DRIFT_RATE = 0.25  # Each hop. A miss that persists raises the drift tenfold in a block or two.
_LEAST_DRIFT = 1e-5  # Of the noise, each hop. A steady load is averaged over 150 blocks.


class Harmonic(Record):
    state: Annotated[Array[complex], STATES]
    covariance: Annotated[Array[Array[complex]], STATES, STATES]
    row: Annotated[Array[complex], STATES]  # The regressors of the last window.
    spread: Annotated[Array[complex], STATES]  # The covariance times their conjugate.
    force: complex  # F.
    applied: complex  # A.
    innovation: complex
    uncertainty: float  # The variance that the state adds to the innovation.
    noise: float  # The variance of one window's measurement.
    drift: float  # The variance that the load gains in a hop.
    disturbed: float  # The power of the transients that its own changes have caused lately.
    misses: Annotated[Array[complex], WINDOW]  # Normalised innovations, newest first.
    history: complex
    age: int  # Windows measured.
    excited: bool  # Whether P has a prior yet.


def load(harmonic: Harmonic) -> complex:
    return harmonic.state[RESIDUAL] + harmonic.state[RESPONSE] * harmonic.force


def ideal(harmonic: Harmonic) -> complex:
    """The F that would leave no error."""
    response = harmonic.state[RESPONSE]
    return harmonic.force + harmonic.state[RESIDUAL] * response.conjugate() / (power(response) + TINY)


def lag(harmonic: Harmonic) -> complex:
    """P times the group delay, in hops."""
    return harmonic.state[LAG] + harmonic.state[LAG + 1] + harmonic.state[LAG + 2]


def variance(harmonic: Harmonic, index: int) -> float:
    return max(harmonic.covariance[index][index].real, 0.0)


def set_prior(harmonic: Harmonic, mean: complex, scale: float, spread: float) -> None:
    """Start P afresh with the variance `spread`. `scale` is its likely power."""
    residual = variance(harmonic, RESIDUAL)
    clear(harmonic.covariance)
    harmonic.covariance[RESIDUAL][RESIDUAL] = complex(residual, 0.0)
    harmonic.state[RESPONSE], harmonic.covariance[RESPONSE][RESPONSE] = mean, complex(spread, 0.0)
    for index in range(LAG, STATES):
        harmonic.state[index] = 0j
        harmonic.covariance[index][index] = complex(_LAG_PRIOR[index - LAG] * scale, 0.0)
    harmonic.excited = True


def fix(harmonic: Harmonic, force: complex, whole_load: complex, response: complex) -> None:
    """Take F, W and P as they are given."""
    harmonic.force, harmonic.state[RESIDUAL] = force, whole_load - response * force
    harmonic.state[RESPONSE] = response
    spread = min(variance(harmonic, RESPONSE), 0.05 * power(response))
    harmonic.covariance[RESIDUAL][RESIDUAL] = complex(min(variance(harmonic, RESIDUAL), harmonic.noise), 0.0)
    set_prior(harmonic, response, 0.1 * power(response), spread)


def add_noise(harmonic: Harmonic, residual: float, response: float, at_same_load: float) -> None:
    """Add process noise to R alone, to P alone, and to P with W held fixed."""
    covariance, force = harmonic.covariance, harmonic.force
    covariance[RESIDUAL][RESIDUAL] += residual + at_same_load * power(force)
    covariance[RESPONSE][RESPONSE] += response + at_same_load
    covariance[RESIDUAL][RESPONSE] -= at_same_load * force
    covariance[RESPONSE][RESIDUAL] -= at_same_load * force.conjugate()


def reverse(harmonic: Harmonic) -> None:
    """Turning the other way mirrors the response. The feedforward that is needed stays."""
    response = harmonic.state[RESPONSE]
    harmonic.state[RESIDUAL] *= response.conjugate() * response.conjugate() / (power(response) + TINY)
    spread = variance(harmonic, RESPONSE)
    set_prior(harmonic, response.conjugate(), power(response) + spread, spread)


def rescale(harmonic: Harmonic, factor: complex) -> None:
    """Scale R as the response has been scaled, which leaves the ideal feedforward as it was."""
    harmonic.state[RESIDUAL] *= factor
    harmonic.covariance[RESIDUAL][RESIDUAL] *= power(factor)
    harmonic.noise *= power(factor)


def move(harmonic: Harmonic, change: complex) -> None:
    """Change F, which takes P times as much from R."""
    covariance = harmonic.covariance
    harmonic.force += change
    harmonic.state[RESIDUAL] -= change * harmonic.state[RESPONSE]
    for index in range(STATES):
        covariance[RESIDUAL][index] -= change * covariance[RESPONSE][index]
    for index in range(STATES):
        covariance[index][RESIDUAL] -= change.conjugate() * covariance[index][RESPONSE]


def follow(harmonic: Harmonic, applied: complex) -> None:
    """Bring the regressors up to date with a window in which A was `applied`."""
    row, change = harmonic.row, applied - harmonic.applied
    for index in range(STATES - 1, LAG, -1):
        row[index] += _LAG_SMOOTHING[index - LAG] * (row[index - 1] - row[index])
    row[RESIDUAL], row[RESPONSE], row[LAG] = 1.0 + 0j, harmonic.force - applied, change
    scale = power(harmonic.state[RESPONSE]) + variance(harmonic, RESPONSE)
    harmonic.applied = applied
    harmonic.disturbed = 0.5 * harmonic.disturbed + power(change) * scale


def compare(harmonic: Harmonic, error: complex) -> None:
    """Work out the innovation of a window that measured `error`, and its uncertainty."""
    states = STATES if harmonic.excited else 1
    harmonic.row[RESIDUAL] = 1.0 + 0j
    harmonic.innovation, harmonic.uncertainty = error, 0.0
    for index in range(states):
        spread = 0j
        for other in range(states):
            spread += harmonic.covariance[index][other] * harmonic.row[other].conjugate()
        harmonic.spread[index] = spread
        harmonic.innovation -= harmonic.row[index] * harmonic.state[index]
        harmonic.uncertainty += (harmonic.row[index] * spread).real
    harmonic.uncertainty = max(harmonic.uncertainty, 0.0)


def warm_up(harmonic: Harmonic, innovation: complex, noise: float) -> None:
    """Take one of the first windows at its word, with this estimate of its noise."""
    harmonic.state[RESIDUAL] += innovation
    harmonic.noise += (noise - harmonic.noise) * (1.0 if harmonic.age < 2 else 0.6)
    harmonic.covariance[RESIDUAL][RESIDUAL] = complex(harmonic.noise, 0.0)
    harmonic.age += 1


def update(harmonic: Harmonic, innovation: complex, overlap: float, extra: float, shared: float, quiet: float) -> None:
    """The measurement update, after `compare`.

    Each sample is in `overlap` windows, so each window counts for that much less. `extra` is
    noise that is known of, beside the harmonic's own.
    """
    noise = overlap * harmonic.noise + extra
    total = harmonic.uncertainty + noise + TINY
    surprise = power(innovation) * overlap / total
    _adapt(harmonic, innovation * math.sqrt(overlap / total), overlap, overlap * harmonic.noise / total)
    jump = max(surprise - _JUMP, 0.0) * total / overlap
    jump = max(jump, min(shared * noise, 4.0 * power(innovation)))
    covariance, spread = harmonic.covariance, harmonic.spread
    covariance[RESIDUAL][RESIDUAL] += jump
    spread[RESIDUAL] += jump
    inverse = 1.0 / (total + jump)
    states = STATES if harmonic.excited else 1
    strength, stirred = power(harmonic.state[RESPONSE]), harmonic.disturbed
    if variance(harmonic, RESPONSE) < 0.06 * strength and stirred < 2.0 * harmonic.noise + quiet:
        # Steps this small follow the noise, and would bias P. Schmidt's update leaves it alone.
        gain = spread[RESIDUAL] * inverse
        for other in range(1, states):
            covariance[RESIDUAL][other] -= gain * spread[other].conjugate()
            covariance[other][RESIDUAL] = covariance[RESIDUAL][other].conjugate()
        states = 1
    for index in range(states):
        gain = spread[index] * inverse
        harmonic.state[index] += gain * innovation
        for other in range(index):
            covariance[index][other] -= gain * spread[other].conjugate()
            covariance[other][index] = covariance[index][other].conjugate()
        left = covariance[index][index].real - (gain * spread[index].conjugate()).real
        covariance[index][index] = complex(max(left, 0.0), 0.0)
    if harmonic.excited and jump > 0.0:  # The plant may have changed with the load.
        share = min(jump / (power(load(harmonic)) + TINY), 0.1)
        covariance[RESPONSE][RESPONSE] += share * power(harmonic.state[RESPONSE])
    covariance[RESIDUAL][RESIDUAL] += harmonic.drift


def _adapt(harmonic: Harmonic, miss: complex, overlap: float, share: float) -> None:
    """The size of the misses sets the noise, and their persistence sets the drift."""
    pace = HOPS / overlap
    harmonic.age = min(harmonic.age + 1, 1000)
    share = max(share, 0.3) if power(miss) > 2.0 else share
    rate = share * pace * max(_NOISE_RATE, 1.2 / (4.0 + pace * harmonic.age))
    harmonic.noise = harmonic.noise * (1.0 + rate * (min(power(miss), 4.0) - 1.0)) + TINY
    earlier = harmonic.misses[WINDOW - 1 if overlap > 1.0 else 0]  # The last that is independent.
    harmonic.history += 0.4 * (earlier - harmonic.history)
    earlier = 1.3 * harmonic.history if overlap > 1.0 else earlier
    for index in range(WINDOW - 1, 0, -1):
        harmonic.misses[index] = harmonic.misses[index - 1]
    harmonic.misses[0] = miss
    persistence = clip((miss * earlier.conjugate()).real, -2.0, 4.0) - 0.05
    drift = harmonic.drift * math.exp(_DRIFT_RATE * math.sqrt(pace) * persistence)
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
    harmonic.covariance[RESIDUAL][RESIDUAL] = complex(spread, 0.0)
