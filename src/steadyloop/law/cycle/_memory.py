"""The memory of one angle: its record, and the work of one sample."""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record, clear
from steadyloop.law._capacity import BATCH, HARMONICS, SHAFTS
from steadyloop.law._numbers import Rounding, clip, power
from steadyloop.law.cycle import _evidence, _fourier, _harmonic, _hops, _pll
from steadyloop.law.cycle._evidence import Evidence
from steadyloop.law.cycle._fourier import Fourier
from steadyloop.law.cycle._harmonic import RESPONSE, Harmonic, Regressors
from steadyloop.law.cycle._hops import HOPS, WINDOW, Hops
from steadyloop.law.cycle._plan import Plan, Terms
from steadyloop.law.cycle._pll import Pll

# Where the angle comes from.
FREE, TOLD, FOUND, RECIPE = range(4)
# The sweep over the harmonics that follows each hop.
IDLE, COMPARING, UPDATING = range(3)
# What that sweep learns from: nothing, a window, or part of a block.
NOTHING, WHOLE, PART = range(3)

SATURATING = 1e-3  # Share of the time at a limit above which the shortfall is worth measuring.

_HIGHEST = 0.47  # Cycles a sample. Harmonics nearer the Nyquist frequency beat with their aliases.
_BLUR = 0.5  # Radians. A harmonic is left out if the angle's error turns it by more.
_SLOWEST = 1e-9  # Turns a sample, below which a shaft stands still.
_END = 0.03  # Time constant of the mean that `at_end` takes, in cycles. It outlasts an edge.
_CUT_OFF = 0.02  # Share of the time at a limit above which the feedforward adapts slowly.
_SHRUNK = 0.5  # Share of its recent peak, below which a load's power has fallen.
_PEAK_KEPT = 0.95  # Of that peak, each hop.
_CALMING = 0.05  # Of the peak acceleration, each hop: it outlasts a stroke.
_UNSTEADY = 0.45  # Share of hops that end a steady window, below which parts of turns are used.
# Nats a hop that a found angle must gain, and more if its harmonics chase the load. An oscillator
# that follows filtered noise predicts a little of it, but not so much.
_PENALTY, _TRACKING_PENALTY = 0.06, 0.6


class Totals(Record):
    """Sums over the harmonics. Powers are those of complex amplitudes: twice the mean square."""

    load: float
    largest: float  # Of one harmonic.
    leading: float  # That one's number.
    residual: float
    unsure: float  # The part of that at harmonics whose response is unsure.
    removed: float
    excluded: float  # The load outside the band.
    force: float
    variance: float  # Of the feedforward.
    strength: float  # Weighted by the load: the response's power,
    order: float  # the square of the harmonic's number,
    lag: float  # and the group delay in hops.
    drift: float  # The variance that the load gains in a hop.
    transient: float  # That changes of the feedforward cause,
    doubt: float  # and the part of that which may pass for a change of the load's phase.
    probes: float  # Their sizes.
    at_end: float  # A recipe's feedforward at the end of its cycle.
    active: int  # The last harmonic that has any.


class Sweep(Record):
    stage: int
    source: int
    cursor: int
    fresh: bool  # Whether it began in this sample,
    overran: bool  # and then before the last one had ended.
    reversed: bool
    speed_change: float  # Relative.
    crosstalk: float  # Running sums over the neighbours: of transients,
    neighbours: float  # and of first estimates of the noise.
    surprise: float  # By how much all innovations together exceed their variance.
    lateness: float  # Weighted sums over the harmonics: of how late the load is, in samples,
    absorbed: float  # of how much of that they have taken up,
    lateness_weight: float
    size: float  # and of its size beside the learnt one.
    size_weight: float
    totals: Totals
    terms: Terms
    regressors: Regressors
    probe_age: int  # Sweeps since the probes were renewed.


class Role(Record):
    """What the learner asks of one memory, in view of the others."""

    shortest: float  # The samples that a block must last, for the loop's delay,
    spacing: float  # and to part this angle from the others.
    faster: Annotated[Array[float], SHAFTS]  # Found fundamentals whose harmonics it leaves alone.
    distinct: bool  # The finder has resolved it as a tone of its own.
    window: float  # The samples behind the periodogram that proposed it.
    whole: float  # The power of all loads together.
    may_start: bool
    may_probe: bool
    gently: bool  # The short memory is acting, and must have time to give way.
    retiring: bool


class Memory(Record):
    kind: int
    highest: int  # The last harmonic that is measured, if the speed allows,
    used: int  # and the last that holds anything.
    angle: float  # In turns.
    angle_variance: float  # Of a told angle's error.
    rounding: Rounding
    speed: float  # In turns a sample, at the last sweep.
    acceleration: float  # Its recent peak, in turns a sample squared.
    rate: float  # Of a found angle, in turns a sample,
    nominal: float  # and its fundamental when it was frozen.
    block: float  # In samples.
    weight: float  # Of the last sample, in hops.
    ramp_start: float  # The position in the hop at which the sweep ended.
    steadiness: float  # The share of recent hops that ended a usable window,
    tracking: float  # in which the harmonics were chasing a load that moves,
    saturation: float  # and in which the limits cut the command.
    clipped: float  # That of the open hop.
    largest: float  # The recent peak of one harmonic's power under saturation,
    strongest: int  # and that one's index.
    least: float  # The least power of the error, lately.
    level: float  # The share of the learnt feedforward that is applied.
    size: float  # Of the load beside the learnt one, while frozen.
    dropped: float  # Feedforward that has just been taken away, for the learner to fade out.
    role: Role
    totals: Totals
    hops: Hops
    evidence: Evidence
    pll: Pll
    sweep: Sweep
    fourier: Fourier
    plans: Annotated[Array[Plan], HARMONICS]
    harmonics: Annotated[Array[Harmonic], HARMONICS]


def begin(memory: Memory, kind: int) -> None:
    """Start with nothing learnt."""
    for _ in range(HARMONICS // BATCH + 1):
        scrub(memory)
    fourier = memory.fourier
    fourier.open_triangle = fourier.active = 0
    fourier.progress = fourier.force_now = fourier.expected_now = fourier.load_now = 0.0
    clear(memory.rounding)
    clear(memory.role)
    clear(memory.totals)
    clear(memory.hops)
    clear(memory.evidence)
    clear(memory.sweep)
    memory.kind, memory.highest, memory.steadiness, memory.size = kind, HARMONICS, 1.0, 1.0
    memory.angle = memory.speed = memory.rate = memory.nominal = memory.block = memory.weight = 0.0
    memory.tracking = memory.saturation = memory.clipped = memory.level = memory.ramp_start = 0.0
    memory.angle_variance = memory.least = memory.largest = memory.acceleration = 0.0
    set_count(memory, HARMONICS if kind == TOLD else 0)


def free(memory: Memory) -> None:
    if memory.kind != FREE:
        memory.dropped += memory.fourier.force_now
        memory.kind = FREE


def scrub(memory: Memory) -> None:
    """Clear a little of a free memory, so that no one sample has to clear it all."""
    for _ in range(min(BATCH, memory.used)):
        memory.used -= 1
        clear(memory.harmonics[memory.used])
        clear(memory.plans[memory.used])
        _fourier.forget(memory.fourier, memory.used)


def set_count(memory: Memory, count: int) -> None:
    memory.fourier.count, memory.used = count, max(memory.used, count)


def harmonics_at(speed: float) -> int:
    """How many harmonics lie below the Nyquist frequency."""
    return min(int(_HIGHEST / max(abs(speed), 0.5 * _HIGHEST / HARMONICS)), HARMONICS)


def frequency(memory: Memory, index: int) -> float:
    """Of a harmonic, in radians a sample."""
    return math.tau * (index + 1) * memory.speed


def overlap(memory: Memory) -> float:
    """The windows that each sample is in."""
    return 1.0 if memory.kind == RECIPE else float(HOPS)


def is_proved(memory: Memory) -> bool:
    return memory.kind != FREE and memory.evidence.proved


def is_credited(memory: Memory) -> bool:
    """Whether the other memories leave its load to it. Close tones are only proved together."""
    return memory.kind != FREE and (memory.evidence.proved or memory.role.distinct)


def advance(memory: Memory, angle: float, moved: float, elapsed: float) -> None:
    """Turn to `angle`, which lies `moved` turns on, and synthesise there."""
    hops, fourier, settled = memory.hops, memory.fourier, memory.hops.settled
    if _hops.advance(hops, moved, elapsed):
        if memory.kind == FOUND:  # Its hops are uneven only by its own steering.
            hops.settled = min(settled + 1, WINDOW)
        _end_hop(memory)
    memory.angle, memory.weight = angle, moved * hops.direction * HOPS / max(hops.turns, 1)
    if memory.sweep.stage == IDLE:
        progress = (hops.furthest - memory.ramp_start) / (1.0 - memory.ramp_start)
        fourier.progress = clip(progress, 0.0, 1.0)
    _fourier.set_angle(fourier, angle)
    _fourier.synthesise(fourier)


def attenuate(memory: Memory, gain: float) -> None:
    """Expect the error that is left if only this share of the feedforward is applied."""
    fourier = memory.fourier
    fourier.expected_now += (1.0 - gain) * (fourier.load_now - fourier.expected_now)


def observe(memory: Memory, innovation: float, gain: float) -> None:
    """Take in the innovation at the present angle. If it is NaN, the expected error stands in."""
    share, position, fourier = 2.0 * memory.weight / HOPS, memory.hops.position, memory.fourier
    error = fourier.expected_now + (0.0 if math.isnan(innovation) else innovation)
    _fourier.measure(fourier, error, share, position, gain)
    if math.isnan(innovation):
        return
    if memory.steadiness < 1.3 * _UNSTEADY:
        centred = innovation - memory.evidence.offset
        _fourier.correlate(fourier, fourier.innovation, centred * share)
    _evidence.add(memory.evidence, innovation, fourier.load_now, abs(memory.weight))


def note_shortfall(memory: Memory, shortfall: float) -> None:
    """Record by how much the command applied in the last sample differed from the plan."""
    weighted, fourier = shortfall * 2.0 * memory.weight / HOPS, memory.fourier
    memory.clipped += abs(memory.weight)
    _fourier.note_shortfall(fourier, weighted, memory.hops.position)


def does_harm(memory: Memory, innovation: float) -> bool:
    """Whether, sample by sample, the feedforward has been adding to the error."""
    fourier = memory.fourier
    if memory.level == 0.0 or (memory.kind != RECIPE and memory.hops.settled < WINDOW):
        return False
    error, removed = innovation + fourier.expected_now, fourier.load_now - fourier.expected_now
    load = 0.5 * memory.totals.load
    return _evidence.does_harm(memory.evidence, error, removed, load, abs(memory.weight))


def has_shrunk(memory: Memory) -> bool:
    """After a sweep: whether the load has fallen, and left a feedforward that saturates.

    Steps are small under saturation, so they would take many blocks to undo it. The largest
    harmonic tells, since the others take the limits' distortion for their load.
    """
    if memory.saturation < _CUT_OFF or memory.level == 0.0:
        memory.largest = 0.0
        return False
    totals = memory.totals
    memory.largest *= _PEAK_KEPT
    if totals.largest > memory.largest:
        memory.largest = totals.largest
        memory.strongest = int(clip(totals.leading - 1.0, 0.0, HARMONICS - 1.0))
    load = power(memory.plans[memory.strongest].load)
    left = totals.residual + 2.0 * memory.evidence.lately
    return load < _SHRUNK * memory.largest and min(left, totals.removed) > load


def at_end(force: complex, index: int) -> float:
    """A harmonic's part in the feedforward's mean over the end of a cycle, weighted exponentially.

    The value at the very end would allow an edge there, whose error falls unseen in the pause.
    """
    lag = math.tau * _END * (index + 1)
    return (force.real + lag * force.imag) / (1.0 + lag * lag)


def withdraw(memory: Memory) -> None:
    """Stop applying the feedforward at once. What was learnt stays, and must be proved again."""
    memory.dropped += memory.fourier.force_now
    _fourier.withdraw(memory.fourier)
    memory.level = memory.totals.removed = memory.totals.at_end = 0.0
    _evidence.disprove(memory.evidence)
    _hops.interrupt(memory.hops)


def distrust(memory: Memory) -> None:
    """Trust the response less, so that withdrawing the feedforward measures it again."""
    for index in range(memory.fourier.active):
        harmonic = memory.harmonics[index]
        _harmonic.add_noise(harmonic, 0.0, 0.3 * power(harmonic.state[RESPONSE]))


def negate(memory: Memory) -> None:
    """Turn a frozen feedforward round, for a plant whose sign has changed."""
    for index in range(memory.used):
        harmonic, plan = memory.harmonics[index], memory.plans[index]
        if harmonic.force != 0.0:
            plan.response = -plan.response
            _harmonic.fix(harmonic, -harmonic.force, plan.load, plan.response)


def relearn(memory: Memory) -> None:
    """Forget the harmonics, and keep the angle."""
    memory.dropped += memory.fourier.force_now
    memory.fourier.force_now = 0.0
    count = memory.fourier.count
    for _ in range(HARMONICS // BATCH + 1):
        scrub(memory)
    set_count(memory, count)
    withdraw(memory)
    clear(memory.totals)
    memory.sweep.stage = IDLE


def _end_hop(memory: Memory) -> None:
    hops, evidence, found = memory.hops, memory.evidence, memory.kind == FOUND
    _fourier.end_hop(memory.fourier, memory.clipped > 0.0 or memory.saturation > 0.1 * SATURATING)
    if evidence.weight < 0.5 * hops.travel:  # Most readings were missing.
        hops.settled = 0
    steady, observed = hops.settled == WINDOW, evidence.weight > 0.0
    if steady or memory.block == 0.0:
        memory.block = hops.turns / max(abs(hops.speed), _SLOWEST)
    elif memory.steadiness < _UNSTEADY:
        memory.block += 0.1 * (min(_hops.block(hops), 4.0 * memory.block) - memory.block)
    if observed and not found:
        memory.steadiness += 0.08 * (steady - memory.steadiness)
    penalty = 0.0
    if found:
        _pll.predict(memory.pll, hops.durations)
        penalty = _PENALTY + _TRACKING_PENALTY * memory.tracking * memory.tracking
    _evidence.end_hop(evidence, 1.0, penalty, memory.totals.transient, steady or found)
    source = WHOLE if steady and evidence.holding <= 0 else NOTHING
    if not steady and memory.steadiness < _UNSTEADY and observed:
        source = PART
        duration = 0.5 * (hops.durations[0] + hops.durations[1]) + 1.0
        change = abs(hops.speed - memory.speed) / duration
        memory.acceleration = max(change, (1.0 - _CALMING) * memory.acceleration)
    begin_sweep(memory, source, hops.speed, 1.0)


def begin_sweep(memory: Memory, source: int, speed: float, hops: float) -> None:
    """Start to update the harmonics, from a hop or from a cycle that counts as several `hops`."""
    sweep, fourier = memory.sweep, memory.fourier
    memory.saturation += (memory.clipped - hops * memory.saturation) / (2.0 * HOPS)
    memory.saturation *= memory.saturation > 0.01 * SATURATING
    memory.clipped = 0.0
    sweep.fresh, sweep.overran = True, sweep.stage != IDLE
    sweep.stage, sweep.source, sweep.cursor, sweep.reversed = COMPARING, source, 0, False
    sweep.speed_change = sweep.crosstalk = sweep.surprise = sweep.absorbed = 0.0
    sweep.lateness = sweep.lateness_weight = sweep.size = sweep.size_weight = 0.0
    clear(sweep.totals)
    if abs(speed) < _SLOWEST:
        sweep.source = NOTHING
        return
    if source != NOTHING and memory.speed != 0.0:
        sweep.reversed = speed * memory.speed < 0.0
        sweep.speed_change = abs(math.log(abs(speed / memory.speed)))
    if source != NOTHING or memory.speed == 0.0:
        memory.speed = speed
    carried = _BLUR / (math.tau * math.sqrt(memory.angle_variance) + _BLUR / HARMONICS * 0.5)
    count = min(harmonics_at(speed), memory.highest, max(int(carried), 1))
    if not fourier.count <= count <= 1.05 * fourier.count:
        for index in range(count, fourier.active):
            _fourier.forget(fourier, index)
        fourier.active = min(fourier.active, count)
        set_count(memory, count)
