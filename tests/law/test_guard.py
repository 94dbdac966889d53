"""The guard's rules, on a plant that passes the feedforward straight to the error."""

import itertools
import math

import numpy as np
import pytest

from steadyloop.law.guard import _baseline, _carry, _guard
from steadyloop.law.guard._guard import Guard

PERIOD = 80


class Bench:
    """The load is a unit sine. A proposal of 1 cancels it, and one of -1 doubles it."""

    def __init__(self):
        self.guard, self.time, self.feedforward = Guard(), itertools.count(), 0.0
        self.run(12, 0.0)

    def run(self, periods, proposal, load=1.0, denied=0.0):
        """The gain at each sample."""
        gains = []
        for time in itertools.islice(self.time, round(periods * PERIOD)):
            now, later = (math.sin(math.tau * k / PERIOD) for k in (time, time + 1))
            error = load * now - self.feedforward
            _guard.pace(self.guard, 0.0, False)
            self.feedforward = _guard.step(self.guard, error, error, proposal * later, 1.0)
            _guard.give_way(self.guard, denied, 1.0)
            gains.append(self.guard.gain)
        return np.array(gains)


def rests(gains):
    """The length of each whole spell without a feedforward, in periods."""
    spells = [(off, len(list(run))) for off, run in itertools.groupby(gains == 0.0)]
    return [length / PERIOD for off, length in spells[1:-1] if off]


def test_the_baseline_is_the_power_and_the_period_of_the_error():
    baseline = Bench().guard.baseline
    assert _baseline.mean_square(baseline) == pytest.approx(0.5, rel=0.1)
    assert baseline.period == pytest.approx(PERIOD, rel=0.1)


def test_a_feedforward_that_helps_is_applied_whole_and_for_good():
    bench = Bench()
    assert bench.run(0.3, 1.0)[-1] < 0.8
    bench.run(3, 1.0)
    assert (bench.run(50, 1.0) == 1.0).all()


def test_each_failure_lengthens_the_rest():
    bench = Bench()
    bench.guard.ceiling.allowed = 3.0
    waits = rests(bench.run(150, -3.0))
    assert waits[0] > 4
    assert waits[2:] == pytest.approx(sorted(waits[2:]), abs=1)
    assert waits[-1] > 1.5 * waits[0]
    assert bench.guard.failures >= 1


def test_one_that_had_earned_its_place_comes_straight_back_after_an_upset():
    bench = Bench()
    bench.run(20, 1.0)
    assert bench.run(1, 1.0, load=6.0)[-1] == 0.0
    assert bench.run(5, 1.0)[-1] == 1.0
    assert bench.guard.failures == 0


def test_a_load_that_has_grown_is_measured_and_not_blamed_on_the_feedforward():
    bench = Bench()
    bench.run(1, 1.0)
    assert bench.run(40, 4.0, load=4.0)[-1] == 1.0
    assert bench.guard.failures == 0


def test_after_a_load_falls_the_baseline_soon_follows():
    bench = Bench()
    bench.run(100, 0.0)
    bench.run(30, 0.0, load=0.1)
    assert _baseline.mean_square(bench.guard.baseline) < 0.02


@pytest.mark.parametrize("reading", [1e3, -1e29, 1e300, math.nan])
def test_a_lone_reading_ends_nothing(reading):
    bench = Bench()
    bench.run(20, 1.0)
    _guard.step(bench.guard, reading, 0.0, 1.0, 1.0)
    assert (bench.run(3, 1.0) == 1.0).all()


def test_it_gives_way_at_a_limit_and_then_takes_all_back():
    bench = Bench()
    bench.run(20, 1.0)
    assert bench.run(2, 1.0, denied=1.0)[-1] < 0.1
    assert bench.run(45, 1.0)[-1] == 1.0


@pytest.mark.parametrize("block", [0.0, 1.0, 1e9])
@pytest.mark.parametrize("told", [False, True])
def test_no_hint_of_the_learner_widens_the_window_beyond_four_cycles(block, told):
    guard = Bench().guard
    _guard.pace(guard, block, told)
    assert 64 <= guard.span <= guard.window <= 4 * guard.baseline.period


@pytest.mark.parametrize(("held", "left"), [(1, 0.0), (8 * PERIOD, 1.0)])
def test_a_carried_peak_is_taken_back_and_an_old_offset_is_left(held, left):
    carry = _carry.Carry()
    changes = [0.0] * PERIOD + [1.0] + [0.0] * held + [math.nan] * 30
    for change, goal in zip(changes, np.nancumsum(changes), strict=True):
        _carry.offer(carry, change, goal, True, math.inf)
        _carry.size(carry, 1 / PERIOD)
        _carry.apply(carry, 1.0, 1 / PERIOD)
    assert carry.total == pytest.approx(left, abs=0.2)


def until_withdrawn(bench, proposal, load=1.0):
    for _ in range(20 * PERIOD):
        bench.run(1 / PERIOD, proposal, load)
        if bench.guard.rest > 0.0:
            return
    raise AssertionError("It was never withdrawn.")


def test_after_a_withdrawal_a_long_past_does_not_outweigh_the_new_baseline():
    bench = Bench()
    bench.run(100, 0.0)
    until_withdrawn(bench, 0.1, load=3.0)
    bench.run(5, 0.0, load=3.0)
    assert _baseline.mean_square(bench.guard.baseline) > 0.6 * 4.5


def test_a_withdrawal_takes_back_the_growth_that_led_to_it():
    bench = Bench()
    bench.run(20, 1.0)
    until_withdrawn(bench, 50.0)
    assert bench.guard.ceiling.allowed < 2.0


def test_harm_that_outlasts_a_withdrawal_doubles_the_patience():
    guard, patience = Bench().guard, []
    for _ in range(3):
        _guard.resign(guard)
        patience.append(guard.patience)
    assert patience == [1, 3, 7]


def test_an_offset_is_part_of_the_baseline():
    guard = Guard()
    for time in range(40 * PERIOD):
        _guard.pace(guard, 0.0, False)
        _guard.step(guard, 3.0 + math.sin(math.tau * time / PERIOD), 1.0, 1e-3, 1.0)
        assert time < 10 * PERIOD or guard.rest == 0.0
    assert _baseline.mean_square(guard.baseline) == pytest.approx(9.5, rel=0.4)
