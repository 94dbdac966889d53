"""What moves the error: the setpoint, measured signals, the clock, or the loop itself."""

import json
from datetime import datetime

import numpy as np
import pytest
from scipy import signal

from steadyloop import InputError, assess
from steadyloop.logs._hunting import hunting
from steadyloop.logs._samples import Samples
from steadyloop.logs._signals import explain

COUNT = 2400
WHITE = np.random.default_rng(0).normal(size=(4, COUNT))
WEATHER = signal.lfilter([1], [1, -0.95], WHITE[:3])
NOISE = 0.01 * WHITE[3]


def loop(load=0.0, setpoint=0.0, band=0.0, gain=0.8, limit=np.inf, noise=NOISE, manual=()):
    """The error and the command of PI control round a lag, whose valve sticks within `band`."""
    output = integral = valve = 0.0
    rows = []
    for push, wanted, blur in np.transpose(np.broadcast_arrays(load, setpoint, noise)).tolist():
        error = wanted - output + blur
        integral += error / 8
        command = min(max(gain * (error + integral), -limit), limit)
        if len(rows) in manual:
            command, integral = 3.0, 3.0 / gain - error
        output += (valve + push - output) / 8
        valve = command if abs(command - valve) >= band else valve
        rows.append((error, command))
    return np.transpose(rows)


FLOOR = loop()[0].std()


def test_signals_are_ranked_and_their_gain_is_near_what_the_noise_allows():
    error, command = loop(0.1 * WEATHER[0] + 0.05 * WEATHER[1])
    signals = {"idle": WEATHER[2], "sun": 1e6 * WEATHER[1], "cold": 273 + WEATHER[0]}
    error[100:130], signals["sun"][:5] = np.nan, np.nan
    found = assess(error, dt=60, command=command, signals=signals)
    assert [(each.name, each.used) for each in found.signals] == [
        ("cold", True),
        ("sun", True),
        ("idle", False),
    ]
    assert [each.share for each in found.signals] == pytest.approx([0.8, 0.2, 0], abs=0.12)
    assert found.expected_reduction == pytest.approx(np.nanstd(error) / FLOOR, rel=0.15)
    assert (found.verdict, found.period, found.hunting) == ("worth trying", None, None)
    assert 32 * 60 < found.learning_time < found.duration / 5
    assert "latest 'sun', 'cold'." in found.code
    json.dumps(found.to_dict(), allow_nan=False)


def test_a_spell_in_manual_is_not_fitted():
    error, command = loop(0.1 * WEATHER[0] + 0.05 * WEATHER[1], manual=range(500, 700))
    found = assess(error, dt=1, command=command, signals=WEATHER[:2])
    assert [each.used for each in found.signals] == [True, True]
    assert found.expected_reduction == pytest.approx(error[1600:].std() / FLOOR, rel=0.15)


def test_a_slow_signal_does_not_hide_a_stronger_one():
    swell = np.sin(np.arange(COUNT) / 130)
    error = loop(0.2 * WEATHER[0])[0] + 0.15 * swell
    found = explained(error, signals={"quick": WEATHER[0], "slow": swell})
    assert [each.used for each in found.signals] == [True, True]
    assert (error[found.unseen] - found.predicted).std() == pytest.approx(FLOOR, rel=0.3)


def test_a_signal_and_a_period_add_up():
    error, _ = loop(0.1 * WEATHER[0] + 0.3 * np.sin(np.arange(COUNT) / 5))
    found = assess(error, dt=1, signals=WEATHER[0])
    assert found.period == pytest.approx(10 * np.pi, rel=0.01)
    assert found.expected_reduction == pytest.approx(error.std() / FLOOR, rel=0.2)
    assert found.signals[0].expected_reduction < 2


def explained(error, **given):
    return explain(Samples(np.arange(len(error), dtype=float), error, dt=1.0, **given), None)


def test_a_noisier_log_takes_longer_to_learn_from():
    clean, noisy = (loop(0.1 * WEATHER[0], noise=size * NOISE)[0] for size in (1, 15))
    quick, slow = (explained(each, signals={"a": WEATHER[0]}) for each in (clean, noisy))
    assert slow.learning_time > quick.learning_time


def test_moves_of_the_setpoint_count_but_its_steps_do_not():
    steps = WHITE[0][np.arange(COUNT) // 97]
    moves = signal.lfilter(np.hanning(30) / 15, [1], steps)
    error, _ = loop(setpoint=moves)
    found = assess(error, dt=1, setpoint=moves)
    assert found.expected_reduction == pytest.approx(error[1600:].std() / FLOOR, rel=0.15)
    assert "step(error, setpoint=setpoint)" in found.code
    stepped = explained(loop(setpoint=steps)[0], setpoint=steps)
    assert (stepped.signals[0].used, stepped.signals[0].share > 0.9) == (False, True)
    assert "in steps" in stepped.warnings[0]


def test_what_the_loop_moves_is_not_counted():
    error, command = loop(0.1 * WEATHER[0])
    found = explained(error, signals={"room": 21 - error, "valve": np.roll(command, 1)})
    assert not any(each.used for each in found.signals)
    assert len(found.warnings) == 2


def test_unrelated_drifts_explain_nothing():
    walks = np.random.default_rng(1).normal(size=(8, 3, 400)).cumsum(axis=2)
    for error, one, other in walks:
        assert explained(error, signals={"a": one, "b": other}).learning_time is None


def test_the_clock_serves_as_an_angle():
    time = np.datetime64("2025-03-05T07:00") + np.arange(600) * np.timedelta64(30, "m")
    error = np.sqrt(2) * np.sin(2 * np.pi * np.arange(600) / 48) + 10 * NOISE[:600]
    for angle in (None, "day"):
        found = assess(error, time=time, angle=angle)
        assert found.period == pytest.approx(86400, rel=1e-3)
        assert found.expected_reduction == pytest.approx(10, rel=0.15)
        names = {"kp": 2.0, "ki": 0.0, "kd": 0.0, "error": 1.0}
        exec(found.code, names)
        now = datetime.now()
        assert np.cos(names["theta"] - 2 * np.pi * (now.hour + 0.5) / 24) > 0.9


def test_a_sticking_valve_is_not_taken_for_a_load():
    error, command = loop(setpoint=1.3, band=3, noise=0 * NOISE)[:, 600:1100]
    found = assess(error + NOISE[:500], dt=1, command=command)
    assert (found.hunting, found.verdict) == ("stiction", "little to gain")
    assert str(found).startswith("The loop seems to hunt by itself")


def cause(error, command):
    period = COUNT / abs(np.fft.rfft(command - command.mean())).argmax()
    return hunting(Samples(np.arange(COUNT, dtype=float), error, command, dt=1.0), period)


@pytest.mark.parametrize("action", [1, -1])
def test_stiction_under_noise(action):
    error, command = loop(setpoint=1.3, band=3, noise=10 * NOISE)
    assert cause(error, action * command) == "stiction"


def test_too_much_gain_is_not_taken_for_a_load():
    error, command = loop(gain=9, limit=5)
    assert assess(error[:600], dt=1, command=command[:600]).hunting == "limits"


@pytest.mark.parametrize("shape", [np.sin, signal.square, signal.sawtooth])
def test_a_load_is_not_taken_for_hunting(shape):
    assert cause(*loop(shape(2 * np.pi * np.arange(COUNT) / 60))) is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"signals": {"sun": np.ones(5)}}, "sun has 5 values"),
        ({"signals": np.ones((99, 17))}, "at most 16"),
        ({"signals": [[1, 2], [3]]}, "only numbers"),
        ({"angle": "day"}, "needs a log with dates"),
        ({"angle": "month"}, "'day' or 'week'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        assess(np.arange(99.0), dt=1, **arguments)
