"""A plant and its exosystem seen through finite differences, and followed through time."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import LSODA

from steadyloop.simulation._plant import Exosystem, Plant, check_shapes
from steadyloop.simulation._runaway import Runaway

Array = NDArray[np.float64]

# Relative steps of central differences. A state's is the cube root of the rounding error. Most
# plants are linear in the command, which allows a longer one; time may hold fast oscillations.
_STATE_STEP, _COMMAND_STEP, _TIME_STEP = 6e-6, 1e-4, 1e-8
_ROUNDING = 1e-15  # Of the terms that make up a rate.
SLOPE_ERROR = 1e-9  # Relative: some ten times what a central difference usually leaves.
_NEWTON_TOLERANCE = 1e-7  # Relative. The step after this one would be lost in rounding.
_NEWTON_ITERATIONS = 60  # Halvings of a step included.
_RTOL, _ATOL = 1e-9, 1e-11  # The second is relative to a state's size at the start.
_OVERFLOWING, _STALLED = 1e100, 1e-10  # A state's size, and a step's share of the time so far.
_FEWEST_STEPS = 200  # So that the integrator does not stride over a pulse.

# Why a solution stops early.
NO_COMMAND = "no command holds the error at zero"
NO_STATE = "no state was found at which the measurement meets the setpoint"
EXHAUSTED = "the integrator used up its steps, on a discontinuity or on too long a duration"
DIVERGES = "the states diverge"


class UnsolvableError(ArithmeticError):
    """An equation has no solution here, for the reason in the message."""


class Model:
    """The open loop. `duration` sets the scale of time, and `limits` where commands are sought."""

    def __init__(
        self, plant: Plant, exosystem: Exosystem, duration: float, limits: tuple[float, float]
    ) -> None:
        check_shapes(plant, exosystem)
        self.plant, self.exosystem, self.duration = plant, exosystem, duration
        self.state_scale = typical(plant.initial)
        self._world_scale = typical(exosystem.initial)
        self._time_step = 2.0 ** round(math.log2(_TIME_STEP * duration))
        low, high = limits
        middle = (low + high) / 2 if math.isfinite(high - low) else min(max(0.0, low), high)
        self.trial_commands = (middle, middle + 1.0, middle - 1.0, middle + 100.0)

    def error(self, time: float, x: Array, w: Array) -> float:
        plant, exosystem = self.plant, self.exosystem
        reference = exosystem.reference(time, w, exosystem.parameters)
        return float(reference - plant.output(time, x, w, plant.parameters))

    def rates(self, time: float, x: Array, command: float, w: Array) -> Array:
        return _finite(self.plant.dynamics(time, x, command, w, self.plant.parameters), "plant")

    def world_rates(self, time: float, w: Array) -> Array:
        return _finite(self.exosystem.dynamics(time, w, self.exosystem.parameters), "exosystem")

    def output_gradient(self, time: float, x: Array, w: Array) -> Array:
        """Return C, the measurement's slope in each state."""
        plant = self.plant
        return _gradient(lambda x: plant.output(time, x, w, plant.parameters), x, self.state_scale)

    def input_vector(self, time: float, x: Array, command: float, w: Array) -> Array:
        """Return B, each rate's slope in the command."""
        step = _COMMAND_STEP * (1.0 + abs(command))
        above, below = (self.rates(time, x, command + h, w) for h in (step, -step))
        return (above - below) / (2 * step)

    def state_matrix(self, time: float, x: Array, command: float, w: Array) -> Array:
        """Return A, each rate's slope in each state."""
        steps = _STATE_STEP * (np.abs(x) + self.state_scale)
        columns = [
            self.rates(time, x + move, command, w) - self.rates(time, x - move, command, w)
            for move in np.diag(steps)
        ]
        return np.asarray(np.column_stack(columns) / (2 * steps))

    def slope_errors(self, a: Array, b: Array, x: Array, command: float) -> tuple[Array, Array]:
        """Return generous sizes of the errors that differencing leaves in A and in B."""
        rounding = _ROUNDING * (np.abs(a) @ np.abs(x) + np.abs(b) * abs(command))
        in_a = np.outer(rounding, 1 / (_STATE_STEP * (np.abs(x) + self.state_scale)))
        in_b = rounding / (_COMMAND_STEP * (1.0 + abs(command)))
        return SLOPE_ERROR * np.abs(a) + in_a * (a != 0), SLOPE_ERROR * np.abs(b) + in_b * (b != 0)

    def project(self, time: float, x: Array, w: Array) -> tuple[Array, Array]:
        """Return a state near `x` at which the error is zero, and C there."""
        for _ in range(_NEWTON_ITERATIONS):
            gradient = self.output_gradient(time, x, w)
            if not (steepness := gradient @ gradient) > 0:
                break
            move = gradient * (self.error(time, x, w) / steepness)
            x = x + move
            if (np.abs(move) <= _NEWTON_TOLERANCE * (np.abs(x) + self.state_scale)).all():
                return x, gradient
        raise UnsolvableError(NO_STATE)

    def hold(
        self, time: float, x: Array, w: Array, gradient: Array, guess: float
    ) -> tuple[float, float, Array]:
        """Return the command that keeps the error still, the input gain C B, and the rates."""
        drift = _slope(lambda h: self.error(time + h, x, w), self._time_step)
        if w.size:
            slopes = _gradient(lambda w: self.error(time, x, w), w, self._world_scale)
            drift += float(slopes @ self.world_rates(time, w))
        for start in (guess, *self.trial_commands):
            command, step, least = start, 0.0, math.inf
            for _ in range(_NEWTON_ITERATIONS):
                try:
                    rates = self.rates(time, x, command + step, w)
                    miss = drift - float(gradient @ rates)
                    if abs(miss) >= least:
                        raise UnsolvableError("the step went too far")
                    vector = self.input_vector(time, x, command + step, w)
                except (ArithmeticError, ValueError):
                    if not step:
                        break
                    step /= 2
                    continue
                command, least = command + step, abs(miss)
                if not (gain := float(gradient @ vector)):
                    break
                step = miss / gain
                if abs(step) <= _NEWTON_TOLERANCE * (1.0 + abs(command)):
                    return command + step, gain, rates + step * vector
        self.rates(time, x, self.trial_commands[0], w)  # A NaN is the better thing to report.
        raise UnsolvableError(NO_COMMAND)


def typical(values: Array) -> Array:
    """Return each value's size, or 1 where it is zero and so tells nothing."""
    return np.where(values == 0, 1.0, np.abs(values))


def follow(
    rates: Callable[[float, Array], Array], start: Array, times: Array, steps: int
) -> tuple[Array, str]:
    """Integrate from ``times[0]``. Return the states at the times reached, and why it stopped."""
    states, span = [start], float(times[-1] - times[0])
    if not (start.size and span):
        return np.tile(start, (len(times), 1)), ""
    scale = typical(start)
    solver = LSODA(
        rates,
        times[0],
        start,
        times[-1],
        rtol=_RTOL,
        atol=_ATOL * scale,
        max_step=abs(span) / _FEWEST_STEPS,
    )
    stop, runaway = EXHAUSTED, Runaway(float(scale.max()))
    try:
        with warnings.catch_warnings(action="ignore"):
            for _ in range(steps):
                solver.step()
                size, elapsed = float(np.abs(solver.y).max()), abs(solver.t - times[0])
                # An escape in finite time is far out while the time has all but stopped.
                stalled = runaway.far and solver.step_size < _STALLED * elapsed
                if not size < _OVERFLOWING or runaway.diverges(elapsed, size) or stalled:
                    raise UnsolvableError(DIVERGES)
                if solver.status == "failed":
                    raise UnsolvableError("the solution cannot be continued")
                while (times[len(states)] - solver.t) * span <= 0:
                    states.append(solver.dense_output()(times[len(states)]))
                    if len(states) == len(times):
                        return np.array(states), ""
    except (ArithmeticError, ValueError) as error:
        stop = f"at t = {solver.t:.4g} {describe(error)}"
    return np.array(states), stop


def describe(error: Exception) -> str:
    """Word an `error` from this module or from the user's functions as part of a sentence."""
    return str(error) if isinstance(error, UnsolvableError) else f"the model raises {error!r}"


def _finite(rates: Any, owner: str) -> Array:
    array = np.array(rates, dtype=float, ndmin=1)
    if not all(map(math.isfinite, array.tolist())):  # For a few values, far quicker than NumPy.
        raise UnsolvableError(f"the {owner}'s rates are NaN or infinite")
    return array


def _gradient(function: Callable[[Array], Any], point: Array, scale: Array) -> Array:
    centre = float(function(point))
    gradient, moved = np.zeros(point.size), point.copy()
    for i, value in enumerate(point.tolist()):
        step = _STATE_STEP * (abs(value) + float(scale[i]))
        above, below = value + step, value - step
        moved[i] = above
        rise = float(function(moved)) - centre
        moved[i] = below
        fall = centre - float(function(moved))
        moved[i] = value
        gradient[i] = _mean_change(rise, fall) / ((above - below) / 2)
    return gradient


def _slope(function: Callable[[float], float], step: float) -> float:
    centre = function(0.0)
    return _mean_change(function(step) - centre, centre - function(-step)) / step


def _mean_change(rise: float, fall: float) -> float:
    """Average the changes on two sides, unless one holds a jump or lies outside the domain."""
    if not abs(rise) <= 100 * abs(fall) and math.isfinite(fall):
        return fall
    if not abs(fall) <= 100 * abs(rise):
        return rise
    return (rise + fall) / 2
