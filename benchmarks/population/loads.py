"""Loads: the shape that repeats, how it goes on, and what else there is. Time is in samples."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import signal

# The load's period, beside that of the loop's bandwidth.
PACES = {"slow": (2.0, 7.0), "near": (0.6, 2.0), "fast": (0.15, 0.6), "very fast": (0.01, 0.15)}


def _orders(turns, random):
    orders = np.unique([1, *random.integers(2, 10, random.integers(1, 5))])
    sizes = random.uniform(0.4, 1.4, orders.size) / orders
    phases = random.random(orders.size)
    return np.cos(math.tau * (np.outer(turns, orders) + phases)) @ sizes


def _switched(turns, random):
    duty, edge = random.uniform(0.2, 0.5), random.uniform(0.03, 0.1)
    return np.interp(turns % 1, [0, edge, duty, duty + edge, 1], [-1, 1, 1, -1, -1])


def _stroke(turns, random):
    return 1.5 * np.sin(math.tau * np.minimum(turns % 1 / random.uniform(0.4, 0.9), 1))


SHAPES = {
    "nothing": lambda turns, random: np.zeros_like(turns),
    "sine": lambda turns, random: np.sin(math.tau * turns),
    "orders": _orders,
    "switched": _switched,
    "stroke": _stroke,
}


@dataclass(frozen=True)
class Motion:
    turns: tuple  # Of each shaft, at each sample.
    size: np.ndarray | float = 1.0
    cycles: bool = False  # Whether the cue is the start of each turn, and not the angle.


def noise(random, count, poles):
    values = signal.lfilter([1.0], np.poly(poles).real, random.normal(size=count))
    return values / values.std()


def _piecewise(random, times, values):
    moments = np.sort(random.uniform(0.1, 0.85, len(values) - 1)) * times[-1]
    return np.asarray(values, float)[np.digitize(times, moments)]


def _turning(times, period, speed=1.0, size=1.0):
    return Motion((np.cumsum(np.diff(times, prepend=0.0) * speed) / period,), size)


def _wandering(times, period, random):
    wander = noise(random, times.size, [1 - 12 / times.size])
    return _turning(times, period, 1 + random.uniform(0.004, 0.03) * wander)


def _stopping(times, period, random):
    start = random.uniform(0.1, 0.5) * times[-1]
    end = start + random.uniform(0.03, 0.15) * times[-1]
    return _turning(times, period, size=1.0 * ((times < start) | (times > end)))


def _cycles(times, period, random, longest_pause):
    lengths = round(period) * (1 + longest_pause * random.random(int(times[-1] / period) + 9))
    starts = np.r_[0, np.cumsum(lengths.round())]
    number = np.searchsorted(starts, times, "right") - 1
    return Motion((number + np.minimum((times - starts[number]) / period, 1 - 1e-9),), cycles=True)


MOTIONS = {
    "steady": lambda times, period, random: _turning(times, period),
    "wanders": _wandering,
    "ramps": lambda times, period, random: _turning(
        times, period, 1 + random.uniform(-0.5, 1) * times / times[-1]
    ),
    "changes speed": lambda times, period, random: _turning(
        times, period, _piecewise(random, times, [1, *random.uniform(0.65, 1.5, 2)])
    ),
    "changes size": lambda times, period, random: _turning(
        times, period, size=_piecewise(random, times, [1, *random.choice([-1, 0.25, 0.6, 2], 2)])
    ),
    "stops a while": _stopping,
    "two shafts": lambda times, period, random: Motion(
        (times / period, times / period * random.uniform(1.05, 3))
    ),
    "cycles": lambda times, period, random: _cycles(times, period, random, 0.0),
    "cycles with pauses": lambda times, period, random: _cycles(times, period, random, 0.6),
}


def _steps(count, period, random):
    changes = random.random(count) < random.uniform(0.04, 0.4) / period
    return random.normal(0, 0.5, count)[np.cumsum(changes)]


def _ringing(count, period, random):
    pole = np.exp((math.tau * 1j * random.uniform(0.5, 2) - random.uniform(0.1, 1)) / period)
    return random.uniform(0.05, 0.5) * noise(random, count, [pole, pole.conjugate()])


def _gusts(count, period, random):
    pole = math.exp(-1 / (period * random.uniform(0.05, 2)))
    return random.uniform(0.05, 0.7) * noise(random, count, [pole])


BACKGROUNDS = {
    "calm": lambda count, period, random: 0.004 * noise(random, count, [1 - 1 / period]),
    "gusts": _gusts,
    "steps": _steps,
    "narrow band": _ringing,
}
