"""Steps the law in shadow through a recorded loop, and hands what it learnt to a new one."""

import copy
from dataclasses import replace
from typing import Self

from steadyloop._base.views import leaves
from steadyloop.law.guard import _baseline
from steadyloop.law.guard._baseline import Baseline
from steadyloop.law.signal import _regression
from steadyloop.law.signal._layout import (
    ACCELERATION,
    EVEN,
    FIRST_LAG,
    FRICTION,
    SPEED,
    first_term,
)
from steadyloop.law.signal._memory import SignalMemory
from steadyloop.live._cues import Readings
from steadyloop.live._kernel import as_bytes, fill, kernel
from steadyloop.live._learning import Learning
from steadyloop.live._pid import PID
from steadyloop.live._state import in_use

# The plant may have changed since the log. At the log's full weight, old gains would then do harm
# and outlast a cold start. So they are only a first guess, which is checked before it is applied.
_WORTH = 10.0  # Points of the running plant that weigh as much as the whole log,
_PROOF = 5.0  # and those that outweigh its evidence.
_AGE = 200.0  # Points. At this age the regression has its shortest memory.
_CHECKED = 3  # Crossings of the error's mean for which the guard measures its baseline again.


class Replay:
    """The law is given the recorded command, and the gains of the `pid` that made it.

    A PID of its own would drift, with no plant to answer it. And its own fit of a controller needs
    every sample as it was, which a historian does not keep.
    """

    def __init__(self, untrained: Learning, pid: PID) -> None:
        self.learning, self._pid = copy.copy(untrained), pid
        self._loop = self.learning._loop
        replace(untrained._settings, pid=pid, timeout=None, safe_command=None).write(self._loop)
        self._loop.has_pid = False

    def step(
        self, error: float, command: float, angle: float | None, setpoint: float | None,
        signals: Readings,
    ) -> float:  # fmt: skip
        """Return the error less its forecast, or 0 if the law did not admit it."""
        self.learning._step_told(error, command, None, None, None, angle, setpoint, signals)
        return self._loop.arbiter.outlook.missed

    def frozen(self) -> Self:
        """A twin that goes on forecasting, and learns no more."""
        twin = type(self)(self.learning, self._pid)
        twin.learning.freeze()
        return twin

    def hand_over(self, untrained: Learning, command: float) -> None:
        """End the replay. `untrained` gets all that was learnt, and will start from `command`."""
        old, new = self._loop, untrained._loop
        sources = [as_bytes(old.guard), as_bytes(old.arbiter), *in_use(old, old.learner, 0)]
        targets = [as_bytes(new.guard), as_bytes(new.arbiter), *in_use(new, new.learner, 0)]
        for target, source in zip(targets, sources, strict=True):
            fill(target, source)
        untrained._settings.write(new)
        _put_to_rest(new.learner.signals)
        _doubt(new.learner.signals, new.guard.baseline)
        new.arbiter.outlook.age = min(new.arbiter.outlook.age, new.guard.baseline.watched)
        if new.has_pid:
            kernel.start_from(new, command)
        # No rate limit ties the first command to one that is long past.
        new.samples, new.started = old.samples, False
        untrained._start(untrained._state)


def _put_to_rest(memory: SignalMemory) -> None:
    """End the moves that were under way. The way to the next readings will not count as one."""
    terms, moving = memory.terms, [SPEED, ACCELERATION, FRICTION]
    memory.paused = terms.setpoint.position.restored = True
    terms.setpoint.moved = terms.setpoint.speed = 0.0
    for index in range(memory.readings.count):
        terms.signals[index].restored = True
        moving += range(first_term(index) + FIRST_LAG, first_term(index) + EVEN)
    for index in moving:
        terms.each[index].value = 0.0


def _doubt(memory: SignalMemory, baseline: Baseline) -> None:
    """Keep the estimates, and take most of their weight away."""
    regression, posterior = memory.regression, leaves(memory.regression.posterior)
    kept = _WORTH / max(min(regression.age, _regression.memory(regression)), _WORTH)
    posterior["information"] *= kept
    posterior["gradient"] *= kept
    regression.posterior.size, regression.age = 0, min(regression.age, _AGE)
    memory.evidence.weight = min(memory.evidence.weight, _PROOF)
    baseline.watched = min(baseline.watched, _baseline.cycle(baseline))
    while _baseline.has_clock(baseline):  # Without a clock, the signal memory does not act.
        baseline.crossings -= 1.0
    baseline.crossings = max(baseline.crossings + 1.0 - _CHECKED, 0.0)
