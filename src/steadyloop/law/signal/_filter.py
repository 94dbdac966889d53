"""The effect of a term on the error, by a model of the loop that is linear in its coefficients.

The response is P = T / C, where C is the feedback, which is known. T is the share of a load that
the feedback's command takes up, which is 1 at low frequencies. It is taken to be a lag, plus a
weighted sum of band-pass sections of Laguerre's kind.
"""

from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law._capacity import SECTIONS
from steadyloop.law._numbers import TINY
from steadyloop.law.response._feedback import Feedback

_POLE = 0.5  # Share of the lag's output that outlasts a point, and of each section's.


class Inverse(Record):
    """One over the feedback, at the rate of the points. With an integral it takes differences."""

    has_integral: bool
    gain: float
    last: float
    older: float


class Filter(Record):
    last: float  # The outputs of the inverse.
    older: float
    stages: Annotated[Array[float], SECTIONS]  # The lag, and all-pass filters after it.


def invert(inverse: Inverse, feedback: Feedback, stride: float) -> None:
    """A fitted gain of the wrong sign would make the inverse unstable, so only sizes count."""
    kp, ki, kd = abs(feedback.kp), abs(feedback.ki) * stride, abs(feedback.kd) / stride
    total = kp + ki + kd + TINY
    inverse.has_integral = ki > 0.0
    inverse.gain = (1.0 if feedback.kp + feedback.ki + feedback.kd > 0.0 else -1.0) / total
    if total <= TINY:
        inverse.gain = 0.0
    inverse.last = (kp + 2.0 * kd if ki > 0.0 else kd) / total
    inverse.older = -kd / total * (ki > 0.0)


def expect(inverse: Inverse, has_integral: bool) -> None:
    """Before the first `invert`."""
    inverse.has_integral = has_integral


def advance(one: Filter, inverse: Inverse, value: float) -> None:
    output = inverse.gain * value + inverse.last * one.last + inverse.older * one.older
    if abs(output) + abs(one.stages[SECTIONS - 1]) < TINY:  # Subnormal numbers are slow.
        output = 0.0
    one.older, one.last, before = one.last, output, one.stages[0]
    one.stages[0] = output + _POLE * (before - output)
    for index in range(1, SECTIONS):
        earlier = one.stages[index]
        one.stages[index] = before + _POLE * (earlier - one.stages[index - 1])
        before = earlier


def section(one: Filter, index: int) -> float:
    """What a unit of this coefficient adds to the effect."""
    return (one.stages[index - 1] if index > 0 else one.last) - one.stages[index]


def effect(one: Filter, coefficients: Array[float]) -> float:
    total = one.stages[0]
    for index in range(SECTIONS):
        total += coefficients[index] * section(one, index)
    return total
