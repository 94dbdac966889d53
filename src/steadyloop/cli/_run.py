"""``steadyloop run``."""

from pathlib import Path
from typing import TYPE_CHECKING

import typer

from steadyloop.cli._console import complain, progress, say, say_table, warn
from steadyloop.cli._scenario_options import File, Fmu, Out, Settings, load, prepare_folder

if TYPE_CHECKING:
    from steadyloop.studies._outcome import Outcome
    from steadyloop.studies._scenario import Scenario

PAGE = "report.html"


def run(file: File, out: Out, settings: Settings = None, fmu: Fmu = None) -> None:
    """Simulate a scenario file, with learning and without.

    Writes trajectory.csv, summary.json, the trained regulator and report.html. A run that diverges
    keeps what it has and exits with 1.

    \b
    Example:
      steadyloop run conveyor.toml --out results --set kp=2
    """
    from steadyloop.studies._outcome import REGULATOR, SUMMARY, TRAJECTORY

    scenario = load(file, settings, fmu)
    scenario.controller()  # A bad setting is refused before the folder is made.
    prepare_folder(out, (TRAJECTORY, SUMMARY, REGULATOR, PAGE), file, fmu)
    run_and_report(scenario, out)


def run_and_report(scenario: "Scenario", out: Path, introduction: str = "") -> "Outcome":
    """Simulate, write the results, print the main figures, and exit if the run failed."""
    from steadyloop.report._run import headline, write_run_page
    from steadyloop.studies._outcome import compare

    with progress("Simulating") as advance:
        outcome = compare(scenario, lambda done: advance(0.8 * done))
        names = outcome.write(out)
        advance(0.9)
        write_run_page(out / PAGE, outcome, introduction)
    if not outcome.failure:
        say_table(("Over the last third", ""), headline(outcome))
    for note in outcome.notes():
        warn(note)
    say(f"Wrote {out / PAGE}, with {', '.join(names)} beside it.")
    if outcome.failure:
        complain(f"{scenario.source}: {outcome.failure}")
        raise typer.Exit(1)
    return outcome
