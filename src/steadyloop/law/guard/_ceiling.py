"""Bounds the size of the feedforward: it starts small, grows slowly, and gives way at a limit."""

import math

from steadyloop._base.subset import Record
from steadyloop.law._numbers import TINY

_FADE = 0.1  # Of the allowed amplitude, in each cycle without a feedforward.
_PEAK_FADE = 0.25  # Each cycle. It is slow enough to leave the feedforward its shape.
_USUAL_RATE = 0.3  # Each cycle, so that a last burst is no part of the usual amplitude.
_HEADROOM = 1.3  # Over that amplitude, after a withdrawal.
_GIVE_WAY = 2.0  # Share given up in a cycle, if a limit denies as much as the whole amplitude,
_FASTEST = 5.0  # and the most.
_RETURN = 0.05  # Each cycle, times the root of that share: all is taken back in 40 cycles.


class Ceiling(Record):
    allowed: float  # The largest amplitude that may be applied,
    usual: float  # that which has been,
    peak: float  # and that which is proposed.
    cut: float  # The share that has been given up to the feedback.


def follow(ceiling: Ceiling, proposal: float, cycles: float) -> None:
    ceiling.peak = max(abs(proposal), ceiling.peak * (1.0 - _PEAK_FADE * cycles))


def grow(ceiling: Ceiling, growth: float, least: float) -> None:
    """Allow `least`, and a relative `growth` if more is proposed than is allowed."""
    if ceiling.peak > ceiling.allowed:
        ceiling.allowed *= 1.0 + growth
    ceiling.allowed = max(ceiling.allowed, least)


def share(ceiling: Ceiling) -> float:
    """Of the proposal, that may be applied."""
    return (1.0 - ceiling.cut) * min(ceiling.allowed / (ceiling.peak + TINY), 1.0)


def note_use(ceiling: Ceiling, gain: float, cycles: float) -> None:
    ceiling.usual += _USUAL_RATE * cycles * (gain * ceiling.peak - ceiling.usual)


def note_disuse(ceiling: Ceiling, cycles: float) -> None:
    ceiling.allowed *= 1.0 - _FADE * cycles


def lower(ceiling: Ceiling) -> None:
    """Take back any growth that came just before harm."""
    ceiling.allowed = min(ceiling.allowed, _HEADROOM * ceiling.usual)


def recall(ceiling: Ceiling, amplitude: float) -> None:
    ceiling.allowed = ceiling.usual = amplitude


def give_way(ceiling: Ceiling, denied: float, cycles: float) -> None:
    """Yield to the feedback, in a sample in which the limits have `denied` so much command."""
    rate = min(_GIVE_WAY * denied / (ceiling.peak + TINY), _FASTEST)
    ceiling.cut += min(rate * cycles, 1.0) * (1.0 - ceiling.cut)
    ceiling.cut = max(ceiling.cut - _RETURN * cycles * math.sqrt(ceiling.cut), 0.0)
