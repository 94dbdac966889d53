"""The short memory, in a loop whose impulse response it has been given."""

import numpy as np
import pytest

from steadyloop.law._capacity import ORDER
from steadyloop.law._numbers import Random
from steadyloop.law._policy import Permit, Policy
from steadyloop.law.response._response import Response
from steadyloop.law.short import _short
from steadyloop.law.short._short import ShortMemory

TAPS = np.array([0.0, 0.0, 0.5, 0.3])
TIME = np.arange(450)
TONES = np.sin(0.55 * TIME) + 0.7 * np.sin(0.71 * TIME + 1.0)


def errors_under(loads, allowed=True):
    memory, response, policy = ShortMemory(), Response(), Policy(room=9.0)
    response.impulse.stride, response.impulse.length = 1, 4
    for index, tap in enumerate(TAPS):
        response.impulse.taps[index] = tap
    _short.install(memory, [0.0] * ORDER)
    forces, errors = np.zeros(len(TAPS)), []
    for load in loads:
        errors.append(float(load - TAPS @ forces))
        if len(errors) > 1:
            effect = _short.effect(memory, response.impulse, 1.0)
            assert errors[-1] + effect == pytest.approx(load, abs=1e-9)
        _short.step(memory, response, policy, Permit(may_act=allowed), Random(), errors[-1], 1.0)
        forces = np.concatenate([[memory.force_now], forces[:-1]])
    return np.array(errors)


def test_two_unrelated_tones_are_cancelled_through_a_delay():
    assert errors_under(TONES)[-100:].std() < 0.05 * TONES.std()


def test_nothing_is_applied_to_white_noise():
    loads = np.random.default_rng(0).normal(size=300)
    assert np.array_equal(errors_under(loads), loads)


def test_nothing_is_applied_without_leave():
    assert np.array_equal(errors_under(TONES[:150], allowed=False), TONES[:150])


def test_failures_lengthen_the_wait_for_a_probe_and_time_shortens_it_again():
    memory, response, rests = ShortMemory(), Response(), []
    for quiet in (0, 0, 0, 20_000):
        for _ in range(quiet):
            _short.step(memory, response, Policy(), Permit(), Random(), 0.0, 8.0)
        _short.give_up(memory, 1)
        rests.append(memory.rest)
    assert rests[3] == rests[0] < rests[1] < rests[2]
