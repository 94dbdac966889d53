"""`export_c`: from a trained regulator to files of C."""

import os
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from steadyloop._base.errors import InputError
from steadyloop._base.files import StrPath, atomic_path, protect_inputs
from steadyloop._base.saved import read_saved
from steadyloop.export import _hybrid, _learning
from steadyloop.export._source import PRECISIONS, build_line, checked_name, render
from steadyloop.hybrid import _file as _hybrid_file
from steadyloop.hybrid._regulator import HybridRegulator
from steadyloop.live._regulator import Compensator, Regulator

Trained = Regulator | Compensator | HybridRegulator

_CLASSES: dict[str, type[Trained]] = {
    Regulator._kind(): Regulator,
    Compensator._kind(): Compensator,
    _hybrid_file.KIND: HybridRegulator,
}


@dataclass(frozen=True)
class Export:
    """What `export_c` wrote. Its docstring describes the attributes."""

    files: tuple[Path, ...]
    build: str
    flash_bytes: int
    ram_bytes: int
    learnt: str
    cautions: tuple[str, ...]


def export_c(
    regulator: Trained | StrPath,
    folder: StrPath,
    *,
    name: str = "regulator",
    precision: Literal["double", "single"] = "double",
) -> Export:
    """Write a trained regulator as plain C99, for a microcontroller. The C does not go on learning.

    It behaves as a `Regulator` or `Compensator` does after ``reset(keep_learnt=True)``, and as a
    `HybridRegulator` does after ``freeze()``. `regulator` itself is not changed.

    Parameters
    ----------
    regulator : Regulator, Compensator, HybridRegulator or path
        The regulator, or the file that its ``save`` wrote.
    folder : path
        Receives ``NAME.h``, ``NAME.c`` and ``example/NAME_main.c``. It is made if missing.
    name : str, default "regulator"
        A C identifier: the name of the files, and the prefix of every symbol.
    precision : {"double", "single"}, default "double"
        Whether the C computes in ``double`` or in ``float``.

    Returns
    -------
    Export
        With the attributes ``files``; ``build``, a command that builds the example in `folder`;
        ``flash_bytes``, an estimate for a Cortex-M4F; ``ram_bytes``, the size of one state;
        ``learnt``, a sentence that is empty if nothing was learnt; and ``cautions``, sentences
        that the user should read.

    Examples
    --------
    >>> import tempfile
    >>> from steadyloop import PID, Regulator
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     export = export_c(Regulator(PID(2.0, 0.5), dt=0.001), folder, name="motor")
    >>> [path.name for path in export.files]
    ['motor.h', 'motor.c', 'motor_main.c']
    >>> export.cautions[0][:21]
    'It has learnt nothing'
    """
    name = checked_name(name)
    if not (isinstance(precision, str) and precision in PRECISIONS):
        raise InputError(f'precision is {precision!r:.60}; give "double" or "single".')
    real, inputs = PRECISIONS[precision], []
    if isinstance(regulator, str | os.PathLike):
        inputs.append(regulator)
        regulator = _load(regulator)
    if isinstance(regulator, HybridRegulator):
        program = _hybrid.program(regulator, real)
    elif isinstance(regulator, Regulator | Compensator):
        program = _learning.program(regulator, real)
    else:
        raise InputError(
            f"regulator is {regulator!r:.60}; give a Regulator, a Compensator, a HybridRegulator, "
            "or the path of a saved one."
        )

    texts = {Path(folder, path): text for path, text in render(program, name, real).items()}
    protect_inputs(inputs, texts)
    with ExitStack() as pending:  # No file is replaced until all are written: they must match.
        for path, text in texts.items():
            pending.enter_context(atomic_path(path)).write_bytes(text.encode("ascii"))
    return Export(
        files=tuple(texts),
        build=build_line(name),
        flash_bytes=program.flash_bytes,
        ram_bytes=program.ram_bytes,
        learnt=program.learnt,
        cautions=tuple(program.cautions),
    )


def _load(path: StrPath) -> Trained:
    kind = read_saved(path)[0]
    if kind not in _CLASSES:
        raise InputError(
            f"{path} holds a {kind!r:.40}, which cannot be exported. Give a regulator."
        )
    return _CLASSES[kind].load(path)
