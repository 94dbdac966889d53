"""Reads the block in which a board keeps what it has learnt."""

from typing import NamedTuple

from steadyloop._base.errors import InputError
from steadyloop._base.files import StrPath, read_bytes
from steadyloop.law import _block
from steadyloop.law._learnt import Learnt

_LARGEST_FILE = 1 << 24  # Bytes. A block may be followed by the rest of a chip's flash.
_FAULTS = {
    _block.FOREIGN: "does not start with a block that regulator_save wrote. Check the address.",
    _block.DAMAGED: "holds a block that is damaged or cut short. Copy it from the board again.",
    _block.NEWER: "holds a block of a newer version. Upgrade steadyloop.",
    _block.TOO_LARGE: "holds more than this steadyloop can. Upgrade steadyloop.",
}


class Block(NamedTuple):
    learnt: Learnt
    dt: float


def is_block(content: bytes) -> bool:
    """Whether `content` starts as a block does."""
    return content[:3] == _block.MAGIC.to_bytes(3, "little")


def read_block(path: StrPath) -> Block:
    content = bytearray(read_bytes(path, max_bytes=_LARGEST_FILE))
    cursor, learnt = _block.Cursor(), Learnt()
    if fault := _block.read(cursor, content, len(content), learnt):
        raise InputError(f"{path} {_FAULTS[fault]}")
    return Block(learnt, cursor.dt)
