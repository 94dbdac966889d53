"""The library's law and the firmware's, as C functions that the simulator can call.

Each gives ``double control(void *state, double *slots)``, with the slots of `simulator.py`.
"""

import ctypes
import functools
import hashlib
import platform
import re
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.population import simulator
from steadyloop import PID, Compensator, Regulator, export_c
from steadyloop._base.extension import system_compiler
from steadyloop._base.translator.program import Program
from steadyloop._base.translator.target import Options
from steadyloop._base.translator.unit import translate
from steadyloop.export import _units
from steadyloop.export._source import PRECISIONS
from steadyloop.live._state import learnt_by, new_loop

CACHE = Path(__file__).parents[2] / "out" / "population"
_FLAGS = ["-O3", "-march=native", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
_FLAGS += ["-mprefer-vector-width=256"] * (platform.machine() == "x86_64")  # Wider ones are slower.
_CONTROL = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_size_t, ctypes.c_size_t)
_SLOTS = "".join(
    f"#define {name} slots[{getattr(simulator, name)}]\n"
    for name in "ERROR GIVEN SECONDS APPLIED MANUAL STARTS SHAFTS ANGLE FEEDFORWARD".split()  # noqa: SIM905
)

_LIBRARY = """
double control(law_loop_Loop *loop, double *slots) {
    if (MANUAL) loop->manual_command = 0.0;
    loop->manual = MANUAL;
    if (STARTS) law_loop_start_cycle(loop, 0);
    for (int shaft = 0; shaft < SHAFTS; shaft++) law_loop_tell(loop, shaft, (&ANGLE)[shaft]);
    double command = law_loop_step(loop, ERROR, GIVEN, SECONDS, APPLIED, NAN);
    FEEDFORWARD = loop->feedforward;
    return command;
}
"""
# Firmware has no manual mode, so there the operator's command is reported as applied.
_FIRMWARE = """
typedef struct { double held; regulator_state law; } board;
const int board_bytes = sizeof(board);

void configure(board *state, const double *values) {
    regulator_init(&state->law);
    %(settings)s
    regulator_firmware_begin(&state->law);
}

double control(board *state, double *slots) {
    regulator_state *law = &state->law;
    if (STARTS) regulator_start_cycle(law, 0);
    for (int shaft = 0; shaft < SHAFTS; shaft++) regulator_angle(law, shaft, (&ANGLE)[shaft]);
    regulator_elapsed(law, SECONDS);
    regulator_applied(law, isnan(APPLIED) ? state->held : APPLIED);
    double command = regulator_step(law, %(arguments)s);
    FEEDFORWARD = law->feedforward;
    return state->held = MANUAL ? 0.0 : command;
}
"""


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
    return translated("steadyloop.law._loop", _LIBRARY, ["step", "tell", "start_cycle"])


def library(loop, learn=True):
    return Running(_library(), product(loop, learn)._loop, loop.units)


@functools.cache
def _board(own):
    """The default export that learns, and the settings that it is made to take at run time.

    Its limits are those for which an export leaves errors and commands unscaled.
    """
    settings = {"dt": 1.0, "limits": (-12_800, 12_800), "rate_limit": 1.0}
    pid = PID(1.0, 1.0, 1.0, derivative_filter=1.0)
    model = Regulator(pid, **settings) if own else Compensator(**settings)
    with tempfile.TemporaryDirectory() as folder:
        export_c(model, folder, precision="single", learn=True)
        header, source = (Path(folder, f"regulator.{end}").read_text("utf-8") for end in "hc")
    fields = re.findall(r"state->loop\.([\w.]+) = [^{]\S*\d\S*;", source)
    lines = (f"state->law.loop.{field} = values[{index}];" for index, field in enumerate(fields))
    glue = _FIRMWARE % {"settings": "\n".join(lines), "arguments": "ERROR" + ", GIVEN" * (not own)}
    return compiled(source.replace('#include "regulator.h"', header) + _SLOTS + glue), fields


def firmware(loop):
    """The loop's export in single precision, with the default capacities."""
    built, fields = _board(bool(loop.pid))
    fresh = product(loop)
    scales = _units.choose(fresh._settings, learnt_by(fresh._loop))
    settings = new_loop(scales.scaled(fresh._settings, PRECISIONS["single"]), None)
    values = [functools.reduce(getattr, field.split("."), settings) for field in fields]
    state = (ctypes.c_double * (ctypes.c_int.in_dll(built, "board_bytes").value // 8 + 1))()
    built.configure(state, (ctypes.c_double * len(values))(*values))
    second, error, command = loop.units
    units = second, error * 2.0**scales.error, command * 2.0**scales.command
    return Running(_CONTROL(("control", built)), state, units)


BUILDS = {"library": library, "firmware": firmware}
