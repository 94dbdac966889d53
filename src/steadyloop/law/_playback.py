"""One sample of a frozen regulator. `export/runtime/playback.c` does the same, step for step.

Each tone keeps the shape that was learnt, and follows only the load's phase, frequency and size.
It measures its strongest lines over a block, as the learner does, and adds back what its own
feedforward removed. So the clock sees the same load whether the feedforward is on or off.
"""

import math

from steadyloop.gp._streaming import power
from steadyloop.law._pid import clip
from steadyloop.law._playback_state import Playback, Shape, Track
from steadyloop.law.learner._state import BRIDGED, HOPS, LONGEST_STEP, WINDOW

# The export writes every public constant here into the C.
TURN = 2.0 * math.pi
LOUDEST_ERROR = 1e6  # Beside the largest line. Its fourth power still fits single precision.
TINY = 1e-30  # Keeps a divisor from zero.

# The clock's gains on phase, frequency and chirp, and the gain on size, for each hop, at full pace.
LEVEL_GAIN, SLOPE_GAIN, CURVE_GAIN, SIZE_GAIN = 0.3, 0.04, 0.002, 0.2
# The pace rises while the clock's errors keep their sign, as under drift. It falls while they do
# not, from noise or because a slow loop rings.
SLOWEST, FIRST_PACE, QUICKEN, SLACKEN = 0.5, 0.8, 0.015, 0.03
PACE_MEMORY = 16  # Hops over which that sign is taken.
SETTLED = 96  # Measurements after which all those gains exceed the gains of least squares.
LEAD = WINDOW / 2 + 1  # Hops from the middle of the last window to the end of the next hop.
STEERING = 0.25  # The most that one hop is stretched or shrunk to catch up with the load.
DETUNING = 0.12  # Further from the trained period, the loop's response is no longer the one learnt.
SMALLEST, BIGGEST = 0.2, 3.0  # Sizes, beside the trained one, at which it is still the same load.
GROWTH = 0.03  # Each hop, above the trained size: the loop's gain may have grown, not the load.
OFFSET_GAIN = 0.25  # Follows the mean error within a block.

LIKENESS = 0.7  # The learnt shape must explain this share of the lock lines' power to engage,
KEPT_LIKENESS = 0.5  # and this share to stay engaged.
CLEARLY = 1.0001  # Another cycle of the anchor must match better by more than rounding.
STEADY = 0.03  # A forecast of phase and size counts as evidence if it misses by less, in power.
PROOF = 2 * HOPS  # Evidence needed to engage. A hop adds at most 1,
REFUTED = 2  # and takes away at most this.
PATIENCE = 3 * HOPS  # Hops without evidence before the search starts again.
EFFECTIVE = 0.3  # The measured error must fall by this share of what the feedforward should remove,
SETTLING = 3 * HOPS  # this many hops after engaging.

SURPRISE = 6.0  # A hop with this many times the recent unexplained power is a passing upset,
SMALL_SURPRISE = 0.01  # unless that is below this share of the tone's power.
CALMING = 0.7  # Share kept each hop of the recent unexplained power.
MOSTLY = 0.25  # A hop with more of its readings missing, or of its commands clipped, is unusual.
COASTING = 3 * HOPS  # Hops without readings before the feedforward fades.

HARM = 0.25  # A tone stops once it has added this many periods' worth of the load's power.
SHORTEST_PERIOD = 50.0  # Samples. A shorter one counts as this long, to ride out a brief upset.
FADE = 0.2  # Periods in which the feedforward then fades out.
TOLERATED = 1.2  # Measured power above this multiple of the feedback's own counts as excess,
LOUDEST = 5.0  # up to this multiple, so that a short upset is not enough;
EXCESS = 1.5  # and excess worth this many periods stops every tone.
PROBATION = 12 * HOPS  # Hops. A tone that stops sooner after engaging rests twice as long,
MOST_STRIKES = 4  # up to 32 blocks,
FORGIVEN = 60 * HOPS  # until it has worked for this long.


def note_shortfall(playback: Playback, shortfall: float) -> None:
    """Record that the command really applied in the last sample differed from the plan."""
    playback.clipped = 1


def step(playback: Playback, error: float, elapsed: float) -> float:
    """The feedforward for this sample. `error` is NaN if there is no reading."""
    playback.has_run = 1
    if playback.bump_samples:  # Only after `freeze`, so the C has neither this nor pauses.
        playback.bump *= 1.0 - 1.0 / playback.bump_samples
        playback.bump_samples -= 1
    feedforward: float = playback.bump
    if playback.tones == 0:
        return feedforward
    if elapsed > LONGEST_STEP:
        _pause(playback, elapsed - 1.0)
        elapsed = 1.0

    expected, acting = 0.0, False
    for index in range(playback.tones):
        shape, track = playback.shapes[index], playback.tracks[index]
        track.age += elapsed
        track.position = track.start + track.age / (shape.hop * (1.0 + track.stretch[0]))
        if track.position >= 1.0:
            if index == 0:
                _close_totals(playback)
            _end_hop(shape, track)
        force = _synthesise(shape, track, elapsed)
        feedforward += force
        expected += track.load - track.removed
        acting |= track.blend > 0.0

    if math.isnan(error):
        playback.gap = min(playback.gap + 1, BRIDGED + 1)
    else:
        error = clip(error * playback.scale, -LOUDEST_ERROR, LOUDEST_ERROR) - playback.offset
        playback.gap, playback.innovation = 0, error - expected
    if playback.gap > BRIDGED:
        playback.innovation = 0.0
    _guard(playback, playback.innovation + expected, acting, elapsed)
    for index in range(playback.tones):
        _take_sample(playback, playback.shapes[index], playback.tracks[index], elapsed)
    playback.clipped = 0
    return feedforward


def _pause(playback: Playback, samples: float) -> None:
    """Skip time that was not observed. The oscillators run on, but not for ever."""
    for index in range(playback.tones):
        shape, track = playback.shapes[index], playback.tracks[index]
        hops = samples / (shape.hop * (1.0 + track.slope))
        track.phase = (track.phase + hops * shape.cycles / HOPS) % 1.0
        track.filled = -1
        if hops > COASTING:
            track.blend = 0.0
            _let_go(track, False)


def _synthesise(shape: Shape, track: Track, elapsed: float) -> float:
    """The tone's feedforward now."""
    # A ramp that lasts a whole block has no mean, so it does not kick an integrating plant.
    glide = elapsed / (HOPS * shape.hop) if track.engaged else -elapsed / (FADE * _period(shape))
    track.blend = clip(track.blend + glide, 0.0, 1.0)
    amplitude = track.amplitude + track.position * track.change
    track.reach = min(track.reach + GROWTH * elapsed / shape.hop, shape.ceiling)
    gain = track.blend * min(amplitude, track.reach)

    base = _phasor(track.phase + track.position * shape.cycles / HOPS)
    phasor, line = 1 + 0j, 0
    force = load = removed = 0.0
    for index in range(shape.count):
        phasor *= base
        force += (shape.force[index] * phasor).real
        if line < shape.lines and shape.harmonic[line] == index + 1:
            track.phasor[line] = phasor
            load += (shape.load[line] * phasor).real
            removed += (shape.removed[line] * phasor).real
            line += 1
    track.load, track.removed = amplitude * load, gain * removed
    return gain * force


def _period(shape: Shape) -> float:
    """The samples that the supervisor counts as a period."""
    return float(max(HOPS * shape.hop / shape.cycles, SHORTEST_PERIOD))


def _phasor(turns: float) -> complex:
    angle = TURN * (turns - math.floor(turns + 0.5))
    return complex(math.cos(angle), math.sin(angle))


def _guard(playback: Playback, error: float, acting: bool, elapsed: float) -> None:
    """Stop every tone once the error has been worse than it was without them. Trusts no model."""
    shape, track = playback.shapes[0], playback.tracks[0]
    share = elapsed / (HOPS * shape.hop * (1.0 + track.stretch[0]))
    playback.sums[track.turn] += (playback.innovation + playback.offset) * share
    playback.squares[track.turn] += error * error * share
    if not acting:
        playback.excess = 0.0
    elif playback.gap == 0:
        loudness = min(error * error / (playback.alone + TINY), LOUDEST)
        playback.excess = max(playback.excess + (loudness - TOLERATED) * share * shape.cycles, 0.0)
        if playback.excess > EXCESS:
            playback.excess = 0.0
            for index in range(playback.tones):
                if playback.tracks[index].engaged:
                    _let_go(playback.tracks[index], True)


def _close_totals(playback: Playback) -> None:
    """Follow the error's mean and, while no tone acts, the power that the feedback leaves."""
    mean = squares = blend = 0.0
    for hop in range(HOPS):
        mean += playback.sums[hop]
        squares += playback.squares[hop]
    for index in range(playback.tones):
        blend += playback.tracks[index].blend
    playback.offset += OFFSET_GAIN * (mean - playback.offset)
    if blend == 0.0:
        playback.alone = squares
    oldest = (playback.tracks[0].turn + 1) % HOPS
    playback.sums[oldest] = playback.squares[oldest] = 0.0


def _take_sample(playback: Playback, shape: Shape, track: Track, elapsed: float) -> None:
    """Add the sample to the hop's sums, and stop a tone that adds error instead of removing it."""
    share, innovation = elapsed / (shape.hop * (1.0 + track.stretch[0])), playback.innovation
    rising = 2.0 * innovation * share * track.position
    falling = 2.0 * innovation * share - rising
    for line in range(shape.lines):
        phasor = track.phasor[line]
        track.falling[line] += complex(falling * phasor.real, -falling * phasor.imag)
        track.rising[line] += complex(rising * phasor.real, -rising * phasor.imag)
    track.squares += innovation * innovation * share
    track.missing += share if playback.gap > BRIDGED else 0.0
    track.clipped += share if playback.clipped else 0.0

    if track.engaged and playback.gap == 0:
        without = innovation + track.load
        present = without - track.removed
        usual = 0.5 * track.amplitude * track.amplitude * shape.power
        added = (present * present - without * without) / (usual + without * without + TINY)
        track.harm = max(track.harm + added * elapsed, 0.0)
        if track.harm > HARM * _period(shape):
            _let_go(track, True)


def _let_go(track: Track, blamed: bool) -> None:
    """Fade the feedforward out, and look for the load afresh."""
    if blamed and track.engaged and track.engaged_for < PROBATION:
        track.strikes = min(track.strikes + 1, MOST_STRIKES)
        track.rest = 2 * HOPS << track.strikes
    track.engaged = track.points = track.doubts = track.held = 0
    track.evidence = track.harm = track.curve = 0.0


def _end_hop(shape: Shape, track: Track) -> None:
    """Measure the load over the last block, follow it, and set the pace of the next hop."""
    track.turn = (track.turn + 1) % HOPS
    track.phase = (track.phase + (shape.cycles % HOPS) / HOPS) % 1.0
    # The load that was expected is a straight line in time, and integrates exactly.
    falling = 0.5 * track.amplitude + track.change / 6.0
    rising = 0.5 * track.amplitude + track.change / 3.0
    for line in range(shape.lines):
        load, total = shape.load[line], 0j
        track.parts[line][track.turn] = track.half[line] + track.falling[line] + falling * load
        track.half[line] = track.rising[line] + rising * load
        track.falling[line] = track.rising[line] = 0j
        for hop in range(HOPS):
            total += track.parts[line][hop]
        track.measured[line] = total * (1.0 / HOPS)
    track.amplitude += track.change
    track.change = 0.0
    track.level += track.slope + 0.5 * track.curve - track.stretch[0]
    track.slope += track.curve
    track.rest = max(track.rest - 1, 0)

    if _is_fit(shape, track):
        _follow(shape, track)
    if abs(track.slope) > DETUNING or track.doubts > PATIENCE:
        _let_go(track, True)
        track.slope = 0.0

    stretch = track.slope
    if track.points > 0:
        late = track.level + (LEAD - 1.0) * track.slope + 0.5 * LEAD * LEAD * track.curve
        stretch += clip(late, -STEERING, STEERING)
    else:
        track.level = 0.0
    track.start = min((track.position - 1.0) * (1.0 + track.stretch[0]) / (1.0 + stretch), 1.0)
    track.position, track.age = track.start, 0.0
    for hop in range(WINDOW - 1, 0, -1):
        track.stretch[hop] = track.stretch[hop - 1]
    track.stretch[0] = stretch


def _is_fit(shape: Shape, track: Track) -> bool:
    """Whether the last window is fit to steer by: complete, and free of passing upsets."""
    track.filled = min(track.filled + 1, WINDOW)
    track.held = max(track.held - 1, 0)
    track.saturated = WINDOW if track.clipped > MOSTLY else max(track.saturated - 1, 0)
    track.blind = min(track.blind + 1, COASTING) if track.missing > MOSTLY else 0
    if track.blind > 0:
        track.filled = 0
    if track.blind == COASTING:
        _let_go(track, False)
    usual = 0.5 * track.amplitude * track.amplitude * shape.power
    if track.engaged and track.squares > SURPRISE * track.calm + SMALL_SURPRISE * usual:
        track.held = WINDOW + 1
    track.calm = max(track.squares, CALMING * track.calm)
    track.squares = track.missing = track.clipped = 0.0
    fading = not track.engaged and track.blend > 0.0
    return bool(track.filled == WINDOW and track.held == 0 and not fading)


def _follow(shape: Shape, track: Track) -> None:
    """Compare the last window with the learnt shape, and act on the difference."""
    lead = _anchor_lead(shape, track)
    branch = _best_branch(shape, track, lead)
    shift = (lead + branch) / shape.harmonic[shape.anchor]
    if not track.engaged and (track.points == 0 or branch != 0):
        _jump(shape, track, shift if track.points == 0 else branch / shape.harmonic[shape.anchor])
    match = ahead = total = 0.0
    for line in range(shape.lines):
        product = track.measured[line] * shape.load[line].conjugate()
        match += product.real
        ahead += product.imag * shape.harmonic[line]
        total += power(track.measured[line])
    size = match / shape.power
    # The load's lead is in radians of one line that is as sharp as the whole shape.
    lead = math.atan2(ahead / (shape.power * shape.sharpness), size)
    radians_per_hop = TURN * shape.sharpness * shape.cycles / HOPS
    # When the load passed the middle of the window: when the oscillator did, less the lead.
    time = (track.stretch[0] - track.stretch[HOPS]) / (6.0 * HOPS)
    for hop in range(HOPS):
        time -= track.stretch[hop] * (HOPS - hop) / HOPS
    time -= lead / radians_per_hop * (1.0 + track.slope)
    if track.points == 0:
        track.level, track.points = time, 2
        track.change = clip(size, 0.0, BIGGEST) - track.amplitude
        return

    surprise, growth = time - track.level, size - track.amplitude
    _correct(track, surprise, growth)
    likeness = size * match / (total + TINY) if SMALLEST < size < BIGGEST else 0.0
    if track.engaged:
        _keep(shape, track, likeness > KEPT_LIKENESS and branch == 0)
    else:
        slip = surprise * radians_per_hop
        missed = slip * slip + growth * growth / (size * size + TINY)
        _weigh(track, max(1.0 - missed / STEADY, -REFUTED) if likeness > LIKENESS else -REFUTED)
        track.before = total


def _correct(track: Track, surprise: float, growth: float) -> None:
    """Move the clock and the size towards what was measured: at first, by least squares."""
    track.points = min(track.points + 1, SETTLED)
    share, pace = 1.0 / (track.points * (track.points + 1.0)), 1.0
    if track.engaged:
        pace = track.pace + (QUICKEN if surprise * track.bias > 0.0 else -SLACKEN)
        pace = track.pace = clip(pace, SLOWEST, 1.0)
        track.bias += (surprise - track.bias) / PACE_MEMORY
        track.curve += CURVE_GAIN * pace * pace * pace * surprise
    track.level += max(LEVEL_GAIN * pace, (4.0 * track.points - 2.0) * share) * surprise
    track.slope += max(SLOPE_GAIN * pace * pace, 6.0 * share) * surprise
    if not (track.engaged and track.saturated and growth > 0.0):  # That would wind up.
        change = max(SIZE_GAIN * pace, 2.0 / track.points) * growth
        track.change = clip(change, -track.amplitude, BIGGEST - track.amplitude)


def _weigh(track: Track, evidence: float) -> None:
    """Engage a tone that has forecast the load for long enough."""
    track.evidence = clip(track.evidence + evidence, 0.0, float(PROOF))
    track.doubts += evidence <= 0.0
    if track.evidence >= PROOF:
        track.doubts = 0
        if track.rest == 0:
            track.engaged, track.engaged_for, track.points = 1, 0, SETTLED
            track.reach, track.bias, track.pace = 1.0, 0.0, FIRST_PACE


def _anchor_lead(shape: Shape, track: Track) -> float:
    """The load's lead in cycles of the anchor line, up to a whole number of them."""
    product = track.measured[shape.anchor] * shape.load[shape.anchor].conjugate()
    return math.atan2(product.imag, product.real) / TURN


def _best_branch(shape: Shape, track: Track, lead: float) -> int:
    """That whole number, as the other lines choose it."""
    order = shape.harmonic[shape.anchor]
    best, most = 0, 0.0
    for branch in range(order if order > 1 else 0):
        match = 0.0
        for line in range(shape.lines):
            shifted = shape.load[line] * _phasor((lead + branch) * shape.harmonic[line] / order)
            match += (track.measured[line] * shifted.conjugate()).real
        if match > most * CLEARLY:
            best, most = branch, match
    return best


def _jump(shape: Shape, track: Track, turns: float) -> None:
    """Move the oscillator on, and what it has measured with it."""
    track.phase = (track.phase + turns) % 1.0
    for line in range(shape.lines):
        back = _phasor(-turns * shape.harmonic[line])
        track.measured[line] *= back
        track.half[line] *= back
        for hop in range(HOPS):
            track.parts[line][hop] *= back


def _keep(shape: Shape, track: Track, alike: bool) -> None:
    """Stop a tone whose shape no longer matches, or whose lines do not answer its feedforward."""
    gain = min(track.amplitude, track.reach)
    left = claimed = 0.0
    for line in range(shape.lines):
        load, removed = track.amplitude * shape.load[line], gain * shape.removed[line]
        left += power(track.measured[line] - removed)
        claimed += power(load) - power(load - removed)
    effective = left < track.before - EFFECTIVE * min(claimed, track.before)
    track.engaged_for = min(track.engaged_for + 1, FORGIVEN)
    if track.engaged_for == FORGIVEN:
        track.strikes = 0
    good = alike and (effective or track.engaged_for < SETTLING)
    track.evidence = min(track.evidence + (1.0 if good else -REFUTED), PROOF)
    if track.evidence <= 0.0:
        _let_go(track, True)
