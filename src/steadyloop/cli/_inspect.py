"""``steadyloop inspect``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from steadyloop._base.errors import InputError
from steadyloop.cli._console import say, say_table
from steadyloop.cli._run import PAGE
from steadyloop.cli._scenario_options import Out, prepare_folder

if TYPE_CHECKING:
    from steadyloop.live._learning import Learning


def inspect(
    saved: Annotated[
        Path,
        typer.Argument(
            metavar="SAVED", help="What a regulator's save() wrote, or a board's block."
        ),
    ],
    out: Out,
) -> None:
    """Show what a saved regulator has learnt.

    Writes report.html: the feedforward against the angle or the time in the cycle, with its
    uncertainty, the largest harmonics, and the loop's measured response.

    \b
    Example:
      steadyloop inspect motor.state --out learnt
    """
    from steadyloop.export._block import holder, is_block, read_block
    from steadyloop.report._learnt import summary, write_block_page, write_learnt_page

    from_board = is_block(saved)
    regulator = holder(read_block(saved)) if from_board else _load(saved)
    prepare_folder(out, (PAGE,), saved)
    (write_block_page if from_board else write_learnt_page)(out / PAGE, regulator, saved.name)
    if not from_board:
        say(f"{regulator.status.phase.capitalize()}: {regulator.status.reason}.")
    if rows := summary(regulator):
        say_table(("Learnt", "Period", "Largest harmonic", "Its feedforward"), rows)
    say(f"Wrote {out / PAGE}.")


def _load(saved: Path) -> "Learning":
    from steadyloop._base.saved import read_saved
    from steadyloop.live._regulator import Compensator, Regulator

    kind = read_saved(saved)[0]
    if kind not in ("regulator", "compensator"):
        raise InputError(
            f"{saved} holds a {kind!r:.40}, which learns no shape against an angle. Give a "
            "Regulator or a Compensator; in Python, HybridRegulator.model shows its model."
        )
    return (Regulator if kind == "regulator" else Compensator).load(saved)
