"""What compilers and sanitizers say of the exported C."""

import re
import subprocess

import numpy as np
import pytest
from export.workbench import (
    DT,
    LOOPS,
    STRICT,
    cold,
    execute,
    spoil,
    trained,
    trained_hybrid,
)

from steadyloop import PID, Compensator, HybridRegulator, Regulator, export_c
from steadyloop._base.translator.target import MATH

FUSSY = [*STRICT, "-Wconversion", "-Wdouble-promotion", "-Wshadow", "-Wundef", "-Wvla"]
NEEDED = {
    *MATH,
    "floor",
    "ceil",
    "rint",
    "ldexp",
    "memset",
    "memmove",
    "memcpy",
    "__stack_chk_fail",
}


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    """Every kind in both precisions, in one folder, by name."""
    folder = tmp_path_factory.mktemp("exports")
    regulators = {
        "motor": trained(LOOPS["two tones"]),
        "added": trained(LOOPS["harmonics"], Compensator),
        "paper": trained_hybrid(),
        "paper_sum": trained_hybrid(covariance="squared_exponential+matern52+linear"),
        "paper_linear": trained_hybrid(covariance="linear"),
        "bare": Regulator(PID(1.0), dt=DT),
        "bare_added": Compensator(dt=DT),
        "bare_paper": HybridRegulator(1.0, dt=DT),
    }
    made = {
        f"{name}_{precision}": (item, {"precision": precision})
        for name, item in regulators.items()
        for precision in ("double", "single")
        if (name, precision) not in {("added", "single"), ("bare", "double")}
    }
    modelled = Compensator(dt=DT, limits=(-10, 10), model=lambda s: 1 / (0.03 * s + 1))
    learning = {"learn": True, "precision": "single"}
    nothing = {"angles": 0, "recipes": 0}
    made |= {
        "learning_single": (regulators["motor"], learning),
        "learning_added": (modelled, {"learn": True, "taps": 64}),
        "only_angle": (regulators["bare"], learning | {"recipes": 0, "longest_period": 0}),
        "only_setpoint": (regulators["bare"], learning | nothing | {"setpoint": True}),
        "signal_added": (modelled, learning | nothing | {"signals": 1}),
        "only_cycle": (regulators["bare"], learning | {"angles": 0}),
    }
    return folder, {
        name: export_c(item, folder, name=name, **options) for name, (item, options) in made.items()
    }


@pytest.mark.parametrize("language", ["c", "c++"])
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_compiles_without_a_warning_even_all_in_one_file(tool, exports, compiler, language):
    folder, names = exports
    whole = folder / f"whole-{compiler}-{language}.c"
    whole.write_text("".join(f'#include "{name}.c"\n' for name in names))
    standard = "-std=c99" if language == "c" else "-std=c++11"
    work = ["-c"] if language == "c" else ["-fsyntax-only"]  # test_cortex.py optimises.
    execute(tool(compiler), "-x", language, standard, *work, *FUSSY, whole.name, cwd=folder)


def test_all_link_into_one_program_of_the_stated_sizes(tool, exports):
    folder, names = exports
    lines = ["#include <cstdio>", *(f'#include "{name}.h"' for name in names), "int main() {"]
    for name in names:
        arguments = "1, 0" if "added" in name else "1"
        lines.append(
            f"{{ {name}_state s; {name}_init(&s); {name}_step(&s, {arguments}); "
            'std::printf("%zu ", sizeof s); }'
        )
    (folder / "main.cpp").write_text("\n".join([*lines, "}\n"]))
    execute(tool("gcc"), "-std=c99", *STRICT, "-c", *(f"{name}.c" for name in names), cwd=folder)
    objects = [f"{name}.o" for name in names]
    execute(tool("g++"), *STRICT, "main.cpp", *objects, "-o", "all", cwd=folder)
    sizes = [int(size) for size in execute(folder / "all").split()]
    assert sizes == [export.ram_bytes for export in names.values()]

    for name in names:
        for kind, symbol in re.findall(r" (\w) (\S+)", execute(tool("nm"), folder / f"{name}.o")):
            if kind == "U":
                assert symbol.removesuffix("f") in NEEDED or symbol in NEEDED
            else:
                assert kind in "TtRr", f"{symbol} can be written to"
                assert symbol.startswith((name, ".L"))


@pytest.mark.parametrize(
    "name",
    [
        *("motor_single", "added_double", "paper_single", "paper_double"),
        *("learning_single", "learning_added"),
    ],
)
def test_the_example_runs_clean_under_the_sanitizers(tool, exports, name):
    folder, kind = exports[0], "added" if "added" in name else "motor"
    checks = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    _, *arguments = exports[1][name].build.replace("-O2", "-O0").split()
    execute(tool("clang", "gcc", flags=checks), *arguments, *checks, *STRICT, cwd=folder)
    loop = LOOPS["harmonics" if kind == "added" else "two tones"]
    readings = loop.run(cold(loop).step, loop.load(), spoil).reading
    readings = np.r_[readings, np.geomspace(1e-40, 1e29, 2_000) * (-1) ** np.arange(2_000)]
    lines = "".join(f"{value!r}{' 0.5' * (kind == 'added')}\n" for value in readings.tolist())
    # The leak checker needs ptrace, which containers may forbid, and there is no heap to leak.
    printed = execute(
        folder / f"{name}_example", input=lines, env={"ASAN_OPTIONS": "detect_leaks=0"}
    )
    commands = np.array(printed.split(), float)
    assert commands.size == readings.size
    assert (np.abs(commands) <= 10).all()


@pytest.mark.parametrize("flag", ["-ffast-math", "-ffinite-math-only", "-D_M_FP_FAST"])
def test_refuses_to_compile_with_fast_math(tool, exports, flag):
    """The last is what MSVC defines under /fp:fast."""
    command = [tool("gcc", "clang"), flag, "-fsyntax-only", "motor_double.c"]
    done = subprocess.run(command, cwd=exports[0], capture_output=True, text=True)
    assert done.returncode
    assert "checks for bad readings" in done.stderr
