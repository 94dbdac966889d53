"""Systems of python-control and SciPy as plants."""

import copy
import math
import numbers
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from steadyloop._base.errors import InputError
from steadyloop.simulation._fmu import FMU, CoSimulation
from steadyloop.simulation._plant import Exosystem, Plant, Vector
from steadyloop.simulation._process import Continuous, Process, Signals, WithSetpoint

Map = Callable[[float, Vector, Vector], Any]


@dataclass(frozen=True)
class _System:
    """Another tool's system, in one form. `update` gives the rates, or else the next state."""

    update: Map
    output: Map
    names: tuple[str, ...]
    inputs: int
    discrete: bool
    matrices: tuple[Any, ...] | None = None

    def route(self, command: float, load: float) -> Vector:
        return np.array([command + load] if self.inputs == 1 else [command, load])

    def measure(self, time: float, state: Vector, inputs: Vector) -> float:
        return float(np.ravel(self.output(time, state, inputs))[0])


def as_plant(
    system: Any, *, initial: Any = None, load: Callable[[float], float] | None = None
) -> Plant:
    """Turn a continuous system of python-control or SciPy into a `Plant`.

    The simulators do this themselves. Call it to set the initial state, or for a load that is
    continuous in time.

    Parameters
    ----------
    system : TransferFunction, StateSpace, NonlinearIOSystem or scipy.signal.lti
        It has one output, which must not depend directly on the command.
    initial : sequence of float, optional
        The states at time 0. The default is 0.
    load : callable, optional
        ``load(t)`` is added to the command. A system with two inputs gets it on the second.

    Examples
    --------
    >>> from scipy import signal
    >>> as_plant(signal.lti([1.0], [1.0, 3.0, 2.0]), initial=[0.0, 1.0]).names
    ('x1', 'x2')
    """
    if isinstance(system, Plant) and initial is None and load is None:
        return system
    if isinstance(system, Plant):
        raise InputError("The system is a Plant. Give it its initial state and load directly.")
    if isinstance(system, FMU):
        raise InputError("An FMU advances only in steps. Pass it to simulate, with a dt.")
    model = _convert(system, None if initial is None else np.size(initial))
    if model.discrete:
        raise InputError("The system is discrete. Pass it to simulate, which takes it as it is.")
    start = np.zeros(len(model.names)) if initial is None else np.ravel(initial)
    if len(start) != len(model.names):
        raise InputError(f"initial is {initial!r}; give one value for each of {model.names}.")
    if len({model.measure(0.0, start, model.route(command, 0.0)) for command in (0.0, 1.0)}) > 1:
        raise InputError(
            "The system's output depends directly on its input. Add a fast lag for the sensor, "
            "or pass the system to simulate, which reads it under the command last held."
        )

    def inputs(time: float, command: float) -> Vector:
        return model.route(command, load(time) if load else 0.0)

    return Plant(
        lambda t, x, u, w, p: model.update(t, x, inputs(t, u)),
        dict(zip(model.names, start, strict=True)),
        lambda t, x, w, p: model.measure(t, x, inputs(t, 0.0)),
    )


def as_process(plant: Any, exosystem: Exosystem, dt: float) -> Process:
    """Whatever `simulate` accepts as a plant, ready to be stepped."""
    if not isinstance(exosystem, Exosystem):
        raise InputError(f"exosystem is {exosystem!r}; give Exosystem(reference=...).")
    if isinstance(plant, Plant):
        return Continuous.of(plant, exosystem)
    if isinstance(plant, FMU):
        return WithSetpoint(CoSimulation(plant), exosystem)
    system = _convert(plant)
    if system.matrices and not system.discrete:
        system = _linear(_held(system.matrices, dt), system.names, discrete=True)
    return WithSetpoint(_Discrete(system) if system.discrete else _Nonlinear(system), exosystem)


def _held(matrices: tuple[Any, ...], dt: float) -> tuple[Any, ...]:
    """The exact discrete form under a held input, however unevenly the states are scaled."""
    from scipy.linalg import expm
    from scipy.linalg.lapack import dgebal

    a, b, c, d = matrices
    joint = np.block([[a, b], [np.zeros((b.shape[1], sum(b.shape)))]]) * dt
    balanced, _, _, scale, _ = dgebal(joint, scale=True)
    held = (expm(balanced) * scale[:, None] / scale)[: len(a)]
    return held[:, : len(a)], held[:, len(a) :], c, d


def check_sample_time(owner: Any, role: str, dt: float) -> None:
    """Refuse a system or a controller that declares another sample time than `dt`."""
    own: Any = getattr(owner, "dt", None)
    declared = own is not True and isinstance(own, numbers.Real) and own != 0
    if declared and not math.isclose(own, dt, rel_tol=1e-9):
        raise InputError(f"dt is {dt:g}, but the {role}'s is {own:g}. Make them equal.")


class _Discrete(Process):
    def __init__(self, system: _System) -> None:
        self._system, self.names = system, system.names
        self.state = np.zeros(len(system.names))

    def begin(self) -> Signals:
        return 0.0, self._system.measure(0.0, self.state, self._system.route(0.0, 0.0))

    def advance(self, start: float, end: float, command: float, load: float) -> Signals:
        inputs = self._system.route(command, load)
        self.state = np.ravel(self._system.update(start, self.state, inputs))
        return 0.0, self._system.measure(end, self.state, inputs)


class _Nonlinear(Continuous):
    def __init__(self, system: _System) -> None:
        self._system, self._inputs = system, system.route(0.0, 0.0)
        super().__init__(self._fill, system.names, np.zeros(len(system.names)))

    def _fill(self, buffer: Vector) -> None:
        time, size = buffer.item(0), len(self.names)
        state = buffer[2 : 2 + size].copy()
        buffer[2 + size : -2] = np.ravel(self._system.update(time, state, self._inputs))
        buffer[-1] = self._system.measure(time, state, self._inputs)

    def advance(self, start: float, end: float, command: float, load: float) -> Signals:
        self._inputs = self._system.route(command, load)
        return super().advance(start, end, command, load)


def _convert(system: Any, states: int | None = None) -> _System:
    """`states` is their number, for a system that does not declare it."""
    # Whoever holds such a system has imported its package, so neither is imported here.
    control, signal = sys.modules.get("control"), sys.modules.get("scipy.signal")
    if signal and isinstance(system, signal.lti | signal.dlti):
        discrete = system.dt is not None
        if isinstance(system, signal.ZerosPolesGain):
            top, bottom = signal.zpk2tf(system.zeros, system.poles, system.gain)
            return _realise(top, bottom, "x{1}", discrete)
        if isinstance(system, signal.TransferFunction):
            _check_ports(1, len(np.atleast_2d(system.num)))
            return _realise(system.num, system.den, "x{1}", discrete)
        names = tuple(f"x{i + 1}" for i in range(len(system.A)))
    elif control and _is_control_system(system, control):
        _check_ports(system.ninputs, system.noutputs)
        discrete = system.isdtime(strict=True)
        if isinstance(system, control.TransferFunction) and system.ninputs == 1:
            return _realise(system.num[0][0], system.den[0][0], "x[{0}]", discrete)
        if isinstance(system, control.LTI):
            system = _realised(lambda: control.ss(system))
        names = tuple(system.state_labels)
        if system.nstates is None:
            if states is None:
                raise InputError("The system does not say how many states it has. Give it states=.")
            names = tuple(f"x[{i}]" for i in range(states))
            system = copy.copy(system)
            system.set_states(states)
        if not isinstance(system, control.StateSpace):
            return _System(system.dynamics, system.output, names, system.ninputs, discrete)
    else:
        raise InputError(
            f"plant is a {type(system).__name__}. Give a Plant, an FMU, a python-control system, "
            "or SciPy's lti or dlti."
        )
    _check_ports(system.B.shape[1], system.C.shape[0])
    return _linear((system.A, system.B, system.C, system.D), names, discrete)


def _realise(numerator: Any, denominator: Any, name: str, discrete: bool) -> _System:
    """The form that SciPy's ``tf2ss`` gives. `name` is formatted with a state's index and number.

    SciPy's own drops leading coefficients below 1e-14, and a slow plant in seconds has such.
    """
    top, bottom = (np.trim_zeros(np.ravel(part).real, "f") for part in (numerator, denominator))
    if len(top) > len(bottom):
        raise InputError("The system has more zeros than poles, so no state-space form. Add a lag.")
    top, bottom = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0], bottom / bottom[0]
    size = len(bottom) - 1
    a = np.eye(size, k=-1)
    a[:1] = -bottom[1:]
    matrices = (a, np.eye(size, 1), [top[1:] - top[0] * bottom[1:]], [top[:1]])
    return _linear(matrices, tuple(name.format(i, i + 1) for i in range(size)), discrete)


def _is_control_system(system: Any, control: Any) -> bool:
    # A user's own module may be called control too.
    return isinstance(system, getattr(control, "InputOutputSystem", ()))


def _realised(to_state_space: Callable[[], Any]) -> Any:
    try:
        return to_state_space()
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"The system has no state-space form ({error}). Give one.") from error


def _check_ports(inputs: int | None, outputs: int | None) -> None:
    if inputs is None or outputs is None:
        raise InputError("The system does not say its size. Give it inputs=, outputs= and states=.")
    if inputs not in (1, 2) or outputs != 1:
        raise InputError(
            f"The system declares {inputs} input(s) and {outputs} output(s). It needs one output, "
            "and as inputs the command and optionally a load. Select them, as in system[0, 0]."
        )


def _linear(matrices: Any, names: tuple[str, ...], discrete: bool) -> _System:
    a, b, c, d = (np.asarray(matrix, dtype=float) for matrix in matrices)
    return _System(
        update=lambda t, x, u: a @ x + b @ u,
        output=lambda t, x, u: c @ x + d @ u,
        names=names,
        inputs=b.shape[1],
        discrete=discrete,
        matrices=(a, b, c, d),
    )
