"""Names temporary files beside a result, and removes those that a killed process left.

A writer holds ``NAME.lock`` for as long as it needs ``NAME.part``, and the system releases that
when the writer dies. The part itself is not locked, since on Windows and on its shares that would
keep the writer from opening or renaming it.
"""

import os
import re
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

if sys.platform != "win32":
    import fcntl

_PREFIX = ".steadyloop-"
_OURS = re.compile(rf"({re.escape(_PREFIX)}[0-9a-f]+)\.(?:lock|part)")


@contextmanager
def scratch_path(folder: Path, suffix: str) -> Iterator[Path]:
    """Yield an unused path in `folder`. Any file there is removed when the block ends."""
    _remove_abandoned(folder)
    with _held_lock(folder) as lock:
        part = lock.with_suffix(f".part{suffix}")
        try:
            yield part
        finally:
            part.unlink(missing_ok=True)


@contextmanager
def _held_lock(folder: Path) -> Iterator[Path]:
    while True:
        lock = folder / f"{_PREFIX}{secrets.token_hex(6)}.lock"
        try:
            with lock.open("xb") as file:
                if sys.platform != "win32":  # There it is enough that the file is open.
                    with suppress(OSError):  # Where there are no locks, nothing is removed either.
                        fcntl.flock(file, fcntl.LOCK_EX)
                if lock.exists():  # Another writer may have removed it before it was locked.
                    yield lock
                    return
        finally:
            with suppress(OSError):
                lock.unlink()


def _remove_abandoned(folder: Path) -> None:
    try:
        names = os.listdir(folder)  # noqa: PTH208 (A Path for each of many files is slow.)
    except OSError:
        return
    for ours in filter(None, map(_OURS.match, names)):
        with suppress(OSError):  # It is in use, or another user's.
            _remove_unless_held(folder / f"{ours[1]}.lock")
            (folder / ours.string).unlink()


def _remove_unless_held(lock: Path) -> None:
    """Raises OSError if a writer holds it."""
    with suppress(FileNotFoundError):
        if sys.platform == "win32":
            lock.unlink()
        else:
            with lock.open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                lock.unlink()
