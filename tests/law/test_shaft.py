"""The reading of a told angle, against the true motion."""

import math

import numpy as np
import pytest

from steadyloop.law._angle import Angle
from steadyloop.law.angles import _shaft
from steadyloop.law.angles._shaft import Shaft

STEADY = 0.013 * np.arange(300)


def read(turns, shaft=None, elapsed=1.0):
    """For each reading: whether it was believed, and the real travel that the shaft reports."""
    shaft, believed, moves = shaft or Shaft(), [], []
    for turn in turns:
        _shaft.tell(shaft, math.tau * float(turn))
        believed.append(_shaft.read(shaft, elapsed))
        moves.append(0.0 if shaft.jumped else shaft.moved)
    return np.array(believed), np.array(moves)


@pytest.mark.parametrize("speed", [0.013, -0.013, 0.4, -0.4])
@pytest.mark.parametrize("form", [lambda a: a + 1e4, lambda a: a % 1, lambda a: a % 1 - 0.5])
def test_wrapped_or_not_the_travel_is_the_same(form, speed):
    believed, moves = read(form(0.2 + speed * np.arange(100)))
    assert believed.all()
    assert moves == pytest.approx([0.0] + [speed] * 99, abs=1e-9)


def test_reversals_are_followed_exactly():
    turns = 1.5 * np.sin(np.arange(400) / 25.0)
    believed, moves = read(turns)
    assert believed.all()
    assert moves[1:] == pytest.approx(np.diff(turns), abs=1e-12)


@pytest.mark.parametrize("bad", [math.nan, math.inf, 1e300, STEADY[100] + 0.3, STEADY[100] - 0.1])
def test_a_missing_or_wild_reading_is_bridged(bad):
    believed, moves = read(np.where(np.arange(300) == 100, bad, STEADY))
    assert np.flatnonzero(~believed).tolist() == [100]
    assert moves[1:] == pytest.approx(0.013)


@pytest.mark.parametrize("counts", [24, 64, 1024])
def test_a_coarse_encoder_is_believed_and_loses_no_travel(counts):
    turns = np.floor(0.0037 * np.arange(2000) * counts) / counts
    believed, moves = read(turns)
    assert believed[100:].mean() > 0.99
    assert moves.sum() == pytest.approx(turns[-1], abs=1.0 / counts)


def test_a_sudden_change_of_speed_is_accepted():
    believed, moves = read(np.concatenate([STEADY, STEADY[-1] - 0.08 * np.arange(1, 60)]))
    assert believed[-40:].all()
    assert moves[-40:] == pytest.approx(-0.08)


def test_a_new_zero_is_accepted_and_is_no_travel():
    believed, moves = read(STEADY + 0.4 * (np.arange(300) >= 100))
    assert believed[110:].all()
    assert np.abs(moves).max() < 0.02


def test_the_speed_is_found_again_after_a_burst_of_nonsense():
    for seed in range(20):
        turns = STEADY.copy()
        turns[50:100] = np.random.default_rng(seed).random(50)
        assert read(turns)[1][-50:] == pytest.approx(0.013), seed


def test_one_very_short_step_does_not_spoil_the_speed():
    shaft, turns = Shaft(), 0.005 * np.arange(300)
    read(turns[:100], shaft)
    read(turns[100:101], shaft, elapsed=1e-3)
    assert read(turns[101:], shaft)[1][-50:] == pytest.approx(0.005)


def test_a_pause_does_not_make_wild_readings_credible():
    shaft = Shaft()
    read(STEADY, shaft)
    read([0.7], shaft, elapsed=500.0)
    turns = 0.713 + STEADY + 0.2 * (np.arange(300) == 100)
    assert not read(turns, shaft)[0][100]


@pytest.mark.parametrize(
    ("missing", "broken", "lost"), [(2, False, False), (20, True, False), (99, True, True)]
)
def test_a_gap_breaks_the_angle_and_a_long_one_loses_it(missing, broken, lost):
    shaft, angle = Shaft(), Angle()
    for turn in [*STEADY, *[math.nan] * missing]:
        read([turn], shaft)
        _shaft.turn(shaft, angle, 1.0)
    assert (angle.broken, _shaft.is_lost(shaft)) == (broken, lost)
    assert angle.turns == pytest.approx(math.remainder(0.013 * (299 + missing), 1.0))
