"""The cutting of travel into hops, against the known motion of a shaft."""

import numpy as np
import pytest

from steadyloop.law.cycle import _hops
from steadyloop.law.cycle._hops import HOPS, SHORTEST_FRAME, WINDOW, Hops


def travel(hops, moves, elapsed=1.0):
    """The sample, the speed and the steadiness at the end of each hop."""
    return [
        (sample, hops.speed, hops.settled == WINDOW)
        for sample, moved in enumerate(moves)
        if _hops.advance(hops, float(moved), elapsed)
    ]


@pytest.mark.parametrize("speed", [0.00131, -0.0071, 0.113, -0.31])
def test_a_frame_is_the_fewest_whole_turns_that_last_long_enough(speed):
    hops = Hops()
    ends = travel(hops, [speed] * 3000)
    assert (hops.turns - 1) / abs(speed) < SHORTEST_FRAME <= hops.turns / abs(speed)
    exact = np.arange(1, len(ends) + 1) * hops.turns / (HOPS * abs(speed))
    assert [end[0] + 0.5 for end in ends] == pytest.approx(exact, abs=0.501)
    assert _hops.frame(hops) == pytest.approx(hops.turns / abs(speed))
    assert ends[-1][1:] == (pytest.approx(speed), True)


def test_the_speed_is_right_from_the_first_hop():
    speeds = [end[1] for end in travel(Hops(), [0.0197] * 100)]
    assert speeds == pytest.approx([0.0197] * len(speeds), rel=1e-6)


def test_a_reversal_ends_a_hop_and_a_whole_window_must_follow():
    hops = Hops()
    travel(hops, [0.0051] * 520)
    ends = travel(hops, [-0.0051] * 500)
    assert ends[0][0] < 10
    assert not any(end[2] for end in ends[:WINDOW])
    assert ends[-1][1:] == (pytest.approx(-0.0051), True)


def test_an_encoder_that_jitters_at_rest_ends_no_hop():
    hops = Hops()
    travel(hops, [0.005] * 20)
    assert travel(hops, [-0.001, 0.001] * 200) == []


def test_a_stop_is_unsteady_and_a_crank_is_not():
    stopping = travel(Hops(), [0.0051] * 500 + [0.0] * 200 + [0.0051] * 100)
    assert not stopping[-1][2]
    time = np.arange(2000) / 200.3
    crank = travel(Hops(), np.diff(time + 0.08 * np.sin(2.0 * np.pi * time)))
    assert crank[-1][1:] == (pytest.approx(1.0 / 200.3, rel=1e-3), True)


def test_a_longer_frame_keeps_the_speed():
    hops = Hops()
    travel(hops, [0.0101] * 250)
    assert _hops.fit(hops, 2.5 / 0.0101)
    assert _hops.frame(hops) == pytest.approx(3 / 0.0101)
    assert travel(hops, [0.0101] * 600)[-1][1:] == (pytest.approx(0.0101), True)
