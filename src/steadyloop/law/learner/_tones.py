"""The tones as a group: starting one, and keeping two from claiming the same frequency."""

import math

from steadyloop.gp import _streaming as streaming
from steadyloop.law.learner import _internal_model as model
from steadyloop.law.learner._state import (
    ABSENT,
    FREE,
    HARMONICS,
    HISTORY,
    HOPS,
    LEAVING,
    PROVED,
    SHADOW,
    TONES,
    Learner,
    Tone,
)

SHORTEST_BLOCK = 48.0  # Samples: over twice the longest dead time that is promised.
SEPARATION = 0.45  # Cycles of their beat that a block must span to tell two lines apart.
CLOSEST = 0.1  # Lines nearer than this share of a fundamental are followed as one that beats.
WORTHWHILE = 2e-3  # The least share of the error's present power that is worth a tone.
_KEPT_POINTS = 12.0  # Measurements that a proved frequency is worth when its block is changed.
_ALIKE = 0.05  # Cycles in a block by which two proposals may differ and still be the same one.
FIRST_REFUSAL = 7  # Blocks in which a new tone may claim its harmonics before others do.


def launch(
    learner: Learner,
    fundamental: float,
    anchor: int,
    cycles: int,
    strength: float,
    centre: float,
    brood: int,
    evidence: float,
) -> int:
    """Start a tone with a block of at least `cycles` periods, unless its like is on trial.

    Return the brood of whichever stands for the proposal, or -1 if there was no room.
    """
    cycles = max(cycles, cycles_needed(learner, -1, fundamental, anchor + 1))
    slot, lowest = -1, 1.0
    for index in range(TONES):
        tone = learner.tones[index]
        worth = -1.0
        if tone.stage != FREE and (tone.stage != LEAVING or tone.acting):
            if tone.stage != SHADOW or tone.acting:
                continue
            alike = abs(model.frequency(tone) / fundamental - 1.0) * (anchor + 1) * cycles < _ALIKE
            if alike and tone.anchor == anchor and (tone.cycles == cycles or tone.evidence > 3.0):
                return int(tone.brood)
            if tone.brood == brood and _is_near(tone, (anchor + 1) * fundamental):
                if tone.evidence > 0.0:
                    return brood
                slot = index  # Two of a brood would each take the other's line away.
                break
            # Smaller tones give way, and so do larger ones that have had a chance and failed.
            worth = 4.0 * tone.strength / strength if tone.blocks < 2 else 0.0
            worth += tone.evidence
        if worth < lowest:
            slot, lowest = index, worth
    if slot < 0:
        return -1
    tone = learner.tones[slot]
    model.begin(tone, fundamental, cycles, anchor)
    tone.strength, tone.brood = strength, brood
    tone.error_offset, tone.command_offset = centre, learner.command
    tone.evidence, tone.company = evidence, 0.5 * learner.search.total
    return brood


def cycles_needed(learner: Learner, own: int, fundamental: float, harmonic: int) -> int:
    """The periods in a block long enough for the loop, and to part an anchor from others."""
    length = SHORTEST_BLOCK * fundamental / (2.0 * math.pi)
    owner = nearest_line(learner, fundamental * harmonic, own, -1)
    distance = distance_from(learner, owner, fundamental * harmonic)
    if harmonic and distance > CLOSEST * fundamental:
        length = max(length, SEPARATION * fundamental / distance)
    return math.ceil(length)


def _is_near(tone: Tone, frequency: float) -> bool:
    """Whether `frequency` is too close to the tone's anchor to be told from it."""
    return bool(abs(frequency / model.frequency(tone) - tone.anchor - 1) < 0.5 * CLOSEST)


def is_trusted(tone: Tone, brood: int) -> bool:
    """Whether tones of `brood` rely on `tone` to explain its share of the error.

    They trust proved tones and those found together with them. Other shadows may be nonsense.
    """
    return bool(tone.stage == PROVED or (tone.stage == SHADOW and tone.brood == brood))


def nearest_harmonic(tone: Tone, frequency: float) -> int:
    fundamental = model.frequency(tone)
    harmonic = max(int(frequency / fundamental + 0.5), 1)
    return harmonic - 1 if harmonic <= tone.count else -1


def detuning(tone: Tone, frequency: float) -> float:
    fundamental = model.frequency(tone)
    return abs(frequency - max(int(frequency / fundamental + 0.5), 1) * fundamental)


def distance_from(learner: Learner, owner: int, frequency: float) -> float:
    return detuning(learner.tones[owner], frequency) if owner >= 0 else math.inf


def _gcd(a: int, b: int) -> int:
    for _ in range(HARMONICS):
        if b == 0:
            break
        a, b = b, a % b
    return a


def nearest_line(learner: Learner, frequency: float, own: int, brood: int) -> int:
    """Which tone other than `own` has a line in use nearest to `frequency`."""
    owner, nearest = -1, math.inf
    for index in range(TONES):
        tone = learner.tones[index]
        if index == own or not is_trusted(tone, brood):
            continue
        line, distance = nearest_harmonic(tone, frequency), detuning(tone, frequency)
        used = line >= 0 and (line == tone.anchor or tone.lines[line].stage != ABSENT)
        if used and distance < nearest:
            owner, nearest = index, distance
    return owner


def _contains(lower: Tone, higher: Tone) -> bool:
    """Whether every harmonic of `higher` is one of `lower` too, and not the other way round."""
    line = nearest_harmonic(lower, model.frequency(higher))
    distance = detuning(lower, model.frequency(higher))
    if line < 1 or distance * model.block(lower) > 2.0 * math.pi * _ALIKE:
        return False
    between = 0.0
    for index in range(lower.count):
        if (index + 1) % (line + 1) and lower.lines[index].stage != ABSENT:
            between += streaming.power(lower.lines[index].load)
    return bool(between > WORTHWHILE * lower.strength)


def settle_in(learner: Learner, own: int) -> None:
    """Fit a newly proved tone beside its nearest neighbour: lengthen their blocks, or leave."""
    tone = learner.tones[own]
    for index in range(TONES):
        other = learner.tones[index]
        if index == own or (other.stage != SHADOW and other.stage != PROVED):
            continue
        if other.stage == SHADOW and other.evidence > 1.0 and _contains(other, tone):
            tone.stage = SHADOW  # Its fundamental is on its way to being proved.
            return
        if other.engaged_for < FIRST_REFUSAL and _contains(tone, other):
            other.stage, other.engaged, other.trial = LEAVING, 0, 0
            for line in range(other.count):
                other.lines[line].stage, other.lines[line].gap_hops = ABSENT, -HOPS
    for index in range(TONES):
        other = learner.tones[index]
        if other.stage == SHADOW and other.anchor >= 0:
            frequency = (other.anchor + 1) * model.frequency(other)
            line, distance = nearest_harmonic(tone, frequency), detuning(tone, frequency)
            covered = line >= 0 and distance < CLOSEST * model.frequency(tone)
            if _is_near(tone, frequency) or (covered and other.brood != tone.brood):
                other.stage = LEAVING
    frequency = (tone.anchor + 1) * model.frequency(tone)
    owner = nearest_line(learner, frequency, own, -1)
    distance = distance_from(learner, owner, frequency)
    if owner < 0:
        return
    if distance < 0.5 * CLOSEST * model.frequency(learner.tones[owner]):
        tone.stage, tone.engaged = LEAVING, 0
        return
    for index in range(2):
        each = learner.tones[owner if index else own]
        cycles = int(SEPARATION * model.frequency(each) / distance + 0.5)
        each.wanted_cycles = max(each.wanted_cycles, cycles)


def reshape(learner: Learner, own: int) -> None:
    """Lengthen the block if that was asked for, or raise the fundamental to the one in use."""
    tone = learner.tones[own]
    fundamental, cycles, divisor = model.frequency(tone), tone.wanted_cycles, 0
    for index in range(tone.count):
        if tone.lines[index].stage != ABSENT or tone.lines[index].gap_hops:
            divisor = _gcd(divisor, index + 1)
    if divisor > 1 and tone.engaged_for >= HISTORY and tone.quiet > HISTORY * HOPS:
        fundamental *= divisor
        cycles = cycles_needed(learner, own, fundamental, (tone.anchor + 1) // divisor)
        model.keep_every(tone, divisor)
    elif cycles <= tone.cycles:
        return
    position = tone.position / tone.speed
    model.set_block(tone, fundamental, cycles)
    tone.position = position * tone.speed
    for prior in range(streaming.PRIORS):
        tone.clock.points[prior] = _KEPT_POINTS
    for index in range(tone.count):
        weight = tone.lines[index].weight
        streaming.start(weight, model.WEIGHT_PRIORS, streaming.predict(weight, 0.0), 0j, 1.0)
