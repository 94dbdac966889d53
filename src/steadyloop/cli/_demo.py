"""``steadyloop demo``."""

from pathlib import Path

from steadyloop.cli._console import say
from steadyloop.cli._scenario_options import Out, prepare_folder

_INTRODUCTION = (
    "A PI controller holds the tension of a film that is drawn off an out-of-round roll, through a "
    "noisy load cell and two samples of delay. The loop is simulated twice, alone and with "
    "steadyloop, which is told neither the plant nor the period."
)


def demo(out: Out = Path("steadyloop-demo")) -> None:
    """See it work: a realistic loop, with learning and without.

    Needs no input. Writes report.html, and the scenario file as a start for your own.

    \b
    Example:
      steadyloop demo --out demo
    """
    from steadyloop._base.files import write_file
    from steadyloop.cli._run import run_and_report
    from steadyloop.report._run import error_figure
    from steadyloop.report._style import to_png
    from steadyloop.studies._scenario import SHIPPED, shipped

    prepare_folder(out, ())
    say(_INTRODUCTION + "\n")
    outcome = run_and_report(shipped("demo"), out, _INTRODUCTION)
    write_file(out / "error.png", to_png(error_figure(outcome, outcome.scenario.title)))
    copy = out / "demo.toml"
    if not copy.exists():  # One that is there may hold the user's edits.
        write_file(copy, (SHIPPED / "demo.toml").read_bytes())
    say(f"Next, edit {copy} and try: steadyloop run {copy} --out {out}")
