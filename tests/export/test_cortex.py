"""The exported C on an emulated Cortex-M4F. Run with -s to see the figures of docs/export.md."""

import re
from pathlib import Path

import numpy as np
import pytest
from export.workbench import (
    DT,
    LOOPS,
    STRICT,
    cold,
    execute,
    run_hybrid,
    spoil,
    trained_hybrid,
)

from steadyloop import Regulator, export_c
from steadyloop.law._playback_state import LOCK_LINES
from steadyloop.law.learner._state import HARMONICS, TONES

BOARD = Path(__file__).parent / "cortex"
CORTEX = ["-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "-Os", *STRICT]
LINK = ["-nostartfiles", "--specs=nano.specs", "-Wl,--gc-sections", "-T", BOARD / "board.ld"]
# With -icount shift=8 an instruction lasts 256 ns, and the board's timer ticks every 40 ns.
TICKS_PER_INSTRUCTION = 256 / 40


def largest():
    """As many tones, harmonics and lock lines as a regulator can hold."""
    regulator = cold(LOOPS["harmonics"])
    playback = regulator._loop.playback
    shape = playback.shapes[0]
    shape.harmonic[shape.lines :] = np.arange(shape.lines, LOCK_LINES) + HARMONICS - LOCK_LINES
    shape.count, shape.lines, playback.tones = HARMONICS, LOCK_LINES, TONES
    for other in range(1, TONES):
        playback.shapes[other] = shape
        playback.shapes[other].hop = shape.hop / (1.7 + other)
    return regulator


def record(case):
    """A regulator to export, and a run of its Python."""
    if case == "hybrid":
        python = trained_hybrid()
        python.freeze()
        return trained_hybrid(), run_hybrid(python.step, 30, phase=60.0, sensor=spoil)
    loop = LOOPS.get(case, LOOPS["harmonics"])
    makers = {"PID": lambda: Regulator(loop.pid, dt=DT, learn=False), "largest": largest}
    make = makers.get(case, lambda: cold(loop))
    return make(), loop.run(make().step, loop.load(50, phase=0.3), spoil)


@pytest.mark.parametrize(
    ("case", "precision"),
    [
        *(
            (case, "single")
            for case in ("PID", "sine", "harmonics", "two tones", "largest", "hybrid")
        ),
        *((case, "double") for case in ("PID", "harmonics", "hybrid")),
    ],
)
def test_fits_and_replays_a_trace(tool, tmp_path, case, precision):
    compiler, emulator = tool("arm-none-eabi-gcc"), tool("qemu-system-arm")
    regulator, run = record(case)
    export = export_c(regulator, tmp_path, precision=precision)
    with np.errstate(over="ignore"):
        run.reading.astype("<f4" if precision == "single" else "<f8").tofile(tmp_path / "trace.bin")
    sources = [BOARD / "replay.c", "regulator.c", "-I.", "-lm"]
    execute(compiler, "-std=c99", *CORTEX, *LINK, *sources, "-o", "firmware.elf", cwd=tmp_path)
    listing = execute(tool("arm-none-eabi-size"), "-A", tmp_path / "firmware.elf")
    sizes = {name: int(size) for name, size in re.findall(r"^\.(\w+) +(\d+)", listing, re.M)}
    execute(
        *(emulator, "-machine", "mps2-an386", "-icount", "shift=8", "-semihosting"),
        *("-display", "none", "-monitor", "none", "-serial", "none", "-nic", "none"),
        *("-kernel", "firmware.elf"),
        cwd=tmp_path,
    )
    results = np.fromfile(tmp_path / "results.bin", [("command", "<f4"), ("count", "<u4")])
    steps, stack = results[:-1], int(results[-1]["count"])
    instructions = steps["count"] / TICKS_PER_INSTRUCTION
    flash, ram = sizes["text"] + sizes.get("data", 0), sizes.get("data", 0) + sizes["bss"] + stack
    gap = np.abs(steps["command"] - run.command).max() / 20.0
    print(
        f"\n{case}, {precision}: flash {flash} (estimate {export.flash_bytes}), state "
        f"{export.ram_bytes}, stack {stack}, instructions {instructions.mean():.0f} on average "
        f"and {instructions.max():.0f} at most, difference {gap:.1e}"
    )
    assert gap < (1e-3 if precision == "single" else 1e-7)  # The results are written as floats.
    assert flash <= 32 * 1024
    assert ram <= 8 * 1024
    assert export.flash_bytes == pytest.approx(flash, rel=0.15, abs=500)
    if (case, precision) == ("sine", "single"):
        assert 100 < instructions.mean() < 2_000
