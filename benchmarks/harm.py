"""The population's figures, on numbers that are kept apart from those on which the law is tuned."""

from benchmarks.population import laws, loops, report, saboteurs, trial

NUMBERS = range(1_000_000, 1_001_000)
_SABOTAGED = 300


def _by_mode(rows):
    return {mode: report.summary(rows, mode) for mode in trial.MODES}


def measure():
    results = {build: trial.survey(NUMBERS, build) for build in laws.BUILDS}
    flaws = {
        flaw: _by_mode([row for row in results["library"] if row["traits"]["flaw"] == flaw])
        for flaw in loops.TRAITS["flaw"]
    }
    return {
        "first": NUMBERS[0],
        "last": NUMBERS[-1],
        "periods": loops.PERIODS,
        "headings": list(report.HARMS),
        "builds": {build: _by_mode(rows) for build, rows in results.items()},
        "flaws": flaws,
        "sabotaged": _SABOTAGED,
        "saboteurs": saboteurs.summary(NUMBERS[:_SABOTAGED]),
    }
