"""The learning export as a HAL component of LinuxCNC, with an example HAL file."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from steadyloop._base.errors import InputError
from steadyloop._base.files import StrPath
from steadyloop.export._capacity import LIBRARY, Choices
from steadyloop.export._export import Export, learning_code, written
from steadyloop.export._origin import Origin
from steadyloop.export._source import PHASE_CODES, Precision, Setting, fill, render

_SERVO = replace(LIBRARY, angles=2, recipes=1, signals=0)  # A screw, and the motor behind a belt.
_LONGEST_HAL_NAME = 47


class _Parameter(NamedTuple):
    name: str
    type: str
    initial: str
    setting: Setting


def export_linuxcnc(
    origin: Origin, folder: StrPath, name: str, precision: Precision, choices: Choices
) -> Export:
    """Write ``NAME.comp``, which holds the whole law, and ``NAME.hal``."""
    code = learning_code(replace(origin, missing=""), _SERVO, choices, name, precision)
    parameters = [_parameter(setting) for setting in code.settings if setting.field != "dt"]
    longest = _LONGEST_HAL_NAME - len(".0.") - max(len(one.name) for one in parameters)
    if len(name) > longest:
        raise InputError(f"The name {name!r:.60} is too long for HAL. Give {longest} characters.")
    sources = render(code, name, precision)
    values = {
        "component": name,
        "instance": name.removeprefix("hal_").replace("_", "-").rstrip("-") + ".0",
        "law": sources[f"{name}.c"].replace(f'#include "{name}.h"\n', sources[f"{name}.h"], 1),
        "parameters": parameters,
        "has_pid": code.kind == "Regulator",
        "shafts": code.angles,
        "recipes": code.recipes,
        "signals": code.signals,
        "setpoint": code.setpoint,
        "phases": PHASE_CODES,
    }
    texts = {
        Path(folder, f"{name}.{end}"): fill(f"linuxcnc/component.{end}.jinja", name, **values)
        for end in ("comp", "hal")
    }
    return written(texts, origin, code, f"sudo halcompile --install {name}.comp")


def _parameter(setting: Setting) -> _Parameter:
    name, value = re.sub(r"\[(\d+)\]", r"_\1", setting.field), setting.initial
    if isinstance(value, bool):
        return _Parameter(name, "bit", str(int(value)), setting)
    initial = repr(value) if math.isfinite(value) else "-" * (value < 0) + "INFINITY"
    return _Parameter(name, "float", initial, setting)
