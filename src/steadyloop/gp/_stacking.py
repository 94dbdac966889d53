"""A learnt linear blend of a stream's priors, for a weight that swings to and fro.

No single Brownian prior foresees a turn. Their predictions are different filters of the same past,
though, so a ridge regression on them comes close to the best linear predictor.
"""

from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.gp._streaming import Stream, extrapolate, power

TERMS = 4  # Priors blended with the base one. More add little, and take longer to learn.
BLENDED = (0, 2, 4, 7, 5)  # Weight priors, as unlike as can be.
_MEMORY = 0.99  # A hundred forecasts span several swings.
_RIDGE = 0.02  # Share of each term's power. It keeps the blend's gain, and its risk, modest.
_SWEEPS = 6  # Of Gauss-Seidel for each new point, which starts from the last solution.
_SCORE_RATE = 0.05  # At which the blend and the best single prior are compared.


class Stack(Record):
    gram: Annotated[Array[Array[complex]], TERMS, TERMS]
    target: Annotated[Array[complex], TERMS]
    mix: Annotated[Array[complex], TERMS]
    advantage: float  # Running mean of the squared error that it saves.


def start(stack: Stack) -> None:
    stack.advantage = 0.0
    for row in range(TERMS):
        stack.target[row] = stack.mix[row] = 0.0
        for column in range(TERMS):
            stack.gram[row][column] = 0.0


def judge(stack: Stack, stream: Stream, value: complex) -> None:
    """Learn from the stream's forecasts of `value`. The last of `BLENDED` is the base."""
    base = stream.forecast[BLENDED[TERMS]]
    left = value - base
    for row in range(TERMS):
        term = stream.forecast[BLENDED[row]] - base
        left -= stack.mix[row] * term
        stack.target[row] = _MEMORY * stack.target[row] + term.conjugate() * (value - base)
        for column in range(TERMS):
            product = term.conjugate() * (stream.forecast[BLENDED[column]] - base)
            stack.gram[row][column] = _MEMORY * stack.gram[row][column] + product
    saved = power(value - stream.forecast[stream.best]) - power(left)
    stack.advantage += _SCORE_RATE * (saved - stack.advantage)
    for step in range(_SWEEPS * TERMS):
        row = step % TERMS
        own = stack.gram[row][row].real
        slope = stack.target[row] - _RIDGE * own * stack.mix[row]
        for column in range(TERMS):
            slope -= stack.gram[row][column] * stack.mix[column]
        stack.mix[row] += slope * (1.0 / ((1.0 + _RIDGE) * own + 1e-300))


def predict(stack: Stack, stream: Stream, ahead: float) -> complex:
    """The blend's prediction, which holds near the horizon of the forecasts that it learnt from."""
    base = mean = extrapolate(stream, BLENDED[TERMS], ahead)
    for row in range(TERMS):
        mean += stack.mix[row] * (extrapolate(stream, BLENDED[row], ahead) - base)
    return mean
