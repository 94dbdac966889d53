"""The response across frequency, against a known plant and Gaussian closed forms."""

import math

import numpy as np
import pytest

from steadyloop.law._capacity import NODES
from steadyloop.law.response import _grid
from steadyloop.law.response._estimate import Estimate
from steadyloop.law.response._grid import Grid


def plant(frequency):
    return complex(np.exp(-2j * frequency) / (1.0 + 10j * frequency))


def add(grid, frequency, mean, variance):
    _grid.add(grid, frequency, 1.0 / variance, mean / variance)


def look_up(grid, frequency):
    for _ in range(2 * NODES):
        _grid.smooth(grid)
    estimate = Estimate(variance=math.inf)
    _grid.look_up(grid, frequency, estimate)
    return estimate


def test_measurements_at_one_frequency_give_their_weighted_mean():
    grid = Grid()
    add(grid, 0.1, 1.0 + 1.0j, 0.1)
    add(grid, 0.1, 2.0 + 0j, 0.3)
    estimate = look_up(grid, 0.1)
    assert estimate.mean == pytest.approx(1.25 + 0.75j)
    assert 0.075 <= estimate.variance < 0.2


@pytest.mark.parametrize("frequencies", [(0.1, 0.15, 0.3, math.pi), (0.1, 0.07, 0.02, 1e-9)])
def test_what_is_lent_grows_less_sure_with_distance(frequencies):
    grid = Grid()
    add(grid, 0.1, 1.0j, 1e-3)
    variances = [look_up(grid, frequency).variance for frequency in frequencies]
    assert np.all(np.diff(variances) > 0.0)
    assert variances[1] < 0.5 < variances[-1]


def test_a_smooth_plant_is_interpolated_within_the_stated_variance():
    grid = Grid()
    for frequency in 0.03 * np.arange(1, 30, 2):
        add(grid, frequency, plant(frequency), 1e-3 * abs(plant(frequency)) ** 2)
    for frequency in 0.03 * np.arange(2, 28, 4):
        estimate, true = look_up(grid, frequency), plant(frequency)
        assert abs(estimate.mean - true) ** 2 < min(estimate.variance, 0.04 * abs(true) ** 2)


def test_new_evidence_displaces_any_amount_of_old():
    grid = Grid()
    for mean in [1.0 + 0j] * 1000 + [1.0j] * 50:
        add(grid, 0.1, mean, 0.01)
    assert look_up(grid, 0.1).mean == pytest.approx(1.0j, abs=0.1)


def test_a_forgotten_grid_knows_nothing():
    grid = Grid()
    add(grid, 0.1, 1.0j, 0.01)
    assert look_up(grid, 0.1).variance < 1.0
    _grid.forget(grid)
    assert look_up(grid, 0.1).variance == math.inf
