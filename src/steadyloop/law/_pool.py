"""Pools a few readings, so that a `THRIFTY` law need not review them at every sample.

The arbiter goes by mean squares alone, so it loses nothing but a little time.
"""

import math

from steadyloop._base.subset import Record

_SAMPLES = 8.0  # In a pool: less than the shortest time over which the meter averages.


class Pool(Record):
    full: bool
    elapsed: float
    error: float  # Sums of squares over that time, and root mean squares once it is full.
    alone: float


def add(pool: Pool, error: float, alone: float, elapsed: float, busy: bool) -> bool:
    """Take in the error with and without feedforward, and say whether that filled the pool.

    A sample that is `busy` with other slow work fills it only if it is overdue.
    """
    if pool.full:
        pool.full, pool.elapsed, pool.error, pool.alone = False, 0.0, 0.0, 0.0
    pool.elapsed += elapsed
    pool.error += elapsed * error * error
    pool.alone += elapsed * alone * alone
    if pool.elapsed >= (2.0 * _SAMPLES if busy else _SAMPLES):
        pool.full = True
        pool.error = math.sqrt(pool.error / pool.elapsed)
        pool.alone = math.sqrt(pool.alone / pool.elapsed)
    return pool.full
