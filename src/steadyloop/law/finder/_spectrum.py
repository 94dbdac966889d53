"""Keeps the error at several time scales, and computes their periodograms a little each sample.

The points are real, so they are paired as complex numbers and take an FFT of half the length.
"""

import cmath
import math
from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law._capacity import LANES, LEVELS, SPAN
from steadyloop.law._numbers import NYQUIST, TINY

BINS = SPAN // 2
BANDWIDTH = 1.5  # Of a Hann window, to noise, in cycles a window.
DECIMATION = 4  # From one time scale to the next.
_STAGES = round(math.log2(BINS))  # Of the FFT.
# The tasks of one periodogram, in order. Each takes one sample.
IDLE, TAPER, FIRST_STAGE = range(3)
UNPAIR = FIRST_STAGE + _STAGES
LOGARITHMS, READY = UNPAIR + 1, UNPAIR + 1 + LANES

_FEWEST = 24  # Points worth a periodogram.
_USABLE = 0.35  # Cycles a point, up to which aliases are 28 dB down after a decimation.
_OFTEN = 12  # Periodograms in the span of a window while a period is sought, and else `DECIMATION`.
# The low-pass filter: as many moving averages, one after the other, as each has points.
_LOW_PASS = tuple(
    sum(
        (-1) ** k
        * math.comb(DECIMATION, k)
        * math.comb(tap + (1 - k) * DECIMATION - 1, DECIMATION - 1)
        for k in range(tap // DECIMATION + 1)
    )
    / DECIMATION**DECIMATION
    for tap in range(DECIMATION * (DECIMATION - 1) + 1)
)
_LOW_PASS_TAPS = len(_LOW_PASS)
_COSINES = tuple(math.cos(math.tau * k / SPAN) for k in range(BINS))
_SINES = tuple(math.sin(math.tau * k / SPAN) for k in range(BINS))
_REVERSED = tuple(int(f"{k:b}".zfill(_STAGES)[::-1], 2) for k in range(BINS))


class Level(Record):
    points: Annotated[Array[float], SPAN]  # A ring.
    newest: Annotated[int, range(SPAN)]
    count: Annotated[int, range(SPAN + 1)]
    fresh: int  # Points since its last periodogram.


class Spectrum(Record):
    task: Annotated[int, range(READY + 1)]
    level: Annotated[int, range(LEVELS)]  # The periodogram in hand: its time scale,
    length: Annotated[int, range(SPAN + 1)]  # its points,
    fresh: int  # how many of them are new,
    width: Annotated[float, range(SPAN + 1)]  # the bins in one cycle a window,
    unit: float  # the cycles a sample in one bin,
    top: Annotated[int, range(BINS)]  # and the first bin that aliases may spoil.
    total: float  # Carried from one task to the next.
    # In the end, the mean square that each bin stands for, and the running sum of its logarithm.
    # Two spare bins give any bin its neighbours.
    real: Annotated[Array[float], BINS + 2]
    imag: Annotated[Array[float], BINS + 2]
    levels: Annotated[Array[Level], LEVELS]


def record(spectrum: Spectrum, value: float) -> None:
    """Add a sample, and pass every fourth point down to the next time scale."""
    for index in range(LEVELS):
        level = spectrum.levels[index]
        level.newest = (level.newest + 1) % SPAN
        level.points[level.newest] = value
        level.count, level.fresh = min(level.count + 1, SPAN), min(level.fresh + 1, SPAN)
        if level.newest % DECIMATION != 0:
            break
        value = 0.0
        for tap in range(_LOW_PASS_TAPS):
            back = min(tap, level.count - 1)
            value += _LOW_PASS[tap] * level.points[(level.newest - back) % SPAN]


def restart(spectrum: Spectrum) -> None:
    spectrum.task = IDLE
    for index in range(LEVELS):
        spectrum.levels[index].count = spectrum.levels[index].fresh = 0


def work(spectrum: Spectrum, eager: bool) -> bool:
    """Do one task, and say whether a periodogram is ready."""
    if spectrum.task == IDLE or spectrum.task == READY:
        spectrum.task = IDLE
        for index in range(LEVELS - 1, -1, -1):
            level = spectrum.levels[index]
            often = (eager and index > 0) or level.count < SPAN
            interval = level.count // (_OFTEN if often else DECIMATION if eager or index > 0 else 2)
            if level.count >= _FEWEST and level.fresh >= interval:
                _load(spectrum, index)
                break
    elif spectrum.task == TAPER:
        _taper(spectrum)
        spectrum.task += 1
    elif spectrum.task < UNPAIR:
        _butterflies(spectrum, 1 << (spectrum.task - FIRST_STAGE))
        spectrum.task += 1
    elif spectrum.task == UNPAIR:
        _unpair(spectrum)
        spectrum.task += 1
    else:
        _logarithms(spectrum, (spectrum.task - LOGARITHMS) * (BINS // LANES))
        spectrum.task += 1
    return spectrum.task == READY


def _load(spectrum: Spectrum, index: int) -> None:
    """Copy the points in the order that the FFT needs, and sum them under a Hann window."""
    level = spectrum.levels[index]
    length, total = level.count, 0.0
    spectrum.task, spectrum.level, spectrum.length = TAPER, index, length
    spectrum.fresh, level.fresh = level.fresh, 0
    spectrum.width, spectrum.unit = SPAN / length, math.exp(-math.log(DECIMATION) * index) / SPAN
    spectrum.top = int((NYQUIST if index == 0 else _USABLE) * SPAN)
    turn, phasor = cmath.rect(1.0, math.tau / length), 0.5 + 0j
    double = turn * turn
    for pair in range((length + 1) // 2):
        place, back = _REVERSED[pair], level.newest - 2 * pair
        first, second = level.points[back % SPAN], level.points[(back - 1) % SPAN]
        spectrum.real[place], spectrum.imag[place] = first, second
        # The window ends at 0, so the point after an odd length has no weight.
        total += (0.5 - phasor.real) * first + (0.5 - (phasor * turn).real) * second
        phasor *= double
    spectrum.total = total


def _taper(spectrum: Spectrum) -> None:
    """Take out the mean, apply the window, and pad with zeros."""
    real, imag, length = spectrum.real, spectrum.imag, spectrum.length
    turn, phasor = cmath.rect(1.0, math.tau / length), 0.5 + 0j
    double, mean = turn * turn, 2.0 * spectrum.total / length
    for pair in range((length + 1) // 2):
        place = _REVERSED[pair]
        real[place] = (real[place] - mean) * (0.5 - phasor.real)
        imag[place] = (imag[place] - mean) * (0.5 - (phasor * turn).real)
        phasor *= double
    for pair in range(length // 2, BINS):
        imag[_REVERSED[pair]] = 0.0
        if 2 * pair >= length:
            real[_REVERSED[pair]] = 0.0


def _butterflies(spectrum: Spectrum, half: int) -> None:
    stride = BINS // half
    for index in range(BINS // 2):
        within = index & (half - 1)
        low = 2 * index - within
        one, turned = _bin(spectrum, low), _bin(spectrum, low + half) * _twiddle(within * stride)
        _set_bin(spectrum, low, one + turned)
        _set_bin(spectrum, low + half, one - turned)


def _unpair(spectrum: Spectrum) -> None:
    """Part the transforms of the even and the odd points, and join them as the whole one's."""
    _set_bin(spectrum, 0, complex(spectrum.real[0] + spectrum.imag[0], 0.0))
    for index in range(1, BINS // 2 + 1):
        one, mirrored = _bin(spectrum, index), _bin(spectrum, BINS - index).conjugate()
        even, odd = 0.5 * (one + mirrored), 0.5 * (one - mirrored) * _twiddle(index)
        odd = complex(odd.imag, -odd.real)
        _set_bin(spectrum, BINS - index, (even - odd).conjugate())
        _set_bin(spectrum, index, even + odd)


def _twiddle(index: int) -> complex:
    return complex(_COSINES[index], -_SINES[index])


def _bin(spectrum: Spectrum, index: int) -> complex:
    return complex(spectrum.real[index], spectrum.imag[index])


def _set_bin(spectrum: Spectrum, index: int, value: complex) -> None:
    spectrum.real[index], spectrum.imag[index] = value.real, value.imag


def _logarithms(spectrum: Spectrum, first: int) -> None:
    real, imag, total = spectrum.real, spectrum.imag, spectrum.total if first else 0.0
    scale = 8.0 / (spectrum.length * spectrum.length)
    for index in range(first, first + BINS // LANES):
        real[index] = scale * (real[index] * real[index] + imag[index] * imag[index]) + TINY
        imag[index] = total
        total += math.log(real[index])
    spectrum.total = total
