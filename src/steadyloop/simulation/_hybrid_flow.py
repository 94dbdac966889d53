"""The closed loop between two jumps: its rates, their Jacobian, and their integration."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import ODEintWarning, odeint

from steadyloop._base.compiler import kernel
from steadyloop.gp._covariance import NAMES
from steadyloop.gp._exact import mean_at
from steadyloop.hybrid._law import HybridLaw
from steadyloop.simulation._plant import Exosystem, Plant
from steadyloop.simulation._runaway import Runaway

Array = NDArray[np.float64]

# After this much growth, a NaN or a stalled integrator is put down to divergence, if it goes on.
_RUNNING_AWAY = 1e4
_MAX_STEPS = 20_000  # Between two output samples. A smooth flow takes tens.
_DIFFERENCE = 1.5e-8  # The square root of the rounding error: best for a one-sided difference.
_KINDS = len(NAMES)  # The rows of a posterior's terms.


class FlowError(Exception):
    """The flow cannot be continued past `time`, for the reason in the message."""

    def __init__(self, time: float, cause: str) -> None:
        super().__init__(cause)
        self.time = time


class Flow:
    """The state is the plant's, then the exosystem's, then the internal model's."""

    def __init__(
        self, plant: Plant, exosystem: Exosystem, law: HybridLaw, rtol: float, atol: float
    ) -> None:
        self.plant, self.exosystem, self.law = plant, exosystem, law
        self.rtol, self.atol = rtol, atol
        self.initial = np.concatenate([plant.initial, exosystem.initial, law.eta])
        self.plant_end = plant.initial.size
        self.world_end = self.plant_end + exosystem.initial.size
        self._x, self._w = slice(self.plant_end), slice(self.plant_end, self.world_end)
        self._size = max(1.0, float(np.abs(self.initial).max()))
        self._runaway = Runaway(self._size)
        self._rho_is_code = callable(law.settings.rho)
        self._pack()

    def signals(self, time: float, state: Array) -> tuple[float, float]:
        """Return the setpoint and the measurement."""
        plant, exosystem = self.plant, self.exosystem
        x, w = state[self._x], state[self._w]
        return (
            float(exosystem.reference(time, w, exosystem.parameters)),
            float(plant.output(time, x, w, plant.parameters)),
        )

    def integrate(self, state: Array, times: Array) -> Array:
        """Return the state at each of `times`, never looking past the last. Raises `FlowError`."""
        self._pack()
        self._last[:-1], self._last[-1] = state, times[0]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", ODEintWarning)
                # LSODA, through the interface that keeps its stepping loop out of Python.
                states: Array = odeint(
                    self.rates,
                    state,
                    times,
                    Dfun=self.jacobian,
                    rtol=self.rtol,
                    atol=self.atol,
                    tcrit=times[-1:],
                    mxstep=_MAX_STEPS,
                    tfirst=True,
                )
        except FlowError:
            raise
        except ODEintWarning as warning:
            detail = str(warning).partition(" (")[0].partition(".")[0].lower()
            raise self._failure(
                f"the integrator gave up ({detail}). The likely cause is a discontinuity that the "
                "loop chatters on, such as a sign function: smooth it, or loosen rtol"
            ) from None
        except Exception as error:
            raise self._failure(f"one of the model's functions raised {error!r}") from error
        sizes = np.abs(states).max(axis=1)
        watch, timed = self._runaway, zip(times.tolist(), sizes.tolist(), strict=True)
        finite = np.isfinite(sizes).all() and np.isfinite(self._rates).all()
        if not finite or any(watch.diverges(*row) for row in timed):
            raise self._failure("the internal model diverged")
        return states

    def rates(self, time: float, state: Array) -> Array:
        """Return the state's rate of change, in an array that the next call overwrites."""
        plant, exosystem = self.plant, self.exosystem
        x, w = state[self._x], state[self._w]
        reference = exosystem.reference(time, w, exosystem.parameters)
        error = float(reference - plant.output(time, x, w, plant.parameters))
        signal = self.law.feedback(error) if self._rho_is_code else error
        command = _command(time, state, signal, self._workspace)
        if math.isnan(command):
            raise self._failure("the command is NaN")
        self._rates[self._x] = plant.dynamics(time, x, command, w, plant.parameters)
        self._rates[self._w] = exosystem.dynamics(time, w, exosystem.parameters)
        return self._rates

    def jacobian(self, time: float, state: Array) -> Array:
        """Return the rates' Jacobian: differences through the user's functions, and M.

        The mean's own slope is left out. It only steers the integrator's Newton iteration, in
        which it is small beside the feedback's gain, and it has no part in the error estimate.
        """
        end = self.world_end
        jacobian = np.zeros((state.size, state.size))
        jacobian[end:, end:] = self.law.settings.dynamics
        base, moved = self.rates(time, state).copy(), state.copy()
        for i, value in enumerate(state[:end].tolist()):
            step = _DIFFERENCE * (abs(value) + self.atol / self.rtol)
            moved[i] = value + step
            jacobian[:, i] = (self.rates(time, moved) - base) / step
            moved[i] = value
        return jacobian

    def _pack(self) -> None:
        """Lay out the workspace of `_command`. Each array passed to it costs more than its sums."""
        settings, posterior, size = self.law.settings, self.law.posterior, self.initial.size
        # A function's feedback comes ready made, so it is multiplied by 1.
        gains = [1.0] if callable(settings.rho) else [settings.kp * c for c in settings.rho]
        parts: list[Any] = [
            np.zeros(2 * size + 1),
            (settings.drive.size, posterior.weights.size, len(gains), posterior.bias),
            (settings.saturation, *settings.limits, posterior.terms.shape[1], *gains),
            settings.drive,
            posterior.offset,
            posterior.gain,
            settings.dynamics,
            posterior.weights,
            posterior.centres,
            posterior.terms,
            posterior.slopes,
        ]
        self._workspace = np.concatenate(parts, axis=None)
        self._rates, self._last = self._workspace[:size], self._workspace[size : 2 * size + 1]

    def _culprit(self, time: float, state: Array) -> str:
        """Name what made the last rates NaN or infinite."""
        names = self.plant.names + self.exosystem.names
        reference, output = self.signals(time, state)
        if not math.isfinite(reference - output):
            return "the plant's output" if math.isfinite(reference) else "the reference"
        if np.isfinite(self._rates[len(names) :]).all():
            return f"the rate of {names[int(np.argmin(np.isfinite(self._rates)))]}"
        return "rho"

    def _failure(self, cause: str) -> FlowError:
        time, state = float(self._last[-1]), self._last[:-1]
        if not np.isfinite(self._rates).all():
            cause = (
                f"{self._culprit(time, state)} is NaN or infinite. The likely cause is a function "
                "outside its domain, such as the root of a negative state, or a division by zero"
            )
        sizes = np.nan_to_num(np.abs(state[: self.world_end]), nan=0.0)
        largest = int(sizes.argmax())
        name = (self.plant.names + self.exosystem.names)[largest]
        grown = sizes[largest] > _RUNNING_AWAY * self._size
        if grown and self._runaway.accelerates(time, float(sizes[largest])):
            likely = (
                "kp has the wrong sign or is too small, the limits are too tight, or the zero "
                "dynamics are unstable"
                if largest < self.plant_end
                else "the exosystem is unstable"
            )
            cause = f"it diverged, and {name} reached {state[largest]:.3g}. Most likely {likely}"
        return FlowError(time, cause)


@kernel
def _command(time: float, state: Array, error: float, workspace: Array) -> float:
    """Return the command, fill in the internal model's rates, and note the time and the state.

    If the rates of the call before were not finite, return NaN and leave that call's notes.
    """
    size = state.size
    for i in range(size):
        if not math.isfinite(workspace[i]):
            return math.nan
    for i in range(size):
        workspace[size + i] = state[i]
    workspace[2 * size] = time
    packed = workspace[2 * size + 1 :]
    order, count, terms, bias = int(packed[0]), int(packed[1]), int(packed[2]), packed[3]
    saturation, low, high = packed[4], packed[5], packed[6]
    columns = int(packed[7])
    rows = packed[8 + terms : 8 + terms + (3 + order) * order].reshape((3 + order, order))
    rest = packed[8 + terms + rows.size :]
    eta = state[size - order :]
    end = count * (1 + order)
    centres = rest[count:end].reshape((count, order))
    covariance = rest[end : end + _KINDS * columns].reshape((_KINDS, columns))
    slopes = rest[end + covariance.size :]
    mean = mean_at(eta, rows[1], rows[2], centres, rest[:count], bias, covariance, slopes)
    gain = 0.0
    for power in range(terms - 1, -1, -1):
        gain = gain * error + packed[8 + power]
    command = gain * error + min(max(mean, -saturation), saturation)
    if not math.isnan(command):
        command = min(max(command, low), high)
    for i in range(order):
        total = rows[0, i] * command
        for j in range(order):
            total += rows[3 + i, j] * eta[j]
        workspace[size - order + i] = total
    return command
