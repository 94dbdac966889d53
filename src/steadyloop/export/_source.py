"""Writing C: constants that read back exactly, and the runtime joined to its data."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np

from steadyloop._base.errors import InputError

_WIDTH = 100
_LONGEST_NAME = 100  # The files are named after it.
_SINGLE = np.finfo(np.float32)
_KEYWORDS = """auto break case char const continue default do double else enum extern float for goto
if inline int long register restrict return short signed sizeof static struct switch typedef union
unsigned void volatile while"""
# With the folder on the include path, a header of such a name would hide the system's.
_HEADERS = """assert complex ctype errno features fenv inttypes limits locale math memory setjmp
signal stdarg stdbool stddef stdint stdio stdlib string strings time unistd"""


@dataclass(frozen=True)
class Precision:
    """A floating-point type of C."""

    name: str
    c_type: str
    size: int  # In bytes.

    @property
    def single(self) -> bool:
        return self.c_type == "float"

    def literal(self, value: Any) -> str:
        """The shortest C constant that reads back as `value`, a number or nested sequences."""
        if isinstance(value, complex):
            value = (value.real, value.imag)
        if isinstance(value, tuple | list | np.ndarray):
            return "{" + ", ".join(self.literal(item) for item in value) + "}"
        if isinstance(value, int | np.integer):
            return str(int(value))
        if math.isinf(value):
            return ("-" if value < 0 else "") + ("HUGE_VALF" if self.single else "HUGE_VAL")
        if math.isnan(value):
            raise InputError("The regulator holds NaN, so it is damaged. Train it again.")
        if not self.single:
            return repr(float(value))
        if abs(value) > float(_SINGLE.max):
            raise _out_of_range("a constant", value)
        # A compiler warns of a constant that underflows.
        return f"{np.float32(value if abs(value) >= float(_SINGLE.tiny) else 0.0)!s}f"

    def checked(self, name: str, value: float) -> float:
        """`value`, which would change the behaviour if it were lost to this type's range."""
        lost = not float(_SINGLE.tiny) <= abs(value) <= float(_SINGLE.max)
        if self.single and lost and 0.0 < abs(value) < math.inf:
            raise _out_of_range(name, value)
        return float(value)

    def inward(self, low: float, high: float) -> tuple[float, float]:
        """The limits, rounded so that a command within them is within the true ones too."""
        if not self.single:
            return float(low), float(high)
        ends = []
        for end, inside in ((low, 1.0), (high, -1.0)):
            rounded = np.float32(self.checked("a limit", end))
            if (float(rounded) - end) * inside < 0.0:
                rounded = np.nextafter(rounded, np.float32(inside * math.inf))
            ends.append(float(rounded))
        if ends[0] >= ends[1]:
            raise InputError(
                f"The limits {low!r} and {high!r} are too close for single precision. "
                "Export in double precision."
            )
        return ends[0], ends[1]


PRECISIONS = {"double": Precision("double", "double", 8), "single": Precision("single", "float", 4)}


@dataclass(frozen=True)
class Table:
    """A constant array of the C type `element`. Each row is a number or a nested sequence."""

    element: str
    name: str
    rows: Any
    columns: int = 0  # Of a matrix.


@dataclass(frozen=True)
class Program:
    """All that differs from one export to another, apart from the name."""

    kind: str
    dt: float
    settings: Mapping[str, float]
    tuning: Mapping[str, float]  # Only those that the runtime uses are written.
    tables: Sequence[Table]
    runtime: Sequence[str]  # Files of `runtime/`, in order.
    dimensions: Mapping[str, int]  # Of the arrays in the header.
    flash_bytes: int
    ram_bytes: int
    learnt: str  # A sentence, or empty if nothing was.
    cautions: Sequence[str]
    declarations: Sequence[str] = ()  # Files of `runtime/` that the tables need.


def checked_name(name: Any) -> str:
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name)):
        fault = "is no C identifier"
    elif name in _KEYWORDS.split():
        fault = "is a keyword of C, and so no C identifier"
    elif name.startswith("_") or name.lower() in _HEADERS.split():
        fault = "is reserved for the C library"
    elif len(name) > _LONGEST_NAME:
        fault = f"is longer than {_LONGEST_NAME} characters"
    else:
        return name
    raise InputError(
        f"The name {name!r:.60} {fault}. Give ASCII letters, digits and underscores, starting "
        "with a letter, such as motor_x."
    )


def build_line(name: str) -> str:
    return f"cc -std=c99 -O2 {name}.c example/{name}_main.c -lm -o {name}_example"


def render(program: Program, name: str, precision: Precision) -> dict[str, str]:
    """The text of each file, by its path within the output folder."""
    notes = " ".join([program.learnt, *program.cautions]).strip()
    values = {
        "kind": program.kind,
        "precision": precision.name,
        "real": precision.c_type,
        "dt": precision.literal(precision.checked("dt", program.dt)),
        "notes": textwrap.wrap(notes, _WIDTH - 3),
        "build": build_line("regulator"),
        **program.dimensions,
    }
    jinja = jinja2.Environment(
        trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
    )
    texts = {
        f"{name}.h": jinja.from_string(_read("header.h.jinja")).render(values),
        f"{name}.c": _source(program, precision),
        f"example/{name}_main.c": jinja.from_string(_read("example.c.jinja")).render(values),
    }
    prefix = re.compile(r"\bregulator(?=_|\.[ch]\b)")
    return {path: prefix.sub(name, text) for path, text in texts.items()}


def _source(program: Program, precision: Precision) -> str:
    runtime = [_read(part) for part in program.runtime]
    used = set(re.findall(r"\w+", "".join(runtime)))
    tuning = {"SINGLE": int(precision.single), **program.tuning}
    suffix = "##f" if precision.single else ""
    parts = [
        "/* regulator.c: written by steadyloop export. See regulator.h. */\n"
        '#include "regulator.h"\n\n#include <math.h>\n',
        "/* ---- Settings ---- */\n\n" + _defines(program.settings, precision),
        "/* ---- Tuning, the same in every export ---- */\n\n"
        + _defines({key: value for key, value in tuning.items() if key in used}, precision)
        + f"#define MATH(function) function{suffix}\n",
        *(_read(part) for part in program.declarations),
        *(_table(table, precision) for table in program.tables),
        *runtime,
    ]
    macros = re.findall(r"^#define (\w+)", "".join(parts), re.MULTILINE)
    ending = "/* So that several exports can be included in one source file. */\n"
    return "\n".join([*parts, ending + "".join(f"#undef {macro}\n" for macro in macros)])


def _defines(constants: Mapping[str, float], precision: Precision) -> str:
    literals = {key: precision.literal(value) for key, value in constants.items()}
    return "".join(
        f"#define {key} {f'({text})' if text.startswith('-') else text}\n"
        for key, text in literals.items()
    )


def _table(table: Table, precision: Precision) -> str:
    rows = [precision.literal(row) + "," for row in table.rows]
    if not rows[0].startswith("{"):
        rows = [" ".join(rows)]
    body = "\n".join(
        textwrap.fill(
            row, _WIDTH, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
        )
        for row in rows
    )
    size = f"[{len(table.rows)}]" + (f"[{table.columns}]" if table.columns else "")
    return (
        f"static const regulator_{table.element} regulator_{table.name}{size} = {{\n{body}\n}};\n"
    )


def _read(part: str) -> str:
    return (files("steadyloop.export") / "runtime" / part).read_text(encoding="ascii")


def _out_of_range(name: str, value: float) -> InputError:
    return InputError(
        f"Single precision cannot hold {name}, which is {value:.3g}. Export in double precision, "
        "or train in other units."
    )
