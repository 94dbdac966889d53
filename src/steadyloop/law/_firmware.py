"""The entry points of an export: the loop in the user's units, with optional inputs set apart."""

import math

from steadyloop._base.subset import Bytes, Int64, Record, clear, copy
from steadyloop.law import _loop, _mismatch, _settings, _units
from steadyloop.law._capacity import CARRIES, RECIPES, SETPOINTS, SHAFTS, SIGNALS
from steadyloop.law._loop import Loop
from steadyloop.law._numbers import SINGLE, clip, shifted
from steadyloop.law._report import Report
from steadyloop.law._settings import Settings
from steadyloop.law._units import LARGEST_FLOAT, LOOK, Units, inward, outward
from steadyloop.law.guard._guard import Guard
from steadyloop.law.response import _model
from steadyloop.law.signal import _memory as _signals
from steadyloop.law.signal import _readings
from steadyloop.law.storage import _block, _learnt, _reload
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
    units: Units
    loop: Loop
    settings: Settings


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
    cue: int  # The shaft or the signal that the hindrance is about.
    advice: float  # In shadow, what the setpoint and signals call for. Otherwise the feedforward.
    expected_reduction: float  # Of the RMS error, if all that is learnt were applied.
    applied_offset: float  # A lasting excess of what is applied over the command; otherwise 0.


def wipe(firmware: Firmware) -> None:
    """Make ready for `apply`."""
    clear(firmware)
    _expect_nothing(firmware)
    if SINGLE:
        _units.choose(firmware.units, 0, 0)


def preset(firmware: Firmware, error: int, command: int) -> None:
    """After `wipe`: take the units of what is to be installed, as powers of 2."""
    _units.choose(firmware.units, error, command)
    _units.settle(firmware.units, True)
    _model.rescale(firmware.loop.learner.response.model, command - error)


def preset_signal(firmware: Firmware, index: int, exponent: int) -> None:
    """The same for a measured signal."""
    _units.adopt(firmware.units.signals[index], exponent, True)


def accepts(firmware: Firmware, settings: Settings) -> bool:
    valid = _settings.is_valid(settings)
    return valid and (not firmware.loop.has_pid or _settings.has_valid_pid(settings))


def apply(firmware: Firmware, settings: Settings) -> None:
    """Take `settings` that it `accepts`. If they change the sample time, `retime` follows."""
    loop, units = firmware.loop, firmware.units
    if loop.learns and not settings.learn:
        _loop.forget(loop)
        _loop.resume(loop)
        _units.settle(units, False)
    if settings.dt != loop.dt:
        firmware.seconds = settings.dt
    copy(firmware.settings, settings)
    is_fresh = loop.samples == 0 and not units.settled
    if SINGLE and is_fresh and settings.learn and not loop.learner.policy.frozen:
        gain = _gain(settings) if loop.has_pid else 0.0
        command = _units.guess_command(settings, gain)
        _rescale(firmware, _units.guess_error(command, gain), command)
    else:
        _configure(firmware)
    _show(firmware, loop.command)


def _gain(settings: Settings) -> float:
    """The size of the first gain that is not 0, per sample."""
    if settings.kp != 0.0:
        return abs(settings.kp)
    return abs(settings.ki * settings.dt if settings.ki != 0.0 else settings.kd / settings.dt)


def _configure(firmware: Firmware) -> None:
    error = firmware.units.error.exponent if SINGLE else 0
    command = firmware.units.command.exponent if SINGLE else 0
    _loop.configure(firmware.loop, firmware.settings, error, command)


def retime(firmware: Firmware, learnt: Learnt, before: float) -> None:
    """Carry what was learnt over from the sample time `before`. `learnt` is room to work in."""
    loop = firmware.loop
    clear(loop.learner.response.model)
    if loop.learns:
        _extract(loop, learnt)
        _learnt.retime(learnt, loop.dt / before)
        _reload.replace(loop, learnt, True, _reload.played(loop))


def start_from(firmware: Firmware, command: float) -> None:
    """Make `command` the first, from which the feedback carries on."""
    _loop.start_from(firmware.loop, _as_command(firmware, command))
    _show(firmware, firmware.loop.command)


def _as_command(firmware: Firmware, command: float) -> float:
    return shifted(command, firmware.units.command.exponent if SINGLE else 0)


def step(firmware: Firmware, error: float, given: float) -> float:
    """The next command. `given` is the bias beside a PID, and otherwise the user's own command."""
    loop, units = firmware.loop, firmware.units
    seconds, applied, measurement = firmware.seconds, firmware.applied, firmware.measurement
    seen = inward(units.error, error)
    if given != 0.0:
        given = inward(units.command, given)
    _show(firmware, _loop.step(loop, seen, given, seconds, applied, measurement))
    _expect_nothing(firmware)
    if (
        SINGLE
        and (loop.samples & (LOOK - 1)) == 0
        and loop.learns
        and not loop.learner.policy.frozen
    ):
        _watch(firmware, error)
    return firmware.command


def _expect_nothing(firmware: Firmware) -> None:
    firmware.seconds, firmware.bias = firmware.loop.dt, 0.0
    firmware.applied = firmware.measurement = math.nan


def _show(firmware: Firmware, command: float) -> None:
    """Far from their own size, the limits may have been rounded or cut in the loop's units."""
    unit, low, high = firmware.units.command, firmware.settings.low, firmware.settings.high
    command = outward(unit, command)
    if not low < command < high:
        command = clip(clip(command, low, high), -LARGEST_FLOAT, LARGEST_FLOAT)
    firmware.command, firmware.feedforward = command, outward(unit, firmware.loop.feedforward)


def _watch(firmware: Firmware, error: float) -> None:
    units, loop = firmware.units, firmware.loop
    if loop.feedforward != 0.0 or (CARRIES and loop.learner.signals.evidence.proved):
        _units.settle(units, True)
    errors = _units.watch(units.error, error, units.settled)
    commands = _units.watch(units.command, firmware.command, units.settled)
    if errors != units.error.exponent or commands != units.command.exponent:
        _rescale(firmware, errors, commands)


def _rescale(firmware: Firmware, error: int, command: int) -> None:
    """Go over to the units with these exponents, and learn afresh."""
    units = firmware.units
    errors, commands = error - units.error.exponent, command - units.command.exponent
    _loop.rescale(firmware.loop, errors, commands)
    clear(firmware.loop.mismatch)
    _forget_signals(firmware.loop)
    firmware.measurement = shifted(firmware.measurement, errors)
    firmware.applied = shifted(firmware.applied, commands)
    _units.choose(units, error, command)
    _configure(firmware)


def _forget_signals(loop: Loop) -> None:
    """Drop all that was seen of the setpoint and the signals, since a unit has changed."""
    if CARRIES:
        _signals.forget(loop.learner.signals)
        _readings.expire(loop.learner.signals.readings)
    if SIGNALS > 0:
        clear(loop.learner.signals.terms.dependences)


def manual(firmware: Firmware, command: float) -> None:
    """Hold `command`, or the last one if that is no number."""
    held = _as_command(firmware, command) if math.isfinite(command) else firmware.loop.command
    _loop.set_manual(firmware.loop, True, held)


def automatic(firmware: Firmware) -> None:
    _loop.set_manual(firmware.loop, False, firmware.loop.manual_command)


def tell(firmware: Firmware, shaft: int, radians: float) -> bool:
    """Give a shaft's angle for the coming step, and say whether there is room for that shaft."""
    if not 0 <= shaft < SHAFTS:
        return False
    _loop.tell(firmware.loop, shaft, radians + firmware.settings.angle_offset[shaft])
    return shaft < firmware.loop.learner.angles.shaft_count or not firmware.loop.learns


def tell_setpoint(firmware: Firmware, position: float, speed: float, acceleration: float) -> bool:
    """Give the setpoint for the coming step, and say whether there is room for one."""
    if SETPOINTS > 0:
        unit = firmware.units.error
        speed, acceleration = inward(unit, speed), inward(unit, acceleration)
        _loop.tell_setpoint(firmware.loop, inward(unit, position), speed, acceleration)
    return SETPOINTS > 0


def tell_signal(firmware: Firmware, index: int, reading: float) -> bool:
    """Give a measured signal for the coming step, and say whether there is room for it."""
    if SIGNALS == 0 or not 0 <= index < SIGNALS:
        return False
    loop = firmware.loop
    if SINGLE:
        gauge = firmware.units.signals[index]
        if _units.follow(gauge, reading, not loop.learner.signals.evidence.proved):
            _forget_signals(loop)
        reading = _units.gauged(gauge, reading)
    _loop.tell_signal(loop, index, reading)
    return True


def start_cycle(firmware: Firmware, recipe: int) -> bool:
    """The coming step is the first of a cycle. Say whether there is room for its recipe."""
    _loop.start_cycle(firmware.loop, recipe)
    if not firmware.loop.learns:
        return 0 <= recipe < RECIPES
    return recipe >= 0 and recipe == firmware.loop.learner.angles.recipe - 1


def set_elapsed(firmware: Firmware, seconds: float) -> None:
    firmware.seconds = seconds


def set_applied(firmware: Firmware, command: float) -> None:
    firmware.applied = inward(firmware.units.command, command)
    _loop.compare(firmware.loop, firmware.applied)


def set_measurement(firmware: Firmware, measurement: float) -> None:
    firmware.measurement = inward(firmware.units.error, measurement)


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
    status.uncertainty = outward(firmware.units.command, report.uncertainty)
    status.reduction = report.reduction
    status.samples, status.saturated, status.pauses = loop.samples, loop.saturated, loop.pauses
    status.bad_readings, status.bad_intervals = loop.bad_readings, loop.bad_intervals
    status.spikes, status.stuck = loop.arbiter.upsets + learner.gate.spikes, learner.gate.stuck
    status.back_offs = loop.arbiter.losses + loop.guard.failures
    status.cue, status.expected_reduction = report.shaft, report.expected
    advice = report.advice if learner.policy.shadow else loop.feedforward
    status.advice = outward(firmware.units.command, advice)
    status.applied_offset = outward(firmware.units.command, _mismatch.lasting(loop.mismatch))


def install(firmware: Firmware, learnt: Learnt) -> None:
    """Start cold and frozen from `learnt`, which is not changed."""
    freeze(firmware)
    _loop.install(firmware.loop, learnt, False)


def save(firmware: Firmware, learnt: Learnt, cursor: Cursor, block: Bytes, size: int) -> int:
    """Write what was learnt to `block`, and return its length, or 0 if `size` is too small."""
    _extract(firmware.loop, learnt)
    _prepare(firmware, cursor)
    return _block.write(cursor, block, size, learnt)


def _extract(loop: Loop, learnt: Learnt) -> None:
    _loop.extract(loop, learnt)
    _learnt.note_withheld(loop.learner, loop.guard, learnt)


def _prepare(firmware: Firmware, cursor: Cursor) -> None:
    error = firmware.units.error.exponent if SINGLE else 0
    command = firmware.units.command.exponent if SINGLE else 0
    _block.prepare(cursor, firmware.loop.dt, error, command)
    if SINGLE and SIGNALS > 0:
        for index in range(SIGNALS):
            _block.prepare_signal(cursor, index, firmware.units.signals[index].unit.exponent)


def load(
    firmware: Firmware, learnt: Learnt, guard: Guard, cursor: Cursor, block: Bytes, size: int
) -> bool:
    """Replace what was learnt by what `block` holds, unless that is refused.

    `learnt`, `guard` and `cursor` are room to work in.
    """
    loop = firmware.loop
    _prepare(firmware, cursor)
    fault = _block.read(cursor, block, size, learnt)
    if fault != _block.SOUND or abs(cursor.dt - loop.dt) > _SAME_DT * loop.dt:
        return False
    units = firmware.units
    before = outward(units.command, _reload.played(loop))
    if SINGLE:
        if cursor.error != units.error.exponent or cursor.command != units.command.exponent:
            _rescale(firmware, cursor.error, cursor.command)
        _units.settle(units, _block.has_force(cursor) or learnt.stride > 0)
    if SINGLE and SIGNALS > 0:
        _adopt_signals(firmware, learnt, cursor)
    in_step = _learnt.catch_up(loop.learner, learnt)
    copy(guard, loop.guard)
    _reload.replace(loop, learnt, in_step, inward(units.command, before))
    if guard.unsettled > 0.0 or guard.rest > 0.0:  # It is judging a feedforward, and knows better.
        copy(loop.guard, guard)
    return True


def _adopt_signals(firmware: Firmware, learnt: Learnt, cursor: Cursor) -> None:
    """Take the units in which a block's signals were read."""
    _readings.expire(firmware.loop.learner.signals.readings)
    clear(firmware.loop.learner.signals.terms.dependences)
    for index in range(SIGNALS):
        kept = learnt.signals.signals[index]
        chosen = kept.centre != 0.0 or kept.reach != 0.0
        _units.adopt(firmware.units.signals[index], cursor.signals[index], chosen)
