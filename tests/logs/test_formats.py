"""Archives and binary files, written by each format's own library."""

import bz2
import gzip
import io
import json
import lzma
import sys
import tracemalloc
import zipfile

import h5py
import nptdms
import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy.io import savemat, wavfile

from steadyloop import InputError
from steadyloop.logs import _arrays, _table
from steadyloop.logs._read import Options, read_log

TIME = np.arange(3500) / 250
ERROR = np.round(0.9 * np.sin(7 * TIME), 4)
TEXT = ("time,error\n" + "".join(f"{t},{e}\n" for t, e in zip(TIME, ERROR, strict=True))).encode()


def zipped(file, members):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def hdf5(file, matlab=False):
    with h5py.File(file, "w", userblock_size=512 * matlab) as root:
        root["run/t"], root["run/error"] = TIME[None], ERROR[None]
    if matlab:
        file.seek(0)
        file.write(b"MATLAB 7.3 MAT-file")


def tdms(file):
    with nptdms.TdmsWriter(file) as writer:
        slow = nptdms.ChannelObject("rig", "heat", ERROR[:350], {"wf_increment": 0.04})
        fast = nptdms.ChannelObject(
            "rig", "error", ERROR, {"wf_increment": 0.004, "unit_string": "V"}
        )
        writer.write_segment([slow, fast])


def channels(file, *described):
    with nptdms.TdmsWriter(file) as writer:
        writer.write_segment([nptdms.ChannelObject("rig", *each) for each in described])


def datasets(file, described):
    with h5py.File(file, "w") as root:
        for name, (values, attributes) in described.items():
            root[name] = values
            root[name].attrs.update(attributes)


def indexed_parquet(file):
    index = {"kind": "range", "name": "time_ms", "start": 0, "stop": 4 * len(TIME), "step": 4}
    metadata = {"pandas": json.dumps({"index_columns": [index]})}
    parquet.write_table(pa.table({"error": ERROR}, metadata=metadata), file)


def stacked_parquet(file):
    stamps = np.datetime64("2025-01-02") + np.arange(len(TIME)) * np.timedelta64(4, "ms")
    columns = {
        "when": pa.array(np.r_[stamps, stamps], pa.timestamp("ms", "UTC")),
        "tag": pa.array(["load"] * len(TIME) + ["error"] * len(TIME)).dictionary_encode(),
        "value": [None, *TIME[1:], *ERROR],
    }
    parquet.write_table(pa.table(columns), file)


WRITERS = {
    "gzip": lambda file: file.write(gzip.compress(TEXT)),
    "bzip2": lambda file: file.write(bz2.compress(TEXT)),
    "xz": lambda file: file.write(lzma.compress(TEXT)),
    "zip": lambda file: zipped(file, {"read me": "Oven 3", "logs/a.csv": TEXT}),
    "zipped NumPy": lambda file: zipped(file, {"a.npz": content("npz")}),
    "npy": lambda file: np.save(file, np.c_[TIME, ERROR]),
    "npy in rows": lambda file: np.save(file, [TIME, ERROR]),
    "npy with fields": lambda file: np.save(file, np.rec.fromarrays([ERROR, TIME], names="e,t")),
    "npz": lambda file: np.savez_compressed(file, error=ERROR, fs=250, gains=[1, 2]),
    "MAT": lambda file: savemat(file, {"t": TIME, "err": ERROR[:, None], "note": "rig 2"}),
    "MAT with structures": lambda file: savemat(
        file, {"scope": {"time": TIME, "signals": {"values": ERROR, "label": "x"}}}
    ),
    "MAT 7.3": lambda file: hdf5(file, matlab=True),
    "HDF5": hdf5,
    "WAV": lambda file: wavfile.write(file, 250, np.rint(32768 * ERROR).astype(np.int16)),
    "WAV of floats": lambda file: wavfile.write(file, 250, ERROR.astype(np.float32)),
    "Parquet": lambda file: parquet.write_table(pa.table({"time": TIME, "error": ERROR}), file),
    "Parquet with durations": lambda file: parquet.write_table(
        pa.table({"t": np.arange(len(TIME)) * np.timedelta64(4, "ms"), "e": ERROR}), file
    ),
    "stacked Parquet": stacked_parquet,
    "TDMS": tdms,
    "TDMS in ms": lambda file: channels(
        file, ("error", ERROR, {"wf_increment": 4.0, "wf_xunit_string": "ms"})
    ),
    "TDMS with a time, and default steps": lambda file: channels(
        file, ("Time", TIME, {"wf_increment": 1.0}), ("error", ERROR, {"wf_increment": 1.0})
    ),
    "HDF5 in ms": lambda file: datasets(
        file, {"time": (1000 * TIME, {"units": np.bytes_("ms")}), "error": (ERROR, {})}
    ),
    "HDF5 with a step for each dataset": lambda file: datasets(
        file, {"a": (ERROR[:99], {"dt": 0.5}), "error": (ERROR, {"dt": 0.004})}
    ),
    "HDF5 with a time in each group": lambda file: datasets(
        file,
        {
            "a/heat": (ERROR, {}),
            "a/time": (3 * TIME, {}),
            "b/error": (ERROR, {}),
            "b/time": (TIME, {}),
        },
    ),
    "HDF5 packed": lambda file: datasets(
        file, {"error": (np.rint(1e4 * ERROR).astype("i2"), {"scale_factor": 1e-4, "fs": 250})}
    ),
    "Parquet with a range index": indexed_parquet,
    "MAT 4": lambda file: savemat(file, {"t": TIME, "err": ERROR}, format="4"),
    "npz with objects": lambda file: np.savez(file, t=TIME, notes={"rig": 2}, error=ERROR),
}


def content(form):
    file = io.BytesIO()
    WRITERS[form](file)
    return file.getvalue()


@pytest.fixture
def read(tmp_path):
    def run(data, **options):
        (tmp_path / "log").write_bytes(data)
        return read_log(tmp_path / "log", Options(**options))

    return run


@pytest.mark.parametrize("form", WRITERS)
def test_every_format_gives_the_same_samples(read, form):
    log = read(content(form))
    np.testing.assert_allclose(log.error, ERROR, atol=2e-5)
    np.testing.assert_allclose(log.time - log.time[0], TIME, atol=1e-6)


@pytest.mark.parametrize("form", WRITERS)
def test_a_file_cut_short_is_refused(read, form):
    with pytest.raises(InputError):
        read(content(form)[:40])


def test_a_channel_keeps_its_own_step(read):
    file = io.BytesIO()
    fast, slow = ("fast", ERROR, {"wf_increment": 0.005}), ("slow", ERROR, {"wf_increment": 1.0})
    channels(file, fast, slow, ("bare", ERROR[:99]))
    assert read(file.getvalue(), columns={"error": "slow"}).time[7] == 7
    with pytest.raises(InputError, match=r"'bare' has 99 values, but 'time.*' has 3,500"):
        read(file.getvalue(), columns={"error": "bare"})


def test_channels_that_start_apart_are_lined_up(read):
    file, start = io.BytesIO(), np.datetime64("2025-01-02T10:00:00")
    early = {"wf_increment": 0.5, "wf_start_time": start}
    late = {"wf_increment": 0.5, "wf_start_time": start + np.timedelta64(5, "s")}
    channels(file, ("sp", ERROR, early), ("pv", ERROR[10:] - 0.25, late))
    np.testing.assert_allclose(read(file.getvalue()).error, 0.25)


def test_a_member_that_was_left_out_is_named(read):
    assert "without 'notes'" in read(content("npz with objects")).form


def test_unpacking_reserves_little_memory(read):
    data = content("gzip")
    tracemalloc.start()
    try:
        read(data)
        assert tracemalloc.get_traced_memory()[1] < _table.MAX_BYTES / 50
    finally:
        tracemalloc.stop()


def test_long_arrays_are_refused_from_an_excerpt(read, monkeypatch):
    file, count, texts, sizes = io.BytesIO(), 400_000, _arrays._texts, []
    np.savez(file, time=50 * np.arange(count), error=np.resize(ERROR, count))
    monkeypatch.setattr(_arrays, "_texts", lambda array: sizes.append(len(array)) or texts(array))
    with pytest.raises(InputError, match="--time-unit"):
        read(file.getvalue())
    assert sum(sizes) < count / 4


def test_channels_of_sound_are_numbered(read):
    file = io.BytesIO()
    wavfile.write(file, 250, np.c_[-ERROR, ERROR])
    np.testing.assert_array_equal(read(file.getvalue(), columns={"error": "2"}).error, ERROR)


def test_a_file_in_an_archive_can_be_chosen(read):
    file = io.BytesIO()
    zipped(file, {"a.csv": TEXT, "b.csv": b"\n".join(TEXT.splitlines()[:101]) + b"\n"})
    assert len(read(file.getvalue(), sheet="b.csv").error) == 100
    with pytest.raises(InputError, match=r"Its files: a\.csv, b\.csv"):
        read(file.getvalue(), sheet="c.csv")


@pytest.mark.parametrize("form", ["gzip", "zip", "npz"])
def test_the_limit_is_on_what_a_file_unpacks_to(read, monkeypatch, form):
    data = content(form)
    monkeypatch.setattr(_table, "MAX_BYTES", len(data))
    with pytest.raises(InputError, match="unpacks to over"):
        read(data)


def test_pickles_are_never_loaded(read):
    file = io.BytesIO()
    np.save(file, np.array(list(ERROR), object))
    with pytest.raises(InputError, match="no readable NumPy array"):
        read(file.getvalue(), timed=False)


@pytest.mark.parametrize(
    ("form", "module", "extra"),
    [
        ("Parquet", "pyarrow.parquet", "parquet"),
        ("TDMS", "nptdms", "tdms"),
        ("HDF5", "h5py", "hdf5"),
    ],
)
def test_a_missing_extra_is_named(read, monkeypatch, form, module, extra):
    data = content(form)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"steadyloop\[{extra}\]"):
        read(data)


@pytest.mark.parametrize(
    ("start", "advice"),
    [
        (b"ULog\x01\x12\x35", "ULog.*ulog2csv"),
        (b"\x89MCAP0\r\n", "MCAP.*PlotJuggler"),
        (b"#ROSBAG V2.0\n", "ROS bag.*rostopic"),
        (b"SQLite format 3\0", "ROS 2 bag.*PlotJuggler"),
        (b"MDF     4.10    ", "MF4.*asammdf"),
    ],
)
def test_logs_of_messages_get_the_name_of_a_converter(read, start, advice):
    with pytest.raises(InputError, match=advice):
        read(start + bytes(range(256)))
