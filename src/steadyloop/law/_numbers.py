"""Arithmetic that every part of the law shares. Time is counted in nominal samples."""

import math

from steadyloop._base.subset import Record

LARGEST = 1e30  # No real signal is larger, and products of several still do not overflow.
TINY = 1e-150  # Added to a power before dividing by it. Its square is still a normal number.
LOUDEST = LARGEST  # The largest error that is learnt from. Its fourth power must not overflow.
SINGLE = False  # Whether a float has single precision, as it may in an export.
FURTHEST = 1e15 if SINGLE else LARGEST  # Of a setpoint or signal. Its square must not overflow.
ROUNDING = 1e-5 if SINGLE else 1e-9  # Share of a sum of squares that may be rounding alone.
BRIDGED = 3  # Samples. Missing readings in a row that are a hiccup, and not yet a gap.
LONGEST_STEP = 8.0  # Samples. A longer step is a pause, and what happened in it is unknown.
SHORTEST_STEP = 1.0 / LONGEST_STEP  # A shorter one would turn noise into a huge slope.
LARGEST_ANGLE = 1e12  # Radians. Beyond this, too few digits are left of the angle within a turn.
LARGEST_GAIN = 1e100  # Per sample. Times any reading, it is still far from overflowing.
SHORTEST_PERIOD, LONGEST_PERIOD = 2.5, 1e9  # Samples, of a period that is given as a hint.
NYQUIST = 0.47  # Cycles a sample. Tones nearer to one half beat with their aliases.
OLDEST = 1e7  # Samples. Ages stop here, where single precision still counts.

_FADE = 0.95  # Share kept each sample of an offset that hides a jump: gone in some 60 samples.
_MODULUS, _MULTIPLIER = 2147483647, 48271  # Park and Miller's generator.


class Random(Record):
    state: int


class Rounding(Record):
    lost: float


def accumulate(rounding: Rounding, total: float, term: float) -> float:
    """The sum. In single precision Kahan's carry keeps small terms from vanishing."""
    if not SINGLE:
        return total + term
    term += rounding.lost
    result = total + term
    rounding.lost = term - (result - total) if abs(result) <= LARGEST else 0.0
    return result


def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def bounded(value: float) -> float:
    """As ``clip(value, -LARGEST, LARGEST)``, with one comparison."""
    return math.copysign(LARGEST, value) if abs(value) > LARGEST else value


def shifted(value: float, exponent: int) -> float:
    """`value` times a power of 2, and no larger than any signal."""
    return bounded(math.ldexp(value, exponent))


def ratio(top: complex, bottom: complex) -> complex:
    """Their quotient, which is 0 if `bottom` is."""
    return top * bottom.conjugate() / (power(bottom) + TINY)


def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


def fade(value: float) -> float:
    """Ends at 0, where rounding would hold it at a subnormal number, which is slow."""
    return _FADE * value if abs(value) > 1.0 / LARGEST else 0.0


def uniform(random: Random) -> float:
    """A pseudo-random number between 0 and 1. Schrage's method keeps it within 32 bits."""
    state = random.state
    if not 0 < state < _MODULUS:
        state = 1 + (state - 1) % (_MODULUS - 1)
    quotient, remainder = _MODULUS // _MULTIPLIER, _MODULUS % _MULTIPLIER
    state = _MULTIPLIER * (state % quotient) - remainder * (state // quotient)
    random.state = state if state > 0 else state + _MODULUS
    return random.state / _MODULUS


def stir(random: Random, reading: float) -> None:
    """Mix a reading's last digits into the seed, so that regulators do not probe alike."""
    digits = int(math.remainder(math.log(abs(reading)) * 1e3, 1.0) * 1e4) + 5000
    random.state = random.state % 200003 * 10007 + digits
