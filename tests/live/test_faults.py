"""A trained regulator in closed loop, with a sensor, a clock or a world that misbehaves."""

import itertools
import math

import numpy as np
import pytest
from loops import (
    DT,
    GOOD,
    LAG,
    LIMITS,
    PERIOD,
    PLANTS,
    TWO_LAGS,
    Loop,
    Process,
    after_training,
    compare,
    corners,
    cycles,
    harmonics,
    rms,
    sine,
    trained,
    usual_error,
)

from steadyloop import PID, Regulator
from steadyloop.live._shapes import shapes_of

each_plant = pytest.mark.parametrize("plant", [LAG, TWO_LAGS], ids=["lag", "two lags"])


def through(sensor, regulator):
    """A step function that reads ``sensor(sample, error)``."""
    count = itertools.count()
    return lambda error: regulator.step(sensor(next(count), error))


@each_plant
def test_scattered_bad_readings_are_counted_and_hardly_matter(plant):
    loop, junk = Loop(plant), (None, math.nan, math.inf, -math.inf, 1e308)
    run = loop.run(100, through(lambda k, e: e if k % 37 else junk[k % 5], loop.regulator))
    assert usual_error(plant) / rms(run.error[-3_000:]) > GOOD
    assert loop.regulator.status.bad_readings == math.ceil(loop.samples / 37)


@each_plant
def test_it_coasts_through_a_short_gap(plant):
    loop = trained(plant)
    gap = loop.run(1.5, lambda _: loop.regulator.step(None))
    assert "coasting" in loop.regulator.status.reason
    assert rms((gap + loop.run(10)).error) < usual_error(plant) / GOOD


@each_plant
@pytest.mark.parametrize("periods", [8.1, 8.6, 40.3])
def test_a_long_gap_fades_the_feedforward_and_ends_without_a_kick(plant, periods):
    loop = trained(plant)
    usual_move = np.abs(np.diff(loop.run(1).command)).max()
    gap = loop.run(periods, lambda _: loop.regulator.step(None))
    assert loop.regulator.feedforward == 0.0
    assert loop.regulator.status.phase == "backed off"
    assert np.ptp(gap.command[-100:]) < 1e-9
    back = loop.run(40)
    assert np.abs(np.diff((gap + back).command)).max() < 2 * usual_move
    assert rms(back.error[-1_000:]) < usual_error(plant) / GOOD


@each_plant
@pytest.mark.parametrize("size", [5.0, 1e6, -1e29, 1e308])
def test_a_spike_does_not_spoil_what_was_learnt(plant, size):
    loop = trained(plant)
    loop.run(6, through(lambda k, e: size if k == 0 else e, loop.regulator))
    assert rms(loop.run(6).error) < usual_error(plant) / GOOD
    assert loop.regulator.status.spikes + loop.regulator.status.bad_readings == 1


@pytest.mark.parametrize("size", [1e6, 1e29])
@pytest.mark.parametrize("period", [2, 7, 11])
def test_a_spike_while_it_learns_only_delays_it(size, period):
    loop = Loop()
    spike = round(period * PERIOD)
    loop.run(90, through(lambda k, e: size if k == spike else e, loop.regulator))
    assert rms(loop.run(6).error) < usual_error() / GOOD


@each_plant
@pytest.mark.parametrize("value", [0.0, 0.02])
def test_a_stuck_sensor(plant, value):
    def story(loop):
        stuck = loop.run(10, lambda _: loop.regulator.step(value))
        if loop.regulator.learn and value:
            assert loop.regulator.status.stuck > 9 * PERIOD
        return stuck + loop.run(70)

    after_training(story, plant).require()


@each_plant
def test_a_coarse_sensor(plant):
    def coarse(regulator):
        grain = usual_error(plant) / 10
        return lambda error: regulator.step(grain * round(error / grain))

    compare(plant, harmonics(cycles(120)), wire=coarse).require(25)


def unevenly(intervals, learn):
    """The RMS error at the end, for a lag under three sines that is integrated exactly."""
    regulator, times = LAG.regulator(learn=learn), np.cumsum(intervals)
    speeds = 2 * np.pi / PERIOD * np.array([1, 2, 3])
    forced = (np.exp(1j * np.outer(times, speeds)) @ ([1, 0.5j, 0.3] / (30j * speeds + 1))).real
    free = command = 0.0
    errors = []
    for interval, load in zip(intervals.tolist(), forced.tolist(), strict=True):
        free += (command - free) * -math.expm1(-interval / 30)
        errors.append(-free - load)
        command = regulator.step(errors[-1], dt=interval * DT)
    return rms(errors[-3_000:])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("jitter", "missed"), [(0.2, 0.0), (0.0, 0.05), (0.2, 0.05)])
def test_jitter_and_missed_samples(jitter, missed, seed):
    random = np.random.default_rng(seed)
    ticks = np.cumsum(1 + jitter * random.uniform(-1, 1, 16_000))
    intervals = np.diff(ticks[random.random(ticks.size) >= missed])
    assert unevenly(intervals, learn=False) / unevenly(intervals, learn=True) > 30


@pytest.mark.parametrize("hours", [0.001, 3.0, 1e6])
def test_after_a_pause_it_finds_the_load_again(hours):
    def story(loop):
        loop.run(7.4, lambda _: 0.0)
        first = loop.run(1 / PERIOD, lambda error: loop.regulator.step(error, dt=3_600 * hours))
        assert loop.regulator.status.pauses == 1
        return first + loop.run(60)

    after_training(story).require()


@each_plant
@pytest.mark.parametrize("gain", [0.4, 1.8])
def test_the_gain_of_the_plant_changes(plant, gain):
    def story(loop):
        loop.process.gain = gain
        return loop.run(100)

    after_training(story, plant).require()


@pytest.mark.parametrize("name", ["lag, PI", "two lags, PID", "dead time 20"])
def test_the_delay_grows(name):
    def story(loop):
        loop.process.delay += 5
        return loop.run(100)

    after_training(story, PLANTS[name]).require()


@pytest.mark.parametrize("factor", [0.3, 2.0])
def test_the_gains_are_changed_while_it_cancels(factor):
    def story(loop):
        loop.regulator.pid = TWO_LAGS.pid(factor)
        return loop.run(60)

    after_training(story, TWO_LAGS).require()


@each_plant
@pytest.mark.parametrize(
    "shape",
    [corners, lambda t: -harmonics(t), lambda t: 3 * harmonics(t), lambda t: sine(0.61 * t)],
    ids=["shape", "sign", "size", "period"],
)
def test_the_load_changes(plant, shape):
    after_training(lambda loop: loop.run(120, shape=shape), plant).require(1_500)


@each_plant
def test_the_load_stops_and_returns(plant):
    loop = trained(plant)
    quiet = loop.run(30, shape=np.zeros_like)
    assert rms(quiet.error[: round(10 * PERIOD)]) < usual_error(plant)
    assert loop.regulator.feedforward == 0.0
    assert loop.regulator.status.back_offs >= 1
    assert rms(loop.run(50).error[-1_000:]) < usual_error(plant) / GOOD


@each_plant
@pytest.mark.parametrize("reported", [False, True])
def test_the_actuator_is_disconnected_for_ten_periods(plant, reported):
    def story(loop):
        def step(error):
            loop.regulator.step(error, applied=0.5 if reported else None)
            assert abs(loop.regulator.feedforward) < 4  # Twice the load's peak.
            return 0.5

        return loop.run(10, step) + loop.run(90)

    after_training(story, plant).require()


@pytest.mark.parametrize("limits", [LIMITS, None])
def test_an_actuator_that_never_answers_is_mostly_left_alone(limits):
    regulator = Regulator(PID(4.0), dt=DT, limits=limits)
    errors = 0.2 * sine(cycles(600))
    added = np.array([regulator.step(error) for error in errors.tolist()]) - 4.0 * errors
    assert np.abs(added).max() < 51 * 0.8  # The probe's ceiling, beside the feedback's amplitude.
    assert np.mean(added[added.size // 2 :] != 0) < 0.25


@each_plant
def test_the_actuator_saturates_for_ten_periods(plant):
    def story(loop):
        overload = loop.run(10, shape=lambda t: 15 * harmonics(t))
        assert loop.regulator.status.saturated > PERIOD
        return overload + loop.run(70)

    after_training(story, plant).require()


@each_plant
def test_a_load_that_grows_fivefold_is_learnt_again(plant):
    loop = trained(plant)
    loop.run(20, shape=lambda t: 5 * harmonics(t))
    assert rms(loop.run(2, shape=lambda t: 5 * harmonics(t)).error) < 5 * usual_error(plant) / 10


def test_a_surge_of_load_that_saturates_is_learnt_only_if_it_lasts():
    loop = trained()
    loop.run(8, shape=lambda t: 10 * harmonics(t))
    assert loop.regulator.feedforward == 0.0
    assert "saturating" in loop.regulator.status.reason
    loop.run(22, shape=lambda t: 10 * harmonics(t))
    assert loop.regulator.feedforward != 0.0


def test_a_feedforward_that_saturates_goes_when_its_load_falls():
    def story(loop):
        loop.run(60, shape=lambda t: 10 * harmonics(t))
        loop.run(2)
        return rms(loop.run(4).error)

    assert story(Loop(TWO_LAGS)) < 1.3 * story(Loop(TWO_LAGS, learn=False))


@pytest.mark.parametrize(
    "settings",
    [{"limits": (-1.4, 0.4)}, {"limits": (-1.4, None)}, {"rate_limit": 5.0}],
    ids=str,
)
def test_the_learner_does_not_wind_up_against_a_limit(settings):
    def story(loop):
        held = loop.run(200)
        peaks = []
        loop.run(2, lambda e: (loop.regulator.step(e), peaks.append(loop.regulator.feedforward))[0])
        assert np.abs(peaks).max() < 4  # Twice the load's peak.
        assert loop.regulator.status.saturated > 1_000
        loop.regulator.limits, loop.regulator.rate_limit = LIMITS, None
        return held + loop.run(100)

    after_training(story, **settings).require(GOOD)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rate_limit", [None, 10.0])
def test_the_short_memory_stays_out_of_a_loop_that_is_often_at_its_rate_limit(rate_limit, seed):
    """It is a feedback, and with the limit's lag it can drive a servo into a limit cycle."""
    turns = np.cumsum(np.random.default_rng(seed).uniform(0.7, 1.3, 100).repeat(200)) / 25
    regulator = LAG.regulator(rate_limit=rate_limit)
    Process(LAG).run(regulator.step, sine(turns), 0.0, np.zeros(len(turns)))
    _, broadband = shapes_of(regulator)
    assert (broadband is None) == (regulator.status.saturated > 10_000) == bool(rate_limit)


def test_limits_that_exclude_zero():
    compare(LAG, harmonics(cycles(100)) - 7.0, limits=(4, 10)).require()


def test_it_learns_from_the_command_that_was_applied():
    def run(report, learn=True):
        loop, applied, peaks = Loop(limits=None, learn=learn), 0.0, []

        def step(error):
            nonlocal applied
            command = loop.regulator.step(error, applied=applied if report else None)
            peaks.append(abs(loop.regulator.feedforward))
            applied = min(max(command, -1.4), 0.4)
            return applied

        return rms(loop.run(300, step).error[-3_000:]), max(peaks)

    (error, peak), (_, unreported_peak) = run(report=True), run(report=False)
    assert error < run(report=True, learn=False)[0]  # Half of all commands are clipped.
    assert peak < 4
    assert unreported_peak < 150  # With no limits: 50 times the feedback, grown threefold.


def test_a_spell_in_manual():
    def story(loop):
        loop.regulator.manual(-0.5)
        held = loop.run(10)
        assert set(held.command) == {-0.5}
        assert (loop.regulator.status.manual, loop.regulator.feedforward) == (True, 0.0)
        loop.regulator.automatic()
        back = loop.run(50)
        assert abs(back.command[0] + 0.5) < 0.2
        return held + back

    after_training(story).require()


@pytest.mark.parametrize("frozen", [False, True])
def test_switching_learning_off_and_on(frozen):
    loop = trained()
    if frozen:
        loop.regulator.freeze()
    before = loop.run(1.2)
    assert abs(loop.regulator.feedforward) > 0.5
    loop.regulator.learn = False
    off = loop.run(10)
    assert abs(off.command[0] - before.command[-1]) < 0.1
    assert rms(off.error[-700:]) == pytest.approx(usual_error(), rel=0.02)
    assert (loop.regulator.feedforward, loop.regulator.status.period) == (0.0, None)
    loop.regulator.learn = True
    assert rms(loop.run(60).error[-700:]) < usual_error() / GOOD
