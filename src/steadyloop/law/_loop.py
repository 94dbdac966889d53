"""One sample of the whole controller, as one compiled call: checks, feedback, learning, limits.

The public functions are the law's entry points, for the library and for firmware alike.
"""

import math

from steadyloop._base.subset import Int64, Record, clear
from steadyloop.law import _mismatch, _pid, _policy, _report, _sample
from steadyloop.law._capacity import CARRIES
from steadyloop.law._learner import Learner
from steadyloop.law._mismatch import Mismatch
from steadyloop.law._numbers import LARGEST, LARGEST_GAIN, LONGEST_STEP, clip, shifted
from steadyloop.law._pid import Feedback
from steadyloop.law._report import Report
from steadyloop.law._settings import Settings, or_none
from steadyloop.law.angles import _angles
from steadyloop.law.arbiter import _arbiter, _cues
from steadyloop.law.arbiter._arbiter import Arbiter
from steadyloop.law.gate import _gate
from steadyloop.law.guard import _carry, _guard
from steadyloop.law.guard._guard import Guard
from steadyloop.law.response import _model
from steadyloop.law.signal import _memory as _signals
from steadyloop.law.signal import _readings
from steadyloop.law.storage import _learnt
from steadyloop.law.storage._learnt import Learnt

_AT_RATE = 0.999  # Share of the rate limit from which the user's own controller is held by it.
_NEGLIGIBLE = 1e-9  # Relative. An applied command this close to the one asked for is the same one.
_ROUNDING = 1e-6  # Relative. A timeout of 0.3 s is 3 samples of 0.1 s, whatever division says.


class Loop(Record):
    pid: Feedback
    dt: float  # In seconds. All other times are in samples.
    low: float
    high: float
    rate: float
    largest_feedforward: float
    timeout: float  # 0 if there is none.
    safe_command: float
    command: float
    planned: float  # The last command, as it would have been without any limit.
    feedforward: float
    bias: float
    manual_command: float
    silence: float  # Since the last reading.
    has_pid: bool
    learns: bool
    manual: bool
    handing_over: bool  # Whether the initial command still stands.
    timed_out: bool
    started: bool
    samples: Int64
    bad_readings: Int64
    bad_intervals: Int64
    pauses: Int64
    saturated: Int64
    mismatch: Mismatch
    guard: Guard
    arbiter: Arbiter
    learner: Learner


def step(
    loop: Loop, error: float, given: float, dt: float, applied: float, measured: float
) -> float:
    """Return the next command. NaN stands for an argument that is missing.

    `given` is the user's part of the command: beside a PID the bias, 0 if there is none, and
    otherwise what the user's own controller commands.
    """
    if not 0.0 < dt < math.inf:
        loop.bad_intervals += 1
        return clip(loop.command, loop.low, loop.high)
    elapsed = min(dt / loop.dt, LARGEST)
    loop.samples += 1
    if elapsed > LONGEST_STEP:
        loop.pauses += 1
    usable = abs(given) <= LARGEST
    if not (abs(error) <= LARGEST and (usable or loop.has_pid)):
        error = math.nan
    elif loop.pid.wrap > 0.0:
        error = math.remainder(error, loop.pid.wrap)
    if loop.started and not loop.manual:
        _note_applied(loop, applied, elapsed)
    loop.silence = min(loop.silence + elapsed, LARGEST) if math.isnan(error) else 0.0
    loop.timed_out = 0.0 < loop.timeout <= loop.silence

    if loop.has_pid:
        if usable and (given != 0.0 or loop.bias != 0.0):
            loop.bias = given
            _make_room(loop)
        elif CARRIES and loop.guard.carry.total != 0.0:
            _make_room(loop)
        measured = measured if abs(measured) <= LARGEST else math.nan
        feedback = _pid.step(loop.pid, error, measured, elapsed)
        feedback += loop.bias
        linear = True
    else:
        free = loop.low < given < loop.high
        linear = free and abs(given - loop.pid.proportional) < _AT_RATE * loop.rate * elapsed
        if CARRIES and usable and not free:
            _guard.relieve(loop.guard, 1.0 if given > loop.low else -1.0, elapsed)
        feedback = _pid.pass_on(loop.pid, given if usable else loop.pid.proportional)
    feedforward = _feedforward(loop, math.nan if loop.manual else error, feedback, linear, elapsed)
    bad_cue = loop.learner.angles.has_bad or (CARRIES and loop.learner.signals.has_bad)
    if math.isnan(error) or not usable or (loop.learns and bad_cue):
        loop.bad_readings += 1
    _command(loop, feedback, feedforward, linear, elapsed)
    loop.handing_over = loop.handing_over and math.isnan(error) and not loop.timed_out
    return loop.command


def step_on_time(loop: Loop, error: float, given: float) -> float:
    """The usual `step`, with fewer arguments to pass from Python."""
    return step(loop, error, given, loop.dt, math.nan, math.nan)


def _command(loop: Loop, feedback: float, feedforward: float, linear: bool, elapsed: float) -> None:
    """Choose the command, within the limits, and tell the integral what they cut."""
    capped = clip(feedforward, -loop.largest_feedforward, loop.largest_feedforward)
    safe = loop.timed_out and not loop.manual
    held = safe or loop.manual or loop.handing_over
    wanted = feedback + capped
    if held:
        wanted = loop.safe_command if safe else loop.manual_command
    paced = wanted
    if loop.rate < math.inf and loop.started:
        reach = loop.rate * min(elapsed, LONGEST_STEP)
        paced = clip(wanted, loop.command - reach, loop.command + reach)
    loop.command = clip(paced, loop.low, loop.high)
    if loop.command != wanted:
        loop.saturated += 1
    loop.started = True
    if loop.learns:
        _gate.note_limit(loop.learner.gate, paced, loop.low, loop.high)
        _gate.note_slew(loop.learner.gate, paced != wanted, loop.arbiter.frame, elapsed)
        denied = 0.0 if held else _denied(loop, feedback, capped, linear)
        _guard.give_way(loop.guard, denied, elapsed)
    if held:
        _release(loop)
        _follow(loop, loop.command - loop.bias, safe)
    else:
        loop.planned, loop.feedforward = feedback + feedforward, capped
        # The integral's own bounds know nothing of the feedforward, so they cannot stop windup.
        holds = loop.pid.holds or capped != 0.0
        _pid.note_excess(loop.pid, wanted - (loop.command if holds else paced))


def _denied(loop: Loop, feedback: float, feedforward: float, linear: bool) -> float:
    """What the limits cost in this sample. A feedback at one needs all that there is."""
    wanted = feedback + feedforward
    if CARRIES:  # What is carried stands in for the integral.
        feedback, feedforward = feedback + _carried(loop), feedforward - _carried(loop)
    free = linear and loop.low < feedback < loop.high
    if free and wanted == loop.command:
        return 0.0
    within = clip(wanted, loop.low, loop.high)
    return abs(within - loop.command) + abs(wanted - within if free else feedforward)


def _follow(loop: Loop, feedback: float, safe: bool) -> None:
    """Keep the feedback ready to carry on from a command that it did not choose."""
    if not loop.has_pid:
        _pid.hide(loop.pid, feedback - loop.pid.proportional - loop.pid.bump)
    elif safe:
        _pid.stand_by(loop.pid, feedback)
    else:
        _pid.take_over(loop.pid, feedback)
    loop.planned, loop.feedforward = loop.command, 0.0
    _pid.note_excess(loop.pid, 0.0)


def _carried(loop: Loop) -> float:
    return loop.guard.carry.total if CARRIES else 0.0


def _make_room(loop: Loop) -> None:
    """Leave the integral the room that the offsets do not take. A passing peak takes none back."""
    offset = loop.bias + _carried(loop)
    low, high, integral = loop.low - offset, loop.high - offset, loop.pid.integral
    if offset != 0.0:
        low, high = min(low, integral), max(high, integral)
    _pid.bound(loop.pid, low, high, False)


def _note_applied(loop: Loop, applied: float, elapsed: float) -> None:
    """Tell the integrator and the learner what became of the last command."""
    if abs(applied) <= LARGEST and abs(applied - loop.command) > _NEGLIGIBLE * abs(applied):
        _pid.track(loop.pid, applied - loop.command, elapsed)
    else:
        applied = loop.command
    if applied != loop.planned and loop.learns:
        _sample.note_shortfall(loop.learner, applied - loop.planned, elapsed)


def _feedforward(loop: Loop, error: float, feedback: float, linear: bool, elapsed: float) -> float:
    if not loop.learns:
        return 0.0
    learner, arbiter, guard = loop.learner, loop.arbiter, loop.guard
    has_signals = CARRIES and _signals.is_told(learner.signals)
    if CARRIES and has_signals:
        _readings.note_command(learner.signals.readings, loop.command)
    proposal = _sample.step(
        learner, arbiter, guard, error, feedback if linear else math.nan, elapsed
    )
    if not abs(proposal) <= LARGEST:
        _arbiter.recover(arbiter, learner)
        proposal = 0.0
    if guard.rest == 0.0 and _arbiter.gives_up(arbiter):
        _guard.resign(guard)
    _guard.pace(guard, arbiter.frame, _angles.is_told(learner.angles))
    # Between cycles the error is no baseline for them.
    idle = _angles.is_between_cycles(learner.angles) and guard.unsettled + guard.rest == 0.0
    error = math.nan if idle or elapsed > LONGEST_STEP else error
    if CARRIES and has_signals:
        memory, most = learner.signals, loop.largest_feedforward
        has_integral = learner.response.feedback.ki != 0.0
        _carry.offer(guard.carry, memory.change, memory.goal, has_integral, most)
    proposal = 0.0 if learner.policy.shadow else proposal
    force = _guard.step(guard, error, feedback, proposal, min(elapsed, LONGEST_STEP))
    if learner.policy.shadow:
        _guard.stand_down(guard)
    return force + _carried(loop) if CARRIES else force


def _release(loop: Loop) -> None:
    """Have the guard apply nothing, and give the integral back the room that it took."""
    carried = _carried(loop)
    _guard.stand_down(loop.guard)
    if carried != 0.0:
        _make_room(loop)


def _hand_over(loop: Loop) -> None:
    """Have the feedback carry on from a command that had a feedforward in it."""
    carried = _carried(loop)
    _release(loop)
    if carried != 0.0:
        _pid.absorb(loop.pid, carried)
    _pid.hide(loop.pid, loop.feedforward - carried)
    loop.feedforward = 0.0


def configure(loop: Loop, settings: Settings, error: int, command: int) -> None:
    """Take valid `settings`, for errors and commands that are multiplied by these powers of 2."""
    dt, scale, policy = settings.dt, math.ldexp(1.0, command), loop.learner.policy
    low, high = scale * settings.low, scale * settings.high
    if command != 0:
        low, high = shifted(settings.low, command), shifted(settings.high, command)
    loop.dt, loop.learns = dt, settings.learn
    set_limits(loop, min(max(low, -LARGEST), high), max(min(high, LARGEST), low))
    loop.rate = or_none(settings.rate_limit) * dt * scale
    loop.largest_feedforward = scale * or_none(settings.max_feedforward)
    loop.timeout = (1.0 - _ROUNDING) * settings.timeout / dt
    loop.safe_command = shifted(settings.safe_command, command)
    _policy.configure(policy, settings, scale)
    set_shadow(loop, settings.shadow)
    probe = policy.probe_limit if policy.probe_limit > 0.0 else policy.room
    _guard.set_first(loop.guard, min(probe, LARGEST))
    if loop.has_pid:
        _pid.set_options(loop.pid, shifted(settings.wrap, error), settings.hold_integral)
        kp, ki = _gain(settings.kp, command - error), _gain(settings.ki * dt, command - error)
        kd = _gain(settings.kd / dt, command - error)
        set_gains(loop, kp, ki, kd, settings.derivative_filter / dt)


def _gain(gain: float, exponent: int) -> float:
    return clip(math.ldexp(gain, exponent), -LARGEST_GAIN, LARGEST_GAIN)


def rescale(loop: Loop, error: int, command: int) -> None:
    """Multiply errors and commands by these powers of 2, and learn afresh. `configure` follows."""
    forget(loop)
    _gate.restart(loop.learner.gate)
    clear(loop.learner.response.feedback)
    _model.rescale(loop.learner.response.model, command - error)
    _pid.rescale(loop.pid, error, command)
    loop.low, loop.high = shifted(loop.low, command), shifted(loop.high, command)
    loop.command, loop.bias = shifted(loop.command, command), shifted(loop.bias, command)
    loop.planned, loop.manual_command = loop.command, shifted(loop.manual_command, command)


def set_manual(loop: Loop, manual: bool, command: float) -> None:
    loop.manual, loop.manual_command = manual, command


def set_limits(loop: Loop, low: float, high: float) -> None:
    """Set the lowest and highest command, which must be finite."""
    if low != loop.low or high != loop.high:
        loop.low, loop.high = low, high
        _pid.bound(loop.pid, low - loop.bias, high - loop.bias, loop.bias != 0.0)


def set_gains(loop: Loop, kp: float, ki: float, kd: float, smoothing: float) -> None:
    """Set the PID's gains and its derivative's filter, per sample, without a bump."""
    if loop.started:
        _pid.retune(loop.pid, kp, ki, kd)
    _pid.set_gains(loop.pid, kp, ki, kd, smoothing)
    _arbiter.set_gains(loop.arbiter, loop.learner, kp, ki, kd, smoothing)


def start_from(loop: Loop, command: float) -> None:
    """Make `command` the first, from which the feedback carries on."""
    loop.command = loop.planned = loop.manual_command = clip(command, loop.low, loop.high)
    loop.handing_over = loop.started = True


def tell(loop: Loop, shaft: int, radians: float) -> None:
    """Give a shaft's angle for the coming sample."""
    if loop.learns:
        _cues.tell(loop.learner, shaft, radians)


def tell_setpoint(loop: Loop, position: float, speed: float, acceleration: float) -> None:
    """Give the setpoint for the coming sample. The other two are per second, or NaN."""
    speed = speed * loop.dt if abs(speed) <= LARGEST else math.nan
    acceleration = acceleration * loop.dt * loop.dt if abs(acceleration) <= LARGEST else math.nan
    readings = loop.learner.signals.readings
    _readings.tell_setpoint(readings, position, speed, acceleration, loop.pid.wrap)


def tell_signal(loop: Loop, index: int, reading: float) -> None:
    """Give a measured signal for the coming sample."""
    _readings.tell(loop.learner.signals.readings, index, reading)


def set_shadow(loop: Loop, shadow: bool) -> None:
    """In shadow it learns what it can, and adds nothing."""
    if shadow and not loop.learner.policy.shadow:
        _hand_over(loop)
        _arbiter.enter_shadow(loop.arbiter, loop.learner)
    _policy.set_shadow(loop.learner.policy, shadow)


def compare(loop: Loop, applied: float) -> None:
    """Before a step that is told what was `applied`: watch for a lasting difference."""
    if loop.started and abs(applied) <= LARGEST:
        difference = applied - loop.command
        _mismatch.add(loop.mismatch, difference * (abs(difference) > _NEGLIGIBLE * abs(applied)))


def start_cycle(loop: Loop, recipe: int) -> None:
    """The coming sample is the first of a cycle."""
    if loop.learns:
        _cues.start_cycle(loop.learner, recipe)


def rejoin_cycle(loop: Loop, recipe: int, turns: float) -> None:
    """After `install`: a cycle of this installed recipe was under way, at this angle."""
    _cues.rejoin_cycle(loop.learner, recipe, turns)


def forget(loop: Loop) -> None:
    """Drop what was learnt, and let the last feedforward fade."""
    _hand_over(loop)
    _arbiter.forget(loop.arbiter, loop.learner)
    _guard.restart(loop.guard)


def freeze(loop: Loop) -> None:
    _learnt.freeze(loop.learner, loop.arbiter)


def resume(loop: Loop) -> None:
    _learnt.resume(loop.learner)


def extract(loop: Loop, learnt: Learnt) -> None:
    _learnt.extract(loop.learner, loop.arbiter, loop.guard, learnt)


def install(loop: Loop, learnt: Learnt, in_step: bool) -> None:
    _learnt.install(loop.learner, loop.arbiter, loop.guard, learnt, in_step)


def describe(loop: Loop, report: Report) -> None:
    _report.describe(loop.learner, loop.arbiter, loop.guard, report)
