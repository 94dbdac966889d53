"""``steadyloop inspect``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from steadyloop._base.errors import InputError
from steadyloop._base.files import write_file
from steadyloop.cli._console import say, say_table
from steadyloop.cli._run import PAGE
from steadyloop.cli._scenario_options import Out, prepare_folder

if TYPE_CHECKING:
    from steadyloop.live._learning import Learning

_TABLE = "table.csv"


def inspect(
    saved: Annotated[
        Path,
        typer.Argument(
            metavar="SAVED", help="What save() wrote, in Python or in exported firmware."
        ),
    ],
    out: Out,
) -> None:
    """Show what a saved regulator has learnt.

    Writes report.html: the feedforward against the angle or the time in the cycle, with its
    uncertainty, the largest harmonics, and the loop's measured response; the setpoint's gains; and
    each signal's gain, lag and curve. For a HybridRegulator: its model, hyperparameters and window.
    What was learnt against a shaft also goes to table.csv.

    \b
    Example:
      steadyloop inspect motor.state --out learnt
    """
    from steadyloop._base.saved import read_saved
    from steadyloop.export._block import holder, is_block, read_block
    from steadyloop.live._regulator import Compensator, Regulator
    from steadyloop.report._learnt import write_block_page, write_learnt_page

    if is_block(saved):
        board = holder(read_block(saved))
        prepare_folder(out, (PAGE, _TABLE), saved)
        write_block_page(out / PAGE, board, saved.name)
        _say_learnt(board)
        _write_table(board, out / _TABLE)
    elif (kind := read_saved(saved)[0]) in ("regulator", "compensator"):
        regulator = (Regulator if kind == "regulator" else Compensator).load(saved)
        prepare_folder(out, (PAGE, _TABLE), saved)
        write_learnt_page(out / PAGE, regulator, saved.name)
        say(f"{regulator.status.phase.capitalize()}: {regulator.status.reason}.")
        _say_learnt(regulator)
        _write_table(regulator, out / _TABLE)
    else:
        _inspect_hybrid(saved, kind, out)
    say(f"Wrote {out / PAGE}.")


def _say_learnt(regulator: "Learning") -> None:
    from steadyloop.live._gains import gains_of
    from steadyloop.report._gains import gain_tables
    from steadyloop.report._learnt import shadow_note, summary
    from steadyloop.report._page import Table
    from steadyloop.studies._schema import UnitsTable

    if regulator.shadow:
        say(shadow_note(regulator, UnitsTable()))
    if gains := gains_of(regulator):
        for block in gain_tables(gains, UnitsTable()):
            if isinstance(block, Table):
                say_table(block.header, block.rows)
                say()
            else:
                say(block.text)
    if rows := summary(regulator):
        say_table(("Learnt", "Period", "Largest harmonic", "Its feedforward"), rows)


def _write_table(regulator: "Learning", path: Path) -> None:
    from steadyloop.export._table import table_csv

    if text := table_csv(regulator._state):
        write_file(path, text)
        say(f"Wrote {path}.")
    else:
        earlier = f" {path} is from before." * path.exists()
        say(f"Nothing was learnt against a shaft's angle, so there is no {path.name}.{earlier}")


def _inspect_hybrid(saved: Path, kind: str, out: Path) -> None:
    from steadyloop.hybrid._file import KIND
    from steadyloop.hybrid._regulator import HybridRegulator
    from steadyloop.report._hybrid import hyperparameters, write_hybrid_page

    if kind != KIND:
        raise InputError(
            f"{saved} holds a {kind!r:.40}, which this release cannot show. Upgrade steadyloop."
        )
    regulator = HybridRegulator.load(saved)
    prepare_folder(out, (PAGE,), saved)
    write_hybrid_page(out / PAGE, regulator, saved.name)
    say(f"{regulator.status.phase.capitalize()}. {regulator.status.reason}")
    if rows := hyperparameters(regulator):
        say_table(("Hyperparameter", "Value"), rows)
