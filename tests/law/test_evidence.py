"""The test of whether a memory predicts the error: its false alarms, and what it detects."""

import numpy as np
import pytest
from scipy import signal

from steadyloop.law.cycle import _evidence
from steadyloop.law.cycle._evidence import Evidence
from steadyloop.law.cycle._hops import HOPS, WINDOW

PER_HOP = 12
BLOCK = HOPS * PER_HOP


def sine(blocks):
    return np.sin(2.0 * np.pi * np.arange(blocks * BLOCK) / BLOCK)


def noise(seed, blocks, pole=0.0):
    white = np.random.default_rng(seed).normal(size=blocks * BLOCK)
    return signal.lfilter([(1.0 - pole * pole) ** 0.5], [1.0, -pole], white)


def forecast(errors):
    """Each block as the mean of those before it, as a memory would learn it."""
    blocks = errors.reshape(-1, BLOCK)
    blocks = blocks - blocks.mean(axis=1, keepdims=True)
    means = np.cumsum(blocks, axis=0) / np.arange(1, len(blocks) + 1)[:, None]
    return np.concatenate([np.zeros(BLOCK), means[:-1].ravel()])


def weigh(evidence, errors, loads, penalty=0.0, fair=True):
    """Whether the memory stands proved after each hop."""
    proved = []
    for sample, (error, load) in enumerate(zip(errors.tolist(), loads.tolist(), strict=True)):
        _evidence.add(evidence, error - load, load, 1.0 / PER_HOP)
        if (sample + 1) % PER_HOP == 0:
            _evidence.end_hop(evidence, 1.0, penalty, 0.0, fair)
            proved.append(evidence.proved)
    return proved


def seasoned():
    evidence = Evidence()
    assert weigh(evidence, sine(20) + 0.05 * noise(0, 20), sine(20))[-1]
    return evidence


@pytest.mark.parametrize("pole", [0.0, 0.8, 0.95])
def test_coloured_noise_is_seldom_taken_for_a_period(pole):
    runs = [noise(seed, 25, pole) for seed in range(40)]
    assert sum(any(weigh(Evidence(), errors, forecast(errors))) for errors in runs) <= 2


@pytest.mark.parametrize(("amplitude", "blocks"), [(10.0, 4), (1.0, 40)])
def test_a_periodic_load_is_proved_even_below_the_noise(amplitude, blocks):
    for seed in range(5):
        errors = amplitude * sine(blocks) + noise(seed, blocks)
        assert weigh(Evidence(), errors, forecast(errors))[-1]


def test_one_lucky_hop_proves_nothing():
    assert weigh(Evidence(), sine(1)[:PER_HOP], sine(1)[:PER_HOP]) == [False]


def test_the_verdicts_do_not_depend_on_the_units():
    errors = 2.0 * sine(10) + noise(1, 10)
    small, large = (weigh(Evidence(), k * errors, k * forecast(errors)) for k in (1e-12, 1e12))
    assert small == large
    assert set(small) == {False, True}


def test_an_offset_is_estimated_and_does_not_hide_the_load():
    evidence = Evidence()
    assert weigh(evidence, 50.0 + sine(30) + 0.3 * noise(2, 30), sine(30))[-1]
    assert evidence.offset == pytest.approx(50.0, abs=0.3)


@pytest.mark.parametrize("fair", [True, False])
def test_a_load_that_stops_loses_its_proof_if_the_test_is_fair(fair):
    proved = weigh(seasoned(), 0.05 * noise(3, 3), sine(3), fair=fair)
    assert proved[0]
    assert proved[-1] != fair


def test_a_penalty_outweighs_a_slight_gain():
    errors = sine(40) + noise(4, 40)
    assert not any(weigh(Evidence(), errors, sine(40), penalty=2.0))


@pytest.mark.parametrize(("load", "harms"), [(1.0, False), (0.7, False), (0.0, True), (-1.0, True)])
def test_harm_is_seen_within_a_block_when_the_error_exceeds_the_load(load, harms):
    evidence, removed = seasoned(), sine(1)
    errors = (load - 1.0) * removed + 0.05 * noise(5, 1)
    pairs = zip(errors.tolist(), removed.tolist(), strict=True)
    assert any(_evidence.does_harm(evidence, *pair, 0.5, 1.0 / PER_HOP) for pair in pairs) == harms


def test_an_upset_that_dwarfs_the_feedforward_is_not_its_harm():
    evidence = seasoned()
    pairs = zip((20.0 + 3.0 * noise(8, 1)).tolist(), sine(1).tolist(), strict=True)
    assert not any(_evidence.does_harm(evidence, *pair, 0.5, 1.0 / PER_HOP) for pair in pairs)


def test_an_older_memory_needs_more_evidence():
    errors = 1.5 * sine(15) + noise(9, 15)
    young, old = (weigh(Evidence(age=age), errors, 1.5 * sine(15)) for age in (0.0, 3000.0))
    assert young.index(True) < old.index(True)


def test_an_upset_is_waited_out_once_and_a_grown_load_is_not():
    upset, grown = seasoned(), seasoned()
    weigh(grown, 2.0 * sine(1), sine(1))
    assert grown.holding <= 0
    weigh(upset, (sine(1) + noise(6, 1))[:PER_HOP], sine(1)[:PER_HOP])
    assert upset.holding > 0
    weigh(upset, sine(WINDOW) + noise(7, WINDOW), sine(WINDOW))
    assert upset.holding <= 0
