"""Angles, cycle starts, the setpoint and signals, as a controller that records them hears them."""

import numpy as np
import pytest
from scipy import signal

from steadyloop import Exosystem, HybridRegulator, InputError, Plant, Scenario, simulate
from steadyloop.studies._scenario import shipped

SHAFT = Plant(lambda t, x, u, w, p: [x[1], u], {"theta": 0, "speed": 1}, parameters={"gear": 3})
CLOCK = Exosystem(lambda t, w, p: [2.0], {"clock": 0}, lambda t, w, p: t * t)
FILE = """
controller = { kind = "regulator", kp = 1 }
simulation = { duration = 4, dt = 0.25, noise = 0.1 }
exosystem = { reference = "t^2", initial = { clock = 0 }, dynamics = { clock = 2 } }

[plant]
output = "speed"
parameters = { gear = 3, angle = 0 }
initial = { theta = 0, speed = 1 }
dynamics = { theta = "speed", speed = "u" }
definitions = { wheel = "gear*theta + angle" }
"""
TIME = 0.25 * np.arange(17)
THETA = TIME + TIME**2 / 2  # Under a command of 1.


class Recorder:
    def __init__(self):
        self.angles, self.starts, self.setpoints, self.signals = [], [], [], []

    def step(self, error, *, angle=None, setpoint=None, signals=None):
        self.setpoints.append(setpoint)
        self.signals.append(signals)
        self.angles.append(angle)
        return 1.0

    def start_cycle(self, recipe=None):
        self.starts.append((len(self.angles), recipe))


def heard(plant=SHAFT, **cues):
    simulate(plant, recorder := Recorder(), 4, dt=0.25, exosystem=CLOCK, noise=0.1, **cues)
    return recorder


@pytest.fixture
def load(tmp_path):
    def with_cues(cues="", changes=None):
        (tmp_path / "shaft.toml").write_text(f"{FILE}\n[cues]\n{cues}" if cues else FILE)
        return Scenario.load(tmp_path / "shaft.toml", changes)

    return with_cues


def test_an_angle_is_that_of_the_sample_whose_error_comes_with_it():
    np.testing.assert_allclose(heard(angle="theta").angles, THETA)
    shafts = [lambda t, x, w, p: p["gear"] * x[0], "clock", lambda t, x, w, p: w[0] + t]
    np.testing.assert_allclose(heard(angle=shafts).angles, np.c_[3 * THETA, 2 * TIME, 3 * TIME])
    integrator = signal.lti([1], [1, 0])
    np.testing.assert_allclose(
        heard(integrator, angle=["x1", "clock"]).angles, np.c_[TIME, 2 * TIME]
    )


def test_a_cycle_starts_just_before_the_step_at_which_its_condition_has_become_true():
    recorder = heard(cycle_start=lambda t, *_: t % 1.5 < 0.6, recipe=lambda t, *_: "AB"[t > 2])
    assert recorder.starts == [(0, "A"), (6, "A"), (12, "B")]
    assert recorder.angles == [None] * 17
    assert heard(cycle_start=lambda t, x, w, p: x[0] > 1.6).starts == [(5, None)]


def test_a_scenario_gives_both_cues_as_expressions(load):
    cues = 'angle = ["wheel", "clock"]\ncycle_start = "t % 1.5 < 0.6"\nrecipe = "floor(theta/5)"'
    load(cues).run(recorder := Recorder())
    np.testing.assert_allclose(recorder.angles, np.c_[3 * THETA, 2 * TIME])
    assert recorder.starts == [(0, 0), (6, 0), (12, 1)]
    assert {type(recipe) for _, recipe in recorder.starts} == {int}
    load(changes={"cues.angle": "theta"}).run(recorder := Recorder())
    np.testing.assert_allclose(recorder.angles, THETA)


def test_the_setpoint_and_signals_are_those_of_the_sample(load):
    text = 'setpoint = true\nsignals = ["clock", "wheel"]'
    load(text).run(from_file := Recorder())
    for recorder in (from_file, heard(setpoint=True, signals=["clock", lambda t, x, *_: 3 * x[0]])):
        np.testing.assert_allclose(recorder.setpoints, TIME**2)
        np.testing.assert_allclose(recorder.signals, np.c_[2 * TIME, 3 * THETA])
    load('setpoint = ["t^2", "clock", 2]\nsignals = "t"').run(recorder := Recorder())
    np.testing.assert_allclose(recorder.setpoints, np.c_[TIME**2, 2 * TIME, np.full(17, 2)])
    np.testing.assert_allclose(recorder.signals, TIME)
    load(text, {"setpoint": False}).run(recorder := Recorder())
    assert recorder.setpoints == [None] * 17


@pytest.mark.parametrize(
    ("name", "cue"), [("cogging", "angle"), ("move", "cycle_start"), ("servo", "setpoint")]
)
def test_a_regulator_does_better_for_a_scenarios_cue(name, cue, recwarn):
    told = shipped(name)
    untold = told.changed({f"cues.{cue}": None})
    assert told.run().rms_error() < untold.run().rms_error() / 1.3
    assert not recwarn


def test_the_end_of_a_learnt_move_does_not_kick_the_pause():
    error = shipped("move").run().error
    assert np.abs(error[-10_000:]).max() < np.abs(error[:2_000]).max() / 15


def test_a_name_of_the_users_is_not_hidden_by_a_cue_that_the_file_leaves_out(load):
    assert load(changes={"angle": 2}).plant.parameters["angle"] == 2
    with pytest.raises(InputError, match="ambiguous"):
        load('angle = "theta"', {"angle": 2})


def test_a_controller_that_takes_no_cues_runs_a_scenario_without_them(load, recwarn):
    hybrid = {"controller": {"kind": "hybrid", "kp": 0.1, "learn": False}}
    told, untold = (load(cues, hybrid).run().error for cues in ('angle = "theta"', ""))
    np.testing.assert_array_equal(told, untold)
    assert not recwarn
    with pytest.warns(UserWarning, match="cues are left out"):
        load('angle = "theta"').run(HybridRegulator(0.1, dt=0.25, learn=False))


@pytest.mark.parametrize(
    ("cues", "message"),
    [
        ({"angle": "phi"}, "'phi', which is not one of the states"),
        ({"angle": 3.0}, "give a name, or a function"),
        ({"angle": ["theta"] * 5}, "give 1 to 4"),
        ({"signals": ["theta"] * 17}, "give 1 to 16"),
        ({"setpoint": 3.0}, "give a name, or a function"),
        ({"recipe": "theta"}, "Give cycle_start too"),
        ({"cycle_start": "theta", "recipe": "theta"}, "whole number"),
        ({"cycle_start": lambda t, x, w, p: x}, "true or false"),
    ],
)
def test_a_bad_cue_is_refused(cues, message):
    with pytest.raises(InputError, match=message):
        heard(**cues)


@pytest.mark.parametrize("cue", ["angle", "cycle_start", "setpoint", "signals"])
def test_a_controller_that_cannot_be_told_is_refused(cue):
    with pytest.raises(InputError, match="HybridRegulator has no"):
        simulate(SHAFT, HybridRegulator(1, dt=0.25), 4, dt=0.25, **{cue: "theta"})


@pytest.mark.parametrize(
    ("cues", "message"),
    [
        ('angle = "thetta"', "cues.angle .* Did you mean 'theta'"),
        ('angle = "u"', "depends on the command"),
        ("angle = []", "give 1 to 4"),
        ("angle = true", "cues.angle is True"),
        ("cycle_start = true", "cues.cycle_start is True"),
        ('cycle = "t > 1"', "Did you mean 'cycle_start'"),
        ("setpoint = 5", "cues.setpoint is 5. It should be true for the reference"),
        ("setpoint = [1, 2, 3, 4]", "give 1 to 3"),
        ('signals = ["clock", "u"]', "cues.signals depends on the command"),
        ("signals = true", "cues.signals is True"),
        ("shadow = true", r"belongs in \[controller\]"),
        ("recipe = 1", "Give cycle_start too"),
    ],
)
def test_a_bad_cue_in_a_file_is_refused(load, cues, message):
    with pytest.raises(InputError, match=f"shaft.toml.*{message}"):
        load(cues)
