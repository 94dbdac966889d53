"""The PID, the limits, the operator's controls, and the checks on settings and arguments."""

import math
import pickle
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import simple_pid
from loops import (
    DT,
    LAG,
    Process,
    trained,
)
from scipy import signal

from steadyloop import PID, Compensator, InputError, Regulator

ERRORS = np.random.default_rng(0).normal(size=400)
each_kind = pytest.mark.parametrize("kind", [Regulator, Compensator])


def plain(kp=2.0, ki=5.0, kd=0.0, *, derivative_filter=0.0, **settings):
    pid = PID(kp, ki, kd, derivative_filter=derivative_filter)
    return Regulator(pid, **{"dt": DT, "learn": False} | settings)


def either(kind, **settings):
    """A regulator of that kind, and a step function that takes the same arguments for both."""
    if kind is Regulator:
        regulator = plain(**settings)
        return regulator, regulator.step
    compensator = Compensator(**{"dt": DT} | settings)
    return compensator, lambda error, **more: compensator.step(error, 3.0, **more)


def feed(regulator, errors, **more):
    return np.array([regulator.step(error, **more) for error in errors])


@pytest.mark.parametrize("lag", [0.0, 0.04])
def test_the_pid_is_its_transfer_function_by_backward_differences(lag):
    integral = signal.lfilter([5.0 * DT], [1, -1], ERRORS)
    derivative = signal.lfilter([0.3, -0.3], [lag + DT, -lag], ERRORS)
    commands = feed(plain(2.0, 5.0, 0.3, derivative_filter=lag), ERRORS)
    assert commands == pytest.approx(2.0 * ERRORS + integral + derivative, abs=1e-11)


def test_uneven_steps_limits_and_the_measurement_agree_with_simple_pid():
    ours = plain(2.0, 50.0, 0.01, limits=(-1, 3))
    theirs = simple_pid.PID(2.0, 50.0, 0.01, sample_time=None, output_limits=(-1, 3))
    for k, measured in enumerate(ERRORS.tolist()):
        theirs.setpoint, dt = k // 100 - 1.5, DT * (0.6 + k % 5 / 4)
        command = ours.step(theirs.setpoint - measured, dt, measurement=measured)
        assert command == pytest.approx(theirs(measured, dt), abs=1e-11)


def test_a_setpoint_step_kicks_the_derivative_unless_the_measurement_is_given():
    errors, gains = [0.0, 0.0, 1.0], {"kp": 2.0, "ki": 0.0, "kd": 0.3, "derivative_filter": 0.02}
    assert feed(plain(**gains), errors)[-1] == pytest.approx(2.0 + 0.3 / (DT + 0.02))
    assert feed(plain(**gains), errors, measurement=7.0).tolist() == [0.0, 0.0, 2.0]


@each_kind
@pytest.mark.parametrize(
    "one",
    [1, True, np.True_, np.float16(1), np.float32(1), np.float64(1), np.longdouble(1), np.uint8(1),
     np.int64(1), np.array(1.0), Fraction(1), Decimal(1)],
    ids=repr,
)  # fmt: skip
def test_any_real_scalar_is_a_reading(kind, one):
    command = either(kind)[1](one, dt=one, applied=one)
    assert type(command) is float
    assert command == either(kind)[1](1.0, dt=1.0, applied=1.0)


@each_kind
@pytest.mark.parametrize("name", ["error", "dt", "applied"])
@pytest.mark.parametrize("wrong", ["1.0", b"1", [1.0], np.ones(1), np.ones(3), 1j], ids=repr)
def test_anything_else_is_a_programming_error(kind, name, wrong):
    regulator, step = either(kind)
    with pytest.raises(TypeError, match=f"{name} must be one real number"):
        step(**{"error": 1.0, name: wrong})
    assert regulator.status.samples == 0


@pytest.mark.parametrize(
    "bad", [None, math.nan, math.inf, -math.inf, 1e308, 10**400, np.ma.masked], ids=type
)
def test_a_bad_reading_never_enters_the_state(bad):
    regulator = plain(2.0, 5.0, 0.1, limits=(1, 50))
    assert regulator.step(bad) == 1.0
    before = feed(regulator, [1.0] * 50)[-1]
    assert regulator.step(bad) == before
    assert regulator.step(1.0) == pytest.approx(before + 2 * 5.0 * DT)
    assert (regulator.status.samples, regulator.status.bad_readings) == (53, 2)


def test_a_long_gap_holds_the_integral_and_the_return_is_smooth():
    regulator = plain(2.0, 5.0, 0.5)
    feed(regulator, [1.0] * 100)
    gap = feed(regulator, [None] * 1_000)
    assert gap[-1] == pytest.approx(5.0)
    back = feed(regulator, -3.0 + 0.02 * np.arange(150))
    assert np.abs(np.diff([gap[-1], *back])).max() < 0.45  # At once, P and D would jump 6 and 1.


@each_kind
@pytest.mark.parametrize("dt", [0, -0.01, math.nan, math.inf])
def test_a_bad_interval_changes_nothing_but_its_count(kind, dt):
    (regulator, step), (twin, twin_step) = (either(kind, learn=True) for _ in range(2))
    for error in ERRORS.tolist():
        last = step(error)
        assert last == twin_step(error)
        assert step(99.0, dt=dt, applied=-5.0) == last
    assert regulator.status == replace(twin.status, bad_intervals=len(ERRORS))


@pytest.mark.parametrize("missed", [0, 1, 10])
def test_a_pause_winds_nothing_up(missed):
    regulator = plain(2.0, 5.0, 0.1)
    before = feed(regulator, [1.0] * 20 + [None] * missed)[-1]
    assert regulator.step(1.0, dt=4 * 3_600) == pytest.approx(before, abs=0.1)
    assert regulator.status.pauses == 1


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("limits", [(-1, 1), (None, 1), (0.5, 1)])
def test_the_integral_does_not_wind_up(limits, sign):
    regulator = plain(2.0 * sign, 5.0 * sign, limits=limits)
    assert feed(regulator, [sign] * 5_000)[-1] == 1.0
    assert regulator.step(-0.1 * sign) == pytest.approx(0.795)
    assert regulator.status.saturated == 5_000


def test_limits_changed_while_running_hold_at_once_and_outrank_the_rate():
    regulator = plain(limits=(0, 100), rate_limit=50.0)
    assert feed(regulator, [1.0] * 1_000)[-1] > 50
    regulator.limits = (None, 10)
    assert regulator.limits == (-math.inf, 10)
    assert regulator.step(1.0, dt=0) == regulator.step(1.0) == 10
    assert regulator.step(-1.0) == 9.5
    with pytest.raises(InputError, match="limits"):
        regulator.limits = (10, 0)
    assert regulator.limits == (-math.inf, 10)


def test_the_rate_limit_follows_real_time_and_winds_nothing_up():
    regulator = plain(2.0, 50.0, rate_limit=1.0, initial_command=0.0)
    regulator.step(0.0)
    assert feed(regulator, [5.0] * 100) == pytest.approx(DT * np.arange(1, 101))
    assert regulator.step(5.0, dt=2 * DT) == pytest.approx(1.02)
    assert regulator.step(-1.0) == pytest.approx(1.01)


def test_the_integral_follows_an_override():
    regulator = plain()
    assert feed(regulator, [1.0] * 5_000, applied=3.0)[-1] == pytest.approx(3.0 + 2.0)
    assert regulator.step(-0.1, applied=3.0) < 3.0


@pytest.mark.parametrize("rate_limit", [None, 5.0])
def test_an_actuator_that_rounds_does_not_stall_the_loop(rate_limit):
    regulator, applied = LAG.regulator(learn=False, rate_limit=rate_limit), 0.0

    def step(error):
        nonlocal applied
        applied = round(4 * regulator.step(error, applied=applied)) / 4
        return applied

    error = Process(LAG).run(step, np.zeros(4_000), 5.1).error
    assert np.abs(error[-500:]).max() < 0.25 / 4.0  # One step of the actuator, over kp.


@pytest.mark.parametrize("ki", [0.0, 5.0])
@pytest.mark.parametrize("missed", [0, 2, 50])
def test_a_bumpless_start(ki, missed):
    regulator = plain(2.0, ki, 0.3, initial_command=40.0, limits=(0, 100))
    commands = feed(regulator, [None] * missed + [3.0] * 50)
    assert commands[: missed + 1].tolist() == [40.0] * (missed + 1)
    assert commands[missed:] == pytest.approx(40.0 + 3.0 * ki * DT * np.arange(50))


@each_kind
@pytest.mark.parametrize(("asked", "held"), [(7.0, 7.0), (1e3, 10.0)])
def test_manual_and_back(kind, asked, held):
    regulator, step = either(kind, limits=(0, 10))
    step(0.5)
    regulator.manual(asked)
    assert {step(error) for error in (*ERRORS, None, -1.0)} == {held}
    assert regulator.status.manual
    regulator.automatic()
    commands = [step(-1.0) for _ in range(400)]
    assert 0 < held - commands[0] < 0.4
    assert commands[-1] == pytest.approx(0.0 if kind is Regulator else 3.0)


def test_manual_holds_the_last_command_by_default_and_obeys_the_rate():
    regulator = plain(rate_limit=10.0)
    last = regulator.step(1.0)
    regulator.manual()
    assert regulator.step(-5.0) == last
    regulator.manual(50.0)
    assert feed(regulator, [0.0] * 10)[-1] == pytest.approx(last + 1.0)
    regulator.automatic()
    assert feed(regulator, [0.0] * 10) == pytest.approx(last + 1.0)


@pytest.mark.parametrize("new", [PID(9.0, 1.0), PID(0.0, 5.0), PID(9.0), PID(1.0, 1.0, 0.9)])
def test_a_change_of_gains_makes_no_bump(new):
    regulator = plain(2.0, 5.0, 0.3)
    ramp = 1.0 + 0.001 * np.arange(200)
    before = feed(regulator, ramp[:100])[-1]
    regulator.pid = new
    assert regulator.pid == new
    assert np.abs(np.diff([before, *feed(regulator, ramp[100:])])).max() < 0.4  # Not 7 or 2.


def test_gains_scheduled_at_every_sample_still_act():
    scheduled, commands = plain(), []
    for k, error in enumerate(ERRORS):
        scheduled.pid = PID(2.0 + 1e-9 * k, 5.0)
        commands.append(scheduled.step(error))
    assert commands == pytest.approx(feed(plain(), ERRORS), abs=1e-5)


def test_a_new_gain_leaves_no_bias_where_there_is_no_integral():
    regulator = plain(2.0, 0.0)
    regulator.step(1.0)
    regulator.pid = PID(5.0)
    assert feed(regulator, [0.0] * 4_000)[-1] == 0.0


def test_a_compensator_bridges_a_bad_command():
    compensator = Compensator(dt=DT, limits=(1, 5))
    assert [compensator.step(0.1, u) for u in (None, 3.0, math.nan, 1e308, 9.0)] == [1, 3, 3, 3, 5]
    assert (compensator.status.bad_readings, compensator.status.saturated) == (3, 2)


def test_reset_is_a_fresh_start_with_the_same_hints():
    used = trained(model=LAG.model, initial_command=1.0).regulator
    used.freeze()
    used.manual(2.0)
    used.reset()
    assert pickle.dumps(used) == pickle.dumps(LAG.regulator(model=LAG.model, initial_command=1.0))


@each_kind
@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("dt", value) for value in (0, -1, math.nan, math.inf, None, "0.1", 10**400)),
        *(("limits", value) for value in ((1, 0), (1, 1), (0, math.nan), 5, (0, 1, 2), "01")),
        *(("period", value) for value in (0, 2 * DT, 1e300)),
        *(("model", value) for value in (2.0, lambda s: 0, lambda s: "x", lambda: 1)),
        ("rate_limit", 0),
        ("max_feedforward", -1),
        ("probe", -1),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_a_bad_setting_is_named_with_its_remedy(kind, name, value):
    with pytest.raises(InputError, match=f"^{name} .*; give "):
        either(kind, **{name: value})


@pytest.mark.parametrize("name", ["kp", "ki", "kd", "derivative_filter", "initial_command"])
@pytest.mark.parametrize("value", [math.nan, math.inf, "1"])
def test_a_bad_gain_is_named(name, value):
    with pytest.raises(InputError, match=f"{name} is {value!r}; give a finite number"):
        plain(**{name: value})


def test_other_mistakes():
    with pytest.warns(UserWarning, match="differ in sign") as caught:
        PID(1.0, -0.5)
    assert caught[0].filename == __file__
    with pytest.raises(InputError, match="Compensator"):
        Regulator((1.0, 0.5), dt=DT)
    with pytest.raises(InputError, match="overflows"):
        plain(kd=1e200)
    with pytest.raises(InputError, match="command is nan"):
        plain().manual(math.nan)
