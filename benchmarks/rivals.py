"""What a user might pick instead, and the search that tunes each on the very load it will meet.

The whole grid is tried on the first seed, and afresh for each measure, so no one tuning need reach
all of a rival's figures. The plots show the tuning with the least final error, and
out/bench/quality.json has them all.
"""

import itertools
import math
from typing import NamedTuple

import numba
import numpy as np
import pyadrc
from scipy import signal

from benchmarks.cases import LIMIT, close_loop, score
from steadyloop import HybridRegulator

SHORTLIST = 6  # The best tunings by each measure on the first seed are tried on the others.

ADRC_GRID = {
    "order": (1, 2),
    "b0": (0.5, 0.7, 1, 1.4, 2, 3),  # Times the plant's true gain.
    "bandwidth": (0.1, 0.25, 0.5, 1, 2, 4),  # Radians in the delay plus one sample.
    "observer": (2, 4, 8, 16, 40),  # Times the bandwidth.
    "knows_delay": (False, True),
}
REPETITIVE_GRID = {
    "gain": (0.02, 0.05, 0.1, 0.25, 0.6, 1, 1.4, 1.8),
    "cutoff": (2, 4, 6, 16, 22, 32, None),  # Harmonics. None is the classic (1/4, 1/2, 1/4).
    "lead": (1, 2, 3, 4, 6, None),  # Times the delay plus one sample. None inverts the plant.
}

_compiled_loop = numba.njit(close_loop)


def tunings(grid):
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def search(run, case, candidates):
    """For each measure, the pairs of tuning and scores, best first."""
    trials = [(tuning, score(case, run(case, **tuning))) for tuning in candidates]

    def slowness(scores):  # A tuning that is quick and then diverges does not count.
        periods = scores["periods_to_10x"]
        lasts = scores["reduction"] >= 10 or scores["above_floor"] <= 2
        return periods if lasts and periods is not None else math.inf

    trials.sort(key=lambda trial: -trial[1]["reduction"])
    return {
        "reduction": trials,
        "periods_to_10x": sorted(trials, key=lambda trial: slowness(trial[1])),
        "worst_stretch": sorted(trials, key=lambda trial: trial[1]["worst_stretch"]),
    }


def _run_compiled(case, step, memory):
    plant = case.loop.difference_equation
    return _compiled_loop(step, memory, plant, case.load, case.noise, case.delay)


def adrc_controller(loop, order, b0, bandwidth, observer):
    """A pyadrc controller. The true gain of a first-order model is one over the summed lags."""
    return pyadrc.StateSpace(
        order,
        loop.dt,
        b0 / loop.polynomial[2 - order],
        bandwidth / (loop.dt * (loop.delay + 1)),
        observer,
        m_lim=(-LIMIT, LIMIT),
    )


def adrc(case, knows_delay, **tuning):
    """The errors under pyadrc's own matrices, stepped by compiled code so that it can be tuned."""
    controller = adrc_controller(case.loop, **tuning)
    size = len(controller.oA)
    table = np.zeros((3, 6))
    table[:size, :size] = controller.oA
    table[:size, 3:] = np.hstack([controller.oB, controller.L, controller.w])
    back = 1 + knows_delay * case.loop.delay
    return _run_compiled(case, _adrc_step, (table, np.zeros(3), np.zeros(len(case.load)), back))


@numba.njit(inline="always")
def _adrc_step(memory, k, error):
    table, state, commands, back = memory
    x0, x1, x2 = state[0], state[1], state[2]
    applied, command = commands[k - back] if k >= back else 0.0, 0.0
    for i in range(3):
        free = table[i, 0] * x0 + table[i, 1] * x1 + table[i, 2] * x2
        state[i] = free + table[i, 3] * applied - table[i, 4] * error
        command -= table[i, 5] * state[i]
    commands[k] = min(max(command, -LIMIT), LIMIT)
    return commands[k]


class _Repetitive(NamedTuple):
    gains: tuple  # kp, ki, kd and the derivative's filter, with time in samples.
    pid: np.ndarray  # The integral, the derivative, and the last two errors.
    taps: np.ndarray  # The low-pass filter and the fractional delay, oldest sample first.
    line: np.ndarray  # Sample k is kept at `k + reach`.
    reach: int  # How far back the oldest tap is.
    gain: float
    lead: int
    inverse: tuple  # Weights of the last three errors, or zeros.
    delay: int


def delay_taps(period, cutoff):
    """A zero-phase low-pass after a delay of `period`, and the delay of the filter's first tap."""
    nodes = np.arange(-3, 5)
    fraction = period % 1
    lagrange = [math.prod((fraction - m) / (n - m) for m in nodes if m != n) for n in nodes]
    low_pass = [0.25, 0.5, 0.25]
    if cutoff is not None:
        half = int(min(0.5, 3 / cutoff) * period)
        low_pass = signal.firwin(2 * half + 1, 2 * cutoff / period, window=("kaiser", 7))
    return np.convolve(lagrange, low_pass), int(period) + int(nodes[0]) - len(low_pass) // 2


def repetitive(case, gain, cutoff, lead, period_error=0.0):
    """The errors under the PID's command ``c`` plus ``f = Q z^-N (f + gain L c)``.

    ``L`` is a phase lead, or the inverse ``1 + 1 / (plant PID)`` of the loop's response, with the
    plant's sampling zero replaced by its gain.
    """
    loop, pid = case.loop, case.loop.pid
    taps, first = delay_taps(loop.period * (1 + period_error), cutoff)
    reach = first + len(taps) - 1
    a1, a2, b1, b2 = loop.difference_equation
    memory = _Repetitive(
        (pid.kp, pid.ki * loop.dt, pid.kd / loop.dt, pid.derivative_filter / loop.dt),
        np.zeros(4),
        taps[::-1].copy(),
        np.zeros(len(case.load) + reach),
        reach,
        float(gain),
        0 if lead is None else min(round(lead * (loop.delay + 1)), first - 1),
        tuple((lead is None) * weight / (b1 + b2) for weight in (1.0, -a1, -a2)),
        loop.delay + 1,
    )
    return _run_compiled(case, _repetitive_step, memory)


@numba.njit(inline="always")
def _repetitive_step(memory, k, error):
    (kp, ki, kd, lag), pid, line, now = memory.gains, memory.pid, memory.line, k + memory.reach
    pid[0] = min(max(pid[0] + ki * error, -LIMIT), LIMIT)
    pid[1] = (lag * pid[1] + kd * (error - pid[2])) / (lag + 1.0)
    feedback = kp * error + pid[0] + pid[1]
    feedforward = min(max(_dot(memory.taps, line, k), -LIMIT), LIMIT)
    line[now] += feedforward
    line[now - memory.lead] += memory.gain * feedback
    w0, w1, w2 = memory.inverse
    line[now - memory.delay] += memory.gain * (w0 * error + w1 * pid[2] + w2 * pid[3])
    pid[2], pid[3] = error, pid[2]
    return min(max(feedback + feedforward, -LIMIT), LIMIT)


@numba.njit(fastmath={"reassoc", "contract"})
def _dot(taps, line, start):
    total = 0.0
    for i in range(len(taps)):
        total += taps[i] * line[np.uint64(start + i)]  # Unsigned, so that the loop vectorises.
    return total


def paper_regulator(loop, kp, speed, jumps, **options):
    """The paper's law with its default chain of six lags, on the load's time scale."""
    period = loop.period * loop.dt
    rate = speed * 2 * np.pi / period
    return HybridRegulator(
        kp * loop.pid.kp,
        dt=loop.dt,
        limits=(-LIMIT, LIMIT),
        saturation=LIMIT / 2,
        internal_model=(rate * (np.eye(6, k=1) - np.eye(6)), rate * np.eye(6)[-1]),
        jump_interval=period / jumps,
        **options,
    )
