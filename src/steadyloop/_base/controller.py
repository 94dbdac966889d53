"""What a controller offers to a loop. The simulators and the studies rely on nothing else."""

from collections.abc import Sequence
from typing import Protocol, SupportsFloat, runtime_checkable

from steadyloop._base.files import StrPath

Told = float | Sequence[float] | None


class Controller(Protocol):
    """The least that closes a loop: setpoint minus measurement in, the command out."""

    def step(self, error: float, /) -> float: ...


class CuedController(Protocol):
    """One that can be told angles in radians, a setpoint, signals, and that a cycle is to start."""

    def step(
        self, error: float, /, *, angle: Told = None, setpoint: Told = None, signals: Told = None
    ) -> float: ...
    def start_cycle(self, recipe: str | int | None = None, /) -> None: ...


class Phase(Protocol):
    """What every learner's `status` holds."""

    @property
    def phase(self) -> str: ...
    @property
    def reason(self) -> str: ...
    @property
    def feedforward(self) -> float: ...
    @property
    def uncertainty(self) -> float: ...


@runtime_checkable
class Learner(Protocol):
    """What `Regulator`, `Compensator` and `HybridRegulator` share."""

    @property
    def dt(self) -> float | None: ...
    @property
    def limits(self) -> tuple[float, float]: ...
    @property
    def feedforward(self) -> float: ...
    @property
    def status(self) -> Phase: ...
    def freeze(self) -> None: ...
    def resume(self) -> None: ...
    def reset(self) -> None: ...
    def save(self, path: StrPath) -> None: ...


class LearningController(Learner, Protocol):
    """A learner with feedback of its own: `Regulator` and `HybridRegulator`."""

    def step(
        self,
        error: SupportsFloat | None,
        dt: SupportsFloat | None = None,
        *,
        applied: SupportsFloat | None = None,
    ) -> float: ...
