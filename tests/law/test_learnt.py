"""What is learnt, against the load that was there, and its way back into a learner."""

import math

import numpy as np
import pytest

from steadyloop.law import _learner, _loop
from steadyloop.law._angle import FOUND, RECIPE, TOLD
from steadyloop.law._capacity import SHAFTS
from steadyloop.law._loop import Loop
from steadyloop.law.storage._learnt import Learnt

PERIOD, FORCES, GAIN = 36, np.array([1.0 - 0.5j, 0.0, 0.3j]), 0.8


def needed(time):
    return float((FORCES @ np.exp(2j * np.pi * np.arange(1, 4) * time / PERIOD)).real)


def new(frozen=False):
    loop = Loop(dt=1.0, learns=True, rate=math.inf, largest_feedforward=math.inf)
    policy, loop.guard.first = loop.learner.policy, 1.0
    policy.probe_limit, policy.room, policy.highest, policy.frozen = 1.0, 5.0, 4.0, frozen
    _loop.set_limits(loop, -10.0, 10.0)
    _loop.set_gains(loop, 0.5, 0.0, 0.0, 0.0)
    return loop


def run(loop, kind, periods, way=1):
    """The errors of a plant that answers one sample late. Its feedback is left out."""
    error, errors, random = 0.0, [], np.random.default_rng(0)
    for time in range(0, way * periods * PERIOD, way):
        if kind == TOLD:
            _loop.tell(loop, 0, math.tau * time / PERIOD)
        elif kind == RECIPE and time % PERIOD == 0:
            _loop.start_cycle(loop, 0)
        force = _loop.step_on_time(loop, error + 1e-3 * random.normal(), 0.0)
        error = GAIN * (needed(time) - force)
        errors.append(error)
    return np.array(errors)


def extracted(loop):
    learnt = Learnt()
    _loop.extract(loop, learnt)
    learnt.gains[0] = 0.0  # A setting here, and not learnt.
    return learnt


def written(kind):
    """The exact answer, in the documented terms, as it stands one sample before time 0."""
    learnt = Learnt(alone=0.5)
    kept = learnt.memories[SHAFTS if kind == RECIPE else 0]
    kept.kind, kept.speed, kept.angle, kept.count = kind, 1.0 / PERIOD, -1.0 / PERIOD, 3
    kept.turns, kept.length = (2, PERIOD) if kind == RECIPE else (4, 0)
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
    loop, index = new(), SHAFTS if kind == RECIPE else 0
    assert run(loop, kind, 35)[-PERIOD:].std() < 0.02
    before = bytes(loop)
    kept, true = extracted(loop).memories[index], written(kind).memories[index]
    assert bytes(loop) == before
    assert (kept.kind, kept.speed) == (kind, pytest.approx(1.0 / PERIOD))
    for order in (0, 2):
        found, exact = kept.harmonics[order], true.harmonics[order]
        assert found.force == pytest.approx(exact.force, abs=0.02)
        assert found.response == pytest.approx(exact.response, rel=0.25)


@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.parametrize("kind", [TOLD, FOUND, RECIPE])
def test_what_is_installed_comes_out_again_and_cancels_the_load_at_once(kind, frozen):
    loop, learnt = new(frozen), written(kind)
    _loop.install(loop, learnt, True)
    again = extracted(loop)
    for one, other in zip(again.memories, learnt.memories, strict=True):
        assert one.speed == pytest.approx(other.speed)
        one.speed = other.speed
    assert bytes(again) == bytes(learnt)
    assert np.abs(run(loop, kind, 10)).max() < 0.05


def test_a_frozen_learner_finds_the_phase_of_a_load_that_is_not_told():
    loop = new(frozen=True)
    _loop.install(loop, written(FOUND), False)
    errors = run(loop, FOUND, 60)
    assert errors[:PERIOD] == pytest.approx([GAIN * needed(time) for time in range(PERIOD)])
    assert errors[-PERIOD:].std() < 0.05


def test_the_short_memory_comes_out_as_it_went_in():
    loop, learnt = new(frozen=True), Learnt(stride=2, taps_variance=0.01)
    learnt.taps[3], learnt.weights[1] = 0.7, -0.4
    _loop.install(loop, learnt, False)
    assert bytes(extracted(loop)) == bytes(learnt)


def test_a_recipe_frozen_before_it_was_learnt_is_learnt_after_resuming():
    loop = new()
    run(loop, RECIPE, 3)
    _loop.freeze(loop)
    _loop.resume(loop)
    assert run(loop, RECIPE, 30)[-PERIOD:].std() < 0.05


def test_after_forgetting_nothing_is_applied_or_extracted():
    loop = new()
    _loop.install(loop, written(TOLD), True)
    run(loop, TOLD, 1)
    _learner.forget(loop.learner)
    assert not any(memory.count for memory in extracted(loop).memories)
    assert run(loop, TOLD, 1).tolist() == [GAIN * needed(time) for time in range(PERIOD)]


def test_a_probe_is_no_part_of_what_was_learnt():
    loop = new()
    _loop.install(loop, written(TOLD), True)
    loop.learner.memories[0].bank.lines[0].harmonic.force += 0.5
    loop.learner.memories[0].bank.lines[0].plan.probe = 0.5 + 0j
    assert extracted(loop).memories[0].harmonics[0].force == pytest.approx(FORCES[0])


def test_what_was_learnt_forwards_holds_backwards_with_the_response_mirrored():
    loop, learnt = new(), written(TOLD)
    _loop.install(loop, learnt, True)
    assert np.abs(run(loop, TOLD, 10, way=-1)).max() < 0.1
    found, forwards = extracted(loop).memories[0].harmonics[2], learnt.memories[0].harmonics[2]
    assert found.response == pytest.approx(forwards.response.conjugate(), rel=0.2)


def test_a_harmonic_outside_the_band_is_let_go():
    loop = new()
    loop.learner.policy.highest = 2.0 * math.tau / PERIOD
    _loop.install(loop, written(TOLD), True)
    left = np.abs(np.fft.rfft(run(loop, TOLD, 14)[-PERIOD:])) * 2.0 / PERIOD
    assert left[[1, 3]] == pytest.approx([0.0, GAIN * abs(FORCES[2])], abs=0.03)
