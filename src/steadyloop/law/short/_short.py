"""Cancels what has a spectral peak and keeps no time: close tones, sweeps, jumps and wander.

This is the paper's structure with a linear covariance, known elsewhere as internal-model control
with a filtered-reference adaptive filter. The impulse response reconstructs the error that there
would be without this feedforward. A delay line of that is the internal model, and the feedforward
is regressed on it. It estimates no frequency, and works at one *point* for every `stride` samples.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record, clear
from steadyloop.law import _regression
from steadyloop.law._capacity import ORDER, TAPS
from steadyloop.law._numbers import TINY, Random, clip
from steadyloop.law._policy import Permit, Policy
from steadyloop.law._regression import RIDGE, Regression, dot, push
from steadyloop.law.response import _identifier, _impulse, _response
from steadyloop.law.response._identifier import FAILED, MEASURED, Identifier
from steadyloop.law.response._impulse import Impulse
from steadyloop.law.response._response import Response
from steadyloop.law.short import _peak
from steadyloop.law.short._peak import RATE, Peak

# It tests for a peak, gets the impulse response by a probe or from the model, and then acts.
OFF, IDENTIFYING, TABULATING, PREDICTING, LISTENING = range(5)
AHEAD, LAST, OLDER, EFFECTS = range(4)

_FORGOTTEN = 0.007  # Of the past, each point: a memory of some 14 periods.
_WORTHWHILE = 0.7  # Share of the power that it must be forecast to leave, to start.
_RAMP = 0.05  # Of the level, each point. A sudden change would ring the plant's resonances.
_LOOP_GAIN = 0.3  # The most that the response's likely error may feed back, as a root mean square.
_BACK_OFF = 4.0  # By which each failure lengthens the wait for the next probe,
_LONGEST_WAIT = 1024.0  # up to so many lengths of the impulse response.


class ShortMemory(Record):
    stage: int
    time: float  # Within the present point, in samples,
    total: float  # and the sums over it of the error,
    shortfall: float  # and of what was not applied.
    last_error: float
    mean: float
    force: float  # At the end of the present point,
    previous: float  # at its start,
    force_now: float  # and at this sample.
    effects: Annotated[Array[float], EFFECTS]  # On the next point and the last two.
    alone_power: float
    left_power: float  # What the regression's forecasts leave of it,
    removed: float  # and what is really taken from it.
    level: float  # The share of the feedforward that is applied.
    wanted: bool  # Whether it is forecast to help.
    wait: float  # After the last failure, in lengths of the impulse response. It shrinks with time.
    rest: float  # Samples before the probe may start again.
    cursor: Annotated[int, range(TAPS + 1)]
    peak: Peak
    forces: Annotated[Array[float], TAPS]
    alone: Annotated[Array[float], TAPS]  # The internal model.
    regression: Regression
    identifier: Identifier


def listen(memory: ShortMemory, impulse: Impulse, stride: int, mean: float) -> None:
    """Start to test for a peak, in an error of this `mean`. Nothing is added to the command."""
    stop(memory)
    _impulse.restart(impulse, stride)
    memory.stage, memory.mean = LISTENING, mean


def identify(
    memory: ShortMemory,
    impulse: Impulse,
    stride: int,
    mean: float,
    size: float,
    limit: float,
    reference: float,
    open_loop: bool,
) -> None:
    """Start to measure the impulse response, which may be longer after each failure."""
    listen(memory, impulse, stride, mean)
    _identifier.begin(
        memory.identifier, stride, 1.0 + memory.wait, size, limit, reference, open_loop
    )
    memory.stage = IDENTIFYING


def use_model(memory: ShortMemory, impulse: Impulse, stride: int, mean: float) -> None:
    """Start to work the impulse response out from the user's model."""
    listen(memory, impulse, stride, mean)
    memory.stage = TABULATING


def install(memory: ShortMemory, weights: Array[float]) -> None:
    """Start to predict, from weights that were learnt before."""
    stop(memory)
    memory.stage = PREDICTING
    _regression.restore(memory.regression, weights)


def stop(memory: ShortMemory) -> None:
    if TAPS == 0:
        return
    if memory.stage != OFF:
        clear(memory.peak)
    if not is_idle(memory):
        clear(memory.forces)
        clear(memory.alone)
        clear(memory.effects)
        clear(memory.regression)
    memory.stage, memory.wanted, memory.cursor = OFF, False, 0
    memory.time = memory.total = memory.shortfall = memory.force = memory.previous = 0.0
    memory.level = memory.alone_power = memory.left_power = 0.0
    memory.force_now = memory.removed = 0.0


def give_up(memory: ShortMemory, stride: int) -> None:
    """Stop, and wait longer than the last time before the next try."""
    stop(memory)
    memory.wait = min(_BACK_OFF * (memory.wait + 1.0), _LONGEST_WAIT)
    memory.rest = memory.wait * stride * TAPS


def negate(memory: ShortMemory, impulse: Impulse) -> None:
    """Turn the feedforward round, for a plant whose sign has changed."""
    if TAPS > 0:
        memory.force, memory.previous = -memory.force, -memory.previous
        for index in range(TAPS):
            memory.forces[index] = -memory.forces[index]
            _impulse.add(impulse, index, -2.0 * impulse.taps[index])
        _regression.negate(memory.regression)


def is_idle(memory: ShortMemory) -> bool:
    return TAPS == 0 or memory.stage == OFF or memory.stage == LISTENING


def is_acting(memory: ShortMemory) -> bool:
    return TAPS > 0 and (memory.force != 0.0 or memory.previous != 0.0)


def note_shortfall(memory: ShortMemory, shortfall: float) -> None:
    if TAPS > 0:
        memory.shortfall += shortfall


def attenuate(memory: ShortMemory, gain: float, elapsed: float) -> None:
    """Only this share of the last feedforward was applied."""
    note_shortfall(memory, (gain - 1.0) * memory.force_now * elapsed)


def effect(memory: ShortMemory, impulse: Impulse, elapsed: float) -> float:
    """What this feedforward takes from the error at the coming sample, by interpolation."""
    if is_idle(memory):
        return 0.0
    ahead, last, older = memory.effects[AHEAD], memory.effects[LAST], memory.effects[OLDER]
    place = min((memory.time + elapsed + 0.5 * (impulse.stride - 1)) / impulse.stride, 2.0)
    return last + 0.5 * place * (ahead - older + place * (ahead - 2.0 * last + older))


def step(
    memory: ShortMemory,
    response: Response,
    policy: Policy,
    permit: Permit,
    random: Random,
    error: float,
    elapsed: float,
) -> None:
    """Work out the feedforward for this sample. A missing `error` is NaN."""
    if TAPS == 0:
        return
    stride = response.impulse.stride
    if memory.rest > 0.0:
        memory.rest = max(memory.rest - elapsed, 0.0)
    elif memory.wait > 0.0 and memory.stage != IDENTIFYING:
        memory.wait = max(memory.wait - 0.5 * elapsed / (TAPS * max(stride, 1)), 0.0)
    if memory.stage == TABULATING:
        _response.add_to_impulse(response, memory.cursor)
        memory.cursor += 1
        memory.stage = PREDICTING if memory.cursor >= TAPS else TABULATING
    elif memory.stage != OFF:
        memory.last_error = memory.last_error if math.isnan(error) else error
        memory.total += memory.last_error * elapsed
        memory.time += elapsed
        if memory.time > stride - 0.5:
            _point(memory, response.impulse, policy, permit, random, not math.isnan(error))
        share = min((memory.time + 1.0) / max(stride, 1), 1.0)
        memory.force_now = memory.previous + share * (memory.force - memory.previous)


def _point(
    memory: ShortMemory,
    impulse: Impulse,
    policy: Policy,
    permit: Permit,
    random: Random,
    seen: bool,
) -> None:
    error = memory.total / memory.time - memory.mean
    cut = memory.shortfall / memory.time
    memory.time = clip(memory.time - impulse.stride, -0.5, 0.5 * impulse.stride)
    memory.total, memory.shortfall = memory.last_error * memory.time, 0.0
    alone = error + memory.effects[AHEAD]
    memory.mean += 0.5 * _FORGOTTEN * alone  # A constant offset is the integral's job.
    memory.previous, memory.force = memory.force, 0.0
    memory.alone_power += RATE * (alone * alone - memory.alone_power)
    if memory.stage != IDENTIFYING and not policy.frozen:
        _peak.add(memory.peak, alone, memory.alone_power)
    if memory.stage == LISTENING:
        return
    memory.forces[0] += cut
    if memory.stage == PREDICTING:
        _predict(memory, impulse, policy, permit, alone, seen)
    else:
        outcome = _identifier.update(memory.identifier, impulse, memory.forces[0], error, alone)
        push(memory.alone, TAPS, alone)
        if outcome == FAILED:
            give_up(memory, impulse.stride)
        elif outcome == MEASURED:
            memory.stage, memory.left_power = PREDICTING, 2.0 * memory.alone_power
        elif seen:
            memory.force = _identifier.probe(memory.identifier, random)
    push(memory.forces, impulse.length, memory.force)
    push(memory.effects, EFFECTS, dot(impulse.taps, memory.forces, impulse.length))


def _predict(
    memory: ShortMemory, impulse: Impulse, policy: Policy, permit: Permit, alone: float, seen: bool
) -> None:
    regression = memory.regression
    left = alone - _regression.predict(regression, dot(impulse.taps, memory.alone, impulse.length))
    if not policy.frozen:
        _regression.update(regression, left, 1.0 - _FORGOTTEN, RIDGE)
    push(memory.alone, max(impulse.length, ORDER), alone)
    memory.left_power += RATE * (left * left - memory.left_power)
    helps = memory.left_power < (1.0 if memory.wanted else _WORTHWHILE) * memory.alone_power
    memory.wanted = helps and permit.may_act and seen and not _peak.is_gone(memory.peak)
    memory.level = clip(memory.level + (_RAMP if memory.wanted else -_RAMP), 0.0, 1.0)
    force = dot(regression.weights, memory.alone, ORDER)
    # An error of the response feeds the internal model with its own output.
    loop_gain = math.sqrt(dot(regression.weights, regression.weights, ORDER) * impulse.variance)
    memory.level = min(memory.level, _LOOP_GAIN / (loop_gain + TINY))
    memory.removed = memory.level * max(memory.alone_power - memory.left_power, 0.0)
    memory.force = clip(memory.level * force, -policy.room, policy.room)
