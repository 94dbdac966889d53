"""The choice of a harmonic's step and probe, against Gaussian conditioning and a static plant."""

import math

import numpy as np
import pytest

from steadyloop.law._numbers import Random
from steadyloop.law.cycle import _harmonic, _plan
from steadyloop.law.cycle._harmonic import RESIDUAL, Harmonic
from steadyloop.law.cycle._plan import Budget, Plan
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


def test_a_lent_response_that_holds_the_harmonics_own_evidence_does_not_count_it_twice():
    plan = believed(LOAD, PLANT, 0.3, PLANT + 0.2j, 0.1, force=1.0 + 1.0j)
    assert plan.response == pytest.approx(PLANT + (1.0 - 0.1 / 0.3) * 0.2j)
    assert plan.response_variance == pytest.approx(0.1)
    assert plan.load == pytest.approx(LOAD, rel=1e-3)
    assert plan.residual == pytest.approx(LOAD - plan.response * (1.0 + 1.0j), rel=1e-3)


def test_a_load_within_its_own_uncertainty_is_left_alone():
    plan = believed(0.01 + 0j, PLANT, 1e-3)
    assert plan.load == 0.0
    assert _plan.step(plan, 0.0, 0j) == 0.0


@pytest.mark.parametrize("degrees", [0.0, 50.0, -50.0])
def test_a_step_reduces_the_error_even_if_the_response_is_turned(degrees):
    change = _plan.step(believed(LOAD, PLANT, 1e-3), 0.0, 0j)
    assert abs(LOAD - PLANT * np.exp(1j * np.radians(degrees)) * change) < 0.9 * abs(LOAD)


def test_steps_shrink_as_the_response_grows_unsure():
    plans = [believed(LOAD, PLANT, spread) for spread in (1e-3, 0.3, 1.0, 100.0)]
    sizes = [abs(_plan.step(plan, 0.0, 0j)) for plan in plans]
    assert sizes[0] > sizes[1] > sizes[2] > sizes[3] == 0.0


@pytest.mark.parametrize(
    ("spread", "allowed", "probes"), [(4.0, True, True), (4.0, False, False), (1e-3, True, False)]
)
def test_only_an_unsure_response_is_probed_and_the_probe_is_small(spread, allowed, probes):
    plan = believed(LOAD, PLANT, spread)
    budget = Budget(open=allowed, renews=True, share=1.0, left=9.0)
    change = _plan.probe(plan, budget, 0.0, 1.0 + 0j, Random(state=1))
    assert (change != 0.0) == probes
    assert abs(change) ** 2 * (abs(PLANT) ** 2 + spread) < 0.5 * abs(LOAD) ** 2


def test_the_probes_of_a_sweep_share_their_budget():
    budget, random = Budget(open=True, renews=True, share=1.0, left=0.7), Random(state=1)
    plans = [believed(LOAD, PLANT, 4.0) for _ in range(5)]
    sizes = [abs(_plan.probe(plan, budget, 0.0, 1.0 + 0j, random)) for plan in plans]
    assert sum(sizes) == pytest.approx(0.7)
