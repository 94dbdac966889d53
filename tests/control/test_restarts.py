"""Saving, loading, copying, and starting in a fresh process."""

import ast
import copy
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from loops import (
    DT,
    GOOD,
    LAG,
    LIMITS,
    PERIOD,
    TWO_LAGS,
    Loop,
    rms,
    trained,
    usual_error,
)

from steadyloop import Compensator, HybridRegulator, InputError, Regulator
from steadyloop._base.saved import read_saved, write_saved
from steadyloop._base.translator.program import Program
from steadyloop._base.views import structured
from steadyloop.law import _loop
from steadyloop.live._bounds import BOUNDS
from steadyloop.live._state_file import flatten

FIELDS = flatten(structured(_loop.Loop()))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "loop.state"


def through_file(regulator, path):
    regulator.save(path)
    return type(regulator).load(path)


WAYS = {
    "file": through_file,
    "pickle": lambda regulator, _: pickle.loads(pickle.dumps(regulator)),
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
    for action, sensor in [*stages, ("automatic", step), *[(None, lambda _: step(None))] * 2]:
        if action:
            getattr(loop.regulator, action)()
        statuses.append(loop.regulator.status)
        loop.regulator = between(loop.regulator)
        commands += loop.run(2.3, sensor).command.tolist()
    return commands, statuses


@pytest.mark.parametrize("kind", [Regulator, Compensator])
@pytest.mark.parametrize("way", WAYS)
def test_resumes_bit_for_bit_in_every_phase(kind, way, path):
    commands, statuses = life(kind, lambda regulator: regulator)
    phases = {"watching", "probing", "learning", "active", "frozen", "backed off"}
    assert {status.phase for status in statuses} == phases
    assert life(kind, lambda regulator: WAYS[way](regulator, path)) == (commands, statuses)


@pytest.mark.parametrize("way", WAYS)
def test_a_copy_is_independent_and_keeps_a_model_that_was_a_lambda(way, path):
    first, second = Loop(model=lambda s: LAG.model(s), probe=0), Loop()
    second.regulator = WAYS[way](first.regulator, path)
    expected = first.run(30).command
    assert second.regulator.status.samples == 0
    assert np.array_equal(second.run(30).command, expected)


def test_every_released_format_opens_and_goes_on_cancelling():
    fixtures = sorted(Path(__file__).parent.glob("data/regulator-format*.state"))
    assert fixtures, "Run make_fixture.py."
    for fixture in fixtures:
        loop = trained()  # The plant as it was when the file was saved.
        loop.regulator = Regulator.load(fixture)
        assert (loop.regulator.pid, loop.regulator.limits) == (LAG.pid(), LIMITS)
        assert loop.regulator.status.period == pytest.approx(PERIOD * DT, rel=1e-3)
        assert rms(loop.run(3).error) < usual_error() / GOOD  # Too soon to have learnt it anew.
        assert rms(loop.run(30).error) < usual_error() / GOOD


def test_the_state_does_not_grow():
    assert len(pickle.dumps(trained().regulator)) == len(pickle.dumps(LAG.regulator()))


def test_a_file_of_another_class_is_named(path):
    for other, kind in ((Compensator(dt=DT), "compensator"), (HybridRegulator(1.0), "hybrid")):
        other.save(path)
        with pytest.raises(InputError, match=f"(?i)holds a .*{kind}"):
            Regulator.load(path)


def damage_of(path, change):
    """The message for a file whose checksum is right, and whose contents `change` has edited."""
    LAG.regulator().save(path)
    kind, settings, arrays = read_saved(path)
    change(settings, arrays)
    write_saved(path, kind, settings, arrays)
    with pytest.raises(InputError, match="is damaged") as caught:
        Regulator.load(path)
    return str(caught.value)


@pytest.mark.parametrize("ending", BOUNDS)
def test_an_index_out_of_range_is_refused(path, ending):
    names = [name for name in FIELDS if name.endswith(f".{ending}") or name == ending]
    assert names
    for name, value in ((names[0], BOUNDS[ending][0] - 1), (names[-1], BOUNDS[ending][1] + 1)):
        assert name in damage_of(path, lambda _, arrays: arrays[name].put(-1, value))  # noqa: B023


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda _, arrays: arrays["pid.integral"].fill(np.nan), "pid.integral"),
        (lambda _, arrays: arrays["command"].fill(np.inf), "command"),
        (lambda _, arrays: arrays.pop("command"), "command is missing"),
        (lambda _, arrays: arrays.update(command=np.zeros(2)), "wrong shape"),
        (lambda settings, _: settings.update(dt=-1), "dt is -1"),
        (lambda settings, _: settings.update(pid=None), "not those of a regulator"),
        (lambda settings, _: settings.update(colour="red"), "colour"),
    ],
)
def test_other_contents_that_cannot_be_are_refused(path, change, cause):
    assert cause in damage_of(path, change)


def test_every_field_that_the_kernel_indexes_by_has_bounds():
    """Finds the fields written in a subscript or a range, unless a remainder confines them."""

    def fields(node):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mod | ast.BitAnd):
            return set()
        own = {node.attr} if isinstance(node, ast.Attribute) else set()
        return own.union(*map(fields, ast.iter_child_nodes(node)))

    used = set()
    for module in Program(_loop.__name__).modules.values():
        for node in ast.walk(module.tree):
            if isinstance(node, ast.Subscript):
                used |= fields(node.slice)
            elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "range":
                used |= fields(node)
    whole = {name.split(".")[-1] for name, leaf in FIELDS.items() if leaf.dtype.kind == "i"}
    assert {"anchor", "best", "count"} <= used & whole <= {name.split(".")[-1] for name in BOUNDS}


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
