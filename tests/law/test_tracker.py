"""A stepped or noisy angle, against the true one."""

import numpy as np
import pytest

from steadyloop.law.angles import _tracker
from steadyloop.law.angles._tracker import Tracker

TRUE = np.arange(3000) / 131.7


def tracked(readings):
    """The tracker, and the deviation of its angle over the last third."""
    tracker = Tracker()
    moves = [_tracker.advance(tracker, move, 1.0) for move in np.diff(readings).tolist()]
    return tracker, (np.cumsum(moves) - TRUE[1:])[-1000:].std()


def test_a_good_encoder_is_left_as_it_is():
    assert tracked(TRUE)[1] < 1e-12


@pytest.mark.parametrize("steps", [6, 24])
def test_steps_are_interpolated_to_within_a_sample(steps):
    tracker, deviation = tracked(np.floor(TRUE * steps) / steps)
    assert deviation < 0.5 * TRUE[1]
    assert not _tracker.is_noisy(tracker)


def test_noise_is_measured_and_averaged():
    tracker, deviation = tracked(TRUE + 0.03 * np.random.default_rng(0).normal(size=TRUE.size))
    assert deviation < 0.01
    assert np.sqrt(tracker.noise) == pytest.approx(0.03, rel=0.5)
    assert _tracker.is_noisy(tracker)
