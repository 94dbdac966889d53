"""Draws a loop from its number. Each trait has a stream of random numbers to itself."""

import math
import zlib
from dataclasses import dataclass

import numpy as np
from scipy import signal

from benchmarks.population import causes, loads, plants
from benchmarks.population.simulator import Rig

PERIODS = 150  # In a run. A period is the load's, or the loop's own if that is longer.


@dataclass(frozen=True)
class Loop:
    number: int
    traits: dict
    rig: Rig  # With the whole load.
    background: np.ndarray  # The part of that which neither repeats nor is measured.
    pid: tuple | None  # kp, ki, kd and the filter, per sample. None for another's controller.
    limits: tuple
    rate_limit: float | None  # Per sample.
    units: tuple  # Of time, error and command, in which the product meets it.
    expected: float  # The RMS error of the feedback alone, if all were linear.


@dataclass(frozen=True)
class _Scales:
    """What a flaw is measured against."""

    period: float
    swing: float  # Of the load.
    error: float
    margin: float  # The least distance of the open loop from instability.
    count: int
    angles: np.ndarray
    reach: float  # Of the output.

    def spells(self, random, apart, lasting):
        """True in spells that come at random, every so many periods and for so many."""
        mask = np.zeros(self.count, bool)
        for start in np.flatnonzero(random.random(self.count) < 1 / (apart * self.period)):
            mask[start : start + math.ceil(random.uniform(*lasting) * self.period)] = True
        return mask

    def each_turn(self, random):
        return (self.angles[:, 0] / math.tau + random.random()) % 1 < random.uniform(0.1, 0.3)


def _drifts(scales, random):
    end = random.uniform(0.5, 1 + 0.7 * scales.margin)
    return {"gains": np.geomspace(1, end, scales.count)}


def _changes(scales, random):
    later = np.arange(scales.count) > random.uniform(0.3, 0.6) * scales.count
    gains = np.where(later, random.uniform(0.5, 1.1), 1.0)
    return {"gains": gains, "added_delays": later * random.integers(0, 3)}


def _spikes(scales, random):
    moments = random.random(scales.count) < 0.08 / scales.period
    return {"spikes": moments * scales.error * random.normal(0, 40, scales.count)}


def _in_steps(scales, random):
    sector = math.tau / random.choice([6, 12, 18, 48])
    return {"angles": sector * np.floor(scales.angles / sector)}


def _noisy_angle(scales, random):
    return {
        "angles": scales.angles + random.normal(0, random.uniform(0.01, 0.2), scales.angles.shape)
    }


def _wrong_angle(scales, random):
    if random.random() < 0.5:
        return {"angles": np.degrees(scales.angles)}
    return {"angles": np.unwrap(scales.angles, axis=0) * random.uniform(0.6, 1.6)}


# Each gives fields of `Rig`, or one of "limits", "rate_limit" and "spikes".
FLAWS = {
    "none": lambda s, random: {},
    "low limit": lambda s, random: {"limits": (-random.uniform(0.6, 1) * s.swing, 5 * s.swing)},
    "rate limit": lambda s, random: {"rate_limit": random.uniform(5, 16) * s.swing / s.period},
    "dead zone": lambda s, random: {"dead_zone": random.uniform(0.03, 0.15) * s.swing},
    "backlash": lambda s, random: {"play": random.uniform(0.02, 0.1) * s.swing},
    "curved actuator": lambda s, random: {"curve": random.uniform(0.1, 0.35), "swing": s.swing},
    "friction": lambda s, random: {
        "friction": random.uniform(0.05, 0.25) * s.swing,
        "creep": 0.1 * s.error * math.tau / s.period,
    },
    "stiffening": lambda s, random: {
        "cubic": random.uniform(0.02, 0.2) * s.swing / (2 * s.reach) ** 3
    },
    "plant drifts": _drifts,
    "plant changes": _changes,
    "coarse sensor": lambda s, random: {"resolution": random.uniform(0.1, 1) * s.error},
    "spikes": _spikes,
    "gaps": lambda s, random: {"blind": s.spells(random, 15, (0.02, 1.5))},
    "uneven timing": lambda s, random: {"missed": random.random(s.count) < 0.03},
    "overridden": lambda s, random: {"overridden": s.each_turn(random)},
    "manual spells": lambda s, random: {"manual": s.spells(random, 20, (0.2, 3))},
    "stepped angle": _in_steps,
    "noisy angle": _noisy_angle,
    "wrong angle": _wrong_angle,
}

TRAITS = {
    "plant": plants.PLANTS,
    "controller": plants.CONTROLLERS,
    "tuning": plants.TUNINGS,
    "pace": loads.PACES,
    "shape": loads.SHAPES,
    "motion": loads.MOTIONS,
    "background": loads.BACKGROUNDS,
    "flaw": FLAWS,
}
# Those of a loop whose error follows what is measured. It has no angle to be flawed.
MEASURED_TRAITS = {trait: TRAITS[trait] for trait in ("plant", "controller", "tuning", "pace")} | {
    "cause": causes.CAUSES,
    "background": loads.BACKGROUNDS,
    "flaw": {name: flaw for name, flaw in FLAWS.items() if not name.endswith("angle")},
}
_OWN_SHARE = 0.5  # Of the loops, that are under a `Regulator`.


def _stream(number, name):
    return np.random.default_rng([number, zlib.crc32(name.encode())])


def _choose(trait, kinds, random):
    if trait == "controller":
        kinds = kinds[:1] if random.random() < _OWN_SHARE else kinds[1:]
    return kinds[random.integers(len(kinds))]


def _closed_loop(kinds, streams):
    while True:
        plant = kinds["plant"](streams["plant"], streams["plant"].uniform(12, 90))
        peak = streams["tuning"].uniform(*kinds["tuning"])
        if controller := plants.tuned(plant, kinds["controller"], peak, streams["controller"]):
            return plant, controller


def _linear(sampled, controller, load, setpoint):
    """The RMS error of the feedback alone, and the command that the setpoint by itself needs."""
    top, bottom = controller.whole()
    poles = np.polynomial.polynomial.polyadd(
        np.convolve(sampled[0], top), np.convolve(sampled[1], bottom)
    )
    error = signal.lfilter(np.convolve(sampled[0], bottom), poles, load)
    error -= signal.lfilter(np.convolve(sampled[1], bottom), poles, setpoint)
    command = signal.lfilter(np.convolve(sampled[1], top), poles, setpoint)
    return float(np.sqrt(np.mean(error[error.size // 10 :] ** 2))), command


def _repeating(kinds, streams, times, period):
    """The load that repeats, the turns of its shafts, and its cues as fields of `Rig`."""
    motion = kinds["motion"](times, period, streams["motion"])
    start = 0.0 if motion.cycles else streams["motion"].random()
    turns = np.transpose(motion.turns) + start
    sizes = [motion.size, streams["shape"].uniform(0.3, 1)]
    load = sum(
        a * kinds["shape"](t, streams["shape"]) for a, t in zip(sizes, turns.T, strict=False)
    )
    if not motion.cycles:
        return load, turns, {}
    starts = np.diff(np.floor(turns[:, 0]), prepend=-1) > 0
    return load, turns, {"angles": np.empty((len(times), 0)), "starts": starts}


def _measured(cause, times, period, sampled, controller):
    """The same for a `cause`. Its turns only time an override. Moves need a command of about 1."""
    steps = np.arange(len(times))  # A move is planned at these, and met at the `times`.
    cues = {"angles": np.empty((len(times), 0))}
    if cause.signals:
        cues["signals"] = np.column_stack(cause.signals)
    if cause.setpoint is not None:
        size = _linear(sampled, controller, 0.0 * steps, cause.setpoint)[1].std()
        cues |= {"setpoint": np.interp(times, steps, cause.setpoint / size), "moves": True}
    return cause.load, times[:, None] / period, cues


def draw(number, measured=False):
    """If it is `measured`, its error follows a setpoint or signals, and nothing repeats."""
    table = MEASURED_TRAITS if measured else TRAITS
    streams = {name: _stream(number, name) for name in (*table, "noise", "units")}
    traits = {trait: _choose(trait, list(table[trait]), streams[trait]) for trait in table}
    kinds = {trait: table[trait][kind] for trait, kind in traits.items()}
    plant, controller = _closed_loop(kinds, streams)
    sampled = plant.sampled()
    own_period = math.tau / plants.bandwidth(sampled, controller)
    pace = streams["pace"]
    period = np.clip(own_period * pace.uniform(*kinds["pace"]), 14, 280) * pace.uniform(0.9, 1.1)
    count = PERIODS * round(max(period, min(0.6 * own_period, 200), 32))

    intervals = np.full(count, plants.ON_TIME)
    if traits["flaw"] == "uneven timing":
        intervals = streams["noise"].integers(len(plants.INTERVALS), size=count)
    times = np.r_[0.0, np.cumsum(plants.INTERVALS[intervals[:-1]])]
    if measured:
        cause = kinds["cause"](count, period, streams["cause"])
        predictable, turns, cues = _measured(cause, times, period, sampled, controller)
    else:
        predictable, turns, cues = _repeating(kinds, streams, times, period)
    background = kinds["background"](count, period, streams["background"])
    load, setpoint = predictable + background, cues.get("setpoint", np.zeros(count))

    error, moving = _linear(sampled, controller, load, setpoint)
    swing, reach = np.quantile(np.abs(load - moving), 0.95), max(error, setpoint.std())
    swing, margin = max(swing, 1e-3), 1 / plants.sensitivity(sampled, controller).max()
    scales = _Scales(period, swing, error, margin, count, math.tau * (turns % 1), reach)
    flaw = kinds["flaw"](scales, streams["flaw"])
    limits, rate_limit = flaw.pop("limits", (-6 * swing, 6 * swing)), flaw.pop("rate_limit", None)
    noise = streams["noise"].normal(0, error * 10 ** streams["noise"].uniform(-3, -1), count)
    steps, output = plant.held()
    rig = Rig.plain(
        steps, output, plant.delay, controller, limits, load, noise + flaw.pop("spikes", 0.0)
    )._replace(intervals=intervals, angles=scales.angles)
    rig = rig._replace(**flaw)._replace(**cues)
    powers = streams["units"].uniform([-4, -3, -2], [2, 3, 3])
    units = 10**powers * [1, streams["units"].choice([-1, 1]), 1]
    return Loop(
        number, traits, rig, background, controller.pid, limits, rate_limit, tuple(units), error
    )
