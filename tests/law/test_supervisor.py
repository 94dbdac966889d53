"""The supervisor's table of states, driven by errors of known power."""

import itertools

import numpy as np
import pytest

from steadyloop.law import _supervisor
from steadyloop.law._supervisor import (
    BLAME,
    CARRY_ON,
    CHECKING,
    CLEAR,
    RESTING,
    WITHDRAW,
    Supervisor,
)

BLOCK = 50


def run(supervisor, blocks, acting, resting=1.0, claimed=1.0):
    """The error is `acting` under the feedforward, and `resting` while that is forbidden."""
    verdicts, states = [], []
    for _ in range(blocks * BLOCK):
        acts = acting is not None and supervisor.state == CLEAR
        error, alone = (acting, claimed) if acts else (resting, resting)
        verdicts.append(_supervisor.review(supervisor, error, alone, acts, float(BLOCK), 1.0))
        states.append(supervisor.state)
    spells = [(state, len(list(spell)) / BLOCK) for state, spell in itertools.groupby(states)]
    return [verdict for verdict in verdicts if verdict != CARRY_ON], spells


@pytest.fixture
def supervisor():
    supervisor = Supervisor(leeway=1.0)
    run(supervisor, 20, None)
    return supervisor


def test_the_baseline_is_the_mean_square_after_the_start_has_died_away():
    supervisor, errors = Supervisor(), 2.0 * np.random.default_rng(0).normal(size=4000)
    for error in errors + 30.0 * 0.9 ** np.arange(4000):
        _supervisor.review(supervisor, float(error), float(error), False, float(BLOCK), 1.0)
    assert supervisor.before == pytest.approx(4.0, rel=0.1)


@pytest.mark.parametrize("error", [0.01, 0.7, 1.05])
def test_a_feedforward_that_does_no_harm_is_left_alone(supervisor, error):
    assert run(supervisor, 100, error) == ([], [(CLEAR, 100)])


def test_a_short_upset_ends_nothing(supervisor):
    run(supervisor, 10, 0.1)
    _supervisor.review(supervisor, 10.0, 10.0, True, float(BLOCK), 1.0)
    assert run(supervisor, 20, 0.1)[0] == []


@pytest.mark.parametrize(("error", "blocks"), [(3.0, 2), (1.5, 15)])
def test_harm_is_withdrawn_checked_and_blamed(supervisor, error, blocks):
    verdicts, spells = run(supervisor, 30, error)
    assert verdicts[:2] == [WITHDRAW, BLAME]
    assert [state for state, _ in spells[:4]] == [CLEAR, CHECKING, RESTING, CLEAR]
    assert spells[0][1] < blocks
    assert supervisor.back_offs == verdicts.count(BLAME)


def test_a_load_that_has_grown_is_not_blamed_on_the_feedforward(supervisor):
    verdicts, spells = run(supervisor, 40, 3.0, resting=3.0, claimed=3.0)
    assert BLAME not in verdicts
    assert spells[-1][0] == CLEAR
    assert supervisor.before == pytest.approx(9.0, rel=0.1)


def test_a_feedforward_with_no_effect_is_blamed(supervisor):
    assert run(supervisor, 20, 1.0, claimed=10.0)[0][:2] == [WITHDRAW, BLAME]


def test_the_wait_doubles_and_good_work_resets_it(supervisor):
    waits = [blocks for state, blocks in run(supervisor, 200, 3.0)[1][:-1] if state == RESTING]
    assert np.array(waits[1:4]) / waits[:3] == pytest.approx(2.0, rel=0.05)
    run(supervisor, 600, 0.1)
    again = [blocks for state, blocks in run(supervisor, 20, 3.0)[1] if state == RESTING]
    assert again[0] == pytest.approx(waits[0], rel=0.05)


@pytest.mark.parametrize(("length", "most"), [(1, 1), (200, 10)])
def test_a_spike_is_an_outlier_and_a_lasting_step_is_soon_believed(length, most):
    supervisor, errors = Supervisor(), 5.0 + np.random.default_rng(1).normal(size=1000)
    errors[800 : 800 + length] += 1e4
    flags = [_supervisor.is_outlier(supervisor, float(e), float(BLOCK), 1.0) for e in errors]
    assert flags[800]
    assert sum(flags[20:]) <= most
