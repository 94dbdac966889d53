"""`export --for arduino`, built by Arduino's builder for a Mega 2560 and run in an emulator."""

import itertools
import re
import subprocess
import threading

import pytest
from export.workbench import execute

pytestmark = pytest.mark.firmware
HARDWARE = "/usr/share/arduino/hardware"
BUILDER = "/usr/share/arduino-builder"
PATIENCE = 120  # Seconds, after which an emulator that prints nothing is ended.


def build(tool, folder, example):
    """The program, and what the builder said."""
    tool("avr-g++")
    (sketch,) = folder.glob(f"libraries/*/examples/{example}/{example}.ino")
    (work := folder / "build").mkdir(exist_ok=True)
    # Debian's AVR core uses a macro that its compiler's float.h gives only to C.
    flags = "-prefs=compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"
    said = execute(
        *(tool("arduino-builder"), "-compile", "-fqbn", "arduino:avr:mega:cpu=atmega2560", flags),
        *("-hardware", HARDWARE, "-hardware", BUILDER, "-tools", "/usr/bin", "-warnings", "all"),
        *("-libraries", folder / "libraries", "-build-path", work, sketch),
        merge=True,
    )
    print(f"\n{example}:", *re.findall(r"(?:Sketch uses|variables use) \d+ bytes", said))
    assert not re.search(rf"{re.escape(str(folder))}/libraries\S* warning", said), said
    return work / f"{example}.ino.elf"


def printed(tool, program, count):
    """The first numbers that a sketch prints."""
    command = [tool("simavr"), "--mcu", "atmega2560", "--freq", "16000000", program]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as emulator:
        found = (re.search(rb"\d+\.\d+", line) for line in emulator.stderr)
        watchdog = threading.Timer(PATIENCE, emulator.kill)
        watchdog.start()
        try:
            return [float(match[0]) for match in itertools.islice(filter(None, found), count)]
        finally:
            watchdog.cancel()
            emulator.kill()


def test_the_examples_build_and_one_learns_on_an_avr(command, tool, tmp_path):
    assert command("export", "--for", "arduino", "--out", "libraries").code == 0
    build(tool, tmp_path, "Motor")
    errors = printed(tool, build(tool, tmp_path, "Simulated"), 9)
    assert len(errors) == 9
    assert 30 * errors[-1] < errors[1]


def test_the_examples_build_round_the_user_s_controller(command, tool, tmp_path):
    flags = "--for arduino --compensator --orders 14,84 --setpoint --name left_wheel"
    assert command("export", "--out", "libraries", *flags.split()).code == 0
    assert (tmp_path / "libraries/SteadyLeftWheel/library.properties").is_file()
    for example in ("Motor", "Simulated"):
        build(tool, tmp_path, example)


def test_a_double_that_has_only_32_bits_is_refused(command, tool):
    assert command("export", "--learn", "--out", ".").code == 0
    arguments = [tool("avr-gcc"), "-mmcu=atmega2560", "-std=c99", "-E", "regulator.c"]
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert done.returncode
    assert "--precision single" in done.stderr
