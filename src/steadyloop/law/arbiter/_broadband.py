"""Starts the short memory: for a peak that the others leave, or for its impulse response."""

import math

from steadyloop.law import _policy
from steadyloop.law._capacity import SHAFTS, TAPS
from steadyloop.law._learner import Learner, is_proved
from steadyloop.law._numbers import OLDEST, TINY, clip
from steadyloop.law._policy import Permit
from steadyloop.law.arbiter._meter import Meter
from steadyloop.law.cycle import _totals
from steadyloop.law.cycle._hops import SHORTEST_FRAME
from steadyloop.law.cycle._terms import PART
from steadyloop.law.gate import _gate
from steadyloop.law.response import _feedback, _response
from steadyloop.law.short import _peak, _short
from steadyloop.law.short._peak import POINTS_A_PERIOD
from steadyloop.law.short._short import LISTENING, OFF

_GOOD_ENOUGH = 0.02  # Share of the load's power left, below which it is not worth a probe.
_LASTING = 300.0  # Points for which a peak must last: 30 periods.


def _stride(frequency: float) -> int:
    return int(clip(1.0 / (POINTS_A_PERIOD * frequency + TINY), 1.0, OLDEST))


def _may_start(learner: Learner) -> bool:
    idle = TAPS > 0 and _short.is_idle(learner.short) and learner.short.rest == 0.0
    return idle and not (learner.policy.frozen or _policy.is_selective(learner.policy))


def listen(learner: Learner, peak: float) -> None:
    """Have the short memory test whether anything is left at a `peak` of the load."""
    if peak > 0.0 and learner.short.stage == OFF and _may_start(learner):
        _short.listen(learner.short, learner.response.impulse, _stride(peak), learner.gate.mean)


def follow_peak(learner: Learner, permit: Permit, meter: Meter) -> None:
    """Start the short memory if its test has held for long."""
    short = learner.short
    if TAPS == 0 or short.stage != LISTENING:
        return
    floor = _GOOD_ENOUGH * meter.claimed + permit.resolution * permit.resolution
    if meter.lately < floor or not permit.may_act or _gate.is_saturating(learner.gate):
        _peak.dismiss(short.peak)
    for index in range(SHAFTS):  # If sines have had no answer, noise would have none.
        if is_proved(learner, index) and learner.memories[index].bank.budget.rests:
            _peak.dismiss(short.peak)
    stride = learner.response.impulse.stride
    if short.peak.points > _LASTING or (
        _peak.is_present(short.peak) and _is_open_and_fast(learner, stride)
    ):
        _start(learner, permit, meter, stride)
    elif _peak.is_gone(short.peak):
        _short.stop(short)


def _is_open_and_fast(learner: Learner, stride: int) -> bool:
    """With no feedback round it, nothing bounds the delay, and it may span many short periods."""
    return stride * POINTS_A_PERIOD < SHORTEST_FRAME and _feedback.is_absent(
        learner.response.feedback
    )


def serve(learner: Learner, permit: Permit, meter: Meter, index: int) -> None:
    """Measure the impulse response for a memory that cannot measure its own harmonics'."""
    memory = learner.memories[index]
    if not (memory.evidence.proved and _may_start(learner)) or _gate.is_saturating(learner.gate):
        return
    frequency = abs(memory.terms.speed) * _totals.mean_order(memory.bank.totals)
    untouched = meter.lately > 0.5 * meter.claimed
    fast = _is_open_and_fast(learner, _stride(frequency))
    if (memory.terms.source == PART and memory.bank.totals.unsure > 0.0) or (untouched and fast):
        _start(learner, permit, meter, _stride(2.0 * frequency))


def _start(learner: Learner, permit: Permit, meter: Meter, stride: int) -> None:
    """Get the impulse response: from the model if there is one, and else by a probe."""
    response, limit = learner.response, learner.policy.probe_limit
    if _feedback.is_absent(response.feedback):  # A delay that outlasted the taps needs them wider.
        stride = min(max(stride, int(1.5 * response.impulse.delay / (TAPS + 1)) + 1), 3 * stride)
    gain = abs(_response.inverse_scale(response, math.tau / (POINTS_A_PERIOD * stride)))
    if not permit.may_act:
        return
    if _response.has_model(response):
        _short.use_model(learner.short, response.impulse, stride, learner.gate.mean)
    elif gain * meter.lately > 0.0 and limit > 0.0:
        reference = min(meter.baseline, meter.lately / _GOOD_ENOUGH)
        _short.identify(
            learner.short,
            response.impulse,
            stride,
            learner.gate.mean,
            gain * math.sqrt(meter.lately),
            limit,
            reference,
            _feedback.is_absent(response.feedback),
        )
