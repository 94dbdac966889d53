"""Handing the feedforward from the learner to the playback and back. Plain Python, not compiled."""

from typing import Any


def freeze(learner: Any, playback: Any) -> None:
    """Fill `playback` with what `learner` has learnt, in step with the load."""


def resume(learner: Any, playback: Any) -> None:
    """Put `learner` back in step with the load, from `playback`."""


def restart(playback: Any) -> None:
    """Keep what was learnt, and forget the load's phase: the state of the exported C after init."""
