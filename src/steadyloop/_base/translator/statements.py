"""Translates a function."""

import ast
import functools
import re
from collections.abc import Callable, Iterable, Sequence

from steadyloop._base.subset import ArrayOf, Byte, Kind, kind_of
from steadyloop._base.translator.expressions import Expressions, Signature
from steadyloop._base.translator.program import Definition, comment, is_docstring
from steadyloop._base.translator.target import Target
from steadyloop._base.translator.values import NUMBERS, PRIMARY, SUM, UNARY, Value


def indent(lines: Iterable[str]) -> list[str]:
    return ["    " + line if line else "" for line in lines]


def _names(nodes: Sequence[ast.AST], context: type) -> set[str]:
    return {name.id for node in nodes for name in _within(node) if type(name.ctx) is context}


@functools.cache
def _within(node: ast.AST) -> list[ast.Name]:
    return [part for part in ast.walk(node) if isinstance(part, ast.Name)]


def _field(target: ast.expr) -> str:
    return getattr(target, "attr", "[]")


def _returns(block: list[ast.stmt]) -> bool:
    last = block[-1] if block else None
    if isinstance(last, ast.If):
        return _returns(last.body) and _returns(last.orelse)
    return isinstance(last, ast.Return)


def words(code: str) -> list[str]:
    """The names in some C, apart from those of fields."""
    return re.findall(r"(?<![\w.])(?<!->)\w+", re.sub(r"/\*.*?\*/", "", code, flags=re.DOTALL))


def _leaves(lines: list[str]) -> bool:
    """Whether nothing that follows these lines in their block can be reached."""
    return bool(lines and re.match(r"(return|break|continue)\b", lines[-1]))


class Function(Expressions):
    """A function in C: its `comments`, `head` and `body`, and the `signature` that callers need."""

    def __init__(
        self, definition: Definition, target: Target, callee: Callable[[Definition], Signature]
    ) -> None:
        super().__init__(definition.module, target, callee)
        node = self.node = definition.node
        assert isinstance(node, ast.FunctionDef)
        given = node.args
        unusual = given.vararg or given.kwarg or given.kwonlyargs or given.defaults
        self.require(not unusual, "parameters are positional and have no defaults")
        parameters = {p.arg: self._kind(p.annotation) for p in [*given.posonlyargs, *given.args]}
        nothing = node.returns and ast.unparse(node.returns) == "None"
        self._result = None if nothing else self._kind(node.returns)
        self.require(nothing or self._result in NUMBERS, "a function returns a number or None")
        self.require(nothing or _returns(node.body), f"{node.name} can end without a return")
        self.variables |= parameters
        self.unset = _names(node.body, ast.Store) - set(parameters)
        self._words = _names(node.body, ast.Store) | set(parameters)
        stores = [n.id for part in node.body for n in _within(part) if type(n.ctx) is ast.Store]
        self._set_once = {name for name in stores if stores.count(name) == 1} - set(parameters)
        self._counters: list[str] = []
        self._effects: list[Value] = []
        lines = self._block(node.body)

        name = target.names[definition]
        call = self.ordered(name, self._result, PRIMARY, self._effects)
        self.signature = Signature(parameters, call)
        self.comments = self.module.comments(node, node.lineno) + comment(ast.get_docstring(node))
        listed = ", ".join(map(self._declare, parameters)) or "void"
        self.head = target.declare(self._result, f"{name}({listed})")
        used = set(words("\n".join(lines)))
        read = set(words("\n".join(re.sub(r"^ *\w+ \S?= ", "", line) for line in lines)))
        start = [
            f"{self._declare(local)} = {'{0, 0}' if kind is complex else 0};"
            for local, kind in self.variables.items()
            if local not in parameters and target.unused(local) in used
        ]
        unread = (used | set(map(target.unused, parameters))) - read
        start += [f"(void){c};" for c in map(target.unused, self.variables) if c in unread]
        self.body = indent(start + [""] * bool(start) + lines)

    def _kind(self, annotation: ast.expr | None) -> Kind:
        if annotation is None:
            self.module.refuse(self.node, "every parameter and result needs an annotation")
        try:
            inner = kind = kind_of(self.module.evaluate(annotation))
        except TypeError as error:
            self.module.refuse(annotation, str(error))
        while isinstance(inner, ArrayOf):
            inner = inner.element
            sized = getattr(inner, "length", 0) is not None
            self.require(sized, "an array of arrays needs its lengths, in Annotated[...]")
        return kind

    def _declare(self, name: str) -> str:
        return self.target.declare(self.variables[name], self.target.unused(name), reference=True)

    def _code(self, value: Value) -> str:
        self._effects.append(value)
        return value.code

    def _block(self, block: list[ast.stmt]) -> list[str]:
        lines: list[str] = []
        for node in block:
            self.node = node
            header = node.lineno if isinstance(node, ast.If | ast.For) else None
            with self.left_out(_leaves(lines)):
                code = [line for line in self._statement(node) if line]
            if code and not _leaves(lines):
                lines += self.module.comments(node, header) + code
        return lines

    def _statement(self, node: ast.stmt) -> list[str]:
        match node:
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(sources)):
                self.require(len(targets) == len(sources), "the two sides differ in length")
                return self._assign_together(targets, sources)
            case ast.Assign([target], source):
                return [self._assign(target, self.value(source))]
            case ast.Assign(targets, source):
                lines, value = list[str](), self.value(source)
                if value.constant is None:
                    lines, value = self._hold("shared", value)
                return lines + [self._assign(target, value) for target in targets]
            case ast.AnnAssign(ast.Name(name) as target, annotation, ast.expr() as source):
                value = self.value(source)
                self.variables.setdefault(name, self._kind(annotation))
                return [self._assign(target, value)]
            case ast.AugAssign(target, operator, source):
                place = self.value(target)
                self.require(not place.writes, "the target may not call what changes a record")
                line = self._assign(target, self.binary(operator, place, self.value(source)))
                return [re.sub(rf"^({re.escape(place.code)}) = \1 (\S) ", r"\1 \2= ", line)]
            case ast.If():
                return self._if(node)
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), bounds, []), body, []):
                return self._for(name, bounds, body)
            case ast.Return(None):
                self.require(self._result is None, "this return needs a value")
                return ["return;"]
            case ast.Return(ast.expr() as result):
                return [f"return {self._code(self.convert(self.value(result), self._result))};"]
            case ast.Expr(ast.Call() as call):
                return [self._code(self.value(call)) + ";"]
            case ast.Break() | ast.Continue():
                return [ast.unparse(node) + ";"]
            case _ if isinstance(node, ast.Pass) or is_docstring(node):
                return []
        self.module.refuse(node, f"`{ast.unparse(node).splitlines()[0]}` is outside the subset")

    def _assign(self, target: ast.expr, value: Value) -> str:
        if isinstance(target, ast.Name):
            self.require(target.id not in self._counters, "a loop's counter may not be assigned")
            if value.kind is None:
                self.module.refuse(target, "this call returns nothing")
            self.variables.setdefault(target.id, value.kind)
            self.unset.discard(target.id)
            if target.id in self._set_once:
                self.nevers[target.id] = value.never
            is_truth = self.variables[target.id] is bool and isinstance(value.constant, bool)
            if is_truth and target.id in self._set_once:
                self.truths[target.id] = value
                return ""
        if self._is_fixed(target):
            self.require(not value.writes, "a call that changes a record sets a fixed field")
            return ""
        place = self.value(target)
        if not isinstance(target, ast.Name):
            assert isinstance(target, ast.Attribute | ast.Subscript)
            self.require(place.kind in NUMBERS, "a record or an array is not assigned; use copy")
            self.require(place.constant is None, f"{ast.unparse(target)} cannot be assigned")
            owner = self.value(target.value)
            fixed = owner.constant is not None or owner.kind is complex
            self.require(not fixed, f"{ast.unparse(target)} cannot be assigned")
            index = [self.value(target.slice)] if isinstance(target, ast.Subscript) else []
            self.join("", None, PRIMARY, [owner, *index, value])
            self._effects.append(place._replace(writes=place.writes | {_field(target)}))
            if owner.kind == ArrayOf(Byte, None):
                value = self.convert(value, int)
                value = value._replace(code=f"(uint8_t){value.at(UNARY)}")
        code = self._code(self.convert(value, place.kind))
        return "" if code == place.code else f"{place.code} = {code};"

    def _is_fixed(self, target: ast.expr) -> bool:
        if not isinstance(target, ast.Attribute) or self._global(target) is not None:
            return False
        return self.fixed(self.value(target.value), target.attr) is not None

    def _hold(self, word: str, value: Value) -> tuple[list[str], Value]:
        """Put `value` in a new local."""
        while word in self._words:
            word += "_"
        self._words.add(word)
        return [self._assign(ast.Name(word), value)], self.value(ast.Name(word))

    def _assign_together(self, targets: list[ast.expr], sources: list[ast.expr]) -> list[str]:
        values = [self.value(source) for source in sources]
        lines: list[str] = []
        for index in range(1, len(values)):
            earlier = targets[:index]
            changed = {_field(target) for target in earlier if not isinstance(target, ast.Name)}
            crossed = _names(earlier, ast.Store) & _names([sources[index]], ast.Load)
            if crossed or changed & values[index].reads or any(value.writes for value in values):
                held = [self._hold(f"new_{place}", value) for place, value in enumerate(values)]
                lines, values = [line for (line,), _ in held], [value for _, value in held]
                break
        return lines + list(map(self._assign, targets, values))

    def _if(self, node: ast.If) -> list[str]:
        test, before = self.condition(node.test), set(self.unset)
        with self.left_out(test.constant is False):
            body = self._block(node.body)
        after, self.unset = self.unset, before.copy()
        with self.left_out(test.constant is True):
            otherwise = self._block(node.orelse)
        self.unset = (self.unset & after) | ((self.unset | after) - before)
        if test.constant is not None:
            return body if test.constant else otherwise
        lines = [f"if ({self._code(test)}) {{", *indent(body)]
        outer = [line for line in otherwise if not line.startswith((" ", "}"))]
        if len(outer) == 1 and outer[0].startswith("if ("):
            return [*lines, "} else " + otherwise[0], *otherwise[1:]]
        return [*lines, *(["} else {", *indent(otherwise)] if otherwise else []), "}"]

    def _for(self, name: str, bounds: list[ast.expr], body: list[ast.stmt]) -> list[str]:
        self.require(1 <= len(bounds) <= 3, "range takes one to three arguments")
        values = [self.convert(self.value(bound), int) for bound in bounds]
        self.join("", None, PRIMARY, values)
        start, stop = values[:2] if values[1:] else (self.literal(0), values[0])
        step = values[2].constant if values[2:] else 1
        self.require(step, "the step of a range is a constant other than 0")
        lines: list[str] = []
        assigned = _names(body, ast.Store) | {name}
        if stop.reads or stop.writes or assigned & _names(bounds[:2][-1:], ast.Load):
            lines, stop = self._hold(f"{name}_stop", stop)  # Python reads the bound only once.
        first, counter = self._assign(ast.Name(name), start), self.target.unused(name)
        self.require(self.variables[name] is int, f"{name} is not an int")
        advance = {1: "++", -1: "--"}.get(step, f" += {step}")
        test = f"{counter} {'<' if step > 0 else '>'} {stop.at(SUM)}"
        self._counters.append(name)
        inner = [part.target for node in body for part in ast.walk(node) if type(part) is ast.For]
        self.unset |= _names(inner, ast.Store)  # From the second pass on, their loops are over.
        never = None not in (start.constant, stop.constant) and not range(
            start.constant, stop.constant, step
        )
        with self.left_out(never):
            block = self._block(body)
        if not never:
            lines += [f"for ({first} {test}; {counter}{advance}) {{", *indent(block), "}"]
        self.unset.add(self._counters.pop())  # C leaves it one step further on than Python does.
        return lines
