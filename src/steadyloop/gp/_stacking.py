"""A learnt linear blend of a stream's priors, for a weight that swings to and fro.

No single Brownian prior foresees a turn. Their predictions are different filters of the same past,
though, so a ridge regression on them comes close to the best linear predictor.
"""

from typing import Any

import numpy as np

from steadyloop._base.compiler import stage
from steadyloop.gp._streaming import Stream, extrapolate, power

TERMS = 4  # Priors blended with the base one. More add little, and take longer to learn.
_MEMORY = 0.99  # A hundred forecasts span several swings.
_RIDGE = 0.02  # Share of each term's power. It keeps the blend's gain, and its risk, modest.
_SWEEPS = 6  # Of Gauss-Seidel for each new point, which starts from the last solution.
_SCORE_RATE = 0.05  # At which the blend and the best single prior are compared.

Stack = Any  # A record of STACK.
STACK = np.dtype(
    [
        ("gram", "c16", (TERMS, TERMS)),
        ("target", "c16", TERMS),
        ("mix", "c16", TERMS),
        ("advantage", "f8"),  # Running mean of the squared error that it saves.
    ],
    align=True,
)


@stage
def start(stack: Stack) -> None:
    stack.advantage = 0.0
    for row in range(TERMS):
        stack.target[row] = stack.mix[row] = 0.0
        for column in range(TERMS):
            stack.gram[row, column] = 0.0


@stage
def judge(stack: Stack, stream: Stream, priors: tuple[int, ...], value: complex) -> None:
    """Learn from the stream's forecasts of `value`. The last of `priors` is the base."""
    base = stream.forecast[priors[TERMS]]
    left = value - base
    for row in range(TERMS):
        term = stream.forecast[priors[row]] - base
        left -= stack.mix[row] * term
        stack.target[row] = _MEMORY * stack.target[row] + term.conjugate() * (value - base)
        for column in range(TERMS):
            product = term.conjugate() * (stream.forecast[priors[column]] - base)
            stack.gram[row, column] = _MEMORY * stack.gram[row, column] + product
    saved = power(value - stream.forecast[stream.best]) - power(left)
    stack.advantage += _SCORE_RATE * (saved - stack.advantage)
    for step in range(_SWEEPS * TERMS):
        row = step % TERMS
        own = stack.gram[row, row].real
        slope = stack.target[row] - _RIDGE * own * stack.mix[row]
        for column in range(TERMS):
            slope -= stack.gram[row, column] * stack.mix[column]
        stack.mix[row] += slope * (1.0 / ((1.0 + _RIDGE) * own + 1e-300))


@stage
def predict(stack: Stack, stream: Stream, priors: tuple[int, ...], ahead: float) -> complex:
    """The blend's prediction, which holds near the horizon of the forecasts that it learnt from."""
    base = mean = extrapolate(stream, priors[TERMS], ahead)
    for row in range(TERMS):
        mean += stack.mix[row] * (extrapolate(stream, priors[row], ahead) - base)
    return mean
