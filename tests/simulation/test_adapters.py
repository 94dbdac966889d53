"""Systems of python-control and SciPy, against python-control's own simulation."""

import sys

import control
import numpy as np
import pytest
from scipy import signal

from steadyloop import (
    PID,
    Exosystem,
    HybridRegulator,
    InputError,
    Regulator,
    as_iosystem,
    as_plant,
    simulate,
    simulate_hybrid,
)

DT = 0.05
TOP, BOTTOM = [1.0, 3.0], [1.0, 2.0, 2.0]
CONTINUOUS = control.tf(TOP, BOTTOM)
DISCRETE = control.c2d(control.ss(CONTINUOUS), DT)
TIMES = DT * np.arange(201)


def nonlinear(system):
    return control.nlsys(
        lambda t, x, u, p: system.A @ x + system.B @ u,
        lambda t, x, u, p: system.C @ x,
        inputs=1, outputs=1, states=2, dt=system.dt,
    )  # fmt: skip


def pi():
    return Regulator(PID(1.0, 0.8), dt=DT, learn=False)


@pytest.mark.parametrize(
    "system",
    [
        CONTINUOUS,
        control.ss(CONTINUOUS),
        DISCRETE,
        control.tf(DISCRETE),
        nonlinear(control.ss(CONTINUOUS)),
        nonlinear(DISCRETE),
        signal.lti(TOP, BOTTOM),
        signal.lti(TOP, BOTTOM).to_zpk(),
        signal.dlti(DISCRETE.A, DISCRETE.B, DISCRETE.C, DISCRETE.D, dt=DT),
        as_plant(CONTINUOUS),
    ],
    ids=lambda system: type(system).__name__,
)
def test_every_form_of_a_system_gives_the_same_loop(system):
    run = simulate(system, pi(), 10, dt=DT, exosystem=Exosystem(reference=2), delay=1, load=np.sin)
    law = control.ss(control.tf([1.0 + 0.8 * DT, -1.0], [1, -1, 0], DT))  # The PI and the delay.
    from_setpoint = control.forced_response(control.feedback(DISCRETE * law), TIMES, 2.0)
    from_load = control.forced_response(control.feedback(DISCRETE, law), TIMES, np.sin(TIMES))
    np.testing.assert_allclose(run["output"], from_setpoint.outputs + from_load.outputs, atol=1e-7)


def test_a_second_input_takes_the_load():
    system = control.ss([[0.0]], [[0.0, 2.0]], [[1.0]], [[0.0, 0.0]], states=["volume"])
    run = simulate(system, pi(), 1, dt=DT, load=lambda t: 3.0)
    np.testing.assert_allclose(run["volume"], 6 * run.time)


def test_the_hybrid_simulator_takes_a_converted_system():
    plant = as_plant(control.tf(1, [1, 1]), load=np.sin)
    run = simulate_hybrid(plant, HybridRegulator(kp=9, rho=1, learn=False), 5)
    exact = (10 * np.sin(run.time) - np.cos(run.time) + np.exp(-10 * run.time)) / 101
    np.testing.assert_allclose(run.error, -exact, atol=1e-6)


@pytest.mark.parametrize("system", [control.tf(1, [1, 1]), signal.lti([1], [1, 1])])
def test_the_hybrid_simulator_takes_a_system_as_it_is(system):
    regulator = HybridRegulator(kp=9, rho=1, learn=False)
    run = simulate_hybrid(system, regulator, 1, exosystem=Exosystem(reference=1.0))
    np.testing.assert_allclose(run.error, 0.1 + 0.9 * np.exp(-10 * run.time), atol=1e-6)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: simulate(control.c2d(CONTINUOUS, 0.1), pi(), 1, dt=DT), "plant's is 0.1"),
        (lambda: simulate(CONTINUOUS, pi(), 1, dt=0.1), "controller's is 0.05"),
        (lambda: simulate(control.rss(2, 2, 1), pi(), 1, dt=DT), "one output"),
        (lambda: simulate(control.tf([1, 0], [1]), pi(), 1, dt=DT), "state-space form"),
        (lambda: as_plant(control.nlsys(lambda t, x, u, p: u - x)), "outputs= and states="),
        (lambda: as_plant(DISCRETE), "discrete"),
        (lambda: as_plant(control.tf([1, 0], [1, 1])), "directly"),
        (lambda: as_plant(CONTINUOUS, initial=[1.0]), "one value for each"),
    ],
)
def test_a_system_that_does_not_fit_is_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_a_regulator_in_an_interconnection_steps_once_per_sample():
    def load(t):
        return np.sin(3 * t)

    original = Regulator(PID(1.0, 0.8), dt=DT)
    wrapped = as_iosystem(original, dt=DT)
    parts = [
        control.summing_junction(["setpoint", "-y"], "error"),
        wrapped,
        control.summing_junction(["command", "load"], "u"),
        control.ss(DISCRETE, inputs="u", outputs="y"),
    ]
    loop = control.interconnect(parts, inputs=["setpoint", "load"], outputs=["y", "command"])
    times = DT * np.arange(801)
    expected = simulate(DISCRETE, original, 40, dt=DT, exosystem=Exosystem(reference=1), load=load)
    assert np.any(expected.feedforward)
    for count in (50, 801):  # The second run must start afresh.
        inputs = [np.ones(count), load(times[:count])]
        response = control.input_output_response(loop, times[:count], inputs)
        np.testing.assert_allclose(response.outputs[1], expected.command[:count], atol=1e-6)
    assert wrapped.controller.status.phase == original.status.phase


def test_a_block_passes_its_further_inputs_on_as_the_setpoint_and_signals():
    random, count = np.random.default_rng(0), 500
    setpoint, load = np.cumsum(random.normal(0, 0.1, (2, count)), axis=1)
    twin, rows, level = Regulator(PID(1.0, 0.8), dt=DT), [], 0.0
    block = as_iosystem(twin, dt=DT, setpoint="r", signals=["load", "clock"])
    for k in range(count):
        command = twin.step(setpoint[k] - level, setpoint=setpoint[k], signals=[load[k], k])
        rows.append((command, setpoint[k] - level, setpoint[k], load[k], k))
        level += DT * (command + 5 * load[k] - level)
    commands, *inputs = np.transpose(rows)
    assert twin.feedforward
    assert block.input_labels == ["error", "r", "load", "clock"]
    response = control.input_output_response(block, DT * np.arange(count), inputs)
    np.testing.assert_allclose(response.outputs[0], commands, atol=1e-6)
    for signals in (["load", "load"], "error", [3]):
        with pytest.raises(InputError, match="a name of its own"):
            as_iosystem(twin, dt=DT, signals=signals)


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(InputError, match=r"pip install \"steadyloop\[control\]\""):
        as_iosystem(pi(), dt=DT)


@pytest.mark.parametrize(("lags", "order"), [(1, 4), (4, 4), (2, 8)])
def test_a_furnace_is_the_same_in_hours_seconds_and_milliseconds(lags, order):
    def loop(hour):
        furnace = control.tf(1, [hour, 1]) ** lags * control.tf(*control.pade(hour / 2, order))
        pid = Regulator(PID(0.5, 0.2 / hour), dt=hour / 50, learn=False)
        return simulate(furnace, pid, 60 * hour, dt=hour / 50, exosystem=Exosystem(reference=800))

    hours = loop(1.0)
    assert abs(hours.error[-1]) < 1
    for hour in (3600, 3.6e6, 1e-6):
        np.testing.assert_allclose(loop(hour).error, hours.error, atol=1e-6)


def test_the_hybrid_simulator_does_not_judge_the_size_of_states():
    scaled = control.ss([[-1.0]], [[1e15]], [[1e-15]], [[0.0]])
    regulator = HybridRegulator(kp=9, rho=1, learn=False)
    run = simulate_hybrid(scaled, regulator, 1, exosystem=Exosystem(reference=1.0))
    np.testing.assert_allclose(run.error, 0.1 + 0.9 * np.exp(-10 * run.time), atol=1e-6)


@pytest.mark.parametrize("start", [0, 30])
@pytest.mark.parametrize("lags", [1, 6])
def test_an_output_in_huge_units_is_not_taken_for_divergence(lags, start):
    density = 1e20 * control.tf(1, [1, 1]) ** lags
    off = Regulator(PID(1e-30), dt=DT, learn=False)
    run = simulate(density, off, 60, dt=DT, load=lambda t: 1e-9 + (t >= start))
    assert run["output"][-1] == pytest.approx(1e20, rel=1e-4)


def test_a_gain_without_states_is_a_plant():
    for gain in (
        control.tf(0.5, 1),
        signal.lti([1], [2]),
        control.nlsys(None, lambda t, x, u, p: u / 2, inputs=1, outputs=1),
    ):
        run = simulate(gain, pi(), 1, dt=DT, exosystem=Exosystem(reference=1))
        np.testing.assert_allclose(run["output"][1:], run.command[:-1] / 2)


def test_a_nonlinear_system_must_say_how_many_states_it_has():
    system = control.nlsys(lambda t, x, u, p: u - x, lambda t, x, u, p: x, inputs=1, outputs=1)
    with pytest.raises(InputError, match="states="):
        simulate(system, pi(), 1, dt=DT)
    run = simulate(as_plant(system, initial=[0.0]), pi(), 1, dt=DT, load=np.cos)
    expected = simulate(control.tf(1, [1, 1]), pi(), 1, dt=DT, load=np.cos)
    np.testing.assert_allclose(run.error, expected.error, atol=1e-8)


@pytest.mark.filterwarnings("ignore:duplicate")
def test_a_block_serves_in_one_place_only():
    def response(first, second):
        return control.input_output_response(control.series(first, second), TIMES[:5], 2.0).outputs

    a, b = (as_iosystem(pi(), dt=DT, name=name) for name in "ab")
    first, second = pi(), pi()
    np.testing.assert_allclose(response(a, b), [second.step(first.step(2.0)) for _ in range(5)])
    with pytest.raises(InputError, match="two places"):
        response(a, a)
