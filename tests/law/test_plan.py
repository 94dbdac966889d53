"""The choice of a harmonic's step and probe, against Gaussian conditioning and a static plant."""

import math

import numpy as np
import pytest

from steadyloop.law._numbers import Random
from steadyloop.law.cycle import _harmonic, _plan
from steadyloop.law.cycle._harmonic import RESIDUAL, Harmonic
from steadyloop.law.cycle._plan import Plan, Terms
from steadyloop.law.response._estimate import Estimate

LOAD, PLANT = 2.0 - 1.0j, -0.6 + 0.9j


def believed(load, response, spread, lent=0j, lent_variance=math.inf, force=0j):
    harmonic, plan, estimate = Harmonic(age=100), Plan(), Estimate()
    harmonic.noise, harmonic.state[RESIDUAL] = 1e-3, load
    _harmonic.add_noise(harmonic, 1e-4, 0.0)
    _harmonic.set_prior(harmonic, response, 1.0, spread)
    _harmonic.move(harmonic, force)
    estimate.mean, estimate.variance = lent, lent_variance
    _plan.believe(plan, harmonic, estimate, 0.0, 0.0)
    return plan


def test_a_lent_response_is_joined_by_gaussian_conditioning():
    plan = believed(LOAD, PLANT, 0.3, PLANT + 0.2j, 0.1, force=1.0 + 1.0j)
    assert plan.response == pytest.approx(PLANT + 0.75 * 0.2j)
    assert plan.response_variance == pytest.approx(1.0 / (1.0 / 0.3 + 1.0 / 0.1))
    assert plan.load == pytest.approx(LOAD, rel=1e-3)
    assert plan.residual == pytest.approx(LOAD - plan.response * (1.0 + 1.0j), rel=1e-3)


def test_a_load_within_its_own_uncertainty_is_left_alone():
    plan = believed(0.01 + 0j, PLANT, 1e-3)
    assert plan.load == 0.0
    assert _plan.step(plan, Terms(pace=1.0), 0j) == 0.0


@pytest.mark.parametrize("degrees", [0.0, 50.0, -50.0])
def test_a_step_reduces_the_error_even_if_the_response_is_turned(degrees):
    change = _plan.step(believed(LOAD, PLANT, 1e-3), Terms(pace=1.0), 0j)
    assert abs(LOAD - PLANT * np.exp(1j * np.radians(degrees)) * change) < 0.9 * abs(LOAD)


def test_steps_shrink_as_the_response_grows_unsure():
    plans = [believed(LOAD, PLANT, spread) for spread in (1e-3, 0.3, 1.0, 100.0)]
    sizes = [abs(_plan.step(plan, Terms(pace=1.0), 0j)) for plan in plans]
    assert sizes[0] > sizes[1] > sizes[2] > sizes[3] == 0.0


@pytest.mark.parametrize(
    ("spread", "allowed", "probes"), [(4.0, True, True), (4.0, False, False), (1e-3, True, False)]
)
def test_only_an_unsure_response_is_probed_and_the_probe_is_small(spread, allowed, probes):
    plan = believed(LOAD, PLANT, spread)
    terms = Terms(may_probe=allowed, renew_probes=True, probe_scale=1.0, probe_room=9.0)
    change = _plan.probe(plan, terms, 1.0 + 0j, Random(state=1))
    assert (change != 0.0) == probes
    assert abs(change) ** 2 * (abs(PLANT) ** 2 + spread) < 0.5 * abs(LOAD) ** 2
