"""The memory of one angle: its record, and the work of one sample."""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record, clear
from steadyloop.law._capacity import BATCH, HARMONICS, SHAFTS
from steadyloop.law._numbers import Rounding, clip, power
from steadyloop.law.cycle import _evidence, _fourier, _harmonic, _hops, _pll
from steadyloop.law.cycle._evidence import Evidence
from steadyloop.law.cycle._fourier import Fourier
from steadyloop.law.cycle._harmonic import RESPONSE, Harmonic
from steadyloop.law.cycle._hops import HOPS, WINDOW, Hops
from steadyloop.law.cycle._plan import Limits, Plan
from steadyloop.law.cycle._pll import Pll

# Where the angle comes from.
FREE, TOLD, FOUND, RECIPE = range(4)
# The sweep over the harmonics that follows each hop.
IDLE, COMPARING, UPDATING = range(3)
# What that sweep learns from: nothing, a window, or part of a block.
NOTHING, WHOLE, PART = range(3)

_HIGHEST = 0.47  # Cycles a sample. Harmonics nearer the Nyquist frequency beat with their aliases.
_TOLL = 0.06  # Nats a hop, which filtered noise cannot pay even with an oscillator that follows it.


class Totals(Record):
    """Sums over the harmonics. Powers are those of complex amplitudes: twice the mean square."""

    load: float
    largest: float
    residual: float
    removed: float
    force: float
    variance: float  # Of the feedforward.
    strength: float  # The response's power, weighted by the load's.
    order: float  # The square of the harmonic's number, likewise.
    drift: float
    stirred: float
    lag: float  # In hops, weighted by the removed power.
    unsure: float  # The residual power at harmonics whose response is unsure.
    probes: float
    excluded: float  # The load outside the band.
    at_zero: float  # The feedforward at angle 0.
    active: int


class Sweep(Record):
    stage: int
    source: int
    cursor: int
    crosstalk: float
    neighbour: float
    surprise: float
    reversed: bool
    speed_change: float  # Relative.
    lateness: float  # Pooled over the harmonics, with its weight.
    lateness_weight: float
    measured: float
    size: float  # Likewise.
    size_weight: float
    totals: Totals
    limits: Limits
    probe_age: int


class Memory(Record):
    kind: int
    highest: int  # The last harmonic that is measured, if the speed allows.
    rounding: Rounding  # Of a found angle.
    angle: float  # In turns.
    speed: float  # In turns a sample, at the last sweep.
    rate: float  # Of a found angle, in turns a sample,
    nominal: float  # and its fundamental when it was frozen.
    block: float  # In samples.
    struggle: float
    retiring: bool
    used: int
    weight: float  # Of the last sample, in hops.
    ramp_start: float  # The position in the hop at which the sweep ended.
    shortest: float  # The samples that a block must last, as far as is known.
    spacing: float  # And to part this angle from the others.
    steadiness: float  # The share of recent hops that ended a usable window.
    clipped: float  # The share of the open hop in which the limits cut the command,
    saturation: float  # and that of recent hops.
    level: float  # The share of the learnt feedforward that is applied.
    size: float  # Of the load beside the learnt one, while frozen.
    rivals: Annotated[Array[float], SHAFTS]
    totals: Totals
    hops: Hops
    evidence: Evidence
    pll: Pll
    sweep: Sweep
    fourier: Fourier
    plans: Annotated[Array[Plan], HARMONICS]
    harmonics: Annotated[Array[Harmonic], HARMONICS]


def scrub(memory: Memory) -> None:
    """Clear a little of a free memory, so that no one sample has to clear it all."""
    for _ in range(min(BATCH, memory.used)):
        memory.used -= 1
        clear(memory.harmonics[memory.used])
        clear(memory.plans[memory.used])
        _fourier.forget(memory.fourier, memory.used)


def begin(memory: Memory, kind: int) -> None:
    """Start with nothing learnt."""
    for _ in range(HARMONICS // BATCH + 1):
        scrub(memory)
    memory.fourier.open_triangle = memory.fourier.active = 0
    memory.fourier.progress = memory.fourier.force_now = memory.fourier.expected_now = memory.fourier.load_now = 0.0
    clear(memory.totals)
    clear(memory.rivals)
    clear(memory.hops)
    clear(memory.evidence)
    clear(memory.sweep)
    memory.retiring = False
    memory.kind, memory.steadiness, memory.size, memory.nominal = kind, 1.0, 1.0, 0.0
    memory.angle = memory.speed = memory.rate = memory.shortest = memory.spacing = 0.0
    memory.clipped = memory.saturation = memory.level = memory.weight = memory.block = memory.struggle = 0.0
    memory.highest, memory.rounding.lost = HARMONICS, 0.0
    set_count(memory, HARMONICS if kind == TOLD else 0)


def set_count(memory: Memory, count: int) -> None:
    memory.fourier.count, memory.used = count, max(memory.used, count)


def harmonics_at(speed: float) -> int:
    """How many harmonics lie below the Nyquist frequency."""
    return int(_HIGHEST / max(abs(speed), _HIGHEST / HARMONICS) + 1e-6)


def advance(memory: Memory, angle: float, moved: float, elapsed: float) -> None:
    """Turn to `angle`, which lies `moved` turns on, and synthesise there."""
    hops, fourier = memory.hops, memory.fourier
    settled = hops.settled
    if _hops.advance(hops, moved, elapsed):
        if memory.kind == FOUND:
            hops.settled = min(settled + 1, WINDOW)
        _end_hop(memory)
    memory.angle, memory.weight = angle, moved * hops.direction * HOPS / max(hops.turns, 1)
    if memory.sweep.stage == IDLE:
        fourier.progress = clip((hops.furthest - memory.ramp_start) / (1.0 - memory.ramp_start), 0.0, 1.0)
    _fourier.set_angle(fourier, angle)
    _fourier.synthesise(fourier)


def observe(memory: Memory, innovation: float) -> None:
    """Take in the innovation at the present angle."""
    share, position, fourier = 2.0 * memory.weight / HOPS, memory.hops.position, memory.fourier
    error = fourier.expected_now + (0.0 if math.isnan(innovation) else innovation)
    _fourier.demodulate(fourier, fourier.error, error * share * (1.0 - position), error * share * position)
    if fourier.force_now != 0.0:
        force = fourier.force_now * share
        _fourier.demodulate(fourier, fourier.applied, force * (1.0 - position), force * position)
    if math.isnan(innovation):
        return
    if memory.steadiness < 0.6:
        _fourier.correlate(fourier, fourier.innovation, (innovation - memory.evidence.offset) * share)
    _evidence.add(memory.evidence, innovation, memory.fourier.load_now, abs(memory.weight))


def note_shortfall(memory: Memory, shortfall: float) -> None:
    """Record by how much the command applied in the last sample differed from the plan."""
    share, fourier = 2.0 * memory.weight / HOPS, memory.fourier
    memory.clipped += abs(memory.weight)
    rising = shortfall * share * memory.hops.position
    _fourier.demodulate(fourier, fourier.shortfall, shortfall * share - rising, rising)
    _fourier.demodulate(fourier, fourier.applied, shortfall * share - rising, rising)


def does_harm(memory: Memory, innovation: float) -> bool:
    """Whether, sample by sample, the feedforward has been adding to the error."""
    fourier = memory.fourier
    if memory.level == 0.0 or (memory.kind != RECIPE and memory.hops.settled < WINDOW):
        return False
    error, removed = innovation + fourier.expected_now, fourier.load_now - fourier.expected_now
    scale = 0.5 * memory.totals.load
    return _evidence.does_harm(memory.evidence, error, removed, scale, abs(memory.weight))


def withdraw(memory: Memory) -> None:
    """Stop applying the feedforward at once. What was learnt stays, and must be proved again."""
    fourier = memory.fourier
    clear(fourier.force)
    clear(fourier.expected)
    for index in range(fourier.active):
        _fourier.put(fourier.expected.start, index, _fourier.get(fourier.load, index))
    memory.level, memory.totals.removed, memory.totals.at_zero = 0.0, 0.0, 0.0
    _evidence.disprove(memory.evidence)
    _hops.interrupt(memory.hops)


def doubt(memory: Memory) -> None:
    """Trust the response less, so that withdrawing the feedforward measures it again."""
    for index in range(memory.fourier.active):
        harmonic = memory.harmonics[index]
        _harmonic.add_noise(harmonic, 0.0, 0.3 * power(harmonic.state[RESPONSE]), 0.0)


def relearn(memory: Memory, slower: bool) -> None:
    """Forget the harmonics, and try again with longer blocks."""
    for index in range(memory.used):
        clear(memory.harmonics[index])
        clear(memory.plans[index])
    clear(memory.fourier.load)
    withdraw(memory)
    clear(memory.totals)
    memory.sweep.stage = IDLE
    if slower and memory.block < 256.0:
        memory.shortest = 1.9 * memory.block


def _end_hop(memory: Memory) -> None:
    hops, evidence = memory.hops, memory.evidence
    _fourier.end_hop(memory.fourier)
    if evidence.weight < 0.5 * hops.travel:  # Most readings were missing.
        hops.settled = 0
    steady = hops.settled == WINDOW
    if steady or memory.block == 0.0:
        memory.block = hops.turns / max(abs(hops.speed), 1e-9)
    elif memory.steadiness < 0.45:
        memory.block += 0.1 * (min(_hops.block(hops), 4.0 * memory.block) - memory.block)
    if evidence.weight > 0.0 and memory.kind == TOLD:
        memory.steadiness += 0.08 * (steady - memory.steadiness)
    source = WHOLE if steady else NOTHING
    if not steady and memory.steadiness < 0.45 and evidence.weight > 0.0:
        source = PART
    if memory.kind == FOUND:
        _pll.predict(memory.pll, hops.durations)
    toll = _TOLL + 0.6 * memory.struggle * memory.struggle if memory.kind == FOUND else 0.0
    reliable = steady or memory.kind == FOUND
    _evidence.end_hop(evidence, 1.0, toll, memory.totals.stirred, reliable)
    if evidence.holding > 0 and source == WHOLE:
        source = NOTHING
    begin_sweep(memory, source, hops.speed, 1.0)


def begin_sweep(memory: Memory, source: int, speed: float, hops: float) -> None:
    """Start to update the harmonics, from a hop or from a cycle that counts as several `hops`."""
    sweep, fourier = memory.sweep, memory.fourier
    memory.saturation += hops / (2.0 * HOPS) * (memory.clipped / hops - memory.saturation)
    memory.clipped = 0.0
    sweep.stage, sweep.source, sweep.cursor = COMPARING, source, 0
    sweep.crosstalk = sweep.lateness = sweep.lateness_weight = sweep.size = sweep.size_weight = 0.0
    sweep.reversed, sweep.speed_change, sweep.surprise = False, 0.0, 0.0
    sweep.measured = 0.0
    clear(sweep.totals)
    if speed != 0.0 and (source != NOTHING or memory.speed == 0.0):
        if memory.speed != 0.0:
            sweep.reversed = speed * memory.speed < 0.0
            sweep.speed_change = abs(math.log(abs(speed / memory.speed)))
        memory.speed = speed
    if speed != 0.0:
        count = min(harmonics_at(speed), memory.highest)
        if count < fourier.count or count > 1.05 * fourier.count:
            set_count(memory, count)
