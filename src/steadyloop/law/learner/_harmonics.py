"""Which of a tone's harmonics are really there, and which of them keeps time."""

import cmath
import math

from steadyloop.gp import _stacking as stacking
from steadyloop.gp import _streaming as streaming
from steadyloop.gp._streaming import power
from steadyloop.law.learner import _internal_model as model
from steadyloop.law.learner import _lines as lines
from steadyloop.law.learner import _timing as timing
from steadyloop.law.learner import _tones as tones
from steadyloop.law.learner._state import (
    ABSENT,
    HISTORY,
    HOPS,
    KNOWN,
    PROBED,
    PROVED,
    SEEN,
    WINDOW,
    Learner,
    Line,
    Tone,
)

_APPEARS, _VANISHES = 10.0, 2.0  # A line's evidence, as minus the logarithm of the odds of chance.
_FAINT_DOUBT = 4.0  # More is asked of a faint line: there are many, and each is tested for ever.
_FAINTEST = 1e-12  # In power, beside the whole tone. Fainter lines are rounding.
_CROWDED = 0.4  # Cycles of their beat in a block, below which two tones would fight over a line.
_ANCHOR_LOST = 2.0  # Another line takes over the timing when it is this much better at it.
# A harmonic that turns steadily is a tone of its own. Each test is a number of blocks, and the
# share of the line's changes in them that a steady turn may leave unexplained.
_STRAYING_BLOCKS, _UNEXPLAINED = (5, 12), (0.01, 0.15)
_STRAY_TURN = 0.005  # Radians a block. A slower turn costs nothing to follow as it is.
_STRAY_SHARE = 1e-3  # The least share of its tone's power that is worth a tone of its own.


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


def _admit(line: Line) -> None:
    line.stage, line.stall = SEEN, 0.0
    stacking.start(line.stack)
    streaming.start(line.weight, model.WEIGHT_PRIORS, line.load, 0j, 1.0)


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


def _has_appeared(tone: Tone, line: Line) -> bool:
    share = streaming.ratio(power(line.load), tone.strength)
    needed = _APPEARS + _FAINT_DOUBT * (share < _STRAY_SHARE)
    return bool(share > _FAINTEST and lines.evidence(line) > needed)


def _has_room(learner: Learner, own: int, frequency: float) -> bool:
    owner = tones.nearest_line(learner, frequency, own, learner.tones[own].brood)
    distance = tones.distance_from(learner, owner, frequency)
    if frequency > model.HIGHEST_FREQUENCY:
        return False
    if owner < 0:
        return True
    span = max(model.block(learner.tones[own]), model.block(learner.tones[owner]))
    return distance * span > 2.0 * math.pi * _CROWDED


def _review_line(learner: Learner, tone: Tone, index: int, frequency: float) -> None:
    line = tone.lines[index]
    size = power(streaming.predict(line.weight, 0.0))
    useful = (
        line.stage == KNOWN and line.weight.miss < 0.5 * line.alone and size > 0.05 * line.alone
    )
    gone = line.recorded >= lines.SPANS[1] and not useful and lines.evidence(line) < _VANISHES
    turn = 0.0
    if tone.stage == PROVED and size > _STRAY_SHARE * tone.strength and not timing.is_beating(tone):
        for test in range(2):
            if turn == 0.0:
                turn = _steady_turn(line, _STRAYING_BLOCKS[test], _UNEXPLAINED[test])
    if gone or turn != 0.0 or frequency > math.pi:
        line.stage, line.recorded = ABSENT, 0
        lines.release(tone, index, HOPS)
        if turn != 0.0:
            line.age = -HISTORY * HOPS  # The new tone has first claim on it.
            stray = frequency + turn / model.block(tone)
            tones.launch(learner, stray, 0, 1, size, tone.error_offset, tone.brood, tone.evidence)
    elif line.stage == KNOWN and not tone.trial and lines.evidence(line) > _APPEARS:
        ratio = size / power(streaming.predict(tone.lines[tone.anchor].weight, 0.0))
        sharper = ratio * ((index + 1) / (tone.anchor + 1)) ** 2 > _ANCHOR_LOST
        large = size > model.TIMEKEEPER * tone.strength
        if (sharper and large) or ratio * model.TIMEKEEPER > _ANCHOR_LOST:
            tone.anchor, tone.reference = index, 0j


def _steady_turn(line: Line, blocks: int, unexplained: float) -> float:
    """The angle by which the line turns in a block, if that explains how it changes; else 0."""
    if line.recorded <= blocks:
        return 0.0
    product, squares, left = 0j, 0.0, 0.0
    for back in range(blocks):
        product += lines.recent(line, back) * lines.recent(line, back + 1).conjugate()
        squares += power(lines.recent(line, back)) + power(lines.recent(line, back + 1))
    turn = cmath.phase(product)
    change, left = squares - 2.0 * product.real, squares - 2.0 * abs(product)
    return turn if abs(turn) > _STRAY_TURN and left < unexplained * change else 0.0
