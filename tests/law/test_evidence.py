"""The test of whether a memory predicts the error: its false alarms, and what it detects."""

import numpy as np
import pytest
from scipy import signal

from steadyloop.law.cycle import _evidence
from steadyloop.law.cycle._evidence import Evidence
from steadyloop.law.cycle._hops import HOPS
from steadyloop.law.cycle._totals import Totals

PER_HOP = 12
FRAME = HOPS * PER_HOP


def sine(frames):
    return np.sin(2.0 * np.pi * np.arange(frames * FRAME) / FRAME)


def noise(seed, frames, pole=0.0):
    white = np.random.default_rng(seed).normal(size=frames * FRAME)
    return signal.lfilter([(1.0 - pole * pole) ** 0.5], [1.0, -pole], white)


def forecast(errors):
    """Each frame as the mean of those before it, as a memory would learn it."""
    frames = errors.reshape(-1, FRAME)
    frames = frames - frames.mean(axis=1, keepdims=True)
    means = np.cumsum(frames, axis=0) / np.arange(1, len(frames) + 1)[:, None]
    return np.concatenate([np.zeros(FRAME), means[:-1].ravel()])


def weigh(evidence, errors, loads, penalty=0.0, fair=True):
    """Whether the memory stands proved after each hop."""
    proved, totals = [], Totals(load=2.0 * float(np.mean(loads**2)))
    for sample, (error, load) in enumerate(zip(errors.tolist(), loads.tolist(), strict=True)):
        _evidence.add(evidence, error - load, load, 1.0 / PER_HOP)
        if (sample + 1) % PER_HOP == 0:
            _evidence.judge(evidence, totals, penalty, False, fair)
            _evidence.end_hop(evidence, totals, True)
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


@pytest.mark.parametrize(("amplitude", "frames"), [(10.0, 4), (1.0, 40)])
def test_a_periodic_load_is_proved_even_below_the_noise(amplitude, frames):
    for seed in range(5):
        errors = amplitude * sine(frames) + noise(seed, frames)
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


def test_more_evidence_is_needed_after_long_trying():
    errors = 1.5 * sine(15) + noise(9, 15)
    young, old = (weigh(Evidence(tried=age), errors, 1.5 * sine(15)) for age in (0.0, 3000.0))
    assert young.index(True) < old.index(True)


def test_sudden_noise_is_an_upset_and_the_usual_noise_is_not():
    upset, usual, load = seasoned(), seasoned(), sine(1)[:PER_HOP]
    weigh(usual, load + 0.05 * noise(6, 1)[:PER_HOP], load)
    weigh(upset, load + noise(6, 1)[:PER_HOP], load)
    assert (upset.upset, usual.upset) == (True, False)
