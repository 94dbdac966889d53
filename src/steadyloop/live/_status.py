"""The state of a running loop, in plain words."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steadyloop.law.learner._state import (
    BRIDGED,
    ERROR_GREW,
    HOPS,
    LOAD_CHANGED,
    NO_EFFECT,
    NO_READINGS,
    PROVED,
    SATURATED,
)
from steadyloop.live import _freezing

_REASONS = {
    ERROR_GREW: "the error grew beyond what the feedback leaves by itself",
    LOAD_CHANGED: "the load is no longer the one that was learnt",
    NO_EFFECT: "the error did not answer the feedforward as expected",
    NO_READINGS: "the readings were missing or stuck, or the loop was in manual",
    SATURATED: "the actuator is saturating",
}
_SETTLING = 10  # Blocks after a change of course that still count as learning.
_COUNTS = (
    "samples",
    "bad_readings",
    "bad_intervals",
    "pauses",
    "upsets",
    "stuck",
    "saturated",
    "back_offs",
)
_TONE_FIELDS = ("stage", "engaged", "acting", "exploring", "quiet", "cycles", "speed", "variance")


@dataclass(frozen=True, slots=True)
class Status:
    """What a `Regulator` or `Compensator` is doing, and what has happened since it was reset.

    Attributes
    ----------
    phase : str
        "watching", "probing", "learning", "active", "backed off" or "frozen".
    reason : str
        Why it is in that phase, for people to read. The wording may change.
    period : float or None
        The longest period being followed, in seconds.
    feedforward : float
        What was added to the last command, probe included, before the limits.
    uncertainty : float
        The standard deviation of the learnt feedforward, in the command's units. It is infinite
        while nothing has been learnt.
    reduction : float
        The measured RMS error before the feedforward began, over that of the last period or so.
        It is 1 while nothing is applied, and while frozen, when it is not measured.
    manual : bool
        Whether the command is the operator's.
    samples : int
        Calls of `step` that advanced time.
    bad_readings, bad_intervals : int
        Readings, and values of `dt`, that could not be used.
    pauses : int
        Intervals longer than eight times `dt`, which were treated as time not observed.
    spikes, stuck : int
        Passing upsets that were kept out of the model, and samples at which the reading had long
        stood still. The feedback acts on both. They are counted only while it is learning.
    saturated : int
        Commands that the limits or the rate limit cut.
    back_offs : int
        Times that the supervisor has withdrawn a feedforward.

    Examples
    --------
    >>> from steadyloop import PID, Regulator
    >>> regulator = Regulator(PID(2.0), dt=0.01)
    >>> regulator.step(None)
    0.0
    >>> regulator.status.phase, regulator.status.bad_readings
    ('watching', 1)
    """

    phase: str
    reason: str
    period: float | None
    feedforward: float
    uncertainty: float
    reduction: float
    manual: bool
    samples: int
    bad_readings: int
    bad_intervals: int
    pauses: int
    spikes: int
    stuck: int
    saturated: int
    back_offs: int


class Monitor:
    """Reads a `Status` through views made once, since looking a field up by name is slow."""

    def __init__(self, state: NDArray[Any]) -> None:
        learner = state["learner"]
        self._playback = state.view(np.recarray)[0].playback
        self._tones = [learner["tones"][name][0] for name in _TONE_FIELDS]
        self._scalars: dict[str, Any] = {
            name: part[name].data
            for part in (learner, state)
            for name in part.dtype.names or ()
            if part.dtype[name].kind in "if"
        }

    def status(self) -> Status:
        read = self._scalars
        columns = (column.tolist() for column in self._tones)
        tones = [row[1:] for row in zip(*columns, strict=True) if row[0] == PROVED]
        period = max(
            (HOPS / (cycles * speed) for *_, cycles, speed, _ in tones if cycles * speed > 0.0),
            default=None,
        )
        variance = sum(tone[-1] for tone in tones)
        acting = any(acting for _, acting, *_ in tones)
        if read["frozen"][0]:
            acting, period = _freezing.describe(self._playback)
            phase, reason = "frozen", "following the load" if acting else "the load is not in sight"
        else:
            phase, reason = self._phase(tones)
        if manual := bool(read["manual"][0]):
            reason = "the loop is in manual"
        elif read["gap"][0] > BRIDGED and not read["frozen"][0] and acting:
            reason = "the readings are missing, so it is coasting on what it has learnt"
        before, now = read["before"][0], read["now"][0]
        measured = acting and not read["frozen"][0]
        return Status(
            phase,
            reason,
            period and period * read["dt"][0],
            read["feedforward"][0],
            math.sqrt(variance) if variance > 0.0 else math.inf,
            math.sqrt(before / now) if measured and before > 0.0 and now > 0.0 else 1.0,
            manual,
            *[read[name][0] for name in _COUNTS],
        )

    def _phase(self, tones: list[tuple[Any, ...]]) -> tuple[str, str]:
        engaged = [tone for tone in tones if tone[0]]
        if any(exploring for _, _, exploring, *_ in engaged):
            return "probing", "measuring how the loop answers at the load's frequencies"
        if any(acting and quiet < _SETTLING * HOPS for _, acting, _, quiet, *_ in engaged):
            return "learning", "the feedforward is settling on the load"
        if any(acting for _, acting, *_ in engaged):
            return "active", "cancelling the error that repeats"
        if reason := _REASONS.get(self._scalars["reason"][0]):
            return "backed off", reason
        if tones:
            return "watching", "the error repeats, but the loop's response there is not yet known"
        if not self._scalars["learns"][0]:
            return "watching", "learning is switched off"
        return "watching", "nothing in the error has been shown to repeat"
