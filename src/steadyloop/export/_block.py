"""Reads the block in which a board keeps what it has learnt."""

import warnings
from pathlib import Path
from typing import NamedTuple

from steadyloop._base.errors import InputError
from steadyloop._base.files import StrPath, read_bytes
from steadyloop.law.storage import _block
from steadyloop.law.storage._learnt import Learnt
from steadyloop.live._kernel import kernel
from steadyloop.live._pid import PID
from steadyloop.live._regulator import Compensator, Regulator

_LARGEST_FILE = 1 << 24  # Bytes. A block may be followed by the rest of a chip's flash.
_FAULTS = {
    _block.FOREIGN: "does not start with the bytes that regulator_save wrote. Check the address.",
    _block.DAMAGED: "is damaged or cut short. Copy it from the board again.",
    _block.NEWER: "was saved by firmware of a newer version. Upgrade steadyloop.",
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


def holder(block: Block, has_pid: bool = False) -> Regulator | Compensator:
    """A frozen controller that has learnt what the board had. A PID gets the board's gains."""
    dt, (kp, ki, kd) = block.dt, (block.learnt.gains[index] for index in range(3))
    with warnings.catch_warnings(action="ignore"):  # Gains of mixed sign are the board's affair.
        pid = PID(_as_typed(kp), _as_typed(ki / dt), _as_typed(kd * dt))
    controller = Regulator(pid, dt=dt) if has_pid else Compensator(dt=dt)
    controller.freeze()
    kernel.install(controller._state.loop, block.learnt, True)
    return controller


def _as_typed(value: float) -> float:
    """Without the digits that single precision and the block have added."""
    return float(f"{value:.7g}")


def read_block(path: StrPath) -> Block:
    content = bytearray(read_bytes(path, max_bytes=_LARGEST_FILE))
    cursor, learnt = _block.Cursor(), Learnt()
    if fault := _block.read(cursor, content, len(content), learnt):
        raise InputError(f"{path} {_FAULTS[fault]}")
    return Block(learnt, _as_typed(cursor.dt))
