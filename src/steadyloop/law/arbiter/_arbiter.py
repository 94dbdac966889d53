"""Decides whether the memories may act and probe, by what the gate admits and the guard allows."""

from steadyloop._base.subset import Int64, Record, clear
from steadyloop.law import _learner
from steadyloop.law._angle import FOUND, RECIPE
from steadyloop.law._capacity import CARRIES, LEVELS, MEMORIES, SHAFTS, TAPS
from steadyloop.law._learner import Learner, is_held, is_proved
from steadyloop.law._numbers import BRIDGED
from steadyloop.law._policy import Permit
from steadyloop.law.angles._angles import in_use
from steadyloop.law.arbiter import _broadband, _meter, _periods
from steadyloop.law.arbiter._meter import Meter
from steadyloop.law.arbiter._outlook import Outlook
from steadyloop.law.arbiter._periods import Periods
from steadyloop.law.cycle import _memory
from steadyloop.law.cycle._hops import HOPS, SHORTEST_FRAME, WINDOW
from steadyloop.law.finder import _finder
from steadyloop.law.gate import _gate
from steadyloop.law.gate._gate import SETTLING
from steadyloop.law.guard._guard import Guard
from steadyloop.law.response import _feedback, _response
from steadyloop.law.short import _short
from steadyloop.law.short._short import IDENTIFYING
from steadyloop.law.signal import _memory as _signals

_LOST = 20.0  # Frames for which the status tells of a load that was lost.
_MASTERED = 3.0  # Nats a hop, from a memory that explains seven eighths of the power.
_SURGE = 6.0  # Times the baseline's power, in a rest, above which the load has surged.


class Arbiter(Record):
    permit: Permit
    meter: Meter
    outlook: Outlook
    periods: Periods
    frame: float  # The longest time scale in use; 0 if there has been none.
    acting: bool
    lost: float  # Samples for which a load that was being cancelled still counts as lost.
    losses: Int64  # Times that a load was lost.
    upsets: Int64
    futile: float  # Frames in which the error has not answered what the memories claim to remove,
    no_effect: bool  # and whether that is why the guard rests.
    failures: int  # The guard's, as last seen.


def permit(arbiter: Arbiter, learner: Learner, guard: Guard) -> None:
    """Before the memories work: have them wait out a spike, a long gap, an overload or harm."""
    gate, leave = learner.gate, arbiter.permit
    if guard.rest > 0.0 and guard.lately > _SURGE:
        _gate.note_surge(gate)
    if gate.spike:  # What follows is the feedback's answer to it, and no part of the load.
        for index in range(in_use(learner.angles)):
            if is_held(learner, index):
                _memory.hold(learner.memories[index], int(SETTLING * HOPS))
    blind = gate.sensor.blind > max(SETTLING * arbiter.frame, BRIDGED)
    if (blind or gate.overloaded) and (leave.may_act or arbiter.acting):
        _withdraw_all(arbiter, learner)
        if LEVELS > 0 and arbiter.frame > 0.0:  # What led up to this would pass for new periods.
            _finder.restart(learner.finder)
    if guard.failures != arbiter.failures:
        arbiter.failures = guard.failures
        _blame(arbiter, learner, guard.patience > 2.0)
    suspected = guard.rest > 0.0 and guard.harmed and not guard.earned
    leave.may_act = not (gate.overloaded or blind or suspected or learner.policy.shadow)
    leave.resolution = gate.sensor.resolution


def after_hop(arbiter: Arbiter, learner: Learner, index: int) -> None:
    """Judge a memory by its evidence, and tell it what it may do in its sweep."""
    memory, short = learner.memories[index], learner.short
    arbiter.upsets += (
        memory.evidence.upset and memory.holding == WINDOW and learner.gate.outliers < 0.5
    )
    if memory.terms.engaged and not memory.evidence.proved:
        _lose(arbiter, learner, index)
    if TAPS > 0 and not learner.angles.has_recipes:
        _broadband.serve(learner, arbiter.permit, arbiter.meter, index)
    waits = short.stage == IDENTIFYING and _feedback.is_absent(learner.response.feedback)
    arbiter.permit.may_probe = learner.policy.probe_limit > 0.0 and not waits
    _memory.start_sweep(memory, learner.policy, arbiter.permit, learner.random)


def _lose(arbiter: Arbiter, learner: Learner, index: int) -> None:
    """The load is no longer the one that was learnt, so its feedforward goes at once."""
    memory = learner.memories[index]
    mastered = memory.evidence.skill > _MASTERED
    if mastered or memory.bank.totals.removed > arbiter.meter.baseline:
        arbiter.lost, arbiter.losses = _LOST * memory.frame, arbiter.losses + 1
    if LEVELS > 0 and mastered:  # Its past would only hide whatever has taken its place.
        _finder.restart(learner.finder)
    _withdraw(arbiter, learner, index)


def after_sweep(arbiter: Arbiter, learner: Learner, index: int) -> None:
    """Fit a memory's frame to the loop and the other angles, and see what else it needs."""
    kind, shortest = learner.angles.each[index].kind, 0.0
    # A delay that is only suspected, since a probe found no response, is likely only in open loop.
    believed = learner.response.impulse.known or _feedback.is_absent(learner.response.feedback)
    if TAPS > 0 and believed and not learner.angles.has_recipes:
        shortest = 2.0 * learner.response.impulse.delay
    if index < SHAFTS and kind != RECIPE:
        shortest = max(shortest, _periods.spacing(arbiter.periods, learner, index))
    if not learner.policy.frozen:
        _memory.set_shortest(learner.memories[index], shortest)
    if index < SHAFTS and kind == FOUND:
        _periods.review(arbiter.periods, learner, index)
    survey(arbiter, learner)


def survey(arbiter: Arbiter, learner: Learner) -> None:
    """Note the longest frame of the proved memories, and whether any acts."""
    frame, arbiter.acting = 0.0, False
    for index in range(in_use(learner.angles)):
        if is_proved(learner, index):
            arbiter.acting |= _memory.is_acting(learner.memories[index])
            frame = max(frame, learner.memories[index].frame, SHORTEST_FRAME)
    arbiter.frame = frame if frame > 0.0 else arbiter.frame


def review(
    arbiter: Arbiter, learner: Learner, guard: Guard, error: float, alone: float, elapsed: float
) -> None:
    """Take in an `error` about its mean. `alone` is what the memories say it would have been."""
    meter, short, response = arbiter.meter, learner.short, learner.response
    if not _short.is_idle(short):
        arbiter.frame = max(arbiter.frame, 2.0 * SHORTEST_FRAME * response.impulse.stride)
    frames = elapsed / max(arbiter.frame, SHORTEST_FRAME)
    _meter.add(meter, error, alone, guard.baseline.variance, frames)
    arbiter.lost = max(arbiter.lost - elapsed, 0.0)
    if not (arbiter.acting or _short.is_acting(short)):
        if _feedback.is_absent(response.feedback):
            _response.guess_gain(
                response, guard.first * (learner.policy.probe_limit > 0.0), meter.baseline
            )
        return
    unmoved = meter.lately > 0.5 * meter.baseline
    arbiter.no_effect = arbiter.no_effect and unmoved
    no_effect = unmoved and meter.claimed > 2.0 * max(meter.baseline, meter.lately)
    arbiter.futile = max(arbiter.futile + (frames if no_effect else -frames), 0.0)


def gives_up(arbiter: Arbiter) -> bool:
    """Whether the error has for long not answered the feedforward. That is then forgotten."""
    if arbiter.futile <= SETTLING:
        return False
    arbiter.futile, arbiter.no_effect = 0.0, True
    return True


def _withdraw(arbiter: Arbiter, learner: Learner, index: int) -> None:
    _learner.withdraw(learner, index)
    if index < SHAFTS and learner.policy.frozen and learner.angles.each[index].kind == FOUND:
        _periods.search(
            arbiter.periods, learner, index, learner.angles.oscillators[index].pll.speed
        )


def _withdraw_all(arbiter: Arbiter, learner: Learner) -> None:
    arbiter.acting = False
    if learner.short.stage == IDENTIFYING:
        _short.give_up(learner.short, learner.response.impulse.stride)
    for index in range(in_use(learner.angles)):
        _withdraw(arbiter, learner, index)


def _blame(arbiter: Arbiter, learner: Learner, again: bool) -> None:
    """The error was large, and fell without the feedforward. So the response is in doubt."""
    if (
        learner.short.stage == IDENTIFYING
    ):  # A probe believes no model, and the guard has lowered it.
        return
    _withdraw_all(arbiter, learner)
    if learner.policy.frozen:
        return
    if CARRIES and learner.signals.evidence.proved:
        _signals.withdraw(learner.signals)
    if again or not _short.is_idle(learner.short):
        _forget_response(learner)
    for index in range(in_use(learner.angles)):
        if again and is_held(learner, index):
            _memory.relearn(learner.memories[index])


def _forget_response(learner: Learner) -> None:
    _response.refute(learner.response)
    if not _short.is_idle(learner.short):
        _short.give_up(learner.short, learner.response.impulse.stride)


def set_gains(
    arbiter: Arbiter, learner: Learner, kp: float, ki: float, kd: float, smoothing: float
) -> None:
    """Give the feedback's gains, per sample. If their sign changes, so has the plant's."""
    feedback = learner.response.feedback
    if (kp + ki + kd) * (feedback.kp + feedback.ki + feedback.kd) < 0.0:
        _withdraw_all(arbiter, learner)
        _learner.fade(learner, True)
        if learner.policy.frozen:
            _short.negate(learner.short, learner.response.impulse)
        else:
            _forget_response(learner)
        if CARRIES:
            _signals.forget(learner.signals)
        for index in range(MEMORIES):
            if is_held(learner, index) and learner.policy.frozen:
                _memory.keep_learnt(learner.memories[index], -1.0)
            elif is_held(learner, index):
                _memory.relearn(learner.memories[index])
    _feedback.set_gains(feedback, kp, ki, kd, smoothing)


def enter_shadow(arbiter: Arbiter, learner: Learner) -> None:
    """The feedback has taken over whatever was applied, so nothing is left to fade."""
    _withdraw_all(arbiter, learner)
    _learner.fade(learner, True)
    clear(arbiter.outlook)


def forget(arbiter: Arbiter, learner: Learner) -> None:
    """Drop everything learnt, and keep the counts."""
    _learner.forget(learner)
    clear(arbiter.meter)
    clear(arbiter.outlook)
    arbiter.frame = arbiter.lost = arbiter.futile = 0.0
    arbiter.acting = arbiter.no_effect = False


def recover(arbiter: Arbiter, learner: Learner) -> None:
    """Start again after the arithmetic has failed."""
    forget(arbiter, learner)
    arbiter.losses += 1
