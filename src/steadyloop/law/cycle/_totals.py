"""Sums over the harmonics of one memory. Powers are those of complex amplitudes."""

import math

from steadyloop._base.subset import Record
from steadyloop.law._numbers import TINY, power
from steadyloop.law._orders import order_of
from steadyloop.law.cycle import _fourier
from steadyloop.law.cycle._fourier import Wave
from steadyloop.law.cycle._plan import Plan

# Share of a transient's power that the loop's lag makes unforeseen. A response with a larger
_MISREAD = 0.3  # relative variance is unsure.


class Totals(Record):
    load: float
    unsure: float  # The part of that at harmonics whose response is unsure,
    excluded: float  # and at those that the user has ruled out.
    residual: float
    removed: float
    force: float
    variance: float  # Of the feedforward.
    strength: float  # Weighted by the load: the response's power,
    order: float  # the square of the harmonic's number,
    turned: float  # and the radians by which the shape has turned ahead, times that square.
    moved: float  # The change of the shape, in the last sweep.
    transient: float  # That changes of the feedforward cause,
    doubt: float  # and those which are planned may cause unforeseen.
    at_end: float  # The feedforward at the end of a turn.
    probing: bool
    active: int  # The last harmonic that has any.


def add(totals: Totals, index: int, plan: Plan, wave: Wave, force: complex, load: complex) -> None:
    """Take in a harmonic that is to have this `force` and `load`, and has had this `wave`."""
    change = load - plan.response * wave.force - wave.expected
    weight, strength, order = power(load), power(plan.response) + TINY, float(order_of(index))
    totals.active = max(totals.active, index + 1)
    totals.load += weight
    totals.residual += power(load - plan.response * force)
    totals.removed += strength * power(force)
    totals.force += power(force)
    totals.strength += weight * strength
    totals.order += weight * order * order
    totals.turned += order * (change * load.conjugate()).imag
    totals.moved += power(change)
    totals.doubt += power(force - wave.force) * (_MISREAD * strength + 2.0 * plan.response_variance)
    totals.at_end += _fourier.at_end(force, index)
    totals.probing |= plan.probe != 0.0
    if plan.probe != 0.0 or plan.response_variance > _MISREAD * strength:
        totals.unsure += weight
    elif plan.response != 0.0:
        totals.variance += plan.variance / strength


def add_transient(totals: Totals, transient: float) -> None:
    totals.transient += transient


def exclude(totals: Totals, load: complex) -> None:
    totals.excluded += power(load)


def mean_strength(totals: Totals) -> float:
    return totals.strength / (totals.load + TINY)


def mean_order(totals: Totals) -> float:
    """The root of the mean square."""
    return math.sqrt(totals.order / (totals.load + TINY))


def turned(totals: Totals) -> float:
    """By how many turns the shape has moved ahead in the last sweep."""
    return totals.turned / (math.tau * totals.order + TINY)
