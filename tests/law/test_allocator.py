"""Which memory takes which proposed period."""

import pytest

from steadyloop.law import _allocator
from steadyloop.law._capacity import SHAFTS
from steadyloop.law._learner import Learner
from steadyloop.law.cycle import _evidence
from steadyloop.law.cycle._memory import FOUND
from steadyloop.law.finder._finder import Proposal


def following(*fundamentals, proved=True):
    learner = Learner()
    for fundamental in fundamentals:
        proposal = Proposal(fundamental=fundamental, accuracy=1e-4, window=20_000.0)
        _allocator.propose(learner.allocator, learner.memories, proposal)
        for memory in learner.memories:
            if memory.kind == FOUND and proved:
                _evidence.prove(memory.evidence)
    return learner


def speeds(learner):
    return [memory.speed for memory in learner.memories if memory.kind == FOUND]


def test_a_period_is_tried_only_once():
    assert speeds(following(0.01, 0.010001, 0.023, proved=False)) == [0.01, 0.023]


def test_proved_periods_are_not_given_up_for_a_new_one():
    fundamentals = [0.01 * 1.7**index for index in range(SHAFTS + 1)]
    assert speeds(following(*fundamentals)) == fundamentals[:SHAFTS]


@pytest.mark.parametrize("other", [0.01001, 0.011])
def test_of_two_periods_that_were_not_told_apart_the_weaker_is_dropped(other):
    learner = following(0.01, other)
    learner.memories[0].totals.load, learner.memories[1].totals.load = 1.0, 2.0
    for index in (0, 1):
        _allocator.keep_apart(learner.memories, index)
    assert speeds(learner) == [other]


@pytest.mark.parametrize("other", [0.0105, 0.011])
def test_a_block_spans_a_good_part_of_the_beat_of_two_close_periods(other):
    learner = following(0.01, other)
    learner.memories[1].totals.load = 1.0
    for index in (0, 1):
        learner.memories[index].role.distinct = True  # The finder has told them apart.
    _allocator.keep_apart(learner.memories, 0)
    assert 0.2 < learner.memories[0].role.spacing * (other - 0.01) < 1.5
