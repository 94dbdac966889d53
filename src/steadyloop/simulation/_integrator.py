"""Integration of a continuous plant across one sample, during which the command is held.

SciPy's integrators cost about 100 microseconds to restart, and a held command restarts them at
every sample. So the usual case takes explicit steps. A stiff plant goes to LSODA, and one that
sticks to `_sliding`. Each method controls its error, and a sample that none can cross is an error.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steadyloop.simulation import _explicit, _sliding
from steadyloop.simulation._buffer import FINISHED, NEGLIGIBLE, UNDEFINED
from steadyloop.simulation._explicit import TOLERANCE
from steadyloop.simulation._plant import Vector

# Explicit steps tried before asking what holds them back. It is asked again each time they double.
_FIRST_ATTEMPTS = 200
_MOST_ATTEMPTS = 400_000  # In one sample: several thousand cycles of an oscillation.
_PATIENCE = 6000  # After this many, a pace that is a hundred times too slow is no passing impact.
_SLIDING_ATTEMPTS = 5000
_LSODA_STEPS = 5000  # In one sample. A plant that sticks would take any number.
_STIFF = 0.5  # A step times the fastest rate. Accuracy alone keeps it near 0.1, stability near 3.
_HELD_BACK = 0.01  # Below this, something other than the plant's poles holds the steps back.
_CHATTER_STEPS = (499, 1024)  # With no common factor, so that no fast signal hides from both.
_CHATTER_STEPS_OFF = 8  # They may differ by what the switches do in this many steps,
_CHATTER_TOLERANCE = 1e-4  # and by this share of a state's largest value.
_SAMPLES_PER_CHOICE = 1000  # How long a method other than the explicit one is tried first.

Poles = NDArray[Any]
Method = Callable[[float, float], bool]  # Carries the state from one time to another, if it can.


class TooFast(Exception):
    """No method could cross the sample. The message says why, and what to do."""


class Integrator:
    """Carries `state` from sample to sample. `model` is a Python function or a compiled one."""

    def __init__(self, model: Any, initial: Vector, parameters: Vector | None = None) -> None:
        self.state = np.array(initial, dtype=float)
        self.coarse_samples = 0
        self._size = size = len(initial)
        self._buffer = np.r_[np.zeros(2 * size + 4), () if parameters is None else parameters]
        self._peak = np.abs(self.state)
        self._slopes = np.zeros((_explicit.STAGES, size))
        self._step = math.inf
        self._smooth_for = math.inf  # The time in which an oscillation or a growth turns a radian.
        self._chosen: Method | None = None
        self._choice_stands = 0
        self._call: Callable[[], None]
        if hasattr(model, "address"):
            pointer = self._buffer.ctypes.data_as(model.ctypes.argtypes[0])
            self._call, self._handle = lambda: model.ctypes(pointer), model.address
            self._explicit, self._sliding = _explicit.advance_compiled, _sliding.advance_compiled
            self._slopes_at, self._march = _sliding.jacobian_compiled, _sliding.chatter_compiled
        else:
            self._call, self._handle = lambda: model(self._buffer), model
            self._explicit, self._sliding = _explicit.advance, _sliding.advance
            self._slopes_at, self._march = _sliding.jacobian, _sliding.chatter

    @property
    def signals(self) -> tuple[float, float]:
        """The setpoint and the output, where the model was last evaluated."""
        return self._buffer.item(2 * self._size + 2), self._buffer.item(2 * self._size + 3)

    @property
    def last_evaluation(self) -> tuple[Vector, Vector]:
        """The states that the model was last given, and the rates that it returned."""
        size = self._size
        return self._buffer[2 : 2 + size], self._buffer[2 + size : 2 + 2 * size]

    def evaluate(self, time: float, state: Vector) -> Vector:
        """The rates at `state`, under the command last held."""
        states, rates = self.last_evaluation
        self._buffer[0], states[:] = time, state
        self._call()
        return rates.copy()

    def advance(self, start: float, end: float, command: float) -> bool:
        """Move `state` to the time `end`, or raise `TooFast`. False means a rate was not finite."""
        self._buffer[1] = command
        failed: list[Method] = []
        if self._chosen:
            self._choice_stands -= 1
            if self._choice_stands > 0:
                if self._chosen(start, end):
                    return True
                failed.append(self._chosen)
            self._chosen = None
        elapsed, spent, attempts, forced = 0.0, 0, _FIRST_ATTEMPTS, False
        while True:
            before = elapsed
            outcome, elapsed, self._step = self._explicit(
                self._handle, self._buffer, self.state, self._peak, self._slopes,
                start, end, elapsed, self._step, attempts, forced,
            )  # fmt: skip
            if outcome == FINISHED or (outcome == UNDEFINED and forced):
                return outcome == FINISHED
            time, poles = start + elapsed, self._poles(start + elapsed, end - start)
            fastest = float(np.abs(poles).max())
            if outcome == UNDEFINED:
                stiff = self._step * fastest > _STIFF
                if stiff and self._try([self._lsoda], time, end, failed):
                    return True
                forced = True
                continue
            pace, spent = (elapsed - before) / attempts, spent + attempts
            needed = (end - time) / pace if pace else math.inf
            if self._try(self._suited(max(pace, self._step) * fastest, needed), time, end, failed):
                return True
            if spent >= _MOST_ATTEMPTS or (spent > _PATIENCE and needed > 100 * _MOST_ATTEMPTS):
                raise TooFast(_explain(pace, poles, end - start))
            attempts = spent

    def _suited(self, stride: float, needed: float) -> list[Method]:
        """The other methods worth trying, when `needed` more explicit steps would be.

        `stride` is their length times the plant's fastest rate.
        """
        if stride > _STIFF:
            return [self._lsoda, self._slide, self._slide_later, self._chatter]
        if needed > _MOST_ATTEMPTS:
            return [self._slide, self._slide_later, self._chatter]
        chattering = stride < _HELD_BACK and needed > _FIRST_ATTEMPTS
        return [self._slide] if chattering or needed > _PATIENCE else []

    def _try(self, methods: list[Method], time: float, end: float, failed: list[Method]) -> bool:
        """Finish the sample by the first method that can, and begin the next ones with that."""
        for method in methods:
            if method in failed and method != self._slide:  # That one declines at little cost.
                continue
            if method(time, end):
                self._chosen = self._slide if method == self._slide_later else method
                self._choice_stands = _SAMPLES_PER_CHOICE
                return True
            failed.append(method)
        return False

    def _jacobian(self, time: float, state: Vector, span: float) -> Vector:
        point = np.append(state, time)
        return self._slopes_at(self._handle, self._buffer, point, self._peak, span)[:-1, :-1]

    def _poles(self, time: float, span: float) -> Poles:
        poles = np.linalg.eigvals(np.nan_to_num(self._jacobian(time, self.state, span)))
        lasting = np.abs(poles[poles.real > -np.abs(poles.imag)])
        self._smooth_for = 1 / lasting.max() if lasting.any() else math.inf
        return poles

    def _slide(self, start: float, end: float, *, only_sliding: bool = True) -> bool:
        # A step of whole cycles would hide what friction does to an oscillation.
        longest = min(end - start, self._smooth_for)
        if end - start > _SLIDING_ATTEMPTS * longest:
            return False
        finished, final = self._sliding(
            self._handle, self._buffer, np.append(self.state, start), self._peak,
            end - start, longest, _SLIDING_ATTEMPTS, only_sliding,
        )  # fmt: skip
        return finished and self._accept(end, final[:-1])

    def _slide_later(self, start: float, end: float) -> bool:
        """For a plant that sticks only later in the sample, or only for an instant."""
        return self._slide(start, end, only_sliding=False)

    def _chatter(self, start: float, end: float) -> bool:
        """For several switches that hold one state. Two lengths of step must roughly agree."""
        if end - start > _CHATTER_STEPS[0] * self._smooth_for:
            return False
        point = np.append(self.state, start)
        (rough, rough_free, _), (fine, free, crossings) = (
            self._march(self._handle, self._buffer, point, self._peak, end - start, count)
            for count in _CHATTER_STEPS
        )
        # The smaller counts, since steps that are unstable would excuse themselves.
        free = np.where(free * rough_free > 0, np.minimum(free, rough_free), free + rough_free)
        chatter = _CHATTER_STEPS_OFF * free[:-1] / _CHATTER_STEPS[0]
        allowed = chatter + _CHATTER_TOLERANCE * self._peak + NEGLIGIBLE
        if crossings < 2 or not (np.abs(fine - rough)[:-1] <= allowed).all():
            return False
        self.coarse_samples += 1
        return self._accept(end, fine[:-1])

    def _lsoda(self, start: float, end: float) -> bool:
        from scipy.integrate import ODEintWarning, odeint

        # A state that has not moved yet has no scale of its own.
        scale = np.where(self._peak > 0, self._peak, TOLERANCE)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ODEintWarning)
            (_, final), report = odeint(
                self.evaluate, self.state, [start, end], tfirst=True, tcrit=[end], full_output=True,
                Dfun=lambda time, state: self._jacobian(time, state, end - start).copy(),
                rtol=TOLERANCE, atol=TOLERANCE * scale, mxstep=_LSODA_STEPS,
            )  # fmt: skip
        return report["message"] == "Integration successful." and self._accept(end, final)

    def _accept(self, time: float, state: Vector) -> bool:
        if not (np.isfinite(state).all() and np.isfinite(self.evaluate(time, state)).all()):
            return False
        self.state[:] = state
        np.maximum(self._peak, np.abs(state), out=self._peak)
        return True


def _explain(pace: float, poles: Poles, span: float) -> str:
    cause = f"the equations need steps of {pace:.2g}, too many for a sample of {span:.3g}. "
    cycles = np.abs(poles.imag).max() * span / math.tau
    if cycles * pace / span > 1e-3:  # A step of the tolerance covers about a fiftieth of a cycle.
        return cause + (
            f"The plant rings about {cycles:.2g} times in each sample. Leave that resonance out "
            "of the model, or shorten dt."
        )
    return cause + (
        "Something in them varies or switches that fast, or a divisor is near zero. Replace a "
        "fast signal by its mean and sign() by tanh(), or shorten dt."
    )
