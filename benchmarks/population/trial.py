"""Runs loops with the product and without, and scores each."""

import functools
import math
import multiprocessing
import os

import numpy as np

from benchmarks.population import laws
from benchmarks.population.loops import PERIODS, draw

MODES = ("told", "untold")
STRETCH = 10  # Periods over which harm is taken.
ENOUGH = 30.0  # The reduction that earns a full score.
_WORTH_LEARNING = 1.5  # The least reduction that must be possible, for a loop to have a score.


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


def stretches(error):
    """The mean square over each run of `STRETCH` periods."""
    totals = np.cumsum(np.r_[0.0, np.mean(error.reshape(PERIODS, -1) ** 2, axis=1)])
    return (totals[STRETCH:] - totals[:-STRETCH]) / STRETCH


def figures(error, alone, floor):
    """Those of a run's `error`, beside the feedback's `alone` and that with only the background."""
    theirs, late = stretches(alone), slice(-len(error) // 3, None)
    room = min(rms(alone[late]) / rms(floor[late]), ENOUGH)
    gain = rms(alone[late]) / rms(error[late])
    return {
        "harm": math.sqrt(np.max(stretches(error) / np.maximum(theirs, np.median(theirs)))),
        "peak": float(np.abs(error).max() / np.abs(alone).max()),
        "whole": rms(error) / rms(alone),
        "score": min(math.log(gain, room), 1.0) if room > _WORTH_LEARNING else math.nan,
    }


def references(loop):
    """The errors of the feedback alone, with the load and with only its background.

    None if the feedback itself loses the loop, or would under a little more load.
    """
    rig = loop.rig
    alone, floor, pushed = (
        laws.library(loop, False).run(loop, load=load, setpoint=size * rig.setpoint)[0]
        for load, size in ((rig.load, 1.0), (loop.background, 0.0), (1.25 * rig.load, 1.25))
    )
    holds = rms(alone) < 8 * loop.expected and rms(pushed) < 2 * rms(alone) and rms(floor) > 0
    return (alone, floor) if holds else None


def measure(number, build, measured=False):
    loop = draw(number, measured)
    if not (known := references(loop)):
        return None
    runs = {mode: laws.BUILDS[build](loop).run(loop, mode == "told")[0] for mode in MODES}
    scores = {mode: figures(error, *known) for mode, error in runs.items()}
    return {"number": number, "traits": loop.traits} | scores


def each(function, numbers, workers=None):
    """The results that are not None. The first few are made here, so that C is compiled once."""
    results = [function(number) for number in numbers[:4]]
    if (workers or os.cpu_count()) == 1:
        results += map(function, numbers[4:])
    else:
        with multiprocessing.Pool(workers) as pool:
            results += pool.map(function, numbers[4:], chunksize=8)
    return [result for result in results if result]


def survey(numbers, build="library", workers=None, measured=False):
    return each(functools.partial(measure, build=build, measured=measured), numbers, workers)
