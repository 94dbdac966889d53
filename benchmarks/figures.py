"""The benchmark page's plots, as PNG bytes."""

import numpy as np

from benchmarks.verdicts import distinct, summary
from steadyloop.report import _style as style

_COLOURS = (style.BLUE, style.GREY, style.GREEN, style.ORANGE, style.RED, style.PURPLE)


def reductions(rows):
    """A mark for each method on each loop, so that the spread behind the table's means shows."""
    loads, loops = distinct(rows, "load"), distinct(rows, "loop")
    with style.panels(height=6.5) as (figure, (axes,)):
        for place, method in enumerate(distinct(rows, "method")):
            values = [
                summary(rows, "reduction", method=method, load=load, loop=loop)
                for load in loads
                for loop in loops
            ]
            heights = np.repeat(np.arange(len(loads)), len(loops)) + 0.13 * (place - 2.5)
            axes.plot(values, heights, "o", color=_COLOURS[place], markersize=4.5, label=method)
        axes.set(xscale="log", xlabel="The PID's RMS error divided by the method's", xmargin=0.03)
        axes.set(title="Reduction, with a dot for each loop", ylim=(len(loads) - 0.5, -0.5))
        axes.set_yticks(range(len(loads)), loads)
        axes.set_yticks(np.arange(len(loads)) + 0.5, minor=True)
        axes.grid(False, axis="y")
        axes.grid(True, axis="y", which="minor")
        axes.tick_params(axis="y", which="both", length=0)
        figure.legend(loc="outside lower center", ncols=3)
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
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        return style.to_png(figure)
