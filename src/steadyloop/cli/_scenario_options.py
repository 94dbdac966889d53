"""The arguments that ``run``, ``check`` and ``sweep`` share."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from steadyloop._base.errors import InputError
from steadyloop._base.files import make_folder, protect_inputs
from steadyloop.cli._console import warn

if TYPE_CHECKING:
    from steadyloop.studies._scenario import Scenario

File = Annotated[Path, typer.Argument(metavar="FILE", help="The scenario, in TOML.")]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a setting. May be repeated."),
]
Fmu = Annotated[
    Path | None,
    typer.Option("--fmu", metavar="FILE", help="Use this FMU as the plant. It runs its own code."),
]


def load(file: Path, settings: list[str] | None, fmu: Path | None = None) -> "Scenario":
    """The scenario that the arguments describe."""
    from steadyloop.studies._scenario import Scenario
    from steadyloop.studies._tables import parse_value, split_assignment

    changes: dict[str, Any] = {}
    for setting in settings or ():
        key, text = split_assignment(setting, "--set")
        changes[key] = None if text == "none" else parse_value(text)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        scenario = Scenario.load(file, changes, fmu=fmu)
    for warning in caught or ():
        warn(str(warning.message))
    return scenario


def prepare_folder(out: Path, names: Iterable[str], *inputs: Path | None) -> None:
    """Find out before a long run that its results could not be written."""
    protect_inputs(filter(None, inputs), [out / name for name in names])
    if not os.access(make_folder(out), os.W_OK):
        raise InputError(f"{out} is read-only. Choose another --out.")
