"""One sample of a frozen regulator."""

from typing import Any

from steadyloop._base.compiler import stage


@stage
def note_shortfall(playback: Any, shortfall: float) -> None:
    """Record by how much the command really applied in the last sample differed from the plan."""


@stage
def step(playback: Any, error: float, elapsed: float) -> float:
    """The feedforward for this sample. `error` is NaN if there is no reading."""
    return 0.0
