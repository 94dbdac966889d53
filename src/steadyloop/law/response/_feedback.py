"""The user's feedback as a PID. Its gain gives the scale of the response before any is measured.

A `Regulator` knows the gains. For a `Compensator` they are fitted by least squares to third
differences, in which a smooth feedforward carried by the command all but vanishes.
"""

import cmath
import math
from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law._numbers import TINY

_FIT_MEMORY = 2000.0  # Samples over which the gains are fitted.
_EXACT_FIT = 1e-3  # Unexplained share below which the fit is good enough to reveal an integral.
_RIDGE = 1e-6  # Relative. Keeps the fit finite when the error is one clean sine.


class Feedback(Record):
    kp: float  # All per sample.
    ki: float
    kd: float
    smoothing: float  # The derivative filter's time constant.
    errors: Annotated[Array[float], 4]  # The last error and its differences.
    commands: Annotated[Array[float], 3]
    moments: Annotated[Array[Array[float]], 4, 4]
    terms: Annotated[Array[float], 4]
    samples: int  # In a row, up to the number that the differences need.


def gain_at(feedback: Feedback, frequency: float) -> complex:
    """The frequency response from error to command. `frequency` is in radians a sample."""
    half = cmath.rect(1.0, 0.5 * frequency)
    difference = 2.0 * half.imag * complex(half.imag, half.real)
    gain = feedback.kp + complex(0.5, -0.5 * half.real / half.imag) * feedback.ki
    if feedback.kd == 0.0:
        return gain
    return gain + feedback.kd * difference / (1.0 + feedback.smoothing * difference)


def is_absent(feedback: Feedback) -> bool:
    return feedback.kp == 0.0 and feedback.ki == 0.0 and feedback.kd == 0.0


def fit(feedback: Feedback, error: float, command: float) -> None:
    """Take in one sample of a controller that is not ours. A missing `error` is NaN."""
    if math.isnan(error):
        feedback.samples = 0
        return
    for order in range(4):
        error, feedback.errors[order] = error - feedback.errors[order], error
    for order in range(3):
        command, feedback.commands[order] = command - feedback.commands[order], command
    if feedback.samples < 4:
        feedback.samples += 1
        return
    terms = feedback.terms  # Proportional, derivative, integral, and what they must explain.
    terms[0], terms[1], terms[2], terms[3] = feedback.errors[3], error, feedback.errors[2], command
    for row in range(4):
        for column in range(row + 1):
            moment = feedback.moments[row][column]
            feedback.moments[row][column] += (terms[row] * terms[column] - moment) / _FIT_MEMORY
    _solve(feedback)


def _solve(feedback: Feedback) -> None:
    """Gram-Schmidt, with the integral last so that it can be left out."""
    moments = feedback.moments
    first = moments[0][0] + TINY
    d_on_p, i_on_p, kp = moments[1][0] / first, moments[2][0] / first, moments[3][0] / first
    second = max(moments[1][1] - d_on_p * moments[1][0], _RIDGE * first)
    i_on_d = (moments[2][1] - i_on_p * moments[1][0]) / second
    kd = (moments[3][1] - kp * moments[1][0]) / second
    third = moments[2][2] - i_on_p * moments[2][0] - i_on_d * i_on_d * second
    third = max(third, _RIDGE * moments[2][2]) + TINY
    ki = (moments[3][2] - kp * moments[2][0] - kd * i_on_d * second) / third
    unexplained = moments[3][3] - kp * kp * first - kd * kd * second - ki * ki * third
    feedback.ki = ki if unexplained < _EXACT_FIT * moments[3][3] else 0.0
    feedback.kd = kd - i_on_d * feedback.ki
    feedback.kp = kp - d_on_p * feedback.kd - i_on_p * feedback.ki
