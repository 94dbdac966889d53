"""What the sampled simulator drives: anything that moves one sample under a held command."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from steadyloop._base.errors import InputError
from steadyloop.simulation._integrator import Integrator, TooFast
from steadyloop.simulation._plant import Exosystem, Plant, Vector

Signals = tuple[float, float]  # The setpoint and the output.


class ProcessFailure(Exception):
    """The process cannot go on. The message is the cause, and the simulator adds the time."""


class ProcessStopped(ProcessFailure):
    """The fault is the integrator's or the FMU's, and says nothing of the loop's stability."""


class Process:
    """A plant with its setpoint, at some sample."""

    names: tuple[str, ...] = ()
    state: Vector = np.empty(0)
    coarse_samples = 0  # How many were crossed at the integrator's lowest accuracy.

    def begin(self) -> Signals:
        """Return the signals at time 0."""
        raise NotImplementedError

    def advance(self, start: float, end: float, command: float, load: float) -> Signals:
        """Hold `command` and `load` from `start` to `end`, and return the signals then."""
        raise NotImplementedError

    def reader(self, role: str, name: str) -> Callable[[], float]:
        """A function that gives the present value of the state `name`, wanted as a `role`."""
        if name not in self.names:
            raise InputError(f"{role} is {name!r}, which is not one of the states {[*self.names]}.")
        index = self.names.index(name)
        return lambda: float(self.state[index])

    def close(self) -> None:
        """Release what `begin` took."""


class Continuous(Process):
    """Differential equations, as a model for the integrator."""

    def __init__(
        self, model: Any, names: Sequence[str], initial: Vector, parameters: Vector | None = None
    ) -> None:
        self._model = model if hasattr(model, "address") else _Guarded(model, len(initial))
        self._integrator = Integrator(self._model, initial, parameters)
        self.names, self.state = tuple(names), self._integrator.state

    @classmethod
    def of(cls, plant: Plant | None, exosystem: Exosystem, model: Any = None) -> "Continuous":
        """The two systems together. A scenario's `model` stands in for their Python functions."""
        systems: list[Plant | Exosystem] = [exosystem] if plant is None else [plant, exosystem]
        names = [name for system in systems for name in system.names]
        initial = np.concatenate([system.initial for system in systems])
        if model is None:
            return cls(_python_model(plant, exosystem), names, initial)
        return cls(model, names, initial, np.array(list(exosystem.parameters.values())))

    def begin(self) -> Signals:
        self._integrator.evaluate(0.0, self.state)
        self._raise_the_models_own()
        return self._integrator.signals

    def advance(self, start: float, end: float, command: float, load: float) -> Signals:
        try:
            defined = self._integrator.advance(start, end, command + load)
        except TooFast as limit:
            raise ProcessStopped(str(limit)) from None
        if not defined:
            self._raise_the_models_own()
            raise ProcessFailure(self._diagnose())
        self.coarse_samples = self._integrator.coarse_samples
        return self._integrator.signals

    def _raise_the_models_own(self) -> None:
        if isinstance(self._model, _Guarded) and self._model.raised:
            raise self._model.raised

    def _diagnose(self) -> str:
        states, rates = self._integrator.last_evaluation
        index = int(np.isfinite(rates).argmin())
        pairs = list(zip(self.names, states, strict=True))[:8]
        where = ", ".join(f"{name} = {value:.3g}" for name, value in pairs)
        cause = (
            "Look for a root or a logarithm of a negative number, and guard it with max()."
            if np.isnan(rates[index]) and np.abs(states).max() < 1e50
            else "A state ran away, or a divisor reached zero."
        )
        return f"the rate of {self.names[index]!r} is {rates[index]} at {where}. {cause}"


class WithSetpoint(Process):
    """A process from another tool, which takes its setpoint from an exosystem."""

    def __init__(self, plant: Process, exosystem: Exosystem) -> None:
        self._plant, self._exosystem = plant, exosystem
        self._source = Continuous.of(None, exosystem)
        self.names = plant.names + exosystem.names

    def begin(self) -> Signals:
        output = self._plant.begin()[1]
        return self._gather(self._source.begin()[0], output)

    def advance(self, start: float, end: float, command: float, load: float) -> Signals:
        output = self._plant.advance(start, end, command, load)[1]
        if self._source.names:
            return self._gather(self._source.advance(start, end, 0.0, 0.0)[0], output)
        exosystem = self._exosystem
        return self._gather(
            exosystem.reference(end, exosystem.initial, exosystem.parameters), output
        )

    def reader(self, role: str, name: str) -> Callable[[], float]:
        return super().reader(role, name) if name in self.names else self._plant.reader(role, name)

    def close(self) -> None:
        self._plant.close()

    def _gather(self, reference: float, output: float) -> Signals:
        self.state = np.concatenate([self._plant.state, self._source.state])
        self.coarse_samples = self._plant.coarse_samples
        return float(reference), output


class _Guarded:
    """A Python model that gives NaN where it would raise, as ``math.exp`` does on overflow.

    A trial step that is too long visits states that the plant never does. `raised` is the
    exception of the last call, which is the user's to see if no shorter step avoids it.
    """

    def __init__(self, model: Callable[[Vector], None], size: int) -> None:
        self._model, self._results = model, slice(2 + size, 4 + 2 * size)
        self.raised: Exception | None = None

    def __call__(self, buffer: Vector) -> None:
        self.raised = None
        try:
            self._model(buffer)
        except InputError:
            raise
        except (ArithmeticError, ValueError) as error:
            buffer[self._results], self.raised = np.nan, error


def _python_model(plant: Plant | None, exosystem: Exosystem) -> Callable[[Vector], None]:
    split = 2 + (len(plant.names) if plant else 0)
    size = split - 2 + len(exosystem.names)

    def model(buffer: Vector) -> None:
        t, u = buffer.item(0), buffer.item(1)
        x, w = buffer[2:split].copy(), buffer[split : 2 + size].copy()
        if plant:
            _store(buffer[2 + size : split + size], plant.dynamics(t, x, u, w, plant.parameters))
            _store(buffer[-1:], plant.output(t, x, w, plant.parameters))
        if exosystem.names:
            _store(buffer[split + size : -2], exosystem.dynamics(t, w, exosystem.parameters))
        buffer[-2] = exosystem.reference(t, w, exosystem.parameters)

    return model


def _store(place: Vector, values: Any) -> None:
    given = np.ravel(values)
    if given.size != place.size or given.dtype.kind not in "fiub":
        raise InputError(
            f"A function of the model returned {values!r}, where {place.size} real number(s) are "
            "due. Dynamics return one rate per state, and an output is one number."
        )
    place[:] = given
