"""Everything a running regulator remembers, as plain records of numbers.

Time is counted in nominal samples. A *tone* is one oscillator of the internal model, and its
*lines* are its harmonics. A *block* is a whole number of the tone's periods, and is cut into
*hops*; the slow work happens at the end of a hop.
"""

from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.gp._stacking import Stack
from steadyloop.gp._streaming import Stream

TONES = 6  # Unrelated frequencies followed at once, those still on trial included.
HARMONICS = 256  # Lines in a tone: corners as sharp as 1/500 of the period.
HOPS = 4  # Hops in a block. More would react little sooner, since a window spans a block anyway.
WINDOW = HOPS + 1  # Hops that one measurement spans: a block, with tapered ends.
REVIEW = WINDOW % HOPS  # The hop of each block at which it is judged: where the first window ends.
HISTORY = 16  # Blocks of evidence kept for each line.
OCTAVES = 10  # Time scales of the search, which reaches periods of 100,000 samples.
SPAN = 512  # Points that the search keeps at each time scale.
PEAKS = 48  # Spectral peaks considered in one search.
MEMORIES = 32  # Measured responses of the loop that outlive their tone.
MODEL_POINTS = 512  # Frequencies at which a plant model given as a hint is tabulated.

LARGEST = 1e30  # No real signal is larger, and products of several still do not overflow.
ROUNDING = 1e-10  # Beside the largest signal in a loop, anything smaller is its last digits.
BRIDGED = 3  # Missing readings in a row that are treated as a hiccup, not as a gap.
LONGEST_STEP = 8.0  # Samples. A longer step is a pause, and what happened in it is unknown.

# The signals that each line measures.
ERROR, COMMAND, SHORTFALL, FORCE = range(4)
# A line's stage: not seen; seen, with the loop's response unknown; under probe; response known.
ABSENT, SEEN, PROBED, KNOWN = range(4)
# A tone's stage: unused; predicting in the shadow; proved; fading out.
FREE, SHADOW, PROVED, LEAVING = range(4)
# Why the supervisor last backed off.
NO_REASON, ERROR_GREW, LOAD_CHANGED, NO_EFFECT, NO_READINGS, SATURATED = range(6)


class Line(Record):
    stage: int
    age: int  # Hops for which its measurements have been fit to use.
    parts: Annotated[
        Array[Array[complex]], 4, HOPS
    ]  # Each signal's amplitude under the last triangular windows.
    rising: Annotated[Array[complex], 4]  # The first half of the triangle still open.
    value: Annotated[Array[complex], 4]  # Each signal's amplitude over the last block.
    load: complex  # The error that it would have caused with no feedforward,
    weight: Stream  # the posterior of that,
    stack: Stack  # a blend of its priors,
    history: Annotated[Array[complex], HISTORY]  # and its value in the last blocks,
    recorded: int  # of which there have been so many.
    gap: complex  # What is left of a change of feedforward that is being ramped in,
    gap_hops: int  # and the hops left for it; negative until the ramp begins.
    # The loop's response.
    response: complex
    delay: complex  # In samples: j times the derivative of log(response) by frequency.
    measured_at: float  # The fundamental at which both were measured.
    arrived: complex  # The feedforward, delayed.
    # A probe.
    level: complex  # The feedforward of this trial,
    last_level: complex  # and what was really applied in the one before.
    ceiling: float  # The largest level allowed.
    largest: float  # And the largest feedforward that is believed.
    before: complex  # The load when the trial began,
    snapshot: complex  # at the last look,
    area: complex  # and summed over its hops.
    doubt: float  # The variance of one trial's change in error.
    certainty: float  # One over the variance of the drift that all trials share,
    mean_step: complex  # with the running means that take it out,
    mean_change: complex
    correlation: complex  # and the weighted sums of a least-squares fit.
    excitation: float
    scatter: float
    tries: int
    failures: int
    wait: int  # Blocks until it may be probed again.
    # Supervision.
    alone: float  # The power of the load, as far as the measured error has borne it out,
    proven: float  # and the most of it that was ever removed cleanly.
    noise: float  # The variance of one block's measurement.
    first: float  # The power of the load as measured, before it was cancelled.
    stall: float  # Recent blocks in which the feedforward did not do its job.


class Tone(Record):
    stage: int
    brood: int  # Shared by tones that were found in the same spectrum.
    # The oscillator.
    cycles: int  # Periods in a block,
    wanted_cycles: int  # and as many as there should be.
    turn: int  # Which hop of the block this is,
    position: float  # how much of it has passed,
    speed: float  # and how much passes in a sample.
    durations: Annotated[Array[float], WINDOW]  # Of the last hops, newest first.
    phasor: Annotated[Array[Array[float]], 2, HARMONICS]
    # Its clock.
    clock: Stream  # When the load reaches the end of each hop.
    anchor: int  # The line that keeps time; -1 until one is chosen,
    reference: complex  # and its load when in step; 0 until that is taken.
    slip: float  # The square of the error in its last forecast phase.
    beating: float  # The share of recent blocks in which its size changed as much.
    # Its lines.
    count: int
    lines: Annotated[Array[Line], HARMONICS]
    force: Annotated[
        Array[Array[float]], 4, HARMONICS
    ]  # Real and imaginary parts at the hop's start, and changes.
    expected: Annotated[
        Array[Array[float]], 4, HARMONICS
    ]  # Likewise for the error that is expected to remain,
    remainder: float  # which is this at the present sample.
    strength: float  # The power of all their loads,
    removed: float  # and how much of it the model says is removed.
    variance: float  # Of the feedforward.
    effort_penalty: float
    # Its measurements.
    error_offset: float
    command_offset: float
    innovation: float  # The error that no trusted tone expected.
    sums: Annotated[
        Array[Array[Array[float]]], 3, 4, HARMONICS
    ]  # For each measured signal, under a falling and rising ramp.
    totals: Annotated[
        Array[Array[float]], 7, WINDOW + 1
    ]  # Plain sums over the open hop and the last ones.
    spoilt: int  # Hops until a window is fit to learn from.
    blind: int  # Hops without readings.
    calm: float  # The usual power of the innovation,
    surprise: float  # that of an upset a block ago,
    held: int  # and the hops for which learning has waited on it.
    # Its standing.
    blocks: int  # Learnt from since it went into the shadow.
    forecasting: int  # Whether forecasts are on record,
    foreseen: int  # and whether the last were good.
    evidence: float
    failing: int  # Blocks without any.
    company: float  # The power of the whole error when it was found.
    engaged: int  # Whether it may act,
    engaged_for: int  # for how many blocks it has,
    rest: int  # or how many good ones it must wait.
    strikes: int
    damped: int  # Whether it has rung, and is held to slow priors.
    acting: int  # Hops until its feedforward has left the window.
    quiet: int  # Hops since its feedforward last changed course.
    trial: int  # One more than the hops into a trial; 0 outside one.
    exploring: int  # Whether that trial probes, and does not merely begin to cancel.


class Search(Record):
    rings: Annotated[Array[Array[float]], OCTAVES, SPAN]
    counts: Annotated[Array[int], OCTAVES]
    due: Annotated[Array[int], OCTAVES]
    task: int  # The slice of work that was done last,
    octave: int  # on this octave's newest points,
    length: int  # so many of them,
    centre: float  # which have this mean.
    spectrum: Annotated[Array[complex], SPAN // 2]
    power: Annotated[Array[float], SPAN // 2]
    total: float
    peaks: int
    peak_bin: Annotated[Array[float], PEAKS]
    peak_power: Annotated[Array[float], PEAKS]
    peak_used: Annotated[Array[int], PEAKS]


class Learner(Record):
    tones: Annotated[Array[Tone], TONES]
    lead: int  # The strongest proved tone,
    centre: float  # with its offset
    period: float  # and period.
    broods: int
    search: Search
    known_frequency: Annotated[Array[float], MEMORIES]
    known_response: Annotated[Array[complex], MEMORIES]
    memories: int
    # Settings.
    period_hint: float
    has_model: int
    inverse_model: Annotated[Array[complex], MODEL_POINTS]  # Its logarithm.
    probe_limit: float
    room: float  # The largest amplitude of feedforward that is worth planning.
    # The last sample.
    last_error: float
    command: float
    elapsed: float
    unsampled: float  # Time not yet given to the search.
    gap: int  # Missing readings in a row,
    unchanged: int  # and equal ones.
    # Supervision, in powers of the error.
    now: float
    before: float  # Measured when nothing was applied.
    alone: float  # What the feedback would leave by itself,
    swell: float  # or more for a while, if tones that are not cancelled beat.
    excess: float  # Harm done lately, in periods of that.
    strikes: int
    rest: float  # Samples until any tone may engage.
    reason: int
    clipping_for: float
    unclipped_for: float
    back_offs: int
    upsets: int
    stuck: int
