"""`export_c`: from a regulator to files of C."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from steadyloop._base.errors import InputError
from steadyloop._base.files import StrPath, atomic_path, protect_inputs
from steadyloop.export import _fitting, _hybrid, _law
from steadyloop.export._capacity import CHIP, ONE_ANGLE, Capacity, Choices
from steadyloop.export._origin import Origin, Trained, opened
from steadyloop.export._source import (
    PRECISIONS,
    Code,
    Precision,
    build_line,
    checked_name,
    read,
    render,
)
from steadyloop.hybrid._regulator import HybridRegulator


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
    signals: int | None = None,
    setpoint: bool | None = None,
) -> Export:
    """Write a regulator as plain C99, for a microcontroller.

    It behaves as a `Regulator` or `Compensator` does after ``reset(keep_learnt=True)``, and as a
    `HybridRegulator` does after ``freeze()``. With `learn`, it goes on learning as after
    ``resume()``, and need not have been trained. `regulator` itself is not changed.

    Parameters
    ----------
    regulator : Regulator, Compensator, HybridRegulator or path
        The regulator, the file that its ``save`` wrote, or the bytes that firmware saved.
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
        With `learn`: the adaptive filter's length, for tones that drift. By default it has none.
    longest_period : float, optional
        With `learn`: the longest period to be found without a cue, in seconds. 0 leaves that out.
    signals : int, optional
        With `learn`: room for so many measured signals. By default, for those that it was given.
    setpoint : bool, optional
        With `learn`: whether there is room for the setpoint. By default, if it was given one.

    Returns
    -------
    Export
        With the attributes ``files``; ``build``, a command that builds the example in `folder`;
        ``flash_bytes``, an estimate for a Cortex-M4F; ``ram_bytes``, the size of one state;
        ``learnt``, a sentence that is empty if nothing was learnt; ``cautions``, sentences
        that the user should read; and ``notes``, sentences on its capacity and its cues.

    Notes
    -----
    Without `learn`, a feedforward fades out as soon as it adds error, and repeated failures double
    the wait before the next try. Through missing readings it runs on for three periods or more, and
    then fades out. What is already on its way through a slow plant cannot be recalled, so after a
    sudden fall of the load the error can exceed the PID's for a while.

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
    choices = Choices(harmonics, angles, recipes, taps, longest_period, None, signals, setpoint)
    return export_plain(opened(regulator), folder, name, real, choices, learn)


def export_plain(
    origin: Origin, folder: StrPath, name: str, real: Precision, choices: Choices, learn: bool
) -> Export:
    """`export_c`, with its arguments checked."""
    if learn:
        code = learning_code(origin, CHIP, choices, name, real)
    elif isinstance(origin.regulator, HybridRegulator):
        if choices.given:
            raise InputError(f"A HybridRegulator has no {choices.given[0]}. Leave that out.")
        code = _hybrid.code(origin.regulator, name, real)
    else:
        code = origin.noted(_law.frozen(origin.regulator._state, choices, name, real), name)

    texts = {Path(folder, path): text for path, text in render(code, name, real).items()}
    cautions = []
    if learn:
        path, text = Path(folder, "CMakeLists.txt"), read("CMakeLists.txt")
        if path.is_file() and not path.read_bytes().startswith(text.encode().partition(b"\n")[0]):
            cautions.append(f"{path} is your own, and is left as it is. Add {name}.c to it.")
        else:
            texts[path] = text
    return written(
        texts, origin, replace(code, cautions=[*code.cautions, *cautions]), build_line(name)
    )


def learning_code(
    origin: Origin, base: Capacity, choices: Choices, name: str, real: Precision
) -> Code:
    """C that goes on learning. Its capacity is the `base`, unless the `choices` say otherwise."""
    state = origin.state
    default = _fitting.default_capacity(state, ONE_ANGLE if choices.orders and base.small else base)
    code = _law.learning(state, choices.applied_to(default, state.settings.dt), name, real)
    return origin.noted(code, name)


def written(texts: Mapping[Path, str], origin: Origin, code: Code, build: str) -> Export:
    write_all({path: text.encode("ascii") for path, text in texts.items()}, origin)
    return Export(
        files=tuple(texts),
        build=build,
        flash_bytes=code.flash_bytes,
        ram_bytes=code.ram_bytes,
        learnt=code.learnt,
        cautions=tuple(code.cautions),
        notes=tuple(code.notes),
    )


def checked_precision(precision: object) -> Precision:
    if not (isinstance(precision, str) and precision in PRECISIONS):
        raise InputError(f'precision is {precision!r:.60}; give "double" or "single".')
    return PRECISIONS[precision]


def write_all(contents: Mapping[Path, bytes], origin: Origin) -> None:
    """Replace no file until all are written, since they must match, and never the origin's."""
    protect_inputs([origin.path] if origin.path else [], contents)
    with ExitStack() as pending:
        for path, content in contents.items():
            pending.enter_context(atomic_path(path)).write_bytes(content)
