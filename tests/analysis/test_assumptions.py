import re
from math import cos, nan, sin, tanh

import numpy as np
import pytest
from scipy.signal import tf2ss

from steadyloop import Exosystem, Plant, check_assumptions


def check(rates, initial, output=-1, **options):
    plant = Plant(lambda t, x, u, w, p: rates(t, x, u), initial, output)
    return check_assumptions(plant, 10, **options)


def numbers(finding):
    return [float(text) for text in re.findall(r"-?\d+\.?\d*(?:e[-+]\d+)?", finding.evidence)]


def test_a_plant_of_the_class_passes_with_its_evidence():
    result = check(lambda t, x, u: [x[1] - 3 * x[0], 2 * u + sin(t)], [1, 1], kp=1, saturation=1)
    assert result.holds
    assert numbers(result["input gain"])[0] == 2
    assert numbers(result["zero dynamics"]) == [-3]
    assert numbers(result["ideal command"]) == [-0.5, 0.5, -1, 1]
    assert str(result).count(": holds.") == 6


GROWING = Exosystem(lambda t, w, p: [0.05 * w[0] + w[1], -w[0]], [1, 0])


@pytest.mark.parametrize(
    ("name", "evidence", "rates", "initial", "options"),
    [
        ("relative degree", "It is 2", lambda t, x, u: [u, x[0]], [0, 0], {}),
        ("relative degree", "none of", lambda t, x, u: [u, -x[1]], [0, 0], {}),
        ("input gain", "changes sign", lambda t, x, u: [cos(t) * u + 1], [0], {}),
        ("input gain", "away from zero", lambda t, x, u: [(1 + sin(t)) * u], [0], {}),
        ("input gain", "Reverse", lambda t, x, u: [-u], [0], {"kp": 2}),
        ("zero dynamics", r"exp\(0.01 t", lambda t, x, u: [0.01 * x[0] + x[1], u], [0, 0], {}),
        ("zero dynamics", r"exp\(2 t", lambda t, x, u: [2 * x[0] + sin(t), u], [0, 0], {}),
        ("zero dynamics", r"exp\(0 t", lambda t, x, u: [x[1], -x[0], u], [1, 0, 0], {}),
        ("exosystem", "w1", lambda t, x, u: [u], [0], {"exosystem": GROWING}),
        ("exosystem", "load on x1", lambda t, x, u: [u + 0.01 * t], [0], {}),
        ("ideal command", "for (49|50)", lambda t, x, u: [u + sin(5 * t)], [0], {"limits": (0, 9)}),
        ("ideal command", "outside", lambda t, x, u: [u + 2], [0], {"saturation": 1}),
        ("ideal command", "no command", lambda t, x, u: [tanh(u) + 2 * sin(t)], [0], {}),
    ],
)
def test_each_broken_assumption_is_the_one_that_fails(name, evidence, rates, initial, options):
    result = check(rates, initial, **options)
    assert [finding.name for finding in result.findings if finding.holds is False] == [name]
    assert re.search(evidence, result[name].evidence)
    assert not result.holds


def test_stability_is_judged_over_time_not_instant_by_instant():
    def markus_yamabe(t, x, u):  # Every frozen pole is stable, and solutions grow as exp(t / 2).
        c, s = cos(t), sin(t)
        a = np.array([[1.5 * c * c - 1, 1 - 1.5 * c * s], [-1 - 1.5 * c * s, 1.5 * s * s - 1]])
        return [*(a @ x[:2]), u]

    assert check(markus_yamabe, [0, 0, 0])["zero dynamics"].holds is False
    assert check(lambda t, x, u: [(2 * sin(3 * t) - 1) * x[0], u], [1, 0])["zero dynamics"].holds


@pytest.mark.parametrize("zero", [-2.0, 3.0])
def test_a_linear_plant_of_higher_degree_in_mixed_coordinates(zero):
    a, b, c, _ = tf2ss([5, -5 * zero], np.poly([-1, -4, -5, -6]))
    mix = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    a, b, c = mix @ a @ mix.T, mix @ b[:, 0], c[0] @ mix.T
    result = check(lambda t, x, u: a @ x + b * u, np.zeros(4), lambda t, x, w, p: c @ x)
    assert result.relative_degree == 3
    assert numbers(result["input gain"])[0] == pytest.approx(5, rel=1e-2)
    assert numbers(result["zero dynamics"])[0] == pytest.approx(zero, rel=1e-2)
    assert result["zero dynamics"].holds is (zero < 0)


def test_a_slow_oscillation_is_not_taken_for_growth():
    assert check(lambda t, x, u: [u + sin(0.04 * t)], [0])["exosystem"].holds


def test_a_model_that_is_nan_gets_no_verdict():
    result = check(lambda t, x, u: [nan], [0])
    assert result["relative degree"].holds is None
    assert not result.holds


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("seed", [0, 1, 2, 7])
def test_a_zero_at_the_origin_fails_and_a_slow_one_holds_in_any_coordinates(seed, degree):
    random = np.random.default_rng(seed)
    poles = -(10 ** random.uniform(-1, 1)) * random.uniform(1, 5, degree + 1)
    mix = np.linalg.qr(random.normal(size=(degree + 1,) * 2))[0] if seed % 4 else np.eye(degree + 1)

    def finding(zero):
        a, b, c, _ = tf2ss([3.7, -3.7 * zero], np.poly(poles))
        a, b, c = mix @ a @ mix.T, mix @ b[:, 0], c[0] @ mix.T
        start = random.normal(size=len(b)) * (seed % 2)
        return check(lambda t, x, u: a @ x + b * u, start, lambda t, x, w, p: c @ x)[
            "zero dynamics"
        ]

    marginal = finding(0.0)
    assert (marginal.holds, numbers(marginal)) == (False, [0])
    assert finding(poles[0] / 100).holds


def test_states_in_huge_units_do_not_count_as_divergence():
    result = check(lambda t, x, u: [1e15 * sin(t) - x[0], u + 1e-15 * x[0]], [0, 0])
    assert result["zero dynamics"].holds
    assert result["ideal command"].holds


@pytest.mark.parametrize("jump", [1.0, 0.02])
def test_a_command_that_jumps_refutes_the_bounded_norm(jump):
    result = check(lambda t, x, u: [u + sin(3 * t) + jump * (t % 8 > 5)], [0])
    assert all(finding.holds for finding in result.findings)
    assert (result.holds, result["bounded norm"].holds) == (False, False)
    assert numbers(result["bounded norm"]) in ([pytest.approx(jump, 0.01), t] for t in (5, 8))


@pytest.mark.parametrize("load", [lambda t: tanh(300 * sin(t)), lambda t: abs(sin(t))])
def test_a_command_that_is_steep_or_has_corners_is_not_said_to_jump(load):
    assert check(lambda t, x, u: [u + load(t)], [0])["bounded norm"].holds is None


def test_one_state_cannot_give_a_sine_and_two_can():
    def miss(**options):
        return check(lambda t, x, u: [u + sin(t)], [0], **options)["bounded norm"]

    # One lag of a sine at its corner frequency explains half of its variance.
    assert numbers(miss(order=1))[-1] == pytest.approx(100 * np.sqrt(0.5), rel=0.15)
    assert "higher order" in miss(order=1).evidence
    assert numbers(miss(order=2))[-1] < 0.1 > numbers(miss())[-1]
    assert "to settle" in miss(internal_model=([[-1e-3]], [1])).evidence


def test_what_cannot_be_proved_is_never_said_to_hold():
    result = check(lambda t, x, u: [u + sin(t) ** 3], [0])
    assert [finding.holds for finding in result.gaussian_process] == [None, None, True]
    assert result.holds


def test_a_transient_is_not_judged_as_a_steady_state():
    result = check(lambda t, x, u: [u + np.exp(-t)], [0])
    assert "has not settled" in result["bounded norm"].evidence


def test_the_linear_covariance_is_refuted_unless_the_command_is_affine_in_the_states():
    def found(order, covariance="linear"):
        return check(lambda t, x, u: [u + sin(t) ** 3], [0], order=order, covariance=covariance)

    # The cube of a sine has two frequencies, and each takes two states.
    assert [finding.holds for finding in found(2).gaussian_process] == [False, False, True]
    assert [finding.holds for finding in found(4).gaussian_process] == [None, None, True]
    curved = found(2, "matern52+linear")
    assert curved.holds
    assert "Matérn" in curved["smooth covariance"].evidence
