"""Opening a file as what its first bytes show it to be: an archive, a workbook, arrays or text."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice

from steadyloop._base.errors import InputError
from steadyloop._base.files import import_extra
from steadyloop.logs._arrays import array_table, cell_text
from steadyloop.logs._binary import reader_for
from steadyloop.logs._table import HEAD_ROWS, Row, Table, check_size, text_table

_PIECE = 1 << 22  # Bytes unpacked at a time. Asking for all that is allowed would reserve as much.

# Logs of messages, each with a schema and a clock of its own, which their own tools unpack best.
_CONVERTERS: dict[bytes | tuple[bytes, ...], str] = {
    b"ULog\x01": "a PX4 ULog. Convert it to CSV with ulog2csv, from pyulog",
    b"\x89MCAP": "an MCAP file. Export the topics as CSV with PlotJuggler or Foxglove",
    b"#ROSBAG": "a ROS bag. Convert a topic to CSV with: rostopic echo -b BAG -p TOPIC",
    b"SQLite format 3": "a ROS 2 bag or another SQLite database. Export it as CSV with "
    "PlotJuggler or sqlite3",
    (b"MDF     ", b"UnFinMF "): "an MDF or MF4 file. Convert it to CSV or Parquet with asammdf",
}


def open_table(
    data: bytes, *, sheet: str | None, decimal: str | None, asked: Collection[str]
) -> Table:
    """The table in `data`. `sheet` names a workbook's sheet, or a file in an archive.

    `asked` holds the names of the columns that the user gave.
    """
    packing = ""
    if (files := _files_in(data)) and not _is_workbook(files) and not _is_numpy(files):
        name, which = _choose(files, sheet, "file")
        with _reading("zip archive"):
            data = zipfile.ZipFile(io.BytesIO(data)).read(name)
        sheet, packing = None, f"{which} of a zip archive, "
    for mark, module in ((b"\x1f\x8b", gzip), (b"BZh", bz2), (b"\xfd7zXZ", lzma)):
        if data.startswith(mark):
            unpacked = io.BytesIO()
            with _reading("compressed file"), module.open(io.BytesIO(data)) as file:
                while unpacked.write(file.read(_PIECE)):
                    check_size(unpacked.tell())
            data, packing = unpacked.getvalue(), packing + "compressed "
    for marks, advice in _CONVERTERS.items():
        if data.startswith(marks):
            raise InputError(f"This is {advice}, and assess that.")
    if data.startswith(b"\xd0\xcf\x11\xe0") or _is_workbook(_files_in(data)):
        with _reading("workbook"):
            return _workbook(data, sheet, packing)
    if sheet is not None:
        raise InputError("The file has no sheets. Leave out --sheet.")
    if binary := reader_for(data):
        kind, reader = binary
        with _reading(kind):
            return array_table(reader(io.BytesIO(data)), packing + kind, asked)
    return text_table(data, decimal, packing, asked)


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    """Libraries fail on a damaged file with exceptions of every class."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"It is no readable {kind} ({str(error)[:200] or type(error).__name__}). "
            "Copy or save it again, without a password, or export it as CSV."
        ) from error


def _files_in(data: bytes) -> dict[str, int]:
    """The size of each file, if `data` is a zip archive."""
    if not data.startswith(b"PK\x03\x04"):
        return {}
    with _reading("workbook or zip archive"):
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    check_size(sum(each.file_size for each in members))
    sizes = {each.filename: each.file_size for each in members if each.file_size}
    return {name: size for name, size in sizes.items() if not name.startswith("__MACOSX/")}


def _is_workbook(files: Collection[str]) -> bool:
    return "[Content_Types].xml" in files or "mimetype" in files


def _is_numpy(files: Collection[str]) -> bool:
    return all(name.endswith(".npy") for name in files)


def _choose(sizes: Mapping[str, int], asked: str | None, noun: str) -> tuple[str, str]:
    """The part that was asked for, or else the longest, and words that say so."""
    if asked is not None and asked not in sizes:
        raise InputError(f"It has no {noun} {asked!r}. Its {noun}s: {', '.join(sizes)}.")
    name = max(sizes, key=sizes.__getitem__) if asked is None else asked
    others = f" (the longest of {len(sizes)}; --sheet names another)"
    return name, f"{noun} {name!r}{others if asked is None and len(sizes) > 1 else ''}"


def _workbook(data: bytes, asked: str | None, packing: str) -> Table:
    calamine = import_extra("python_calamine", extra="xlsx", purpose="Reading a workbook")
    workbook = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = {
        each.name: workbook.get_sheet_by_name(each.name)
        for each in workbook.sheets_metadata
        if each.typ == calamine.SheetTypeEnum.WorkSheet
    }
    name, which = _choose({name: each.height for name, each in sheets.items()}, asked, "sheet")
    if not sheets[name].height:
        raise InputError(f"The {which} is empty. Record a log with the loop's error in it.")

    def chunks(_: object) -> Iterator[list[Row]]:
        rows = ([cell_text(cell) for cell in row] for row in sheets[name].iter_rows())
        return iter(lambda: list(islice(rows, HEAD_ROWS)), [])

    return Table(chunks, f"{packing}workbook, {which}")
