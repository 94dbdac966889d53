"""The ``steadyloop`` command: its subcommands, and how it ends when something goes wrong."""

import io
import sys
from importlib import import_module
from typing import Annotated

import typer

import steadyloop
from steadyloop._base.errors import InputError
from steadyloop.cli._console import complain

# In the order of `--help`. Each is the function of that name in `cli/_<name>.py`. Those modules
# import what is heavy inside the function, which keeps `--help` instant.
_COMMANDS = ("demo", "assess", "train", "reproduce", "run", "check", "sweep", "inspect", "export")

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _name in _COMMANDS:
    app.command(_name)(getattr(import_module(f"steadyloop.cli._{_name}"), _name))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"steadyloop {steadyloop.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Keep your PID, add one line, and the error that repeats is learnt away.

    \b
    Examples:
      steadyloop demo --out demo
      steadyloop assess log.csv
    """


def main(arguments: list[str] | None = None) -> None:
    """Run the command and exit: 0 on success, 1 on failure, 2 on bad usage, 130 on Ctrl-C."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A legacy console cannot show every name.
    try:
        app(arguments, prog_name="steadyloop")
    except InputError as error:
        complain(str(error))
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        complain(f"{place}{error.strerror or error}")
    except MemoryError:
        complain("Out of memory. Use a shorter run or a smaller file.")
    sys.exit(1)
