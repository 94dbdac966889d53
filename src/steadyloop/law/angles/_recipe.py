"""Lays the cycles of one recipe on a circle, so that a cycle memory can learn them.

Cycles of one length that follow each other are a circle already. Any others get a longer circle,
whose first part is never played: the end of one cycle then cannot leak into the start of the next.
Their feedforward ends near 0, and is 0 through a pause.
"""

from steadyloop._base.subset import Record
from steadyloop.law import _angle
from steadyloop.law._angle import Angle
from steadyloop.law.cycle._hops import HOPS

_PADDING = 0.125  # Of the cycle's length. The loop's ringing must die out in it.
_SMOOTHING = 20.0  # The error's power is averaged over the time since the start, divided by this.
_QUIET = 2e-3  # That power, beside its peak in the cycle, below which the move is over.
_SETTLING = 1.3  # The length that is learnt, beside that of the move, if the cycle lasts as long.
_SLACK = 0.1  # Share by which a cycle or its move may differ from the length, and still suit it.
_MISFITS = 4.0  # More cycles than this that do not suit it, less those that do, end a length.


class Recipe(Record):
    length: float  # The samples that are played; 0 until that is known.
    padding: float
    time: float  # Since the cycle started, at the coming sample.
    duration: float  # Of the last cycle; 0 while none counts towards a length.
    move: float  # The time for which the error was large, when the length was chosen.
    misfits: float
    loudest: float  # The peak of the error's smoothed power in this cycle,
    smoothed: float
    busy: float  # and the last time at which it was near that.
    reached: float  # The time within the cycle up to which the circle has been travelled,
    owed: float  # and the samples of it that have been passed over, and not yet reported.


def speed(recipe: Recipe) -> float:
    """In turns a sample."""
    return 1.0 / (recipe.length + recipe.padding)


def start(recipe: Recipe) -> None:
    recipe.time = recipe.loudest = recipe.smoothed = recipe.busy = 0.0


def restore(recipe: Recipe, length: float, padding: float) -> None:
    recipe.length = recipe.duration = recipe.move = length
    recipe.padding = padding


def rejoin(recipe: Recipe, turns: float) -> None:
    """Play on from this angle."""
    recipe.time = recipe.reached = turns / speed(recipe) - recipe.padding + 1.0


def listen(recipe: Recipe, error: float) -> None:
    """Note until when in the cycle the error is large."""
    rate = min(_SMOOTHING / (recipe.time + 1.0), 1.0)
    recipe.smoothed += rate * (error * error - recipe.smoothed)
    recipe.loudest = max(recipe.loudest, recipe.smoothed)
    if recipe.smoothed >= _QUIET * recipe.loudest:
        recipe.busy = recipe.time


def finish(recipe: Recipe, repeats: bool, cancelled: bool) -> bool:
    """End a cycle, and say whether that has changed the circle. The next one `repeats` or not.

    The error of a cycle that is being `cancelled` says nothing of where the move ends.
    """
    duration, before, length = recipe.time, recipe.duration, recipe.length
    if duration < HOPS:
        return False
    closes, recipe.duration = repeats and abs(duration - before) <= 1.0, duration
    if length > 0.0:
        longer = recipe.busy > (1.0 + _SLACK) * length and not cancelled
        misfit = longer or _is_short(recipe, duration) or (recipe.padding == 0.0 and not closes)
        recipe.misfits = max(recipe.misfits + (1.0 if misfit else -0.5), 0.0)
        if recipe.misfits > _MISFITS:
            recipe.length = recipe.duration = 0.0
    elif before == 0.0:
        recipe.move = recipe.busy
    else:
        recipe.move = max(recipe.busy, recipe.move)
        room = max(min(duration, before), recipe.move, float(HOPS))
        chosen = duration if closes else min(max(_SETTLING * recipe.move, float(HOPS)), room)
        recipe.length, recipe.misfits = float(round(chosen)), 0.0
        recipe.padding = 0.0 if closes else float(round(_PADDING * recipe.length) + 2)
    return recipe.length != length


def _is_short(recipe: Recipe, duration: float) -> bool:
    return duration < (1.0 - _SLACK) * min(recipe.length, recipe.move)


def advance(recipe: Recipe, elapsed: float) -> bool:
    """Move on, and say whether this sample is played. A closed circle may last one longer."""
    played = recipe.time + 0.5 < recipe.length + (recipe.padding == 0.0)
    recipe.time += elapsed
    return played and recipe.length > 0.0


def turn(recipe: Recipe, angle: Angle, elapsed: float) -> None:
    """After `advance`. What was left of the circle is reported half a hop at a time."""
    time, rate, broken = recipe.time - elapsed, speed(recipe), False
    if time == 0.0:
        broken = _is_short(recipe, recipe.reached)
        recipe.owed = 0.0 if broken else recipe.owed + 1.0 / rate - recipe.reached
    recipe.reached = recipe.time
    if broken:
        _angle.jump(angle, (recipe.padding + time) * rate)
        return
    passed = min(max(recipe.owed, 0.0), 0.5 / (HOPS * rate))
    recipe.owed -= passed
    _angle.move(angle, (recipe.padding + time) * rate, elapsed * rate, elapsed)
    _angle.pass_over(angle, passed * rate, passed, recipe.padding > 0.0)
