"""``steadyloop export``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from steadyloop.cli._console import say, warn


def _room(help: str, metavar: str = "N") -> Any:
    return typer.Option(
        metavar=metavar, help=help, rich_help_panel="Capacity, with --learn or --fmu"
    )


def export(
    saved: Annotated[
        Path, typer.Argument(metavar="SAVED", help="The file that a regulator's save() wrote.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")],
    name: Annotated[
        str, typer.Option(help="Names the files, and is the prefix of every symbol.")
    ] = "regulator",
    precision: Annotated[
        str, typer.Option(metavar="double|single", help="Compute in double or in float.")
    ] = "double",
    learn: Annotated[bool, typer.Option("--learn", help="Write C that goes on learning.")] = False,
    fmu: Annotated[
        bool, typer.Option("--fmu", help="Write an FMU that learns, for Simulink or Modelica.")
    ] = False,
    harmonics: Annotated[
        int | None, _room("Harmonics of each angle and recipe. Also caps a frozen export.")
    ] = None,
    angles: Annotated[int | None, _room("Angles followed at once, told or found.")] = None,
    recipes: Annotated[int | None, _room("Kinds of cycle remembered.")] = None,
    taps: Annotated[int | None, _room("Length of the short memory. 0 leaves it out.")] = None,
    longest_period: Annotated[
        float | None, _room("The longest to be found without a cue. 0 leaves that out.", "SECONDS")
    ] = None,
) -> None:
    """Write a regulator as C for a microcontroller, or as an FMU.

    The C starts cold, applies what was learnt, and falls back to the PID when the load is another.
    With --learn it goes on learning, and the regulator need not have been trained.

    \b
    Example:
      steadyloop export motor.state --out firmware --name motor --precision single --learn
    """
    from steadyloop.export._capacity import Choices
    from steadyloop.export._export import export_c
    from steadyloop.export._fmu import export_fmu

    choices = Choices(harmonics, angles, recipes, taps, longest_period)
    if fmu:
        unit = export_fmu(saved, out, name, precision, choices)
        say(f"Wrote {unit.path}")
        say(f"{unit.learnt} It goes on learning.".strip())
        cautions = unit.cautions
    else:
        chosen: Any = precision  # export_c checks it.
        result = export_c(saved, out, name=name, precision=chosen, learn=learn, **vars(choices))
        say(f"Wrote {', '.join(str(path) for path in result.files)}")
        manner = "It goes on learning." if learn else "It does not go on learning."
        say(" ".join([result.learnt, manner, *result.notes]).strip())
        say(f"Flash: about {result.flash_bytes:,} bytes on a Cortex-M4F, with the maths library.")
        say(f"RAM: {result.ram_bytes:,} bytes for each {name}_state, and no heap.")
        say(f"To build the example, in {out}: {result.build}")
        cautions = result.cautions
    for caution in cautions:
        warn(caution)
