"""What was learnt from the setpoint and the signals, in seconds and in the user's units."""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.views import leaves
from steadyloop.law._capacity import SECTIONS
from steadyloop.law._numbers import LOUDEST
from steadyloop.law.signal import _layout, _terms
from steadyloop.law.signal._memory import SignalMemory
from steadyloop.law.signal._regression import QUADRATURE, RADIANS
from steadyloop.law.storage._learnt_signals import LearntSignals, install
from steadyloop.live._learning import Learning
from steadyloop.live._state import learnt_by

Reals = NDArray[np.float64]

_CURVE_POINTS = 41  # Odd, so that the middle one is the mean.
_SHOWN = 2.0  # Standard deviations of a signal over which its curve is given.
_SURE = 2.0  # Those by which it must bend. A switch has no values between its two to show that.


class Estimate(NamedTuple):
    mean: float
    deviation: float


class SetpointGains(NamedTuple):
    """The command for each unit of these, and for the sign of the speed. 0 is no weight."""

    position: Estimate
    speed: Estimate
    acceleration: Estimate
    friction: Estimate


class Curve(NamedTuple):
    """The steady feedforward at some values of a signal, less that at its mean."""

    values: Reals
    force: Reals
    deviation: Reals  # It ignores how the weights' errors are correlated, which is not kept.


@dataclass(frozen=True)
class SignalGain:
    """The feedforward from one signal."""

    gain: Estimate  # The steady slope, across a standard deviation either side of its mean.
    lag: Estimate  # The phase delay at `Gains.period`, in seconds. A lead is negative.
    curve: Curve
    bend: Estimate | None  # The curve's furthest from that slope's line; None if it is straight.


@dataclass(frozen=True)
class Gains:
    """All that a regulator has made of its setpoint and signals."""

    proved: bool  # Whether they have been shown to explain the error. If not, none has weight.
    setpoint: SetpointGains | None  # None if none was told.
    signals: list[SignalGain | None]  # None for one that has no weight.
    dependent: list[bool]  # For each, whether it is left out because the loop itself moves it.
    period: float  # In seconds.


def gains_of(regulator: Learning) -> Gains | None:
    """None if it has been told neither a setpoint nor signals."""
    kept, dt = learnt_by(regulator._state.loop).signals, regulator.dt
    if not (kept.has_setpoint or kept.count):
        return None
    memory, fields = SignalMemory(), leaves(kept)
    install(memory, kept)
    weights, variances = (fields[f"unknowns.{name}"][SECTIONS:] for name in ("mean", "variance"))

    def per_second(term: int, power: int) -> Estimate:
        return Estimate(weights[term] * dt**power, math.sqrt(variances[term]) * dt**power)

    setpoint = SetpointGains(
        per_second(_layout.POSITION, 0),
        per_second(_layout.SPEED, 1),
        per_second(_layout.ACCELERATION, 2),
        per_second(_layout.FRICTION, 0),
    )
    dependent = [kept.signals[index].dependent for index in range(kept.count)]
    signals = []
    for index in range(kept.count):
        own = slice(_layout.first_term(index), _layout.first_term(index + 1))
        counts = weights[own].any() and kept.signals[index].variance > 0 and not dependent[index]
        signals.append(
            _signal(memory, kept, index, weights[own], variances[own], dt) if counts else None
        )
    period = math.tau * kept.stride * dt / RADIANS
    return Gains(
        kept.stride > 0, setpoint if kept.has_setpoint else None, signals, dependent, period
    )


def _signal(
    memory: SignalMemory, kept: LearntSignals, index: int, weights: Reals, variances: Reals,
    dt: float,
) -> SignalGain:  # fmt: skip
    signal = kept.signals[index]
    spread = math.sqrt(signal.variance)
    low, high = _steady_terms(memory, index, signal.centre + np.array([-spread, spread]))
    slopes = (high - low) / (2.0 * spread)
    gain = Estimate(float(slopes @ weights), math.sqrt(slopes**2 @ variances))

    distances = min(_SHOWN * spread, signal.reach) * np.linspace(-1.0, 1.0, _CURVE_POINTS)
    terms = _steady_terms(memory, index, signal.centre + distances)
    terms -= terms[_CURVE_POINTS // 2].copy()
    curve = Curve(signal.centre + distances, terms @ weights, np.sqrt(terms**2 @ variances))
    beside = terms - np.outer(distances, slopes)
    furthest = beside[np.abs(beside @ weights).argmax()]
    bend = Estimate(abs(float(furthest @ weights)), math.sqrt(furthest**2 @ variances))
    is_bent = weights[_layout.EVEN :].any() and bend.mean > _SURE * bend.deviation

    # A high-pass answers with (x + j) x / (1 + x^2), where x is its lag in radians.
    turns = RADIANS * _terms.QUICKEST * _terms.SLOWER ** np.arange(len(QUADRATURE))
    lags = weights[_layout.FIRST_LAG :][: len(QUADRATURE)]
    response = gain.mean + complex(lags @ ((turns + 1j) * QUADRATURE))
    seconds = kept.stride * dt / RADIANS  # For each radian.
    phase = cmath.phase(response * math.copysign(1.0, gain.mean))
    unsure = math.atan2(math.sqrt(signal.lag_variance), abs(response))
    return SignalGain(
        gain, Estimate(-phase * seconds, unsure * seconds), curve, bend if is_bent else None
    )


def _steady_terms(memory: SignalMemory, index: int, values: Reals) -> Reals:
    """A row of the signal's terms for each value, read by the law after its lags have died away."""
    terms, rows = memory.terms, []
    own = range(_layout.first_term(index), _layout.first_term(index + 1))
    _terms.begin(terms, memory.stride, 0.0, LOUDEST)
    for value in values.tolist():
        _terms.read_signal(terms, index, value, 0.0, LOUDEST)
        rows.append([terms.each[term].value for term in own])
    return np.array(rows)
