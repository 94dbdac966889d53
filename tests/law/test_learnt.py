"""What is learnt, against the load that was there, and its way back into a learner."""

import math

import numpy as np
import pytest

from steadyloop.law import _cues, _learner, _learnt, _recovery, _sample
from steadyloop.law._capacity import SHAFTS
from steadyloop.law._learner import Learner
from steadyloop.law._learnt import Learnt
from steadyloop.law.cycle._memory import FOUND, RECIPE, TOLD

PERIOD, FORCES, GAIN = 36, np.array([1.0 - 0.5j, 0.0, 0.3j]), 0.8


def needed(time):
    return float((FORCES @ np.exp(2j * np.pi * np.arange(1, 4) * time / PERIOD)).real)


def new(frozen=False):
    learner = Learner()
    policy = learner.policy
    policy.probe_limit, policy.room, policy.highest, policy.frozen = 1.0, 5.0, 4.0, frozen
    _recovery.set_gains(learner, 0.5, 0.0, 0.0, 0.0)
    return learner


def run(learner, kind, periods, way=1):
    """The errors of a plant that answers one sample late. Its feedback is left out."""
    error, errors, random = 0.0, [], np.random.default_rng(0)
    for time in range(0, way * periods * PERIOD, way):
        if kind == TOLD:
            _cues.tell(learner, 0, math.tau * time / PERIOD)
        elif kind == RECIPE and time % PERIOD == 0:
            _cues.start_cycle(learner, 0)
        force = _sample.step(learner, error + 1e-3 * random.normal(), 0.0, 1.0)
        error = GAIN * (needed(time) - force)
        errors.append(error)
    return np.array(errors)


def extracted(learner):
    learnt = Learnt()
    _learnt.extract(learner, learnt)
    learnt.gains[0] = 0.0  # A setting here, and not learnt.
    return learnt


def written(kind):
    """The exact answer, in the documented terms, as it stands one sample before time 0."""
    learnt = Learnt(alone=0.5)
    kept = learnt.memories[SHAFTS if kind == RECIPE else 0]
    kept.kind, kept.speed, kept.angle, kept.count = kind, 1.0 / PERIOD, -1.0 / PERIOD, 3
    kept.turns, kept.length = (0, PERIOD) if kind == RECIPE else (4, 0)
    kept.engaged, kept.offset = True, 1e-4
    for index in (0, 2):
        one = kept.harmonics[index]
        one.force = complex(FORCES[index])
        one.response = complex(GAIN * np.exp(-2j * np.pi * (index + 1) / PERIOD))
        one.load = one.force * one.response
        one.response_variance, one.variance, one.noise = 1e-3, 1e-7, 1e-6
    return learnt


@pytest.mark.parametrize("kind", [TOLD, RECIPE])
def test_what_is_extracted_is_the_load_and_the_response_that_were_there(kind):
    learner, index = new(), SHAFTS if kind == RECIPE else 0
    assert run(learner, kind, 35)[-PERIOD:].std() < 0.02
    before = bytes(learner)
    kept, true = extracted(learner).memories[index], written(kind).memories[index]
    assert bytes(learner) == before
    assert (kept.kind, kept.speed) == (kind, pytest.approx(1.0 / PERIOD))
    for order in (0, 2):
        found, exact = kept.harmonics[order], true.harmonics[order]
        assert found.force == pytest.approx(exact.force, abs=0.02)
        assert found.response == pytest.approx(exact.response, rel=0.25)


@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("kind", [TOLD, FOUND, RECIPE])
def test_what_is_installed_comes_out_again_and_cancels_the_load_at_once(kind, frozen):
    learner, learnt = new(frozen), written(kind)
    _learnt.install(learner, learnt, True)
    again = extracted(learner)
    for one, other in zip(again.memories, learnt.memories, strict=True):
        assert one.speed == pytest.approx(other.speed)
        one.speed = other.speed
    assert bytes(again) == bytes(learnt)
    assert np.abs(run(learner, kind, 10)).max() < 0.05


def test_a_frozen_learner_finds_the_phase_of_a_load_that_is_not_told():
    learner = new(frozen=True)
    _learnt.install(learner, written(FOUND), False)
    errors = run(learner, FOUND, 60)
    assert errors[:PERIOD] == pytest.approx([GAIN * needed(time) for time in range(PERIOD)])
    assert errors[-PERIOD:].std() < 0.05


def test_the_short_memory_comes_out_as_it_went_in():
    learner, learnt = new(frozen=True), Learnt(stride=2, taps_variance=0.01)
    learnt.taps[3], learnt.weights[1] = 0.7, -0.4
    _learnt.install(learner, learnt, False)
    assert bytes(extracted(learner)) == bytes(learnt)


def test_a_recipe_frozen_before_it_was_learnt_is_learnt_after_resuming():
    learner = new()
    run(learner, RECIPE, 3)
    _learnt.freeze(learner)
    _learnt.resume(learner)
    assert run(learner, RECIPE, 30)[-PERIOD:].std() < 0.05


def test_after_forgetting_nothing_is_applied_or_extracted():
    learner = new()
    _learnt.install(learner, written(TOLD), True)
    run(learner, TOLD, 1)
    _learner.forget(learner)
    assert not any(memory.count for memory in extracted(learner).memories)
    assert run(learner, TOLD, 1).tolist() == [GAIN * needed(time) for time in range(PERIOD)]


def test_a_probe_is_no_part_of_what_was_learnt():
    learner = new()
    _learnt.install(learner, written(TOLD), True)
    learner.memories[0].harmonics[0].force += 0.5
    learner.memories[0].plans[0].probe = 0.5 + 0j
    assert extracted(learner).memories[0].harmonics[0].force == pytest.approx(FORCES[0])


def test_what_was_learnt_forwards_holds_backwards_with_the_response_mirrored():
    learner, learnt = new(), written(TOLD)
    _learnt.install(learner, learnt, True)
    assert np.abs(run(learner, TOLD, 10, way=-1)).max() < 0.1
    found, forwards = extracted(learner).memories[0].harmonics[2], learnt.memories[0].harmonics[2]
    assert found.response == pytest.approx(forwards.response.conjugate(), rel=0.2)


def test_a_harmonic_outside_the_band_is_let_go():
    learner = new()
    learner.policy.highest = 2.0 * math.tau / PERIOD
    _learnt.install(learner, written(TOLD), True)
    left = np.abs(np.fft.rfft(run(learner, TOLD, 14)[-PERIOD:])) * 2.0 / PERIOD
    assert left[[1, 3]] == pytest.approx([0.0, GAIN * abs(FORCES[2])], abs=0.03)
