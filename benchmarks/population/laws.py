"""The library's law and the firmware's, as C functions that the simulator can call.

Each gives ``double control(void *state, double *slots)``, with the slots of `simulator.py`.
"""

import ctypes
import functools
import hashlib
import platform
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.population import simulator
from benchmarks.population.causes import MOST_SIGNALS
from steadyloop import PID, Compensator, Regulator, export_c
from steadyloop._base.extension import system_compiler
from steadyloop._base.translator.program import Program
from steadyloop._base.translator.target import Options
from steadyloop._base.translator.unit import translate
from steadyloop.law import _loop

CACHE = Path(__file__).parents[2] / "out" / "population"
_FLAGS = ["-O3", "-march=native", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
_FLAGS += ["-mprefer-vector-width=256"] * (platform.machine() == "x86_64")  # Wider ones are slower.
_CONTROL = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_size_t, ctypes.c_size_t)
_NAMES = "ERROR GIVEN SECONDS APPLIED MANUAL STARTS SHAFTS ANGLE FEEDFORWARD"
_NAMES += " SETPOINT SIGNAL_COUNT SIGNAL"
_SLOTS = "".join(f"#define {name} slots[{getattr(simulator, name)}]\n" for name in _NAMES.split())

_LIBRARY = """
double control(law_loop_Loop *loop, double *slots) {
    if (MANUAL) loop->manual_command = 0.0;
    loop->manual = MANUAL;
    if (STARTS) law_loop_start_cycle(loop, 0);
    for (int shaft = 0; shaft < SHAFTS; shaft++) law_loop_tell(loop, shaft, (&ANGLE)[shaft]);
    %s
    double command = law_loop_step(loop, ERROR, GIVEN, SECONDS, APPLIED, NAN);
    FEEDFORWARD = loop->feedforward;
    return command;
}
"""
_MEASURED = """
    if (!isnan(SETPOINT)) law_loop_tell_setpoint(loop, SETPOINT, NAN, NAN);
    for (int k = 0; k < SIGNAL_COUNT; k++) law_loop_tell_signal(loop, k, (&SIGNAL)[k]);
"""
_FIRMWARE = """
const int state_bytes = sizeof(regulator_state);

int configure(regulator_state *law, const double *values) {
    regulator_settings settings;
    regulator_init(law);
    regulator_get_settings(law, &settings);
    %(settings)s
    return regulator_set_settings(law, &settings);
}

double control(regulator_state *law, double *slots) {
    if (MANUAL) regulator_manual(law, 0); else regulator_automatic(law);
    if (STARTS) regulator_start_cycle(law, 0);
    for (int shaft = 0; shaft < SHAFTS; shaft++) regulator_angle(law, shaft, (&ANGLE)[shaft]);
    %(measured)s
    regulator_elapsed(law, SECONDS);
    regulator_applied(law, APPLIED);
    double command = regulator_step(law, %(arguments)s);
    FEEDFORWARD = law->feedforward;
    return command;
}
"""
_FIRMWARE_MEASURED = """
    if (!isnan(SETPOINT)) regulator_setpoint(law, SETPOINT, NAN, NAN);
    for (int k = 0; k < SIGNAL_COUNT; k++) regulator_signal(law, k, (&SIGNAL)[k]);
"""
_SETTINGS = ("dt", "low", "high", "rate_limit")
_GAINS = ("kp", "ki", "kd", "derivative_filter")


def compiled(source):
    """A shared library, which is built once for each `source`."""
    path = CACHE / f"{hashlib.sha256(source.encode()).hexdigest()[:20]}.so"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as folder:
            Path(folder, "law.c").write_text(source, "utf-8")
            flags = [*_FLAGS, "-fwrapv", "-fPIC", "-shared", "law.c", "-o", path.name, "-lm"]
            subprocess.run([*(system_compiler() or ["cc"]), *flags], cwd=folder, check=True)
            Path(folder, path.name).replace(path)
    return ctypes.CDLL(str(path))


def translated(entry, glue, functions=None):
    """The `control` of some `glue` in C, round a module of the law's subset."""
    unit = translate(Program(entry), Options(prefix="law_"), entries=functions)
    return _CONTROL(("control", compiled(unit.text + _SLOTS + glue)))


def product(loop, learn=True):
    """As its user would make it: with no setting that the PID did not have already."""
    second, error, command = loop.units
    settings = {
        "dt": second,
        "limits": [command * limit for limit in loop.limits],
        "rate_limit": loop.rate_limit and loop.rate_limit * command / second,
        "learn": learn,
    }
    if loop.pid is None:
        return Compensator(**settings)
    gains = np.multiply(loop.pid[:3], [1, 1 / second, second]) * command / error
    return Regulator(PID(*gains, derivative_filter=loop.pid[3] * second), **settings)


@dataclass(frozen=True)
class Running:
    """A controller that is ready for its first sample."""

    control: _CONTROL
    state: ctypes.Structure | ctypes.Array
    units: tuple

    def run(self, loop, told=False, **changes):
        """The rows of `simulate`, with these `changes` to the loop's rig."""
        rig, state = loop.rig._replace(**changes), ctypes.addressof(self.state)
        return simulator.simulate(rig, self.control, state, self.units, bool(loop.pid), told)


@functools.cache
def _library():
    functions, glue = ["step", "tell", "start_cycle"], ""
    if hasattr(_loop, "tell_signal"):  # An older law, under --compare, is told none.
        functions, glue = [*functions, "tell_setpoint", "tell_signal"], _MEASURED
    return translated(_loop.__name__, _LIBRARY % glue, functions)


def library(loop, learn=True):
    return Running(_library(), product(loop, learn)._loop, loop.units)


@functools.cache
def _board(own, extra, measured):
    """The generic export in single precision, and the names of the settings that it is given."""
    with tempfile.TemporaryDirectory() as folder:
        model = Regulator(PID(0.0), dt=1.0) if own else Compensator(dt=1.0)
        room = {"signals": MOST_SIGNALS, "setpoint": True} if measured else {}
        export_c(model, folder, precision="single", learn=True, **room)
        header, source = (Path(folder, f"regulator.{end}").read_text("utf-8") for end in "hc")
    fields = _SETTINGS + _GAINS * own
    lines = (f"settings.{field} = values[{index}];" for index, field in enumerate(fields))
    glue = _FIRMWARE % {
        "settings": "\n".join(lines),
        "measured": _FIRMWARE_MEASURED * measured,
        "arguments": "ERROR" + ", GIVEN" * (not own),
    }
    source = source.replace('#include "regulator.h"', header)
    return compiled(source + _SLOTS + glue + extra), fields


def board(loop, extra=""):
    """That export with some `extra` C, and a state that has the loop's settings."""
    built, fields = _board(bool(loop.pid), extra, "cause" in loop.traits)
    settings = product(loop)._settings.record()
    values = (ctypes.c_double * len(fields))(*(getattr(settings, field) for field in fields))
    state = (ctypes.c_double * (ctypes.c_int.in_dll(built, "state_bytes").value // 8 + 1))()
    if not built.configure(state, values):
        raise ValueError("The export has refused the loop's settings.")
    return built, state


def firmware(loop):
    built, state = board(loop)
    return Running(_CONTROL(("control", built)), state, loop.units)


BUILDS = {"library": library, "firmware": firmware}
