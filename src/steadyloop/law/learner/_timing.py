"""Keeping a tone's oscillator in step with the load.

The clock is a streaming Gaussian process over the times at which the load reaches the end of each
hop. One line, the anchor, corrects it by its phase.
"""

import cmath
import math

from steadyloop.gp import _streaming as streaming
from steadyloop.gp._streaming import power
from steadyloop.law.learner import _internal_model as model
from steadyloop.law.learner import _lines as lines
from steadyloop.law.learner._state import (
    HOPS,
    Tone,
)

# Rungs of the ladder of clock priors.
STEADY_CLOCK = 4  # The slowest, with a constant pace.
_PLAIN_CLOCK = 2  # One of middling speed, with a constant pace.
_SMOOTH_CLOCK = 6  # One that follows a drift without lag, and little of the noise.

# Following the load.
_STEERING = 0.25  # The most that one hop may be stretched or shrunk to catch up with the load.
_BEATING, _BEAT_RATE = 0.4, 0.07  # An anchor beats if, in this share of recent blocks, its size
_SWELL = 2e-3  # has changed as much as its phase, and by this share of its power.
_OUTRUN = 2.0  # Radians. A load this far from a steady clock is drifting, whatever else it does.

# Coasting, while the anchor is probed.
_STEADY = 3e-4  # A clock may coast if its phase is forecast this well, in radians squared,
_STEADY_ADRIFT = 5e-5  # or this well if its pace seems to be changing.
_YOUNG = 24.0  # Hops of measurements before a clock is taken to know that the pace is constant.
_CURVED = 3.0  # A clock coasts on a changing pace only if that is this many times its misses.


def advance_clock(tone: Tone) -> None:
    """Move the clock on by a hop, keeping the end of the last hop as its origin."""
    streaming.advance(tone.clock)
    for prior in range(streaming.PRIORS):
        tone.clock.level[prior] -= tone.durations[0]
        tone.clock.forecast[prior] -= tone.durations[0]


def window_time(tone: Tone) -> float:
    """When the oscillator was, on average, during the last window; negative, in samples."""
    total = time = 0.0
    for hop in range(HOPS):
        time -= tone.durations[hop]
        total += time + (tone.durations[hop] - tone.durations[hop + 1]) / 6.0
    return total / HOPS


def haste(tone: Tone) -> float:
    """Radians a hop by which the oscillator gained on the load's usual pace in the last window."""
    duration = 0.5 * (tone.durations[0] + tone.durations[HOPS])
    for hop in range(1, HOPS):
        duration += tone.durations[hop]
    usual = tone.clock.slope[_SMOOTH_CLOCK].real + tone.clock.curve[_SMOOTH_CLOCK].real * 0.5
    return float(2.0 * math.pi * tone.cycles / HOPS * (1.0 - duration / (HOPS * usual)))


def steer(tone: Tone) -> None:
    """Set the oscillator's speed so that it ends the next hop when the load does."""
    usual = model.block(tone) / HOPS
    due = streaming.predict(tone.clock, model.LEAD).real
    speed = 1.0 / min(max(due, (1.0 - _STEERING) * usual), (1.0 + _STEERING) * usual)
    tone.position = min((tone.position - 1.0) * speed / tone.speed, 1.0)
    tone.speed = speed


def is_beating(tone: Tone) -> bool:
    """Lines too close to part beat in size and phase alike. The weights follow that better than
    the clock can, so the clock then keeps a steady pace."""
    return bool(tone.beating > _BEATING)


def keep_time(tone: Tone, scoring: bool) -> float:
    """Correct the clock by the anchor's phase. When scoring, return its squared error in phase."""
    anchor, clock = tone.lines[tone.anchor], tone.clock
    speed = (tone.anchor + 1) * model.frequency(tone)
    if tone.reference == 0:
        lead = (window_time(tone) - streaming.predict(clock, 0.0).real) * speed
        tone.reference = anchor.load * cmath.exp(-1j * lead)
    time = window_time(tone) - cmath.phase(anchor.load * tone.reference.conjugate()) / speed + 0j
    slip = 0.0
    if scoring and anchor.recorded:
        swell = (abs(anchor.load) - abs(lines.recent(anchor, 0))) ** 2 / power(anchor.load)
        quickest = power(time - clock.forecast[0]) * speed**2
        tone.beating += _BEAT_RATE * ((swell > max(0.5 * quickest, _SWELL)) - tone.beating)
        if power(time - clock.level[STEADY_CLOCK]) * speed**2 > _OUTRUN**2:
            tone.beating = min(tone.beating, 0.5 * _BEATING)
        if is_beating(tone):
            clock.best, tone.slip = STEADY_CLOCK, 0.0
        else:
            slip = streaming.judge(clock, model.CLOCK_PRIORS, time) * speed**2
            tone.slip = max(slip, 0.25 * tone.slip) if tone.blocks > 4 else slip
    streaming.observe(clock, model.CLOCK_PRIORS, time)
    return slip


def is_steady(tone: Tone) -> bool:
    """Whether the clock can coast. A slow prior's misses are noise, and hardly move its pace."""
    pace = (
        streaming.GAINS[model.CLOCK_PRIORS][tone.clock.best][0]
        / streaming.GAINS[model.CLOCK_PRIORS][0][0]
    )
    youth = min(_YOUNG / tone.clock.points[tone.clock.best], 1.0)
    drifting = _bend(tone, _SMOOTH_CLOCK) > tone.slip
    return bool(tone.slip * max(pace, youth) ** 2 < (_STEADY_ADRIFT if drifting else _STEADY))


def prepare_to_coast(tone: Tone) -> None:
    """Drop a change of pace that may be noise: over a probe it would grow into a large error."""
    if 0.0 < _bend(tone, tone.clock.best) < _CURVED**2 * tone.slip:
        tone.clock.best = _PLAIN_CLOCK


def _bend(tone: Tone, prior: int) -> float:
    """The square of what a prior's change of pace does to the anchor's phase in a block."""
    speed = (tone.anchor + 1) * model.frequency(tone)
    return float((tone.clock.curve[prior].real * HOPS**2 * speed) ** 2)
