"""Plants that are stiff, ring fast or stick, against closed forms and SciPy with events."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, optimize

from steadyloop import PID, Exosystem, Plant, Regulator, Scenario, SimulationError, simulate


class Play:
    """Commands a function of the sample's number."""

    def __init__(self, function):
        self.function, self.count = function, -1

    def step(self, _error):
        self.count += 1
        return self.function(self.count)


def compiled(dynamics, initial, duration, dt, command=lambda k: 1.0):
    initial = dict.fromkeys(dynamics, 0) | initial
    plant = {"output": next(iter(dynamics)), "dynamics": dynamics, "initial": initial}
    controller = {"kind": "open-loop", "command": 0}
    simulation = {"duration": duration, "dt": dt}
    scenario = Scenario({"plant": plant, "controller": controller, "simulation": simulation})
    return scenario.run(Play(command))


def motor_with_events(inductance, inertia, commands, dt):
    """Current, speed and position, with sticking and slipping solved as separate motions."""

    def rates(t, x, u, direction):
        torque = (0.05 * x[0] - 0.02 * direction) * abs(direction)
        return [(u - x[0] - 0.05 * x[1]) / inductance, torque / inertia, x[1]]

    def change(t, x, u, direction):
        return direction * x[1] + 1e-13 if direction else 0.02 - abs(0.05 * x[0])

    change.terminal, change.direction = True, -1
    x, direction, rows = np.zeros(3), 0, []
    for u in commands:
        rows.append(x)
        time = 0.0
        while time < dt:
            piece = integrate.solve_ivp(
                rates, (time, dt), x, "LSODA", events=change, args=(u, direction),
                rtol=1e-10, atol=1e-14,
            )  # fmt: skip
            time, x = piece.t[-1], piece.y[:, -1].copy()
            if piece.status == 1:
                x[1] = 0.0
                direction = 0 if direction and abs(0.05 * x[0]) < 0.02 else np.sign(x[0])
    return np.array(rows)


@pytest.mark.parametrize("inertia", [1e-3, 1e-6])
@pytest.mark.parametrize("inductance", [1e-2, 2e-5, 1e-9])
def test_a_motor_with_dry_friction_sticks_slips_and_reverses(inductance, inertia):
    dynamics = {
        "i": f"(u - i - 0.05*v) / {inductance}",
        "v": f"(0.05*i - 0.02*sign(v)) / {inertia}",
        "x": "v",
    }
    run = compiled(dynamics, {}, 1, 0.01, lambda k: 0.8 * math.sin(k / 10))
    exact = motor_with_events(inductance, inertia, run.command, 0.01)
    assert np.mean(exact[:, 1] == 0) > 0.05
    for name, column in zip(dynamics, exact.T, strict=True):
        np.testing.assert_allclose(run[name], column, atol=1e-4 * np.abs(column).max())


def test_a_stiff_motor_written_in_python_reaches_its_setpoint():
    def motor(t, x, u, w, p):
        return [(u - x[0] - 0.05 * x[1]) / 2e-5, (0.05 * x[0] - 0.02 * np.sign(x[1])) / 1e-3]

    pid = Regulator(PID(0.11, 0.47), dt=0.01, learn=False)
    run = simulate(Plant(motor, [0, 0]), pid, 1, dt=0.01, exosystem=Exosystem(reference=2))
    exact = motor_with_events(2e-5, 1e-3, run.command, 0.01)[:, 1]
    np.testing.assert_allclose(run["output"], exact, atol=1e-5)
    assert exact[-1] > 1


@pytest.mark.parametrize("switch", ["sign({})", "tanh({}/1e-9)", "(1 if {} > 0 else -1)"])
def test_two_masses_come_to_rest_and_stay_there(switch):
    dynamics = {"v": f"u - 3*{switch.format('v')}", "w": f"sin(9*t) - 5*{switch.format('w')}"}
    run = compiled(dynamics | {"x": "v"}, {"v": 1}, 1, 0.03)
    moving = np.minimum(run.time, 0.5)
    np.testing.assert_allclose(run["v"], 1 - 2 * moving, atol=1e-7)
    np.testing.assert_allclose(run["x"], moving - moving**2, atol=1e-6)
    np.testing.assert_allclose(run["w"], 0, atol=1e-7)


@pytest.mark.parametrize("speed", [0.32, 0.35, 0.38, 0.55])
def test_a_mass_that_is_pushed_hard_reverses_without_sticking(speed):
    dynamics = {"v": "-3*u - sign(v)", "w": "u - 2*sign(w)"}  # The second is stuck throughout.
    run = compiled(dynamics, {"v": speed}, 0.3, 0.1)
    exact = np.maximum(speed - 4 * run.time, -2 * (run.time - speed / 4))
    np.testing.assert_allclose(run["v"], exact, atol=1e-5)


def test_a_clutch_locks_and_keeps_the_momentum():
    run = compiled({"a": "u - 2*sign(a - b)", "b": "2*sign(a - b)/3"}, {"a": 1}, 2, 0.07)
    np.testing.assert_allclose(run["a"] + 3 * run["b"], 1 + run.time, atol=1e-6)
    np.testing.assert_allclose(run["a"] - run["b"], np.maximum(1 - run.time * 5 / 3, 0), atol=1e-6)


def test_two_frictions_on_one_shaft_stick_together():
    dynamics = {"a": "u - 2*sign(a - b) - 1.5*sign(a)", "b": "2*sign(a - b) - sign(b)"}
    with pytest.warns(UserWarning, match="coarse"):
        run = compiled(dynamics, {"a": 1, "b": 0.3}, 1.5, 0.07)
    locked = np.maximum(0.65 - 0.75 * run.time, 0)  # From t = 0.2, when they meet.
    np.testing.assert_allclose(run["a"], np.maximum(1 - 2.5 * run.time, locked), atol=1e-3)
    np.testing.assert_allclose(run["b"], np.minimum(0.3 + run.time, locked), atol=1e-3)


@pytest.mark.filterwarnings("ignore:.*coarse")
@pytest.mark.parametrize("seed", [1, 22, 25, 29])
def test_a_chain_of_frictions_agrees_with_time_stepping(seed):
    random = np.random.default_rng(seed)
    contacts = np.array([[1, -1, 0], [0, 1, -1], [1, 0, 0], [0, 0, 1]])
    strengths, speeds = random.uniform(0.3, 2, 4), random.uniform(-0.5, 0.5, 3)
    slips = ("a - b", "b - c", "a", "c")
    forces = [f"{size}*sign({slip})" for size, slip in zip(strengths, slips, strict=True)]
    dynamics = {
        "a": f"u - {forces[0]} - {forces[2]}",
        "b": f"{forces[0]} - {forces[1]}",
        "c": f"{forces[1]} - {forces[3]}",
    }
    initial = dict(zip("abc", speeds.tolist(), strict=True))
    run = compiled(dynamics, initial, 2, 0.1, lambda k: 3 * math.sin(k / 3))

    step, exact = 5e-4, []  # Moreau's scheme: the impulses that leave the least kinetic energy.
    for command in run.command:
        exact.append(speeds)
        for _ in range(200):
            free = speeds + step * np.array([command, 0, 0])
            bounds = (-strengths, strengths)
            friction = optimize.lsq_linear(contacts.T, free / step, bounds, "bvls").x
            speeds = free - step * contacts.T @ friction
    np.testing.assert_allclose(np.c_[run["a"], run["b"], run["c"]], exact, atol=2e-3)


def test_a_relay_slides_along_its_line():
    run = compiled({"x": "v", "v": "-5*sign(x + v)"}, {"x": 1, "v": -1}, 2, 0.1)
    np.testing.assert_allclose(run["x"], np.exp(-run.time), atol=1e-4)


def test_a_load_that_steps_between_samples_breaks_a_stuck_mass_away_on_time():
    run = compiled({"v": "u + 4*step(t - 0.51) - 3*sign(v)"}, {}, 1, 0.1)
    np.testing.assert_allclose(run["v"], 2 * np.maximum(run.time - 0.51, 0), atol=1e-5)


def test_friction_takes_a_fast_oscillation_down_in_a_straight_line():
    rate = 100 * np.pi  # Fifty cycles in a sample. Each takes 4/rate^2 of the friction away.
    run = compiled({"x": "v", "v": f"-{rate**2}*x - {rate**2 / 700}*sign(v)"}, {"x": 1}, 5, 1)
    np.testing.assert_allclose(run["x"][:4], 1 - 200 / 700 * run.time[:4], atol=1e-5)
    assert abs(run["x"][-1]) <= 1.001 / 700
    assert abs(run["v"][-1]) < 1e-4


@pytest.mark.parametrize("lag", [1, 1e-7])
@pytest.mark.parametrize("cycles", [50, 64.3, 500])
def test_a_fast_resonance_agrees_with_its_matrix_exponential(cycles, lag):
    w = math.tau * cycles
    dynamics = {"x": "v", "v": f"{w * w}*(f - x) - 0.3*v", "f": f"(u - f) / {lag}"}
    run = compiled(dynamics, {}, 3, 1)
    matrix = [[0, 1, 0, 0], [-w * w, -0.3, w * w, 0], [0, 0, -1 / lag, 1 / lag], [0, 0, 0, 0]]
    exact = [linalg.expm(np.array(matrix) * time)[0, 3] for time in run.time]
    np.testing.assert_allclose(run["x"], exact, atol=1e-4)


def test_a_fast_forcing_is_followed():
    run = compiled({"x": "2000*cos(2000*t) + 0*x"}, {}, 3, 1)
    np.testing.assert_allclose(run["x"], np.sin(2000 * run.time), atol=1e-5)


@pytest.mark.parametrize(
    ("dynamics", "cause"),
    [
        ({"x": "v", "v": "1e14*(u - x)"}, r"rings about 1.6e\+06 times"),
        ({"x": "1e7*cos(1e7*t)"}, "varies or switches"),
    ],
)
def test_what_is_too_fast_is_named_and_the_loop_is_not_blamed(dynamics, cause):
    with pytest.raises(SimulationError, match=cause) as caught:
        compiled(dynamics, {}, 3, 1)
    assert not any(word in str(caught.value) for word in ("unstable", "diverged"))


def test_an_overflow_in_a_trial_step_is_no_fault_of_the_plant():
    diode = Plant(lambda t, x, u, w, p: [1e6 * (u - 1e-12 * math.expm1(x[0] / 0.026))], [0.0])
    run = simulate(diode, Play(lambda k: 1.0), 0.03, dt=0.01)
    assert run["output"][-1] == pytest.approx(0.026 * math.log1p(1e12))


def test_an_exception_that_no_step_avoids_reaches_the_user():
    with pytest.raises(ValueError, match=r"domain|nonnegative"):
        simulate(Plant(lambda t, x, *_: [-1 - math.sqrt(x[0])], [1.0]), Play(float), 3, dt=0.1)
