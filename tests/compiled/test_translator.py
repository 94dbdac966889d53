"""The translated C against the Python that it came from."""

import ctypes
import itertools
import math
import random
import subprocess

import pytest

from steadyloop._base.extension import compiled
from steadyloop._base.translator.program import Program
from steadyloop._base.translator.target import Options
from steadyloop._base.translator.unit import translate

INF, NAN = math.inf, math.nan
SAMPLES = {
    "int": [-1000, -7, -2, -1, 0, 1, 2, 3, 7, 20],
    "float": [-INF, -1e300, -7.5, -2.0, -0.3, -0.0, 0.0, 0.1, 0.5, 1.0, 2.5, 6.0, 1e300, INF, NAN],
    "complex": [0j, 1j, -2.5 + 0.1j, 0.6 - 0.81j, 3e-9 + 7j, -1e5 - 3j],
    "bool": [False, True],
}
# The types of a and b, that of the result, and expressions.
FORMULAS = [
    ("int", "int", "int", ["a // b", "a % b", "a - (b - a) * -b", "a << b % 9", "a >> abs(b)"]),
    ("int", "int", "int", ["a & b | ~a ^ 3", "a**3", "max(a, b, 2) - min(a, b)", "-(-a)"]),
    ("int", "int", "int", ["100_000 * 100_000 + a", "(1 << 40) // b"]),
    ("int", "int", "float", ["a / b", "a / 2 * b", "a if b else 0.5"]),
    ("float", "float", "float", ["a // b", "a % b", "min(a, b)", "max(a, b)", "max(0, a, b)"]),
    ("float", "float", "float", ["a * b + a", "a - (b + a)", "a / (b * 3)", "-a * abs(b)", "a**3"]),
    ("float", "float", "float", ["math.atan2(a, b)", "math.remainder(a, b)", "math.exp(a) * b"]),
    ("float", "float", "float", ["math.copysign(math.sqrt(a), b)", "math.log(a) + math.sin(b)"]),
    ("float", "int", "int", ["int(a)", "math.floor(a)", "math.ceil(a) + b", "round(a)"]),
    ("float", "float", "bool", ["0 < a <= b", "not a < b", "a != b", "bool(a and b)"]),
    ("float", "float", "bool", ["math.isnan(a) or math.isfinite(b) and a > 0", "math.isinf(a)"]),
    ("bool", "bool", "int", ["a + b", "-a * b", "(a == b) + (a ^ b)", "(not a) == b"]),
    ("complex", "complex", "complex", ["a * b", "a / b", "-a + b.conjugate()", "a**3 - b**-2"]),
    ("complex", "complex", "complex", ["cmath.exp(a)", "cmath.log(a)", "complex(a.imag, b.real)"]),
    ("complex", "complex", "complex", ["2 * a - 1", "a / 3 + 0.5j", "1.0 / b", "a if b else 1"]),
    ("complex", "complex", "float", ["abs(a)", "cmath.phase(a)", "cmath.rect(2, b.real).imag"]),
    ("complex", "complex", "bool", ["a == b", "a != 0", "cmath.isfinite(a)"]),
]
CASES = [(*types, formula) for *types, formulas in FORMULAS for formula in formulas]

PART = '''
# Lines that are followed.
COUNT = 3
SIZE = 2 * COUNT + 1  # With their mirror images.
_GAIN = math.tau / 7
FIRST, SECOND = range(2)
TURNS = tuple(tuple(cmath.rect(1, i * j) for j in range(2)) for i in range(SIZE))

class Line(Record):
    """One line. */ /* ??/"""
    known: bool
    load: complex  # In the error's units.
    new: int

class Memory(Record):
    samples: Int64
    lines: Annotated[Array[Line], SIZE]
    best: Line
    grid: Annotated[Array[Array[float]], 4, COUNT]
    count: int

def step(line: Line, value: complex) -> float:
    line.load += _GAIN * (value - line.load)
    line.known |= line.load.real > 0.5
    return abs(line.load)
'''
MAIN = '''
from PACKAGE import part
from PACKAGE.part import COUNT, SIZE, Memory
_GAIN = 0.25

def _total(row: Array[float], unused: int) -> float:
    double: float = 0
    for i in range(COUNT - 1, -1, -1):
        double = 0.5 * double + row[i]
    return double

def step(memory: Memory, x: float) -> float:
    """Take one sample."""
    memory.samples += 1
    exp = largest = 0.0
    for i in range(SIZE):
        line = memory.lines[i] if i != part.SECOND else memory.best
        size = part.step(line, x * part.TURNS[i][1])  # Keep this remark.
        if size < 0.1:
            continue
        elif size > 3.0:
            break
        else:
            line.new, memory.count = memory.count % 5, line.new + i
        exp, largest = math.exp(-largest), max(largest, size, exp)
    memory.count = stop = 3
    for i in range(1, memory.count + stop, 2):
        memory.count += 1
        stop -= 1
        row = memory.grid[i % 4]
        row[0], row[COUNT - 1] = row[COUNT - 1] - x, _GAIN * row[0]
    if x > 2.0:
        copy(memory.lines[0], memory.best)
        clear(memory.best)
        clear(memory.grid[1])
        return -1
    return _total(memory.grid[1], 0) + exp + memory.count

def store(memory: Memory, a: int, b: int) -> None:
    memory.count = a * b + 1
'''


@pytest.fixture(scope="module")
def formulas(package):
    functions = [
        f"def f{index}(a: {a}, b: {b}) -> {result}:\n    return {formula}\n"
        for index, (a, b, result, formula) in enumerate(CASES)
    ]
    name = package(main="".join(functions))
    return (*compiled(name), name)


@pytest.fixture(scope="module")
def example(package):
    name = package(main=MAIN, part=PART)
    return (*compiled(name, {"COUNT": 5}), name)


def in_c(formulas, formula, kind):
    (index,) = [i for i, case in enumerate(CASES) if (case[0], case[3]) == (kind, formula)]
    return getattr(formulas[0], f"f{index}")


@pytest.mark.parametrize("index", range(len(CASES)), ids=[f"{c[0]} {c[3]}" for c in CASES])
def test_a_formula_gives_pythons_result_exactly(formulas, index):
    c, plain = (getattr(module, f"f{index}") for module in formulas[:2])
    compared = 0
    for a, b in itertools.product(*(SAMPLES[kind] for kind in CASES[index][:2])):
        result = c(a, b)  # Where Python raises, the C must still return.
        try:
            expected = plain(a, b)
        except (ArithmeticError, ValueError):
            continue
        if not (isinstance(expected, int) and abs(expected) >= 2**63):
            assert result == expected or (result != result and expected != expected), (a, b)
            compared += 1
    assert compared >= 4


def test_division_rounds_down_and_a_remainder_has_the_divisors_sign(formulas):
    for kind in ("int", "float"):
        floor, rest = in_c(formulas, "a // b", kind), in_c(formulas, "a % b", kind)
        assert [floor(-7, 2), floor(7, -2), rest(-7, 2), rest(7, -2)] == [-4, -4, 1, -1]
    assert math.copysign(1, rest(4.0, -2.0)) == -1


@pytest.mark.parametrize("formula", ["min(a, b)", "max(a, b)"])
def test_min_and_max_keep_the_first_beside_nan(formulas, formula):
    function = in_c(formulas, formula, "float")
    assert math.isnan(function(NAN, 1.0))
    assert function(1.0, NAN) == 1.0


def test_an_int_that_overflows_is_stored_alike(example):
    stored = []
    for module in example[:2]:
        module.store(memory := example[1].Memory(), 2**62, 6)
        stored.append(memory.count)
    assert stored == [1 - 2**63] * 2


def test_other_overflow_does_not_trap(formulas):
    assert in_c(formulas, "a // b", "int")(-(2**63), -1) == -(2**63)
    assert in_c(formulas, "a % b", "int")(-(2**63), -1) == 0
    assert [in_c(formulas, "int(a)", "float")(x, 0) for x in (1e300, -INF, NAN)] == [0, 0, 0]
    assert in_c(formulas, "math.exp(a) * b", "float")(710.0, 1.0) == INF
    assert in_c(formulas, "a / b", "complex")(1e300 + 1e300j, 1e300 + 1e300j) == 1


def test_statements_leave_the_same_bytes(example):
    c, plain, _ = example
    one, other, draw = plain.Memory(), plain.Memory(), random.Random(0)
    for x in (draw.gauss(0, 2) for _ in range(500)):
        assert c.step(one, x) == plain.step(other, x)
        assert bytes(one) == bytes(other)
    assert one.samples == 500


def test_an_override_reaches_what_is_computed_from_it(example):
    assert len(example[1].Memory().lines) == len(example[1].part.TURNS) == 11
    assert len(Program(example[2], {"part.SIZE": 2}).entry.plain.Memory().lines) == 2


def test_the_extension_checks_its_arguments(example):
    c, plain, _ = example
    for arguments in [(plain.Memory(),), (plain.part.Line(), 1.0), (plain.Memory(), "1"), (1, 1)]:
        with pytest.raises(TypeError):
            c.step(*arguments)


def test_the_c_keeps_names_and_comments_and_only_what_is_used(example):
    text = translate(Program(example[2]), Options("pump_")).text
    for kept in [
        "/* Lines that are followed. */\n#define pump_PART_COUNT 3",
        "/* In the error's units. */\n    pump_complex_number load;",
        "/* Take one sample. */\nstatic pump_real pump_main_step(pump_part_Memory *memory,",
        "/* Keep this remark. */",
        "memory->samples += 1;",
    ]:
        assert kept in text
    assert not any(word in text for word in ("FIRST", "_Complex", "alloc", "real_floordiv"))


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize("language", [["-xc", "-std=c99"], ["-xc++"]], ids=["c", "c++"])
@pytest.mark.parametrize("options", [Options("a_"), Options("a_", single=True, bits=32)])
def test_the_c_compiles_cleanly_and_shows_only_its_entries(
    example, tool, tmp_path, compiler, language, options
):
    unit = translate(Program(example[2]), options, entries=["step"], external=True)
    warnings = ["-Wall", "-Wextra", "-pedantic", "-Wdouble-promotion", "-Wshadow", "-Werror"]
    command = [tool(compiler), *language, *warnings, "-c", "-", "-o", tmp_path / "unit.o"]
    done = subprocess.run(command, input=unit.text, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    shown = subprocess.check_output([tool("nm"), "-g", "--defined-only", tmp_path / "unit.o"])
    assert [b"a_main_step" in line for line in shown.splitlines()] == [True]


PARTS = """
    EXTRAS = 2

    class Extra(Record):
        total: float

    class Whole(Record):
        on: bool
        wide: Int64
        scale: float
        extra: Extra
        extras: Annotated[Array[Extra], EXTRAS]
        never: Annotated[Array[complex], 9]

    def _add(extra: Extra, value: float) -> bool:
        extra.total += value
        return True

    def step(whole: Whole, value: float) -> float:
        whole.wide += 1
        first, scale = whole.extra, whole.scale
        for index in range(EXTRAS):
            _add(whole.extras[index], value)
        if not whole.on or (EXTRAS > 0 and _add(first, scale)):
            return value if EXTRAS == 0 else first.total
        whole.on = value > 0.0
        _add(first, value)
        return math.ldexp(value, 3)
"""


@pytest.mark.parametrize(
    ("extras", "fixed", "members", "result"),
    [
        (2, {"Whole.on": True}, ["wide", "scale", "extra", "extras"], 0.0),
        (0, {"Whole.on": True}, ["wide", "scale", "extra"], 12.0),
        (0, {"Whole.on": False}, ["wide", "scale", "extra"], 1.5),
        (0, {}, ["on", "wide", "scale", "extra"], 1.5),
    ],
)
def test_what_constants_rule_out_is_left_out(
    package, tool, tmp_path, extras, fixed, members, result
):
    program = Program(package(main=PARTS), {"EXTRAS": extras})
    unit = translate(program, Options(single=True, bits=32, lean=True, fixed=fixed))
    whole = program.entry.plain.Whole
    assert list(unit.members(whole)) == members
    assert ("main_add" in unit.text) == (fixed != {"Whole.on": False})
    main = """#include <stdio.h>
        int main(void) {
            static main_Whole whole;
            printf("%d %g", (int)sizeof whole, (double)main_step(&whole, 1.5f));
        }"""
    command = [tool("gcc"), "-xc", "-Wall", "-Wextra", "-Werror", "-", "-lm", "-o", tmp_path / "a"]
    subprocess.run(command, input=unit.text + main, text=True, check=True)
    assert subprocess.check_output(tmp_path / "a", text=True) == f"{unit.size(whole)} {result:g}"


def test_single_precision_has_its_own_power_and_remainder(package, tool, tmp_path):
    source = """
        def power(a: float, b: float) -> float:
            return math.pow(a, b)

        def centred(a: float) -> float:
            return math.remainder(a, 1.0)
    """
    unit = translate(Program(package(main=source)), Options(single=True, bits=32), external=True)
    command = [tool("gcc", "clang"), "-xc", "-shared", "-fPIC", "-", "-lm", "-o", tmp_path / "a.so"]
    subprocess.run(command, input=unit.text, text=True, check=True)
    library, real = ctypes.CDLL(str(tmp_path / "a.so")), ctypes.c_float
    library.main_power.restype = library.main_centred.restype = real
    for a, b in [(2.5, 0.1), (1e-20, 0.3), (-2, 3), (-2, 2), (0, 2), (0, 0), (INF, -1), (7, -3.5)]:
        assert library.main_power(real(a), real(b)) == pytest.approx(math.pow(a, b), rel=1e-5)
    assert math.isnan(library.main_power(real(-2), real(0.5)))
    for a in (0.25, 0.75, -0.75, 3.0, -1000.375, 1e20):
        assert library.main_centred(real(a)) == math.remainder(real(a).value, 1.0)
    assert math.isnan(library.main_centred(real(INF)))


def test_arithmetic_on_constants_does_not_need_an_int_of_more_than_16_bits(package):
    source = """
        ROWS = 300

        def cells(extra: int) -> int:
            return ROWS * ROWS + extra
    """
    assert "90000 + extra" in translate(Program(package(main=source)), Options(bits=32)).text
