"""Everything a running regulator remembers, as plain records of numbers.

Time is counted in nominal samples. A *tone* is one oscillator of the internal model, and its
*lines* are its harmonics. A *block* is a whole number of the tone's periods, and is cut into
*hops*; the slow work happens at the end of a hop.
"""

from typing import Any

import numpy as np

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
    """A record of `fields`, plus space-separated names of scalars under the keys real and whole."""
    kinds = {"real": "f8", "whole": "i8", "complex": "c16"}
    scalars = [(name, kinds[kind]) for kind, names in plain.items() for name in names.split()]
    return np.dtype([*fields, *scalars], align=True)


LINE = record(
    ("parts", "c16", (4, HOPS)),  # Each signal's amplitude under the last triangular windows.
    ("rising", "c16", 4),  # The first half of the triangle still open.
    ("value", "c16", 4),  # Each signal's amplitude over the last block.
    ("history", "c16", HISTORY),
    ("weight", STREAM),  # The error that the line would cause with no feedforward.
    complex="response load gap level last_level before snapshot correlation mean_step mean_change delay arrived area",
    real="alone noise doubt measured_at scatter excitation certainty ceiling stall",
    whole="stage age recorded gap_hops tries failures wait",
)

TONE = record(
    ("phasor", "f8", (2, HARMONICS)),
    ("force", "f8", (4, HARMONICS)),  # Real and imaginary parts at the hop's start, and changes.
    ("expected", "f8", (4, HARMONICS)),  # Likewise for the error that is expected to remain.
    ("sums", "f8", (3, 4, HARMONICS)),  # For each measured signal, under a falling and rising ramp.
    ("lines", LINE, HARMONICS),
    ("clock", STREAM),  # When the load reaches the end of each hop.
    ("durations", "f8", WINDOW),
    ("totals", "f8", (7, WINDOW + 1)),  # Plain sums over the last hops, and over the open one.
    real="remainder innovation position speed error_offset command_offset evidence calm surprise strength variance company removed slip beating "
    "effort_penalty",
    complex="reference",
    whole="stage brood cycles wanted_cycles count anchor hops turn spoilt held blind forecasting foreseen engaged acting quiet "
    "trial rest strikes engaged_for blocks",
)

SEARCH = record(
    ("rings", "f8", (OCTAVES, SPAN)),
    ("counts", "i8", OCTAVES),
    ("due", "i8", OCTAVES),
    ("spectrum", "c16", SPAN // 2),
    ("power", "f8", SPAN // 2),
    ("peak_bin", "f8", PEAKS),
    ("peak_used", "i8", PEAKS),
    ("peak_power", "f8", PEAKS),
    real="centre total",
    whole="task octave length peaks",
)

LEARNER = record(
    ("tones", TONE, TONES),
    ("search", SEARCH),
    ("known_frequency", "f8", MEMORIES),
    ("known_response", "c16", MEMORIES),
    ("inverse_model", "c16", MODEL_POINTS),
    real="period_hint probe_limit room last_error unsampled alone centre period clipping_for unclipped_for swell excess "
    "now before rest command elapsed",
    whole="has_model memories broods lead gap strikes reason back_offs upsets unchanged stuck",
)
