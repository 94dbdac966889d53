"""A real FMU, built here by pythonfmu, against the same plant as a transfer function."""

import json
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from scipy import signal

from steadyloop import FMU, PID, Exosystem, InputError, Regulator, SimulationError, simulate
from steadyloop.studies._sweep import _digest, _perform, _Task

MODEL = """
import math
from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Real

class Heater(Fmi2Slave):
    def __init__(self, **options):
        super().__init__(**options)
        self.power, self.temperature, self.lag = 0.0, 0.0, 1.0
        self.register_variable(Real("power", causality=Fmi2Causality.input))
        self.register_variable(Real("temperature", causality=Fmi2Causality.output))
        self.register_variable(
            Real("lag", causality=Fmi2Causality.parameter, variability=Fmi2Variability.fixed)
        )

    def do_step(self, time, step):
        self.temperature += (self.power - self.temperature) * -math.expm1(-step / self.lag)
        return self.temperature < 100
"""
SCENARIO = """
plant = { input = "power", output = "temperature", parameters = { lag = 2.5 } }
exosystem = { reference = "1 + sin(t)" }
controller = { kind = "pid", kp = 2, ki = 1 }
simulation = { duration = 10, dt = 0.1 }
"""


@pytest.fixture(scope="module")
def heater(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fmu")
    (folder / "heater.py").write_text(MODEL)
    build = [sys.executable, "-m", "pythonfmu", "build", "-f", "heater.py"]
    subprocess.run(build, cwd=folder, check=True, capture_output=True)
    return folder / "Heater.fmu"


def loop(plant, reference=lambda t, w, p: 1 + np.sin(t), load=None):
    controller = Regulator(PID(2, 1), dt=0.1, learn=False)
    setpoint = Exosystem(reference=reference)
    return simulate(plant, controller, 10, dt=0.1, exosystem=setpoint, load=load)


def test_an_fmu_gives_the_same_loop_as_its_equations(heater):
    fmu = FMU(heater, parameters={"lag": 2.5})
    expected = loop(signal.lti([1], [2.5, 1]), load=np.cos)
    for _ in range(2):
        np.testing.assert_allclose(loop(fmu, load=np.cos).error, expected.error, atol=1e-12)


def test_an_fmu_is_named_on_the_command_line(heater, command, tmp_path):
    (tmp_path / "heater.toml").write_text(SCENARIO)
    assert "--fmu" in command("run", "heater.toml", "--out", "out").stderr
    assert command("run", "heater.toml", "--out", "out", "--fmu", heater).code == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["rms_error"] == pytest.approx(loop(signal.lti([1], [2.5, 1])).rms_error())


def test_a_step_that_fails_keeps_the_run_so_far(heater):
    with pytest.raises(SimulationError, match="the FMU failed") as caught:
        loop(FMU(heater), reference=150)
    assert len(caught.value.partial) > 1


def test_wrong_names_and_files_are_refused(heater, tmp_path):
    with pytest.raises(InputError, match=r"no output 'temprature'.*temperature"):
        FMU(heater, output="temprature")
    with pytest.raises(InputError, match=r"no parameter 'lagg'.*lag"):
        FMU(heater, parameters={"lagg": 1})
    (tmp_path / "text.fmu").write_text("no archive")
    with pytest.raises(InputError, match="not a readable FMU"):
        FMU(tmp_path / "text.fmu")


def test_a_sweep_does_not_blame_the_settings_for_an_fmu_that_a_worker_cannot_load(
    heater, tmp_path, monkeypatch
):
    def full_disk(*_):
        raise OSError("No space left on device")

    tables, digest = tomllib.loads(SCENARIO), _digest(heater.read_bytes())
    assert _perform(_Task(tables, {}, heater, digest))["status"] == "completed"
    assert _perform(_Task(tables, {}, tmp_path / "gone.fmu", digest))["status"] == "crashed"
    assert "another FMU" in _perform(_Task(tables, {}, heater, "0"))["message"]
    monkeypatch.setattr("fmpy.extract", full_disk)
    assert _perform(_Task(tables, {}, heater, digest))["status"] == "crashed"


def test_a_missing_extra_gives_the_install_command(heater, monkeypatch):
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(InputError, match=r"steadyloop\[fmu\]"):
        FMU(heater)
