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
    pdf: Annotated[bool, typer.Option("--pdf", help="Write each figure as a PDF too.")] = False,
) -> None:
    """Reproduce the paper's three examples, with HybridRegulator.

    Runs the Lorenz system, the Duffing exosystem and the bioreactor, with and without the learnt
    internal model, and compares the paper's covariance with others and with least squares. Writes
    a CSV file for each run, a PNG for each figure, the three scenario files and report.html.

    \b
    Example:
      steadyloop reproduce --out paper
    """
    make_folder(out)
    say("Running the paper's three examples...")
    from steadyloop.report import _paper_tables as tables
    from steadyloop.report._paper import write_report
    from steadyloop.studies import _paper
    from steadyloop.studies._scenario import shipped_file

    with progress("Simulating") as advance:
        result = _paper.reproduce(advance)
    say("RMS error over the last third of each run:")
    say_table(tables.SUMMARY_HEADER, tables.summary_rows(result))
    say("\nThe reduction with each covariance. The linear one is least squares:")
    say_table(tables.COVARIANCE_HEADER, tables.covariance_rows(result))
    say(f"\n{tables.winners(result)}\n{tables.ROUGH}")
    with progress("Writing") as advance:
        for done, (name, run) in enumerate(result.runs.items(), start=1):
            run.write_csv(out / f"{name}.csv")
            advance(done / (2 * len(result.runs)))  # The figures take the other half.
        write_report(result, out, pdf=pdf)
    for name in _paper.EXAMPLES:
        copy, text = out / f"{name}.toml", shipped_file(name)
        if not copy.exists():
            write_file(copy, text)
        elif copy.read_bytes() != text:
            warn(f"{copy} has been edited, so it was neither used nor replaced.")
    say(f"Open {out / 'report.html'}")
