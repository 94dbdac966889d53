"""The setpoint, measured signals and shadow in the exports, and in the block."""

import copy
import functools
import math
from pathlib import Path

import numpy as np
import pytest
from export.workbench import DT, LOOPS, Compiled, rms, wandering

from steadyloop import InputError, Regulator, export_c
from steadyloop.law import _report

LOOP = LOOPS["harmonics"]
NAN = math.nan
DATA = Path(__file__).with_name("data")
TRAINING, TRIAL = 30_000, 4_000
ONLY_THESE = {"angles": 0, "recipes": 0, "signals": 2, "setpoint": True}


class Machine:
    """The workbench's plant. The controller sees errors and signals in these `units`."""

    def __init__(self, units=(1.0, 1.0), start=0):
        self.units, self.sample = units, start
        self.output, self.inner, self.delayed = wandering()[start][0], 0.0, 0.0

    def run(self, controller, count):
        """The true errors, and the commands."""
        rows, (unit, other) = [], self.units
        for setpoint, load, useless in wandering()[self.sample : self.sample + count]:
            error, signals = setpoint - self.output, [other * (5 + load), useless / other]
            if isinstance(controller, Compiled):
                controller.setpoint(unit * setpoint, NAN, NAN)
                for index, reading in enumerate(signals):
                    controller.signal(index, reading)
                command = controller.step(unit * error)
            else:
                command = controller.step(unit * error, setpoint=unit * setpoint, signals=signals)
            rows.append((error, command))
            self.output = 0.97 * self.output + 0.03 * self.inner
            self.inner, self.delayed = 0.6 * self.inner + 0.4 * self.delayed, command + load
        self.sample += count
        return np.transpose(rows)


@functools.cache
def alone():
    return Machine().run(LOOP.fresh(learn=False), TRAINING + TRIAL)


def gain(errors):
    """Over the trial that follows the training."""
    return rms(alone()[0][-TRIAL // 2 :]) / rms(errors[-TRIAL // 2 :])


@functools.cache
def _trained():
    regulator = LOOP.fresh()
    Machine().run(regulator, TRAINING)
    return regulator


def trained():
    return copy.deepcopy(_trained())


def from_cold(controller, units=(1.0, 1.0)):
    return Machine(units, TRAINING).run(controller, TRIAL)


@pytest.fixture(scope="module")
def board(tool, tmp_path_factory):
    folder = tmp_path_factory.mktemp("board")
    blank = LOOP.fresh(limits=None)
    return Compiled(tool("gcc", "clang"), blank, folder, "single", learn=True, **ONLY_THESE)


def tuned(board, unit=1.0, **settings):
    board.start()
    gains = {name: getattr(LOOP.pid, name) / unit for name in ("kp", "ki", "kd")}
    assert board.set(**gains, **settings)
    return board


@pytest.fixture(scope="module")
def block(board):
    Machine().run(tuned(board), TRAINING)
    return board.block()


@pytest.mark.parametrize("units", [(1.0, 1.0), (1e-9, 1e12), (1e8, 1e-12)])
def test_single_precision_learns_in_any_units_and_its_block_acts_at_once(board, units):
    machine = Machine(units)
    machine.run(tuned(board, units[0]), TRAINING)
    block = board.block()
    assert gain(machine.run(board, TRIAL)[0]) > 5
    assert (board.status().engaged, board.status().bad_readings < 20) == (True, True)
    assert tuned(board, units[0]).load(block, len(block))
    board.freeze()
    assert gain(from_cold(board, units)[0]) > 5


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-9), ("single", 1e-3)])
def test_a_frozen_export_gives_the_commands_of_python(compiled, precision, tolerance):
    python, program = trained(), compiled(trained(), precision)
    assert "what follows the setpoint and 2 signals" in program.export.learnt
    python.reset(keep_learnt=True)
    program.start()
    errors, commands = from_cold(program)
    np.testing.assert_allclose(commands, from_cold(python)[1], atol=20 * tolerance)
    assert gain(errors) > 5
    assert [program.signal(index, 0.0) for index in (-1, 1, 2)] == [0, 1, 0]


def test_an_export_that_learns_has_room_for_what_the_regulator_was_told(compiled, tmp_path):
    program = compiled(trained(), "single", learn=True, angles=0, recipes=0)
    program.start()
    assert gain(from_cold(program)[0]) > 5
    (caution,) = export_c(trained(), tmp_path, learn=True, signals=1, setpoint=False).cautions
    assert caution.endswith("raise signals to 2 and give it room for the setpoint.")


@pytest.mark.parametrize("path", sorted(DATA.iterdir()), ids=lambda path: path.name)
def test_every_released_format_opens_and_goes_on_cancelling(path, board):
    if path.suffix == ".block":
        controller, content = tuned(board), path.read_bytes()
        assert controller.load(content, len(content))
        controller.freeze()
    else:
        controller = Regulator.load(path)
        controller.reset(keep_learnt=True)
        controller.freeze()
    assert gain(from_cold(controller)[0]) > 5


def test_a_block_suits_only_a_build_that_has_room_for_it(compiled, block, tmp_path):
    assert block[:4] == b"SLB\x02"
    for room, fits in [
        ({"signals": 3, "setpoint": True}, True),
        ({"signals": 2}, False),
        ({"orders": (1,)}, False),
    ]:
        program = compiled(LOOP.fresh(), learn=True, angles=1, recipes=0, longest_period=0, **room)
        program.start()
        assert program.load(block, len(block)) == program.setpoint(0, 0, 0) == fits
        assert (gain(from_cold(program)[0]) > 5) == fits
    (tmp_path / "board.bin").write_bytes(block)
    program = compiled(tmp_path / "board.bin", "single")
    program.start()
    assert program.set(derivative_filter=LOOP.pid.derivative_filter)
    assert gain(from_cold(program)[0]) > 5


@pytest.mark.parametrize("integral", [50.0, 0.0])
def test_loading_its_own_block_while_it_runs_makes_no_burst(board, integral):
    machine = Machine()
    tuned(board).set(ki=integral)
    machine.run(board, TRAINING)
    assert any(machine.run(board, 1).size and abs(board.status().advice) > 1 for _ in range(TRIAL))
    block = board.block()
    assert board.load(block, len(block))
    assert np.abs(machine.run(board, 500)[0]).max() < 0.1 * np.abs(alone()[0]).max()


def test_in_shadow_it_is_the_pid_and_then_applies_what_it_has_learnt(board):
    plain = Machine().run(tuned(board, learn=False), TRAINING)[1]
    machine = Machine()
    np.testing.assert_array_equal(machine.run(tuned(board, shadow=True), TRAINING)[1], plain)
    status = board.status()
    assert (status.phase, status.engaged) == (_report.SHADOW, False)
    assert status.expected_reduction > 3
    assert status.advice != 0
    assert board.set(shadow=False)
    assert gain(machine.run(board, TRIAL)[0]) > 3


def test_a_lasting_difference_from_what_is_applied_is_reported(board):
    python = Regulator(LOOP.pid, dt=DT)
    tuned(board)
    ours = theirs = 0.0
    for _ in range(300):
        board.applied(ours + 0.25)
        ours, theirs = board.step(0.01), python.step(0.01, applied=theirs + 0.25)
    assert board.status().applied_offset == pytest.approx(python.status.applied_offset, rel=1e-3)
    assert python.status.applied_offset == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"learn": True, "signals": 17}, "signals is 17"),
        ({"learn": True, "setpoint": 2.5}, "setpoint is 2.5"),
        ({"signals": 1}, "only for an export that learns"),
    ],
)
def test_a_bad_capacity_is_refused(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        export_c(LOOP.fresh(), tmp_path, **options)


def test_whatever_it_is_told_it_loads_its_own_block(board):
    """Stretches of absurd setpoints and signals come between ordinary ones."""
    rng, machine, versions = np.random.default_rng(1), Machine(), set()
    tuned(board, low=-10.0, high=10.0)
    for _ in range(12):
        machine.run(board, 2_000)
        sizes = 10.0 ** rng.uniform(-40, 40, 5) * (rng.random(5) < 0.5)
        for k, row in enumerate((sizes * rng.normal(size=(rng.integers(1, 900), 5))).tolist()):
            board.setpoint(*row[:3])
            board.signal(0, row[3])
            board.signal(1, row[4])
            assert abs(board.step(0.01 * rng.normal())) <= 10
            if k % 20 == 0:
                block, state = board.block(), bytes(board.state)
                assert board.load(block, len(block))
                board.state = type(board.state).from_buffer_copy(state)
                versions.add(block[3])
    assert versions == {1, 2}


@pytest.mark.parametrize("first", [1e20, 1e-20])
def test_a_sensor_that_starts_with_nonsense_does_not_set_the_unit_for_good(board, first):
    tuned(board)
    for _ in range(300):
        board.signal(0, first)
        board.step(0.0)
    machine = Machine()
    machine.run(board, TRAINING)
    assert gain(machine.run(board, TRIAL)[0]) > 5
