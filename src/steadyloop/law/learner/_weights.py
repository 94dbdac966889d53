"""The Gaussian process from the internal model's state to the feedforward.

On the oscillator's circle a stationary covariance is diagonal in the harmonics, so the posterior is
one independent weight for each line. A weight is kept as the error that its line would cause with
no feedforward; dividing by the loop's response gives the ideal command.
"""

import cmath
import math

from steadyloop.gp import _stacking as stacking
from steadyloop.gp import _streaming as streaming
from steadyloop.gp._streaming import power, quotient
from steadyloop.law.learner import _internal_model as model
from steadyloop.law.learner import _lines as lines
from steadyloop.law.learner import _timing as timing
from steadyloop.law.learner._state import (
    ABSENT,
    ERROR,
    FORCE,
    HOPS,
    KNOWN,
    LEAVING,
    PROBED,
    REVIEW,
    SEEN,
    SHORTFALL,
    WINDOW,
    Learner,
    Tone,
)

_REACH = 0.25  # Share by which a frequency may move, with the response following it by its delay.
# With a share s of the commands clipped, min(1, this * s) of what was lost counts as never asked
# for. Rare clipping is then made up for, and lasting saturation winds nothing up.
_CLIPPING_ACCEPTED = 3.0
_LATE, _LATE_GAIN = 1.3, 0.35  # With so many hops of delay, no prior may have more than this gain,
_DAMPED_GAIN = 0.2  # or than this once the tone has rung.
_PENALTY_STEP = 1.2  # By which the price of feedforward moves each hop, when room is short.


def measure(tone: Tone) -> None:
    """Work out the error that each line would have caused with no feedforward."""
    accepted = min(_CLIPPING_ACCEPTED * model.mean_of(tone, model.CLIPPED, WINDOW), 1.0)
    fundamental, haste, removed = model.frequency(tone), timing.haste(tone), 0.0
    for index in range(tone.count):
        line = tone.lines[index]
        applied = line.value[FORCE] + line.value[SHORTFALL] * (
            accepted if line.stage == KNOWN else 1.0
        )
        if line.stage == KNOWN:
            # The delay says both how a change of feedforward arrives late, and how the response
            # turns when the frequency moves from where it was measured.
            delay = line.delay * tone.speed
            line.arrived += quotient(applied - line.arrived, 1.0 + delay)
            if tone.held or tone.spoilt:  # Let no upset linger in the filter.
                line.arrived = applied
            moved = min(max(fundamental / line.measured_at - 1.0, -_REACH), _REACH)
            turn = cmath.exp(1j * moved * line.measured_at * (index + 1) * line.delay)
            line.load = line.value[ERROR] * turn + line.response * line.arrived
            line.load *= 1.0 - 1j * haste * (index + 1) * delay * tone.engaged
        else:
            line.load = line.value[ERROR] + line.response * applied
        claimed = min(power(line.load), line.proven) if line.stage == KNOWN else power(line.load)
        removed += claimed - power(line.value[ERROR])
        if line.stage != ABSENT:
            streaming.advance(line.weight)
    tone.removed = removed
    timing.advance_clock(tone)


def learn(tone: Tone) -> float:
    """Condition timing and shape on the last window.

    Once a block, return the share of the anchor's power that its forecast missed; otherwise -1.
    """
    scoring = tone.turn == REVIEW and tone.forecasting == 1
    anchor = tone.lines[tone.anchor]
    timed = anchor.stage != PROBED
    # A loop that answers late rings under the fast priors, which then look the best at following
    # their own ringing.
    late = anchor.stage == KNOWN and abs(anchor.delay) * tone.speed > _LATE
    fastest = tone.clock.fastest = _DAMPED_GAIN if tone.damped else _LATE_GAIN if late else 1.0
    missed = timing.keep_time(tone, scoring) if timed else 0.0
    # The anchor's phase belongs to the clock. The other lines are read against the clock's
    # estimate, since the anchor's noise would reach them multiplied by their harmonic number.
    lead = timing.window_time(tone) - streaming.predict(tone.clock, 0.0).real
    turn, step, strength = 1 + 0j, cmath.exp(-1j * lead * model.frequency(tone)), 0.0
    for index in range(tone.count):
        line = tone.lines[index]
        turn *= step
        if index == tone.anchor and timed and not timing.is_beating(tone):
            line.load = tone.reference * math.sqrt(power(quotient(line.load, tone.reference)))
        else:
            line.load *= turn
        if line.stage == SEEN or line.stage == KNOWN:
            if scoring:
                line.weight.fastest = fastest
                line.weight.memory = (
                    streaming.LONG_MEMORY if timing.is_beating(tone) else streaming.SHORT_MEMORY
                )
                if timing.is_beating(tone):
                    stacking.judge(line.stack, line.weight, line.load)
                miss = streaming.judge(line.weight, model.WEIGHT_PRIORS, line.load)
                if index == tone.anchor:
                    missed += miss / max(power(line.load), power(lines.predicted(line)), 1e-300)
            streaming.observe(line.weight, model.WEIGHT_PRIORS, line.load)
        if line.stage != ABSENT:
            strength += power(lines.predicted(line))
    tone.strength = strength
    return missed if scoring and timed else -1.0


def forecast(tone: Tone) -> None:
    """Put predictions for the end of the next block on record."""
    streaming.forecast(tone.clock, float(HOPS))
    for index in range(tone.count):
        if tone.lines[index].stage != ABSENT:
            streaming.forecast(tone.lines[index].weight, float(HOPS))
    tone.forecasting = 1


def plan(learner: Learner, tone: Tone) -> None:
    """Set each line's feedforward for the next hop: the posterior mean, as far as there is room."""
    demand = cheapest = tone.variance = 0.0
    for index in range(tone.count):
        line = tone.lines[index]
        if line.stage == KNOWN:
            demand += power(ideal_force(tone, index))
            tone.variance += (
                0.5 * streaming.variance(line.weight, model.WEIGHT_PRIORS) / power(line.response)
            )
            cheapest = max(cheapest, power(line.response))
    fit = min(learner.room / math.sqrt(demand), 1.0) if demand > 0.0 else 1.0
    # Short of room, a price on feedforward drops first the lines that buy the least with it.
    if fit < 1.0:
        tone.effort_penalty = max(tone.effort_penalty * _PENALTY_STEP, 1e-6 * cheapest)
        tone.effort_penalty = min(tone.effort_penalty, cheapest)
    elif tone.effort_penalty > 1e-6 * cheapest:
        tone.effort_penalty /= _PENALTY_STEP**0.25
    else:
        tone.effort_penalty = 0.0

    acting = False
    for index in range(tone.count):
        line = tone.lines[index]
        force = 0j
        if tone.engaged and line.stage == KNOWN:
            force = fit * ideal_force(tone, index)
        elif line.stage == PROBED:
            force = line.level
        if line.gap_hops < 0:
            line.gap, line.gap_hops = model.last_force(tone, index) - force, -line.gap_hops
        if line.gap_hops:
            line.gap *= 1.0 - 1.0 / line.gap_hops
            line.gap_hops -= 1
            force += line.gap
        load = 0j
        if line.stage != ABSENT and tone.stage != LEAVING:
            load = streaming.predict(line.weight, model.LEAD) - line.response * force
        model.aim(tone, index, force, load)
        acting |= force != 0
    tone.acting = WINDOW + 1 if acting else max(tone.acting - 1, 0)


def ideal_force(tone: Tone, index: int) -> complex:
    """The feedforward that cancels a line whose response is known."""
    line = tone.lines[index]
    inverse = line.response.conjugate() * (1.0 / (power(line.response) + tone.effort_penalty))
    ahead = model.LEAD + line.delay.real * tone.speed
    if line.stack.advantage > 0.0 and timing.is_beating(tone):
        return complex(stacking.predict(line.stack, line.weight, ahead) * inverse)
    return complex(streaming.predict(line.weight, ahead) * inverse)
