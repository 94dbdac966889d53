"""The sizes of the law's arrays, and of a sample's work. An export chooses its own."""

HARMONICS = 256  # Of one angle or recipe: corners as sharp as 1/500 of the period.
ORDERS = (0,)  # The only ones that have room, rising, if an export names them. 0 stands for all.
ON_TRIAL = 16  # Those of a period that is only suspected, beside a signal memory.
SHAFTS = 4  # Angles followed at once, told or found.
RECIPES = 8  # Kinds of cycle remembered.
FIRST_RECIPE = SHAFTS  # Its memory. If lower, the last shafts and the first recipes share theirs.
MEMORIES = FIRST_RECIPE + RECIPES
SIGNALS = 16  # Measured loads.
SETPOINTS = 1  # Or 0, where none is ever given.
CARRIES = SIGNALS + SETPOINTS > 0  # Whether there is a signal memory.
SIGNAL_LAGS = 4  # Of each signal. Each is four times as slow as the one before.
SECTIONS = 6  # Of the signal memory's model of the response.
BANDS = 9  # In which it looks for the error's time scale. They reach 65,000 samples.
PRODUCTS = 400  # Of its solution, in a sample, after which no further row is begun.
LAGS = 3  # States of each harmonic for a response that arrives late.
REVISIONS = 8  # Harmonics revised in one sample. It bounds a step.
VECTORS = True  # Whether the processor has vector instructions, which a microcontroller has not.
NODES = 176  # Frequencies at which the response is kept, down to a period of a million samples.
MODEL_POINTS = 2048  # Frequencies in the table of a plant model: 0.6% apart, for sharp resonances.
TAPS = 256  # Of the impulse response: a delay of 200 samples, and a tail.
TAP_BATCH = 6  # Taps solved for at each point, while they are being measured.
ORDER = 40  # Past samples from which the short memory predicts.
LANES = 4  # Sums that run side by side in a dot product. `TAPS` and `ORDER` are multiples.
LEVELS = 8  # Time scales of the finder, which reaches periods of a million samples.
SPAN = 512  # Points that it keeps at each; a power of 2.
