"""The state of a running loop, in plain words."""

import math
from dataclasses import dataclass

from steadyloop.control._state import Loop


@dataclass(frozen=True)
class Status:
    phase: str
    reason: str
    period: float | None
    feedforward: float
    uncertainty: float
    reduction: float


def read_status(loop: Loop) -> Status:
    return Status("watching", "", None, float(loop.feedforward), math.inf, 1.0)
