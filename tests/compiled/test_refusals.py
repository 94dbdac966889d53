"""What is outside the subset is refused, with its file and line."""

import re

import pytest

from steadyloop._base.translator.program import Program, SubsetError
from steadyloop._base.translator.target import Options
from steadyloop._base.translator.unit import translate

FUNCTION = """
TABLE = (1.0, 2.0)
class State(Record):
    count: int
    total: Int64
    z: complex
    values: Annotated[Array[float], 2]
def _next(state: State) -> int:
    state.count += 1
    return state.count
def _nothing() -> None:
    pass
def f(s: State, t: State, x: float, n: int, row: Array[float]) -> None:
"""
# In each, the last line is the one at fault.
STATEMENTS = {
    "while x: pass": "outside the subset",
    "raise ValueError": "outside the subset",
    "for v in row: pass": "outside the subset",
    "y = [x]": "outside the subset",
    "y = 'text'": "outside the subset",
    "y = missing": "outside the subset",
    "y = State()": "call of State",
    "print(x)": "call of print",
    "y = math.gamma(x)": "call of math.gamma",
    "y = min(x)": "call of min",
    "_next(state=s)": "outside the subset",
    "_next(s, t)": "takes 1 arguments",
    "_next(x)": "expected State, not float",
    "y = _next": "not a number",
    "y = _nothing()": "returns nothing",
    "y = 0\ny = x": "expected int, not float",
    "s.count = s.total": "expected int, not Int64",
    "s.total %= 2": "Int64 has no `mod`",
    "y = x & 1": "float has no `&`",
    "y = s + 1": "expected a number",
    "y = s.z < 1": "no order",
    "y = x is x": "`is` and `in`",
    "y = n or 1": "take only bools",
    "y = 2**n": "constant power",
    "y = 1 << 63": "overflows an int of 64 bits",
    "y = s.cuont": "no field cuont",
    "y = x[0]": "not an array",
    "y = row[x]": "expected int",
    "y = row[-1]": "negative",
    "y = TABLE": "only be indexed",
    "TABLE[0] = x": "cannot be assigned",
    "math.pi = x": "cannot be assigned",
    "s.z.real = x": "cannot be assigned",
    "s.values = row": "use copy",
    "clear(row)": "known length",
    "x, n = 1, 2, 3": "differ in length",
    "y = y + 1": "unassigned",
    "for i in range(n): pass\nn = i": "its loop is over",
    "for i in range(n):\n    i += 1": "may not be assigned",
    "for i in range(0, 9, n): pass": "step of a range",
    "for i in range(): pass": "one to three",
    "for x in range(n): pass": "not an int",
    "n = _next(s) + t.count": "make the call first",
    "s.count += _next(s)": "make the call first",
    "row[s.count] = _next(s)": "make the call first",
    "row[_next(s)] += 1": "may not call",
    "y = 0 < _next(s) < 3": "twice",
    "return x": "expected None",
}
MODULES = {
    "import os": "a module holds only",
    "from numpy import pi": "a module holds only",
    "print(1)": "a module holds only",
    "from PACKAGE.nowhere import x": "does not define x",
    "NAME = 'text'": "not a number",
    "MIXED = (1, 2.0)": "like constants",
    "A = 1\nA = 2": "defined twice",
    "A = 1 / 0": "division by zero",
    "class A(Record): name: str": "not a number, a Record or an Array",
    "class A(Record): row: Array[float]": "needs a length",
    "class A(Record): row: Annotated[Array[float], -1]": "cannot have the length",
    "def f(x) -> None: pass": "annotation",
    "def f(x: list) -> None: pass": "not a number, a Record or an Array",
    "def f(x: int = 0) -> None: pass": "no defaults",
    "def f(x: Array[Array[int]]) -> None: pass": "needs its lengths",
    "def f(x: Array[int]) -> Array[int]: return x": "a number or None",
    "def f() -> int: pass": "without a return",
    "def f() -> int: return": "needs a value",
    "def f() -> int: return f()": "recursive",
}


def refused(name, line, reason, options=None):
    with pytest.raises(SubsetError, match=rf"main\.py:{line}: .*{re.escape(reason)}"):
        translate(Program(name), options)


@pytest.mark.parametrize("body", STATEMENTS)
def test_a_statement(package, body):
    source = FUNCTION + "    " + body.replace("\n", "\n    ")
    refused(package(main=source), source.count("\n") + 1, STATEMENTS[body])


@pytest.mark.parametrize("source", MODULES)
def test_a_definition(package, source):
    refused(package(main=source), source.count("\n") + 2, MODULES[source])


@pytest.mark.parametrize(
    ("record", "reason"),
    [("class A(Record): pass", "has fields"), ("class A(Record): n: int = 1", "without values")],
)
def test_a_record(package, record, reason):
    refused(package(main=f"{record}\ndef f(a: A) -> None: pass"), 2, reason)


@pytest.mark.parametrize(
    ("number", "reason"), [("1e39", "single"), ("1e-46", "single"), ("2**31", "32 bits")]
)
def test_a_constant_that_the_target_cannot_hold(package, number, reason):
    name = package(main=f"BIG = {number}\ndef f() -> float: return BIG")
    refused(name, 2, reason, Options(single=True, bits=32))


@pytest.mark.parametrize(
    ("overrides", "reason"), [({"SIZE": 1}, "called SIZE"), ({"COUNT": 1.5}, "type int")]
)
def test_an_override(package, overrides, reason):
    with pytest.raises(SubsetError, match=reason):
        Program(package(main="COUNT = 2"), overrides)
