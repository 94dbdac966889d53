"""Machines that can tell their regulator an angle, or the start of a cycle. Time is in samples."""

import copy
import functools

import numpy as np
from loops import LAG, PERIOD, Process, Run, harmonics, rms

STEADY = 1 / PERIOD  # Turns a sample.
MOVES = {
    "lift": np.sin(np.linspace(0, np.pi, 120)) ** 2,
    7: -1.5 * np.sin(np.linspace(0, 2 * np.pi, 170)) ** 3,
    None: np.interp(np.arange(90), [0, 10, 50, 89], [0, 1, 1, 0]),
}


class _Machine:
    def __init__(self, plant=LAG, **settings):
        self.regulator, self.process = plant.regulator(**settings), Process(plant)
        self._random = np.random.default_rng(3)

    def _run(self, step, load):
        return self.process.run(step, 0.5 + load, 0.0, 1e-5 * self._random.normal(size=len(load)))


class Motor(_Machine):
    """Its load follows the angle of a shaft."""

    turns = 0.0

    def run(self, speeds, encoder=None, shape=harmonics):
        """Turn at `speeds`. The regulator is told ``encoder(sample, radians)``, if it is given."""
        turns = self.turns + np.cumsum(speeds)
        self.turns, angles = turns[-1], enumerate((2 * np.pi * turns).tolist())
        read = encoder or (lambda _, radians: radians)
        return self._run(lambda e: self.regulator.step(e, angle=read(*next(angles))), shape(turns))


def steady(turns, speed=STEADY):
    return np.full(round(turns / abs(speed)), speed)


class Press(_Machine):
    """Its load is one of `MOVES`, each followed by a pause."""

    def cycle(self, recipe="lift", pause=None, share=1.0):
        """One cycle, or a `share` of it. By default the pause is of any length."""
        move = MOVES[recipe]
        pause = self._random.integers(80, 400) if pause is None else pause
        self.regulator.start_cycle(recipe)
        return self._run(self.regulator.step, np.r_[move[: round(share * len(move))], [0] * pause])

    def run(self, recipes, **more):
        runs = [self.cycle(recipe, **more) for recipe in recipes]
        return sum(runs[1:], runs[0]) if runs else Run(np.zeros(0), np.zeros(0))


@functools.cache
def _trained(kind, learn):
    machine = kind(learn=learn)
    machine.run(steady(40) if kind is Motor else ["lift", 7] * 25)
    return machine


def trained_motor(learn=True):
    return copy.deepcopy(_trained(Motor, learn))


def trained_press(learn=True):
    return copy.deepcopy(_trained(Press, learn))


def reduction(story, made):
    """Of the RMS error in ``story(made(learn=...))``, by learning."""
    return rms(story(made(learn=False)).error) / rms(story(made(learn=True)).error)
