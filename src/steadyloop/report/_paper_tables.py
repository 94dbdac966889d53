"""The tables of ``steadyloop reproduce``, to no more digits than hold on every machine."""

import numpy as np

from steadyloop.studies._paper import COVARIANCES, RIVALS, RUNS, SENSITIVE, Reproduction

TITLES = {
    "lorenz-kp500": "Lorenz, kp 500",
    "lorenz-kp700": "Lorenz, kp 700",
    "duffing": "Duffing, window 10",
    "duffing-window100": "Duffing, window 100",
    "bioreactor": "Bioreactor",
}
SUMMARY_HEADER = ("Run", "Feedback only", "With internal model", "Reduction")
COVARIANCE_HEADER = ("Covariance", *(TITLES[name] for name in RIVALS))
COVERAGE_HEADER = (
    "Run",
    "Median bound",
    "Median error",
    "Time within the bound",
    "If trained on u*",
)
ROUGH = (
    'Where a figure says "about", rounding decides between close fits, and the second digit '
    "differs by processor."
)
_TIE = 1.2  # Reductions within this factor are level: rounding alone moves some by a tenth.


def summary_rows(result: Reproduction) -> list[tuple[str, str, str, str]]:
    """Return the table of RMS errors, under `SUMMARY_HEADER`."""
    return [
        (
            TITLES[c.name],
            f"{c.feedback_only:.4g}",
            _figure(c.name, c.learning),
            f"{_figure(c.name, c.reduction)}x",
        )
        for c in result.comparisons
    ]


def covariance_rows(result: Reproduction) -> list[tuple[str, ...]]:
    """Return the table of each covariance's reductions, under `COVARIANCE_HEADER`."""
    found = {name: result.reductions(name) for name in RIVALS}
    return [
        (each, *(f"{_figure(name, found[name][each])}x" for name in RIVALS)) for each in COVARIANCES
    ]


def winners(result: Reproduction) -> str:
    """Return a sentence on which covariances lead on each example."""
    clauses = []
    for name in RIVALS:
        found = result.reductions(name)
        level = [each for each in found if _TIE * found[each] >= max(found.values())]
        clauses.append(f"{', '.join(level)} on {RUNS[name][0].capitalize()}")
    return f"Best, or within {_TIE - 1:.0%} of it: {'; '.join(clauses)}."


def coverage_rows(result: Reproduction) -> list[tuple[str, ...]]:
    """Return the table of Lemma 1's bound, under `COVERAGE_HEADER`."""
    return [
        (
            TITLES[name],
            *(_figure(name, np.median(part[found.late]), 2) for part in (found.bound, found.miss)),
            *(f"{_figure(name, 100 * share)}%" for share in (found.share, found.share_if_ideal)),
        )
        for name, found in result.coverage.items()
    ]


def _figure(name: str, value: float, digits: int = 3) -> str:
    """`value`, which comes from the run `name`, to so many `digits`, or to one if it is rough."""
    rough = name in SENSITIVE
    rounded = float(f"{value:.{1 if rough else digits}g}")
    return "about " * rough + (f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:g}")
