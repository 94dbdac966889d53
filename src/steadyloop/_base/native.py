"""Finds the compiled law, and never one that was built from other source than today's.

In a checkout, a missing or stale module is built again. ``python -m steadyloop._base.native``
does only that.
"""

import functools
import importlib
import importlib.machinery
import importlib.util
import sys
import warnings
import zlib
from pathlib import Path
from types import ModuleType

ENTRY = "steadyloop.law._loop"
NAME = "_compiled_law"
SUFFIX = ".pyd" if sys.platform == "win32" else ".abi3.so"
_PACKAGE = Path(__file__).parents[1]
PATH = _PACKAGE / (NAME + SUFFIX)
_SOURCES = ("law/**/*.py", "_base/translator/*.py", "_base/translator/*.c", "_base/extension.*",
            "_base/subset.py")  # fmt: skip


def stamp() -> str:
    """A checksum of everything that the compiled law is made from."""
    paths = sorted(path.as_posix() for pattern in _SOURCES for path in _PACKAGE.glob(pattern))
    return f"built from {zlib.crc32(b''.join(Path(path).read_bytes() for path in paths)):08x}"


def build(path: Path = PATH) -> None:
    """Compile the law to `path`, unless it is there already."""
    current = stamp()
    if not path.is_file() or current.encode() not in path.read_bytes():
        from steadyloop._base import extension
        from steadyloop._base.translator.program import Program

        extension.build(Program(ENTRY), path, current)


def load_file(path: str) -> ModuleType:
    loader = importlib.machinery.ExtensionFileLoader(NAME, path)
    module = importlib.util.module_from_spec(
        importlib.machinery.ModuleSpec(NAME, loader, origin=path)
    )
    loader.exec_module(module)
    return module


@functools.cache
def law() -> ModuleType:
    """The public functions of `ENTRY`: compiled, or else in plain Python, with a warning."""
    try:
        if (_PACKAGE.parents[1] / "hatch_build.py").is_file():
            build()
        module = load_file(str(PATH))
        if module.__doc__ != stamp():
            raise ImportError("its source has been edited since it was built")
    except Exception as error:
        warnings.warn(
            f"The compiled law cannot be loaded ({error}), so it runs as plain Python: the same "
            "results, about a hundred times more slowly. Install steadyloop again to mend this.",
            RuntimeWarning,
            stacklevel=2,
        )
        return importlib.import_module(ENTRY)
    return module


if __name__ == "__main__":
    build()
