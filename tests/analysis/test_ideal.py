import math

import numpy as np
import pytest
import sympy

from steadyloop import Exosystem, InputError, Plant, ideal_command
from steadyloop.studies._scenario import shipped

TIME = np.linspace(0, 8, 81)


def test_lorenz_matches_the_closed_form():
    lorenz = shipped("lorenz")
    a11, a12, a21, a22, a3, sigma = map(sympy.nsimplify, (-10, 10, 28, -1, -2.6667, 0.8))
    w1, w2, *r = sympy.symbols("w1 w2 r11 r12 r21 r22 r23")
    z1, z2 = r[0] * w1 + r[1] * w2, r[2] * w1**2 + r[3] * w2**2 + r[4] * w1 * w2

    def rate(f):
        return sigma * (w2 * f.diff(w1) - w1 * f.diff(w2))

    residuals = (rate(z1) - a11 * z1 - a12 * w1, rate(z2) - a3 * z2 - z1 * w1)
    solution = sympy.solve([c for e in residuals for c in sympy.Poly(e, w1, w2).coeffs()], r)
    assert solution[r[0]] == -a11 * a12 / (sigma**2 + a11**2)  # The two corrected misprints.
    assert solution[r[3]] == sigma / a3 * solution[r[4]]
    command = sympy.lambdify((w1, w2), (rate(w1) - z1 * (a21 - z2) - a22 * w1).subs(solution))
    expected = command(4 * np.sin(0.8 * TIME), 4 * np.cos(0.8 * TIME))
    found = ideal_command(lorenz.plant, TIME, exosystem=lorenz.exosystem)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_explicit_time_a_nonlinear_output_and_a_nonlinear_command():
    plant = Plant(
        lambda t, x, u, w, p: [math.sin(t) - x[0], u + u**3 + x[0]],
        initial=[5.0, 1.0],
        output=lambda t, x, w, p: math.sinh(x[1]),
    )
    exosystem = Exosystem(reference=lambda t, w, p: math.sinh(math.cos(2 * t)))
    u = ideal_command(plant, TIME[::-1], exosystem=exosystem)[::-1]
    expected = -2 * np.sin(2 * TIME) - (np.sin(TIME) - np.cos(TIME)) / 2
    np.testing.assert_allclose(u + u**3, expected, atol=1e-5)


def test_a_model_with_an_unbounded_past_starts_from_its_initial_state():
    plant = Plant(lambda t, x, u, w, p: [math.exp(-1.5 * t) - x[0], u + x[0]], [0.0, 0.0])
    expected = 2 * (np.exp(-1.5 * TIME) - np.exp(-TIME))
    np.testing.assert_allclose(ideal_command(plant, TIME), expected, atol=1e-6)


def test_a_step_of_the_setpoint_leaves_no_spike():
    step = Exosystem(reference=lambda t, w, p: float(t >= 4))
    found = ideal_command(Plant(lambda t, x, u, w, p: [u - x[0]], [0]), TIME, exosystem=step)
    np.testing.assert_allclose(found, TIME >= 4, atol=1e-9)


@pytest.mark.parametrize(
    ("dynamics", "cause"),
    [
        (lambda t, x, u, w, p: [u, x[0] + 1], "no command holds"),
        (lambda t, x, u, w, p: [x[0] + x[1], u], "not stable"),
    ],
)
def test_plants_outside_the_class_are_refused(dynamics, cause):
    with pytest.raises(InputError, match=cause):
        ideal_command(Plant(dynamics, [1.0, 0.0]), TIME)
