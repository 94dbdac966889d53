"""Finding the compiled law, building it again, and doing without it."""

import shutil
import sys
import sysconfig

import pytest

from steadyloop._base import extension, loader, native

FIRST_STEPS = """
import sys, warnings
warnings.simplefilter("always")
from steadyloop import PID, Regulator
from steadyloop._base.native import law
print(*(Regulator(PID(2.0), dt=0.1).step(error) for error in (1.0, 3.0)), law().__name__)
assert not {"numba", "scipy", "matplotlib"} & set(sys.modules)
"""
COMPILED, PLAIN = f"2.0 6.0 {loader.NAME}\n", f"2.0 6.0 {native.ENTRY}\n"


@pytest.fixture
def installed(python, tmp_path):
    """A copy of the package outside the checkout."""
    ignored = shutil.ignore_patterns("__pycache__", ".steadyloop-*")
    return shutil.copytree(native.PATH.parent, tmp_path / "src" / "steadyloop", ignore=ignored)


def test_it_starts_with_no_compiler_and_writes_nothing(python, installed):
    before = set(installed.rglob("*"))
    done = python("-B", "-c", FIRST_STEPS, PYTHONPATH=installed.parent, PATH="", CC="")
    assert (done.stdout, done.stderr, set(installed.rglob("*"))) == (COMPILED, "", before)


def test_it_runs_compiled_from_a_zip_file(python, installed, tmp_path):
    archive = shutil.make_archive(tmp_path / "library", "zip", installed.parent)
    done = python("-c", FIRST_STEPS, PYTHONPATH=archive)
    assert (done.stdout, done.stderr) == (COMPILED, "")


DAMAGE = {
    "missing": lambda path: path.unlink(),
    "empty": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:-9000]),
    "foreign": lambda path: path.write_bytes(b"junk" + path.read_bytes()),
    "stale": lambda path: (path.parent / "law" / "_new.py").write_text("GAIN = 2.0\n"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_plain_python_stands_in_with_one_warning(python, installed, damage):
    DAMAGE[damage](installed / native.PATH.name)
    done = python("-c", FIRST_STEPS, PYTHONPATH=installed.parent)
    assert (done.stdout, done.stderr.count("Warning: steadyloop's compiled law")) == (PLAIN, 1)


def test_the_warning_gives_the_reason_why_the_build_failed(python, installed, tmp_path):
    (installed / native.PATH.name).unlink()
    (installed / native.FAILURE).write_text("There is no Python.h.")
    done = python(
        "-c", FIRST_STEPS, PYTHONPATH=shutil.make_archive(tmp_path / "a", "zip", installed.parent)
    )
    assert (done.stdout, "its build failed. There is no Python.h." in done.stderr) == (PLAIN, True)


def test_plain_python_can_be_asked_for(python):
    done = python("-c", FIRST_STEPS, STEADYLOOP_PLAIN=1)
    assert (done.stdout, done.stderr) == (PLAIN, "")


def test_a_checkout_follows_an_edit(python, installed):
    (installed.parents[1] / "hatch_build.py").touch()
    (installed / "law" / "_loop.py").write_text("def answer() -> int:\n    return 42\n")
    code = "from steadyloop._base.native import law; print(law().__name__, law().answer())"
    assert python("-c", code, PYTHONPATH=installed.parent).stdout == f"{loader.NAME} 42\n"


@pytest.mark.skipif(loader.FREE_THREADED, reason="only the stable ABI is declared")
def test_it_builds_without_pythons_headers(package, monkeypatch, tmp_path):
    monkeypatch.setattr(sysconfig, "get_path", lambda _: str(tmp_path))
    source = """
    class State(Record):
        z: complex
    def put(state: State, z: complex, x: float, n: int, flag: bool) -> None:
        state.z = z * x + n * flag
    def get(state: State) -> complex:
        return state.z
    """
    c, plain = extension.compiled(package(main=source))
    assert c.put(state := plain.State(), 2j, 1.5, 4, True) is None
    assert c.get(state) == 4 + 3j
    with pytest.raises(TypeError, match="takes 1"):
        c.get()


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="None's references are no longer counted")
def test_headers_of_a_later_python_lose_no_reference(package, monkeypatch, tmp_path):
    declarations = (native.PATH.parent / "_base" / "extension.h").read_text()
    later = "#define Py_RETURN_NONE return &_Py_NoneStruct\n"  # As 3.12 has it.
    (tmp_path / "Python.h").write_text(declarations + later)
    monkeypatch.setattr(sysconfig, "get_path", lambda _: str(tmp_path))
    c, _ = extension.compiled(package(main="def nothing() -> None:\n    return"))
    before = sys.getrefcount(None)
    results = [c.nothing() for _ in range(1000)]
    assert sys.getrefcount(None) - before == pytest.approx(len(results), abs=100)


def test_a_free_threaded_python_without_headers_is_told_so(package, monkeypatch, tmp_path):
    monkeypatch.setattr(sysconfig, "get_path", lambda _: str(tmp_path))
    monkeypatch.setattr(extension, "FREE_THREADED", True)
    with pytest.raises(extension.BuildError, match=r"has no Python\.h\. Install"):
        extension.compiled(package(main=""))


@pytest.mark.parametrize(
    ("text", "windows", "words"),
    [
        (r"C:\O'Neil\gcc.exe -m64", True, [r"C:\O'Neil\gcc.exe", "-m64"]),
        (r'"C:\My C\cc" -B"\\a\b c\"', True, [r"C:\My C\cc", "-B\\\\a\\b c\\"]),
        (r"ccache /my\ c#/cc '-DA=b c'", False, ["ccache", "/my c#/cc", "-DA=b c"]),
    ],
)
def test_cc_is_split_by_the_rules_of_its_system(text, windows, words):
    assert extension.split_command(text, windows=windows) == words


def test_cc_may_be_a_path_with_spaces_or_have_an_open_quote(monkeypatch, tool, tmp_path):
    (tmp_path / "my cc").symlink_to(tool("true"))
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("CC", str(tmp_path / "my cc"))
    assert extension.system_compiler() == [str(tmp_path / "my cc")]
    monkeypatch.setenv("CC", '"cc')
    assert extension.system_compiler() is None


def test_a_compiler_that_does_not_work_is_passed_over(monkeypatch, tool, tmp_path):
    monkeypatch.setenv("CC", tool("false"))
    assert extension.system_compiler() not in (None, [tool("false")])
    monkeypatch.setenv("PATH", str(tmp_path))
    assert extension.system_compiler() is None
