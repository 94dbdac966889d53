"""The hybrid law on a real actuator: a sampled clock, and guards against bad readings."""

import math
from dataclasses import dataclass

import numpy as np

from steadyloop.hybrid._law import HybridLaw

# No real signal is larger, and the square of one that is would come near overflowing.
_LARGEST_SIGNAL = 1e100
_CLOCK_SLACK = 1e-9  # Relative. A sum of sample times falls short of a jump by rounding alone.
# The share of the last feedback that is kept at each missed reading: one miss is hardly felt, and
# a large transient command is gone in twenty.
_HELD_FEEDBACK = 0.8
# A reading is a spike when it moves this many times the usual change between readings.
_SPIKE_RATIO = 30.0
_ROUGHNESS_RATE = 0.005  # So a spike raises that usual change by 15% at most.
_LONGEST_SPIKE = 50  # Samples. A change that lasts longer is the new normal.
# Each jump moves the command, so a reading that outlasts this many jumps unchanged is stuck.
_STUCK_INTERVALS = 2.0
_PAUSE_RATIO = 10.0  # A pause is this many times the interval before it, far beyond any jitter.


@dataclass
class Sampler:
    """What `HybridRegulator.step` remembers between calls. Every field is a plain number."""

    command: float = 0.0
    feedback: float = 0.0
    feedforward: float = 0.0
    error: float = 0.0  # The last good reading.
    elapsed: float = 0.0  # The last interval between calls.
    clock: float = 0.0  # Time since a training sample last fell due.
    ticks: int = 0  # Training samples that have fallen due since the last jump.
    sample_due: bool = False
    trusted: bool = False  # Whether the last command may be learnt from.
    gap: float = 0.0  # How long the readings have been bad.
    recovery: float = 0.0  # The time left in which to blend back into the law.
    unchanged: float = 0.0  # How long the reading has stood still.
    roughness: float = 0.0  # The usual change between readings.
    spike_run: int = 0
    samples: int = 0
    bad_readings: int = 0
    bad_intervals: int = 0
    pauses: int = 0
    spikes: int = 0
    stuck: int = 0
    saturated: int = 0

    def step(self, law: HybridLaw, error: float, elapsed: float, applied: float) -> float:
        """Return the next command. `error` is NaN when the reading is missing."""
        limits = law.settings.limits
        if not 0 < elapsed < math.inf:
            self.bad_intervals += 1
            return clip(self.command, limits)
        if not abs(applied) <= _LARGEST_SIGNAL:
            self.bad_readings += 1
            applied = self.command
        if self.samples:
            self._learn(law, applied)
            law.hold(applied, elapsed)
            if elapsed > _PAUSE_RATIO * self.elapsed and elapsed > law.memory():
                self.pauses += 1
                law.forget()  # The internal model is now far from all that the window has seen.
            self._tick(law, elapsed)
        self.elapsed = elapsed
        self.samples += 1
        self.feedforward = law.feedforward()
        feedback = _feedback(law, error)
        if abs(feedback) <= _LARGEST_SIGNAL:
            wanted = self._follow(law, error, feedback, elapsed, applied)
        else:
            wanted = self._coast(law, elapsed)
        self.command = clip(min(max(wanted, -_LARGEST_SIGNAL), _LARGEST_SIGNAL), limits)
        self.saturated += self.command != wanted
        return self.command

    def _learn(self, law: HybridLaw, applied: float) -> None:
        """Learn from the last sample, now that what was applied at it is known."""
        if not (self.sample_due and self.trusted):
            return
        self.sample_due = False
        law.observe(law.eta, applied)
        if self.ticks >= law.settings.samples_per_interval:
            self.ticks %= law.settings.samples_per_interval
            law.jump()

    def _tick(self, law: HybridLaw, elapsed: float) -> None:
        settings = law.settings
        spacing = settings.jump_interval / settings.samples_per_interval
        self.clock += min(elapsed, settings.jump_interval)  # A pause makes one jump, not many.
        if due := int(self.clock / spacing + _CLOCK_SLACK):
            self.clock -= due * spacing
            self.ticks += due
            self.sample_due = True

    def _follow(
        self, law: HybridLaw, error: float, feedback: float, elapsed: float, applied: float
    ) -> float:
        interval = law.settings.jump_interval
        if self.gap:
            if self.gap >= 2 * law.memory():  # It has faded out, so start afresh from there.
                law.forget()
                self.feedforward = law.feedforward()
            self.gap, self.recovery = 0.0, min(self.gap, interval)
        change, self.error, self.feedback = abs(error - self.error), error, feedback
        self.unchanged = 0.0 if change or not error else self.unchanged + min(elapsed, interval)
        stuck = self.unchanged > _STUCK_INTERVALS * interval
        self.stuck += stuck
        self.trusted = not (self._is_spike(change) or stuck)
        wanted = feedback + self.feedforward
        if self.recovery > elapsed:
            wanted = applied + (wanted - applied) * elapsed / self.recovery
            self.trusted = False
        self.recovery = max(0.0, self.recovery - elapsed)
        return wanted

    def _is_spike(self, change: float) -> bool:
        limit = _SPIKE_RATIO * self.roughness
        if not self.roughness or self.spike_run >= _LONGEST_SPIKE:
            self.roughness = limit = change
        self.roughness += _ROUGHNESS_RATE * (min(change, limit) - self.roughness)
        self.spike_run = self.spike_run + 1 if change > limit else 0
        self.spikes += self.spike_run == 1
        return self.spike_run > 0

    def _coast(self, law: HybridLaw, elapsed: float) -> float:
        """Run on the model for as long as its data span, then fade it out over as long again."""
        self.bad_readings += 1
        self.trusted = False
        self.gap = min(self.gap + elapsed, _LARGEST_SIGNAL)
        self.feedback *= _HELD_FEEDBACK
        self.feedforward *= min(max(2.0 - self.gap / law.memory(), 0.0), 1.0)
        return self.feedback + self.feedforward


def clip(value: float, limits: tuple[float, float]) -> float:
    """Return `value` within `limits`. NaN counts as 0."""
    return min(max(0.0 if math.isnan(value) else value, limits[0]), limits[1])


def _feedback(law: HybridLaw, error: float) -> float:
    if not abs(error) <= _LARGEST_SIGNAL:
        return math.nan
    if not callable(law.settings.rho):
        return law.feedback(error)
    try:
        with np.errstate(all="ignore"):
            return law.feedback(error)
    except (ArithmeticError, ValueError):  # A wild reading left the function's domain.
        return math.nan
