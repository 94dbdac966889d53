"""Which readings the learner is given."""

import math

import numpy as np
import pytest

from steadyloop.law._numbers import Random
from steadyloop.law.gate import _gate
from steadyloop.law.gate._gate import Gate


def refused(gate, errors, frame=50.0, wanted=0.0):
    results = []
    for error in errors:
        _gate.note_limit(gate, wanted, -1.0, 1.0)
        results.append(math.isnan(_gate.admit(gate, Random(), float(error), 0.0, frame, 1.0)))
    return np.flatnonzero(results).tolist()


def noise(count):
    return np.random.default_rng(1).normal(size=count)


def test_a_spike_on_an_offset_is_refused_and_counted():
    gate, errors = Gate(), 5.0 + noise(1000)
    errors[800] = 500.0
    assert [place for place in refused(gate, errors) if place > 5] == [800]
    assert gate.spikes == 1


def test_a_wild_first_reading_leaves_no_trace():
    gate, errors = Gate(), noise(300)
    errors[0] = 1e20
    refused(gate, errors)
    assert gate.peak < 5.0
    assert gate.spikes == 0


@pytest.mark.parametrize("frame", [48.0, 500.0])
def test_an_overload_begins_and_ends(frame):
    gate, count = Gate(), round(3 * frame)
    refused(gate, noise(count), frame)
    assert refused(gate, noise(count), frame, wanted=2.0)[-1] == count - 1
    assert refused(gate, noise(count), frame)[-1] < 2 * frame
