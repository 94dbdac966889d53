"""The page of an assessment: the verdict, the trace, the spectrum and one folded period."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from scipy import stats

from steadyloop.logs._assess import Evidence
from steadyloop.logs._assessment import factor, findings, headline, next_step, span, unit_for
from steadyloop.logs._fit import thin
from steadyloop.logs._samples import Samples, calendar_of
from steadyloop.logs._signals import SETPOINT
from steadyloop.logs._spectrum import Floats, Spectrum
from steadyloop.logs._stamps import DAY
from steadyloop.logs._waveforms import FITTED
from steadyloop.report._page import Block, Chart, Code, Heading, Table, Text, Tiles, write_page
from steadyloop.report._style import BLUE, GREY, INK, ORANGE, decimate, literal, panels

_SPECTRUM_POINTS = 1500
_FOLD_BINS, _FOLD_DOTS = 80, 4000
_MARKED_PERIODS = 4
_CROWDED, _CLOSE_UP = 100, 8  # Periods.
_SHOWN_SIGNALS = 4  # The best of those used. More panels would part them from the error.
_CLOCK_FROM = 60.0  # Seconds. A shorter time reads better as a count from its start.
_CLOCK_TICKS = 6  # As many labels fit on a phone.


def write_assessment(
    path: Path, name: str, evidence: Evidence, account: Sequence[tuple[str, str]]
) -> None:
    """Write the page for the log called `name`. `account` says how the file was read."""
    found = evidence.assessment
    worthwhile = found.verdict == "worth trying"
    gain = "Reduction, if it is a load" if found.hunting else "Expected reduction"
    tiles = [
        (gain, factor(found.expected_reduction)),
        ("Period", span(found.period) if found.period else "none"),
        ("Share that repeats", f"{min(1, sum(each.share for each in found.periods)):.0%}"),
        ("RMS error", f"{found.rms_error:.4g}"),
    ]
    blocks: list[Block] = [
        Text(headline(found), "good" if worthwhile else "warning"),
        Tiles(tiles),
        Table((), findings(found)),
        *(Text(warning, "warning") for warning in found.warnings),
        Heading("What to do next"),
        Text(next_step(found)),
        *([Code(found.code)] if worthwhile else []),
        Heading("The evidence"),
        _trace(evidence),
        *_close_up(evidence),
        _spectrum(evidence),
        *([_orders(evidence)] if found.periods and _on_shaft(evidence) else []),
        *([_fold(evidence)] if found.periods else []),
        Heading("How the log was read"),
        Table((), account),
    ]
    write_page(path, "Will it help this loop?", blocks, subtitle=name)


def _on_shaft(evidence: Evidence) -> bool:
    return evidence.forecast.turns is not None and not evidence.samples.calendar


def _is_tracked(evidence: Evidence) -> bool:
    return evidence.forecast.history is not None and evidence.forecast.turns is None


def _time_axis(axes: Axes, samples: Samples, first: float, last: float) -> tuple[float, float]:
    """Label the axis for the times from `first` to `last`. Return its zero and its unit."""
    start = samples.start
    if start is None or last - first < _CLOCK_FROM or not (samples.dated or last - first <= DAY):
        unit, size = unit_for(last - first)
        axes.set_xlabel(f"Time {'to the end of the log ' * bool(first)}({unit})")
        return -last / size if first else 0.0, size
    untyped: Any = dates
    locator = untyped.AutoDateLocator(minticks=_CLOCK_TICKS // 2, maxticks=_CLOCK_TICKS + 1)
    formatter = untyped.ConciseDateFormatter(locator, show_offset=False)
    formatter.formats[2] = formatter.zero_formats[2] = formatter.zero_formats[3] = "%a\n%d %b"
    formatter.formats[5] = formatter.zero_formats[5] = "%H:%M:%S"
    if not samples.dated:
        formatter.zero_formats[3] = "%H:%M"
    axes.xaxis.set(major_locator=locator, major_formatter=formatter)
    axes.set_xlabel(f"From {samples.clock_at(first)}")
    return float(untyped.date2num(start.replace(tzinfo=None))), DAY


def _traces_beside(evidence: Evidence) -> list[tuple[str, Floats]]:
    """The command and the signals that were used, with their titles."""
    samples = evidence.samples
    named = {SETPOINT: samples.setpoint, **samples.signals}
    used = [each.name for each in evidence.assessment.signals if each.used][:_SHOWN_SIGNALS]
    traces = [("Command", samples.command)]
    traces += [(name.capitalize() if name == SETPOINT else name, named[name]) for name in used]
    return [(name, values) for name, values in traces if values is not None]


def _trace(evidence: Evidence) -> Chart:
    found, samples, forecast = evidence.assessment, evidence.samples, evidence.forecast
    caption, beside = "The error as it was logged.", _traces_beside(evidence)
    history = forecast.history if found.period_range else None
    extras = len(beside) + (history is not None)
    with panels(1 + extras, height=max(2.8 - 0.5 * extras, 1.8)) as (figure, axes):
        zero, size = _time_axis(axes[-1], samples, 0.0, found.duration)
        time = zero + samples.time / size
        axes[0].plot(*decimate(time, samples.error), color=GREY, linewidth=0.8, label="logged")
        if forecast.waveforms or found.learning_time:
            left = samples.error[forecast.unseen] - forecast.predicted
            thinned = decimate(time[forecast.unseen], left)
            # Tracking predicts only stretches.
            form = "." if _is_tracked(evidence) and not found.learning_time else "-"
            axes[0].plot(*thinned, form, color=BLUE, linewidth=0.8, markersize=2, label="left over")
            axes[0].legend(loc="upper left", ncols=2, markerscale=3)
            axes[0].margins(y=0.25)
            caption += " Blue is what is left once the prediction from earlier samples is removed."
        for stretch in found.stretches[1:]:
            axes[0].axvline(zero + stretch.start / size, color=INK, linestyle=":")
        caption += " A dotted line marks each change." * bool(found.stretches)
        axes[0].set_title("Error")
        for panel, (name, values) in zip(axes[1:], beside, strict=False):
            panel.plot(*decimate(time, values), color=GREY, linewidth=0.8)
            panel.set_title(literal(name))
        if history is not None:
            moments, periods = history[:: 1 + len(history) // _SPECTRUM_POINTS].T
            period_unit, period_size = unit_for(periods.min())
            axes[-1].plot(zero + moments / size, periods / period_size, ".-", color=ORANGE)
            axes[-1].ticklabel_format(axis="y", useOffset=False)
            axes[-1].set_title(f"Period ({period_unit})")
    return Chart(figure, caption)


def _close_up(evidence: Evidence) -> list[Chart]:
    """The last few periods, if the whole trace holds too many to show their shape."""
    period, samples = evidence.assessment.period, evidence.samples
    if period is None or evidence.assessment.duration < _CROWDED * period:
        return []
    first, last = samples.time[-1] - _CLOSE_UP * period, samples.time[-1]
    rows = slice(np.searchsorted(samples.time, first), None)
    with panels(height=2.3) as (figure, (axes,)):
        zero, size = _time_axis(axes, samples, first, last)
        time = zero + samples.time[rows] / size
        axes.plot(*decimate(time, samples.error[rows]), color=INK, linewidth=0.8)
        axes.set_title("Error, close up")
    return [Chart(figure, f"The last {_CLOSE_UP} periods.")]


def _spectrum(evidence: Evidence) -> Chart:
    found = evidence.assessment
    centred = evidence.samples.error - evidence.samples.error.mean()
    spectrum = Spectrum(evidence.samples.time, centred, np.ones(len(centred)), found.dt)
    # The highest point of each band, so that no line is lost on the logarithmic axis.
    starts = np.unique(np.geomspace(2, len(spectrum.power) - 1, _SPECTRUM_POINTS).astype(int))
    sizes = np.sqrt(np.maximum.reduceat(spectrum.power, starts))
    unit, size = unit_for(found.period or np.sqrt(found.dt * found.duration))
    with panels() as (figure, (axes,)):
        axes.plot(1 / (starts * spectrum.step * size), sizes, color=INK, linewidth=0.8)
        axes.set(xscale="log", yscale="log" if sizes.all() else "linear")
        for each in found.periods[:_MARKED_PERIODS]:
            axes.axvline(each.period / size, color=ORANGE, alpha=0.45, linewidth=4, zorder=1)
        axes.set(title="Spectrum of the error (RMS)", xlabel=f"Period ({unit})")
    marks = (
        " Orange marks each fundamental; its harmonics lie to the left." if found.periods else ""
    )
    peak = "What repeats stands out as a narrow peak"
    if _on_shaft(evidence):
        peak += ", which a changing speed spreads out"
    return Chart(figure, f"{peak}.{marks}")


def _orders(evidence: Evidence) -> Chart:
    """The order spectrum, whose lines stay sharp at any speed."""
    main = evidence.forecast.waveforms[0]
    orders, shares = zip(*main.harmonics.items(), strict=True)
    with panels(height=2.3) as (figure, (axes,)):
        sizes = evidence.samples.error.std() * np.sqrt(main.share * np.array(shares))
        axes.stem(orders, sizes, basefmt=" ")
        axes.set(title="Order spectrum of the error (RMS)", xlabel="Cycles in one turn")
        axes.set(xlim=(0, 1.05 * max(orders) + 1), ylim=(0, None))
        axes.locator_params(axis="x", integer=True)
    return Chart(
        figure,
        f"The orders that stand out from the noise. The largest is {orders[sizes.argmax()]}. An "
        "eccentric part gives order 1, and a gear or a motor its number of teeth or cogging steps.",
    )


def _calendar(evidence: Evidence) -> str | None:
    """The period of the clock that the error follows throughout, if it does."""
    found, samples = evidence.assessment, evidence.samples
    steady = samples.dated and samples.angle is None and not (found.period_range or found.stretches)
    return calendar_of(found.period) if steady and found.period else samples.calendar


def _fold(evidence: Evidence) -> Chart:
    forecast = evidence.forecast
    main, window = forecast.waveforms[0], forecast.fit.window
    unit, size = unit_for(main.period)
    length = main.period / size
    cycles = main.family.cycles(window.time - window.centre)
    title, label = "Error over one period", f"Time in the period ({unit})"
    folded, other = f"every {span(main.period)}", "belongs to another period"
    if forecast.turns is not None:
        cycles, length, folded = window.time / main.period, 360.0, "at each turn of the shaft"
        title, label = "Error over one turn", "Angle (degrees)"
        other = "the loop's response changing with the speed"
    if calendar := _calendar(evidence):
        samples, rows = evidence.samples, thin(len(evidence.samples.time), FITTED)
        window = replace(window, error=samples.error[rows])
        cycles, folded = samples.calendar_angle(calendar)[rows] / (2 * np.pi), f"every {calendar}"
        length, label = {"day": (24, "Hour of the day"), "week": (7, "Day of the week")}[calendar]
        title, other = f"Error over one {calendar}", "does not follow the clock"
    phase = cycles % 1 * length
    means, edges, _ = stats.binned_statistic(
        phase, window.error, bins=min(_FOLD_BINS, int(np.sqrt(len(phase)))), range=(0, length)
    )
    centres, filled = (edges[1:] + edges[:-1]) / 2, np.isfinite(means)
    shown = slice(None, None, -(-len(phase) // _FOLD_DOTS))
    with panels() as (figure, (axes,)):
        axes.plot(phase[shown], window.error[shown], ".", color=GREY, markersize=2.5, alpha=0.6)
        axes.plot(centres[filled], means[filled], color=BLUE, linewidth=2)
        axes.set(title=title, xlabel=label)
        if calendar == "day":
            axes.set_xticks(range(0, 25, 6), [f"{hour:02}:00" for hour in range(0, 25, 6)])
        elif calendar == "week":
            axes.set_xticks(range(7), ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])
    partly = _is_tracked(evidence) or any(
        each.period for each in evidence.assessment.stretches[-1:]
    )
    part = "The end of the log" if partly else "The log"
    return Chart(
        figure,
        f"{part}, folded {folded}. The blue mean can be learnt. The scatter "
        f"about it is noise, or {other}.",
    )
