"""Control quality: steadyloop with no tuning, against each rival at its best."""

import functools
import itertools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

from benchmarks import rivals
from benchmarks.cases import LOADS, LOOPS, SEEDS, final_rms, make_case, power_by_period, score

OURS, BASELINE, PAPER = "steadyloop", "PID alone", "Paper's law"
SEARCHED = {
    "pyadrc": (rivals.adrc, rivals.ADRC_GRID),
    "Repetitive, exact": (rivals.repetitive, rivals.REPETITIVE_GRID),
    "Repetitive, 1% off": (
        functools.partial(rivals.repetitive, period_error=0.01),
        rivals.REPETITIVE_GRID,
    ),
}
TRACED_LOOP, TRACED_LOADS = "motor", ("harmonics", "frequency jump", "drift")


def paper_shortlist(loop):
    """The tunings of the paper's law that do best on this loop, with a sine and with harmonics."""
    cases = [make_case(LOOPS[loop], load, SEEDS[0]) for load in ("one sine", "harmonics")]

    def product(tuning):
        first, second = (final_rms(rivals.paper_screening(case, **tuning)) for case in cases)
        return first * second

    return sorted(rivals.tunings(rivals.PAPER_GRID), key=product)[: rivals.PAPER_SHORTLIST]


def contest(loop, load, paper_tunings):
    """One row for each method and seed."""
    shortlists, rows = {}, []
    for seed in SEEDS:
        case = make_case(LOOPS[loop], load, seed)
        runs = {OURS: (case.run(case.loop.regulator().step), {}), BASELINE: (case.baseline, {})}
        for name, (run, grid) in SEARCHED.items():
            best = rivals.ranked(run, case, shortlists.get(name) or rivals.tunings(grid))
            shortlists[name] = best[: rivals.SHORTLIST]
            runs[name] = run(case, **best[0]), best[0]
        tuning = rivals.ranked(rivals.paper_screening, case, paper_tunings)[0]
        runs[PAPER] = rivals.paper(case, **tuning), tuning
        for name, (errors, tuning) in runs.items():
            row = {"method": name, "loop": loop, "load": load, "seed": seed, "tuning": tuning}
            if (loop, seed) == (TRACED_LOOP, SEEDS[0]) and load in TRACED_LOADS:
                row["trace"] = (power_by_period(errors, case.loop.period) ** 0.5).tolist()
            rows.append(row | score(case, errors))
    return rows


def measure(jobs):
    LOOPS[TRACED_LOOP].regulator()  # Compile once, before the workers all would.
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        shortlists = dict(zip(LOOPS, pool.map(paper_shortlist, LOOPS), strict=True))
        contests = [
            pool.submit(contest, loop, load, shortlists[loop])
            for loop, load in itertools.product(LOOPS, LOADS)
        ]
        return {"rows": [row for future in contests for row in future.result()]}
