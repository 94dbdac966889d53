"""What an expert would add to the PID, given the cue, the load's orders and a model of the plant.

`inverse(s)` is the feedforward that moves the output by one, with the PID's loop closed.
"""

import cmath
import math
import operator

import numpy as np


class Canceller:
    """Adaptive feedforward (filtered-x LMS) at known orders of each shaft. `rate` is in 1/time."""

    def __init__(self, pid, inverse, dt, orders, rate):
        self.pid, self.inverse, self.dt, self.rate = pid, inverse, dt, rate
        self.orders, self.weights, self.last = orders, {}, {}

    def step(self, error, *, angle=None, bias=0.0):
        for shaft, theta in enumerate(angle if isinstance(angle, list) else [angle]):
            speed = (theta - self.last.get(shaft, theta)) / self.dt
            self.last[shaft] = theta
            for order in self.orders if speed else ():
                wave, weight = cmath.exp(1j * order * theta), self.weights.get((shaft, order), 0)
                change = 2 * self.rate * self.dt * error * self.inverse(1j * order * speed) / wave
                self.weights[shaft, order] = weight + change
                bias += (weight * wave).real
        return self.pid.step(error, bias=bias)


class FixedFeedforward:
    """A drive's gains on the setpoint's differences, and on the sign of its speed."""

    def __init__(self, pid, inverse, dt, speed, acceleration, friction):
        self.pid, self.dt, self.gains = pid, dt, (speed, acceleration, friction)
        self.last, self.speed = None, 0.0

    def step(self, error, *, setpoint):
        speed = 0.0 if self.last is None else (setpoint - self.last) / self.dt
        terms = speed, (speed - self.speed) / self.dt, (speed > 0) - (speed < 0)
        self.last, self.speed = setpoint, speed
        return self.pid.step(error, bias=sum(map(operator.mul, self.gains, terms)))


class IterativeLearning:
    """Model-inverse learning control of the `length` after each start, low-passed at `cutoff`."""

    def __init__(self, pid, inverse, dt, length, gain, cutoff):
        self.pid, self.table, self.errors = pid, np.zeros(round(length / dt)), []
        hertz = np.fft.rfftfreq(4 * len(self.table), dt)
        self.low_pass = 1 / (1 + (hertz / cutoff) ** 4)
        self.learning = np.array([f and gain * inverse(1j * math.tau * f) for f in hertz])

    def start_cycle(self, recipe=None):
        if len(self.errors) >= (n := len(self.table)):
            table, errors = (np.fft.rfft(each[:n], 4 * n) for each in (self.table, self.errors))
            self.table = np.fft.irfft(self.low_pass * (table + self.learning * errors))[:n]
        self.errors = []

    def step(self, error, *, bias=0.0):
        k = len(self.errors)
        self.errors.append(error)
        return self.pid.step(error, bias=bias + (self.table[k] if k < len(self.table) else 0.0))
