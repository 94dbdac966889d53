"""How names, types and numbers are spelt in C."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from importlib import resources
from string import Template

from steadyloop._base.subset import ArrayOf, Byte, Kind, Wide
from steadyloop._base.translator.program import Definition, Program

# Words of C and C++, and names from the headers, that a field or a local might also have.
_RESERVED = """alignas alignof asm auto bitand bitor bool case catch char compl concept const
constexpr decltype default delete do double enum errno explicit export extern false float friend
goto inline int linux long mutable namespace new noexcept nullptr operator private protected public
register requires restrict short signed sizeof static struct switch template this throw true typedef
typeid typename typeof union unix unsigned using virtual void volatile xor NAN INFINITY NULL"""
_CALLED = "memset memcpy memmove fabs floor ceil rint ldexp isnan isinf isfinite"
# The functions of `math` from floats to a float, which C has under the same names, and their arity.
MATH = dict.fromkeys(re.findall(r"\w+", "sqrt exp expm1 log log1p log2 log10 erf erfc fabs"), 1)
MATH |= dict.fromkeys(re.findall(r"\w+", "sin cos tan asin acos atan sinh cosh tanh"), 1)
MATH |= dict.fromkeys(re.findall(r"\w+", "atan2 copysign fmod hypot pow remainder"), 2)
_SINGLE_RANGE = 1.5e-45, 3.4e38


@dataclass(frozen=True)
class Options:
    """`prefix` starts every global name. `single` makes a float 32 bits; an int has `bits`.

    A `lean` record has only the fields that the C uses, so Python cannot share its bytes. Unless
    an entry takes it, its flags come last, where they need no padding. `fixed` gives fields, as
    ``Record.field``, a value for good, and `never` lists whole numbers that they never hold. What
    those rule out is left out. Functions of the first module that run `seldom` are compiled small.
    """

    prefix: str = ""
    single: bool = False
    bits: int = 64
    lean: bool = False
    fixed: Mapping[str, float] = field(default_factory=dict)
    never: Mapping[str, Collection[int]] = field(default_factory=dict)
    seldom: Collection[str] = ()


class Target:
    def __init__(self, program: Program, options: Options) -> None:
        self.options, self.suffix = options, "f" if options.single else ""
        words = {int: "integer", float: "real", complex: "complex_number"}
        self.types: dict[Kind | None, str] = {None: "void", bool: "bool", Wide: "int64_t"}
        self.types[Byte] = "uint8_t"
        self.types |= {kind: options.prefix + word for kind, word in words.items()}
        self.helpers = self._helpers()
        called = [name + self.suffix for name in [*MATH, *_CALLED.split()]]
        self._taken = {*_RESERVED.split(), *_CALLED.split(), *called, *self.helpers}
        self._taken |= set(self.types.values())
        self.names: dict[Definition, str] = {}
        for found in sorted(program.definitions, key=lambda found: found.name.startswith("_")):
            name = f"{found.module.label}_{found.name.lstrip('_')}"
            name = name if callable(found.value) else name.upper()
            self.names[found] = self.unused(options.prefix + name)
            self._taken.add(self.names[found])
            if isinstance(found.value, type):
                self.types[found.value] = self.names[found]
        records = [found for found in program.definitions if hasattr(found.value, "_kinds_")]
        fields = {f"{found.name}.{name}" for found in records for name in found.value._kinds_}
        if unknown := {*options.fixed, *options.never} - fields:
            program.entry.refuse(program.entry.tree, f"no field is called {min(unknown)}")

    def _helpers(self) -> dict[str, str]:
        """The functions of single.c and runtime.c by name, each after those that it calls."""
        options, helpers = self.options, dict[str, str]()
        for file in ["single.c"] * options.single + ["runtime.c"]:
            text = Template(
                resources.files(__package__).joinpath(file).read_text("utf-8")
            ).substitute(
                integer=self.types[int],
                real=self.types[float],
                complex=self.types[complex],
                f=self.suffix,
                bits=options.bits,
                largest_integer=self.number(2.0 ** (options.bits - 1)),
            )
            text = re.sub(r"\b(?:integer|real|complex)_\w+(?=\()", options.prefix + r"\g<0>", text)
            for name in helpers:
                text = re.sub(rf"\b{name.rpartition('_')[2]}f\(", name + "(", text)
            for paragraph in text.split("\n\n")[1:]:
                name = re.findall(r"static [\w ]+ (\w+)\(", paragraph)[0]
                helpers.setdefault(name, paragraph.strip())
        return helpers

    def math(self, name: str) -> str:
        """The C for a function of <math.h>."""
        own = f"{self.options.prefix}real_{name}"
        return own if own in self.helpers else name + self.suffix

    def unused(self, name: str) -> str:
        """`name`, changed if it would hide a global name."""
        return self.unused(name + "_") if name in self._taken else name

    def field(self, name: str) -> str:
        return name + "_" if name in _RESERVED.split() else name

    def declare(self, kind: Kind | None, name: str, *, reference: bool = False) -> str:
        """The declaration of `name`. A variable holds a record or an array by `reference`."""
        if not isinstance(kind, ArrayOf):
            pointer = reference and hasattr(kind, "_kinds_")
            return f"{self.types[kind]} {'*' * pointer}{name}"
        if not reference:
            return self.declare(kind.element, f"{name}[{kind.length or 1}]")
        nested = isinstance(kind.element, ArrayOf)
        return self.declare(kind.element, f"(*{name})" if nested else f"*{name}")

    def number(self, value: complex) -> str:
        """A literal. Raises OverflowError if the type cannot hold it."""
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, int):
            if abs(value) >= 2 ** (self.options.bits - 1):
                raise OverflowError(f"{value} overflows an int of {self.options.bits} bits")
            return str(value)
        if not isinstance(value, float):
            parts = f"{self.number(value.real)}, {self.number(value.imag)}"
            return f"{self.options.prefix}complex_of({parts})"
        if not math.isfinite(value):
            name = "NAN" if math.isnan(value) else "INFINITY"
            return f"{'-' * (value < 0)}({self.types[float]}){name}"
        if self.options.single and value and not _SINGLE_RANGE[0] < abs(value) < _SINGLE_RANGE[1]:
            raise OverflowError(f"{value} is outside the range of single precision")
        return repr(value) + self.suffix
