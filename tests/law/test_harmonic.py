"""One harmonic's filter, against a dense Kalman filter as textbooks write it."""

import numpy as np
import pytest

from steadyloop.law.cycle import _harmonic
from steadyloop.law.cycle._harmonic import LAG, RESIDUAL, RESPONSE, STATES, Harmonic, Regressors

LOAD, PLANT = 2.0 - 1.0j, 0.6 + 0.9j


def gaussian(random, size):
    return size * complex(*random.normal(size=2)) / 2**0.5


def variances(harmonic):
    return np.array([_harmonic.variance(harmonic, index) for index in range(STATES)])


def started(noise=1e-4):
    harmonic = Harmonic(age=10)
    harmonic.noise, harmonic.state[RESIDUAL] = noise, LOAD
    _harmonic.add_noise(harmonic, noise, 0.0)
    _harmonic.set_prior(harmonic, 0j, 4.0, 4.0)
    return harmonic


def measure(harmonic, error):
    _harmonic.follow(harmonic, harmonic.force, 0.0)
    _harmonic.update(harmonic, Regressors(), error, 1.0, 0.0, 1.0)


def ideal(harmonic):
    return _harmonic.load(harmonic) / harmonic.state[RESPONSE]


def trained(seed=0):
    """After twelve random steps of the feedforward, and then a rest."""
    random, harmonic = np.random.default_rng(seed), started()
    for window in range(40):
        if window < 12:
            _harmonic.move(harmonic, gaussian(random, 0.5))
        measure(harmonic, LOAD - PLANT * harmonic.force + gaussian(random, 0.01))
    return harmonic


@pytest.mark.parametrize("overlap", [1.0, 4.0])
def test_it_is_the_textbook_filter(overlap):
    """The filter chooses its own noises, so the oracle is told them.

    Once the steps are small, it is Schmidt's filter, whose gain on all but R is 0.
    """
    random, harmonic, extra = np.random.default_rng(2), started(0.5), 0.1
    state, covariance = np.array(list(harmonic.state)), np.diag(variances(harmonic)) + 0j
    for size in [3.0] * 15 + [0.2] * 10:
        change = size * np.exp(2j * np.pi * random.random())
        _harmonic.move(harmonic, complex(change))
        transition = np.eye(STATES, dtype=complex)
        transition[RESIDUAL, RESPONSE] = -change
        state, covariance = transition @ state, transition @ covariance @ transition.conj().T

        applied = harmonic.force + gaussian(random, 0.3)
        _harmonic.follow(harmonic, applied, 0.0)
        row = np.array([1.0, harmonic.force - applied, *harmonic.changes])
        error = LOAD - PLANT * applied + gaussian(random, 0.1)
        uncertainty = (row @ covariance @ row.conj()).real
        gain = covariance @ row.conj() / (uncertainty + overlap * harmonic.noise + extra)
        noise, response = overlap * harmonic.noise + extra, harmonic.state[RESPONSE]
        _harmonic.update(harmonic, Regressors(), error, overlap, extra, harmonic.noise)
        if size < 1.0 and harmonic.state[RESPONSE] == response:
            gain[RESPONSE:] = 0.0
        state, kept = state + gain * (error - row @ state), np.eye(STATES) - np.outer(gain, row)
        covariance = kept @ covariance @ kept.conj().T + noise * np.outer(gain, gain.conj())
        covariance[RESIDUAL, RESIDUAL] += harmonic.drift
        assert list(harmonic.state) == pytest.approx(state)
        assert variances(harmonic) == pytest.approx(covariance.diagonal().real)


@pytest.mark.parametrize("seed", range(3))
def test_steps_of_the_feedforward_reveal_the_response(seed):
    harmonic = trained(seed)
    assert harmonic.state[RESPONSE] == pytest.approx(PLANT, abs=0.05)
    assert _harmonic.load(harmonic) == pytest.approx(LOAD, abs=0.1)
    assert ideal(harmonic) == pytest.approx(LOAD / PLANT, abs=0.15)


def test_a_late_response_is_put_down_to_the_lags():
    random, harmonic = np.random.default_rng(3), started()
    for _ in range(40):
        before = harmonic.force
        _harmonic.move(harmonic, gaussian(random, 0.5))
        measure(harmonic, LOAD - PLANT * (0.7 * harmonic.force + 0.3 * before))
    assert harmonic.state[RESPONSE] == pytest.approx(PLANT, abs=0.02)
    assert harmonic.state[LAG] == pytest.approx(0.3 * PLANT, abs=0.02)


def test_a_move_keeps_the_load_and_can_be_undone():
    harmonic = trained()
    load, best, before = _harmonic.load(harmonic), ideal(harmonic), variances(harmonic)
    _harmonic.move(harmonic, 5.0 - 2.0j)
    assert (_harmonic.load(harmonic), ideal(harmonic)) == pytest.approx((load, best))
    assert _harmonic.variance(harmonic, RESIDUAL) > before[RESIDUAL]
    _harmonic.move(harmonic, -5.0 + 2.0j)
    assert variances(harmonic) == pytest.approx(before)


def test_a_reversal_mirrors_the_response_and_keeps_the_ideal_feedforward():
    harmonic = trained()
    response, best = harmonic.state[RESPONSE], ideal(harmonic)
    _harmonic.reverse(harmonic)
    assert harmonic.state[RESPONSE] == response.conjugate()
    assert ideal(harmonic) == pytest.approx(best)


def test_a_jump_of_the_load_is_followed_at_once_and_leaves_the_response():
    harmonic = trained()
    response = harmonic.state[RESPONSE]
    measure(harmonic, 2.0 * LOAD - PLANT * harmonic.force)
    assert _harmonic.load(harmonic) == pytest.approx(2.0 * LOAD, abs=0.15)
    assert harmonic.state[RESPONSE] == pytest.approx(response, abs=0.01)


def test_steps_that_only_follow_the_noise_do_not_move_a_known_response():
    random, harmonic = np.random.default_rng(4), trained()
    response = harmonic.state[RESPONSE]
    for _ in range(50):
        _harmonic.move(harmonic, gaussian(random, 1e-3))
        measure(harmonic, LOAD - PLANT * harmonic.force + gaussian(random, 0.01))
    assert harmonic.state[RESPONSE] == response


@pytest.mark.parametrize("guess", [1e-3, 0.1])
def test_the_noise_is_estimated_and_a_steady_load_is_averaged(guess):
    random, harmonic, misses, noises = np.random.default_rng(5), started(guess), [], []
    for _ in range(400):
        measure(harmonic, LOAD + gaussian(random, 0.1))
        misses.append(abs(_harmonic.load(harmonic) - LOAD) ** 2)
        noises.append(harmonic.noise)
    assert np.mean(noises[200:]) == pytest.approx(0.01, rel=0.35)
    assert np.mean(misses[200:]) < 0.2 * 0.01


def test_a_drifting_load_is_tracked():
    random, harmonic = np.random.default_rng(6), started(0.01)
    for window in range(300):
        load = LOAD + 0.03 * max(window - 200, 0)
        measure(harmonic, load + gaussian(random, 0.1))
    assert _harmonic.load(harmonic) == pytest.approx(load, abs=0.25)


def test_parts_of_a_frame_converge_on_the_load():
    random, harmonic = np.random.default_rng(7), Harmonic()
    for _ in range(200):
        innovation = 0.25 * (LOAD - harmonic.state[RESIDUAL]) + gaussian(random, 0.02)
        _harmonic.update_from_part(harmonic, innovation, 0.25)
    assert harmonic.state[RESIDUAL] == pytest.approx(LOAD, abs=0.1)
