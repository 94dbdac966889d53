"""Saving, loading, copying, and starting in a fresh process."""

import copy
import mmap
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from loops import (
    DT,
    LAG,
    LIMITS,
    TWO_LAGS,
    Loop,
    harmonics,
    trained,
)

from steadyloop import Compensator, HybridRegulator, InputError, Regulator


@pytest.fixture
def path(tmp_path):
    return tmp_path / "loop.state"


def through_file(regulator, path):
    regulator.save(path)
    return type(regulator).load(path)


WAYS = {
    "file": through_file,
    "pickle": lambda regulator, _: pickle.loads(pickle.dumps(regulator)),
    "copy": lambda regulator, _: copy.copy(regulator),
    "deepcopy": lambda regulator, _: copy.deepcopy(regulator),
}


def life(kind, between):
    """Every command and status of a run through all phases, calling `between` now and then."""
    loop, feedback = Loop(TWO_LAGS, rate_limit=200.0), TWO_LAGS.regulator(learn=False)
    if kind is Compensator:
        loop.regulator = Compensator(dt=DT, limits=LIMITS)
    commands, statuses = [], []

    def step(error):
        more = [feedback.step(error)] if kind is Compensator else []
        return loop.regulator.step(error, *more)

    stages = [(None, step)] * 14 + [("freeze", step), ("resume", step), ("manual", step)]
    for action, sensor in [*stages, ("automatic", step), *[(None, lambda _: step(None))] * 3]:
        if action:
            getattr(loop.regulator, action)()
        statuses.append(loop.regulator.status)
        loop.regulator = between(loop.regulator)
        size = 1.2 ** min(len(statuses) // 4, 3) * 1.1 ** (len(statuses) % 2)  # To be followed.
        commands += loop.run(2.3, sensor, lambda t, k=size: k * harmonics(t)).command.tolist()
    return commands, statuses


@pytest.mark.parametrize("kind", [Regulator, Compensator])
@pytest.mark.parametrize("way", WAYS)
def test_resumes_bit_for_bit_in_every_phase(kind, way, path):
    commands, statuses = life(kind, lambda regulator: regulator)
    phases = {"watching", "probing", "learning", "active", "frozen", "backed off"}
    assert life(kind, lambda regulator: WAYS[way](regulator, path)) == (commands, statuses)
    assert {status.phase for status in statuses} == phases


@pytest.mark.parametrize("way", WAYS)
def test_a_copy_is_independent_and_keeps_a_model_that_was_a_lambda(way, path):
    first, second = Loop(model=lambda s: LAG.model(s), probe=0), Loop()
    second.regulator = WAYS[way](first.regulator, path)
    expected = first.run(30).command
    assert second.regulator.status.samples == 0
    assert np.array_equal(second.run(30).command, expected)


def test_the_state_does_not_grow():
    assert len(pickle.dumps(trained().regulator)) < 1.001 * len(pickle.dumps(LAG.regulator()))


@pytest.mark.skipif(sys.platform != "linux", reason="It reads /proc.")
def test_memory_follows_the_capacity_in_use():
    def resident():
        return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE

    regulator = trained().regulator
    before = resident()
    many = [LAG.regulator() for _ in range(50)] + [copy.copy(regulator) for _ in range(50)]
    for one in many:
        one.step(0.1)
    assert (resident() - before) / len(many) < 200_000


@pytest.mark.skipif(not hasattr(os, "fork"), reason="There is no fork.")
def test_a_forked_process_has_a_state_of_its_own():
    code = """
import os
from steadyloop import PID, Regulator
regulator = Regulator(PID(1.0), dt=1)
if os.fork() == 0:
    regulator.step(1.0)
    os._exit(0)
os.wait()
print(regulator.status.samples)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "0\n"


def test_a_file_of_another_class_is_named(path):
    for other, kind in ((Compensator(dt=DT), "compensator"), (HybridRegulator(1.0), "hybrid")):
        other.save(path)
        with pytest.raises(InputError, match=f"(?i)holds a .*{kind}"):
            Regulator.load(path)


def test_a_new_process_resumes_without_numba_or_matplotlib(path):
    regulator = trained().regulator
    regulator.save(path)
    code = f"""
import sys
from steadyloop import Regulator
print(Regulator.load({str(path)!r}).step(0.25), {{"numba", "matplotlib"}} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.strip() == f"{regulator.step(0.25)} set()", done.stderr
