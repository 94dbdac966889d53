"""Sums up a population's results, by trait, and beside those of another commit."""

import math

import numpy as np

from benchmarks.population.loops import MEASURED_TRAITS, TRAITS
from benchmarks.population.trial import MODES

# A loop counts under each heading whose figure it exceeds.
HARMS = {
    "harm > 1.25": ("harm", 1.25),
    "harm > 2": ("harm", 2.0),
    "harm > 4": ("harm", 4.0),
    "peak > 2": ("peak", 2.0),
    "whole > 1.05": ("whole", 1.05),
}


def _columns(rows, mode):
    """For each heading, each loop's part in its mean: 0 or 100 per cent, or a score."""
    columns = {
        heading: np.array([100.0 * (row[mode][name] > most) for row in rows])
        for heading, (name, most) in HARMS.items()
    }
    return columns | {"score": np.array([row[mode]["score"] for row in rows])}


def _mean(values):
    values = values[np.isfinite(values)]
    return float(values.mean()) if values.size else math.nan


def summary(rows, mode):
    means = {heading: _mean(values) for heading, values in _columns(rows, mode).items()}
    return {"loops": len(rows), **means, "worst": max(row[mode]["harm"] for row in rows)}


def changes(before, after, mode):
    """For each heading: both means, and the standard error of their difference, loop by loop."""
    shared = {row["number"] for row in before} & {row["number"] for row in after}
    old, new = (
        _columns([row for row in rows if row["number"] in shared], mode) for rows in (before, after)
    )
    table = {}
    for heading in old:
        differences = (new[heading] - old[heading])[np.isfinite(new[heading] + old[heading])]
        noise = differences.std(ddof=1) / math.sqrt(differences.size) if differences[1:].size else 0
        table[heading] = _mean(old[heading]), _mean(new[heading]), noise
    return table


def _line(label, cells):
    return f"{label:40}" + "".join(f"{cell:>14}" for cell in cells)


def _cell(heading, value, sign=""):
    if heading == "loops":
        return str(value)
    return f"{value:{sign}.2f}%" if heading in HARMS else f"{value:{sign}.3f}"


def lines(rows, by_trait=False):
    groups = {"all": rows}
    for trait, kinds in (MEASURED_TRAITS | TRAITS).items() if by_trait else ():
        for kind in kinds:
            groups[f"{trait}: {kind}"] = [row for row in rows if row["traits"].get(trait) == kind]
    for mode in MODES:
        yield _line(mode, summary(rows, mode))
        for label, members in groups.items():
            if members:
                yield _line(f"  {label}", (_cell(*cell) for cell in summary(members, mode).items()))


def harmed(rows):
    for mode in MODES:
        for row in sorted(rows, key=lambda row: -row[mode]["harm"]):
            if any(row[mode][name] > most for name, most in HARMS.values()):
                figures = "  ".join(f"{name} {value:5.2f}" for name, value in row[mode].items())
                yield f"{mode:6} {row['number']:6}  {figures}  {', '.join(row['traits'].values())}"


def comparison(before, after):
    """A change of less than twice its standard error may well be chance."""
    for mode in MODES:
        table = changes(before, after, mode)
        yield _line(mode, table)
        yield _line("  before", (_cell(name, old) for name, (old, _, _) in table.items()))
        yield _line("  after", (_cell(name, new) for name, (_, new, _) in table.items()))
        yield _line("  change", (_cell(name, b - a, "+") for name, (a, b, _) in table.items()))
        yield _line("  its standard error", (_cell(name, e) for name, (*_, e) in table.items()))
