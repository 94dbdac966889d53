"""Cancels what has a spectral peak and keeps no time: close tones, sweeps, jumps and wander.

This is the paper's structure with a linear covariance, known elsewhere as internal-model control
with a filtered-reference adaptive filter. The impulse response reconstructs the error that there
would be without this feedforward. A delay line of that is the internal model, and the feedforward
is regressed on it. It estimates no frequency.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record, clear
from steadyloop.law import _regression
from steadyloop.law._capacity import ORDER, TAPS
from steadyloop.law._numbers import TINY, Random, clip
from steadyloop.law._policy import Policy
from steadyloop.law._regression import Regression, dot, push
from steadyloop.law.response import _identifier, _impulse, _response
from steadyloop.law.response._response import Response
from steadyloop.law.response._identifier import FAILED, MEASURED, Identifier
from steadyloop.law.response._impulse import Impulse

OFF, IDENTIFYING, TABULATING, PREDICTING, LISTENING = range(5)
_HORIZON = 15

_KEEP = 0.993  # Of the past, each point: a memory of some 14 periods.
_RIDGE = 4e-3  # Bounds the gain away from the peaks, which is the margin for a wrong response.
_MEAN_RATE = 0.004  # Each point. A constant offset is the integral's job.
_SCORE_RATE = 0.02  # Each point, for the powers that decide whether it acts.
_WORTHWHILE = 0.7  # Share of the power that it must be forecast to leave, to start,
_USELESS = 0.95  # and at which it stops.


class ShortMemory(Record):
    stage: int
    time: float  # Within the present point, in samples,
    total: float  # and the sums over it of the error,
    shortfall: float  # and of what the limits cut off.
    last_error: float
    mean: float
    force: float  # At the end of the present point,
    previous: float  # and at its start.
    effects: Annotated[Array[float], 3]  # Of the feedforward on the next point and the last two.
    forces: Annotated[Array[float], TAPS]
    alone: Annotated[Array[float], TAPS]  # The internal model.
    alone_power: float
    left_power: float  # What the regression's forecasts leave of it,
    error_power: float  # and what is really left.
    level: float  # The share of the feedforward that is applied.
    wanted: bool
    rest: float  # Points before the probe may start again.
    failures: int
    cursor: int
    margin: float
    baseline: float
    forecaster: Regression
    forecast_power: float
    heard: float
    points: int
    quiet: int
    peak_power: float
    regression: Regression
    identifier: Identifier


def listen(memory: ShortMemory, impulse: Impulse, stride: int) -> None:
    stop(memory)
    impulse.stride, impulse.known, memory.stage = stride, False, LISTENING
    memory.mean = 0.0


def _hear(memory: ShortMemory, alone: float) -> None:
    miss = alone - _regression.predict(memory.forecaster, memory.alone[_HORIZON])
    _regression.update(memory.forecaster, miss, 0.99, 0.02)
    memory.alone_power += _SCORE_RATE * (alone * alone - memory.alone_power)
    memory.forecast_power += _SCORE_RATE * (miss * miss - memory.forecast_power)
    memory.peak_power = max(memory.alone_power, 0.997 * memory.peak_power)
    peaked = memory.forecast_power < 0.5 * memory.alone_power
    change = 1.0 if peaked else -3.0
    memory.heard = clip(memory.heard + (change if memory.alone_power > 0.1 * memory.peak_power else -0.3), 0.0, 1000.0)
    memory.quiet = 0 if memory.heard > 30.0 else min(memory.quiet + 1, 100000)


def begin(memory: ShortMemory, impulse: Impulse, stride: int, size: float, limit: float, reference: float) -> None:
    """Start to measure the impulse response, with a probe of this `size`."""
    stop(memory)
    clear(impulse)
    impulse.stride, impulse.length = stride, TAPS
    _identifier.begin(memory.identifier, size, limit, reference)
    memory.stage = IDENTIFYING


def begin_from_model(memory: ShortMemory, impulse: Impulse, stride: int) -> None:
    """Start to work the impulse response out from the user's model."""
    stop(memory)
    clear(impulse)
    impulse.stride, memory.stage, memory.cursor = stride, TABULATING, 0


def tabulate(memory: ShortMemory, response: Response) -> None:
    """Do one sample's share of that."""
    _response.add_to_impulse(response, memory.cursor)
    memory.cursor += 1
    if memory.cursor == TAPS:
        memory.stage = PREDICTING


def stop(memory: ShortMemory) -> None:
    clear(memory.forces)
    clear(memory.alone)
    clear(memory.effects)
    clear(memory.regression)
    clear(memory.forecaster)
    memory.heard = memory.forecast_power = memory.peak_power = 0.0
    memory.quiet, memory.margin = 0, 0.0
    memory.stage, memory.wanted = OFF, False
    memory.time = memory.total = memory.shortfall = memory.force = memory.previous = 0.0
    memory.level = memory.alone_power = memory.left_power = memory.error_power = 0.0


def install(memory: ShortMemory, impulse: Impulse, weights: Array[float]) -> None:
    """Start to predict, from an impulse response and weights that were learnt before."""
    stop(memory)
    _impulse.summarise(impulse)
    memory.stage = PREDICTING
    for index in range(ORDER):
        memory.regression.weights[index] = weights[index]


def give_up(memory: ShortMemory, stride: int) -> None:
    """Stop, and wait twice as long as the last time before the next try."""
    stop(memory)
    memory.failures = min(memory.failures + 1, 10)
    memory.rest = stride * TAPS * float(1 << memory.failures)


def is_acting(memory: ShortMemory) -> bool:
    return memory.force != 0.0 or memory.previous != 0.0


def effect(memory: ShortMemory, impulse: Impulse, elapsed: float) -> float:
    """What this feedforward takes from the error at the coming sample, by interpolation."""
    if memory.stage == OFF:
        return 0.0
    ahead, last, older = memory.effects[0], memory.effects[1], memory.effects[2]
    place = min((memory.time + elapsed + 0.5 * (impulse.stride - 1)) / impulse.stride, 1.5)
    return last + 0.5 * place * (ahead - older + place * (ahead - 2.0 * last + older))


def step(
    memory: ShortMemory,
    impulse: Impulse,
    policy: Policy,
    random: Random,
    error: float,
    elapsed: float,
    allowed: bool,
) -> float:
    """The feedforward for this sample. A missing `error` is NaN."""
    if memory.stage == OFF:
        memory.rest = max(memory.rest - elapsed, 0.0)
        return 0.0
    if memory.stage == TABULATING:
        return 0.0
    memory.last_error = memory.last_error if math.isnan(error) else error
    memory.total += memory.last_error * elapsed
    memory.time += elapsed
    if memory.time > impulse.stride - 0.5:
        _point(memory, impulse, policy, random, allowed)
    share = min((memory.time + 1.0) / impulse.stride, 1.0)
    return memory.previous + share * (memory.force - memory.previous)


def _point(
    memory: ShortMemory, impulse: Impulse, policy: Policy, random: Random, allowed: bool
) -> None:
    error = memory.total / memory.time
    memory.forces[0] += memory.shortfall / memory.time
    memory.time = clip(memory.time - impulse.stride, -0.5, 0.5 * impulse.stride)
    memory.total, memory.shortfall = memory.last_error * memory.time, 0.0
    alone = error + memory.effects[0] - memory.mean
    memory.mean += _MEAN_RATE * alone
    memory.previous, memory.force = memory.force, 0.0
    if memory.stage == LISTENING:
        _hear(memory, alone)
        push(memory.alone, ORDER, alone)
        return
    if memory.stage == PREDICTING:
        _hear(memory, alone)
        _predict(memory, impulse, policy, alone, allowed)
    else:
        outcome = _identifier.update(memory.identifier, impulse, memory.forces[0], error - memory.mean, alone)
        push(memory.alone, TAPS, alone)
        if outcome == FAILED:
            give_up(memory, impulse.stride)
        elif outcome == MEASURED:
            memory.stage = PREDICTING
        else:
            memory.force = _identifier.probe(memory.identifier, random)
    push(memory.forces, impulse.length, memory.force)
    push(memory.effects, 3, dot(impulse.taps, memory.forces, impulse.length))


def _predict(
    memory: ShortMemory, impulse: Impulse, policy: Policy, alone: float, allowed: bool
) -> None:
    regression = memory.regression
    left = alone - _regression.predict(regression, dot(impulse.taps, memory.alone, impulse.length))
    if not policy.frozen:
        _regression.update(regression, left, _KEEP, _RIDGE * (1.0 + memory.margin))
    push(memory.alone, max(impulse.length, ORDER), alone)
    memory.left_power += _SCORE_RATE * (left * left - memory.left_power)
    ratio = memory.left_power / (memory.alone_power + TINY)
    memory.wanted = allowed and (memory.quiet < 1000 or policy.frozen) and ratio < (_USELESS if memory.wanted else _WORTHWHILE)
    memory.level = clip(memory.level + (0.1 if memory.wanted else -0.1), 0.0, 1.0)
    memory.margin *= 0.9999
    if memory.level > 0.0 and alone * alone > 25.0 * memory.baseline:
        memory.level, memory.margin = 0.0, min(2.0 * memory.margin + 1.0, 1e3)
    force = memory.level * dot(regression.weights, memory.alone, ORDER)
    memory.force = clip(force, -policy.room, policy.room)
