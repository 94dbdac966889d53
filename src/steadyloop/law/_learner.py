"""The parts that estimate, and the ways to give one of their memories a load or take it away."""

from typing import Annotated

from steadyloop._base.subset import Array, Record, clear
from steadyloop.law import _angle
from steadyloop.law._angle import FREE, TOLD
from steadyloop.law._capacity import CARRIES, MEMORIES
from steadyloop.law._numbers import Random
from steadyloop.law._policy import Policy
from steadyloop.law.angles import _angles
from steadyloop.law.angles._angles import Angles
from steadyloop.law.cycle import _memory
from steadyloop.law.cycle._memory import Memory
from steadyloop.law.finder._finder import Finder
from steadyloop.law.gate._gate import Gate
from steadyloop.law.guard._carry import GONE, WITHDRAWAL
from steadyloop.law.response import _response
from steadyloop.law.response._response import Response
from steadyloop.law.short._short import ShortMemory
from steadyloop.law.signal import _memory as _signals
from steadyloop.law.signal._memory import SignalMemory


class Learner(Record):
    withdrawn: float  # Feedforward that has been taken away,
    fading: float  # and the share of it that is still applied, since a step would ring the loop.
    random: Random
    gate: Gate
    angles: Angles
    policy: Policy
    response: Response
    finder: Finder
    short: ShortMemory
    memories: Annotated[Array[Memory], MEMORIES]  # One for each of the angles.
    signals: SignalMemory


def is_held(learner: Learner, index: int) -> bool:
    return learner.angles.each[index].kind != FREE


def is_proved(learner: Learner, index: int) -> bool:
    return is_held(learner, index) and learner.memories[index].evidence.proved


def begin(learner: Learner, index: int, kind: int, speed: float, shortest: float) -> None:
    """Give a memory an angle of this `kind`, and have it start with nothing learnt."""
    free(learner, index)
    _angle.assign(learner.angles.each[index], kind)
    _memory.begin(learner.memories[index], index + 1 if kind == TOLD else 0, speed, shortest)


def withdraw(learner: Learner, index: int) -> None:
    """Have a memory's feedforward fade out. What it has learnt stays, and must be proved again."""
    if is_held(learner, index):
        force = _memory.withdraw(learner.memories[index])
        fade_out(learner, force * learner.angles.each[index].live)


def free(learner: Learner, index: int) -> None:
    withdraw(learner, index)
    _angle.assign(learner.angles.each[index], FREE)


def fade_out(learner: Learner, force: float) -> None:
    if force != 0.0:
        learner.withdrawn, learner.fading = learner.fading * learner.withdrawn + force, 1.0


def fade(learner: Learner, at_once: bool) -> float:
    """What is left in this sample of the feedforward that was taken away."""
    learner.fading *= WITHDRAWAL if learner.fading > GONE and not at_once else 0.0
    return learner.fading * learner.withdrawn


def forget(learner: Learner) -> None:
    """Drop everything learnt, at once."""
    _angles.forget(learner.angles)
    _response.restart(learner.response)
    clear(learner.finder)
    clear(learner.short)
    if CARRIES:
        _signals.forget(learner.signals)
    learner.withdrawn = learner.fading = 0.0
