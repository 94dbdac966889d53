"""Saved files: those of other releases, and those that hold what no regulator could."""

import ast
import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
from loops import DT, GOOD, LAG, LIMITS, PERIOD, PLANTS, Loop, rms, trained, usual_error
from machines import reduction, steady, trained_motor, trained_press

from steadyloop import PID, InputError, Regulator
from steadyloop._base.ranges import ANY, ranges
from steadyloop._base.saved import read_saved, write_saved
from steadyloop._base.translator.program import Program
from steadyloop._base.views import leaves
from steadyloop.law import _loop
from steadyloop.law._learner import Learner

DATA = Path(__file__).with_name("data")
FORMAT1 = DATA / "regulator-format1.state"


@pytest.fixture
def edited(tmp_path):
    """``edited(regulator or path, change)`` loads a file whose contents `change` has edited."""

    def load(source, change):
        path = tmp_path / "loop.state"
        if not isinstance(source, Path):
            source.save(path)
            source = path
        kind, settings, arrays = read_saved(source)
        change(settings, arrays)
        write_saved(path, kind, settings, arrays)
        return Regulator.load(path)

    return load


def another_layout(_, arrays):
    arrays["layout"] ^= 1
    arrays["working"] = arrays["working"][:100]


@pytest.mark.parametrize("layout", ["as saved", "another"])
@pytest.mark.parametrize("fixture", sorted(DATA.glob("regulator-*")), ids=lambda path: path.stem)
def test_every_released_format_opens_and_goes_on_cancelling(fixture, layout, edited):
    loop = trained()  # The plant as it was when the file was saved.
    loop.regulator = Regulator.load(fixture)
    if layout == "another":
        loop.regulator = edited(loop.regulator, another_layout)
    status = loop.regulator.status
    assert (loop.regulator.pid, loop.regulator.limits) == (LAG.pid(), LIMITS)
    assert (status.samples, status.period) == (loop.samples, pytest.approx(PERIOD * DT, rel=1e-3))
    assert rms(loop.run(3).error) < usual_error() / GOOD  # Too soon to have learnt it anew.
    assert rms(loop.run(30).error) < usual_error() / GOOD


@pytest.mark.parametrize("made", [trained_motor, trained_press], ids=["motor", "press"])
def test_a_told_load_outlives_the_layout(made, edited):
    def story(machine):
        if machine.regulator.learn:
            machine.regulator = edited(source, another_layout if fresh else lambda *_: None)
        return machine.run(steady(3) if made is trained_motor else [7, "lift"])

    for source in [made().regulator, *DATA.glob(f"{made.__name__.removeprefix('trained_')}-*")]:
        fresh = not isinstance(source, Path)
        assert reduction(story, made) > 10


@pytest.mark.parametrize("recipe", ["lift", 7])
@pytest.mark.parametrize(("pause", "share"), [(0, 0.3), (0, 0.6), (300, 1.0)])
def test_with_another_layout_a_cycle_is_played_to_its_end(recipe, pause, share, edited):
    press = trained_press()
    press.cycle(recipe, pause, share)
    pair = edited(press.regulator, another_layout), press.regulator
    ours, theirs = ([regulator.step(0.0) for _ in range(200)] for regulator in pair)
    assert ours == pytest.approx(theirs, abs=0.02)


@pytest.mark.parametrize("name", ["lag, PI", "lag, P"])
@pytest.mark.parametrize("action", [None, "freeze", "manual"])
def test_with_another_layout_it_carries_on_from_what_was_learnt(name, action, edited):
    loop = trained(PLANTS[name], model=PLANTS[name].model)
    loop.run(0.02, lambda _: loop.regulator.step(None))
    if action:
        getattr(loop.regulator, action)()
    loop.run(0.4)
    twin, before = copy.deepcopy(loop), loop.regulator.status
    loop.regulator = edited(loop.regulator, another_layout)
    after = loop.regulator.status
    assert (after.phase == "frozen", after.manual) == (action == "freeze", action == "manual")
    assert (after.samples, after.bad_readings) == (before.samples, 3)
    assert loop.run(20).command == pytest.approx(twin.run(20).command, abs=0.01)


@pytest.mark.parametrize("periods", [2, 4, 5, 6, 8, 10])
def test_with_another_layout_there_is_no_bump_at_any_stage(periods, edited):
    loop = Loop()
    loop.run(periods)
    assert edited(loop.regulator, another_layout).step(0.01) == pytest.approx(
        loop.regulator.step(0.01), abs=0.1
    )


def test_fields_that_another_release_adds_or_lacks_are_passed_over(edited):
    def change(settings, arrays):
        another_layout(settings, arrays)
        arrays["learnt.colour"] = np.ones(3)
        del arrays["learnt.taps"]
        for name in [name for name in arrays if ".harmonics." in name]:
            arrays[name] = arrays[name][:, :20]

    loop = trained()
    loop.regulator = edited(loop.regulator, change)
    assert rms(loop.run(3).error) < usual_error() / GOOD


def test_format_1_keeps_the_integral_the_counts_the_mode_and_the_model(edited):
    def change(_, arrays):
        for name, value in {"learner.back_offs": 3, "learner.upsets": 4, "manual": 1}.items():
            arrays[name].fill(value)
        arrays["learner.has_model"].fill(1)
        arrays["learner.inverse_model"].fill(2j)

    regulator, old = edited(FORMAT1, change), read_saved(FORMAT1)[2]
    assert (regulator.status.back_offs, regulator.status.spikes) == (3, 4)
    assert regulator.status.manual
    new = {}
    edited(regulator, lambda _, arrays: new.update(arrays))
    assert new["pid.integral"] == old["pid.integral"]
    assert set(new["model"]) == {2j}


def test_a_frozen_file_of_format_1_stays_frozen_and_in_step(edited):
    """The shape and the track are those that format 1's `freeze` wrote for this file."""

    def freeze(_, arrays):
        tone = int(np.argmax(arrays["learner.tones.stage"][0] == 2))
        old = {
            name.split(".", 2)[-1]: a[0, tone] for name, a in arrays.items() if ".tones." in name
        }
        force = old["force"][:2] + old["position"] * old["force"][2:]
        for name, value in {
            "shapes.slot": tone, "shapes.hop": PERIOD * old["cycles"] / 4,
            "shapes.cycles": old["cycles"], "shapes.force": force[0] + 1j * force[1],
            "tracks.phase": old["turn"] * old["cycles"] % 4 / 4, "tracks.position": old["position"],
            "tracks.amplitude": 1, "tracks.reach": 1, "tracks.engaged": 1,
        }.items():  # fmt: skip
            arrays[f"playback.{name}"][0, 0] = value
        arrays["frozen"][0] = arrays["playback.tones"][0] = 1

    loop = trained()
    loop.regulator = edited(FORMAT1, freeze)
    assert loop.regulator.status.phase == "frozen"
    assert rms(loop.run(10).error) < usual_error() / GOOD


def test_pickles_of_the_first_release_open():
    _, settings, arrays = read_saved(FORMAT1)

    def pickled(module, name, state):
        made = f"csteadyloop.control.{module}\n{name}\n)\x81".encode("latin-1")
        return b"\x80\x02" + made + pickle.dumps(state, 2)[2:-1] + b"b."

    old = pickled("_regulator", "Regulator", {"settings": settings, "arrays": arrays})
    assert pickle.loads(old).step(0.1) == Regulator.load(FORMAT1).step(0.1)
    assert pickle.loads(pickled("_pid", "PID", settings["pid"])) == PID(4.0, 15.0)


def put(name, value):
    return lambda _, arrays: arrays[name].fill(value)


@pytest.mark.parametrize("source", [LAG.regulator, lambda: FORMAT1], ids=["format 2", "format 1"])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (put("pid.integral", np.nan), "pid.integral"),
        (put("command", np.inf), "command"),
        (lambda _, arrays: arrays.pop("command"), "command is missing"),
        (lambda _, arrays: arrays.update(command=np.zeros((1, 2))), "wrong shape"),
        (lambda settings, _: settings.update(dt=-1), "dt is -1"),
        (lambda settings, _: settings.update(pid=None), "not those of a regulator"),
        (lambda settings, _: settings.update(colour="red"), "colour"),
        (lambda settings, _: settings.update(recipes=list(range(9))), "recipe 8"),
    ],
)
def test_contents_that_cannot_be_are_refused(source, change, cause, edited):
    with pytest.raises(InputError, match=f"is damaged: .*{cause}"):
        edited(source(), change)


@pytest.mark.parametrize(("name", "value"), [("count", 257), ("kind", -1), ("speed", np.nan)])
def test_what_cannot_have_been_learnt_is_refused(name, value, edited):
    def change(settings, arrays):
        another_layout(settings, arrays)
        arrays[f"learnt.memories.{name}"].fill(value)

    with pytest.raises(InputError, match=f"is damaged: .*memories.{name}"):
        edited(trained().regulator, change)


def test_no_field_that_is_written_in_a_subscript_or_a_range_is_free():
    def fields(node):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mod | ast.BitAnd):
            return set()
        if isinstance(node, ast.Attribute):
            return {node.attr}
        return set().union(*map(fields, ast.iter_child_nodes(node)))

    used = set()
    for module in Program(_loop.__name__).modules.values():
        for node in ast.walk(module.tree):
            if isinstance(node, ast.Subscript):
                used |= fields(node.slice)
            elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "range":
                used |= fields(node)
    bounds = dict(ranges(Learner))
    last = {name: name.rpartition(".")[2] for name in leaves(Learner())}
    free = set(last.values()) - {last[name] for name in bounds if bounds[name] is not ANY}
    assert {"count", "cursor"} <= used
    assert used & free == set()


@pytest.mark.parametrize(
    "name", [n for n, b in ranges(Learner) if b not in (ANY, range(2)) and n != "angles.each.kind"]
)
def test_a_working_state_out_of_bounds_gives_way_to_what_was_learnt(name, edited):
    """An angle's kind is also part of what was learnt, so a file with a wrong one is refused."""
    regulator = trained().regulator
    leaves(regulator._loop.learner)[name].flat[3 if "memories." in name else 0] = -1
    with pytest.warns(UserWarning, match=f"{name} holds -1"):
        assert edited(regulator, lambda *_: None).status.samples == regulator.status.samples
