"""`export_c`: from a regulator to files of C."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from steadyloop._base.errors import InputError
from steadyloop._base.files import StrPath, atomic_path, protect_inputs
from steadyloop._base.saved import read_saved
from steadyloop.export import _fitting, _hybrid, _law
from steadyloop.export._capacity import Choices
from steadyloop.export._source import PRECISIONS, Precision, build_line, checked_name, read, render
from steadyloop.hybrid import _file as _hybrid_file
from steadyloop.hybrid._regulator import HybridRegulator
from steadyloop.live._orders import highest_order
from steadyloop.live._regulator import Compensator, Regulator
from steadyloop.live._state import learnt_by

Trained = Regulator | Compensator | HybridRegulator

_CLASSES: dict[str, type[Trained]] = {
    Regulator._KIND: Regulator,
    Compensator._KIND: Compensator,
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
    notes: tuple[str, ...] = ()


def export_c(
    regulator: Trained | StrPath,
    folder: StrPath,
    *,
    name: str = "regulator",
    precision: Literal["double", "single"] = "double",
    learn: bool = False,
    harmonics: int | None = None,
    angles: int | None = None,
    recipes: int | None = None,
    taps: int | None = None,
    longest_period: float | None = None,
) -> Export:
    """Write a regulator as plain C99, for a microcontroller.

    It behaves as a `Regulator` or `Compensator` does after ``reset(keep_learnt=True)``, and as a
    `HybridRegulator` does after ``freeze()``. With `learn`, it goes on learning as after
    ``resume()``, and need not have been trained. `regulator` itself is not changed.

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
    learn : bool, default False
        Whether the C goes on learning. A ``CMakeLists.txt`` then comes with it.
    harmonics, angles, recipes : int, optional
        With `learn`: room for so many harmonics of each of so many angles and kinds of cycle.
        Without it, only `harmonics` may be given: the highest to keep.
    taps : int, optional
        With `learn`: the length of the short memory's impulse response. By default it has none.
    longest_period : float, optional
        With `learn`: the longest period to be found without a cue, in seconds. 0 leaves that out.

    Returns
    -------
    Export
        With the attributes ``files``; ``build``, a command that builds the example in `folder`;
        ``flash_bytes``, an estimate for a Cortex-M4F; ``ram_bytes``, the size of one state;
        ``learnt``, a sentence that is empty if nothing was learnt; ``cautions``, sentences
        that the user should read; and ``notes``, sentences on its capacity and its cues.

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
    name, real = checked_name(name), checked_precision(precision)
    choices = Choices(harmonics, angles, recipes, taps, longest_period)
    source = opened(regulator)
    if learn:
        state = as_learning(source)._state
        order = highest_order(state.settings.named_orders)
        default = _fitting.default_capacity(learnt_by(state.loop), len(state.recipes), order)
        code = _law.learning(state, choices.applied_to(default, state.settings.dt), name, real)
    elif isinstance(source, HybridRegulator):
        if choices.given:
            raise InputError(f"A HybridRegulator has no {choices.given[0]}. Leave that out.")
        code = _hybrid.code(source, name, real)
    else:
        code = _law.frozen(source._state, choices, name, real)

    texts = {Path(folder, path): text for path, text in render(code, name, real).items()}
    cautions = list(code.cautions)
    if learn:
        path, text = Path(folder, "CMakeLists.txt"), read("CMakeLists.txt")
        if path.is_file() and not path.read_bytes().startswith(text.encode().partition(b"\n")[0]):
            cautions.append(f"{path} is your own, and is left as it is. Add {name}.c to it.")
        else:
            texts[path] = text
    write_all({path: text.encode("ascii") for path, text in texts.items()}, regulator)
    return Export(
        files=tuple(texts),
        build=build_line(name),
        flash_bytes=code.flash_bytes,
        ram_bytes=code.ram_bytes,
        learnt=code.learnt,
        cautions=tuple(cautions),
        notes=tuple(code.notes),
    )


def checked_precision(precision: object) -> Precision:
    if not (isinstance(precision, str) and precision in PRECISIONS):
        raise InputError(f'precision is {precision!r:.60}; give "double" or "single".')
    return PRECISIONS[precision]


def opened(regulator: Trained | StrPath) -> Trained:
    """`regulator` itself, or the one that is saved there."""
    if isinstance(regulator, Trained):
        return regulator
    if not isinstance(regulator, str | os.PathLike):
        raise InputError(
            f"regulator is {regulator!r:.60}; give a Regulator, a Compensator, a HybridRegulator, "
            "or the path of a saved one."
        )
    kind = read_saved(regulator)[0]
    if kind not in _CLASSES:
        raise InputError(
            f"{regulator} holds a {kind!r:.40}, which cannot be exported. Give a regulator."
        )
    return _CLASSES[kind].load(regulator)


def as_learning(regulator: Trained) -> Regulator | Compensator:
    if isinstance(regulator, HybridRegulator):
        raise InputError(
            "A HybridRegulator is exported only as C with its model fixed. To go on learning, "
            "give a Regulator or a Compensator."
        )
    return regulator


def write_all(contents: Mapping[Path, bytes], source: Trained | StrPath) -> None:
    """Replace no file until all are written, since they must match, and never the `source`."""
    protect_inputs([] if isinstance(source, Trained) else [source], contents)
    with ExitStack() as pending:
        for path, content in contents.items():
            pending.enter_context(atomic_path(path)).write_bytes(content)
