"""The figures and the page of ``steadyloop reproduce``."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from steadyloop._base.files import write_file
from steadyloop.report._page import Block, Chart, Heading, Table, Text, Tiles, write_page
from steadyloop.report._paper_tables import (
    COVARIANCE_HEADER,
    COVERAGE_HEADER,
    ROUGH,
    SUMMARY_HEADER,
    TITLES,
    covariance_rows,
    coverage_rows,
    summary_rows,
    winners,
)
from steadyloop.report._style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    legend_above,
    panels,
    to_pdf,
    to_png,
)
from steadyloop.simulation._trajectory import Trajectory
from steadyloop.studies._paper import BOUNDED, RISK, RIVALS, Reproduction

_SIGNED = "It has the paper's sign, measurement minus reference, and below it is its size."
_START_UP = 0.15  # The share of a run whose error may leave the signed axes.
_SPANS = 30  # Of a run, in each of which the covariances' errors are averaged.


def write_report(result: Reproduction, folder: Path, *, pdf: bool = False) -> None:
    """Write a PNG for each figure, a PDF too if asked, and ``report.html``."""
    charts = _charts(result)
    for name, chart in charts.items():
        write_file(folder / f"{name}.png", to_png(chart.figure))
        if pdf:
            write_file(folder / f"{name}.pdf", to_pdf(chart.figure))
    rows = summary_rows(result)
    blocks: list[Block] = [
        Tiles([(row[0], row[-1]) for row in rows if row[0] != TITLES["lorenz-kp700"]]),
        Text(
            "Each number is how many times the learnt internal model cuts the RMS error, over "
            "the last third of the run, against the same feedback alone. The command is "
            "u = kp rho(e) e + sat(mu(eta)), where eta filters past commands and mu is the mean of "
            "a Gaussian process, refitted every 0.1 units of time. It sees only the error."
        ),
        Table(SUMMARY_HEADER, rows),
        Text(ROUGH),
        Heading("Example 1: a Lorenz system follows a sine"),
        charts["lorenz-feedforward"],
        charts["lorenz-error"],
        _assumptions(result, "lorenz"),
        Heading("Example 2: a Duffing oscillator as the exosystem"),
        charts["duffing-error"],
        _assumptions(result, "duffing"),
        Heading("Example 3: a continuous fermenter"),
        Text(
            "Zero error is out of reach here for any controller. "
            f"{result.assumptions['bioreactor']['ideal command'].evidence} Feedback of "
            f"near-infinite gain still leaves an RMS error of {result.high_gain_error:.2g} g/l.",
            "warning",
        ),
        charts["bioreactor-open-loop"],
        charts["bioreactor-error"],
        charts["bioreactor-states"],
        _assumptions(result, "bioreactor"),
        Heading("Other covariances, and least squares"),
        Text(
            "The same runs with only the covariance changed. The linear one is regularised least "
            "squares on eta, the kind of identifier that the paper argues against. With a linear "
            "term the fitted noise may also fall a hundred times lower, which is part of any lead."
        ),
        Table(COVARIANCE_HEADER, covariance_rows(result)),
        Text(winners(result)),
        charts["covariances"],
        Heading("Lemma 1: the bound on the model's error"),
        charts["error-bound"],
        Table(COVERAGE_HEADER, coverage_rows(result)),
        Text(
            "The table covers the last third of each run. The lemma takes the training commands "
            "for the ideal one plus independent noise. They are the loop's own, which stray from "
            "it smoothly, and the fit takes that for signal. For the last column, the same "
            "windows were fitted again with the ideal command as their targets."
        ),
        Heading("Run them yourself"),
        Text(
            "lorenz.toml, duffing.toml and bioreactor.toml lie beside this page, for steadyloop "
            "run, check and sweep. The manual's page on the paper, docs/paper.md, lists where "
            "they depart from the printed text."
        ),
    ]
    write_page(
        folder / "report.html",
        "The paper's three examples",
        blocks,
        subtitle="Harry, Guay, Wang and Braatz, "
        "“Data-Driven Nonlinear Regulation: Gaussian Process Learning”",
    )


def _assumptions(result: Reproduction, example: str) -> Table:
    words = {True: "yes", False: "no", None: "unknown"}
    rows = [
        (f.name[0].upper() + f.name[1:], words[f.holds], f.evidence)
        for f in result.assumptions[example]
    ]
    return Table(("Assumption", "Holds", "Evidence"), rows)


def _charts(result: Reproduction) -> dict[str, Chart]:
    runs = result.runs
    return {
        "lorenz-feedforward": Chart(
            _lorenz_feedforward(result),
            "The paper's Figure 2: the learnt feedforward against the ideal command u*. Below, the "
            "distance between them. The two gains give nearly the same curves.",
        ),
        "lorenz-error": Chart(
            _lorenz_error(runs),
            "The paper's Figure 3: the error with and without the internal model, at two gains. "
            f"{_SIGNED}",
        ),
        "duffing-error": Chart(
            _duffing_error(runs),
            f"The paper's Figure 4: the error with and without the internal model. {_SIGNED} Ten "
            "samples span less than a period, so that model must extrapolate; a hundred span more.",
        ),
        "bioreactor-open-loop": Chart(
            _concentrations(runs["bioreactor-open-loop"], "Open loop, with a feed of 20 g/l"),
            "The paper's Figure 6: the fermenter left to itself, while its yield swings by half.",
        ),
        "bioreactor-error": Chart(
            _bioreactor_error(result),
            f"The paper's Figure 7: the error and the feed. {_SIGNED} It returns each time the "
            "ideal feed passes the limit.",
        ),
        "bioreactor-states": Chart(
            _concentrations(runs["bioreactor"], "Closed loop, with the substrate held at 23.4 g/l"),
            "The paper's Figure 8: the fermenter under the regulator.",
        ),
        "covariances": Chart(
            _covariances(result),
            f"Not in the paper: each covariance's RMS error, in {_SPANS} equal spans of each run.",
        ),
        "error-bound": Chart(
            _bounds(result),
            f"Not in the paper: Lemma 1's bound at a risk of {RISK:.0%}, from the model in use at "
            "each moment, beside the true distance from the feedforward to the ideal command.",
        ),
    }


def _errors(signed: Axes, size: Axes, unit: str, *traces: tuple[Trajectory, str, str]) -> None:
    """Draw errors as the paper does, and their sizes above the dips of their zero crossings."""
    for run, colour, name in traces:
        signed.plot(run.time, -run.error, color=colour, label=name)
        size.semilogy(run.time, np.abs(run.error), color=colour, linewidth=0.8)
    settled = np.concatenate([-run.error[int(_START_UP * len(run)) :] for run, _, _ in traces])
    low, high = settled.min(), settled.max()
    margin = 0.15 * (high - low)
    signed.set(ylim=(low - margin, high + margin), ylabel=f"Error e ({unit})")
    size.set_ylim(bottom=min(run.rms_error() for run, _, _ in traces) / 100)
    size.set_ylabel(f"|e| ({unit})")
    legend_above(signed, columns=2)


def _covariances(result: Reproduction) -> Figure:
    with panels(len(RIVALS), height=2.4, sharex=False) as (figure, rows):
        for axes, (name, rivals) in zip(rows, RIVALS.items(), strict=True):
            traces = {"Feedback only": f"{name}-feedback-only", **rivals}.items()
            for (label, key), colour in zip(
                traces, (GREY, BLUE, GREEN, ORANGE, PURPLE), strict=True
            ):
                run = result.runs[key]
                times, errors = (np.array_split(v, _SPANS) for v in (run.time, run.error))
                sizes = [np.sqrt(np.mean(part**2)) for part in errors]
                axes.semilogy([part.mean() for part in times], sizes, color=colour, label=label)
            in_hours = name == "bioreactor"
            axes.set_xlabel("Time (h)" if in_hours else "Time (s)")
            axes.set_ylabel(f"{TITLES[name]}\nRMS error" + " (g/l)" * in_hours)
        legend_above(rows[0], columns=2, fontsize=8)
        figure.align_ylabels()
    return figure


def _bounds(result: Reproduction) -> Figure:
    with panels(len(BOUNDED), height=2.4, sharex=False) as (figure, rows):
        for axes, name in zip(rows, BOUNDED, strict=True):
            time, found = result.runs[name].time, result.coverage[name]
            axes.semilogy(time, found.bound, color=ORANGE, linewidth=0.6, label="Bound")
            axes.semilogy(time, found.miss, color=BLUE, linewidth=0.6, label="|Learnt - ideal|")
            axes.set_ylim(bottom=np.median(found.miss) / 100)
            in_hours = name == "bioreactor"
            axes.set_xlabel("Time (h)" if in_hours else "Time (s)")
            axes.set_ylabel(TITLES[name] + " (g/l)" * in_hours)
        legend_above(rows[0])
    return figure


def _lorenz_feedforward(result: Reproduction) -> Figure:
    ideal = result.ideal["lorenz"]
    with panels(2) as (figure, (top, bottom)):
        top.plot(result.runs["lorenz-kp500"].time, ideal, color=GREY, lw=4, label="Ideal, u*")
        for gain, colour, style in ((500, BLUE, "-"), (700, ORANGE, "--")):
            run = result.runs[f"lorenz-kp{gain}"]
            top.plot(run.time, run.feedforward, style, color=colour, label=f"Learnt, kp {gain}")
            bottom.semilogy(run.time, np.abs(run.feedforward - ideal), color=colour, linewidth=0.6)
        top.set_ylabel("Feedforward (no unit)")
        bottom.set(xlabel="Time (s)", ylabel="|Learnt - ideal| (no unit)", ylim=(1e-4, None))
        legend_above(top, columns=2)
    return figure


def _lorenz_error(runs: dict[str, Trajectory]) -> Figure:
    with panels(4, height=2.0) as (figure, rows):
        for signed, size, gain in zip(rows[::2], rows[1::2], (500, 700), strict=True):
            _errors(
                signed,
                size,
                "no unit",
                (runs[f"lorenz-kp{gain}-feedback-only"], GREY, f"Feedback only, kp {gain}"),
                (runs[f"lorenz-kp{gain}"], BLUE, "With internal model"),
            )
        rows[-1].set_xlabel("Time (s)")
    return figure


def _duffing_error(runs: dict[str, Trajectory]) -> Figure:
    with panels(2) as (figure, (signed, axes)):
        _errors(
            signed,
            axes,
            "no unit",
            (runs["duffing-feedback-only"], GREY, "Feedback only"),
            (runs["duffing"], BLUE, "Window of 10"),
            (runs["duffing-window100"], GREEN, "Window of 100"),
        )
        axes.set_xlabel("Time (s)")
    return figure


def _bioreactor_error(result: Reproduction) -> Figure:
    run = result.runs["bioreactor"]
    with panels(3, height=2.3) as (figure, (signed, top, bottom)):
        alone = (result.runs["bioreactor-feedback-only"], GREY, "Feedback only")
        _errors(signed, top, "g/l", alone, (run, BLUE, "With internal model"))
        top.set_ylim(bottom=1e-5)
        bottom.plot(run.time, result.ideal["bioreactor"], color=INK, lw=0.7, label="Ideal, u*")
        bottom.plot(run.time, run.command, color=BLUE, label="Applied")
        bottom.axhline(run.command.max(), color=RED, linestyle=":", label="Limit")
        bottom.set(xlabel="Time (h)", ylabel="Substrate in feed (g/l)")
        legend_above(bottom, columns=2)
    return figure


def _concentrations(run: Trajectory, title: str) -> Figure:
    names = {"X": "Biomass", "S": "Substrate", "P": "Product"}
    with panels(3, height=1.8) as (figure, rows):
        for axes, (state, name) in zip(rows, names.items(), strict=True):
            axes.plot(run.time, run[state], color=BLUE)
            axes.set_ylabel(f"{name} {state} (g/l)")
        rows[0].set_title(title, wrap=True)
        rows[-1].set_xlabel("Time (h)")
    return figure
