"""``steadyloop reproduce``."""

from pathlib import Path
from typing import Annotated

import typer

from steadyloop._base.files import make_folder, write_file
from steadyloop.cli._console import progress, say, say_table, warn


def reproduce(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for trajectories, figures and the page.")
    ] = Path("paper"),
) -> None:
    """Reproduce the paper's three examples, with HybridRegulator.

    Runs the Lorenz system, the Duffing exosystem and the bioreactor, with and without the learnt
    internal model. Writes a CSV file for each run, a PNG for each figure, the three scenario files
    and report.html.

    \b
    Example:
      steadyloop reproduce --out paper
    """
    make_folder(out)
    say("Running the paper's three examples...")
    from steadyloop.report._paper import SUMMARY_HEADER, summary_rows, write_report
    from steadyloop.studies import _paper
    from steadyloop.studies._scenario import shipped_file

    with progress("Simulating") as advance:
        result = _paper.reproduce(advance)
    say("RMS error over the last third of each run:")
    say_table(SUMMARY_HEADER, summary_rows(result))
    with progress("Writing") as advance:
        for done, (name, run) in enumerate(result.runs.items(), start=1):
            run.write_csv(out / f"{name}.csv")
            advance(done / (2 * len(result.runs)))  # The figures take the other half.
        write_report(result, out)
    for name in _paper.EXAMPLES:
        copy, text = out / f"{name}.toml", shipped_file(name)
        if not copy.exists():
            write_file(copy, text)
        elif copy.read_bytes() != text:
            warn(f"{copy} has been edited, so it was neither used nor replaced.")
    say(f"Open {out / 'report.html'}")
