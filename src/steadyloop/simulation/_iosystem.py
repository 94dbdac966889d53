"""A controller as a system of python-control."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from steadyloop._base.errors import InputError
from steadyloop._base.files import import_extra
from steadyloop.live._regulator import Regulator
from steadyloop.live._state import undone
from steadyloop.simulation._adapters import check_sample_time
from steadyloop.simulation._cues import Cues
from steadyloop.simulation._plant import Vector


def as_iosystem(
    controller: Any,
    *,
    dt: float,
    name: str = "regulator",
    setpoint: str | Sequence[str] | None = None,
    signals: str | Sequence[str] | None = None,
) -> Any:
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
    setpoint, signals : str or list of str, optional
        The names of further inputs, which are passed on as these arguments of ``step``.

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
    cues = Cues(setpoint=setpoint, signals=signals)
    if lack := cues.unheard(controller):
        raise InputError(f"The controller cannot take the cues: {lack}. Leave them out.")
    return _Stepper(controller, control, dt, name, *_inputs(cues)).system


def _inputs(cues: Cues) -> tuple[list[str], dict[str, int | slice]]:
    """The names of the block's inputs, and where among them each argument of `step` lies."""
    labels, places = ["error"], dict[str, int | slice]()
    for argument, given in cues.arguments.items():
        first, several = len(labels), isinstance(given, list | tuple)
        for label in given if several else [given]:
            if not isinstance(label, str) or not label or label in (*labels, "command"):
                raise InputError(
                    f"{argument} has {label!r:.60}; give each further input a name of its own."
                )
            labels.append(label)
        places[argument] = slice(first, len(labels)) if several else first
    return labels, places


class _Stepper:
    """Gives a controller with hidden state the pure functions that python-control expects.

    The visible state is the sample's number and the previous inputs. The controller takes its step
    only when the next sample is asked for, by which time those are final.
    """

    def __init__(
        self,
        controller: Any,
        control: Any,
        dt: float,
        name: str,
        labels: list[str],
        places: dict[str, int | slice],
    ) -> None:
        self._fresh, self._places = copy.deepcopy(controller), places
        self.system = control.nlsys(
            self._update, self._output, inputs=labels, outputs="command",
            states=["sample", *(f"previous_{label}" for label in labels)], dt=dt, name=name,
        )  # fmt: skip
        self._restart()

    def _restart(self) -> None:
        self.system.controller = copy.deepcopy(self._fresh)
        self._sample, self._inputs = 0, list[float]()
        self._commands: dict[tuple[float, ...], float] = {}

    def _catch_up(self, state: Vector) -> None:
        if state[0] == self._sample + 1:
            self._sample, self._inputs, self._commands = self._sample + 1, state[1:].tolist(), {}
            self._step(self.system.controller, self._inputs)
        elif state[0] == 0 and self._sample:
            self._restart()
        elif state[0] != self._sample:
            raise InputError(
                f"{self.system.name} was asked for sample {state[0]:g} after {self._sample}. It "
                "runs only forward from a zero initial state, and cannot be linearised."
            )
        elif self._sample and not np.array_equal(state[1:], self._inputs, equal_nan=True):
            raise InputError(
                f"{self.system.name} was given two errors for one sample, so it stands in two "
                "places. It holds one controller: call as_iosystem again for each place."
            )

    def _update(self, _time: float, state: Vector, inputs: Vector, _parameters: Any) -> Vector:
        self._catch_up(state)
        return np.array([state[0] + 1, *inputs], dtype=float)

    def _output(self, _time: float, state: Vector, inputs: Vector, _parameters: Any) -> float:
        self._catch_up(state)
        values = tuple(map(float, inputs))
        if values not in self._commands:
            self._commands[values] = self._preview(values)
        return self._commands[values]

    def _step(self, controller: Any, inputs: Sequence[float]) -> float:
        told = {argument: inputs[place] for argument, place in self._places.items()}
        return float(controller.step(inputs[0], **told))

    def _preview(self, inputs: Sequence[float]) -> float:
        """The command that the controller would give, leaving it as it is."""
        controller = self.system.controller
        # Its first signals also tell it their number, which is kept outside its record.
        if type(controller) is not Regulator or not self._sample:
            return self._step(copy.deepcopy(controller), inputs)
        # Restoring that record is far quicker than building a copy.
        with undone(controller._state):
            return self._step(controller, inputs)
