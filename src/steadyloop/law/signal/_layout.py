"""The order of the signal memory's terms, and of the regression's unknowns.

The feedforward is a weighted sum of *terms*. The unknowns are the coefficients of the loop's
response, and then those weights.
"""

from steadyloop.law._capacity import CARRIES, SECTIONS, SIGNAL_LAGS, SIGNALS

# Of the setpoint.
POSITION, SPEED, ACCELERATION, FRICTION, SETPOINT_TERMS = range(1, 6)
CONSTANT, FIRST_SIGNAL = 0, SETPOINT_TERMS
# Of each signal: itself, what each of its lags has yet to follow, and an even and an odd curve.
GAIN, FIRST_LAG, EVEN = 0, 1, 1 + SIGNAL_LAGS
ODD, SIGNAL_TERMS = EVEN + 1, EVEN + 2

TERMS = CARRIES * (FIRST_SIGNAL + SIGNALS * SIGNAL_TERMS)
UNKNOWNS = CARRIES * (SECTIONS + TERMS)


def first_term(signal: int) -> int:
    """That of a `signal`; or the number of terms, if there are so many signals."""
    return FIRST_SIGNAL + signal * SIGNAL_TERMS
