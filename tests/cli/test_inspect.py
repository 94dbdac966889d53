"""``steadyloop inspect``, and the numbers behind its page."""

import base64
import math
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from loops import DT, LAG, PERIOD, harmonics
from machines import MOVES, STEADY, Motor, Press, steady, trained_motor

from benchmarks.population import laws, loops
from steadyloop import Compensator, HybridRegulator
from steadyloop._base.saved import write_saved
from steadyloop.export._block import Block, holder
from steadyloop.law.storage._learnt import Learnt
from steadyloop.live._shapes import shapes_of
from steadyloop.report._hybrid import _model_chart, hyperparameters

pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # Such as Matplotlib's.


def page_of(command, regulator):
    regulator.save("saved.state")
    done = command("inspect", "saved.state", "--out", "learnt")
    assert (done.code, done.stderr) == (0, "")
    return done.stdout, Path("learnt/report.html").read_text(encoding="utf-8")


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


def test_a_recipes_name_stays_text_in_any_script(command):
    press, name = Press(), "<script>$\\frac$冲压"
    for _ in range(12):
        press.regulator.start_cycle(name)
        press.process.run(press.regulator.step, np.r_[MOVES["lift"], np.zeros(100)])
    stdout, page = page_of(command, press.regulator)
    assert name in stdout
    assert "<script>" not in page
    picture = base64.b64decode(re.search(r'src="data:image/svg\+xml;base64,(.+?)"', page)[1])
    assert f"Recipe {name}" in ElementTree.fromstring(picture).itertext()


@pytest.mark.parametrize("variance", [1.0, math.inf])
def test_an_impulse_response_that_is_nowhere_sure_is_not_drawn(command, variance):
    learnt = Learnt()
    learnt.stride, learnt.taps[0], learnt.taps_variance = 1, 0.1, variance
    _, page = page_of(command, holder(Block(learnt, DT)))
    assert ("too uncertain to draw" in page, "<img" in page) == (True, False)


def test_states_saved_at_random_moments_are_shown(command, monkeypatch):
    """Drawing takes a second, so only the figures are made."""
    monkeypatch.setattr("steadyloop.report._page._data_address", lambda *_: "")
    shown = set()
    for number in range(500_000, 500_008):
        loop, random = loops.draw(number), np.random.default_rng(number)
        regulator, moment = laws.product(loop), random.integers(len(loop.rig.load))
        running = laws.Running(laws._library(), regulator._loop, loop.units)
        running.run(loop, told=number % 2 == 0, load=loop.rig.load[:moment])
        shapes, broadband = shapes_of(regulator)
        _, page = page_of(command, regulator)
        assert page.count(">Harmonic<") == len(shapes)
        assert ("Nothing yet" in page) == (not shapes and broadband is None)
        assert not re.search(r"\b(nan|inf)\b", page)
        shown.add(bool(shapes))
    assert shown == {True, False}


def hybrid(steps, **settings):
    regulator, level = HybridRegulator(kp=100, dt=0.002, order=2, **settings), 0.0
    for k in range(steps):
        level += 0.002 * (regulator.step(-level) + 3 * math.sin(0.002 * k))
    return regulator


def test_a_hybrid_regulators_page_has_its_window(command):
    regulator = hybrid(1000)
    stdout, page = page_of(command, regulator)
    assert "Active. The model is fitted to 10 samples." in stdout
    assert re.search(
        rf"Signal deviation +{dict(hyperparameters(regulator))['Signal deviation']}", stdout
    )
    newest = (10, regulator.model.targets[-1], *regulator.model.inputs[-1])
    assert "".join(f"<td>{value:.4g}</td>" for value in newest) in page
    assert (page.count("<img"), "10 of 10" in page) == (2, True)


def test_the_hyperparameters_shown_give_the_model_that_is_drawn():
    regulator = hybrid(1000, noise_variance=0.05, separate_length_scales=True)
    signal, noise, *lengths = (float(value) for _, value in hyperparameters(regulator))
    points, commands = regulator.model.inputs / lengths, regulator.model.targets
    covariance = signal**2 * np.exp(-0.5 * ((points[:, None] - points) ** 2).sum(axis=2))
    weights = np.linalg.solve(covariance + noise**2 * np.eye(10), commands - commands.mean())
    curve = _model_chart(regulator.model).figure.axes[0].lines[0].get_data()
    expected = commands.mean() + covariance @ weights
    assert np.interp(range(1, 11), *curve) == pytest.approx(expected, abs=1e-3)


def test_a_linear_models_page_gives_its_slopes(command):
    regulator = hybrid(1000, covariance="linear")
    stdout, page = page_of(command, regulator)
    slopes = [float(value) for value in re.findall(r"Slope, state \d +(\S+)", stdout)]
    mean = regulator.model.predict([[0, 0], [1, 0], [0, 1]])[0]
    assert slopes == pytest.approx(mean[1:] - mean[0], rel=1e-3)
    assert ("covariance is linear" in page, "ength scale" in page) == (True, False)


def test_a_hybrid_regulator_with_no_model_says_so(command):
    _, page = page_of(command, hybrid(0))
    assert ("No model has been fitted yet" in page, "Hyperparameters" in page) == (True, False)


def test_with_nothing_learnt_the_page_says_so(command):
    Compensator(dt=DT).save("new.state")
    assert command("inspect", "new.state", "--out", "learnt").code == 0
    assert "Nothing yet" in Path("learnt/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: None, "Cannot read"),
        (lambda path: path.write_text("time,error"), "not a saved"),
        (lambda path: write_saved(path, "Future", {}, {}), "'Future'"),
    ],
)
def test_another_file_is_refused_and_nothing_is_written(command, make, message):
    make(Path("some.state"))
    done = command("inspect", "some.state", "--out", "learnt")
    assert (done.code, message in done.stderr, Path("learnt").exists()) == (1, True, False)
