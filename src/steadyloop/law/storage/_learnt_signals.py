"""What the signal memory has learnt, apart from its working state, and the way back into it.

`law/signal/_layout.py` gives the order of the unknowns. Time is in samples. Only the diagonal of
the posterior is kept, so a memory that goes on learning from this is a little slow at first.
"""

from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law._capacity import SECTIONS, SETPOINTS, SIGNALS
from steadyloop.law.guard._guard import Guard
from steadyloop.law.signal import _readings, _regression, _terms
from steadyloop.law.signal._input import Input
from steadyloop.law.signal._layout import UNKNOWNS, first_term
from steadyloop.law.signal._memory import SignalMemory


class LearntInput(Record):
    """In its own units."""

    origin: float  # From which its gain counts.
    centre: float  # Its mean and variance, which place its curves.
    variance: float
    reach: float  # The furthest that it has been from that mean.
    lag_variance: float  # Of the sum of its lags' weights with `QUADRATURE`.
    dependent: bool  # Whether the loop itself moves it, so that it is left out.


class LearntUnknown(Record):
    """A coefficient of the response, which has no unit, or the weight of a term."""

    mean: float  # Command for each unit of the term.
    variance: float
    power: float  # The mean square of the error that a unit of it explains.
    centre: float  # The term's mean,
    excursion: float  # and its largest move.


class LearntSignals(Record):
    has_setpoint: bool
    count: Annotated[int, range(SIGNALS + 1)]
    stride: float  # Samples in a point. If it is 0, nothing was proved, and the weights are 0.
    age: float  # Points that were learnt from.
    has_integral: bool  # Whether the feedback had one.
    whole: float  # The power of the error without this feedforward,
    left: float  # and with it.
    cycle: float  # The guard's clock,
    amplitude: float  # and the size that it allowed.
    uncertainty: float  # The variance of the feedforward.
    setpoint: LearntInput
    signals: Annotated[Array[LearntInput], SIGNALS]
    unknowns: Annotated[Array[LearntUnknown], UNKNOWNS]


def extract(memory: SignalMemory, guard: Guard, kept: LearntSignals) -> None:
    """Fill `kept`, which is all zeros."""
    terms, regression = memory.terms, memory.regression
    kept.has_setpoint, kept.count = memory.readings.has_setpoint, _readings.count(memory.readings)
    _extract_input(terms.setpoint.position, kept.setpoint)
    for index in range(min(kept.count, SIGNALS)):
        _extract_input(terms.signals[index], kept.signals[index])
        kept.signals[index].lag_variance = regression.lag_variances[index]
        kept.signals[index].dependent = terms.dependences[index].found
    if not memory.evidence.proved:
        return
    kept.stride, kept.age, kept.uncertainty = memory.stride, regression.age, regression.uncertainty
    kept.whole, kept.left = memory.evidence.whole, memory.evidence.left
    kept.cycle, kept.amplitude = guard.baseline.period, guard.ceiling.allowed
    kept.has_integral = regression.inverse.has_integral
    for index in range(SECTIONS + first_term(kept.count)):
        one, unknown = kept.unknowns[index], regression.unknowns[index]
        one.variance, one.power, one.centre = unknown.variance, unknown.power, unknown.centre
        one.mean = regression.posterior.mean[index]
        if index >= SECTIONS:
            term = terms.each[index - SECTIONS]
            one.mean, one.excursion = term.weight, term.known


def _extract_input(measured: Input, kept: LearntInput) -> None:
    kept.origin, kept.centre = measured.origin, measured.centre
    kept.variance, kept.reach = measured.variance, measured.reach


def install(memory: SignalMemory, kept: LearntSignals) -> None:
    """Put `kept` into a `memory` that has learnt nothing."""
    terms, regression, evidence = memory.terms, memory.regression, memory.evidence
    count = min(kept.count, SIGNALS)
    memory.readings.has_setpoint |= SETPOINTS > 0 and kept.has_setpoint
    memory.readings.count = max(memory.readings.count, count)
    _readings.expire(memory.readings)
    if not kept.stride >= 1.0:
        return
    _terms.restart(terms, first_term(memory.readings.count))
    _regression.restart(regression, first_term(memory.readings.count))
    _install_input(terms.setpoint.position, kept.setpoint)
    for index in range(count):
        _install_input(terms.signals[index], kept.signals[index])
        regression.lag_variances[index] = kept.signals[index].lag_variance
        terms.dependences[index].found = kept.signals[index].dependent
    memory.stride, memory.paused, regression.age = kept.stride, True, kept.age
    regression.whole = evidence.whole = evidence.burst = kept.whole
    regression.left = evidence.left = kept.left
    regression.uncertainty, regression.inverse.has_integral = kept.uncertainty, kept.has_integral
    evidence.proved, evidence.weight = True, _regression.SHORTEST
    for index in range(SECTIONS + first_term(count)):
        one, unknown = kept.unknowns[index], regression.unknowns[index]
        unknown.variance, unknown.centre = one.variance, one.centre
        _regression.restore(regression, index, one.mean, one.power)
        if index >= SECTIONS:
            term = terms.each[index - SECTIONS]
            term.weight = one.mean
            term.known = term.pending = term.largest = one.excursion


def _install_input(measured: Input, kept: LearntInput) -> None:
    """Its next reading ends a gap, so the way there from the old mean is no change."""
    measured.origin, measured.centre, measured.value = kept.origin, kept.centre, kept.centre
    measured.variance, measured.reach = kept.variance, kept.reach
    measured.seen, measured.restored = kept.reach > 0.0, True
