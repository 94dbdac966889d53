"""What each hint buys, on three loops under one sine and under eleven harmonics.

Run it with ``python -m benchmarks.hints``.
"""

import itertools

import numpy as np

from benchmarks.cases import LOOPS, SEEDS, make_case, score

PERIODS = 100  # The length of a run.
LOADS = ("one sine", "harmonics")


def _model(loop, gain=1.0, speed=1.0):
    def response(s):
        s /= speed
        return gain * np.exp(-loop.delay * loop.dt * s) / np.polyval(loop.polynomial, s)

    return response


HINTS = {
    "none": lambda loop: {},
    "period, exact": lambda loop: {"period": loop.period * loop.dt},
    "period, 2% off": lambda loop: {"period": 1.02 * loop.period * loop.dt},
    "model, 20% off in gain and 10% in time": lambda loop: {"model": _model(loop, 1.2, 1.1)},
    "period and that model": lambda loop: {
        "period": loop.period * loop.dt,
        "model": _model(loop, 1.2, 1.1),
    },
    "probe=0.05": lambda loop: {"probe": 0.05},
    "probe=0, with that model": lambda loop: {"probe": 0, "model": _model(loop, 1.2, 1.1)},
    "probe=0": lambda loop: {"probe": 0},
    "max_feedforward=0.8": lambda loop: {"max_feedforward": 0.8},
}


def _trial(case, hints):
    regulator, added = case.loop.regulator(**hints), []

    def step(error):
        command = regulator.step(error)
        added.append(regulator.feedforward)
        return command

    return score(case, case.run(step, PERIODS)) | {"feedforward": np.abs(added).max()}


def measure():
    """For each hint: the median time and reduction over all runs, and the worst of the rest."""
    runs = itertools.product(LOOPS.values(), LOADS, SEEDS[:1])
    cases = [make_case(*run, PERIODS) for run in runs]
    result = {}
    for name, hints in HINTS.items():
        rows = [_trial(case, hints(case.loop)) for case in cases]
        times = [np.inf if row["periods_to_10x"] is None else row["periods_to_10x"] for row in rows]
        result[name] = {
            "periods_to_10x": float(np.median(times)) if np.median(times) < np.inf else None,
            "reduction": float(np.median([row["reduction"] for row in rows])),
            "worst_stretch": max(row["worst_stretch"] for row in rows),
            "largest_feedforward": float(max(row["feedforward"] for row in rows)),
        }
    return result


if __name__ == "__main__":
    print("| Hint | Periods to 10x | Reduction | Worst five periods | Largest feedforward |")
    print("|---|---|---|---|---|")
    for hint, figures in measure().items():
        time, reduction, worst, largest = figures.values()
        time = "never" if time is None else f"{time:g}"
        print(f"| {hint} | {time} | {reduction:,.0f}x | {worst:.2f}x | {largest:.2f} |")
