"""`table`, against a load whose opposite is known."""

import math

import numpy as np
import pytest

from steadyloop import PID, InputError, Regulator


def first(angle):
    return np.sin(angle + 1.0) + 0.4 * np.sin(5 * angle)


def second(angle):
    return 0.5 * np.cos(2 * angle)


@pytest.fixture(scope="module")
def regulator():
    """The load adds to the command, so the best feedforward is its opposite."""
    regulator = Regulator(PID(2.0, 5.0), dt=0.01, limits=(-10, 10), orders=[[1, 5], [2]])
    speed = 0.0
    for k in range(30_000):
        angles = [math.tau * k / 211.3, -math.tau * k / 347.9]
        command = regulator.step(-speed, angle=angles)
        speed += 0.03 * (command + first(angles[0]) + second(angles[1]) - speed)
    return regulator


@pytest.mark.parametrize("points", [1, 3, 10, 1024])
def test_it_is_the_opposite_of_each_load_at_any_number_of_points(regulator, points):
    angles = math.tau * np.arange(points) / points
    np.testing.assert_allclose(regulator.table(points), -first(angles), atol=0.01)
    np.testing.assert_allclose(regulator.table(points, shaft=1), -second(angles), atol=0.01)


def test_what_it_cannot_give_is_refused(regulator):
    for arguments, words in [
        ((0,), "points is 0"),
        ((64.0,), "points is 64.0"),
        ((10**12,), "points is 1000000000000"),
        ((64, -1), "shaft is -1"),
        ((64, 2), "against shaft 2. Give shaft 0 or 1"),
    ]:
        with pytest.raises(InputError, match=words):
            regulator.table(*arguments)
    with pytest.raises(InputError, match="Give its angle"):
        Regulator(PID(1.0), dt=0.01).table()
