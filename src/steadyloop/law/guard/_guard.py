"""Decides how much of the proposed feedforward is applied, by the measured error alone.

With no feedforward it measures the baseline. With one, it sums the squared error beyond that
baseline as a debt. When the debt passes the budget, the feedforward is withdrawn and rests.
docs/guard.md states the bound that follows, and proves it. Powers are relative to the baseline.
"""

import math

from steadyloop._base.subset import Record, clear
from steadyloop.law._capacity import CARRIES
from steadyloop.law._numbers import LONGEST_STEP, LOUDEST, TINY, clip
from steadyloop.law.guard import _baseline, _carry, _ceiling
from steadyloop.law.guard._baseline import SHORTEST_CYCLE, Baseline
from steadyloop.law.guard._carry import GONE, WITHDRAWAL, Carry
from steadyloop.law.guard._ceiling import Ceiling

# The budget.
TOLERATED = 1.08  # Power that is not charged: 4% more RMS error, which leaves room for a probe.
BUDGET = 0.7  # Windows of the baseline's power that may be owed,
BONUS = 0.25  # and more for each cycle of credit.
LONE = 16.0  # The most that a reading counts, beside the one before. A spike is not our doing.
SHORTEST = 64.0  # Samples in a window or a span. Over fewer, noise alone would spend the budget.
LONGEST_WINDOW = 4.0  # Cycles.
# Credit, in cycles of the baseline's power.
MOST_CREDIT = 4.0
_USEFUL = 0.7  # It is earned below this power, and lost above it,
_WORST = 1.5  # as if the power were at most this, so that a short upset leaves some.
_EARNED = 1.0  # With more, the feedforward returns as soon as the error has.
_LEFT = 0.9  # The most that a withdrawal leaves, so that such a return must be earned again.
_CREDIT_FADE = 0.1  # In each cycle without a feedforward.
# The rest.
REST = 3.5  # Cycles in which the baseline is measured again, once the loop has settled,
_EXTRA_REST = 0.5  # and more for each withdrawal since there was credit.
MOST_PATIENCE = 256.0
_HARMFUL = 2.5  # Power after a withdrawal from which the patience doubles,
_VIOLENT = 8.0  # and that if the feedforward had earned its place.
_FORGIVEN = 0.02  # Share of the patience, in each cycle with a feedforward.
_SPENT = 2.0  # The least power that is assumed at a withdrawal, where `lately` lags behind.
_RETURNED = 1.3  # Below this it is back to usual.
_RESIGNED = 3.0  # Times the usual rest, if the learner has asked for it.
_STALE, _STALE_AGEING = 0.1, 3.0  # Below that power the baseline is old, and ages so much faster.
# The feedforward's size.
_RAMP = 4.0  # The most that the gain rises in a cycle.
_FIRST = 0.7  # The first amplitude, beside the deviation of the feedback's command.
_FIRST_SHARE = 0.1  # And beside the largest probe, where there is no feedback.
_HELPS = 0.8  # Below this power it grows e-fold in a cycle, and above it in a span.


class Guard(Record):
    baseline: Baseline
    ceiling: Ceiling
    carry: Carry
    first: float  # A setting: the first amplitude, if the feedback's command never moves.
    span: float  # Samples that the loop is taken to need to settle, if the patience is 0,
    window: float  # and those in which the budget is counted.
    last: float  # The last squared error.
    lately: float  # The power over the last cycle or so, or several if the window is that long.
    debt: float  # In samples of the baseline's power.
    credit: float
    patience: float  # Further spans to settle. Harm that outlasts a withdrawal may be a delay.
    extra_rest: float  # In cycles.
    unsettled: float  # Samples for which a feedforward may still have an effect.
    rest: float  # Samples until it may return.
    before: float  # The baseline at the last withdrawal,
    earned: bool  # whether there was credit then,
    harmed: bool  # and whether the patience has doubled since.
    gain: float  # The share of the proposal that is applied.
    failures: int  # Times that it has been blamed.


def set_first(guard: Guard, probe: float) -> None:
    """Take the largest amplitude that the user allows a `probe`."""
    guard.first = _FIRST_SHARE * probe


def pace(guard: Guard, frame: float, told: bool) -> None:
    """Take the learner's time scale as a hint, within the guard's own bounds. It may be 0."""
    cycle = _baseline.cycle(guard.baseline)
    guard.span = max(min(cycle, frame) if frame > 0.0 else cycle, SHORTEST)
    guard.window = max(min(LONGEST_WINDOW * cycle, frame), guard.span) if told else guard.span


def step(guard: Guard, error: float, feedback: float, proposal: float, elapsed: float) -> float:
    """The feedforward to apply. `error` is NaN if there is no reading. `pace` comes first."""
    cycles, growth = elapsed / _baseline.cycle(guard.baseline), 0.0
    if not math.isnan(error):
        _judge(guard, error, feedback, elapsed, cycles)
        growth = cycles if guard.lately < _HELPS else elapsed / guard.span
    carries = CARRIES and (guard.carry.offered or guard.carry.total != 0.0)
    size = abs(proposal) + _carry.size(guard.carry, cycles) if carries else proposal
    _ceiling.follow(guard.ceiling, size, cycles)
    if guard.rest > 0.0:
        guard.gain *= WITHDRAWAL if guard.gain > GONE else 0.0
    else:
        effort = guard.baseline.effort
        first = _FIRST * math.sqrt(effort) if effort > 0.0 else guard.first
        caution = 1.0 / (1.0 + guard.patience)
        _ceiling.grow(guard.ceiling, caution * growth, caution * first)
        guard.gain = min(guard.gain + _RAMP * cycles, _ceiling.share(guard.ceiling))
    feedforward = guard.gain * proposal
    acts = feedforward != 0.0
    if carries:
        _carry.apply(guard.carry, guard.gain, cycles)
        acts = acts or (guard.carry.offered and guard.gain > 0.0)
    guard.unsettled = max(guard.unsettled - elapsed, _settling(guard) * acts)
    return feedforward


def _settling(guard: Guard) -> float:
    return guard.span * (1.0 + guard.patience)


def _judge(guard: Guard, error: float, feedback: float, elapsed: float, cycles: float) -> None:
    usual = _baseline.mean_square(guard.baseline)
    square, most = error * error, LONE * max(guard.last, usual)
    guard.last = min(square, LOUDEST * LOUDEST)
    if square > most:
        square, error = most, math.copysign(math.sqrt(most), error)
    power = square / (usual + TINY)
    guard.lately += cycles * guard.span / guard.window * (min(power, LONE) - guard.lately)
    if guard.unsettled == 0.0 or guard.baseline.watched < SHORTEST_CYCLE:
        if guard.lately < _STALE:
            _baseline.age(guard.baseline, _STALE_AGEING * cycles)
        _baseline.watch(guard.baseline, error, clip(feedback, -LOUDEST, LOUDEST), elapsed)
        _ceiling.note_disuse(guard.ceiling, cycles)
        guard.debt = max(guard.debt + elapsed * (1.0 - TOLERATED), 0.0)
        guard.credit *= 1.0 - _CREDIT_FADE * cycles
    elif guard.rest == 0.0:
        _charge(guard, power, elapsed, cycles)
    if guard.rest > 0.0:
        _wait(guard, elapsed)


def _charge(guard: Guard, power: float, elapsed: float, cycles: float) -> None:
    _baseline.age(guard.baseline, cycles)
    _ceiling.note_use(guard.ceiling, guard.gain, cycles)
    guard.patience *= 1.0 - _FORGIVEN * cycles
    saved = _USEFUL - min(guard.lately, _WORST)
    if saved > 0.0:  # A calm may be only the delay before harm.
        saved /= 1.0 + guard.patience
    guard.credit = clip(guard.credit + cycles * saved, 0.0, MOST_CREDIT)
    guard.debt = max(guard.debt + elapsed * (power - TOLERATED), 0.0)
    budget = (BUDGET + BONUS * guard.credit) * guard.window
    if CARRIES and guard.carry.offered:  # Such loads come in bursts, which are not our doing.
        budget += guard.baseline.burst / (_baseline.mean_square(guard.baseline) + TINY)
    if guard.debt > budget:
        _withdraw(guard)


def _withdraw(guard: Guard) -> None:
    guard.earned, guard.credit = guard.credit > _EARNED, min(guard.credit, _LEFT)
    guard.debt, guard.before, guard.harmed = 0.0, _baseline.mean_square(guard.baseline), False
    guard.extra_rest = 0.0 if guard.earned else min(guard.extra_rest + _EXTRA_REST, MOST_PATIENCE)
    measuring = (REST + guard.extra_rest) * _baseline.cycle(guard.baseline)
    guard.rest = _settling(guard) + max(measuring, _settling(guard))
    guard.lately = max(guard.lately, _SPENT)
    _baseline.doubt(guard.baseline)
    _ceiling.lower(guard.ceiling)


def _wait(guard: Guard, elapsed: float) -> None:
    harmful = guard.lately > (_VIOLENT if guard.earned else _HARMFUL)
    if harmful and guard.unsettled > 0.0 and not guard.harmed:
        _double_patience(guard)
    returns = guard.earned and guard.lately < _RETURNED
    guard.rest = 0.0 if returns else max(guard.rest - elapsed, 0.0)
    if guard.rest == 0.0 and guard.harmed and not guard.earned:
        now = guard.lately * _baseline.mean_square(guard.baseline)
        guard.failures += now < _RETURNED * guard.before


def _double_patience(guard: Guard) -> None:
    guard.unsettled += _settling(guard)
    guard.rest += 2.0 * _settling(guard)
    guard.patience, guard.harmed = min(2.0 * guard.patience + 1.0, MOST_PATIENCE), True


def give_way(guard: Guard, denied: float, elapsed: float) -> None:
    """Take in how much command the limits have `denied` in this sample."""
    if denied > 0.0 or guard.ceiling.cut > 0.0:
        cycles = min(elapsed, LONGEST_STEP) / _baseline.cycle(guard.baseline)
        _ceiling.give_way(guard.ceiling, denied, cycles)


def relieve(guard: Guard, side: float, elapsed: float) -> None:
    """A feedback that is not ours is at its limit on this `side`: 1, -1, or 0 for neither."""
    _carry.give_way(guard.carry, side, min(elapsed, LONGEST_STEP) / _baseline.cycle(guard.baseline))


def stand_down(guard: Guard) -> None:
    """The command is not ours in this sample, so the feedforward will ramp in again."""
    guard.gain = 0.0
    if CARRIES:
        _carry.drop(guard.carry)


def resign(guard: Guard) -> None:
    """Rest as after a failure, and for longer, at the learner's own request."""
    guard.credit = 0.0
    _withdraw(guard)
    _double_patience(guard)
    guard.rest *= _RESIGNED


def restart(guard: Guard) -> None:
    """Keep only the setting and the count."""
    first, failures = guard.first, guard.failures
    clear(guard)
    guard.first, guard.failures = first, failures


def vouch(guard: Guard, variance: float, centre: float, cycle: float, amplitude: float) -> None:
    """Start from a stored baseline, and from the `amplitude` that was applied beside it."""
    _baseline.recall(guard.baseline, variance, centre, cycle)
    _ceiling.recall(guard.ceiling, amplitude)
    guard.gain, guard.credit = 1.0, _EARNED
