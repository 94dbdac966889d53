"""What is learnt away, on which loops, and what is left alone."""

import itertools

import numpy as np
import pytest
from loops import (
    DT,
    LAG,
    LIMITS,
    PERIOD,
    PLANTS,
    SIGNALS,
    TWO_LAGS,
    Loop,
    compare,
    corners,
    cycles,
    harmonics,
    require_the_usual,
    sine,
    tones,
    usual_error,
)
from scipy import signal

from steadyloop import Compensator, Regulator

each_plant = pytest.mark.parametrize("plant", PLANTS.values(), ids=PLANTS)


def drawn(seed, periods):
    """A period near the usual one, and the turns of a run from any phase."""
    random = np.random.default_rng(seed)
    period = PERIOD * random.uniform(0.8, 1.25)
    return period, random.random() + cycles(periods, period)


@pytest.mark.parametrize(
    ("shape", "reduction", "periods"), [(harmonics, 37_000, 9.6), (corners, 4_100, 8.7)]
)
def test_each_kind_of_loop(shape, reduction, periods):
    def runs():
        for seed, plant in enumerate(PLANTS.values()):
            period, turns = drawn(seed, 120)
            yield compare(plant, shape(turns), span=period)

    require_the_usual(runs(), reduction, periods)


@pytest.mark.parametrize(
    ("role", "reduction", "periods"), [("load", 23_000, 9.6), ("setpoint", 10_000, 12.0)]
)
def test_each_kind_of_signal(role, reduction, periods):
    def runs():
        pairs = itertools.product(SIGNALS.values(), [LAG, PLANTS["servo"]])
        for seed, (shape, plant) in enumerate(pairs):
            period, turns = drawn(seed, 200)
            parts = (shape(turns), 0.0) if role == "load" else (0.0, 0.1 * shape(turns))
            yield compare(plant, *parts, span=period)

    require_the_usual(runs(), reduction, periods)


def test_short_and_long_periods():
    def runs():
        for period in (20.3, 33.7, 71.9, 517.4, 1_733.2, 4_999.5):
            turns = cycles(max(60, 15_000 / period), period)
            yield compare(LAG, sine(turns) + 0.4 * sine(2 * turns + 0.3), span=period)

    require_the_usual(runs(), 30_000, 11.0)


@pytest.mark.parametrize("name", ["lag, PI", "lag, P", "two lags, PID"])
@pytest.mark.parametrize(("load", "setpoint"), [(-800.0, 0.0), (0.0, 800.0)])
def test_an_operating_point_far_from_zero(name, load, setpoint):
    wave = harmonics(cycles(160))
    compare(PLANTS[name], load + wave, setpoint, limits=(0, 2_000), noise=1e-5).require()


@pytest.mark.parametrize("limits", [None, (-4, None), (None, 4)])
def test_limits_are_optional(limits):
    compare(LAG, harmonics(cycles(100)), limits=limits).require()


def test_a_noisy_sensor():
    compare(TWO_LAGS, harmonics(cycles(200)), noise=0.1).require(30)


def unlearnable(kind, count):
    random = np.random.default_rng(5)
    white = random.normal(size=count)
    match kind:
        case "white noise":
            return white
        case "slow noise":
            return signal.lfilter([0.1], [1, -0.99], white)
        case "random walk":
            return 0.01 * white.cumsum()
        case "steps":
            return random.uniform(-2, 2, count)[(random.random(count) < 0.002).cumsum()]
    return np.full(count, 1.5)


@each_plant
@pytest.mark.parametrize("kind", ["white noise", "slow noise", "random walk", "steps", "constant"])
def test_with_nothing_to_learn_it_is_exactly_the_pid(plant, kind):
    both = compare(plant, unlearnable(kind, 30_000))
    assert np.array_equal(both.ours.command, both.theirs.command)


def test_a_plant_at_rest_gets_exactly_zero():
    regulator, compensator = TWO_LAGS.regulator(period=1.0), Compensator(dt=DT)
    assert {(regulator.step(0.0), compensator.step(0.0, 0.0)) for _ in range(20_000)} == {(0, 0)}
    assert regulator.status.back_offs == 0


@pytest.mark.parametrize("limited", [True, False])
@pytest.mark.parametrize(
    ("error", "command", "time"),
    [
        *(tuple(np.roll([factor, 1, 1], place)) for factor in (1e-6, 1e6) for place in range(3)),
        (1e-6, 1e6, 1e-6),
        (1e6, 1e-6, 1e6),
        (-1, 1, 1),
        (1, -1, 1),
    ],
)
def test_units_and_sign_do_not_matter(error, command, time, limited):
    def rescaled(plain):
        limits = abs(command) * np.array(plain.limits)
        pid = TWO_LAGS.pid(command / error, DT * time)
        step = Regulator(pid, dt=DT * time, limits=limits, learn=plain.learn).step
        return lambda reading: step(error * reading) / command

    load, limits = harmonics(cycles(70)), LIMITS if limited else None
    usual, scaled = (compare(TWO_LAGS, load, wire=wire, limits=limits) for wire in (None, rescaled))
    scaled.require()
    assert scaled.periods_to_10x == pytest.approx(usual.periods_to_10x, abs=1)
    assert scaled.reduction == pytest.approx(usual.reduction, rel=0.3)


def test_it_is_deterministic():
    first, second = (compare(LAG, tones(cycles(60)), noise=0.01) for _ in range(2))
    assert np.array_equal(first.ours.command, second.ours.command)
    assert not np.array_equal(first.ours.command, first.theirs.command)


def test_a_compensator_around_the_pid_does_what_a_regulator_does():
    def around(regulator):
        compensator = Compensator(dt=DT, limits=LIMITS, learn=regulator.learn)
        regulator.learn = False
        return lambda error: compensator.step(error, regulator.step(error))

    load = harmonics(cycles(70))
    inside, outside = compare(LAG, load), compare(LAG, load, wire=around)
    outside.require(inside.reduction / 2)
    assert outside.periods_to_10x == pytest.approx(inside.periods_to_10x, abs=2)
    assert np.array_equal(inside.theirs.command, outside.theirs.command)


def test_a_compensator_around_a_nonlinear_lead():
    def around(regulator):
        compensator, lagged = Compensator(dt=DT, learn=regulator.learn), 0.0

        def step(error):
            nonlocal lagged
            lagged += 0.3 * (error - lagged)
            return compensator.step(error, 3.0 * np.tanh(5.0 * error - 4.2 * lagged))

        return step

    compare(PLANTS["servo"], harmonics(cycles(160)), wire=around).require()


def test_the_status_tells_the_story():
    loop, phases = Loop(), []
    start = loop.regulator.status
    assert (start.period, start.uncertainty, start.reduction) == (None, np.inf, 1.0)

    def step(error):
        command, status = loop.regulator.step(error), loop.regulator.status
        assert status.reason
        assert status.feedforward == loop.regulator.feedforward
        if status.phase not in phases:
            phases.append(status.phase)
        assert len(phases) > 1 or status.feedforward == 0.0
        return command

    loop.run(60, step)
    status = loop.regulator.status
    assert phases == ["watching", "probing", "learning", "active"]
    assert status.period == pytest.approx(PERIOD * DT, rel=1e-3)
    assert 0 < status.uncertainty < 0.01
    assert (
        usual_error() / 3e-5 < status.reduction < usual_error() / 1e-5 * 1.2
    )  # The sensor's noise.
    loop.regulator.freeze()
    assert loop.regulator.status.phase == "frozen"
    assert loop.regulator.status.period == pytest.approx(PERIOD * DT, rel=1e-3)
    with pytest.raises(AttributeError):
        status.phase = "active"
