"""`export_c` and the command: what they write, say and refuse."""

import pickle

import numpy as np
import pytest
from export.workbench import DT, LOOPS, STRICT, execute, trained, trained_hybrid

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


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--recipes 2", "only for an export that learns"),
        ("--learn --harmonics 0", "harmonics is 0; give a whole number from 1 to 256"),
        ("--fmu --angles 5", "angles is 5"),
        ("--learn --recipes -1", "recipes is -1"),
        ("--learn --taps 50", "multiple of 4"),
        ("--learn --longest-period nan", "longest_period is nan"),
        ("--learn --longest-period 1e9", "give seconds, up to"),
        ("--learn --angles 0 --recipes 0", "could learn nothing"),
    ],
)
def test_a_bad_capacity_is_refused(command, tmp_path, flags, words):
    Compensator(dt=DT).save(tmp_path / "saved")
    done = command("export", "saved", "--out", "c", *flags.split())
    assert done.code == 1
    assert words in done.stderr
    assert not (tmp_path / "c").exists()


def test_what_cannot_learn_is_refused(tmp_path):
    for regulator in (HybridRegulator(1.0, dt=DT), Compensator(dt=DT, learn=False)):
        with pytest.raises(InputError, match="learn"):
            export_c(regulator, tmp_path, learn=True)


def test_the_command_reports_the_capacity_and_what_it_dropped(command, tmp_path):
    trained(LOOPS["two tones"]).save(tmp_path / "saved")
    done = command("export", "saved", "--out", "c", "--learn", "--angles", "1", "--harmonics", "8")
    assert done.code == 0
    for words in ("goes on learning", "1 angle and 1 recipe, of 8 harmonics", "Flash:", "RAM:"):
        assert words in done.stdout
    assert "It dropped a period of 0.04589" in done.stderr


def test_the_names_of_recipes_stay_text(tool, tmp_path):
    regulator = Compensator(dt=DT)
    regulator.start_cycle("*/ #error /* ??/\n\u00e9")
    assert "0 for '*/ #error" in export_c(regulator, tmp_path).notes[0]
    execute(tool("gcc", "clang"), "-std=c99", *STRICT, "-fsyntax-only", tmp_path / "regulator.c")
