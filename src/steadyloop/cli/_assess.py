"""``steadyloop assess``: will this help my loop?"""

import json
import textwrap
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from steadyloop._base.errors import InputError
from steadyloop._base.files import make_folder, protect_inputs, write_file
from steadyloop.cli._console import say

if TYPE_CHECKING:
    from steadyloop.logs._assessment import Assessment
    from steadyloop.logs._samples import Samples

_SUMMARY_VERSION = 1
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


def _column(text: str) -> Any:
    return typer.Option(metavar="COLUMN", help=text)


def _seconds(text: str) -> Any:
    return typer.Option(metavar="SECONDS", help=text)


def assess(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="Text, xlsx, NumPy, MAT, WAV, Parquet or TDMS.")
    ],
    time: Annotated[str | None, _column("The time: a column's name, or its number from 1.")] = None,
    error: Annotated[str | None, _column("The error, setpoint minus measurement.")] = None,
    setpoint: Annotated[str | None, _column("The setpoint, if there is no error.")] = None,
    measurement: Annotated[str | None, _column("The measurement, if there is no error.")] = None,
    command: Annotated[str | None, _column("The controller's output (optional).")] = None,
    dt: Annotated[float | None, _seconds("The time between rows, in place of a column.")] = None,
    limits: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="The actuator's limits.")
    ] = None,
    start: Annotated[float | None, _seconds("Begin this long after the first sample.")] = None,
    end: Annotated[float | None, _seconds("End this long after the first sample.")] = None,
    time_unit: Annotated[TimeUnit | None, typer.Option(help="The time column's unit.")] = None,
    dates: Annotated[DateOrder | None, typer.Option(help="How to read 01/02/03.")] = None,
    decimal: Annotated[Decimal | None, typer.Option(help="The decimal mark.")] = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="A workbook's sheet, or a file in a zip.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print only JSON.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write report.html and summary.json here.")
    ] = None,
    angle: Annotated[str | None, _column("A shaft's angle, or day or week by the clock.")] = None,
    turn: Annotated[
        float | None, typer.Option(metavar="COUNT", help="What the angle counts in one turn.")
    ] = None,
    recording: Annotated[
        int | None, typer.Option(metavar="N", help="Which of several recordings, from 1.")
    ] = None,
    wrap: Annotated[
        float | None, typer.Option(metavar="COUNT", help="Where an error that is an angle wraps.")
    ] = None,
    signal: Annotated[
        list[str] | None, _column("A measured signal that may explain the error. Repeatable.")
    ] = None,
) -> None:
    """Say from a log how much of the error could go.

    \b
    Examples:
      steadyloop assess log.csv --out assessment
      steadyloop assess log.txt --dt 0.001 --error 2 --json
      steadyloop assess drive.tdms --error speed --angle encoder --turn 4096
      steadyloop assess office.csv --signal outdoor --signal sun --angle day
    """
    from steadyloop.logs._arguments import checked_limits
    from steadyloop.logs._assess import examine
    from steadyloop.logs._read import Options, read_log
    from steadyloop.logs._samples import samples_of

    if dt is not None and time is not None:
        raise InputError("Give either --time or --dt, not both.")
    if turn is not None and (angle is None or not 1e-30 < turn < 1e30):
        raise InputError(f"--turn is {turn:g}. Give it with --angle and above zero, such as 360.")
    if wrap is not None and not (wrap == 0 or 1e-30 < wrap < 1e30):
        raise InputError(f"--wrap is {wrap:g}. Give the count of one turn, such as 360, or 0.")
    if dt is not None and not 1e-30 < dt < 1e30:
        raise InputError(f"--dt is {dt:g}. Give the seconds between rows, above zero.")
    limits = checked_limits(limits)
    if out is not None:
        protect_inputs([log], [out / "report.html", out / "summary.json"])
        if out.exists():
            make_folder(out)  # A file in the way is refused before a long log is read.
    roles = ("time", "error", "setpoint", "measurement", "command", "angle")
    names = zip(roles, (time, error, setpoint, measurement, command, angle), strict=True)
    options = Options(
        columns={role: name for role, name in names if name is not None},
        timed=dt is None,
        time_unit=time_unit,
        dates=dates,
        decimal=decimal and {Decimal.POINT: ".", Decimal.COMMA: ","}[decimal],
        sheet=sheet,
        turn=turn,
        wrap=wrap,
        signals=signal or (),
    )
    samples = samples_of(read_log(log, options), dt=dt, between=(start, end), recording=recording)
    evidence = examine(samples, limits)
    source = {
        "form": samples.form,
        "columns": samples.columns,
        "skipped": dict(samples.skipped),
        "notes": samples.notes,
        "doubts": samples.doubts,
        "start": samples.start.isoformat() if samples.start and samples.dated else None,
    }
    fields = {"version": _SUMMARY_VERSION, **evidence.assessment.to_dict(), "source": source}
    summary = json.dumps(fields, indent=2)
    account = _account(samples)
    if out is not None:
        from steadyloop.report._assessment import write_assessment

        write_assessment(make_folder(out) / "report.html", log.name, evidence, account)
        write_file(out / "summary.json", summary + "\n")
    say(summary if as_json else _in_words(account, evidence.assessment))
    if out is not None and not as_json:
        say(f"\nWrote {out / 'report.html'}")


def _in_words(account: list[tuple[str, str]], found: "Assessment") -> str:
    """The account and the assessment, with all but the lines to paste wrapped."""

    def wrapped(line: str) -> str:
        indent = " " * _LABEL_WIDTH * (":" in line[:_LABEL_WIDTH])
        return textwrap.fill(line, _LINE_WIDTH, subsequent_indent=indent)

    lines = [f"{label + ':':<{_LABEL_WIDTH}}{text}" for label, text in account]
    lines += ["", *str(found).splitlines()]
    return "\n".join(line if line in found.code else wrapped(line) for line in lines)


def _account(samples: "Samples") -> list[tuple[str, str]]:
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
