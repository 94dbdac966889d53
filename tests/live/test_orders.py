"""`orders=`, against the harmonics of the true error."""

import math
import pickle

import numpy as np
import pytest
from loops import DT, LAG, Process, cycles, sine

from steadyloop import Compensator, InputError, Regulator

TURNS = cycles(100)


def sizes(cue, load, ripple=0.0, **settings):
    """Of harmonics 1, 2 and 9 in the plant's error, over the last periods."""
    regulator, angles = LAG.regulator(**settings), iter((2 * np.pi * TURNS).tolist())
    run = Process(LAG).run(lambda e: regulator.step(e, angle=cue(next(angles))), load, 0.0, ripple)
    last = TURNS > 90
    return abs(np.exp(2j * np.pi * np.outer([1, 2, 9], TURNS[last])) @ run.error[last])


@pytest.mark.parametrize("cue", [float, lambda _: None], ids=["told", "untold"])
def test_only_the_named_orders_are_cancelled_and_a_sensors_ripple_stays_out(cue):
    signals = sine(TURNS) + 0.5 * sine(2 * TURNS), 0.05 * sine(9 * TURNS)
    left = sizes(cue, *signals, orders=[1]) / sizes(cue, *signals, learn=False)
    assert left[0] < 0.03
    assert left[1:] == pytest.approx(1.0, abs=0.1)


def test_each_shaft_has_its_own_list():
    def cue(angle):
        return [0.618 * angle, angle]

    load = sine(TURNS) + 0.5 * sine(2 * TURNS)
    left = sizes(cue, load, orders=[[1], [2]]) / sizes(cue, load, learn=False)
    assert left[:2] == pytest.approx([1.0, 0.0], abs=0.05)


def test_a_shaft_without_a_list_is_refused():
    with pytest.raises(InputError, match="orders"):
        LAG.regulator(orders=[[1], [2]]).step(0.0, angle=[0.0, 1.0, 2.0])


def test_they_are_saved(tmp_path):
    LAG.regulator(orders=np.array([14, 1, 14])).save(tmp_path / "loop.state")
    loaded = pickle.loads(pickle.dumps(Regulator.load(tmp_path / "loop.state")))
    assert np.flatnonzero(list(loaded._loop.learner.policy.orders[1])).tolist() == [0, 13]


@pytest.mark.parametrize(
    "orders", [3, "1, 2", [], [0], [257], [1.5], [math.nan], [True], [1, [2]], [[1], []], [[1]] * 5]
)
def test_a_bad_list_is_named_with_the_remedy(orders):
    with pytest.raises(InputError, match=r"orders .*whole numbers from 1 to 256"):
        Compensator(dt=DT, orders=orders)
