"""A controller as a system of python-control."""

import copy
from typing import Any

import numpy as np

from steadyloop._base.errors import InputError
from steadyloop._base.files import import_extra
from steadyloop.live._regulator import Regulator
from steadyloop.live._state import undone
from steadyloop.simulation._adapters import check_sample_time
from steadyloop.simulation._plant import Vector


def as_iosystem(controller: Any, *, dt: float, name: str = "regulator") -> Any:
    """Wrap a controller as a discrete python-control system, from ``error`` to ``command``.

    python-control evaluates an output several times in a sample, with trial inputs at first. Those
    evaluations are undone, so that the controller takes one step per sample. Every
    simulation starts from the controller as it was when wrapped. A block serves in one place only.

    Parameters
    ----------
    controller : object with ``step(error) -> command``
        It is copied and left as it is. The copy that learns is the result's ``controller``.
    dt : float
        The sample time, in the plant's unit of time.
    name : str, optional
        The system's name in an interconnection.

    Examples
    --------
    >>> from steadyloop import PID, Regulator
    >>> as_iosystem(Regulator(PID(1.0, 0.5), dt=0.01), dt=0.01).output_labels
    ['command']
    """
    control = import_extra("control", extra="control", purpose="as_iosystem")
    if not dt > 0:
        raise InputError(f"dt is {dt!r}; give the controller's sample time.")
    check_sample_time(controller, "controller", dt)
    return _Stepper(controller, control, dt, name).system


class _Stepper:
    """Gives a controller with hidden state the pure functions that python-control expects.

    The visible state is the sample's number and the previous error. The controller takes its step
    only when the next sample is asked for, by which time that error is final.
    """

    def __init__(self, controller: Any, control: Any, dt: float, name: str) -> None:
        self._fresh = copy.deepcopy(controller)
        self.system = control.nlsys(
            self._update, self._output, inputs="error", outputs="command",
            states=["sample", "previous_error"], dt=dt, name=name,
        )  # fmt: skip
        self._restart()

    def _restart(self) -> None:
        self.system.controller = copy.deepcopy(self._fresh)
        self._sample, self._error = 0, 0.0
        self._commands: dict[float, float] = {}

    def _catch_up(self, state: Vector) -> None:
        if state[0] == self._sample + 1:
            self.system.controller.step(float(state[1]))
            self._sample, self._error, self._commands = self._sample + 1, float(state[1]), {}
        elif state[0] == 0 and self._sample:
            self._restart()
        elif state[0] != self._sample:
            raise InputError(
                f"{self.system.name} was asked for sample {state[0]:g} after {self._sample}. It "
                "runs only forward from a zero initial state, and cannot be linearised."
            )
        elif self._sample and not np.array_equal(state[1], self._error, equal_nan=True):
            raise InputError(
                f"{self.system.name} was given two errors for one sample, so it stands in two "
                "places. It holds one controller: call as_iosystem again for each place."
            )

    def _update(self, _time: float, state: Vector, inputs: Vector, _parameters: Any) -> Vector:
        self._catch_up(state)
        return np.array([state[0] + 1, inputs[0]], dtype=float)

    def _output(self, _time: float, state: Vector, inputs: Vector, _parameters: Any) -> float:
        self._catch_up(state)
        error = float(inputs[0])
        if error not in self._commands:
            self._commands[error] = _preview(self.system.controller, error)
        return self._commands[error]


def _preview(controller: Any, error: float) -> float:
    """The command that `controller` would give, leaving it as it is."""
    if type(controller) is not Regulator:
        return float(copy.deepcopy(controller).step(error))
    # All its state is one record, and restoring that is far quicker than building a copy.
    with undone(controller._state):
        return controller.step(error)
