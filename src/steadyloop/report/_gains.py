"""The tables and the chart of what was learnt from the setpoint and the signals."""

import math
from collections.abc import Sequence

from steadyloop.live._gains import Estimate, Gains, SetpointGains, SignalGain
from steadyloop.report._page import Block, Chart, Table, Text
from steadyloop.report._style import ORANGE, axis_label, literal, panels, shortened
from steadyloop.report._times import larger_unit
from steadyloop.studies._schema import UnitsTable

_NO_WEIGHT = "no weight"
_LABEL_LETTERS = 32  # What fits across a phone.
_MOST_DIGITS = 5  # Of an estimate, however sure it is.


def gain_tables(gains: Gains, units: UnitsTable, names: Sequence[str] = ()) -> list[Text | Table]:
    """The figures, each with the words that explain it. `names` are the signals', if known."""
    blocks: list[Text | Table] = []
    told = ["the setpoint"] * bool(gains.setpoint) + ["the signals"] * bool(gains.signals)
    if not gains.proved:
        blocks.append(Text(f"The error has not been shown to follow {' or '.join(told)}."))
    elif gains.setpoint:
        blocks += [
            Text(
                "The feedforward from the setpoint, as a drive would take it, on top of any that "
                "the loop has already. Each \N{PLUS-MINUS SIGN} is one standard deviation."
            ),
            _setpoint_table(gains.setpoint, units),
        ]
    if any(gains.signals):
        unit, size = larger_unit(units.time, gains.period)
        period = f"{gains.period / size:.3g} {unit}".strip()
        blocks.append(
            Text(
                "The feedforward from each signal. The gain is the command for each unit of it, "
                f"about its mean. The lag is the phase delay at a period of {period}. The curve is "
                "the most that the feedforward departs from a straight line. Each "
                "\N{PLUS-MINUS SIGN} is one standard deviation."
            )
        )
    if gains.signals and (gains.proved or any(gains.dependent)):
        rows = [
            [_name(index, names), *_cells(signal, gains.dependent[index], units)]
            for index, signal in enumerate(gains.signals)
        ]
        blocks.append(Table(("Signal", "Gain", "Lag", "Curve"), rows))
    if any(gains.dependent):
        blocks.append(
            Text(
                "A signal is left out if the loop itself moves it, since to feed it forward would "
                "close a second loop. If it is the setpoint, give it as the setpoint."
            )
        )
    return blocks


def gain_blocks(gains: Gains, units: UnitsTable, names: Sequence[str] = ()) -> list[Block]:
    """Those, and the curve of each signal that has weight."""
    blocks: list[Block] = [*gain_tables(gains, units, names)]
    weighted = [(index, signal) for index, signal in enumerate(gains.signals) if signal]
    if not weighted:
        return blocks
    with panels(len(weighted), height=1.9, sharex=False) as (figure, rows):
        for axes, (index, signal) in zip(rows, weighted, strict=True):
            values, force, deviation = signal.curve
            low, high = force - 2.0 * deviation, force + 2.0 * deviation
            axes.fill_between(values, low, high, color=ORANGE, alpha=0.25, lw=0)
            axes.plot(values, force, color=ORANGE, linewidth=1.8)
            axes.set_xlabel(literal(shortened(f"Signal {_name(index, names)}", _LABEL_LETTERS)))
            axes.set_ylabel(axis_label("Feedforward", units.command))
            axes.locator_params(axis="x", nbins=5)
        figure.align_ylabels()
    caption = (
        "The steady feedforward from each signal, less that at the signal's mean. The band is "
        "about two standard deviations. The axes are even about that mean, so they may include "
        "values that a signal never took."
    )
    return [*blocks, Chart(figure, caption)]


def _name(index: int, names: Sequence[str]) -> str:
    """Signals count from 0, as in the list that `step` is given and in `status`."""
    return f"{index}: {names[index]}" if index < len(names) else str(index)


def _setpoint_table(gains: SetpointGains, units: UnitsTable) -> Table:
    command, output, time = units.command or "command", units.output or "unit", units.time or "time"
    rows = {
        "Position": f"{command} per {output}",
        "Speed": f"{command} per {output}/{time}",
        "Acceleration": f"{command} per {output}/{time}\N{SUPERSCRIPT TWO}",
        "Friction": f"{command}, with the speed's sign",
    }
    cells = [
        (name, _with_deviation(gain), unit) if gain.mean else (name, _NO_WEIGHT, "")
        for (name, unit), gain in zip(rows.items(), gains, strict=True)
    ]
    return Table(("Setpoint", "Gain", "Unit"), cells)


def _cells(signal: SignalGain | None, dependent: bool, units: UnitsTable) -> list[str]:
    if signal is None:
        return ["left out" if dependent else _NO_WEIGHT, "", ""]
    lag, deviation = signal.lag
    unit, size = larger_unit(units.time, abs(lag))
    timing = _with_deviation(Estimate(abs(lag) / size, deviation / size), unit)
    return [
        _with_deviation(signal.gain, units.command),
        f"lead of {timing}" if lag < 0 else timing,
        _with_deviation(signal.bend, units.command) if signal.bend else "straight",
    ]


def _with_deviation(estimate: Estimate, unit: str = "") -> str:
    """The mean, to about the second digit of its deviation."""
    mean, deviation = estimate
    if not (mean and 0.0 < deviation < math.inf):
        return f"{mean:.4g} {unit}".strip()
    digits = 2 + math.floor(math.log10(abs(mean))) - math.floor(math.log10(deviation))
    mean = float(f"{mean:.{min(max(digits, 1), _MOST_DIGITS)}g}")
    return f"{mean:g} \N{PLUS-MINUS SIGN} {float(f'{deviation:.2g}'):g} {unit}".strip()
