"""Finds the compiled law, and never one that was built from other source than today's.

In a checkout, a missing or stale module is built again. ``python -m steadyloop._base.native``
does only that.
"""

import errno
import functools
import importlib
import os
import pkgutil
import struct
import warnings
import zlib
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from steadyloop._base.loader import PATH, load_bytes, load_file

if TYPE_CHECKING:  # Tools such as PyInstaller look for imports to decide what to bundle.
    import steadyloop._compiled_law  # type: ignore[import-not-found]  # noqa: F401

ENTRY = "steadyloop.law._loop"
FAILURE = "_build_failure.txt"  # In a wheel that has no compiled law, the reason.
_PACKAGE = PATH.parent
_SOURCES = (
    "law/**/*.py",
    "_base/subset.py",
    "_base/translator/*.py",
    "_base/translator/*.c",
    "_base/extension.*",
)
# Where an ELF header keeps the place, size and number of the sections, for 32 and for 64 bits.
_ELF_SECTIONS = {b"\x7fELF\x01": "=32xI10xHH", b"\x7fELF\x02": "=40xQ10xHH"}


@functools.cache
def law() -> ModuleType:
    """The public functions of `ENTRY`: compiled, or else in plain Python, with a warning."""
    if os.environ.get("STEADYLOOP_PLAIN") != "1":
        try:
            return _compiled()
        except Exception as error:  # Whatever went wrong, a slow loop is better than none.
            warnings.warn(
                "steadyloop's compiled law cannot be loaded, so it runs as plain Python, hundreds "
                "of times more slowly. Mend the cause, and install steadyloop again with pip's "
                f"--force-reinstall and --no-cache-dir. The cause: {error}",
                RuntimeWarning,
                stacklevel=2,
            )
    return importlib.import_module(ENTRY)


def _compiled() -> ModuleType:
    if (_PACKAGE.parents[1] / "hatch_build.py").is_file():
        build()
    if (content := _packaged(PATH.name)) is None:
        if failure := _packaged(FAILURE):
            raise ImportError(f"its build failed. {failure.decode(errors='replace')}")
        raise ImportError(f"{PATH.name} is missing, or it was built for another kind of Python")
    # A zip file or a bundle cannot be edited, and may hold no source.
    editable = (_PACKAGE / "law" / "_loop.py").is_file()
    if fault := _fault(content, stamp() if editable else ""):
        raise ImportError(fault)
    return load_file(PATH) if PATH.is_file() else load_bytes(content)


def _packaged(name: str) -> bytes | None:
    try:
        return pkgutil.get_data("steadyloop", name)
    except OSError as error:
        if error.errno in (0, errno.ENOENT):  # A zip file gives 0.
            return None
        raise


def _fault(content: bytes, wanted: str) -> str | None:
    """Why `content` must not be loaded. One that is cut short would crash the process."""
    layout = _ELF_SECTIONS.get(content[:5])
    start, size, count = struct.unpack_from(layout, content.ljust(64)) if layout else (1, 0, 0)
    if len(content) < start + size * count:
        return "its file is cut short"
    return None if wanted.encode() in content else "it was not built from this source"


def stamp() -> str:
    """A checksum of everything that the compiled law is made from."""
    paths = sorted(path.as_posix() for pattern in _SOURCES for path in _PACKAGE.glob(pattern))
    return f"built from {zlib.crc32(b''.join(Path(path).read_bytes() for path in paths)):08x}"


def build(path: Path = PATH) -> None:
    """Compile the law to `path`, unless it is there already."""
    current = stamp()
    if not path.is_file() or _fault(path.read_bytes(), current):
        from steadyloop._base import extension
        from steadyloop._base.translator.program import Program

        extension.build(Program(ENTRY), path, current)


if __name__ == "__main__":
    build()
