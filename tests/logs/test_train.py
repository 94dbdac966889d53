"""Training from a log: what it learns, what it leaves out, and how the result takes over."""

import copy
import functools

import numpy as np
import pytest
from loops import DT, LAG, LIMITS, PLANTS, Process, cycles, harmonics, rms
from scipy import signal

from steadyloop import PID, Compensator, InputError, Regulator, train
from steadyloop.logs._arguments import log_of
from steadyloop.logs._controller import Controller
from steadyloop.logs._samples import samples_of

COUNT = 9000
UNIT = 40.0  # Of the signal, for each unit of load. So the true gain is -1 / UNIT.


def wander(seed, count=COUNT):
    values = signal.lfilter(
        [1], np.poly([0.97] * 2), np.random.default_rng(seed).normal(size=count)
    )
    return values / values.std()


def record(plant=LAG, seed=0, size=1.0, limits=LIMITS, operator=None, gain=1.0):
    """A log under the PID. ``operator(k)`` gives a command in manual, or None."""
    pid, load, process = plant.regulator(learn=False, limits=limits), wander(seed), Process(plant)
    process.gain, errors = gain, []

    def step(error):
        held = operator and operator(len(errors))
        pid.automatic() if held is None else pid.manual(held)
        errors.append(error)
        return pid.step(error)

    noise = 1e-3 * np.random.default_rng(seed + 1).normal(size=COUNT)
    late = size * np.r_[np.zeros(plant.delay), load[: -plant.delay]]
    command = process.run(step, late, 0.0, noise).command
    return np.array(errors), command, 500 + UNIT * load


@functools.cache
def trained(plant=LAG, gains=True):
    error, command, load = record(plant)
    pid = plant.pid() if gains else None
    return train(error, command, pid=pid, dt=DT, signals={"load": load}, limits=LIMITS)


def live(plant, regulator, size=1.0, gain=1.0):
    """The squared error of a new run. With no `regulator`, under the PID alone."""
    load, process, pid = wander(5, 6000), Process(plant), plant.regulator(learn=False)
    readings, process.gain = iter((500 + UNIT * load).tolist()), gain
    regulator = copy.copy(regulator or pid)
    regulator.shadow = False
    if isinstance(regulator, Regulator):
        regulator.manual(0.0)

    def step(error):
        own = [pid.step(error)] if isinstance(regulator, Compensator) else []
        command = regulator.step(error, *own, signals=next(readings))
        regulator.automatic()
        return command

    noise = 1e-3 * np.random.default_rng(6).normal(size=len(load))
    late = size * np.r_[np.zeros(plant.delay), load[: -plant.delay]]
    return process.run(step, late, 0.0, noise).error ** 2


def over_windows(squares, span=500):
    return np.sqrt(np.convolve(squares, np.ones(span) / span, "valid"))


SOME = ["lag, PI", "two lags, PID", "integrator, PI", "inverse response"]


@pytest.mark.parametrize("gains", [True, False])
def test_it_learns_the_true_gain(gains):
    training = trained(LAG, gains)
    assert type(training.regulator) is (Regulator if gains else Compensator)
    assert training.gains["load"] == pytest.approx(-1 / UNIT, rel=0.1)
    assert (training.warnings, training.regulator.shadow) == ((), True)
    assert "Not learnt from" not in str(training)


def test_a_trained_start_gains_in_half_the_time():
    times = []
    for plant in map(PLANTS.get, SOME):
        starts = None, plant.regulator(), trained(plant).regulator
        alone, cold, warm = (over_windows(live(plant, start), 300) for start in starts)
        target = np.median((cold / alone)[-2000:]) ** 0.8
        assert target < 0.6
        assert max(warm / np.maximum(alone, np.median(alone))) < 1.1
        times.append([np.flatnonzero(each < target * alone)[0] for each in (cold, warm)])
    cold, warm = np.mean(times, axis=0)
    assert warm <= cold / 2


@pytest.mark.parametrize(("size", "gain"), [(0.3, 1.3), (-1.0, 1.0), (1.5, 0.6)])
def test_a_plant_that_has_changed_is_not_harmed_and_is_learnt_again(size, gain):
    for plant in map(PLANTS.get, SOME):
        starts = None, trained(plant).regulator
        alone, warm = (over_windows(live(plant, start, size, gain)) for start in starts)
        assert max(warm / np.maximum(alone, np.median(alone))) < 1.1
        assert warm[-1] < 0.1 * alone[-1]


def test_the_reduction_is_of_samples_that_were_not_fitted():
    error, command, load = record()
    load[2 * COUNT // 3 :] = 1000 - load[2 * COUNT // 3 :]
    found = train(error, command, pid=LAG.pid(), dt=DT, signals={"load": load})
    assert found.expected_reduction < 1 < 4 < trained().expected_reduction
    assert "little gain" in str(found)
    assert found.gains["load"] > 0  # The file has learnt from that part too.


def operator(k):
    """Holds the command, moves it by hand, and shuts it off."""
    if 2000 <= k < 2800:
        return 1.0
    if 4000 <= k < 4900:
        return float(np.sin(k // 60))
    return -2.0 if 7600 <= k < 8000 else None


@pytest.mark.parametrize("digits", [9, 2])
def test_manual_spells_are_found_from_the_command(digits):
    error, command, _ = record(operator=operator, limits=(-2, 9), size=0.6)
    command = np.r_[0, command[:-1]].round(digits)  # A sample late.
    grid = samples_of(log_of(error.round(digits + 1), DT, None, command, None, None, None))
    manual = Controller(grid, (-2, 9)).spells.manual
    truth = np.array([operator(k) is not None for k in range(COUNT)])
    assert manual[truth].mean() > 0.98
    assert manual[~truth].mean() < 0.05


@pytest.mark.parametrize("gains", [True, False])
def test_gaps_manual_and_saturation_teach_nothing_wrong(gains):
    error, command, load = record(operator=operator, limits=(-2, 1.5))
    rows = np.r_[:5500, 6100:COUNT]
    found = train(
        error[rows], command[rows], pid=LAG.pid() if gains else None, time=DT * rows,
        signals={"load": load[rows]}, limits=(-2, 1.5),
    )  # fmt: skip
    assert found.gains["load"] == pytest.approx(-1 / UNIT, rel=0.15)
    assert all(part in str(found) for part in ("s in gaps", "in manual", "at a limit"))


@pytest.mark.parametrize("shadow", [True, False])
@pytest.mark.parametrize("blind", [0, 2])
def test_it_takes_over_without_a_bump(shadow, blind, tmp_path):
    """The log ends in mid-move. The plant is now at rest, far from there."""
    pid, load, setpoint, commands = LAG.regulator(learn=False), wander(0), wander(3), []
    error = Process(LAG).run(lambda e: commands.append(pid.step(e)) or commands[-1], load, setpoint)
    found = train(
        error.error, commands, pid=LAG.pid(), dt=DT, setpoint=setpoint, signals=load,
        limits=LIMITS, rate_limit=1000,
    )  # fmt: skip
    assert found.gains == pytest.approx({"setpoint": 1, "signal 1": -1}, rel=0.25)
    found.regulator.save(tmp_path / "saved")
    assert Regulator.load(tmp_path / "saved").step(0.7) == commands[-1]
    regulator = Regulator.load(tmp_path / "saved")
    regulator.shadow, regulator.rate_limit = shadow, 50
    regulator._loop.guard.baseline.crossings = 40  # As if it need not wait to check the plant.
    regulator.manual(7.0)
    now = {"setpoint": setpoint[-1] + 2, "signals": load[-1] - 2}
    commands = [7.0]
    for k in range(300):
        commands.append(regulator.step(0.0, **(now if k >= blind else {})))
        regulator.automatic()
    assert np.abs(np.diff(commands)).max() < 1e-3  # The new readings are worth 4.
    assert (regulator.status.bad_readings, regulator.status.saturated) == (blind, 0)


def test_in_shadow_the_file_is_the_pid():
    regulator, plain = copy.copy(trained().regulator), LAG.regulator(learn=False)
    for each in (regulator, plain):
        each.manual(1.0)
    for error, load in zip(0.1 * wander(8, 500), 500 + UNIT * wander(9, 500), strict=True):
        assert regulator.step(error, signals=load) == plain.step(error)
        regulator.automatic()
        plain.automatic()


def test_an_angle_teaches_a_shape_and_promises_nothing():
    turns = cycles(40)
    run = Process(LAG).run(LAG.regulator(learn=False).step, harmonics(turns))
    found = train(run.error, run.command, pid=LAG.pid(), dt=DT, angle=2 * np.pi * turns)
    assert found.expected_reduction == 1
    assert "every 1.406 s" in str(found)
    assert "takes a probe" in str(found)
    angles, found.regulator.shadow = iter(2 * np.pi * turns + 2), False
    later = Process(LAG).run(
        lambda e: found.regulator.step(e, angle=next(angles)), harmonics(turns + 1 / np.pi)
    )
    assert rms(later.error[-500:]) < 0.05 * rms(run.error[-500:])


def test_each_signal_is_accounted_for():
    error, command, load = record()
    signals = {"idle": wander(9), "load": load, "flat": 0 * load, "valve": 3 * command}
    fractions = []
    found = train(error, command, dt=DT, signals=signals, progress=fractions.append)
    assert found.gains["flat"] == found.gains["valve"] == 0
    assert abs(found.gains["idle"]) < 0.05
    assert "flat never moves" in str(found)
    assert "valve moves with the loop's own" in str(found)
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1


def test_gains_that_fit_poorly_are_doubted():
    error, command, load = record()
    (warning,) = train(error, command, pid=LAG.pid(1.3), dt=DT, signals=load).warnings
    assert "kp=4 and ki=15," in warning


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pid": PID(-4, -15)}, "sign is wrong"),
        ({"pid": PID(4, 15 * 60)}, "kp=4 and ki=15,.*in seconds"),
        ({"pid": PID(4)}, "kp=4 and ki=15,"),
        ({"pid": PID(0.04, 0.15)}, "units of the log"),
        ({"pid": (4, 15)}, "give steadyloop.PID"),
        ({"limits": (0, 1)}, "beyond the limits of 0 and 1"),
        ({"command": None}, "no command"),
        ({"command": np.full(COUNT, 3.0)}, "command is 3 throughout"),
        ({"command": 1.0 * (np.arange(COUNT) > 99)}, "moves in only"),
        ({"command": wander(7)}, "does not answer the error"),
        ({"signals": np.ones(COUNT)}, "no setpoint or signal moves"),
        ({"signals": {"idle": wander(9)}}, "Nothing was learnt.*follow idle"),
        ({"shadow": False}, "shadow is no setting"),
    ],
)
def test_refusals(changes, message):
    error, command, load = record()
    with pytest.raises(InputError, match=message):
        train(error, **{"command": command, "pid": LAG.pid(), "dt": DT, "signals": load} | changes)
