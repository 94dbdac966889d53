"""Puts what was learnt into a loop that may be running, without a bump."""

import cmath
import math

from steadyloop.law import _learner, _loop, _pid
from steadyloop.law._angle import FOUND, RECIPE, TOLD
from steadyloop.law._capacity import CARRIES, FIRST_RECIPE, HARMONICS, MEMORIES, RECIPES, SHAFTS
from steadyloop.law._loop import Loop
from steadyloop.law._numbers import clip
from steadyloop.law._orders import order_of
from steadyloop.law.guard import _carry
from steadyloop.law.signal._layout import ACCELERATION
from steadyloop.law.storage._learnt import Learnt, LearntMemory


def played(loop: Loop) -> float:
    """The last feedforward, apart from what the setpoint and the signals had led to."""
    return loop.feedforward - loop.guard.carry.total if CARRIES else loop.feedforward


def replace(loop: Loop, learnt: Learnt, in_step: bool, before: float) -> None:
    """Forget, and install `learnt`, in a loop that last `played` so much `before`.

    A memory that was not being applied must be proved again. What the guard carries stays, and so
    does the setpoint's motion, since the signal memory acts on their changes.
    """
    if not CARRIES:
        _replace(loop, learnt, in_step, before)
        return
    terms, carried = loop.learner.signals.terms, loop.guard.carry.total
    speed, acceleration = terms.setpoint.speed, terms.each[ACCELERATION].value
    loop.feedforward -= carried
    _carry.drop(loop.guard.carry)
    _replace(loop, learnt, in_step, before)
    loop.feedforward = loop.guard.carry.total = carried
    terms.setpoint.speed, terms.each[ACCELERATION].value = speed, acceleration


def _replace(loop: Loop, learnt: Learnt, in_step: bool, before: float) -> None:
    learner, angles, acting = loop.learner, loop.learner.angles, 0.0
    frozen, recipe, turns = learner.policy.frozen, angles.recipe - 1, math.nan
    if RECIPES > 0 and recipe >= 0 and angles.each[FIRST_RECIPE + recipe].live:
        turns = angles.each[FIRST_RECIPE + recipe].turns
    _loop.forget(loop)
    if not loop.learns:
        return
    _loop.freeze(loop)
    _loop.install(loop, learnt, in_step)
    for index in range(MEMORIES):
        kept = learnt.memories[index]
        if not kept.engaged:
            _learner.withdraw(learner, index)
        elif index < SHAFTS and kept.kind == TOLD and index < angles.shaft_count:
            acting += _value(kept, angles.shafts[index].angle)
        elif kept.kind == FOUND and in_step:
            acting += _value(kept, kept.angle)
        if kept.kind == RECIPE and index == FIRST_RECIPE + recipe and not math.isnan(turns):
            _loop.rejoin_cycle(loop, recipe, turns)
            end = learner.memories[index].fourier.end * (kept.padding > 0.0)
            acting += kept.engaged * (_value(kept, turns) - end)
    if loop.guard.gain > 0.0:
        # Forgetting has left the old feedforward as an offset that fades slowly, which under a fast
        # load moves the plant more than the load does. Only the jump has to go, and quickly.
        _pid.hide(loop.pid, -before)
        cap = loop.largest_feedforward
        _learner.fade_out(learner, before - clip(acting, -cap, cap))
    if not frozen:
        _loop.resume(loop)


def _value(kept: LearntMemory, turns: float) -> float:
    total = 0.0
    for index in range(min(kept.count, HARMONICS)):
        basis = cmath.rect(1.0, math.tau * order_of(index) * turns)
        total += (kept.harmonics[index].force * basis).real
    return total
