"""Makes a smooth angle of one that comes in steps or with noise, and estimates its error.

This is an alpha-beta filter that is corrected whenever the reading changes, since that is when a
stepped angle is known. Its gain follows the reading's noise, and is 1 for a good encoder.
"""

import math

from steadyloop._base.subset import Record
from steadyloop.law._numbers import OLDEST, SHORTEST_STEP, TINY, clip
from steadyloop.law.cycle._hops import JITTER

_AVERAGED = 30.0  # Standard deviations of the noise. The filter averages over so much travel.
_LEAST_GAIN = 0.02  # So that a shaft that starts from rest is soon followed.
_WIDEST = 3.0  # Standard deviations by which the angle may differ from what the reading allows.
_NOISE_RATE = 0.1  # At each change of the reading. A sudden start is no noise, so a miss counts up
_FINEST = 1e-7  # to that bound, plus this in turns squared.
_FIRST = 4.0  # The gain is at least this over the number of readings, as in a fit to them all.


class Tracker(Record):
    offset: float  # Of the angle from the reading, in turns.
    speed: float  # In turns a sample.
    step: float  # Of the reading; 0 if it has never stood still.
    still: float  # Samples since it changed,
    changes: float  # and the number of times that it has.
    miss: float  # Of the last forecast.
    noise: float  # The variance of a reading,
    variance: float  # and of the angle.


def is_noisy(tracker: Tracker) -> bool:
    """Beyond the sample's travel by which the edge of a stepped angle is uncertain."""
    return tracker.noise > JITTER * JITTER + tracker.speed * tracker.speed


def advance(tracker: Tracker, moved: float, elapsed: float) -> float:
    """How far the shaft has turned, if the reading has `moved` so far."""
    offset = tracker.offset + tracker.speed * elapsed - moved
    tracker.still = min(tracker.still + elapsed, OLDEST)
    deviation = math.sqrt(tracker.noise)
    if moved != 0.0:
        size = abs(moved)
        tracker.step = size if tracker.still > elapsed else min(tracker.step, size)
        # The edge lies half a step behind the reading, and was crossed half a sample ago.
        behind = 0.5 * max(tracker.step - abs(tracker.speed) * elapsed, 0.0)
        miss = -math.copysign(behind, moved) - offset
        tracker.changes = min(tracker.changes + 1.0, _FIRST / _LEAST_GAIN)
        gain = abs(tracker.speed) * tracker.still / (_AVERAGED * deviation + TINY)
        gain = clip(gain, min(_FIRST / tracker.changes, 1.0), 1.0)
        offset += gain * miss
        tracker.speed += gain * gain / (2.0 - gain) * miss / max(tracker.still, SHORTEST_STEP)
        square = 0.5 * (miss - tracker.miss) * (miss - tracker.miss)  # An acceleration drops out.
        square = min(square, _WIDEST * _WIDEST * tracker.noise + _FINEST)
        tracker.noise += _NOISE_RATE * (square - tracker.noise)
        tracker.miss, tracker.still, tracker.variance = miss, 0.0, gain * tracker.noise
    reach = 0.5 * tracker.step + _WIDEST * deviation
    if abs(offset) > reach:
        allowed = math.copysign(reach, offset)
        tracker.speed += _LEAST_GAIN * (allowed - offset) / max(tracker.still, 1.0)
        offset = allowed
    moved, tracker.offset = moved + offset - tracker.offset, offset
    return moved
