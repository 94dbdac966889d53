"""``steadyloop run`` and ``steadyloop demo``, as a user meets them."""

import json
import os

import numpy as np
import pytest
from scipy import integrate

from steadyloop import HybridRegulator, Regulator

# A stirred reactor whose coolant's temperature swings with the compressor of its chiller.
REACTOR = """
title = "<script>alert(1)</script> & $x^$"
units = { time = "min", output = "$K^$" }

[plant]
output = "T"
parameters = { lambda = 0.8, E = 900, gamma = 4 }
initial = { S = 1, T = 300 }
definitions = { rate = "20*exp(-E/T)*S" }
dynamics = { S = "lambda*(1 - S) - rate", T = "gamma*rate + 298 + u + sin(2*t) - T" }

[exosystem]
reference = 302

[controller]
kind = "regulator"
kp = 3
ki = 3
limits = [-5, 5]

[simulation]
duration = 200
dt = 0.02
delay = 2
"""


@pytest.fixture(autouse=True)
def reactor(tmp_path):
    (tmp_path / "reactor.toml").write_text(REACTOR)


def results(folder):
    table = np.genfromtxt(folder / "trajectory.csv", delimiter=",", names=True)
    return table, json.loads((folder / "summary.json").read_text())


def test_a_pid_run_agrees_with_scipy(command, tmp_path):
    settings = ["--set", "kind=pid", "--set", "simulation.duration=10", "--set", "lambda=.5"]
    assert command("run", "reactor.toml", "--out", "out", *settings).code == 0
    table, summary = results(tmp_path / "out")

    def rates(t, x, u):
        rate = 20 * np.exp(-900 / x[1]) * x[0]
        return [0.5 * (1 - x[0]) - rate, 4 * rate + 298 + u + np.sin(2 * t) - x[1]]

    state, queue, integral, errors = [1, 300], [0, 0], 0, []
    for time in 0.02 * np.arange(501):
        errors.append(302 - state[1])
        integral += 3 * 0.02 * errors[-1]
        queue.append(np.clip(3 * errors[-1] + integral, -5, 5))
        span, held = (time, time + 0.02), (queue.pop(0),)
        state = integrate.solve_ivp(rates, span, state, args=held, rtol=1e-11).y[:, -1]
    assert table.dtype.names[:4] == ("time", "error", "command", "feedforward")
    np.testing.assert_allclose(table["error"], errors, atol=1e-6)
    assert summary["rms_error"] == pytest.approx(np.sqrt(np.mean(np.square(errors[334:]))), 0.01)
    assert summary["reduction"] is None


def test_a_learning_run_leaves_a_trained_regulator_and_a_page(command, render, tmp_path):
    outcome = command("run", "reactor.toml", "--out", "out")
    assert (outcome.code, outcome.stderr) == (0, "")
    _, summary = results(tmp_path / "out")
    assert summary["reduction"] > 30
    assert summary["period"] == pytest.approx(np.pi, rel=0.05)
    assert Regulator.load(tmp_path / "out" / summary["regulator"]).status.phase == "active"
    for width in (1280, 375):
        page = render(tmp_path / "out/report.html", width=width)
        assert (page.images, page.broken_images, page.scripts, page.overflows) == (6, 0, 0, False)
        for words in ("<script>alert(1)</script>", "would hold the error at zero", "watching"):
            assert words in page.text


def test_a_hybrid_run_saves_its_regulator(command, tmp_path):
    hybrid = 'controller={kind="hybrid", kp=100, rho="1 + e^2"}'
    settings = ["--set", hybrid, "--set", "simulation={duration=15}"]
    assert command("run", "reactor.toml", "--out", "out", *settings).code == 0
    assert results(tmp_path / "out")[1]["reduction"] > 5
    assert HybridRegulator.load(tmp_path / "out/regulator.steadyloop").status.phase == "active"


@pytest.mark.parametrize(("rate", "time"), [("T^2", 1 / 300), ("T", np.log(1e12))])
def test_a_diverging_run_says_when_and_keeps_what_it_has(command, tmp_path, rate, time):
    outcome = command("run", "reactor.toml", "--out", "out", "--set", f"dynamics.T={rate}")
    table, summary = results(tmp_path / "out")
    assert outcome.code == 1
    assert "diverged at t = " in outcome.stderr
    assert (summary["status"], summary["regulator"]) == ("diverged", None)
    assert summary["diverged_at"] == pytest.approx(time, abs=0.03)
    assert table["time"].max() == pytest.approx(summary["diverged_at"])
    assert "diverged" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("setting", "message"),
    [("kp", "key=value"), ("kpp=1", "Did you mean 'kp'"), ("kp=high", "controller.kp is 'high'")],
)
def test_a_bad_setting_writes_nothing(command, tmp_path, setting, message):
    outcome = command("run", "reactor.toml", "--out", "out", "--set", setting)
    assert (outcome.code, outcome.stdout) == (1, "")
    assert message in outcome.stderr
    assert not (tmp_path / "out").exists()


def test_the_scenario_is_never_overwritten(command, tmp_path):
    os.link(tmp_path / "reactor.toml", tmp_path / "summary.json")
    assert "would overwrite the input" in command("run", "reactor.toml", "--out", ".").stderr


def test_the_demo_learns_and_spares_an_edited_scenario(command, tmp_path):
    (tmp_path / "demo.toml").write_text("# my own")
    outcome = command("demo", "--out", ".")
    summary = results(tmp_path)[1]
    assert outcome.code == 0
    assert summary["reduction"] > 100
    for key in ("rms_error", "rms_error_feedback_only"):
        assert f"{summary[key]:.4g} N" in outcome.stdout
    assert (tmp_path / "error.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "report.html").stat().st_size < 2e6
    assert (tmp_path / "demo.toml").read_text() == "# my own"


def test_a_named_demo_runs_that_machine(command, tmp_path):
    assert command("demo", "room", "--out", ".").code == 0
    summary = results(tmp_path)[1]
    assert summary["settings"]["cues"]["angle"] == "day"
    assert summary["reduction"] > 1.3
    assert "changing weather" in (tmp_path / "room.toml").read_text(encoding="utf-8")


def test_a_run_in_shadow_gives_what_it_expects_and_names_signals(command, tmp_path, monkeypatch):
    monkeypatch.setattr("steadyloop.report._page._data_address", lambda *_: "")  # Drawing is slow.
    (tmp_path / "tank.toml").write_text("""
        controller = { kind = "regulator", kp = 2, ki = 0.5, shadow = true }
        simulation = { duration = 600, dt = 0.1, noise = 0.001 }
        plant = { output = "y", initial = { y = 0 }, dynamics = { y = "(u - y - 3*pump)/5" } }
        exosystem.definitions.pump = "43758.5*sin(78.2*floor(t/11)) % 1 > 0.5"
        cues.signals = ["pump", "t<0"]
    """)
    outcome = command("run", "tank.toml", "--out", ".")
    summary, page = results(tmp_path)[1], (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (outcome.code, summary["reduction"], summary["phase"]) == (0, 1, "shadow")
    assert summary["expected_reduction"] > 3
    assert f"{summary['expected_reduction']:.3g}x" in outcome.stdout
    assert "can be predicted" in summary["phases"][-1]["reason"]
    assert ("0: pump" in page, "1: t&lt;0" in page, "Nothing yet" in page) == (True, True, False)


def test_an_unknown_demo_is_refused_with_the_names(command, tmp_path):
    outcome = command("demo", "lorenz", "--out", "new")
    assert outcome.code != 0
    assert "'lorenz'" in outcome.stderr
    assert "cogging" in outcome.stderr
    assert not (tmp_path / "new").exists()
