"""What a PID's users expect: a timeout, a bias, a wrap, an integral that holds, and a band."""

import math
import pickle

import numpy as np
import pytest
from loops import DT, GOOD, LAG, PERIOD, Process, compare, cycles, harmonics, rms, sine, trained

from steadyloop import PID, Compensator, InputError, Regulator

ERRORS = np.random.default_rng(0).normal(size=300).tolist()
SAFE = {"timeout": 0.3, "safe_command": 1.0}


def plain(kp=2.0, ki=5.0, kd=0.0, *, anti_windup="clamp", **settings):
    pid = PID(kp, ki, kd, anti_windup=anti_windup)
    return Regulator(pid, **{"dt": DT, "learn": False} | settings)


def feed(regulator, errors, **more):
    return np.array([regulator.step(error, **more) for error in errors])


@pytest.mark.parametrize("learn", [False, True])
def test_the_safe_command_comes_at_the_timeout_and_the_status_says_why(learn):
    regulator = plain(limits=(0, 10), learn=learn, **SAFE)
    feed(regulator, [3.0] * 200)
    gap = feed(regulator, [None] * 100)
    assert gap[:29].min() > 9.9
    assert set(gap[29:]) == {1.0}
    assert "missing" in regulator.status.reason
    assert "safe command" in regulator.status.reason
    regulator.step(3.0)
    assert "missing" not in regulator.status.reason


def test_the_timeout_is_in_real_time_and_each_reading_restarts_it():
    regulator = plain(**SAFE)
    assert 1.0 not in feed(regulator, ([2.0] + [None] * 28) * 5)
    assert regulator.step(2.0, dt=100.0) != 1.0
    assert regulator.step(None, dt=0.2) != 1.0
    assert regulator.step(None, dt=0.2) == 1.0


def test_a_sensor_that_never_answers_times_out_of_the_initial_command():
    regulator = plain(initial_command=7.0, **SAFE)
    assert feed(regulator, [None] * 40)[[0, 28, 29, -1]].tolist() == [7.0, 7.0, 1.0, 1.0]
    assert regulator.step(0.1) == pytest.approx(1.0, abs=0.01)


@pytest.mark.parametrize("timeout", [DT, 0.3])
@pytest.mark.parametrize("gains", [(2.0, 5.0, 0.3), (2.0, 0.0, 0.0)], ids=["PID", "P"])
def test_recovery_has_no_bump_and_leaves_no_offset(gains, timeout):
    regulator = plain(*gains, timeout=timeout, safe_command=1.0)
    feed(regulator, [4.0] * 100 + [None] * round(timeout / DT))
    back = feed(regulator, [-3.0] * 500)
    assert back[0] == pytest.approx(1.0, abs=0.4)
    assert np.abs(np.diff(back)).max() < 0.9  # At once it would jump by 7 or more.
    assert back[-1] == pytest.approx(-6.0 if gains[1] == 0 else 1.0 - 6.0 - 15.0 * 5, abs=1e-6)


def test_manual_outranks_the_timeout_and_the_limits_outrank_both():
    regulator = plain(rate_limit=10.0, initial_command=3.0, **SAFE)
    assert feed(regulator, [None] * 39)[-1] == pytest.approx(2.0)
    regulator.manual(2.5)
    assert feed(regulator, [None] * 50)[-1] == 2.5
    regulator.automatic()
    regulator.limits = (1.5, 9)
    assert feed(regulator, [None] * 50)[-1] == 1.5


@pytest.mark.parametrize("lost", [(None, 5.0), (0.1, None)], ids=["reading", "command"])
def test_a_compensator_times_out(lost):
    compensator = Compensator(dt=DT, **SAFE)
    compensator.step(0.1, 5.0)
    assert [compensator.step(*lost) for _ in range(30)][-2:] == [5.0, 1.0]
    back = [compensator.step(0.1, 5.0) for _ in range(400)]
    assert (back[0], back[-1]) == (pytest.approx(1.2), pytest.approx(5.0))


def test_learning_goes_on_after_a_timeout():
    loop = trained(timeout=0.5, safe_command=0.0)
    usual = rms(trained(learn=False).run(3).error)
    assert not loop.run(5, lambda _: loop.regulator.step(None)).command[50:].any()
    assert rms(loop.run(40).error[-500:]) < usual / GOOD


def test_a_bias_is_added_before_the_limits():
    biases = np.linspace(-3, 3, len(ERRORS))
    regulator = plain(2.0, 0.0, 0.01, limits=(-4, 4))
    commands = [regulator.step(e, bias=bias) for e, bias in zip(ERRORS, biases, strict=True)]
    assert commands == pytest.approx(np.clip(feed(plain(2.0, 0.0, 0.01), ERRORS) + biases, -4, 4))
    assert regulator.feedforward == 0.0


@pytest.mark.parametrize("bias", [-30.0, 60.0, 150.0])
def test_the_integral_makes_up_for_a_bias_that_is_wrong_and_does_not_wind_up(bias):
    regulator = plain(2.0, 20.0, limits=(0, 100))
    run = Process(LAG).run(lambda e: regulator.step(e, bias=bias), np.zeros(3_000), 20.0)
    assert run.command[-1] == pytest.approx(20.0)
    assert feed(regulator, [5.0] * 2_000, bias=bias)[-1] == 100.0
    assert regulator.step(-1.0, bias=bias) == pytest.approx(97.8)


def test_a_passing_peak_of_the_bias_leaves_the_integral_alone():
    regulator = plain(limits=(-10, 10))
    before = feed(regulator, [1.0] * 100 + [0.0], bias=1.0)[-1]
    assert regulator.step(0.0, bias=500.0) == 10.0
    assert regulator.step(0.0, bias=1.0) == before


def test_a_bad_bias_is_bridged_and_counted_and_none_is_0():
    regulator = plain(2.0, 0.0)
    commands = [regulator.step(1.0, bias=bias) for bias in (3, math.nan, -math.inf, None)]
    assert (commands, regulator.status.bad_readings) == ([5.0, 5.0, 5.0, 2.0], 2)
    with pytest.raises(TypeError, match="bias must be"):
        regulator.step(1.0, bias="3")


def test_handing_over_with_a_bias_makes_no_bump():
    regulator = plain(initial_command=40.0, limits=(0, 100))
    assert feed(regulator, [0.0] * 50, bias=70.0) == pytest.approx(40.0)


def test_what_the_bias_leaves_of_a_load_is_learnt():
    load = harmonics(cycles(80))

    def wire(regulator):
        known = iter(-0.7 * load)
        return lambda error: regulator.step(error, bias=next(known))

    compare(LAG, load, wire=wire).require()


@pytest.mark.parametrize("turn", [math.tau, 360.0])
@pytest.mark.parametrize("measure", [False, True])
def test_wrapped_angles_give_the_commands_of_unwrapped_ones(turn, measure):
    wrapped, straight = plain(2.0, 5.0, 0.3, wrap=turn), plain(2.0, 5.0, 0.3)
    for k, error in enumerate(0.05 * turn * np.array(ERRORS)):
        angle = 0.03 * turn * k
        read, target = angle % turn, (angle + error) % turn
        ours = wrapped.step(target - read, measurement=read if measure else None)
        assert ours == pytest.approx(straight.step(error, measurement=angle if measure else None))


def test_an_error_that_passes_half_a_turn_does_not_kick_the_derivative():
    commands = feed(plain(0.0, 0.0, 1.0, wrap=360), [178.0, 179.0, 180.5, 181.5])
    assert commands[2:] == pytest.approx([1.5 / DT, 1.0 / DT])


@pytest.mark.parametrize("sign", [1, -1])
def test_hold_stops_the_integral_at_a_limit(sign):
    def leaving(anti_windup):
        regulator = plain(2.0 * sign, 5.0 * sign, limits=(0, 10), anti_windup=anti_windup)
        feed(regulator, [20.0 * sign] * 500)
        return regulator.step(0.0)

    assert leaving("clamp") == 10.0
    assert leaving("hold") == pytest.approx(1.0)  # The one sample before the limit was met.


def test_hold_changes_nothing_within_the_limits():
    held, clamped = (plain(limits=(-20, 20), anti_windup=way) for way in ("hold", "clamp"))
    assert np.array_equal(feed(held, ERRORS), feed(clamped, ERRORS))


@pytest.mark.parametrize("told", [False, True])
def test_ripple_outside_the_band_is_not_driven_into_the_plant(told):
    def error(**settings):
        regulator, angles = LAG.regulator(**settings), iter(2 * np.pi * turns)
        run = Process(LAG).run(
            lambda e: regulator.step(e, angle=next(angles) if told else None),
            sine(turns), 0.0, 0.05 * sine(9 * turns),
        )  # fmt: skip
        return run.error[-round(10 * PERIOD) :]

    def size(error, harmonic):
        return abs(np.mean(error * np.exp(2j * np.pi * harmonic * turns[-len(error) :])))

    turns = cycles(100)
    ours, theirs = error(band=(0, 4 / (PERIOD * DT))), error(learn=False)
    assert size(ours, 1) < size(theirs, 1) / 30
    assert size(ours, 9) < 1.1 * size(theirs, 9)


@pytest.mark.parametrize("band", [(5, None), (None, 0.3)])
def test_with_nothing_in_the_band_it_is_the_pid_and_says_why(band):
    regulators = []
    both = compare(
        LAG, sine(cycles(60)), band=band, wire=lambda one: regulators.append(one) or one.step
    )
    assert np.array_equal(both.ours.command, both.theirs.command)
    assert "band" in regulators[0].status.reason


def test_every_option_is_saved(tmp_path):
    regulator = plain(limits=(0, 9), anti_windup="hold", wrap=7.0, band=(1, None), **SAFE)
    feed(regulator, [2.0] * 10 + [None] * 20, bias=4.0)
    regulator.save(tmp_path / "state")
    loaded, errors = Regulator.load(tmp_path / "state"), [None] * 20 + [10.0] * 300 + ERRORS
    assert pickle.dumps(loaded) == pickle.dumps(regulator)
    assert np.array_equal(feed(loaded, errors, bias=math.nan), feed(regulator, errors, bias=4.0))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("timeout", value) for value in (0, -1, math.nan, math.inf, "30", None)),
        *(("safe_command", value) for value in (math.nan, "0", None, 11)),
        *(("band", value) for value in (5, (2, 1), (-1, 5), (0, math.nan), (50, 90), (None, 0))),
        *(("wrap", value) for value in (0, -360, math.inf, "360")),
        *(("anti_windup", value) for value in ("Hold", None, True)),
    ],
    ids=repr,
)
def test_a_bad_option_is_named_with_its_remedy(name, value):
    with pytest.raises(InputError, match=f"{name} is .*; give "):
        plain(**{"limits": (0, 10)} | SAFE | {name: value})
