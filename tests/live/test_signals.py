"""Feedforward from the setpoint and from measured loads, and shadow mode, in closed loop."""

import copy
import functools
import itertools
import json
import math

import numpy as np
import pytest
from loops import DT, LAG, LIMITS, PLANTS, Comparison, Process, cycles, rms, sine
from scipy import signal

from steadyloop import PID, Compensator, InputError, Regulator

COUNT = 12_000


def wandering(seed, count=COUNT, memory=80):
    white = np.random.default_rng(seed).normal(size=count)
    values = signal.lfilter([1], np.poly([1 - 1 / memory, 0.7]), white)
    return values / values.std()


def later(values, delay=4, lag=10):
    return signal.lfilter(np.r_[np.zeros(delay), 1 / lag], [1, 1 / lag - 1], values)


def moves(seed, count=COUNT):
    """From rest to rest, to random places."""
    rng, path = np.random.default_rng(seed), [0.0]
    while len(path) < count:
        part = np.linspace(0, 1, rng.integers(150, 400))
        path += list(path[-1] + (rng.uniform(-1, 1) - path[-1]) * (part - sine(part) / math.tau))
        path += path[-1:] * rng.integers(20, 150)
    return np.array(path[:count])


def told(regulator, **streams):
    """A step function that gives the next value of each stream."""
    rows = zip(*(np.asarray(values).tolist() for values in streams.values()), strict=True)
    return lambda error: regulator.step(error, **dict(zip(streams, next(rows), strict=True)))


def both(plant, step, load, target=0.0):
    noise = 1e-4 * np.random.default_rng(7).normal(size=np.broadcast(load, target).size)
    steps = step, plant.regulator(learn=False).step
    return Comparison(*(Process(plant).run(one, load, target, noise) for one in steps))


def wrapped(plant, compensator):
    """A `Compensator` round the plant's PID, with the face of a `Regulator`."""
    own = plant.regulator(learn=False)

    class Pair:
        def step(self, error, **cues):
            return compensator.step(error, own.step(error), **cues)

    return Pair()


WEATHER, LOAD = wandering(1, 2 * COUNT), later(wandering(1, 2 * COUNT))


@functools.cache
def _trained(shadow):
    regulator, process = LAG.regulator(shadow=shadow), Process(LAG)
    process.run(told(regulator, signals=WEATHER), LOAD[:COUNT])
    return regulator, process


def trained(shadow=False):
    return copy.deepcopy(_trained(shadow))


def carry_on(regulator, process, signals=WEATHER[COUNT:], count=3000):
    return process.run(told(regulator, signals=signals), LOAD[COUNT : COUNT + count])


@functools.cache
def usual(count=3000):
    return rms(Process(LAG).run(LAG.regulator(learn=False).step, LOAD).error[COUNT:][:count])


@pytest.mark.parametrize("name", ["lag, PI", "lag, P", "two lags, PID", "integrator, PI", "servo"])
@pytest.mark.parametrize("face", ["Regulator", "Compensator"])
def test_a_measured_load_is_cancelled(name, face):
    plant = PLANTS[name]
    regulator = plant.regulator()
    if face == "Compensator":
        regulator = wrapped(plant, Compensator(dt=DT, limits=LIMITS))
    both(plant, told(regulator, signals=273.0 - 40.0 * WEATHER), LOAD[:COUNT]).require(15)


@pytest.mark.parametrize("name", ["lag, PI", "integrator, P", "servo"])
@pytest.mark.parametrize("planner", [False, True])
def test_moves_that_never_repeat_are_followed(name, planner):
    plant, path = PLANTS[name], moves(2)
    speed = np.gradient(path, DT)
    setpoint = np.c_[path, speed, np.gradient(speed, DT)] if planner else path
    both(plant, told(plant.regulator(), setpoint=setpoint), 0.0, path).require(100)


def test_an_angle_as_the_setpoint_may_wrap():
    plant, path = PLANTS["servo"], 3.0 * moves(3) + 0.004 * np.arange(COUNT)
    regulator = plant.regulator(wrap=math.tau)
    both(plant, told(regulator, setpoint=path % math.tau), 0.0, path).require(30)


def test_a_step_of_the_setpoint_makes_no_spike():
    plant, path = PLANTS["servo"], moves(2)
    regulator = plant.regulator()
    Process(plant).run(told(regulator, setpoint=path), 0.0, path)
    for _ in range(20):
        regulator.step(0.0, setpoint=path[-1])
    before = regulator.feedforward
    for _ in range(20):
        regulator.step(0.0, setpoint=path[-1] + 0.3)
        assert abs(regulator.feedforward - before) < 0.05  # As a speed it would be some 100.


def test_a_switch_is_an_ordinary_signal():
    on = np.cumsum(np.random.default_rng(4).random(COUNT) < 1 / 300) % 2 == 1
    both(LAG, told(LAG.regulator(), signals=on), later(1.0 * on)).require(20)


def test_collinear_and_useless_signals_do_no_harm():
    one, other = WEATHER[:COUNT], wandering(5)
    signals = np.c_[one, 1e-6 * one + 5.0, one + other, wandering(6), np.ones(COUNT)]
    both(LAG, told(LAG.regulator(), signals=signals), LOAD[:COUNT]).require(15)


@pytest.mark.parametrize("seed", [7, 8, 9])
def test_with_a_useless_signal_it_is_exactly_the_pid(seed):
    runs = both(LAG, told(LAG.regulator(), signals=wandering(seed)), LOAD[:COUNT])
    np.testing.assert_array_equal(runs.ours.command, runs.theirs.command)


def test_a_signal_and_a_cycle_share_the_error():
    turns = cycles(COUNT / 300, 300)
    outside = WEATHER[:COUNT] + sine(turns)
    load = later(outside) + 0.7 * sine(turns + 0.2) + 0.5 * sine(2 * turns)
    runs = both(LAG, told(LAG.regulator(), signals=outside, angle=math.tau * turns), load)
    runs.require(15)


@pytest.mark.parametrize("kind", ["measurement", "command", "filtered"])
def test_a_signal_that_the_loop_moves_is_left_out(kind):
    regulator, weather, last = LAG.regulator(), iter(WEATHER.tolist()), [0.0, 0.0]

    def step(error):
        last[1] += 0.2 * (error - last[1])
        own = {"measurement": 20.0 - error, "command": last[0], "filtered": last[1]}[kind]
        last[0] = regulator.step(error, signals=[next(weather), own])
        return last[0]

    both(LAG, step, LOAD[:COUNT]).require(15)
    assert "signal 1 is left out" in regulator.status.reason


@pytest.mark.parametrize("bad", [None, math.nan, math.inf, -9999.0, 1e300])
def test_a_bad_value_is_bridged_and_counted_and_teaches_nothing(bad):
    regulator, process = trained()
    signals = np.array(WEATHER[COUNT:], object)
    signals[[200, 500, 501, 502]] = signals[800:860] = bad
    run = carry_on(regulator, process, signals)
    assert regulator.status.bad_readings == 64
    assert max(rms(run.error[:800]), rms(run.error[1200:])) < 0.1 * usual()
    assert np.abs(run.error[800:1200]).max() < 3 * usual()  # In the long gap it is the PID.


def test_a_wild_first_value_is_forgotten():
    signals = np.r_[65535.0, WEATHER[1:]]
    both(LAG, told(LAG.regulator(), signals=signals), LOAD[:COUNT]).require(15)


def test_a_signal_that_is_lost_leaves_the_pid_and_is_reported():
    regulator, process = trained()
    run = carry_on(regulator, process, [None] * 3000)
    assert rms(run.error) == pytest.approx(usual(), rel=0.05)
    assert "signal 0 is missing" in regulator.status.reason


@pytest.mark.parametrize(
    ("cues", "kind", "words"),
    [
        ({"signals": [1.0, 2.0]}, InputError, "2 values, where it had 1"),
        ({"signals": []}, InputError, "0 values, where it had 1"),
        ({"signals": [0.0] * 17}, InputError, "at most 16"),
        ({"signals": ["warm"]}, TypeError, "each signal"),
        ({"signals": {"cold": 1.0}}, TypeError, "signals must be"),
        ({"signals": 1.0, "setpoint": [1.0] * 4}, InputError, "setpoint lists 4"),
        ({"signals": 1.0, "angle": "north"}, TypeError, "angle must be"),
        ({"signals": [1.0, 2.0], "setpoint": 1.0, "angle": 1.0}, InputError, "where it had 1"),
    ],
)
def test_a_wrong_argument_changes_nothing(cues, kind, words):
    (regulator, process), twin = trained(), trained()
    with pytest.raises(kind, match=words):
        regulator.step(0.1, **cues)
    assert regulator.step(0.0) == twin[0].step(0.0)
    ours, theirs = carry_on(regulator, process, count=200), carry_on(*twin, count=200)
    np.testing.assert_array_equal(ours.command, theirs.command)


def test_any_kind_of_list_gives_the_same_commands():
    def commands(convert):
        regulator, rows = LAG.regulator(), np.c_[WEATHER, wandering(5, 2 * COUNT)]
        rows = iter(rows.astype(np.float32).astype(float))
        step = lambda error: regulator.step(error, signals=convert(next(rows)))  # noqa: E731
        return Process(LAG).run(step, LOAD[:3000]).command

    plain = commands(np.ndarray.tolist)
    for convert in (tuple, np.asarray, np.float32):
        np.testing.assert_array_equal(commands(convert), plain)


def test_the_status_tells_of_it():
    status = trained()[0].status
    assert (status.phase, status.period) == ("active", None)
    assert status.reduction > 10
    assert 0.0 < status.uncertainty < 0.1  # The load's deviation is 1.


def test_a_saved_one_carries_on_bit_for_bit(tmp_path):
    regulator, process = trained()
    regulator.save(tmp_path / "loop.state")
    loaded = carry_on(Regulator.load(tmp_path / "loop.state"), copy.deepcopy(process))
    np.testing.assert_array_equal(loaded.command, carry_on(regulator, process).command)


@pytest.mark.parametrize("then", ["frozen", "resumed", "cold", "cold and resumed"])
def test_what_was_learnt_is_kept(then):
    regulator, process = trained()
    regulator.freeze() if "cold" not in then else regulator.reset(keep_learnt=True)
    first = carry_on(regulator, process, count=1500)
    if "resumed" in then:
        regulator.resume()
    step = told(regulator, signals=WEATHER[COUNT + 1500 :])
    second = process.run(step, LOAD[COUNT + 1500 : COUNT + 4500])
    assert max(rms(first.error[500:]), rms(second.error)) < 0.1 * usual()


@pytest.mark.parametrize("switch", ["learn", "shadow"])
def test_switching_off_makes_no_bump_and_leaves_the_pid(switch):
    regulator, process = trained()
    setattr(regulator, switch, switch == "shadow")
    run = carry_on(regulator, process)
    assert regulator.feedforward == 0.0
    assert rms(run.error[:200]) < 1.5 * usual()
    assert rms(run.error) == pytest.approx(usual(), rel=0.05)


def test_a_controller_of_the_users_is_not_left_at_its_limit_by_an_offset():
    compensator = Compensator(dt=DT, limits=LIMITS)
    Process(LAG).run(told(wrapped(LAG, compensator), signals=WEATHER), LOAD[:COUNT])
    reading = WEATHER[COUNT - 1]
    for value in np.linspace(reading, reading + 4.0, 200):
        compensator.step(0.0, 0.0, signals=value)
    assert compensator.feedforward < -2.0
    commands = [compensator.step(1.0, LIMITS[1], signals=reading + 4.0) for _ in range(1000)]
    assert commands[-1] == pytest.approx(LIMITS[1], abs=0.2)


@pytest.mark.parametrize("face", ["Regulator", "Compensator"])
def test_in_shadow_the_command_is_that_of_no_learning(face):
    def commands(**settings):
        settings |= {"limits": (-2.0, 2.5), "rate_limit": 20.0}
        regulator = LAG.regulator(**settings)
        if face == "Compensator":
            regulator = wrapped(LAG, Compensator(dt=DT, **settings))
        turns = cycles(60, 150)
        step = told(regulator, signals=WEATHER[:9000], setpoint=moves(2, 9000), angle=6.28 * turns)
        return Process(LAG).run(step, LOAD[:9000] + sine(turns), moves(2, 9000)).command

    np.testing.assert_array_equal(commands(shadow=True), commands(learn=False))


def test_a_shadow_advises_what_the_load_needs_and_delivers_what_it_expects():
    regulator, process = trained(shadow=True)
    assert (regulator.status.phase, regulator.feedforward) == ("shadow", 0.0)
    advice, step = [], told(regulator, signals=WEATHER[COUNT:])

    def watched(error):
        command = step(error)
        advice.append(regulator.status.advice)
        return command

    process.run(watched, LOAD[COUNT : COUNT + 1000])
    assert np.std(advice + LOAD[COUNT : COUNT + 1000]) < 0.3 * np.std(LOAD[COUNT : COUNT + 1000])
    expected, regulator.shadow = regulator.status.expected_reduction, False
    step = told(regulator, signals=WEATHER[COUNT + 1000 :])
    live = process.run(step, LOAD[COUNT + 1000 : COUNT + 4000]).error
    assert np.abs(live[:200]).max() < 3 * usual()
    assert 2.5 < expected < usual() / rms(live[200:])


def test_a_shadow_finds_what_repeats_and_is_quicker_for_it():
    def first_periods(regulator):
        process, load = Process(LAG), sine(cycles(45, 140))
        process.run(regulator.step, load[: 40 * 140])
        status, regulator.shadow, regulator.learn = regulator.status, False, True
        return status, rms(process.run(regulator.step, load[40 * 140 :]).error)

    (status, after), (_, cold) = map(
        first_periods, (LAG.regulator(shadow=True), LAG.regulator(learn=False))
    )
    assert status.period == pytest.approx(1.4, rel=0.01)
    assert status.expected_reduction > 3
    assert after < 0.8 * cold


def test_the_status_is_strict_json():
    fresh = Regulator(PID(1.0), dt=1.0).status
    for status in (fresh, trained()[0].status):
        read = json.loads(json.dumps(status.to_dict(), allow_nan=False))
        assert (read["phase"], read["samples"]) == (status.phase, status.samples)
    assert fresh.to_dict()["uncertainty"] is None


@pytest.mark.parametrize(("offset", "lasts"), [(-0.015, 2000), (0.0, 2000), (-0.5, 30)])
def test_the_status_tells_of_a_lasting_difference_in_what_was_applied(offset, lasts):
    regulator, last, count = LAG.regulator(), [0.0], itertools.count()
    noise = iter(1e-3 * np.random.default_rng(0).normal(size=2000))

    def step(error):
        reported = last[0] + next(noise) + offset * (next(count) >= 2000 - lasts)
        last[0] = regulator.step(error, applied=reported)
        return last[0]

    Process(LAG).run(step, np.ones(2000))
    lasting = offset * (lasts > 200)
    assert regulator.status.applied_offset == pytest.approx(lasting, abs=1e-3)
    assert ("applied=" in regulator.status.reason) == (lasting != 0.0)
