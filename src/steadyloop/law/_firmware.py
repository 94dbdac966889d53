"""The entry points of an export: the loop in the user's units, with optional inputs set apart."""

import math

from steadyloop._base.subset import Bytes, Int64, Record, clear
from steadyloop.law import _loop
from steadyloop.law._loop import Loop
from steadyloop.law._numbers import LARGEST, clip
from steadyloop.law._report import Report
from steadyloop.law._units import COMMAND_EXPONENT, COMMAND_SCALE, ERROR_SCALE, LARGEST_FLOAT
from steadyloop.law.storage import _block
from steadyloop.law.storage._block import Cursor
from steadyloop.law.storage._learnt import Learnt

_SAME_DT = 1e-6  # Relative difference of two sample times that is only rounding.


class Firmware(Record):
    """All that one loop remembers. Read the first two members if you like, and write none."""

    command: float  # The last one returned.
    feedforward: float  # Its learnt part.
    seconds: float  # These four hold for the coming step only.
    applied: float
    measurement: float
    bias: float
    loop: Loop


class Status(Record):
    """What the loop is doing, and what has happened since it started."""

    phase: int
    hindrance: int  # What keeps it from acting, or from doing better.
    engaged: bool  # Whether a learnt feedforward is being applied.
    timed_out: bool  # Whether the command is the safe one.
    period: float  # The longest being followed, in seconds; 0 if there is none.
    uncertainty: float  # The feedforward's standard deviation; infinite if nothing is learnt.
    reduction: float  # The measured RMS error before the feedforward, over that now.
    samples: Int64
    bad_readings: Int64
    bad_intervals: Int64
    pauses: Int64
    spikes: Int64
    stuck: Int64
    saturated: Int64
    back_offs: Int64


def wipe(firmware: Firmware) -> None:
    """Make ready for the settings to be written."""
    clear(firmware)


def begin(firmware: Firmware) -> None:
    """Make ready for the first step, once the settings are written."""
    _expect_nothing(firmware)
    _show(firmware, firmware.loop.command)


def step(firmware: Firmware, error: float, given: float) -> float:
    """The next command. `given` is the bias beside a PID, and otherwise the user's own command."""
    error, given = _scaled(error, ERROR_SCALE), _scaled(given, COMMAND_SCALE)
    seconds, applied, measurement = firmware.seconds, firmware.applied, firmware.measurement
    command = _loop.step(firmware.loop, error, given, seconds, applied, measurement)
    _expect_nothing(firmware)
    _show(firmware, command)
    return firmware.command


def _scaled(value: float, scale: float) -> float:
    return value * scale if abs(value) <= LARGEST else math.nan


def _expect_nothing(firmware: Firmware) -> None:
    firmware.seconds, firmware.bias = firmware.loop.dt, 0.0
    firmware.applied = firmware.measurement = math.nan


def _show(firmware: Firmware, command: float) -> None:
    firmware.command = command / COMMAND_SCALE
    firmware.feedforward = firmware.loop.feedforward / COMMAND_SCALE
    if COMMAND_EXPONENT < 0:
        firmware.command = clip(firmware.command, -LARGEST_FLOAT, LARGEST_FLOAT)


def tell(firmware: Firmware, shaft: int, radians: float) -> bool:
    """Give a shaft's angle for the coming step, and say whether there is room for that shaft."""
    _loop.tell(firmware.loop, shaft, radians)
    return 0 <= shaft < firmware.loop.learner.angles.shaft_count


def start_cycle(firmware: Firmware, recipe: int) -> bool:
    """The coming step is the first of a cycle. Say whether there is room for its recipe."""
    _loop.start_cycle(firmware.loop, recipe)
    return recipe >= 0 and recipe == firmware.loop.learner.angles.recipe - 1


def set_elapsed(firmware: Firmware, seconds: float) -> None:
    firmware.seconds = seconds


def set_applied(firmware: Firmware, command: float) -> None:
    firmware.applied = _scaled(command, COMMAND_SCALE)


def set_measurement(firmware: Firmware, measurement: float) -> None:
    firmware.measurement = _scaled(measurement, ERROR_SCALE)


def set_bias(firmware: Firmware, bias: float) -> None:
    firmware.bias = bias


def freeze(firmware: Firmware) -> None:
    _loop.freeze(firmware.loop)


def resume(firmware: Firmware) -> None:
    _loop.resume(firmware.loop)


def describe(firmware: Firmware, report: Report, status: Status) -> None:
    """Fill `status`, with `report` as room to work in."""
    loop, learner = firmware.loop, firmware.loop.learner
    _loop.describe(loop, report)
    status.phase, status.hindrance, status.engaged = report.phase, report.hindrance, report.engaged
    status.timed_out, status.period = loop.timed_out, report.period * loop.dt
    status.uncertainty, status.reduction = report.uncertainty / COMMAND_SCALE, report.reduction
    status.samples, status.saturated, status.pauses = loop.samples, loop.saturated, loop.pauses
    status.bad_readings, status.bad_intervals = loop.bad_readings, loop.bad_intervals
    status.spikes, status.stuck = loop.arbiter.upsets + learner.gate.spikes, learner.gate.stuck
    status.back_offs = loop.arbiter.losses + loop.guard.failures


def install(firmware: Firmware, learnt: Learnt) -> None:
    """Start cold and frozen from `learnt`, which is not changed."""
    freeze(firmware)
    _loop.install(firmware.loop, learnt, False)


def save(firmware: Firmware, learnt: Learnt, cursor: Cursor, block: Bytes, size: int) -> int:
    """Write what was learnt to `block`, and return its length, or 0 if `size` is too small."""
    _loop.extract(firmware.loop, learnt)
    cursor.dt = firmware.loop.dt
    return _block.write(cursor, block, size, learnt)


def load(firmware: Firmware, learnt: Learnt, cursor: Cursor, block: Bytes, size: int) -> bool:
    """Replace what was learnt by what `block` holds, unless that is refused."""
    fault = _block.read(cursor, block, size, learnt)
    if fault != _block.SOUND or abs(cursor.dt - firmware.loop.dt) > _SAME_DT * firmware.loop.dt:
        return False
    frozen = firmware.loop.learner.policy.frozen
    _loop.forget(firmware.loop)
    install(firmware, learnt)
    if not frozen:
        resume(firmware)
    return True
