"""The user's model and the joined posterior, against a closed loop worked out by SciPy."""

import math

import numpy as np
import pytest
from scipy import signal

from steadyloop.law._capacity import MODEL_POINTS, NODES, TAPS
from steadyloop.law.response import _estimate, _grid, _model, _response
from steadyloop.law.response._estimate import Estimate
from steadyloop.law.response._response import Response

ABOVE, BELOW = [0.0, 0.0, 0.2], [1.0, -0.9, 0.0]  # The plant.
KP, KI = 0.8, 0.1
CLOSED = (
    np.convolve(ABOVE, [1.0, -1.0]),
    np.convolve(BELOW, [1.0, -1.0]) + np.convolve(ABOVE, [KP + KI, -KP]),
)


def modelled():
    response = Response()
    response.feedback.kp, response.feedback.ki, response.model.given = KP, KI, True
    frequencies = np.geomspace(_model.LOWEST_FREQUENCY, math.pi, MODEL_POINTS)
    gains = signal.freqz(ABOVE, BELOW, frequencies)[1]
    for index, value in enumerate(np.log(abs(gains)) + 1j * np.unwrap(np.angle(gains))):
        response.model.inverse[index] = -complex(value)
    return response


def look_up(response, frequency):
    _response.look_up(response, frequency)
    return response.estimate.mean


def test_the_model_gives_the_closed_loop_in_both_directions():
    response, frequencies = modelled(), [1e-7, 1e-3, 0.123, -0.123, 1.0, math.pi]
    exact = signal.freqz(*CLOSED, frequencies)[1]
    assert [look_up(response, each) for each in frequencies] == pytest.approx(exact, rel=2e-3)


def test_the_model_gives_the_closed_loops_impulse_response():
    response = modelled()
    response.impulse.stride = 1
    for index in range(TAPS):
        _response.add_to_impulse(response, index)
    exact = signal.lfilter(*CLOSED, np.eye(TAPS + 1)[0])[1:]
    assert list(response.impulse.taps) == pytest.approx(exact, abs=1e-3)


def test_a_measurement_made_backwards_serves_forwards_and_outranks_the_model():
    response = modelled()
    measured = -look_up(response, 0.2)
    _response.add(response, -0.2, 1e4, 1e4 * measured.conjugate())
    for _ in range(2 * NODES):
        _grid.smooth(response.grid)
    assert look_up(response, 0.2) == pytest.approx(measured, rel=0.1)


def test_a_refuted_model_is_not_used():
    response = modelled()
    response.refuted = True
    look_up(response, 0.2)
    assert response.estimate.variance == math.inf


def test_beliefs_that_agree_are_merged_as_gaussians():
    estimate = Estimate()
    _estimate.know_nothing(estimate)
    for mean, variance in [(1.0 + 0j, 0.2), (9.0j, math.inf), (1.0 + 0.4j, 0.6)]:
        _estimate.merge(estimate, mean, variance)
    assert (estimate.mean, estimate.variance) == pytest.approx((1.0 + 0.1j, 0.15))
