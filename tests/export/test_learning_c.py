"""The C that goes on learning: beside the library, in single precision, and through its block."""

import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from export.workbench import DT, LOOPS, STRICT, Compiled, execute, reduction, rms, spoil, told

from steadyloop import InputError, export_c
from steadyloop._base.views import leaves
from steadyloop.export import _units
from steadyloop.export._block import read_block
from steadyloop.law import _report
from steadyloop.law._angle import FOUND, RECIPE, TOLD
from steadyloop.law._capacity import SIGNALS
from steadyloop.law.storage import _block
from steadyloop.law.storage._learnt import Learnt

LOOP = LOOPS["harmonics"]
LEAN = {"harmonics": 16, "angles": 1, "recipes": 0, "longest_period": 0}


@pytest.fixture(scope="module")
def board(tool, tmp_path_factory):
    """An untrained regulator, with the default capacity."""
    folder = tmp_path_factory.mktemp("board")
    return Compiled(tool("gcc", "clang"), LOOP.fresh(), folder, "single", learn=True)


@pytest.fixture(scope="module")
def block(board):
    board.start()
    LOOP.run(told(board, LOOP.angles()), LOOP.load(40))
    return board.block()


@pytest.mark.parametrize("name", ["sine", "harmonics", "weak fundamental"])
def test_it_learns_from_nothing(board, name):
    loop = LOOPS[name]
    assert reduction(loop.run(board.start(), loop.load()), loop.alone(loop.load())) > 200
    status = board.status()
    assert (status.engaged, status.back_offs, status.samples) == (True, 0, loop.load().size)


def test_it_learns_a_told_cycle_and_has_no_room_for_more(board):
    step, samples = board.start(), iter(range(10**6))
    load = np.tile(np.sin(2 * np.pi * np.arange(150) / 150) ** 3, 60)

    def cued(error):
        assert next(samples) % 150 or board.start_cycle(0)
        return step(error)

    assert reduction(LOOP.run(cued, load), LOOP.alone(load)) > 200
    assert not any([board.start_cycle(8), board.start_cycle(-1), board.angle(1, 0.0)])
    assert board.angle(0, 0.0)


@pytest.mark.parametrize("gain", [1e-12, -1e12])
def test_single_precision_learns_in_any_units(compiled, gain):
    loop = replace(LOOP, gain=gain)
    program = compiled(loop.fresh(model=lambda s: gain / (0.033 * s + 1)), "single", learn=True)
    assert reduction(loop.run(program.start(), loop.load()), loop.alone(loop.load())) > 200


def test_single_precision_stays_as_good_over_two_million_samples(tool, tmp_path):
    export_c(LOOP.fresh(), tmp_path, precision="single", learn=True)
    source = Path(__file__).with_name("long_run.c")
    execute(tool("gcc", "clang"), "-O1", "-I.", source, "regulator.c", "-lm", cwd=tmp_path)
    errors = np.array(execute(tmp_path / "a.out").split(), float)[1:]
    assert errors.size == 99
    assert 200 * errors.max() < rms(LOOP.alone(LOOP.load()).error[-3_000:])
    assert np.median(errors[-20:]) < 2 * np.median(errors[:20])


def test_a_program_for_an_earlier_release_still_compiles_and_works(tool, tmp_path):
    export_c(LOOP.fresh(), tmp_path, precision="single", learn=True)
    source = Path(__file__).with_name("released.c")
    execute(tool("gcc", "clang"), *STRICT, "-I.", source, "regulator.c", "-lm", cwd=tmp_path)
    assert float(execute(tmp_path / "a.out")) < 0.01


def test_absurd_readings_leave_it_able_to_learn(board):
    step, rng = board.start(), np.random.default_rng(1)
    sizes = np.repeat(10.0 ** rng.uniform(-45, 40, 100), 100)
    assert all(abs(step(e)) <= 10 for e in (sizes * rng.normal(size=sizes.size)).tolist())
    load = LOOP.load(300)
    assert reduction(LOOP.run(step, load), LOOP.alone(load)) > 30


@pytest.mark.parametrize("precision", ["double", "single"])
def test_every_input_and_setting_acts_as_in_python(compiled, precision):
    settings = {"timeout": 0.02, "safe_command": -1.0, "wrap": 4.0, "rate_limit": 900.0}
    python = LOOP.fresh(**settings)
    python.pid = replace(python.pid, anti_windup="hold")
    program, rng = compiled(python, precision, learn=True, **LEAN), np.random.default_rng(2)
    program.start()
    names = {"dt": "elapsed", "applied": "applied", "bias": "bias", "measurement": "measurement"}
    for k in range(4_000, 6_000):
        error = spoil(k, 2.0 * rng.normal())
        given = {name: rng.uniform(0, 2) for name in names if rng.random() < 0.3}
        given |= {"dt": DT * given["dt"]} if "dt" in given else {}
        for name, value in given.items():
            getattr(program, names[name])(value)
        assert program.step(error) == pytest.approx(python.step(error, **given), abs=1e-3)
    for count in ("samples", "bad_readings", "saturated"):
        assert getattr(program.status(), count) == getattr(python.status, count) > 0


def test_it_starts_from_what_was_learnt_and_says_what_it_dropped(compiled):
    regulator = LOOP.fresh()
    LOOP.run(told(regulator, LOOP.angles()), LOOP.load())
    program = compiled(regulator, "single", learn=True, **LEAN | {"harmonics": 3})
    (caution,) = program.export.cautions
    assert caution.startswith("It dropped harmonic")
    assert "of shaft 0: 26% of its RMS feedforward" in caution
    loop = replace(LOOP, lines=LOOP.lines[:2])
    program.start()
    load, angles = loop.load(8, phase=0.3), loop.angles(8, phase=0.3)
    assert reduction(loop.run(told(program, angles), load), loop.alone(load)) > 10


def test_freezing_keeps_the_feedforward_and_resuming_learns_again(board, block):
    other = replace(LOOP, lines=(*LOOP.lines, (3, 0.2)))
    board.start()
    board.freeze()
    assert board.load(block, len(block))
    run, step, load = other.start(), told(board, other.angles()), other.load()
    frozen = run(step, load[:4_000])
    assert board.status().phase == _report.FROZEN
    assert 3 < reduction(frozen, other.alone(load[:4_000])) < 10
    board.resume()
    assert rms(run(step, load[4_000:]).error[-1_000:]) < 0.03 * rms(frozen.error[-1_000:])


def test_a_block_carries_the_learning_to_another_build_and_to_python(compiled, block, tmp_path):
    assert block[:4] == b"SLB\x01"
    assert int.from_bytes(block[-4:], "little") == zlib.crc32(block[:-4])
    program, padded = compiled(LOOP.fresh(limits=None), learn=True, harmonics=40), block + b"\xff"
    program.start()
    assert program.load(padded, len(padded))
    assert program.block(len(block) - 1) == b""
    load, angles = LOOP.load(8, phase=0.6), LOOP.angles(8, phase=0.6)
    assert reduction(LOOP.run(told(program, angles), load), LOOP.alone(load)) > 10

    (tmp_path / "block").write_bytes(padded)
    learnt, dt = read_block(tmp_path / "block")
    assert dt == pytest.approx(DT)
    for order, size in LOOP.lines:  # The feedforward is the load's opposite, a sample apart.
        assert abs(learnt.memories[0].harmonics[order - 1].force) == pytest.approx(size, rel=0.01)


def test_inspect_shows_a_block(command, block, tmp_path):
    (tmp_path / "board.bin").write_bytes(block)
    done = command("inspect", "board.bin", "--out", "page")
    assert (done.code, done.stderr) == (0, "")
    assert "Shaft 1" in done.stdout
    assert "Shaft 1, over one turn of 12" in (tmp_path / "page" / "report.html").read_text("utf-8")
    (tmp_path / "board.bin").write_bytes(block[:-9])
    assert "cut short" in command("inspect", "board.bin", "--out", "page").stderr


def test_a_block_of_a_found_period_is_found_again(board):
    LOOP.run(board.start(), LOOP.load())
    block, step, load = board.block(), board.start(), LOOP.load(50, phase=0.45)
    assert board.load(block, len(block))
    ours, theirs = LOOP.run(step, load), LOOP.alone(load)
    assert reduction(ours, theirs) > 100
    assert LOOP.worst(ours, theirs) < 1.1


def sealed(content):
    return content + zlib.crc32(content).to_bytes(4, "little")


def test_a_bad_block_is_refused_and_changes_nothing(compiled, board, block, tmp_path):
    flipped = [
        block[:k] + bytes([block[k] ^ 1 << k % 8]) + block[k + 1 :] for k in range(len(block))
    ]
    newer = sealed(block[:3] + b"\x03" + block[4:-4])
    LOOP.run(board.start(), LOOP.load(30))
    before = bytes(board.state)
    for bad in [*flipped, block[:-1], block[:5], b"", b"\xff" * 999, bytes(999), newer]:
        assert not board.load(bad, len(bad))
    assert bytes(board.state) == before
    for bad, words in [(flipped[50], "damaged"), (newer, "newer"), (b"text", "does not start")]:
        (tmp_path / "block").write_bytes(bad)
        with pytest.raises(InputError, match=words):
            read_block(tmp_path / "block")
    for other in (
        compiled(LOOP.fresh(dt=2 * DT), "single", learn=True, **LEAN | {"harmonics": 64}),
        compiled(LOOP.fresh(), "single", learn=True, **LEAN | {"harmonics": 4}),
    ):
        other.start()
        assert not other.load(block, len(block))


def test_the_block_and_the_units_know_every_field_that_is_learnt():
    learnt, rng = Learnt(), np.random.default_rng(0)
    views = leaves(learnt)
    for name, view in views.items():
        part = view[(slice(0, 5), slice(0, 3))[: view.ndim]] if "memories" in name else view
        part[...] = rng.uniform(0.1, 1, part.shape) if view.dtype.kind in "fc" else 3
    views["memories.kind"][:5] = TOLD, FOUND, FOUND, TOLD, RECIPE
    learnt.signals.count, learnt.signals.stride = SIGNALS, 7.0
    cursor, content, back = _block.Cursor(), bytearray(_block.LONGEST), Learnt()
    cursor.dt = DT
    assert _block.write(cursor, content, len(content), learnt)
    units = _units.Units(3, -8, {index: index + 5 for index in range(SIGNALS)})
    for cursor in (_block.Cursor(), units.cursor()):
        assert _block.read(cursor, content, len(content), back) == _block.SOUND
        for name, view in leaves(back).items():
            np.testing.assert_allclose(view, views[name], rtol=1e-8, err_msg=name)
        units.rescale(learnt)


def test_cmake_builds_two_exports_and_a_file_of_the_user_is_kept(tool, tmp_path):
    export_c(LOOP.fresh(), tmp_path, name="left", precision="single", learn=True, **LEAN)
    export_c(LOOP.fresh(), tmp_path, name="right")
    execute(tool("cmake"), "-S", tmp_path, "-B", tmp_path / "build")
    execute(tool("cmake"), "--build", tmp_path / "build")
    for name in ("left", "right"):
        printed = execute(tmp_path / "build" / f"{name}_example", input="0.5\n")
        assert float(printed) == pytest.approx(LOOP.fresh().step(0.5))
    (tmp_path / "CMakeLists.txt").write_text("project(mine)")
    assert "your own" in export_c(LOOP.fresh(), tmp_path, learn=True, **LEAN).cautions[0]
    assert (tmp_path / "CMakeLists.txt").read_text() == "project(mine)"
