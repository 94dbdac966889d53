"""Keeps the error at several time scales, and computes their periodograms a little each sample."""

import cmath
import math
from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law._capacity import LEVELS, SPAN
from steadyloop.law._numbers import TINY

BINS = SPAN // 2
DECIMATION = 4  # From one time scale to the next.
_STAGES = round(math.log2(SPAN))  # Of the FFT.
# The tasks of one periodogram, in order. Each takes one sample.
IDLE, TAPER, FIRST_STAGE = range(3)
_PARTS = 4  # In which the logarithms are taken.
LOGARITHMS, READY = FIRST_STAGE + _STAGES, FIRST_STAGE + _STAGES + _PARTS

_FEWEST = 24  # Points worth a periodogram.
# Four moving averages of four points. They put aliases 28 dB down in the bins that are used.
_LOW_PASS = (1.0, 4.0, 10.0, 20.0, 31.0, 40.0, 44.0, 40.0, 31.0, 20.0, 10.0, 4.0, 1.0)
_COSINES = tuple(math.cos(math.tau * k / SPAN) for k in range(BINS))
_SINES = tuple(math.sin(math.tau * k / SPAN) for k in range(BINS))
_REVERSED = tuple(int(f"{k:b}".zfill(_STAGES)[::-1], 2) for k in range(SPAN))


class Level(Record):
    points: Annotated[Array[float], SPAN]  # A ring.
    newest: int
    count: int  # Up to SPAN.
    fresh: int  # Points since its last periodogram.


class Spectrum(Record):
    levels: Annotated[Array[Level], LEVELS]
    task: int
    level: int  # The periodogram in hand: its time scale,
    length: int  # its points,
    fresh: int  # how many of them are new,
    width: float  # the bins in one cycle a window,
    unit: float  # the cycles a sample in one bin,
    top: int  # and the first bin that is too near the Nyquist frequency, or spoilt by decimation.
    total: float  # Carried from one task to the next.
    real: Annotated[Array[float], SPAN]  # In the end, the mean square that each bin stands for,
    imag: Annotated[Array[float], SPAN]  # and the running sum of its logarithm.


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
        for tap in range(13):
            back = min(tap, level.count - 1)
            value += _LOW_PASS[tap] / 256.0 * level.points[(level.newest + SPAN - back) % SPAN]


def work(spectrum: Spectrum, eager: bool) -> bool:
    """Do one task, and say whether a periodogram is ready."""
    if spectrum.task == IDLE or spectrum.task == READY:
        spectrum.task = IDLE
        for index in range(LEVELS - 1, -1, -1):
            level = spectrum.levels[index]
            often = (eager and index > 0) or level.count < SPAN
            interval = level.count // (12 if often else 4 if eager or index > 0 else 2)
            if level.count >= _FEWEST and level.fresh >= interval:
                _load(spectrum, index)
                break
    elif spectrum.task == TAPER:
        _taper(spectrum)
        spectrum.task += 1
    elif spectrum.task < LOGARITHMS:
        _butterflies(spectrum, 1 << (spectrum.task - FIRST_STAGE))
        spectrum.task += 1
    else:
        _logarithms(spectrum, (spectrum.task - LOGARITHMS) * (BINS // _PARTS))
        spectrum.task += 1
    return spectrum.task == READY


def _load(spectrum: Spectrum, index: int) -> None:
    """Copy the points in the order that the FFT needs, with a Hann window beside them."""
    level = spectrum.levels[index]
    length, total = level.count, 0.0
    spectrum.task, spectrum.level, spectrum.length = TAPER, index, length
    spectrum.fresh, level.fresh = level.fresh, 0
    spectrum.width, spectrum.unit = SPAN / length, math.exp(-math.log(DECIMATION) * index) / SPAN
    spectrum.top = int((0.47 if index == 0 else 0.35) * SPAN)
    turn, phasor = cmath.rect(1.0, math.tau / length), 1.0 + 0j
    for back in range(SPAN):
        value, place = level.points[(level.newest + SPAN - back) & (SPAN - 1)], _REVERSED[back]
        weight = 0.5 - 0.5 * phasor.real if back < length else 0.0
        spectrum.real[place], spectrum.imag[place] = value, weight
        total += weight * value
        phasor *= turn
    spectrum.total = total


def _taper(spectrum: Spectrum) -> None:
    """Take out the mean, and apply the window."""
    mean = 2.0 * spectrum.total / spectrum.length
    for index in range(SPAN):
        spectrum.real[index] = (spectrum.real[index] - mean) * spectrum.imag[index]
        spectrum.imag[index] = 0.0


def _butterflies(spectrum: Spectrum, half: int) -> None:
    real, imag, stride = spectrum.real, spectrum.imag, BINS // half
    for index in range(BINS):
        within = index & (half - 1)
        low = 2 * index - within
        cosine, sine = _COSINES[within * stride], _SINES[within * stride]
        turned_real = cosine * real[low + half] + sine * imag[low + half]
        turned_imag = cosine * imag[low + half] - sine * real[low + half]
        real[low + half], imag[low + half] = real[low] - turned_real, imag[low] - turned_imag
        real[low] += turned_real
        imag[low] += turned_imag


def _logarithms(spectrum: Spectrum, first: int) -> None:
    real, imag, total = spectrum.real, spectrum.imag, spectrum.total if first else 0.0
    scale = 8.0 / (spectrum.length * spectrum.length)
    for index in range(first, first + BINS // _PARTS):
        real[index] = scale * (real[index] * real[index] + imag[index] * imag[index]) + TINY
        imag[index] = total
        total += math.log(real[index])
    spectrum.total = total
