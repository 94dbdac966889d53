"""Reads a module of the subset and those that it imports, with some constants overridden."""

import ast
import functools
import importlib.util
import io
import re
import tokenize
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NoReturn

from steadyloop._base import subset

_LIBRARIES = {"math", "cmath", "typing", subset.__name__}

Constant = float | tuple[float, ...]


class SubsetError(Exception):
    """The source is outside the subset. The message starts with its file and line."""


@dataclass(eq=False)
class Definition:
    """A constant, a record or a function."""

    module: "Module"
    name: str
    node: ast.stmt

    @property
    def value(self) -> Any:
        return getattr(self.module.plain, self.name)


@functools.cache
def _parse(source: str, path: str) -> tuple[ast.Module, dict[int, tokenize.TokenInfo]]:
    tokens = tokenize.generate_tokens(io.StringIO(source).readline)
    comments = {token.start[0]: token for token in tokens if token.string[:1] == "#"}
    return ast.parse(source, path), comments


class Module:
    """A source file: its names, its comments, and a private copy of it as plain Python."""

    def __init__(self, name: str) -> None:
        spec: Any = importlib.util.find_spec(name)
        source = spec.loader.get_source(name)
        self.path: str = spec.origin
        self.tree, self._comments = _parse(source, self.path)
        self.plain = ModuleType(name)
        self.label = name.rpartition(".")[2].strip("_")
        self.names: dict[str, Definition | Module] = {}

    def refuse(self, node: ast.AST, reason: str) -> NoReturn:
        raise SubsetError(f"{self.path}:{getattr(node, 'lineno', 1)}: {reason}")

    def evaluate(self, node: ast.expr) -> Any:
        return eval(compile(ast.Expression(node), self.path, "eval"), vars(self.plain))

    def run(self, node: ast.stmt) -> None:
        try:
            exec(compile(ast.Module([node], []), self.path, "exec"), vars(self.plain))
        except (ArithmeticError, AttributeError, NameError, TypeError, ValueError) as error:
            self.refuse(node, str(error))

    def comments(self, node: ast.stmt, last: int | None = None) -> list[str]:
        """The comments just above `node`, and beside it as far as the line `last`, as C."""
        first = node.lineno
        while (above := self._comments.get(first - 1)) and above.line.lstrip()[0] == "#":
            first -= 1
        lines = range(first, (last or node.end_lineno or first) + 1)
        found = [self._comments[line].string[1:] for line in lines if line in self._comments]
        return comment("\n".join(text.strip() for text in found))

    def remark(self, node: ast.stmt) -> str:
        """The comment beside the first line of `node`, as text."""
        found = self._comments.get(node.lineno)
        return found.string[1:].strip() if found else ""


def comment(text: str | None) -> list[str]:
    """`text` as the lines of a C comment."""
    if not text:
        return []
    lines = ("/* " + harmless(text).replace("\n", "\n   ") + " */").split("\n")
    return [line.rstrip() for line in lines]


def harmless(text: str) -> str:
    """`text` without what would end a C comment, or make a compiler warn of it."""
    return re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", text)


def kind_of_constant(value: object) -> subset.Kind | None:
    """The kind of a number, or of a tuple of constants that are all of one kind."""
    if not isinstance(value, tuple):
        return type(value) if type(value) in (bool, int, float, complex) else None
    kinds = {kind_of_constant(item) for item in value}
    element = kinds.pop() if len(kinds) == 1 else None
    return subset.ArrayOf(element, len(value)) if element else None


def is_docstring(node: ast.stmt) -> bool:
    return isinstance(node, ast.Expr) and isinstance(getattr(node.value, "value", None), str)


class Program:
    """The module `entry` and all that it imports.

    `overrides` gives constants other values, by ``NAME`` or ``module.NAME``, and whatever is
    computed from them follows. ``Program(...).entry.plain`` is the result as plain Python.
    """

    def __init__(self, entry: str, overrides: Mapping[str, Constant] | None = None) -> None:
        self.modules: dict[str, Module] = {}
        self.definitions: list[Definition] = []
        self._overrides = dict(overrides or {})
        self.entry = self._load(entry)
        if self._overrides:
            raise SubsetError(f"{self.entry.path}:1: no constant is called {min(self._overrides)}")

    def _load(self, name: str) -> Module:
        if name not in self.modules:
            module = self.modules[name] = Module(name)
            for node in module.tree.body:
                self._read(module, node)
        return self.modules[name]

    def _read(self, module: Module, node: ast.stmt) -> None:
        match node:
            case ast.Import(names) if all(alias.name in _LIBRARIES for alias in names):
                module.run(node)
            case ast.ImportFrom(origin, level=0) if origin in _LIBRARIES:
                module.run(node)
            case ast.ImportFrom(str(origin), names, level=0) if (
                origin.split(".")[0] == module.plain.__name__.split(".")[0]
            ):
                for alias in names:
                    self._import(module, origin, alias)
            case ast.FunctionDef(name, decorator_list=[]) | ast.ClassDef(name, decorator_list=[]):
                self._define(module, node, [name])
            case ast.Assign([ast.Name(name)]) | ast.AnnAssign(ast.Name(name), value=ast.expr()):
                self._define(module, node, [name])
            case ast.Assign([ast.Tuple(targets)]):
                self._define(module, node, [ast.unparse(target) for target in targets])
            case _ if not is_docstring(node):
                module.refuse(node, "a module holds only constants, records, undecorated functions "
                              "and imports of its package, math, cmath and typing")  # fmt: skip

    def _import(self, module: Module, origin: str, alias: ast.alias) -> None:
        spec, inner = importlib.util.find_spec(origin), f"{origin}.{alias.name}"
        found: Definition | Module | None
        if spec and spec.submodule_search_locations and importlib.util.find_spec(inner):
            found = self._load(inner)
        else:
            found = self._load(origin).names.get(alias.name) if spec else None
        if found is None:
            module.refuse(alias, f"{origin} does not define {alias.name}")
        name = alias.asname or alias.name
        module.names[name] = found
        setattr(module.plain, name, found.plain if isinstance(found, Module) else found.value)

    def _define(self, module: Module, node: ast.stmt, names: list[str]) -> None:
        module.run(node)
        for name in names:
            if name in module.names:
                module.refuse(node, f"{name} is defined twice")
            definition = module.names[name] = Definition(module, name, node)
            self.definitions.append(definition)
            if isinstance(node, ast.Assign | ast.AnnAssign):
                kind = type(definition.value)
                if kind_of_constant(definition.value) is None:
                    module.refuse(node, f"{name} is not a number, or a tuple of like constants")
                for key in {name, f"{module.label}.{name}"} & set(self._overrides):
                    value = self._overrides.pop(key)
                    if kind(value) != value:
                        module.refuse(node, f"{name} is of type {kind.__name__}, unlike {value}")
                    setattr(module.plain, name, kind(value))
                    definition.node = ast.copy_location(ast.Pass(), node)
