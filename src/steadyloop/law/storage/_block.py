"""What was learnt, as a block of bytes that outlives capacities, precisions and releases.

Whole numbers are unsigned, with the low byte first. A *real* is a 4-byte m and a 2-byte e, and
stands for ``(m - 2**30) * 2**(e - 2**15)``. Signals are in the user's units, and time in samples.

| Part | Holds, with the bytes of each whole number |
|---|---|
| Head | "SLB"; version (1); length (4); `dt` in seconds; `alone`; three `gains`; memories (1) |
| Each memory | Kind (1); its number (1); `engaged` (1); `turns` (4); five reals; harmonics (2) |
| Each harmonic of it | Its number, from 1 (2); nine reals |
| Short memory | `stride` (4). Unless 0: a real; taps (2) and their reals; weights (2) and theirs |
| Signal memory | In version 2: setpoint (1); signals (1); integral (1); seven reals |
| Each input of it | The setpoint, and then each signal: five reals; `dependent` (1) |
| Each unknown of it | Five reals |
| End | The CRC-32 of all before it (4) |

A block that has no signal memory is written as version 1, which every release reads.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Bytes, Record, clear
from steadyloop.law._angle import FOUND, FREE, RECIPE, TOLD
from steadyloop.law._capacity import (
    CARRIES,
    FIRST_RECIPE,
    HARMONICS,
    LEVELS,
    MEMORIES,
    ORDER,
    RECIPES,
    SECTIONS,
    SETPOINTS,
    SHAFTS,
    SIGNALS,
    TAPS,
)
from steadyloop.law._numbers import LARGEST, OLDEST, SINGLE
from steadyloop.law._orders import lines_up_to, order_of
from steadyloop.law._units import LARGEST_EXPONENT, LARGEST_FLOAT, SLACK, exponent_for
from steadyloop.law.signal._layout import (
    CONSTANT,
    FIRST_SIGNAL,
    FRICTION,
    SIGNAL_TERMS,
    UNKNOWNS,
    first_term,
)
from steadyloop.law.storage._learnt import Learnt, LearntHarmonic, LearntMemory
from steadyloop.law.storage._learnt_signals import LearntInput, LearntSignals

VERSION = 2
# What may be wrong with a block.
SOUND, FOREIGN, DAMAGED, NEWER, TOO_LARGE = range(5)

MAGIC = 0x424C53  # "SLB"
_REAL = 6  # Bytes.
_HEAD, _END = 8, 4  # Bytes up to the end of the length, and of the checksum.
_MEMORY = 9 + 5 * _REAL + HARMONICS * (2 + 9 * _REAL)
_SHORT = 4 + (TAPS > 0) * (4 + _REAL * (1 + TAPS + ORDER))
_SIGNALS = CARRIES * (3 + 7 * _REAL + (1 + SIGNALS) * (5 * _REAL + 1) + UNKNOWNS * 5 * _REAL)
LONGEST = _HEAD + 5 * _REAL + 1 + MEMORIES * _MEMORY + _SHORT + _SIGNALS + _END

_DIGITS = 28  # Binary, after a real's first. That leaves one to spare, if the logarithm rounds.
_ZERO_MANTISSA, _ZERO_EXPONENT = 2**30, 2**15
_NO_BITS = -2 * _ZERO_EXPONENT  # Those of 0: fewer than of any other real.
_SLOWEST = 1e-18  # Turns a sample.


class Cursor(Record):
    """Reads or writes a block. Each function takes the value to write, and returns the one read."""

    writing: bool
    place: int
    end: int
    fault: int
    version: int
    dt: float
    error: int  # Outside the block, errors, commands and signals are times these powers of 2.
    command: int
    signals: Annotated[Array[int], SIGNALS]
    surveying: bool  # Whether it only reads the sizes, to choose those powers.
    lenient: bool  # Whether a number that is too large is only cut down.
    bits: int  # In the block, the last real that was read is about 2 to this power,
    alone_bits: int  # and so are `alone`, the largest gain
    gain_bits: int
    force_bits: int  # and the largest force.


def prepare(cursor: Cursor, dt: float, error: int, command: int) -> None:
    """Give the sample time and the units. In single precision, `read` may change the units."""
    clear(cursor)
    cursor.dt, cursor.error, cursor.command = dt, error, command


def prepare_signal(cursor: Cursor, index: int, exponent: int) -> None:
    """After `prepare`: give the unit of a measured signal."""
    cursor.signals[index] = exponent


def write(cursor: Cursor, block: Bytes, size: int, learnt: Learnt) -> int:
    """Write `learnt` and `cursor.dt`. Return the length, or 0 if it would exceed `size`."""
    cursor.writing, cursor.place, cursor.end, cursor.fault = True, _HEAD, size - _END, SOUND
    for index in range(MEMORIES):
        if not _is_moving(learnt.memories[index]):
            clear(learnt.memories[index])
    cursor.version = VERSION if CARRIES and _is_proved(learnt.signals) else 1
    _contents(cursor, block, learnt)
    if cursor.fault != SOUND:
        return 0
    length, cursor.place, cursor.end = cursor.place + _END, 0, size
    _whole(cursor, block, MAGIC, 3)
    _whole(cursor, block, cursor.version, 1)
    _whole(cursor, block, length, 4)
    _checksum(cursor, block, length - _END)
    return length


def read(cursor: Cursor, block: Bytes, size: int, learnt: Learnt) -> int:
    """Fill `learnt` and `cursor.dt` from the start of `size` bytes, and return what is wrong."""
    cursor.writing, cursor.place, cursor.end, cursor.fault = False, 0, size, SOUND
    clear(learnt)
    if _whole(cursor, block, 0, 3) != MAGIC:
        return FOREIGN
    cursor.version = _whole(cursor, block, 0, 1)
    length = _whole(cursor, block, 0, 4)
    if length < _HEAD + _END or length > size or not _checksum(cursor, block, length - _END):
        return DAMAGED
    if not 1 <= cursor.version <= VERSION:
        return NEWER
    if not CARRIES and cursor.version > 1:
        return TOO_LARGE
    cursor.place, cursor.end = _HEAD, length - _END
    if SINGLE:
        _survey(cursor, block, learnt)
    _contents(cursor, block, learnt)
    _expect(cursor, cursor.place == cursor.end and cursor.dt > 0.0, DAMAGED)
    return cursor.fault


def _survey(cursor: Cursor, block: Bytes, learnt: Learnt) -> None:
    """Change the units unless they suit the contents, and go back to their start."""
    cursor.surveying, cursor.force_bits, cursor.gain_bits = True, _NO_BITS, _NO_BITS
    _contents(cursor, block, learnt)
    cursor.surveying, cursor.place = False, _HEAD
    clear(learnt)
    if cursor.alone_bits > _NO_BITS and has_force(cursor):
        error, command = exponent_for(0.5 * cursor.alone_bits), exponent_for(cursor.force_bits)
        if max(abs(error - cursor.error), abs(command - cursor.command)) > SLACK:
            cursor.error, cursor.command = error, command


def has_force(cursor: Cursor) -> bool:
    """After `read`, in single precision: whether the block held any."""
    return cursor.force_bits > _NO_BITS


def _is_moving(memory: LearntMemory) -> bool:
    """Whether it has a speed at which it can be installed. A block holds no other."""
    return _SLOWEST < (abs(memory.speed) if memory.kind == TOLD else memory.speed) <= 1.0


def _is_proved(kept: LearntSignals) -> bool:
    return 1.0 <= kept.stride <= OLDEST


def _expect(cursor: Cursor, truth: bool, fault: int) -> bool:
    """Note the first fault, and say whether all is still well."""
    if not truth and cursor.fault == SOUND:
        cursor.fault = fault
    return cursor.fault == SOUND


def _whole(cursor: Cursor, block: Bytes, value: int, width: int) -> int:
    if not _expect(cursor, width <= cursor.end - cursor.place, DAMAGED):
        return 0
    found = 0
    for index in range(width):
        if cursor.writing:
            block[cursor.place] = (value >> 8 * index) & 255
        byte = block[cursor.place]
        cursor.place += 1
        if _expect(cursor, index < 3 or byte < 128, DAMAGED):
            found += byte << 8 * index
    return found


def _real(cursor: Cursor, block: Bytes, value: float, scaled: int) -> float:
    """Outside the block, the number is two to the power `scaled` times as large."""
    mantissa = exponent = 0
    if _expect(cursor, math.isfinite(value), DAMAGED) and value != 0.0:
        exponent = math.floor(math.log(abs(value)) / math.log(2.0)) - _DIGITS
        mantissa = round(math.ldexp(value, -exponent))
        exponent -= scaled
    mantissa = _whole(cursor, block, mantissa + _ZERO_MANTISSA, 4) - _ZERO_MANTISSA
    exponent = _whole(cursor, block, exponent + _ZERO_EXPONENT, 2) - _ZERO_EXPONENT + scaled
    cursor.bits = _NO_BITS
    if cursor.writing or mantissa == 0:
        return value
    cursor.bits = exponent - scaled + _DIGITS
    if exponent + _DIGITS + 2 > LARGEST_EXPONENT:
        _expect(cursor, cursor.surveying or cursor.lenient, TOO_LARGE)
        return LARGEST
    return math.ldexp(float(mantissa), max(exponent, -2 * LARGEST_EXPONENT))


def _complex(cursor: Cursor, block: Bytes, value: complex, scaled: int) -> complex:
    real = _real(cursor, block, value.real, scaled)
    return complex(real, _real(cursor, block, value.imag, scaled))


def _force(cursor: Cursor, block: Bytes, value: float) -> float:
    value = _real(cursor, block, value, cursor.command)
    cursor.force_bits = max(cursor.force_bits, cursor.bits)
    return value


def _variance(cursor: Cursor, block: Bytes, value: float, scaled: int) -> float:
    return max(_real(cursor, block, value, 2 * scaled), 0.0)


def _doubt(cursor: Cursor, block: Bytes, value: float, scaled: int) -> float:
    """The variance of a weight. That of a term which never moved may be beyond any range."""
    cursor.lenient = True
    value = _variance(cursor, block, value if value < LARGEST_FLOAT else LARGEST_FLOAT, scaled)
    cursor.lenient = False
    return value


def _checksum(cursor: Cursor, block: Bytes, length: int) -> bool:
    """The CRC-32 of zlib, which follows `length` bytes. It is kept in halves, for want of bits."""
    low = high = 0xFFFF
    for index in range(length):
        low ^= block[index]
        for _ in range(8):
            odd = low & 1
            low = (low // 2 + (high & 1) * 0x8000) ^ (odd * 0x8320)
            high = (high // 2) ^ (odd * 0xEDB8)
    cursor.place = length
    first = _whole(cursor, block, low ^ 0xFFFF, 2)
    second = _whole(cursor, block, high ^ 0xFFFF, 2)
    return cursor.fault == SOUND and first == low ^ 0xFFFF and second == high ^ 0xFFFF


def _contents(cursor: Cursor, block: Bytes, learnt: Learnt) -> None:
    cursor.dt = _real(cursor, block, cursor.dt if cursor.writing else 0.0, 0)
    learnt.alone = _variance(cursor, block, learnt.alone, cursor.error)
    cursor.alone_bits, response = cursor.bits, cursor.error - cursor.command
    for index in range(3):
        gain = _real(cursor, block, learnt.gains[index], -response)
        learnt.gains[index] = gain
        if CARRIES:
            cursor.gain_bits = max(cursor.gain_bits, cursor.bits)
    count = 0
    for index in range(MEMORIES):
        count += learnt.memories[index].kind != FREE
    count, slot = _whole(cursor, block, count, 1), -1
    for _ in range(count):
        kind = FREE
        for index in range(slot + 1, MEMORIES):
            slot, kind = index, learnt.memories[index].kind
            if kind != FREE:
                break
        kind = _whole(cursor, block, kind, 1)
        first = FIRST_RECIPE if kind == RECIPE else 0
        number = _whole(cursor, block, slot - first if cursor.writing else 0, 1)
        _expect(cursor, kind == TOLD or kind == FOUND or kind == RECIPE, DAMAGED)
        _expect(cursor, LEVELS > 0 or kind != FOUND, TOO_LARGE)
        if not _expect(cursor, number < (RECIPES if kind == RECIPE else SHAFTS), TOO_LARGE):
            return
        memory = learnt.memories[first + number]
        _expect(cursor, cursor.writing or memory.kind == FREE, TOO_LARGE)
        memory.kind = kind
        _memory(cursor, block, memory)
    learnt.stride = _whole(cursor, block, learnt.stride, 4)
    if learnt.stride > 0 and _expect(cursor, TAPS > 0, TOO_LARGE):
        learnt.taps_variance = _variance(cursor, block, learnt.taps_variance, response)
        _series(cursor, block, learnt.taps, TAPS, response)
        _series(cursor, block, learnt.weights, ORDER, -response)
    if CARRIES and cursor.version > 1:
        _signal_memory(cursor, block, learnt.signals)


def _memory(cursor: Cursor, block: Bytes, memory: LearntMemory) -> None:
    memory.engaged = _whole(cursor, block, int(memory.engaged), 1) != 0
    memory.turns = _whole(cursor, block, memory.turns, 4)
    memory.speed = _real(cursor, block, memory.speed, 0)
    memory.angle = _real(cursor, block, memory.angle, 0)
    memory.length = _real(cursor, block, memory.length, 0)
    memory.padding = _real(cursor, block, memory.padding, 0)
    memory.offset = _real(cursor, block, memory.offset, cursor.error)
    _expect(cursor, _is_moving(memory), DAMAGED)
    count = 0
    for index in range(HARMONICS):
        count += memory.harmonics[index].force != 0.0
    count, lines = _whole(cursor, block, count, 2), 0
    for _ in range(count):
        for index in range(lines, HARMONICS):
            lines = index + 1
            if memory.harmonics[index].force != 0.0:
                break
        order = _whole(cursor, block, order_of(max(lines - 1, 0)), 2)
        lines = lines_up_to(order)
        _expect(cursor, order > 0, DAMAGED)
        if not _expect(cursor, lines > 0 and order_of(lines - 1) == order, TOO_LARGE):
            return
        memory.count = max(memory.count, lines)
        _harmonic(cursor, block, memory.harmonics[lines - 1])


def _harmonic(cursor: Cursor, block: Bytes, one: LearntHarmonic) -> None:
    response = cursor.error - cursor.command
    real = _force(cursor, block, one.force.real)
    one.force = complex(real, _force(cursor, block, one.force.imag))
    one.load = _complex(cursor, block, one.load, cursor.error)
    one.response = _complex(cursor, block, one.response, response)
    one.response_variance = _variance(cursor, block, one.response_variance, response)
    one.variance = _variance(cursor, block, one.variance, cursor.error)
    one.noise = _variance(cursor, block, one.noise, cursor.error)


def _series(cursor: Cursor, block: Bytes, values: Array[float], room: int, scaled: int) -> None:
    count = 0
    for index in range(room):
        if values[index] != 0.0:
            count = index + 1
    count = _whole(cursor, block, count, 2)
    if _expect(cursor, count <= room, TOO_LARGE):
        for index in range(count):
            value = _real(cursor, block, values[index], scaled)
            values[index] = value


def _signal_memory(cursor: Cursor, block: Bytes, kept: LearntSignals) -> None:
    kept.has_setpoint = _whole(cursor, block, int(kept.has_setpoint), 1) != 0
    count = _whole(cursor, block, kept.count, 1)
    if not _expect(cursor, count <= SIGNALS and int(kept.has_setpoint) <= SETPOINTS, TOO_LARGE):
        return
    kept.count, kept.has_integral = count, _whole(cursor, block, int(kept.has_integral), 1) != 0
    kept.stride = _real(cursor, block, kept.stride, 0)
    kept.age = _variance(cursor, block, kept.age, 0)
    kept.cycle = _variance(cursor, block, kept.cycle, 0)
    _expect(cursor, _is_proved(kept), DAMAGED)
    kept.whole = _variance(cursor, block, kept.whole, cursor.error)
    kept.left = _variance(cursor, block, kept.left, cursor.error)
    kept.amplitude = _real(cursor, block, kept.amplitude, cursor.command)
    kept.uncertainty = _doubt(cursor, block, kept.uncertainty, cursor.command)
    if min(cursor.alone_bits, cursor.gain_bits) > _NO_BITS:  # It takes over what the feedback did.
        cursor.force_bits = max(cursor.force_bits, cursor.alone_bits // 2 + cursor.gain_bits)
    _input(cursor, block, kept.setpoint, cursor.error)
    if SIGNALS > 0:
        for index in range(min(count, SIGNALS)):
            bits = _input(cursor, block, kept.signals[index], cursor.signals[index])
            if cursor.surveying and bits > _NO_BITS:
                cursor.signals[index] = exponent_for(bits)
    for index in range(SECTIONS + first_term(count)):
        one, unit = kept.unknowns[index], unit_of(cursor, index)
        one.mean = _real(cursor, block, one.mean, cursor.command - unit)
        one.variance = _doubt(cursor, block, one.variance, cursor.command - unit)
        one.power = _variance(cursor, block, one.power, cursor.error - cursor.command + unit)
        one.centre = _real(cursor, block, one.centre, unit)
        one.excursion = _real(cursor, block, one.excursion, unit)


def _input(cursor: Cursor, block: Bytes, kept: LearntInput, unit: int) -> int:
    """Return the `bits` of its size."""
    kept.origin = _real(cursor, block, kept.origin, unit)
    kept.centre = _real(cursor, block, kept.centre, unit)
    bits = cursor.bits
    kept.reach = _real(cursor, block, kept.reach, unit)
    bits = max(bits, cursor.bits)
    kept.variance = _variance(cursor, block, kept.variance, unit)
    kept.lag_variance = _doubt(cursor, block, kept.lag_variance, cursor.command - unit)
    kept.dependent = _whole(cursor, block, int(kept.dependent), 1) != 0
    return bits


def unit_of(cursor: Cursor, unknown: int) -> int:
    """The exponent of what an `unknown` of the signal memory multiplies."""
    term = unknown - SECTIONS
    if term < 0:
        return cursor.command
    if SIGNALS > 0 and term >= FIRST_SIGNAL:
        return cursor.signals[(term - FIRST_SIGNAL) // SIGNAL_TERMS]
    return 0 if term == CONSTANT or term == FRICTION else cursor.error
