"""The loop's response at a line, ``error = load - response * feedforward``, and its delay.

It is fitted to the trials of a probe, guessed from a model, or remembered from an earlier tone.
"""

import cmath
import math

from steadyloop.gp import _streaming as streaming
from steadyloop.gp._streaming import power, quotient
from steadyloop.law.learner import _internal_model as model
from steadyloop.law.learner import _lines as lines
from steadyloop.law.learner._state import (
    FORCE,
    HISTORY,
    HOPS,
    KNOWN,
    MEMORIES,
    MODEL_POINTS,
    SEEN,
    SHORTFALL,
    WINDOW,
    Learner,
    Line,
    Tone,
)

# A plant model is tabulated evenly in the logarithm between these, in radians per sample.
LOWEST, HIGHEST = 1e-5, math.pi
_MOST_FAILURES = 6  # So that the wait stops doubling at 128 blocks.
_NEARBY = 0.04  # A remembered response serves at frequencies within this share of its own.
_TIMED = 50.0  # A delay is half believed when its step has this many times the power of the doubt.
USUAL_DELAY = 0.5  # Hops: the guess that makes up the rest.


def inverse_model(learner: Learner, frequency: float) -> complex:
    """One over the hinted plant's response. Taking it as 0 is the paper's high-gain case."""
    span = math.log(HIGHEST / LOWEST)
    place = max(math.log(frequency / LOWEST) / span, 0.0) * (MODEL_POINTS - 1)
    below = min(max(int(place), 0), MODEL_POINTS - 2)
    low, high = learner.inverse_model[below], learner.inverse_model[below + 1]
    return cmath.exp(low + (place - below) * (high - low))


def time_response(tone: Tone, line: Line, area: complex, step: complex) -> None:
    """The loop's group delay at a line, from the area between its answer and an instant one.

    The ramp lasts one block, so whatever the other lines leak meanwhile sums to nothing.
    """
    step *= estimate(line)
    trust = power(step) / (power(step) + _TIMED * (line.doubt + 1.0 / line.certainty))
    delay = trust * quotient(area, step) + (1.0 - trust) * USUAL_DELAY
    real, imaginary = (
        min(max(delay.real, 0.0), 3 * HOPS),
        min(max(delay.imag, -0.5 * HOPS), 0.5 * HOPS),
    )
    line.delay = complex(real, imaginary) * (1.0 / tone.speed)


def record(line: Line, variance: float) -> complex:
    """Add a trial to a weighted least-squares fit of the response. Return its step of force."""
    applied = line.value[FORCE] + line.value[SHORTFALL]
    step = applied - line.last_level
    variance += 1e-12 * line.alone
    change = line.before - line.load + line.response * step
    # Each trial's change is response * step + drift. The drift is common to all, and is taken out
    # as a running mean is, so that steps of opposite sign cancel it.
    new_step, new_change = step - line.mean_step, change - line.mean_change
    weight = 1.0 / (variance + 1.0 / line.certainty)
    line.correlation += weight * new_step.conjugate() * new_change
    line.scatter += weight * power(new_change)
    line.excitation += weight * power(new_step)
    line.mean_step += weight / line.certainty * new_step
    line.mean_change += weight / line.certainty * new_change
    line.certainty += 1.0 / variance
    line.before, line.last_level = line.load, applied
    line.tries += 1
    return complex(step)


def estimate(line: Line) -> complex:
    return quotient(line.correlation, line.excitation + 0j)


def remember(learner: Learner, frequency: float, response: complex) -> None:
    """Keep a response for a load that comes back, in place of any near it. 0 only erases."""
    for slot in range(MEMORIES):
        if abs(learner.known_frequency[slot] - frequency) < _NEARBY * frequency:
            learner.known_frequency[slot] = 0.0
    slot = learner.memories % MEMORIES
    learner.memories += 1
    learner.known_frequency[slot] = frequency if response != 0 else 0.0
    learner.known_response[slot] = response


def recall(learner: Learner, frequency: float) -> complex:
    response = 0j
    for slot in range(MEMORIES):
        if abs(learner.known_frequency[slot] - frequency) < _NEARBY * frequency:
            response = learner.known_response[slot]
    return response


def accept(tone: Tone, index: int, response: complex) -> None:
    line = tone.lines[index]
    load = line.load + (response - line.response) * line.value[FORCE]
    line.stage, line.response, line.stall, line.age = KNOWN, response, 0.0, WINDOW
    line.first = line.proven = line.alone
    for back in range(min(line.recorded, HISTORY)):
        line.proven = max(line.proven, power(lines.recent(line, back)))
    line.arrived, line.measured_at = line.value[FORCE], model.frequency(tone)
    streaming.start(line.weight, model.WEIGHT_PRIORS, load, 0j, 1.0)
    lines.release(tone, index, HOPS)
    if index == tone.anchor:
        tone.reference = 0.0


def give_up(learner: Learner, tone: Tone, index: int) -> None:
    """Forget a line's response, and wait twice as long as last time before measuring it again."""
    line = tone.lines[index]
    line.stage, line.recorded = SEEN, 0
    line.failures = min(line.failures + 1, _MOST_FAILURES)
    line.wait = 2 << line.failures
    lines.release(tone, index, HOPS)
    remember(learner, (index + 1) * model.frequency(tone), 0j)
