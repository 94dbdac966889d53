"""Two million samples on one regulator: does the reduction decay, or the memory grow?

Run it with ``python -m benchmarks.long_run``, on Linux or macOS.
"""

import math
import pickle
import resource
import sys

import numpy as np

from benchmarks.cases import LOOPS, QUIET, rms

CHUNK = 20_000  # Samples made at a time, so that the run's own memory is flat.
LOOP = LOOPS["motor"]


def _errors(step, noise):
    """Yield the RMS error of one chunk after another, under three harmonics."""
    a1, a2, b1, b2 = LOOP.difference_equation
    random, pending = np.random.default_rng(0), [0.0] * LOOP.delay
    output = last_output = last_input = start = 0.0
    while True:
        turns = (start + np.arange(CHUNK)) / LOOP.period
        load = sum(np.sin(2 * np.pi * n * turns + n) / n for n in (1, 2, 3))
        blur, squares = noise * random.standard_normal(CHUNK), 0.0
        for extra, misread in zip(load.tolist(), blur.tolist(), strict=True):
            squares += output * output
            pending.append(step(misread - output))
            pushed = extra + pending.pop(0)
            following = a1 * output + a2 * last_output + b1 * pushed + b2 * last_input
            output, last_output, last_input = following, output, pushed
        start += CHUNK
        yield math.sqrt(squares / CHUNK)


def _peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def measure(samples=2_000_000):
    """The reduction early, late and at its least, after the first chunk, and the growth."""
    alone = next(_errors(LOOP.regulator(learn=False).step, 0.0))
    regulator = LOOP.regulator()
    chunks = _errors(regulator.step, QUIET * alone)
    next(chunks)
    errors = [next(chunks)]
    state = len(pickle.dumps(regulator))
    memory = _peak_megabytes()  # After pickling, which has a peak of its own.
    errors += [next(chunks) for _ in range(samples // CHUNK - 2)]
    errors, tenth = np.array(errors), max(len(errors) // 10, 1)
    return {
        "samples": regulator.status.samples,
        "first_tenth_reduction": alone / rms(errors[:tenth]),
        "last_tenth_reduction": alone / rms(errors[-tenth:]),
        "least_reduction": alone / float(errors.max()),
        "back_offs": regulator.status.back_offs,
        "peak_memory_growth_megabytes": _peak_megabytes() - memory,
        "state_growth_bytes": len(pickle.dumps(regulator)) - state,
    }


if __name__ == "__main__":
    for key, value in measure().items():
        print(f"{key:30}{value:,.1f}")
