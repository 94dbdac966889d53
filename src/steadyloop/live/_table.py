"""What was learnt against a shaft, as a plain table over one turn."""

import numbers

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.errors import InputError
from steadyloop._base.views import leaves
from steadyloop.law._angle import TOLD
from steadyloop.law._capacity import SHAFTS
from steadyloop.law.storage._learnt import Learnt

_MOST_POINTS = 2**24  # As many as the finest encoders have counts.


def learnt_shafts(learnt: Learnt) -> list[int]:
    """The told shafts against which something was learnt."""
    return [shaft for shaft in range(SHAFTS) if learnt.memories[shaft].kind == TOLD]


def table_of(learnt: Learnt, points: object, shaft: object) -> NDArray[np.float64]:
    """The feedforward at so many `points`, evenly spaced from the angle 0."""
    count = checked_whole("points", points, 1, _MOST_POINTS)
    place = checked_whole("shaft", shaft, 0, SHAFTS - 1)
    if place not in (shafts := learnt_shafts(learnt)):
        remedy = 'Give its angle to each step, and run until status.phase is "active".'
        others = f"Give shaft {' or '.join(map(str, shafts))}."
        raise InputError(
            f"Nothing has been learnt against shaft {place}. {others if shafts else remedy}"
        )
    forces = leaves(learnt.memories[place])["harmonics.force"]
    spectrum = np.zeros(count, np.complex128)
    np.add.at(spectrum, np.arange(1, forces.size + 1) % count, forces)
    return np.fft.ifft(spectrum, norm="forward").real.copy()


def checked_whole(name: str, value: object, least: int, most: int) -> int:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (whole and isinstance(value, numbers.Integral) and least <= int(value) <= most):
        raise InputError(f"{name} is {value!r:.60}; give a whole number from {least} to {most}.")
    return int(value)
