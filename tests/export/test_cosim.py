"""The FMU under libcosim, the importer of the Open Simulation Platform."""

import os

import numpy as np
import pytest
from export.workbench import DT, LOOPS, reduction

pytestmark = pytest.mark.firmware
LOOP = LOOPS["harmonics"]


def test_it_learns_and_gives_the_commands_of_the_library(command, tool, tmp_path):
    tool("cc", "gcc", "clang")
    if not os.environ.get("CI"):
        pytest.importorskip("libcosimpy")
    from libcosimpy.CosimExecution import CosimExecution
    from libcosimpy.CosimManipulator import CosimManipulator
    from libcosimpy.CosimObserver import CosimObserver
    from libcosimpy.CosimSlave import CosimLocalSlave

    LOOP.fresh().save(tmp_path / "saved")
    assert command("export", "saved", "--fmu", "--out", ".").code == 0
    execution = CosimExecution.from_step_size(round(DT * 1e9))
    unit = execution.add_local_slave(CosimLocalSlave(str(tmp_path / "regulator.fmu"), "regulator"))
    observer, manipulator = CosimObserver.create_last_value(), CosimManipulator.create_override()
    assert execution.add_observer(observer)
    assert execution.add_manipulator(manipulator)
    references = {one.name.decode(): one.reference for one in execution.slave_variables(unit)}

    def step(error):
        manipulator.slave_real_values(unit, [references["error"]], [error])
        assert execution.step()
        return observer.last_real_values(unit, [references["command"]])[0]

    load = LOOP.load(50)
    ours = LOOP.run(step, load)
    assert np.array_equal(ours.command, LOOP.run(LOOP.fresh().step, load).command)
    assert reduction(ours, LOOP.alone(load)) > 30
