"""One sample of the whole controller, as one compiled call: checks, feedback, learning, limits."""

import math

from steadyloop._base.subset import Int64, Record
from steadyloop.law import _learner, _learnt, _pid, _report
from steadyloop.law._pid import Feedback
from steadyloop.law._learner import Learner
from steadyloop.law._learnt import Learnt
from steadyloop.law._report import Report
from steadyloop.law._numbers import LARGEST, LONGEST_STEP, clip


class Loop(Record):
    learner: Learner
    pid: Feedback
    dt: float
    low: float
    high: float
    rate: float
    largest_feedforward: float
    command: float
    planned: float
    feedforward: float
    manual_command: float
    has_pid: int
    learns: int
    frozen: int
    manual: int
    handing_over: int
    started: int
    samples: Int64
    bad_readings: Int64
    bad_intervals: Int64
    pauses: Int64
    saturated: Int64


_NEGLIGIBLE = 1e-9  # Relative. An applied command this close to the one asked for is the same one.


def step(
    loop: Loop, error: float, feedback: float, dt: float, applied: float, measured: float
) -> float:
    """Return the next command. NaN stands for an argument that is missing."""
    if not 0.0 < dt < math.inf:
        loop.bad_intervals += 1
        return clip(loop.command, loop.low, loop.high)
    elapsed = min(dt / loop.dt, LARGEST)
    loop.samples += 1
    loop.pauses += elapsed > LONGEST_STEP
    if not abs(error) <= LARGEST or not (loop.has_pid or abs(feedback) <= LARGEST):
        loop.bad_readings += 1
        error = math.nan
    if loop.started and not loop.manual:
        _note_applied(loop, applied, elapsed)

    if loop.has_pid:
        measured = measured if abs(measured) <= LARGEST else math.nan
        feedback = _pid.step(loop.pid, error, measured, elapsed)
    else:
        feedback = feedback if abs(feedback) <= LARGEST else loop.pid.proportional
        feedback = _pid.pass_on(loop.pid, feedback)
    feedforward = _feedforward(loop, math.nan if loop.manual else error, feedback, elapsed)
    capped = clip(feedforward, -loop.largest_feedforward, loop.largest_feedforward)

    held = bool(loop.manual or loop.handing_over)
    wanted = loop.manual_command if held else feedback + capped
    reach = loop.rate * min(elapsed, LONGEST_STEP) if loop.started else math.inf
    paced = clip(wanted, loop.command - reach, loop.command + reach)
    loop.command = clip(paced, loop.low, loop.high)
    loop.saturated += loop.command != wanted
    loop.started = 1
    if held:
        _follow_operator(loop, capped)
        loop.handing_over &= math.isnan(error)
    else:
        loop.planned, loop.feedforward = feedback + feedforward, capped
        loop.pid.blocked = wanted - (loop.command if capped != 0.0 else paced)
    return loop.command


def _follow_operator(loop: Loop, feedforward: float) -> None:
    """Keep the feedback ready to carry on from a command that it did not choose."""
    if loop.has_pid:
        _pid.take_over(loop.pid, loop.command - feedforward)
    else:
        loop.pid.bump = loop.command - feedforward - loop.pid.proportional
    loop.planned, loop.feedforward, loop.pid.blocked = loop.command, 0.0, 0.0


def _note_applied(loop: Loop, applied: float, elapsed: float) -> None:
    """Tell the integrator and the learner what became of the last command."""
    if abs(applied) <= LARGEST and abs(applied - loop.command) > _NEGLIGIBLE * abs(applied):
        _pid.track(loop.pid, applied - loop.command, elapsed)
    else:
        applied = loop.command
    if applied != loop.planned and loop.learns:
        _learner.note_shortfall(loop.learner, applied - loop.planned, elapsed)


def _feedforward(loop: Loop, error: float, feedback: float, elapsed: float) -> float:
    if not loop.learns:
        return 0.0
    feedforward = _learner.step(loop.learner, error, feedback, elapsed)
    if not abs(feedforward) <= LARGEST:
        _learner.forget(loop.learner)
        return 0.0
    return feedforward


def tell(loop: Loop, shaft: int, radians: float) -> None:
    _learner.tell(loop.learner, shaft, radians)


def start_cycle(loop: Loop, recipe: int) -> None:
    _learner.start_cycle(loop.learner, recipe)


def freeze(loop: Loop) -> None:
    _learnt.freeze(loop.learner)


def resume(loop: Loop) -> None:
    _learnt.resume(loop.learner)


def extract(loop: Loop, learnt: Learnt) -> None:
    _learnt.extract(loop.learner, learnt)


def install(loop: Loop, learnt: Learnt, in_step: bool) -> None:
    _learnt.install(loop.learner, learnt, in_step)


def describe(loop: Loop, report: Report) -> None:
    _report.describe(loop.learner, report)
