"""What a regulator has learnt: a page of its own, and a section of a run's page."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from steadyloop._base.files import StrPath
from steadyloop.live._gains import gains_of
from steadyloop.live._learning import Learning
from steadyloop.live._shapes import Response, Shape, shapes_of
from steadyloop.live._status import Status
from steadyloop.report._gains import gain_blocks
from steadyloop.report._page import Block, Chart, Heading, Table, Text, Tiles, write_page
from steadyloop.report._style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    axis_label,
    factor,
    legend_above,
    literal,
    panels,
    quantity,
    shortened,
)
from steadyloop.report._times import suited_unit
from steadyloop.studies._schema import UnitsTable

if TYPE_CHECKING:  # Importing it loads Numba.
    from steadyloop.hybrid._regulator import HybridStatus

_LARGEST = 8  # Harmonics listed for each shape.
_POINTS = 1500  # Across a curve: several to each wave of the highest harmonic.
_SURE = 0.5  # Deviation of a response, beside its size, above which it is not worth drawing.
_TITLE_LETTERS, _LABEL_LETTERS, _LEGEND_COLUMNS = 32, 20, 2  # What fits across a phone.
_LEGEND_ROW = 12  # Points of height.


def write_learnt_page(path: StrPath, regulator: Learning, title: str) -> None:
    status, units = regulator.status, UnitsTable()
    tiles = [("Phase", status.phase), ("Has run for", _time(status.samples * regulator.dt, units))]
    if status.reduction != 1.0:
        tiles.append(("Reduction", factor(status.reduction)))
    if regulator.shadow:
        tiles.append(("Expected reduction", factor(status.expected_reduction)))
    blocks: list[Block] = [Tiles(tiles), Text(f"When it was saved: {status.reason}.")]
    blocks += learnt_blocks(regulator, units)
    blocks += counts_blocks(status, {"Back-offs": status.back_offs})
    write_page(path, title, blocks, subtitle="Saved regulator")


def counts_blocks(status: "Status | HybridStatus", more: dict[str, int]) -> list[Block]:
    """The counts that every regulator keeps, and `more`."""
    counts = {
        "Samples": status.samples,
        "Bad readings": status.bad_readings,
        "Bad intervals": status.bad_intervals,
        "Pauses": status.pauses,
        "Spikes and brief upsets": status.spikes,
        "Stuck readings": status.stuck,
        "Saturated commands": status.saturated,
    }
    return [Heading("Counts"), Table((), [(name, f"{n:,}") for name, n in (counts | more).items()])]


def write_block_page(path: StrPath, holder: Learning, title: str) -> None:
    """A board's block holds what was learnt, and nothing of the loop's settings or history."""
    learnt = any(shapes_of(holder)) or gains_of(holder)
    blocks = learnt_blocks(holder, UnitsTable()) if learnt else [Text("It had learnt nothing yet.")]
    write_page(path, title, blocks, subtitle="Learnt by firmware")


def summary(regulator: Learning) -> list[tuple[str, str, str, str]]:
    """For each shape: its name, its period, its largest harmonic, and that one's feedforward."""
    return [
        (
            shape.name,
            _time(shape.length or shape.period, UnitsTable()),
            str(shape.orders[largest := np.abs(shape.load).argmax()]),
            quantity(abs(shape.force[largest])),
        )
        for shape in shapes_of(regulator)[0]
    ]


def shadow_note(regulator: Learning, units: UnitsTable) -> str:
    """What a reader must know of a regulator in shadow."""
    status = regulator.status
    note = (
        "In shadow, nothing is added to the command. Live, it expects a reduction of "
        f"{factor(status.expected_reduction)}."
    )
    if status.period:
        note += (
            f" Part of the error repeats every {_time(status.period, units)}, and to learn the "
            "feedforward for that it must go live and probe."
        )
    return note


def learnt_blocks(regulator: Learning, units: UnitsTable, names: Sequence[str] = ()) -> list[Block]:
    """`names` are those of the signals, if they are known."""
    (shapes, broadband), gains = shapes_of(regulator), gains_of(regulator)
    blocks: list[Block] = [Heading("What was learnt")]
    if regulator.shadow:
        blocks.append(Text(shadow_note(regulator, units)))
    if gains:
        blocks += gain_blocks(gains, units, names)
    if broadband is not None:
        blocks.append(
            Text(
                "It has the loop's impulse response, with which an adaptive filter can cancel "
                "tones of wandering frequency. What that adds has no fixed shape to show."
            )
        )
    elif not shapes:
        nothing = Text(f"Nothing yet: {regulator.status.reason}.")
        return blocks if regulator.shadow or (gains and gains.proved) else [*blocks, nothing]
    for shape in shapes:
        blocks += [_shape_chart(shape, units), _harmonics(shape, units)]
    if broadband is not None and not _is_sure(broadband).any():
        blocks.append(Text("The impulse response is too uncertain to draw, at every frequency."))
        if not shapes:
            return blocks
        broadband = None
    return [*blocks, _response_chart(shapes, broadband, units)]


def _time(seconds: float, units: UnitsTable) -> str:
    unit, size = suited_unit(units.time, seconds)
    return quantity(seconds / size, unit)


def _frequency_unit(units: UnitsTable) -> str:
    return "Hz" if units.time == "s" else f"1/{units.time}" if units.time else ""


def _shape_chart(shape: Shape, units: UnitsTable) -> Chart:
    if shape.length is None:
        across, label = np.linspace(0.0, 360.0, _POINTS), "Angle (degrees)"
        turns = across / 360.0
        caption = f"{shape.name}, over one turn of {_time(shape.period, units)}."
        caption += "" if shape.told else " No angle was given, so the origin is arbitrary."
    else:
        unit, size = suited_unit(units.time, shape.length)
        across = np.linspace(0.0, shape.length / size, _POINTS)
        turns = (shape.padding + across * size) / shape.period
        label = axis_label("Time in the cycle", unit)
        caption = f"{shape.name}, over the {_time(shape.length, units)} that are played."
    force, margin = shape.feedforward(turns), 2.0 * shape.uncertainty
    caption += (
        f" The band is two standard deviations, \N{PLUS-MINUS SIGN}"
        f"{quantity(float(f'{margin:.2g}'), units.command)}. Below is the error that the feedback "
        "alone would leave, less its mean."
    )
    caption += "" if shape.engaged else " This feedforward is not being applied at present."
    with panels(2, height=2.0) as (figure, (above, below)):
        above.fill_between(across, force - margin, force + margin, color=ORANGE, alpha=0.25, lw=0)
        above.plot(across, force, color=ORANGE, linewidth=1.8)
        above.set_title(literal(shortened(shape.name, _TITLE_LETTERS)))
        above.set_ylabel(axis_label("Feedforward", units.command))
        below.plot(across, shape.error_alone(turns), color=GREY, linewidth=1.8)
        below.set(xlabel=label, ylabel=axis_label("Error alone", units.output))
        if shape.length is None:
            below.set_xticks(range(0, 361, 90))
        figure.align_ylabels()
    return Chart(figure, caption)


def _harmonics(shape: Shape, units: UnitsTable) -> Table:
    """The amplitudes of those that cause most error."""
    header = ["Harmonic", "Frequency", "Error alone", "Feedforward", "Deviation"]
    angular = shape.told and shape.length is None
    rows = []
    for index in np.argsort(-np.abs(shape.load), kind="stable")[:_LARGEST]:
        order, force = int(shape.orders[index]), complex(shape.force[index])
        crest = round(-np.angle(force, deg=True) % 360.0 / order, 1)
        rows.append([
            str(order),
            quantity(order / shape.period, _frequency_unit(units)),
            quantity(abs(shape.load[index]), units.output),
            quantity(abs(force), units.command),
            quantity(float(f"{shape.deviation[index]:.2g}"), units.command),
            *[f"{crest:g}\N{DEGREE SIGN}"] * angular,
        ])  # fmt: skip
    return Table(header + ["First peak"] * angular, rows)


def _is_sure(response: Response) -> NDArray[np.bool_]:
    """The points to draw."""
    sure = response.deviation < _SURE * np.abs(response.mean)
    sure[1:] &= np.abs(np.diff(np.angle(response.mean))) < np.pi  # No line across a whole turn.
    return sure


def _response_chart(shapes: list[Shape], broadband: Response | None, units: UnitsTable) -> Chart:
    with panels(2, height=2.0) as (figure, (gain, phase)):
        if broadband is not None:
            sure, degrees = _is_sure(broadband), np.angle(broadband.mean, deg=True)
            sizes = np.where(sure, np.abs(broadband.mean), np.nan)
            gain.plot(broadband.hertz, sizes, color=INK, label="Impulse response")
            phase.plot(broadband.hertz, np.where(sure, degrees, np.nan), color=INK)
        for shape in shapes:
            _mark(gain, phase, shape, BLUE if len(shapes) == 1 else None)
        gain.set(xscale="log", yscale="log")
        gain.set(xlim=_widened(*gain.get_xlim()), ylim=_widened(*gain.get_ylim()))
        for axis in (gain.xaxis, gain.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
        ratio = f"{units.output} per {units.command}" if units.output and units.command else ""
        gain.set_ylabel(axis_label("Gain", ratio))
        rows = math.ceil(len(gain.get_legend_handles_labels()[1]) / _LEGEND_COLUMNS)
        gain.set_title("The loop's response", pad=_LEGEND_ROW * (rows + 1))
        figure.set_figheight(figure.get_figheight() + _LEGEND_ROW * (rows - 1) / 72)
        phase.set(ylim=(-200, 200), yticks=range(-180, 181, 90), ylabel="Phase (degrees)")
        phase.set_xlabel(axis_label("Frequency", _frequency_unit(units)))
        legend_above(gain, columns=_LEGEND_COLUMNS, fontsize=8)
        figure.align_ylabels()
    return Chart(
        figure,
        "The measured closed-loop frequency response, from the feedforward to the measurement. "
        "The bars are one standard deviation.",
    )


def _widened(low: float, high: float) -> tuple[float, float]:
    """A logarithmic range with a margin, and with two powers of ten to label."""
    first, last = 10 ** np.floor(np.log10(low)), 10 ** np.ceil(np.log10(high))
    return (low / 1.2, 1.2 * high) if last > 100 * first else (first, last)


def _mark(gain: Axes, phase: Axes, shape: Shape, colour: str | None) -> None:
    hertz, mean, deviation = shape.response
    size, label = np.abs(mean), literal(shortened(shape.name, _LABEL_LETTERS))
    spread = np.minimum(deviation / size, 0.9)
    bars = gain.errorbar(hertz, size, size * spread, fmt="o", ms=4, lw=1, c=colour, label=label)
    degrees, colour = np.angle(mean, deg=True), str(bars.lines[0].get_color())
    phase.errorbar(hertz, degrees, np.degrees(np.arcsin(spread)), fmt="o", ms=4, lw=1, c=colour)
