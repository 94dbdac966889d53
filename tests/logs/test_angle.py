"""Assessing against a shaft's angle, at speeds at which nothing repeats in time."""

import numpy as np
import pytest
from scipy import signal

from steadyloop import InputError, assess

DT, COUNT = 0.002, 8000
TIME = DT * np.arange(COUNT)
NOISE = 0.04 * np.random.default_rng(0).normal(size=COUNT)
TURNS = {
    "steady": 4.1 * TIME,
    "run-up": TIME + 0.3 * TIME**2,
    "backwards and wandering": -4 * TIME + 0.8 * np.sin(1.7 * TIME) + np.sin(0.61 * TIME),
    "reversing": 3 * np.sin(0.9 * TIME) + np.sin(2.3 * TIME),
    "moves under a turn": 0.4 * np.sin(5.1 * TIME + np.sin(3.3 * TIME)),
    "stopping": np.cumsum(6 * DT * np.maximum(np.sin(1.3 * TIME), 0)),
}


def load(angle):
    return np.sin(angle) + 0.5 * np.sin(2 * angle + 1) + 0.4 * np.sin(24 * angle)


@pytest.mark.parametrize("wrapped", [True, False])
@pytest.mark.parametrize("motion", TURNS)
def test_the_noise_is_all_that_is_left(motion, wrapped):
    angle = 2 * np.pi * TURNS[motion]
    error = load(angle) + NOISE
    found = assess(error, dt=DT, angle=angle % (2 * np.pi) if wrapped else angle)
    assert found.verdict == "worth trying"
    assert found.expected_reduction == pytest.approx(error[-COUNT // 3 :].std() / 0.04, rel=0.15)
    assert "regulator.step(error, angle=theta)" in found.code
    assert "period=" not in found.code


def test_the_period_is_one_turn():
    angle = 2 * np.pi * TURNS["steady"]
    found = assess(np.sin(7 * angle) + NOISE, dt=DT, angle=angle)
    assert found.period == pytest.approx(1 / 4.1)
    assert found.periods[0].strongest_harmonic == 7


def test_a_loop_answers_differently_at_each_speed():
    angle = 2 * np.pi * (4 * TIME + 3 * np.sin(0.7 * TIME))
    error = signal.lfilter([0.05], [1, -0.95], np.sin(angle)) + NOISE / 4
    assert assess(error, dt=DT, angle=angle).expected_reduction > 0.5 * error.std() / 0.01


def test_gaps_and_lost_angles():
    angle = 2 * np.pi * TURNS["run-up"]
    kept = abs(TIME - 6) > 0.4
    logged = np.where(np.arange(COUNT) % 7 == 3, np.nan, angle % (2 * np.pi))
    found = assess((load(angle) + NOISE)[kept], time=TIME[kept], angle=logged[kept])
    assert found.expected_reduction == pytest.approx(21, rel=0.15)


@pytest.mark.parametrize("error", [NOISE, NOISE.cumsum(), np.zeros(COUNT)], ids=range(3))
def test_nothing_is_promised_for_noise(error):
    assert assess(error, dt=DT, angle=2 * np.pi * TURNS["run-up"]).expected_reduction < 1.1


def test_the_wrong_shaft_is_pointed_out():
    found = assess(np.sin(37 * TIME) + NOISE, dt=DT, angle=2 * np.pi * TURNS["steady"])
    assert found.verdict == "little to gain"
    assert "gear ratio" in found.warnings[-1]


def test_too_few_turns():
    found = assess(np.sin(TIME) + NOISE, dt=DT, angle=TIME)
    assert found.verdict == "too short"
    assert found.duration_needed == pytest.approx(20 * 2 * np.pi)


@pytest.mark.parametrize(
    ("angle", "message"),
    [(np.ones(COUNT), "does not move"), (3000 * TIME, "radians"), (TIME[1:], "must match")],
    ids=range(3),
)
def test_bad_angles(angle, message):
    with pytest.raises(InputError, match=message):
        assess(NOISE, dt=DT, angle=angle)
