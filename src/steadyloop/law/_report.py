"""What the learner is doing, as codes and numbers."""

import math

from steadyloop._base.subset import Record, clear
from steadyloop.law._angle import FOUND, TOLD
from steadyloop.law._capacity import CARRIES, MEMORIES, SHAFTS, SIGNALS
from steadyloop.law._learner import Learner, is_held, is_proved
from steadyloop.law._numbers import BRIDGED, TINY
from steadyloop.law.angles import _tracker
from steadyloop.law.arbiter import _outlook
from steadyloop.law.arbiter._arbiter import Arbiter
from steadyloop.law.cycle import _memory
from steadyloop.law.cycle._hops import HOPS
from steadyloop.law.cycle._memory import Memory
from steadyloop.law.guard import _baseline
from steadyloop.law.guard._guard import Guard
from steadyloop.law.response import _response
from steadyloop.law.short import _peak, _short
from steadyloop.law.short._short import IDENTIFYING
from steadyloop.law.signal import _memory as _signals

WATCHING, PROBING, LEARNING, ACTIVE, BACKED_OFF, FROZEN, SHADOW = range(7)
# What keeps it from acting, or from doing better.
UNHINDERED, NOTHING_REPEATS, ERROR_GREW, LOAD_CHANGED, NO_READINGS = range(5)
NO_EFFECT, SATURATED, NO_SCALE, NO_PROBE, OUT_OF_BAND, NO_ANGLE, SUSPECT_ANGLE = range(5, 12)
NO_SIGNAL, DEPENDENT_SIGNAL = range(12, 14)

# Share of the load's power below which the feedforward's own transient has settled, and below
_NOTABLE = 1e-3  # which a found period is not reported.
_TRIED = 20.0  # Frames within which a load that follows a told angle is proved.


class Report(Record):
    phase: int
    hindrance: int
    shaft: int  # The one that the hindrance is about, or the signal.
    engaged: bool  # Whether a learnt feedforward is being applied.
    period: float  # The longest being followed, in samples; 0 if there is none.
    uncertainty: float  # The standard deviation of the feedforward; infinite if nothing is learnt.
    reduction: float  # A ratio of measured RMS errors.
    expected: (
        float  # That by which the error would fall further if all that is learnt were applied.
    )
    advice: float  # In shadow, what the signals call for.
    load: float  # The power of all that is followed.
    repeats: bool  # Whether anything has been shown to repeat, or to follow a signal.
    probing: bool
    settling: bool


def describe(learner: Learner, arbiter: Arbiter, guard: Guard, report: Report) -> None:
    clear(report)
    report.engaged = learner.short.level > 0.0
    report.probing = learner.short.stage == IDENTIFYING
    report.repeats = _peak.is_present(learner.short.peak) or report.probing
    report.repeats = report.repeats or learner.short.rest > 0.0
    for index in range(MEMORIES):
        if is_proved(learner, index):
            report.load += learner.memories[index].bank.totals.load
    for index in range(MEMORIES):
        if is_held(learner, index):
            _add(
                report,
                learner.memories[index],
                learner.angles.each[index].kind,
                learner.policy.frozen,
            )
    meter, report.reduction = arbiter.meter, 1.0
    if (report.engaged or report.probing) and not learner.policy.frozen:
        offset = learner.gate.mean * learner.gate.mean + TINY
        report.reduction = math.sqrt((guard.baseline.variance + offset) / (meter.lately + offset))
    report.expected = _outlook.reduction(arbiter.outlook)
    if CARRIES and learner.signals.evidence.proved:
        _add_signals(report, learner, arbiter, guard)
    report.uncertainty = math.sqrt(report.uncertainty) if report.uncertainty else math.inf
    if learner.policy.shadow:
        report.phase, report.engaged, report.reduction = SHADOW, False, 1.0
    elif learner.policy.frozen:
        report.phase = FROZEN
    elif report.probing:
        report.phase = PROBING
    elif report.engaged:
        report.phase = LEARNING if report.settling else ACTIVE
    elif guard.rest > 0.0 or arbiter.lost > 0.0 or learner.gate.sensor.blind > BRIDGED:
        report.phase = BACKED_OFF
    hindrance = _hindrance(learner, arbiter, guard, report)
    report.hindrance = hindrance


def _add(report: Report, memory: Memory, kind: int, frozen: bool) -> None:
    totals = memory.bank.totals
    if memory.terms.speed == 0.0 or not (memory.evidence.proved or frozen):
        return
    report.repeats = True
    if totals.load > _NOTABLE * report.load or kind != FOUND:
        report.period = max(report.period, 1.0 / abs(memory.terms.speed))
    report.uncertainty += 0.5 * totals.variance
    if _memory.is_acting(memory):
        report.engaged = report.engaged or totals.removed > 0.0
        report.probing = report.probing or totals.probing
        report.settling = report.settling or totals.transient > _NOTABLE * totals.load
    if memory.saturation > 0.5:
        report.hindrance = SATURATED
    elif totals.force == 0.0 and totals.excluded > 0.0:
        report.hindrance = OUT_OF_BAND


def _add_signals(report: Report, learner: Learner, arbiter: Arbiter, guard: Guard) -> None:
    """Such loads come in bursts, so the reduction is taken over a longer time."""
    memory, report.repeats = learner.signals, True
    report.uncertainty += memory.regression.uncertainty
    report.advice = _signals.advice(memory)
    if memory.acting and guard.rest == 0.0:
        report.engaged = True
        if not learner.policy.frozen:
            alone = _baseline.mean_square(guard.baseline)
            report.reduction = math.sqrt((alone + TINY) / (arbiter.outlook.whole + TINY))


def _signal_hindrance(learner: Learner, report: Report) -> int:
    memory = learner.signals
    for index in range(min(memory.readings.count, SIGNALS)):
        report.shaft = index
        if memory.terms.signals[index].refused > _signals.hiccup(memory):
            return NO_SIGNAL
        if memory.terms.dependences[index].found:
            return DEPENDENT_SIGNAL
    report.shaft = 0
    return UNHINDERED


def _is_suspect(learner: Learner, index: int) -> bool:
    """Whether an angle is noisy, or the error has a peak and nothing repeats with that angle."""
    memory, short = learner.memories[index], learner.short
    peak = _peak.is_present(short.peak) or not _short.is_idle(short)
    long_tried = memory.evidence.unproved > _TRIED * HOPS or memory.terms.speed == 0.0
    unproved = learner.angles.each[index].kind == TOLD and not memory.evidence.proved and long_tried
    return _tracker.is_noisy(learner.angles.shafts[index].tracker) or (peak and unproved)


def _hindrance(learner: Learner, arbiter: Arbiter, guard: Guard, report: Report) -> int:
    if learner.gate.sensor.blind > BRIDGED:
        return NO_READINGS
    for index in range(min(learner.angles.shaft_count, SHAFTS)):
        if learner.angles.shafts[index].refused > BRIDGED:
            report.shaft = index
            return NO_ANGLE
    if learner.gate.overloaded or (learner.gate.side != 0.0 and not report.engaged):
        return SATURATED
    for index in range(min(learner.angles.shaft_count, SHAFTS)):
        if _is_suspect(learner, index):
            report.shaft = index
            return SUSPECT_ANGLE
    if guard.rest > 0.0:
        return NO_EFFECT if arbiter.no_effect else ERROR_GREW
    if CARRIES and report.hindrance == UNHINDERED:
        hindrance = _signal_hindrance(learner, report)
        report.hindrance = hindrance
    if report.hindrance != UNHINDERED or report.engaged or report.probing:
        return report.hindrance
    if learner.policy.shadow:
        return UNHINDERED if report.repeats else NOTHING_REPEATS
    if arbiter.lost > 0.0 or learner.policy.frozen:
        return LOAD_CHANGED
    if not report.repeats:
        return NOTHING_REPEATS
    if CARRIES and learner.signals.evidence.proved:
        return UNHINDERED
    if learner.policy.probe_limit == 0.0:
        return NO_PROBE
    return NO_SCALE if _response.inverse_scale(learner.response, 1.0) == 0.0 else NO_EFFECT
