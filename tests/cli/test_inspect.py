"""``steadyloop inspect``, and the numbers behind its page."""

from pathlib import Path

import numpy as np
import pytest
from loops import DT, LAG, PERIOD, harmonics
from machines import MOVES, STEADY, Motor, Press, steady, trained_motor

from steadyloop import Compensator, HybridRegulator
from steadyloop.live._shapes import shapes_of


@pytest.mark.parametrize("speed", [STEADY, -STEADY])
def test_a_shaft_shows_the_load_and_the_closed_loop(speed):
    motor = Motor()
    motor.run(steady(40, speed))
    (shape,), _ = shapes_of(motor.regulator)
    turns = np.linspace(0, 1, 50)
    assert shape.period == pytest.approx(PERIOD * DT, rel=1e-3)
    assert shape.feedforward(turns) == pytest.approx(
        -harmonics(turns + LAG.delay * speed), abs=0.01
    )
    s = 2j * np.pi * shape.response.hertz[:3]
    plant, pid = LAG.model(s.copy()) * np.exp(-0.5 * DT * s), LAG.pid()
    assert shape.response.mean[:3] == pytest.approx(
        plant / (1 + plant * (pid.kp + pid.ki / s)), 0.3
    )


def test_a_recipe_shows_the_feedforward_that_is_played():
    press, played = Press(), []
    press.run(["lift", 7] * 25)
    shape = shapes_of(press.regulator)[0][1]
    press.regulator.freeze()
    step = press.regulator.step
    press.regulator.step = lambda e: (step(e), played.append(press.regulator.feedforward))[0]
    press.cycle(7)
    turns = (shape.padding + DT * np.arange(len(MOVES[7]))) / shape.period
    assert shape.name == "Recipe 7"
    assert shape.feedforward(turns) == pytest.approx(played[: len(turns)], abs=0.05)


def test_the_page_names_the_largest_harmonic_and_fits_a_phone(command, render):
    trained_motor().regulator.save("motor.state")
    done = command("inspect", "motor.state", "--out", "learnt")
    assert (done.code, done.stderr) == (0, "")
    assert "Shaft 1" in done.stdout
    page = render("learnt/report.html", width=375)
    assert (page.images, page.broken_images, page.overflows) == (2, 0, False)
    assert "\n1\t0.7112 Hz" in page.text


def test_a_recipes_name_stays_text(command):
    press, name = Press(), "<script>$\\frac$"
    for _ in range(12):
        press.regulator.start_cycle(name)
        press.process.run(press.regulator.step, np.r_[MOVES["lift"], np.zeros(100)])
    press.regulator.save("press.state")
    assert name in command("inspect", "press.state", "--out", "learnt").stdout
    assert "<script>" not in Path("learnt/report.html").read_text(encoding="utf-8")


def test_with_nothing_learnt_the_page_says_so(command):
    Compensator(dt=DT).save("new.state")
    assert command("inspect", "new.state", "--out", "learnt").code == 0
    assert "Nothing yet" in Path("learnt/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: None, "Cannot read"),
        (lambda path: path.write_text("time,error"), "not a saved"),
        (lambda path: HybridRegulator(1.0).save(path), "HybridRegulator.model"),
    ],
)
def test_another_file_is_refused_and_nothing_is_written(command, make, message):
    make(Path("some.state"))
    done = command("inspect", "some.state", "--out", "learnt")
    assert (done.code, message in done.stderr, Path("learnt").exists()) == (1, True, False)
