"""A memory's windows over a turning angle, against the amplitudes that made the signal."""

import math

import numpy as np
import pytest

from steadyloop.law import _angle
from steadyloop.law._angle import Angle
from steadyloop.law._capacity import HARMONICS
from steadyloop.law.cycle import _evidence, _fourier, _memory
from steadyloop.law.cycle._hops import WINDOW
from steadyloop.law.cycle._memory import Memory
from steadyloop.law.cycle._terms import PART, WHOLE

AMPLITUDES = np.array([1.0 - 0.5j, 0.0, 0.3j, -0.2, 0.0])
TIME = np.arange(900) / 83.7
MOTIONS = {
    "forwards": TIME,
    "backwards": -TIME,
    "crank": TIME + 0.05 * np.sin(2.0 * np.pi * TIME),
    "speeding up": TIME * (0.6 + 0.03 * TIME),
    "after a reversal": -abs(TIME - 3.3),
}


def told(memory=None):
    memory = memory or Memory()
    _memory.begin(memory, 1, 0.0, 0.0)
    return memory


def turn(memory, angles, missing=False, broken=None):
    """What each hop offers to learn from, and the amplitudes in its window."""
    errors = 0.7 + (np.exp(2j * np.pi * np.outer(angles, np.arange(1, 6))) @ AMPLITUDES).real
    fourier, hops, angle = memory.fourier, [], Angle()
    for turns, moved, error in zip(angles[1:], np.diff(angles), errors[1:], strict=True):
        _angle.move(angle, float(turns), float(moved), 1.0)
        angle.broken = turns == broken
        if _memory.advance(memory, angle, False, 1.0):
            window = [_fourier.window(fourier.waves[index].error) for index in range(5)]
            hops.append((memory.terms.source, window))
        _evidence.centre(memory.evidence, 0.0)  # The window itself must reject the offset.
        _memory.observe(memory, math.nan if missing else float(error), 1.0)
    return hops


@pytest.mark.parametrize("motion", MOTIONS)
def test_every_window_that_is_used_measures_the_amplitudes(motion):
    windows = [window for source, window in turn(told(), MOTIONS[motion]) if source == WHOLE]
    assert len(windows) > 20
    assert np.abs(np.array(windows) - AMPLITUDES).max() < 0.03


def test_moves_shorter_than_a_turn_are_learnt_from_in_parts():
    sources = [source for source, _ in turn(told(), 0.2 * np.sin(2.0 * np.pi * TIME))]
    assert WHOLE not in sources
    assert sources[-1] == PART


def test_no_window_holds_travel_that_was_not_observed():
    whole, broken = (turn(told(), TIME, broken=place) for place in (None, TIME[400]))
    assert sum(one[0] != other[0] for one, other in zip(whole, broken, strict=True)) == WINDOW


def test_nothing_is_learnt_without_readings():
    assert not {WHOLE, PART} & {source for source, _ in turn(told(), TIME, missing=True)}


@pytest.mark.parametrize("period", [2.0, 2.5, 10.0, -77.7, 1e4, math.inf])
def test_the_harmonics_in_use_are_those_below_the_nyquist_frequency(period):
    count = _memory.harmonics_at(1.0 / period)
    assert min(0.4 * abs(period) - 1.0, HARMONICS) <= count < 0.5 * abs(period)
    assert count <= HARMONICS


def test_a_memory_that_begins_again_behaves_as_a_new_one():
    used = told()
    turn(used, -1.3 * TIME[:333])
    _fourier.aim(used.fourier, 2, 1.0 + 0j, 1.0j, 2.0 + 0j)
    assert turn(told(used), TIME[:300]) == turn(told(), TIME[:300])
    assert used.fourier.force_now == 0.0
