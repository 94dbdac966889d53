"""All that the commands print. Text is never read as markup, and a pipe gets it plain."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from rich.console import Console

# Control characters in a user's file must not steer the terminal.
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str = "", *, style: str | None = None) -> None:
    """Print `text` on standard output, in a Rich `style` such as "bold" on a terminal."""
    _console(sys.stdout).print(_printable(text), style=style)


def warn(text: str) -> None:
    """Print a warning on standard error."""
    _console(sys.stderr).print(f"Warning: {_printable(text)}", style="yellow")


def complain(text: str) -> None:
    """Print an error on standard error."""
    _console(sys.stderr).print(f"Error: {_printable(text)}", style="red")


def say_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print `rows` in aligned columns on standard output."""
    from rich.table import Table

    table = Table(box=None, pad_edge=False)
    for name in header:
        table.add_column(_printable(name), overflow="fold")
    for row in rows:
        table.add_row(*(_printable(str(cell)) for cell in row))
    _console(sys.stdout).print(table, soft_wrap=False)


@contextmanager
def progress(description: str) -> Iterator[Callable[[float], None]]:
    """Show a bar on a terminal's standard error. Yields a function of the fraction done, 0 to 1."""
    if not sys.stderr.isatty():
        yield lambda fraction: None
        return
    from rich import progress as bars

    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        console=_console(sys.stderr),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(_printable(description), total=1.0)
        yield lambda fraction: bar.update(task, completed=fraction)


def _console(stream: TextIO) -> "Console":
    from rich.console import Console

    terminal = stream.isatty()
    return Console(
        file=stream,
        force_terminal=terminal,
        width=None if terminal else 10_000,  # A pipe gets each row on one line.
        markup=False,
        emoji=False,
        highlight=False,
        soft_wrap=True,
    )


def _printable(text: str) -> str:
    return _CONTROLS.sub("?", text)
