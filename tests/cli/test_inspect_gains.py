"""What ``steadyloop inspect`` shows of a setpoint and signals, on plants whose truth is known."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from steadyloop import PID, Regulator
from steadyloop.live._gains import gains_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # Such as Matplotlib's.

DT, COUNT = 2.0, 30_000
COLD_GAIN, COLD_LAG, PUMP_GAIN, FLOW_CURVE = -0.4, 12.0, 3.0, 2e-5


def smooth(random, samples):
    values = signal.lfilter([1.0], np.poly([1 - 1 / samples] * 2), random.normal(size=COUNT))
    return values / values.std()


def heater(count=COUNT, **settings):
    """A lag of a minute. The cold acts late, the pump at once, and the flow by its square."""
    random, kept = np.random.default_rng(1), math.exp(-DT / COLD_LAG)
    cold, flow, useless = 5 * smooth(random, 30), 1000 + 200 * smooth(random, 30), smooth(random, 9)
    pump = 1.0 * (smooth(random, 60) > 0)
    needed = COLD_GAIN * signal.lfilter([1 - kept], [1, -kept], cold) + PUMP_GAIN * pump
    needed += FLOW_CURVE * (flow - 1000) ** 2
    regulator, level = Regulator(PID(3.0, 0.06), dt=DT, **settings), 0.0
    rows = np.c_[needed, random.normal(0, 0.003, COUNT), 280 + cold, pump, flow, useless]
    for need, noise, *signals in rows[:count].tolist():
        command = regulator.step(-level - noise, signals=[*signals, level + noise])
        level += DT * (command - need - level) / 60
    return regulator


def shown(command, regulator):
    regulator.save("saved.state")
    done = command("inspect", "saved.state", "--out", "learnt")
    assert (done.code, done.stderr) == (0, "")
    page = Path("learnt/report.html").read_text(encoding="utf-8")
    assert not re.search(r"\b(nan|inf)\b", done.stdout + re.sub(r'"data:.*?"', "", page))
    return done.stdout, page


def test_each_signal_has_its_true_gain_lag_and_curve(command, render):
    gains = gains_of(regulator := heater())
    cold, pump, flow, useless, own = gains.signals
    radians = math.tau / gains.period
    assert cold.gain.mean == pytest.approx(COLD_GAIN, rel=0.05)
    for found, truth in ((cold.gain, COLD_GAIN), (pump.gain, PUMP_GAIN)):
        assert abs(found.mean - truth) < 1.5 * found.deviation < 0.25 * abs(truth)
    delay = math.atan(radians * COLD_LAG) / radians - DT / 2
    assert (cold.lag.mean, pump.lag.mean) == pytest.approx((delay, 0), abs=2)
    true = FLOW_CURVE * (flow.curve.values - 1000) ** 2
    assert flow.curve.force == pytest.approx(true - true[len(true) // 2], abs=0.1 * true.max())
    assert flow.bend.mean == pytest.approx(true.max(), rel=0.2)
    assert cold.bend is pump.bend is None
    assert (useless, own, gains.dependent) == (None, None, [False] * 4 + [True])

    stdout, _ = shown(command, regulator)
    gain, lag = re.search(r"^0 +(\S+) ± \S+ +(\S+) ± \S+ s", stdout, re.MULTILINE).groups()
    assert (float(gain), float(lag)) == pytest.approx((cold.gain.mean, cold.lag.mean), rel=0.05)
    assert re.search(r"^3 +no weight *\n4 +left out", stdout, re.MULTILINE)
    page = render("learnt/report.html", width=375)
    assert (page.images, page.broken_images, page.overflows) == (1, 0, False)
    assert (gain in page.text, "Nothing" in page.text) == (True, False)


def test_in_shadow_it_shows_the_gains_and_what_it_expects(command, monkeypatch):
    monkeypatch.setattr("steadyloop.report._page._data_address", lambda *_: "")
    regulator = heater(10_000, shadow=True)
    stdout, page = shown(command, regulator)
    expected = float(re.search(r"expects a reduction of (\S+)x", stdout)[1])
    assert expected == pytest.approx(regulator.status.expected_reduction, rel=0.01)
    assert float(re.search(r"^1 +(\S+) ±", stdout, re.M)[1]) == pytest.approx(PUMP_GAIN, rel=0.1)
    assert ("Expected reduction" in page, "Nothing yet" in page) == (True, False)


def test_before_anything_is_proved_no_gain_is_shown(command):
    for text in shown(command, heater(20)):
        assert ("not been shown to follow the signals" in text, "±" in text) == (True, False)


def test_a_setpoints_gains_are_per_second_and_those_of_the_plant(command):
    mass, viscous, spring, dry, dt = 2.0, 9.0, 40.0, 0.8, 0.002
    setpoints = 0.05 * signal.lfilter([0.05], [1, -0.95], smooth(np.random.default_rng(2), 150))
    regulator, place, speed = Regulator(PID(3000, 20_000, 120), dt=dt), 0.0, 0.0
    for setpoint in signal.lfilter([0.05], [1, -0.95], setpoints).tolist():
        force = regulator.step(setpoint - place, setpoint=setpoint)
        force -= viscous * speed + spring * place + dry * math.tanh(speed / 0.002)
        speed += dt * force / mass
        place += dt * speed
    stdout, page = shown(command, regulator)
    truth = {"Position": spring, "Speed": viscous, "Acceleration": mass, "Friction": dry}
    printed = {name: float(re.search(rf"^{name} +(\S+) ±", stdout, re.M)[1]) for name in truth}
    assert printed == pytest.approx(truth, rel=0.1)
    assert ("command per unit/s²" in page, "Nothing yet" in page) == (True, False)
