"""The work of every sample on every harmonic: synthesis and demodulation.

With `VECTORS` the basis is tabulated, and real and imaginary parts lie in separate arrays so that
the loops vectorise. Without them loads and stores cost most, and the basis is turned on from
harmonic to harmonic as it is used.

A `THRIFTY` law, which has no vectors, also takes three short cuts:

- Each sample demodulates the error at every second harmonic, for itself and for the sample before.
- The applied feedforward is not demodulated. Its ramps are known, and only their leakage is lost.
- The shortfall has a running mean in place of a window.
"""

import cmath
import math
from typing import Annotated

from steadyloop._base.subset import Array, Record, clear
from steadyloop.law._capacity import HARMONICS, THRIFTY, VECTORS
from steadyloop.law._numbers import TINY, clip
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

    falling: Spectrum  # The sums of the triangle that ends with the open hop,
    rising: Spectrum  # and of the one that begins with it.
    triangles: Annotated[Array[Spectrum], HOPS]  # A ring of those that have ended.


class Taper(Record):
    """Sums over the open hop, under a falling or a rising ramp."""

    weight: float
    gain: float
    progress: float


class Thrift(Record):
    """What the short cuts keep."""

    odd: bool  # Whether it is the turn of the odd harmonics. They have yet to take in the last
    turn: complex  # sample: its first basis,
    falling: float  # and its weighted error under each ramp.
    rising: float
    early: Taper
    late: Taper
    cut: Spectrum  # The shortfall over the open hop,
    mean_cut: Spectrum  # and its running mean, for a block.


class Fourier(Record):
    turn: complex  # The first harmonic's basis.
    basis: Spectrum
    force: Ramp  # The feedforward.
    expected: Ramp  # The error that it should leave.
    load: Spectrum  # The error that there would be without it.
    silent: Annotated[Array[bool], HARMONICS]  # Whether all three are known to be 0.
    error: Window
    applied: Window  # The feedforward, less what the limits cut off.
    shortfall: Window
    innovation: Spectrum  # Over the open hop, while the speed is unsteady,
    latest: Spectrum  # and over the last.
    thrift: Thrift
    open_triangle: int  # Where in the ring the falling one will go.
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
    sounds = load != 0.0 or force != 0.0 or forces != 0.0 or errors != 0.0
    fourier.silent[index] = not sounds and expected == 0.0
    return sounds


def withdraw(fourier: Fourier) -> None:
    """Apply nothing from this sample on, and so expect the whole load."""
    for index in range(fourier.active):
        _forget_ramp(fourier.force, index)
        put(fourier.expected.start, index, get(fourier.load, index))
        put(fourier.expected.change, index, 0j)
    fourier.force_now = 0.0


def forget(fourier: Fourier, index: int) -> None:
    """Clear all that is kept of one harmonic."""
    _forget_ramp(fourier.force, index)
    _forget_ramp(fourier.expected, index)
    _forget_window(fourier.error, index)
    _forget_window(fourier.applied, index)
    if THRIFTY:
        put(fourier.thrift.cut, index, 0j)
        put(fourier.thrift.mean_cut, index, 0j)
        fourier.thrift.falling = fourier.thrift.rising = 0.0
    else:
        _forget_window(fourier.shortfall, index)
    put(fourier.load, index, 0j)
    put(fourier.innovation, index, 0j)
    fourier.silent[index] = False


def _forget_ramp(ramp: Ramp, index: int) -> None:
    put(ramp.start, index, 0j)
    put(ramp.change, index, 0j)


def _forget_window(window: Window, index: int) -> None:
    put(window.falling, index, 0j)
    put(window.rising, index, 0j)
    for triangle in range(HOPS):
        put(window.triangles[triangle], index, 0j)


def set_angle(fourier: Fourier, turns: float) -> None:
    """Compute the basis by doubling, which keeps the rounding small."""
    turn = cmath.rect(1.0, math.tau * turns)
    if not VECTORS:
        fourier.turn = turn
        return
    real, imag = fourier.basis.real, fourier.basis.imag
    real[0], imag[0] = turn.real, turn.imag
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
    turn = basis = 0j if VECTORS else fourier.turn
    for index in range(min(fourier.active, fourier.count)):
        if VECTORS:
            basis = get(fourier.basis, index)
        if VECTORS or not fourier.silent[index]:
            force = _add_term(force, fourier.force.start, index, basis)
            force_change = _add_term(force_change, fourier.force.change, index, basis)
            expected = _add_term(expected, fourier.expected.start, index, basis)
            expected_change = _add_term(expected_change, fourier.expected.change, index, basis)
            load = _add_term(load, fourier.load, index, basis)
        basis *= turn
    fourier.force_now = force + fourier.progress * force_change
    fourier.expected_now = expected + fourier.progress * expected_change
    fourier.load_now = load


def _add_term(total: float, spectrum: Spectrum, index: int, basis: complex) -> float:
    if VECTORS:  # One sum in the chain from term to term.
        return total + (spectrum.real[index] * basis.real - spectrum.imag[index] * basis.imag)
    return total + spectrum.real[index] * basis.real - spectrum.imag[index] * basis.imag


def measure(fourier: Fourier, error: float, share: float, position: float, gain: float) -> None:
    """Take in the error and the feedforward of a sample that has this `share` in a window."""
    if THRIFTY:
        _measure_pair(fourier, error * share, position)
        _add_progress(fourier.thrift.early, share * (1.0 - position), fourier.progress, gain)
        _add_progress(fourier.thrift.late, share * position, fourier.progress, gain)
        return
    demodulate(fourier, fourier.error, error * share, position)
    if fourier.force_now != 0.0:
        demodulate(fourier, fourier.applied, gain * fourier.force_now * share, position)


def _add_progress(taper: Taper, weight: float, progress: float, gain: float) -> None:
    taper.weight += weight
    taper.gain += weight * gain
    taper.progress += weight * gain * progress


def _measure_pair(fourier: Fourier, value: float, position: float) -> None:
    thrift, window = fourier.thrift, fourier.error
    # Each of these holds the earlier sample's weight as its real part, and then the later one's.
    falling = complex(thrift.falling, value * (1.0 - position))
    rising = complex(thrift.rising, value * position)
    earlier, later, odd = thrift.turn, fourier.turn, thrift.odd
    thrift.odd, thrift.turn, thrift.falling, thrift.rising = (
        not odd,
        later,
        falling.imag,
        rising.imag,
    )
    earlier_step, later_step = earlier * earlier, later * later
    if not odd:
        earlier, later = earlier_step, later_step
    for index in range(0 if odd else 1, fourier.count, 2):
        _add_pair(window.falling, index, falling, earlier, later)
        _add_pair(window.rising, index, rising, earlier, later)
        earlier *= earlier_step
        later *= later_step


def _add_pair(sums: Spectrum, index: int, pair: complex, earlier: complex, later: complex) -> None:
    sums.real[index] = sums.real[index] + pair.real * earlier.real + pair.imag * later.real
    sums.imag[index] = sums.imag[index] - pair.real * earlier.imag - pair.imag * later.imag


def demodulate(fourier: Fourier, window: Window, value: float, position: float) -> None:
    """Add one weighted sample, at this `position` in the hop, to every harmonic's sums."""
    falling, rising = value * (1.0 - position), value * position
    turn = basis = 0j if VECTORS else fourier.turn
    for index in range(fourier.count):
        if VECTORS:
            basis = get(fourier.basis, index)
        _add_one(window.falling, index, falling, basis)
        _add_one(window.rising, index, rising, basis)
        basis *= turn


def correlate(fourier: Fourier, sums: Spectrum, value: float) -> None:
    """Add one weighted sample to every harmonic's sum."""
    turn = basis = 0j if VECTORS else fourier.turn
    for index in range(fourier.count):
        if VECTORS:
            basis = get(fourier.basis, index)
        _add_one(sums, index, value, basis)
        basis *= turn


def _add_one(sums: Spectrum, index: int, value: float, basis: complex) -> None:
    sums.real[index] += value * basis.real
    sums.imag[index] -= value * basis.imag


def note_shortfall(fourier: Fourier, value: float, position: float) -> None:
    """Take in one weighted sample of what the limits cut off."""
    if THRIFTY:
        correlate(fourier, fourier.thrift.cut, value)
    else:
        demodulate(fourier, fourier.shortfall, value, position)


def shortfall(fourier: Fourier, index: int) -> complex:
    """A harmonic's amplitude in what the limits have lately cut off."""
    if THRIFTY:
        return get(fourier.thrift.mean_cut, index)
    return measured(fourier, fourier.shortfall, index)


def _average_cut(fourier: Fourier, blocks: float) -> None:
    cut, mean = fourier.thrift.cut, fourier.thrift.mean_cut
    for index in range(fourier.count):
        put(mean, index, (1.0 - blocks) * get(mean, index) + get(cut, index))
        put(cut, index, 0j)


def end_hop(fourier: Fourier, saturating: bool) -> None:
    """Close a triangle of each signal, and open the next."""
    for index in range(fourier.count):
        _move(fourier.latest, fourier.innovation, index)
    if THRIFTY:
        _measure_pair(fourier, 0.0, 0.0)
        _close_from_ramp(fourier)
        if saturating:
            _average_cut(fourier, 1.0 / HOPS)
    else:
        _close(fourier, fourier.applied)
        if saturating:
            _close(fourier, fourier.shortfall)
    _close(fourier, fourier.error)
    fourier.open_triangle = (fourier.open_triangle + 1) % HOPS
    settle_ramps(fourier)


def _close_from_ramp(fourier: Fourier) -> None:
    """Close the applied feedforward's triangle, to which each ramp of a hop gives half."""
    early, late = fourier.thrift.early, fourier.thrift.late
    _normalise(early)
    _normalise(late)
    ended, falling = (
        fourier.applied.triangles[fourier.open_triangle % HOPS],
        fourier.applied.falling,
    )
    for index in range(fourier.count):
        start = 0.5 / HOPS * get(fourier.force.start, index)
        change = 0.5 / HOPS * get(fourier.force.change, index)
        put(ended, index, get(falling, index) + early.gain * start + early.progress * change)
        put(falling, index, late.gain * start + late.progress * change)
    clear(early)
    clear(late)


def _normalise(taper: Taper) -> None:
    weight = abs(taper.weight) + TINY
    taper.gain = clip(taper.gain / weight, 0.0, 1.0) if taper.weight > 0.0 else 1.0
    taper.progress = clip(taper.progress / weight, 0.0, 1.0)


def end_cycle(fourier: Fourier) -> None:
    """Make the sums of one whole cycle, all under the falling ramp, the last window."""
    _keep_sums(fourier, fourier.error)
    _keep_sums(fourier, fourier.applied)
    if THRIFTY:
        _average_cut(fourier, 1.0)
    else:
        _keep_sums(fourier, fourier.shortfall)
    settle_ramps(fourier)


def settle_ramps(fourier: Fourier) -> None:
    """End both ramps where they have got to."""
    progress, fourier.progress = fourier.progress, 0.0
    for index in range(fourier.active):
        _settle(fourier.force, index, progress)
        _settle(fourier.expected, index, progress)


def _settle(ramp: Ramp, index: int, progress: float) -> None:
    put(ramp.start, index, get(ramp.start, index) + progress * get(ramp.change, index))
    put(ramp.change, index, 0j)


def measured(fourier: Fourier, window: Window, index: int) -> complex:
    """A harmonic's amplitude over the last window."""
    total = get(window.triangles[0], index)
    for triangle in range(1, HOPS):
        total += get(window.triangles[triangle], index)
    return total


def _keep_sums(fourier: Fourier, window: Window) -> None:
    for index in range(fourier.count):
        _move(window.triangles[0], window.falling, index)


def _close(fourier: Fourier, window: Window) -> None:
    ended = window.triangles[fourier.open_triangle % HOPS]
    for index in range(fourier.count):
        put(ended, index, get(window.falling, index))
        _move(window.falling, window.rising, index)


def _move(target: Spectrum, source: Spectrum, index: int) -> None:
    put(target, index, get(source, index))
    put(source, index, 0j)
