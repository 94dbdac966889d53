"""The learning regulator as a co-simulation FMU of FMI 2.0, with its sources and a binary."""

import io
import platform
import sys
import tempfile
import uuid
import zipfile
from pathlib import Path
from typing import NamedTuple

from steadyloop._base.errors import InputError
from steadyloop._base.extension import BuildError, shared_library
from steadyloop._base.files import StrPath
from steadyloop.export._capacity import LIBRARY, Choices
from steadyloop.export._export import learning_code, write_all
from steadyloop.export._origin import Origin
from steadyloop.export._source import PHASE_CODES, Code, Precision, fill, render
from steadyloop.law._angle import TOLD
from steadyloop.law.storage._learnt_signals import LearntSignals
from steadyloop.live._state import learnt_by

# Each system's name for x86 and in a tuple of FMI 3, and the suffix of its libraries.
_SYSTEMS = {"win32": ("win", "windows", ".dll"), "darwin": ("darwin", "darwin", ".dylib")}
_X86 = ("x86_64", "amd64", "x86", "i386", "i686")
_SETPOINT = {
    "setpoint": "In the error's units; see setpoint_parts",
    "setpoint_speed": "Per second, from a planner",
    "setpoint_acceleration": "Per second squared, from a planner",
}


class Fmu(NamedTuple):
    path: Path
    learnt: str
    cautions: tuple[str, ...]


class _Variable(NamedTuple):
    name: str
    description: str
    type: str = "Real"
    causality: str = "input"
    start: int = 0

    @property
    def variability(self) -> str:
        if self.causality == "parameter":
            return "fixed"
        return "continuous" if (self.type, self.causality) == ("Real", "input") else "discrete"


def export_fmu(
    origin: Origin, folder: StrPath, name: str, precision: Precision, choices: Choices
) -> Fmu:
    """Write ``NAME.fmu``. By default it has the library's capacity, and so gives its results."""
    state, code = origin.state, learning_code(origin, LIBRARY, choices, name, precision)
    sources = {
        path: text for path, text in render(code, name, precision).items() if "/" not in path
    }
    learnt, has_pid = learnt_by(state.loop), state.settings.pid is not None
    told = [shaft + 1 for shaft in range(code.angles) if learnt.memories[shaft].kind == TOLD]
    variables = _variables(has_pid, code.angles, max(told, default=0))
    variables += _measured(code, learnt.signals, state.settings.shadow)
    values = {
        "identifier": name,
        "guid": f"{{{uuid.uuid5(uuid.NAMESPACE_OID, repr((sources, variables)))}}}",
        "description": f"A steadyloop {code.kind} that goes on learning. {code.learnt}".strip(),
        "dt": state.settings.dt,
        "has_pid": has_pid,
        "angles": code.angles,
        "recipes": code.recipes,
        "counts": {
            "angles": code.angles,
            "setpoint_parts": len(_SETPOINT) * code.setpoint,
            "signals": code.signals,
        },
        "variables": variables,
    }
    sources[f"{name}_fmu.c"] = fill("fmu.c.jinja", name, **values)
    members = {"modelDescription.xml": fill("modelDescription.xml.jinja", name, **values).encode()}
    members |= {f"sources/{path}": text.encode("ascii") for path, text in sources.items()}
    binary = binary_path(name, sys.platform, platform.machine(), 64 if sys.maxsize > 2**32 else 32)
    members[binary] = _binary(sources, f"{name}_fmu.c")
    path = Path(folder, f"{name}.fmu")
    write_all({path: _zipped(members)}, origin)
    return Fmu(path, code.learnt, tuple(code.cautions))


def binary_path(name: str, system: str, machine: str, bits: int) -> str:
    """FMI 2.0 keeps names such as linux64 for x86, and takes the tuples of FMI 3 for the rest."""
    short, long, suffix = _SYSTEMS.get(system, ("linux", "linux", ".so"))
    machine = machine.lower()
    if machine.startswith(("arm", "aarch")):
        machine = f"aarch{bits}"
    folder = f"{short}{bits}" if machine in _X86 else f"{machine}-{long}"
    return f"binaries/{folder}/{name}{suffix}"


def _variables(has_pid: bool, angles: int, told: int) -> list[_Variable]:
    names = ["angle", *(f"angle{shaft + 1}" for shaft in range(1, angles))][:angles]
    given = (
        _Variable("bias", "Your own feedforward, added before the limits")
        if has_pid
        else _Variable("feedback", "Your own controller's command")
    )
    return [
        _Variable("error", "Setpoint minus measurement"),
        given,
        *(_Variable(name, "A shaft's angle in radians; see angles") for name in names),
        _Variable("applied", "The command that was really applied; see use_applied"),
        _Variable("cycle_start", "A cycle starts where this turns true", "Boolean"),
        _Variable("recipe", "Which kind of cycle starts, from 0", "Integer"),
        _Variable("freeze", "While true, nothing more is learnt", "Boolean"),
        _Variable("angles", "How many angle inputs are connected", "Integer", "parameter", told),
        _Variable("use_applied", "Whether applied is connected", "Boolean", "parameter"),
        _Variable("command", "Within the limits", causality="output"),
        _Variable("feedforward", "The learnt part of the command", causality="output"),
        _Variable("period", "The longest being followed, in seconds, or 0", causality="output"),
        _Variable("phase", PHASE_CODES, "Integer", "output"),
        _Variable("engaged", "Whether a learnt feedforward is applied", "Boolean", "output"),
    ]


def _measured(code: Code, told: LearntSignals, shadow: bool) -> list[_Variable]:
    """These come last, so that the value references of the others stay as they were released."""
    inputs = dict(_SETPOINT) if code.setpoint else {}
    inputs |= {f"signal{one + 1}": "A measured load; see signals" for one in range(code.signals)}
    counts = {
        "setpoint_parts": ("setpoint", int(told.has_setpoint and code.setpoint)),
        "signals": ("signal", min(told.count, code.signals)),
    }
    return [
        *(_Variable(name, description) for name, description in inputs.items()),
        *(
            _Variable(name, f"How many {kind} inputs are connected", "Integer", "parameter", start)
            for name, (kind, start) in counts.items()
        ),
        _Variable("shadow", "While true, it adds nothing", "Boolean", start=int(shadow)),
        _Variable(
            "advice", "In shadow, what the setpoint and signals call for", causality="output"
        ),
        _Variable("expected_reduction", "If all that is learnt were applied", causality="output"),
    ]


def _binary(sources: dict[str, str], main: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        for path, text in sources.items():
            Path(folder, path).write_text(text, "ascii")
        whole = Path(folder, "shared-library.c")  # Its functions have no prefix.
        whole.write_text(f'#define FMI2_OVERRIDE_FUNCTION_PREFIX\n#include "{main}"\n', "ascii")
        try:
            return shared_library(whole)
        except BuildError as error:
            raise InputError(f"The FMU's binary cannot be built. {error}") from error


def _zipped(members: dict[str, bytes]) -> bytes:
    """Without dates, so that the same input gives the same bytes."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for path, member in members.items():
            entry = zipfile.ZipInfo(path)
            entry.external_attr = (0o755 if path.startswith("binaries") else 0o644) << 16
            archive.writestr(entry, member, zipfile.ZIP_DEFLATED)
    return content.getvalue()
