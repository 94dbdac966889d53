"""Numba's cache in every state that a disk can leave it in, and running without Numba's JIT."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import steadyloop

CALLEE = """
from steadyloop._base.compiler import kernel

@kernel
def inner(x):
    return x + 1.0
"""
CALLER = """
from steadyloop._base.compiler import kernel
from steadyloop.callee import inner

@kernel
def outer(x):
    return 2 * inner(x)
"""
CALL = "from steadyloop.caller import outer; print(outer(1.0), len(outer.stats.cache_hits))"
STUDY = """
from steadyloop import Scenario
plant = {"output": "y", "initial": {"y": 0}, "dynamics": {"y": "u - y + sin(t) - sign(y)/9"}}
hybrid = {"kind": "hybrid", "kp": 20}
smooth = plant | {"dynamics": {"y": "u - y + sin(t)"}}
print([
    Scenario({"plant": p, "controller": hybrid, "simulation": run}).run().rms_error()
    for p, run in ((smooth, {"duration": 1}), (plant, {"duration": 1, "dt": 0.01}))
])
"""


def python(code, folder=None, **variables):
    environment = os.environ | variables
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.fixture
def call(tmp_path):
    """Calls a kernel of a small package, and gives its result and its count of cache hits."""
    package = tmp_path / "steadyloop"
    shutil.copytree(Path(steadyloop.__file__).with_name("_base"), package / "_base")
    for name, text in (("__init__", ""), ("callee", CALLEE), ("caller", CALLER)):
        (package / f"{name}.py").write_text(text)
    cache = str(tmp_path / "cache")
    return lambda: python(CALL, tmp_path, NUMBA_CACHE_DIR=cache, PYTHONDONTWRITEBYTECODE="1")


def test_an_edit_to_a_kernel_reaches_its_callers_in_other_files(call, tmp_path):
    assert call() == "4.0 0"
    (tmp_path / "steadyloop/callee.py").write_text(CALLEE.replace("1.0", "2.0"))
    assert [call(), call()] == ["6.0 0", "6.0 1"]


def test_a_damaged_cache_is_compiled_again_and_mended(call, tmp_path):
    call()
    for index in tmp_path.glob("cache/*/caller*.nbi"):
        index.write_bytes(b"")
    for code in tmp_path.glob("cache/*/callee*.nbc"):  # Still a pickle, with a hole in its code.
        content = code.read_bytes()
        start = content.index(b"\x7fELF") + 64 if b"\x7fELF" in content else len(content) // 4
        code.write_bytes(content[:start] + bytes(512) + content[start + 512 :])
    assert [call(), call()] == ["4.0 0", "4.0 1"]


def test_a_cache_that_cannot_be_written_is_done_without(call, tmp_path):
    call()
    for path in list(tmp_path.glob("cache/*/*.nb?")):  # A folder in its place stops root too.
        path.unlink()
        path.mkdir()
    assert call() == "4.0 0"


def test_simulations_give_the_same_without_the_jit():
    compiled, plain = (json.loads(python(STUDY, NUMBA_DISABLE_JIT=flag)) for flag in "01")
    assert plain == pytest.approx(compiled, rel=1e-3)
