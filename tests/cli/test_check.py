"""``steadyloop check``, on plants whose properties follow from their equations."""

import re

import pytest

LOOP = """
plant.output = "y"
plant.initial = { y = 0, z = 0 }
plant.dynamics = { y = "u + z - y + sin(2*t)", z = "y - 2*z" }
controller = { kind = "pid", kp = 2, ki = 1, limits = [-3, 3] }
simulation = { duration = 200, dt = 0.02 }
"""


@pytest.fixture
def check(command, tmp_path):
    (tmp_path / "loop.toml").write_text(LOOP)
    return lambda *settings: command("check", "loop.toml", *(f"--set={s}" for s in settings))


@pytest.mark.parametrize("settings", [(), ('controller={kind="hybrid", kp=50}', "dt=none")])
def test_a_plant_of_the_papers_class_passes(check, settings):
    outcome = check("duration=20", *settings)
    assert outcome.code == 0
    assert len(re.findall(r"  holds  ", outcome.stdout)) == 6
    assert re.findall(r"(\w+ \w+) +unknown", outcome.stdout) == ["Gaussian prior", "bounded norm"]
    assert "Every assumption" not in outcome.stdout
    assert "exp(-2 t)" in outcome.stdout


@pytest.mark.parametrize(
    ("settings", "assumption", "advice"),
    [
        (["dynamics.y=z - y + sin(2*t)", "dynamics.z=9*(u - z)"], "relative degree", "it cut the"),
        (["dynamics.y=z - y"], "relative degree", "cannot serve"),
        (["kp=-3", "ki=0", "limits=none"], "input gain", "retune it first"),
        (["dynamics.z=z/2 - y", "duration=10"], "zero dynamics", "may still serve"),
        (["reference=t/100", "duration=10"], "exosystem", "part of the error that repeats"),
        (["dynamics.y=u - y + square(t)", "duration=10"], "bounded norm", "may still serve"),
        (["limits=[-0.5, 0.5]", "duration=10"], "ideal command", "no controller reaches zero"),
    ],
)
def test_a_failed_assumption_is_named_with_advice(check, settings, assumption, advice):
    outcome = check(*settings)
    assert outcome.code == 1
    assert re.search(f"{assumption} +FAILS", outcome.stdout)
    assert advice in outcome.stdout


def test_the_files_internal_model_and_covariance_are_the_ones_checked(check):
    table = 'controller={kind="hybrid", kp=50, internal_model=[[[-1]], [1]], covariance="linear"}'
    outcome = check("duration=20", table)
    assert outcome.code == 1
    assert re.search("bounded norm +FAILS +The best affine function of 1 ", outcome.stdout)
