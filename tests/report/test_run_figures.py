"""What the figures of a run show."""

import itertools

import numpy as np
import pytest
from matplotlib.colors import to_rgb

from steadyloop import Scenario
from steadyloop.report._run import (
    _PHASE_COLOURS,
    _phase_table,
    _spectrum_figure,
    error_figure,
    headline,
)
from steadyloop.report._times import suited_unit
from steadyloop.studies._outcome import compare


def outcome(unit="s", **controller):
    plant = {"output": "y + 3*sin(2*pi*t/0.02)", "initial": {"y": 0}, "dynamics": {"y": "u - y"}}
    tables = {"plant": plant, "controller": controller, "units": {"time": unit}}
    return compare(Scenario(tables | {"simulation": {"duration": 3, "dt": 0.001}}))


@pytest.mark.parametrize(("unit", "label", "period"), [("s", "ms", 20), ("h", "h", 0.02)])
def test_the_spectrum_gives_the_rms_against_the_period(unit, label, period):
    (axes,) = _spectrum_figure(outcome(unit, kind="open-loop", command=0)).axes
    periods, sizes = axes.lines[0].get_data()
    assert (axes.get_xlabel(), axes.get_xscale()) == (f"Period ({label})", "log")
    assert (periods[sizes.argmax()], sizes.max()) == pytest.approx((period, 3 / np.sqrt(2)), 0.01)


def test_phases_are_drawn_in_colours_far_apart():
    bands = error_figure(outcome(kind="regulator", kp=1)).axes[1].collections
    assert {band.get_facecolor()[0, 3] for band in bands} == {1.0}
    for first, second in itertools.combinations(map(to_rgb, set(_PHASE_COLOURS.values())), 2):
        assert np.linalg.norm(np.subtract(first, second)) > 0.25


def test_a_phase_that_returns_has_one_row():
    result = outcome(kind="regulator", kp=1)
    result.run.events.update(
        time=np.array([0, 1, 1.5, 2.75]), phase=np.array([*"abab"]), reason=np.array([*"xyxz"])
    )
    assert _phase_table(result).rows == [
        ("a", "0 s", 2, "2.25 s", "x"),
        ("b", "1 s", 1, "0.5 s", "y"),
        ("b", "2.75 s", 1, "0.25 s", "z"),
    ]


@pytest.mark.parametrize("cues", [{}, {"angle": "2*pi*t"}, {"cycle_start": "t % 1 < 0.5"}])
def test_a_period_is_called_found_only_if_nothing_was_told(cues):
    plant = {"output": "y", "initial": {"y": 0}, "dynamics": {"y": "5*(u - y + sin(2*pi*t))"}}
    tables = {"plant": plant, "controller": {"kind": "regulator", "kp": 2}, "cues": cues}
    result = compare(Scenario(tables | {"simulation": {"duration": 40, "dt": 0.01}}))
    assert result.figures()["period"] > 0.5
    assert ("Period found" in dict(headline(result))) == (not cues)


@pytest.mark.parametrize(
    ("own", "length", "shown"),
    [("s", 7200, ("h", 3600)), ("h", 1440, ("days", 24)), ("h", 0.5, ("h", 1)), ("", 9e9, ("", 1))],
)
def test_long_times_are_in_hours_or_days(own, length, shown):
    assert suited_unit(own, length) == shown
