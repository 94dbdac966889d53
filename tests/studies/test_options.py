"""A regulator's options, set from a scenario file."""

import pickle

import numpy as np
import pytest

from steadyloop import PID, InputError, Regulator, Scenario

FILE = """
controller = { kind = "regulator", kp = 2, limits = [-9, 9] }
simulation = { duration = 5, dt = 0.05 }

[plant]
output = "y"
parameters = { size = 3 }
initial = { y = 0 }
dynamics = { y = "u - y + size*sin(t)" }
"""


@pytest.fixture
def load(tmp_path):
    (tmp_path / "lag.toml").write_text(FILE)
    return lambda **changes: Scenario.load(tmp_path / "lag.toml", changes)


def test_each_option_reaches_the_regulator(load):
    options = {"timeout": 3.0, "safe_command": 1.0, "wrap": 360.0, "band": (0.1, 2.0)}
    options["orders"] = [[1, 3], [2]]
    built = Regulator(PID(2, anti_windup="hold"), dt=0.05, limits=(-9, 9), **options)
    read = load(anti_windup="hold", **options).controller()
    assert (
        pickle.loads(pickle.dumps(read)).__getstate__()["settings"]
        == (built.__getstate__()["settings"])
    )


@pytest.mark.parametrize("kind", ["pid", "regulator"])
def test_a_bias_is_an_expression(load, kind):
    run = load(kind=kind, bias="-size*sin(t)").run()
    assert run.command == pytest.approx(2 * run.error - 3 * np.sin(run.time))


@pytest.mark.parametrize(
    ("key", "value"),
    [("timeout", 3), ("wrap", 0), ("band", [-1, 2]), ("anti_windup", "off"), ("bias", "u")]
    + [("orders", value) for value in ([], [0], [1.5], [1, [2]], "1")],
)
def test_a_bad_option_is_named(load, key, value):
    with pytest.raises(InputError, match=f"lag.toml.*{key}"):
        load(**{key: value}).controller()
