"""The figures of docs/logs.md: what `assess` expects from a log, and what `Regulator` achieves."""

import numpy as np
from scipy import signal

from benchmarks.examples import printed
from steadyloop import PID, Regulator, assess

DT, PERIOD, PERIODS = 0.01, 40.3, 150  # The period is in samples.
TURNS = np.arange(int(PERIOD * PERIODS)) / PERIOD
WHITE = np.random.default_rng(0).normal(size=(2, len(TURNS)))
NOISE = 0.04  # Of the sensor, as a share of the error under the PID.


def sine(turns):
    return np.sin(2 * np.pi * turns)


def harmonics(turns):
    return sine(turns) + 0.5 * sine(2 * turns + 0.3) + 0.3 * sine(3 * turns + 0.8)


def knocks(moments, decay, modes=(1,)):
    ages = np.maximum(TURNS[:, None] - moments, 0)
    return sum((np.exp(-ages / decay) * sine(mode * ages)).sum(axis=1) for mode in modes)


LASTING = {
    "sine": sine(TURNS),
    "harmonics": harmonics(TURNS),
    "corners": signal.sawtooth(2 * np.pi * TURNS, 0.3),
    "pulses": np.exp(8 * (np.cos(2 * np.pi * TURNS) - 1)),
    "unrelated tones": sine(TURNS) + 0.7 * sine(1.73 * TURNS),
    "beating": sine(TURNS) + 0.5 * sine(1.04 * TURNS),
    "drifting": harmonics(TURNS + 0.02 * TURNS**2 / PERIODS),
    "starting late": sine(TURNS) * (TURNS > 30),
    "wandering": sine(TURNS + 0.001 * WHITE[1].cumsum()),
}
PASSING = {
    "two knocks that ring long": knocks([0, 75.3], 60),
    "two knocks on two modes": knocks([0, 75.3], 20, (1, 0.92)),
    "knocks at random": knocks([0, 22.1, 57.7, 80.4, 118.9, 131.2], 9),
    "a waveform that stops": sine(TURNS) * (TURNS < 80),
    "noise through a resonance": signal.lfilter(
        [1], [1, -2 * 0.995 * np.cos(2 * np.pi / PERIOD), 0.995**2], WHITE[1]
    ),
    "a random load": signal.lfilter([1], [1, -0.95], WHITE[1]),
    "steps": WHITE[1][np.cumsum(WHITE[0] > 2.7)],
}


def run(load, noise, **settings):
    """The measured error of a lag of 20 samples under PI control."""
    regulator = Regulator(PID(3.0, 15.0), dt=DT, limits=(-30, 30), **settings)
    output, errors = 0.0, []
    for push, blur in zip((load / load.std()).tolist(), (noise * WHITE[0]).tolist(), strict=True):
        errors.append(blur - output)
        output += (regulator.step(errors[-1]) + push - output) / 20
    return np.array(errors)


def promised_and_achieved(load):
    noise = NOISE * run(load, 0.0, learn=False).std()
    before = run(load, noise, learn=False)
    found = assess(before, dt=DT)
    after, later = run(load, noise, period=found.period), slice(len(load) // 2, None)
    return found, before[later].std() / after[later].std()


def measure():
    def rows(loads):
        pairs = {name: promised_and_achieved(load) for name, load in loads.items()}
        return {
            name: {"expected": found.expected_reduction, "achieved": achieved}
            for name, (found, achieved) in pairs.items()
        }

    example = printed("logs.md")
    return {"example": example, "noise": NOISE, "lasting": rows(LASTING), "passing": rows(PASSING)}
