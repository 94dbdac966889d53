"""Which memory takes which proposed period."""

import pytest

from steadyloop.law._angle import FOUND
from steadyloop.law._capacity import SHAFTS
from steadyloop.law._learner import Learner
from steadyloop.law.angles import _oscillator
from steadyloop.law.arbiter import _periods
from steadyloop.law.arbiter._periods import Periods
from steadyloop.law.cycle import _evidence


def following(*fundamentals, proved=True, windows=None):
    periods, learner = Periods(), Learner()
    for fundamental, window in zip(fundamentals, windows or [2e4] * 9, strict=False):
        _periods.propose(periods, learner, fundamental, 1e-4, window, 1.0, True)
        for index in found(learner) if proved else ():
            _evidence.prove(learner.memories[index].evidence)
    return periods, learner


def found(learner):
    return [index for index in range(SHAFTS) if learner.angles.each[index].kind == FOUND]


def speeds(learner):
    return [learner.angles.oscillators[index].speed for index in found(learner)]


def test_a_period_is_tried_only_once():
    assert speeds(following(0.01, 0.010001, 0.023, proved=False)[1]) == [0.01, 0.023]


def test_a_period_that_a_longer_window_resolves_is_corrected_in_place():
    _, learner = following(0.01, 0.01001)
    assert speeds(learner) == [0.01001]
    assert learner.memories[0].evidence.proved


def test_proved_periods_are_not_given_up_for_a_new_one():
    fundamentals = [0.01 * 1.7**index for index in range(SHAFTS + 1)]
    assert speeds(following(*fundamentals)[1]) == fundamentals[:SHAFTS]


def test_a_harmonic_that_was_found_first_gives_way_to_its_fundamental():
    assert speeds(following(0.03, 0.01, windows=[200.0, 800.0])[1]) == [0.01]


@pytest.mark.parametrize(("other", "left"), [(0.01001, [0.01001]), (0.011, [0.01, 0.011])])
def test_of_two_periods_that_no_window_has_told_apart_the_weaker_is_dropped(other, left):
    periods, learner = following(0.01, 0.011)
    _oscillator.begin(learner.angles.oscillators[1], 0.0, other, 1e-4)
    for index in (0, 1):
        learner.memories[index].bank.totals.load = 1.0 + index
    _periods.review(periods, learner, 1)
    assert speeds(learner) == left


@pytest.mark.parametrize("other", [0.0105, 0.011])
def test_a_frame_spans_a_good_part_of_the_beat_of_two_close_periods(other):
    assert 0.2 < _periods.spacing(*following(0.01, other), 0) * (other - 0.01) < 1.5
