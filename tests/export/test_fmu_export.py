"""`steadyloop export --fmu`, under FMPy."""

import contextlib
import zipfile

import numpy as np
import pytest
from export.workbench import DT, LOOPS, STRICT, around, cold, execute, reduction, told, trained

from steadyloop import Compensator
from steadyloop.export._capacity import Choices
from steadyloop.export._fmu import export_fmu

fmpy = pytest.importorskip("fmpy")
LOOP = LOOPS["harmonics"]


@pytest.fixture(scope="module")
def untrained(tool, tmp_path_factory):
    tool("cc", "gcc", "clang")
    return export_fmu(
        LOOP.fresh(), tmp_path_factory.mktemp("fmu"), "pump", "double", Choices()
    ).path


class Unit:
    def __init__(self, path, folder, **parameters):
        description = fmpy.read_model_description(path)
        self._variables = {variable.name: variable for variable in description.modelVariables}
        self.slave = fmpy.instantiate_fmu(fmpy.extract(path, folder), description)
        self.time = 5.0
        self.slave.setupExperiment(startTime=self.time)
        self.set(**parameters)
        self.slave.enterInitializationMode()
        self.slave.exitInitializationMode()

    def close(self):
        self.slave.terminate()
        self.slave.freeInstance()

    def set(self, **values):
        for name, value in values.items():
            variable = self._variables[name]
            getattr(self.slave, f"set{variable.type}")([variable.valueReference], [value])

    def get(self, name):
        variable = self._variables[name]
        return getattr(self.slave, f"get{variable.type}")([variable.valueReference])[0]

    def step(self, error, parts=1, **inputs):
        self.set(error=error, **inputs)
        for _ in range(parts):
            self.slave.doStep(self.time, DT / parts)
            self.time += DT / parts
        return self.get("command")


@pytest.fixture
def start(tmp_path_factory):
    with contextlib.ExitStack() as units:
        yield lambda path, **parameters: units.enter_context(
            contextlib.closing(Unit(path, tmp_path_factory.mktemp("unit"), **parameters))
        )


def test_it_is_valid_runs_twice_and_its_source_compiles_cleanly(tool, untrained, tmp_path):
    from fmpy.validation import validate_fmu

    assert validate_fmu(str(untrained)) == []
    runs = [
        fmpy.simulate_fmu(untrained, stop_time=0.1, start_values={"error": 0.5}) for _ in range(2)
    ]
    assert runs[0].tobytes() == runs[1].tobytes()
    assert runs[0]["command"][-1] == pytest.approx(2.0 * 0.5 + 50.0 * 0.5 * 0.1)
    zipfile.ZipFile(untrained).extractall(tmp_path)
    for language in (["-std=c99"], ["-xc++", "-DFMI2_FUNCTION_PREFIX=pump_"]):
        source = tmp_path / "sources" / "pump_fmu.c"
        execute(tool("clang", "gcc"), *language, *STRICT, "-fsyntax-only", source)


def test_two_instances_each_give_the_result_of_the_library(untrained, start):
    load, angles = LOOP.load(50), iter((LOOP.angles(50) % (2 * np.pi)).tolist())
    untold, cued = start(untrained), start(untrained, angles=1)
    ours = LOOP.run(lambda error: untold.step(error, parts=3), load)
    assert np.array_equal(ours.command, LOOP.run(LOOP.fresh().step, load).command)
    assert reduction(ours, LOOP.alone(load)) > 30
    assert untold.get("engaged")
    assert untold.get("period") == pytest.approx(LOOP.period * DT, rel=1e-2)
    ours = LOOP.run(lambda error: cued.step(error, angle=next(angles)), load)
    assert np.array_equal(ours.command, LOOP.run(told(LOOP.fresh(), LOOP.angles()), load).command)


def test_cycles_bias_and_freezing_reach_the_law(untrained, start):
    unit, python, samples = start(untrained), LOOP.fresh(), iter(range(10**6))

    def both(error):
        k = next(samples)
        if k == 3_000:
            python.freeze()
        if k % 150 == 0:
            python.start_cycle()
        command = python.step(error, bias=0.1)
        assert unit.step(error, bias=0.1, cycle_start=k % 150 < 9, freeze=k >= 3_000) == command
        return command

    LOOP.run(both, np.tile(np.sin(2 * np.pi * np.arange(150) / 150), 25))
    assert (unit.get("phase"), unit.get("engaged")) == (5, True)


def test_a_step_can_be_taken_back_and_bad_values_are_refused(untrained, start):
    unit = start(untrained)
    saved, first = unit.slave.getFMUstate(), unit.step(1.0)
    unit.slave.setFMUstate(saved)
    unit.slave.freeFMUstate(saved)
    unit.time -= DT
    assert unit.step(1.0) == first
    for wrong in ({"angles": 5}, {"command": 1.0}, {"cycle_start": True, "recipe": 8}):
        with pytest.raises(fmpy.fmi1.FMICallException):
            unit.step(0.0, **wrong)


def test_the_command_writes_a_trained_compensator(command, tool, tmp_path, start):
    tool("cc", "gcc", "clang")
    trained(LOOP, Compensator).save(tmp_path / "saved")
    done = command("export", "saved", "--fmu", "--out", "unit")
    assert (done.code, done.stderr) == (0, "")
    unit, python = start(tmp_path / "unit" / "regulator.fmu"), cold(LOOP, Compensator)
    python.resume()
    load = LOOP.load(30, phase=0.4)
    ours = LOOP.run(around(lambda error, own: unit.step(error, feedback=own), LOOP), load)
    assert np.array_equal(ours.command, LOOP.run(around(python.step, LOOP), load).command)
