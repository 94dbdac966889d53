"""The table on a Cortex-M0+, and the library on RV32. Run with -s for the manual's figures."""

import re
from pathlib import Path

import numpy as np
import pytest
from export.test_cortex import FLAGS, emulate_program
from export.workbench import LOOPS, STRICT, execute, trained_told

pytestmark = pytest.mark.firmware
M0 = ["-mcpu=cortex-m0plus", "-mthumb"]


def text_bytes(tool, prefix, path):
    return int(execute(tool(f"{prefix}-size"), path).splitlines()[1].split()[0])


def test_the_table_runs_on_a_cortex_m0_with_no_help_from_any_library(command, tool, tmp_path):
    regulator = trained_told(LOOPS["harmonics"])
    regulator.save(tmp_path / "saved")
    assert command("export", "saved", "--table", "1024", "--out", ".").code == 0
    execute(tool("arm-none-eabi-gcc"), *M0, "-O2", *STRICT, "-c", "regulator_table.c")
    assert execute(tool("arm-none-eabi-nm"), "--undefined-only", "regulator_table.o") == ""
    angles = np.arange(0, 2**16, 16, dtype="<u2")
    figures = emulate_program(tool, tmp_path, angles, M0, "regulator_table.c", "-DTABLE")
    flash = text_bytes(tool, "arm-none-eabi", "regulator_table.o")
    print(f"\ntable: flash {flash}, instructions {figures.instructions.max():.0f} at most")
    shift = int(re.search(r"SHIFT \((.+)\)", Path("regulator_table.h").read_text())[1])
    np.testing.assert_allclose(figures.values / 2**shift, regulator.table(angles.size), atol=1e-3)
    assert figures.instructions.max() < 50


def test_the_table_stays_in_flash_on_an_avr(command, tool, tmp_path):
    trained_told(LOOPS["harmonics"]).save(tmp_path / "saved")
    assert command("export", "saved", "--table", "1024", "--out", ".").code == 0
    execute(
        tool("avr-gcc"), "-mmcu=atmega328p", "-std=c99", "-Os", *STRICT, "-c", "regulator_table.c"
    )
    sections = execute(tool("avr-size"), "-A", "regulator_table.o")
    assert re.search(r"^\.progmem\.data +2048", sections, re.M)


@pytest.mark.parametrize(
    ("extensions", "convention"), [("rv32imafc", "ilp32f"), ("rv32imac", "ilp32")]
)
def test_the_library_learns_on_rv32(command, tool, tmp_path, extensions, convention):
    LOOPS["harmonics"].fresh().save(tmp_path / "saved")
    flags = "--learn --precision single --orders 1,2,5 --out ."
    assert command("export", "saved", *flags.split()).code == 0
    compiler = [tool("riscv64-unknown-elf-gcc"), "--specs=picolibc.specs", *FLAGS]
    compiler += [f"-march={extensions}", f"-mabi={convention}"]
    memory = {"flash": 0x8000_0000, "flash_size": 2**21, "ram": 0x8020_0000, "ram_size": 2**21}
    execute(*compiler, "-c", "regulator.c")
    execute(
        *(*compiler, "--oslib=semihost", "--crt0=semihost", "-I.", "-o", "program", "-std=gnu99"),
        *(f"-Wl,--defsym=__{name}={value}" for name, value in memory.items()),
        *(Path(__file__).with_name("rv32.c"), "regulator.o", "-lm"),
    )
    early, late, mean, most = execute(
        *(tool("qemu-system-riscv32"), "-machine", "virt", "-bios", "none", "-icount", "shift=0"),
        *("-semihosting", "-display", "none", "-monitor", "none", "-serial", "none"),
        *("-nic", "none", "-kernel", "program"),
        merge=True,
    ).split()
    flash = text_bytes(tool, "riscv64-unknown-elf", "regulator.o")
    print(f"\n{extensions}: flash {flash}, instructions {mean} on average and {most} at most")
    assert float(early) > 200 * float(late)
