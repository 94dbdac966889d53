"""FMUs written in C for both versions of the standard, which record what is asked of them."""

import csv
import json
import re
import subprocess
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest

from steadyloop import FMU, InputError, Scenario, SimulationError, simulate

# References: 0 torque, 1 speed, 2 inertia.J, 3 the status of the third step, 4 inertia.phi.
SOURCE = r"""
#include <stdio.h>
#include <stdlib.h>
static double v[9];
static int steps;
static int note(const char *call, double value) {
    FILE *log = fopen(getenv("FMU_LOG"), "a");
    fprintf(log, "%s %g\n", call, value);
    return fclose(log);
}
static void *make(void) { v[0] = v[1] = v[3] = v[4] = steps = 0; v[2] = 1; return v; }
static int step(double h) {
    v[4] += h * v[1];
    v[1] += h * v[0] / v[2];
    return ++steps == 3 ? (int)v[3] : 0;
}
#define GET { for (size_t i = 0; i < n; i++) x[i] = v[r[i]]; return 0; }
#define SET { for (size_t i = 0; i < n; i++) v[r[i]] = x[i]; return 0; }
#define ARGUMENTS(type) void *c, const unsigned *r, size_t n, type *x
void *fmi2Instantiate(void) { return make(); }
void *fmi3InstantiateCoSimulation(void) { return make(); }
int fmi2SetupExperiment(void *c, int given, double x) { return note("tolerance", given ? x : 0); }
int fmi3EnterInitializationMode(void *c, _Bool on, double x) { return note("tolerance", on * x); }
int fmi2ExitInitializationMode(void) { return v[2] < 0 ? (int)v[3] : 0; }
int fmi3ExitInitializationMode(void) { return v[2] < 0 ? (int)v[3] : 0; }
int fmi2GetReal(ARGUMENTS(double)) GET
int fmi2SetReal(ARGUMENTS(double)) SET
int fmi2SetInteger(ARGUMENTS(int)) SET
int fmi3GetFloat32(ARGUMENTS(float)) GET
int fmi3SetFloat32(ARGUMENTS(float)) SET
int fmi3GetFloat64(ARGUMENTS(double)) GET
int fmi3SetFloat64(ARGUMENTS(double)) SET
int fmi3SetInt32(ARGUMENTS(int)) SET
int fmi2DoStep(void *c, double t, double h) { return step(h); }
int fmi3DoStep(void *c, double t, double h) { return step(h); }
int fmi2Terminate(void) { return note("terminate", 0); }
int fmi3Terminate(void) { return note("terminate", 0); }
void fmi2FreeInstance(void) { note("free", 0); }
void fmi3FreeInstance(void) { note("free", 0); }
"""
VARIABLES = [
    ("torque", 'causality="input"', "Real", "Float32", 'start="0"'),
    ("speed", 'causality="output"', "Real", "Float32", ""),
    ("inertia.J", 'causality="parameter" variability="fixed"', "Real", "Float64", 'start="1"'),
    ("fault", 'causality="parameter" variability="fixed"', "Integer", "Int32", 'start="0"'),
    ("inertia.phi", 'causality="local"', "Real", "Float64", ""),
]
ARRAYS = """
<Float64 name="phases" valueReference="5" causality="output"><Dimension start="3"/></Float64>
<Float64 name="table" valueReference="6" causality="parameter" variability="fixed" start="1 2">
<Dimension start="2"/></Float64>
"""
SCENARIO = """
plant = { output = "speed", parameters = { %s } }
controller = { kind = "open-loop", command = 1 }
simulation = { duration = 2, dt = 0.25 }
"""


def description(version):
    variables = "".join(
        f'<ScalarVariable name="{name}" valueReference="{k}" {role}><{old} {start}/>'
        "</ScalarVariable>"
        if version == 2
        else f'<{new} name="{name}" valueReference="{k}" {role} {start}/>'
        for k, (name, role, old, new, start) in enumerate(VARIABLES)
    )
    return f"""<?xml version="1.0"?>
    <fmiModelDescription fmiVersion="{version}.0" modelName="shaft" guid="1" instantiationToken="1">
    <CoSimulation modelIdentifier="shaft"/><DefaultExperiment tolerance="1e-7"/>
    <ModelVariables>{variables}{ARRAYS * (version == 3)}</ModelVariables><ModelStructure/>
    </fmiModelDescription>"""


@pytest.fixture(scope="module")
def built(tool, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fmi")
    bindings = "".join(Path(fmpy.__file__).with_name(f"fmi{v}.py").read_text() for v in (2, 3))
    unused = set(re.findall(r"\bfmi[23]\w+", bindings)) - set(re.findall(r"fmi\w+", SOURCE))
    stubs = "".join(f"int {name}(void) {{ return 0; }}\n" for name in unused)
    (folder / "shaft.c").write_text(SOURCE + stubs)
    library = f"shaft{fmpy.sharedLibraryExtension}"
    subprocess.run(
        [tool("cc"), "-shared", "-fPIC", "shaft.c", "-o", library], cwd=folder, check=True
    )
    for version, platform in ((2, fmpy.platform), (3, fmpy.platform_tuple)):
        with zipfile.ZipFile(folder / f"{version}.fmu", "w") as archive:
            archive.writestr("modelDescription.xml", description(version))
            archive.write(folder / library, f"binaries/{platform}/{library}")
    return folder


@pytest.fixture(params=[2, 3])
def shaft(request, built):
    return built / f"{request.param}.fmu"


@pytest.fixture(autouse=True)
def calls(tmp_path, monkeypatch):
    monkeypatch.setenv("FMU_LOG", str(tmp_path / "calls"))
    return lambda: (tmp_path / "calls").read_text().splitlines()


class Push:
    def __init__(self):
        self.angles = []

    def step(self, error, angle=None):
        self.angles.append(angle)
        return 1.0


def test_it_runs_with_its_own_tolerance_and_is_ended_in_order(shaft, calls):
    run = simulate(FMU(shaft, parameters={"inertia.J": 4}), Push(), 2, dt=0.25)
    np.testing.assert_allclose(run["output"], run.time / 4)
    assert calls() == ["tolerance 1e-07", "terminate 0", "free 0"]


@pytest.mark.parametrize(
    ("status", "last"), [(2, ["terminate 0", "free 0"]), (3, ["free 0"]), (4, [])]
)
def test_after_a_failed_step_it_gets_only_the_calls_allowed(shaft, calls, status, last):
    with pytest.raises(SimulationError, match=r"stopped at t = 0\.5: the FMU failed"):
        simulate(FMU(shaft, parameters={"fault": status}), Push(), 2, dt=0.25)
    assert calls()[1:] == last


@pytest.mark.parametrize(("status", "last"), [(3, ["free 0"]), (4, [])])
def test_after_a_failed_start_it_gets_only_the_calls_allowed(shaft, calls, status, last):
    with pytest.raises(InputError, match="could not be started"):
        simulate(FMU(shaft, parameters={"fault": status, "inertia.J": -1}), Push(), 2, dt=0.25)
    assert calls()[1:] == last


@pytest.mark.parametrize(
    ("written", "changes"),
    [
        ('"inertia.J" = 4', {}),
        ("inertia.J = 4", {}),
        ('fault = 0, inertia = { J = "4 + fault" }', {}),
        ("inertia.J = 1", {"inertia.J": 4}),
        ("", {"plant.parameters.inertia.J": 4}),
    ],
)
def test_a_scenario_sets_a_dotted_parameter(shaft, tmp_path, written, changes):
    (tmp_path / "shaft.toml").write_text(SCENARIO % written)
    run = Scenario.load(tmp_path / "shaft.toml", changes, fmu=shaft).run()
    np.testing.assert_allclose(run["output"], run.time / 4)


def test_the_commands_set_and_vary_a_dotted_parameter(built, command, tmp_path):
    (tmp_path / "shaft.toml").write_text(SCENARIO % "inertia.J = 1")
    common = ("shaft.toml", "--out", "out", "--fmu", built / "3.fmu")
    assert command("run", *common, "--set", "inertia.J=4").code == 0
    assert json.loads((tmp_path / "out/summary.json").read_text())["peak_error"] == 0.5
    assert command("sweep", *common, "--vary", "inertia.J=2,8", "--workers", 1).code == 0
    rows = csv.DictReader((tmp_path / "out/sweep.csv").read_text().splitlines())
    assert [row["peak_error"] for row in rows] == ["1.0", "0.25"]


def test_a_variable_serves_as_an_angle(shaft, tmp_path):
    (tmp_path / "shaft.toml").write_text(SCENARIO % "" + 'cues.angle = ["inertia.phi", "2*t"]')
    time = Scenario.load(tmp_path / "shaft.toml", fmu=shaft).run(push := Push()).time
    np.testing.assert_allclose(push.angles, np.c_[time * (time - 0.25) / 2, 2 * time])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"output": "phases"}, "'phases' is an array of 3 values"),
        ({"output": "fault"}, "'fault' is of type Int32"),
        ({"parameters": {"table": 1}}, "'table' is an array"),
        ({"parameters": {"fault": 0.5}}, "whole number"),
    ],
)
def test_what_cannot_serve_is_refused_before_any_run(built, arguments, message):
    with pytest.raises(InputError, match=message):
        FMU(built / "3.fmu", **arguments)
