"""``steadyloop train``, as a user runs it."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from loops import LAG, Process
from scipy import signal

from steadyloop import Compensator, Regulator

GAINS = ("--kp", 4, "--ki", 0.15 / 300)


@pytest.fixture
def log(tmp_path):
    load = signal.lfilter([0.01], np.poly([0.97] * 2), np.random.default_rng(0).normal(size=5000))
    run = Process(LAG).run(LAG.regulator(learn=False).step, load)
    stamps = (datetime(2025, 1, 6) + timedelta(minutes=5 * k) for k in range(len(load)))
    rows = zip(stamps, 21 - run.error, run.command, 10 * load, strict=True)
    lines = ["{},21,{:.3f},{:.2f},{:.2f}\n".format(*row) for row in rows]
    (tmp_path / "log.csv").write_text("".join(["Time,SP,PV,OP,Outdoor\n", *lines]))
    return tmp_path / "log.csv"


@pytest.mark.parametrize(("gains", "kind"), [(GAINS, Regulator), ((), Compensator)])
def test_the_printed_lines_take_over(command, log, gains, kind):
    flags = "--signal", "outdoor", "--angle", "day", "--limits", -9, 9, "--out", "new/saved"
    result = command("train", log, *gains, *flags, "--timeout", 900, "--safe-command", 2)
    assert (result.code, result.stderr) == (0, "")
    gain = float(result.stdout.partition("changes the command by ")[2].split()[0])
    assert gain == pytest.approx(-0.1, rel=0.1)
    assert "Nothing in the error has been shown to repeat with the angle" in result.stdout
    names = {"error": 0.5, "command": 6.0, "signals": [3.0]}
    exec(result.stdout[result.stdout.index("from datetime") :], names)
    loaded = names[kind.__name__.lower()]
    assert (names["command"], loaded.dt, loaded.limits, loaded.shadow) == (6, 300, (-9, 9), True)
    assert [loaded.step(*[None] * (1 if gains else 2)) for _ in range(3)][-1] == 2
    assert command("export", "new/saved", "--out", "c").code == 0


def test_the_readers_doubts_are_shown(command, log):
    lines = [f"{k},{line.partition(',')[2]}" for k, line in enumerate(log.read_text().split("\n"))]
    log.write_text("\n".join(["time,SP,PV,OP,Outdoor", *lines[1:-1]]))
    for gains, code in (((), 0), (GAINS, 1)):
        result = command("train", log, *gains, "--signal", "Outdoor", "--out", "saved")
        assert result.code == code
        assert "seconds" in result.stdout.partition("Warning:")[2].partition("Wrote")[0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--kp", 4, "--ki", 0.15), "for times in seconds"),
        (("--kp", -4, "--ki", 1), "differ in sign"),
        (("--kp", "nan"), "kp is nan"),
        (("--derivative-filter", 3), "with the gains"),
        (("--timeout", 60), "give both"),
        (("--limits", 0, 100), "beyond the limits"),
        (("--out", "log.csv"), "would overwrite the input"),
        (("--out", "."), "is a folder"),
        ((), "Name the measured loads with --signal"),
    ],
)
def test_a_refusal_leaves_the_old_file(command, log, flags, message):
    old = log.with_name("saved")
    old.write_text("old")
    result = command("train", log, "--out", old, *flags)
    assert (result.code, old.read_text()) == (1, "old")
    assert message in result.stderr
    assert {path.name for path in log.parent.iterdir()} == {"log.csv", "saved"}


def test_a_log_with_no_command(command, log):
    log.write_text(log.read_text().replace("OP", "Other", 1))
    result = command("train", log, "--signal", "Outdoor", "--out", "saved")
    assert result.code == 1
    assert "no command" in result.stderr
    assert "--command" in result.stderr
