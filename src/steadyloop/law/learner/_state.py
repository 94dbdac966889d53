"""Everything a running regulator remembers, as plain records of numbers.

Time is counted in nominal samples. A *tone* is one oscillator of the internal model, and its
*lines* are its harmonics. A *block* is a whole number of the tone's periods, and is cut into
*hops*; the slow work happens at the end of a hop.
"""

from typing import Any

import numpy as np

from steadyloop.gp._stacking import STACK
from steadyloop.gp._streaming import STREAM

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

# Numba's records have no static type; these names say which record an argument is.
Line = Any
Tone = Any
Search = Any
Learner = Any
Loop = Any


def record(*fields: tuple[Any, ...], **plain: str) -> np.dtype[np.void]:
    """A record of `fields`, and of the scalars named under the keys real, whole and complex."""
    kinds = {"real": "f8", "whole": "i8", "complex": "c16"}
    scalars = [(name, kinds[kind]) for kind, names in plain.items() for name in names.split()]
    return np.dtype([*fields, *scalars], align=True)


LINE = record(
    ("stage", "i8"),
    ("age", "i8"),  # Hops for which its measurements have been fit to use.
    ("parts", "c16", (4, HOPS)),  # Each signal's amplitude under the last triangular windows.
    ("rising", "c16", 4),  # The first half of the triangle still open.
    ("value", "c16", 4),  # Each signal's amplitude over the last block.
    ("load", "c16"),  # The error that it would have caused with no feedforward,
    ("weight", STREAM),  # the posterior of that,
    ("stack", STACK),  # a blend of its priors,
    ("history", "c16", HISTORY),  # and its value in the last blocks,
    ("recorded", "i8"),  # of which there have been so many.
    ("gap", "c16"),  # What is left of a change of feedforward that is being ramped in,
    ("gap_hops", "i8"),  # and the hops left for it; negative until the ramp begins.
    # The loop's response.
    ("response", "c16"),
    ("delay", "c16"),  # In samples: j times the derivative of log(response) by frequency.
    ("measured_at", "f8"),  # The fundamental at which both were measured.
    ("arrived", "c16"),  # The feedforward, delayed.
    # A probe.
    ("level", "c16"),  # The feedforward of this trial,
    ("last_level", "c16"),  # and what was really applied in the one before.
    ("ceiling", "f8"),  # The largest level allowed.
    ("largest", "f8"),  # And the largest feedforward that is believed.
    ("before", "c16"),  # The load when the trial began,
    ("snapshot", "c16"),  # at the last look,
    ("area", "c16"),  # and summed over its hops.
    ("doubt", "f8"),  # The variance of one trial's change in error.
    ("certainty", "f8"),  # One over the variance of the drift that all trials share,
    ("mean_step", "c16"),  # with the running means that take it out,
    ("mean_change", "c16"),
    ("correlation", "c16"),  # and the weighted sums of a least-squares fit.
    ("excitation", "f8"),
    ("scatter", "f8"),
    ("tries", "i8"),
    ("failures", "i8"),
    ("wait", "i8"),  # Blocks until it may be probed again.
    # Supervision.
    ("alone", "f8"),  # The power of the load, as far as the measured error has borne it out,
    ("proven", "f8"),  # and the most of it that was ever removed cleanly.
    ("noise", "f8"),  # The variance of one block's measurement.
    ("first", "f8"),  # The power of the load as measured, before it was cancelled.
    ("stall", "f8"),  # Recent blocks in which the feedforward did not do its job.
)

TONE = record(
    ("stage", "i8"),
    ("brood", "i8"),  # Shared by tones that were found in the same spectrum.
    # The oscillator.
    ("cycles", "i8"),  # Periods in a block,
    ("wanted_cycles", "i8"),  # and as many as there should be.
    ("turn", "i8"),  # Which hop of the block this is,
    ("position", "f8"),  # how much of it has passed,
    ("speed", "f8"),  # and how much passes in a sample.
    ("durations", "f8", WINDOW),  # Of the last hops, newest first.
    ("phasor", "f8", (2, HARMONICS)),
    # Its clock.
    ("clock", STREAM),  # When the load reaches the end of each hop.
    ("anchor", "i8"),  # The line that keeps time; -1 until one is chosen,
    ("reference", "c16"),  # and its load when in step; 0 until that is taken.
    ("slip", "f8"),  # The square of the error in its last forecast phase.
    ("beating", "f8"),  # The share of recent blocks in which its size changed as much.
    # Its lines.
    ("count", "i8"),
    ("lines", LINE, HARMONICS),
    ("force", "f8", (4, HARMONICS)),  # Real and imaginary parts at the hop's start, and changes.
    ("expected", "f8", (4, HARMONICS)),  # Likewise for the error that is expected to remain,
    ("remainder", "f8"),  # which is this at the present sample.
    ("strength", "f8"),  # The power of all their loads,
    ("removed", "f8"),  # and how much of it the model says is removed.
    ("variance", "f8"),  # Of the feedforward.
    ("effort_penalty", "f8"),
    # Its measurements.
    ("error_offset", "f8"),
    ("command_offset", "f8"),
    ("innovation", "f8"),  # The error that no trusted tone expected.
    ("sums", "f8", (3, 4, HARMONICS)),  # For each measured signal, under a falling and rising ramp.
    ("totals", "f8", (7, WINDOW + 1)),  # Plain sums over the open hop and the last ones.
    ("spoilt", "i8"),  # Hops until a window is fit to learn from.
    ("blind", "i8"),  # Hops without readings.
    ("calm", "f8"),  # The usual power of the innovation,
    ("surprise", "f8"),  # that of an upset a block ago,
    ("held", "i8"),  # and the hops for which learning has waited on it.
    # Its standing.
    ("blocks", "i8"),  # Learnt from since it went into the shadow.
    ("forecasting", "i8"),  # Whether forecasts are on record,
    ("foreseen", "i8"),  # and whether the last were good.
    ("evidence", "f8"),
    ("failing", "i8"),  # Blocks without any.
    ("company", "f8"),  # The power of the whole error when it was found.
    ("engaged", "i8"),  # Whether it may act,
    ("engaged_for", "i8"),  # for how many blocks it has,
    ("rest", "i8"),  # or how many good ones it must wait.
    ("strikes", "i8"),
    ("damped", "i8"),  # Whether it has rung, and is held to slow priors.
    ("acting", "i8"),  # Hops until its feedforward has left the window.
    ("quiet", "i8"),  # Hops since its feedforward last changed course.
    ("trial", "i8"),  # One more than the hops into a trial; 0 outside one.
    ("exploring", "i8"),  # Whether that trial probes, and does not merely begin to cancel.
)

SEARCH = record(
    ("rings", "f8", (OCTAVES, SPAN)),
    ("counts", "i8", OCTAVES),
    ("due", "i8", OCTAVES),
    ("task", "i8"),  # The slice of work that was done last,
    ("octave", "i8"),  # on this octave's newest points,
    ("length", "i8"),  # so many of them,
    ("centre", "f8"),  # which have this mean.
    ("spectrum", "c16", SPAN // 2),
    ("power", "f8", SPAN // 2),
    ("total", "f8"),
    ("peaks", "i8"),
    ("peak_bin", "f8", PEAKS),
    ("peak_power", "f8", PEAKS),
    ("peak_used", "i8", PEAKS),
)

LEARNER = record(
    ("tones", TONE, TONES),
    ("lead", "i8"),  # The strongest proved tone,
    ("centre", "f8"),  # with its offset
    ("period", "f8"),  # and period.
    ("broods", "i8"),
    ("search", SEARCH),
    ("known_frequency", "f8", MEMORIES),
    ("known_response", "c16", MEMORIES),
    ("memories", "i8"),
    # Settings.
    ("period_hint", "f8"),
    ("has_model", "i8"),
    ("inverse_model", "c16", MODEL_POINTS),  # Its logarithm.
    ("probe_limit", "f8"),
    ("room", "f8"),  # The largest amplitude of feedforward that is worth planning.
    # The last sample.
    ("last_error", "f8"),
    ("command", "f8"),
    ("elapsed", "f8"),
    ("unsampled", "f8"),  # Time not yet given to the search.
    ("gap", "i8"),  # Missing readings in a row,
    ("unchanged", "i8"),  # and equal ones.
    # Supervision, in powers of the error.
    ("now", "f8"),
    ("before", "f8"),  # Measured when nothing was applied.
    ("alone", "f8"),  # What the feedback would leave by itself,
    ("swell", "f8"),  # or more for a while, if tones that are not cancelled beat.
    ("excess", "f8"),  # Harm done lately, in periods of that.
    ("strikes", "i8"),
    ("rest", "f8"),  # Samples until any tone may engage.
    ("reason", "i8"),
    ("clipping_for", "f8"),
    ("unclipped_for", "f8"),
    whole="back_offs upsets stuck",  # Counts for the status.
)
