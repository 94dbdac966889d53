"""Writing modules of the subset, and running the product in a process of its own."""

import itertools
import os
import subprocess
import sys
import textwrap

import pytest

from steadyloop._base import native

_IMPORTS = (
    "import cmath, math; from typing import Annotated; "
    "from steadyloop._base.subset import Array, Int64, Record, clear, copy\n"
)
_NUMBERS = itertools.count()


@pytest.fixture(scope="session")
def package(tmp_path_factory):
    """``package(main="...", part="...")`` writes those modules, and returns the name of `main`.

    Each has the usual imports on its first line, and may call its own package ``PACKAGE``.
    """
    root = tmp_path_factory.mktemp("subset")

    def write(**sources):
        folder = root / f"written{next(_NUMBERS)}"
        folder.mkdir()
        for name, source in sources.items():
            text = textwrap.dedent(source).lstrip("\n").replace("PACKAGE", folder.name)
            (folder / f"{name}.py").write_text(_IMPORTS + text, "utf-8")
        sys.path_importer_cache.pop(str(root), None)
        return f"{folder.name}.main"

    sys.path.append(str(root))
    yield write
    sys.path.remove(str(root))


@pytest.fixture(scope="session")
def python():
    """``python(*arguments, NAME=value)`` runs Python with those variables, and must succeed."""
    native.build()

    def run(*arguments, **variables):
        inherited = {"PYTHONPATH": str(native.PATH.parents[1]), "STEADYLOOP_PLAIN": ""}
        environment = os.environ | inherited | {key: str(value) for key, value in variables.items()}
        done = subprocess.run(
            [sys.executable, *map(str, arguments)], env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done

    return run
