"""The C against the frozen Python regulator, on the same errors, and in closed loop."""

from dataclasses import replace

import numpy as np
import pytest
from export.workbench import (
    DT,
    LIMITS,
    LOOPS,
    cold,
    reduction,
    rms,
    run_hybrid,
    spoil,
    told,
    trained,
    trained_hybrid,
)

from steadyloop import PID, Compensator, HybridRegulator, Regulator
from steadyloop.gp._exact import Hyperparameters

RANGE = LIMITS[1] - LIMITS[0]
TOLERANCE = {"double": 1e-9, "single": 1e-3}  # Of the command's range.
EVERY_TERM = "squared_exponential+matern52+linear"
each_precision = pytest.mark.parametrize("precision", TOLERANCE)


def difference(step, run):
    return np.abs([step(reading) for reading in run.reading.tolist()] - run.command).max() / RANGE


def until_the_search(run):
    """The long gap loses the load, and the search for it magnifies single precision's rounding."""
    return replace(run, reading=run.reading[:8_900], command=run.command[:8_900])


@each_precision
@pytest.mark.parametrize("name", LOOPS)
def test_matches_python(compiled, name, precision):
    loop = LOOPS[name]
    program, load = compiled(trained(loop), precision), loop.load(phase=0.37, speed=1.01)
    recorded = loop.run(cold(loop).step, load, spoil)
    if precision == "single" and name == "weak fundamental":
        recorded = until_the_search(recorded)
    assert difference(program.start(), recorded) < TOLERANCE[precision]


@each_precision
@pytest.mark.parametrize("name", LOOPS)
def test_works_in_closed_loop(compiled, name, precision):
    loop = LOOPS[name]
    program, load = compiled(trained(loop), precision), loop.load(phase=0.37, speed=1.01)
    ours, theirs = loop.run(program.start(), load), loop.alone(load)
    assert program.engaged()
    assert reduction(ours, theirs) > 100
    assert loop.worst(ours, theirs) < 1.1


@each_precision
@pytest.mark.parametrize("cue", ["angle", "cycle"])
def test_matches_python_with_a_cue(compiled, cue, precision):
    loop = replace(LOOPS["harmonics"], period=150.0)

    def cued(controller, periods, phase):
        samples = iter(range(10**6))

        def step(error):
            if next(samples) % 150 == 0:
                controller.start_cycle(0)
            return controller.step(error)

        return told(controller, loop.angles(periods, phase=phase)) if cue == "angle" else step

    python, phase = loop.fresh(), 0.37 * (cue == "angle")
    loop.run(cued(python, 60, 0.0), loop.load(60))
    program, load = compiled(python, precision), loop.load(20, phase=phase)
    python.reset(keep_learnt=True)
    recorded = loop.run(cued(python, 20, phase), load)
    program.start()
    assert difference(cued(program, 20, phase), recorded) < TOLERANCE[precision]
    assert reduction(recorded, loop.alone(load)) > 100


@each_precision
def test_the_short_memory_matches_python(compiled, precision):
    loop = replace(LOOPS["sine"], period=25.0, periods=800)
    wander = np.random.default_rng(0).uniform(0.7, 1.3, 100).repeat(200)
    python, load = loop.fresh(), loop.load(speed=wander)
    loop.run(python.step, load)
    program = compiled(python, precision)
    assert "short memory" in program.export.learnt
    python.reset(keep_learnt=True)
    recorded = loop.run(python.step, load[-3_000:])
    # In a replay its internal model would feed on its own rounding, so the loop is closed.
    closed = loop.run(program.start(), load[-3_000:])
    assert np.abs(closed.command - recorded.command).max() / RANGE < TOLERANCE[precision]
    assert program.engaged()


def changing_load(loop, phase):
    """The learnt load, a foreign one, the learnt one at three sizes, and none. Also their ends."""
    learnt, foreign = loop.load(25, phase=phase), loop.load(15, speed=1.6)
    sizes = [2 * loop.load(25), 15 * loop.load(5), loop.load(30)]
    pieces = [learnt, foreign, *sizes, np.zeros(1_000)]
    return np.concatenate(pieces), np.cumsum([len(piece) for piece in pieces])


def spike(k, reading):
    return reading + 5.0 * (k % 1_777 == 0)


def test_double_precision_matches_python_through_changes_of_load(compiled):
    loop = LOOPS["harmonics"]
    program, (load, _) = compiled(trained(loop)), changing_load(loop, 0.0)
    assert difference(program.start(), loop.run(cold(loop).step, load, spike)) < TOLERANCE["double"]
    assert not program.engaged()


def test_single_precision_does_as_well_as_python_through_changes_of_load(compiled):
    """Searching through a foreign load magnifies rounding, so the two lock on again apart.

    Until then the commands must agree. Afterwards only what they achieve can be compared.
    """
    loop = LOOPS["harmonics"]
    program = compiled(trained(loop), "single")
    for phase in np.arange(20) / 20:
        load, ends = changing_load(loop, phase)
        python = loop.run(cold(loop).step, load, spike)
        ours = loop.run(program.start(), load, spike)
        assert not program.engaged()
        for c, py in zip(*(np.split(run.error, ends[:-1]) for run in (ours, python)), strict=True):
            assert rms(c) == pytest.approx(rms(py), rel=0.15)
        before = loop.run(cold(loop).step, load[: ends[1]], spike)
        assert difference(program.start(), before) < TOLERANCE["single"]


@each_precision
@pytest.mark.parametrize(
    "settings",
    [
        {"limits": (-1.7, 0.9)},
        {"limits": None},
        {"rate_limit": 130.0},
        {"max_feedforward": 0.8},
        {"initial_command": 3.0},
        {"initial_command": 30.0, "rate_limit": 500.0},
        {"learn": False},
        {"timeout": 0.03, "safe_command": 0.5, "band": (0, 20)},
    ],
    ids=str,
)
def test_matches_python_with_each_setting(compiled, settings, precision):
    loop = LOOPS["harmonics"]
    program = compiled(trained(loop, **settings), precision)
    recorded = loop.run(cold(loop, **settings).step, loop.load(80, phase=0.6), spoil)
    if precision == "single":
        recorded = until_the_search(recorded)
    assert difference(program.start(), recorded) < TOLERANCE[precision]


@each_precision
def test_a_proportional_controller_matches(compiled, precision):
    regulator = Regulator(PID(2.0), dt=DT, limits=LIMITS, initial_command=1.0)
    program, loop = compiled(regulator, precision), LOOPS["sine"]
    regulator.freeze()
    recorded = loop.run(regulator.step, loop.load(50), spoil)
    assert difference(program.start(), recorded) < TOLERANCE[precision]


@each_precision
def test_a_compensator_matches(compiled, precision):
    loop = LOOPS["harmonics"]
    program, python = compiled(trained(loop, Compensator), precision), cold(loop, Compensator)
    plain, step, gaps = Regulator(loop.pid, dt=DT, learn=False), program.start(), []

    def both(error):
        feedback = plain.step(error) if len(gaps) % 4_001 else np.nan
        command = python.step(error, feedback)
        gaps.append(abs(step(error, feedback) - command))
        return command

    loop.run(both, loop.load(phase=0.8), spoil)
    assert program.engaged()
    assert max(gaps) < TOLERANCE[precision] * RANGE


def test_a_hybrid_regulator_matches(compiled):
    python = trained_hybrid()
    program = compiled(python)
    python.freeze()
    recorded = run_hybrid(python.step, 60, phase=2.0, sensor=spoil)
    assert difference(program.start(), recorded) < TOLERANCE["double"]


@each_precision
@pytest.mark.parametrize("covariance", ["matern52", "linear", EVERY_TERM])
def test_each_covariance_matches_in_closed_loop(compiled, covariance, precision):
    python = trained_hybrid(covariance=covariance)
    if covariance == EVERY_TERM:  # The fit leaves the later terms next to nothing.
        law, even = python._law, Hyperparameters(1.0, 1e-4, (2.0, 4.0), (0.3, 0.5, 0.2))
        law.process.fit(law.window.inputs, law.window.targets, even)
        law.posterior = law.process.posterior
    ours = run_hybrid(compiled(python, precision).start(), 20, phase=2.0)
    python.freeze()
    gap = ours.command - run_hybrid(python.step, 20, phase=2.0).command
    assert np.abs(gap).max() < TOLERANCE[precision] * RANGE


@each_precision
def test_a_hybrid_regulator_works_in_closed_loop_from_any_phase(compiled, precision):
    python = trained_hybrid()
    program = compiled(python, precision)
    python.freeze()
    ours = run_hybrid(program.start(), 60, phase=2.0)
    theirs = run_hybrid(HybridRegulator(40.0, dt=0.005, learn=False).step, 60, phase=2.0)
    assert reduction(ours, theirs) > 30
    gap = ours.command - run_hybrid(python.step, 60, phase=2.0).command
    assert np.abs(gap).max() < TOLERANCE[precision] * RANGE


@pytest.mark.parametrize("gain", [1e-22, 1e22])
def test_single_precision_is_free_of_scale(compiled, gain):
    loop = replace(LOOPS["harmonics"], gain=gain)
    program, load = compiled(trained(loop), "single"), loop.load(phase=0.2)
    assert reduction(loop.run(program.start(), load), loop.alone(load)) > 100


def test_single_precision_keeps_the_phase_of_a_long_period(compiled):
    loop = replace(LOOPS["sine"], period=5_000.3, periods=40)
    program, load = compiled(trained(loop), "single"), loop.load(phase=0.7)
    assert reduction(loop.run(program.start(), load), loop.alone(load)) > 100


def test_single_precision_integrates_steps_smaller_than_its_rounding(compiled):
    regulator = Regulator(PID(0.0, 1.0), dt=1e-5, initial_command=5.0)
    step = compiled(regulator, "single").start()
    assert [step(0.001) for _ in range(100_000)][-1] == pytest.approx(5.001, abs=1e-6)


@each_precision
@pytest.mark.parametrize("kind", [Regulator, HybridRegulator])
def test_any_readings_give_commands_within_the_limits(compiled, kind, precision):
    regulator = trained(LOOPS["two tones"]) if kind is Regulator else trained_hybrid()
    regulator.limits = (-0.3, 0.1)  # Single precision rounds both outward.
    step, rng = compiled(regulator, precision).start(), np.random.default_rng(1)
    sizes = np.repeat(10.0 ** rng.uniform(-45, 40, 300), 100)
    commands = np.array([step(e) for e in (sizes * rng.normal(size=sizes.size)).tolist()])
    assert ((commands >= -0.3) & (commands <= 0.1)).all()
