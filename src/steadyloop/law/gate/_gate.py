"""Decides which readings the learner may learn from: not gaps, spikes, overloads or overrides."""

import math

from steadyloop._base.subset import Int64, Record, clear
from steadyloop.law._numbers import BRIDGED, LONGEST_STEP, LOUDEST, OLDEST, TINY, Random
from steadyloop.law.cycle._hops import SHORTEST_FRAME
from steadyloop.law.gate import _sensor
from steadyloop.law.gate._sensor import Sensor

SETTLING = 3.0  # Frames that a loop is given to settle after a spike.

_OUTLIER = 30.0  # Times the recent peak of the error, beyond which a few readings are left out.
_MEMORY, _LEAST_MEMORY = 16.0, 4000.0  # Frames, and samples, of the mean and the peak,
_YOUNG = 0.2  # or this share of the age at most, since starting up is a transient.
_OVERLOADED = 0.6  # Share of the time at a limit that begins an overload. It ends at one half.
# A load that surges and holds the command at a limit for this share of the time must last so many
# frames to be learnt. If it ended, a feedforward that large would be the upset.
_CUT_OFF, _SURGE = 0.02, 12.0


class Gate(Record):
    sensor: Sensor
    age: float  # In samples.
    mean: float  # Of the error. That is the feedback's job, and powers are taken about it.
    centred: float  # Frames for which the error has been nearer to 0 than to that.
    peak: float  # The largest recent distance from the mean,
    outliers: float  # and a fading count of the readings far beyond that.
    settling: float  # Samples for which the feedback may still be answering a spike.
    limited: float  # The recent share of the time in which the command was at a limit of size,
    slewed: float  # and that at the limit of its rate.
    side: float  # 1 if the last command was cut off at the highest, -1 at the lowest, and else 0.
    surge: float  # Frames for which a surge is still an overload,
    free: float  # and those since it last reached a limit.
    switched_off: bool  # Whether that limit is the near end of a one-sided actuator's range.
    spike: bool  # Whether this reading is one.
    overloaded: bool  # Whether the limits leave no room for a feedforward.
    spikes: Int64
    stuck: Int64


def restart(gate: Gate) -> None:
    """Keep only the counts."""
    spikes, stuck = gate.spikes, gate.stuck
    clear(gate)
    gate.spikes, gate.stuck = spikes, stuck


def note_limit(gate: Gate, wanted: float, low: float, high: float) -> None:
    """Take in the command that was `wanted`, and the limits of its size."""
    gate.side = 1.0 if wanted > high else -1.0 if wanted < low else 0.0
    gate.switched_off = gate.side * (low + high) < 0.0 and low * high >= 0.0


def note_slew(gate: Gate, slewing: bool, frame: float, elapsed: float) -> None:
    """Take in whether the rate limit held the command back."""
    if slewing or gate.slewed > TINY:
        rate = min(0.5 * elapsed / max(frame, SHORTEST_FRAME), 1.0)
        gate.slewed += rate * (slewing - gate.slewed)


def admit(
    gate: Gate, random: Random, error: float, baseline: float, frame: float, elapsed: float
) -> float:
    """The `error`, or NaN if nothing may be learnt from it. `frame` is 0 with no period."""
    if gate.settling > 0.0:
        gate.settling = max(gate.settling - elapsed, 0.0)
    gate.spike = False
    if elapsed > LONGEST_STEP or not abs(error) <= LOUDEST or _is_outlier(gate, error, frame):
        error = math.nan
    else:
        _follow(gate, error, baseline, frame, elapsed)
    _sensor.note(gate.sensor, random, error, elapsed)
    if _sensor.is_stuck(gate.sensor):
        gate.stuck += 1
    # With no period to go by, a slow load that rests at a limit would pass for an overload.
    if frame > 0.0 and (gate.side != 0.0 or gate.limited > TINY):
        gate.limited += min(0.5 * elapsed / frame, 1.0) * (abs(gate.side) - gate.limited)
    if gate.surge > 0.0:
        frames = elapsed / max(frame, SHORTEST_FRAME)
        gate.free = gate.free + frames if gate.side == 0.0 else 0.0
        gate.surge = max(gate.surge - frames, 0.0) if gate.free < 2.0 else 0.0
    most = 0.5 if gate.overloaded else _OVERLOADED
    gate.overloaded = frame > 0.0 and (gate.limited > most or gate.surge > 0.0)
    return math.nan if gate.overloaded else error


def is_saturating(gate: Gate) -> bool:
    """Whether the command is too often at a limit of size or rate for the loop to be linear."""
    return gate.limited + gate.slewed > _CUT_OFF


def note_surge(gate: Gate) -> None:
    """The error is far above the baseline, though no feedforward is applied."""
    if gate.side != 0.0 and gate.limited > _CUT_OFF:
        gate.surge, gate.free = _SURGE, 0.0


def _is_outlier(gate: Gate, error: float, frame: float) -> bool:
    """Nothing vouches for the first readings, so they are outliers too, though not counted."""
    if abs(error - gate.mean) <= _OUTLIER * gate.peak or gate.outliers >= BRIDGED:
        return False
    gate.outliers += 1.0
    if _YOUNG * gate.age > max(frame, SHORTEST_FRAME):
        gate.spike, gate.spikes = True, gate.spikes + 1
        gate.settling = SETTLING * max(frame, SHORTEST_FRAME)
    return True


def _follow(gate: Gate, error: float, baseline: float, frame: float, elapsed: float) -> None:
    gate.age = min(gate.age + elapsed, OLDEST)
    rate = min(elapsed / min(max(_MEMORY * frame, _LEAST_MEMORY), _YOUNG * gate.age), 1.0)
    size = abs(error - gate.mean)
    if gate.outliers > 0.0:
        gate.outliers = max(gate.outliers - rate, 0.0)
    # While no period is known, a slow load may stay nearer to 0 than its mean for a long time.
    near_zero = frame > 0.0 and abs(error) < 0.5 * abs(gate.mean)
    gate.centred = gate.centred + elapsed / max(frame, SHORTEST_FRAME) if near_zero else 0.0
    if gate.centred > 2.0:
        gate.mean = gate.peak = 0.0
    gate.mean += rate * (error - gate.mean)
    gate.peak = max(size, (1.0 - 0.5 * rate) * gate.peak, math.sqrt(baseline))
