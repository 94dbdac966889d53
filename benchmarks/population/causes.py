"""Errors that never repeat, but follow a setpoint or measured loads. Time is in samples."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import signal

from benchmarks.population.loads import noise

MOST_SIGNALS = 6  # Of any cause.


@dataclass(frozen=True)
class Cause:
    load: np.ndarray | float = 0.0  # At the plant's input.
    signals: tuple = ()  # What is measured of it, and of other things.
    setpoint: np.ndarray | None = None  # Of any size.


def _wander(count, period, random):
    return noise(random, count, [math.exp(-1 / (period * random.uniform(0.1, 0.4)))] * 2)


def _late(values, period, random):
    """Behind a lag of up to a third of a period, with either sign."""
    kept = math.exp(-1 / (period * random.uniform(0.02, 0.33)))
    return random.choice([-1, 1]) * signal.lfilter([1 - kept], [1, -kept], values)


def _sensed(values, random):
    """With noise, in any unit, and about any offset."""
    noisy = values + random.normal(0, 10 ** random.uniform(-3.5, -1.5), values.size)
    return (noisy + random.normal(0, 10)) * 10 ** random.uniform(-3, 3)


def _moves(count, period, random):
    """From rest to rest, each to a new place at a new speed, with pauses."""
    moves = math.ceil(2 * count / period)
    spans = period * random.uniform([0.0, 0.5], [1.0, 1.5], (moves, 2))  # A pause, then a move.
    progress = np.interp(np.arange(count), np.cumsum(spans), np.arange(1, 2 * moves + 1) // 2)
    number, share = np.divmod(progress, 1.0)
    places = np.r_[0.0, random.normal(size=moves + 1)]
    before, after = places[number.astype(int)], places[number.astype(int) + 1]
    return Cause(setpoint=before + (after - before) * (1 - np.sinc(2 * share)) * share)


def _lagged(count, period, random):
    measured = _wander(count, period, random)
    return Cause(_late(measured, period, random), (_sensed(measured, random),))


def _curved(count, period, random):
    """As a flow that loads the loop by its square."""
    flow = np.maximum(1 + random.uniform(0.2, 0.4) * _wander(count, period, random), 0.0)
    return Cause((flow**2 - 1) / np.std(flow**2), (_sensed(flow, random),))


def _switch(count, period, random):
    on = np.cumsum(random.random(count) < random.uniform(0.3, 1) / period) % 2.0
    return Cause(2 * _late(on, period, random), (on,))


def _useless(count, period, random):
    return Cause(signals=tuple(_sensed(_wander(count, period, random), random) for _ in range(3)))


def _several(count, period, random):
    """Two loads that go together, a second sensor of the first, and three signals of no use."""
    first = _wander(count, period, random)
    second = 0.7 * (first + _wander(count, period, random))
    load = _late(first, period, random) + 0.5 * _late(second, period, random)
    signals = [_sensed(values, random) for values in (first, second, first)]
    return Cause(
        load, tuple(random.permutation([*signals, *_useless(count, period, random).signals]))
    )


def _both(count, period, random):
    lagged = _lagged(count, period, random)
    return Cause(lagged.load, lagged.signals, _moves(count, period, random).setpoint)


CAUSES = {
    "moves": _moves,
    "lagged load": _lagged,
    "curved load": _curved,
    "switch": _switch,
    "collinear and useless signals": _several,
    "moves and a load": _both,
    "only useless signals": _useless,
}
