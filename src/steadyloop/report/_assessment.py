"""The page of an assessment: the verdict, the trace, the spectrum and one folded period."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import stats

from steadyloop.logs._assess import Evidence
from steadyloop.logs._assessment import factor, findings, headline, next_step, span, unit_for
from steadyloop.logs._spectrum import Spectrum
from steadyloop.report._page import Block, Chart, Code, Heading, Table, Text, Tiles, write_page
from steadyloop.report._style import BLUE, GREY, INK, ORANGE, decimate, panels

_SPECTRUM_POINTS = 1500
_FOLD_BINS, _FOLD_DOTS = 80, 4000
_MARKED_PERIODS = 4
_CROWDED, _CLOSE_UP = 100, 8  # Periods.


def write_assessment(
    path: Path, name: str, evidence: Evidence, account: Sequence[tuple[str, str]]
) -> None:
    """Write the page for the log called `name`. `account` says how the file was read."""
    found = evidence.assessment
    worthwhile = found.verdict == "worth trying"
    tiles = [
        ("Expected reduction", factor(found.expected_reduction)),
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
        *([_orders(evidence)] if found.periods and evidence.forecast.turns is not None else []),
        *([_fold(evidence)] if found.periods else []),
        Heading("How the log was read"),
        Table((), account),
    ]
    write_page(path, "Will it help this loop?", blocks, subtitle=name)


def _is_tracked(evidence: Evidence) -> bool:
    return evidence.forecast.history is not None and evidence.forecast.turns is None


def _trace(evidence: Evidence) -> Chart:
    unit, size = unit_for(evidence.assessment.duration)
    time, forecast = evidence.time / size, evidence.forecast
    caption = "The error as it was logged."
    history = forecast.history if evidence.assessment.period_range else None
    extras = (evidence.command is not None) + (history is not None)
    with panels(1 + extras, height=2.3 if extras else 2.8) as (figure, axes):
        axes[0].plot(*decimate(time, evidence.error), color=GREY, linewidth=0.8, label="logged")
        if forecast.waveforms:
            left = evidence.error[forecast.unseen] - forecast.predicted
            thinned = decimate(time[forecast.unseen], left)
            form = "." if _is_tracked(evidence) else "-"  # Tracking predicts only stretches.
            axes[0].plot(*thinned, form, color=BLUE, linewidth=0.8, markersize=2, label="left over")
            axes[0].legend(loc="upper left", ncols=2, markerscale=3)
            axes[0].margins(y=0.25)
            caption += " Blue is what is left once the prediction from earlier samples is removed."
        for stretch in evidence.assessment.stretches[1:]:
            axes[0].axvline(stretch.start / size, color=INK, linestyle=":")
        axes[0].set_title("Error")
        if evidence.command is not None:
            axes[1].plot(*decimate(time, evidence.command), color=GREY, linewidth=0.8)
            axes[1].set_title("Command")
        if history is not None:
            moments, periods = history[:: 1 + len(history) // _SPECTRUM_POINTS].T
            period_unit, period_size = unit_for(periods.min())
            axes[-1].plot(moments / size, periods / period_size, ".-", color=ORANGE)
            axes[-1].ticklabel_format(axis="y", useOffset=False)
            axes[-1].set_title(f"Period ({period_unit})")
        axes[-1].set_xlabel(f"Time ({unit})")
    return Chart(figure, caption)


def _close_up(evidence: Evidence) -> list[Chart]:
    """The last few periods, if the whole trace holds too many to show their shape."""
    period, duration = evidence.assessment.period, evidence.assessment.duration
    if period is None or duration < _CROWDED * period:
        return []
    rows = slice(np.searchsorted(evidence.time, duration - _CLOSE_UP * period), None)
    unit, size = unit_for(_CLOSE_UP * period)
    with panels(height=2.3) as (figure, (axes,)):
        time = (evidence.time[rows] - evidence.time[-1]) / size
        axes.plot(*decimate(time, evidence.error[rows]), color=INK, linewidth=0.8)
        axes.set(title="Error, close up", xlabel=f"Time to the end of the log ({unit})")
    return [Chart(figure, f"The last {_CLOSE_UP} periods.")]


def _spectrum(evidence: Evidence) -> Chart:
    found = evidence.assessment
    centred = evidence.error - evidence.error.mean()
    spectrum = Spectrum(evidence.time, centred, np.ones(len(centred)), found.dt)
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
    if evidence.forecast.turns is not None:
        peak += ", which a changing speed spreads out"
    return Chart(figure, f"{peak}.{marks}")


def _orders(evidence: Evidence) -> Chart:
    """The order spectrum, whose lines stay sharp at any speed."""
    main = evidence.forecast.waveforms[0]
    orders, shares = zip(*main.harmonics.items(), strict=True)
    with panels(height=2.3) as (figure, (axes,)):
        sizes = evidence.error.std() * np.sqrt(main.share * np.array(shares))
        axes.stem(orders, sizes, basefmt=" ")
        axes.set(title="Order spectrum of the error (RMS)", xlabel="Cycles in one turn")
        axes.set(xlim=(0, 1.05 * max(orders) + 1), ylim=(0, None))
        axes.locator_params(axis="x", integer=True)
    return Chart(
        figure,
        f"The orders that stand out from the noise. The largest is {orders[sizes.argmax()]}. An "
        "eccentric part gives order 1, and a gear or a motor its number of teeth or cogging steps.",
    )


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
    partly = _is_tracked(evidence) or any(
        each.period for each in evidence.assessment.stretches[-1:]
    )
    part = "The end of the log" if partly else "The log"
    return Chart(
        figure,
        f"{part}, folded {folded}. The blue mean can be learnt. The scatter "
        f"about it is noise, or {other}.",
    )
