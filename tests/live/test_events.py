"""Ordinary events do not block learning, learning does not outlive its load, the status is true."""

import itertools

import numpy as np
import pytest
from loops import (
    DT,
    GOOD,
    LAG,
    PERIOD,
    TWO_LAGS,
    Loop,
    Process,
    after_training,
    compare,
    cycles,
    harmonics,
    rms,
    sine,
    trained,
)

from steadyloop import PID, Compensator, Regulator


@pytest.mark.parametrize("period", [60.3, 400.7, 2_500.0])
def test_an_actuator_that_rests_at_a_limit_in_every_cycle(period):
    compare(LAG, sine(cycles(60, period)), span=period, limits=(-0.9, 5)).require(2)


@pytest.mark.parametrize("apart", [1_900, 2_300, 2_700])
def test_outages_that_are_short_beside_the_period(apart):
    def wire(regulator):
        count = itertools.count()
        return lambda error: regulator.step(None if next(count) % apart < 15 else error)

    compare(LAG, harmonics(cycles(50, 1_000)), span=1_000, wire=wire).require(20)


def test_setpoint_steps_every_period_or_two():
    turns = cycles(150, 600)
    steps = np.cumsum(np.random.default_rng(1).uniform(1, 2, 150))
    both = compare(LAG, harmonics(turns), 0.1 * (np.searchsorted(steps, turns) % 2), span=600)
    ours, theirs = (np.median(np.abs(run.error[-20_000:])) for run in (both.ours, both.theirs))
    assert ours < theirs / 5


at_any_stage = pytest.mark.parametrize("periods", [4.5, 6, 8.3, 12, 60, 200.6])


@at_any_stage
def test_the_feedforward_goes_when_its_load_stops(periods):
    loop, added = Loop(), []
    loop.run(periods)
    loop.run(1, shape=np.zeros_like)
    for _ in range(round(5 * PERIOD)):
        loop.run(1 / PERIOD, shape=np.zeros_like)
        added.append(loop.regulator.feedforward)
    assert np.abs(added).max() < 0.1  # The load's peak was 1.6.


@at_any_stage
def test_the_feedforward_goes_when_its_load_changes_its_rate(periods):
    def error(learn):
        loop = Loop(learn=learn)
        loop.run(periods)
        loop.run(1, shape=lambda turns: harmonics(1.4 * turns))
        return rms(loop.run(2, shape=lambda turns: harmonics(1.4 * turns)).error)

    assert error(True) < 1.3 * error(False)


@pytest.mark.parametrize("frozen", [False, True])
def test_the_gains_and_the_plant_change_sign(frozen):
    def story(loop):
        if frozen:
            loop.regulator.freeze()
        loop.process.gain, loop.regulator.pid = -1.0, LAG.pid(-1.0)
        first = loop.run(1 / PERIOD)
        assert loop.regulator.feedforward == 0.0
        return first + loop.run(80)

    after_training(story).require(0.9 if frozen else GOOD)


def test_a_change_of_sign_does_not_bump_the_feedback():
    regulator = Regulator(PID(2.0, 5.0, 0.1), dt=DT, limits=(-10, 10))
    before = [regulator.step(1.0) for _ in range(50)][-1]
    regulator.pid = PID(-2.0, -5.0, -0.1)
    assert regulator.step(1.0) == pytest.approx(before - 5.0 * DT)


def around(command, load, learn, **settings):
    compensator, count = Compensator(dt=DT, learn=learn, **settings), itertools.count()
    run = Process(LAG).run(lambda e: compensator.step(e, command(next(count), e)), load)
    return compensator, np.sqrt(np.mean(run.error.reshape(-1, 703) ** 2, axis=1))


def test_a_command_that_carries_a_large_feedforward_of_its_own():
    turns = cycles(100)
    known = 200 * sine(turns + 0.2)
    ours, theirs = (
        around(lambda k, e: 4 * e - known[k], known + harmonics(turns), learn)[1]
        for learn in (True, False)
    )
    assert max(ours / theirs) < 1.3
    assert ours[-1] < theirs[-1] / GOOD


@pytest.mark.parametrize("settings", [{}, {"limits": (-5, 5)}, {"probe": 0.5}], ids=str)
def test_a_command_that_is_always_0_works_or_says_what_to_give(settings):
    (compensator, ours), (_, theirs) = (
        around(lambda *_: 0.0, harmonics(cycles(100)), learn, **settings) for learn in (True, False)
    )
    assert max(ours / theirs) < 1.3
    if settings or "limits= or probe=" not in compensator.status.reason:
        assert ours[-1] < theirs[-1] / GOOD


@pytest.mark.parametrize(("offset", "noise"), [(3.0, 0.0), (0.0, 0.02), (0.3, 0.002)])
def test_the_reduction_is_that_of_the_measured_error(offset, noise):
    load = offset + harmonics(cycles(80))
    blur = noise * np.random.default_rng(2).normal(size=len(load))
    regulator, alone = (Regulator(PID(4.0), dt=DT, learn=learn) for learn in (True, False))
    ours, theirs = (
        rms((Process(LAG).run(one.step, load, 0.0, blur).error + blur)[-1_406:])
        for one in (regulator, alone)
    )
    assert regulator.status.reduction == pytest.approx(theirs / ours, rel=0.3)


@pytest.mark.parametrize("plant", [LAG, TWO_LAGS], ids=["lag", "two lags"])
def test_a_healthy_loop_counts_no_back_offs(plant):
    loop = trained(plant)
    loop.run(300)
    assert (loop.regulator.status.phase, loop.regulator.status.back_offs) == ("active", 0)


@pytest.mark.parametrize(
    ("block", "words"),
    [
        (lambda regulator: regulator.manual(), "manual"),
        (lambda regulator: setattr(regulator, "learn", False), "switched off"),
        (lambda regulator: setattr(regulator, "limits", (5, 6)), "saturating"),
    ],
    ids=["manual", "off", "saturated"],
)
def test_the_reason_names_what_blocks_learning(block, words):
    loop = Loop()
    block(loop.regulator)
    loop.run(40)
    assert words in loop.regulator.status.reason


@pytest.mark.parametrize("learn", [False, True])
def test_the_reason_says_that_readings_are_missing(learn):
    loop = Loop(learn=learn)
    loop.run(0.1, lambda _: loop.regulator.step(None))
    assert "readings are missing" in loop.regulator.status.reason
