"""A frozen regulator: freezing, resuming, starting cold, and falling back to the PID."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
from export.workbench import DT, LIMITS, LOOPS, Loop, cold, reduction, rms
from scipy import signal

from steadyloop import PID, Regulator

LOOP = LOOPS["harmonics"]
PERIOD = round(LOOP.period)


def fresh(loop=LOOP):
    return Regulator(loop.pid, dt=DT, limits=LIMITS)


@pytest.mark.parametrize("name", LOOPS)
def test_freezing_and_resuming_keep_the_reduction_at_every_moment(name):
    loop = LOOPS[name]
    regulator, run = fresh(loop), loop.start()
    first = int(loop.periods * loop.period)
    load = loop.load(3 * loop.periods + 1)[: 3 * first]
    usual = rms(loop.alone(load[:first]).error)
    run(regulator.step, load[:first])
    regulator.freeze()
    assert np.abs(run(regulator.step, load[first : 2 * first + 7]).error).max() < usual / 30
    regulator.resume()
    assert np.abs(run(regulator.step, load[2 * first + 7 :]).error).max() < usual / 30


def test_resuming_takes_over_the_frequency_and_size_that_were_followed():
    regulator, run = cold(LOOP), LOOP.start()
    load = 1.5 * LOOP.load(120, phase=0.45, speed=1.04)
    run(regulator.step, load[:9_000])
    assert regulator.status.period == pytest.approx(DT * LOOP.period / 1.04, 1e-4)
    regulator.resume()
    assert np.abs(run(regulator.step, load[9_000:]).error).max() < rms(LOOP.alone(load).error) / 30


def test_resuming_after_the_load_has_changed_learns_the_new_one():
    regulator, run = cold(LOOP), LOOP.start()
    load = Loop(period=171.0, lines=((1, 1.0), (3, 0.5))).load(130)
    run(regulator.step, load[:3_000])
    assert regulator.feedforward == 0.0
    regulator.resume()
    assert reduction(run(regulator.step, load[3_000:]), LOOP.alone(load)) > 100


def test_freezing_at_any_stage_of_learning_makes_no_jump():
    regulator, run, load = fresh(), LOOP.start(), LOOP.load(40)
    for piece in np.array_split(load, 45):
        reading = run(regulator.step, piece).reading[-1]
        twin, frozen = copy.copy(regulator), copy.copy(regulator)
        frozen.freeze()
        assert frozen.step(reading) == pytest.approx(twin.step(reading), abs=0.1)
        twin = copy.copy(frozen)
        frozen.resume()
        assert frozen.step(reading) == pytest.approx(twin.step(reading), abs=0.1)


def test_frozen_with_nothing_learnt_it_is_the_pid_and_can_still_learn():
    regulator, run, load = fresh(), LOOP.start(), LOOP.load(120)
    regulator.freeze()
    assert (run(regulator.step, load[:2_000]).command == LOOP.alone(load[:2_000]).command).all()
    assert (regulator.feedforward, regulator.status.period) == (0.0, None)
    regulator.resume()
    assert reduction(run(regulator.step, load[2_000:]), LOOP.alone(load)) > 100


@pytest.mark.parametrize("name", ["harmonics", "weak fundamental"])
@pytest.mark.parametrize("phase", np.arange(7) / 7)
def test_locks_on_from_any_phase_and_a_few_per_cent_off(name, phase):
    loop = LOOPS[name]
    load = loop.load(40, phase=phase, speed=0.96 + 0.09 * phase)
    assert reduction(loop.run(cold(loop).step, load), loop.alone(load)) > 100


def test_follows_a_drift():
    load = LOOP.load(speed=np.linspace(0.95, 1.05, LOOP.load().size))
    assert reduction(LOOP.run(cold(LOOP).step, load), LOOP.alone(load)) > 100


def test_works_under_a_controller_that_leaves_a_mean_error():
    pid, load = PID(2.0), 5.0 + LOOP.load()
    regulator = Regulator(pid, dt=DT, limits=LIMITS)
    LOOP.run(regulator.step, load)
    regulator.reset(keep_learnt=True)
    theirs = LOOP.run(Regulator(pid, dt=DT, learn=False).step, load[50:]).error[-2_000:]
    assert LOOP.run(regulator.step, load[50:]).error[-2_000:].std() < theirs.std() / 100


NOISE = np.random.default_rng(0).normal(size=LOOP.load(40).size)
OTHER_LOADS = {
    "none": 0.4 + 0 * NOISE,
    "faster": LOOP.load(40, speed=1.35),
    "slower": LOOP.load(40, speed=0.6),
    "another shape": replace(LOOP, lines=((2, 1.0), (3, 1.0))).load(40),
    "random": signal.lfilter([0.2], [1, -0.98], NOISE),
    "far larger": 5 * LOOP.load(40),
}


@pytest.mark.parametrize("name", OTHER_LOADS)
def test_falls_back_under_another_load_and_returns_with_its_own(name):
    regulator, commands = cold(LOOP), []
    load = np.concatenate([LOOP.load(30), OTHER_LOADS[name], LOOP.load(70, phase=0.4)])

    def step(error):
        commands.append(regulator.feedforward)
        return regulator.step(error)

    ours, theirs = LOOP.run(step, load), LOOP.alone(load)
    assert not any(commands[33 * PERIOD : 69 * PERIOD])
    assert LOOP.worst(ours, theirs) < 1.3
    assert reduction(ours, theirs) > 100


def test_coasts_through_a_short_gap_and_fades_in_a_long_one():
    regulator, run, load = cold(LOOP), LOOP.start(), LOOP.load(100)
    usual = rms(LOOP.alone(load).error)
    before, short, long, after = np.split(load, PERIOD * np.array([40, 41, 46]))
    run(regulator.step, before)
    assert rms(run(regulator.step, short, lambda k, e: None).error) < usual / 30
    run(regulator.step, long, lambda k, e: None)
    assert regulator.feedforward == 0.0
    assert rms(run(regulator.step, after).error[-1_000:]) < usual / 100


def test_spikes_do_not_unlock_it():
    def sensor(k, error):
        return error + 8.0 * (k % 881 == 880)

    load = LOOP.load()
    ours, theirs = LOOP.run(cold(LOOP).step, load, sensor), LOOP.alone(load, sensor)
    assert np.median(np.abs(ours.error)) < np.median(np.abs(theirs.error)) / 50


def test_an_actuator_that_has_no_effect_is_soon_left_alone():
    regulator, used = cold(LOOP), []
    for reading in LOOP.alone(LOOP.load(200)).reading.tolist():
        regulator.step(reading)
        used.append(regulator.feedforward != 0.0)
    assert 0 < np.mean(used[len(used) // 2 :]) < 0.2


def test_a_feedforward_of_the_wrong_sign_is_stopped_by_the_measured_error():
    regulator, load = cold(LOOP), LOOP.load()
    ours = LOOP.run(lambda error: regulator.step(error) - 2 * regulator.feedforward, load)
    assert LOOP.worst(ours, LOOP.alone(load)) < 1.3


def test_keeps_its_phase_through_uneven_steps_and_a_short_pause():
    regulator, run, load = cold(LOOP), LOOP.start(), LOOP.load(60)
    run(regulator.step, load[:5_000])
    for reading, samples in ((0.0, 0.5), (0.0, 2.5), (0.0, 20.0), (0.0, 1.0)):
        regulator.step(reading, samples * DT)
    assert regulator.feedforward == pytest.approx(0.4 - load[5_023], abs=0.02)
    regulator.step(0.0, 10 * PERIOD * DT)
    assert regulator.feedforward == 0.0


def test_a_frozen_regulator_is_restored_bit_for_bit():
    regulator, run, load = cold(LOOP), LOOP.start(), LOOP.load(20)
    run(regulator.step, load[:500])
    twin = pickle.loads(pickle.dumps(regulator))
    recorded = run(regulator.step, load[500:])
    assert [twin.step(e) for e in recorded.reading.tolist()] == recorded.command.tolist()
