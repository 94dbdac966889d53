"""Tests of the signals that an error comes from: whether they wrap, and belong together."""

import math

import numpy as np

from steadyloop.logs._batches import MOSTLY
from steadyloop.logs._spectrum import Floats

_TURNS = (360.0, math.tau, 36_000.0)  # Degrees, radians and the centidegrees of autopilots.
_FEWEST_COUNTS = 256  # Of an encoder. A smaller power of two is as likely a square wave's height.
_ORDINARY = 3.0  # Usual steps within which a jump must match a whole turn.
_MUCH = 2.0  # By which unwrapping must shrink the error, or a shared motion its variance.
_DROOP = 0.25  # The offset that a loop with no integral may keep, as a share of its setpoint.


def wrapped(error: Floats, turn: float) -> Floats:
    """Each error the short way round, about their mean direction."""
    centre = np.angle(np.nansum(np.exp(1j * math.tau * error / turn))) * turn / math.tau
    return np.asarray(error - turn * np.rint((error - centre) / turn))


def unwrapped(values: Floats, turn: float) -> Floats:
    """An angle that runs on past each turn."""
    values, known = values.copy(), np.isfinite(values)
    values[known] = np.unwrap(values[known], period=turn)
    return values


def wrapping_turn(error: Floats, measurement: Floats) -> float | None:
    """What one turn counts, if the error jumps by just that and is much smaller without."""
    error, measurement = error[np.isfinite(error)], measurement[np.isfinite(error)]
    if len(error) < 2:
        return None
    steps = abs(np.diff(error))
    counts = 2.0 ** math.ceil(math.log2(np.ptp(measurement) + 1))
    for turn in (*_TURNS, *[counts] * (counts >= _FEWEST_COUNTS)):
        jumps = steps > turn / 2
        if jumps.any() and not jumps.all():
            usual = _ORDINARY * np.quantile(steps[~jumps], MOSTLY)
            whole = np.median(abs(steps[jumps] - turn)) <= min(usual, (1 - MOSTLY) * turn)
            if whole and _MUCH * wrapped(error, turn).std() < error.std():
                return turn
    return None


def follows(setpoint: Floats, error: Floats) -> bool:
    """Whether the measurement keeps the setpoint's level, and moves with it unless it rests."""
    setpoint, error = setpoint[np.isfinite(error)], error[np.isfinite(error)]
    if len(error) < 2:
        return True
    measurement = setpoint - error
    level = abs(error.mean()) <= max(_MUCH * error.std(), _DROOP * abs(setpoint).mean())
    rests = np.mean(np.diff(setpoint) == 0) > MOSTLY and setpoint.var() <= measurement.var()
    return bool(level and (rests or _MUCH * error.var() <= setpoint.var() + measurement.var()))
