"""The closed loop between two jumps: its rates, their Jacobian, and their integration."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import ODEintWarning, odeint

from steadyloop._base.compiler import kernel
from steadyloop.control._hybrid_law import HybridLaw
from steadyloop.gp._exact import mean_at
from steadyloop.simulation._plant import Exosystem, Plant

Array = NDArray[np.float64]

# A state this many times the largest initial one, or this large if they are small, has diverged.
_DIVERGED = 1e12
# After this much growth, a NaN or a stalled integrator is put down to divergence as well.
_RUNNING_AWAY = 1e4
_MAX_STEPS = 20_000  # Between two output samples. A smooth flow takes tens.
_DIFFERENCE = 1.5e-8  # The square root of the rounding error: best for a one-sided difference.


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
        self._size = max(1.0, float(np.abs(self.initial).max()))
        self._rates = np.zeros(self.initial.size)
        self._zeros = np.zeros(self.initial.size)
        self._last = (0.0, self.initial)  # Where the rates were last asked for.
        self._packed = np.zeros(0)

    def signals(self, time: float, state: Array) -> tuple[float, float]:
        """Return the setpoint and the measurement."""
        plant, exosystem = self.plant, self.exosystem
        x, w = state[: self.plant_end], state[self.plant_end : self.world_end]
        return (
            float(exosystem.reference(time, w, exosystem.parameters)),
            float(plant.output(time, x, w, plant.parameters)),
        )

    def integrate(self, state: Array, times: Array) -> Array:
        """Return the state at each of `times`, never looking past the last. Raises `FlowError`."""
        self._packed = _pack(self.law)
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
        if not np.abs(states).max() < _DIVERGED * self._size:
            self._last = (float(times[-1]), states[-1])
            raise self._failure("a state is not finite")
        return states

    def rates(self, time: float, state: Array) -> Array:
        """Return the state's rate of change, in an array that the next call overwrites."""
        self._last = (time, state.copy())  # The integrator's own array does not outlive it.
        plant, exosystem, rates = self.plant, self.exosystem, self._rates
        middle, end = self.plant_end, self.world_end
        x, w = state[:middle], state[middle:end]
        reference = exosystem.reference(time, w, exosystem.parameters)
        error = float(reference - plant.output(time, x, w, plant.parameters))
        command = _command(state, end, self.law.feedback(error), self._packed, rates)
        rates[:middle] = plant.dynamics(time, x, command, w, plant.parameters)
        rates[middle:end] = exosystem.dynamics(time, w, exosystem.parameters)
        if math.isnan(rates.dot(self._zeros)):  # The quickest test for both NaN and infinity.
            raise self._failure(self._culprit(float(reference), error))
        return rates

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

    def _culprit(self, reference: float, error: float) -> str:
        names = self.plant.names + self.exosystem.names
        culprit = "rho"
        if not math.isfinite(error):
            culprit = "the plant's output" if math.isfinite(reference) else "the reference"
        elif np.isfinite(self._rates[len(names) :]).all():
            culprit = f"the rate of {names[int(np.argmin(np.isfinite(self._rates)))]}"
        return (
            f"{culprit} is NaN or infinite. The likely cause is a function outside its domain, "
            "such as the root of a negative state, or a division by zero"
        )

    def _failure(self, cause: str) -> FlowError:
        time, state = self._last
        sizes = np.nan_to_num(np.abs(state[: self.world_end]), nan=0.0)
        largest = int(sizes.argmax())
        name = (self.plant.names + self.exosystem.names)[largest]
        if sizes[largest] > _RUNNING_AWAY * self._size:
            likely = (
                "kp has the wrong sign or is too small, the limits are too tight, or the zero "
                "dynamics are unstable"
                if largest < self.plant_end
                else "the exosystem is unstable"
            )
            cause = f"it diverged, and {name} reached {state[largest]:.3g}. Most likely {likely}"
        return FlowError(time, cause)


def _pack(law: HybridLaw) -> Array:
    """Join all that `_command` reads. Each array passed to a kernel costs more than its sums do."""
    settings, posterior = law.settings, law.posterior
    parts: list[Any] = [
        (posterior.weights.size, posterior.bias, settings.saturation, *settings.limits),
        settings.drive,
        posterior.offset,
        posterior.gain,
        settings.dynamics,
        posterior.weights,
        posterior.centres,
    ]
    return np.concatenate(parts, axis=None)


@kernel
def _command(state: Array, start: int, feedback: float, packed: Array, rates: Array) -> float:
    """Return the command, and fill in the internal model's rates, which begin at `start`."""
    eta = state[start:]
    order, count = eta.size, int(packed[0])
    bias, saturation, low, high = packed[1], packed[2], packed[3], packed[4]
    rows = packed[5 : 5 + (3 + order) * order].reshape((3 + order, order))
    rest = packed[5 + rows.size :]
    mean = mean_at(eta, rows[1], rows[2], rest[count:].reshape((count, order)), rest[:count], bias)
    command = feedback + min(max(mean, -saturation), saturation)
    if not math.isnan(command):
        command = min(max(command, low), high)
    for i in range(order):
        total = rows[0, i] * command
        for j in range(order):
            total += rows[3 + i, j] * eta[j]
        rates[start + i] = total
    return command
