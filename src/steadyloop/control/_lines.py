"""What each line teaches: the tone's timing, its shape, and which harmonics are really there."""

import cmath
import math

from steadyloop._base.compiler import outline, stage
from steadyloop.control import _discovery as discovery
from steadyloop.control import _internal_model as model
from steadyloop.control._state import (
    ABSENT,
    ERROR,
    FORCE,
    HISTORY,
    HOPS,
    KNOWN,
    PROBED,
    PROVED,
    REVIEW,
    SEEN,
    SHORTFALL,
    WINDOW,
    Learner,
    Line,
    Tone,
)
from steadyloop.gp import _streaming as streaming
from steadyloop.gp._streaming import power

# Priors in time, as (times integrated, gain per hop); a stream starts on the first. The fastest
# stay stable when the loop's response is wrong by half, and the slowest average out the noise.
WEIGHT_PRIORS = streaming.ladder(
    (0, 0.5), (0, 0.2), (0, 0.07), (0, 0.025), (0, 0.008), (1, 0.45), (1, 0.25), (1, 0.1)
)
CLOCK_PRIORS = streaming.ladder(
    (1, 0.5), (1, 0.33), (1, 0.2), (1, 0.1), (1, 0.03), (2, 0.35), (2, 0.2), (2, 0.08)
)

_APPEARS, _VANISHES = 10.0, 2.0  # A line's evidence, as minus the logarithm of the odds of chance.
_SPANS = (3, 6, HISTORY)  # Blocks tested: a strong line shows in few, a faint one needs many.
_FAINTEST = 1e-12  # In power, beside the whole tone. Fainter lines are rounding.
_CROWDED = 0.5  # Cycles of their beat in a block, below which two tones would fight over a line.
_ANCHOR_LOST = 4.0  # Another line takes over the timing when it has this many times the power.
_STRAY_TURN = 0.005  # Radians a block. A harmonic that turns faster is a tone of its own.
_STRAY_BLOCKS = 6  # It must turn steadily for this long,
_STRAY_SHARE = 1e-3  # and hold this share of the tone's power.
# With a share s of the commands clipped, min(1, this * s) of what was lost counts as never asked
# for. Rare clipping is then made up for, and lasting saturation winds nothing up.
_CLIPPING_ACCEPTED = 3.0


@stage
def measure(tone: Tone) -> None:
    """Work out the error that each line would have caused with no feedforward."""
    accepted = min(_CLIPPING_ACCEPTED * model.mean_of(tone, model.CLIPPED, WINDOW), 1.0)
    removed = 0.0
    for index in range(tone.count):
        line = tone.lines[index]
        applied = line.value[FORCE] + accepted * line.value[SHORTFALL]
        line.load = line.value[ERROR] + line.response * applied
        removed += power(line.load) - power(line.value[ERROR])
        if line.stage != ABSENT:
            streaming.advance(line.weight)
    tone.removed = removed
    model.advance_clock(tone)


@stage
def choose_anchor(tone: Tone) -> None:
    """After the first window, take the anchor's amplitude as the shape that keeps time."""
    if tone.anchor < 0:
        tone.anchor = 0
        for index in range(tone.count):
            if power(tone.lines[index].load) > power(tone.lines[tone.anchor].load):
                tone.anchor = index
    _admit(tone.lines[tone.anchor])


@stage
def _admit(line: Line) -> None:
    line.stage, line.stall = SEEN, 0.0
    streaming.start(line.weight, line.load, 0j, 1.0)


@stage
def learn(tone: Tone) -> float:
    """Condition timing and shape on the last window. At the end of a block, also return the
    power by which the forecasts made a block ago have missed; otherwise, or with none made, -1."""
    scoring = tone.turn == REVIEW and tone.forecasting == 1
    anchor = tone.lines[tone.anchor]
    missed, lead = 0.0, 0.0
    if anchor.stage != PROBED:
        lead = cmath.phase(anchor.load * streaming.predict(anchor.weight, 0.0).conjugate())
        lead /= tone.anchor + 1
        fundamental = model.frequency(tone)
        time = model.window_time(tone) - lead / fundamental + 0j
        if scoring:
            slip = streaming.judge(tone.clock, CLOCK_PRIORS, time) * fundamental**2
            tone.slip = max(slip, 0.25 * tone.slip) if tone.blocks > 2 else slip
            missed = slip * (tone.anchor + 1) ** 2 * power(anchor.load)
        streaming.observe(tone.clock, CLOCK_PRIORS, time)

    turn, step, size = 1 + 0j, cmath.exp(-1j * lead), 0.0
    for index in range(tone.count):
        line = tone.lines[index]
        turn *= step
        line.load *= turn
        if line.stage in (SEEN, KNOWN):
            if scoring:
                missed += streaming.judge(line.weight, WEIGHT_PRIORS, line.load)
            streaming.observe(line.weight, WEIGHT_PRIORS, line.load)
        if line.stage != ABSENT:
            size += power(streaming.predict(line.weight, 0.0))
    tone.strength = size
    return missed if scoring and anchor.stage != PROBED else -1.0


@stage
def forecast(tone: Tone) -> None:
    """Put predictions for the end of the next block on record."""
    streaming.forecast(tone.clock, float(HOPS))
    for index in range(tone.count):
        if tone.lines[index].stage != ABSENT:
            streaming.forecast(tone.lines[index].weight, float(HOPS))
    tone.forecasting = 1


@stage
def recent(line: Line, back: int) -> complex:
    """The line's load, `back` blocks before the last one on record."""
    load: complex = line.history[(line.recorded - 1 - back) % HISTORY]
    return load


@stage
def _evidence(line: Line) -> float:
    """Minus the log of the odds that noise alone looks so steady: an F test of a complex mean."""
    total, squares, count, best = 0j, 0.0, 0, 0.0
    for span in _SPANS:
        if span > line.recorded:
            break
        while count < span:
            total += recent(line, count)
            squares += power(recent(line, count))
            count += 1
        scatter = max(squares - power(total) / span, 1e-15 * squares)
        if scatter > 0.0:
            best = max(best, (span - 1) * math.log(squares / scatter))
    return best


@outline
def review(learner: Learner, own: int) -> None:
    """Once a block: admit the harmonics that have shown themselves, and drop those that left."""
    tone = learner.tones[own]
    fundamental, highest = model.frequency(tone), 0
    for index in range(tone.count):
        line = tone.lines[index]
        if line.stage != PROBED and line.age >= WINDOW:
            line.history[line.recorded % HISTORY] = line.load
            line.recorded += 1
            line.wait = max(line.wait - 1, 0)
            frequency = (index + 1) * fundamental
            if line.stage == ABSENT:
                if _has_appeared(tone, line) and _has_room(learner, own, frequency):
                    _admit(line)
            elif index != tone.anchor:
                _review_line(learner, tone, index, frequency)
        if line.stage != ABSENT:
            highest = index + 1
    if tone.stage == PROVED:
        model.widen(tone, highest)


@stage
def _has_appeared(tone: Tone, line: Line) -> bool:
    return power(line.load) > _FAINTEST * tone.strength and _evidence(line) > _APPEARS


@stage
def _has_room(learner: Learner, own: int, frequency: float) -> bool:
    owner, distance = discovery.nearest_line(learner, frequency, own, learner.tones[own].brood)
    if frequency > model.HIGHEST_FREQUENCY:
        return False
    if owner < 0:
        return True
    span = max(model.block(learner.tones[own]), model.block(learner.tones[owner]))
    return distance * span > 2.0 * math.pi * _CROWDED


@stage
def _review_line(learner: Learner, tone: Tone, index: int, frequency: float) -> None:
    line = tone.lines[index]
    size = power(streaming.predict(line.weight, 0.0))
    gone = line.recorded >= _SPANS[1] and _evidence(line) < _VANISHES
    turn = _steady_turn(line) if tone.stage == PROVED and size > _STRAY_SHARE * tone.strength else 0.0
    if gone or turn != 0.0 or frequency > math.pi:
        line.stage, line.recorded = ABSENT, 0
        release(tone, index, HOPS)
        if turn != 0.0:
            line.age = -2 * HOPS  # The new tone has first claim on it.
            stray = frequency + turn / model.block(tone)
            discovery.launch(learner, stray, 0, 0.0, size, tone.error_offset, tone.brood)
    elif size > _ANCHOR_LOST * power(streaming.predict(tone.lines[tone.anchor].weight, 0.0)):
        tone.anchor = index


@stage
def _steady_turn(line: Line) -> float:
    """The angle by which the line turns in a block, if that explains how it changes; else 0."""
    if line.recorded <= _STRAY_BLOCKS:
        return 0.0
    product, change, left = 0j, 0.0, 0.0
    for back in range(_STRAY_BLOCKS):
        product += recent(line, back) * recent(line, back + 1).conjugate()
    turn = cmath.phase(product)
    step = cmath.exp(1j * turn)
    for back in range(_STRAY_BLOCKS):
        change += power(recent(line, back) - recent(line, back + 1))
        left += power(recent(line, back) - step * recent(line, back + 1))
    return turn if abs(turn) > _STRAY_TURN and left < 0.1 * change else 0.0


@stage
def release(tone: Tone, index: int, hops: int) -> None:
    """Let a line's feedforward glide to its new target over `hops` hops, not jump to it.

    A ramp that lasts a whole period has no mean, so it does not kick a slow or integrating plant.
    """
    tone.lines[index].gap_hops = -hops
    tone.quiet = 0
