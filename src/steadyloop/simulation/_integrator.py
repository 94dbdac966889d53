"""Integration of a continuous plant across one sample, during which the command is held.

SciPy's integrators cost about 100 microseconds to restart, and a held command restarts them at
every sample. So the usual case takes Dormand-Prince steps here, and only a stiff plant goes to
LSODA. The one routine runs compiled for a scenario's equations and interpreted for Python's.

A model is a function of one buffer, which it reads and fills::

    time, command, n states | n rates, setpoint, output | parameters
"""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, overload

from steadyloop._base.compiler import kernel, stage
from steadyloop.simulation._plant import Vector

# Of each state's largest value so far. A learnt loop's error is near 1e-6 of its operating point.
TOLERANCE = 1e-9
_NEGLIGIBLE = 1e-18  # Keeps a state that is nothing but rounding error from setting the step.

# Steps may shrink to this share of a sample, which pins down a discontinuity in some 40 attempts.
_FINE_STEP = 1e-7
# A sample that needs more attempts is stiff, or chatters like dry friction at rest. It is finished
# in steps that are not refined further.
_FINE_ATTEMPTS = 120
_COARSE_STEP = 1 / 128
_LSODA_STEPS = 5000  # In one sample. Chatter would take any number.
_SAMPLES_PER_CHOICE = 1000  # How long the choice between the two methods stands.

_ACCURATE, _COARSE, _UNDEFINED = range(3)

_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR_WEIGHTS = np.array(
    [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40]
)


def compile_model(function: Callable[[Vector], None]) -> Any:
    """Compile a model. The integrator calls it by address, and so is compiled only once.

    A model is made at run time and has no source file, so it cannot be a cached `kernel`.
    """
    signature = numba.types.void(numba.types.CPointer(numba.types.float64))
    return numba.cfunc(signature, error_model="numpy")(function)


class Integrator:
    """Carries `state` from sample to sample. `model` is a Python function or a compiled one."""

    def __init__(self, model: Any, initial: Vector, parameters: Vector | None = None) -> None:
        self.state = np.array(initial, dtype=float)
        self.coarse_samples = 0
        self._size = size = len(initial)
        self._buffer = np.r_[np.zeros(2 * size + 4), () if parameters is None else parameters]
        self._peak = np.abs(self.state)
        self._slopes = np.zeros((len(_NODES), size))
        self._step = math.inf
        self._stiff, self._choice_stands = False, 0
        self._call: Callable[[], None]
        if hasattr(model, "address"):
            pointer = self._buffer.ctypes.data_as(model.ctypes.argtypes[0])
            self._call = lambda: model.ctypes(pointer)
            self._advance, self._handle = _advance_compiled, model.address
        else:
            self._call = lambda: model(self._buffer)
            self._advance, self._handle = _advance, model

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
        """Move `state` to the time `end`. False means that a rate was not finite."""
        self._buffer[1] = command
        self._choice_stands -= 1
        if self._stiff and self._choice_stands > 0 and self._lsoda(start, end):
            return True
        outcome, self._step = self._advance(
            self._handle, self._buffer, self.state, self._peak, self._slopes, start, end, self._step
        )
        if outcome == _ACCURATE:
            self._stiff = False
        elif outcome == _UNDEFINED or self._choice_stands <= 0:
            evidence = self._buffer.copy()
            self._choice_stands = _SAMPLES_PER_CHOICE
            self._stiff = self._lsoda(start, end)
            if self._stiff:
                return True
            self._buffer[:] = evidence
        else:
            self._stiff = False
        if outcome == _COARSE:
            self.coarse_samples += 1
            self._accept(self.last_evaluation[0])
        return outcome != _UNDEFINED

    def _accept(self, state: Vector) -> None:
        self.state[:] = state
        np.maximum(self._peak, np.abs(state), out=self._peak)

    def _lsoda(self, start: float, end: float) -> bool:
        from scipy.integrate import ODEintWarning, odeint

        # A state that has not moved yet has no scale of its own.
        scale = np.where(self._peak > 0, self._peak, TOLERANCE)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ODEintWarning)
            (_, final), report = odeint(
                self.evaluate, self.state, [start, end], tfirst=True, tcrit=[end], full_output=True,
                rtol=TOLERANCE, atol=TOLERANCE * scale, mxstep=_LSODA_STEPS,
            )  # fmt: skip
        if report["message"] != "Integration successful.":
            return False
        if not (np.isfinite(final).all() and np.isfinite(self.evaluate(end, final)).all()):
            return False
        self._accept(final)
        return True


def _evaluate(model: Any, buffer: Vector) -> None:
    model(buffer)


@intrinsic  # type: ignore[untyped-decorator]
def _call_address(_context: Any, _address: Any, _data: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pointer = ir.DoubleType().as_pointer()
        function = ir.FunctionType(ir.VoidType(), [pointer]).as_pointer()
        address, data = arguments
        builder.call(builder.inttoptr(address, function), [builder.inttoptr(data, pointer)])
        return _context.get_dummy_value()

    return numba.types.void(numba.types.intp, numba.types.uintp), generate


@overload(_evaluate)
def _evaluate_compiled(model, buffer):  # type: ignore[no-untyped-def]
    return lambda model, buffer: _call_address(model, buffer.ctypes.data)


@stage
def _attempt(
    model: Any,
    buffer: Vector,
    state: Vector,
    peak: Vector,
    slopes: Vector,
    start: float,
    end: float,
) -> float:
    """Leave the state at `end` in the buffer. Return its error over the tolerance, or infinity."""
    size, step = len(state), end - start
    for k in range(len(_NODES)):
        buffer[0] = end if _NODES[k] == 1 else start + _NODES[k] * step
        for i in range(size):
            slope = 0.0
            for earlier in range(k):
                slope += _WEIGHTS[k, earlier] * slopes[earlier, i]
            buffer[2 + i] = state[i] + step * slope
        _evaluate(model, buffer)
        for i in range(size):
            slopes[k, i] = buffer[2 + size + i]
            if not math.isfinite(slopes[k, i]):
                return math.inf
    worst = 0.0
    for i in range(size):
        error = 0.0
        for k in range(len(_NODES)):
            error += _ERROR_WEIGHTS[k] * slopes[k, i]
        allowed = TOLERANCE * max(peak[i], abs(buffer[2 + i])) + _NEGLIGIBLE
        worst = max(worst, abs(step * error) / allowed)
    return worst


def _advance(
    model: Any,
    buffer: Vector,
    held: Vector,
    peak: Vector,
    slopes: Vector,
    start: float,
    end: float,
    step: float,
) -> tuple[int, float]:
    """Cross one sample, and return the outcome with the step to try next.

    Only an accurate result is stored in `held`. A coarse one is left in the buffer.
    """
    state, time, span = held.copy(), start, end - start
    outcome, attempts = _ACCURATE, 0
    while time < end:
        attempts += 1
        smallest = span * (_FINE_STEP if attempts <= _FINE_ATTEMPTS else _COARSE_STEP)
        step = max(min(step, span), smallest)
        target = end if time + 1.01 * step >= end else time + step
        error = _attempt(model, buffer, state, peak, slopes, time, target)
        if error > 1 and step <= smallest:
            if error == math.inf:
                return _UNDEFINED, step
            if attempts > _FINE_ATTEMPTS:
                outcome = _COARSE
        if error <= 1 or step <= smallest:
            time = target
            for i in range(len(state)):
                state[i] = buffer[2 + i]
        step *= min(5.0, max(0.1, 0.9 * (error + 1e-12) ** -0.2))  # The usual fifth-order rule.
    if outcome == _ACCURATE:
        for i in range(len(state)):
            held[i], peak[i] = state[i], max(peak[i], abs(state[i]))
    return outcome, step


_advance_compiled = kernel(_advance)
