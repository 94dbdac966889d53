"""``steadyloop export``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from steadyloop._base.errors import InputError
from steadyloop.cli._console import say, warn

if TYPE_CHECKING:
    from steadyloop.export._export import Export
    from steadyloop.export._origin import Origin

_PLATFORMS = ("arduino", "linuxcnc")
_CAPACITY = "Capacity, if it learns"


def _room(help: str, metavar: str = "N") -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel=_CAPACITY)


def export(
    saved: Annotated[
        Path | None,
        typer.Argument(
            metavar="SAVED",
            help="What save() wrote, in Python or in firmware. C that learns needs none.",
        ),
    ] = None,
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")],
    name: Annotated[
        str, typer.Option(help="Names the files, and is the prefix of every symbol.")
    ] = "regulator",
    precision: Annotated[
        str | None,
        typer.Option(metavar="double|single", help="By default double; for Arduino, single."),
    ] = None,
    learn: Annotated[bool, typer.Option("--learn", help="Write C that goes on learning.")] = False,
    fmu: Annotated[
        bool, typer.Option("--fmu", help="Write an FMU that learns: FMI 2.0, co-simulation.")
    ] = False,
    harmonics: Annotated[
        int | None, _room("Harmonics of each angle and kind of cycle. Also caps a frozen export.")
    ] = None,
    angles: Annotated[int | None, _room("Angles followed at once, given or found.")] = None,
    recipes: Annotated[int | None, _room("Kinds of cycle remembered.")] = None,
    taps: Annotated[
        int | None, _room("Length of the adaptive filter, for tones that drift. 0 for none.")
    ] = None,
    longest_period: Annotated[
        float | None, _room("The longest to be found without a cue. 0 leaves that out.", "SECONDS")
    ] = None,
    orders: Annotated[
        str | None, _room("Only these harmonics of a shaft's angle, in far less RAM.", "1,14,84")
    ] = None,
    signals: Annotated[int | None, _room("Measured loads to learn from.")] = None,
    setpoint: Annotated[
        bool | None,
        typer.Option(
            "--setpoint/--no-setpoint",
            help="Room to learn from the setpoint.",
            rich_help_panel=_CAPACITY,
        ),
    ] = None,
    table: Annotated[
        int | None,
        typer.Option(metavar="N", help="Write only a table of N integers a turn, for any chip."),
    ] = None,
    platform: Annotated[
        str | None,
        typer.Option(
            "--for", metavar="|".join(_PLATFORMS), help="Write a library or component that learns."
        ),
    ] = None,
    compensator: Annotated[
        bool,
        typer.Option(
            "--compensator", help="With no saved regulator: work round your own controller."
        ),
    ] = False,
) -> None:
    """Write a regulator as C for a microcontroller, as a table, or as an FMU.

    With --learn the C goes on learning, and needs no saved file: the firmware gives it the gains.
    Without, it applies what was learnt, and falls back to the PID when the load is another.

    \b
    Examples:
      steadyloop export --learn --out firmware --name motor --precision single
      steadyloop export motor.state --out firmware --table 1024
    """
    from steadyloop.export._arduino import export_arduino
    from steadyloop.export._capacity import Choices
    from steadyloop.export._export import checked_precision, export_plain
    from steadyloop.export._fmu import export_fmu
    from steadyloop.export._linuxcnc import export_linuxcnc
    from steadyloop.export._origin import generic, opened
    from steadyloop.export._source import checked_name

    choices = Choices(
        harmonics, angles, recipes, taps, longest_period, _orders(orders), signals, setpoint
    )
    flags = {"fmu": fmu, "for": platform is not None, "table": table is not None}
    if table is not None:
        flags |= {"learn": learn, "precision": precision is not None, "compensator": compensator}
        flags |= dict.fromkeys(choices.given, True)
    _check_kind([flag.replace("_", "-") for flag, given in flags.items() if given], platform)
    if saved is None and (fmu or not (learn or platform)):
        other = "" if fmu or table is not None else " For C that learns from nothing, add --learn."
        raise InputError(f"SAVED is missing. Give what a regulator or firmware saved.{other}")
    default = "single" if platform == "arduino" else "double"
    name, real = checked_name(name), checked_precision(default if precision is None else precision)
    origin = generic(compensator) if saved is None else opened(saved, compensator)

    if table is not None:
        _write_table(origin, out, name, table)
    elif fmu:
        unit = export_fmu(origin, out, name, real, choices)
        say(f"Wrote {unit.path}")
        say(f"{unit.learnt} It goes on learning.".strip())
        _warn_of(unit.cautions)
    else:
        if platform is None:
            result = export_plain(origin, out, name, real, choices, learn)
        else:
            write = export_arduino if platform == "arduino" else export_linuxcnc
            result = write(origin, out, name, real, choices)
        _describe(result, learn or platform is not None)
        if platform != "linuxcnc":
            flash = f"{result.flash_bytes:,} bytes"
            say(f"Flash: about {flash} on a Cortex-M4F, with the maths library.")
            say(f"RAM: {result.ram_bytes:,} bytes for each {name}_state, and no heap.")
        say(f"To {'install it' if platform else 'build the example'}, in {out}: {result.build}")
        _warn_of(result.cautions)


def _orders(text: str | None) -> tuple[int, ...] | None:
    from steadyloop.law._capacity import HARMONICS

    if text is None:
        return None
    known = {str(order): order for order in range(1, HARMONICS + 1)}
    words = text.replace(",", " ").split()
    if not words or not known.keys() >= set(words):
        raise InputError(
            f"--orders is {text!r:.60}; give whole numbers from 1 to {HARMONICS}, such as 1,14,84."
        )
    return tuple(sorted({known[word] for word in words}))


def _check_kind(flags: list[str], platform: str | None) -> None:
    if platform is not None and platform not in _PLATFORMS:
        raise InputError(f"--for is {platform!r:.60}; give {' or '.join(_PLATFORMS)}.")
    if flags[1:]:
        raise InputError(f"--{flags[0]} and --{flags[1]} do not go together. Leave one out.")


def _write_table(origin: "Origin", out: Path, name: str, points: int) -> None:
    from steadyloop.export._table import export_table

    tables = export_table(origin, out, name, points)
    say(f"Wrote {', '.join(map(str, tables.files))}")
    say(" ".join(tables.notes))
    say(f"Flash: {tables.flash_bytes:,} bytes of entries. It needs no RAM.")
    _warn_of(tables.cautions)


def _describe(result: "Export", learns: bool) -> None:
    say(f"Wrote {', '.join(map(str, result.files))}")
    manner = "It goes on learning." if learns else "It does not go on learning."
    say(" ".join([result.learnt, manner, *result.notes]).strip())


def _warn_of(cautions: tuple[str, ...]) -> None:
    for caution in cautions:
        warn(caution)
