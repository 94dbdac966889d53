"""Small plants to train on, and exported C that can be stepped from Python."""

import copy
import ctypes
import functools
import re
import subprocess
from dataclasses import dataclass

import numpy as np
from scipy import signal

from steadyloop import PID, Compensator, HybridRegulator, Regulator
from steadyloop.export._capacity import Choices
from steadyloop.export._export import export_plain
from steadyloop.export._origin import opened
from steadyloop.export._source import PRECISIONS
from steadyloop.law._firmware import Status

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror"]
LIMITS = (-10.0, 10.0)
DT = 0.001


@dataclass(frozen=True)
class Loop:
    """Two lags and a delay, with a load added to the command. Times are in samples."""

    period: float = 120.7
    lines: tuple = ((1, 1.0), (2, 0.5), (5, 0.3))  # Multiples of the frequency, and their sizes.
    keep: float = 0.97  # Of the output, each sample. At 1 the plant integrates.
    gain: float = 1.0
    periods: int = 100

    @property
    def pid(self):
        return PID(2.0 / self.gain, 50.0 / self.gain, 0.002 / self.gain, derivative_filter=0.002)

    def angles(self, periods=None, *, phase=0.0, speed=1.0):
        count = int((periods or self.periods) * self.period)
        return 2 * np.pi * (phase + np.cumsum(np.broadcast_to(speed, count)) / self.period)

    def load(self, periods=None, **motion):
        angles = self.angles(periods, **motion)
        return 0.4 + sum(size * np.sin(h * angles + h * h) for h, size in self.lines)

    def fresh(self, **settings):
        return Regulator(self.pid, **{"dt": DT, "limits": LIMITS} | settings)

    def start(self):
        """A function that runs a step function on a load, carrying on from its last call."""
        output, inner, delayed = 0.0, 0.0, 0.0
        rng = np.random.default_rng(0)

        def run(step, load, sensor=None):
            nonlocal output, inner, delayed
            noise, rows = (1e-4 * rng.normal(size=len(load))).tolist(), []
            for k, value in enumerate(load.tolist()):
                reading = -self.gain * (output + noise[k])
                reading = sensor(k, reading) if sensor else reading
                command = step(reading)
                rows.append((-output, reading, command))
                output = self.keep * output + 0.03 * inner
                inner, delayed = 0.6 * inner + 0.4 * delayed, command + value
            return Run(*np.array(rows).T)

        return run

    def run(self, step, load, sensor=None):
        return self.start()(step, load, sensor)

    def alone(self, load, sensor=None):
        plain = Regulator(self.pid, dt=DT, limits=LIMITS, learn=False)
        return self.run(plain.step, load, sensor)

    def worst(self, ours, theirs):
        """The largest ratio of errors over ten periods, to the PID's then or usually."""
        span = np.ones(int(10 * self.period))
        ours, theirs = (np.convolve(run.error**2, span, "valid") for run in (ours, theirs))
        return np.sqrt(np.max(ours / np.maximum(theirs, np.median(theirs))))


@dataclass(frozen=True)
class Run:
    error: np.ndarray  # The true one, for a plant of unit gain.
    reading: np.ndarray
    command: np.ndarray


LOOPS = {
    "sine": Loop(lines=((1, 1.0),)),
    "harmonics": Loop(),
    "integrator": Loop(period=203.3, keep=1.0, gain=-40.0),
    "two tones": Loop(lines=((1, 1.0), (2.63, 0.7))),
    "weak fundamental": Loop(period=260.4, lines=((1, 0.5), (3, 1.5), (4, 0.4))),
    "short period": Loop(period=17.3, lines=((1, 1.0),), periods=400),
}


@functools.cache
def wandering():
    """Rows of a setpoint, a load and a useless signal, which never repeat."""
    noise = np.random.default_rng(0).normal(size=(3, 60_000))
    waves = signal.lfilter([1.0], np.poly([0.985] * 3), noise)
    return (waves / waves.std(axis=1, keepdims=True)).T.tolist()


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def reduction(ours, theirs):
    """Over the last quarter."""
    tail = len(ours.error) // 4
    return rms(theirs.error[-tail:]) / rms(ours.error[-tail:])


def around(step, loop):
    """A compensator's `step`, around a PID of its own."""
    plain = Regulator(loop.pid, dt=DT, learn=False)
    return lambda error: step(error, plain.step(error))


@functools.cache
def _trained(loop, kind, settings):
    settings = {"dt": DT, "limits": LIMITS} | dict(settings)
    regulator = Compensator(**settings) if kind is Compensator else Regulator(loop.pid, **settings)
    loop.run(around(regulator.step, loop) if kind is Compensator else regulator.step, loop.load())
    return regulator


def trained(loop, kind=Regulator, **settings):
    return copy.deepcopy(_trained(loop, kind, tuple(settings.items())))


@functools.cache
def _trained_told(loop):
    regulator = loop.fresh()
    loop.run(told(regulator, loop.angles()), loop.load())
    return regulator


def trained_told(loop):
    return copy.deepcopy(_trained_told(loop))


def cold(loop, kind=Regulator, **settings):
    regulator = trained(loop, kind, **settings)
    regulator.reset(keep_learnt=True)
    return regulator


def run_hybrid(step, seconds, *, phase=0.0, sensor=None):
    """An integrator under a sine of period 2 pi."""
    level, rows = 0.0, []
    for k, load in enumerate(np.sin(phase + 0.005 * np.arange(200 * seconds)).tolist()):
        reading = sensor(k, -level) if sensor else -level
        rows.append((-level, reading, command := step(reading)))
        level += 0.005 * (command + load)
    return Run(*np.array(rows).T)


@functools.cache
def _trained_hybrid(window, covariance):
    regulator = HybridRegulator(
        40.0,
        dt=0.005,
        saturation=5.0,
        limits=LIMITS,
        jump_interval=0.25,
        window=window,
        covariance=covariance,
    )
    run_hybrid(regulator.step, 60)
    return regulator


def trained_hybrid(window=30, covariance="squared_exponential"):
    return copy.deepcopy(_trained_hybrid(window, covariance))


def spoil(k, reading):
    """A sensor with single misses, infinities, absurd values, and two gaps."""
    if 5_000 <= k < 5_040 or 8_000 <= k < 8_900:
        return np.nan
    return (np.nan, np.inf, -np.inf, 1e200)[k // 97 % 4] if k % 97 == 0 else reading


def execute(*command, merge=False, **options):
    """What it prints; with `merge`, as errors too."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr * merge


class Compiled:
    """An export, built as a shared library. ``program.freeze()`` calls ``regulator_freeze``."""

    def __init__(self, compiler, regulator, folder, precision, learn=False, **capacity):
        self.export = export_plain(
            opened(regulator),
            folder,
            "regulator",
            PRECISIONS[precision],
            Choices(**capacity),
            learn,
        )
        self._header = (folder / "regulator.h").read_text()
        flags = ["-std=c99", "-O0", "-shared", "-fPIC", *STRICT]
        execute(compiler, *flags, "regulator.c", "-lm", "-o", "regulator.so", cwd=folder)
        self._library = library = ctypes.CDLL(str(folder / "regulator.so"))
        self._real = real = ctypes.c_float if precision == "single" else ctypes.c_double
        library.regulator_step.restype = real
        block = [ctypes.c_char_p, ctypes.c_size_t]
        for name, arguments in {
            "step": [real] * (2 if isinstance(regulator, Compensator) else 1),
            **{name: [ctypes.c_int, real] for name in ("angle", "signal")},
            "setpoint": [real] * 3,
            **{name: [real] for name in ("elapsed", "applied", "bias", "measurement", "manual")},
            **dict.fromkeys(("save", "load"), block),
        }.items():
            if function := getattr(library, f"regulator_{name}", None):
                function.argtypes = [ctypes.c_void_p, *arguments]

    def start(self):
        """The step function of a fresh state, which held rubbish before init."""
        self.state = (ctypes.c_double * (self.export.ram_bytes // 8 + 1))()
        ctypes.memset(self.state, 0xFF, self.export.ram_bytes)
        self.init()
        return self.step

    def __getattr__(self, name):
        return functools.partial(getattr(self._library, f"regulator_{name}"), self.state)

    def block(self, size=100_000):
        room = ctypes.create_string_buffer(size)
        length = self.save(room, size)
        return room.raw[:length]

    def settings(self):
        """As the header declares them."""
        body = self._header.partition("} regulator_settings_Settings;")[0].rpartition("{")[2]
        kinds, fields = {"bool": ctypes.c_bool, "regulator_real": self._real}, []
        for kind, name, length in re.findall(r"^    (\w+) (\w+)\[?(\d*)\]?;", body, re.MULTILINE):
            fields.append((name, kinds[kind] * int(length) if length else kinds[kind]))
        settings = type("Settings", (ctypes.Structure,), {"_fields_": fields, "__slots__": ()})()
        self.get_settings(ctypes.byref(settings))
        return settings

    def set(self, **changes):
        settings = self.settings()
        for name, value in changes.items():
            setattr(settings, name, value)
        return self.set_settings(ctypes.byref(settings))

    def status(self):
        """As law/_firmware.py declares it."""
        kinds = {int: ctypes.c_int32, bool: ctypes.c_bool, float: self._real}
        fields = [(name, kinds.get(kind, ctypes.c_int64)) for name, kind in Status._kinds_.items()]
        status = type("Status", (ctypes.Structure,), {"_fields_": fields})()
        self.get_status(ctypes.byref(status))
        return status


def told(controller, angles):
    """The step function of a regulator or a started `Compiled`, told the next of `angles`."""
    angles = iter(np.remainder(angles, 2 * np.pi).tolist())

    def step(error):
        if not isinstance(controller, Compiled):
            return controller.step(error, angle=next(angles))
        controller.angle(0, next(angles))
        return controller.step(error)

    return step
