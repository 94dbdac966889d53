"""``steadyloop assess``: will this help my loop?"""

import json
from pathlib import Path
from typing import Annotated

import typer

from steadyloop._base.files import make_folder, protect_inputs, write_file
from steadyloop.cli import _log_options as flags
from steadyloop.cli._console import say

_SUMMARY_VERSION = 1


def assess(
    log: flags.Log,
    time: flags.Time = None,
    error: flags.Error = None,
    setpoint: flags.Setpoint = None,
    measurement: flags.Measurement = None,
    command: Annotated[str | None, flags.column("The controller's output (optional).")] = None,
    dt: flags.Step = None,
    limits: flags.Limits = None,
    start: flags.Start = None,
    end: flags.End = None,
    time_unit: flags.Unit = None,
    dates: flags.Dates = None,
    decimal: flags.Mark = None,
    sheet: flags.Sheet = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print only JSON.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write report.html and summary.json here.")
    ] = None,
    angle: flags.Angle = None,
    turn: flags.Turn = None,
    recording: flags.Recording = None,
    wrap: flags.Wrap = None,
    signal: flags.Signals = None,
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
    from steadyloop.logs._read import read_log
    from steadyloop.logs._samples import samples_of

    options = flags.reading(
        time=time, error=error, setpoint=setpoint, measurement=measurement, command=command,
        angle=angle, dt=dt, time_unit=time_unit, dates=dates, decimal=decimal, sheet=sheet,
        turn=turn, wrap=wrap, signals=signal,
    )  # fmt: skip
    limits = checked_limits(limits)
    if out is not None:
        protect_inputs([log], [out / "report.html", out / "summary.json"])
        if out.exists():
            make_folder(out)  # A file in the way is refused before a long log is read.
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
    account = flags.account_of(samples)
    if out is not None:
        from steadyloop.report._assessment import write_assessment

        write_assessment(make_folder(out) / "report.html", log.name, evidence, account)
        write_file(out / "summary.json", summary + "\n")
    found = evidence.assessment
    say(summary if as_json else flags.in_words(account, str(found), found.code))
    if out is not None and not as_json:
        say(f"\nWrote {out / 'report.html'}")
