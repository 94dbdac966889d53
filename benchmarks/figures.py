"""The benchmark page's plots, as PNG bytes."""

import numpy as np
from matplotlib.ticker import LogLocator

from benchmarks.machines import ALONE, SPECIALIST, TOLD, UNTOLD
from benchmarks.verdicts import distinct
from steadyloop.report import _style as style

_COLOURS = (style.BLUE, style.GREY, style.GREEN, style.ORANGE, style.RED)
_METHODS = {
    ALONE: (style.GREY, "PID alone"),
    UNTOLD: (style.ORANGE, "steadyloop, error only"),
    TOLD: (style.BLUE, "steadyloop, with the cue"),
    SPECIALIST: (style.GREEN, "Specialist"),
}


def _traced(rows, machine):
    return {row["method"]: row for row in rows if row["machine"] == machine and "outline" in row}


def cogging(rows):
    """The README's picture: the error itself, under the setpoint that keeps changing."""
    traced = _traced(rows, "cogging")
    alone = traced[ALONE]
    with style.panels(2, height=2.1) as (figure, (speed, error)):
        speed.get_gridspec().set_height_ratios([1, 2.6])
        time = np.linspace(0, alone["duration"], len(alone["reference"]))
        speed.plot(time, alone["reference"], color=style.INK)
        speed.set(title=alone["title"], ylabel="Setpoint\n(rad/s)")
        for method in (ALONE, UNTOLD, TOLD):
            (low, high), (colour, label) = traced[method]["outline"], _METHODS[method]
            time = np.linspace(0, alone["duration"], len(low))
            label = label.replace("the cue", "the rotor's angle")
            error.fill_between(time, low, high, color=colour, label=label, linewidth=0.4)
        error.set(xlabel="Time (s)", ylabel="Speed error (rad/s)")
        style.legend_above(error, fontsize=10)
        figure.align_ylabels()
        return style.to_png(figure)


def machines(rows):
    names = distinct(rows, "machine")
    with style.panels(len(names), height=2.0, sharex=False) as (figure, panels):
        for name, axes in zip(names, panels, strict=True):
            for method, row in _traced(rows, name).items():
                (colour, label), levels, units = _METHODS[method], row["levels"], row["units"]
                time = (np.arange(len(levels)) + 0.5) * row["duration"] / len(levels)
                axes.semilogy(time, levels, color=colour, label=label, lw=1.4 + (method == ALONE))
                axes.set(title=row["title"], xlim=(0, row["duration"]))
                axes.set(xlabel=f"Time ({units['time']})", ylabel=f"RMS error ({units['output']})")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter("")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
        figure.align_ylabels()
        return style.to_png(figure)


def learning_curves(rows):
    methods, traced = distinct(rows, "method"), [row for row in rows if "trace" in row]
    loads = distinct(traced, "load")
    with style.panels(len(loads), height=2.4) as (figure, panels):
        for row in traced:
            place, axes = methods.index(row["method"]), panels[loads.index(row["load"])]
            axes.semilogy(
                row["trace"], color=_COLOURS[place], label=row["method"], zorder=9 - place
            )
            axes.set(title=f"{row['loop'].capitalize()}, {row['load']}", ylabel="RMS error")
        panels[-1].set_xlabel("Periods")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
        return style.to_png(figure)
