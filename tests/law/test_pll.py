"""The phase-locked loop, against loads whose phases are known."""

import numpy as np
import pytest

from steadyloop.law.angles import _pll
from steadyloop.law.angles._pll import Pll

TICK, SPEED = 50.0, 0.02


def follow(phase, ticks, noise):
    """Steer an oscillator after a load at `phase(time)`, as its owner does.

    Returns the loop, the relative errors of its speed, and the load's last lead.
    """
    random, pll, turns, speed, errors = np.random.default_rng(0), Pll(), 0.0, 1.02 * SPEED, []
    _pll.start(pll, speed, 0.03 * speed, TICK)
    for tick in range(ticks):
        times = (np.arange(20) + 0.5) / 20 * TICK
        lead = np.mean(phase(tick * TICK + times) - turns - speed * times)
        _pll.predict(pll, speed * TICK, TICK, noise * noise, 0.0)
        _pll.update(pll, float(lead + noise * random.normal()), noise * noise, speed, TICK)
        _pll.combine(pll, TICK)
        turns, now = turns + speed * TICK, (tick + 1) * TICK
        speed = pll.speed + 0.5 * TICK * pll.acceleration + 0.5 * pll.lead / TICK
        errors.append(pll.speed / (phase(now + 0.5) - phase(now - 0.5)) - 1.0)
    return pll, np.array(errors), phase(now) - turns


def test_a_steady_period_is_averaged_ever_more_finely():
    _, errors, _ = follow(lambda time: 0.1 + SPEED * time, 250, 0.003)
    assert errors[-100:].std() < 0.5 * errors[5:25].std()
    assert errors[-100:].std() < 0.1 * 0.003  # The difference of two readings has 1.4 times that.


def test_a_ramp_of_speed_is_followed_without_lag():
    pll, errors, lead = follow(lambda time: SPEED * time + 1e-6 * time**2, 150, 1e-4)
    assert abs(errors[-50:].mean()) < 2e-5  # A lag of one tick would be 3e-3.
    assert pll.acceleration == pytest.approx(2e-6, rel=0.02)
    assert pll.lead == pytest.approx(lead, abs=1e-3)


def test_a_wandering_speed_is_followed():
    _, errors, _ = follow(lambda time: SPEED * time + 0.6 * np.sin(time / (20 * TICK)), 250, 1e-3)
    assert errors[100:].std() < 0.1 * 0.6 / 20 / 2**0.5


def test_a_speed_that_changes_after_a_long_rest_is_caught_and_averaged_again():
    _, errors, _ = follow(lambda time: SPEED * (time + 0.02 * np.fmax(time - 7500, 0)), 500, 0.003)
    assert np.abs(errors[175:200]).max() < 3e-3
    assert errors[-100:].std() < 3e-4
