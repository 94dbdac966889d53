"""Measuring the loop's response at each line, by adding a small copy of that line to the command.

A trial holds a level until the error has settled, and compares the error before and after. A line
whose answer is not yet clear gets another trial, with the opposite sign and if need be a larger
level. The first level is a share of what the feedback already commands at that frequency.
"""

import math

from steadyloop.gp._streaming import power, quotient, ratio
from steadyloop.law.learner import _internal_model as model
from steadyloop.law.learner import _lines as lines
from steadyloop.law.learner import _response as responses
from steadyloop.law.learner import _timing as timing
from steadyloop.law.learner._state import (
    ABSENT,
    COMMAND,
    ERROR,
    FORCE,
    HISTORY,
    HOPS,
    KNOWN,
    PROBED,
    ROUNDING,
    SEEN,
    SHORTFALL,
    WINDOW,
    Learner,
    Line,
    Tone,
)

# When a line is probed.
_WEAKEST = 1e-3  # Lines with less than this share of the error's power wait until it has fallen.
_CALM = 0.02  # A line is calm when it changes by less than this share of its power in a block.
_LOCKING = 5  # Blocks that a new clock is given to become steady, before a probe starts anyway.
_DEPUTY = 0.005  # Share of a tone that a line needs to keep time while the anchor is probed.

# How hard.
_SHARE = 0.35  # Of a line's error that a trial aims to change: in the worst phase, 1.8x its power.
_MODEL_SHARE = 0.9  # The same with a plant model, up to what the feedback commands at that line.
_BUDGET = 0.3  # Of the error's power, that all the lines of a trial may add together.
_SPARE = 4.0  # Once the error is small, a trial may add this many times its power,
_SMALL = 1e-3  # but no more than this share of the power that has been removed.
_GROWTH = 20.0  # The most that a level grows from one trial to the next,
_CEILING = 40.0  # and in all when there are no limits, in case the actuator is disconnected.
_LEAP = 30.0  # Cancellation may begin at this many times the last step,
_BOLD = 0.25  # and has been tried in earnest once it reaches this share of its full size.
_LARGEST = 50.0  # With no limits, the most feedforward beside what the feedback commands there.

# For how long.
_FIRST_LOOK, _LAST_LOOK = HOPS + WINDOW - 1, 8 * HOPS  # Hops into a trial; it looks every other.
_SETTLED = 0.03  # A response has settled when it moves by less than this share of its power.
_ADRIFT = 0.15  # A long trial that still moves by this share of its tone has lost the load.
_TRIES = 4  # Trials before a line is given up for a while; twice as many if nearly clear.
_BEATING_PATIENCE = 6  # Times as many trials for a line that beats, and so hides its answer.

# What counts as an answer.
_CLEAR = 5.0  # Standard deviations at which a response is known well enough, to about 12 degrees.
_AUDIBLE = 1e-5  # The least share of a line's power that counts as an answer.
_CROSSTALK = 2e-4  # Share of a trial's largest change in power that may leak into any other line.
_TRIAL_BLOCKS = 2.6  # The usual length of a trial, over which a line drifts by itself,
_BENDING = 0.1  # and the share of that drift, in power, which is not the same in every trial.
_DOUBT_WEIGHT = 0.25  # Trials that the doubt felt beforehand counts for, beside their own scatter.
_RETRIED = 6.0  # A line measured twice is allowed this many times its own drift as noise.

# What follows from one.
_MEMORABLE = 0.01  # Responses are remembered for lines with this share of their tone.
_SLOW = 2.2  # Hops. A loop with more delay than this at the anchor is given longer blocks,
_LONGEST_BLOCK = 64  # of up to so many periods.


def begin(learner: Learner, tone: Tone) -> None:
    """Start a trial on every line that needs one, within the budget of error and of command."""
    present = 2.0 * model.mean_of(tone, model.ERROR_SQUARES, HOPS) + ROUNDING * tone.strength
    asked = cancelling = 0.0
    enrolled = False
    for index in range(tone.count):
        line = tone.lines[index]
        if line.stage == SEEN and _is_due(tone, line, present) and _can_spare(tone, index):
            _enrol(learner, tone, index)
        if is_exploring(line):
            asked += _aim(line) ** 2
        elif line.stage == PROBED:
            cancelling += power(line.level)
        enrolled |= line.stage == PROBED
    if not enrolled:
        return

    budget = _BUDGET * min(present, 3.0 * tone.strength) + min(
        _SPARE * present, _SMALL * max(tone.removed, 0.0)
    )
    thrift, peak = min(math.sqrt(ratio(budget, asked)), 1.0), 0.0
    for index in range(tone.count):
        line = tone.lines[index]
        if is_exploring(line):
            _choose_level(line, thrift * _aim(line))
            peak += abs(line.level)
    for index in range(tone.count):
        line = tone.lines[index]
        if is_exploring(line):
            line.level *= min(ratio(learner.probe_limit, peak), 1.0)
        elif line.stage == PROBED:
            line.level *= min(learner.room / math.sqrt(cancelling + 1e-300), 1.0)
        if line.stage == PROBED:
            lines.release(tone, index, HOPS)
    tone.trial, tone.exploring = 1, asked > 0.0


def _can_spare(tone: Tone, index: int) -> bool:
    """Whether the clock can do without this line for a while, if need be by changing its anchor.

    A line under probe cannot keep time. A steady clock coasts; an unsteady one needs another line.
    """
    if index != tone.anchor or timing.is_steady(tone):
        return True
    best, sharpest, busy = -1, 0.0, False
    for other in range(tone.count):
        line = tone.lines[other]
        size = power(lines.predicted(line))
        if other != index and line.stage != ABSENT and size > _DEPUTY * tone.strength:
            if (
                line.stage != KNOWN
                and line.failures < 2
                and not (line.stage == PROBED and line.tries > 2)
            ):
                busy = True
            elif line.stage != PROBED and size * (other + 1) ** 2 > sharpest:
                best, sharpest = other, size * (other + 1) ** 2
    if best >= 0 and not busy:
        tone.slip *= ((best + 1) / (index + 1)) ** 2
        tone.anchor, tone.reference = best, 0j
    return not busy


def is_exploring(line: Line) -> bool:
    return bool(line.stage == PROBED and line.response == 0)


def _is_due(tone: Tone, line: Line, present: float) -> bool:
    ready = line.wait == 0 and line.recorded >= 3 and line.gap_hops == 0
    if not (ready and power(lines.predicted(line)) > _WEAKEST * present):
        return False
    # A line that is still being shaken by others is worth waiting for, but not for ever.
    locked = timing.is_steady(tone) or (tone.slip < 0.1 * _CALM and tone.blocks > _LOCKING)
    calm = locked and lines.wander(line, 1) < _CALM * power(line.load)
    return bool(calm or line.recorded >= HISTORY // 2)


def _enrol(learner: Learner, tone: Tone, index: int) -> None:
    line = tone.lines[index]
    line.alone, line.delay = power(line.load), responses.USUAL_DELAY / tone.speed + 0j
    # How far the line wanders by itself during a trial, from its record and from the clock's.
    wander, far = lines.wander(line, 1), lines.wander(line, 2)
    trend = (
        max(far - wander, 0.0) / 3.0
        + tone.slip * ((index + 1) / (tone.anchor + 1)) ** 2 * line.alone
    )
    line.noise = 0.5 * wander + _RETRIED * trend * (line.failures > 0)
    trend = _TRIAL_BLOCKS**2 * trend + 1e-12 * line.alone
    line.doubt = 1.5 * wander + _BENDING * trend
    feedback = quotient(line.value[COMMAND], line.value[ERROR])
    frequency = (index + 1) * model.frequency(tone)
    if line.load == 0:
        return
    remembered = responses.recall(learner, frequency)
    if remembered != 0 and line.failures == 0 and learner.strikes < 2:
        responses.accept(tone, index, remembered)
        return

    line.last_level = line.value[FORCE] + line.value[SHORTFALL]
    line.before, line.tries = line.load - line.response * line.last_level, 0
    line.response = line.correlation = line.mean_step = line.mean_change = 0.0
    line.excitation, line.scatter, line.certainty = 0.0, 0.0, ratio(1.0, trend)
    trusted = learner.has_model != 0 and line.failures == 0 and learner.strikes == 0
    if trusted or learner.probe_limit == 0.0:
        # Go straight to the last trial, at part force in case the guess is wrong.
        inverse = feedback + (responses.inverse_model(learner, frequency) if trusted else 0j)
        line.response = quotient(1 + 0j, inverse)
        line.before += line.response * line.last_level
        line.level = line.before * inverse * (_MODEL_SHARE if trusted else _SHARE)
        line.level *= (
            min(ratio(abs(line.value[COMMAND]), abs(line.level)), 1.0) if feedback != 0 else 1.0
        )
    else:
        if feedback == 0:  # No controller to take a scale from: start from the limits.
            feedback = learner.probe_limit / (_CEILING * _SHARE * abs(line.load)) + 0j
        line.level = feedback * line.load * (1.0 / abs(line.load))  # For each unit of error.
        line.ceiling = learner.probe_limit
        if not math.isfinite(line.ceiling):
            line.ceiling = _CEILING * abs(feedback) * _aim(line)
    line.largest = math.inf
    if not math.isfinite(learner.room):
        natural = abs(feedback) * _aim(line) / _SHARE
        line.largest = max(_LARGEST * natural, _LEAP * abs(line.level) * (line.response != 0))
    if 0.0 < power(line.level) < math.inf:
        line.stage = PROBED
        if index == tone.anchor:
            timing.prepare_to_coast(tone)


def _aim(line: Line) -> float:
    return max(
        _SHARE * math.sqrt(line.alone), _CLEAR * math.sqrt(line.doubt + 1.0 / line.certainty)
    )


def _choose_level(line: Line, aim: float) -> None:
    if line.tries == 0:
        line.level *= aim
        return
    largest = (abs(line.correlation) + 2.0 * math.sqrt(line.excitation)) / line.excitation
    size = abs(line.level)
    line.level *= -min(aim / largest, _GROWTH * size, line.ceiling) / size


def follow(learner: Learner, tone: Tone) -> bool:
    """Take a trial one hop further, and end it once settled. True if the load has run away."""
    tone.trial += 1
    hops = tone.trial - 1
    for index in range(tone.count):
        line = tone.lines[index]
        if line.stage == PROBED:
            line.area = (hops > 1) * line.area + line.load
    if hops < _FIRST_LOOK or (hops - _FIRST_LOOK) % 2:
        return False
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
    if not settled and hops >= _LAST_LOOK // 2 + 2 and moving > _ADRIFT * tone.strength:
        return True
    for index in range(tone.count):
        line = tone.lines[index]
        if line.stage == PROBED:
            if over:
                unsure = power(line.load - line.snapshot) * (0.5 if settled else 4.0)
                # An instant answer would leave only a wrong response and the drift, both ramps.
                ramp = (line.load - line.before) * (0.5 * (HOPS + WINDOW) - 0.5)
                area = line.area - hops * line.load + ramp
                step = responses.record(line, line.doubt + unsure + _CROSSTALK * largest)
                responses.time_response(tone, line, area, step)
                _conclude(learner, tone, index, step)
            line.snapshot = line.load
    if over:
        tone.trial = 0
    return False


def _conclude(learner: Learner, tone: Tone, index: int, step: complex) -> None:
    line = tone.lines[index]
    explained = ratio(power(line.correlation), line.excitation)
    doubt = (max(line.scatter - explained, 0.0) + _DOUBT_WEIGHT) / (line.tries - 1 + _DOUBT_WEIGHT)
    if line.tries < 3:  # Too few to have a scatter.
        doubt = 1.0
    # An answer too faint to matter is a leak, as from an actuator that is not connected.
    if power(responses.estimate(line) * step) < _AUDIBLE * line.alone and line.response == 0:
        explained = 0.0
    clear, promising = explained > _CLEAR**2 * doubt, explained > 0.2 * _CLEAR**2 * doubt
    patience = _TRIES * (1 + promising)
    if timing.is_beating(tone):
        patience = _TRIES * _BEATING_PATIENCE
    elif index == tone.anchor:
        patience = _TRIES + promising  # The clock cannot coast for ever.
    response = responses.estimate(line)
    load = line.before + (response - line.response) * line.last_level
    ideal = quotient(load + response * line.mean_step - line.mean_change, response)
    bold = abs(line.value[FORCE]) > _BOLD * min(abs(ideal), learner.room)
    if clear and abs(ideal) > line.largest:
        responses.give_up(learner, tone, index)
    elif clear and line.response != 0 and bold:
        responses.accept(tone, index, response)
        slowness = abs(line.delay) * tone.speed / _SLOW
        if slowness > 1.0 and line.alone > model.TIMEKEEPER * tone.strength:
            cycles = min(math.ceil(tone.cycles * slowness), _LONGEST_BLOCK)
            tone.wanted_cycles = max(tone.wanted_cycles, cycles)
        if line.alone > _MEMORABLE * tone.strength:
            responses.remember(learner, (index + 1) * model.frequency(tone), line.response)
    elif clear and line.tries <= patience:
        # The last trial is the cancellation itself: the largest step, and so the best measurement.
        line.response, line.before = response, load
        line.level = ideal * min(_LEAP * math.sqrt(power(step) / (power(ideal) + 1e-300)), 1.0)
    elif line.tries >= patience or not line.excitation > 0.0:
        responses.give_up(learner, tone, index)
    elif line.response != 0:  # Off and on again, so that the line's own drift cancels.
        line.level = 0j if line.level != 0 else _SHARE * quotient(line.before, line.response)
