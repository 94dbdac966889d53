"""The shared arithmetic, against published values and exact sums."""

import math

import numpy as np
import pytest

from steadyloop.law import _numbers
from steadyloop.law._numbers import Random, Rounding


def test_the_generator_reaches_its_published_check_value():
    """Park, Miller and Stockmeyer (1993), and ``minstd_rand`` in the C++ standard."""
    random = Random(state=1)
    for _ in range(10_000):
        _numbers.uniform(random)
    assert random.state == 399268537


@pytest.mark.parametrize("seed", [0, -5, 2**31 - 1, 2**31 - 2])
def test_any_seed_gives_uniform_numbers(seed):
    random = Random(state=seed)
    draws = np.sort([_numbers.uniform(random) for _ in range(2000)])
    assert 0.0 < draws[0] < draws[-1] < 1.0
    assert draws == pytest.approx(np.linspace(0.0, 1.0, 2000), abs=0.04)


def test_stirring_parts_close_readings_and_stays_within_32_bits():
    seeds = set()
    for reading in [*(1.0 + 1e-5 * np.arange(20)), -1e30, 5e-324]:
        random = Random(state=2**31 - 2)
        for _ in range(16):
            _numbers.stir(random, float(reading))
            assert 0 <= random.state < 2**31
        seeds.add(random.state)
    assert len(seeds) == 22


def test_the_carry_keeps_terms_that_a_plain_sum_loses(monkeypatch):
    monkeypatch.setattr(_numbers, "SINGLE", True)
    rounding, total = Rounding(), 1.0
    for _ in range(1000):
        total = _numbers.accumulate(rounding, total, 1e-17)
    assert total == math.fsum([1.0] + [1e-17] * 1000) > 1.0


def test_a_fading_offset_shrinks_to_exactly_zero():
    values = [-3.0]
    for _ in range(2000):
        values.append(_numbers.fade(values[-1]))
    assert np.all(np.diff(values) >= 0.0)
    assert values[1] < -1.5
    assert values[-1] == 0.0
