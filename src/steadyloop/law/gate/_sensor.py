"""What the readings show of their sensor: gaps, a value that sticks, and the size of its step."""

import math

from steadyloop._base.subset import Record
from steadyloop.law._numbers import Random, stir

_STUCK = 50  # Samples for which a reading other than 0 may stand still before that is counted.
_SEEDS = 16  # Readings that go into the seed of the probes.
# A quantised reading bends by whole steps or hardly at all. These shares of a step bound the gap.
_STRAIGHT, _WHOLE = 0.05, 0.8
_RISE = 1.05  # Of the estimated step, with each larger bend,
_FALL = 0.999  # and with each smooth change, so that a spell of wild readings is forgotten.


class Sensor(Record):
    last: float  # The last reading,
    slope: float  # and its change from the one before.
    resolution: float  # The sensor's step, or something far below its noise.
    blind: float  # Samples since the last reading,
    unchanged: int  # and since it changed.
    seeded: int


def note(sensor: Sensor, random: Random, error: float, elapsed: float) -> None:
    """Take in a reading, which is NaN if there is none."""
    if math.isnan(error):
        sensor.blind += elapsed
        return
    slope = error - sensor.last
    bend, step = abs(slope - sensor.slope), sensor.resolution
    if bend > _STRAIGHT * step and sensor.seeded >= 2:  # The first bends are the start itself.
        sensor.resolution = min(bend, _RISE * step) if bend > _WHOLE * step > 0.0 else bend
    elif slope != 0.0:
        sensor.resolution *= _FALL
    sensor.unchanged = min(sensor.unchanged + 1, _STUCK + 1) if slope == 0.0 else 0
    if sensor.seeded < _SEEDS and slope != 0.0 and error != 0.0:
        sensor.seeded += 1
        stir(random, error)
    sensor.last, sensor.slope, sensor.blind = error, slope, 0.0


def is_stuck(sensor: Sensor) -> bool:
    return sensor.unchanged > _STUCK and sensor.blind == 0.0 and sensor.last != 0.0
