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
from steadyloop.law._policy import Policy
from steadyloop.law._regression import Regression, dot, push
from steadyloop.law.response import _identifier, _impulse, _response
from steadyloop.law.response._identifier import FAILED, MEASURED, Identifier
from steadyloop.law.response._impulse import Impulse
from steadyloop.law.response._response import Response

# It tests for a peak, gets the impulse response by a probe or from the model, and then acts.
OFF, IDENTIFYING, TABULATING, PREDICTING, LISTENING = range(5)
POINTS_A_PERIOD = 10.0
SILENCE = 1000  # Points without evidence of a peak, after which it stops.

_HORIZON = 15  # Points. Only a narrow peak can be forecast a period and a half ahead.
_KEEP = 0.993  # Of the past, each point: a memory of some 14 periods.
_RIDGE = 1.5e-3  # Bounds the gain away from the peaks, which is the margin for a wrong response.
_MEAN_RATE = 0.004  # Each point. A constant offset is the integral's job.
_SCORE_RATE = 0.02  # Each point, for the powers that decide whether it acts.
_WORTHWHILE = 0.7  # Share of the power that it must be forecast to leave, to start,
_USELESS = 0.95  # and at which it stops.
_UNPROVED = 4.0  # The share at first, so that untrained weights are not applied.
_GROWN = 2.5  # Times the measured power of the load, beyond which the gain is lowered.
_RAMP = 0.05  # Of the level, each point. A sudden change would ring the plant's resonances.
_STRAIN = 3.0  # Times its usual effort, above which it is chasing a frequency where P is small.
_FUTILE = 3  # Extra doublings of the wait, after a probe that found no response.
_RUNAWAY = 12.0  # Of the feedback's own error power, above which the level is cut at each point,
_CUT = 0.7  # to this share.


class PeakTest(Record):
    """Evidence of a spectral peak: that half of the power can be forecast far ahead."""

    regression: Regression
    missed: float  # The power of the forecasts' misses.
    loudest: float  # The recent peak of the error's power.
    points: float  # For which the test has held, less three for each in which it has not.
    silence: int  # Points since it held.
    one_sided: float  # Points since the error changed its sign.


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
    left_power: float  # What the regression's forecasts leave of it.
    baseline: float  # The power of the error without any feedforward.
    force_power: float  # Of the feedforward at full level,
    usual_effort: float  # and the usual ratio of that to `alone_power`.
    level: float  # The share of the feedforward that is applied.
    wanted: bool  # Whether it is forecast to help,
    needed: bool  # and whether the cycle memories leave enough to be worth it.
    margin: float  # By which the ridge has been raised, after running away.
    rest: float  # Samples before the probe may start again.
    failures: int
    cursor: int
    test: PeakTest
    regression: Regression
    identifier: Identifier


def listen(memory: ShortMemory, impulse: Impulse, stride: int) -> None:
    """Start to test for a peak. Nothing is added to the command."""
    _reset(memory, impulse, stride, LISTENING)


def identify(memory: ShortMemory, impulse: Impulse, stride: int) -> None:
    """Start to measure the impulse response, once `memory.identifier` has begun."""
    _reset(memory, impulse, stride, IDENTIFYING)


def use_model(memory: ShortMemory, impulse: Impulse, stride: int) -> None:
    """Start to work the impulse response out from the user's model."""
    _reset(memory, impulse, stride, TABULATING)


def _reset(memory: ShortMemory, impulse: Impulse, stride: int, stage: int) -> None:
    stop(memory)
    clear(impulse)
    impulse.stride, impulse.length, memory.stage = stride, TAPS, stage


def install(memory: ShortMemory, impulse: Impulse, weights: Array[float]) -> None:
    """Start to predict, from an impulse response and weights that were learnt before."""
    stop(memory)
    _impulse.summarise(impulse)
    memory.stage = PREDICTING
    for index in range(ORDER):
        memory.regression.weights[index] = weights[index]


def stop(memory: ShortMemory) -> None:
    if TAPS == 0:
        return
    if memory.stage != OFF:
        clear(memory.forces)
        clear(memory.alone)
        clear(memory.effects)
        clear(memory.regression)
        clear(memory.test)
    memory.stage, memory.wanted, memory.cursor = OFF, False, 0
    memory.time = memory.total = memory.shortfall = memory.force = memory.previous = 0.0
    memory.level = memory.alone_power = memory.left_power = memory.margin = 0.0
    memory.force_power = memory.usual_effort = 0.0


def give_up(memory: ShortMemory, stride: int) -> None:
    """Stop, and wait twice as long as the last time before the next try."""
    stop(memory)
    memory.failures = min(memory.failures + 1, 10)
    memory.rest = stride * TAPS * float(1 << memory.failures)


def negate(memory: ShortMemory, impulse: Impulse) -> None:
    """Turn the feedforward round, for a plant whose sign has changed."""
    memory.force, memory.previous = -memory.force, -memory.previous
    for index in range(TAPS):
        impulse.taps[index], memory.forces[index] = -impulse.taps[index], -memory.forces[index]
    for index in range(ORDER):
        memory.regression.weights[index] *= -1.0


def is_idle(memory: ShortMemory) -> bool:
    return TAPS == 0 or memory.stage == OFF or memory.stage == LISTENING


def has_peak(memory: ShortMemory) -> bool:
    """Whether it is cancelling a peak for which there is evidence now."""
    return memory.wanted and memory.test.silence == 0


def is_acting(memory: ShortMemory) -> bool:
    return TAPS > 0 and (memory.force != 0.0 or memory.previous != 0.0)


def effect(memory: ShortMemory, impulse: Impulse, elapsed: float) -> float:
    """What this feedforward takes from the error at the coming sample, by interpolation."""
    if is_idle(memory):
        return 0.0
    ahead, last, older = memory.effects[0], memory.effects[1], memory.effects[2]
    place = min((memory.time + elapsed + 0.5 * (impulse.stride - 1)) / impulse.stride, 1.5)
    return last + 0.5 * place * (ahead - older + place * (ahead - 2.0 * last + older))


def step(
    memory: ShortMemory,
    response: Response,
    policy: Policy,
    random: Random,
    error: float,
    elapsed: float,
    allowed: bool,
) -> float:
    """The feedforward for this sample. A missing `error` is NaN."""
    if TAPS == 0:
        return 0.0
    if memory.stage == OFF:
        memory.rest = max(memory.rest - elapsed, 0.0)
        return 0.0
    if memory.stage == TABULATING:
        _response.add_to_impulse(response, memory.cursor)
        memory.cursor += 1
        memory.stage = PREDICTING if memory.cursor >= TAPS else TABULATING
        return 0.0
    stride = response.impulse.stride
    memory.last_error = memory.last_error if math.isnan(error) else error
    memory.total += memory.last_error * elapsed
    memory.time += elapsed
    if memory.time > stride - 0.5:
        _point(memory, response.impulse, policy, random, allowed)
    share = min((memory.time + 1.0) / stride, 1.0)
    return memory.previous + share * (memory.force - memory.previous)


def _point(
    memory: ShortMemory, impulse: Impulse, policy: Policy, random: Random, allowed: bool
) -> None:
    error = memory.total / memory.time - memory.mean
    memory.forces[0] += memory.shortfall / memory.time
    memory.time = clip(memory.time - impulse.stride, -0.5, 0.5 * impulse.stride)
    memory.total, memory.shortfall = memory.last_error * memory.time, 0.0
    alone = error + memory.effects[0]
    memory.mean += _MEAN_RATE * alone
    memory.previous, memory.force = memory.force, 0.0
    memory.alone_power += _SCORE_RATE * (alone * alone - memory.alone_power)
    if memory.stage != IDENTIFYING and not policy.frozen:
        _test_for_peak(memory, alone)
    if memory.stage == LISTENING:
        push(memory.alone, ORDER, alone)
        return
    if memory.stage == PREDICTING:
        _predict(memory, impulse, policy, alone, allowed)
    else:
        outcome = _identifier.update(memory.identifier, impulse, memory.forces[0], error, alone)
        push(memory.alone, TAPS, alone)
        if outcome == FAILED:
            memory.failures += _FUTILE
            impulse.delay = float(impulse.stride * memory.identifier.taps)  # For all we know.
            give_up(memory, impulse.stride)
        elif outcome == MEASURED:
            memory.stage, memory.left_power = PREDICTING, _UNPROVED * memory.alone_power
        else:
            memory.force = _identifier.probe(memory.identifier, random)
    push(memory.forces, impulse.length, memory.force)
    push(memory.effects, 3, dot(impulse.taps, memory.forces, impulse.length))


def _test_for_peak(memory: ShortMemory, alone: float) -> None:
    test = memory.test
    miss = alone - _regression.predict(test.regression, memory.alone[min(_HORIZON, ORDER - 1)])
    _regression.update(test.regression, miss, 0.99, 5.0 * _RIDGE)
    test.missed += _SCORE_RATE * (miss * miss - test.missed)
    test.loudest = max(memory.alone_power, 0.997 * test.loudest)
    change = 1.0 if test.missed < 0.5 * memory.alone_power else -3.0
    test.one_sided = test.one_sided + 1.0 if alone * memory.alone[0] >= 0.0 else 0.0
    # A ringing that dies away proves nothing, and nor does a drift.
    if memory.alone_power <= 0.1 * test.loudest or test.one_sided > 2.0 * _HORIZON:
        change = -0.3
    test.points = clip(test.points + change, 0.0, float(SILENCE))
    test.silence = 0 if test.points > 2.0 * _HORIZON else min(test.silence + 1, SILENCE)


def _predict(
    memory: ShortMemory, impulse: Impulse, policy: Policy, alone: float, allowed: bool
) -> None:
    regression = memory.regression
    left = alone - _regression.predict(regression, dot(impulse.taps, memory.alone, impulse.length))
    if not policy.frozen:
        _regression.update(regression, left, _KEEP, _RIDGE * (1.0 + memory.margin))
    push(memory.alone, max(impulse.length, ORDER), alone)
    memory.left_power += _SCORE_RATE * (left * left - memory.left_power)
    helps = memory.left_power / (memory.alone_power + TINY)
    memory.wanted = allowed and helps < (_USELESS if memory.wanted else _WORTHWHILE)
    memory.wanted &= memory.test.silence < SILENCE and (memory.needed or policy.frozen)
    force = dot(regression.weights, memory.alone, ORDER)
    _keep_stable(memory, alone, force, helps < 0.25)
    memory.force = clip(memory.level * force, -policy.room, policy.room)


def _keep_stable(memory: ShortMemory, alone: float, force: float, converged: bool) -> None:
    """A wrong response can feed the internal model with its own output. Less gain ends that."""
    grown = memory.alone_power / (_GROWN * memory.baseline + TINY)
    most = 1.0 / math.sqrt(math.sqrt(max(grown, 1.0)))
    memory.level = clip(memory.level + (_RAMP if memory.wanted else -_RAMP), 0.0, most)
    memory.margin *= 0.999
    # The effort shows a runaway first, then the effects to come, and the error last.
    memory.force_power += _SCORE_RATE * (force * force - memory.force_power)
    effort = memory.force_power / (memory.alone_power + TINY)
    memory.usual_effort += (effort - memory.usual_effort) * (0.002 if converged else 0.05)
    memory.margin += 0.2 * (converged and effort > _STRAIN * memory.usual_effort)
    loudest = max(alone * alone, memory.effects[0] * memory.effects[0])
    if memory.level > 0.0 and loudest > _RUNAWAY * memory.baseline:
        memory.level, memory.margin = _CUT * memory.level, min(2.0 * memory.margin + 1.0, 1e3)
