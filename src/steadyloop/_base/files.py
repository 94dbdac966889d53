"""Reading users' text, writing results safely, and importing optional packages."""

import codecs
import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType

from steadyloop._base.errors import InputError
from steadyloop._base.scratch import scratch_path

StrPath = str | os.PathLike[str]

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SAMPLE_BYTES = 1 << 16  # Enough to tell text from binary, and one code page from another.
_CONTROL_BYTES = bytes(set(range(32)) - set(b"\t\n\v\f\r\x1a\x1b"))
_MAX_CONTROL_SHARE = 0.02  # Random bytes hold 10% of control characters, and text none.
_MAX_WESTERN_SHARE = 0.4  # Western words hold a few accents among plain letters.
_PLAIN = b"time,error\n0.1,-2"  # Every code page that a log may be in reads this as ASCII does.


def read_text(path: StrPath, *, max_bytes: int) -> str:
    """Return a user's file as text with ``\\n`` line ends, however it was encoded."""
    data = read_bytes(path, max_bytes=max_bytes)
    text = data.decode(detect_encoding(data, path), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")


def read_bytes(path: StrPath, *, max_bytes: int) -> bytes:
    """Return the content of a user's file or pipe, refusing one that is missing or too large."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the name and the folder.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    if path.stat().st_size <= max_bytes:
        with path.open("rb") as file:
            data = file.read() if path.is_file() else file.read(max_bytes + 1)
        if len(data) <= max_bytes:
            return data
    raise InputError(f"{path} is larger than the limit of {max_bytes / 1e6:,.4g} MB. Shorten it.")


def detect_encoding(data: bytes, path: StrPath) -> str:
    """Name the codec of `data`, which was read from `path`, or refuse it as binary."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE_BYTES].rstrip(b"\0")  # A logger that lost power leaves zeros at the end.
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if sample[high::2].count(0) > len(sample) / 4 and _is_text(sample[low::2]):
            return encoding
    if not _is_text(sample) or (data and not sample):
        raise InputError(f"{path} is a binary file, not text. Save or export it as text.")
    if data.isascii():
        return "utf-8"
    try:
        # The incremental decoder forgives a last character that was cut short.
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        words = [word for word in sample.split() if not word.isascii()]
        sound = sum("\ufffd" not in word.decode(errors="replace") for word in words)
        # Text in a code page is seldom valid UTF-8 by chance, so the rest are then stray bytes.
        return "utf-8" if 2 * sound >= len(words) > 0 else _code_page(words)
    return "utf-8"


def _is_text(sample: bytes) -> bool:
    controls = len(sample) - len(sample.translate(None, _CONTROL_BYTES))
    return controls <= _MAX_CONTROL_SHARE * len(sample)


def _code_page(foreign: list[bytes]) -> str:
    """Tell a legacy code page from the words that are not ASCII.

    Statistics fail on a few accents, so those mean Windows Western.
    """
    from charset_normalizer import from_bytes

    words = b" ".join(foreign)
    high = sum(byte > 127 for byte in words)
    letters = sum(chr(byte).isalpha() for byte in words if byte <= 127)
    if high <= max(_MAX_WESTERN_SHARE * (high + letters), len(foreign)):
        return "cp1252"
    # Stray bytes can pass for UTF-16 or EBCDIC, which would garble the plain text around them.
    guesses = (match.encoding for match in from_bytes(words))
    keeping = (name for name in guesses if _PLAIN.decode(name, "replace") == _PLAIN.decode())
    return next(keeping, "cp1252")


@contextmanager
def atomic_path(path: StrPath) -> Iterator[Path]:
    """Yield a temporary path to write, which replaces `path` only if the block succeeds.

    Missing folders are made. The temporary file has the same suffix as `path`. A symbolic link
    stays, and its target is replaced. A file that is replaced keeps its permissions, and other hard
    links to it keep the old content.
    """
    path = Path(path)
    make_folder(path.parent)
    old = _existing_file(path)
    target, temporary = Path(os.path.realpath(path)), None
    try:
        with scratch_path(target.parent, path.suffix) as temporary:
            # What replaces a private file is private while it is written, too.
            temporary.touch(0o600 if old else 0o666, exist_ok=False)
            yield temporary
            with temporary.open("rb+") as file:
                if old:
                    _copy_permissions(target, old, file.fileno())
                os.fsync(file.fileno())
            temporary.replace(target)
    except OSError as error:
        if temporary is None or error.filename in (None, str(temporary)):
            error.filename = str(path)
        raise


def _existing_file(path: Path) -> os.stat_result | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device, a pipe or a socket"
        raise InputError(f"{path} is {kind}. Name a file to write.")
    return status


def _copy_permissions(source: Path, status: os.stat_result, descriptor: int) -> None:
    """Copy the owner, access list and mode, as far as this user and the file system allow."""
    if sys.platform == "linux":
        names = []
        with suppress(OSError):
            names = os.listxattr(source)
        for name in names:
            with suppress(OSError):
                os.setxattr(descriptor, name, os.getxattr(source, name))
    if sys.platform != "win32":
        for user, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.fchown(descriptor, user, group)
        with suppress(OSError):
            os.fchmod(descriptor, stat.S_IMODE(status.st_mode))


def write_file(path: StrPath, content: str | bytes) -> None:
    """Write `content` to `path` whole or not at all. Text is written as UTF-8."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(
            content.encode(errors="replace") if isinstance(content, str) else content
        )


def csv_text(text: str) -> str:
    """Keep a spreadsheet from reading a user's text as a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def make_folder(path: StrPath) -> Path:
    """Make the folder `path` with its parents, and return it."""
    path = Path(path)
    try:
        path.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(
            f"{path} cannot be a folder: a file is in the way. Name another."
        ) from None
    return path


def protect_inputs(inputs: Iterable[StrPath], outputs: Iterable[StrPath]) -> None:
    """Refuse if writing any of `outputs` would replace one of `inputs`, by any name or link."""
    sources = [Path(source) for source in inputs if Path(source).exists()]
    for output in map(Path, outputs):
        for source in sources:
            if output.exists() and output.samefile(source):
                raise InputError(
                    f"Writing {output} would overwrite the input {source}. Choose another output."
                )


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional `module`, or say which `extra` to install for `purpose`."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, which could not be imported ({error}). "
            f'Install it with: pip install "steadyloop[{extra}]"'
        ) from error
