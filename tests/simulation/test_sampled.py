"""The sampled simulator, against closed forms and SciPy's integrators."""

import itertools

import numpy as np
import pytest
from scipy import integrate

from steadyloop import Exosystem, InputError, Plant, Scenario, SimulationError, simulate

LAG = Plant(lambda t, x, u, w, p: [u - x[0]], {"level": 0.0})


class Proportional:
    def __init__(self, gain, bias=0.0):
        self.gain, self.bias, self.seen = gain, bias, []

    def step(self, error):
        self.seen.append(error)
        return self.gain * error + self.bias


def compiled(dynamics, initial, duration, dt):
    """An open loop under a command of 1, through a scenario's compiled equations."""
    plant = {"output": next(iter(dynamics)), "dynamics": dynamics, "initial": initial}
    controller = {"kind": "open-loop", "command": 1}
    simulation = {"duration": duration, "dt": dt}
    return Scenario({"plant": plant, "controller": controller, "simulation": simulation}).run()


@pytest.mark.parametrize("delay", [0, 3])
def test_a_nonlinear_loop_agrees_with_scipy(delay):
    def pendulum(t, x, u, w, p):
        return [x[1], u - p["gravity"] * np.sin(x[0]) - 2 * x[1] + w[0]]

    plant = Plant(pendulum, [2.0, 0.0], output=0, parameters={"gravity": 9.8})
    sine = Exosystem(lambda t, w, p: [w[1], -w[0]], [0.0, 1.0], reference="w2")
    run = simulate(plant, Proportional(3), 4, dt=0.05, exosystem=sine, delay=delay, limits=(-2, 2))

    state, queue, errors = [2.0, 0.0], [0.0] * delay, []
    for span in itertools.pairwise(0.05 * np.arange(82)):
        errors.append(np.cos(span[0]) - state[0])
        queue.append(np.clip(3 * errors[-1], -2, 2))
        state = integrate.solve_ivp(
            lambda t, x, u: pendulum(t, x, u, [np.sin(t)], {"gravity": 9.8}),
            span, state, "DOP853", args=(queue.pop(0),), rtol=1e-12, atol=1e-12,
        ).y[:, -1]  # fmt: skip
    np.testing.assert_allclose(run.error, errors, atol=1e-7)
    np.testing.assert_allclose(run.command, np.clip(3 * run.error, -2, 2))
    assert run.time[-1] == pytest.approx(4)


def test_the_controller_sees_the_sensor_and_the_record_holds_the_truth():
    controller = Proportional(0, bias=1)
    run = simulate(LAG, controller, 20, dt=0.01, noise=0.1, resolution=0.05)
    np.testing.assert_allclose(run.error, np.expm1(-run.time), atol=1e-9)
    np.testing.assert_array_equal(run["measured_error"], controller.seen)
    steps = run["measured_error"] / 0.05
    np.testing.assert_allclose(steps, steps.round(), atol=1e-9)
    spread = np.std(run["measured_error"] - run.error)
    assert spread == pytest.approx(np.sqrt(0.1**2 + 0.05**2 / 12), rel=0.05)


def test_the_seed_fixes_the_noise():
    a, b, c = (simulate(LAG, Proportional(1), 1, dt=0.1, noise=1, seed=s).error for s in (1, 1, 2))
    assert np.array_equal(a, b)
    assert not np.array_equal(a, c)


@pytest.mark.parametrize("rate", [1e2, 1e4, 1e8, 1e16])
def test_a_stiff_plant_agrees_with_its_closed_form(rate):
    dynamics = {"slow": "fast - slow", "fast": f"{rate}*(u - fast)"}
    run = compiled(dynamics, {"slow": 0, "fast": 0}, 2, 0.1)
    exact = 1 - (rate * np.exp(-run.time) - np.exp(-rate * run.time)) / (rate - 1)
    np.testing.assert_allclose(run["slow"], exact, atol=1e-7)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_accuracy_does_not_depend_on_the_units(scale):
    run = compiled({"x": "40*v", "v": "-40*x"}, {"x": scale, "v": 0}, 5, 0.05)
    np.testing.assert_allclose(run["x"] / scale, np.cos(40 * run.time), atol=1e-6)


def test_a_switch_between_samples_is_placed_exactly():
    run = compiled({"x": "1 if t > 0.537 else 0"}, {"x": 0}, 1, 0.1)
    assert run["x"][-1] == pytest.approx(0.463, abs=1e-7)


def test_an_unstable_loop_stops_with_its_time_and_its_past():
    with pytest.raises(SimulationError, match=r"output grew .* unstable") as caught:
        simulate(LAG, Proportional(-3, bias=2), 100, dt=0.1)
    growth = np.exp(-0.1) + 3 * (1 - np.exp(-0.1))  # Per sample, of the level plus 1.
    assert caught.value.time == pytest.approx(0.1 * np.ceil(np.log(1e12) / np.log(growth)))
    assert caught.value.partial.time[-1] == caught.value.time
    assert np.isfinite(caught.value.partial.error).all()


@pytest.mark.parametrize(
    ("rate", "time", "cause"),
    [("x**2", 1.0, "ran away|grew"), ("-1 + 0*sqrt(x)", 1.0, "root"), ("log(x - 1)", 0, "zero")],
)
def test_a_rate_that_is_not_finite_is_named(rate, time, cause):
    with pytest.raises(SimulationError, match=f"'x'.*({cause})") as caught:
        compiled({"x": rate}, {"x": 1}, 3, 0.01)
    assert caught.value.time == pytest.approx(time, abs=0.011)


def test_a_command_that_is_not_finite_is_named():
    with pytest.raises(SimulationError, match="controller commanded nan"):
        simulate(LAG, Proportional(np.nan), 1, dt=0.1)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"dt": 0}, "dt is 0"),
        ({"dt": 1e-9}, "samples"),
        ({"delay": 0.5}, "whole number"),
        ({"delay": 11}, "whole run"),
        ({"noise": np.nan}, "noise"),
        ({"limits": (1, -1)}, "low below high"),
        ({"load": 3}, "function of time"),
        ({"exosystem": 3}, "Exosystem"),
        ({"controller": print}, "no step"),
        ({"plant": "tank"}, "Give a Plant"),
        ({"plant": Plant(lambda t, x, u, w, p: [u], [0, 0])}, "one rate per state"),
    ],
)
def test_bad_settings_are_refused(setting, message):
    with pytest.raises(InputError, match=message):
        simulate(
            **{"plant": LAG, "controller": Proportional(1), "duration": 1, "dt": 0.1} | setting
        )


def test_the_rms_error_is_that_of_the_last_third():
    ramp = Plant(lambda t, x, u, w, p: [1.0], [0.0])
    run = simulate(ramp, Proportional(0), 3, dt=1 / 256)
    assert run.rms_error() == pytest.approx(np.sqrt((3**3 - 2**3) / 3), rel=1e-5)
    assert run.rms_error(start=0) == pytest.approx(np.sqrt(3), rel=1e-5)


def test_a_run_prints_as_a_summary():
    run = simulate(LAG, Proportional(0, bias=2), 30, dt=0.01)
    assert str(run).splitlines() == [
        "Trajectory with 3,001 rows, from t = 0 to 30",
        "  RMS error over the last third: 2",
        "  Command: from 2 to 2",
        "  Columns: time, error, command, feedforward, reference, output, level",
    ]
