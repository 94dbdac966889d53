"""What the examples of a page of the manual print."""

import contextlib
import io
import re
import shlex
import tempfile
from pathlib import Path

from benchmarks.marks import BEGIN
from steadyloop.cli._app import main

DOCS = Path(__file__).parents[1] / "docs"


def printed(page):
    """Run the blocks above the page's first generated part, in an empty folder."""
    above = (DOCS / page).read_text(encoding="utf-8").partition(BEGIN)[0]
    output, namespace = io.StringIO(), {}
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(output),
    ):
        for language, text in re.findall(r"^```(python|console)\n(.*?)^```", above, re.M | re.S):
            if language == "python":
                exec(text, namespace)
            else:
                _command(shlex.split(text.removeprefix("$ steadyloop")))
    return output.getvalue().strip()


def _command(arguments):
    try:
        main(arguments)
    except SystemExit as ending:
        if ending.code:
            raise
