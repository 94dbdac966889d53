"""Compiles a program of the subset to a CPython extension.

Each public function of the program becomes a function of the module. It serves CPython 3.11 and
later, whichever of them built it, and needs Python's headers only on Windows. A free-threaded
Python needs them too, and builds a module for its own version alone, which leaves the GIL off. On
x86-64 the module holds a second copy for AVX2, which gives the same results.

``CC`` is a program's path, or a command with arguments. In a command, put a path with spaces in
double quotes. On Windows a backslash is an ordinary character.
"""

import contextlib
import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib import resources
from pathlib import Path
from string import Template
from types import ModuleType

from steadyloop._base.files import atomic_path
from steadyloop._base.loader import FREE_THREADED, NAME, PATH, load_file
from steadyloop._base.subset import ArrayOf, Kind, Wide
from steadyloop._base.translator.expressions import Signature
from steadyloop._base.translator.program import Program
from steadyloop._base.translator.target import Options, Target
from steadyloop._base.translator.unit import translate

# No product is fused with a sum and no sum is reordered, so every result is Python's, and the same
# with and without AVX2. An int that overflows wraps, as it does when Python stores it in a record.
_FLAGS = ["-O3", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-fwrapv", "-g0"]
_PASSING: dict[Kind | None, tuple[str, str]] = {
    bool: ("read_bool", "PyBool_FromLong"),
    int: ("read_int", "PyLong_FromLongLong"),
    Wide: ("read_int", "PyLong_FromLongLong"),
    float: ("read_float", "PyFloat_FromDouble"),
    complex: ("read_complex", "write_complex"),
}


class BuildError(Exception):
    """There is no C compiler, or it failed."""


def system_compiler() -> list[str] | None:
    """The command of a compiler that works: the one that ``CC`` names, or one on the PATH."""
    for choice in filter(None, (os.environ.get("CC"), "cc", "gcc", "clang")):
        with tempfile.TemporaryDirectory() as folder, contextlib.suppress(BuildError):
            Path(folder, "trial.c").write_text("#include <math.h>\nint main(void) { return 0; }\n")
            command = split_command(choice, windows=sys.platform == "win32")
            _run([*command, "trial.c", "-lm"], folder)
            return command
    return None


def split_command(text: str, *, windows: bool) -> list[str]:
    """The words of a command. A program's path may hold spaces if nothing follows it."""
    if shutil.which(text):
        return [text]
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.commenters = True, ""
    if windows:  # There a backslash and an apostrophe are parts of a path.
        words.escape, words.quotes = "", '"'
    try:
        return list(words)
    except ValueError as error:
        raise BuildError(f"{text!r} is not a command: {error}.") from error


def _compiler() -> list[str]:
    if command := system_compiler():
        return command
    if importlib.util.find_spec("ziglang") is None:
        named = f"CC is {os.environ['CC']!r}, which does not work. " if os.environ.get("CC") else ""
        raise BuildError(f"{named}There is no C compiler. Install one, or `pip install ziglang`.")
    # Zig would otherwise use every instruction of the processor that it runs on.
    return [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"]


def build(program: Program, path: Path, stamp: str = "", flags: Sequence[str] = ()) -> None:
    """Write the extension to `path`, whole or not at all. `stamp` becomes its docstring.

    It holds each public function of the program's first module that takes no array.
    `flags` go to the compiler after the usual ones.
    """
    if sys.implementation.name != "cpython":
        raise BuildError(f"This Python is {sys.implementation.name}. Use CPython.")
    headers = Path(sysconfig.get_path("include"))
    if (FREE_THREADED or sys.platform == "win32") and not (headers / "Python.h").is_file():
        raise BuildError(
            f"This Python needs its headers to build, and {headers} has no Python.h. Install them."
        )
    compiler = _compiler()
    common = [*compiler, *_FLAGS, *flags, "-fvisibility=hidden", f"-I{headers}"]
    common += ["-DPy_GIL_DISABLED=1"] * FREE_THREADED  # The headers do not say so on Windows.
    linking = ["-lm"]
    if sys.platform == "win32":
        library = f"python3{sys.version_info.minor}t" if FREE_THREADED else "python3"
        linking += [f"-L{Path(sys.base_prefix, 'libs')}", f"-l{library}"]
    else:
        common += ["-fPIC"]
        linking += ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
    wide = sysconfig.get_platform().endswith(("x86_64", "amd64"))
    variants = [["-DWITH_AVX2"], ["-DAVX2_HALF", "-mavx2"]] if wide else [[]]
    with atomic_path(path) as temporary, tempfile.TemporaryDirectory() as folder:
        Path(folder, "law.c").write_text(_source(program, stamp), "utf-8")
        objects = [f"{number}.o" for number in range(len(variants))]
        commands = [
            [*common, *v, "-c", "law.c", "-o", o] for v, o in zip(variants, objects, strict=True)
        ]
        with ThreadPoolExecutor() as pool:
            list(pool.map(lambda command: _run(command, folder), commands))
        _run([*compiler, *flags, "-shared", *objects, "-o", path.name, *linking], folder)
        shutil.copy(Path(folder, path.name), temporary)


def shared_library(source: Path) -> bytes:
    """One C file as a library for this machine, whose arithmetic is that of the extension."""
    flags = [*_FLAGS, "-O2", "-fvisibility=hidden", *["-fPIC"] * (sys.platform != "win32")]
    library = source.with_suffix(".library")
    command = [*_compiler(), *flags, "-shared", source.name, "-o", library.name, "-lm"]
    _run(command, str(source.parent))
    return library.read_bytes()


def compiled(
    entry: str, overrides: Mapping[str, float] | None = None
) -> tuple[ModuleType, ModuleType]:
    """Any module of the subset, compiled now and as plain Python: for tests and experiments.

    Make the records from the classes of the plain module, which follow the `overrides`.
    """
    program = Program(entry, overrides)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, PATH.name)
        build(program, path)
        return load_file(path), program.entry.plain


def _run(command: list[str], folder: str) -> None:
    try:
        result = subprocess.run(command, cwd=folder, capture_output=True, errors="replace")
    except OSError as error:
        raise BuildError(f"{command[0]} cannot be run: {error.strerror}.") from error
    if result.returncode:
        raise BuildError(f"`{shlex.join(command)}` failed:\n{result.stderr}")


def _source(program: Program, stamp: str) -> str:
    unit = translate(program, Options(prefix="law_"))
    entries = {
        name: signature
        for name, signature in unit.entries.items()
        if not any(isinstance(kind, ArrayOf) for kind in signature.parameters.values())
    }
    methods = [f'{{"{n}", (PyCFunction)(void (*)(void))call_{n}, METH_FASTCALL}}' for n in entries]
    files = resources.files(__package__)
    return Template(files.joinpath("extension.c").read_text("utf-8")).substitute(
        stable_abi=files.joinpath("extension.h").read_text("utf-8"),
        unit=unit.text,
        wrappers="\n".join(_wrapper(*entry, unit.target) for entry in entries.items()),
        methods=", ".join([*methods, "{NULL}"]),
        name=NAME,
        stamp=stamp,
    )


def _wrapper(name: str, signature: Signature, target: Target) -> str:
    count, result = len(signature.parameters), signature.call.kind
    lines = [
        f"static PyObject *call_{name}(PyObject *self, PyObject *const *given, Py_ssize_t n) {{",
        f"if (n != {count})",
        f'    return PyErr_Format(PyExc_TypeError, "{name} takes {count} arguments");',
    ]
    for index, kind in enumerate(signature.parameters.values()):
        if kind in _PASSING:
            lines.append(f"{target.types[kind]} a{index};")
            reading = f"{_PASSING[kind][0]}(given[{index}], &a{index})"
        else:
            lines.append(f"void *a{index};")
            reading = f"read_record(given[{index}], sizeof({target.types[kind]}), &a{index})"
        lines.append(f"if (!{reading}) return NULL;")
    call = f"{signature.call.code}({', '.join(f'a{index}' for index in range(count))})"
    value = f"{_PASSING[result][1]}({call})" if result else f"({call}, write_none())"
    work = f"result = {value};"
    records = [i for i, kind in enumerate(signature.parameters.values()) if kind not in _PASSING]
    locked = f"LOCK(given[{records[0]}]); {work} UNLOCK;" if records else work
    lines += ["PyObject *result;", locked, "return result;"]
    return "\n    ".join(lines) + "\n}\n"
