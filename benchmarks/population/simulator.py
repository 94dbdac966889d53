"""Runs one loop, compiled, round any controller that has the C interface of `laws.py`."""

import math
from typing import NamedTuple

import numba
import numpy as np

from benchmarks.population.plants import INTERVALS, ON_TIME

# The places in the array through which a controller is given a sample, and answers.
SLOTS = (
    ERROR,
    GIVEN,
    SECONDS,
    APPLIED,
    MANUAL,
    STARTS,
    SHAFTS,
    ANGLE,
    SECOND_ANGLE,
    FEEDFORWARD,
    SETPOINT,
    SIGNAL_COUNT,
    SIGNAL,  # The first. The others follow it.
) = range(13)
_SLOT_COUNT = len(SLOTS)
_LOST = 1e12  # An error at which a run is given up.


class Rig(NamedTuple):
    """All that is outside the product. Time is in samples, and most arrays have a row for each."""

    steps: np.ndarray  # As `Plant.held` gives them,
    output: np.ndarray  # and its output row.
    delay: int
    ki: float  # These three are the user's controller, which a `Regulator` does without.
    top: np.ndarray
    bottom: np.ndarray
    low: float  # Of its integral.
    high: float
    load: np.ndarray  # At the plant's input.
    noise: np.ndarray
    angles: np.ndarray  # The cues, for a run that is told them.
    starts: np.ndarray
    intervals: np.ndarray  # Indices of `INTERVALS`.
    gains: np.ndarray  # Of the actuator.
    added_delays: np.ndarray
    blind: np.ndarray  # Where the reading is NaN,
    missed: np.ndarray  # the controller is not called,
    overridden: np.ndarray  # 0 is applied, which the controller is told,
    manual: np.ndarray  # and the operator commands 0.
    setpoint: np.ndarray
    signals: np.ndarray  # Measured loads, which are a cue too,
    moves: bool = False  # as is the setpoint if it is not all 0.
    resolution: float = 0.0  # Of the sensor.
    dead_zone: float = 0.0
    play: float = 0.0
    curve: float = 0.0  # By which the actuator's gain changes,
    swing: float = 1.0  # over a command of this size.
    friction: float = 0.0
    creep: float = 1.0  # The output's speed at which friction has built up.
    cubic: float = 0.0  # A spring that stiffens.

    @classmethod
    def plain(cls, steps, output, delay, controller, limits, load, noise):
        """With no flaw and no cue."""
        count, order = len(load), max(len(controller.top), len(controller.bottom))
        top, bottom = (
            np.pad(terms / controller.bottom[0], (0, order - len(terms)))
            for terms in (controller.top, controller.bottom)
        )
        never, low, high = np.zeros(count, bool), *map(float, limits)
        return cls(
            steps, output, delay, float(controller.ki), top, bottom, low, high, load, noise,
            np.empty((count, 0)), never, np.full(count, ON_TIME), np.ones(count),
            np.zeros(count, int), never, never, never, never, np.zeros(count), np.empty((count, 0)),
        )  # fmt: skip


@numba.njit(cache=True)
def _filter(top, bottom, memory, value):
    result = top[0] * value + memory[0]
    for index in range(1, len(top)):
        memory[index - 1] = memory[index] + top[index] * value - bottom[index] * result
    return result


@numba.njit(cache=True)
def simulate(rig, control, state, units, own, told):
    """Rows of the true error, the command and the feedforward.

    ``control(state, slots)`` gives the command, in the `units` of time, error and command. If it
    has its `own` PID it is given no other controller's command.
    """
    count, order = len(rig.load), len(rig.output)
    record, slots = np.zeros((3, count)), np.zeros(_SLOT_COUNT + rig.signals.shape[1])
    states, moved, memory = np.zeros(order + 1), np.zeros(order), np.zeros(len(rig.top))
    second, error_unit, command_unit = units
    positions, address, shafts = np.zeros(count), slots.ctypes.data, rig.angles.shape[1] * told
    integral = given = command = applied = position = last = waited = 0.0
    starts, overrides = False, rig.overridden.any()
    for k in range(count):
        output = 0.0
        for row in range(order):
            output += rig.output[row] * states[row]
        if not abs(output) < _LOST:
            record[0, k:] = _LOST
            break
        error = rig.setpoint[k] - output
        reading = error - rig.noise[k]
        if rig.resolution:
            sensed = rig.resolution * np.rint((reading - rig.setpoint[k]) / rig.resolution)
            reading = rig.setpoint[k] + sensed
        waited += INTERVALS[rig.intervals[k - 1]] if k else 1.0
        starts = starts or (told and rig.starts[k])
        if not rig.missed[k]:
            if not (own or rig.blind[k]):
                integral += rig.ki * reading * waited * (not rig.manual[k])
                integral = min(max(integral, rig.low), rig.high)
                given = integral + _filter(rig.top, rig.bottom, memory, reading)
            slots[ERROR] = math.nan if rig.blind[k] else reading * error_unit
            slots[GIVEN], slots[SECONDS] = given * command_unit, waited * second
            slots[APPLIED] = applied * command_unit if overrides else math.nan
            slots[MANUAL], slots[STARTS], slots[SHAFTS] = rig.manual[k], starts, shafts
            for shaft in range(shafts):
                slots[ANGLE + shaft] = rig.angles[k, shaft]
            slots[SETPOINT] = rig.setpoint[k] * error_unit if told and rig.moves else math.nan
            slots[SIGNAL_COUNT] = rig.signals.shape[1] * told
            for index in range(rig.signals.shape[1]):
                slots[SIGNAL + index] = rig.signals[k, index]
            command, waited, starts = control(state, address) / command_unit, 0.0, False
        record[0, k], record[1, k], record[2, k] = (
            error,
            command,
            slots[FEEDFORWARD] / command_unit,
        )

        applied = 0.0 if rig.overridden[k] else command
        wanted = math.copysign(max(abs(applied) - rig.dead_zone, 0.0), applied)
        position = min(max(position, wanted - rig.play), wanted + rig.play)
        positions[k] = position
        if rig.curve:
            positions[k] *= 1.0 - rig.curve * math.tanh(position / rig.swing)
        then = k - rig.delay - rig.added_delays[k]
        push = rig.load[k] + (rig.gains[k] * positions[then] if then >= 0 else 0.0)
        if rig.friction:
            push -= rig.friction * math.tanh((output - last) / rig.creep)
        states[order], last = push - rig.cubic * output**3, output
        for row in range(order):
            moved[row] = 0.0
            for column in range(order + 1):
                moved[row] += rig.steps[rig.intervals[k], row, column] * states[column]
        for row in range(order):
            states[row] = moved[row]
    return record
