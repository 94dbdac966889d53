"""From the scores of single runs to table cells, and to who is ahead where."""

import math
import statistics

MARGIN = 1.2  # Results within this factor of each other count as a tie.


def distinct(rows, key):
    return list(dict.fromkeys(row[key] for row in rows))


def summary(rows, measure, **wanted):
    """The geometric mean over the matching runs, or for a count the median, with never as inf."""
    values = [row[measure] for row in rows if wanted.items() <= row.items()]
    if measure == "periods_to_10x":
        return statistics.median(math.inf if value is None else value for value in values)
    return statistics.geometric_mean(values)


def largest(rows, measure, **wanted):
    return max(row[measure] for row in rows if wanted.items() <= row.items())


def worst_load(rows, measure, method):
    """The largest of a method's summaries, load by load."""
    return max(summary(rows, measure, method=method, load=load) for load in distinct(rows, "load"))


def beats(rows, measure, method, other, **wanted):
    """Whether `method` is better than `other` by more than the margin."""
    mine, theirs = (summary(rows, measure, method=name, **wanted) for name in (method, other))
    if measure == "reduction":
        return mine > MARGIN * theirs
    return MARGIN * mine + (measure == "periods_to_10x") < theirs  # One period is rounding.


def ahead(rows, measure, method, other):
    """The loads on which `method` beats `other`, with the loops if it does not on all of them."""
    loops, found = distinct(rows, "loop"), []
    for load in distinct(rows, "load"):
        won = [loop for loop in loops if beats(rows, measure, method, other, load=load, loop=loop)]
        if won:
            found.append(load if won == loops else f"{load} ({', '.join(won)})")
    return "every load" if found == distinct(rows, "load") else "; ".join(found) or "nowhere"


def number(value):
    """Three digits from 100 up, and two below."""
    if value == math.inf:
        return "never"
    rounded = float(f"{value:.{3 if value >= 100 else 2}g}")
    return f"{rounded:,.0f}" if rounded >= 10 or rounded == 0 else f"{rounded:#.2g}"


def table(heading, rows):
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def by_load(rows, measure):
    """A table of one measure, with a row for each load and a column for each method."""
    methods, lines = distinct(rows, "method"), []
    for load in distinct(rows, "load"):
        values = [summary(rows, measure, method=method, load=load) for method in methods]
        best = (max if measure == "reduction" else min)(values)
        cells = [number(value) for value in values]
        winner = cells[values.index(best)] if len(set(cells)) > 1 else None
        lines.append([load, *(f"**{cell}**" if cell == winner else cell for cell in cells)])
    return table(["Load", *methods], lines)
