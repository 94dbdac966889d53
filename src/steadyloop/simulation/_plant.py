"""A plant and its exosystem, as plain Python functions."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.errors import InputError

Vector = NDArray[np.float64]
Initial = Mapping[str, float] | Sequence[float] | Vector


class Plant:
    """The process to be controlled: ``x' = dynamics(t, x, u, w, p)``, with one measured output.

    Parameters
    ----------
    dynamics : callable
        ``dynamics(t, x, u, w, p)`` returns one rate of change per state. ``t`` is the time, ``x``
        the array of states, ``u`` the command, ``w`` the array of the exosystem's states and ``p``
        the dictionary `parameters`. Any consistent units will do.
    initial : mapping or sequence of float
        The states at time 0, in the order of ``x``. A mapping also names them; otherwise they are
        called ``x1``, ``x2``, and so on.
    output : str, int or callable, optional
        What is measured: a state's name, its index, or ``output(t, x, w, p)``. The default is the
        last state.
    parameters : mapping, optional
        The uncertain parameters. The controller never sees them.

    Examples
    --------
    >>> tank = Plant(lambda t, x, u, w, p: [u - p["leak"] * x[0]], {"level": 1.0},
    ...              parameters={"leak": 0.5})
    >>> tank.names
    ('level',)
    """

    def __init__(
        self,
        dynamics: Callable[..., Any],
        initial: Initial,
        output: str | int | Callable[..., Any] = -1,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        if not callable(dynamics):
            raise InputError(f"dynamics is {dynamics!r}; give a function of (t, x, u, w, p).")
        self.dynamics = dynamics
        self.names, self.initial = _named_states(initial, "x")
        if not self.names:
            raise InputError("The plant's initial state is empty; give one value per state.")
        self.output = output if callable(output) else _State(_index(output, self.names, "output"))
        self.parameters = dict(parameters or {})


class Exosystem:
    """What the world does to the loop: ``w' = dynamics(t, w, p)``, and the setpoint.

    Parameters
    ----------
    dynamics : callable, optional
        ``dynamics(t, w, p)`` returns one rate of change per state. Leave it out when the
        disturbances and the setpoint are written as functions of time.
    initial : mapping or sequence of float, optional
        The states at time 0. A mapping also names them; otherwise they are ``w1``, ``w2``, ...
    reference : float, str or callable, optional
        The setpoint: a constant, a state's name, or ``reference(t, w, p)``. The default is 0.
    parameters : mapping, optional
        Passed to the two functions as ``p``.

    Examples
    --------
    >>> sine = Exosystem(lambda t, w, p: [w[1], -w[0]], [0.0, 1.0], reference="w1")
    >>> float(sine.reference(0.0, sine.initial, sine.parameters))
    0.0
    """

    def __init__(
        self,
        dynamics: Callable[..., Any] | None = None,
        initial: Initial = (),
        reference: float | str | Callable[..., Any] = 0.0,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self.names, self.initial = _named_states(initial, "w")
        if not (callable(dynamics) or (dynamics is None and not self.names)):
            raise InputError(f"dynamics is {dynamics!r}; give a function of (t, w, p).")
        self.dynamics = dynamics or _no_dynamics
        self.reference: Callable[..., Any]
        if callable(reference):
            self.reference = reference
        elif isinstance(reference, str):
            self.reference = _State(_index(reference, self.names, "reference"))
        elif np.isfinite(reference):
            self.reference = _Constant(float(reference))
        else:
            raise InputError(f"reference is {reference!r}; give a finite number.")
        self.parameters = dict(parameters or {})


def check_shapes(plant: Plant, exosystem: Exosystem) -> None:
    """Call each function once at time 0, and refuse a result of the wrong shape."""
    if not isinstance(plant, Plant):
        raise InputError(f"plant is a {type(plant).__name__}; give a Plant.")
    x, w, p, q = plant.initial, exosystem.initial, plant.parameters, exosystem.parameters
    calls: list[tuple[str, Callable[[], Any], tuple[int, ...]]] = [
        ("plant's dynamics", lambda: plant.dynamics(0.0, x.copy(), 0.0, w.copy(), p), x.shape),
        ("plant's output", lambda: plant.output(0.0, x.copy(), w.copy(), p), ()),
        ("exosystem's dynamics", lambda: exosystem.dynamics(0.0, w.copy(), q), w.shape),
        ("exosystem's reference", lambda: exosystem.reference(0.0, w.copy(), q), ()),
    ]
    for name, call, shape in calls:
        try:
            with np.errstate(all="ignore"):
                result = call()
        except (ArithmeticError, ValueError):
            continue  # The loop may never ask for a command of 0. If it does, it will say so.
        array = np.asarray(result, dtype=object)
        fits = array.shape == shape or (shape == (1,) and not array.ndim)
        if not fits or not all(np.asarray(v).dtype.kind in "biuf" for v in array.flat):
            wanted = f"{shape[0]} rates, one per state" if shape else "one number"
            raise InputError(f"The {name} returned {result!r:.80}; it must return {wanted}.")


# Classes rather than closures, so that a plant can be pickled and sent to another process.
class _State:
    def __init__(self, index: int) -> None:
        self.index = index

    def __call__(self, _time: float, states: Vector, *_: Any) -> Any:
        return states[self.index]


class _Constant:
    def __init__(self, value: float) -> None:
        self.value = value

    def __call__(self, *_: Any) -> float:
        return self.value


def _no_dynamics(*_: Any) -> tuple[()]:
    return ()


def _named_states(initial: Initial, prefix: str) -> tuple[tuple[str, ...], Vector]:
    given = list(initial.values()) if isinstance(initial, Mapping) else initial
    try:
        values = np.atleast_1d(np.array(given, dtype=float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError(f"initial is {initial!r}; give one finite number per state.")
    if isinstance(initial, Mapping):
        return tuple(map(str, initial)), values
    return tuple(f"{prefix}{i + 1}" for i in range(values.size)), values


def _index(state: str | int, names: tuple[str, ...], role: str) -> int:
    if state in names:
        return names.index(str(state))
    if isinstance(state, int | np.integer) and -len(names) <= state < len(names):
        return int(state) % len(names)
    raise InputError(f"{role} is {state!r}, which is not one of the states {list(names)}.")
