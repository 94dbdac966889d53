"""What `assess` and `train` share: the options for reading a log, and the account of it."""

import re
import textwrap
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from steadyloop._base.errors import InputError

if TYPE_CHECKING:
    from steadyloop.logs._read import Options
    from steadyloop.logs._samples import Samples

_LINE_WIDTH = 100
_LABEL_WIDTH = 11

TimeUnit = StrEnum("TimeUnit", "ns us ms s min h d")


class DateOrder(StrEnum):
    DAY = "day-first"
    MONTH = "month-first"
    YEAR = "year-first"


class Decimal(StrEnum):
    POINT = "point"
    COMMA = "comma"


def column(text: str) -> Any:
    return typer.Option(metavar="COLUMN", help=text)


def seconds(text: str) -> Any:
    return typer.Option(metavar="SECONDS", help=text)


Log = Annotated[
    Path, typer.Argument(metavar="LOG", help="Text, xlsx, NumPy, MAT, WAV, Parquet or TDMS.")
]
Time = Annotated[str | None, column("The time: a column's name, or its number from 1.")]
Error = Annotated[str | None, column("The error, setpoint minus measurement.")]
Setpoint = Annotated[str | None, column("The setpoint, with the measurement or the error.")]
Measurement = Annotated[str | None, column("The measurement, if there is no error.")]
Step = Annotated[float | None, seconds("The time between rows, in place of a column.")]
Limits = Annotated[
    tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="The actuator's limits.")
]
Start = Annotated[float | None, seconds("Begin this long after the first sample.")]
End = Annotated[float | None, seconds("End this long after the first sample.")]
Unit = Annotated[TimeUnit | None, typer.Option(help="The time column's unit.")]
Dates = Annotated[DateOrder | None, typer.Option(help="How to read 01/02/03.")]
Mark = Annotated[Decimal | None, typer.Option(help="The decimal mark.")]
Sheet = Annotated[
    str | None, typer.Option(metavar="NAME", help="A workbook's sheet, or a file in a zip.")
]
Angle = Annotated[str | None, column("A shaft's angle, or day or week by the clock.")]
Turn = Annotated[
    float | None, typer.Option(metavar="COUNT", help="What the angle counts in one turn.")
]
Recording = Annotated[
    int | None, typer.Option(metavar="N", help="Which of several recordings, from 1.")
]
Wrap = Annotated[
    float | None, typer.Option(metavar="COUNT", help="Where an error that is an angle wraps.")
]
Signals = Annotated[
    list[str] | None, column("A measured signal that may explain the error. Repeatable.")
]


def reading(
    *,
    dt: float | None,
    time_unit: TimeUnit | None,
    dates: DateOrder | None,
    decimal: Decimal | None,
    sheet: str | None,
    turn: float | None,
    wrap: float | None,
    signals: list[str] | None,
    **columns: str | None,
) -> "Options":
    """The flags, checked. `columns` has the column that was named for each role, or None."""
    from steadyloop.logs._read import Options

    if dt is not None and columns["time"] is not None:
        raise InputError("Give either --time or --dt, not both.")
    if turn is not None and (columns["angle"] is None or not 1e-30 < turn < 1e30):
        raise InputError(f"--turn is {turn:g}. Give it with --angle and above zero, such as 360.")
    if wrap is not None and not (wrap == 0 or 1e-30 < wrap < 1e30):
        raise InputError(f"--wrap is {wrap:g}. Give the count of one turn, such as 360, or 0.")
    if dt is not None and not 1e-30 < dt < 1e30:
        raise InputError(f"--dt is {dt:g}. Give the seconds between rows, above zero.")
    return Options(
        columns={role: name for role, name in columns.items() if name is not None},
        timed=dt is None,
        time_unit=time_unit,
        dates=dates,
        decimal=decimal and {Decimal.POINT: ".", Decimal.COMMA: ","}[decimal],
        sheet=sheet,
        turn=turn,
        wrap=wrap,
        signals=signals or (),
    )


def account_of(samples: "Samples") -> list[tuple[str, str]]:
    """How the file was read, as labels and sentences."""
    from steadyloop.logs._samples import CALENDAR

    columns = ", ".join(f"{role} = {name}" for role, name in samples.columns.items())
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in samples.skipped.items())
    skipped = f"{samples.skipped.total():,} skipped" + (f" ({reasons})" if reasons else "")
    rows = [
        ("Read as", f"{samples.form}."),
        ("Columns", f"{columns}."),
        ("Rows", f"{len(samples.time):,} used, {skipped}."),
    ]
    if samples.start:
        text = f"from {samples.clock_at(0)} to {samples.clock_at(samples.time[-1])}."
        if samples.dated and samples.angle is None and samples.time[-1] > CALENDAR["week"]:
            text += " --angle day or --angle week takes the clock as an angle."
        rows.append(("Clock", text))
    return rows + [("Note", note) for note in samples.notes]


def in_words(account: list[tuple[str, str]], result: str, code: str) -> str:
    """The account and the result, with all but the lines of `code` wrapped."""

    def wrapped(line: str) -> str:
        indent = " " * _LABEL_WIDTH * (":" in line[:_LABEL_WIDTH])
        # A role stays beside its column.
        tied = re.sub(r"( \d+)? = ", lambda found: found[0].replace(" ", "\0"), line)
        return textwrap.fill(tied, _LINE_WIDTH, subsequent_indent=indent).replace("\0", " ")

    lines = [f"{label + ':':<{_LABEL_WIDTH}}{text}" for label, text in account]
    lines += ["", *result.splitlines()]
    return "\n".join(line if line in code else wrapped(line) for line in lines)
