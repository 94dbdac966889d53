"""Measuring the loop's response at each line, by adding a small copy of that line to the command.

A trial holds a level until the error has settled, and compares the error before and after. A line
whose answer is not yet clear gets another trial, with the opposite sign and if need be a larger
level. The first level is a share of what the feedback already commands at that frequency.
"""

import cmath
import math

import numpy as np

from steadyloop._base.compiler import stage
from steadyloop.control import _internal_model as model
from steadyloop.control import _lines as lines
from steadyloop.control._state import (
    COMMAND,
    ERROR,
    FORCE,
    HOPS,
    KNOWN,
    MODEL_POINTS,
    PROBED,
    SEEN,
    SHORTFALL,
    WINDOW,
    Learner,
    Line,
    Tone,
)
from steadyloop.gp import _streaming as streaming
from steadyloop.gp._streaming import power

# A plant model is tabulated at these frequencies, in radians per sample.
MODEL_FREQUENCIES = np.geomspace(1e-5, math.pi, MODEL_POINTS)

_SHARE = 0.35  # Of a line's error that a trial aims to change: in the worst phase, 1.8x its power.
_CLEAR = 5.0  # Standard deviations at which a response is known well enough, to about 12 degrees.
_BUDGET = 0.3  # Of the error's power, that all the lines of a trial may add together.
_WEAKEST = 1e-3  # Lines with less than this share of the error's power wait until it has fallen.
_CROSSTALK = 2e-4  # Share of a trial's largest change in power that may leak into any other line.
_GROWTH = 6.0  # The most that a level grows from one trial to the next,
_CEILING = 40.0  # and in all, so that a disconnected actuator is not driven without bound.
_TRIES = 4  # Trials before a line is given up for a while.
_SETTLED = 0.03  # A response has settled when it moves by less than this share of its power.
_FIRST_LOOK, _LAST_LOOK = HOPS + WINDOW - 1, 8 * HOPS  # Hops into a trial; it looks every other.
_SLOW = 4 * HOPS  # A loop that takes this many hops to settle needs longer blocks.


@stage
def begin(learner: Learner, tone: Tone) -> None:
    """Start a trial on every line that needs one, within the budget of error and of command."""
    present = 2.0 * model.mean_of(tone, model.ERROR_SQUARES, HOPS)
    asked = 0.0
    for index in range(tone.count):
        line = tone.lines[index]
        if line.stage == SEEN and _is_due(line, present):
            _enrol(learner, tone, index)
        if line.stage == PROBED:
            asked += _aim(line) ** 2
    if asked == 0.0:
        return

    thrift, peak = min(math.sqrt(_BUDGET * present / asked), 1.0), 0.0
    for index in range(tone.count):
        line = tone.lines[index]
        if line.stage == PROBED:
            _choose_level(line, thrift * _aim(line))
            peak += abs(line.level)
    for index in range(tone.count):
        line = tone.lines[index]
        if line.stage == PROBED:
            line.level *= min(learner.probe_limit / peak, 1.0)
            lines.release(tone, index, HOPS)
    tone.trial = 1


@stage
def _is_due(line: Line, present: float) -> bool:
    ready = line.wait == 0 and line.recorded >= 3 and line.gap_hops == 0
    return bool(ready and power(line.load) > _WEAKEST * present)


@stage
def _enrol(learner: Learner, tone: Tone, index: int) -> None:
    line = tone.lines[index]
    line.alone = power(line.load)
    # How far the line wanders by itself during a trial, from its record and from the clock's.
    steps = min(line.recorded - 1, 4)
    wander = 0.0
    for back in range(steps):
        wander += power(lines.recent(line, back) - lines.recent(line, back + 1)) / steps
    line.noise = 0.5 * wander
    line.doubt = 2.0 * wander + 4.0 * tone.slip * (index + 1) ** 2 * line.alone
    feedback = line.value[COMMAND] / line.value[ERROR] if line.value[ERROR] != 0 else 0j

    if line.failures == 0 and learner.has_model or learner.probe_limit == 0.0:
        inverse = feedback + _inverse_model(learner, (index + 1) * model.frequency(tone))
        if power(inverse) > 0.0:
            _accept(tone, index, 1.0 / inverse)
        return
    if power(feedback) == 0.0:  # No controller to take a scale from: start from the limits.
        if not math.isfinite(learner.probe_limit):
            return
        feedback = learner.probe_limit / (_CEILING * _SHARE * abs(line.load)) + 0j
    line.stage, line.tries = PROBED, 0
    line.response = line.correlation = line.last_level = 0.0
    line.excitation = 0.0
    line.before = line.load
    line.level = feedback * line.load / abs(line.load)  # For each unit of error aimed at.
    line.ceiling = _CEILING * abs(feedback) * _aim(line)


@stage
def _inverse_model(learner: Learner, frequency: float) -> complex:
    """One over the hinted plant's response. With no hint it is 0: the paper's high-gain case."""
    if not learner.has_model:
        return 0j
    span = math.log(MODEL_FREQUENCIES[-1] / MODEL_FREQUENCIES[0])
    place = max(math.log(frequency / MODEL_FREQUENCIES[0]) / span, 0.0) * (MODEL_POINTS - 1)
    below = min(int(place), MODEL_POINTS - 2)
    low, high = learner.inverse_model[below], learner.inverse_model[below + 1]
    return cmath.exp(low + (place - below) * (high - low))


@stage
def _aim(line: Line) -> float:
    return max(_SHARE * math.sqrt(line.alone), _CLEAR * math.sqrt(line.doubt))


@stage
def _choose_level(line: Line, aim: float) -> None:
    if line.tries == 0:
        line.level *= aim
        return
    largest = (abs(line.correlation) + 2.0 * math.sqrt(line.excitation)) / line.excitation
    size = abs(line.level)
    line.level *= -min(aim / largest, _GROWTH * size, line.ceiling) / size


@stage
def follow(tone: Tone) -> bool:
    """Take a trial one hop further, and end it once settled. True if the loop was slow to."""
    tone.trial += 1
    hops = tone.trial - 1
    if hops < _FIRST_LOOK or (hops - _FIRST_LOOK) % 2:
        return False
    moving = change = doubt = largest = 0.0
    for index in range(tone.count):
        line = tone.lines[index]
        if line.stage == PROBED:
            moving += power(line.load - line.snapshot)
            change += power(line.load - line.before)
            largest = max(largest, power(line.load - line.before))
            doubt += line.doubt
    settled = hops > _FIRST_LOOK and moving <= _SETTLED * change + doubt
    for index in range(tone.count):
        line = tone.lines[index]
        if line.stage == PROBED:
            if settled or hops >= _LAST_LOOK:
                unsure = power(line.load - line.snapshot) * (0.5 if settled else 4.0)
                _conclude(tone, index, line.doubt + unsure + _CROSSTALK * largest)
            line.snapshot = line.load
    if settled or hops >= _LAST_LOOK:
        tone.trial = 0
    return settled and hops >= _SLOW


@stage
def _conclude(tone: Tone, index: int, variance: float) -> None:
    """Weighted least squares for the response, from the changes of level and of error so far."""
    line = tone.lines[index]
    applied = line.value[FORCE] + line.value[SHORTFALL]
    step = applied - line.last_level
    variance += 1e-12 * line.alone
    line.correlation += step.conjugate() * (line.before - line.load) / variance
    line.excitation += power(step) / variance
    line.before, line.last_level = line.load, applied
    line.tries += 1
    if power(line.correlation) > _CLEAR**2 * line.excitation:
        _accept(tone, index, line.correlation / line.excitation)
    elif line.tries >= _TRIES or not line.excitation > 0.0:
        give_up(tone, index, HOPS)


@stage
def _accept(tone: Tone, index: int, response: complex) -> None:
    line = tone.lines[index]
    line.stage, line.response, line.stall = KNOWN, response, 0.0
    load = line.load + response * line.value[FORCE]
    streaming.start(line.weight, load, 0j, 1.0)
    lines.release(tone, index, HOPS)


@stage
def give_up(tone: Tone, index: int, hops: int) -> None:
    """Forget a line's response, and wait twice as long as last time before measuring it again."""
    line = tone.lines[index]
    line.stage, line.recorded = SEEN, 0
    line.failures = min(line.failures + 1, 8)
    line.wait = 2 << line.failures
    lines.release(tone, index, hops)
