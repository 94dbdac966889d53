"""A seeded sample of the population: the law on it, and the guard's bound against saboteurs."""

from collections import defaultdict

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.population import loops, report, saboteurs, trial

SAMPLE = range(500_000, 500_080)


def test_few_loops_are_harmed_and_most_gain():
    rows = trial.survey(SAMPLE, workers=1)
    assert len(rows) > 70
    for mode, least in (("told", 0.6), ("untold", 0.45)):
        figures = report.summary(rows, mode)
        assert figures["harm > 1.25"] < 8
        assert figures["worst"] < 4
        assert figures["score"] > least
    assert not any(noise for *_, noise in report.changes(rows, rows, "told").values())
    firmware = report.summary(trial.survey(SAMPLE[:30], "firmware", workers=1), "told")
    assert firmware["worst"] < 4
    assert firmware["score"] > 0.4


def test_loops_gain_from_being_told_a_setpoint_and_signals():
    rows = trial.survey(SAMPLE[:16], workers=1, measured=True)
    told, untold = (report.summary(rows, mode) for mode in trial.MODES)
    assert len(rows) > 12
    assert told["worst"] < 4
    assert told["score"] > untold["score"] + 0.3


def test_a_flawless_loop_in_moves_leaves_the_error_of_its_transfer_functions():
    loop = loops.draw(172, measured=True)
    assert (loop.traits["cause"], loop.traits["flaw"]) == ("moves and a load", "none")
    alone, _ = trial.references(loop)
    assert trial.rms(alone[len(alone) // 10 :]) == pytest.approx(loop.expected, rel=0.02)


def test_the_figures_of_a_known_error():
    alone = np.ones(10 * loops.PERIODS)
    error = 0.1 * alone
    error[:50] = 2.0  # Five periods.
    figures = trial.figures(error, alone, 0.01 * alone)
    assert figures["harm"] == pytest.approx(np.sqrt((4 + 0.01) / 2))
    assert figures["peak"] == 2.0
    assert figures["score"] == pytest.approx(np.log(10) / np.log(30))


def check_the_bound(trace):
    """The three statements of docs/guard.md."""
    seen, size = ~np.isnan(trace.reading), np.abs(trace.feedforward)
    resting = trace.rest > 0

    # The budget, over every stretch of readings that follow a feedforward.
    squares = trace.reading[seen] ** 2
    most = 16 * np.maximum(np.r_[0, squares[:-1]], trace.baseline[seen])
    charged = (np.r_[0, size[:-1]] > 0) & ~np.r_[False, resting[:-1]] & ~resting
    excess = np.minimum(squares, most) / np.maximum(trace.baseline[seen], 1e-150) - 1.08
    for (stretch,) in ndimage.find_objects(ndimage.label(charged[seen])[0]):
        owed = np.cumsum(np.r_[0, excess[stretch]])
        owed = (owed - np.minimum.accumulate(owed))[1:]
        assert (owed <= 1.7 * trace.window[seen][stretch] + 1e-6).all()

    # The withdrawal.
    waited = np.convolve(resting, np.ones(30))[: resting.size] == 30
    assert not size[waited].any()

    # The slow start.
    growth = np.cumsum(1 / np.minimum(trace.cycle, 64))
    first = np.maximum.accumulate(np.log(0.7 * trace.effort + 1e-300) - growth)
    assert (np.log(size + 1e-300) <= first + growth + 1e-9).all()


def test_the_guard_alone_keeps_its_bound_against_each_saboteur():
    figures, rested = defaultdict(list), defaultdict(list)
    for loop in filter(trial.references, map(loops.draw, SAMPLE[:24])):
        alone = saboteurs.run(loop, 0 * loop.rig.load).error
        for name, proposal in saboteurs.proposals(loop).items():
            trace = saboteurs.run(loop, proposal)
            check_the_bound(trace)
            figures[name].append(trial.figures(trace.error, alone, alone))
            rested[name].append(trace.rest.any())
    assert len(figures) == 5
    for name, rows in figures.items():
        assert np.mean(rested[name]) > 0.8, name
        assert np.median([row["harm"] for row in rows]) < 1.5, name
        assert np.quantile([row["whole"] for row in rows], 0.9) < 1.4, name
