"""The angle of each memory. The shafts' memories come first, and then the recipes'.

An oscillator takes a shaft's place, until the user tells an angle or the start of a cycle.
"""

from typing import Annotated

from steadyloop._base.subset import Array, Record, clear
from steadyloop.law import _angle
from steadyloop.law._angle import FOUND, FREE, RECIPE, TOLD, Angle
from steadyloop.law._capacity import FIRST_RECIPE, MEMORIES, RECIPES, SHAFTS
from steadyloop.law.angles import _oscillator, _recipe, _shaft
from steadyloop.law.angles._oscillator import Oscillator
from steadyloop.law.angles._recipe import Recipe
from steadyloop.law.angles._shaft import Shaft


class Angles(Record):
    shaft_count: Annotated[int, range(SHAFTS + 1)]  # That have been told.
    recipe: Annotated[int, range(RECIPES + 1)]  # One more than the recipe in hand; 0 for none.
    has_recipes: bool
    has_bad: bool  # Whether a told angle was missing or wild in this sample.
    each: Annotated[Array[Angle], MEMORIES]
    shafts: Annotated[Array[Shaft], SHAFTS]
    oscillators: Annotated[Array[Oscillator], SHAFTS]
    recipes: Annotated[Array[Recipe], RECIPES]


def is_told(angles: Angles) -> bool:
    return angles.shaft_count > 0 or angles.has_recipes


def in_use(angles: Angles) -> int:
    """How many memories to look at. Those of the recipes are not touched until one starts."""
    return MEMORIES if angles.has_recipes else SHAFTS


def is_between_cycles(angles: Angles) -> bool:
    if RECIPES == 0 or angles.recipe == 0:
        return angles.has_recipes
    return not angles.each[FIRST_RECIPE + angles.recipe - 1].live


def has_room(angles: Angles, shaft: int) -> bool:
    return 0 <= shaft < (max(FIRST_RECIPE, angles.shaft_count) if angles.has_recipes else SHAFTS)


def tell(angles: Angles, shaft: int, radians: float) -> None:
    """Give a shaft's angle for the coming sample."""
    angles.shaft_count = max(angles.shaft_count, shaft + 1)
    _shaft.tell(angles.shafts[shaft], radians)


def start_cycle(angles: Angles, recipe: int) -> None:
    """The coming sample is the first of a cycle. A `recipe` without room plays nothing."""
    if angles.recipe:
        _angle.idle(angles.each[FIRST_RECIPE + angles.recipe - 1])
    angles.recipe, angles.has_recipes = 0, True
    if 0 <= recipe < RECIPES and FIRST_RECIPE + recipe >= angles.shaft_count:
        angles.recipe = recipe + 1
        _recipe.start(angles.recipes[recipe])


def advance(angles: Angles, elapsed: float) -> None:
    """Bring every angle to this sample."""
    angles.has_bad = False
    for index in range(SHAFTS):
        angle = angles.each[index]
        if index < angles.shaft_count:
            believed = _shaft.read(angles.shafts[index], elapsed)
            angles.has_bad |= not believed
            if angle.kind == TOLD:
                _shaft.turn(angles.shafts[index], angle, elapsed)
        elif angle.kind == FOUND:
            _oscillator.advance(angles.oscillators[index], angle, elapsed)
    if RECIPES > 0 and angles.recipe:
        recipe, angle = (
            angles.recipes[angles.recipe - 1],
            angles.each[FIRST_RECIPE + angles.recipe - 1],
        )
        if _recipe.advance(recipe, elapsed) and angle.kind == RECIPE:
            _recipe.turn(recipe, angle, elapsed)
        else:
            _angle.idle(angle)


def forget(angles: Angles) -> None:
    clear(angles.recipes)
    for index in range(MEMORIES):
        _angle.assign(angles.each[index], FREE)
