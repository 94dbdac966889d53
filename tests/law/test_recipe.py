"""How a recipe's cycles are laid on a circle."""

import math

import numpy as np
import pytest

from steadyloop.law._angle import Angle
from steadyloop.law.angles import _recipe
from steadyloop.law.angles._recipe import Recipe


def run(durations, move, recipe=None):
    """Play cycles whose error lasts for `move` samples. Returns the angles of the last one."""
    recipe = recipe or Recipe()
    for duration in durations:
        _recipe.start(recipe)
        angles = []
        for time in range(duration):
            if _recipe.advance(recipe, 1.0):
                angles.append(Angle())
                _recipe.turn(recipe, angles[-1], 1.0)
            _recipe.listen(recipe, math.cos(math.tau * time / move) * (time < move))
        _recipe.finish(recipe, True, False)
    return recipe, angles


def test_cycles_of_one_length_are_a_circle():
    recipe, angles = run([30] * 4, 30)
    assert (recipe.length, recipe.padding) == (30, 0)
    assert [angle.turns for angle in angles] == pytest.approx(np.arange(30) / 30)
    assert not any(angle.broken or angle.pauses for angle in angles)


@pytest.mark.parametrize("durations", [(300, 420, 350), (2000, 90, 500), (45, 60, 55)])
def test_with_pauses_the_length_covers_the_move_and_a_cycle_is_one_turn(durations):
    recipe, angles = run(durations * 2, 40)
    assert 40 <= recipe.length <= min(100, max(durations))
    assert len(angles) == recipe.length
    assert all(angle.pauses for angle in angles)
    assert sum(angle.travel for angle in angles) == pytest.approx(1.0)


def test_a_first_cycle_cut_short_does_not_shorten_the_length():
    assert run([15, 100], 40)[0].length >= 40


def test_one_cycle_cut_short_breaks_the_window_and_keeps_the_length():
    recipe, angles = run([30] * 4 + [20, 30], 30)
    assert angles[0].broken
    assert recipe.length == 30


@pytest.mark.parametrize("length", [16, 50])
def test_a_lasting_change_of_length_is_taken_up(length):
    assert run([length] * 14, length, run([30] * 3, 30)[0])[0].length == length


def test_pauses_that_begin_later_open_the_circle():
    assert run([40, 55, 47] * 4, 30, run([30] * 3, 30)[0])[0].padding > 0


def test_no_length_is_chosen_from_empty_cycles():
    recipe, angles = run([0, 1, 2] * 3, 30)
    assert (recipe.length, angles) == (0, [])
