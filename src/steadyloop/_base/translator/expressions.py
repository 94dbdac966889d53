"""Translates the syntax of an expression: its names, fields, elements and calls."""

import ast
import contextlib
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from steadyloop._base import subset
from steadyloop._base.subset import ArrayOf, Byte, Kind
from steadyloop._base.translator.library import call_library, overwrite
from steadyloop._base.translator.program import Definition, Module, kind_of_constant
from steadyloop._base.translator.target import Target
from steadyloop._base.translator.values import (
    COMPARISON,
    NUMBERS,
    PRIMARY,
    UNARY,
    Operators,
    Value,
    describe,
)


class Signature(NamedTuple):
    """A translated function. `call` stands for a call of it, without the arguments."""

    parameters: dict[str, Kind]
    call: Value


class Expressions(Operators):
    """Knows the locals of one function, and which fields its C uses."""

    def __init__(self, module: Module, target: Target, callee: Callable[[Definition], Signature]):
        super().__init__(module, target)
        self.callee = callee
        self.variables: dict[str, Kind] = {}
        self.truths: dict[str, Value] = {}  # Locals that are only ever one constant bool.
        self.nevers: dict[str, frozenset[int]] = {}  # What those that are set once never hold.
        self.unset: set[str] = set()  # Locals that may not be read here.
        self.fields: set[tuple[Kind | None, str]] = set()  # That the C uses, with their records.

    @contextlib.contextmanager
    def left_out(self, condition: bool) -> Iterator[None]:
        """What is translated within is checked as usual, but on this `condition` uses no field."""
        before = set(self.fields)
        yield
        if condition:
            self.fields = before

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
                local = Value(self.target.unused(name), self.variables[name])
                return self.truths.get(
                    name, local._replace(never=self.nevers.get(name, local.never))
                )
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
                return self._fold(node, self.unary(operator, self.value(operand)))
            case ast.BoolOp(operator, operands):
                values = self._operands(operator, operands, self.value)
                bools = all(value.kind is bool for value in values)
                self.require(bools, "outside a condition, `and` and `or` take only bools")
                return self.logical(operator, values)
            case ast.Compare(left, operators, others):
                values = [self.value(operand) for operand in [left, *others]]
                repeated = any(value.writes for value in values[1:-1])
                self.require(not repeated, "C would make the call in the middle twice")
                pairs = map(self.compare, operators, values, values[1:])
                return self.logical(ast.And(), list(pairs))
            case ast.IfExp(test, body, orelse):
                truth = self.condition(test)
                with self.left_out(truth.constant is False):
                    first = self.value(body)
                with self.left_out(truth.constant is True):
                    second = self.value(orelse)
                return self.choice(truth, first, second)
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

    def _fold(self, node: ast.expr, value: Value) -> Value:
        """Note the value of arithmetic on constants. Write it out if 16 bits cannot hold it."""
        names = [part for part in ast.walk(node) if isinstance(part, ast.Name)]
        if value.kind is not int or value.reads or any(self._global(n) is None for n in names):
            return value
        try:
            number = self.module.evaluate(node)
        except (ArithmeticError, ValueError):  # As in a part that a capacity of 0 leaves unused.
            return value
        return value._replace(constant=number) if abs(number) < 2**15 else self.literal(number)

    def condition(self, node: ast.expr) -> Value:
        if isinstance(node, ast.BoolOp):
            return self.logical(node.op, self._operands(node.op, node.values, self.condition))
        return self.truth(self.value(node))

    def _operands(
        self, operator: ast.boolop, nodes: list[ast.expr], translate: Callable[[ast.expr], Value]
    ) -> list[Value]:
        values: list[Value] = []
        for node in nodes:
            with self.left_out(any(v.constant is isinstance(operator, ast.Or) for v in values)):
                values.append(translate(node))
        return values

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

    def _call(self, function: ast.expr, arguments: list[Value]) -> Value:
        found = self._global(function)
        if isinstance(found, Definition) and isinstance(found.node, ast.FunctionDef):
            kinds, call = self.callee(found)
            self.require(len(arguments) == len(kinds), f"{found.name} takes {len(kinds)} arguments")
            value = self.apply(call.code, call.kind, *map(self.convert, arguments, kinds.values()))
            return self.ordered(value.code, call.kind, PRIMARY, [value, call])
        if isinstance(function, ast.Attribute) and function.attr == "conjugate" and not arguments:
            return self.helper(
                "conjugate", complex, self.convert(self.value(function.value), complex)
            )
        if found in (subset.clear, subset.copy) and len(arguments) == 1 + (found is subset.copy):
            return overwrite(self, *arguments)
        name = f"{getattr(found, '__module__', '')}.{getattr(found, '__name__', '')}"
        result = call_library(self, name, arguments)
        if result is None:
            self.module.refuse(
                self.node, f"this call of {ast.unparse(function)} is outside the subset"
            )
        return result
