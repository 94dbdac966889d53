"""Scenario files as people write and save them."""

import codecs
import pickle
import tomllib
from pathlib import Path

import numpy as np
import pytest

from steadyloop import HybridRegulator, InputError, Scenario

TANK = """\
title = "Cuve à 20 °C"

[plant]
output = "level"
parameters = { area = 2.0, "débit" = 0.5 }  # m², m³/s
initial = { level = 1.0 }
dynamics = { level = "(u - débit*sqrt(level) + wave) / area" }

[exosystem]
reference = 1.5
initial = { wave = 0.1, slope = 0.0 }
dynamics = { wave = "slope", slope = "-wave" }

[controller]
kind = "pid"
kp = 3
ki = 1
limits = [0, inf]

[simulation]
duration = 2
dt = 0.1
"""


@pytest.fixture
def load(tmp_path):
    def save_and_load(content=TANK, changes=None):
        path = tmp_path / "tank.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Scenario.load(path, changes)

    return save_and_load


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TANK.encode(),
        TANK.replace("\n", "\r\n").encode("utf-16"),
        TANK.encode("utf-16-be"),
        TANK.replace("\n", "\r").encode(),
        TANK.replace(" = ", "\N{NO-BREAK SPACE}= ").encode(),
        TANK.replace("- dé", "- de\N{COMBINING ACUTE ACCENT}").encode(),
        f"version = 1\n{TANK}".encode(),
    ],
    ids=["mark", "utf-16", "unmarked", "cr", "spaces", "combining", "version"],
)
def test_however_it_was_saved_it_runs_the_same(load, content):
    scenario = load(content)
    assert scenario.settings.title == "Cuve à 20 °C"
    np.testing.assert_array_equal(scenario.run().error, load().run().error)


def test_a_damaged_letter_is_reported_and_spares_the_others(load):
    with pytest.warns(UserWarning, match="damaged letter"):
        scenario = load(TANK.encode().replace(b"Cuve", b"Cuv\xe9"))
    assert scenario.title == "Cuv\ufffd à 20 °C"


def test_a_legacy_code_page_is_read_and_named(load):
    with pytest.warns(UserWarning, match="read as cp1252"):
        scenario = load(TANK.encode("cp1252"))
    assert scenario.settings == load().settings


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ki =", "kii =", "controller.kii is an unknown key. Did you mean 'ki'"),
        ("kp =", "Kp =", "Did you mean 'kp'"),
        ("ki = 1", "delay = 1", r"controller.delay .* belongs in \[simulation\]"),
        ("ki = 1", "window = 1", "belongs to kind = 'hybrid'"),
        ("[simulation]", "[simulaton]", "Did you mean 'simulation'"),
        ('"pid"', '"PID"', "controller.kind .* Did you mean 'pid'"),
        ('kind = "pid"', "", "controller.kind is missing. Choose from"),
        ("kp = 3", 'kp = "3"', "controller.kp is '3'. It should be a number"),
        ("kp = 3", "kp = true", "controller.kp is True"),
        ("kp = 3", "kp = nan", "controller.kp .* finite"),
        ("[0, inf]", "[1, 0]", "controller.limits .* low below high"),
        ("dt = 0.1", "", "simulation.dt is missing"),
        ("dt = 0.1", "dt = 1e-12", "20,000,000"),
        ("dt = 0.1", "dt = 0.1\ndelay = 0.5", "simulation.delay .* whole number"),
        ("{ level = 1.0 }", "{}", "plant.initial.level is missing"),
        ("{ level = 1.0 }", "{ levle = 1.0 }", "plant.initial.levle.* Did you mean 'level'"),
        ("{ level = 1.0 }", "[1.0]", "plant.initial .* should be a table"),
        ("{ level = 1.0 }", '{ level = "t" }', "plant.initial.level may use only"),
        ("/ area", "/ aera", "plant.dynamics.level .* Did you mean 'area'"),
        ('output = "level"', 'output = "levl"', "plant.output .* Did you mean 'level'"),
        ('output = "level"', 'output = "level + u"', "plant.output depends on the command"),
        ('"-wave"', '"-level"', "exosystem.dynamics.slope depends on 'level'"),
        ("area = 2.0", "area = 2.0, t = 1", "'t' is already the time"),
        ("area = 2.0", "area = 2.0, wave = 1", "'wave' is already plant.parameters.wave"),
        ("area = 2.0", 'area = "2*area"', "defined through itself"),
        ("area = 2.0", 'area = "9^n^n", n = 9', "plant.parameters.area comes to inf"),
        ("area = 2.0", '"a-b" = 1', "cannot be a name"),
        ("title", "version = 2\ntitle", "Upgrade"),
        ("dt = 0.1", "dt = 0,1", "(?s)line 22.*decimals with a point"),
        ("title", "```toml\ntitle", "backticks"),
        ("dt = 0.1", "dt = .1", "digit on each side"),
        ('"pid"', "“pid”", "curly quotes"),
        ('"pid"', "pid", "in quotes"),
        ('"débit"', "débit", "accents"),
        ("ki = 1", "ki = 1\nki = 2", "only once"),
        pytest.param("kp = 3", "kp = " + "[" * 9000 + "]" * 9000, "nested", id="brackets"),
        pytest.param("kp", "a." * 100_000 + "kp", "nested", id="dots"),
        pytest.param("kp = 3", "kp = " + "9" * 9000, "digits", id="digits"),
        pytest.param("kp = 3", "#" * 300_000, "larger than the limit", id="size"),
        pytest.param(TANK, "# nothing", "is empty", id="empty"),
    ],
)
def test_a_fault_is_reported_with_its_file_and_its_remedy(load, old, new, message):
    with pytest.raises(InputError, match=message) as caught:
        load(TANK.replace(old, new))
    assert "tank.toml" in str(caught.value)


def test_a_setting_is_changed_by_its_key_or_an_ending_of_it(load):
    edited = load(TANK.replace("area = 2.0", "area = 4").replace("level = 1.0", "level = 2"))
    original = load()
    changed = original.changed({"area": np.float64(4), "plant.initial.level": 2})
    np.testing.assert_array_equal(changed.run().error, edited.run().error)
    assert original.plant.parameters["area"] == 2


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("plant.parameters.aera", "Did you mean 'plant.parameters.area'"),
        ("aera", "Did you mean 'area'"),
        ("level", "plant.initial.level or plant.dynamics.level"),
    ],
)
def test_a_change_that_names_no_single_setting_is_refused(load, key, message):
    with pytest.raises(InputError, match=message):
        load(changes={key: 1})


def test_a_plant_at_its_operating_point_stays_there_from_the_initial_command(load):
    at_rest = {"reference": 1, "initial.wave": 0, "initial_command": 0.5, "delay": 5}
    np.testing.assert_allclose(load(changes=at_rest).run().error, 0, atol=1e-12)


def test_a_hybrid_scenario_runs_in_continuous_time_or_sampled(load):
    hybrid = {"kind": "hybrid", "kp": 5, "rho": "area + e^2", "learn": False}
    continuous = load(changes={"controller": hybrid, "dt": None}).run()
    sampled = load(changes={"controller": hybrid, "dt": 1e-4}).run()
    assert continuous.command[0] == pytest.approx(5 * (2 + 0.5**2) * 0.5)
    expected = np.interp(continuous.time, sampled.time, sampled.error)
    np.testing.assert_allclose(continuous.error, expected, atol=1e-4)


def test_a_hybrid_scenario_takes_an_internal_model_and_a_covariance(load):
    lines = 'internal_model = [[[0, 1], [-2, -2]], [0, 1]]\ncovariance = "linear"'
    scenario = load(TANK.replace('"pid"', '"hybrid"').replace("ki = 1", lines))
    pair = (np.array([[0, 1], [-2, -2]]), np.array([0, 1]))
    same = HybridRegulator(3, dt=0.1, limits=(0, None), internal_model=pair, covariance="linear")
    expected = scenario.run(same).command
    np.testing.assert_array_equal(scenario.run().command, expected)
    np.testing.assert_array_equal(
        scenario.changed({"internal_model": pair}).run().command, expected
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covariance": "rbf"}, r"\[controller\] covariance is 'rbf'; give one of"),
        ({"internal_model": [[[1]], [1]]}, "M is not Hurwitz"),
        ({"internal_model": [[[-1]], [1]], "order": 2}, "leave order out"),
        ({"internal_model": [[["-1"]], [1]]}, r"controller.internal_model .* \[M, N\] in numbers"),
        ({"internal_model": [[-1]]}, r"\[M, N\]"),
    ],
)
def test_a_bad_hybrid_setting_is_refused_on_loading(load, change, message):
    with pytest.raises(InputError, match=message):
        load(changes={"controller": {"kind": "hybrid", "kp": 5} | change})


def test_a_scenario_and_its_plant_can_be_sent_to_another_process(load):
    scenario = load()
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(scenario)).run().error, scenario.run().error
    )
    plant = pickle.loads(pickle.dumps(scenario.plant))
    assert plant.dynamics(0, [4.0], 3.0, [1.0, 0.0], plant.parameters) == (1.5,)


def test_a_scenario_tells_what_it_holds(load):
    scenario = load(changes={"kp": 4})
    assert (scenario.title, scenario.fmu) == ("Cuve à 20 °C", None)
    assert scenario.changed({"title": None}).title == "tank.toml" == Path(scenario.source).name
    assert (scenario.settings.controller.kp, scenario.settings.simulation.delay) == (4, 0)
    scenario.to_dict()["controller"]["kp"] = 5
    assert scenario.to_dict() == tomllib.loads(TANK.replace("kp = 3", "kp = 4"))
