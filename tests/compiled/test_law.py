"""The compiled law against the plain Python, and under the sanitizers."""

import json
import subprocess
from pathlib import Path

import pytest

from steadyloop._base import extension, native
from steadyloop._base.translator.program import Program


@pytest.fixture(scope="module")
def runs(python, tmp_path_factory):
    def run(*arguments, **variables):
        path = tmp_path_factory.mktemp("runs") / "commands.json"
        python("-Werror", Path(__file__).with_name("runs.py"), path, *arguments, **variables)
        return json.loads(path.read_text())

    return run


@pytest.fixture(scope="module")
def usual(runs):
    results = runs()
    assert min(result["gain"] for result in results) > 10, "The runs must include learning."
    return results


def test_the_c_and_the_plain_python_agree(runs, usual):
    for plain, compiled in zip(runs(STEADYLOOP_PLAIN=1), usual, strict=True):
        assert plain["commands"] == pytest.approx(compiled["commands"], rel=0, abs=1e-9)


def test_the_c_is_clean_under_the_sanitizers(runs, usual, tool, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", gcc := tool("gcc"))
    checks = "-fsanitize=address,undefined,bounds-strict,float-cast-overflow"
    flags = ["-O0", "-fno-wrapv", checks, "-fno-sanitize-recover=all"]
    extension.build(Program(native.ENTRY), path := tmp_path / native.PATH.name, flags=flags)
    runtime = subprocess.check_output([gcc, "-print-file-name=libasan.so"], text=True).strip()
    checked = runs(path, LD_PRELOAD=runtime, ASAN_OPTIONS="detect_leaks=0", PYTHONMALLOC="malloc")
    assert b"__asan_report" in path.read_bytes()
    for one, other in zip(checked, usual, strict=True):
        assert one["commands"] == pytest.approx(other["commands"], rel=0, abs=1e-9)
