"""The expression language of scenario files.

An expression is cut into tokens, each token is replaced by one of our own, and the result is
parsed and checked against a whitelist. No character of the user's text reaches the compiler, so a
name may be any word, Python's keywords included, and an expression can do nothing but arithmetic.
"""

import ast
import difflib
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from steadyloop._base.errors import InputError

# Far above any real formula, and low enough that neither Python's parser nor Numba is strained.
MAX_LENGTH = 4000
MAX_NESTING = 50
MAX_DEPTH = 120
MAX_EXPONENT = 1000

CONSTANTS = {"pi": math.pi, "tau": math.tau, "e": math.e}

# The number of arguments, then the function twice: from `math`, which is quick but raises outside
# its domain, and from NumPy, which returns NaN or infinity as compiled code does.
_PRIMITIVES: dict[str, tuple[int, Callable[..., Any], Callable[..., Any]]] = {
    "sin": (1, math.sin, np.sin),
    "cos": (1, math.cos, np.cos),
    "tan": (1, math.tan, np.tan),
    "asin": (1, math.asin, np.arcsin),
    "acos": (1, math.acos, np.arccos),
    "atan": (1, math.atan, np.arctan),
    "atan2": (2, math.atan2, np.arctan2),
    "sinh": (1, math.sinh, np.sinh),
    "cosh": (1, math.cosh, np.cosh),
    "tanh": (1, math.tanh, np.tanh),
    "asinh": (1, math.asinh, np.arcsinh),
    "acosh": (1, math.acosh, np.arccosh),
    "atanh": (1, math.atanh, np.arctanh),
    "exp": (1, math.exp, np.exp),
    "expm1": (1, math.expm1, np.expm1),
    "log": (1, math.log, np.log),
    "log1p": (1, math.log1p, np.log1p),
    "log2": (1, math.log2, np.log2),
    "log10": (1, math.log10, np.log10),
    "sqrt": (1, math.sqrt, np.sqrt),
    "hypot": (2, math.hypot, np.hypot),
    "pow": (2, math.pow, np.power),
    "erf": (1, math.erf, math.erf),
    "abs": (1, abs, np.abs),
    "sign": (1, lambda x: float(np.sign(x)), np.sign),
    "floor": (1, lambda x: float(math.floor(x)), np.floor),
    "ceil": (1, lambda x: float(math.ceil(x)), np.ceil),
    "round": (1, lambda x: float(round(x)), np.rint),
    "min": (2, lambda a, b: a if a < b or a != a else b, np.minimum),
    "max": (2, lambda a, b: a if a > b or a != a else b, np.maximum),
}
QUICK = {name: quick for name, (_, quick, _) in _PRIMITIVES.items()} | {"real": float}
IEEE = {name: ieee for name, (_, _, ieee) in _PRIMITIVES.items()} | {"real": np.float64}

_COMPOSITES = {
    "clip": (3, "min(max({0}, {1}), {2})"),
    "mod": (2, "({0} % {1})"),
    "where": (3, "({1} if {0} != 0.0 else {2})"),
    "step": (1, "real({0} >= 0.0)"),
    "square": (1, "(1.0 if {0} % 6.283185307179586 < 3.141592653589793 else -1.0)"),
    "sawtooth": (1, "({0} % 6.283185307179586 / 3.141592653589793 - 1.0)"),
    "triangle": (1, "(1.0 - abs({0} % 6.283185307179586 / 1.5707963267948966 - 2.0))"),
}
_ALIASES = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2"}
FUNCTIONS = (*_PRIMITIVES, *_COMPOSITES, *_ALIASES)

NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9][0-9_]*\.?[0-9_]*|\.[0-9][0-9_]*)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<word>{NAME.pattern})(?P<call>\s*\()?"
    r"|(?P<sign>\*\*|//|[<>=!]=|[-+*/%^<>(),])"
    r"|(?P<other>\S)"
)
# What a formula brings along when it is pasted from a paper or a word processor.
_TYPOGRAPHY = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{MULTIPLICATION SIGN}": "*", "·": "*"}
    | {"²": "**2 ", "³": "**3 ", "≤": "<=", "≥": ">=", "π": "pi"}
)
_INFIX_WORDS = ("if", "else", "and", "or")
_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Mod: "%"}
_ORDER = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}


@dataclass(frozen=True)
class Expression:
    """A checked expression: Python source in our own identifiers, and the user's names in it."""

    source: str
    names: frozenset[str]


def parse(text: str | float, identifiers: Mapping[str, str], key: str) -> Expression:
    """Check `text` and translate it.

    `identifiers` maps each name that the expression may use to the variable that will hold it.
    `key` says where the expression stands, for error messages.
    """
    return _Translator(str(text), identifiers, key).translate()


def canonical(name: str) -> str:
    """The one spelling of a name that keyboards can produce in several ways, such as a Greek mu."""
    return unicodedata.normalize("NFKC", name.translate(_TYPOGRAPHY)).strip()


def suggest(name: str, choices: Iterable[str]) -> str:
    """A sentence that gives the valid name nearest to `name`, or else lists the valid ones."""
    choices = list(choices)
    near = [choice for choice in choices if choice.lower() == name.lower()]
    near = near or difflib.get_close_matches(name[:100], choices, n=1, cutoff=0.5)
    if near:
        return f"Did you mean {near[0]!r}?"
    return f"Valid here: {', '.join(choices[:40])}." if choices else "None is defined."


class _Translator:
    def __init__(self, text: str, identifiers: Mapping[str, str], key: str) -> None:
        self.text, self.identifiers, self.key = text, identifiers, key
        self.names: set[str] = set()

    def refuse(self, problem: str) -> NoReturn:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        raise InputError(f"{self.key} = {shown!r}: {problem}")

    def translate(self) -> Expression:
        if len(self.text) > MAX_LENGTH:
            self.refuse(f"it is longer than {MAX_LENGTH} characters. Split it into definitions.")
        try:
            tree = ast.parse(" ".join(self.tokens()), mode="eval")
        except SyntaxError:
            self.refuse("this is not a complete expression. Look for a missing operand or 'else'.")
        except (RecursionError, MemoryError):
            self.refuse("it is nested too deeply. Split it into definitions.")
        try:
            source = self.emit(tree.body, 0)
            ast.parse(f"(({source}),)")
        except (SyntaxError, RecursionError, MemoryError):
            self.refuse("it is nested too deeply. Split it into definitions.")
        return Expression(source, frozenset(self.names))

    def tokens(self) -> list[str]:
        tokens: list[str] = []
        after_value, nesting = False, 0
        for match in _TOKEN.finditer(canonical(self.text)):
            word, sign = match["word"], match["sign"]
            if match["other"]:
                self.refuse(f"{match['other']!r} has no meaning in an expression.")
            if word in _INFIX_WORDS and after_value:
                tokens += [word, "("] if match["call"] else [word]
            elif after_value and (sign == "(" or not sign):
                self.refuse(f"an operator, such as '*', is missing before {match[0]!r}.")
            elif word:
                tokens += [self.function(word), "("] if match["call"] else [self.variable(word)]
            else:
                tokens.append(sign.replace("^", "**") if sign else self.number(match["number"]))
            last = tokens[-1]
            after_value = last == ")" or not (sign or last in ("(", "not", *_INFIX_WORDS))
            nesting += (last == "(") - (last == ")")
            if nesting > MAX_NESTING:
                self.refuse(f"brackets are nested more than {MAX_NESTING} deep.")
        if nesting:
            self.refuse("its brackets do not match.")
        return tokens

    def number(self, digits: str) -> str:
        value = float(digits.replace("_", ""))
        if not math.isfinite(value):
            self.refuse(f"{digits[:20]} is too large for a floating-point number.")
        return repr(value)

    def variable(self, word: str) -> str:
        if word in self.identifiers:
            self.names.add(word)
            return self.identifiers[word]
        if word in CONSTANTS:
            return repr(CONSTANTS[word])
        if word == "not":
            return word
        if word in FUNCTIONS:
            self.refuse(f"{word!r} is a function. Write {word}(...).")
        self.refuse(f"unknown name {word!r}. {suggest(word, [*self.identifiers, 'pi'])}")

    def function(self, word: str) -> str:
        if word in FUNCTIONS or word == "not":
            return _ALIASES.get(word, word)
        if word in self.identifiers:
            self.refuse(f"{word!r} is not a function. To multiply, write {word}*(...).")
        self.refuse(f"unknown function {word!r}. {suggest(word, FUNCTIONS)}")

    def emit(self, node: ast.expr, depth: int) -> str:
        """Source for `node`, with every part that holds no name worked out here."""
        if depth > MAX_DEPTH:
            self.refuse(f"it chains more than {MAX_DEPTH} operations. Split it into definitions.")
        source = self.compose(node, lambda child: self.emit(child, depth + 1))
        variables = (n.id for n in ast.walk(node) if isinstance(n, ast.Name))
        if any(name not in FUNCTIONS for name in variables):
            return source
        try:
            value = eval(source, {"__builtins__": {}, **QUICK})
        except (ArithmeticError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            self.refuse("a constant part of it overflows or is undefined.")
        return f"({value!r})"

    def compose(self, node: ast.expr, emit: Callable[[ast.expr], str]) -> str:
        """The whitelist. Every value is a float: true is 1 and false is 0."""
        match node:
            case ast.Constant(value=float(value)):
                return repr(value)
            case ast.Name(id=identifier):
                return identifier
            case ast.BinOp(left, ast.Pow(), right):
                return self.power(emit(left), emit(right))
            case ast.BinOp(left, ast.FloorDiv(), right):
                return f"floor({emit(left)} / {emit(right)})"
            case ast.BinOp(left, operator, right) if type(operator) in _ARITHMETIC:
                return f"({emit(left)} {_ARITHMETIC[type(operator)]} {emit(right)})"
            case ast.UnaryOp(ast.Not(), operand):
                return f"real({emit(operand)} == 0.0)"
            case ast.UnaryOp(ast.USub(), operand):
                return f"(-{emit(operand)})"
            case ast.UnaryOp(ast.UAdd(), operand):
                return emit(operand)
            case ast.Compare(left, operators, others):
                pairs = zip(operators, others, strict=True)
                chain = "".join(f" {_ORDER[type(op)]} {emit(other)}" for op, other in pairs)
                return f"real({emit(left)}{chain})"
            case ast.BoolOp(operator, operands):
                word = " and " if isinstance(operator, ast.And) else " or "
                return f"real({word.join(f'{emit(operand)} != 0.0' for operand in operands)})"
            case ast.IfExp(test, body, otherwise):
                return f"({emit(body)} if {emit(test)} != 0.0 else {emit(otherwise)})"
            case ast.Call(ast.Name(id=name), arguments, []):
                return self.call(name, [emit(argument) for argument in arguments])
            case ast.Tuple():
                self.refuse("a comma stands outside a function. Write decimals with a point.")
        self.refuse("only arithmetic, comparisons, conditionals and functions are allowed.")

    def power(self, base: str, exponent: str) -> str:
        try:
            value = float(exponent.strip("()"))
        except ValueError:
            return f"pow({base}, {exponent})"
        if abs(value) > MAX_EXPONENT:
            self.refuse(f"the exponent {value:g} is beyond the limit of {MAX_EXPONENT}.")
        # Python's ** turns a negative base complex under a fractional exponent; pow does not.
        whole = value.is_integer() and value > 0
        return f"({base} ** {int(value)})" if whole else f"pow({base}, {exponent})"

    def call(self, name: str, arguments: list[str]) -> str:
        if name in ("min", "max") and len(arguments) > 2:
            half = len(arguments) // 2
            parts = arguments[:half], arguments[half:]
            arguments = [self.call(name, part) if len(part) > 1 else part[0] for part in parts]
        count = (_PRIMITIVES.get(name) or _COMPOSITES[name])[0]
        if len(arguments) != count:
            self.refuse(f"{name} takes {count} argument{'s' * (count > 1)}, not {len(arguments)}.")
        if name in _COMPOSITES:
            return _COMPOSITES[name][1].format(*arguments)
        return f"{name}({', '.join(arguments)})"
