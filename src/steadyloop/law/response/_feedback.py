"""The user's feedback. Its gain gives the scale of the response before any is measured.

A `Regulator` knows its PID. For a `Compensator` a controller is fitted.
"""

import cmath
import math

from steadyloop._base.subset import Record
from steadyloop.law._numbers import power
from steadyloop.law.response import _fit
from steadyloop.law.response._fit import DERIVATIVE, INTEGRAL, PROPORTIONAL, Fit

_TRUSTED = 0.001  # The most relative variance of a fitted gain that is believed as it stands.
_NO_INTEGRAL = 1e-6  # Beside kp. A smaller fitted ki is only rounding.


class Feedback(Record):
    kp: float  # All per sample. Of a controller that is not ours, they are the nearest PID's.
    ki: float
    kd: float
    smoothing: float  # The derivative filter's time constant.
    fitted: bool
    fit: Fit


def set_gains(feedback: Feedback, kp: float, ki: float, kd: float, smoothing: float) -> None:
    feedback.kp, feedback.ki, feedback.kd, feedback.smoothing = kp, ki, kd, smoothing


def gain_at(feedback: Feedback, frequency: float) -> complex:
    """The frequency response from error to command. `frequency` is in radians a sample.

    Where the fit is poor it has the lesser size of two estimates, so that probes start small.
    """
    half = cmath.rect(1.0, 0.5 * frequency)
    difference = 2.0 * half.imag * complex(half.imag, half.real)
    gain = feedback.kp + complex(0.5, -0.5 * half.real / half.imag) * feedback.ki
    if feedback.kd != 0.0:
        gain += feedback.kd * difference / (1.0 + feedback.smoothing * difference)
    if feedback.fitted:
        whole = _fit.gain_at(feedback.fit, difference)
        if _is_trusted(feedback.fit, 1.0 - difference):
            return whole
        if power(whole) < power(gain):
            return gain * math.sqrt(power(whole) / power(gain))
    return gain


def _is_trusted(fit: Fit, delay: complex) -> bool:
    """What the fit misses is magnified by its own poles."""
    return fit.unexplained < _TRUSTED * min(power(_fit.denominator(fit, delay)), 1.0)


def is_absent(feedback: Feedback) -> bool:
    return feedback.kp == 0.0 and feedback.ki == 0.0 and feedback.kd == 0.0


def learn(feedback: Feedback, error: float, command: float) -> None:
    """Take in one sample of a controller that is not ours. A missing `error` is NaN."""
    fit = feedback.fit
    if math.isnan(error):
        _fit.interrupt(fit)
    elif _fit.add(fit, error, command):
        feedback.fitted, bottom = True, _fit.denominator(fit, 1.0 + 0j).real
        if _is_trusted(fit, 1.0 + 0j):
            kp, ki = fit.weights[PROPORTIONAL] / bottom, fit.weights[INTEGRAL] / bottom
            set_gains(feedback, kp, ki * (abs(ki) > _NO_INTEGRAL * abs(kp)), 0.0, 0.0)
        else:
            set_gains(
                feedback, fit.plain[PROPORTIONAL], fit.plain[INTEGRAL], fit.plain[DERIVATIVE], 0.0
            )
