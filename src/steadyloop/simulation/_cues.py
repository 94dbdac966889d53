"""What a controller is told besides the error: angles, cycles, the setpoint, signals, a bias."""

import inspect
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from steadyloop._base.controller import Controller, CuedController
from steadyloop._base.errors import InputError
from steadyloop.law._capacity import SHAFTS, SIGNALS
from steadyloop.simulation._process import Process

Cue = str | Callable[..., Any]  # A state's name, or a function of (t, x, w, p).
Reader = Callable[[float], Any]  # Gives a cue's value at the present sample, whose time it takes.

# The cues that may be lists, with what those hold and how many at most.
_LISTS = {"angle": ("shafts", SHAFTS), "setpoint": ("values", 3), "signals": ("values", SIGNALS)}
_ARGUMENTS = (*_LISTS, "bias")  # Of `step`.


@dataclass(frozen=True)
class Cues:
    """The arguments of `simulate` of the same names, and what their functions are called with."""

    angle: Cue | Sequence[Cue] | None = None
    cycle_start: Cue | None = None
    recipe: Cue | None = None
    exosystem_states: int = 0
    parameters: Mapping[str, Any] = field(default_factory=dict)
    bias: Cue | None = None  # A scenario's `controller.bias`.
    setpoint: Cue | Sequence[Cue] | bool | None = None  # True is the exosystem's reference.
    signals: Cue | Sequence[Cue] | None = None

    def __post_init__(self) -> None:
        if self.recipe is not None and self.cycle_start is None:
            raise InputError("recipe is given, but no cycle ever starts. Give cycle_start too.")
        for name, (items, most) in _LISTS.items():
            if isinstance(cue := getattr(self, name), list | tuple) and not 1 <= len(cue) <= most:
                raise InputError(f"{name} lists {len(cue)} {items}; give 1 to {most}.")

    @property
    def arguments(self) -> dict[str, Any]:
        """Those that `step` is given."""
        cues = {name: getattr(self, name) for name in _ARGUMENTS}
        return {name: cue for name, cue in cues.items() if cue is not None and cue is not False}

    def __bool__(self) -> bool:
        return bool(self.arguments) or self.cycle_start is not None

    def unheard(self, controller: Controller) -> str:
        """What `controller` lacks to be told these cues, or nothing."""
        name = type(controller).__name__
        for argument in self.arguments:
            if not _takes(controller, argument):
                return f"{name} has no step(error, {argument}=...)"
        if self.cycle_start is not None and not hasattr(controller, "start_cycle"):
            return f"{name} has no start_cycle(recipe)"
        return ""


class Prompter:
    """Steps a controller, and tells it the cues as they stand at each sample."""

    def __init__(self, cues: Cues, process: Process, controller: Controller) -> None:
        if lack := cues.unheard(controller):
            raise InputError(f"The controller cannot take the cues: {lack}. Leave them out.")
        self._cues, self._process = cues, process
        self._controller = cast(CuedController, controller)
        readers = {name: self._reader(name, cue) for name, cue in cues.arguments.items()}
        self._arguments = [(name, read) for name, read in readers.items() if read]
        self._cycle_start = self._reader("cycle_start", cues.cycle_start)
        self._recipe = self._reader("recipe", cues.recipe)
        self._was_true, self._reference = False, 0.0

    def step(self, time: float, reference: float, error: float) -> float:
        self._reference = reference
        if self._cycle_start:
            value = self._cycle_start(time)
            if not isinstance(value, numbers.Real | np.bool_):
                raise InputError(
                    f"cycle_start is {value!r:.60} at t = {time:g}; give true or false."
                )
            true = bool(value) and not math.isnan(value)
            if true and not self._was_true:
                self._controller.start_cycle(self._recipe and _as_recipe(self._recipe(time), time))
            self._was_true = true
        return self._controller.step(error, **{name: read(time) for name, read in self._arguments})

    def _reader(self, role: str, cue: Any) -> Reader | None:
        if role == "setpoint" and cue is True:
            return lambda time: self._reference
        if role in _LISTS and isinstance(cue, list | tuple):
            parts = [self._one(role, each) for each in cue]
            return lambda time: [part(time) for part in parts]
        return None if cue is None else self._one(role, cue)

    def _one(self, role: str, cue: Any) -> Reader:
        process, parameters = self._process, self._cues.parameters
        if isinstance(cue, str):
            read = process.reader(role, cue)
            return lambda time: read()
        if not callable(cue):
            raise InputError(f"{role} is {cue!r:.60}; give a name, or a function of (t, x, w, p).")
        split = len(process.names) - self._cues.exosystem_states

        def call(time: float) -> Any:
            state = process.state.copy()
            return cue(time, state[:split], state[split:], parameters)

        return call


def _takes(controller: Controller, argument: str) -> bool:
    try:
        inspect.signature(controller.step).bind(0.0, **{argument: 0.0})
    except TypeError:
        return False
    except ValueError:  # A compiled function does not say, so it will have to be tried.
        pass
    return True


def _as_recipe(value: Any, time: float) -> str | int | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, numbers.Real | np.bool_) and float(value).is_integer():
        return int(float(value))
    raise InputError(f"recipe is {value!s:.60} at t = {time:g}; give a whole number or a string.")
