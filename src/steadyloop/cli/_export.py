"""``steadyloop export``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from steadyloop.cli._console import say, warn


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
) -> None:
    """Write a trained regulator as plain C for a microcontroller.

    The C starts cold, locks on to the load that was learnt, and falls back to the PID when the load
    is another. It does not go on learning.

    \b
    Example:
      steadyloop export motor.state --out firmware --name motor --precision single
    """
    from steadyloop.export._export import export_c

    chosen: Any = precision  # export_c checks it.
    result = export_c(saved, out, name=name, precision=chosen)
    say(f"Wrote {', '.join(str(path) for path in result.files)}")
    say(f"{result.learnt} It does not go on learning.".strip())
    say(f"Flash: about {result.flash_bytes:,} bytes on a Cortex-M4F, with the maths library.")
    say(f"RAM: {result.ram_bytes:,} bytes for each {name}_state, and no heap.")
    say(f"To build the example, in {out}: {result.build}")
    for caution in result.cautions:
        warn(caution)
