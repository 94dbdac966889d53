"""What a regulator has learnt, in seconds and as arrays, for people to look at."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.views import leaves
from steadyloop.law._angle import FREE, RECIPE, TOLD
from steadyloop.law._capacity import MEMORIES, SHAFTS, TAPS
from steadyloop.law.cycle._fourier import at_end
from steadyloop.law.response import _estimate, _impulse
from steadyloop.law.storage._learnt import Learnt, LearntMemory
from steadyloop.live._learning import Learning
from steadyloop.live._state import learnt_by

Reals = NDArray[np.float64]
Phasors = NDArray[np.complex128]

_CURVE_POINTS = 200


class Response(NamedTuple):
    """The error that a unit of feedforward removes, with the loop closed."""

    hertz: Reals
    mean: Phasors
    deviation: Reals


@dataclass(frozen=True)
class Shape:
    """The harmonics that were learnt of one angle or recipe."""

    name: str
    told: bool  # Otherwise the origin of its angle is arbitrary.
    engaged: bool
    period: float  # Of the first harmonic, in seconds.
    length: float | None  # Of a recipe: the seconds that are played,
    padding: float  # and those of its period that come before them.
    orders: NDArray[np.intp]
    force: Phasors
    load: Phasors
    deviation: Reals  # Of each force.
    response: Response

    @property
    def uncertainty(self) -> float:
        """The standard deviation of the feedforward at any one angle."""
        return math.sqrt(0.5 * float(self.deviation @ self.deviation))

    def feedforward(self, turns: Reals) -> Reals:
        """At these angles. A recipe that has pauses is shifted so as to end near 0."""
        offset = sum(map(at_end, self.force, self.orders - 1)) if self.padding else 0.0
        return self._sum(self.force, turns) - offset

    def error_alone(self, turns: Reals) -> Reals:
        """What repeats of the error without the feedforward, less its mean."""
        return self._sum(self.load, turns)

    def _sum(self, phasors: Phasors, turns: Reals) -> Reals:
        return np.asarray((np.exp(2j * np.pi * np.outer(turns, self.orders)) @ phasors).real)


def shapes_of(regulator: Learning) -> tuple[list[Shape], Response | None]:
    """Each shape, and the response over all frequencies if noise has measured it."""
    state, shapes = regulator._state, list[Shape]()
    learnt = learnt_by(state.loop)
    for index in range(MEMORIES):
        memory = learnt.memories[index]
        if memory.kind == FREE or memory.speed == 0.0:
            continue
        if memory.kind == RECIPE and index - SHAFTS < len(state.recipes):
            recipe = state.recipes[index - SHAFTS]
            name = "The cycle" if recipe is None else f"Recipe {recipe}"
        else:
            name = f"Shaft {index + 1}" if memory.kind == TOLD else f"Load {len(shapes) + 1}"
        shapes.append(_shape(name, memory, regulator.dt))
    return shapes, _measured_by_noise(learnt, regulator.dt) if learnt.stride > 0 else None


def _shape(name: str, memory: LearntMemory, dt: float) -> Shape:
    fields = leaves(memory)
    learnt = np.flatnonzero((fields["harmonics.force"] != 0) & (fields["harmonics.response"] != 0))
    force, load, response, variance, response_variance = (
        fields[f"harmonics.{field}"][learnt]
        for field in ("force", "load", "response", "variance", "response_variance")
    )
    period = dt / abs(memory.speed)
    # A shaft that turns backwards meets the response at negative frequencies.
    forwards = response if memory.speed > 0.0 else response.conj()
    return Shape(
        name=name,
        told=memory.kind in (TOLD, RECIPE),
        engaged=memory.engaged,
        period=period,
        length=memory.length * dt if memory.kind == RECIPE else None,
        padding=memory.padding * dt,
        orders=learnt + 1,
        force=force,
        load=load,
        deviation=np.sqrt(np.abs(variance)) / np.abs(response),
        response=Response((learnt + 1) / period, forwards, np.sqrt(np.abs(response_variance))),
    )


def _measured_by_noise(learnt: Learnt, dt: float) -> Response:
    impulse, estimate, points = _impulse.Impulse(), _estimate.Estimate(), []
    _impulse.restart(impulse, learnt.stride)
    leaves(impulse)["taps"][:] = leaves(learnt)["taps"]
    _impulse.summarise(impulse, learnt.taps_variance, True)
    for radians in (np.geomspace(1.0 / TAPS, 3.0, _CURVE_POINTS) / learnt.stride).tolist():
        _estimate.know_nothing(estimate)
        _impulse.look_up(impulse, radians, estimate)
        if math.isfinite(estimate.variance):
            points.append((radians / (math.tau * dt), estimate.mean, math.sqrt(estimate.variance)))
    return Response(*(np.array([point[part] for point in points]) for part in range(3)))
