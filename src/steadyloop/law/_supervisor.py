"""The measured error outranks every model.

| State | Feedforward | Leaves when |
|---|---|---|
| CLEAR | Allowed | The error stays above what the feedback left alone: to CHECKING |
| CHECKING | None | The error is measured again: to CLEAR if it is as large, else to RESTING |
| RESTING | None | A wait has passed, which doubles with each recent failure: to CLEAR |
"""

import math

from steadyloop._base.subset import Int64, Record
from steadyloop.law._numbers import TINY

CLEAR, CHECKING, RESTING = range(3)
# What `review` asks of the learner.
CARRY_ON, WITHDRAW, RELEARN = range(3)

_TOLERATED = 1.6  # Power of the error, beside the feedback's alone, that a probe may cause.
_EXCESS = 3.0  # Blocks of that power, beyond what is tolerated, that end the feedforward.
_LOUDEST = 6.0  # Times that power at most is counted, so that a short upset ends nothing.
_CHECK = 2.5  # Blocks without feedforward: one to settle, and the rest to measure.
_FORGIVEN = 50.0  # Blocks of good work that cancel one failure.
_MOST_STRIKES = 6.0  # So the longest wait is 64 blocks.


class Supervisor(Record):
    state: int
    now: float  # The error's power over the last quarter of a block,
    lately: float  # over the last block or so,
    before: float  # and while nothing was applied.
    claimed: float  # What the models say it would be without feedforward.
    measured: float  # The same as `before`, but never revised by the models,
    recent: float  # and the power now, which forgets a larger past quickly.
    watched: float  # Samples behind that.
    idle: float  # Blocks since anything was applied.
    excess: float
    lasting: float
    blamed: float  # The power at which the feedforward was withdrawn.
    trusted: float
    timer: float  # Blocks.
    strikes: float
    back_offs: Int64


def review(
    supervisor: Supervisor, error: float, alone: float, acting: bool, block: float, elapsed: float
) -> int:
    """Take in one reading. `alone` is what the models say it would be without feedforward."""
    blocks, square = min(elapsed / block, 0.25), error * error
    supervisor.now += 4.0 * blocks * (square - supervisor.now)
    supervisor.lately += blocks * (square - supervisor.lately)
    supervisor.recent = supervisor.lately
    supervisor.claimed += blocks * (alone * alone - supervisor.claimed)
    supervisor.idle = 0.0 if acting else min(supervisor.idle + blocks, 2.0)
    if supervisor.idle > 1.0 or supervisor.watched == 0.0:
        # Starting up is a transient, so the later half of the time so far counts most.
        supervisor.watched += elapsed
        rate = max(2.0 * elapsed / supervisor.watched, blocks / 8.0 if supervisor.lately > 2.0 * supervisor.before else elapsed / max(16.0 * block, 4000.0))
        supervisor.before += min(rate, 1.0) * (square - supervisor.before)
        supervisor.measured = supervisor.before
    if supervisor.state != CLEAR:
        return _wait(supervisor, blocks)
    if not acting:
        supervisor.excess = max(supervisor.excess - blocks, 0.0)
        return CARRY_ON
    if supervisor.lately < 0.25 * min(supervisor.before, supervisor.measured):  # The models have earned some trust.
        supervisor.before += 0.25 * blocks * (supervisor.claimed - supervisor.before)
        supervisor.strikes = max(supervisor.strikes - blocks / _FORGIVEN, 0.0)
    ratio = min(supervisor.now / (supervisor.before + TINY), _LOUDEST)
    # A feedforward that claims to remove far more than there was should leave far less.
    idle_claim = supervisor.claimed > 3.0 * max(supervisor.before, supervisor.lately)
    tolerated = 0.5 if idle_claim else _TOLERATED
    supervisor.excess = max(supervisor.excess + blocks * (ratio - tolerated), 0.0)
    lasting = min(supervisor.lately / (supervisor.measured + TINY), 3.0) - 1.4
    supervisor.lasting = max(supervisor.lasting + 0.3 * blocks * lasting, 0.0)
    if max(supervisor.excess, supervisor.lasting) < _EXCESS:
        return CARRY_ON
    supervisor.state, supervisor.timer, supervisor.excess = CHECKING, _CHECK, 0.0
    supervisor.lasting, supervisor.before = 0.0, min(supervisor.before, supervisor.measured)
    supervisor.blamed = math.inf if idle_claim else supervisor.lately
    supervisor.watched, supervisor.trusted = TINY, supervisor.before
    return WITHDRAW


def _wait(supervisor: Supervisor, blocks: float) -> int:
    supervisor.timer -= blocks
    if supervisor.state == CHECKING and supervisor.now < 0.6 * supervisor.lately and supervisor.now > 2.0 * supervisor.trusted:
        supervisor.timer, supervisor.watched = _CHECK - 1.0, TINY  # Still ringing down.
    if supervisor.timer > 0.0:
        return CARRY_ON
    if supervisor.state == CHECKING:
        supervisor.before = max(supervisor.before, 0.5 * supervisor.trusted)
    if supervisor.state == RESTING or supervisor.blamed < 1.3 * supervisor.before:
        supervisor.state = CLEAR
        return CARRY_ON
    supervisor.state, supervisor.timer = RESTING, math.exp(math.log(2.0) * supervisor.strikes)
    supervisor.strikes = min(supervisor.strikes + 1.0, _MOST_STRIKES)
    supervisor.back_offs += 1
    return RELEARN
