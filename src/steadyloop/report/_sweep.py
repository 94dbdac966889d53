"""The page and the figures of a sweep: the spread of its runs, and the worst of them."""

from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from steadyloop._base.files import write_file
from steadyloop.report._page import Block, Chart, Heading, Table, Text, Tiles, write_page
from steadyloop.report._run import settings_blocks
from steadyloop.report._style import (
    BLUE,
    GREY,
    RED,
    axis_label,
    factor,
    legend_above,
    literal,
    panels,
    quantity,
    to_png,
)
from steadyloop.report._times import larger_unit
from steadyloop.simulation._plant import Vector
from steadyloop.studies._journal import Row
from steadyloop.studies._sweep import TABLE, Sweep

SPREAD, WORST, PAGE = "spread.png", "worst.png", "report.html"

_MAX_PANELS = 6
_WORST_ROWS = 10
_LOGARITHMIC = 20  # The ratio of largest to smallest from which an axis is logarithmic.
_SERIES = (("_feedback_only", GREY, "Feedback alone"), ("", BLUE, "With steadyloop"))


def write_sweep_report(sweep: Sweep) -> None:
    """Write the two figures and the page into the sweep's folder."""
    ranked, unit = sweep.ranked(), sweep.scenario.settings.units.output
    spread, worst = _spread_figure(sweep), _worst_figure(sweep, ranked[0])
    rows = [
        (
            row["run"],
            describe(sweep, row),
            row["status"],
            quantity(row.get("rms_error"), unit),
            factor(row.get("reduction")),
            row["message"],
        )
        for row in ranked[:_WORST_ROWS]
    ]
    failed = ranked[0]["status"] != "completed"
    blocks: list[Block] = [
        Tiles(headline(sweep)),
        Heading("Spread"),
        Chart(spread, "Each run's RMS error over its last third, against each setting varied."),
        Heading("Worst case"),
        Text(worst_case(sweep), "bad" if failed else "plain"),
        Chart(worst, "The worst run over time, and the range of all the runs that finished."),
        Table(("Run", "Settings", "Status", "RMS error", "Reduction", "Notes"), rows),
        Text(f"The runs are listed from the worst. {TABLE} has them all."),
        *settings_blocks(sweep.scenario),
    ]
    write_file(sweep.folder / SPREAD, to_png(spread))
    write_file(sweep.folder / WORST, to_png(worst))
    write_page(sweep.folder / PAGE, sweep.scenario.title, blocks, subtitle="Sweep")


def headline(sweep: Sweep) -> list[tuple[str, str]]:
    """The main figures, labelled and formatted."""
    rows, unit = sweep.rows, sweep.scenario.settings.units.output
    counts = Counter(row["status"] for row in rows)
    items = [("Runs", f"{len(rows):,}"), ("Diverged", f"{counts['diverged']:,}")]
    items += [
        (name.title(), f"{counts[name]:,}")
        for name in ("stopped", "invalid", "crashed")
        if counts[name]
    ]
    if errors := [row["rms_error"] for row in rows if row.get("rms_error") is not None]:
        items.append(("Median error", quantity(float(np.median(errors)), unit)))
        items.append(("Largest error", quantity(max(errors), unit)))
    if reductions := [row["reduction"] for row in rows if row.get("reduction")]:
        items.append(("Median reduction", factor(float(np.median(reductions)))))
        items.append(("Least reduction", factor(min(reductions))))
    return items


def worst_case(sweep: Sweep) -> str:
    row = sweep.ranked()[0]
    return f"The worst is run {row['run']}, with {describe(sweep, row)}. {row['message']}".strip()


def describe(sweep: Sweep, row: Row) -> str:
    case = sweep.cases[row["run"]]
    short = [key.rpartition(".")[2] for key in case]
    names = short if len(set(short)) == len(short) else case
    return ", ".join(f"{k} = {_shown(v)}" for k, v in zip(names, case.values(), strict=True))


def _shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _spread_figure(sweep: Sweep) -> Figure:
    rows, first = sweep.rows, sweep.cases[0]
    varied = [key for key in first if any(case[key] != first[key] for case in sweep.cases)]
    keys = varied[:_MAX_PANELS] or ["run"]
    learns = any(row.get("envelope_feedback_only") for row in rows)
    failed = np.array([row["status"] != "completed" for row in rows])
    size = 5 if len(rows) < 300 else 2
    with panels(len(keys), height=2.7, sharex=False) as (figure, all_axes):
        for axes, key in zip(all_axes, keys, strict=True):
            x = _positions(
                axes, [sweep.cases[row["run"]].get(key, str(row["run"])) for row in rows]
            )
            for suffix, colour, label in _SERIES[not learns :]:
                y = _positive([row.get(f"rms_error{suffix}") for row in rows])
                axes.plot(x, y, "o", ms=size, color=colour, label=label if learns else "Finished")
            if failed.any():
                top, frame = np.full(failed.sum(), 0.97), axes.get_xaxis_transform()
                axes.plot(x[failed], top, "x", color=RED, transform=frame, label="Failed")
            _label_errors(axes, sweep)
            axes.set(xlabel=literal(key), xmargin=0.04, ymargin=0.15)
        legend_above(all_axes[0])
    return figure


def _positions(axes: Axes, values: list[Any]) -> Vector:
    """Where `values` go on the horizontal axis, which is set up to suit them."""
    if all(type(value) in (int, float) and abs(value) < 1e300 for value in values):
        if min(values) > 0 and max(values) > _LOGARITHMIC * min(values):
            axes.set_xscale("log")
        return np.array(values, dtype=float)
    places = {name: index for index, name in enumerate(dict.fromkeys(map(_shown, values)))}
    axes.set_xticks(range(len(places)), [literal(name[:20]) for name in places])
    return np.array([places[_shown(value)] for value in values], dtype=float)


def _worst_figure(sweep: Sweep, worst: Row) -> Figure:
    duration = worst.get("duration", sweep.scenario.settings.simulation.duration)
    finished = [r for r in sweep.rows if r["status"] == "completed" and r["duration"] == duration]
    unit, size = larger_unit(sweep.scenario.settings.units.time, duration)

    def times(count: int) -> Vector:
        return (np.arange(count, dtype=np.float64) + 0.5) * float(duration) / size / count

    with panels(height=3.2) as (figure, (axes,)):
        if finished:
            spread = np.array([_positive(row["envelope"]) for row in finished])
            low, high = np.fmin.reduce(spread), np.fmax.reduce(spread)
            axes.fill_between(times(len(low)), low, high, color=BLUE, alpha=0.25, label="All runs")
        for key, colour, label in (
            ("envelope_feedback_only", GREY, "Its feedback alone"),
            ("envelope", RED, "Worst run"),
        ):
            if values := worst.get(key):
                axes.plot(times(len(values)), _positive(values), ".-", color=colour, label=label)
        _label_errors(axes, sweep)
        axes.set(xlabel=axis_label("Time", unit), xlim=(0, duration / size))
        if axes.get_legend_handles_labels()[0]:
            legend_above(axes)
    return figure


def _positive(values: list[float | None]) -> Vector:
    """What a logarithmic axis can show."""
    return np.array([value or np.nan for value in values])


def _label_errors(axes: Axes, sweep: Sweep) -> None:
    if axes.dataLim.ymax > _LOGARITHMIC * axes.dataLim.minposy:
        axes.set_yscale("log")
    axes.set_ylabel(axis_label("RMS error", sweep.scenario.settings.units.output))
