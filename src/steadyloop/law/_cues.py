"""Takes the user's angles and starts of cycles, and turns each memory to its angle."""

from steadyloop.law._capacity import FIRST_RECIPE, RECIPES, SHAFTS
from steadyloop.law._learner import Learner, is_told
from steadyloop.law._numbers import LONGEST_STEP
from steadyloop.law.cycle import _memory, _oscillator, _recipe, _shaft
from steadyloop.law.cycle._hops import HOPS
from steadyloop.law.cycle._memory import FOUND, TOLD


def tell(learner: Learner, shaft: int, radians: float) -> None:
    """Give a shaft's angle for the coming sample."""
    if 0 <= shaft < (max(FIRST_RECIPE, learner.shaft_count) if learner.has_recipes else SHAFTS):
        drop_found(learner)
        learner.shaft_count = max(learner.shaft_count, shaft + 1)
        _shaft.tell(learner.shafts[shaft], radians)


def start_cycle(learner: Learner, recipe: int) -> None:
    """The coming sample is the first of a cycle. A `recipe` without room plays nothing."""
    if RECIPES == 0:
        return
    drop_found(learner)
    if learner.recipe:
        last = learner.recipe - 1
        memory = learner.memories[FIRST_RECIPE + last]
        _recipe.finish(learner.recipes[last], memory, last == recipe, learner.policy.frozen)
    learner.recipe, learner.has_recipes, learner.playing = 0, True, False
    if 0 <= recipe < RECIPES and FIRST_RECIPE + recipe >= learner.shaft_count:
        learner.recipe = recipe + 1
        _recipe.start(learner.recipes[recipe])


def rejoin_cycle(learner: Learner, recipe: int) -> None:
    start_cycle(learner, recipe)
    if RECIPES > 0 and learner.recipe:
        _recipe.rejoin(learner.recipes[recipe], learner.memories[FIRST_RECIPE + recipe])


def drop_found(learner: Learner) -> None:
    """The first cue replaces the angles that were found."""
    if not is_told(learner):
        for index in range(SHAFTS):
            if learner.memories[index].kind == FOUND:
                _memory.free(learner.memories[index])


def advance(learner: Learner, elapsed: float) -> None:
    learner.bad_angles, frozen = 0, learner.policy.frozen
    for index in range(SHAFTS):
        memory = learner.memories[index]
        if index < learner.shaft_count:
            believed = _shaft.read(learner.shafts[index], elapsed)
            learner.bad_angles += not believed
            if memory.kind != TOLD and not frozen:
                _memory.begin(memory, TOLD)
            if memory.kind == TOLD:
                _shaft.turn(learner.shafts[index], memory, elapsed)
        elif memory.kind == FOUND:
            if elapsed > LONGEST_STEP and 2 * HOPS * elapsed * memory.rate > memory.hops.turns:
                _oscillator.skip(memory, elapsed - 1.0)
                _oscillator.advance(memory, 1.0, frozen)
            else:
                _oscillator.advance(memory, elapsed, frozen)
    if RECIPES > 0 and learner.recipe:
        memory = learner.memories[FIRST_RECIPE + learner.recipe - 1]
        learner.playing = _recipe.advance(learner.recipes[learner.recipe - 1], memory, elapsed)
