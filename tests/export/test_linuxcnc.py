"""`export --for linuxcnc`, installed by halcompile and run by halrun on a simulated machine."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest
from export.workbench import execute

from steadyloop.cli._app import main

pytestmark = pytest.mark.firmware
MODULES = Path("/usr/lib/linuxcnc/modules")
PID, ADDED, AXIS = (f"steadyloop_test_{name}" for name in ("pid", "added", "axis"))
MACHINE = f"""
loadrt threads name1=servo period1=50000
loadrt {PID} names=alone,ours
loadrt {AXIS} names=axis
addf alone servo
addf ours servo
addf axis servo
net command axis.command => alone.command ours.command
net alone-position axis.position-0 => alone.feedback
net our-position axis.position-1 => ours.feedback
net alone-drive alone.output => axis.drive-0
net our-drive ours.output => axis.drive-1
net done axis.done
setp alone.learn 0
setp alone.kp 1000
setp alone.enable 1
setp ours.kp 1000
setp ours.low -2000
setp ours.high 2000
setp ours.enable 1
"""
# Both have a velocity feedforward, so that most of the error is the screw's.
SCREW = """
net speed axis.speed => alone.bias ours.bias
net our-position => ours.position-0
setp ours.per-turn-0 5
start
"""


@pytest.fixture(scope="module")
def folder(tool):
    """Where halrun's user can read, with the components installed until the tests are over."""
    compiler, as_root = tool("halcompile"), [] if os.geteuid() == 0 else [tool("sudo"), "-n"]
    if as_root and not os.environ.get("CI"):
        pytest.skip("halcompile installs as root, which outside CI is not asked for")
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).chmod(0o777)
        shutil.copy(Path(__file__).with_name("axis.comp"), folder / f"{AXIS}.comp")
        for flags in (f"--name {PID}", f"--name {ADDED} --compensator --orders 1,4 --signals 2"):
            with pytest.raises(SystemExit) as ending:
                main(["export", "--for", "linuxcnc", "--out", name, *flags.split()])
            assert not ending.value.code
        try:
            for component in (PID, ADDED, AXIS):
                execute(*as_root, compiler, "--install", f"{component}.comp", cwd=folder)
            yield folder
        finally:
            execute(*as_root, "rm", "-f", *(MODULES / f"{one}.so" for one in (PID, ADDED, AXIS)))


def halrun(tool, folder, script, until, *pins):
    """The values of `pins`, once the shell's test `until` holds."""
    (folder / "wait.sh").write_text(f"until {until}; do sleep 0.2; done\n")
    lines = [script, "loadusr -w timeout 100 sh wait.sh", "stop", *(f"getp {pin}" for pin in pins)]
    (folder / "run.hal").write_text("\n".join(lines) + "\n")
    for path in folder.iterdir():
        path.chmod(0o644)
    user = {"user": "nobody", "extra_groups": []} if os.geteuid() == 0 else {}  # It refuses root.
    environment = {"PATH": os.defpath, "HOME": str(folder)}
    said = execute(tool("halrun"), "-f", "run.hal", cwd=folder, env=environment, **user)
    return said.split()[-len(pins) :]


@pytest.mark.parametrize("ending", ["\nstart\n", SCREW], ids=["setpoint alone", "screw"])
def test_it_cuts_the_following_error_of_random_moves_fivefold(tool, folder, ending):
    script = MACHINE + ending
    pins = "axis.done", "ours.refused", "axis.squares-0", "axis.squares-1"
    done, refused, alone, ours = halrun(
        tool, folder, script, '[ "$(halcmd getp axis.done)" = TRUE ]', *pins
    )
    reduction = (float(alone) / float(ours)) ** 0.5
    print(f"\nThe following error falls {reduction:.1f} times")
    assert (done, refused) == ("TRUE", "FALSE")
    assert reduction >= 5


@pytest.mark.parametrize("component", [PID, ADDED])
def test_the_example_runs_and_a_bad_parameter_is_refused(tool, folder, component):
    script, instance = (folder / f"{component}.hal").read_text(), component.replace("_", "-") + ".0"
    pins = f"{instance}.refused", f"{instance}.output"
    until = (
        f'[ "$(halcmd getp {pins[1]})" != 0 ] && halcmd setp {instance}.low 60 && '
        f'[ "$(halcmd getp {pins[0]})" = TRUE ]'
    )
    refused, output = halrun(tool, folder, script, until, *pins)
    assert refused == "TRUE"
    assert 0 < abs(float(output)) <= 50
