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

_APPEARS, _VANISHES = 10.0, 2.0  # A line's evidence, as minus the logarithm of the odds of chance.
_FAINT_DOUBT = 4.0  # More is asked of a faint line: there are many, and each is tested for ever.
_SPANS = (3, 6, HISTORY)  # Blocks tested: a strong line shows in few, a faint one needs many.
_FAINTEST = 1e-12  # In power, beside the whole tone. Fainter lines are rounding.
_CROWDED = 0.4  # Cycles of their beat in a block, below which two tones would fight over a line.
# An anchor beats when, in this share of recent blocks, its size has changed as much as its phase
_BEATING, _BEAT_RATE = 0.4, 0.07
_SWELL = 4e-4  # and by more than this share of its power.
_REACH = 0.25  # Share by which a frequency may move, with the response following it by its delay.
_ANCHOR_LOST = 2.0  # Another line takes over the timing when it is this much better at it.
# A harmonic that turns steadily is a tone of its own. Each test is a number of blocks, and the
# share of the line's changes in them that a steady turn may leave unexplained.
_STRAYING = ((5, 0.01), (12, 0.15))
_STRAY_TURN = 0.005  # Radians a block. A slower turn costs nothing to follow as it is.
_STRAY_SHARE = 1e-3  # It must hold this share of the tone's power.
# With a share s of the commands clipped, min(1, this * s) of what was lost counts as never asked
# for. Rare clipping is then made up for, and lasting saturation winds nothing up.
_CLIPPING_ACCEPTED = 3.0


@stage
def measure(tone: Tone) -> None:
    """Work out the error that each line would have caused with no feedforward."""
    accepted = min(_CLIPPING_ACCEPTED * model.mean_of(tone, model.CLIPPED, WINDOW), 1.0)
    fundamental, haste, removed = model.frequency(tone), model.haste(tone), 0.0
    for index in range(tone.count):
        line = tone.lines[index]
        applied = line.value[FORCE] + accepted * line.value[SHORTFALL]
        if line.stage == KNOWN:
            # The delay says both how a change of feedforward arrives late, and how the response
            # turns when the frequency moves from where it was measured.
            delay = line.delay * tone.speed
            line.arrived += (applied - line.arrived) / (1.0 + delay)
            moved = min(max(fundamental / line.measured_at - 1.0, -_REACH), _REACH)
            turn = cmath.exp(1j * moved * line.measured_at * (index + 1) * line.delay)
            line.load = line.value[ERROR] * turn + line.response * line.arrived
            line.load *= 1.0 - 1j * haste * (index + 1) * delay * tone.engaged
        else:
            line.load = line.value[ERROR] + line.response * applied
        removed += power(line.load) - power(line.value[ERROR])
        if line.stage != ABSENT:
            streaming.advance(line.weight)
    tone.removed = removed
    model.advance_clock(tone)


@stage
def first_look(tone: Tone) -> None:
    """After the first window, take the anchor's amplitude as the shape that keeps time."""
    if tone.anchor < 0:
        tone.anchor = 0
        largest = sharpest = 0.0
        for index in range(tone.count):
            largest = max(largest, power(tone.lines[index].load))
        for index in range(tone.count):
            size = power(tone.lines[index].load)
            if size > model.TIMEKEEPER * largest and size * (index + 1) ** 2 > sharpest:
                tone.anchor, sharpest = index, size * (index + 1) ** 2
    _admit(tone.lines[tone.anchor])


@stage
def _admit(line: Line) -> None:
    line.stage, line.stall = SEEN, 0.0
    streaming.start(line.weight, model.WEIGHT_PRIORS, line.load, 0j, 1.0)


@stage
def learn(tone: Tone) -> float:
    """Condition timing and shape on the last window.

    Once a block, return the share of the anchor's power that its forecast missed; otherwise -1.
    """
    scoring = tone.turn == REVIEW and tone.forecasting == 1
    anchor = tone.lines[tone.anchor]
    timed = anchor.stage != PROBED
    missed = _keep_time(tone, scoring) if timed else 0.0
    # The anchor's phase belongs to the clock. The other lines are read against the clock's
    # estimate, since the anchor's noise would reach them multiplied by their harmonic number.
    lead = model.window_time(tone) - streaming.predict(tone.clock, 0.0).real
    turn, step, strength = 1 + 0j, cmath.exp(-1j * lead * model.frequency(tone)), 0.0
    for index in range(tone.count):
        line = tone.lines[index]
        turn *= step
        if index == tone.anchor and timed and not is_beating(tone):
            line.load = tone.reference * (abs(line.load) / abs(tone.reference))
        else:
            line.load *= turn
        if line.stage in (SEEN, KNOWN):
            if scoring:
                line.weight.memory = (
                    streaming.LONG_MEMORY if is_beating(tone) else streaming.SHORT_MEMORY
                )
                miss = streaming.judge(line.weight, model.WEIGHT_PRIORS, line.load)
                if index == tone.anchor:
                    missed += miss / max(power(line.load), power(predicted(line)), 1e-300)
            streaming.observe(line.weight, model.WEIGHT_PRIORS, line.load)
        if line.stage != ABSENT:
            strength += power(predicted(line))
    tone.strength = strength
    return missed if scoring and timed else -1.0


@stage
def predicted(line: Line) -> complex:
    """The posterior mean of a line's load in the last window."""
    return streaming.predict(line.weight, 0.0)


@stage
def is_beating(tone: Tone) -> bool:
    """Lines too close to part beat in size and phase alike. The weights follow that better than
    the clock can, so the clock then keeps a steady pace."""
    return bool(tone.beating > _BEATING)


@stage
def _keep_time(tone: Tone, scoring: bool) -> float:
    """Correct the clock by the anchor's phase. When scoring, return its squared error in phase."""
    anchor, clock = tone.lines[tone.anchor], tone.clock
    speed = (tone.anchor + 1) * model.frequency(tone)
    if tone.reference == 0:
        lead = (model.window_time(tone) - streaming.predict(clock, 0.0).real) * speed
        tone.reference = anchor.load * cmath.exp(-1j * lead)
    time = model.window_time(tone) - cmath.phase(anchor.load / tone.reference) / speed + 0j
    slip = 0.0
    if scoring and anchor.recorded:
        swell = (abs(anchor.load) - abs(recent(anchor, 0))) ** 2 / power(anchor.load)
        quickest = power(time - clock.forecast[0]) * speed**2
        tone.beating += _BEAT_RATE * ((swell > max(0.5 * quickest, _SWELL)) - tone.beating)
        if is_beating(tone):
            clock.best, tone.slip = model.STEADY_CLOCK, 0.0
        else:
            slip = streaming.judge(clock, model.CLOCK_PRIORS, time) * speed**2
            tone.slip = max(slip, 0.25 * tone.slip) if tone.blocks > 4 else slip
    streaming.observe(clock, model.CLOCK_PRIORS, time)
    return slip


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
def evidence(line: Line) -> float:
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
    share = power(line.load) / tone.strength
    return share > _FAINTEST and evidence(line) > _APPEARS + _FAINT_DOUBT * (share < _STRAY_SHARE)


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
    useful = (
        line.stage == KNOWN and line.weight.miss < 0.5 * line.alone and size > 0.05 * line.alone
    )
    gone = line.recorded >= _SPANS[1] and not useful and evidence(line) < _VANISHES
    turn = 0.0
    if tone.stage == PROVED and size > _STRAY_SHARE * tone.strength and not is_beating(tone):
        for blocks, unexplained in _STRAYING:
            turn = turn or _steady_turn(line, blocks, unexplained)
    if gone or turn != 0.0 or frequency > math.pi:
        line.stage, line.recorded = ABSENT, 0
        release(tone, index, HOPS)
        if turn != 0.0:
            line.age = -HISTORY * HOPS  # The new tone has first claim on it.
            stray = frequency + turn / model.block(tone)
            discovery.launch(
                learner, stray, 0, 1, size, tone.error_offset, tone.brood, tone.evidence
            )
    elif line.stage == KNOWN and not tone.trial and evidence(line) > _APPEARS:
        ratio = size / power(streaming.predict(tone.lines[tone.anchor].weight, 0.0))
        sharper = ratio * ((index + 1) / (tone.anchor + 1)) ** 2 > _ANCHOR_LOST
        large = size > model.TIMEKEEPER * tone.strength
        if (sharper and large) or ratio * model.TIMEKEEPER > _ANCHOR_LOST:
            tone.anchor, tone.reference = index, 0j


@stage
def _steady_turn(line: Line, blocks: int, unexplained: float) -> float:
    """The angle by which the line turns in a block, if that explains how it changes; else 0."""
    if line.recorded <= blocks:
        return 0.0
    product, squares, left = 0j, 0.0, 0.0
    for back in range(blocks):
        product += recent(line, back) * recent(line, back + 1).conjugate()
        squares += power(recent(line, back)) + power(recent(line, back + 1))
    turn = cmath.phase(product)
    change, left = squares - 2.0 * product.real, squares - 2.0 * abs(product)
    return turn if abs(turn) > _STRAY_TURN and left < unexplained * change else 0.0


@stage
def release(tone: Tone, index: int, hops: int) -> None:
    """Let a line's feedforward glide to its new target over `hops` hops, not jump to it.

    A ramp that lasts a whole period has no mean, so it does not kick a slow or integrating plant.
    """
    tone.lines[index].gap_hops = -hops
    tone.quiet = 0
