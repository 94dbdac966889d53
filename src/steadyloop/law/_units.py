"""The units in which an export computes.

The learner works with powers, and products of powers, which soon leave the range of single
precision. So such an export multiplies errors and commands by powers of two, which loses nothing.
It takes them from what was learnt, or guesses them from the settings and then watches the signals.
The setpoint has the error's unit, and each measured signal has its own.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law._capacity import SIGNALS
from steadyloop.law._numbers import LARGEST, LOUDEST, OLDEST, SINGLE, clip
from steadyloop.law._settings import Settings, or_none

LARGEST_EXPONENT = 1023  # Of a float.
LARGEST_FLOAT = 2.0**LARGEST_EXPONENT
LOOK = 16  # Samples from one look at the signals to the next; a power of 2.

# A typical signal is scaled to this. Learning makes it far smaller, and its variances smaller yet.
_TYPICAL_BITS = 8
SLACK = 10  # Bits by which a signal may differ from that, and be learnt as well.
_LEAST, _MOST = 2.0 ** (_TYPICAL_BITS - SLACK), 2.0 ** (_TYPICAL_BITS + SLACK)
_FAINTEST = 2.0 ** (_TYPICAL_BITS - 2 * SLACK)  # Of a measured signal, which may linger near 0.
_LOWEST, _HIGHEST = -100.0, 60.0  # Exponents. A signal of 1e12 stays below `LARGEST` with any.
_LOAD_SHARE = 0.01  # Of the actuator's range, that a load is taken to need until it is seen.
_PATIENCE = 16  # Looks in a row that must misfit, so that no spike or zero crossing does it,
_LONG_PATIENCE = 256  # and those that must be too large to learn from, once something was learnt.
_WARIER = 8  # Times the patience with a small signal grows at each change, since it may be a rest.


class Unit(Record):
    """Of errors, or of commands."""

    exponent: int
    factor: float  # 2 to that power.
    misfits: int  # Looks in a row at which the signal was too large; negative if too small.
    patience: int  # Those that it may be too small, beyond the usual.


class Gauge(Record):
    """The unit of a measured signal."""

    unit: Unit
    chosen: bool  # Whether the signal has been other than 0.


class Units(Record):
    error: Unit
    command: Unit
    settled: bool  # Whether something has been learnt in them, which a change would lose.
    signals: Annotated[Array[Gauge], SIGNALS]


def inward(unit: Unit, value: float) -> float:
    """A signal of the user's in these units, or NaN if it is no real one."""
    if not SINGLE:
        return value
    return value * unit.factor if abs(value) <= LARGEST else math.nan


def outward(unit: Unit, value: float) -> float:
    return value / unit.factor if SINGLE else value


def exponent_for(bits: float) -> int:
    """That which suits a signal whose size is 2 to the power `bits`."""
    return round(clip(_TYPICAL_BITS - bits, _LOWEST, _HIGHEST))


def _bits(size: float) -> float:
    return math.log(size) / math.log(2.0)


def choose(units: Units, error: int, command: int) -> None:
    _set(units.error, error)
    _set(units.command, command)
    units.settled = False


def _set(unit: Unit, exponent: int) -> None:
    unit.exponent, unit.factor, unit.misfits = exponent, math.ldexp(1.0, exponent), 0


def settle(units: Units, settled: bool) -> None:
    units.settled = settled


def guess_command(settings: Settings, gain: float) -> int:
    """The exponent by the limits, or else by the feedback's `gain`, which may be 0."""
    span = min(settings.high - settings.low, or_none(settings.max_feedforward))
    span = min(span, or_none(settings.probe))
    if span < LARGEST:
        return exponent_for(_bits(_LOAD_SHARE * span))
    return exponent_for(0.5 * _bits(gain) if gain > 0.0 else 0.0)


def guess_error(command: int, gain: float) -> int:
    """The exponent that makes the `gain` about 1, beside that of the `command`."""
    return exponent_for(_TYPICAL_BITS - command - _bits(gain) if gain > 0.0 else 0.0)


def watch(unit: Unit, value: float, settled: bool) -> int:
    """Look at a signal in the user's units, and return the exponent that it should now have."""
    if settled:
        return _look(unit, abs(value), 0.0, LOUDEST, _LONG_PATIENCE)
    return _look(unit, abs(value), _LEAST, _MOST, _PATIENCE)


def _look(unit: Unit, size: float, least: float, most: float, patience: int) -> int:
    if not 0.0 < size <= LARGEST:
        return unit.exponent
    side = int(size * unit.factor > most) - int(size * unit.factor < least)
    unit.misfits = unit.misfits + side if side * unit.misfits > 0 else side
    patience += unit.patience * (side < 0)
    if abs(unit.misfits) < patience:
        return unit.exponent
    if side < 0 and patience < OLDEST:
        unit.patience = _WARIER * patience
    unit.misfits = 0
    return exponent_for(_bits(size))


def adopt(gauge: Gauge, exponent: int, chosen: bool) -> None:
    """Take the unit of a signal that was learnt from, unless it had always been 0."""
    _set(gauge.unit, exponent)
    gauge.chosen = chosen


def follow(gauge: Gauge, reading: float, may_change: bool) -> bool:
    """Suit the unit to a `reading`, and say whether the earlier ones were in another."""
    unit, size, before = gauge.unit, abs(reading), gauge.unit.exponent
    if not gauge.chosen:
        if 0.0 < size <= LARGEST:  # Zeros are the same in any unit.
            adopt(gauge, exponent_for(_bits(size)), True)
        return False
    exponent = _look(unit, size, _FAINTEST, LOUDEST, _PATIENCE) if may_change else before
    if exponent != before:
        _set(unit, exponent)
    return exponent != before


def gauged(gauge: Gauge, reading: float) -> float:
    """As `inward`, and also before there is a unit."""
    return inward(gauge.unit, reading) if gauge.chosen else reading
