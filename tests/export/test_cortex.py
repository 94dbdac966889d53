"""The exported C on an emulated Cortex-M4F. Run with -s to see the figures of docs/export.md."""

import copy
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from export.workbench import (
    DT,
    LOOPS,
    STRICT,
    cold,
    execute,
    rms,
    run_hybrid,
    spoil,
    trained_hybrid,
    wandering,
)
from shortfalls import LEAN_BUDGET

from steadyloop import Regulator, export_c

BOARD = Path(__file__).parent / "cortex"
CORTEX = ["-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"]
FLAGS = [
    "-std=c99",
    "-O2",
    "-fno-math-errno",
    "-ffp-contract=fast",
    "-fno-tree-loop-distribute-patterns",
    "-fno-trapping-math",
    "-fno-schedule-insns",
    "-ffunction-sections",
    *STRICT,
]
LINK = ["-nostartfiles", "-Wl,--gc-sections", "-T", BOARD / "board.ld"]
# With -icount shift=8 an instruction lasts 256 ns, and the board's timer ticks every 40 ns.
TICKS_PER_INSTRUCTION = 256 / 40
KB = 1024
LEAN = {"harmonics": 16, "angles": 1, "recipes": 0, "longest_period": 0}


@dataclass(frozen=True)
class Figures:
    values: np.ndarray
    last: float
    flash: int
    ram: int  # With the stack of a step.
    stack: int
    instructions: np.ndarray


def emulate_program(tool, folder, trace, chip, source, *defines):
    compiler, emulator = tool("arm-none-eabi-gcc"), tool("qemu-system-arm")
    trace.tofile(folder / "trace.bin")
    sources = [BOARD / "main.c", source, "-I.", "-lm"]
    execute(compiler, *chip, *FLAGS, *defines, *LINK, *sources, "-o", "firmware.elf", cwd=folder)
    listing = execute(tool("arm-none-eabi-size"), "-A", folder / "firmware.elf")
    sizes = {name: int(size) for name, size in re.findall(r"^\.(\w+) +(\d+)", listing, re.M)}
    execute(
        *(emulator, "-machine", "mps2-an386", "-icount", "shift=8", "-semihosting"),
        *("-display", "none", "-monitor", "none", "-serial", "none", "-nic", "none"),
        *("-kernel", "firmware.elf"),
        cwd=folder,
    )
    results = np.fromfile(folder / "results.bin", [("value", "<f4"), ("count", "<u4")])
    steps, stack, data = results[:-1], int(results[-1]["count"]), sizes.get("data", 0)
    instructions = steps["count"] / TICKS_PER_INSTRUCTION
    flash, ram = sizes["text"] + data, data + sizes["bss"] + stack
    return Figures(steps["value"], float(results[-1]["value"]), flash, ram, stack, instructions)


def emulate(tool, folder, label, export, trace, *defines):
    figures = emulate_program(tool, folder, trace, CORTEX, "regulator.c", *defines)
    print(
        f"\n{label}: flash {figures.flash} (estimate {export.flash_bytes}), RAM {figures.ram} "
        f"(state {export.ram_bytes}, stack {figures.stack}), instructions "
        f"{figures.instructions.mean():.0f} on average and {figures.instructions.max():.0f} at most"
    )
    assert export.flash_bytes == pytest.approx(figures.flash, rel=0.15, abs=1_000)
    return figures


def record(case):
    """A regulator to export, and a run of its Python."""
    if case == "hybrid":
        python = trained_hybrid()
        python.freeze()
        return trained_hybrid(), run_hybrid(python.step, 30, phase=60.0, sensor=spoil)
    loop = LOOPS.get(case, LOOPS["harmonics"])
    # Two tones leave traces in each other's high harmonics, which would take room.
    named = {"orders": (1, 2, 3, 4)} if case == "two tones" else {}
    plain = Regulator(loop.pid, dt=DT, learn=False)
    pair = [copy.copy(plain) if case == "PID" else cold(loop, **named) for _ in "ab"]
    return pair[0], loop.run(pair[1].step, loop.load(50, phase=0.3), spoil)


@pytest.mark.parametrize(
    ("case", "precision"),
    [
        *((case, "single") for case in ("PID", "sine", "harmonics", "two tones", "hybrid")),
        *((case, "double") for case in ("PID", "harmonics", "hybrid")),
    ],
)
def test_a_frozen_export_fits_and_replays_a_trace(tool, tmp_path, case, precision):
    regulator, run = record(case)
    export = export_c(regulator, tmp_path, precision=precision)
    with np.errstate(over="ignore"):
        trace = run.reading.astype("<f4" if precision == "single" else "<f8")
    figures = emulate(tool, tmp_path, f"{case}, {precision}", export, trace)
    gap = np.abs(figures.values - run.command).max() / 20.0
    assert gap < (1e-3 if precision == "single" else 1e-7)  # The results are written as floats.
    if precision == "single":
        assert figures.flash <= 32 * KB
        assert figures.ram <= 8 * KB
    if (case, precision) == ("sine", "single"):
        assert 100 < figures.instructions.mean() < 2_000


@pytest.mark.parametrize(
    ("case", "told", "capacity", "ram", "flash", "mean", "most"),
    [
        ("harmonics", False, {}, 48 * KB, 96 * KB, 5_000, 15_000),
        ("two tones", False, {}, 48 * KB, 96 * KB, 5_000, 15_000),
        ("harmonics", True, {}, 48 * KB, 96 * KB, 5_000, 15_000),
        ("harmonics", True, LEAN, 8 * KB, 40 * KB, 2_000, 4_000),
    ],
    ids=["default", "default, two tones", "default, told", "lean"],
)
def test_it_learns_in_closed_loop_within_its_budget(
    tool, tmp_path, request, case, told, capacity, ram, flash, mean, most
):
    loop = LOOPS[case]
    export = export_c(loop.fresh(), tmp_path, precision="single", learn=True, **capacity)
    periods = 200 if case == "two tones" else 100
    load, angles = loop.load(periods), loop.angles(periods) % (2 * np.pi)
    trace = np.c_[load, 1e-4 * np.random.default_rng(0).normal(size=load.size), angles]
    defines = "-DCLOSED", f"-DTOLD={told:d}"
    label = request.node.callspec.id
    figures = emulate(tool, tmp_path, label, export, trace.astype("<f4"), *defines)
    tail = load.size // 4
    assert rms(loop.alone(load).error[-tail:]) > 200 * rms(figures.values[-tail:])
    assert figures.last == told  # Its block is loaded, and with an angle it acts at once.
    assert figures.ram <= ram
    if capacity is LEAN:  # Only what follows is a known shortfall.
        request.applymarker(pytest.mark.xfail(reason=LEAN_BUDGET, strict=True))
    assert figures.flash <= flash
    assert figures.instructions.mean() <= mean
    assert figures.instructions.max() <= most


@pytest.mark.parametrize(("signals", "ram"), [(0, 4 * KB), (1, 6 * KB)])
def test_it_learns_from_the_setpoint_and_a_signal(tool, tmp_path, signals, ram):
    room = {"angles": 0, "recipes": 0, "setpoint": True, "signals": signals}
    export = export_c(LOOPS["sine"].fresh(), tmp_path, precision="single", learn=True, **room)
    setpoint, load, _ = np.transpose(wandering()[:30_000])
    trace = np.c_[signals * load, 1e-4 * np.random.default_rng(0).normal(size=load.size), setpoint]
    defines = "-DCLOSED", "-DTOLD=0", f"-DSIGNALS={signals}"
    label = f"setpoint, and signals: {signals}"
    figures = emulate(tool, tmp_path, label, export, trace.astype("<f4"), *defines)
    assert rms(figures.values[200:700]) > 5 * rms(figures.values[-5_000:])
    assert figures.ram <= ram
