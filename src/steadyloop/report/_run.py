"""The page and the figures of one run."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from steadyloop._base.files import StrPath
from steadyloop.live._regulator import Regulator
from steadyloop.report._learnt import learnt_blocks
from steadyloop.report._page import Block, Chart, Heading, Table, Text, Tiles, write_page
from steadyloop.report._style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    axis_label,
    decimate,
    factor,
    legend_above,
    literal,
    panels,
    quantity,
)
from steadyloop.report._times import larger_unit, suited_unit
from steadyloop.simulation._plant import Vector
from steadyloop.simulation._trajectory import Trajectory
from steadyloop.studies._outcome import Outcome, envelope
from steadyloop.studies._scenario import Scenario

_PHASE_COLOURS = {
    "watching": GREY,
    "probing": ORANGE,
    "learning": PURPLE,
    "active": GREEN,
    "backed off": RED,
    "frozen": BLUE,
    "shadow": INK,
}
_START_UP = 0.05  # The share of a run in which the first transient may leave the axes.
_PHASE_BAND = 0.07  # Of the axes' height. Full colours in a band differ more than pale tints do.
_CLOSE_UP_PERIODS = 4
_ENVELOPE_BINS = 120
_FEWEST_SAMPLES = 32  # For a spectrum or a close-up that shows anything.


def write_run_page(path: StrPath, outcome: Outcome, introduction: str = "") -> None:
    """Write the report of a run, whether it finished or not."""
    scenario = outcome.scenario
    blocks: list[Block] = [Text(introduction)] if introduction else []
    if outcome.failure:
        blocks.append(Text(str(outcome.failure), "bad"))
    else:
        blocks.append(Tiles(headline(outcome)))
        blocks.append(
            Text(
                "These are true errors, free of the sensor's noise, over the last third of the "
                f"run: from {_time(outcome, outcome.late)} on."
            )
        )
    blocks += [Text(note, "warning") for note in outcome.notes()]
    if len(outcome.run) > 1:
        blocks += _charts(outcome)
    if isinstance(outcome.learner, Regulator) and not outcome.failure:
        signals = scenario.settings.cues.signals
        names = [str(text) for text in (signals if isinstance(signals, list) else [signals])]
        blocks += learnt_blocks(outcome.learner, scenario.settings.units, names)
    if outcome.phases():
        blocks += [Heading("Learning phases"), _phase_table(outcome)]
    blocks += settings_blocks(scenario)
    write_page(path, scenario.title, blocks, subtitle="Simulated run")


def headline(outcome: Outcome) -> list[tuple[str, str]]:
    """The main figures of a finished run, labelled and formatted."""
    figures, units = outcome.figures(), outcome.scenario.settings.units
    if outcome.twin is None:
        return [
            ("RMS error", quantity(figures["rms_error"], units.output)),
            ("Peak error", quantity(figures["peak_error"], units.output)),
        ]
    alone = quantity(figures["rms_error_feedback_only"], units.output)
    items = [
        ("RMS error, feedback alone", "failed" if outcome.twin_failure else alone),
        ("RMS error, with learning", quantity(figures["rms_error"], units.output)),
        ("Reduction", factor(figures["reduction"])),
    ]
    if outcome.expected_reduction is not None:
        items[1:] = [
            ("RMS error, in shadow", items[1][1]),
            ("Expected reduction", factor(outcome.expected_reduction)),
        ]
    cues = outcome.scenario.settings.cues
    # With a cue, the learner's period is the last turn's, or a cycle's padded length.
    if figures["period"] and cues.angle is None and cues.cycle_start is None:
        items.append(("Period found", _time(outcome, figures["period"])))
    return items


def _time_unit(outcome: Outcome, length: float) -> tuple[str, float]:
    return larger_unit(outcome.scenario.settings.units.time, length)


def _time(outcome: Outcome, value: float) -> str:
    unit, size = _time_unit(outcome, value)
    return quantity(value / size, unit)


def settings_blocks(scenario: Scenario) -> list[Block]:
    """The settings as they were run, overrides included."""
    tables = {k: v for k, v in scenario.to_dict().items() if isinstance(v, dict) and k != "units"}
    rows: list[tuple[str, Any]] = [("FMU", scenario.fmu)] if scenario.fmu else []
    for table, content in tables.items():
        for key, value in content.items():
            parts = value.items() if isinstance(value, dict) else [("", value)]
            rows += [(f"{table}.{key}.{name}".rstrip("."), item) for name, item in parts]
    return [Heading("Settings"), Table(("Key", "Value"), rows)]


def error_figure(outcome: Outcome, title: str = "") -> Figure:
    """The error beside that of feedback alone: as it is, and as an RMS on a logarithmic scale."""
    units, duration = outcome.scenario.settings.units, float(outcome.run.time[-1])
    period = outcome.figures()["period"]
    if period and duration > 2 * period:  # Whole periods to a stretch, or its RMS would ripple.
        stretch = period * np.ceil(duration / period / _ENVELOPE_BINS)
    else:
        stretch = max(duration / _ENVELOPE_BINS, 2 * duration / len(outcome.run))
    bins, (unit, size) = max(int(duration / stretch), 1), _time_unit(outcome, duration)
    with panels(2, height=2.3) as (figure, (trace, level)):
        for run, colour, label in _compared(outcome):
            shown = run.time <= duration
            points = decimate(run.time[shown] / size, run.error[shown])
            trace.plot(*points, color=colour, label=label)
            rms = envelope(run, bins * stretch, bins)
            middles = (np.arange(bins) + 0.5) * stretch / size
            level.plot(middles, np.where(rms > 0, rms, np.nan), c=colour)
        if not outcome.failure:
            _fit_after_start_up(trace, [run.error for run, _, _ in _compared(outcome)])
        if np.any(outcome.run.error):
            _logarithmic(level)
        trace.set_ylabel(axis_label("Error", units.output))
        level.set(xlabel=axis_label("Time", unit), xlim=(0, duration / size))
        level.set_ylabel(axis_label("RMS error", units.output))
        legend_above(trace)
        _mark_phases(level, outcome, size)
        figure.align_ylabels()
        trace.set_title(literal(title), pad=24 if title else 0)
    return figure


def _logarithmic(axes: Axes) -> None:
    """Scale the height so, with plain numbers if it spans only a decade or two."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    if 3 * low < high < 100 * low:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")


def _charts(outcome: Outcome) -> list[Block]:
    blocks: list[Block] = [
        Heading("Error"),
        Chart(
            error_figure(outcome),
            "Setpoint minus output, and below it the RMS of that on a logarithmic scale. "
            "A large transient at the start may leave the upper axes.",
        ),
        Heading("Command"),
        Chart(_command_figure(outcome), "What the controller commanded, after its limits."),
    ]
    if outcome.failure or np.sum(outcome.run.time >= outcome.late) < _FEWEST_SAMPLES:
        return blocks
    if outcome.twin is not None and outcome.expected_reduction is None:
        blocks.append(_close_up(outcome))
    if np.ptp(outcome.run.error[outcome.run.time >= outcome.late]) > 0:
        caption = "Over the last third. What has a steady period stands out as a narrow peak."
        blocks += [Heading("Spectrum"), Chart(_spectrum_figure(outcome), caption)]
    return blocks


def _compared(outcome: Outcome) -> list[tuple[Trajectory, str, str]]:
    kind = outcome.scenario.settings.controller.kind
    if outcome.twin is None:
        return [(outcome.run, BLUE, "Open loop" if kind == "open-loop" else "Feedback alone")]
    alone = "PID alone" if kind == "regulator" else "Feedback alone"
    ours = "With steadyloop" + ", in shadow" * (outcome.expected_reduction is not None)
    return [(outcome.twin, GREY, alone), (outcome.run, BLUE, ours)]


def _command_figure(outcome: Outcome) -> Figure:
    run, settings = outcome.run, outcome.scenario.settings
    unit, size = _time_unit(outcome, run.time[-1])
    time = run.time / size
    with panels(height=2.6) as (figure, (axes,)):
        axes.plot(*decimate(time, run.command), color=BLUE, label="Command")
        if outcome.twin is not None:
            axes.plot(*decimate(time, run.feedforward), color=ORANGE, label="Feedforward")
        if not outcome.failure:
            shown = [run.command] if outcome.twin is None else [run.command, run.feedforward]
            _fit_after_start_up(axes, shown)
        low, high = axes.get_ylim()
        for index, limit in enumerate(
            x for x in settings.controller.limits or () if low < x < high
        ):
            axes.axhline(limit, color=RED, linestyle=":", label=None if index else "Limit")
        axes.set_xlabel(axis_label("Time", unit))
        axes.set_ylabel(axis_label("Command", settings.units.command))
        legend_above(axes)
    return figure


def _close_up(outcome: Outcome) -> Chart:
    run, settings = outcome.run, outcome.scenario.settings
    period = outcome.figures()["period"] or _dominant_period(outcome)
    shown = run.time >= max(run.time[-1] - _CLOSE_UP_PERIODS * period, outcome.late)
    time, feedforward = run.time[shown], run.feedforward[shown]
    ideal = outcome.ideal_command(float(time[0]))
    caption = "The feedforward at the end of the run"
    if ideal is None:
        caption += ". The ideal command u* is shown only for relative degree 1 and stable zeros."
    else:
        caption += ", and the ideal command u* that would hold the error at zero."
        if settings.simulation.dt:
            caption += " It is drawn early by the loop's delay, as the controller must give it."
        if settings.controller.kind == "regulator":
            ideal = ideal[0], ideal[1] - ideal[1].mean() + feedforward.mean()
            caption += " Their means are aligned, since the feedback supplies the constant part."
    unit, size = _time_unit(outcome, run.time[-1])
    with panels(height=2.6) as (figure, (axes,)):
        points = decimate(time / size, feedforward)
        axes.plot(*points, color=ORANGE, linewidth=2.4, label="Feedforward")
        if ideal is not None:
            axes.plot(
                ideal[0] / size, ideal[1], color=INK, linestyle="--", label="Ideal command u*"
            )
        axes.set_xlabel(axis_label("Time", unit))
        axes.set_ylabel(axis_label("Command", settings.units.command))
        legend_above(axes)
    return Chart(figure, caption)


def _spectrum(run: Trajectory, start: float) -> tuple[Vector, Vector]:
    """Each line's RMS, under a Blackman window. A hybrid arc is resampled to even times."""
    late = run.time >= start
    time = np.linspace(run.time[late][0], run.time[-1], np.count_nonzero(late))
    error, window = np.interp(time, run.time, run.error), np.blackman(len(time))
    amplitudes = np.sqrt(2) * np.abs(np.fft.rfft((error - error.mean()) * window)) / window.sum()
    return np.fft.rfftfreq(len(time), time[1] - time[0])[1:], amplitudes[1:]


def _dominant_period(outcome: Outcome) -> float:
    run = outcome.run if outcome.twin is None or outcome.twin_failure else outcome.twin
    frequencies, amplitudes = _spectrum(run, outcome.late)
    return float(1 / frequencies[amplitudes.argmax()])


def _spectrum_figure(outcome: Outcome) -> Figure:
    """On the axes of an assessment's page: RMS against the period, both logarithmic."""
    units = outcome.scenario.settings.units
    period = outcome.figures()["period"] or _dominant_period(outcome)
    unit, size = suited_unit(units.time, period)
    with panels(height=3.0) as (figure, (axes,)):
        for run, colour, label in _compared(outcome)[bool(outcome.twin_failure) :]:
            frequencies, amplitudes = _spectrum(run, outcome.late)
            # The highest line in each sliver of a logarithmic axis, so that no peak is lost.
            edges = np.unique(np.geomspace(1, len(frequencies), 1500).astype(int)) - 1
            peaks = np.maximum.reduceat(amplitudes, edges)
            axes.loglog(1 / (frequencies[edges] * size), peaks, color=colour, label=label)
        axes.set_ylim(bottom=max(axes.get_ylim()[0], 1e-8 * axes.get_ylim()[1]))
        axes.set_title("Spectrum of the error (RMS)", pad=24)
        axes.set(xlabel=axis_label("Period", unit), ylabel=axis_label("RMS", units.output))
        legend_above(axes)
    return figure


def _fit_after_start_up(axes: Axes, signals: list[Vector]) -> None:
    """Scale to what follows the first transient, which could otherwise flatten all the rest."""
    whole = np.concatenate(signals)
    settled = np.concatenate([values[int(_START_UP * len(values)) :] for values in signals])
    low, high = settled.min(), settled.max()
    if 1e-6 * np.ptp(whole) < high - low < 0.7 * np.ptp(whole):
        axes.set_ylim(low - 0.2 * (high - low), high + 0.2 * (high - low))


def _stretches(outcome: Outcome) -> list[tuple[str, str, float, float]]:
    """Each stay in a phase: its name, why it began, when, and for how long."""
    phases = outcome.phases()
    ends = [time for time, _, _ in phases[1:]] + [float(outcome.run.time[-1])]
    pairs = zip(phases, ends, strict=False)
    return [(phase, why, start, end - start) for (start, phase, why), end in pairs]


def _phase_table(outcome: Outcome) -> Table:
    """A row for each phase and reason, since a changing load renews them dozens of times."""
    stays: dict[tuple[str, str], list[tuple[float, float]]] = {}
    for phase, why, start, length in _stretches(outcome):
        stays.setdefault((phase, why), []).append((start, length))
    rows = []
    for (phase, why), spans in stays.items():
        first, total = spans[0][0], sum(length for _, length in spans)
        rows.append((phase, _time(outcome, first), len(spans), _time(outcome, total), why))
    return Table(("Phase", "First at", "Times", "In all", "Why it began"), rows)


def _mark_phases(axes: Axes, outcome: Outcome, size: float) -> None:
    spans: dict[str, list[tuple[float, float]]] = {}
    for phase, _, start, length in _stretches(outcome):
        spans.setdefault(phase, []).append((start / size, length / size))
    for phase, stretches in spans.items():
        axes.broken_barh(
            stretches, (1 - _PHASE_BAND, _PHASE_BAND), transform=axes.get_xaxis_transform(),
            label=literal(phase), facecolor=_PHASE_COLOURS.get(phase, GREY),
        )  # fmt: skip
    if spans:
        low, high = axes.get_ylim()
        if axes.get_yscale() == "log":  # Room for the band above the curves.
            axes.set_ylim(top=high * (high / low) ** _PHASE_BAND)
        legend_above(axes, fontsize=8)
