"""Lays the cycles of one recipe on a circle, so that a cycle memory can learn them.

Cycles of one length that follow each other are a circle already. Any others get a longer circle,
whose first part is never played: the end of one cycle then cannot leak into the start of the next.
Their feedforward ends near 0, and is 0 through a pause.
"""

import math

from steadyloop._base.subset import Record
from steadyloop.law.cycle import _evidence, _fourier, _hops, _memory
from steadyloop.law.cycle._hops import HOPS
from steadyloop.law.cycle._memory import IDLE, NOTHING, RECIPE, WHOLE, Memory

_PADDING = 0.125  # Of the cycle's length. The loop's ringing must die out in it.
_QUIET = 2e-3  # Power of the error, beside its peak in the cycle, below which the move is over.
_SETTLING = 1.3  # The length that is learnt, beside that of the move, if the cycle lasts as long.
_SHORTEST = 4.0  # Samples in a cycle that can be learnt.


class Recipe(Record):
    length: float  # The samples that are played; 0 until that is known.
    padding: float
    time: float  # Since the cycle started.
    running: bool
    cycles: int  # Seen, up to the two that choose the length.
    last_duration: float
    last_busy: float
    irregular: float  # The share of recent cycles that did not close the circle,
    misfit: float  # and of those that the length did not suit.
    loudest: float  # The peak of the error's smoothed power in this cycle,
    smoothed: float
    busy: float  # and the last time at which it was near that.
    at_end: float  # The feedforward at the end of the cycle, as at the start of the ramp.


def start(recipe: Recipe) -> None:
    recipe.time = recipe.loudest = recipe.smoothed = recipe.busy = 0.0
    recipe.running = True


def rejoin(recipe: Recipe, memory: Memory) -> None:
    """Play on from the memory's angle. Nothing is learnt from this part of a cycle."""
    recipe.time = memory.angle / memory.speed - recipe.padding + 1.0
    _hops.interrupt(memory.hops)


def finish(recipe: Recipe, memory: Memory, repeats: bool, frozen: bool) -> None:
    """End a cycle because the next one starts, which `repeats` the recipe or does not."""
    duration, busy = recipe.time, recipe.busy
    if recipe.running and recipe.length > 0.0:
        _close(recipe, memory, duration >= 0.9 * min(recipe.length, recipe.last_busy))
    if frozen or duration < _SHORTEST:
        return
    closes = repeats and abs(duration - recipe.last_duration) <= 1.0
    recipe.irregular += 0.2 * ((not closes) - recipe.irregular)
    if recipe.length > 0.0:
        # The error of a cycle that has been learnt says nothing of where the move ends.
        longer = busy > 1.1 * recipe.length and memory.totals.removed == 0.0
        shorter = duration < 0.9 * min(recipe.length, recipe.last_busy)
        recipe.misfit += 0.2 * ((longer or shorter) - recipe.misfit)
        if recipe.misfit > 0.55 or (recipe.padding == 0.0 and recipe.irregular > 0.45):
            recipe.length, recipe.cycles = 0.0, 0
    elif recipe.cycles == 0:
        recipe.cycles, recipe.last_busy = 1, busy
    else:
        recipe.last_busy = max(busy, recipe.last_busy)
        longest = max(duration, recipe.last_duration)
        shortest = max(min(duration, recipe.last_duration), recipe.last_busy)
        recipe.length = duration if closes else min(_SETTLING * recipe.last_busy, shortest, longest)
        recipe.length = float(round(max(recipe.length, _SHORTEST)))
        recipe.padding = 0.0 if closes else float(round(_PADDING * recipe.length) + 2)
        recipe.irregular = recipe.misfit = recipe.at_end = 0.0
        _memory.begin(memory, RECIPE)
        memory.block = recipe.length + recipe.padding
        memory.speed = 1.0 / memory.block
        _memory.set_count(memory, _memory.harmonics_at(memory.speed))
    if recipe.length == 0.0:
        memory.kind = _memory.FREE
    recipe.last_duration = duration


def advance(recipe: Recipe, memory: Memory, elapsed: float) -> bool:
    """Synthesise at the present time, and say whether that is within the part that is played."""
    fourier, time = memory.fourier, recipe.time
    recipe.time += elapsed
    if recipe.running and 0.0 < recipe.length <= time + 0.5:
        _close(recipe, memory, True)
    if not recipe.running or recipe.length == 0.0:
        return False
    memory.angle = (recipe.padding + time) * memory.speed
    memory.weight = elapsed * memory.speed * HOPS
    if memory.sweep.stage == IDLE:
        fourier.progress = 1.0 if time == 0.0 else min(fourier.progress + 8.0 * memory.weight, 1.0)
    _fourier.set_angle(fourier, memory.angle)
    _fourier.synthesise(fourier)
    if recipe.padding > 0.0 and memory.level > 0.0:
        change = memory.totals.at_end - recipe.at_end
        fourier.force_now -= recipe.at_end + fourier.progress * change
    return True


def observe(memory: Memory, innovation: float, gain: float) -> None:
    """Take in a sample within the part that is played."""
    fourier, share = memory.fourier, 2.0 * memory.weight / HOPS
    error = fourier.expected_now + (0.0 if math.isnan(innovation) else innovation)
    _fourier.correlate(fourier, fourier.error.falling, error * share)
    _fourier.correlate(fourier, fourier.applied.falling, gain * fourier.force_now * share)
    if not math.isnan(innovation):
        _evidence.add(memory.evidence, innovation, fourier.load_now, memory.weight)


def listen(recipe: Recipe, error: float) -> None:
    """Note until when in the cycle the error is large."""
    recipe.smoothed += min(20.0 / (recipe.time + 1.0), 1.0) * (error * error - recipe.smoothed)
    recipe.loudest = max(recipe.loudest, recipe.smoothed)
    if recipe.smoothed >= _QUIET * recipe.loudest:
        recipe.busy = recipe.time


def _close(recipe: Recipe, memory: Memory, complete: bool) -> None:
    fourier, evidence = memory.fourier, memory.evidence
    recipe.running = False
    recipe.at_end += fourier.progress * (memory.totals.at_end - recipe.at_end)
    _fourier.end_cycle(fourier)
    usable = complete and evidence.weight > 0.4 * HOPS and memory.hops.settled >= 0
    _evidence.end_hop(evidence, float(HOPS), 0.0, memory.totals.transient, True)
    memory.hops.settled = 0
    source = WHOLE if usable and evidence.holding <= 0 else NOTHING
    _memory.begin_sweep(memory, source, memory.speed, float(HOPS))
