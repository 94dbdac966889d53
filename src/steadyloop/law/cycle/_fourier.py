"""The work of every sample on every harmonic: synthesis and demodulation.

With `VECTORS` the basis is tabulated, so that no harmonic waits for the one before. Without them
loads and stores cost most, and it is turned on from harmonic to harmonic. The sums are the same.
"""

import cmath
import math
from typing import Annotated

from steadyloop._base.subset import Array, Record, clear
from steadyloop.law._capacity import HARMONICS, VECTORS
from steadyloop.law._orders import SPARSE, order_of
from steadyloop.law.cycle._hops import HOPS

_END = 0.03  # Time constant of the mean that `at_end` takes, in turns. It outlasts an edge.
_TABULATED = VECTORS or SPARSE


class Triangles(Record):
    """The sums of a signal under overlapping triangles, of which `HOPS` add up to a window."""

    falling: complex  # The triangle that ends with the open hop,
    rising: complex  # the one that begins with it,
    ended: Annotated[Array[complex], HOPS]  # and a ring of those before.


class Wave(Record):
    """What one harmonic adds to the waveforms, and what is measured of it."""

    audible: bool  # Whether any of the next five is not 0. Two ramp from a start by a change:
    force: complex  # the feedforward,
    force_change: complex
    expected: complex  # and the error that it should leave.
    expected_change: complex
    load: complex  # The error that there would be without it.
    error: Triangles
    applied: Triangles
    cut: complex  # What the limits have cut off in the open hop,
    shortfall: complex  # and the mean of that over a frame or so.
    miss: complex  # The innovation in the open hop, while the speed is unsteady,
    innovation: complex  # and in the last.


class Fourier(Record):
    count: Annotated[int, range(HARMONICS + 1)]  # Harmonics that are measured,
    active: Annotated[int, range(HARMONICS + 1)]  # and those that are synthesised.
    open_triangle: Annotated[int, range(HOPS)]  # Where in the rings the falling one will go.
    progress: float  # Of the ramps, from 0 to 1.
    end: float  # The feedforward at the end of a turn,
    end_change: float  # which ramps with it.
    force_now: float
    expected_now: float
    load_now: float
    turn: complex  # The first harmonic's basis.
    cosines: Annotated[Array[float], HARMONICS if _TABULATED else 0]
    sines: Annotated[Array[float], HARMONICS if _TABULATED else 0]
    waves: Annotated[Array[Wave], HARMONICS]


def at_end(force: complex, index: int) -> float:
    """A harmonic's part in the feedforward's mean over the end of a turn, weighted exponentially.

    The value at the very end would allow an edge there, whose error falls unseen in a pause.
    """
    lag = math.tau * _END * order_of(index)
    return (force.real + lag * force.imag) / (1.0 + lag * lag)


def aim(fourier: Fourier, index: int, force: complex, expected: complex, load: complex) -> bool:
    """Set where a harmonic's ramps end, and say whether anything is left to synthesise there."""
    wave = fourier.waves[index]
    wave.force_change, wave.expected_change = force - wave.force, expected - wave.expected
    wave.load, fourier.active = load, max(fourier.active, index + 1)
    wave.audible = load != 0.0 or force != 0.0 or wave.force != 0.0 or wave.expected != 0.0
    return wave.audible


def start_ramps(fourier: Fourier, active: int, end: float) -> None:
    """Once all are aimed. Only the `active` first ones are audible, and they `end` a turn so."""
    fourier.active, fourier.end_change = min(active, fourier.count), end - fourier.end


def settle_ramps(fourier: Fourier, progress: float) -> None:
    """End the ramps at this `progress`."""
    fourier.end += progress * fourier.end_change
    fourier.progress = fourier.end_change = 0.0
    for index in range(fourier.active):
        wave = fourier.waves[index]
        wave.force += progress * wave.force_change
        wave.expected += progress * wave.expected_change
        wave.force_change = wave.expected_change = 0j


def withdraw(fourier: Fourier) -> None:
    """Apply nothing from this sample on, and so expect the whole load."""
    for index in range(fourier.active):
        wave = fourier.waves[index]
        wave.force = wave.force_change = wave.expected_change = 0j
        wave.expected = wave.load
    fourier.force_now = fourier.end = fourier.end_change = 0.0
    fourier.expected_now = fourier.load_now


def widen(fourier: Fourier, count: int) -> None:
    """Measure at least so many harmonics. The new ones start from nothing."""
    for index in range(fourier.count, count):
        clear(fourier.waves[index])
    fourier.count = max(fourier.count, count)


def narrow(fourier: Fourier, count: int) -> None:
    """Measure at most so many harmonics."""
    fourier.count, fourier.active = min(fourier.count, count), min(fourier.active, count)


def restart(fourier: Fourier) -> None:
    narrow(fourier, 0)
    fourier.open_triangle, fourier.progress, fourier.load_now = 0, 0.0, 0.0
    withdraw(fourier)


def set_angle(fourier: Fourier, turns: float) -> None:
    """Compute the basis by doubling, which keeps the rounding small."""
    if SPARSE:
        for index in range(fourier.count):
            basis = cmath.rect(1.0, math.tau * order_of(index) * turns)
            fourier.cosines[index], fourier.sines[index] = basis.real, basis.imag
        return
    fourier.turn = cmath.rect(1.0, math.tau * turns)
    if not VECTORS:
        return
    cosines, sines, done = fourier.cosines, fourier.sines, 1
    cosines[0], sines[0] = fourier.turn.real, fourier.turn.imag
    for _ in range(HARMONICS):
        if done >= fourier.count:
            break
        cosine, sine = cosines[done - 1], sines[done - 1]
        for index in range(min(done, fourier.count - done)):
            cosines[done + index] = cosines[index] * cosine - sines[index] * sine
            sines[done + index] = cosines[index] * sine + sines[index] * cosine
        done *= 2


def _basis(fourier: Fourier, index: int, before: complex, turn: complex) -> complex:
    """That of a harmonic, given that of the one `before` it."""
    if _TABULATED:
        return complex(fourier.cosines[index], fourier.sines[index])
    return before * turn


def synthesise(fourier: Fourier, progress: float, pauses: bool) -> None:
    """Evaluate the waveforms at the present angle. Before `pauses` the feedforward ends near 0."""
    force = force_change = expected = expected_change = load = 0.0
    basis, turn = 1.0 + 0j, fourier.turn
    for index in range(fourier.active):
        wave, basis = fourier.waves[index], _basis(fourier, index, basis, turn)
        if wave.audible:
            force = _add_term(force, wave.force, basis)
            force_change = _add_term(force_change, wave.force_change, basis)
            expected = _add_term(expected, wave.expected, basis)
            expected_change = _add_term(expected_change, wave.expected_change, basis)
            load = _add_term(load, wave.load, basis)
    if pauses:
        force, force_change = force - fourier.end, force_change - fourier.end_change
    fourier.progress, fourier.load_now = progress, load
    fourier.force_now = force + progress * force_change
    fourier.expected_now = expected + progress * expected_change


def _add_term(total: float, amplitude: complex, basis: complex) -> float:
    return total + amplitude.real * basis.real - amplitude.imag * basis.imag


def attenuate(fourier: Fourier, gain: float) -> None:
    """Expect the error that is left if only this share of the feedforward is applied."""
    fourier.expected_now += (1.0 - gain) * (fourier.load_now - fourier.expected_now)


def measure(fourier: Fourier, error: float, applied: float, position: float) -> None:
    """Take in a sample's weighted error and feedforward, at this `position` in the hop."""
    basis, turn, rest = 1.0 + 0j, fourier.turn, 1.0 - position
    if applied == 0.0:  # Half of the work, until the memory acts.
        for index in range(fourier.count):
            wave, basis = fourier.waves[index], _basis(fourier, index, basis, turn)
            wave.error.falling += error * rest * basis.conjugate()
            wave.error.rising += error * position * basis.conjugate()
        return
    for index in range(fourier.count):
        wave, basis = fourier.waves[index], _basis(fourier, index, basis, turn)
        wave.error.falling += error * rest * basis.conjugate()
        wave.error.rising += error * position * basis.conjugate()
        if applied != 0.0 or not VECTORS:  # Most periods on trial never get a feedforward.
            wave.applied.falling += applied * rest * basis.conjugate()
            wave.applied.rising += applied * position * basis.conjugate()


def measure_part(fourier: Fourier, cut: float, miss: float) -> None:
    """Take in what the limits have `cut` from a sample, or its innovation. Both are weighted."""
    basis, turn = 1.0 + 0j, fourier.turn
    for index in range(fourier.count):
        wave, basis = fourier.waves[index], _basis(fourier, index, basis, turn)
        if cut != 0.0:
            wave.cut += cut * basis.conjugate()
        else:
            wave.miss += miss * basis.conjugate()


def end_hop(fourier: Fourier, saturating: bool, counted: float, unsteady: bool) -> None:
    """Close a triangle of each signal, and open the next. A share of the cut is `counted`."""
    for index in range(fourier.count):
        wave = fourier.waves[index]
        _close(wave.error, fourier.open_triangle)
        _close(wave.applied, fourier.open_triangle)
        if saturating:
            wave.shortfall += counted * wave.cut - wave.shortfall / HOPS
            wave.cut = 0j
        if unsteady:
            wave.innovation, wave.miss = wave.miss, 0j
    fourier.open_triangle = (fourier.open_triangle + 1) % HOPS
    settle_ramps(fourier, fourier.progress)


def _close(triangles: Triangles, place: int) -> None:
    triangles.ended[place] = triangles.falling
    triangles.falling, triangles.rising = triangles.rising, 0j


def window(triangles: Triangles) -> complex:
    """A harmonic's amplitude over the last window."""
    total = triangles.ended[0]
    for index in range(1, HOPS):
        total += triangles.ended[index]
    return total
