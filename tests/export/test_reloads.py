"""Over the population, with random operations: a board takes its own block, and is no worse."""

import ctypes
from pathlib import Path

import numpy as np
import pytest

from benchmarks.population import laws, trial
from benchmarks.population.loops import PERIODS, draw

pytestmark = pytest.mark.firmware
GLUE = Path(__file__).with_name("reloads.c").read_text()
NEVER = -1


def run(loop, number, told, moment=NEVER, learn=True):
    """The error, and the blocks that were saved and refused."""
    built, state = laws.board(loop, GLUE)
    built.plan(state, number, moment, learn)
    counts = [ctypes.c_int.in_dll(built, name) for name in ("saves", "refusals")]
    for count in counts:
        count.value = 0
    running = laws.Running(laws._CONTROL(("meddled", built)), state, loop.units)
    return running.run(loop, told)[0], *(count.value for count in counts)


def reloaded(number):
    """For each mode, the counts and the error just after a reload, over what it should be.

    That is the error without the reload. A period that is not told has to be found again, so the
    feedback's own error is allowed too.
    """
    loop, rows = draw(number), []
    if not trial.references(loop):
        return rows
    for told in (True, False):
        kept, saves, refusals = run(loop, number, told)
        period = kept.size // PERIODS
        moment = int(np.random.default_rng(number).uniform(0.3, 0.9) * kept.size)
        ours, _, refused = run(loop, number, told, moment)
        alone = run(loop, number, told, learn=False)[0]
        after = slice(moment, moment + trial.STRETCH * period)
        usual = np.sqrt(np.median(trial.stretches(alone)))
        bound = max(trial.rms(kept[after]), trial.rms(alone[after]), usual)
        rows.append((number, told, saves, refusals + refused, trial.rms(ours[after]) / bound))
    return rows


def test_every_block_is_loaded_and_the_loop_is_no_worse_for_it(tool):
    tool("cc", "gcc", "clang")
    rows = [row for number in range(500_000, 500_120) for row in reloaded(number)]
    _, _, saves, _, ratios = np.transpose(rows)
    print(f"\n{saves.sum():.0f} saves, {len(rows)} reloads, the worst ratio {ratios.max():.2f}")
    assert saves.sum() > 5_000
    assert [row[:2] for row in rows if row[3]] == []
    assert np.mean(ratios > 1.25) <= 0.02
    assert ratios.max() <= 2.0
