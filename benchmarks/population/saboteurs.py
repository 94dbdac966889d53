"""Runs the guard alone, with a harmful signal in the learner's place."""

import ctypes
import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import signal

from benchmarks.population import laws, simulator, trial
from benchmarks.population.loops import PERIODS, draw

_SIZE = 3.0  # Times the load's largest value.
_START = 20  # Periods before a saboteur begins, in which a learner would be watching.
_GLUE = """
typedef struct { double *row, low, high; law_guard_Guard guard; } bench;
_Static_assert(sizeof(bench) <= 1024, "the state must fit");

double control(bench *state, double *slots) {
    law_guard_Guard *guard = &state->guard;
    double *row = state->row;
    law_guard_pace(guard, 0.0, false);
    row[1] = ERROR;
    row[2] = guard->baseline.variance + guard->baseline.centre * guard->baseline.centre;
    row[3] = guard->window;
    row[4] = fmax(guard->baseline.period, 32.0);
    FEEDFORWARD = law_guard_step(guard, ERROR, GIVEN, row[0], 1.0);
    row[5] = guard->rest;
    row[6] = sqrt(guard->baseline.effort);
    double command = fmin(fmax(GIVEN + FEEDFORWARD, state->low), state->high);
    law_guard_give_way(guard, fabs(GIVEN + FEEDFORWARD - command), 1.0);
    state->row += 7;
    return command;
}
"""


class Trace(NamedTuple):
    """One value of each for every sample."""

    error: np.ndarray
    feedforward: np.ndarray
    proposal: np.ndarray
    reading: np.ndarray
    baseline: np.ndarray  # These three are the guard's before the sample,
    window: np.ndarray
    cycle: np.ndarray
    rest: np.ndarray  # and these two after it.
    effort: np.ndarray


class _Bench(ctypes.Structure):
    _fields_ = (
        ("row", ctypes.c_void_p),
        ("low", ctypes.c_double),
        ("high", ctypes.c_double),
        ("guard", ctypes.c_char * 1000),
    )


@functools.cache
def _control():
    return laws.translated("steadyloop.law.guard._guard", _GLUE, ["pace", "step", "give_way"])


def run(loop, proposal, **changes):
    """The loop under its own controller, with every sample on time and none overridden."""
    never = np.zeros(len(proposal), bool)
    regular = {"missed": never, "manual": never, "overridden": never}
    rig = loop.rig._replace(**regular | changes)
    rows = np.zeros((len(proposal), 7))
    rows[:, 0] = proposal
    bench = _Bench(rows.ctypes.data, *loop.limits)
    address, units = ctypes.addressof(bench), (1.0, 1.0, 1.0)
    error, _, feedforward = simulator.simulate(rig, _control(), address, units, False, False)
    return Trace(error, feedforward, *rows.T)


def _resonance(loop, random):
    """The frequency, in cycles a sample, at which a load causes the most error."""
    count = len(loop.rig.load)
    load = 0.3 * loop.rig.load.std() * random.normal(size=count)
    error = run(loop, np.zeros(count), load=load, noise=np.zeros(count)).error
    frequencies, power = signal.welch(error, nperseg=count // 8)
    return frequencies[1 + np.argmax(power[1:])]


def proposals(loop):
    """Each saboteur's signal."""
    random, load = np.random.default_rng(loop.number), loop.rig.load
    time, size = np.arange(len(load)), _SIZE * np.abs(load).max()
    periods = PERIODS * time / len(load)
    signals = {
        "a constant": np.full(len(load), size),
        "noise": size * random.normal(size=len(load)),
        "the wrong sign": load,
        "a growing tone": size * 2 ** ((periods - 60) / 4) * np.sin(math.tau * 1.3 * periods),
        "a tone at the resonance": size * np.sin(math.tau * _resonance(loop, random) * time),
    }
    return {name: values * (periods > _START) for name, values in signals.items()}


def measure(number):
    """Each saboteur's figures, or None if the controller cannot hold the loop by itself."""
    loop = draw(number)
    alone = run(loop, np.zeros(len(loop.rig.load))).error
    if not trial.references(loop) or trial.rms(alone) > 8 * loop.expected:
        return None
    errors = {name: run(loop, values).error for name, values in proposals(loop).items()}
    return {name: trial.figures(error, alone, alone) for name, error in errors.items()}


def summary(numbers, workers=None):
    """For each saboteur and figure: the median, the 95th percentile and the worst."""
    rows = trial.each(measure, numbers, workers)
    return {
        name: {
            figure: np.quantile([row[name][figure] for row in rows], [0.5, 0.95, 1]).tolist()
            for figure in ("harm", "whole")
        }
        for name in rows[0]
    }
