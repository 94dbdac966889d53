"""Feeds one harmonic's Kalman filter with what its memory has measured."""

import math

from steadyloop.law._capacity import THRIFTY
from steadyloop.law._numbers import TINY, power
from steadyloop.law.cycle import _fourier, _harmonic, _memory
from steadyloop.law.cycle._harmonic import RESIDUAL, RESPONSE
from steadyloop.law.cycle._hops import HOPS
from steadyloop.law.cycle._memory import FOUND, RECIPE, SATURATING, WHOLE, Memory
from steadyloop.law.response import _response
from steadyloop.law.response._response import Response

CROSSTALK = 0.03  # Share of a transient's power that the lags miss, or that leaks next door.

_RESPONSE_DRIFT = 1e-4  # Relative variance that the response gains in a hop,
_MOST_RESPONSE_DRIFT = 0.03  # up to this, so that a quiet loop is never probed again.
# Share of a transient's power that passes for a change of the load's phase; more if P is unsure.
_MISREAD, _MISREAD_IF_UNSURE = 0.3, 2.0
_LEAD = 2.0  # Samples by which a feedforward typically has to lead its load.
_LARGE_SIGNAL = 3e-3  # Share of the load's power. Smaller changes meet stiction and quantisation.
_CHASE = 1e-4  # Share of the load's power. Smaller steps that chase a moving load would bias P.
_WAKING = 9.0  # Power of an innovation over the noise that ends a rest. By chance: 0.01%.
_UNSURPRISING = -0.29  # The mean of a harmonic's term in the surprise.


def _is_quiet(memory: Memory, index: int) -> bool:
    """Whether a `THRIFTY` law may learn from just those of its windows that do not overlap."""
    sweep, harmonic = memory.sweep, memory.harmonics[index]
    if not THRIFTY or memory.kind == RECIPE or sweep.source != WHOLE or harmonic.age < 2 * HOPS:
        return False
    if memory.plans[index].weight > 0.0 or harmonic.force != 0.0 or harmonic.applied != 0.0:
        return False
    if _fourier.get(memory.fourier.expected.start, index) != 0.0:
        return False
    return not (sweep.reversed or memory.saturation > SATURATING)


def rest(memory: Memory, index: int) -> bool:
    """Leave a quiet harmonic out of this sweep, unless it is its turn or it has woken."""
    sweep, fourier, harmonic = memory.sweep, memory.fourier, memory.harmonics[index]
    harmonic.rests = index % HOPS != fourier.open_triangle and _is_quiet(memory, index)
    if harmonic.rests:
        miss = _fourier.measured(fourier, fourier.error, index) - harmonic.state[RESIDUAL]
        harmonic.rests = power(miss) < _WAKING * harmonic.noise + CROSSTALK * sweep.crosstalk
    if harmonic.rests:
        sweep.crosstalk, sweep.surprise = 0.5 * sweep.crosstalk, sweep.surprise + _UNSURPRISING
    return harmonic.rests


def compare(memory: Memory, index: int, frozen: bool) -> None:
    """The time update, and the innovation of the last window if there is one."""
    sweep, fourier, harmonic = memory.sweep, memory.fourier, memory.harmonics[index]
    plan, applied = memory.plans[index], _fourier.measured(fourier, fourier.applied, index)
    if harmonic.excited:
        _harmonic.follow(harmonic, applied)
    else:  # Its response is taken to be like the others'.
        strength = memory.totals.strength / (memory.totals.load + TINY)
        harmonic.transient, harmonic.applied = power(applied - harmonic.applied) * strength, applied
    sweep.crosstalk = 0.5 * sweep.crosstalk + harmonic.transient
    sweep.totals.transient += harmonic.transient
    unsure = min(plan.response_variance / (power(plan.response) + TINY), 1.0)
    sweep.totals.doubt += harmonic.transient * (_MISREAD + _MISREAD_IF_UNSURE * unsure)
    plan.crosstalk, plan.timing = sweep.crosstalk, 0.0
    if sweep.source != WHOLE:
        return
    if harmonic.excited and sweep.reversed:
        _harmonic.reverse(harmonic)
        plan.response = plan.response.conjugate()
    if not frozen and (harmonic.excited or plan.weight > 0.0):
        _add_process_noise(memory, index)
    _harmonic.compare(harmonic, sweep.regressors, _fourier.measured(fourier, fourier.error, index))
    expected = harmonic.noise + harmonic.uncertainty + CROSSTALK * sweep.crosstalk
    sweep.surprise += math.log(power(harmonic.innovation) / (expected + TINY) + 0.1)


def _add_process_noise(memory: Memory, index: int) -> None:
    """A change of speed changes both the load and the response, and so does an unsure speed."""
    harmonic, plan, sweep = memory.harmonics[index], memory.plans[index], memory.sweep
    frequency, change = abs(_memory.frequency(memory, index)), sweep.speed_change
    change += 0.1 * sweep.reversed
    plan.strongest /= 1.002 + 4.0 * change
    slip = 0.0
    if memory.kind == FOUND:
        slip = frequency * frequency * memory.pll.slip
    else:  # A quantised angle makes the speed jitter by this much.
        change = max(change - 0.5 / memory.block, 0.0)
    turned = _LEAD * frequency * (2.0 if sweep.reversed else change)
    of_load = slip + 0.02 * change * change + min(turned * turned, 1.0)
    # The term in the change itself adds up over a slow ramp, as the square would not.
    of_response = 4.0 * change * change + 0.2 * change * (change > 1e-3)
    strength = power(harmonic.state[RESPONSE])
    if _harmonic.variance(harmonic, RESPONSE) < _MOST_RESPONSE_DRIFT * strength:
        of_response += _RESPONSE_DRIFT
    load = power(_harmonic.load(harmonic))
    _harmonic.add_noise(harmonic, of_load * load, of_response * strength)


def from_window(memory: Memory, index: int, response: Response) -> None:
    """The measurement update. What it shows of the response is passed on to the others."""
    sweep, harmonic, overlap = memory.sweep, memory.harmonics[index], _memory.overlap(memory)
    if THRIFTY and index % HOPS == memory.fourier.open_triangle and _is_quiet(memory, index):
        overlap = 1.0
    if harmonic.age < max(overlap, 2.0):
        share = 0.5 * overlap if harmonic.age > 0 else 0.01
        noise = share * power(harmonic.innovation)
        _harmonic.warm_up(harmonic, max(noise, 0.5 * (noise + sweep.neighbours)))
        sweep.neighbours += 0.3 * (noise - sweep.neighbours)
        return
    crosstalk = memory.plans[index].crosstalk + sweep.crosstalk + 0.01 * sweep.totals.transient
    extra = CROSSTALK * crosstalk + (0.0 if harmonic.excited else 2.0 * harmonic.transient)
    extra += sweep.terms.distortion
    mean, spread = harmonic.state[RESPONSE], _harmonic.variance(harmonic, RESPONSE)
    most, chase = memory.evidence.lately, _CHASE * memory.tracking
    _harmonic.update(harmonic, sweep.regressors, overlap, extra, sweep.surprise, most, chase)
    left = _harmonic.variance(harmonic, RESPONSE)
    if 0.0 < left < 0.999 * spread:
        size = sweep.totals.transient / (_LARGE_SIGNAL * memory.totals.load + TINY)
        trust, weighted = min(size + 0.01, 1.0), harmonic.state[RESPONSE] / left - mean / spread
        precision = trust * (1.0 / left - 1.0 / spread)
        _response.add(response, _memory.frequency(memory, index), precision, trust * weighted)


def from_part(memory: Memory, index: int, response: Response) -> None:
    """Learn from one hop of a move. The response cannot be measured so, and is taken as lent.

    R is carried from speed to speed in proportion to the response, or to the guess at it.
    """
    fourier, harmonic, plan = memory.fourier, memory.harmonics[index], memory.plans[index]
    frequency, lent = _memory.frequency(memory, index), response.estimate
    _response.look_up(response, frequency)
    known, guess = lent.variance < power(lent.mean), _response.inverse_scale(response, frequency)
    scale = lent.mean if known else guess.conjugate() / (power(guess) + TINY)
    if plan.scale != 0.0:
        _harmonic.rescale(harmonic, scale * plan.scale.conjugate() / (power(plan.scale) + TINY))
    plan.scale, strength = scale, power(scale)
    _harmonic.set_prior(
        harmonic, scale if known else 0j, strength, lent.variance if known else strength
    )
    believed = harmonic.state[RESIDUAL]
    believed += harmonic.state[RESPONSE] * (1.0 - memory.level) * harmonic.force
    share = memory.hops.travel / HOPS
    innovation = _fourier.get(fourier.latest, index)
    innovation += share * (_fourier.get(fourier.expected.start, index) - believed)
    _harmonic.update_from_part(harmonic, innovation, share)
