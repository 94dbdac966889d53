"""An angle that is not told: it turns by itself, steered by a phase-locked loop.

The phase detector is a regression of the innovation on the slope of the learnt load. It is read
at each *tick*, which is a whole number of cycles of the harmonics that carry that slope.
"""

import math

from steadyloop._base.subset import Record, clear
from steadyloop.law import _angle
from steadyloop.law._angle import Angle
from steadyloop.law._numbers import LONGEST_STEP, OLDEST, TINY, Rounding, accumulate, clip
from steadyloop.law.angles import _pll
from steadyloop.law.angles._pll import Pll
from steadyloop.law.cycle import _totals
from steadyloop.law.cycle._evidence import FREEDOM
from steadyloop.law.cycle._hops import EVEN, HOPS
from steadyloop.law.cycle._totals import Totals

_PENALTY = 0.06  # Nats a hop. An oscillator that follows filtered noise predicts a little of it.
_MISTAKEN = 0.2  # Share of the unforeseen transients of its memory that looks like a lead.
_NOISE_RATE = 0.2  # Each tick, of the geometric mean of the noise.


class Detector(Record):
    """Sums over a tick, of the innovation and of the load's slope against the angle."""

    count: float
    innovation_squares: float
    slope_squares: float
    products: float


class Oscillator(Record):
    turns: float
    rounding: Rounding
    speed: float  # In turns a sample, at the start of this tick,
    acceleration: float  # and its change in each sample.
    elapsed: float  # Samples of this tick so far,
    tick: float  # and in all.
    step: float  # The last sample's travel,
    innovation: float  # its innovation, or NaN,
    load: float  # and its load.
    noise: float  # The usual power of what a lead does not explain.
    steepness: float  # The mean square of the slope, by the learnt shape,
    doubt: float  # and the power that its memory's own changes may pass for a lead, each sample.
    locked: bool  # Whether the phase is steered as well as the speed.
    jumped: bool  # Whether the next sample follows a jump of the phase.
    detector: Detector
    pll: Pll


def begin(oscillator: Oscillator, turns: float, speed: float, accuracy: float) -> None:
    """Start from `turns`, at a `speed` that is known to this relative `accuracy`."""
    clear(oscillator)
    oscillator.turns, oscillator.speed, oscillator.tick = turns, speed, 1.0 / speed
    oscillator.innovation = math.nan
    _pll.start(oscillator.pll, speed, accuracy * speed, oscillator.tick)


def jump(oscillator: Oscillator, turns: float) -> None:
    oscillator.turns, oscillator.jumped = oscillator.turns + turns, True


def advance(oscillator: Oscillator, angle: Angle, elapsed: float) -> None:
    if elapsed > LONGEST_STEP and 2 * HOPS * elapsed * oscillator.speed > 1.0:
        jump(oscillator, math.remainder(oscillator.pll.speed * (elapsed - 1.0), 1.0))
        elapsed = 1.0
    if oscillator.elapsed == 0.0:
        _angle.doubt(angle, 0.0, 0.0 if oscillator.locked else oscillator.pll.slip, _PENALTY)
    oscillator.elapsed += elapsed
    oscillator.step = (oscillator.speed + oscillator.acceleration * oscillator.elapsed) * elapsed
    turns = accumulate(oscillator.rounding, oscillator.turns, oscillator.step)
    oscillator.turns = turns if 0.0 <= turns < 1.0 else turns - math.floor(turns)
    if oscillator.jumped:
        _angle.jump(angle, oscillator.turns)
        oscillator.jumped, oscillator.innovation = False, math.nan
    else:
        _angle.move(angle, oscillator.turns, oscillator.step, elapsed)


def observe(oscillator: Oscillator, innovation: float, load: float) -> None:
    """Take in the memory's `innovation`, which may be NaN, and its `load` at this sample."""
    detector, mean = oscillator.detector, 0.5 * (innovation + oscillator.innovation)
    if not math.isnan(mean):
        slope = (load - oscillator.load) / (oscillator.step + TINY)
        detector.count += 1.0
        detector.innovation_squares += mean * mean
        detector.slope_squares += slope * slope
        detector.products += mean * slope
    oscillator.innovation, oscillator.load = innovation, load
    if oscillator.elapsed >= oscillator.tick:
        _steer(oscillator)


def _steer(oscillator: Oscillator) -> None:
    """End a tick. If the phase is steered, half of the lead is made up in the next."""
    detector, pll, elapsed = oscillator.detector, oscillator.pll, oscillator.elapsed
    steepness, values = oscillator.steepness, 2.0 * FREEDOM
    speed = oscillator.speed + oscillator.acceleration * elapsed
    turned = (oscillator.speed + 0.5 * oscillator.acceleration * (elapsed + 1.0)) * elapsed
    scale = 1.0 / steepness if steepness > TINY else 0.0
    measured = detector.count > values and detector.slope_squares * scale > TINY
    lead, left, usual = 0.0, oscillator.noise, oscillator.noise
    if measured:
        lead = detector.products / detector.slope_squares
        left = max(detector.innovation_squares - lead * detector.products, TINY) / detector.count
        usual = usual if usual > 0.0 else left
        oscillator.noise = usual * math.pow(left / usual, _NOISE_RATE)
    noise = 0.5 * (left + oscillator.noise)
    _pll.predict(pll, turned, elapsed, scale * noise / values, scale * oscillator.doubt * elapsed)
    if measured:
        floor = noise * detector.count / detector.slope_squares
        _pll.update(pll, lead, floor / values, speed, elapsed)
    _pll.combine(pll, oscillator.tick)
    wanted = pll.speed + 0.5 * oscillator.locked * pll.lead / oscillator.tick
    oscillator.speed = clip(wanted, speed / EVEN, speed * EVEN)
    oscillator.elapsed = 0.0
    _accelerate(oscillator)
    clear(detector)


def _accelerate(oscillator: Oscillator) -> None:
    most = (1.0 - 1.0 / EVEN) * oscillator.speed / (oscillator.tick + LONGEST_STEP)
    oscillator.acceleration = clip(oscillator.pll.acceleration, -most, most)


def follow(
    oscillator: Oscillator, totals: Totals, hop: float, shortest: float, locked: bool
) -> None:
    """Take in what a sweep has made of the shape. A tick lasts the `shortest` time at least."""
    _pll.shift(oscillator.pll, _totals.turned(totals))
    oscillator.steepness = 0.5 * math.tau * math.tau * totals.order
    oscillator.doubt, oscillator.locked = _MISTAKEN * totals.doubt / hop, locked
    if totals.load > TINY:
        cycle = 1.0 / (_totals.mean_order(totals) * oscillator.speed + TINY)
        oscillator.tick = cycle * math.ceil(clip(shortest / cycle, 1.0, OLDEST))
        _accelerate(oscillator)
