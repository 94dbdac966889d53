"""The exports for small chips: `--orders` and `--table`, from a saved file or a board's block."""

import ctypes
import re
from dataclasses import replace

import numpy as np
import pytest
from export.workbench import (
    LOOPS,
    STRICT,
    Compiled,
    execute,
    reduction,
    told,
    trained,
    trained_told,
)

LOOP = LOOPS["harmonics"]
COGGING = replace(LOOP, period=1511.3, lines=((1, 1.0), (14, 0.5), (84, 0.5)))


@pytest.fixture(scope="module")
def sparse(tool, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sparse")
    return Compiled(
        tool("gcc", "clang"), LOOP.fresh(), folder, "single", learn=True, orders=(1, 14, 84)
    )


@pytest.fixture(scope="module")
def block(sparse):
    sparse.start()
    load = COGGING.load(25)
    assert reduction(COGGING.run(told(sparse, COGGING.angles()), load), COGGING.alone(load)) > 100
    return sparse.block()


def cancels_at_once(program):
    load, angles = COGGING.load(2, phase=0.3), COGGING.angles(2, phase=0.3)
    return reduction(COGGING.run(told(program, angles), load), COGGING.alone(load)) > 10


def test_three_orders_take_little_ram_and_their_block_suits_other_builds(compiled, sparse, block):
    assert sparse.export.ram_bytes < 5_000
    dense = compiled(LOOP.fresh(), "single", learn=True, harmonics=84)
    for program in (sparse, dense):
        program.start()
        assert program.load(block, len(block))
        assert cancels_at_once(program)
    dense.start()
    LOOP.run(told(dense, LOOP.angles()), LOOP.load(20))
    assert not sparse.load(dense.block(), len(dense.block()))


def test_a_block_makes_a_frozen_export_with_the_board_s_gains(compiled, block, tmp_path):
    (tmp_path / "board.bin").write_bytes(block)
    program = compiled(tmp_path / "board.bin", "single")
    program.start()
    assert (program.settings().kp, program.settings().ki) == (2.0, 50.0)
    assert not program.set(dt=0.002)
    assert program.set(low=-10.0, high=10.0, derivative_filter=0.002)
    assert cancels_at_once(program)


def test_orders_keep_what_was_learnt_of_them_and_name_the_rest(compiled):
    program = compiled(trained_told(LOOP), "single", orders=(1, 5))
    assert re.match(
        r"It dropped harmonics? 2\b.*43% .* add them to orders", program.export.cautions[0]
    )
    program.start()
    loop = replace(LOOP, lines=LOOP.lines[::2])
    load = loop.load(5)
    assert reduction(loop.run(told(program, loop.angles()), load), loop.alone(load)) > 10


@pytest.mark.parametrize("points", [1000, 65536])
def test_the_table_of_a_block_is_the_opposite_of_the_load(command, tool, block, tmp_path, points):
    (tmp_path / "board.bin").write_bytes(block)
    done = command("export", "board.bin", "--table", points, "--out", ".", "--name", "motor")
    assert (done.code, done.stderr) == (0, "")
    texts = [(tmp_path / f"motor_table.{end}").read_text() for end in "hc"]
    assert not re.search(r"\b(float|double)\b", "".join(texts))
    flags = ["-std=c99", *STRICT, "-Wconversion", "-ftrapv", "-shared", "-fPIC"]
    execute(tool("gcc", "clang"), *flags, "motor_table.c", "-o", "table.so")
    lookup = ctypes.CDLL(str(tmp_path / "table.so")).motor_lookup
    lookup.restype = ctypes.c_int16
    entries = np.array([lookup(angle) for angle in range(2**16)])
    assert 2**14 <= np.abs(entries).max() < 2**15
    shift = int(re.search(r"SHIFT \((.+)\)", texts[0])[1])
    angles = 2 * np.pi * np.arange(2**16) / 2**16
    load = sum(size * np.sin(h * angles + h * h) for h, size in COGGING.lines)
    np.testing.assert_allclose(entries / 2**shift, -load, atol=0.04)


def test_inspect_writes_the_table_or_says_that_there_is_none(command, tmp_path):
    trained(LOOP).save(tmp_path / "untold")
    assert "there is no table" in command("inspect", "untold", "--out", ".").stdout
    assert not (tmp_path / "table.csv").exists()
    trained_told(LOOP).save(tmp_path / "told")
    assert command("inspect", "told", "--out", ".").code == 0
    table = np.genfromtxt(tmp_path / "table.csv", delimiter=",", names=True)
    assert table.dtype.names == ("angle", "feedforward")
    load = sum(size * np.sin(h * table["angle"] + h * h) for h, size in LOOP.lines)
    np.testing.assert_allclose(table["feedforward"], -load, atol=0.01)


def test_a_table_that_is_too_coarse_is_pointed_out(command, block, tmp_path):
    (tmp_path / "board.bin").write_bytes(block)
    assert "Give 1024." in command("export", "board.bin", "--table", 200, "--out", ".").stderr


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "add --learn"),
        ("--fmu", "SAVED is missing"),
        ("--table 64", "SAVED is missing"),
        ("saved --table 64", "Nothing has been learnt against shaft 0"),
        ("saved --table 1", "table is 1;"),
        ("saved --table 64 --learn", "--table and --learn do not go together"),
        ("saved --fmu --for arduino", "--fmu and --for"),
        ("saved --compensator", "holds a regulator"),
        ("--for mbed", "give arduino or linuxcnc"),
        ("--for linuxcnc --name " + "a" * 30, "too long for HAL"),
        ("--learn --orders 1,x", "--orders is '1,x'"),
        ("--learn --orders 0", "--orders is '0'"),
        ("--learn --orders 3 --harmonics 9", "harmonics is 9, but orders"),
        ("--learn --orders 3 --longest-period 1", "longest_period is 1.0, but orders"),
    ],
)
def test_what_cannot_be_done_is_refused(command, tmp_path, flags, words):
    trained(LOOP).save(tmp_path / "saved")
    done = command("export", "--out", "c", *flags.split())
    assert done.code == 1
    assert words in " ".join(done.stderr.split())
    assert not (tmp_path / "c").exists()
