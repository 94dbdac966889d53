"""The arrays in binary files, with the units and steps that each format states for them."""

import io
import logging
import re
import struct
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from steadyloop._base.files import import_extra
from steadyloop.logs._arrays import Named, cell_text
from steadyloop.logs._cells import time_unit
from steadyloop.logs._clock import MIN_SAMPLES
from steadyloop.logs._names import is_called, match
from steadyloop.logs._steps import stated_step
from steadyloop.logs._table import check_rows, check_size

Reader = Callable[[io.BytesIO], Named]

_MAT4_HEADER = 20  # Bytes: the type, the rows, the columns, a flag for complex, the name's length.
_NO_START = np.datetime64("1904-01-02")  # LabVIEW writes its epoch, the day before, for none.


class _Channel(NamedTuple):
    """An array, with any `step` and `start` of its own in `time_unit`."""

    name: str
    values: Any
    step: float | None = None
    time_unit: str = ""
    start: float = 0.0


def reader_for(data: bytes) -> tuple[str, Reader] | None:
    """The name of the format that `data` begins like, and its reader."""
    readers: dict[bytes | tuple[bytes, ...], tuple[str, Reader]] = {
        b"\x93NUMPY": ("NumPy array", lambda file: [("", np.load(file, allow_pickle=False))]),
        b"PK\x03\x04": ("NumPy archive", _npz),
        (b"MATLAB 7.3", b"\x89HDF"): ("HDF5 file", _hdf5),
        b"MATLAB 5.0": ("MAT file", _mat),
        (b"RIFF", b"RIFX", b"RF64"): ("WAV file", _wav),
        b"PAR1": ("Parquet file", _parquet),
        b"TDSm": ("TDMS file", _tdms),
    }
    found = next((each for marks, each in readers.items() if data.startswith(marks)), None)
    return found or (("MAT file", _mat) if _is_mat4(data) else None)


def _is_mat4(data: bytes) -> bool:
    """Version 4 has no mark, but starts with the header and the name of its first matrix."""
    for order in "<>" if len(data) > _MAT4_HEADER else "":
        kind, _, _, imaginary, length = struct.unpack_from(f"{order}5I", data)
        named = re.fullmatch(rb"[ -~]+\0", data[_MAT4_HEADER : _MAT4_HEADER + min(length, 256)])
        if named and imaginary < 2 and re.fullmatch("[01]0[0-5][0-2]", f"{kind:04}"):
            return True
    return False


def _with_times(channels: list[_Channel]) -> Named:
    """Put a time before each channel that has a step. Beside a recorded time, state the step."""
    lengths = [max(np.shape(each.values), default=1) for each in channels]
    timed = {n for n, each in zip(lengths, channels, strict=True) if match(each.name, "time")}
    for length, each in zip(lengths, channels, strict=True):
        unit = f" ({each.time_unit})" if each.time_unit else ""
        if each.step is not None and length >= MIN_SAMPLES:
            if length not in timed:
                yield f"time{unit}", each.start + each.step * np.arange(length)
            elif each.step != 1 or unit:
                yield f"dt{unit}", each.step
        yield each.name, each.values


def _with_unit(name: str, stated: Mapping[str, str]) -> str:
    units = [text for key, text in stated.items() if is_called(key, "unit") and text]
    return f"{name} ({units[0]})" if units else name


def _npz(file: io.BytesIO) -> Named:
    with np.load(file, allow_pickle=False) as archive:
        for name in archive.files:
            try:
                yield name, archive[name]
            except ValueError:  # It holds objects, and unpickling could run any code.
                yield name, None


def _mat(file: io.BytesIO) -> Named:
    from scipy.io import loadmat

    variables = loadmat(file, simplify_cells=True)
    return [(name, value) for name, value in variables.items() if not name.startswith("__")]


def _hdf5(file: io.BytesIO) -> Named:
    h5py = import_extra("h5py", extra="hdf5", purpose="Reading HDF5, or a MAT file of version 7.3,")
    names: list[str] = []
    with h5py.File(file) as root:
        root.visit(names.append)
        sets = [root[n] for n in names if isinstance(root[n], h5py.Dataset) and n[0] != "#"]
        sets = [each for each in sets if _attributes(each).get("MATLAB_class") != "char"]
        check_size(sum(each.nbytes for each in sets))
        return [*root.attrs.items(), *_with_times(list(map(_dataset, sets)))]


def _attributes(node: Any) -> dict[str, str]:
    values = {key: np.ravel(value) for key, value in node.attrs.items()}
    return {key: cell_text(value[0]) for key, value in values.items() if len(value) == 1}


def _dataset(dataset: Any) -> _Channel:
    """With its unit, its step or its group's, and any packing by netCDF's conventions."""
    stated, name, values = _attributes(dataset), dataset.name[1:].replace("/", "."), dataset[()]
    if "_FillValue" in stated and dataset.dtype.kind in "iuf":
        values = np.where(values == dataset.attrs["_FillValue"], np.nan, values)
    if stated.keys() & {"scale_factor", "add_offset"}:
        values = values * float(stated.get("scale_factor", 1)) + float(stated.get("add_offset", 0))
    group = {} if dataset.parent.name == "/" else _attributes(dataset.parent)
    step = stated_step([*group.items(), *stated.items()])
    unit = "s" if step and step.in_seconds else ""
    return _Channel(_with_unit(name, stated), values, step.size if step else None, unit)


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
    check_rows(stored.metadata.num_rows)
    check_size(stored.metadata.num_rows * stored.metadata.num_columns)
    table = stored.read().flatten()
    for field, column in zip(table.schema, table.columns, strict=True):
        stated = {cell_text(key): cell_text(text) for key, text in (field.metadata or {}).items()}
        yield _with_unit(field.name, stated), column.to_numpy()
    # Of an evenly spaced index, pandas stores only a description.
    for index in (stored.schema_arrow.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(index, dict) and match(name := str(index["name"]), "time"):
            counts = range(index["start"], index["stop"], index["step"])
            if len(counts) == table.num_rows:  # Or else rows were dropped since, by another tool.
                yield name, np.arange(counts.start, counts.stop, counts.step)


def _tdms(file: io.BytesIO) -> Named:
    nptdms = import_extra("nptdms", extra="tdms", purpose="Reading TDMS")
    nptdms.log.log_manager.set_level(logging.ERROR)
    groups = [group for group in nptdms.TdmsFile.read(file).groups() if group.channels()]
    channels, first = [], None
    for group in groups:
        for channel in group.channels():
            stated = channel.properties
            name = f"{group.name}.{channel.name}" if len(groups) > 1 else channel.name
            name = _with_unit(name, {"unit": stated.get("unit_string", "")})
            step, start = stated.get("wf_increment"), stated.get("wf_start_offset", 0)
            # A waveform counts seconds, but a bare step of 1 is also LabVIEW's default.
            unit = stated.get("wf_xunit_string") or ("" if step == 1 else "s")
            began, size = stated.get("wf_start_time"), time_unit(unit or "s")
            if size and isinstance(began, np.datetime64) and began > _NO_START:
                first = began if first is None else first
                start += (began - first) / np.timedelta64(1, "s") / size.seconds
            channels.append(_Channel(name, channel[:], step, unit, start))
    return _with_times(channels)
