"""The benchmark's loops and rivals against closed forms, and its page against made-up scores."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from benchmarks import ablations, cases, page, rivals, verdicts

MOTOR = cases.LOOPS["motor"]


def sine_case(loop, periods):
    """A unit sine and no noise, so that every linear method has a closed form."""
    samples = round(periods * loop.period)
    load = np.sin(2 * np.pi * np.arange(samples) / loop.period)
    return cases.Case(loop, load, 0 * load, np.full(samples, loop.delay), 0, load, 1.0)


def responses(loop):
    """z at the load's frequency, and the sampled plant's and the PID's responses there."""
    z, pid = np.exp(2j * np.pi / loop.period), loop.pid
    (top,), bottom, _ = signal.cont2discrete(([1.0], loop.polynomial), loop.dt)
    s = (1 - 1 / z) / loop.dt
    feedback = pid.kp + pid.ki / s + pid.kd * s / (1 + pid.derivative_filter * s)
    return z, np.polyval(top, z) / np.polyval(bottom, z), feedback


@pytest.mark.parametrize("loop", cases.LOOPS.values(), ids=list(cases.LOOPS))
def test_the_pid_leaves_what_its_sensitivity_predicts(loop):
    z, plant, feedback = responses(loop)
    case = sine_case(loop, 40)
    errors = case.run(loop.regulator(learn=False).step, 40)
    expected = abs(plant / (1 + plant * feedback * z**-loop.delay)) / np.sqrt(2)
    assert cases.final_rms(errors) == pytest.approx(expected, rel=1e-3)
    assert rivals.repetitive(case, 0, None, 1) == pytest.approx(errors, abs=1e-12)


@pytest.mark.parametrize("lead", [2, None])
@pytest.mark.parametrize("period_error", [0.0, 0.01])
def test_repetitive_control_settles_at_its_transfer_function(lead, period_error):
    z, plant, feedback = responses(MOTOR)
    around = plant * feedback * z**-MOTOR.delay
    memory = (2 + z + 1 / z) / 4 * z ** -(MOTOR.period * (1 + period_error))
    if lead:
        learning = z ** (lead * (MOTOR.delay + 1)) * around / (1 + around)
    else:
        *_, b1, b2 = MOTOR.difference_equation
        learning = (around + (b1 + b2 / z) / (b1 + b2)) / (1 + around)
    expected = abs(plant / (1 + around) * (1 - memory) / (1 - memory * (1 - 0.3 * learning)))
    errors = rivals.repetitive(sine_case(MOTOR, 80), 0.3, None, lead, period_error)
    # The low-pass leaves a little of the start at each harmonic, so compare at the load's alone.
    late = np.arange(len(errors) - 402, len(errors))  # Five periods exactly.
    assert 2 * abs(np.mean(errors[late] * z**-late)) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("order", [1, 2])
def test_the_compiled_adrc_is_pyadrc(order):
    tuning = {"order": order, "b0": 1, "bandwidth": 0.25, "observer": 4}
    controller, commands = rivals.adrc_controller(MOTOR, **tuning), [0.0]

    def step(error):
        commands.append(controller(-error, commands[-1], 0.0))
        return commands[-1]

    case = sine_case(MOTOR, 5)
    assert rivals.adrc(case, False, **tuning) == pytest.approx(case.run(step, 5), abs=1e-10)


def test_scores_of_an_error_that_doubles_and_then_falls_a_hundredfold():
    case = cases.make_case(MOTOR, "one sine", 1, periods=60)
    time = np.arange(len(case.load)) / MOTOR.period
    scores = cases.score(case, case.baseline * np.where(time < 20, 2.0, 0.01))
    assert scores["reduction"] == pytest.approx(100)
    assert scores["worst_stretch"] == pytest.approx(2)
    assert scores["periods_to_10x"] == 20
    assert cases.score(case, case.baseline)["periods_to_10x"] is None


def test_every_patch_finds_its_target():
    script = "from benchmarks.ablations import PATCHES; [patch() for patch in PATCHES.values()]"
    root = Path(ablations.__file__).parents[1]
    run = subprocess.run([sys.executable, "-c", script], cwd=root, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_a_patch_whose_target_is_gone_fails():
    with pytest.raises(AttributeError, match="no_such_stage"):
        ablations.replace("_supervisor", "no_such_stage", None)


def test_the_page_names_a_rivals_wins_and_only_those(tmp_path):
    reductions = {"steadyloop": (100, 100, 100, 100), "rival": (400, 110, 1000, 4000)}
    places = [(load, loop) for load in ("drift", "spikes") for loop in ("motor", "stage")]
    rest = {"above_floor": 2, "periods_to_10x": None, "worst_stretch": 1, "trace": [1, 0.1]}
    rows = [
        {"method": method, "load": load, "loop": loop, "reduction": value} | rest
        for method, values in reductions.items()
        for (load, loop), value in zip(places, values, strict=True)
    ]
    saved = {"quality": {"machine": "an abacus", "result": {"rows": rows}}}
    text = page.write(saved, tmp_path).read_text(encoding="utf-8")
    assert "| rival | drift (motor); spikes | nowhere | nowhere |" in text
    assert "| spikes | 100 | **2,000** |" in text
    assert "an abacus" in text
    assert "## Cost" not in text
    assert [f"images/{image.name}" in text for image in tmp_path.glob("images/*")] == [True] * 2
    assert verdicts.ahead(rows, "reduction", "steadyloop", "rival") == "nowhere"
