"""From a loop's log to a regulator that has learnt from it."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from steadyloop._base.errors import InputError
from steadyloop.live._gains import Gains, gains_of
from steadyloop.live._pid import PID
from steadyloop.live._regulator import Compensator, Regulator
from steadyloop.live._replay import Replay
from steadyloop.logs._arguments import Limits, log_of
from steadyloop.logs._assessment import factor, span
from steadyloop.logs._controller import Controller, Spells
from steadyloop.logs._samples import Samples, samples_of
from steadyloop.logs._signals import SETPOINT, moved_by_loop
from steadyloop.logs._spectrum import Floats
from steadyloop.logs._training import Training
from steadyloop.logs._waveforms import SEEN, reduction

Progress = Callable[[float], object]

_BATCH = 10_000  # Samples between reports of progress.
_SPARSEST = 20  # Samples to replay for each that was logged. Gaps take time and memory too.
_FEWEST_UNSEEN = 30  # Samples from which a reduction means anything.
_FORECAST = 1.05  # The least reduction that vouches for a period. Noise now and then proves one.
_FIXED = {"pid", "dt", "shadow", "learn", "initial_command"}  # By `train` itself.
_UNUSED = "explains too little; not used."


def train(
    error: ArrayLike,
    command: ArrayLike,
    *,
    pid: PID | None = None,
    dt: float | None = None,
    time: ArrayLike | None = None,
    angle: ArrayLike | None = None,
    setpoint: ArrayLike | None = None,
    signals: Mapping[str, ArrayLike] | ArrayLike | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Training:
    """Learn a loop's feedforward from its log, as if a regulator had watched it in shadow.

    Gaps, spells in manual and samples at a limit are found from the command, and teach nothing.
    The result is in shadow. To take over a running plant without a bump, call ``manual`` with the
    present command, ``step`` once, and call ``automatic``. Otherwise a `Regulator` starts from
    the log's last command.

    Parameters
    ----------
    error, command : array_like, shape (n,)
        Setpoint minus measurement, and the controller's output. NaN marks a lost sample.
    pid : PID, optional
        The gains that made the log, for a `Regulator`. Without them it trains a `Compensator`.
    dt, time, angle, setpoint, signals
        As for `assess`. Give ``step`` the same ones later, with the signals in the same order; but
        not a setpoint that never moved. An angle teaches only the shape of the error, since
        cancelling that takes a probe.
    progress : callable, optional
        Called now and then with the fraction done, from 0 to 1.
    **settings
        Any others of `Regulator` or `Compensator`, such as ``limits`` and ``max_feedforward``.

    Returns
    -------
    Training

    Raises
    ------
    InputError
        If the arrays do not match, the gains or the limits do not fit the command, or the log
        teaches nothing.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from steadyloop import PID, train
    >>> load = lfilter([0.01], [1, -1.8, 0.81], np.random.default_rng(0).normal(size=5000))
    >>> error = lfilter([0, -0.1, 0.1], [1, -1.78, 0.8], load)  # A lag, under this PI:
    >>> command = error + 0.2 * np.cumsum(error)
    >>> training = train(error, command, pid=PID(1.0, 0.2), dt=1.0, signals={"load": load})
    >>> round(training.gains["load"], 1), training.regulator.shadow
    (-1.0, True)
    """
    log = log_of(error, dt, time, command, angle, setpoint, signals)
    return learn_from(samples_of(log), pid, settings, progress or (lambda fraction: None))


def learn_from(
    samples: Samples, pid: PID | None, settings: Mapping[str, Any], progress: Progress
) -> Training:
    """Do what `train` does, for a log that has been read."""
    regulator, grid = _untrained(samples.dt, pid, settings), _on_grid(samples)
    controller = Controller(grid, regulator.limits)
    warnings = [*samples.doubts, *(controller.check(pid) if pid else ())]
    replay, spells = Replay(regulator, pid or controller.nearest()), controller.spells
    barred = moved_by_loop(grid)
    missed = _play(replay, _for_the_law(grid, spells, regulator.limits, barred), progress)
    learnt, status = gains_of(replay.learning), replay.learning.status
    period = status.period if status.expected_reduction > _FORECAST else None
    gains, findings = _taught(grid, learnt, barred) if learnt else ({}, [])
    proved = learnt is not None and learnt.proved
    if not (proved or period):
        raise InputError(_nothing_learnt(grid, spells))
    assert samples.command is not None
    replay.hand_over(regulator, float(samples.command[np.isfinite(samples.command)][-1]))

    findings.insert(0, ("Replayed", _replayed(grid, spells)))
    if period:
        text = (
            f"every {span(period)}. A log shows only the shape of that error. Cancelling it takes "
            "a probe, which starts once live, so it is not counted here."
        )
        findings.append(("Repeats", text))
    unseen = np.flatnonzero(missed)
    expected = 1.0
    if len(unseen) < _FEWEST_UNSEEN:
        warnings.append("The loop is hardly closed in the last third, so no gain was measured.")
    elif proved:
        left = np.where(spells.limited, grid.error, missed)[unseen]
        expected = reduction(grid.error[unseen], grid.error[unseen] - left)
        text = (
            f"{factor(expected)} in the last {span((1 - SEEN) * grid.time[-1])}, forecast from "
            "what came before. Learning live often gains more; an actuator that is slower than the "
            "signals, less."
        )
        findings.append(("Reduction", text))
    if grid.angle is not None and not period:
        warnings.append("Nothing in the error has been shown to repeat with the angle.")
    return Training(regulator, expected, gains, tuple(warnings), tuple(findings))


def _untrained(dt: float, pid: PID | None, settings: Mapping[str, Any]) -> Regulator | Compensator:
    known = inspect.signature(Compensator if pid is None else Regulator).parameters.keys() - _FIXED
    if unknown := sorted(settings.keys() - known):
        raise InputError(
            f"{unknown[0]} is no setting here. Give any of {', '.join(sorted(known))}."
        )
    if pid is None:
        return Compensator(dt=dt, shadow=True, **settings)
    return Regulator(pid, dt=dt, shadow=True, **settings)


def _on_grid(samples: Samples) -> Samples:
    """A setpoint that never moves is dropped, so that `step` need not be given it."""
    if samples.command is None:
        raise InputError(
            "The log has no command, which shows when the loop was closed, and by which gains. "
            "Name its column with --command, or export the controller's output too."
        )
    for name, values in (("error", samples.error), ("command", samples.command)):
        if not _moves(values):
            raise InputError(
                f"The {name} is {np.nanmax(values):g} throughout: too little movement to learn "
                "from. Check the column, or give a log of the loop at work in automatic."
            )
    if samples.time[-1] / samples.dt > _SPARSEST * len(samples.time):
        raise InputError(
            f"The log is nearly all gaps: {len(samples.time):,} samples {span(samples.dt)} apart, "
            f"over {span(samples.time[-1])}. Choose a stretch with --start and --end, or export "
            "it at a fixed interval."
        )
    setpoint = samples.setpoint if _moves(samples.setpoint) else None
    return replace(samples, setpoint=setpoint).on_grid()


def _moves(values: Floats | None) -> bool:
    known = np.zeros(0) if values is None else values[np.isfinite(values)]
    return bool(len(known) and np.ptp(known))


def _for_the_law(grid: Samples, spells: Spells, limits: Limits, barred: list[str]) -> Samples:
    """In manual the law reads no error. At a limit, the controller asked for more than that.

    Live, no signal can follow the command of its own sample, so the law does not test for that.
    """
    assert grid.command is not None
    command = grid.command.copy()
    command[spells.low] = math.nextafter(limits[0], -math.inf)
    command[spells.high] = math.nextafter(limits[1], math.inf)
    signals = grid.signals | dict.fromkeys(barred, np.full(len(command), np.nan))
    error = np.where(spells.manual, np.nan, grid.error)
    return replace(grid, error=error, command=command, signals=signals)


def _play(replay: Replay, grid: Samples, progress: Progress) -> Floats:
    """Learn from all of the log. Return what a twin that stopped learning missed, or else 0."""
    count = len(grid.time)
    seen, missed, twin = round(SEEN * count), np.zeros(count), None
    edges = sorted({*range(0, count, _BATCH), seen, count})
    for first, last in itertools.pairwise(edges):
        twin = replay.frozen() if first == seen else twin
        rows = list(_rows(grid, slice(first, last)))
        for row in rows:
            replay.step(*row)
        if twin is not None:
            missed[first:last] = [twin.step(*row) for row in rows]
        progress((last + max(last - seen, 0)) / (2 * count - seen))
    return missed


def _rows(grid: Samples, rows: slice) -> Iterator[tuple[Any, ...]]:
    """The arguments of `Replay.step`."""
    absent = [None] * (rows.stop - rows.start)
    columns = [
        absent if values is None else values[rows].tolist()
        for values in (grid.error, grid.command, grid.angle, grid.setpoint)
    ]
    signals = np.transpose([values[rows] for values in grid.signals.values()]).tolist()
    return zip(*columns, signals or absent, strict=True)


def _taught(
    grid: Samples, learnt: Gains, barred: list[str]
) -> tuple[dict[str, float], list[tuple[str, str]]]:
    """The lasting gain of the setpoint and of each signal, and a finding about each."""
    gains, findings = {}, []
    if learnt.setpoint is not None:
        gains[SETPOINT] = float(learnt.setpoint.position.mean)
        terms = learnt.setpoint._asdict().items()
        used = ", ".join(f"{name} {gain.mean:+.3g}" for name, gain in terms if gain.mean)
        findings.append(("Setpoint", f"gains of {used}." if used else _UNUSED))
    each = zip(grid.signals.items(), learnt.signals, learnt.dependent, strict=True)
    for (name, values), found, dependent in each:
        gains[name] = 0.0 if found is None else float(found.gain.mean)
        if not _moves(values):
            text = "never moves; not used."
        elif dependent or name in barred:
            text = "moves with the loop's own measurement or command; left out."
        else:
            text = f"changes the command by {gains[name]:+.3g} a unit." if found else _UNUSED
        findings.append(("Signal", f"{name} {text}"))
    return gains, findings


def _replayed(grid: Samples, spells: Spells) -> str:
    parts = {"in gaps": spells.missing, "in manual or held": spells.manual}
    parts["at a limit"] = spells.limited
    left_out = [f"{span(m.sum() * grid.dt)} {name}" for name, m in parts.items() if m.any()]
    text = f"{span(len(grid.time) * grid.dt)}, in samples {span(grid.dt)} apart."
    return text + (f" Not learnt from: {', '.join(left_out)}." if left_out else "")


def _nothing_learnt(grid: Samples, spells: Spells) -> str:
    closed = span(spells.closed.sum() * grid.dt)
    text = f"Nothing was learnt. In {closed} of closed loop, the error was not shown to repeat"
    moving = [SETPOINT] * (grid.setpoint is not None)
    moving += [name for name, values in grid.signals.items() if _moves(values)]
    if not moving:
        return (
            f"{text}, and no setpoint or signal moves. Name the measured loads with --signal and "
            "the setpoint with --setpoint, or give a log in which they move."
        )
    return (
        f"{text} or to follow {', '.join(moving)}. Give a longer log, or other signals: "
        "`steadyloop assess` shows which explain the error."
    )
