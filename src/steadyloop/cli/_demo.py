"""``steadyloop demo``."""

from pathlib import Path
from typing import Annotated

import typer

from steadyloop._base.errors import InputError
from steadyloop.cli._console import say
from steadyloop.cli._scenario_options import Out, prepare_folder

# For each shipped scenario: the machine, and what steadyloop is given.
_DEMOS = {
    "film": (
        "A PI controller holds the tension of a film that is drawn off an out-of-round roll, "
        "through two samples of delay. Only the load cell's slight noise limits the reduction, so "
        "expect far less of a real machine: the other demos have random loads too.",
        "neither the plant nor the period",
    ),
    "cogging": (
        "A PI controller holds the speed of a motor that cogs, and the setpoint keeps changing.",
        "only the rotor's angle",
    ),
    "move": (
        "A PID takes a linear axis through the same move again and again, with irregular pauses.",
        "only when each move starts",
    ),
    "servo": (
        "A PID turns a table through moves that never repeat, against inertia and friction.",
        "only the setpoint",
    ),
    "room": (
        "A PI thermostat heats an office through two months of changing weather.",
        "only the time of day",
    ),
    "fans": (
        "A PID holds a table still against two fans, whose speeds are close and wander.",
        "only the angle of each fan",
    ),
}

Name = Annotated[str, typer.Argument(metavar="[NAME]", help=f"One of {', '.join(_DEMOS)}.")]


def demo(name: Name = "film", out: Out = Path("steadyloop-demo")) -> None:
    """See it work: a simulated machine, with learning and without.

    Needs no input. Writes report.html, and the scenario file as a start for your own.

    \b
    Example:
      steadyloop demo cogging --out demo
    """
    if name not in _DEMOS:
        raise InputError(f"There is no demo {name!r:.60}. Choose from {', '.join(_DEMOS)}.")

    from steadyloop._base.files import write_file
    from steadyloop.cli._run import run_and_report
    from steadyloop.report._run import error_figure
    from steadyloop.report._style import to_png
    from steadyloop.studies._scenario import shipped, shipped_file

    machine, cue = _DEMOS[name]
    introduction = (
        f"{machine} The loop is simulated twice, alone and with steadyloop, which is given {cue}."
    )
    stem = "demo" if name == "film" else name  # Users' scripts rely on demo.toml.
    prepare_folder(out, ())
    say(introduction + "\n")
    outcome = run_and_report(shipped(stem), out, introduction)
    write_file(out / "error.png", to_png(error_figure(outcome, outcome.scenario.title)))
    copy = out / f"{stem}.toml"
    if not copy.exists():  # One that is there may hold the user's edits.
        write_file(copy, shipped_file(stem))
    say(f"Next, edit {copy} and try: steadyloop run {copy} --out {out}")
