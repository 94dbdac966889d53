"""Opening a file as what its first bytes show it to be: an archive, a workbook, arrays or text."""

import bz2
import gzip
import io
import logging
import lzma
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from itertools import islice, zip_longest

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.errors import InputError
from steadyloop._base.files import import_extra
from steadyloop.logs._clock import MIN_SAMPLES
from steadyloop.logs._table import HEAD_ROWS, Row, Table, text_table

MAX_BYTES = 2_000_000_000

Array = NDArray[np.generic]
Named = Iterable[tuple[str, object]]

# Logs of messages, each with a schema and a clock of its own, which their own tools unpack best.
_CONVERTERS: dict[bytes | tuple[bytes, ...], str] = {
    b"ULog\x01": "a PX4 ULog. Convert it to CSV with ulog2csv, from pyulog",
    b"\x89MCAP": "an MCAP file. Export the topics as CSV with PlotJuggler or Foxglove",
    b"#ROSBAG": "a ROS bag. Convert a topic to CSV with: rostopic echo -b BAG -p TOPIC",
    b"SQLite format 3": "a ROS 2 bag or another SQLite database. Export it as CSV with "
    "PlotJuggler or sqlite3",
    (b"MDF     ", b"UnFinMF "): "an MDF or MF4 file. Convert it to CSV or Parquet with asammdf",
}


def open_table(data: bytes, *, sheet: str | None, decimal: str | None) -> Table:
    """The table in `data`. `sheet` names a workbook's sheet, or a file in an archive."""
    packing = ""
    if (files := _files_in(data)) and not _is_workbook(files) and not _is_numpy(files):
        name, which = _choose(files, sheet, "file")
        with _reading("zip archive"):
            data = zipfile.ZipFile(io.BytesIO(data)).read(name)
        sheet, packing = None, f"{which} of a zip archive, "
    for mark, module in ((b"\x1f\x8b", gzip), (b"BZh", bz2), (b"\xfd7zXZ", lzma)):
        if data.startswith(mark):
            with _reading("compressed file"):
                data = module.open(io.BytesIO(data)).read(MAX_BYTES + 1)
            _check_size(len(data))
            packing += "compressed "
    for marks, advice in _CONVERTERS.items():
        if data.startswith(marks):
            raise InputError(f"This is {advice}, and assess that.")
    if data.startswith(b"\xd0\xcf\x11\xe0") or _is_workbook(_files_in(data)):
        with _reading("workbook"):
            return _workbook(data, sheet, packing)
    if sheet is not None:
        raise InputError("The file has no sheets. Leave out --sheet.")
    readers: dict[bytes | tuple[bytes, ...], tuple[str, Callable[[io.BytesIO], Named]]] = {
        b"\x93NUMPY": ("NumPy array", lambda file: [("", np.load(file))]),
        b"PK\x03\x04": ("NumPy archive", lambda file: np.load(file).items()),
        (b"MATLAB 7.3", b"\x89HDF"): ("HDF5 file", _hdf5),
        b"MATLAB 5.0": ("MAT file", _mat),
        (b"RIFF", b"RIFX", b"RF64"): ("WAV file", _wav),
        b"PAR1": ("Parquet file", _parquet),
        b"TDSm": ("TDMS file", _tdms),
    }
    for marks, (kind, reader) in readers.items():
        if data.startswith(marks):
            with _reading(kind):
                return _array_table(reader(io.BytesIO(data)), packing + kind)
    return text_table(data, decimal, packing)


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


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"It unpacks to over {MAX_BYTES / 1e6:,.0f} MB. Shorten it.")


def _files_in(data: bytes) -> dict[str, int]:
    """The size of each file, if `data` is a zip archive."""
    if not data.startswith(b"PK\x03\x04"):
        return {}
    with _reading("workbook or zip archive"):
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    _check_size(sum(each.file_size for each in members))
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
        rows = ([_cell_text(cell) for cell in row] for row in sheets[name].iter_rows())
        return iter(lambda: list(islice(rows, HEAD_ROWS)), [])

    return Table(chunks, f"{packing}workbook, {which}")


def _cell_text(cell: object) -> str:
    if isinstance(cell, timedelta):
        return f"{cell.days} days {timedelta(seconds=cell.seconds)}.{cell.microseconds:06}"
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return "" if cell is None else str(cell)


def _array_table(named: Named, form: str) -> Table:
    """Long arrays are the columns. Single numbers go above them, where one may state the step."""
    arrays = [pair for name, value in named for pair in _vectors(name, value)]
    above = [[name, *_texts(array)] for name, array in arrays if len(array) == 1]
    columns = [(name, array) for name, array in arrays if len(array) >= MIN_SAMPLES]
    if not columns:
        raise InputError(f"This {form} holds no array of {MIN_SAMPLES} real numbers or more.")
    _check_size(sum(len(array) for _, array in columns))

    def chunks(wanted: Collection[int] | None) -> Iterator[list[Row]]:
        yield [*above, [name for name, _ in columns]]
        for start in range(0, max(len(array) for _, array in columns), HEAD_ROWS):
            cells = (
                _texts(array[start : start + HEAD_ROWS]) if index in (wanted or [index]) else []
                for index, (_, array) in enumerate(columns)
            )
            yield list(map(list, zip_longest(*cells, fillvalue="")))

    return Table(chunks, form, header=len(above))


def _vectors(name: str, value: object) -> Iterator[tuple[str, Array]]:
    """The one-dimensional arrays in `value`, however they are nested, under dotted names."""
    parts: Named
    if isinstance(value, dict):
        parts = value.items()
    elif isinstance(value, list):
        parts = ((str(number), each) for number, each in enumerate(value, 1))
    elif (array := np.atleast_1d(np.squeeze(np.asarray(value)))).dtype.names:
        parts = ((field, array[field]) for field in array.dtype.names)
    elif array.ndim == 2:  # Samples run along the longer side.
        sides = enumerate(array.T if len(array) >= len(array.T) else array, 1)
        parts = ((str(number) if name else "", side) for number, side in sides)
    else:
        if array.ndim == 1 and array.dtype.kind in "biufmMOSU":
            yield name, array
        return
    for part, each in parts:
        yield from _vectors(f"{name}.{part}" if name else part, each)


def _texts(array: Array) -> list[str]:
    if array.dtype.kind == "m":
        return [f"{each} s" for each in (array.astype("m8[ns]") / np.timedelta64(1, "s")).tolist()]
    if array.dtype.kind in "OS":
        return list(map(_cell_text, array))
    return list((array.astype(int) if array.dtype.kind == "b" else array).astype(str).tolist())


def _mat(file: io.BytesIO) -> Named:
    from scipy.io import loadmat

    variables = loadmat(file, simplify_cells=True)
    return [(name, value) for name, value in variables.items() if not name.startswith("__")]


def _hdf5(file: io.BytesIO) -> Named:
    h5py = import_extra("h5py", extra="hdf5", purpose="Reading HDF5, or a MAT file of version 7.3,")
    names: list[str] = []
    with h5py.File(file) as root:
        root.visit(names.append)
        names = [name for name in names if isinstance(root[name], h5py.Dataset) and name[0] != "#"]
        _check_size(sum(root[name].nbytes for name in names))
        return [*root.attrs.items(), *((name.replace("/", "."), root[name][()]) for name in names)]


def _wav(file: io.BytesIO) -> Named:
    from scipy.io import wavfile

    with warnings.catch_warnings(action="ignore", category=wavfile.WavFileWarning):
        rate, samples = wavfile.read(file)
    if samples.dtype.kind != "f":  # Full scale is 1, whatever the word length.
        half = 2.0 ** (8 * samples.itemsize - 1)
        samples = samples / half - (samples.dtype.kind == "u")
    return [("sample rate", rate), ("channel", samples)]


def _parquet(file: io.BytesIO) -> Named:
    parquet = import_extra("pyarrow.parquet", extra="parquet", purpose="Reading Parquet")
    stored = parquet.ParquetFile(file)
    _check_size(stored.metadata.num_rows * stored.metadata.num_columns)
    table = stored.read().flatten()
    return zip(table.column_names, (column.to_numpy() for column in table.columns), strict=True)


def _tdms(file: io.BytesIO) -> Named:
    """A channel with a step of its own gets a time before it. A step of 1 is LabVIEW's default."""
    nptdms = import_extra("nptdms", extra="tdms", purpose="Reading TDMS")
    nptdms.log.log_manager.set_level(logging.ERROR)
    groups = [group for group in nptdms.TdmsFile.read(file).groups() if group.channels()]
    for group in groups:
        for channel in group.channels():
            stated = channel.properties
            if (step := stated.get("wf_increment", 1)) != 1:
                yield "time (s)", stated.get("wf_start_offset", 0) + step * np.arange(len(channel))
            name = f"{group.name}.{channel.name}" if len(groups) > 1 else channel.name
            unit = stated.get("unit_string")
            yield f"{name} ({unit})" if unit else name, channel[:]
