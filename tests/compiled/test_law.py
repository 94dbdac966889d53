"""The compiled law against the plain Python, and under the sanitizers."""

import copy
import json
import pickle
import subprocess
from pathlib import Path

import pytest
from loops import Loop, sine
from machines import trained_motor, trained_press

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


@pytest.fixture(scope="module")
def sanitized(tool, tmp_path_factory):
    """The path of a law built with the sanitizers, and the variables to run it with."""
    checks = "-fsanitize=address,undefined,bounds-strict,float-cast-overflow"
    gcc, path = tool("gcc", flags=[checks]), tmp_path_factory.mktemp("sanitized") / native.PATH.name
    flags = ["-O0", "-fno-wrapv", checks, "-fno-sanitize-recover=all"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CC", gcc)
        extension.build(Program(native.ENTRY), path, flags=flags)
    assert b"__asan_report" in path.read_bytes()
    runtime = subprocess.check_output([gcc, "-print-file-name=libasan.so"], text=True).strip()
    return path, {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0", "PYTHONMALLOC": "malloc"}


def test_the_c_is_clean_under_the_sanitizers(runs, usual, sanitized):
    path, variables = sanitized
    for one, other in zip(runs(path, **variables), usual, strict=True):
        assert one["commands"] == pytest.approx(other["commands"], rel=0, abs=1e-9)


@pytest.mark.parametrize("way", ["plain", "sanitized"])
def test_no_state_within_the_bounds_indexes_outside_an_array(way, python, request, tmp_path):
    regulators, loop = [trained_motor().regulator, trained_press().regulator], Loop()
    for periods in (8, 60):  # A sweep, which brings the finder and the short memory into play.
        loop.run(periods, shape=lambda turns: sine(3 * turns + 0.004 * turns**2))
        regulators.append(copy.copy(loop.regulator))
    (states := tmp_path / "states").write_bytes(pickle.dumps(regulators))
    script = Path(__file__).with_name("hostile.py")
    if way == "plain":
        python(script, states, STEADYLOOP_PLAIN=1)
    else:
        path, variables = request.getfixturevalue("sanitized")
        python(script, states, path, **variables)
