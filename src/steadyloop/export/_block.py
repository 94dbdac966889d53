"""Reads the block in which a board keeps what it has learnt."""

from pathlib import Path
from typing import NamedTuple

from steadyloop._base.errors import InputError
from steadyloop._base.files import StrPath, read_bytes
from steadyloop.law.storage import _block
from steadyloop.law.storage._learnt import Learnt
from steadyloop.live._kernel import kernel
from steadyloop.live._regulator import Compensator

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


def is_block(path: Path) -> bool:
    """Whether the file starts as a block does."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(3) == _block.MAGIC.to_bytes(3, "little")


def holder(block: Block) -> Compensator:
    """A frozen compensator that has learnt what the board had."""
    compensator = Compensator(dt=block.dt)
    compensator.freeze()
    kernel.install(compensator._state.loop, block.learnt, True)
    return compensator


def read_block(path: StrPath) -> Block:
    content = bytearray(read_bytes(path, max_bytes=_LARGEST_FILE))
    cursor, learnt = _block.Cursor(), Learnt()
    if fault := _block.read(cursor, content, len(content), learnt):
        raise InputError(f"{path} {_FAULTS[fault]}")
    return Block(learnt, cursor.dt)
