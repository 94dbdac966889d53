"""What an export starts from: a regulator, its saved file, a board's block, or nothing."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from steadyloop._base.errors import InputError
from steadyloop._base.files import StrPath
from steadyloop._base.saved import read_saved
from steadyloop.export._block import holder, is_block, read_block
from steadyloop.export._source import Code
from steadyloop.hybrid import _file as _hybrid_file
from steadyloop.hybrid._regulator import HybridRegulator
from steadyloop.live._pid import PID
from steadyloop.live._regulator import Compensator, Regulator
from steadyloop.live._state import State

Trained = Regulator | Compensator | HybridRegulator

_CLASSES: dict[str, type[Trained]] = {
    Regulator._KIND: Regulator,
    Compensator._KIND: Compensator,
    _hybrid_file.KIND: HybridRegulator,
}
_GENERIC_DT = 0.001  # Seconds, until the firmware sets its own. Many speed loops run at 1 kHz.


@dataclass(frozen=True)
class Origin:
    regulator: Trained
    path: Path | None = None
    missing: str = ""  # The settings that the firmware has to give.

    @property
    def state(self) -> State:
        """That of a regulator which can go on learning."""
        if isinstance(self.regulator, HybridRegulator):
            raise InputError(
                "A HybridRegulator is exported only as C with its model fixed. To go on learning, "
                "or for a table, give a Regulator or a Compensator."
            )
        return self.regulator._state

    def noted(self, code: Code, name: str) -> Code:
        """The `code`, with a note on the settings that are missing."""
        note = f"Give it {self.missing} with {name}_set_settings."
        return replace(code, notes=[*code.notes, note]) if self.missing else code


def generic(compensator: bool) -> Origin:
    """It has learnt nothing, and has no gains and no limits."""
    if compensator:
        return Origin(Compensator(dt=_GENERIC_DT), None, "the sample time and the limits")
    regulator = Regulator(PID(0.0), dt=_GENERIC_DT)
    return Origin(regulator, None, "the sample time, the gains and the limits")


def opened(regulator: Trained | StrPath, compensator: bool = False) -> Origin:
    """A block does not say whether it is of a `compensator`. A saved file does."""
    if isinstance(regulator, Trained):
        return Origin(regulator)
    if not isinstance(regulator, str | os.PathLike):
        raise InputError(
            f"regulator is {regulator!r:.60}; give a Regulator, a Compensator, a HybridRegulator, "
            "or the path of a saved one."
        )
    path = Path(regulator)
    if is_block(path):
        missing = "the limits" if compensator else "the limits and the derivative's filter"
        return Origin(holder(read_block(path), not compensator), path, missing)
    kind = read_saved(path)[0]
    if kind not in _CLASSES:
        raise InputError(
            f"{path} holds a {kind!r:.40}, which cannot be exported. Give a regulator."
        )
    if compensator and kind != Compensator._KIND:
        raise InputError(
            f"{path} holds a {kind}, and is exported as one. Leave out --compensator, or save a "
            "Compensator."
        )
    return Origin(_CLASSES[kind].load(path), path)
