"""What is promised for good, against its record in interface.txt.

A line may be added there, or gain an optional argument. None may go or change its meaning.
"""

import dataclasses
import inspect
import json
import re
from pathlib import Path

import numpy as np
import pytest
import typer

import steadyloop
from steadyloop.cli._app import app

RECORD = Path(__file__).with_name("interface.txt")
SCENARIO = """
plant = { output = "y", initial = { y = 0 }, dynamics = { y = "u - y + sin(3*t)" } }
controller = { kind = "regulator", kp = 2 }
simulation = { duration = 2, dt = 0.05, noise = 1e-4 }
"""


def recorded(section):
    sections = RECORD.read_text(encoding="utf-8").strip().split("\n\n")
    return next(text for text in sections if text.startswith(f"[{section}]")).splitlines()[1:]


def call(function):
    """The arguments with their kinds and defaults. Annotations print differently by version."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def describe(name, public):
    if not inspect.isclass(public):
        yield name + call(public)
        return
    returned_only = name in {"Status", "Assessment", "Training", "Trajectory", "Scenario"}
    yield name if returned_only or issubclass(public, Exception) else name + call(public)
    fields = dataclasses.fields(public) if dataclasses.is_dataclass(public) else ()
    yield from members(name, public, {*dir(public), *(field.name for field in fields)})


def members(name, public, names):
    for member in sorted({*names} - {*dir(Exception)}):
        if not member.startswith("_"):
            value = getattr(public, member, None)
            yield f"{name}.{member}{call(value) if callable(value) else ''}"


def python_lines():
    for name in sorted(steadyloop.__all__):
        yield from describe(name, getattr(steadyloop, name))
    model = steadyloop.HybridRegulator(1.0).model
    yield from members("HybridRegulator.model", model, dir(model))


def command_lines():
    for name, command in typer.main.get_command(app).commands.items():
        words = (p.opts[0] if p.opts[0].startswith("-") else p.metavar for p in command.params)
        yield " ".join([name, *words])


def file_lines(command):
    Path("lag.toml").write_text(SCENARIO)
    time = 0.01 * np.arange(1000)
    np.savetxt("log.csv", np.c_[time, np.sin(20 * time)], "%.4f", ",", header="time,error")
    told, output = steadyloop.Regulator(steadyloop.PID(2.0), dt=0.01, limits=(-9, 9)), 0.0
    for angle in 0.1 * np.arange(2000):
        output += 0.1 * (told.step(-output, angle=angle) + np.sin(angle) - output)
    told.save("told")
    for arguments in (
        "run lag.toml --out run",
        "sweep lag.toml --out sweep --vary kp=1,2 --workers 1",
        "assess log.csv --out assess",
        "inspect run/regulator.steadyloop --out inspect",
        "export run/regulator.steadyloop --out export",
        "inspect told --out inspect",
        "export told --out export --table 64",
    ):
        assert command(*arguments.split()).code == 0
    for path in sorted(path for path in Path().glob("*/**/*") if path.is_file()):
        names = []
        if path.suffix == ".json":
            names = list(json.loads(path.read_text()))
        elif path.suffix == ".csv":
            names = path.read_text(encoding="utf-8-sig").partition("\n")[0].split(",")
        yield " ".join([path.as_posix(), *names])


def test_names_and_signatures():
    assert list(python_lines()) == recorded("python")


def test_the_reference_gives_the_real_signatures():
    text = (RECORD.parents[1] / "docs/api.md").read_text(encoding="utf-8")
    cells = re.findall(r"^\| (`.*?`) \|", text, re.MULTILINE)
    shown = {signature for cell in cells for signature in re.findall(r"`(.+?)`", cell)}
    real = set(python_lines())
    assert shown <= real
    assert {line for line in real if re.match(r"\w+\(", line)} <= shown


def test_commands_and_flags():
    assert list(command_lines()) == recorded("commands")


def test_files_keys_and_columns(command):
    assert list(file_lines(command)) == recorded("files")


@pytest.mark.parametrize("name", steadyloop.__all__)
def test_every_argument_is_documented(name):
    public = getattr(steadyloop, name)
    line = next(describe(name, public))
    for argument in inspect.signature(public).parameters if "(" in line else ():
        assert argument in public.__doc__
