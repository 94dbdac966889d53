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
    ABSENT,
    COMMAND,
    ERROR,
    FORCE,
    HISTORY,
    HOPS,
    KNOWN,
    MEMORIES,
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
_GROWTH = 20.0  # The most that a level grows from one trial to the next,
_CEILING = 40.0  # and in all when there are no limits, in case the actuator is disconnected.
_TRIES = 4  # Trials before a line is given up for a while; more if it is nearly clear.
_SETTLED = 0.03  # A response has settled when it moves by less than this share of its power.
_FIRST_LOOK, _LAST_LOOK = HOPS + WINDOW - 1, 8 * HOPS  # Hops into a trial; it looks every other.
_MEMORABLE = 0.01  # Responses are remembered for lines with this share of their tone,
_NEARBY = 0.04  # and serve at frequencies this close.
_CALM = 0.02  # A line is calm when it changes by less than this share of its power in a block.
_TRIAL_BLOCKS = 2.6  # The usual length of a trial, over which a line drifts by itself,
_BENDING = 0.1  # and the share of that drift, in power, which is not the same in every trial.
_SPARE = 4.0  # Once the error is small, a trial may add this many times its power,
_SMALL = 1e-3  # but no more than this share of the power that has been removed.
_STEADY = 1e-4  # A clock may coast if its phase is forecast this well, in radians squared.
_DEPUTY = 0.005  # Share of a tone that a line needs to keep time while the anchor is probed.
_TIMED = 50.0  # A delay is half believed when its step has this many times the power of the doubt.
_USUAL_DELAY = 0.5  # Hops: the guess that makes up the rest.
_SLOW = 2.2  # Hops. A loop with more delay than this at the anchor is given longer blocks,
_LONGEST_BLOCK = 64  # of up to so many periods.
_DOUBT_WEIGHT = 0.25  # Trials that the doubt felt beforehand counts for, beside their own scatter.


@stage
def begin(learner: Learner, tone: Tone) -> None:
    """Start a trial on every line that needs one, within the budget of error and of command."""
    present = 2.0 * model.mean_of(tone, model.ERROR_SQUARES, HOPS)
    asked = cancelling = 0.0
    for index in range(tone.count):
        line = tone.lines[index]
        if line.stage == SEEN and _is_due(tone, line, present) and _can_spare(tone, index):
            _enrol(learner, tone, index)
        if _is_exploring(line):
            asked += _aim(line) ** 2
        elif line.stage == PROBED:
            cancelling += power(line.level)
    if asked + cancelling == 0.0:
        return

    budget = _BUDGET * min(present, 3.0 * tone.strength) + min(
        _SPARE * present, _SMALL * max(tone.removed, 0.0)
    )
    thrift, peak = min(math.sqrt(budget / asked), 1.0), 0.0
    for index in range(tone.count):
        line = tone.lines[index]
        if _is_exploring(line):
            _choose_level(line, thrift * _aim(line))
            peak += abs(line.level)
    for index in range(tone.count):
        line = tone.lines[index]
        if _is_exploring(line):
            line.level *= min(learner.probe_limit / peak, 1.0)
        elif line.stage == PROBED:
            line.level *= min(learner.room / math.sqrt(cancelling), 1.0)
        if line.stage == PROBED:
            lines.release(tone, index, HOPS)
    tone.trial = 1


@stage
def _can_spare(tone: Tone, index: int) -> bool:
    """Whether the clock can do without this line for a while, if need be by changing its anchor.

    A line under probe cannot keep time. A steady clock coasts; an unsteady one needs another line.
    """
    if index != tone.anchor or tone.slip < _STEADY:
        return True
    best, sharpest, busy = -1, 0.0, False
    for other in range(tone.count):
        line = tone.lines[other]
        size = power(lines.predicted(line))
        if other != index and line.stage != ABSENT and size > _DEPUTY * tone.strength:
            if line.stage != KNOWN and line.failures == 0:
                busy = True
            elif line.stage != PROBED and size * (other + 1) ** 2 > sharpest:
                best, sharpest = other, size * (other + 1) ** 2
    if best >= 0 and not busy:
        tone.slip *= ((best + 1) / (index + 1)) ** 2
        tone.anchor, tone.reference = best, 0j
    return not busy


@stage
def _is_exploring(line: Line) -> bool:
    return bool(line.stage == PROBED and line.response == 0)


@stage
def _is_due(tone: Tone, line: Line, present: float) -> bool:
    ready = line.wait == 0 and line.recorded >= 3 and line.gap_hops == 0
    if not (ready and power(lines.predicted(line)) > _WEAKEST * present):
        return False
    # A line that is still being shaken by others is worth waiting for, but not for ever.
    calm = _wander(line, 1) < _CALM * power(line.load) and tone.slip < 0.1 * _CALM
    return bool(calm or line.recorded >= HISTORY // 2)


@stage
def _wander(line: Line, blocks: int) -> float:
    """The mean square of a line's latest changes over so many blocks."""
    steps, total = min((line.recorded - 1) // 2, 4), 0.0
    for back in range(steps):
        total += power(lines.recent(line, back) - lines.recent(line, back + blocks))
    return total / steps


@stage
def _enrol(learner: Learner, tone: Tone, index: int) -> None:
    line = tone.lines[index]
    line.alone, line.delay = power(line.load), _USUAL_DELAY / tone.speed + 0j
    # How far the line wanders by itself during a trial, from its record and from the clock's.
    wander, far = _wander(line, 1), _wander(line, 2)
    trend = (
        max(far - wander, 0.0) / 3.0
        + tone.slip * ((index + 1) / (tone.anchor + 1)) ** 2 * line.alone
    )
    line.noise = 0.5 * wander
    trend = _TRIAL_BLOCKS**2 * trend + 1e-12 * line.alone
    line.doubt = 1.5 * wander + _BENDING * trend
    feedback = line.value[COMMAND] / line.value[ERROR] if line.value[ERROR] != 0 else 0j

    remembered = _recall(learner, (index + 1) * model.frequency(tone))
    if remembered != 0 and line.failures == 0 and learner.strikes < 2:
        _accept(tone, index, remembered)
        return
    if (line.failures == 0 and learner.has_model) or learner.probe_limit == 0.0:
        inverse = feedback + _inverse_model(learner, (index + 1) * model.frequency(tone))
        if power(inverse) > 0.0:
            _accept(tone, index, 1.0 / inverse)
        return
    if power(feedback) == 0.0:  # No controller to take a scale from: start from the limits.
        if not math.isfinite(learner.probe_limit):
            return
        feedback = learner.probe_limit / (_CEILING * _SHARE * abs(line.load)) + 0j
    line.stage, line.tries = PROBED, 0
    line.response = line.correlation = line.last_level = line.mean_step = line.mean_change = 0.0
    line.excitation, line.scatter, line.certainty = 0.0, 0.0, 1.0 / trend
    line.before = line.load
    line.level = feedback * line.load / abs(line.load)  # For each unit of error aimed at.
    line.ceiling = learner.probe_limit
    if not math.isfinite(line.ceiling):
        line.ceiling = _CEILING * abs(feedback) * _aim(line)


@stage
def _inverse_model(learner: Learner, frequency: float) -> complex:
    """One over the hinted plant's response. With no hint it is 0: the paper's high-gain case."""
    if not learner.has_model:
        return 0j
    span = math.log(MODEL_FREQUENCIES[-1] / MODEL_FREQUENCIES[0])
    place = max(math.log(frequency / MODEL_FREQUENCIES[0]) / span, 0.0) * (MODEL_POINTS - 1)
    below = min(max(int(place), 0), MODEL_POINTS - 2)
    low, high = learner.inverse_model[below], learner.inverse_model[below + 1]
    return cmath.exp(low + (place - below) * (high - low))


@stage
def _aim(line: Line) -> float:
    return max(
        _SHARE * math.sqrt(line.alone), _CLEAR * math.sqrt(line.doubt + 1.0 / line.certainty)
    )


@stage
def _choose_level(line: Line, aim: float) -> None:
    if line.tries == 0:
        line.level *= aim
        return
    largest = (abs(line.correlation) + 2.0 * math.sqrt(line.excitation)) / line.excitation
    size = abs(line.level)
    line.level *= -min(aim / largest, _GROWTH * size, line.ceiling) / size


@stage
def follow(learner: Learner, tone: Tone) -> None:
    """Take a trial one hop further, and end it once the error has settled."""
    tone.trial += 1
    hops = tone.trial - 1
    for index in range(tone.count):
        line = tone.lines[index]
        if line.stage == PROBED:
            line.area = (hops > 1) * line.area + line.load
    if hops < _FIRST_LOOK or (hops - _FIRST_LOOK) % 2:
        return
    moving = change = doubt = largest = 0.0
    for index in range(tone.count):
        line = tone.lines[index]
        if line.stage == PROBED:
            moving += power(line.load - line.snapshot)
            change += power(line.load - line.before)
            largest = max(largest, power(line.load - line.before))
            doubt += line.doubt + 0.1 / line.certainty
    settled = hops > _FIRST_LOOK and moving <= _SETTLED * change + doubt
    over = settled or hops >= _LAST_LOOK
    for index in range(tone.count):
        line = tone.lines[index]
        if line.stage == PROBED:
            if over:
                unsure = power(line.load - line.snapshot) * (0.5 if settled else 4.0)
                _time_response(tone, line, hops)
                _record(line, line.doubt + unsure + _CROSSTALK * largest)
                _conclude(learner, tone, index)
            line.snapshot = line.load
    if over:
        tone.trial = 0


@stage
def _time_response(tone: Tone, line: Line, hops: int) -> None:
    """The loop's group delay at a line, from the area between its answer and an instant one.

    The ramp lasts one block, so whatever the other lines leak meanwhile sums to nothing.
    """
    step = line.response * (line.value[FORCE] + line.value[SHORTFALL] - line.last_level)
    if step == 0:
        return
    # An instant answer would leave only a wrong response and the drift, both close to a ramp.
    area = line.area - hops * line.load + (line.load - line.before) * (0.5 * (HOPS + WINDOW) - 0.5)
    trust = power(step) / (power(step) + _TIMED * (line.doubt + 1.0 / line.certainty))
    delay = trust * area / step + (1.0 - trust) * _USUAL_DELAY
    real, imaginary = (
        min(max(delay.real, 0.0), 3 * HOPS),
        min(max(delay.imag, -0.5 * HOPS), 0.5 * HOPS),
    )
    line.delay = complex(real, imaginary) / tone.speed


@stage
def _record(line: Line, variance: float) -> None:
    """Weighted least squares for the response, from the changes of level and of error so far."""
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


@stage
def _conclude(learner: Learner, tone: Tone, index: int) -> None:
    line = tone.lines[index]
    explained = power(line.correlation) / line.excitation
    doubt = (max(line.scatter - explained, 0.0) + _DOUBT_WEIGHT) / (line.tries - 1 + _DOUBT_WEIGHT)
    if line.tries < 3:  # Too few to have a scatter.
        doubt = 1.0
    clear, promising = explained > _CLEAR**2 * doubt, explained > 0.2 * _CLEAR**2 * doubt
    if clear and line.response != 0:
        _accept(tone, index, line.correlation / line.excitation)
        slowness = abs(line.delay) * tone.speed / _SLOW
        if slowness > 1.0 and line.alone > model.TIMEKEEPER * tone.strength:
            cycles = min(math.ceil(tone.cycles * slowness), _LONGEST_BLOCK)
            tone.wanted_cycles = max(tone.wanted_cycles, cycles)
        if line.alone > _MEMORABLE * tone.strength:
            _remember(learner, (index + 1) * model.frequency(tone), line.response)
    elif clear:
        # The last trial is the cancellation itself: the largest step, and so the best measurement.
        line.response = line.correlation / line.excitation
        line.before += line.response * line.last_level
        line.level = (
            line.before - line.mean_change + line.response * line.mean_step
        ) / line.response
    elif (
        line.tries >= _TRIES * (2 if promising else 1)
        or line.response != 0
        or not line.excitation > 0.0
    ):
        give_up(learner, tone, index)


@stage
def _remember(learner: Learner, frequency: float, response: complex) -> None:
    """Keep a response for a load that comes back, in place of any near it. 0 only erases."""
    for slot in range(MEMORIES):
        if abs(learner.known_frequency[slot] - frequency) < _NEARBY * frequency:
            learner.known_frequency[slot] = 0.0
    slot = learner.memories % MEMORIES
    learner.memories += 1
    learner.known_frequency[slot] = frequency if response != 0 else 0.0
    learner.known_response[slot] = response


@stage
def _recall(learner: Learner, frequency: float) -> complex:
    response = 0j
    for slot in range(MEMORIES):
        if abs(learner.known_frequency[slot] - frequency) < _NEARBY * frequency:
            response = learner.known_response[slot]
    return response


@stage
def _accept(tone: Tone, index: int, response: complex) -> None:
    line = tone.lines[index]
    load = line.load + (response - line.response) * line.value[FORCE]
    line.stage, line.response, line.stall, line.age = KNOWN, response, 0.0, WINDOW
    line.arrived, line.measured_at = line.value[FORCE], model.frequency(tone)
    streaming.start(line.weight, model.WEIGHT_PRIORS, load, 0j, 1.0)
    lines.release(tone, index, HOPS)
    if index == tone.anchor:
        tone.reference = 0.0


@stage
def give_up(learner: Learner, tone: Tone, index: int) -> None:
    """Forget a line's response, and wait twice as long as last time before measuring it again."""
    line = tone.lines[index]
    line.stage, line.recorded = SEEN, 0
    line.failures = min(line.failures + 1, 8)
    line.wait = 2 << line.failures
    lines.release(tone, index, HOPS)
    _remember(learner, (index + 1) * model.frequency(tone), 0j)
