"""What the learner is doing, as codes and numbers."""

import math

from steadyloop._base.subset import Record, clear
from steadyloop.law import _short_memory
from steadyloop.law._capacity import MEMORIES, SHAFTS
from steadyloop.law._learner import Learner
from steadyloop.law._numbers import BRIDGED, TINY
from steadyloop.law._short_memory import IDENTIFYING
from steadyloop.law.cycle import _memory, _tracker
from steadyloop.law.cycle._hops import HOPS
from steadyloop.law.cycle._memory import FOUND, FREE, TOLD, Memory
from steadyloop.law.guard._guard import Guard
from steadyloop.law.response import _response

WATCHING, PROBING, LEARNING, ACTIVE, BACKED_OFF, FROZEN = range(6)
# What keeps it from acting, or from doing better.
UNHINDERED, NOTHING_REPEATS, ERROR_GREW, LOAD_CHANGED, NO_READINGS = range(5)
NO_EFFECT, SATURATED, NO_SCALE, NO_PROBE, OUT_OF_BAND, NO_ANGLE, SUSPECT_ANGLE = range(5, 12)

_SETTLED = 1e-3  # Power of the feedforward's own transient, beside the load's, once it is learnt.
_NOTABLE = 1e-3  # Share of that load's power that a found period needs, to be reported.
_PEAK_POINTS = 100.0  # For which the short memory's test must hold, to show that something repeats.
_TRIED = 20.0  # Blocks within which a load that follows a told angle is proved.
_MOSTLY = 0.5  # Share of the time in saturation that is worth a mention.


class Report(Record):
    phase: int
    hindrance: int
    shaft: int  # The one that the hindrance is about, if it is about an angle.
    engaged: bool  # Whether a learnt feedforward is being applied.
    period: float  # The longest being followed, in samples; 0 if there is none.
    uncertainty: float  # The standard deviation of the feedforward; infinite if nothing is learnt.
    reduction: float  # A ratio of measured RMS errors.
    load: float  # The power of all that is followed.
    repeats: bool  # Whether anything has been shown to repeat.
    probing: bool
    settling: bool


def describe(learner: Learner, guard: Guard, report: Report) -> None:
    clear(report)
    report.engaged = learner.short.level > 0.0
    report.probing = learner.short.stage == IDENTIFYING
    report.repeats = learner.short.test.points > _PEAK_POINTS or report.probing
    report.repeats = report.repeats or learner.short.rest > 0.0
    for index in range(MEMORIES):
        if _memory.is_proved(learner.memories[index]):
            report.load += learner.memories[index].totals.load
    for index in range(MEMORIES):
        if learner.memories[index].kind != FREE:
            _add(report, learner.memories[index], learner.policy.frozen)
    report.uncertainty = math.sqrt(0.5 * report.uncertainty) if report.uncertainty else math.inf
    meter, report.reduction = learner.meter, 1.0
    if (report.engaged or report.probing) and not learner.policy.frozen:
        offset = learner.gate.mean * learner.gate.mean + TINY
        report.reduction = math.sqrt((guard.baseline.variance + offset) / (meter.lately + offset))
    if learner.policy.frozen:
        report.phase = FROZEN
    elif report.probing:
        report.phase = PROBING
    elif report.engaged:
        report.phase = LEARNING if report.settling else ACTIVE
    elif guard.rest > 0.0 or learner.lost > 0.0 or learner.gate.sensor.blind > BRIDGED:
        report.phase = BACKED_OFF
    hindrance = _hindrance(learner, guard, report)
    report.hindrance = hindrance


def _add(report: Report, memory: Memory, frozen: bool) -> None:
    totals = memory.totals
    if memory.speed == 0.0 or not (memory.evidence.proved or frozen):
        return
    report.repeats = True
    if totals.load > _NOTABLE * report.load or memory.kind != FOUND:
        report.period = max(report.period, 1.0 / abs(memory.speed))
    report.uncertainty += totals.variance
    if memory.level > 0.0 and totals.force > 0.0:
        report.engaged = report.engaged or totals.removed > 0.0
        report.probing = report.probing or totals.probes > 0.0
        report.settling = report.settling or totals.transient > _SETTLED * totals.load
    if memory.saturation > _MOSTLY:
        report.hindrance = SATURATED
    elif totals.force == 0.0 and totals.excluded > 0.0:
        report.hindrance = OUT_OF_BAND


def _is_suspect(learner: Learner, index: int) -> bool:
    """Whether an angle is noisy, or the error has a peak and nothing repeats with that angle."""
    memory, short = learner.memories[index], learner.short
    peak = short.test.points > _PEAK_POINTS or not _short_memory.is_idle(short)
    long_tried = memory.evidence.unproved > _TRIED * HOPS or memory.speed == 0.0
    unproved = memory.kind == TOLD and not memory.evidence.proved and long_tried
    return _tracker.is_noisy(learner.shafts[index].tracker) or (peak and unproved)


def _hindrance(learner: Learner, guard: Guard, report: Report) -> int:
    if learner.gate.sensor.blind > BRIDGED:
        return NO_READINGS
    for index in range(min(learner.shaft_count, SHAFTS)):
        if learner.shafts[index].refused > BRIDGED:
            report.shaft = index
            return NO_ANGLE
    if learner.gate.overloaded or (learner.gate.side != 0.0 and not report.engaged):
        return SATURATED
    for index in range(min(learner.shaft_count, SHAFTS)):
        if _is_suspect(learner, index):
            report.shaft = index
            return SUSPECT_ANGLE
    if guard.rest > 0.0:
        return NO_EFFECT if learner.no_effect else ERROR_GREW
    if report.hindrance != UNHINDERED or report.engaged or report.probing:
        return report.hindrance
    if learner.lost > 0.0 or learner.policy.frozen:
        return LOAD_CHANGED
    if not report.repeats:
        return NOTHING_REPEATS
    if learner.policy.probe_limit == 0.0:
        return NO_PROBE
    return NO_SCALE if _response.inverse_scale(learner.response, 1.0) == 0.0 else NO_EFFECT
