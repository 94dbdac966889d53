"""The benchmark's loops and rivals against closed forms, and its page against made-up scores."""

import numpy as np
import pytest
from scipy import signal

from benchmarks import cases, examples, machines, marks, page, rivals, specialists, verdicts
from steadyloop.studies._scenario import shipped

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


@pytest.mark.parametrize(
    ("name", "frequency", "size"),
    [
        ("cogging", 20, 1.0),
        ("move", 20, 20.0),
        ("servo", 20, 1.0),
        ("room", 0.125, 0.8),
        ("fans", 40, 5.0),
    ],
)
def test_a_specialists_model_is_the_scenarios_plant(name, frequency, size):
    """A sine is added to the command, and the change in the error shows the loop's response."""
    changes = {"duration": 40 / frequency, "kind": "pid", "noise": 0, "resolution": 0}
    changes |= {"controller.limits": None, "controller.bias": 0}
    if name == "move":
        changes["plant.definitions.friction"] = "12*speed"
    if name == "servo":
        changes["dry"] = 0
    quiet = shipped(name).changed(changes)
    pushed = quiet.changed({"controller.bias": f"{size}*cos(2*pi*{frequency}*t)"}).run()
    late, s = slice(len(pushed) // 2 + 1, None), 2j * np.pi * frequency
    moved = (quiet.run().error - pushed.error) * np.exp(-s * pushed.time)
    assert 2 * moved[late].mean() * machines.inverse_of(name, quiet)(s) == pytest.approx(
        size, rel=0.1
    )


class Bias:
    def step(self, error, bias):
        return bias


def test_the_canceller_converges_at_its_rate():
    canceller, command = specialists.Canceller(Bias(), lambda s: np.exp(s * 1e-3), 1e-3, [2], 1), 0
    errors = []
    for theta in np.arange(2050) * np.pi / 50:
        errors.append(np.sin(2 * theta) - command)
        command = canceller.step(errors[-1], angle=theta)
    assert np.abs(errors[-100:-50]).max() == pytest.approx(np.exp(-1.97), rel=0.05)


def test_iterative_learning_removes_its_gain_of_the_error_in_each_cycle():
    learner = specialists.IterativeLearning(Bias(), lambda s: 1.0, 0.01, 1.0, 0.5, 1e3)
    load = np.sin(np.arange(100) * np.pi / 50)
    for cycle in range(4):
        learner.start_cycle()
        errors = load - learner.table
        assert errors == pytest.approx(load / 2**cycle, abs=1e-4)
        for error in [*errors, *[9.0] * cycle]:  # What happens in the pause is not learnt.
            learner.step(error)


def test_the_fixed_feedforward_is_that_of_a_parabola():
    drive = specialists.FixedFeedforward(Bias(), None, 0.01, speed=2, acceleration=3, friction=5)
    commands = [drive.step(0.0, setpoint=7 - (0.01 * k) ** 2) for k in range(101)]
    assert (commands[0], commands[-1]) == pytest.approx((0, 2 * -1.99 + 3 * -2 - 5))


def test_only_the_marked_parts_of_a_page_are_rewritten(tmp_path):
    def page_with(first, second):
        return f"top\n{marks.BEGIN}{first}{marks.END}middle\n{marks.BEGIN}{second}{marks.END}end\n"

    (path := tmp_path / "page.md").write_text(page_with("old\n", ""))
    for _ in range(2):
        text = marks.fill(path, f"one\n{marks.NEXT}two\n").read_text()
        assert text == page_with("\none\n\n", "\ntwo\n\n")
    with pytest.raises(ValueError, match="shorter"):
        marks.fill(path, "only one\n")
    assert path.read_text() == text


def test_the_manual_shows_what_assess_prints():
    shown = (examples.DOCS / "logs.md").read_text(encoding="utf-8")
    assert f"```text\n{examples.printed('logs.md')}\n```" in shown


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
    assert [f"images/{image.name}" in text for image in tmp_path.glob("images/*")] == [True]
    assert verdicts.ahead(rows, "reduction", "steadyloop", "rival") == "nowhere"
