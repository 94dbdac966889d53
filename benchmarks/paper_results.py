"""The figures of docs/paper.md. None depends on `Regulator`."""

from benchmarks.examples import printed
from steadyloop.report import _paper as report
from steadyloop.studies._paper import BOUNDED, RUNS, reproduce
from steadyloop.studies._scenario import shipped

NOISE_VARIANCES = ("1e-6", "1e-3")


def measure():
    result = reproduce(lambda done: None)
    alone = {each.name: each.feedback_only for each in result.comparisons}

    def reduction(name, variance):
        example, changes = RUNS[name]
        scenario = shipped(example).changed({**changes, "noise_variance": float(variance)})
        return alone[name] / scenario.run().rms_error()

    return {
        "example": printed("paper.md"),
        "summary": [report.SUMMARY_HEADER, report.summary_rows(result)],
        "coverage": [report.COVERAGE_HEADER, report.coverage_rows(result)],
        "feed": result.assumptions["bioreactor"]["ideal command"].evidence,
        "high_gain_error": result.high_gain_error,
        "noise": {
            variance: {RUNS[name][0]: reduction(name, variance) for name in BOUNDED}
            for variance in NOISE_VARIANCES
        },
    }
