"""The record that holds all parts of the learner."""

from typing import Annotated

from steadyloop._base.subset import Array, Int64, Record, clear
from steadyloop.law._allocator import Allocator
from steadyloop.law._capacity import FIRST_RECIPE, MEMORIES, RECIPES, SHAFTS
from steadyloop.law._gate import Gate
from steadyloop.law._meter import Meter
from steadyloop.law._numbers import Random
from steadyloop.law._policy import Policy
from steadyloop.law._pool import Pool
from steadyloop.law._short_memory import ShortMemory
from steadyloop.law.cycle._memory import FOUND, FREE, RECIPE, TOLD, Memory
from steadyloop.law.cycle._recipe import Recipe
from steadyloop.law.cycle._shaft import Shaft
from steadyloop.law.finder._finder import Finder, Proposal
from steadyloop.law.response import _response
from steadyloop.law.response._response import Response


class Learner(Record):
    policy: Policy
    period_hint: float
    fits_feedback: bool
    shaft_count: int  # That have been told.
    recipe: int  # One more than the recipe in hand; 0 for none.
    has_recipes: bool
    playing: bool  # Whether this sample lies within its table.
    bump: float  # What is left of a feedforward that was taken away.
    least_bump: float  # At which that ends.
    short_force: float
    block: float  # The longest time scale in use.
    lost: float  # Samples for which a load that was being cancelled still counts as lost.
    bad_angles: int  # In this sample.
    losses: Int64  # Times that a load was lost.
    upsets: Int64
    futile: float  # Blocks in which the error has not answered what the memories claim to remove,
    no_effect: bool  # and whether that is why the guard rests.
    was_overloaded: bool  # These three are the gate's and the guard's, as the arbiter last saw.
    was_resting: bool
    failures: int
    gate: Gate
    random: Random
    hint: Proposal
    allocator: Allocator
    meter: Meter
    pool: Pool
    shafts: Annotated[Array[Shaft], SHAFTS]
    recipes: Annotated[Array[Recipe], RECIPES]
    response: Response
    finder: Finder
    short: ShortMemory
    memories: Annotated[Array[Memory], MEMORIES]  # The shafts', and then the recipes'.


def is_told(learner: Learner) -> bool:
    return learner.shaft_count > 0 or learner.has_recipes


def in_use(learner: Learner) -> int:
    """How many memories to look at. Those of the recipes are not touched until one starts."""
    return MEMORIES if learner.has_recipes else SHAFTS


def is_live(learner: Learner, index: int) -> bool:
    """Whether a memory has a part in this sample."""
    if learner.memories[index].kind == RECIPE:
        return learner.playing and index == FIRST_RECIPE + learner.recipe - 1
    kind = learner.memories[index].kind
    return kind == FOUND or (kind == TOLD and index < learner.shaft_count)


def forget(learner: Learner) -> None:
    """Drop everything learnt, at once."""
    for index in range(MEMORIES):
        if learner.memories[index].kind != FREE:
            learner.memories[index].kind, learner.memories[index].dropped = FREE, 0.0
    clear(learner.recipes)
    clear(learner.finder)
    clear(learner.allocator)
    clear(learner.short)
    _response.forget(learner.response)
    clear(learner.meter)
    learner.response.model_refuted = False
    learner.futile = 0.0
    learner.bump = learner.lost = learner.block = learner.short_force = 0.0
