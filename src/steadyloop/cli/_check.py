"""``steadyloop check``."""

import typer

from steadyloop.cli._console import progress, say, say_table
from steadyloop.cli._scenario_options import File, Settings, load

_RESULTS = {True: "holds", False: "FAILS", None: "unknown"}


def check(file: File, settings: Settings = None) -> None:
    """Check a scenario against the paper's assumptions.

    Gives each with its evidence, and says whether Regulator may serve. Exits with 1 if one fails.

    \b
    Example:
      steadyloop check conveyor.toml
    """
    from steadyloop.studies._verdict import advice, assumptions_of

    scenario = load(file, settings)
    found = assumptions_of(scenario)
    rows = [(item.name, _RESULTS[item.holds], item.evidence) for item in found]
    say_table(("Assumption", "Result", "Evidence"), rows)
    with progress("Trying Regulator") as advance:
        sentences = advice(scenario, found, advance)
    say("\n" + "\n".join(sentences))
    if any(item.holds is False for item in found):
        raise typer.Exit(1)
