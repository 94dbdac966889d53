"""Loops and loads to try a regulator on, and how a run is judged. Time is in samples."""

import copy
import functools
from dataclasses import dataclass

import numpy as np
from scipy import integrate, signal, stats

from steadyloop import PID, Regulator

DT = 0.01
PERIOD = 140.6
LIMITS = (-12.0, 12.0)
GOOD = 100  # The least reduction of a load that can be learnt, soon after an event,
SETTLED = 2_000  # and at the end of a run. The sensor's noise allows some 30,000.
HARMLESS = 1.3  # The most error over any ten periods, beside the PID's.
_NOISE = 1e-4  # Of the sensor, as a share of the PID's error.


@dataclass(frozen=True)
class Plant:
    """A transfer function of order two at most, a dead time, and gains that suit them."""

    numerator: tuple
    denominator: tuple
    delay: int
    gains: tuple

    def pid(self, scale=1.0, dt=DT):
        kp, ki, kd = (scale * gain for gain in self.gains)
        return PID(kp, ki / dt, kd * dt)

    def regulator(self, **settings):
        return Regulator(self.pid(), **{"dt": DT, "limits": LIMITS} | settings)

    def model(self, s):
        s *= DT
        lags = np.polyval(self.numerator, s) / np.polyval(self.denominator, s)
        return lags * np.exp(-self.delay * s)


PLANTS = {
    "lag, PI": Plant((1,), (30, 1), 1, (4.0, 0.15, 0.0)),
    "lag, P": Plant((1,), (30, 1), 1, (5.0, 0.0, 0.0)),
    "two lags, PID": Plant((1,), (320, 48, 1), 2, (4.0, 0.1, 20.0)),
    "integrator, PI": Plant((1,), (25, 0), 1, (3.0, 0.05, 0.0)),
    "integrator, P": Plant((1,), (25, 0), 1, (3.0, 0.0, 0.0)),
    "servo": Plant((0.05,), (20, 1, 0), 1, (2.0, 0.02, 35.0)),
    "resonance": Plant((1,), (25, 1, 1), 1, (0.3, 0.03, 5.0)),
    "inverse response": Plant((-8, 1), (300, 40, 1), 1, (1.2, 0.035, 0.0)),
    "dead time 20": Plant((1,), (40, 1), 20, (0.9, 0.022, 0.0)),
}
LAG, TWO_LAGS = PLANTS["lag, PI"], PLANTS["two lags, PID"]


class Process:
    """A running plant. Its `gain` and `delay` may be changed between runs."""

    def __init__(self, plant):
        (top,), bottom, _ = signal.cont2discrete((plant.numerator, plant.denominator), 1.0)
        self._weights = np.r_[-bottom[1:], 0][:2].tolist() + np.r_[top[1:], 0][:2].tolist()
        self._memory, self._sent = (0.0, 0.0, 0.0), [0.0] * 64
        self.gain, self.delay = 1.0, plant.delay

    def run(self, step, load, setpoint=0.0, noise=0.0):
        """Carry on under `step`, with `load` added to the command."""
        a1, a2, b1, b2 = self._weights
        output, before, pushed = self._memory
        errors, sent, gain, back = [], self._sent, self.gain, -1 - self.delay
        inputs = (values.tolist() for values in np.broadcast_arrays(load, setpoint, noise))
        for extra, target, blur in zip(*inputs, strict=True):
            errors.append(target - output)
            sent.append(step(target - output + blur))
            push = gain * sent[back] + extra
            output, before = a1 * output + a2 * before + b1 * push + b2 * pushed, output
            pushed = push
        self._memory, self._sent = (output, before, pushed), sent[-64:]
        return Run(np.array(errors), np.array(sent[64:]))


@dataclass(frozen=True)
class Run:
    error: np.ndarray  # The true one.
    command: np.ndarray

    def __add__(self, later):
        return Run(np.r_[self.error, later.error], np.r_[self.command, later.command])


def cycles(periods, period=PERIOD):
    """The time at each sample, in periods."""
    return np.arange(round(periods * period)) / period


def sine(turns):
    return np.sin(2 * np.pi * turns)


def harmonics(turns):
    return sine(turns) + 0.5 * sine(2 * turns + 0.3) + 0.3 * sine(3 * turns + 0.8)


def corners(turns):
    """A trapezoid that rises faster than it falls."""
    return np.interp(turns % 1, [0, 0.1, 0.45, 0.7, 1], [-1, 1, 1, -1, -1])


def oscillator(turns):
    """Van der Pol's relaxation oscillator with a damping of 2, whose period is 7.63."""
    time = 7.63 * (turns + 3)
    flow = lambda x, _: (x[1], 2 * (1 - x[0] ** 2) * x[1] - x[0])  # noqa: E731
    return 0.5 * integrate.odeint(flow, (2, 0), np.r_[0, time], rtol=1e-9, mxstep=10**5)[1:, 0]


def tones(turns):
    return sine(turns) + 0.7 * sine(1.73 * turns + 0.2) + 0.5 * sine(2.91 * turns + 0.6)


def jump(turns):
    return harmonics(turns + 0.27 * np.maximum(turns - 0.4 * turns[-1], 0))


def drift(turns):
    """Speeds up by 6% over the run."""
    return harmonics(turns + 0.03 * turns**2 / turns[-1])


SIGNALS = {f.__name__: f for f in (sine, harmonics, corners, oscillator, tones, jump, drift)}


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


@dataclass(frozen=True)
class Comparison:
    """A run, and the same one under the PID alone."""

    ours: Run
    theirs: Run
    period: float = PERIOD

    @property
    def reduction(self):
        """Over the last quarter, and about the mean, which a controller with no integral leaves."""
        tail = len(self.ours.error) // 4
        return float(np.std(self.theirs.error[-tail:]) / np.std(self.ours.error[-tail:]))

    @property
    def worst(self):
        """The largest ratio of errors over ten periods, to the PID's then or over the whole run."""
        span = round(10 * self.period)
        ours, theirs = (np.cumsum(run.error**2) for run in (self.ours, self.theirs))
        ours, theirs = ours[span:] - ours[:-span], theirs[span:] - theirs[:-span]
        return float(np.sqrt(np.max(ours / np.maximum(theirs, np.mean(theirs)))))

    @property
    def periods_to_10x(self):
        """When the error of a whole period first falls below a tenth of the PID's usual one."""
        span = round(self.period)
        power = np.convolve(self.ours.error**2, np.ones(span) / span, "valid")
        reached = np.flatnonzero(power < 0.01 * np.mean(self.theirs.error[-4 * span :] ** 2))
        return reached[0] / self.period if reached.size else np.inf

    def require(self, reduction=SETTLED):
        assert self.worst <= HARMLESS, f"harm {self.worst:.3g}, reduction {self.reduction:.3g}"
        assert self.reduction >= reduction, f"reduction {self.reduction:.3g}"


def require_the_usual(comparisons, reduction, periods):
    """Hold a family of runs to what is usual for it, which one run's luck cannot decide.

    Those are geometric means: of the `reduction`, and of the `periods` until it is tenfold.
    """
    comparisons = list(comparisons)
    for both in comparisons:
        both.require(GOOD)
    gained, took = stats.gmean([(both.reduction, both.periods_to_10x) for both in comparisons])
    assert gained > 0.7 * reduction, f"reduction {gained:.4g}, in {took:.3g} periods"
    assert took < 1.1 * periods, f"reduction {gained:.4g}, in {took:.3g} periods"


def compare(plant, load, setpoint=0.0, *, span=PERIOD, noise=_NOISE, wire=None, **settings):
    """Run with learning and without, under a load whose period is `span` samples.

    ``wire(regulator)`` makes the step function, if it is given.
    """
    wire = wire or (lambda regulator: regulator.step)
    clean = Process(plant).run(plant.regulator(learn=False, **settings).step, load, setpoint).error
    blur = (
        noise * np.std(clean[len(clean) // 8 :]) * np.random.default_rng(7).normal(size=len(clean))
    )
    runs = (
        Process(plant).run(wire(plant.regulator(learn=learn, **settings)), load, setpoint, blur)
        for learn in (True, False)
    )
    return Comparison(*runs, span)


class Loop:
    """A regulator in a running loop under a periodic load, for tests that go in stages."""

    def __init__(self, plant=LAG, **settings):
        self.regulator, self.process = plant.regulator(**settings), Process(plant)
        self.samples, self._random = 0, np.random.default_rng(3)

    def run(self, periods, step=None, shape=harmonics):
        turns = self.samples / PERIOD + cycles(periods)
        self.samples += len(turns)
        noise = 1e-5 * self._random.normal(size=len(turns))
        return self.process.run(step or self.regulator.step, 0.5 + shape(turns), 0.0, noise)


@functools.cache
def _trained(plant, settings):
    loop = Loop(plant, **dict(settings))
    loop.run(60)
    return loop


def trained(plant=LAG, **settings):
    """A `Loop` that has run for 60 periods."""
    return copy.deepcopy(_trained(plant, tuple(settings.items())))


@functools.cache
def usual_error(plant=LAG):
    """The RMS error that the PID leaves in a `Loop`."""
    return rms(trained(plant, learn=False).run(10).error)


def after_training(story, plant=LAG, **settings):
    """Compare ``story(loop)``, which returns a `Run`, with learning and without."""
    return Comparison(*(story(trained(plant, learn=learn, **settings)) for learn in (True, False)))
