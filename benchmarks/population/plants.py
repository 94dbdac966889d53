"""Plants and their controllers. Time is in samples, and every signal is near 1."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from scipy import linalg, signal

INTERVALS = np.linspace(0.75, 1.25, 5)  # That a step may last. The middle one is on time.
ON_TIME = len(INTERVALS) // 2
_FREQUENCIES = np.geomspace(5e-4, math.pi, 400)
_DELAYS = np.exp(-1j * _FREQUENCIES)


@dataclass(frozen=True)
class Plant:
    """A transfer function in falling powers of s, and a dead time."""

    top: np.ndarray
    bottom: np.ndarray
    delay: int
    derivative_time: float = 0.0  # That suits it.

    def held(self):
        """The states' matrix and the input's column for each of `INTERVALS`, and the output row."""
        a, b, c, _ = signal.tf2ss(self.top, self.bottom)
        joined = np.block([[a, b], [np.zeros((1, len(a) + 1))]])
        return np.array([linalg.expm(joined * time)[:-1] for time in INTERVALS]), c[0]

    def sampled(self):
        """Numerator and denominator in rising powers of the delay of one sample."""
        (top,), bottom, _ = signal.cont2discrete((self.top, self.bottom), 1.0)
        return np.r_[np.zeros(self.delay), top], bottom


def _plant(random, factors, top=(1.0,), delay=0, derivative_time=0.0):
    bottom = np.ones(1)
    for factor in factors:
        bottom = np.polymul(bottom, factor)
    return Plant(np.array(top), bottom, delay + int(random.integers(0, 4)), derivative_time)


def _mode(frequency, damping):
    return [frequency**-2, 2 * damping / frequency, 1.0]


def _two_masses(random, lag):
    frequency, damping = random.uniform(0.2, 0.9), random.uniform(0.02, 0.1)
    antiresonance = _mode(frequency * random.uniform(0.55, 0.9), damping)
    return _plant(random, [[3 * lag, 1], _mode(frequency, damping)], antiresonance)


def _spring(random, lag):
    mode = _mode(4 / lag, random.uniform(0.15, 0.6))
    return _plant(random, [mode], derivative_time=lag / 3)


PLANTS = {
    "lag": lambda random, lag: _plant(random, [[lag, 1]]),
    "three lags": lambda random, lag: _plant(
        random, [[lag, 1], [lag / 4, 1], [lag / 12, 1]], derivative_time=lag / 8
    ),
    "level": lambda random, lag: _plant(random, [[lag, 0]]),
    "position": lambda random, lag: _plant(
        random, [[lag, 0], [3 * lag, 1]], derivative_time=random.uniform(14, 32)
    ),
    "two masses": _two_masses,
    "spring": _spring,
    "inverse response": lambda random, lag: _plant(
        random, [[lag, 1], [lag / 3, 1]], [-lag * random.uniform(0.08, 0.2), 1]
    ),
    "transport": lambda random, lag: _plant(
        random, [[lag / 5, 1]], delay=int(random.integers(8, 36))
    ),
    "long delay": lambda random, lag: _plant(
        random, [[lag / 12, 1]], delay=int(random.integers(40, 200))
    ),
}


@dataclass(frozen=True)
class Controller:
    """``ki`` times the error's sum, plus a filter in rising powers of the delay of one sample."""

    ki: float
    top: np.ndarray
    bottom: np.ndarray
    pid: tuple | None = None  # kp, ki, kd and the derivative's filter, if it is steadyloop's own.

    def times(self, gain):
        pid = self.pid and (*(gain * term for term in self.pid[:3]), self.pid[3])
        return Controller(gain * self.ki, gain * self.top, self.bottom, pid)

    def whole(self):
        if not self.ki:
            return self.top, self.bottom
        top = polynomial.polyadd(np.convolve(self.top, [1, -1]), self.ki * self.bottom)
        return top, np.convolve(self.bottom, [1, -1])


def _backward(ki, kd, smoothing):
    bottom = np.array([1 + smoothing, -smoothing])
    return Controller(ki, bottom + kd * np.array([1, -1]), bottom)


def _own(ki, kd, smoothing, _):
    controller = _backward(ki, kd, smoothing)
    return Controller(ki, controller.top, controller.bottom, (1.0, ki, kd, smoothing))


def _bilinear(ki, kd, smoothing, _):
    bottom = np.array([1.5 + smoothing, -0.5 - smoothing])
    return Controller(ki, (1 - ki / 2) * bottom + kd * np.array([1, -1]), bottom)


def _in_series(controller, top, bottom):
    top, bottom = np.convolve(controller.top, top), np.convolve(controller.bottom, bottom)
    return Controller(controller.ki, top, bottom)


def _notched(ki, kd, smoothing, random):
    notch = signal.iirnotch(random.uniform(0.15, 0.5), random.uniform(0.8, 3))
    return _in_series(_backward(ki, kd, smoothing), *notch)


def _lead(ki, kd, smoothing, random):
    time = max(kd, random.uniform(2, 6))
    lead = signal.bilinear([time, 1], [time / random.uniform(4, 10), 1])
    return _in_series(Controller(ki, *lead), [1.0], [1 + smoothing / 2, -smoothing / 2])


# All but the first are other people's, and have a `Compensator` put round them.
CONTROLLERS = {
    "Regulator": _own,
    "filtered PID": lambda ki, kd, smoothing, _: _backward(ki, kd, smoothing),
    "bilinear PID": _bilinear,
    "PID and notch": _notched,
    "lead and lag": _lead,
}

# The peak of the sensitivity.
TUNINGS = {"cautious": (1.25, 1.5), "usual": (1.5, 2.0), "lively": (2.0, 2.7)}


def _response(fraction):
    return polynomial.polyval(_DELAYS, fraction[0]) / polynomial.polyval(_DELAYS, fraction[1])


def is_stable(sampled, controller):
    top, bottom = controller.whole()
    poles = polynomial.polyadd(np.convolve(sampled[0], top), np.convolve(sampled[1], bottom))
    for _ in poles[1:]:  # Schur and Cohn's test, which is quicker than finding a delay's roots.
        if abs(poles[-1]) >= abs(poles[0]):
            return False
        poles = (poles - poles[-1] / poles[0] * poles[::-1])[:-1]
    return True


def sensitivity(sampled, controller):
    return 1 / np.abs(1 + _response(sampled) * _response(controller.whole()))


def bandwidth(sampled, controller):
    """The lowest frequency at which the feedback no longer takes a third off the error."""
    return _FREQUENCIES[np.argmax(sensitivity(sampled, controller) > 2 / 3)]


def tuned(plant, kind, peak, random):
    """The controller with the most integral action within the `peak`, or None if there is none."""
    sampled, gains, best = plant.sampled(), np.geomspace(3e-3, 3e3, 140), None
    response, smoothing, seed = _response(sampled), random.uniform(0.3, 2.5), random.integers(2**31)

    def shaped(ki):
        return kind(ki, plant.derivative_time, smoothing, np.random.default_rng(seed))

    for reset in np.geomspace(400, 3, 12):
        shape = shaped(1 / reset)
        peaks = 1 / np.abs(1 + np.outer(gains, response * _response(shape.whole()))).min(axis=1)
        within = peaks < peak
        for gain in gains[:-1][within[:-1] & ~within[1:]]:
            if (not best or gain / reset > best[0].ki) and is_stable(sampled, shape.times(gain)):
                best = shape.times(gain), gain
    if best and random.random() < 1 / 8:  # Some loops have no integral.
        proportional = shaped(0.0).times(best[1])
        return proportional if is_stable(sampled, proportional) else None
    return best and best[0]
