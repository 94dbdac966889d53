"""The generic export: settings at run time, manual mode, and the units of single precision."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from export.workbench import DT, LIMITS, LOOPS, Compiled, around, reduction, rms, told

from steadyloop import PID, Compensator, Regulator
from steadyloop.law._settings import Settings

LOOP = LOOPS["harmonics"]
NAN, INF = math.nan, math.inf


@pytest.fixture(scope="module")
def generic(tool, tmp_path_factory):
    blank = Regulator(PID(0.0), dt=0.5)
    folder = tmp_path_factory.mktemp("generic")
    return Compiled(tool("gcc", "clang"), blank, folder, "single", learn=True)


def gains(pid):
    return {name: getattr(pid, name) for name in ("kp", "ki", "kd", "derivative_filter")}


def tuned(program, loop=LOOP, **settings):
    program.start()
    assert program.set(dt=DT, **{"low": LIMITS[0], "high": LIMITS[1]} | gains(loop.pid) | settings)
    return program


def learning(program, periods=30):
    """A function that runs it on for so many periods, once it has learnt against the angle."""
    run, load, done = LOOP.start(), LOOP.load(), 0
    step = told(tuned(program), LOOP.angles())

    def further(periods):
        nonlocal done
        start, done = done, done + int(periods * LOOP.period)
        return run(step, load[start:done])

    further(periods)
    return further


ALONE = rms(LOOP.alone(LOOP.load(10)).error[-500:])


def test_changes_while_it_runs_act_as_in_python(generic):
    python, rng = LOOP.fresh(learn=False), np.random.default_rng(0)
    tuned(generic, learn=False)
    for k in range(3_000):
        if k % 100 == 50:
            python.limits = low, high = -rng.uniform(1, 9), rng.uniform(1, 9)
            python.pid = PID(
                *rng.uniform(0, [4, 90, 0.004]), derivative_filter=rng.uniform(0, 0.01)
            )
            python.rate_limit = rng.uniform(300, 3_000)
            assert generic.set(
                low=low, high=high, rate_limit=python.rate_limit, **gains(python.pid)
            )
        if k % 700 == 200:
            held = None if k < 1_000 else 0.7
            python.manual(held)
            generic.manual(held or NAN)
        if k % 700 == 300:
            python.automatic()
            generic.automatic()
        error = math.sin(0.02 * k) + 0.1 * rng.normal()
        assert generic.step(error) == pytest.approx(python.step(error), abs=1e-4)


def test_a_bad_value_is_refused_and_changes_nothing(generic):
    learning(generic, 10)
    before = bytes(generic.state)
    numbers = [name for name, kind in Settings._kinds_.items() if kind is float]
    signed = {"kp", "ki", "kd", "low", "high", "safe_command"}
    for bad in [
        *({name: NAN} for name in numbers),
        *({name: -0.5} for name in numbers if name not in signed),
        *(
            {name: INF}
            for name in ("dt", "kp", "ki", "kd", "low", "period", "safe_command", "wrap")
        ),
        {"dt": 0.0},
        {"low": 10.0},
        {"kd": 1e30},
        {"period": DT},
        {"band_low": 500.0},
        {"band_low": 9.0, "band_high": 8.0},
        {"angle_offset": (0.0, NAN)},
    ]:
        assert not generic.set(**{"kp": 3.0} | bad), bad
        assert bytes(generic.state) == before
    assert generic.set()
    assert bytes(generic.state) == before


def test_new_gains_and_limits_keep_what_was_learnt(generic):
    further = learning(generic)
    assert generic.set(kp=3.0, ki=30.0, low=-1e4, high=5.0)
    assert np.abs(further(3).error).max() < 0.01 * ALONE


def test_learning_is_switched_off_without_a_bump_and_on_again(generic):
    further = learning(generic)
    before = further(1).command
    assert generic.set(learn=False)
    after = further(5)
    assert abs(after.command[0] - before[-1]) < 2 * np.abs(np.diff(before)).max()
    assert rms(after.error[-500:]) == pytest.approx(ALONE, rel=0.05)
    assert generic.set(learn=True)
    assert rms(further(30).error[-500:]) < 0.01 * ALONE


@pytest.mark.parametrize("tells", [True, False])
def test_a_new_sample_time_keeps_what_was_learnt(generic, tells):
    """The plant is a lag, in continuous time."""
    tuned(generic, kd=0.0)
    angle = output = 0.0
    errors = []
    for dt in [DT] * 8_000 + [0.8 * DT] * 500:
        assert generic.set(dt=dt)
        if tells:
            generic.angle(0, angle % math.tau)
        errors.append(output)
        push = generic.step(-output) + math.sin(angle + 25 * dt)
        output += -math.expm1(-30 * dt) * (push - output)
        angle += 50 * dt
    assert np.abs(errors[8_000:]).max() < 0.1 * np.abs(errors[100:250]).max()


def test_an_offset_makes_up_for_an_encoder_whose_zero_has_moved(generic):
    learning(generic)
    block, load = generic.block(), LOOP.load(4)
    ratios = []
    for offset in (-2.0, 0.0):
        tuned(generic, angle_offset=(offset, 0.0))
        generic.freeze()
        assert generic.load(block, len(block))
        ratios.append(reduction(LOOP.run(told(generic, LOOP.angles() + 2), load), LOOP.alone(load)))
    assert ratios[0] > 10 > 2 > ratios[1]


def test_loading_its_own_block_while_it_runs_makes_no_burst(generic):
    further = learning(generic, 30.2)
    block = generic.block()
    assert generic.load(block, len(block))
    assert np.abs(further(3).error).max() < 0.02 * ALONE


@pytest.mark.parametrize(("error", "command"), [(1e-11, 1e-11), (1e11, 1e-9), (1e-9, 1e12)])
def test_with_no_limits_it_finds_its_own_scale_and_that_of_a_block(generic, error, command):
    loop, load = replace(LOOP, gain=error / command), LOOP.load(40)
    alone = LOOP.alone(load)

    def run(load):
        step = told(generic, LOOP.angles())
        return LOOP.run(lambda reading: step(error * reading) / command, load)

    tuned(generic, loop, low=-INF, high=INF)
    ours = run(load)
    np.testing.assert_allclose(ours.command[:300], alone.command[:300], atol=1e-4)
    assert reduction(ours, alone) > 200
    block = generic.block()
    assert tuned(generic, loop, low=-INF, high=INF).load(block, len(block))
    assert reduction(run(load[:500]), LOOP.alone(load[:500])) > 10


def test_rests_without_any_error_do_not_keep_it_changing_its_scale(generic):
    """The error falls a billion times in each."""
    tuned(generic)
    output, peaks = 0.0, []
    for _ in range(25):
        generic.start_cycle(0)
        errors = []
        for load in [math.sin(math.pi * k / 200) ** 3 for k in range(400)] + [0.0] * 1_200:
            errors.append(output)
            output += 0.03 * (generic.step(-output) + load - output)
        peaks.append(np.abs(errors).max())
    assert peaks[-1] < 0.1 * peaks[0]


def test_round_the_user_s_controller_it_finds_the_scale_of_each_signal(compiled):
    program, load = compiled(Compensator(dt=DT), "single", learn=True), LOOP.load()
    program.start()
    step = around(lambda error, own: 1e-9 * program.step(1e-12 * error, 1e9 * own), LOOP)
    assert reduction(LOOP.run(step, load), LOOP.alone(load)) > 100


def test_the_manual_lists_every_setting():
    page = (Path(__file__).parents[2] / "docs/export.md").read_text("utf-8")
    section = page.partition("\n## Settings")[2].partition("\n## ")[0]
    cells = " ".join(re.findall(r"^\| (`.+?) \|", section, re.MULTILINE))
    assert re.findall(r"`(\w+)", cells) == list(Settings._kinds_)
