"""The work of every sample on every harmonic: synthesis and demodulation.

Real and imaginary parts lie in separate arrays so that the loops vectorise.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law._capacity import HARMONICS
from steadyloop.law.cycle._hops import HOPS


class Spectrum(Record):
    """The complex amplitudes of harmonics 1, 2, 3 and so on."""

    real: Annotated[Array[float], HARMONICS]
    imag: Annotated[Array[float], HARMONICS]


class Ramp(Record):
    """A waveform on its way from `start` to `start + change`."""

    start: Spectrum
    change: Spectrum


class Window(Record):
    """A signal under overlapping triangles. The last `HOPS` of them add up to one window."""

    falling: Spectrum  # The open hop's sums, under a falling and a rising ramp.
    rising: Spectrum
    triangles: Annotated[Array[Spectrum], HOPS + 1]  # A ring. One of them is still open.


class Fourier(Record):
    basis: Spectrum
    force: Ramp  # The feedforward.
    expected: Ramp  # The error that it should leave.
    load: Spectrum  # The error that there would be without it.
    error: Window
    applied: Window  # The feedforward, less what the limits cut off.
    shortfall: Window
    innovation: Spectrum  # Over the open hop, while the speed is unsteady,
    latest: Spectrum  # and over the last.
    open_triangle: int
    count: int  # Harmonics that are measured,
    active: int  # and those that are synthesised.
    progress: float  # Of both ramps, from 0 to 1,
    force_now: float
    expected_now: float
    load_now: float


def get(spectrum: Spectrum, index: int) -> complex:
    return complex(spectrum.real[index], spectrum.imag[index])


def put(spectrum: Spectrum, index: int, value: complex) -> None:
    spectrum.real[index], spectrum.imag[index] = value.real, value.imag


def aim(fourier: Fourier, index: int, force: complex, expected: complex, load: complex) -> bool:
    """Set where a harmonic's ramps end, and say whether anything is left to synthesise there."""
    forces, errors = get(fourier.force.start, index), get(fourier.expected.start, index)
    put(fourier.force.change, index, force - forces)
    put(fourier.expected.change, index, expected - errors)
    put(fourier.load, index, load)
    fourier.active = max(fourier.active, index + 1)
    return load != 0.0 or force != 0.0 or forces != 0.0 or errors != 0.0


def withdraw(fourier: Fourier) -> None:
    """Apply nothing from this sample on, and so expect the whole load."""
    _zero(fourier.force.start, fourier.active)
    _zero(fourier.force.change, fourier.active)
    _zero(fourier.expected.change, fourier.active)
    _copy(fourier.expected.start, fourier.load, fourier.active)
    fourier.force_now = 0.0


def forget(fourier: Fourier, index: int) -> None:
    """Clear all that is kept of one harmonic."""
    _forget_ramp(fourier.force, index)
    _forget_ramp(fourier.expected, index)
    _forget_window(fourier.error, index)
    _forget_window(fourier.applied, index)
    _forget_window(fourier.shortfall, index)
    put(fourier.load, index, 0j)
    put(fourier.innovation, index, 0j)


def _forget_ramp(ramp: Ramp, index: int) -> None:
    put(ramp.start, index, 0j)
    put(ramp.change, index, 0j)


def _forget_window(window: Window, index: int) -> None:
    put(window.falling, index, 0j)
    put(window.rising, index, 0j)
    for triangle in range(HOPS + 1):
        put(window.triangles[triangle], index, 0j)


def set_angle(fourier: Fourier, turns: float) -> None:
    """Compute the basis by doubling, which keeps the rounding small."""
    real, imag = fourier.basis.real, fourier.basis.imag
    real[0], imag[0] = math.cos(math.tau * turns), math.sin(math.tau * turns)
    done = 1
    for _ in range(HARMONICS):
        if done >= fourier.count:
            break
        cosine, sine = real[done - 1], imag[done - 1]
        for index in range(min(done, fourier.count - done)):
            real[done + index] = real[index] * cosine - imag[index] * sine
            imag[done + index] = real[index] * sine + imag[index] * cosine
        done *= 2


def synthesise(fourier: Fourier) -> None:
    """Evaluate the feedforward, the expected error and the load at the present angle."""
    force = force_change = expected = expected_change = load = 0.0
    for index in range(min(fourier.active, fourier.count)):
        cosine, sine = fourier.basis.real[index], fourier.basis.imag[index]
        force += _at(fourier.force.start, index, cosine, sine)
        force_change += _at(fourier.force.change, index, cosine, sine)
        expected += _at(fourier.expected.start, index, cosine, sine)
        expected_change += _at(fourier.expected.change, index, cosine, sine)
        load += _at(fourier.load, index, cosine, sine)
    fourier.force_now = force + fourier.progress * force_change
    fourier.expected_now = expected + fourier.progress * expected_change
    fourier.load_now = load


def _at(spectrum: Spectrum, index: int, cosine: float, sine: float) -> float:
    return spectrum.real[index] * cosine - spectrum.imag[index] * sine


def demodulate(fourier: Fourier, window: Window, value: float, position: float) -> None:
    """Add one weighted sample, at this `position` in the hop, to every harmonic's sums."""
    falling, rising = value * (1.0 - position), value * position
    for index in range(fourier.count):
        cosine, sine = fourier.basis.real[index], fourier.basis.imag[index]
        window.falling.real[index] += falling * cosine
        window.falling.imag[index] -= falling * sine
        window.rising.real[index] += rising * cosine
        window.rising.imag[index] -= rising * sine


def correlate(fourier: Fourier, sums: Spectrum, value: float) -> None:
    """Add one weighted sample to every harmonic's sum."""
    for index in range(fourier.count):
        sums.real[index] += value * fourier.basis.real[index]
        sums.imag[index] -= value * fourier.basis.imag[index]


def end_hop(fourier: Fourier, saturating: bool) -> None:
    """Close a triangle of each signal, and open the next."""
    count = fourier.count
    _copy(fourier.latest, fourier.innovation, count)
    _zero(fourier.innovation, fourier.count)
    _close(fourier, fourier.error)
    _close(fourier, fourier.applied)
    if saturating:
        _close(fourier, fourier.shortfall)
    fourier.open_triangle = (fourier.open_triangle + 1) % (HOPS + 1)
    settle_ramps(fourier)


def end_cycle(fourier: Fourier) -> None:
    """Make the sums of one whole cycle, all under the falling ramp, the last window."""
    _keep_sums(fourier, fourier.error)
    _keep_sums(fourier, fourier.applied)
    _keep_sums(fourier, fourier.shortfall)
    fourier.open_triangle = HOPS
    settle_ramps(fourier)


def settle_ramps(fourier: Fourier) -> None:
    """End both ramps where they have got to."""
    _add(fourier.force.start, fourier.force.change, fourier.progress, fourier.active)
    _add(fourier.expected.start, fourier.expected.change, fourier.progress, fourier.active)
    _zero(fourier.force.change, fourier.active)
    _zero(fourier.expected.change, fourier.active)
    fourier.progress = 0.0


def measured(fourier: Fourier, window: Window, index: int) -> complex:
    """A harmonic's amplitude over the last window."""
    total = 0j
    for triangle in range(HOPS + 1):
        if triangle != fourier.open_triangle:
            total += get(window.triangles[triangle], index)
    return total


def _keep_sums(fourier: Fourier, window: Window) -> None:
    _copy(window.triangles[0], window.falling, fourier.count)
    _zero(window.falling, fourier.count)


def _close(fourier: Fourier, window: Window) -> None:
    _add(window.triangles[fourier.open_triangle], window.falling, 1.0, fourier.count)
    following = window.triangles[(fourier.open_triangle + 1) % (HOPS + 1)]
    _copy(following, window.rising, fourier.count)
    _zero(window.falling, fourier.count)
    _zero(window.rising, fourier.count)


def _add(target: Spectrum, source: Spectrum, factor: float, count: int) -> None:
    for index in range(count):
        target.real[index] += factor * source.real[index]
        target.imag[index] += factor * source.imag[index]


def _copy(target: Spectrum, source: Spectrum, count: int) -> None:
    for index in range(count):
        target.real[index], target.imag[index] = source.real[index], source.imag[index]


def _zero(target: Spectrum, count: int) -> None:
    for index in range(count):
        target.real[index] = target.imag[index] = 0.0
