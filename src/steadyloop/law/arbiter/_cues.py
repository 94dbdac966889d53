"""Gives the memories to the shafts and the recipes that the user tells of."""

from steadyloop.law import _learner
from steadyloop.law._angle import FOUND, RECIPE, TOLD
from steadyloop.law._capacity import FIRST_RECIPE, RECIPES, SHAFTS
from steadyloop.law._learner import Learner
from steadyloop.law.angles import _angles, _recipe, _shaft
from steadyloop.law.cycle import _memory


def tell(learner: Learner, shaft: int, radians: float) -> None:
    """Give a shaft's angle for the coming sample."""
    if _angles.has_room(learner.angles, shaft):
        _drop_found(learner)
        _angles.tell(learner.angles, shaft, radians)


def take_up_shafts(learner: Learner) -> None:
    """Start to learn against each shaft that has been told, and give up one that is lost."""
    for index in range(min(learner.angles.shaft_count, SHAFTS)):
        if learner.angles.each[index].kind != TOLD:
            if not learner.policy.frozen:
                _learner.begin(learner, index, TOLD, 0.0, 0.0)
        elif (
            _shaft.is_lost(learner.angles.shafts[index]) and learner.memories[index].evidence.proved
        ):
            _learner.withdraw(learner, index)


def start_cycle(learner: Learner, number: int) -> None:
    """The coming sample is the first of a cycle of the recipe with this `number`."""
    angles = learner.angles
    if RECIPES == 0:
        return
    _drop_found(learner)
    if angles.recipe and not learner.policy.frozen:
        recipe, index = angles.recipes[angles.recipe - 1], FIRST_RECIPE + angles.recipe - 1
        cancelled = _learner.is_held(learner, index) and _memory.is_acting(learner.memories[index])
        if _recipe.finish(recipe, angles.recipe - 1 == number, cancelled):
            _learner.free(learner, index)
            if recipe.length > 0.0:
                _learner.begin(learner, index, RECIPE, _recipe.speed(recipe), 0.0)
    _angles.start_cycle(angles, number)


def rejoin_cycle(learner: Learner, number: int, turns: float) -> None:
    """A cycle of an installed recipe was under way, at this angle."""
    start_cycle(learner, number)
    if RECIPES > 0 and learner.angles.recipe:
        _recipe.rejoin(learner.angles.recipes[number], turns)


def _drop_found(learner: Learner) -> None:
    """The first cue replaces the angles that were found."""
    if not _angles.is_told(learner.angles):
        for index in range(SHAFTS):
            if learner.angles.each[index].kind == FOUND:
                _learner.free(learner, index)
