"""``steadyloop sweep``."""

from typing import Annotated, Any

import typer

from steadyloop._base.errors import InputError
from steadyloop.cli._console import progress, say, say_table, warn
from steadyloop.cli._scenario_options import File, Fmu, Out, Settings, load, prepare_folder

_VARY_HELP = (
    "A setting and its values: 1,2,3 or linspace(first, last, count) or geomspace(...) for a grid; "
    "uniform(low, high), loguniform(...), integers(...) or normal(mean, deviation) for random "
    "samples. May be repeated, and replaces the file's [sweep.vary]."
)


def sweep(
    file: File,
    out: Out,
    vary: Annotated[list[str] | None, typer.Option(metavar="KEY=VALUES", help=_VARY_HELP)] = None,
    samples: Annotated[
        int | None, typer.Option(min=1, help="Random samples at each grid point.  [default: 32]")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Fixes the random samples.")] = None,
    settings: Settings = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Local processes.  [default: one per core]")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    fmu: Fmu = None,
) -> None:
    """Run a scenario over a grid or a random sample of settings.

    Writes sweep.csv, spread.png, worst.png and report.html. If it is stopped, the same command
    resumes it. Exits with 1 if a run crashed.

    \b
    Example:
      steadyloop sweep conveyor.toml --out spread --vary kp=1,2 --vary "inertia=uniform(0.01,0.04)"
    """
    from steadyloop.studies._sweep import JOURNAL, TABLE, Sweep
    from steadyloop.studies._sweep_plan import parse_axis, plan
    from steadyloop.studies._tables import split_assignment

    if workers and scheduler:
        raise InputError("--workers counts local processes, and a cluster has its own. Drop one.")
    axes = {
        key: parse_axis(text) for key, text in (split_assignment(v, "--vary") for v in vary or ())
    }
    changes: dict[str, Any] = {"sweep.vary": axes, "sweep.samples": None} if axes else {}
    changes |= {
        k: v for k, v in (("sweep.samples", samples), ("sweep.seed", seed)) if v is not None
    }
    scenario = load(file, settings, fmu).changed(changes)
    cases = plan(scenario)
    prepare_folder(out, (TABLE, JOURNAL, "spread.png", "worst.png", "report.html"), file, fmu)
    study = Sweep(scenario, cases, out)
    if study.rows:
        say(f"Resuming: {len(study.rows):,} of {len(cases):,} runs are done.")
    with progress(f"{len(cases):,} runs") as advance:
        study.finish(workers, scheduler, advance, warn)

    from steadyloop.report._sweep import PAGE, headline, worst_case, write_sweep_report

    write_sweep_report(study)
    say_table(("Sweep", ""), headline(study))
    say(worst_case(study))
    say(f"Wrote {out / PAGE} and {out / TABLE}.")
    if crashed := [row for row in study.rows if row["status"] == "crashed"]:
        raise InputError(
            f"{len(crashed):,} of {len(cases):,} runs crashed. Run {crashed[0]['run']}: "
            f"{crashed[0]['message']}\nThe same command tries those again, and keeps the others."
        )
