"""From spectral peaks to tones worth trying in the shadow.

A proposal is cheap and proves nothing: a tone must go on to predict the error before it may act.
"""

import math

from steadyloop.law.learner import _internal_model as model
from steadyloop.law.learner import _spectrum as spectrum
from steadyloop.law.learner import _tones as tones
from steadyloop.law.learner._state import (
    ABSENT,
    FREE,
    HARMONICS,
    PROVED,
    TONES,
    Learner,
    Search,
)

_CLEAN = 0.93  # When resolved peaks hold this share of the spectrum, they are tried at once.
_PROMINENT = 25.0  # Otherwise a peak must stand this far above the floor, as noise rarely does,
_PATIENCE = 12.0  # in a window of this many cycles, by when its family has shown itself too.
_STALE = 4.0  # A peak with this many times the present power belongs to the past.
_RIVAL = 0.03  # A neighbour with this share of a peak's power can spoil its measurement.
_MATCH, _CROWDING = 0.1, 1.5  # Scatter of a peak's place, in cycles: alone, and among others.
_BETTER_FIT = 0.02  # Extra share of the spectrum that a lower fundamental must explain.
_BLOCK_CLARITY = 40.0  # A faint tone's block is made long enough for this signal-to-noise ratio.
_LEAK = 0.006  # Share of an anchor's power that may leak in from other families.
_LONGEST_SEARCH = 6  # Block lengths tried for that; longer ones would take too long to learn.
_PROPOSALS = 4  # Peaks examined in one search.


def propose(learner: Learner) -> None:
    """Start a tone on the strongest peak that none accounts for, and on each of its rivals."""
    search = learner.search
    present = spectrum.present_power(search)
    proved = learner.tones[learner.lead].stage == PROVED
    floor = 2.0 * tones.WORTHWHILE * (max(learner.now, present) if proved else present)
    resolved = 0.0
    for peak in range(search.peaks):
        strength = search.peak_power[peak]
        if strength > _RIVAL * search.total / 3.0:
            resolved += strength * spectrum.is_resolved(search, search.peak_bin[peak], strength)
    clean, brood = resolved > _CLEAN * search.total, -1
    for _ in range(_PROPOSALS):
        peak, strength = -1, floor
        for other in range(search.peaks):
            if search.peak_power[other] > strength and not search.peak_used[other]:
                peak, strength = other, search.peak_power[other]
        if peak < 0 or strength > 2.0 * _STALE * present:
            return
        search.peak_used[peak] = 1
        if not _claimed(learner, search.peak_bin[peak]):
            launched = _try_peak(learner, search.peak_bin[peak], strength, clean, brood)
            if brood < 0 and launched < 0:
                return
            if brood < 0:
                brood, floor = launched, max(floor, 0.1 * _RIVAL * strength)


def _try_peak(learner: Learner, position: float, strength: float, clean: bool, brood: int) -> int:
    """Launch the peak's family, as a rival in `brood` unless that is -1. Return as `launch`."""
    search, rival = learner.search, brood >= 0
    harmonic = _fundamental(search, position, strength)
    base = position / harmonic
    length = 0.0  # Of the block, in periods.
    if not spectrum.is_resolved(search, position, strength):
        return -1
    if not (clean or rival):
        prominence = strength / spectrum.floor_near(search, position)
        if prominence < _PROMINENT or spectrum.cycles(search, position) < _PATIENCE:
            return -1
        length = min(_BLOCK_CLARITY / prominence, 1.0) * spectrum.cycles(search, base) / 1.5
    sharpest = strength * position**2
    for peak in range(search.peaks):
        other = search.peak_bin[peak]
        if _is_harmonic(search, other, base):
            if search.peak_used[peak] and other != position:
                rival = False  # It overlaps a tone of the brood, so the two must compete.
            search.peak_used[peak] = 1
            power = search.peak_power[peak]
            if power > model.TIMEKEEPER * strength and power * other**2 > sharpest:
                harmonic, sharpest = min(int(other / base + 0.5), HARMONICS), power * other**2
    fundamental = spectrum.bin_frequency(search, base)
    length = max(length, tones.cycles_needed(learner, -1, fundamental, harmonic))
    cycles = _quietest_block(search, base, harmonic, math.ceil(length))
    learner.broods += 1
    own = brood if rival else learner.broods
    return tones.launch(
        learner, fundamental, harmonic - 1, cycles, strength, search.centre, own, 0.0
    )


def _quietest_block(search: Search, base: float, harmonic: int, shortest: int) -> int:
    """The fewest periods in a block that keep other families' peaks out of the anchor's window."""
    position, own = base * harmonic, 0.0
    for peak in range(search.peaks):
        if abs(search.peak_bin[peak] - position) < 0.5 * base:
            own = max(own, search.peak_power[peak])
    best, least = shortest, math.inf
    for cycles in range(shortest, shortest + _LONGEST_SEARCH):
        leak = 0.0
        for peak in range(search.peaks):
            other, power = search.peak_bin[peak], search.peak_power[peak]
            distance = abs(other - position) / base
            if (
                power > _RIVAL * own
                and distance > tones.CLOSEST
                and not _is_harmonic(search, other, base)
            ):
                leak += power * model.window_gain(distance * cycles) ** 2
        if leak < _LEAK * own:
            return cycles
        if leak * cycles**2 < least:
            best, least = cycles, leak * cycles**2
    return best


def _tolerance(search: Search, base: float) -> float:
    """Cycles by which a peak may miss a harmonic: more in a short window, where lines crowd."""
    return _MATCH + _CROWDING / spectrum.cycles(search, base) ** 2


def _is_harmonic(search: Search, position: float, base: float) -> bool:
    harmonic = max(math.floor(position / base + 0.5), 1)
    return spectrum.cycles(search, abs(position - harmonic * base)) < _tolerance(search, base)


def _fundamental(search: Search, position: float, strength: float) -> int:
    """Which harmonic of its family the peak at `position` is."""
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
        explained -= (
            others * 4.0 * _tolerance(search, base) / spectrum.cycles(search, base) * (harmonic > 1)
        )
        if (rooted or members >= 3) and explained > most + _BETTER_FIT * search.total:
            best, most = harmonic, explained
    return best


def _claimed(learner: Learner, position: float) -> bool:
    frequency = spectrum.bin_frequency(learner.search, position)
    resolution = frequency / spectrum.cycles(learner.search, position)
    for index in range(TONES):
        tone = learner.tones[index]
        if tone.stage != PROVED:
            continue
        fundamental = model.frequency(tone)
        line, distance = tones.nearest_harmonic(tone, frequency), tones.detuning(tone, frequency)
        if line < 0:
            continue
        if line == tone.anchor or tone.lines[line].stage != ABSENT:
            if distance < max(tones.CLOSEST * fundamental, resolution):
                return True
        elif tone.blocks < tones.FIRST_REFUSAL and distance < 3.0 * _MATCH * resolution:
            return True
    return False


def follow_hint(learner: Learner) -> None:
    """Keep a tone on trial at the hinted period, which saves the wait for a spectrum."""
    fundamental = 2.0 * math.pi / learner.period_hint
    for index in range(TONES):
        tone = learner.tones[index]
        if tone.stage != FREE and abs(model.frequency(tone) / fundamental - 1.0) < tones.CLOSEST:
            return
    tones.launch(learner, fundamental, -1, 1, math.inf, learner.last_error, -2, 0.0)
