"""The internal model: an oscillator for each tone, and the harmonics that are read off its state.

The oscillator's state is the unit phasor ``z``. The feedforward is ``sum(Re(F_h z^h))``, and each
signal is projected on the same ``z^h`` under a window that spans a whole block, so that the lines
of a tone do not disturb one another.
"""

import cmath
import math
from typing import Annotated

from steadyloop._base.subset import Array, copy
from steadyloop.gp import _streaming as streaming
from steadyloop.law.learner._state import (
    ABSENT,
    COMMAND,
    FORCE,
    HARMONICS,
    HOPS,
    SHADOW,
    WINDOW,
    Line,
    Tone,
)

# Rows of a tone's totals.
ERROR_SUM, ERROR_SQUARES, COMMAND_SUM, INNOVATION_SQUARES, MISSING, CLIPPED, WEIGHT = range(7)

# Hops from the middle of the last window to the end of the hop that now begins.
LEAD = WINDOW / 2 + 1

WEIGHT_PRIORS, CLOCK_PRIORS = streaming.WEIGHT_PRIORS, streaming.CLOCK_PRIORS
# The anchor is the line that changes fastest, of those with this share of the largest one's power.
# Timing from a slower line would shake the faster ones by more than it corrects.
TIMEKEEPER = 0.1
HIGHEST_FREQUENCY = 0.9 * math.pi  # Nearer to Nyquist, a line cannot be told from its alias.
_SPARE_LINES = 16  # Lines watched above twice the highest one seen, so that cost follows need.
_FIRST_POINTS = 4.0  # Measurements that a proposed frequency is worth.
_LANES = 8  # Powers of z computed one by one; the rest follow in vectors of this length.


def _moment(offset: int, hop: int, degree: int) -> complex:
    """The integral of s^degree over a hop, times a phasor of `offset` turns to the block."""
    rate = 2j * math.pi * offset / HOPS
    series = sum(rate**n / (math.factorial(n) * (n + degree + 1)) for n in range(30))
    return cmath.exp(rate * hop) * series


_MOMENTS = tuple(
    tuple(tuple(_moment(offset, hop, degree) for degree in range(3)) for hop in range(HOPS))
    for offset in (-1, 0, 1)
)


def frequency(tone: Tone) -> float:
    """The fundamental, in radians per sample."""
    duration: float = tone.clock.slope[tone.clock.best].real
    return float(2.0 * math.pi * tone.cycles / (HOPS * duration))


def block(tone: Tone) -> float:
    """The block's length in samples."""
    return float(HOPS * tone.clock.slope[tone.clock.best].real)


def window_gain(cycles: float) -> float:
    """How much of a line comes through that makes so many more cycles in a block."""
    angle = math.pi * cycles
    return math.sin(angle) / angle * (math.sin(angle / HOPS) / (angle / HOPS)) ** 2


def begin(tone: Tone, fundamental: float, cycles: int, anchor: int) -> None:
    """Start a tone in the shadow. `anchor` indexes the line that keeps time; -1 is the largest."""
    tone.stage, tone.anchor, tone.count = SHADOW, anchor, 0
    tone.position = tone.evidence = tone.calm = tone.strength = tone.removed = tone.slip = 0.0
    tone.variance = tone.beating = tone.effort_penalty = 0.0
    tone.surprise = tone.remainder = tone.innovation = 0.0
    tone.turn = tone.held = tone.blind = tone.trial = tone.exploring = tone.quiet = tone.damped = 0
    tone.engaged = tone.acting = tone.failing = tone.foreseen = 0
    tone.rest = tone.strikes = tone.engaged_for = tone.blocks = 0
    set_block(tone, fundamental, cycles)
    widen(tone, anchor + 1)
    update_phasors(tone)


def set_block(tone: Tone, fundamental: float, cycles: int) -> None:
    """Make the block `cycles` periods long. Call at the end of a block, where the phase is zero."""
    duration = 2.0 * math.pi * cycles / (HOPS * fundamental)
    tone.cycles = tone.wanted_cycles = cycles
    tone.speed = 1.0 / duration
    streaming.start(
        tone.clock, CLOCK_PRIORS, -0.5 * WINDOW * duration + 0j, duration + 0j, _FIRST_POINTS
    )
    for hop in range(WINDOW):
        tone.durations[hop] = duration
    for row in range(WEIGHT + 1):
        for hop in range(WINDOW + 1):
            tone.totals[row][hop] = 0.0
    tone.spoilt, tone.forecasting, tone.reference = WINDOW - 1, 0, 0j


def widen(tone: Tone, highest: int) -> None:
    """Watch enough lines to find those above harmonic `highest`."""
    possible = int(HIGHEST_FREQUENCY / frequency(tone))
    wanted = max(1, min(2 * highest + _SPARE_LINES, possible, HARMONICS))
    for index in range(tone.count, wanted):
        line = tone.lines[index]
        line.stage = ABSENT
        line.age = line.recorded = line.gap_hops = line.failures = line.wait = 0
        line.response = line.gap = 0.0
        for part in range(4):
            tone.force[part][index] = tone.expected[part][index] = 0.0
            line.rising[part] = 0.0
            for hop in range(HOPS):
                line.parts[part][hop] = 0.0
            for signal in range(FORCE):
                tone.sums[signal][part][index] = 0.0
    tone.count = max(tone.count, wanted)


def keep_every(tone: Tone, divisor: int) -> None:
    """Keep the harmonics that are multiples of `divisor`, and number them afresh."""
    tone.count //= divisor
    tone.anchor //= divisor
    for index in range(tone.count):
        source = (index + 1) * divisor - 1
        copy(tone.lines[index], tone.lines[source])
        tone.lines[index].measured_at *= divisor
        for part in range(4):
            tone.force[part][index] = tone.force[part][source]
            tone.expected[part][index] = tone.expected[part][source]


def update_phasors(tone: Tone) -> None:
    """Raise the oscillator's state to every power in use."""
    phasor = tone.phasor
    angle = 2.0 * math.pi / HOPS * ((tone.turn * tone.cycles) % HOPS + tone.cycles * tone.position)
    cosine, sine = math.cos(angle), math.sin(angle)
    real, imaginary = 1.0, 0.0
    for index in range(_LANES):
        real, imaginary = real * cosine - imaginary * sine, real * sine + imaginary * cosine
        phasor[0][index], phasor[1][index] = real, imaginary
    for index in range(tone.count - _LANES):
        x, y = phasor[0][index], phasor[1][index]
        phasor[0][index + _LANES] = x * real - y * imaginary
        phasor[1][index + _LANES] = x * imaginary + y * real


def synthesise(tone: Tone) -> float:
    """The tone's feedforward now. Notes the error that it is expected to leave."""
    phasor, force, expected, part = tone.phasor, tone.force, tone.expected, tone.position
    feedforward = remainder = 0.0
    for index in range(tone.count):
        x, y = phasor[0][index], phasor[1][index]
        feedforward += (force[0][index] + part * force[2][index]) * x
        feedforward -= (force[1][index] + part * force[3][index]) * y
        remainder += (expected[0][index] + part * expected[2][index]) * x
        remainder -= (expected[1][index] + part * expected[3][index]) * y
    tone.remainder = remainder
    return feedforward


def project(tone: Tone, signal: int, area: float) -> None:
    """Add a sample, whose value times its duration is `area`, to every line's sums."""
    phasor, sums = tone.phasor, tone.sums
    rising = 2.0 * area * tone.speed * tone.position
    falling = 2.0 * area * tone.speed - rising
    for index in range(tone.count):
        x, y = phasor[0][index], phasor[1][index]
        sums[signal][0][index] += falling * x
        sums[signal][1][index] -= falling * y
        sums[signal][2][index] += rising * x
        sums[signal][3][index] -= rising * y


def close_hop(tone: Tone) -> None:
    """Turn the sums of the hop that has ended into each line's amplitudes over the last block."""
    tone.turn = (tone.turn + 1) % HOPS
    for index in range(tone.count):
        line = tone.lines[index]
        line.age += 1
        for signal in range(FORCE + 1):
            _close_signal(tone, line, index, signal)
    for row in range(WEIGHT + 1):
        for hop in range(WINDOW, 0, -1):
            tone.totals[row][hop] = tone.totals[row][hop - 1]
        tone.totals[row][0] = 0.0
    for hop in range(WINDOW - 1, 0, -1):
        tone.durations[hop] = tone.durations[hop - 1]
    tone.durations[0] = 1.0 / tone.speed


def _close_signal(tone: Tone, line: Line, index: int, signal: int) -> None:
    if signal == FORCE:
        rising = _force_area(tone, index, 0, 1)
        falling = _force_area(tone, index, 0, 0) - rising
        # In the shortest block, a neighbour's changing feedforward reaches this line's window too.
        for offset in range(-1, 2, 2):
            if tone.cycles == 1 and tone.acting and 0 <= index + offset < tone.count:
                leak = _force_area(tone, index + offset, offset, 1)
                falling += _force_area(tone, index + offset, offset, 0) - leak
                rising += leak
    else:
        sums = tone.sums
        falling = complex(sums[signal][0][index], sums[signal][1][index])
        rising = complex(sums[signal][2][index], sums[signal][3][index])
        for part in range(4):
            sums[signal][part][index] = 0.0
    line.parts[signal][tone.turn] = line.rising[signal] + falling
    line.rising[signal] = rising
    total = 0j
    for hop in range(HOPS):
        total += line.parts[signal][hop]
    line.value[signal] = total * (1 / HOPS)


def _force_area(tone: Tone, index: int, offset: int, degree: int) -> complex:
    """A line's feedforward, which is straight in time, as seen from `offset` harmonics below."""
    first = complex(tone.force[0][index], tone.force[1][index])
    change = complex(tone.force[2][index], tone.force[3][index])
    row, hop = offset + 1, (tone.turn - 1) % HOPS
    return first * _MOMENTS[row][hop][degree] + change * _MOMENTS[row][hop][degree + 1]


def mean_of(tone: Tone, row: int, hops: int) -> float:
    """The mean of one row of the totals over the last `hops` hops."""
    total = weight = 0.0
    for hop in range(1, hops + 1):
        total += tone.totals[row][hop]
        weight += tone.totals[WEIGHT][hop]
    return total / weight if weight > 0.0 else 0.0


def recentre(tone: Tone) -> None:
    """Follow an operating point that has moved. Only an offset far larger than the lines leaks."""
    error = mean_of(tone, ERROR_SUM, HOPS)
    if error * error > 0.5 * mean_of(tone, ERROR_SQUARES, HOPS):
        tone.error_offset += error
    command = mean_of(tone, COMMAND_SUM, HOPS)
    if command * command > 100.0 * streaming.power(tone.lines[tone.anchor].value[COMMAND]):
        tone.command_offset += command


def withdraw(tone: Tone) -> None:
    """Take the feedforward straight down to nothing by the end of this hop."""
    left = 1.0 / max(1.0 - tone.position, 1e-3)
    for part in range(2):
        for index in range(tone.count):
            first = (tone.force[part][index] + tone.position * tone.force[part + 2][index]) * left
            tone.force[part][index], tone.force[part + 2][index] = first, -first
    tone.spoilt = WINDOW + 1


def last_force(tone: Tone, index: int) -> complex:
    """A line's feedforward at the end of the hop."""
    force = tone.force
    return complex(force[0][index] + force[2][index], force[1][index] + force[3][index])


def aim(tone: Tone, index: int, force: complex, expected: complex) -> None:
    """Have a line's feedforward and expected error reach these values in the next hop."""
    _aim(tone.force, index, force)
    _aim(tone.expected, index, expected)


def _aim(row: Annotated[Array[Array[float]], 4, HARMONICS], index: int, target: complex) -> None:
    row[0][index] += row[2][index]
    row[1][index] += row[3][index]
    row[2][index] = target.real - row[0][index]
    row[3][index] = target.imag - row[1][index]
