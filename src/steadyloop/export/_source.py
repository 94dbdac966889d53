"""Writing C: constants that read back exactly, and the files round them."""

import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import numpy as np

from steadyloop._base.errors import InputError
from steadyloop._base.translator.program import harmless

PHASE_CODES = "0 watching, 1 probing, 2 learning, 3 active, 4 backed off, 5 frozen, 6 shadow"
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
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, int | np.integer):
            return str(int(value))
        if math.isinf(value):
            return f"{'-' * (value < 0)}({self.c_type})INFINITY"  # AVR's library has no HUGE_VAL.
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


class Setting(NamedTuple):
    """A number of `regulator_settings`."""

    field: str  # As C names it, with its index if it is in an array.
    description: str
    initial: float | bool


@dataclass(frozen=True)
class Code:
    """All that differs from one kind of export to another."""

    kind: str
    dt: float
    interface: str  # The body of the header,
    source: str  # and of the C file.
    flash_bytes: int
    ram_bytes: int
    learnt: str  # A sentence, or empty if nothing was.
    cautions: Sequence[str]
    notes: Sequence[str] = ()  # Further sentences for the header.
    learns: bool = False
    settings: Sequence[Setting] = ()  # That can be changed while it runs.
    angles: int = 0  # That it has room for,
    recipes: int = 0
    signals: int = 0
    setpoint: bool = False
    orders: Sequence[int] = ()  # and the only harmonics that it may cancel, if they are named.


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


def render(code: Code, name: str, precision: Precision) -> dict[str, str]:
    """The text of each file, by its path within the output folder."""
    manner = "It goes on learning." if code.learns else "It does not go on learning."
    notes = " ".join(filter(None, [code.learnt, manner, *code.notes, *code.cautions]))
    header = fill(
        "header.h.jinja",
        name,
        kind=code.kind,
        precision=precision.name,
        dt=precision.literal(precision.checked("dt", code.dt)),
        notes=textwrap.wrap(harmless(notes), _WIDTH - 3),
        interface=code.interface,
    )
    macros = dict.fromkeys(re.findall(r"^#define (\w+)", code.source, re.MULTILINE))
    gains = [one.initial for one in code.settings if one.field in ("kp", "ki", "kd")]
    untuned = bool(gains) and not any(gains) and not code.learnt
    example = fill("example.c.jinja", name, kind=code.kind, untuned=untuned, build=build_line(name))
    return {
        f"{name}.h": header,
        f"{name}.c": fill(
            "source.c.jinja", name, source=code.source, macros=macros, single=precision.single
        ),
        f"example/{name}_main.c": example,
    }


def fill(template: str, name: str, /, **values: object) -> str:
    """A file of `runtime/`, with `name` as the prefix of its symbols."""
    jinja = jinja2.Environment(
        trim_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
        autoescape=template.endswith(".xml.jinja"),
    )
    return jinja.from_string(renamed(read(template), name)).render(values)


def renamed(text: str, name: str) -> str:
    return re.sub(r"\bregulator(?=_|\.[ch]\b)", name, text)


def read(part: str) -> str:
    return (files("steadyloop.export") / "runtime" / part).read_text(encoding="ascii")


def wrapped(text: str) -> str:
    """The lines of an initialiser."""
    return textwrap.fill(
        text, _WIDTH - 1, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
    )


def _out_of_range(name: str, value: float) -> InputError:
    return InputError(
        f"Single precision cannot hold {name}, which is {value:.3g}. Export in double precision, "
        "or train in other units."
    )
