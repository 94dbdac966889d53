"""Which harmonic each line of a cycle memory holds.

The library has a line for every order from 1 up. An export may have lines for a few orders only.
"""

from steadyloop.law._capacity import HARMONICS, ORDERS

SPARSE = ORDERS[0] > 0
HIGHEST_ORDER = ORDERS[-1] if SPARSE else HARMONICS


def order_of(index: int) -> int:
    return ORDERS[index] if SPARSE else index + 1


def lines_up_to(order: int) -> int:
    """How many lines hold this `order` or a lower one."""
    if not SPARSE:
        return min(order, HARMONICS)
    count = 0
    for index in range(HARMONICS):
        count += ORDERS[index] <= order
    return count
