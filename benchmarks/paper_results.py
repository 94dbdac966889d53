"""The figures of docs/paper.md. None depends on `Regulator`."""

import math

from benchmarks.verdicts import number
from steadyloop.gp._exact import GaussianProcess
from steadyloop.report import _paper_tables as tables
from steadyloop.studies._paper import COVARIANCES, EXAMPLES, RIVALS, reproduce
from steadyloop.studies._scenario import shipped

# Each row: what is changed, and on which examples.
ROWS = [
    ({}, EXAMPLES),
    *(({"covariance": each}, EXAMPLES) for each in COVARIANCES[1:]),
    ({"covariance": "linear", "noise_variance": 1e-8}, EXAMPLES),
    *(({"noise_variance": variance}, EXAMPLES) for variance in (1e-6, 1e-3)),
    ({"kp": 700}, ["lorenz"]),
    ({"window": 100}, ["duffing"]),
    ({"window": 100, "covariance": "linear"}, ["duffing"]),
]
NUDGE = 1e-14  # Relative, of the first initial state: as much as another processor's rounding.
TRIAL_RUNS, RUNS = 3, 12  # The rest are made only if the first few differ by more than `AGREED`.
AGREED = 1e-3


def feedback_only(scenario):
    return scenario.changed({"learn": False}).run().rms_error()


def reduction(scenario):
    """The reduction to two digits, or the range that nudges as small as rounding give it."""
    alone, (state, start) = feedback_only(scenario), min(scenario.settings.plant.initial.items())
    found = []
    for k in range(RUNS):
        nudged = scenario.changed({f"plant.initial.{state}": start * (1 + k * NUDGE)})
        found.append(alone / nudged.run().rms_error())
        if len(found) == TRIAL_RUNS and math.isclose(min(found), max(found), rel_tol=AGREED):
            break
    return " to ".join(dict.fromkeys(_two_digits(end) for end in (min(found), max(found))))


def _two_digits(value):
    return f"{number(float(f'{value:.2g}'))}x"


def with_lower_floor():
    """The paper's covariance on Lorenz, were its noise allowed as low as a linear term's is."""
    scenario = shipped("lorenz")
    regulator = scenario.controller()
    regulator._law.process = GaussianProcess(noise_floor=1e-8)
    return _two_digits(feedback_only(scenario) / scenario.run(regulator).rms_error())


def measure():
    result = reproduce(lambda done: None)
    alone = {each.name: each.feedback_only for each in result.comparisons}
    rows = [["Feedback only, RMS error", *(f"{alone[name]:.4g}" for name in RIVALS)]]
    for changes, examples in ROWS:
        label = ", ".join(f"`{key}={value!r}`" for key, value in changes.items()) or "As printed"
        cells = {name: reduction(shipped(name).changed(changes)) for name in examples}
        rows.append([label.replace("'", '"'), *(cells.get(name, "") for name in EXAMPLES)])
    return {
        "reductions": [["Setting", *(name.capitalize() for name in EXAMPLES)], rows],
        "runs": RUNS,
        "lower_floor": with_lower_floor(),
        "coverage": [tables.COVERAGE_HEADER, tables.coverage_rows(result)],
        "feed": result.assumptions["bioreactor"]["ideal command"].evidence,
        "high_gain_error": result.high_gain_error,
    }
