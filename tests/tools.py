"""Finds the programs that tests need, and tries each before a test relies on it."""

import functools
import os
import shutil
import subprocess
import tempfile

import pytest

_PROGRAM = "#include <math.h>\nint main(int n, char **v) { return v && sin(n) > 1; }\n"
# What each compiler is given, to build that. The host's programs are then run too.
_HOST = {"cc": ["-xc"], "gcc": ["-xc"], "clang": ["-xc"], "g++": ["-xc++"]}
_CROSS = {
    "arm-none-eabi-gcc": ["-xc", "--specs=nosys.specs"],
    "avr-gcc": ["-xc", "-mmcu=atmega2560"],
    "avr-g++": ["-xc++", "-mmcu=atmega2560"],
    "riscv64-unknown-elf-gcc": ["-xc", "--specs=picolibc.specs"],
}
# These are often a stub that only says how to install the real one.
_ASKED = ("chromium", "chromium-browser", "google-chrome", "cmake")


def _trial(name, path, flags):
    if name in _ASKED:
        yield [path, "--version"]
    if name in _HOST | _CROSS:
        yield [path, *(_HOST | _CROSS)[name], *flags, "-", "-lm", "-o", "program"]
    if name in _HOST:
        yield ["./program"]


@functools.cache
def _fault(name, flags):
    """Why a program cannot be used, or None."""
    if not (path := shutil.which(name)):
        return f"{name} is not installed"
    variables = os.environ | {"ASAN_OPTIONS": "detect_leaks=0"}  # That needs ptrace.
    with tempfile.TemporaryDirectory() as folder:
        for command in _trial(name, path, flags):
            done = subprocess.run(
                command, input=_PROGRAM, capture_output=True, text=True, cwd=folder, env=variables
            )
            if done.returncode:
                said = done.stderr.strip().partition("\n")[0]
                return f"{' '.join([name, *flags])} does not work: {said}"
    return None


def find(*names, flags=()):
    """The first of these programs that works, with these `flags` if it is a compiler.

    Without one the test is skipped, or fails in CI.
    """
    for name in names:
        if not _fault(name, tuple(flags)):
            return shutil.which(name)
    reason = _fault(names[0], tuple(flags))
    return pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
