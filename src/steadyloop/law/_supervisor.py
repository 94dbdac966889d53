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
from steadyloop.law.cycle._hops import SHORTEST_BLOCK

CLEAR, CHECKING, RESTING = range(3)
# What `review` asks of the learner: nothing; to withdraw; or that, having done harm, it start anew.
CARRY_ON, WITHDRAW, BLAME = range(3)

_TOLERATED = 1.6  # Power of the error, beside the feedback's alone, that a probe may cause,
_TOLERATED_FOR_LONG = 1.4  # and that is borne for more than a few blocks.
_EXCESS = 3.0  # Blocks of that power, beyond what is tolerated, that end the feedforward.
_LOUDEST = 6.0  # Times that power at most is counted, so that a short upset ends nothing.
_TRUSTED = 0.25  # Of that power, below which the models may vouch for a load that has grown.
_CHECK = 2.5  # Blocks without feedforward: one to settle, and the rest to measure.
_DECAYING = 0.9  # Share of its last power below which the error still rings down, in a check.
_BASELINE_SAMPLES = 4000.0  # The least time over which a baseline falls, since loads pause.
_OVERLOADED, _RELIEVED = 0.6, 0.4  # Shares of the time at a limit that begin and end an overload.
# A load whose power surges this much, and holds the command at a limit for this share of the time,
# must last so many blocks to be learnt. If it ended, a feedforward that large would be the upset.
_SURGE, _CUT_OFF, _SURGE_REST = 16.0, 0.02, 12.0
_NEVER = 1e-4  # A share of the time at a limit that is as good as none.
_CENTRED = 1.5  # Blocks with the error near 0, after which a mean far from it is out of date.
_OLDEST = 1e7  # Samples. Ages stop here, where single precision still counts.
_FORGIVEN = 50.0  # Blocks of good work that cancel one failure.
_OUTLIER = 30.0  # Times the recent peak of the error, beyond which a reading is not learnt from,
_MOST_OUTLIERS = 3.0  # unless there are more of them than this.
_REST = 4.0  # Blocks of the first wait: long beside the harm that led to it.
_MOST_STRIKES = 6.0  # So the longest wait is 64 times the first.


class Supervisor(Record):
    state: int
    age: float  # In samples.
    mean: float  # Of the error. That is the feedback's job, and powers are taken about it.
    centred: float  # Blocks for which the error has been nearer to 0 than to that.
    peak: float  # The largest recent distance from the mean,
    outliers: float  # and a fading count of the readings far beyond that.
    limited: float  # The recent share of the time in which the command was at a limit.
    overloaded: bool
    now: float  # The error's power over the last quarter of a block,
    lately: float  # over the last block or so,
    measured: float  # and while nothing was applied.
    claimed: float  # What the models say it would be without feedforward.
    before: float  # The baseline: `measured`, as far as they have earned the right to revise it.
    watched: float  # Samples behind `measured`.
    idle: float  # Blocks since anything was applied.
    excess: float  # Running sums of harm: over the baseline,
    lasting: float  # and, more slowly, over what was measured.
    blamed: float  # The power at which the feedforward was withdrawn,
    earlier: float  # and the baseline then.
    rang: float  # The error's power when a check last waited for the loop to stop ringing.
    no_effect: bool  # Whether that was because it did far less than it claimed.
    leeway: float  # The factor on both baselines, while a probe is all that is applied.
    timer: float  # Blocks.
    strikes: float
    back_offs: Int64


def is_outlier(supervisor: Supervisor, error: float, block: float, elapsed: float) -> bool:
    """Follow the error's mean and peak, and say whether this reading is a lone spike."""
    supervisor.age = min(supervisor.age + elapsed, _OLDEST)
    span = min(_long_span(block), 0.2 * supervisor.age)
    rate, size = min(elapsed / span, 1.0), abs(error - supervisor.mean)
    if supervisor.outliers > 0.0:
        supervisor.outliers = max(supervisor.outliers - rate, 0.0)
    if (
        size > _OUTLIER * supervisor.peak > 0.0
        and span > block
        and supervisor.outliers < _MOST_OUTLIERS
    ):
        supervisor.outliers += 1.0
        return True
    # While no period is known, a slow load may stay nearer to 0 than its mean for a long time.
    near_zero = abs(error) < (0.5 if block > SHORTEST_BLOCK else 1e-3) * abs(supervisor.mean)
    supervisor.centred = supervisor.centred + elapsed / block if near_zero else 0.0
    if supervisor.centred > _CENTRED:
        supervisor.mean = supervisor.peak = supervisor.lately = supervisor.now = 0.0
        supervisor.watched, supervisor.claimed = TINY, 0.0
    supervisor.mean += rate * (error - supervisor.mean)
    supervisor.peak = max(size, (1.0 - rate) * supervisor.peak, math.sqrt(supervisor.before))
    return False


def note_limit(supervisor: Supervisor, at_limit: bool, blocks: float) -> bool:
    """Say whether an overload, which leaves no room for a feedforward, has just begun or ended."""
    if supervisor.limited < _NEVER and not (at_limit or supervisor.overloaded):
        return False
    supervisor.limited += min(0.7 * blocks, 1.0) * (at_limit - supervisor.limited)
    was = supervisor.overloaded
    supervisor.overloaded = supervisor.limited > (_RELIEVED if was else _OVERLOADED)
    if was and not supervisor.overloaded:  # The baseline is that of the overload.
        supervisor.watched, supervisor.idle = TINY, 2.0
    return supervisor.overloaded != was


def lacks_room(supervisor: Supervisor) -> bool:
    """Whether it is the limits that keep the feedforward off."""
    return supervisor.overloaded or (supervisor.state == RESTING and supervisor.limited > _CUT_OFF)


def review(
    supervisor: Supervisor, error: float, alone: float, acting: bool, block: float, elapsed: float
) -> int:
    """Take in one reading. `alone` is what the models say it would be without feedforward."""
    error, alone = error - supervisor.mean, alone - supervisor.mean
    blocks, square = min(elapsed / block, 0.25), error * error
    supervisor.now += 4.0 * blocks * (square - supervisor.now)
    supervisor.lately += blocks * (square - supervisor.lately)
    supervisor.claimed += blocks * (alone * alone - supervisor.claimed)
    supervisor.idle = 0.0 if acting else min(supervisor.idle + blocks, 2.0)
    if supervisor.idle > 1.0 or supervisor.watched == 0.0:
        _measure(supervisor, square, block, elapsed)
    if supervisor.state != CLEAR:
        return _wait(supervisor, blocks)
    if not acting:
        supervisor.excess = max(supervisor.excess - blocks, 0.0)
        return CARRY_ON
    if supervisor.lately < _TRUSTED * min(supervisor.before, supervisor.measured):
        grown = supervisor.claimed > 2.0 * supervisor.before
        rate = 0.25 * blocks if grown else elapsed / _long_span(block)
        supervisor.before += rate * (supervisor.claimed - supervisor.before)
        supervisor.strikes = max(supervisor.strikes - blocks / _FORGIVEN, 0.0)
    # A feedforward that claims to remove far more than there was should leave far less.
    no_effect = supervisor.claimed > 3.0 * max(supervisor.measured, supervisor.lately)
    no_effect = no_effect and supervisor.lately > _TRUSTED * supervisor.measured
    baseline = supervisor.measured if no_effect else supervisor.before
    ratio = min(supervisor.now / (supervisor.leeway * baseline + TINY), _LOUDEST)
    ratio -= 0.5 if no_effect else _TOLERATED
    supervisor.excess = max(supervisor.excess + blocks * ratio, 0.0)
    ratio = min(
        supervisor.lately / (supervisor.leeway * supervisor.measured + TINY), 0.5 * _LOUDEST
    )
    supervisor.lasting = max(supervisor.lasting + 0.3 * blocks * (ratio - _TOLERATED_FOR_LONG), 0.0)
    if max(supervisor.excess, supervisor.lasting) < _EXCESS:
        return CARRY_ON
    supervisor.state, supervisor.timer, supervisor.watched = CHECKING, _CHECK, TINY
    supervisor.blamed = max(supervisor.lately, 0.5 * supervisor.claimed * no_effect)
    supervisor.no_effect, supervisor.rang = no_effect, 2.0 * supervisor.lately
    supervisor.earlier = supervisor.before = min(supervisor.before, supervisor.measured)
    supervisor.excess = supervisor.lasting = 0.0
    return WITHDRAW


def _long_span(block: float) -> float:
    return max(16.0 * block, _BASELINE_SAMPLES)


def _measure(supervisor: Supervisor, square: float, block: float, elapsed: float) -> None:
    """Starting up is a transient, so the later half of the time so far counts most."""
    supervisor.watched = min(supervisor.watched + elapsed, _OLDEST)
    rising = supervisor.lately > 2.0 * supervisor.before
    span = 8.0 * block if rising else _long_span(block)
    rate = min(elapsed / min(span, 0.5 * supervisor.watched), 1.0)
    supervisor.before += rate * (square - supervisor.before)
    supervisor.measured = supervisor.before


def _wait(supervisor: Supervisor, blocks: float) -> int:
    supervisor.timer -= blocks
    ringing = 2.0 * supervisor.earlier < supervisor.now < 0.6 * supervisor.lately
    # A steady load dips too, in every period, but its mean power does not keep falling.
    decaying = supervisor.lately < _DECAYING * supervisor.rang
    if supervisor.state == CHECKING and ringing and decaying:
        supervisor.timer, supervisor.watched = _CHECK - 1.0, TINY
        supervisor.rang = supervisor.lately
    if supervisor.timer > 0.0:
        return CARRY_ON
    if supervisor.state == CHECKING:  # The check may have fallen in a pause of the load.
        supervisor.before = supervisor.measured = max(supervisor.before, 0.5 * supervisor.earlier)
        if supervisor.before > _SURGE * supervisor.earlier and supervisor.limited > _CUT_OFF:
            supervisor.state, supervisor.timer = RESTING, _SURGE_REST
            return CARRY_ON
    if supervisor.state == RESTING or supervisor.blamed < 1.3 * supervisor.before:
        supervisor.state = CLEAR
        return CARRY_ON
    supervisor.state, supervisor.timer = (
        RESTING,
        _REST * math.exp(math.log(2.0) * supervisor.strikes),
    )
    supervisor.strikes = min(supervisor.strikes + 1.0, _MOST_STRIKES)
    supervisor.back_offs += 1
    return BLAME
