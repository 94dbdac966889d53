"""The state of a running loop, in plain words."""

from dataclasses import dataclass

from steadyloop.law import _report
from steadyloop.law._loop import Loop
from steadyloop.law._numbers import BRIDGED
from steadyloop.law._report import Report
from steadyloop.live._kernel import kernel

# Each phase's name, and its reason when nothing is in the way.
_PHASES = {
    _report.WATCHING: ("watching", "the error repeats, but the loop's response is not yet known"),
    _report.PROBING: ("probing", "measuring how the loop answers at the load's frequencies"),
    _report.LEARNING: ("learning", "the feedforward is settling on the load"),
    _report.ACTIVE: ("active", "cancelling the error that repeats"),
    _report.BACKED_OFF: ("backed off", "the feedforward was withdrawn, and will be tried again"),
    _report.FROZEN: ("frozen", "following the load"),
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
}


@dataclass(frozen=True, slots=True)
class Status:
    """What a `Regulator` or `Compensator` is doing, and what has happened since it was reset.

    Attributes
    ----------
    phase : str
        "watching", "probing", "learning", "active", "backed off" or "frozen".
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
        Samples with a reading, an angle or a bias that could not be used; and such values of `dt`.
    pauses : int
        Intervals longer than eight times `dt`, which were treated as time not observed.
    spikes, stuck : int
        Passing upsets that were kept out of the model, and samples at which the reading had long
        stood still. The feedback acts on both. They are counted only while it is learning.
    saturated : int
        Commands that the limits or the rate limit cut.
    back_offs : int
        Times that a feedforward was withdrawn for doing harm, or because its load had gone.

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


def status_of(loop: Loop) -> Status:
    report, learner = Report(), loop.learner
    kernel.describe(loop, report)
    return Status(
        _PHASES[report.phase][0],
        _reason(loop, report),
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
    return _HINDRANCES.get(report.hindrance, _PHASES[report.phase][1]).format(angle=angle)
