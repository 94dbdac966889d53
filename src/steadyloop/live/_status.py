"""The state of a running loop, in plain words."""

import math
from dataclasses import asdict, dataclass

from steadyloop.law import _mismatch, _report
from steadyloop.law._loop import Loop
from steadyloop.law._numbers import BRIDGED
from steadyloop.law._report import Report
from steadyloop.law.signal import _memory as _signals
from steadyloop.live._kernel import kernel

# Each phase's name, and its reason when nothing is in the way.
_PHASES = {
    _report.WATCHING: ("watching", "the error repeats, but the loop's response is not yet known"),
    _report.PROBING: ("probing", "measuring how the loop answers at the load's frequencies"),
    _report.LEARNING: ("learning", "the feedforward is settling on the load"),
    _report.ACTIVE: ("active", "cancelling the error that can be predicted"),
    _report.BACKED_OFF: ("backed off", "the feedforward was withdrawn, and will be tried again"),
    _report.FROZEN: ("frozen", "following the load"),
    _report.SHADOW: ("shadow", "part of the error can be predicted, and nothing is being added"),
}
_HINDRANCES = {
    _report.NOTHING_REPEATS: "nothing in the error has been shown to repeat",
    _report.ERROR_GREW: "the error grew beyond what the feedback leaves by itself",
    _report.LOAD_CHANGED: "the load is no longer the one that was learnt",
    _report.NO_READINGS: "the readings are missing",
    _report.NO_EFFECT: "the error has not answered the feedforward as expected",
    _report.SATURATED: "the actuator is saturating",
    _report.NO_SCALE: (
        "the error repeats, but nothing shows how large a command is: give limits= or probe="
    ),
    _report.NO_PROBE: "the error repeats, but probe=0 forbids probing: give a probe or a model=",
    _report.OUT_OF_BAND: "what repeats in the error lies outside the band or the orders",
    _report.NO_ANGLE: "{angle} is missing or wild",
    _report.SUSPECT_ANGLE: (
        "{angle} is suspect: it is noisy, or the error does not repeat with it. Check that it is "
        "in radians, and from the shaft that carries the load"
    ),
    _report.NO_SIGNAL: "signal {index} is missing or wild",
    _report.DEPENDENT_SIGNAL: (
        "signal {index} is left out, since it moves with the loop's own measurement or command. "
        "If it is the setpoint, give it as setpoint="
    ),
}


@dataclass(frozen=True, slots=True)
class Status:
    """What a `Regulator` or `Compensator` is doing, and what has happened since it was reset.

    Attributes
    ----------
    phase : str
        "watching", "probing", "learning", "active", "backed off", "frozen" or "shadow".
    reason : str
        Why it is in that phase, for people to read. The wording may change.
    period : float or None
        The longest period being followed, in seconds.
    feedforward : float
        What was added to the last command, probe included, before the limits.
    uncertainty : float
        The standard deviation of the learnt feedforward, in the command's units. It is infinite
        while nothing has been learnt.
    reduction : float
        The measured RMS error before the feedforward began, over that of the last period or so,
        offset included. It is 1 while nothing is applied, and while frozen.
    manual : bool
        Whether the command is the operator's.
    samples : int
        Calls of `step` that advanced time.
    bad_readings, bad_intervals : int
        Samples with any value that could not be used; and such values of `dt`.
    pauses : int
        Intervals longer than eight times `dt`, which were treated as time not observed.
    spikes, stuck : int
        Passing upsets that were kept out of the model, and samples at which the reading had long
        stood still. The feedback acts on both. They are counted only while it is learning.
    saturated : int
        Commands that the limits or the rate limit cut.
    back_offs : int
        Times that a feedforward was withdrawn for doing harm, or because its load had gone.
    advice : float
        In shadow, what the setpoint and the signals would have added to the last command, about
        its mean. A load that repeats has no part in it, since that needs a probe. Otherwise it is
        `feedforward`.
    expected_reduction : float
        The factor by which the RMS error would fall if all that has been learnt were applied: from
        the forecasts of the last 30 or so swings of the error. It is measured in shadow, and
        with a setpoint or signals. Otherwise it is 1.
    applied_offset : float
        The mean of `applied` less the command, if that has been steady for some 200 samples;
        otherwise 0. A PID's integral follows `applied`, so such an offset leaves a lasting error.

    Examples
    --------
    >>> from steadyloop import PID, Regulator
    >>> regulator = Regulator(PID(2.0), dt=0.01)
    >>> regulator.step(None)
    0.0
    >>> regulator.status.phase, regulator.status.bad_readings
    ('watching', 1)
    """

    phase: str
    reason: str
    period: float | None
    feedforward: float
    uncertainty: float
    reduction: float
    manual: bool
    samples: int
    bad_readings: int
    bad_intervals: int
    pauses: int
    spikes: int
    stuck: int
    saturated: int
    back_offs: int
    advice: float = 0.0
    expected_reduction: float = 1.0
    applied_offset: float = 0.0

    def to_dict(self) -> dict[str, str | float | int | bool | None]:
        """The attributes, fit for strict JSON: a number that is not finite becomes None.

        Examples
        --------
        >>> from steadyloop import PID, Regulator
        >>> print(Regulator(PID(2.0), dt=0.01).status.to_dict()["uncertainty"])
        None
        """
        return {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in asdict(self).items()
        }


def status_of(loop: Loop) -> Status:
    report, learner = Report(), loop.learner
    kernel.describe(loop, report)
    offset = _mismatch.lasting(loop.mismatch)
    return Status(
        _PHASES[report.phase][0],
        _reason(loop, report) + _offset_warning(loop, offset),
        report.period * loop.dt or None,
        loop.feedforward,
        report.uncertainty,
        report.reduction,
        loop.manual,
        loop.samples,
        loop.bad_readings,
        loop.bad_intervals,
        loop.pauses,
        loop.arbiter.upsets + learner.gate.spikes,
        learner.gate.stuck,
        loop.saturated,
        loop.arbiter.losses + loop.guard.failures,
        report.advice if learner.policy.shadow else loop.feedforward,
        report.expected,
        offset,
    )


def _offset_warning(loop: Loop, offset: float) -> str:
    if offset == 0.0 or loop.manual or loop.pid.ki == 0.0:
        return ""
    return (
        f"; applied= is steadily {'above' if offset > 0.0 else 'below'} the command, which leaves "
        "a lasting error. Give it only for an override or a limit, and not for a measured position"
    )


def _reason(loop: Loop, report: Report) -> str:
    if loop.manual:
        return "the loop is in manual"
    if loop.timed_out:
        return "the readings are missing for longer than the timeout, so it gives the safe command"
    if report.hindrance == _report.NO_READINGS and report.engaged:
        return "the readings are missing, so it is coasting on what it has learnt"
    if not loop.learns:
        missing = "the readings are missing, and " * (loop.silence > BRIDGED)
        return missing + "learning is switched off"
    if report.phase == _report.FROZEN and report.hindrance == _report.LOAD_CHANGED:
        return "the load is not in sight"
    angle = f"angle {report.shaft}" if loop.learner.angles.shaft_count > 1 else "the angle"
    reason = _HINDRANCES.get(report.hindrance, _PHASES[report.phase][1])
    if report.hindrance == _report.NOTHING_REPEATS and _signals.is_told(loop.learner.signals):
        reason += ", or to follow the setpoint or a signal"
    return reason.format(angle=angle, index=report.shaft)
