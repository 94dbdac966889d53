"""The measurement of an impulse response, against the filter that makes the error."""

import numpy as np
from scipy import signal

from steadyloop.law._capacity import TAPS
from steadyloop.law._numbers import Random
from steadyloop.law.response import _identifier
from steadyloop.law.response._identifier import MEASURED, MEASURING, Identifier
from steadyloop.law.response._impulse import Impulse

# A delay of nine points, and a resonance.
TRUE = signal.lfilter([0.0] * 8 + [0.5], [1.0, -1.2, 0.6], np.eye(TAPS)[0])


def test_a_delayed_resonance_is_measured_under_a_tone_and_within_the_bound():
    identifier, impulse, random = Identifier(), Impulse(stride=1, length=TAPS), Random(state=1)
    time = np.arange(12 * TAPS)
    loads = np.sin(0.6 * time) + 0.02 * np.random.default_rng(0).normal(size=len(time))
    _identifier.begin(identifier, 1, 9.0, 0.1, 0.12, 0.5, False)
    taps, probes, errors = np.frombuffer(impulse.taps), np.zeros(TAPS), []
    for load in loads:
        error = float(load - TRUE @ probes)
        alone = error + float(taps @ probes)
        outcome = _identifier.update(identifier, impulse, float(probes[0]), error, alone)
        if outcome != MEASURING:
            break
        probes = np.concatenate([[_identifier.probe(identifier, random)], probes[:-1]])
        errors.append(error)
        assert abs(probes[0]) <= 0.12
    assert outcome == MEASURED
    assert impulse.known
    assert np.sum((taps - TRUE) ** 2) < 0.02 * np.sum(TRUE**2)
    assert abs(impulse.delay - np.average(np.arange(1, TAPS + 1), weights=TRUE**2)) < 1.0
    assert np.mean(np.square(errors)) < 1.3 * np.mean(loads**2)
