"""The feedback law: its state, and one sample of it."""

import math

from steadyloop._base.subset import Record
from steadyloop.law._numbers import (
    BRIDGED,
    LONGEST_STEP,
    SHORTEST_STEP,
    Rounding,
    accumulate,
    bounded,
    clip,
    fade,
    shifted,
)


class Fallback(Record):
    """The terms as they would be without the last reading."""

    wanted: bool  # Whether the integral or the bump hides the jump which that reading brought.
    proportional: float
    integral: float
    bump: float


# The gains are per sample. `bump` is an offset that hides a jump of the command, and fades.
# `muted` is the share of the derivative term that is held back after a gap or a handover.
class Feedback(Record):
    kp: float
    ki: float
    kd: float
    filter: float
    low: float
    high: float
    error: float
    proportional: float
    integral: float
    rounding: Rounding
    derivative: float
    bump: float
    previous: float
    waited: float
    blocked: float
    muted: float
    wrap: float  # The error's full turn; 0 if it is no angle.
    fallback: Fallback
    holds: bool  # Whether the integral stops while the command is at a limit.
    on_measurement: bool


# The most that the integral moves in a sample towards a command that was overridden. Without this
# bound a mainly integral controller could never climb the steps of a coarse actuator.
_FASTEST_TRACKING = 0.1
_BORNE_OUT = 0.1  # Share of a hidden jump that the next reading must keep, or the jump was wild.


def _output(pid: Feedback) -> float:
    return pid.proportional + pid.integral + (1.0 - pid.muted) * pid.derivative + pid.bump


def step(pid: Feedback, error: float, measurement: float, elapsed: float) -> float:
    """The feedback's command. A missing `error` or `measurement` is NaN; time is in samples."""
    pid.waited += elapsed
    if math.isnan(error):
        if pid.waited > BRIDGED and pid.ki != 0.0:  # Without an integral, kp holds the load.
            pid.proportional, pid.error = fade(pid.proportional), fade(pid.error)
        if pid.waited > BRIDGED:
            pid.derivative = 0.0
        pid.bump = fade(pid.bump)
        return _output(pid)

    # The derivative acts on the measurement if there is one, so that a setpoint step passes it by.
    on_measurement = not math.isnan(measurement)
    signal = -measurement if on_measurement else error
    resumed = elapsed > LONGEST_STEP or pid.waited > BRIDGED + elapsed
    proportional = bounded(pid.kp * error)
    if pid.fallback.wanted and _was_wild(pid, proportional):
        fallback, resumed = pid.fallback, True
        pid.proportional, pid.integral, pid.bump = (
            fallback.proportional,
            fallback.integral,
            fallback.bump,
        )
    pid.fallback.wanted, pid.fallback.proportional = resumed, pid.proportional
    if resumed or on_measurement != pid.on_measurement:
        pid.derivative = 0.0
    elif pid.kd != 0.0 or pid.derivative != 0.0:
        interval = max(pid.waited, SHORTEST_STEP)
        change = signal - pid.previous
        if pid.wrap > 0.0:
            change = math.remainder(change, pid.wrap)
        pid.derivative = (pid.filter * pid.derivative + pid.kd * change) / (pid.filter + interval)
        pid.derivative = bounded(pid.derivative)
    if resumed:
        pid.fallback.integral, pid.fallback.bump = pid.integral, pid.bump
        pid.bump, pid.muted = fade(pid.bump) + (pid.proportional - proportional), 1.0
    elif pid.bump != 0.0 or pid.muted != 0.0:
        pid.bump, pid.muted = fade(pid.bump), fade(pid.muted)
    growth = pid.ki * error * (min(elapsed, 1.0) if resumed else pid.waited)
    if pid.ki != 0.0 and growth * pid.blocked <= 0.0:
        total = accumulate(pid.rounding, pid.integral, growth)
        pid.integral = total
        if not pid.low <= total <= pid.high:
            pid.integral, pid.rounding.lost = clip(total, pid.low, pid.high), 0.0
    pid.error, pid.proportional, pid.previous = error, proportional, signal
    pid.on_measurement, pid.waited = on_measurement, 0.0
    return _output(pid)


def _was_wild(pid: Feedback, proportional: float) -> bool:
    """Whether the proportional term has gone back to where it was before the last reading."""
    before = pid.fallback.proportional
    return abs(proportional - before) < _BORNE_OUT * abs(pid.proportional - before)


def pass_on(pid: Feedback, command: float) -> float:
    """The command of a controller that is not ours, plus what is left of a bump."""
    pid.bump = fade(pid.bump)
    pid.proportional = command
    return command + pid.bump


def track(pid: Feedback, shortfall: float, elapsed: float) -> None:
    """Draw the integral towards a command that was applied in place of ours.

    This is external reset: at the pace of the integral time, so that the command settles one
    proportional term away from what is applied. Stopping the integral would stall a loop whose
    actuator merely rounds or lags.
    """
    if pid.ki != 0.0:
        pace = abs(pid.ki) / max(abs(pid.kp), abs(pid.ki) / _FASTEST_TRACKING)
        pull = pace * min(elapsed, LONGEST_STEP) * shortfall
        pid.integral = clip(pid.integral + pull, pid.low, pid.high)


def take_over(pid: Feedback, command: float) -> None:
    """Make the last output equal `command`, so that the next one follows on from it."""
    offset, earlier = command - pid.proportional, command - pid.fallback.proportional
    pid.integral, pid.fallback.integral = _as_integral(pid, offset), _as_integral(pid, earlier)
    pid.bump, pid.fallback.bump = offset - pid.integral, earlier - pid.fallback.integral
    pid.derivative, pid.muted, pid.fallback.wanted = 0.0, 1.0, True


def _as_integral(pid: Feedback, offset: float) -> float:
    return clip(offset, pid.low, pid.high) if pid.ki != 0.0 else offset


def stand_by(pid: Feedback, command: float) -> None:
    """As `take_over`, until readings return. The first of them then brings no jump either.

    Without integral action the difference must fade, or it would stay as an offset for ever.
    """
    if pid.ki != 0.0:
        pid.integral = clip(command, pid.low, pid.high)
    pid.bump, pid.fallback.wanted = command - pid.proportional - pid.integral, False
    pid.derivative, pid.muted, pid.waited = 0.0, 1.0, max(pid.waited, BRIDGED + 1.0)


def hide(pid: Feedback, jump: float) -> None:
    """Add an offset that fades, so that the command does not drop by `jump`."""
    pid.bump += jump


def absorb(pid: Feedback, jump: float) -> None:
    """As `hide`, but for good, as far as an integral has room for it."""
    before = pid.integral
    if pid.ki != 0.0:
        pid.integral = clip(before + jump, pid.low, pid.high)
    pid.bump += jump - (pid.integral - before)


def note_excess(pid: Feedback, excess: float) -> None:
    """The limits have cut `excess` off the command, so the integral must not add to that."""
    pid.blocked = excess


def bound(pid: Feedback, low: float, high: float, at_once: bool) -> None:
    """Set the range of the integral, and bring it within that `at_once` or at the next step."""
    pid.low, pid.high = low, high
    if at_once and pid.ki != 0.0:
        pid.integral = clip(pid.integral, low, high)


def set_gains(pid: Feedback, kp: float, ki: float, kd: float, smoothing: float) -> None:
    pid.kp, pid.ki, pid.kd, pid.filter = kp, ki, kd, smoothing


def set_options(pid: Feedback, wrap: float, holds: bool) -> None:
    pid.wrap, pid.holds = wrap, holds


def rescale(pid: Feedback, error: int, command: int) -> None:
    """Multiply errors and commands by these powers of 2."""
    gain, fallback = command - error, pid.fallback
    pid.kp, pid.ki, pid.kd = shifted(pid.kp, gain), shifted(pid.ki, gain), shifted(pid.kd, gain)
    pid.error, pid.previous = shifted(pid.error, error), shifted(pid.previous, error)
    pid.low, pid.high = shifted(pid.low, command), shifted(pid.high, command)
    pid.proportional, pid.bump = shifted(pid.proportional, command), shifted(pid.bump, command)
    pid.integral, pid.derivative = shifted(pid.integral, command), shifted(pid.derivative, command)
    fallback.proportional = shifted(fallback.proportional, command)
    fallback.integral = shifted(fallback.integral, command)
    fallback.bump, pid.rounding.lost = shifted(fallback.bump, command), 0.0


def retune(pid: Feedback, kp: float, ki: float, kd: float) -> None:
    """Change the gains per sample, and leave the output for the last error as it was.

    The next error then acts in full, so the gains may be scheduled at every sample.
    """
    if kp == pid.kp and ki == pid.ki and kd == pid.kd:
        return
    output = _output(pid)
    proportional = bounded(kp * pid.error)
    if ki != 0.0:  # Otherwise nothing would ever work the difference off, so it has to fade.
        pid.integral = clip(pid.integral + pid.proportional - proportional, pid.low, pid.high)
    slope = pid.derivative / pid.kd if pid.kd else 0.0
    pid.proportional = proportional
    pid.derivative = bounded(kd * slope) if kd else 0.0
    pid.bump += output - _output(pid)
    pid.kp, pid.ki, pid.kd, pid.fallback.wanted = kp, ki, kd, False
