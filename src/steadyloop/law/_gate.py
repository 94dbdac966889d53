"""Decides which readings the learner may learn from: not gaps, spikes, overloads or overrides."""

import math

from steadyloop._base.subset import Int64, Record
from steadyloop.law import _sensor
from steadyloop.law._numbers import LONGEST_STEP, LOUDEST, OLDEST, Random
from steadyloop.law._sensor import Sensor
from steadyloop.law.cycle._hops import SHORTEST_BLOCK

SETTLING = 3.0  # Blocks that a loop is given to settle after a spike.

_OUTLIER = 30.0  # Times the recent peak of the error, beyond which a reading is not learnt from,
_MOST_OUTLIERS = 3.0  # unless there are more of them than this.
_MEMORY, _LEAST_MEMORY = 16.0, 4000.0  # Blocks, and samples, of the mean and the peak.
_YOUNG = 0.2  # Of the age, at most. Starting up is a transient.
_PEAK_FADE = 0.3  # Beside the mean's rate, so that a step after a lull is not taken for a spike.
_CENTRED = 1.5  # Blocks with the error near 0, after which a mean far from it is out of date.
_OVERLOADED, _RELIEVED = 0.6, 0.4  # Shares of the time at a limit that begin and end an overload.
# A load that surges and holds the command at a limit for this share of the time must last so many
# blocks to be learnt. If it ended, a feedforward that large would be the upset.
_CUT_OFF, _SURGE = 0.02, 12.0
_FREE = 1.5  # Blocks away from the limits that end a surge.
_NEVER = 1e-4  # A share of the time at a limit that is as good as none.


class Gate(Record):
    sensor: Sensor
    age: float  # In samples.
    mean: float  # Of the error. That is the feedback's job, and powers are taken about it.
    centred: float  # Blocks for which the error has been nearer to 0 than to that.
    peak: float  # The largest recent distance from the mean,
    outliers: float  # and a fading count of the readings far beyond that.
    settling: float  # Samples for which the feedback may still be answering a spike.
    limited: float  # The recent share of the time in which the command was at a limit.
    side: float  # 1 if the last command was cut off at the highest, -1 at the lowest, and else 0.
    surge: float  # Blocks for which a surge is still an overload,
    free: float  # and those since it last reached a limit.
    at_full_power: bool  # Whether `side` is the far end of a one-sided actuator's range.
    spike: bool  # Whether this reading is one.
    overloaded: bool  # Whether the limits leave no room for a feedforward.
    spikes: Int64
    stuck: Int64


def note_limit(gate: Gate, wanted: float, low: float, high: float) -> None:
    """Take in the command that was `wanted`, and the limits of its size."""
    gate.side = 1.0 if wanted > high else -1.0 if wanted < low else 0.0
    if gate.side != 0.0:
        gate.at_full_power = gate.side * (low + high) > 0.0 and low * high >= 0.0


def admit(
    gate: Gate, random: Random, error: float, baseline: float, block: float, elapsed: float
) -> float:
    """The `error`, or NaN if nothing may be learnt from it. `block` is 0 with no period."""
    if gate.settling > 0.0:
        gate.settling = max(gate.settling - elapsed, 0.0)
    gate.spike = False
    if elapsed > LONGEST_STEP or not abs(error) <= LOUDEST or _is_outlier(gate, error, block):
        error = math.nan
    else:
        _follow(gate, error, baseline, block, elapsed)
    _sensor.note(gate.sensor, random, error, elapsed)
    if _sensor.is_stuck(gate.sensor):
        gate.stuck += 1
    # With no period to go by, a slow load that rests at a limit would pass for an overload.
    if block > 0.0 and (gate.side != 0.0 or gate.limited > _NEVER):
        gate.limited += min(0.7 * elapsed / block, 1.0) * (abs(gate.side) - gate.limited)
    if gate.surge > 0.0:
        blocks = elapsed / max(block, SHORTEST_BLOCK)
        gate.free = gate.free + blocks if gate.side == 0.0 else 0.0
        gate.surge = max(gate.surge - blocks, 0.0) if gate.free < _FREE else 0.0
    most = _RELIEVED if gate.overloaded else _OVERLOADED
    gate.overloaded = block > 0.0 and (gate.limited > most or gate.surge > 0.0)
    return math.nan if gate.overloaded else error


def note_surge(gate: Gate) -> None:
    """The error is far above the baseline, though no feedforward is applied."""
    if gate.side != 0.0 and gate.limited > _CUT_OFF:
        gate.surge, gate.free = _SURGE, 0.0


def _is_outlier(gate: Gate, error: float, block: float) -> bool:
    """Nothing vouches for the first readings, so they are outliers too, though not counted."""
    if abs(error - gate.mean) <= _OUTLIER * gate.peak or gate.outliers >= _MOST_OUTLIERS:
        return False
    gate.outliers += 1.0
    if _YOUNG * gate.age > max(block, SHORTEST_BLOCK):
        gate.spike, gate.spikes = True, gate.spikes + 1
        gate.settling = SETTLING * max(block, SHORTEST_BLOCK)
    return True


def _follow(gate: Gate, error: float, baseline: float, block: float, elapsed: float) -> None:
    gate.age = min(gate.age + elapsed, OLDEST)
    rate = min(elapsed / min(max(_MEMORY * block, _LEAST_MEMORY), _YOUNG * gate.age), 1.0)
    size = abs(error - gate.mean)
    if gate.outliers > 0.0:
        gate.outliers = max(gate.outliers - rate, 0.0)
    # While no period is known, a slow load may stay nearer to 0 than its mean for a long time.
    near_zero = abs(error) < (0.5 if block > 0.0 else 1e-3) * abs(gate.mean)
    gate.centred = gate.centred + elapsed / max(block, SHORTEST_BLOCK) if near_zero else 0.0
    if gate.centred > _CENTRED:
        gate.mean = gate.peak = 0.0
    gate.mean += rate * (error - gate.mean)
    gate.peak = max(size, (1.0 - _PEAK_FADE * rate) * gate.peak, math.sqrt(baseline))
