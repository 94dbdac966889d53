"""Expressions in C with their types, and Python's operators on them."""

import ast
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

from steadyloop._base.subset import ArrayOf, Kind, Wide
from steadyloop._base.translator.program import Module
from steadyloop._base.translator.target import Target

# How tightly C binds an expression, with fewer levels than C has so that no compiler warns.
CHOICE, LOGICAL, BITWISE, COMPARISON, SUM, PRODUCT, UNARY, PRIMARY = range(8)
NUMBERS: list[Kind | None] = [bool, int, Wide, float, complex]  # Each converts to those after it.
_ARITHMETIC = {"add": "+", "sub": "-", "mult": "*", "div": "/"}
_BITWISE = {"bitand": "&", "bitor": "|", "bitxor": "^"}
_COMPARISONS = {"Eq": "==", "NotEq": "!=", "Lt": "<", "LtE": "<=", "Gt": ">", "GtE": ">="}


class Value(NamedTuple):
    """An expression in C. A record is a pointer to it, and an array one to its first element."""

    code: str
    kind: Kind | None
    level: int = PRIMARY
    constant: Any = None
    writes: frozenset[str] = frozenset()  # The fields that it may change; "[]" is any element.
    reads: frozenset[str] = frozenset()
    never: frozenset[int] = frozenset()  # Values that it is known not to have.

    def at(self, level: int) -> str:
        return self.code if self.level >= level else f"({self.code})"


def describe(kind: Kind | None) -> str:
    if isinstance(kind, ArrayOf):
        return f"Array[{describe(kind.element)}]" + f" of {kind.length}" * (kind.length is not None)
    return "Int64" if kind is Wide else kind.__name__ if kind else "None"


def _is_power_of_two(number: object) -> bool:
    return isinstance(number, int) and number > 0 and number.bit_count() == 1


class Operators:
    """Makes values from values, and refuses what C would not compute as Python does."""

    def __init__(self, module: Module, target: Target) -> None:
        self.module, self.target = module, target
        self.node: ast.AST = module.tree  # Where a refusal points.

    def require(self, condition: object, reason: str) -> None:
        if not condition:
            self.module.refuse(self.node, reason)

    def literal(self, number: complex) -> Value:
        try:
            code = self.target.number(number)
        except OverflowError as error:
            self.module.refuse(self.node, str(error))
        return Value(code, type(number), UNARY if code[0] in "-(" else PRIMARY, number)

    def join(self, code: str, kind: Kind | None, level: int, parts: Sequence[Value]) -> Value:
        """An expression made of `parts`, which C evaluates in any order."""
        for one, other in itertools.permutations(parts, 2):
            clash = one.writes & (other.reads | other.writes)
            self.require(not clash, "a call changes what is used beside it; make the call first")
        return self.ordered(code, kind, level, parts)

    def ordered(self, code: str, kind: Kind | None, level: int, parts: Sequence[Value]) -> Value:
        """An expression made of `parts`, which C evaluates in Python's order."""
        writes = frozenset(name for part in parts for name in part.writes)
        reads = frozenset(name for part in parts for name in part.reads)
        return Value(code, kind, level, None, writes, reads)

    def apply(self, function: str, kind: Kind | None, *arguments: Value) -> Value:
        if (prefixed := self.target.options.prefix + function) in self.target.helpers:
            function = prefixed
        code = f"{function}({', '.join(argument.code for argument in arguments)})"
        return self.join(code, kind, PRIMARY, arguments)

    def helper(self, name: str, kind: Kind | None, *arguments: Value) -> Value:
        """Call the function of runtime.c that does `name` to a `kind`."""
        names: dict[Kind | None, str] = {int: "integer", float: "real", complex: "complex"}
        function = f"{names.get(kind)}_{name}"
        known = self.target.options.prefix + function in self.target.helpers
        self.require(known, f"{describe(kind)} has no `{name}`")
        return self.apply(function, kind, *arguments)

    def math(self, name: str, *arguments: Value) -> Value:
        floats = [self.convert(argument, float) for argument in arguments]
        return self.apply(self.target.math(name), float, *floats)

    def convert(self, value: Value, kind: Kind | None) -> Value:
        """`value` as a `kind`, if nothing is lost."""
        self.require(not isinstance(value.constant, tuple), "a tuple can only be indexed")
        any_length = isinstance(value.kind, ArrayOf) and kind == ArrayOf(value.kind.element, None)
        if value.kind == kind or any_length:
            return value
        widens = value.kind in NUMBERS and kind in NUMBERS[NUMBERS.index(value.kind) :]
        self.require(widens, f"expected {describe(kind)}, not {describe(value.kind)}")
        if kind is complex:
            return self.apply("complex_of", complex, self.convert(value, float), self.literal(0.0))
        if kind is float and value.code.lstrip("-").isdigit():
            return self.literal(float(value.code))
        if kind is float or value.kind is bool:
            code = f"({self.target.types[kind]}){value.at(UNARY)}"
            return self.join(code, kind, UNARY, [value])
        return value._replace(kind=kind)

    def widest(self, values: Sequence[Value], least: type = bool) -> Kind | None:
        for value in values:
            self.require(value.kind in NUMBERS, f"expected a number, not {describe(value.kind)}")
        return max([least, *(value.kind for value in values)], key=NUMBERS.index)

    def truth(self, value: Value) -> Value:
        return value if value.kind is bool else self.compare(ast.NotEq(), value, self.literal(0))

    def logical(self, operator: ast.boolop, values: list[Value]) -> Value:
        deciding = isinstance(operator, ast.Or)
        values = [value for value in values if value.constant is not (not deciding)]
        for place, value in enumerate(values):
            if value.constant is deciding:
                values = values[: place + 1] if any(v.writes for v in values[:place]) else [value]
                break
        if not values:
            return self.literal(not deciding)
        symbol = " || " if deciding else " && "
        code = symbol.join(value.at(COMPARISON) for value in values)
        return self.ordered(code, bool, LOGICAL, values) if values[1:] else values[0]

    def compare(self, operator: ast.cmpop, left: Value, right: Value) -> Value:
        symbol, kind = _COMPARISONS.get(type(operator).__name__), self.widest([left, right])
        self.require(symbol, "`is` and `in` are outside the subset")
        if kind in (bool, int, float) and None not in (left.constant, right.constant):
            return self.literal(eval(f"a {symbol} b", {"a": left.constant, "b": right.constant}))
        if symbol in ("==", "!=") and right.constant in left.never and not left.writes:
            return self.literal(symbol == "!=")
        left, right = self.convert(left, kind), self.convert(right, kind)
        if kind is complex:
            self.require(symbol in ("==", "!="), "complex numbers have no order")
            equal = self.apply("complex_equal", bool, left, right)
            return equal._replace(code="!" * (symbol == "!=") + equal.code, level=COMPARISON)
        code = f"{left.at(SUM)} {symbol} {right.at(SUM)}"
        return self.join(code, bool, COMPARISON, [left, right])

    def choice(self, test: Value, body: Value, orelse: Value) -> Value:
        kind = self.widest([body, orelse]) if body.kind in NUMBERS else body.kind
        if isinstance(kind, ArrayOf) and kind != orelse.kind:
            kind = ArrayOf(kind.element, None)
        parts = [test, self.convert(body, kind), self.convert(orelse, kind)]
        if test.constant is not None:
            return parts[1 if test.constant else 2]
        code = "{} ? {} : {}".format(*(part.at(LOGICAL) for part in parts))
        return self.ordered(code, kind, CHOICE, parts)

    def unary(self, operator: ast.unaryop, operand: Value) -> Value:
        kind = self.widest([operand], int)
        if isinstance(operator, ast.UAdd):
            return self.convert(operand, kind)
        if isinstance(operator, ast.Invert):
            return self.join("~" + self.convert(operand, int).at(PRIMARY), int, UNARY, [operand])
        if kind is complex:
            return self.helper("neg", kind, operand)
        return self.join("-" + operand.at(PRIMARY), kind, UNARY, [operand])

    def binary(self, operator: ast.operator, left: Value, right: Value) -> Value:
        name = type(operator).__name__.lower()
        if name in _BITWISE:
            kind = self.widest([left, right])
            self.require(kind in (bool, int, Wide), f"{describe(kind)} has no `{_BITWISE[name]}`")
            code = f"{left.at(UNARY)} {_BITWISE[name]} {right.at(UNARY)}"
            return self.join(code, kind, BITWISE, [left, right])
        kind = self.widest([left, right], float if name == "div" else int)
        if name == "pow":
            return self._power(kind, left, right)
        if name == "mult" and left.kind is not complex and right.kind is complex:
            left, right = right, left
        if name in ("mult", "div") and kind is complex and right.kind is not complex:
            return self.helper(f"{name}_real", kind, left, self.convert(right, float))
        left, right = self.convert(left, kind), self.convert(right, kind)
        if name == "mod" and kind is int and _is_power_of_two(right.constant):
            code = f"{left.at(UNARY)} & ({right.at(SUM)} - 1)"
            return self.join(code, kind, BITWISE, [left, right])
        if kind is complex or name not in _ARITHMETIC:
            return self.helper(name, kind, left, right)
        level = SUM if name in ("add", "sub") else PRODUCT
        code = f"{left.at(level)} {_ARITHMETIC[name]} {right.at(level + 1)}"
        return self.join(code, kind, level, [left, right])

    def _power(self, kind: Kind | None, base: Value, exponent: Value) -> Value:
        if kind is float:
            return self.math("pow", base, exponent)
        natural = exponent.constant is not None and exponent.kind is int and exponent.constant >= 0
        self.require(kind is complex or natural, "an int takes only a constant power of 0 or more")
        return self.helper("pow", kind, self.convert(base, kind), self.convert(exponent, int))
