"""Draws one loop's run."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.population import laws, trial
from benchmarks.population.loops import PERIODS

_COLOURS = {"alone": "0.7", "told": "tab:blue", "untold": "tab:orange"}


def draw(loop, build, path):
    runs = {"alone": laws.library(loop, False).run(loop)}
    runs |= {mode: laws.BUILDS[build](loop).run(loop, mode == "told") for mode in trial.MODES}
    figure = Figure((13, 9), layout="constrained")
    levels, *rows = figure.subplots(5, sharex=True)
    time = np.linspace(0, PERIODS, runs["alone"].shape[1])
    for name, (error, *_) in runs.items():
        each = np.sqrt(np.mean(error.reshape(PERIODS, -1) ** 2, axis=1))
        levels.stairs(each, baseline=None, color=_COLOURS[name], label=name, linewidth=1.5)
    levels.set(yscale="log", ylabel="RMS error of a period")
    levels.legend(ncols=3)
    for mode, errors, commands in zip(trial.MODES, rows[::2], rows[1::2], strict=True):
        for axes, row in ((errors, 0), (commands, 1)):
            axes.plot(time, runs["alone"][row], color=_COLOURS["alone"], linewidth=0.6)
            axes.plot(time, runs[mode][2 * row], color=_COLOURS[mode], linewidth=0.6)
        errors.set_ylabel(f"Error, {mode}")
        commands.set_ylabel(f"Feedforward, {mode},\nover the feedback alone")
    rows[-1].set(xlabel=f"Periods of {time.size // PERIODS} samples", xlim=(0, PERIODS))
    figure.suptitle(f"Loop {loop.number}: {', '.join(loop.traits.values())}")
    figure.savefig(path, dpi=90)
