"""One sample of the signal memory: end a point if one is due, learn, read, and propose.

Under a feedback with an integral it proposes only the *change* of its feedforward. Any offset is
then the integral's job, and neither new weights nor a withdrawal make a bump.
"""

import math

from steadyloop._base.subset import Record, clear
from steadyloop.law._capacity import SETPOINTS, SIGNALS
from steadyloop.law._numbers import SHORTEST_STEP
from steadyloop.law.response._feedback import Feedback
from steadyloop.law.signal import _evidence, _filter, _readings, _regression, _scale, _terms
from steadyloop.law.signal._evidence import Evidence
from steadyloop.law.signal._layout import first_term
from steadyloop.law.signal._readings import Readings
from steadyloop.law.signal._regression import CYCLE, Regression
from steadyloop.law.signal._scale import Scale
from steadyloop.law.signal._terms import SLOWER, Terms

_POINTS = 2.0  # In the error's time scale; and the fewest samples in a point.
_SETTLING = 4.0  # Points in which the loop answers a sudden change.


class SignalMemory(Record):
    has_bad: bool  # Whether a value was missing or wild in this sample.
    acting: bool
    stride: float  # Samples in a point; 0 until the first.
    time: float  # Within the present point,
    error: float  # and the sum over it of the error.
    last_error: float  # That the other memories did not expect,
    last_reading: float  # and as it was read, or NaN.
    paused: bool  # Whether samples have passed unobserved.
    spoilt: bool  # Whether the loop has not been linear in this point,
    holding: float  # and the points until it has settled from that.
    trend: float  # Of the expected error, from the point before.
    gain: float  # Of the feedback's inverse, that the weights were learnt with.
    change: float  # The proposal: the change of the feedforward, or NaN for none,
    goal: float  # and its value.
    readings: Readings
    scale: Scale
    evidence: Evidence
    terms: Terms
    regression: Regression


def is_told(memory: SignalMemory) -> bool:
    return memory.readings.has_setpoint or memory.readings.count > 0


def expected(memory: SignalMemory) -> float:
    """The error that is left for want of applying all that the signals call for."""
    if memory.paused or not memory.evidence.proved:
        return 0.0
    return memory.regression.expected + memory.trend * (0.5 + memory.time / memory.stride)


def advice(memory: SignalMemory) -> float:
    """The feedforward that the signals call for. An integral would hold its mean."""
    total, regression = 0.0, memory.regression
    for index in range(first_term(memory.readings.count) * memory.evidence.proved):
        term = memory.terms.each[index]
        centre = _regression.centre(regression, index) * regression.inverse.has_integral
        total += term.weight * (term.value - centre)
    return total


def hiccup(memory: SignalMemory) -> float:
    """Samples for which a value may be missing, and its change on its return still be news."""
    return _SETTLING * max(memory.stride, _POINTS)


def note_shortfall(memory: SignalMemory, shortfall: float) -> None:
    """The applied command differed from the plan by so much. The model has no such input."""
    effect = shortfall * memory.regression.inverse.gain
    memory.spoilt |= effect * effect > memory.evidence.whole


def pause(memory: SignalMemory) -> None:
    """In place of `observe`."""
    memory.paused = True


def observe(
    memory: SignalMemory, error: float, force: float, change: float, linear: bool, elapsed: float
) -> bool:
    """Take in the `error` that other memories do not expect, and say whether a point is complete.

    The guard applied this `force` in the last sample, which was this `change`.
    """
    count = first_term(memory.readings.count)
    if memory.stride == 0.0:
        _restart(memory, _POINTS)
    if memory.paused:
        _settle(memory, count)
    if not math.isnan(error):
        memory.last_error = error
        if not memory.evidence.proved:
            _scale.add(memory.scale, error)
    memory.spoilt |= not linear
    memory.error += elapsed * memory.last_error
    memory.time += elapsed
    _terms.add_up(memory.terms, count, force, change, elapsed)
    if memory.time <= memory.stride - 0.5:
        _regression.work(memory.regression, memory.terms)
    return memory.time > memory.stride - 0.5


def _settle(memory: SignalMemory, count: int) -> None:
    """Take the loop to be at rest, and learn nothing until that no longer matters."""
    memory.time = memory.error = memory.trend = 0.0
    memory.holding, memory.paused = CYCLE, False
    _terms.settle(memory.terms, count, memory.regression.inverse.has_integral)
    _regression.settle(memory.regression, count)


def end_point(memory: SignalMemory, feedback: Feedback, learns: bool) -> None:
    regression, evidence, inverse = memory.regression, memory.evidence, memory.regression.inverse
    error, count = memory.error / memory.time, first_term(memory.readings.count)
    had_integral, before = inverse.has_integral, regression.expected
    _filter.invert(inverse, feedback, memory.stride)
    if evidence.proved:
        memory.gain = inverse.gain
    elif _rescale(memory, feedback, had_integral):
        return
    if inverse.has_integral != had_integral:
        _settle(memory, count)
        return
    _regression.predict(regression, memory.terms, memory.time, learns, count)
    memory.trend = regression.expected - before
    memory.holding = min(max(memory.holding - 1.0, 0.0) + _SETTLING * memory.spoilt, 2.0 * CYCLE)
    memory.time = memory.error = 0.0
    memory.spoilt = False
    if learns:
        _terms.average(memory.terms, memory.readings.count, _regression.long_run(regression))
    if learns and memory.holding == 0.0:
        innovation, alone = error - regression.expected, error + regression.removed
        points = _regression.memory(regression)
        _evidence.add(evidence, alone, innovation, regression.activity, points)
        _regression.learn(regression, innovation, alone, evidence.left < evidence.whole, count)
    if not math.isfinite(regression.expected + evidence.left):  # The arithmetic has failed.
        forget(memory)


def _rescale(memory: SignalMemory, feedback: Feedback, had_integral: bool) -> bool:
    """Start again if the error's time scale, or the feedback, is not what it seemed."""
    inverse = memory.regression.inverse
    stride = max(_scale.samples(memory.scale, inverse.has_integral) / _POINTS, _POINTS)
    is_new = inverse.has_integral != had_integral or _differ(inverse.gain, memory.gain)
    if not (is_new or _differ(stride, memory.stride)):
        return False
    _restart(memory, float(round(stride)) if _differ(stride, memory.stride) else memory.stride)
    _filter.invert(inverse, feedback, memory.stride)
    memory.gain = inverse.gain
    return True


def _differ(one: float, other: float) -> bool:
    """By more than the steps between the lags, which bridge anything less."""
    return one * other <= 0.0 or max(one / other, other / one) > SLOWER


def _restart(memory: SignalMemory, stride: float) -> None:
    count, memory.stride = first_term(memory.readings.count), stride
    memory.time = memory.error = memory.trend = 0.0
    clear(memory.evidence)
    _terms.restart(memory.terms, count)
    _regression.restart(memory.regression, count)


def propose(memory: SignalMemory, may_act: bool, elapsed: float) -> None:
    """Read what has been told, and work out this sample's proposal."""
    terms, readings, believed = memory.terms, memory.readings, True
    elapsed, proved = max(elapsed, SHORTEST_STEP), memory.evidence.proved
    _terms.begin(terms, memory.stride, hiccup(memory), elapsed)
    if SETPOINTS > 0 and readings.has_setpoint:
        believed = _terms.read_setpoint(terms, readings, elapsed)
    for index in range(min(readings.count, SIGNALS)):
        # A signal that is known to matter is doubted for longer, since far more is at stake.
        matters = proved and terms.each[first_term(index)].weight != 0.0
        patience = CYCLE * memory.stride * (CYCLE if matters else 1.0)
        believed &= _terms.read_signal(terms, index, readings.signals[index], patience, elapsed)
        memory.spoilt |= terms.signals[index].resumed
    _readings.expire(readings)
    memory.has_bad, memory.acting = not believed, may_act and proved
    memory.change = terms.change if memory.acting else math.nan
    # Under an integral the guard moves to the goal very slowly, so once in a point will do.
    due = memory.time == 0.0 or not memory.regression.inverse.has_integral
    if memory.acting and due and not terms.cautious:
        memory.goal = advice(memory)


def screen(memory: SignalMemory, error: float) -> None:
    """After `propose`: see whether the loop itself moves a signal. `error` may be NaN."""
    change, memory.last_reading = error - memory.last_reading, error
    if not math.isnan(change):
        _terms.screen(memory.terms, memory.readings.count, change, memory.readings.commanded)


def restore(memory: SignalMemory, stride: float) -> None:
    """Make ready for the parts to be restored."""
    _restart(memory, stride)
    memory.paused = True


def withdraw(memory: SignalMemory) -> None:
    """What it has learnt stays, and must be proved again."""
    _evidence.disprove(memory.evidence)


def forget(memory: SignalMemory) -> None:
    if is_told(memory):
        clear(memory.scale)
        _restart(memory, _POINTS)
        memory.acting = False
