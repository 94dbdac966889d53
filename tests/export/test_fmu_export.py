"""`steadyloop export --fmu`, under FMPy."""

import contextlib
import zipfile

import numpy as np
import pytest
from export.workbench import (
    DT,
    LOOPS,
    STRICT,
    around,
    cold,
    execute,
    reduction,
    told,
    trained,
    wandering,
)

from steadyloop import PID, Compensator, Regulator
from steadyloop.export._capacity import Choices
from steadyloop.export._fmu import binary_path, export_fmu
from steadyloop.export._origin import Origin
from steadyloop.export._source import PRECISIONS

fmpy = pytest.importorskip("fmpy")
LOOP = LOOPS["harmonics"]


@pytest.fixture(scope="module")
def untrained(tool, tmp_path_factory):
    tool("cc", "gcc", "clang")
    folder = tmp_path_factory.mktemp("fmu")
    return export_fmu(Origin(LOOP.fresh()), folder, "pump", PRECISIONS["double"], Choices()).path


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


def test_the_setpoint_signals_and_shadow_act_as_in_python(untrained, start):
    unit, python = start(untrained, setpoint_parts=2, signals=2), LOOP.fresh(shadow=True)
    output, before = 0.0, 0.0
    for k, (setpoint, load, useless) in enumerate(wandering()[:6_000]):
        if k == 5_000:
            assert unit.get("advice") == python.status.advice != 0
            assert unit.get("expected_reduction") == python.status.expected_reduction > 1
            python.shadow = False
        speed, before = (setpoint - before) / DT, setpoint
        command = python.step(
            setpoint - output, setpoint=(setpoint, speed), signals=[load, useless]
        )
        inputs = {
            "setpoint": setpoint,
            "setpoint_speed": speed,
            "signal1": load,
            "signal2": useless,
        }
        assert unit.step(setpoint - output, shadow=python.shadow, **inputs) == command
        output += 0.03 * (command + load - output)
    assert python.feedforward != 0
    with pytest.raises(fmpy.fmi1.FMICallException):
        start(untrained, signals=17)


def test_a_pulse_between_two_samples_starts_a_cycle(untrained, start):
    unit, python, samples = start(untrained), LOOP.fresh(), iter(range(10**6))

    def both(error):
        k = next(samples)
        if k % 150 == 1:
            python.start_cycle()
        unit.set(error=error)
        for part in range(3):
            unit.set(cycle_start=(k % 150, part) == (0, 1))
            unit.slave.doStep(unit.time, DT / 3)
            unit.time += DT / 3
        assert unit.get("command") == python.step(error)
        return unit.get("command")

    LOOP.run(both, np.tile(np.sin(2 * np.pi * np.arange(150) / 150), 10))
    assert python.feedforward != 0


def test_single_precision_counts_its_samples_by_the_true_dt(tool, tmp_path, start):
    """With a constant error, the integral counts them."""
    tool("cc", "gcc", "clang")
    origin, lean = Origin(Regulator(PID(0.0, 100.0), dt=0.01)), Choices(orders=(1,))
    unit = start(export_fmu(origin, tmp_path, "pump", PRECISIONS["single"], lean).path)
    unit.set(error=1.0)
    unit.slave.doStep(unit.time, 1_000.0)
    assert unit.get("command") == pytest.approx(100_000, abs=0.1)


def test_its_source_has_the_prefix_unless_the_importer_overrides_it(tool, untrained, tmp_path):
    zipfile.ZipFile(untrained).extractall(tmp_path)
    for flags, name in [
        ([], "pump_fmi2DoStep"),
        (["-DFMI2_OVERRIDE_FUNCTION_PREFIX"], "fmi2DoStep"),
        (["-DFMI3_OVERRIDE_FUNCTION_PREFIX"], "fmi2DoStep"),
        (["-DFMI2_OVERRIDE_FUNCTION_PREFIX", "-DFMI2_ACTUAL_FUNCTION_PREFIX=a_"], "a_fmi2DoStep"),
    ]:
        source = tmp_path / "sources" / "pump_fmu.c"
        assert f" {name}(" in execute(tool("gcc", "clang"), "-E", *flags, source)


def test_it_keeps_to_the_order_of_calls_in_the_standard(untrained, start):
    unit = start(untrained)
    with pytest.raises(fmpy.fmi1.FMICallException):
        unit.set(angles=1)
    unit.slave.reset()
    with pytest.raises(fmpy.fmi1.FMICallException):
        unit.step(0.0)
    unit.slave.setupExperiment(startTime=0.0, stopTime=1.0)
    unit.slave.enterInitializationMode()
    unit.slave.exitInitializationMode()
    unit.slave.doStep(0.0, 1.5)
    with pytest.raises(fmpy.fmi1.FMICallException):
        unit.slave.doStep(1.5, DT)


@pytest.mark.parametrize(
    ("system", "machine", "bits", "path"),
    [
        ("linux", "x86_64", 64, "linux64/a.so"),
        ("win32", "AMD64", 32, "win32/a.dll"),
        ("linux", "aarch64", 64, "aarch64-linux/a.so"),
        ("linux", "armv7l", 32, "aarch32-linux/a.so"),
        ("darwin", "arm64", 64, "aarch64-darwin/a.dylib"),
        ("win32", "ARM64", 64, "aarch64-windows/a.dll"),
    ],
)
def test_only_x86_has_the_short_names_of_platforms(system, machine, bits, path):
    assert binary_path("a", system, machine, bits) == f"binaries/{path}"
