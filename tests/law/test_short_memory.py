"""The short memory, in a loop whose impulse response it has been given."""

import numpy as np
import pytest

from steadyloop.law import _short_memory
from steadyloop.law._capacity import ORDER
from steadyloop.law._numbers import Random
from steadyloop.law._policy import Policy
from steadyloop.law._short_memory import ShortMemory
from steadyloop.law.response._response import Response

TAPS = np.array([0.0, 0.0, 0.5, 0.3])
TIME = np.arange(450)
TONES = np.sin(0.55 * TIME) + 0.7 * np.sin(0.71 * TIME + 1.0)


def errors_under(loads, allowed=True):
    memory, response, policy = ShortMemory(needed=True), Response(), Policy(room=9.0)
    memory.baseline = float(loads.var())
    response.impulse.stride = 1
    for index, tap in enumerate(TAPS):
        response.impulse.taps[index] = tap
    _short_memory.install(memory, response.impulse, [0.0] * ORDER)
    forces, errors = np.zeros(len(TAPS)), []
    for load in loads:
        errors.append(float(load - TAPS @ forces))
        if len(errors) > 1:
            effect = _short_memory.effect(memory, response.impulse, 1.0)
            assert errors[-1] + effect == pytest.approx(load, abs=1e-9)
        force = _short_memory.step(memory, response, policy, Random(), errors[-1], 1.0, allowed)
        forces = np.concatenate([[force], forces[:-1]])
    return np.array(errors)


def test_two_unrelated_tones_are_cancelled_through_a_delay():
    assert errors_under(TONES)[-100:].std() < 0.05 * TONES.std()


def test_nothing_is_applied_to_white_noise():
    loads = np.random.default_rng(0).normal(size=300)
    assert np.array_equal(errors_under(loads), loads)


def test_nothing_is_applied_without_leave():
    assert np.array_equal(errors_under(TONES[:150], allowed=False), TONES[:150])
