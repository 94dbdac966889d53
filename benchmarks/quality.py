"""Control quality: steadyloop with no tuning, against each rival at its best."""

import functools

from benchmarks import rivals
from benchmarks.cases import LOADS, LOOPS, SEEDS, make_case, power_by_period, score

OURS, BASELINE = "steadyloop", "PID alone"
SEARCHED = {
    "pyadrc": (rivals.adrc, rivals.ADRC_GRID),
    "Repetitive, exact": (rivals.repetitive, rivals.REPETITIVE_GRID),
    "Repetitive, 1% off": (
        functools.partial(rivals.repetitive, period_error=0.01),
        rivals.REPETITIVE_GRID,
    ),
}
TRACED_LOOP, TRACED_LOADS = "motor", ("harmonics", "frequency jump", "drift")


def contest(loop, load):
    """One row for each method and seed."""
    candidates = {name: rivals.tunings(grid) for name, (_, grid) in SEARCHED.items()}
    rows = []
    for seed in SEEDS:
        case = make_case(LOOPS[loop], load, seed)
        errors = {OURS: case.run(case.loop.regulator().step), BASELINE: case.baseline}
        tuned = {}
        for name, (run, _) in SEARCHED.items():
            ranking = rivals.search(run, case, candidates[name])
            leaders = [
                each for trials in ranking.values() for each, _ in trials[: rivals.SHORTLIST]
            ]
            candidates[name] = [each for each in candidates[name] if each in leaders]
            chosen = {measure: trials[0][0] for measure, trials in ranking.items()}
            tuned[name] = {measure: trials[0][1][measure] for measure, trials in ranking.items()}
            tuned[name]["tuning"], errors[name] = chosen, run(case, **chosen["reduction"])
        for name, error in errors.items():
            row = {"method": name, "loop": loop, "load": load, "seed": seed}
            if (loop, seed) == (TRACED_LOOP, SEEDS[0]) and load in TRACED_LOADS:
                row["trace"] = (power_by_period(error, case.loop.period) ** 0.5).tolist()
            rows.append(row | score(case, error) | tuned.get(name, {}))
    return rows


def measure():
    return {"rows": [row for loop in LOOPS for load in LOADS for row in contest(loop, load)]}
