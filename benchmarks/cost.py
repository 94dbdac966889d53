"""What a step costs, what starting costs, and how both grow."""

import dataclasses
import pickle
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import simple_pid
from sklearn.gaussian_process import GaussianProcessRegressor

from benchmarks import rivals
from benchmarks.cases import LIMIT, LOOPS, PERIODS, make_case

LOOP, LOAD = "stage", "harmonics"
REPLAYS = 3
UNIT, OURS = "simple-pid", "`Regulator`"
TRAINING_POINTS, PREDICTIONS = 100, 500  # For scikit-learn.
_PAPER_TUNING = {"kp": 0.5, "speed": 1, "jumps": 8}
_PAPER_PERIODS = 30  # Enough to fill the longer window twice.
_START = "import steadyloop as s; s.Regulator(s.PID(1.0, 1.0), dt=0.001).step(0.0)"


def readings_under(controller, case, periods):
    """What `controller` reads in the closed loop. Replaying them repeats the run exactly."""
    readings = []
    case.run(lambda error: readings.append(error) or controller.step(error), periods)
    return readings


def step_times(make_step, readings):
    """Microseconds a step. Each sample keeps its least time over the replays."""
    clock, times = time.perf_counter_ns, np.empty((REPLAYS, len(readings)))
    for row in times:
        step = make_step()
        for k, reading in enumerate(readings):
            start = clock()
            step(reading)
            row[k] = clock() - start
    least = times.min(axis=0) / 1e3
    return {"mean": least.mean(), "p999": np.percentile(least, 99.9), "slowest": least.max()}


def _profile(make, case, periods):
    readings = readings_under(make(), case, periods)
    controller = make()
    tracemalloc.start()
    for reading in readings:
        controller.step(reading)
    allocated = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    sizes = {"state": len(pickle.dumps(controller)), "allocated": allocated}
    return step_times(lambda: make().step, readings) | sizes | {"samples": len(readings)}


def _peers(case):
    loop, readings = case.loop, readings_under(case.loop.regulator(), case, PERIODS)

    def plain_pid():
        gains, dt = (loop.pid.kp, loop.pid.ki, loop.pid.kd), loop.dt
        pid = simple_pid.PID(*gains, sample_time=None, output_limits=(-LIMIT, LIMIT))
        return lambda error: pid(-error, dt)

    def adrc():
        controller = rivals.adrc_controller(loop, order=2, b0=1, bandwidth=0.25, observer=4)
        return lambda error: controller(-error, 0.0, 0.0)

    points = np.random.default_rng(0).standard_normal((TRAINING_POINTS + PREDICTIONS, 1, 6))
    inputs = points[:TRAINING_POINTS, 0]
    process = GaussianProcessRegressor(optimizer=None).fit(inputs, np.sin(inputs.sum(axis=1)))
    return {
        UNIT: step_times(plain_pid, readings),
        "`Regulator`, `learn=False`": step_times(
            lambda: loop.regulator(learn=False).step, readings
        ),
        OURS: step_times(lambda: loop.regulator().step, readings),
        "pyadrc": step_times(adrc, readings),
        "scikit-learn `predict`": step_times(lambda: process.predict, points[TRAINING_POINTS:]),
    }


def _growth(case):
    loop = case.loop
    long = make_case(loop, LOAD, 1, 4 * PERIODS)
    slow = make_case(dataclasses.replace(loop, period=4 * loop.period), LOAD, 1)
    rows = {
        "`Regulator`": _profile(loop.regulator, case, PERIODS),
        "`Regulator`, 4x the run": _profile(loop.regulator, long, 4 * PERIODS),
        "`Regulator`, 4x the period": _profile(loop.regulator, slow, PERIODS),
    }
    for window in (10, 100):
        rows[f"`HybridRegulator`, window {window}"] = _profile(
            lambda window=window: rivals.paper_regulator(loop, **_PAPER_TUNING, window=window),
            case,
            _PAPER_PERIODS,
        )
    return rows


def _start_times():
    """Wall seconds from launching Python to its exit after one step."""
    seconds = []
    for _ in range(REPLAYS):
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", _START], check=True)
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds))


def measure():
    case = make_case(LOOPS[LOOP], LOAD, 1)
    return {"steps": _peers(case), "growth": _growth(case), "start": _start_times()}
