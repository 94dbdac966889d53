"""The error's spectrum at every time scale, computed a slice at a time.

Each octave keeps the last points of the error at half the rate of the one before. Now and then an
octave is windowed, transformed and searched for peaks, over several samples so that none is slow.
"""

import cmath
import math

from steadyloop.law.learner._state import (
    OCTAVES,
    PEAKS,
    SPAN,
    Search,
)

BINS = SPAN // 2
FEWEST_CYCLES = 3.0  # Below this a Hann window cannot part harmonics from one another.
_EAGER, _RELAXED = SPAN // 16, SPAN // 2  # New points between searches, before and after a find.
_FAINTEST_PEAK = 1e-3  # In power, beside the strongest. Fainter ones show once that is cancelled.
_VALLEY_NEAR, _VALLEY = 1.5, 0.03  # From this many cycles off, a line falls below this share.
_FLOOR_NEAR, _FLOOR_FAR = 2.5, 10.0  # The floor is read this many cycles to each side of a peak.

_PASSES = BINS.bit_length() - 1
_WINDOWING, _FIRST_PASSES, _LAST_PASSES, _UNPACKING, _PICKING, READY = range(1, 7)
_TWIDDLES = tuple(cmath.exp(-2j * math.pi * index / SPAN) for index in range(BINS))
_REVERSED = tuple(int(f"{index:0{_PASSES}b}"[::-1], 2) for index in range(BINS))
_HANN_POINTS = 8 * SPAN
_HANN = tuple(math.sin(math.pi * (k + 0.5) / _HANN_POINTS) ** 2 for k in range(_HANN_POINTS))
_EULER_GAMMA = 0.5772156649015329


def record(search: Search, value: float, eager: bool) -> None:
    """Add one evenly spaced point, and mark the octaves that are due for a search."""
    interval = _EAGER if eager else _RELAXED
    for octave in range(OCTAVES):
        count = search.counts[octave]
        search.rings[octave][count % SPAN] = value
        search.counts[octave] = count + 1
        # Until an octave is half full, the one before it holds the same stretch in more detail.
        if (count + 1) % interval == 0 and (octave == 0 or count >= BINS):
            search.due[octave] = 1
        if count % 2 == 0:
            return
        older = search.rings[octave][max(count - 3, 0) % SPAN]
        middle = search.rings[octave][max(count - 2, 0) % SPAN]
        value = (value + older + 3.0 * (middle + search.rings[octave][(count - 1) % SPAN])) / 8.0


def work(search: Search) -> None:
    """Do the next slice of the search. When `search.task` is READY, the peaks may be read."""
    if search.task == 0 or search.task == READY:
        search.task = 0
        for octave in range(OCTAVES):
            if search.due[octave]:
                search.due[octave], search.octave, search.task = 0, octave, _WINDOWING
                _window(search)
                return
        return
    search.task += 1
    if search.task <= _LAST_PASSES:
        first = 0 if search.task == _FIRST_PASSES else _PASSES // 2
        _transform(search, first, first + _PASSES // 2)
    elif search.task == _UNPACKING:
        _unpack(search)
    elif search.task == _PICKING:
        _pick_peaks(search)


def _window(search: Search) -> None:
    """Pack the windowed points, less their mean, in pairs as complex numbers in FFT order."""
    count = search.counts[search.octave]
    length = search.length = min(count, SPAN) // 2 * 2
    ring, stride = search.rings[search.octave], _HANN_POINTS / length
    total = weight = 0.0
    for point in range(length):
        taper = _HANN[int((point + 0.5) * stride)]
        total += taper * ring[(count - length + point) & (SPAN - 1)]
        weight += taper
    mean = search.centre = total / weight
    scale = 2.0 / weight  # So that a sine's peak is its amplitude.
    for pair in range(BINS):
        value = 0j
        if 2 * pair < length:
            at = count - length + 2 * pair
            even = _HANN[int((2 * pair + 0.5) * stride)] * (ring[at & (SPAN - 1)] - mean)
            odd = _HANN[int((2 * pair + 1.5) * stride)] * (ring[(at + 1) & (SPAN - 1)] - mean)
            value = complex(scale * even, scale * odd)
        search.spectrum[_REVERSED[pair]] = value


def _transform(search: Search, first: int, last: int) -> None:
    """Passes of an in-place FFT. No library's can be paused."""
    data = search.spectrum
    for level in range(first, last):
        half = 1 << level
        for butterfly in range(BINS // 2):
            offset = butterfly & (half - 1)
            low = (2 * butterfly - offset) & (BINS - 1)
            high = (low + half) & (BINS - 1)
            turned = data[high] * _TWIDDLES[(offset << (_PASSES - level)) & (BINS - 1)]
            data[high] = data[low] - turned
            data[low] += turned


def _unpack(search: Search) -> None:
    total = 0.0
    for index in range(BINS):
        here, mirror = search.spectrum[index], search.spectrum[-index & (BINS - 1)].conjugate()
        value = 0.5 * (here + mirror) - 0.5j * (here - mirror) * _TWIDDLES[index]
        search.power[index] = value.real**2 + value.imag**2
        total += search.power[index]
    search.total = total * cycles(search, 1.0) / 1.5  # A Hann window spreads a line over 1.5 bins.


def cycles(search: Search, position: float) -> float:
    """How many cycles the bin at `position` makes in the window."""
    return float(position * search.length / SPAN)


def bin_frequency(search: Search, position: float) -> float:
    """The frequency of a bin, in radians per sample."""
    return float(2.0 * math.pi * position / (SPAN << search.octave))


def _pick_peaks(search: Search) -> None:
    power = search.power
    first = max(int(FEWEST_CYCLES / cycles(search, 1.0) + 0.5), 2)
    # The upper half of a decimated octave holds aliases, and the octave before it covers that.
    last = BINS * 9 // 10 if search.octave == 0 else BINS // 2
    threshold = 0.0
    for index in range(first, last):
        threshold = max(threshold, _FAINTEST_PEAK * power[index])
    search.peaks = weakest = 0
    for index in range(first, last):
        below, top, above = power[index - 1], power[index], power[index + 1]
        if top <= max(threshold, below) or top < above:
            continue
        slot = search.peaks if search.peaks < PEAKS else weakest
        # The fourth root of a Hann peak's power is very nearly a parabola.
        below, top, above = math.sqrt(below), math.sqrt(top), math.sqrt(above)
        below, top, above = math.sqrt(below), math.sqrt(top), math.sqrt(above)
        shift = 0.5 * (above - below) / (2.0 * top - below - above)
        search.peak_bin[slot], search.peak_used[slot] = index + shift, 0
        search.peak_power[slot] = (top + 0.25 * (above - below) * shift) ** 4
        search.peaks = min(search.peaks + 1, PEAKS)
        if search.peaks == PEAKS:
            for peak in range(PEAKS):
                if search.peak_power[peak] < search.peak_power[weakest]:
                    weakest = peak
            threshold = search.peak_power[weakest]


def is_resolved(search: Search, position: float, strength: float) -> bool:
    """Whether a peak falls away on both sides as one sine's does, and several blurred do not."""
    width = 1.0 / cycles(search, 1.0)
    for side in range(-1, 2, 2):
        valley = math.inf
        for step in range(3):
            index = int(position + side * (_VALLEY_NEAR + 0.5 * step) * width + 0.5)
            valley = min(valley, search.power[min(max(index, 0), BINS - 1)])
        if valley > _VALLEY * strength:
            return False
    return True


def floor_near(search: Search, position: float) -> float:
    """The power between the lines near a peak: a geometric mean on the louder side of it."""
    width = 1.0 / cycles(search, 1.0)
    floor = 0.0
    for side in range(-1, 2, 2):
        total, count, distance = 0.0, 0, _FLOOR_NEAR
        for _ in range(int(_FLOOR_FAR - _FLOOR_NEAR) + 1):
            index = int(position + side * distance * width + 0.5)
            if 1 <= index < BINS:
                total += math.log(search.power[index] + 1e-300)
                count += 1
            distance += 1.0
        if count:
            floor = max(floor, math.exp(total / count + _EULER_GAMMA))
    return floor


def present_power(search: Search) -> float:
    """The error's variance over the newest third of the window that was searched."""
    ring, count = search.rings[search.octave], search.counts[search.octave]
    points, total = search.length // 3, 0.0
    for point in range(count - points, count):
        total += (ring[point & (SPAN - 1)] - search.centre) ** 2
    return float(total / points)
