"""The expression language: what it computes, by both of its back ends, and what it refuses."""

import keyword
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, special

from steadyloop import InputError, Scenario
from steadyloop.simulation._integrator import Integrator
from steadyloop.studies._expression import FUNCTIONS

X, Y = 0.3, -1.7
VALUES = {
    "2 + 3*x^2 - -y": 2 + 3 * X**2 + Y,
    "-x**2": -(X**2),
    "2^3^2": 512,
    "y**-2 + y**3": Y**-2 + Y**3,
    "x**y + pow(x, 2)": X**Y + X**2,
    "1/2 + 7//2 + y % 1 + mod(y, 1)": 3.5 + 2 * (Y % 1),
    "1e-3 + .5 + 2. + 1_000 + 010": 1012.501,
    "pi + tau + e": 3 * math.pi + math.e,
    "1 if x < 0 else 2 if y < 0 else 3": 2,
    "(y < x < 1) + (x > 1 or y > 1) + 2*(x > 0 and not y > 0)": 3,
    "1 if(x == x)and(y != x)else(2)": 1,
    "where(x > 0, x, sqrt(-x))": X,
    "min(x, y, 0) + max(x, y, 0, 5) + clip(y, -1, 1)": Y + 4,
    "abs(y) * sign(y) + floor(y) + ceil(y) + round(y) + step(x) + step(y)": Y - 4,
    "sin(x) + 2*cos(x) + 3*tan(x)": np.sin(X) + 2 * np.cos(X) + 3 * np.tan(X),
    "sinh(x) + 2*cosh(x) + 3*tanh(x)": np.sinh(X) + 2 * np.cosh(X) + 3 * np.tanh(X),
    "asin(sin(x)) + acos(cos(x)) + atan(tan(x)) + atan2(x, x)": 3 * X + np.pi / 4,
    "arcsin(sin(x)) + arccos(cos(x)) + arctan(tan(x)) + arctan2(x, 0)": 3 * X + np.pi / 2,
    "asinh(sinh(x)) + acosh(cosh(x)) + atanh(tanh(x))": 3 * X,
    "log(exp(x)) + ln(exp(x)) + log1p(expm1(x)) + log2(2^x) + log10(10^x)": 5 * X,
    "erf(x) + hypot(x, y)": special.erf(X) + np.hypot(X, Y),
    "square(y) + 2*sawtooth(y)": signal.square(Y) + 2 * signal.sawtooth(Y),
    "triangle(y)": signal.sawtooth(Y, 0.5),
    "\N{MINUS SIGN}2·x² \N{MULTIPLICATION SIGN} π": -2 * X**2 * math.pi,
    "1 / (1 + exp(1e4*x))": 0.0,
    "1 / (x - x)": math.inf,
    "y**0.5": math.nan,
    "max(sqrt(y), 1)": math.nan,
}


def scenario(dynamics, **plant):
    initial = {"x": X, "y": Y} | dict.fromkeys(dynamics.keys() - {"x", "y"}, 0)
    dynamics = {"x": 0, "y": 0} | dynamics
    return Scenario(
        {
            "plant": {"output": "x", "dynamics": dynamics, "initial": initial, **plant},
            "controller": {"kind": "open-loop", "command": 0},
            "simulation": {"duration": 1, "dt": 1},
        }
    )


def value(text, **plant):
    model = scenario({"x": text}, **plant).plant
    return model.dynamics(0.0, model.initial, 0.0, (), model.parameters)[0]


@pytest.mark.parametrize("text", VALUES)
def test_an_expression_has_its_mathematical_value(text):
    assert value(text) == pytest.approx(VALUES[text], nan_ok=True)


def test_compiled_code_gives_the_same_values():
    assert all(any(f"{name}(" in text for text in VALUES) for name in FUNCTIONS)
    study = scenario({f"r{index}": text for index, text in enumerate(VALUES)})
    initial = study.plant.initial
    model = study._equations.model()
    assert model.address
    rates = Integrator(model, initial).evaluate(0.0, initial)
    np.testing.assert_allclose(rates[2:], list(VALUES.values()), rtol=1e-12)


def test_equations_too_large_to_compile_still_run():
    staircase = " + ".join(f"(1 if t > -{index} - 1 else 0)" for index in range(100))
    study = scenario({"x": staircase, "y": f"-({staircase})"})
    assert not hasattr(study._equations.model(), "address")
    run = study.run()
    assert (run["x"][-1], run["y"][-1]) == pytest.approx((X + 100, Y - 100))


def test_any_word_can_be_a_name():
    names = [*keyword.kwlist, "S", "E", "I", "N", "gamma", "beta", "e", "sin", "v2", "real", "θ"]
    for name in names:
        text = f"sin(0) + {name} * 2 if {name} > 0 and {name} else 0"
        assert value(text, parameters={name: 1.5}) == 3.0, name
    assert value("\N{MICRO SIGN}", parameters={"\N{GREEK SMALL LETTER MU}": 2}) == 2


def test_definitions_and_parameters_may_come_in_any_order():
    parameters = {"area": "pi*radius^2", "radius": 2}
    definitions = {"flow": "area*speed", "speed": "2*x"}
    assert value("flow", parameters=parameters, definitions=definitions) == 8 * math.pi * X


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "unknown function '__import__'"),
        ("eval(x)", "unknown function"),
        ("x.__class__", "has no meaning"),
        ("[x for x in y]", "has no meaning"),
        ("lambda: 1", "unknown name 'lambda'"),
        ("(x := 1)", "has no meaning"),
        ("sin(*x)", "only arithmetic"),
        ("sin(**x)", "only arithmetic"),
        ("sin(x)(y)", "operator"),
        ("x; y", "has no meaning"),
        ("'a' * 9", "has no meaning"),
        ("2x", "is missing before 'x'"),
        ("x(1 + y)", "To multiply"),
        ("sinn(x)", "Did you mean 'sin'"),
        ("X", "Did you mean 'x'"),
        ("sin", "is a function"),
        ("sin(x, y)", "takes 1 argument"),
        ("0,5*x", "decimals with a point"),
        ("(x", "brackets"),
        ("", "not a complete"),
        ("x if y", "not a complete"),
        ("9**9**9", "exponent"),
        ("x**1e9", "exponent"),
        ("1e999", "too large"),
        ("1/0", "undefined"),
        pytest.param("(" * 500 + "x" + ")" * 500, "nested", id="brackets"),
        pytest.param("-" * 3000 + "x", "nested|chains", id="signs"),
        pytest.param("x**" * 1000 + "x", "nested|chains", id="powers"),
        pytest.param("x+" * 3000 + "x", "longer than", id="length"),
    ],
)
def test_anything_else_is_refused_with_its_key(text, message):
    with pytest.raises(InputError, match=rf"plant\.dynamics\.x = .*({message})"):
        value(text)


PIECES = [*"xy+-*/%^()<,. 019e", "**", "if ", " else ", "not ", " and ", "min(", "log(", "=="]


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=8))
def test_any_text_gives_a_real_number_or_a_message(text):
    try:
        result = value(text)
    except InputError:
        return
    assert isinstance(result, float)
