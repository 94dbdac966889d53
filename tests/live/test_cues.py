"""Being told an angle, or the start of a cycle."""

import collections
import copy
import enum
import math
import pickle

import numpy as np
import pytest
from loops import DT, GOOD, HARMLESS, LAG, LIMITS, PERIOD, PLANTS, Process, harmonics, rms, sine
from machines import MOVES, STEADY, Motor, Press, reduction, steady, trained_motor, trained_press
from scipy import signal

from steadyloop import Compensator, InputError

SOME = ["lag, PI", "lag, P", "two lags, PID", "integrator, PI", "dead time 20"]
each_plant = pytest.mark.parametrize("plant", [PLANTS[name] for name in SOME], ids=SOME)


def after(lesson, story):
    return lambda machine: (lesson(machine), story(machine))[1]


@each_plant
def test_an_angle_is_learnt_within_a_few_turns(plant):
    def error(learn, turns):
        motor = Motor(plant, learn=learn)
        motor.run(steady(turns))
        return np.std(motor.run(steady(2)).error)

    assert error(False, 8) / error(True, 8) > 10
    assert error(False, 40) / error(True, 40) > GOOD


def test_an_angle_may_be_wrapped_in_any_way():
    def commands(encoder):
        return Motor().run(steady(12), encoder).command

    unwrapped = commands(None)
    assert commands(lambda _, a: a % math.tau) == pytest.approx(unwrapped, abs=1e-3)
    assert commands(lambda _, a: math.remainder(a, math.tau)) == pytest.approx(unwrapped, abs=1e-3)


SPEEDS = {
    "a ramp to twice the speed": np.linspace(STEADY, 2 * STEADY, 2_000),
    "a step to a third of it": steady(6, STEADY / 3),
    "a speed that swings": STEADY * (1 + 0.4 * np.sin(np.arange(3_000) / 90)),
    "a reversal": np.r_[np.linspace(STEADY, -STEADY, 200), steady(8, -STEADY)],
    "a stop and a restart": np.r_[np.zeros(5_000), steady(5)],
    "short moves": 0.5 * STEADY * np.sin(np.arange(4_000) / 50),
}


@pytest.mark.parametrize("name", SPEEDS)
def test_what_was_learnt_holds_through(name):
    assert reduction(lambda motor: motor.run(SPEEDS[name]), trained_motor) > 10


def test_it_learns_from_moves_shorter_than_a_turn():
    moves = 0.8 * STEADY * np.sin(np.arange(40_000) / 50)
    story = after(lambda motor: motor.run(moves[:-4_000]), lambda motor: motor.run(moves[-4_000:]))
    assert reduction(story, Motor) > 5


def test_a_load_that_grows_with_the_speed_is_followed():
    def story(motor):
        speeds = STEADY * np.r_[np.ones(4_000), np.linspace(1, 1.5, 6_000)]
        run = motor.run(speeds, shape=lambda turns: (speeds / STEADY) ** 2 * sine(turns))
        return type(run)(run.error[5_000:], run.command)

    assert reduction(story, Motor) > 10


def test_two_shafts():
    def story(motor):
        def load(turns):
            return harmonics(turns) + sine(0.618 * turns)

        for turns in (60, 5):
            run = motor.run(steady(turns), lambda _, a: np.array([a, 0.618 * a]), load)
        return run

    assert reduction(story, Motor) > GOOD


@pytest.mark.parametrize("bad", [None, math.nan, math.inf, 1e300, "half a turn off"])
def test_a_missing_or_wild_angle_is_a_bad_reading_and_harms_nothing(bad):
    def encoder(k, radians):
        if k % 100 != 50:
            return radians
        return radians + 3.0 if isinstance(bad, str) else bad

    assert reduction(lambda motor: motor.run(steady(10), encoder), trained_motor) > GOOD
    motor = trained_motor()
    motor.run(np.full(1_000, STEADY), encoder)
    assert (motor.regulator.status.bad_readings, motor.regulator.status.back_offs) == (10, 0)


def test_an_encoder_that_is_lost_is_named_and_is_taken_up_again():
    def lost(motor):
        return motor.run(steady(20, 1.2 * STEADY), lambda *_: None)

    assert reduction(lost, trained_motor) > 1 / HARMLESS
    lost(motor := trained_motor())
    assert "angle" in motor.regulator.status.reason
    assert motor.regulator.feedforward == 0.0
    back = after(lambda m: (lost(m), m.run(steady(15))), lambda m: m.run(steady(3)))
    assert reduction(back, trained_motor) > GOOD


def test_a_sample_with_a_bad_reading_and_a_bad_angle_counts_once():
    regulator = LAG.regulator()
    regulator.step(0.0, angle=[0.0, 0.0])
    regulator.step(None, angle=[None, math.nan])
    assert regulator.status.bad_readings == 1


def test_a_compensator_takes_an_angle():
    def error(learn):
        compensator = Compensator(dt=DT, limits=LIMITS, learn=learn)
        turns = np.cumsum(np.linspace(STEADY, 1.3 * STEADY, 6_000))
        angles = iter(2 * np.pi * turns)
        run = Process(LAG).run(
            lambda e: compensator.step(e, 4 * e, angle=next(angles)), harmonics(turns)
        )
        return rms(run.error[-1_000:])

    assert error(False) / error(True) > 30


@pytest.mark.parametrize(
    "angle",
    [1, np.float32(1), np.array(1.0), [1], (1.0,), np.ones(1), np.ones(1, int),
     collections.deque([1.0])],
    ids=repr,
)  # fmt: skip
def test_any_real_scalar_or_sequence_is_an_angle(angle):
    one, other = LAG.regulator(), LAG.regulator()
    one.step(0.1, angle=angle)
    other.step(0.1, angle=1.0)
    assert pickle.dumps(one) == pickle.dumps(other)


@pytest.mark.parametrize(
    ("angle", "error"),
    [
        *((wrong, TypeError) for wrong in ("1", b"1", 1j, [1.0, "2"], np.ones((2, 2)), {1.0})),
        *((wrong, InputError) for wrong in ([], [0.0] * 5, np.zeros(5))),
    ],
    ids=repr,
)
def test_anything_else_is_refused_and_changes_nothing(angle, error):
    regulator = LAG.regulator()
    with pytest.raises(error, match="angle"):
        regulator.step(0.1, angle=angle)
    assert pickle.dumps(regulator) == pickle.dumps(LAG.regulator())


@each_plant
@pytest.mark.parametrize("pause", [None, 0, 150], ids=["any pause", "no pause", "equal pauses"])
def test_a_cycle_is_learnt(plant, pause):
    def error(learn):
        press = Press(plant, learn=learn)
        press.run(["lift"] * 40, pause=pause)
        return np.std(press.run(["lift"] * 5, pause=pause).error)

    assert error(False) / error(True) > 10


def test_each_recipe_is_remembered_in_any_order():
    order = [list(MOVES)[index] for index in np.random.default_rng(0).integers(3, size=100)]
    for recipe in MOVES:
        story = after(lambda press: press.run(order), lambda press: press.cycle(recipe))  # noqa: B023
        assert reduction(story, Press) > 10


def test_a_long_pause_adds_nothing_and_forgets_nothing():
    press = trained_press()
    press.cycle(pause=30_000)
    assert press.regulator.feedforward == 0.0
    story = after(lambda press: press.cycle(pause=30_000), lambda press: press.cycle(7))
    assert reduction(story, trained_press) > 10


@pytest.mark.parametrize("share", [0.0, 0.02, 0.5])
def test_cycles_cut_short_spoil_nothing(share):
    def cut(press):
        for _ in range(3):
            if share:
                press.cycle(pause=0, share=share)
            else:
                press.regulator.start_cycle("lift")
            press.run([7, "lift"])

    assert reduction(after(cut, lambda press: press.cycle()), trained_press) > 10


def test_a_ninth_recipe_is_refused_and_changes_nothing():
    regulator = LAG.regulator()
    for recipe in (None, "a", "1", 1, -5, 10**30, "", "\N{DEGREE SIGN}"):
        regulator.start_cycle(recipe)
    before = pickle.dumps(regulator)
    for twin in (regulator, copy.copy(regulator), pickle.loads(before)):
        with pytest.raises(InputError, match=r"recipe 'b' is one more than the 8.*'a'"):
            twin.start_cycle("b")
    assert pickle.dumps(regulator) == before
    regulator.start_cycle(np.int8(1))
    regulator.reset()
    regulator.start_cycle("b")


def test_the_members_of_an_enum_are_recipes(tmp_path):
    regulator, twin = LAG.regulator(), LAG.regulator()
    regulator.start_cycle(enum.StrEnum("Side", "left").left)
    regulator.start_cycle(enum.IntEnum("Tool", "drill").drill)
    twin.start_cycle("left")
    twin.start_cycle(1)
    assert pickle.dumps(regulator) == pickle.dumps(twin)


@pytest.mark.parametrize("wrong", [1.5, b"a", ["a"]], ids=repr)
def test_anything_else_is_no_recipe(wrong):
    with pytest.raises(TypeError, match="recipe must be"):
        LAG.regulator().start_cycle(wrong)


@pytest.mark.parametrize("cue", ["angle", "cycle"])
@pytest.mark.parametrize("keep", [0.0, 0.99], ids=["white", "slow"])
def test_with_a_cue_and_nothing_that_repeats_it_is_the_pid(cue, keep):
    def commands(learn):
        regulator, samples = LAG.regulator(learn=learn), iter(range(len(load)))

        def step(error):
            k = next(samples)
            if cue == "cycle" and k % 173 == 0:
                regulator.start_cycle()
            return regulator.step(error, angle=math.tau * k / PERIOD if cue == "angle" else None)

        return Process(LAG).run(step, load).command

    load = signal.lfilter([0.1], [1, -keep], np.random.default_rng(5).normal(size=30_000))
    assert np.array_equal(commands(True), commands(False))


@pytest.mark.parametrize("action", ["freeze", "start cold"])
@pytest.mark.parametrize("made", [trained_motor, trained_press])
def test_a_told_load_is_cancelled_at_once_when_frozen(made, action):
    def story(machine):
        if action == "freeze":
            machine.regulator.freeze()
        else:
            machine.regulator.reset(keep_learnt=True)
        for _ in range(2):  # The first lets the integral find the load's mean again.
            run = machine.run(steady(3) if made is trained_motor else [7, "lift"])
        return run

    assert reduction(story, made) > 10
