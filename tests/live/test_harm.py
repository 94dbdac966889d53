"""Causes of harm that a user can meet: poor angles, wild readings and stale states."""

import numpy as np
import pytest
from loops import DT, GOOD, HARMLESS, LIMITS, PERIOD, harmonics, rms, trained, usual_error
from machines import Motor, reduction, steady

from steadyloop import PID, Regulator

RANDOM = np.random.default_rng(0)
POOR_ANGLES = {
    "in degrees": lambda angle: np.degrees(angle) % 360,
    "of another shaft": lambda angle: 0.77 * angle,
    "noisy": lambda angle: angle + 0.2 * RANDOM.normal(),
}


def test_an_angle_in_six_steps_is_learnt_against():
    def story(motor):
        return [motor.run(steady(n), lambda _, a: a - a % (np.pi / 3)) for n in (50, 10)][-1]

    assert reduction(story, Motor) > 10


@pytest.mark.parametrize("kind", POOR_ANGLES)
def test_a_poor_angle_does_no_harm_and_the_status_tells_of_it(kind):
    motor, reasons = Motor(), []
    usual = rms(Motor(learn=False).run(steady(10)).error)
    for _ in range(8):
        assert (
            rms(motor.run(steady(10), lambda _, a: POOR_ANGLES[kind](a)).error) < HARMLESS * usual
        )
        reasons.append(motor.regulator.status.reason)
    assert any("the angle is suspect" in reason for reason in reasons)


@pytest.mark.parametrize(
    ("second", "reason"),
    [(lambda _: np.nan, "angle 1 is missing"), (POOR_ANGLES["noisy"], "angle 1 is suspect")],
)
def test_the_status_names_the_shaft(second, reason):
    motor = Motor()
    motor.run(steady(10), lambda _, angle: [angle, second(0.6 * angle)])
    assert reason in motor.regulator.status.reason


def test_a_good_angle_is_never_suspect():
    motor = Motor()
    for _ in range(40):
        motor.run(steady(2))
        assert "angle" not in motor.regulator.status.reason


@pytest.mark.parametrize("ki", [0.0, 5.0])
@pytest.mark.parametrize("event", ["gap", "take-over"])
def test_one_wild_reading_holds_the_command_at_no_limit(ki, event):
    regulator = Regulator(PID(1.0, ki), dt=DT, limits=LIMITS, learn=False)
    for reading in [0.0] * 10 + [None] * 10 * (event == "gap"):
        regulator.step(reading)
    if event == "take-over":
        regulator.manual(0.0)
    regulator.step(1e6)
    regulator.automatic()
    assert np.abs([regulator.step(0.0) for _ in range(50)][2:]).max() < 1e-6


def test_a_freeze_in_an_overload_does_not_outlast_it():
    loop = trained()
    loop.run(4, shape=lambda turns: 30 * harmonics(turns))
    loop.regulator.freeze()
    loop.run(3, shape=lambda turns: 30 * harmonics(turns))
    loop.run(30)
    assert "saturating" not in loop.regulator.status.reason
    loop.regulator.resume()
    loop.run(50)
    assert rms(loop.run(5).error) < usual_error() / GOOD


def test_a_load_that_stops_just_after_a_spike_is_let_go():
    loop = trained()
    loop.regulator.step(50.0)
    loop.run(1 + 10 / PERIOD, shape=np.zeros_like)
    assert abs(loop.regulator.feedforward) < 0.05
