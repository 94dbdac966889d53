"""What every command shares: help, version, and how it ends."""

import subprocess
import sys

import pytest

import steadyloop
from steadyloop.cli._app import _COMMANDS
from steadyloop.cli._console import progress, say, say_table
from steadyloop.logs import _read


def test_help_loads_nothing_heavy():
    trace = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "steadyloop", "--help"],
        capture_output=True,
        text=True,
        check=True,
    ).stderr
    loaded = {line.rpartition("|")[2].strip() for line in trace.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "numba", "scipy", "matplotlib", "pydantic"}


@pytest.mark.parametrize("name", _COMMANDS)
def test_each_help_shows_an_example(command, name):
    assert f"  steadyloop {name}" in command(name, "--help").stdout


def test_version(command):
    assert command("--version").stdout == f"steadyloop {steadyloop.__version__}\n"


@pytest.mark.parametrize(
    ("problem", "code", "message"),
    [
        (KeyboardInterrupt(), 130, ""),
        (PermissionError(13, "Permission denied", "log.csv"), 1, "log.csv: Permission denied"),
        (MemoryError(), 1, "Out of memory"),
    ],
)
def test_endings(command, monkeypatch, problem, code, message):
    def fail(*_):
        raise problem

    monkeypatch.setattr(_read, "read_log", fail)
    result = command("assess", "log.csv")
    assert (result.code, result.stdout) == (code, "")
    assert message in result.stderr


def test_a_pipe_gets_plain_text(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    with progress("working") as advance:
        advance(0.5)
        say("[red]a[/b] \x1b[2J", style="bold")
        say_table(["[b]"], [["[/i]"]])
    out, err = capsys.readouterr()
    assert (out.split(), err) == (["[red]a[/b]", "?[2J", "[b]", "[/i]"], "")
