"""Translates expressions, and works out their types."""

import ast
import contextlib
import functools
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from steadyloop._base import subset
from steadyloop._base.subset import ArrayOf, Byte, Kind, Wide
from steadyloop._base.translator.program import Definition, Module, kind_of_constant
from steadyloop._base.translator.target import MATH, Target

# How tightly C binds an expression, with fewer levels than C has so that no compiler warns.
CHOICE, LOGICAL, BITWISE, COMPARISON, SUM, PRODUCT, UNARY, PRIMARY = range(8)
NUMBERS: list[Kind | None] = [bool, int, Wide, float, complex]  # Each converts to those after it.
_ARITHMETIC = {"add": "+", "sub": "-", "mult": "*", "div": "/"}
_BITWISE = {"bitand": "&", "bitor": "|", "bitxor": "^"}
_COMPARISONS = {"Eq": "==", "NotEq": "!=", "Lt": "<", "LtE": "<=", "Gt": ">", "GtE": ">="}
_ROUNDINGS = {"math.floor": "floor", "math.ceil": "ceil", "builtins.round": "rint"}
_CMATH = {"exp": complex, "log": complex, "phase": float, "isfinite": bool}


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


class Signature(NamedTuple):
    """A translated function. `call` stands for a call of it, without the arguments."""

    parameters: dict[str, Kind]
    call: Value


def describe(kind: Kind | None) -> str:
    if isinstance(kind, ArrayOf):
        return f"Array[{describe(kind.element)}]" + f" of {kind.length}" * (kind.length is not None)
    return "Int64" if kind is Wide else kind.__name__ if kind else "None"


class Expressions:
    def __init__(self, module: Module, target: Target, callee: Callable[[Definition], Signature]):
        self.module, self.target, self.callee = module, target, callee
        self.variables: dict[str, Kind] = {}
        self.unset: set[str] = set()  # Locals that may not be read here.
        self.node: ast.AST = module.tree  # Where a refusal points.
        self.fields: set[tuple[Kind | None, str]] = set()  # That the C uses, with their records.

    @contextlib.contextmanager
    def left_out(self, condition: bool) -> Iterator[None]:
        """What is translated within is checked as usual, but on this `condition` uses no field."""
        before = set(self.fields)
        yield
        if condition:
            self.fields = before

    def require(self, condition: object, reason: str) -> None:
        if not condition:
            self.module.refuse(self.node, reason)

    def value(self, node: ast.expr) -> Value:
        outer, self.node = self.node, node
        value = self._translate(node)
        self.node = outer
        return value

    def _translate(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(bool() | int() | float() | complex() as number):
                return self.literal(number)
            case ast.Name(name) if name in self.variables or name in self.unset:
                self.require(name not in self.unset, f"{name} is unassigned, or its loop is over")
                return Value(self.target.unused(name), self.variables[name])
            case ast.Name() | ast.Attribute() if (found := self._global(node)) is not None:
                number = found.value if isinstance(found, Definition) else found
                kind = kind_of_constant(number)
                self.require(kind, f"{ast.unparse(node)} is not a number")
                if isinstance(found, Definition):
                    return Value(self.target.names[found], kind, constant=number)
                return self.literal(number)
            case ast.Attribute(owner, name):
                return self._attribute(self.value(owner), name)
            case ast.Subscript(owner, index):
                return self._element(self.value(owner), self.convert(self.value(index), int))
            case ast.BinOp(left, operator, right):
                return self._fold(node, self.binary(operator, self.value(left), self.value(right)))
            case ast.UnaryOp(ast.Not(), operand):
                truth = self.condition(operand)
                if truth.constant is not None:
                    return self.literal(not truth.constant)
                return self.join("!" + truth.at(UNARY), bool, COMPARISON, [truth])
            case ast.UnaryOp(operator, operand):
                return self._fold(node, self._unary(operator, self.value(operand)))
            case ast.BoolOp(operator, operands):
                values = self._operands(operator, operands, self.value)
                bools = all(value.kind is bool for value in values)
                self.require(bools, "outside a condition, `and` and `or` take only bools")
                return self._logical(operator, values)
            case ast.Compare(left, operators, others):
                values = [self.value(operand) for operand in [left, *others]]
                repeated = any(value.writes for value in values[1:-1])
                self.require(not repeated, "C would make the call in the middle twice")
                pairs = map(self._compare, operators, values, values[1:])
                return self._logical(ast.And(), list(pairs))
            case ast.IfExp(test, body, orelse):
                truth = self.condition(test)
                with self.left_out(truth.constant is False):
                    first = self.value(body)
                with self.left_out(truth.constant is True):
                    second = self.value(orelse)
                return self._choice(truth, first, second)
            case ast.Call(ast.Name("bool"), [operand], keywords=[]):
                return self.condition(operand)
            case ast.Call(function, arguments, keywords=[]):
                return self._call(function, [self.value(argument) for argument in arguments])
        self.module.refuse(node, f"`{ast.unparse(node)}` is outside the subset")

    def _global(self, node: ast.expr) -> Any:
        """The definition, module or library object that `node` names, or None."""
        match node:
            case ast.Name(name) if name not in self.variables and name not in self.unset:
                plain = vars(self.module.plain)
                return self.module.names.get(name, plain.get(name, plain["__builtins__"].get(name)))
            case ast.Attribute(owner, name) if (found := self._global(owner)) is not None:
                if isinstance(found, Module):
                    return found.names.get(name)
                return None if isinstance(found, Definition) else getattr(found, name, None)
        return None

    def literal(self, number: complex) -> Value:
        try:
            code = self.target.number(number)
        except OverflowError as error:
            self.module.refuse(self.node, str(error))
        return Value(code, type(number), UNARY if code[0] in "-(" else PRIMARY, number)

    def _fold(self, node: ast.expr, value: Value) -> Value:
        """Note the value of arithmetic on constants, and write it out if C's int is too short."""
        names = [part for part in ast.walk(node) if isinstance(part, ast.Name)]
        if value.kind is not int or value.reads or any(self._global(n) is None for n in names):
            return value
        try:
            number = self.module.evaluate(node)
        except (ArithmeticError, ValueError):  # As in a part that a capacity of 0 leaves unused.
            return value
        return value._replace(constant=number) if abs(number) < 2**31 else self.literal(number)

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

    def _helper(self, name: str, kind: Kind | None, *arguments: Value) -> Value:
        """Call the function of runtime.c that does `name` to a `kind`."""
        names: dict[Kind | None, str] = {int: "integer", float: "real", complex: "complex"}
        function = f"{names.get(kind)}_{name}"
        known = self.target.options.prefix + function in self.target.helpers
        self.require(known, f"{describe(kind)} has no `{name}`")
        return self.apply(function, kind, *arguments)

    def _math(self, name: str, *arguments: Value) -> Value:
        floats = [self.convert(argument, float) for argument in arguments]
        return self.apply(name + self.target.suffix, float, *floats)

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

    def _widest(self, values: Sequence[Value], least: type = bool) -> Kind | None:
        for value in values:
            self.require(value.kind in NUMBERS, f"expected a number, not {describe(value.kind)}")
        return max([least, *(value.kind for value in values)], key=NUMBERS.index)

    def condition(self, node: ast.expr) -> Value:
        if isinstance(node, ast.BoolOp):
            return self._logical(node.op, self._operands(node.op, node.values, self.condition))
        return self._truth(self.value(node))

    def _operands(
        self, operator: ast.boolop, nodes: list[ast.expr], translate: Callable[[ast.expr], Value]
    ) -> list[Value]:
        values: list[Value] = []
        for node in nodes:
            with self.left_out(any(v.constant is isinstance(operator, ast.Or) for v in values)):
                values.append(translate(node))
        return values

    def _truth(self, value: Value) -> Value:
        return value if value.kind is bool else self._compare(ast.NotEq(), value, self.literal(0))

    def _logical(self, operator: ast.boolop, values: list[Value]) -> Value:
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

    def _compare(self, operator: ast.cmpop, left: Value, right: Value) -> Value:
        symbol, kind = _COMPARISONS.get(type(operator).__name__), self._widest([left, right])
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

    def _choice(self, test: Value, body: Value, orelse: Value) -> Value:
        kind = self._widest([body, orelse]) if body.kind in NUMBERS else body.kind
        if isinstance(kind, ArrayOf) and kind != orelse.kind:
            kind = ArrayOf(kind.element, None)
        parts = [test, self.convert(body, kind), self.convert(orelse, kind)]
        if test.constant is not None:
            return parts[1 if test.constant else 2]
        code = "{} ? {} : {}".format(*(part.at(LOGICAL) for part in parts))
        return self.ordered(code, kind, CHOICE, parts)

    def _place(self, code: str, kind: Kind, name: str, parts: list[Value]) -> Value:
        record = hasattr(kind, "_kinds_")
        value = self.join("&" * record + code, kind, UNARY if record else PRIMARY, parts)
        return value._replace(reads=value.reads | {name}) if kind in NUMBERS else value

    def _attribute(self, owner: Value, name: str) -> Value:
        if owner.kind is complex and name in ("real", "imag"):
            return self.join(f"{owner.at(PRIMARY)}.{name[:2]}", float, PRIMARY, [owner])
        fields = getattr(owner.kind, "_kinds_", {})
        self.require(name in fields, f"{describe(owner.kind)} has no field {name}")
        if (fixed := self.fixed(owner, name)) is not None:
            return fixed
        self.fields.add((owner.kind, name))
        start = f"{owner.code[1:]}." if owner.code[0] == "&" else f"{owner.at(PRIMARY)}->"
        place = self._place(start + self.target.field(name), fields[name], name, [owner])
        never = self.target.options.never.get(f"{describe(owner.kind)}.{name}", ())
        return place._replace(never=frozenset(never))

    def fixed(self, owner: Value, name: str) -> Value | None:
        """The value that the options give a field for good, if they do."""
        value = self.target.options.fixed.get(f"{describe(owner.kind)}.{name}")
        if value is None:
            return None
        self.require(not owner.writes, "a call that changes a record may not lead to a fixed field")
        return self.literal(getattr(owner.kind, "_kinds_", {})[name](value))

    def _element(self, array: Value, index: Value) -> Value:
        if not isinstance(array.kind, ArrayOf):
            self.module.refuse(self.node, f"{describe(array.kind)} is not an array")
        self.require(not re.fullmatch(r"-\d+", index.code), "an index may not be negative")
        code = f"{array.at(PRIMARY)}[{index.code}]"
        kind = int if array.kind.element is Byte else array.kind.element
        element = self._place(code, kind, "[]", [array, index])
        row_of_table = array.constant is not None and isinstance(element.kind, ArrayOf)
        return element._replace(constant=()) if row_of_table else element

    def _unary(self, operator: ast.unaryop, operand: Value) -> Value:
        kind = self._widest([operand], int)
        if isinstance(operator, ast.UAdd):
            return self.convert(operand, kind)
        if isinstance(operator, ast.Invert):
            return self.join("~" + self.convert(operand, int).at(PRIMARY), int, UNARY, [operand])
        if kind is complex:
            return self._helper("neg", kind, operand)
        return self.join("-" + operand.at(PRIMARY), kind, UNARY, [operand])

    def binary(self, operator: ast.operator, left: Value, right: Value) -> Value:
        name = type(operator).__name__.lower()
        if name in _BITWISE:
            kind = self._widest([left, right])
            self.require(kind in (bool, int, Wide), f"{describe(kind)} has no `{_BITWISE[name]}`")
            code = f"{left.at(UNARY)} {_BITWISE[name]} {right.at(UNARY)}"
            return self.join(code, kind, BITWISE, [left, right])
        kind = self._widest([left, right], float if name == "div" else int)
        if name == "pow":
            return self._power(kind, left, right)
        if name == "mult" and left.kind is not complex and right.kind is complex:
            left, right = right, left
        if name in ("mult", "div") and kind is complex and right.kind is not complex:
            return self._helper(f"{name}_real", kind, left, self.convert(right, float))
        left, right = self.convert(left, kind), self.convert(right, kind)
        if kind is complex or name not in _ARITHMETIC:
            return self._helper(name, kind, left, right)
        level = SUM if name in ("add", "sub") else PRODUCT
        code = f"{left.at(level)} {_ARITHMETIC[name]} {right.at(level + 1)}"
        return self.join(code, kind, level, [left, right])

    def _power(self, kind: Kind | None, base: Value, exponent: Value) -> Value:
        if kind is float:
            return self._math("pow", base, exponent)
        natural = exponent.constant is not None and exponent.kind is int and exponent.constant >= 0
        self.require(kind is complex or natural, "an int takes only a constant power of 0 or more")
        return self._helper("pow", kind, self.convert(base, kind), self.convert(exponent, int))

    def _call(self, function: ast.expr, arguments: list[Value]) -> Value:
        found = self._global(function)
        if isinstance(found, Definition) and isinstance(found.node, ast.FunctionDef):
            kinds, call = self.callee(found)
            self.require(len(arguments) == len(kinds), f"{found.name} takes {len(kinds)} arguments")
            value = self.apply(call.code, call.kind, *map(self.convert, arguments, kinds.values()))
            return self.ordered(value.code, call.kind, PRIMARY, [value, call])
        if isinstance(function, ast.Attribute) and function.attr == "conjugate" and not arguments:
            return self._helper(
                "conjugate", complex, self.convert(self.value(function.value), complex)
            )
        if found in (subset.clear, subset.copy) and len(arguments) == 1 + (found is subset.copy):
            return self._overwrite(*arguments)
        name = f"{getattr(found, '__module__', '')}.{getattr(found, '__name__', '')}"
        result = self._library(name, arguments)
        if result is None:
            self.module.refuse(
                self.node, f"this call of {ast.unparse(function)} is outside the subset"
            )
        return result

    def _overwrite(self, target: Value, source: Value | None = None) -> Value:
        kind = self.convert(target, target.kind).kind
        if source is None and isinstance(kind, ArrayOf) and kind.length is not None:
            size = f"{kind.length} * sizeof *{target.at(UNARY)}"
        else:
            self.require(hasattr(kind, "_kinds_"), "copy takes records, and clear a record or an "
                         "array of known length")  # fmt: skip
            size = f"sizeof({self.target.types[kind]})"
        filling = self.convert(source, kind) if source else self.literal(0)
        call = self.apply(
            "memmove" if source else "memset", None, target, filling, Value(size, int)
        )
        return call._replace(writes=call.writes | _fields(kind))

    def _library(self, name: str, arguments: list[Value]) -> Value | None:
        library, _, short = name.rpartition(".")
        match name, arguments:
            case "math.remainder", [value, Value(constant=1.0)]:
                return self._helper("centred", float, self.convert(value, float))
            case _ if library == "math" and MATH.get(short) == len(arguments):
                return self._math(short, *arguments)
            case "math.ldexp", [value, exponent]:
                exponent = self.convert(exponent, int)
                exponent = self.join(f"(int){exponent.at(UNARY)}", int, UNARY, [exponent])
                scaling = "ldexp" + self.target.suffix
                return self.apply(scaling, float, self.convert(value, float), exponent)
            case "math.isnan" | "math.isinf" | "math.isfinite", [value]:
                test = self.apply(short, bool, self.convert(value, float))
                return test._replace(code="(bool)" + test.code, level=UNARY)
            case "math.floor" | "math.ceil" | "builtins.round", [value]:
                return self.apply("integer_of", int, self._math(_ROUNDINGS[name], value))
            case "builtins.int", [value] if value.kind is float:
                return self.apply("integer_of", int, value)
            case "builtins.int" | "builtins.float" | "builtins.complex", [value]:
                return self.convert(value, {"int": int, "float": float, "complex": complex}[short])
            case "builtins.complex" | "cmath.rect", [_, _]:
                floats = [self.convert(argument, float) for argument in arguments]
                return self._helper("rect" if library == "cmath" else "of", complex, *floats)
            case _, [value] if library == "cmath" and short in _CMATH:
                return self.apply(f"complex_{short}", _CMATH[short], self.convert(value, complex))
            case "builtins.abs", [value] if value.kind is float:
                return self._math("fabs", value)
            case "builtins.abs", [value] if value.kind is complex:
                return self.apply("complex_abs", float, value)
            case "builtins.abs", [value]:
                return self._helper("abs", int, self.convert(value, int))
            case "builtins.min" | "builtins.max", [_, _, *_]:
                kind = self._widest(arguments, int)
                values = [self.convert(argument, kind) for argument in arguments]
                return functools.reduce(lambda a, b: self._helper(short, kind, a, b), values)
        return None


def _fields(kind: Kind | None) -> frozenset[str]:
    """The name of every field within a `kind`."""
    if isinstance(kind, ArrayOf):
        return _fields(kind.element) | {"[]"}
    fields = getattr(kind, "_kinds_", {})
    return frozenset(fields).union(*map(_fields, fields.values()))
