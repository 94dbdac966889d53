import hashlib
import json
import math
import pickle
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest

from steadyloop import InputError
from steadyloop._base.saved import read_saved, write_saved

SIGNATURE = b"\x89steadyloop\r\n\x1a\n"


@pytest.fixture
def path(tmp_path):
    write_saved(tmp_path / "loop.state", "Kind", {"a": 1}, {"x": np.arange(9.0)})
    return tmp_path / "loop.state"


def by_hand(arrays, data=b"", *, version=1, size=None):
    """A file with a correct checksum, laid out as the module's docstring says."""
    text = json.dumps({"kind": "Kind", "settings": {}, "arrays": arrays}).encode()
    body = struct.pack("<I", len(text)) + text + data
    packed = zlib.compress(body)
    sizes = struct.pack("<IQQ", version, len(packed), size or len(body))
    return SIGNATURE + sizes + hashlib.sha256(packed).digest() + packed


def test_round_trip_is_exact(path):
    settings = {"limits": [-math.inf, 0.1 + 0.2], "name": "pompe à eau", "none": None}
    arrays = {
        "odd": np.array([np.nan, np.inf, -0.0, 5e-324]),
        "transposed": np.arange(6, dtype=np.int32).reshape(2, 3).T,
        "empty": np.zeros((0, 4), complex),
        "scalar": np.array(True),
    }
    write_saved(path, "Kind", settings, arrays)
    kind, read_settings, read_arrays = read_saved(path)
    assert (kind, read_settings, list(read_arrays)) == ("Kind", settings, list(arrays))
    for old, new in zip(arrays.values(), read_arrays.values(), strict=True):
        assert (new.dtype, new.shape, new.tobytes()) == (old.dtype, old.shape, old.tobytes())
        assert new.flags.writeable
        assert new.flags.c_contiguous


def test_zeros_take_no_room(path):
    write_saved(path, "Kind", {}, {"memory": np.zeros(500_000)})
    assert path.stat().st_size < 5000


def test_reads_the_documented_layout(path):
    path.write_bytes(by_hand([["x", "<f8", [2]]], struct.pack("<2d", 1.5, -2.0)))
    assert read_saved(path)[2]["x"].tolist() == [1.5, -2.0]


def test_every_truncation_and_every_changed_byte_is_caught(path):
    whole = path.read_bytes()
    for index in range(1, len(whole)):
        path.write_bytes(whole[:index])
        with pytest.raises(InputError, match="is truncated"):
            read_saved(path)
        path.write_bytes(whole[:index] + bytes([whole[index] ^ 1]) + whole[index + 1 :])
        with pytest.raises(InputError):
            read_saved(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (pickle.dumps({"a": 1}), "not a saved steadyloop"),
        (by_hand([], version=4), "version 4.*Upgrade"),
        (by_hand([], size=2**40), "too large"),
        (by_hand([], bytes(10**7), size=100), "stated size"),
        (by_hand([]) + b"more", "is damaged"),
        (by_hand([["x", "|O", [1]]], bytes(8)), "bad type"),
        (by_hand([["x", "<f8", [10**9, 10**9]]]), "is damaged"),
        (by_hand([7]), "is damaged"),
    ],
    ids=range(9),
)
def test_bad_files_are_named(path, content, cause):
    path.write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_saved(path)


def test_oversized_missing_and_folder(path):
    with path.open("r+b") as file:
        file.truncate(2**28)
    for bad, cause in [(path, "too large"), (path.parent / "no", "Cannot"), (path.parent, "not a")]:
        with pytest.raises(InputError, match=cause):
            read_saved(bad)


def test_an_interrupted_save_leaves_the_old_file(path, monkeypatch):
    def interrupted(self, data):
        with self.open("wb") as file:
            file.write(data[:20])
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_saved(path, "Other", {}, {})
    assert read_saved(path)[0] == "Kind"
    assert list(path.parent.iterdir()) == [path]
