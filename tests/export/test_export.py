"""`export_c` and the command: what they write, say and refuse."""

import pickle

import numpy as np
import pytest
from export.workbench import DT, LOOPS, trained, trained_hybrid

from steadyloop import PID, Compensator, HybridRegulator, InputError, Regulator, export_c
from steadyloop.export._source import PRECISIONS


def contents(export):
    return [path.read_bytes() for path in export.files]


def test_the_same_input_gives_the_same_bytes_and_is_left_alone(tmp_path):
    regulator = trained(LOOPS["harmonics"])
    before = pickle.dumps(regulator)
    regulator.save(tmp_path / "saved")
    first = contents(export_c(regulator, tmp_path / "a"))
    assert pickle.dumps(regulator) == before
    assert contents(export_c(tmp_path / "saved", tmp_path / "b")) == first
    regulator.freeze()
    regulator.step(0.3)
    assert contents(export_c(regulator, tmp_path / "a")) == first


def test_constants_read_back_exactly():
    rng = np.random.default_rng(0)
    for value in (rng.normal(size=2_000) * 10.0 ** rng.uniform(-30, 30, 2_000)).tolist():
        assert float(PRECISIONS["double"].literal(value)) == value
        assert np.float32(PRECISIONS["single"].literal(value)[:-1]) == np.float32(value)


@pytest.mark.parametrize(
    "name",
    ["", "2fast", "a-b", "a b", "../up", "mötor", "a\n", "int", "_Motor", "math", "a" * 300, 7],
)
def test_a_bad_name_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="The name"):
        export_c(Compensator(dt=DT), tmp_path / "out", name=name)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("make", "precision", "message"),
    [
        (lambda: PID(1.0), "double", "give a Regulator"),
        (lambda: Compensator(dt=DT), "half", "precision is 'half'"),
        (lambda: Regulator(PID(1e60), dt=DT), "single", "cannot hold kp"),
        (lambda: Regulator(PID(1.0, 1e-40), dt=DT), "single", "cannot hold ki"),
        (lambda: Compensator(dt=DT, limits=(1e9, 1e9 + 1)), "single", "too close"),
        (lambda: HybridRegulator(1.0), "double", "needs a sample time"),
        (lambda: HybridRegulator(1.0, dt=DT, rho=lambda e: 1 + abs(e)), "double", "polynomial"),
    ],
)
def test_what_cannot_be_exported_is_refused(tmp_path, make, precision, message):
    with pytest.raises(InputError, match=message):
        export_c(make(), tmp_path / "out", precision=precision)
    assert not (tmp_path / "out").exists()


def test_a_hybrid_window_shorter_than_the_period_is_pointed_out(tmp_path):
    assert "less than a period" in export_c(trained_hybrid(10), tmp_path).cautions[-1]
    assert "less than a period" not in export_c(trained_hybrid(), tmp_path).cautions[-1]


def test_the_command_reports_what_it_wrote(command, tmp_path):
    trained(LOOPS["harmonics"]).save(tmp_path / "saved")
    done = command("export", "saved", "--out", "c", "--name", "motor", "--precision", "single")
    assert (done.code, done.stderr) == (0, "")
    for words in ("harmonics of a period of 0.1207 s", "not go on learning", "Flash:", "RAM:"):
        assert words in done.stdout
    for path in ("motor.h", "motor.c", "example/motor_main.c"):
        assert "regulator_" not in (tmp_path / "c" / path).read_text()


@pytest.mark.parametrize("make", [Compensator, lambda dt: HybridRegulator(1.0, dt=dt)])
def test_the_command_says_when_nothing_was_learnt(command, tmp_path, make):
    make(dt=DT).save(tmp_path / "saved")
    done = command("export", "saved", "--out", "c")
    assert done.code == 0
    assert "learnt nothing" in done.stderr
    assert "learnt nothing" in (tmp_path / "c" / "regulator.h").read_text()


def test_the_command_fails_cleanly(command, tmp_path):
    Compensator(dt=DT).save(tmp_path / "regulator.c")
    saved = (tmp_path / "regulator.c").read_bytes()
    (tmp_path / "cut").write_bytes(saved[:200])
    (tmp_path / "taken" / "regulator.c").mkdir(parents=True)
    for source, out, words in [
        ("missing", "c", "missing"),
        ("cut", "c", "truncated"),
        ("regulator.c", ".", "would overwrite the input"),
        ("regulator.c", "cut", "a file is in the way"),
        ("regulator.c", "taken", "is a folder"),
    ]:
        done = command("export", source, "--out", out)
        assert done.code == 1
        assert words in done.stderr
    assert {p.name for p in tmp_path.rglob("*") if p.is_file()} == {"regulator.c", "cut"}
    assert (tmp_path / "regulator.c").read_bytes() == saved
