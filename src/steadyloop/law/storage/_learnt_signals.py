"""What the signal memory has learnt, apart from its working state, and the way back into it.

`law/signal/_layout.py` gives the order of the unknowns. Time is in samples. Only the diagonal of
the posterior is kept, so a memory that goes on learning from this is a little slow at first.
"""

from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law._capacity import SECTIONS, SIGNALS
from steadyloop.law.guard._guard import Guard
from steadyloop.law.signal import (
    _dependence,
    _evidence,
    _filter,
    _input,
    _memory,
    _readings,
    _regression,
    _terms,
)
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
    terms, regression, count = memory.terms, memory.regression, min(kept.count, SIGNALS)
    _readings.expect(memory.readings, kept.has_setpoint, count)
    if not kept.stride >= 1.0:
        return
    _memory.restore(memory, kept.stride)
    _evidence.restore(memory.evidence, kept.whole, kept.left)
    _regression.restore(regression, kept.age, kept.whole, kept.left, kept.uncertainty)
    _filter.expect(regression.inverse, kept.has_integral)
    _install_input(terms.setpoint.position, kept.setpoint)
    for index in range(min(count, SIGNALS)):
        _install_input(terms.signals[index], kept.signals[index])
        _regression.restore_lag(regression, index, kept.signals[index].lag_variance)
        _dependence.restore(terms.dependences[index], kept.signals[index].dependent)
    for index in range(SECTIONS + first_term(count)):
        one = kept.unknowns[index]
        _regression.restore_unknown(
            regression, index, one.mean, one.variance, one.power, one.centre
        )
        if index >= SECTIONS:
            _terms.restore(terms.each[index - SECTIONS], one.mean, one.excursion)


def _install_input(measured: Input, kept: LearntInput) -> None:
    _input.restore(measured, kept.origin, kept.centre, kept.variance, kept.reach)
