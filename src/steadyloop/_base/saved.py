"""The file that a saved regulator lives in. It holds numbers and JSON, and never runs code.

Formats 1 to 3, little-endian throughout::

    signature       15 bytes
    version         uint32
    packed size     uint64, of the zlib stream
    unpacked size   uint64
    SHA-256         32 bytes, of the zlib stream; from format 3, of the version and then that
    zlib stream     a uint32 length, that much JSON, then each array's bytes in C order

The JSON is ``{"kind": ..., "settings": ..., "arrays": [[name, dtype, shape], ...]}``, with
``Infinity`` and ``NaN`` written as such. Later formats keep the signature and the version in place.
Otherwise they differ only in the contents of a regulator; see `live/_state_file.py` and
`hybrid/_file.py`.
"""

import hashlib
import json
import math
import os
import struct
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.errors import InputError
from steadyloop._base.files import atomic_path

FORMAT_VERSION = 3

# As in PNG, the odd bytes reveal a transfer in text mode.
_SIGNATURE = b"\x89steadyloop\r\n\x1a\n"
_HEADER = struct.Struct(f"<{len(_SIGNATURE)}sIQQ32s")
_LENGTH = struct.Struct("<I")
# Over ten times the state of any regulator, and still unpacked in a fraction of a second.
_LARGEST_BYTES = 64 * 2**20
# Settings are a few dozen numbers; parsing JSON costs many times its size in memory.
_LARGEST_JSON_BYTES = 2**20
_DTYPES = frozenset(np.dtype(code).newbyteorder("<").str for code in "?bBhHiIqQfdFD")

Arrays = dict[str, NDArray[Any]]


def _digest(version: int, packed: bytes) -> bytes:
    covered = version.to_bytes(4, "little") if version >= 3 else b""
    return hashlib.sha256(covered + packed).digest()


def write_saved(
    path: str | os.PathLike[str],
    kind: str,
    settings: Mapping[str, Any],
    arrays: Mapping[str, NDArray[Any]],
) -> None:
    """Write a regulator's JSON `settings` and numeric `arrays` to `path`, atomically."""
    stored = {name: a.astype(a.dtype.newbyteorder("<"), copy=False) for name, a in arrays.items()}
    for name, array in stored.items():
        if array.dtype.str not in _DTYPES:
            raise TypeError(f"The array {name!r} has the type {array.dtype}, which is not saved.")
    index = [[name, array.dtype.str, array.shape] for name, array in stored.items()]
    text = json.dumps({"kind": kind, "settings": dict(settings), "arrays": index}).encode()
    body = b"".join([_LENGTH.pack(len(text)), text, *(a.tobytes() for a in stored.values())])
    if len(body) > _LARGEST_BYTES or len(text) > _LARGEST_JSON_BYTES:
        raise InputError(
            f"The regulator's state, {len(body):,} bytes, is too large to save to {path}. "
            "Give it a shorter window."
        )
    packed = zlib.compress(body)
    digest = _digest(FORMAT_VERSION, packed)
    header = _HEADER.pack(_SIGNATURE, FORMAT_VERSION, len(packed), len(body), digest)
    with atomic_path(path) as scratch:
        scratch.write_bytes(header + packed)


def read_saved(path: str | os.PathLike[str]) -> tuple[str, dict[str, Any], Arrays]:
    """Return the kind, settings and arrays that `write_saved` put in `path`.

    The arrays are fresh, writable and contiguous. Tuples in the settings come back as lists.
    Whether the contents suit the kind is for the caller to check.
    """
    try:
        packed, size = _read_stream(Path(path))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        inflater = zlib.decompressobj()
        body = inflater.decompress(packed, size + 1)
        if len(body) != size or not inflater.eof:
            raise ValueError("its contents are not of the stated size")
        return _unpack(body)
    except (ValueError, TypeError, KeyError, RecursionError, zlib.error, struct.error) as error:
        raise InputError(f"{path} is damaged: {error}. Restore it from a backup.") from error


def _read_stream(path: Path) -> tuple[bytes, int]:
    """Return the checked zlib stream and its unpacked size, reading no more than is needed."""
    foreign = f"{path} is not a saved steadyloop regulator. Give a file written by save()."
    truncated = f"{path} is truncated. Copy it again, or restore it from a backup."
    if path.exists() and not path.is_file():  # Opening a pipe would wait for ever.
        raise InputError(foreign)
    with path.open("rb") as file:
        header = file.read(_HEADER.size)
        if not _SIGNATURE.startswith(header[: len(_SIGNATURE)]):
            raise InputError(foreign)
        if len(header) < _HEADER.size:
            raise InputError(truncated if header else f"{path} is empty. Restore it from a backup.")
        _, version, packed_size, size, digest = _HEADER.unpack(header)
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this "
                "release reads. Upgrade steadyloop."
            )
        on_disk = os.fstat(file.fileno()).st_size - _HEADER.size
        if size > _LARGEST_BYTES or max(packed_size, on_disk) > 2 * _LARGEST_BYTES:
            raise InputError(
                f"{path} is too large: a saved regulator holds at most {_LARGEST_BYTES:,} bytes."
            )
        if on_disk < packed_size:
            raise InputError(truncated)
        packed = file.read(packed_size)
    if version < 1 or on_disk > packed_size or _digest(version, packed) != digest:
        raise InputError(f"{path} is damaged: its checksum is wrong. Restore it from a backup.")
    return packed, size


def _unpack(body: bytes) -> tuple[str, dict[str, Any], Arrays]:
    (length,) = _LENGTH.unpack_from(body)
    if length > _LARGEST_JSON_BYTES:
        raise ValueError("its settings are too large")
    offset = _LENGTH.size + length
    contents = json.loads(body[_LENGTH.size : offset])
    kind, settings = contents["kind"], contents["settings"]
    if not (isinstance(kind, str) and isinstance(settings, dict)):
        raise ValueError("its settings are malformed")
    arrays = {}
    for name, dtype, shape in contents["arrays"]:
        if dtype not in _DTYPES or not all(type(n) is int and 0 <= n < 2**31 for n in shape):
            raise ValueError("an array has a bad type or shape")
        end = offset + math.prod(shape) * np.dtype(dtype).itemsize
        array = np.frombuffer(body[offset:end], dtype).reshape(shape)
        arrays[str(name)] = array.astype(array.dtype.newbyteorder("="))
        offset = end
    if offset != len(body):
        raise ValueError("its arrays are not of the stated size")
    return kind, settings, arrays
