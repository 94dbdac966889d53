"""Each hint buys what it promises, and a wrong one does no harm."""

import numpy as np
import pytest
from loops import (
    DT,
    LAG,
    PERIOD,
    PLANTS,
    TWO_LAGS,
    compare,
    cycles,
    harmonics,
    sine,
)

LOAD = harmonics(cycles(120))
each_plant = pytest.mark.parametrize(
    "plant", [LAG, TWO_LAGS, PLANTS["dead time 20"]], ids=["lag", "two lags", "dead time"]
)


def watched(plant, load=LOAD, **settings):
    """The comparison, and the phase and feedforward at each sample."""
    seen = []

    def wire(regulator):
        def step(error):
            command = regulator.step(error)
            seen.append((regulator.status.phase, regulator.feedforward))
            return command

        return step if regulator.learn else regulator.step

    both = compare(plant, load, wire=wire, **settings)
    return both, *map(np.array, zip(*seen, strict=True))


@each_plant
def test_the_period_shortens_the_search(plant):
    hinted = compare(plant, LOAD, period=PERIOD * DT)
    hinted.require()
    assert hinted.periods_to_10x < compare(plant, LOAD).periods_to_10x


@pytest.mark.parametrize("miss", [0.37, 0.5, 1.02, 1.3, 2.0])
def test_a_wrong_period_does_not_hide_the_right_one(miss):
    compare(LAG, LOAD, period=miss * PERIOD * DT).require()


@each_plant
def test_a_rough_model_takes_the_place_of_the_probe(plant):
    hinted, phases, _ = watched(plant, model=lambda s: 1.25 * plant.model(0.9 * s))
    hinted.require()
    assert "probing" not in phases
    assert hinted.periods_to_10x < compare(plant, LOAD).periods_to_10x


@pytest.mark.parametrize("factor", [-1.0, 0.1, 10.0])
def test_a_wrong_model_is_found_out(factor):
    plant = PLANTS["dead time 20"]
    compare(plant, harmonics(cycles(240)), model=lambda s: factor * plant.model(s)).require()


def test_the_feedforward_keeps_within_its_cap_and_still_helps():
    both, _, feedforward = watched(LAG, sine(cycles(100)), max_feedforward=0.6)
    both.require(2)  # Taking 0.6 from a sine of 1 leaves 0.4.
    assert 0.5 < np.abs(feedforward).max() <= 0.6


def test_a_smaller_probe_disturbs_less():
    def first_probe(**settings):
        both, phases, feedforward = watched(LAG, **settings)
        both.require()
        start = np.argmax(phases == "probing")
        return np.abs(feedforward[start : start + round(2 * PERIOD)]).max()

    assert 0 < first_probe(probe=0.02) <= 0.02 < 0.2 * first_probe()


@each_plant
def test_no_probe_with_a_model(plant):
    both, phases, _ = watched(plant, probe=0, model=plant.model)
    both.require()
    assert "probing" not in phases


def test_no_probe_and_no_model_serves_a_load_within_the_bandwidth():
    both, phases, _ = watched(LAG, sine(cycles(100, 400.3)), span=400.3, probe=0)
    both.require()
    assert "probing" not in phases


@pytest.mark.parametrize("plant", PLANTS.values(), ids=PLANTS)
def test_no_probe_and_no_model_does_no_harm_beyond_it(plant):
    compare(plant, harmonics(cycles(200, 50.3)), span=50.3, probe=0).require(0.8)
