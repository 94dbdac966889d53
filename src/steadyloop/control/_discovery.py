"""From spectral peaks to tones worth trying in the shadow.

A proposal is cheap and proves nothing: a tone must go on to predict the error before it may act.
"""

import math

from steadyloop._base.compiler import outline, stage
from steadyloop.control import _internal_model as model
from steadyloop.control import _spectrum as spectrum
from steadyloop.control._state import (
    ABSENT,
    FREE,
    HARMONICS,
    LEAVING,
    PROVED,
    SHADOW,
    TONES,
    Learner,
    Search,
    Tone,
)

SHORTEST_BLOCK = 64.0  # Samples: three times the longest dead time that is promised.
SEPARATION = 0.8  # Cycles of their beat that a block must span to tell two lines apart.
_CLOSEST = 0.1  # Lines nearer than this share of a fundamental are followed as one that beats.
_DOMINANT = 0.2  # A family with this share of the spectrum is tried without further ado.
_PROMINENT = 25.0  # Otherwise a peak must stand this far above the floor: noise rarely does.
_WORTHWHILE = 2e-3  # The least share of the error's present power that is worth a tone.
_STALE = 4.0  # A peak with this many times the present power belongs to the past.
_RIVAL = 0.03  # A neighbour with this share of a peak's power can spoil its measurement.
_ALIKE = 0.05  # Cycles in a block by which two proposals may differ and still be the same one.
_MATCH = 0.2  # Cycles in the window by which a peak may miss a harmonic and still be one.
_BETTER_FIT = 0.02  # Extra share of the spectrum that a lower fundamental must explain.
_BLOCK_CLARITY = 100.0  # A faint tone's block is made long enough for this signal-to-noise ratio.
_FIRST_REFUSAL = 7  # Blocks in which a new tone may claim its harmonics before others do.
_PROPOSALS = 3  # Peaks examined in one search.


@outline
def propose(learner: Learner) -> None:
    """Start a tone on the strongest peak that none accounts for, and on each of its rivals."""
    search = learner.search
    present = spectrum.present_power(search)
    proved = learner.tones[learner.lead].stage == PROVED
    floor = 2.0 * _WORTHWHILE * (max(learner.now, present) if proved else present)
    learner.broods += 1
    rival = False
    for _ in range(_PROPOSALS):
        peak, strength = -1, floor
        for other in range(search.peaks):
            if search.peak_power[other] > strength and not search.peak_used[other]:
                peak, strength = other, search.peak_power[other]
        if peak < 0 or strength > 2.0 * _STALE * present:
            return
        search.peak_used[peak] = 1
        if not _claimed(learner, search.peak_bin[peak]):
            if not _try_peak(learner, search.peak_bin[peak], strength, rival):
                return
            floor, rival = max(floor, _RIVAL * strength), True


@outline
def _try_peak(learner: Learner, position: float, strength: float, rival: bool) -> bool:
    search = learner.search
    harmonic, explained = _fundamental(search, position, strength)
    base = position / harmonic
    length = 0.0  # Of the block, in periods.
    if explained < _DOMINANT * search.total and not rival:
        prominence = strength / spectrum.floor_near(search, position)
        if prominence < _PROMINENT:
            return False
        length = min(_BLOCK_CLARITY / prominence, 1.0) * spectrum.cycles(search, base) / 1.5
    for peak in range(search.peaks):
        other = search.peak_bin[peak]
        if _is_harmonic(search, other, base):
            search.peak_used[peak] = 1
        elif search.peak_power[peak] > _RIVAL * strength:
            length = max(length, SEPARATION / max(abs(other - position) / base, _CLOSEST))
    fundamental = spectrum.bin_frequency(search, base)
    return launch(
        learner, fundamental, harmonic - 1, length, strength, search.centre, learner.broods
    )


@stage
def launch(
    learner: Learner,
    fundamental: float,
    anchor: int,
    length: float,
    strength: float,
    centre: float,
    brood: int,
) -> bool:
    """Start a tone with a block of at least `length` periods, unless its like is on trial."""
    if anchor >= 0:
        _, distance = nearest_line(learner, fundamental * (anchor + 1), -1, -1)
        if distance > _CLOSEST * fundamental:
            length = max(length, SEPARATION * fundamental / distance)
    cycles = math.ceil(max(length, SHORTEST_BLOCK * fundamental / (2.0 * math.pi)))
    slot, lowest = -1, 1.0
    for index in range(TONES):
        tone = learner.tones[index]
        worth = -1.0
        if tone.stage != FREE:
            if tone.stage != SHADOW or tone.acting:
                continue
            alike = abs(model.frequency(tone) / fundamental - 1.0) * (anchor + 1) * cycles < _ALIKE
            if alike and (tone.cycles == cycles or tone.evidence > 0.0):
                return False
            # Smaller tones give way, and so do larger ones that have had a chance and failed.
            worth = 4.0 * tone.strength / strength if tone.blocks < 2 else 0.0
            worth += tone.evidence
        if worth < lowest:
            slot, lowest = index, worth
    if slot < 0:
        return False
    tone = learner.tones[slot]
    model.begin(tone, fundamental, cycles, anchor)
    tone.strength, tone.brood = strength, brood
    tone.error_offset, tone.command_offset = centre, learner.command
    return True


@stage
def is_trusted(tone: Tone, brood: int) -> bool:
    """Whether tones of `brood` rely on `tone` to explain its share of the error.

    They trust proved tones and those found together with them. Other shadows may be nonsense.
    """
    return bool(tone.stage == PROVED or (tone.stage == SHADOW and tone.brood == brood))


@stage
def _is_harmonic(search: Search, position: float, base: float) -> bool:
    harmonic = max(math.floor(position / base + 0.5), 1.0)
    return spectrum.cycles(search, abs(position - harmonic * base)) < _MATCH * math.sqrt(min(harmonic, 4.0))


@stage
def _fundamental(search: Search, position: float, strength: float) -> tuple[int, float]:
    """Which harmonic the peak at `position` is, and the power of its whole family."""
    best, most = 1, 0.0
    deepest = int(spectrum.cycles(search, position) / spectrum.FEWEST_CYCLES)
    for harmonic in range(1, min(max(deepest, 1), HARMONICS // 4) + 1):
        base = position / harmonic
        explained = others = 0.0
        members, rooted = 0, harmonic == 1
        for peak in range(search.peaks):
            power = search.peak_power[peak]
            if _is_harmonic(search, search.peak_bin[peak], base):
                explained += power
                members += power > 0.1 * _RIVAL * strength
                rooted |= search.peak_bin[peak] < 1.5 * base
            else:
                others += power
        # A low enough fundamental has a harmonic near any peak, so take off what chance explains.
        explained -= others * 4.0 * _MATCH / spectrum.cycles(search, base) * (harmonic > 1)
        if (rooted or members >= 3) and explained > most + _BETTER_FIT * search.total:
            best, most = harmonic, explained
    return best, most


@stage
def _claimed(learner: Learner, position: float) -> bool:
    frequency = spectrum.bin_frequency(learner.search, position)
    resolution = frequency / spectrum.cycles(learner.search, position)
    for index in range(TONES):
        tone = learner.tones[index]
        if tone.stage != PROVED and not (tone.stage == SHADOW and tone.evidence > 0.5):
            continue
        fundamental = model.frequency(tone)
        line, distance = _nearest_harmonic(tone, frequency)
        if line < 0:
            continue
        if line == tone.anchor or tone.lines[line].stage != ABSENT:
            if distance < max(_CLOSEST * fundamental, resolution):
                return True
        elif tone.blocks < _FIRST_REFUSAL and distance < 2.0 * _MATCH * resolution:
            return True
    return False


@stage
def _nearest_harmonic(tone: Tone, frequency: float) -> tuple[int, float]:
    fundamental = model.frequency(tone)
    harmonic = max(int(frequency / fundamental + 0.5), 1)
    return harmonic - 1 if harmonic <= tone.count else -1, abs(frequency - harmonic * fundamental)


@stage
def nearest_line(learner: Learner, frequency: float, own: int, brood: int) -> tuple[int, float]:
    """Which tone other than `own` has a line in use nearest to `frequency`, and how far off."""
    owner, nearest = -1, math.inf
    for index in range(TONES):
        tone = learner.tones[index]
        if index == own or not is_trusted(tone, brood):
            continue
        line, distance = _nearest_harmonic(tone, frequency)
        if line >= 0 and tone.lines[line].stage != ABSENT and distance < nearest:
            owner, nearest = index, distance
    return owner, nearest


@stage
def follow_hint(learner: Learner) -> None:
    """Keep a tone on trial at the hinted period, which saves the wait for a spectrum."""
    fundamental = 2.0 * math.pi / learner.period_hint
    for index in range(TONES):
        tone = learner.tones[index]
        if tone.stage != FREE and abs(model.frequency(tone) / fundamental - 1.0) < _CLOSEST:
            return
    launch(learner, fundamental, -1, 0.0, math.inf, learner.last_error, -2)


@stage
def settle_in(learner: Learner, own: int) -> None:
    """Fit a newly proved tone beside its nearest neighbour: lengthen their blocks, or leave."""
    tone = learner.tones[own]
    frequency = (tone.anchor + 1) * model.frequency(tone)
    owner, distance = nearest_line(learner, frequency, own, -1)
    if owner < 0:
        return
    if distance < 0.5 * _CLOSEST * model.frequency(learner.tones[owner]):
        tone.stage, tone.engaged = LEAVING, 0
        return
    for index in (own, owner):
        each = learner.tones[index]
        cycles = int(SEPARATION * model.frequency(each) / distance + 0.5)
        each.wanted_cycles = max(each.wanted_cycles, cycles)
