"""How a recipe's cycles are laid on a circle."""

import math

import numpy as np
import pytest

from steadyloop.law.cycle import _fourier, _recipe
from steadyloop.law.cycle._memory import _END, FREE, IDLE, RECIPE, WHOLE, Memory, at_end
from steadyloop.law.cycle._recipe import Recipe


def run(durations, move, recipe=None, memory=None, frozen=False):
    """Play cycles whose error lasts for `move` samples. Returns how many the last one played."""
    recipe, memory = recipe or Recipe(), memory or Memory()
    for duration in durations:
        _recipe.start(recipe)
        played = 0
        for time in range(duration):
            error = math.cos(math.tau * time / move) * (time < move)
            if _recipe.advance(recipe, memory, 1.0):
                _recipe.observe(memory, error, 1.0)
                played += 1
            _recipe.listen(recipe, error)
        _recipe.finish(recipe, memory, True, frozen)
    return recipe, memory, played


def test_cycles_of_one_length_are_a_circle_and_are_transformed_exactly():
    recipe, memory, played = run([30] * 4, 30)
    assert (recipe.length, recipe.padding, played, memory.kind) == (30, 0, 30, RECIPE)
    assert memory.sweep.source == WHOLE
    fourier = memory.fourier
    amplitudes = [_fourier.measured(fourier, fourier.error, h) for h in range(fourier.count)]
    assert amplitudes == pytest.approx(np.eye(fourier.count)[0], abs=1e-12)


@pytest.mark.parametrize("durations", [(300, 420, 350), (2000, 90, 500), (45, 60, 55)])
def test_with_pauses_the_length_covers_the_move_and_not_the_pause(durations):
    recipe, memory, played = run(durations, 40)
    assert 40 <= recipe.length <= min(100, max(durations))
    assert played == recipe.length
    assert recipe.padding > 0
    assert memory.speed * (recipe.length + recipe.padding) == pytest.approx(1.0)


def test_a_first_cycle_cut_short_does_not_shorten_the_length():
    assert run([15, 100], 40)[0].length >= 40


def test_one_cycle_cut_short_teaches_nothing_and_keeps_the_length():
    recipe, memory, _ = run([30] * 4 + [20], 30)
    assert memory.sweep.source != WHOLE
    assert (recipe.length, memory.kind) == (30, RECIPE)


@pytest.mark.parametrize("length", [16, 50])
def test_a_lasting_change_of_length_is_taken_up(length):
    recipe, memory, _ = run([30] * 3, 30)
    run([length] * 14, length, recipe, memory)
    assert recipe.length == length


def test_pauses_that_begin_later_open_the_circle():
    recipe, memory, _ = run([30] * 3, 30)
    run([40, 55, 47] * 4, 30, recipe, memory)
    assert recipe.padding > 0


@pytest.mark.parametrize(("durations", "frozen"), [([0, 1, 2] * 3, False), ([30] * 4, True)])
def test_no_length_is_chosen_from_empty_cycles_or_while_frozen(durations, frozen):
    recipe, memory, played = run(durations, 30, frozen=frozen)
    assert (recipe.length, memory.kind, played) == (0, FREE, 0)


def test_the_feedforward_of_a_move_ends_at_end():
    recipe, memory, _ = run([300, 420, 350], 40)
    memory.level, memory.totals.at_end, memory.sweep.stage = 1.0, 2.0, IDLE
    _fourier.aim(memory.fourier, 0, 2.0 + 0j, 0j, 0j)
    _recipe.start(recipe)
    forces = []
    while _recipe.advance(recipe, memory, 1.0):
        forces.append(memory.fourier.force_now)
    angles = (recipe.padding + np.arange(recipe.length)) / (recipe.padding + recipe.length)
    assert forces == pytest.approx(2.0 * np.cos(2.0 * np.pi * angles) - 2.0)


@pytest.mark.parametrize("index", [0, 4, 30])
def test_the_end_of_a_cycle_is_a_weighted_mean(index):
    force, before = 2.0 - 1.5j, np.linspace(0.0, 30 * _END, 100_001)
    wave = (force * np.exp(-2j * np.pi * (index + 1) * before)).real
    mean = np.average(wave, weights=np.exp(-before / _END))
    assert at_end(force, index) == pytest.approx(mean, abs=1e-3)
