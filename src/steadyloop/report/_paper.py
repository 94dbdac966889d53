"""The figures and the page of ``steadyloop reproduce``."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from steadyloop._base.files import write_file
from steadyloop.report._page import Block, Chart, Heading, Table, Text, Tiles, write_page
from steadyloop.report._style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    factor,
    legend_above,
    panels,
    to_png,
)
from steadyloop.simulation._trajectory import Trajectory
from steadyloop.studies._paper import Reproduction

_TITLES = {
    "lorenz-kp500": "Lorenz, kp 500",
    "lorenz-kp700": "Lorenz, kp 700",
    "duffing": "Duffing, window 10",
    "duffing-window100": "Duffing, window 100",
    "bioreactor": "Bioreactor",
}
SUMMARY_HEADER = ("Run", "Feedback only", "With internal model", "Reduction")

_DEPARTURES = (
    (
        "Example 1, M",
        "Row 9 has no 1 above the diagonal.",
        "The full chain. As printed, the command reaches 1 of the 10 states.",
    ),
    (
        "Example 1, r11",
        "The denominator is sigma² + a11.",
        "It is sigma² + a11², or the regulator equations do not hold.",
    ),
    (
        "Example 1, r22",
        "-(sigma / a3) r23",
        "+(sigma / a3) r23, for the same reason. The ideal command drawn here is solved "
        "numerically, and uses neither.",
    ),
    (
        "First interval",
        "u = kp rho(e) e",
        "The same sign as in the control law. As printed it is positive feedback.",
    ),
    (
        "Lemma 1",
        "gamma holds a bound on the change of the variance.",
        "Its square root, which is what bounds the change of the standard deviation.",
    ),
    (
        "Sign of e",
        "Measurement minus reference.",
        "Setpoint minus measurement, as everywhere in steadyloop, so u = kp rho(e) e + sat(mu).",
    ),
    (
        "Order, Examples 2 and 3",
        "6, where the general rule gives more.",
        "6, as printed.",
    ),
    (
        "Window",
        "10, of samples or of intervals.",
        "10 samples, one at each jump. Duffing is also run with 100.",
    ),
    (
        "Noise variance",
        "Not given.",
        "Fitted at each jump, and at least 1e-6 of the variance of the window's commands.",
    ),
    (
        "Other settings",
        "Not given.",
        "Jumps every 0.1 in Examples 2 and 3; a saturation of 45 in Example 3; runs of 30 s, 30 s "
        "and 100 h.",
    ),
)


def summary_rows(result: Reproduction) -> list[tuple[str, str, str, str]]:
    """Return the table of RMS errors, under `SUMMARY_HEADER`."""
    return [
        (_TITLES[c.name], f"{c.feedback_only:.4g}", f"{c.learning:.3g}", factor(c.reduction))
        for c in result.comparisons
    ]


def write_report(result: Reproduction, folder: Path) -> None:
    """Write a PNG for each figure, and ``report.html``."""
    charts = _charts(result)
    for name, chart in charts.items():
        write_file(folder / f"{name}.png", to_png(chart.figure))
    rows = summary_rows(result)
    blocks: list[Block] = [
        Tiles([(row[0], row[-1]) for row in rows if row[0] != _TITLES["lorenz-kp700"]]),
        Text(
            "Each number is how many times the learnt internal model cuts the RMS error, over "
            "the last third of the run, against the same feedback alone. The command is "
            "u = kp rho(e) e + sat(mu(eta)), where eta filters past commands and mu is the mean of "
            "a Gaussian process, refitted every 0.1 units of time. It sees only the error."
        ),
        Table(SUMMARY_HEADER, rows),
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
        Heading("Where this departs from the printed text"),
        Table(("Where", "Printed", "Here, and why"), _DEPARTURES),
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
    findings = result.assumptions[example].findings
    rows = [(f.name.capitalize(), words[f.holds], f.evidence) for f in findings]
    return Table(("Assumption", "Holds", "Evidence"), rows)


def _charts(result: Reproduction) -> dict[str, Chart]:
    runs = result.runs
    return {
        "lorenz-feedforward": Chart(
            _lorenz_feedforward(result),
            "The learnt feedforward against the ideal command u*, and the distance between them. "
            "The two gains give nearly the same curves.",
        ),
        "lorenz-error": Chart(
            _lorenz_error(runs), "The error with and without the internal model, at two gains."
        ),
        "duffing-error": Chart(
            _duffing_error(runs),
            "The error with and without the internal model. Ten samples span less than a period, "
            "so that model must extrapolate; a hundred span several.",
        ),
        "bioreactor-open-loop": Chart(
            _concentrations(runs["bioreactor-open-loop"], "Open loop, with a feed of 20 g/l"),
            "The fermenter left to itself, while its cell-mass yield swings by half.",
        ),
        "bioreactor-error": Chart(
            _bioreactor_error(result),
            "The error and the feed. The error returns each time the ideal feed passes the limit.",
        ),
        "bioreactor-states": Chart(
            _concentrations(runs["bioreactor"], "Closed loop, with the substrate held at 23.4 g/l"),
            "The fermenter under the regulator.",
        ),
    }


def _errors(axes: Axes, label: str, *traces: tuple[Trajectory, str, str]) -> None:
    """Draw sizes of errors on a log scale, cut off below the dips of their zero crossings."""
    for run, colour, name in traces:
        axes.semilogy(run.time, np.abs(run.error), color=colour, label=name, linewidth=0.8)
    axes.set_ylim(bottom=min(run.rms_error() for run, _, _ in traces) / 100)
    axes.set_ylabel(label)
    legend_above(axes, columns=2)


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
    with panels(2) as (figure, both):
        for axes, gain in zip(both, (500, 700), strict=True):
            _errors(
                axes,
                "|Error| (no unit)",
                (runs[f"lorenz-kp{gain}-feedback-only"], GREY, f"Feedback only, kp {gain}"),
                (runs[f"lorenz-kp{gain}"], BLUE, "With internal model"),
            )
        both[-1].set_xlabel("Time (s)")
    return figure


def _duffing_error(runs: dict[str, Trajectory]) -> Figure:
    with panels(height=4.0) as (figure, (axes,)):
        _errors(
            axes,
            "|Error| (no unit)",
            (runs["duffing-feedback-only"], GREY, "Feedback only"),
            (runs["duffing"], BLUE, "Window of 10"),
            (runs["duffing-window100"], GREEN, "Window of 100"),
        )
        axes.set_xlabel("Time (s)")
    return figure


def _bioreactor_error(result: Reproduction) -> Figure:
    run = result.runs["bioreactor"]
    with panels(2) as (figure, (top, bottom)):
        alone = (result.runs["bioreactor-feedback-only"], GREY, "Feedback only")
        _errors(top, "|Error| (g/l)", alone, (run, BLUE, "With internal model"))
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
