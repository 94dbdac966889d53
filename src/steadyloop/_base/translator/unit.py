"""Assembles the C for some functions of a program, with all that they use and nothing else."""

import ast
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass

from steadyloop._base.subset import ArrayOf, Kind, Record, Wide
from steadyloop._base.translator.expressions import Expressions, Signature
from steadyloop._base.translator.program import (
    Definition,
    Module,
    Program,
    comment,
    is_docstring,
    kind_of_constant,
)
from steadyloop._base.translator.statements import Function, indent, words
from steadyloop._base.translator.target import Options, Target
from steadyloop._base.translator.values import PRIMARY

_HEADERS = ("math", "stdbool", "stdint", "string")
_SELDOM = ("#ifdef __GNUC__", "__attribute__((cold))", "#endif")


@dataclass(frozen=True)
class Unit:
    """`records` can stand in a header; `definitions` follow them in one C file."""

    records: str  # With the types of numbers, and the prototypes of external functions.
    definitions: str
    entries: dict[str, Signature]
    target: Target
    fields: set[tuple[Kind | None, str]] | None  # That the records have; None if they have all.
    unpacked: set[Kind]  # The lean records whose fields keep their order.

    @property
    def text(self) -> str:
        headers = "".join(f"#include <{header}.h>\n" for header in _HEADERS)
        return f"{headers}\n{self.records}\n{self.definitions}"

    def members(self, record: Kind | None) -> dict[str, Kind]:
        """The fields that a record has in the C, in their order there."""
        return _members(record, self.fields, self.unpacked)

    def size(self, kind: Kind) -> int:
        """The bytes that a `kind` takes, where each number is aligned to its own size."""
        return self._layout(kind)[0]

    def _layout(self, kind: Kind) -> tuple[int, int]:
        if isinstance(kind, ArrayOf):
            size, alignment = self._layout(kind.element)
            return size * (kind.length or 1), alignment
        real = 4 if self.target.options.single else 8
        numbers = {bool: 1, int: self.target.options.bits // 8, Wide: 8, float: real, complex: real}
        if kind in numbers:
            return numbers[kind] * (2 if kind is complex else 1), numbers[kind]
        end, widest = 0, 1
        for size, alignment in map(self._layout, self.members(kind).values() or [bool]):
            end, widest = end + -end % alignment + size, max(widest, alignment)
        return end + -end % widest, widest


def _members(
    record: Kind | None, used: set[tuple[Kind | None, str]] | None, unpacked: set[Kind]
) -> dict[str, Kind]:
    kinds = getattr(record, "_kinds_", {}).items()
    if used is not None and record not in unpacked:
        kinds = sorted(kinds, key=lambda field: (field[1] is bool, field[1] is not Wide))
    return {name: kind for name, kind in kinds if used is None or (record, name) in used}


def translate(
    program: Program,
    options: Options | None = None,
    *,
    entries: Iterable[str] | None = None,
    external: bool = False,
) -> Unit:
    """Translate the `entries` of the program's first module: by default, its public functions.

    Every function is static, except that the entries are not if they are `external`.
    """
    target, module = Target(program, options or Options()), program.entry
    if entries is None:
        nodes = [node for node in module.tree.body if isinstance(node, ast.FunctionDef)]
        entries = [node.name for node in nodes if not node.name.startswith("_")]
    functions: dict[Definition, Function] = {}  # Each comes after those that it calls.
    begun: set[Definition] = set()

    def callee(found: Definition) -> Signature:
        if found not in functions:
            if found in begun:
                found.module.refuse(found.node, f"{found.name} is recursive")
            begun.add(found)
            functions[found] = Function(found, target, callee)
        return functions[found].signature

    signatures = {name: callee(_function(module, name)) for name in entries}
    shown = [f for f in functions.values() if external and f.signature in signatures.values()]
    # Each function comes after those that it calls, so one pass backwards finds all that are used.
    needed = {signature.call.code for signature in signatures.values()}
    for found, function in reversed(list(functions.items())):
        if target.names[found] in needed:
            needed.update(words("\n".join(function.body)))
    kept = [function for found, function in functions.items() if target.names[found] in needed]
    fields = {field for f in kept for field in f.fields} if target.options.lean else None
    unpacked = {kind for entry in signatures.values() for kind in entry.parameters.values()}
    seldom = [f for name in target.options.seldom if (f := functions.get(_function(module, name)))]
    code = [
        "\n".join(
            [
                *f.comments,
                *_SELDOM * (f in seldom),
                _wrap(f"{'static ' * (f not in shown)}{f.head} {{"),
                *map(_wrap, f.body),
                "}",
            ]
        )
        for f in kept
    ]

    # A definition comes after those that it uses, so one pass backwards finds all that are needed.
    used, data = set(words("\n".join(code))), list[str]()
    for found in reversed(program.definitions):
        if target.names[found] in used and found not in functions:
            if isinstance(found.node, ast.ClassDef):
                text = "\n".join(_record(found, target, _members(found.value, fields, unpacked)))
            else:
                text = "\n".join(_constant(found, Expressions(found.module, target, callee)))
            (data if isinstance(found.node, ast.ClassDef) else code).insert(0, text)
            used.update(words(text))
    for name, helper in reversed(target.helpers.items()):
        if name in used:
            code.insert(0, helper)
            used.update(words(helper))
    declarations = [_preamble(target), *data, *(f"{function.head};" for function in shown)]
    header, source = ("\n\n".join(parts) + "\n" for parts in (declarations, code))
    return Unit(header, source, signatures, target, fields, unpacked)


def _function(module: Module, name: str) -> Definition:
    found = module.names.get(name)
    if not isinstance(found, Definition) or not isinstance(found.node, ast.FunctionDef):
        module.refuse(module.tree, f"no function is called {name}")
    return found


def _wrap(line: str) -> str:
    margin = " " * (len(line) - len(line.lstrip()) + 8)
    return textwrap.fill(
        line, 100, subsequent_indent=margin, break_long_words=False, break_on_hyphens=False
    )


def _preamble(target: Target) -> str:
    real = target.types[float]
    return "\n".join([
        f"typedef {'float' if target.options.single else 'double'} {real};",
        f"typedef int{target.options.bits}_t {target.types[int]};",
        f"typedef struct {{ {real} re, im; }} {target.types[complex]};",
    ])  # fmt: skip


def _constant(found: Definition, scope: Expressions) -> list[str]:
    scope.node, source = found.node, getattr(found.node, "value", None)
    if isinstance(found.value, tuple):
        head = scope.target.declare(kind_of_constant(found.value), scope.target.names[found])
        table = f"static const {head} = {_initialiser(found.value, scope)};"
        return [*found.module.comments(found.node), _wrap(table)]
    line = f"#define {scope.target.names[found]} {scope.literal(found.value).at(PRIMARY)}"
    formula = comment(ast.unparse(source)) if isinstance(source, ast.BinOp) else []
    return [*found.module.comments(found.node), " ".join([line, *formula])]


def _initialiser(value: object, scope: Expressions) -> str:
    if isinstance(value, int | float):
        return scope.literal(value).code
    items = (value.real, value.imag) if isinstance(value, complex) else value
    assert isinstance(items, tuple)
    return "{" + ", ".join(_initialiser(item, scope) for item in items) + "}"


def _record(found: Definition, target: Target, members: dict[str, Kind]) -> list[str]:
    node, module = found.node, found.module
    assert isinstance(node, ast.ClassDef)
    if found.value.__bases__ != (Record,) or not found.value._kinds_:
        module.refuse(node, "a class derives from Record alone, and has fields")
    texts = {}
    for field in node.body:
        match field:
            case ast.AnnAssign(ast.Name(name), value=None) if name not in members:
                pass
            case ast.AnnAssign(ast.Name(name), annotation, value=None):
                line = target.declare(found.value._kinds_[name], target.field(name)) + ";"
                sizes = getattr(getattr(annotation, "slice", None), "elts", [])[1:]
                formulas = [
                    ast.unparse(size) for size in sizes if not isinstance(size, ast.Constant)
                ]
                line = " ".join([line, *comment(", ".join(formulas))])
                texts[name] = [*module.comments(field), line]
            case _ if not is_docstring(field):
                module.refuse(field, "a record holds only annotated fields, without values")
    fields = [line for name in members for line in texts[name]]
    fields = fields or ["bool unused; /* C has no empty structures. */"]
    comments = module.comments(node, node.lineno) + comment(ast.get_docstring(node))
    return [*comments, "typedef struct {", *indent(fields), f"}} {target.names[found]};"]
