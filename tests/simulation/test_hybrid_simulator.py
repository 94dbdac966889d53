import csv
import math
import pickle

import numpy as np
import pytest

from steadyloop import (
    Exosystem,
    HybridRegulator,
    InputError,
    Plant,
    SimulationError,
    Trajectory,
    simulate_hybrid,
)
from steadyloop.studies._scenario import shipped

LOADED = Plant(lambda t, x, u, w, p: [u + p["load"] * math.sin(t)], {"y": 1.0}, "y", {"load": 2.0})


def test_feedback_alone_matches_the_closed_form():
    run = simulate_hybrid(LOADED, HybridRegulator(5, rho=1, learn=False), 3.05)
    t = run.time
    y = (5 * np.sin(t) - np.cos(t)) / 13 + 14 / 13 * np.exp(-5 * t)
    np.testing.assert_allclose([run.error, run["y"], run.command], [-y, y, -5 * y], atol=1e-6)
    assert t[-1] == 3.05
    assert not run.feedforward.any()


def test_the_arc_lies_on_hybrid_time():
    asked, done = [], []

    def dynamics(t, x, u, w, p):
        asked.append((t, len(done)))
        return [u + math.sin(t)]

    regulator = HybridRegulator(50, jump_interval=0.25, window=5, samples_per_interval=2)
    run = simulate_hybrid(Plant(dynamics, [0]), regulator, 1, output_step=0.1, progress=done.append)
    jumps = np.flatnonzero(np.diff(run["jump"]))
    assert run.time[jumps].tolist() == run.time[jumps + 1].tolist() == [0.25, 0.5, 0.75]
    assert all(t <= 0.25 * (j + 1) for t, j in asked)  # No flow looks past its jump.
    assert np.diff(run.time).max() <= 0.1
    assert (run["eta6"][jumps] == run["eta6"][jumps + 1]).all()
    assert not run.feedforward[run["jump"] == 0].any()
    assert run.feedforward[jumps + 1] == pytest.approx(run.command[jumps], rel=0.05)
    assert np.isfinite(run["uncertainty"]).tolist() == (run["jump"] > 0).tolist()
    assert run.events["time"].tolist() == done == [0.25, 0.5, 0.75, 1.0]
    assert run.events["samples"].tolist() == [2, 4, 5, 5]
    assert (run.events["length_scale"] > 0).all()
    assert regulator.status.fits == 4


def test_limits_bind_the_plant_and_the_internal_model():
    regulator = HybridRegulator(100, limits=(-0.5, 0.5), order=1, saturation=0.2)
    run = simulate_hybrid(Plant(lambda t, x, u, w, p: [u], [10.0]), regulator, 2)
    np.testing.assert_allclose(run["x1"], 10 - 0.5 * run.time)
    np.testing.assert_allclose(run["eta1"], -0.5 * (1 - np.exp(-run.time)), atol=1e-7)
    assert run.feedforward.min() == -0.2


@pytest.mark.parametrize(
    "options", [{"window": None}, {"separate_length_scales": True}, {"rho": math.cosh}]
)
def test_variants_learn_too(options):
    run = simulate_hybrid(LOADED, HybridRegulator(100, saturation=4, **options), 8)
    assert run.rms_error() < 2 / 100 / math.sqrt(2) / 30


def test_bounded_from_many_states_and_parameters():
    lorenz, random = shipped("lorenz"), np.random.default_rng(0)
    for _ in range(6):
        changes = {k: v * random.uniform(0.9, 1.1) for k, v in lorenz.plant.parameters.items()}
        changes |= {f"plant.initial.{name}": random.uniform(-30, 30) for name in lorenz.plant.names}
        run = lorenz.changed(changes | {"duration": 9}).run()
        assert np.abs(list(run.states.values())).max() < 200
        assert run.rms_error() < 0.02


def test_the_late_error_falls_as_the_gain_rises():
    lorenz = shipped("lorenz").changed({"duration": 9})
    errors = [lorenz.changed({"kp": kp}).run().rms_error() for kp in (200, 500, 1500)]
    assert errors[0] > 2 * errors[1] > 4 * errors[2]


@pytest.mark.parametrize(
    ("dynamics", "time", "cause"),
    [
        (lambda t, x, u, w, p: [x[0] ** 2, u], 1.0, "diverged, and x1"),
        (lambda t, x, u, w, p: [20 * x[0], u], 1.4, "diverged.*zero dynamics"),
        (lambda t, x, u, w, p: [0, 1 - u], 0.49, "diverged.*wrong sign"),
        (lambda t, x, u, w, p: [-1, u + np.sqrt(x[0] - 0.45)], 0.55, "rate of x2 is NaN"),
        (lambda t, x, u, w, p: [-1, u + math.sqrt(x[0] - 0.45)], 0.55, "raised ValueError"),
        (lambda t, x, u, w, p: [-np.sign(x[0] - 0.45), u], 0.55, "integrator gave up"),
    ],
)
def test_a_failure_gives_time_cause_and_the_run_so_far(dynamics, time, cause):
    with pytest.raises(SimulationError, match=f"at t = .*{cause}") as caught:
        simulate_hybrid(Plant(dynamics, [1, 0]), HybridRegulator(3, learn=False), 5)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.time == pytest.approx(time, abs=0.05)
    assert error.partial.time[-1] == pytest.approx(time, abs=0.03)
    assert np.isfinite(error.partial.error).all()


@pytest.mark.parametrize("reference", [lambda t, w, p: math.nan, lambda t, w, p: 1 / t])
def test_a_failure_at_the_very_start(reference):
    with pytest.raises(SimulationError, match=r"t = 0: (the reference is NaN|.*ZeroDivision)"):
        simulate_hybrid(LOADED, HybridRegulator(3), 1, exosystem=Exosystem(reference=reference))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Plant(lambda *_: [0], [math.nan]), "initial"),
        (lambda: Plant(lambda *_: [0], {"a": 0}, "b"), "output is 'b'"),
        (lambda: Exosystem(initial=[1]), "dynamics"),
        (lambda: simulate_hybrid(Plant(lambda *_: [0], [0, 0]), HybridRegulator(1), 1), "2 rates"),
        (lambda: simulate_hybrid(Plant(lambda *_: None, [0]), HybridRegulator(1), 1), "None"),
        (lambda: simulate_hybrid(LOADED, HybridRegulator(1), -1), "duration"),
        (lambda: simulate_hybrid(LOADED, HybridRegulator(1), 1e12), "rows"),
        (lambda: simulate_hybrid(LOADED, object(), 1), "HybridRegulator"),
    ],
)
def test_bad_input_is_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_csv_keeps_names_as_text_and_twelve_digits(tmp_path):
    t = np.array([0.0, 1 / 3])
    Trajectory(t, t, t, t, states={"error": t, "=a,b": 1e-20 * t}).write_csv(tmp_path / "run.csv")
    header, _, row = csv.reader((tmp_path / "run.csv").read_text().splitlines())
    assert header == ["time", "error", "command", "feedforward", "state_error", "'=a,b"]
    assert float(row[-1]) == pytest.approx(1e-20 / 3, rel=1e-11, abs=0)
