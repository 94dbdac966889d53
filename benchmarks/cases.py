"""The loops, the loads that disturb them, and how a run is scored."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import signal

from steadyloop import PID, Regulator

PERIODS = 240  # The length of a run.
SEEDS = (1, 2)  # Each draws the load's phases and all the noise.
LIMIT = 10.0  # Of the command. The loads are about 1 in the same units.
STRETCH = 5  # Periods over which the error is averaged when looking along a run.
QUIET, NOISY = 1e-3, 0.1  # The sensor's noise, as a share of the PID's error on the load.
HARMONICS = 11


@dataclass(frozen=True)
class Loop:
    """A plant ``1 / polynomial(s)`` behind a delay, its PID, and the period of its load."""

    description: str
    polynomial: tuple[float, float, float]
    dt: float
    delay: int  # Samples.
    longer_delay: int  # What the delay becomes when the plant changes.
    pid: PID
    period: float  # Samples.

    @functools.cached_property
    def difference_equation(self):
        """``(a1, a2, b1, b2)`` of ``y[k+1] = a1 y[k] + a2 y[k-1] + b1 v[k] + b2 v[k-1]``."""
        (top,), bottom, _ = signal.cont2discrete(([1.0], self.polynomial), self.dt)
        return tuple(float(value) for value in (*-bottom[1:], *top[1:]))

    def regulator(self, **options):
        return Regulator(self.pid, dt=self.dt, limits=(-LIMIT, LIMIT), **options)


LOOPS = {
    "motor": Loop(
        "Speed, with lags of 40 ms and 1 ms", (4e-5, 0.041, 1.0), 1e-3, 1, 4, PID(6.0, 200.0), 80.4
    ),
    "stage": Loop(
        "Position, with a resonance at 16 Hz damped to 0.3",
        (1e-4, 0.006, 1.0),
        5e-4,
        2,
        6,
        PID(2.0, 120.0, 0.02, derivative_filter=5e-4),
        125.3,
    ),
    "heater": Loop(
        "Temperature, with lags of 20 s and 3 s",
        (60.0, 23.0, 1.0),
        0.5,
        12,
        20,
        PID(1.2, 0.06),
        200.7,
    ),
}

LOADS = {
    "one sine": "One exact period",
    "harmonics": f"{HARMONICS} harmonics falling as 1/n, most beyond the loop's bandwidth",
    "two tones": "A sine, and one of 0.7 times its size at 1.618 times its frequency",
    "frequency jump": "Three harmonics that become 23% faster halfway",
    "drift": "Three harmonics that speed up steadily, by 10% over the run",
    "noisy sensor": f"Three harmonics, with sensor noise of {NOISY:.0%} of the PID's error",
    "spikes": "Three harmonics; after a third of the run, a wild reading about every 12 periods",
    "load pauses": "Three harmonics that stop halfway, and return 30 periods later at a new phase",
    "plant changes": f"{HARMONICS} harmonics, and the dead time grows halfway",
    "narrow band": "Noise through a resonance damped to 0.02, so that size and phase wander",
    "nothing to learn": "Low-passed noise and random steps",
}
_HALFWAY = ("frequency jump", "load pauses", "plant changes")
_PAUSE = 30  # Periods.


@dataclass(frozen=True)
class Case:
    """One run's inputs, a value for each sample, and what the PID alone makes of them."""

    loop: Loop
    load: np.ndarray  # Added to the command.
    noise: np.ndarray  # Added to the reading.
    delay: np.ndarray
    event: int  # The sample from which learning is timed.
    baseline: np.ndarray  # The PID's error.
    floor: float  # The PID's final error with only the part of the load that cannot be learnt.

    @functools.cached_property
    def baseline_power(self):
        return _power_by_stretch(self.baseline, self.loop.period)

    def run(self, step, periods=PERIODS):
        """The true error under `step`, a function from the measured error to the command."""
        samples = round(periods * self.loop.period)
        return _run(self.loop, step, self.load[:samples], self.noise, self.delay)


def close_loop(step, memory, plant, load, noise, delay):
    """The true error at each sample. Plain Python, which the rivals' searches also compile."""
    a1, a2, b1, b2 = plant
    errors, commands = np.empty(len(load)), np.empty(len(load))
    output = last_output = last_input = 0.0
    for k in range(len(load)):
        errors[k] = -output
        commands[k] = step(memory, k, -output - noise[k])
        pushed = load[k] + (float(commands[k - delay[k]]) if k >= delay[k] else 0.0)
        output, last_output = a1 * output + a2 * last_output + b1 * pushed + b2 * last_input, output
        last_input = pushed
    return errors


def _run(loop, step, load, noise, delay):
    inputs = (values[: len(load)].tolist() for values in (load, noise, delay))
    return close_loop(lambda _, k, error: step(error), None, loop.difference_equation, *inputs)


def make_case(loop, kind, seed, periods=PERIODS):
    random = np.random.default_rng([seed, list(LOADS).index(kind)])
    samples = round(periods * loop.period)
    time = np.arange(samples) / loop.period
    load = _load(kind, time, loop.period, random)
    late = np.arange(samples) >= samples // 2
    delay = np.where(late & (kind == "plant changes"), loop.longer_delay, loop.delay)

    def pid_error(load, noise):
        return _run(loop, loop.regulator(learn=False).step, load, noise, delay)

    size = rms(pid_error(load, np.zeros(samples)))
    noise = size * (NOISY if kind == "noisy sensor" else QUIET) * random.standard_normal(samples)
    if kind == "spikes":
        wild = (random.random(samples) < 1 / (12 * loop.period)) & (time > periods / 3)
        noise[wild] += 10 * size * random.choice([-1, 1], wild.sum())
    event = (samples // 2) * (kind in _HALFWAY) + round(_PAUSE * loop.period) * (
        kind == "load pauses"
    )
    floor = final_rms(pid_error(load * (kind == "nothing to learn"), noise))
    return Case(loop, load, noise, delay, event, pid_error(load, noise), floor)


def _load(kind, time, period, random):
    """The load at each `time`, which is counted in periods."""

    def wave(cycles, harmonics):
        phases = random.random(harmonics)
        return sum(np.sin(2 * np.pi * (n * cycles + p)) / n for n, p in enumerate(phases, 1))

    def coloured(denominator):
        noise = signal.lfilter([1.0], denominator, random.standard_normal(len(time)))
        return noise / rms(noise)

    since_half = time - time[len(time) // 2]
    match kind:
        case "one sine":
            return wave(time, 1)
        case "harmonics" | "plant changes":
            return wave(time, HARMONICS)
        case "two tones":
            return wave(time, 1) + 0.7 * wave(1.618 * time, 1)
        case "frequency jump":
            return wave(time + 0.23 * np.maximum(since_half, 0), 3)
        case "drift":
            return wave(time + 0.05 * time**2 / time[-1], 3)
        case "noisy sensor" | "spikes":
            return wave(time, 3)
        case "load pauses":
            return wave(time + 0.4 * (since_half > 0), 3) * (
                (since_half < 0) | (since_half > _PAUSE)
            )
        case "narrow band":
            pole = np.exp(2 * np.pi / period * (1j - 0.02))
            return 0.7 * coloured([1.0, -2 * pole.real, abs(pole) ** 2])
    steps = (random.random(len(time)) < 1 / (8 * period)).cumsum()
    return 0.5 * coloured([1.0, 4 / period - 1]) + random.uniform(-1, 1, steps[-1] + 1)[steps]


def rms(values):
    return float(np.sqrt(np.dot(values, values) / len(values)))


def final_rms(errors):
    """The RMS over the last quarter of the run."""
    return rms(errors[-(len(errors) // 4) :])


def power_by_period(errors, period):
    edges = np.round(np.arange(0, len(errors) - period / 2, period)).astype(int)
    return np.add.reduceat(np.square(errors), edges) / np.diff(edges, append=len(errors))


def _power_by_stretch(errors, period):
    return np.convolve(power_by_period(errors, period), np.ones(STRETCH) / STRETCH, "valid")


def score(case, errors):
    """The four measures of a run. `periods_to_10x` is None if that never happens."""
    ours, pid = _power_by_stretch(errors, case.loop.period), case.baseline_power
    first = round(case.event / case.loop.period)
    reached = np.flatnonzero(100 * ours[first:] <= pid[first:])
    final = final_rms(errors)
    return {
        "reduction": final_rms(case.baseline) / final,
        "above_floor": final / case.floor,
        "periods_to_10x": int(reached[0]) if reached.size else None,
        "worst_stretch": float(np.sqrt(np.max(ours / np.maximum(pid, pid.mean())))),
    }
