"""`Regulator` and `Compensator`: the Python face of the compiled loop."""

import math
import os
from dataclasses import asdict, replace
from typing import Any, Self, SupportsFloat

import numpy as np

from steadyloop._base.errors import InputError
from steadyloop.control import _freezing, _loop, _state_file
from steadyloop.control._hybrid_sampler import as_reading
from steadyloop.control._loop import LOOP
from steadyloop.control._pid import PID
from steadyloop.control._settings import Limits, Settings, checked_command, tabulated_inverse
from steadyloop.control._status import Monitor, Status

Reading = SupportsFloat | None
_MISSING = math.nan


class _Learning:
    """What `Regulator` and `Compensator` have in common."""

    def _start(self, settings: Settings, state: np.ndarray[Any, Any]) -> None:
        self._state, self._kernel, self._dt = state, _loop.compiled_step(), settings.dt
        self._loop = state.view(np.recarray)[0]
        self._feedforward = memoryview(state["feedforward"])
        self._monitor = Monitor(state)
        self._configure(settings)
        self._kernel(np.zeros(1, LOOP), 0.0, 0.0, 0.0, 0.0, 0.0)  # Page the code in.

    def _configure(self, settings: Settings) -> None:
        self._settings = settings
        settings.write(self._loop)

    def _begin(self, settings: Settings, model: Any) -> None:
        self._start(settings, np.zeros(1, LOOP))
        if model is not None:
            self._loop.learner.inverse_model = tabulated_inverse(model, settings.dt)
            self._loop.learner.has_model = 1
        self.reset()

    @property
    def dt(self) -> float:
        """The usual time between samples, in seconds."""
        return self._dt

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and highest command, infinite where there is none. May be set at any time."""
        return self._settings.limits

    @limits.setter
    def limits(self, limits: Limits) -> None:
        self._configure(replace(self._settings, limits=limits))  # type: ignore[arg-type]

    @property
    def rate_limit(self) -> float | None:
        """The most that the command may change in a second, or None. May be set at any time."""
        return self._settings.rate_limit

    @rate_limit.setter
    def rate_limit(self, rate_limit: float | None) -> None:
        self._configure(replace(self._settings, rate_limit=rate_limit))

    @property
    def feedforward(self) -> float:
        """What learning added to the last command, probe included."""
        return self._feedforward[0]

    @property
    def status(self) -> Status:
        """What the learner is doing, and what has happened to it."""
        return self._monitor.status()

    def freeze(self) -> None:
        """Stop learning and probing. What was learnt goes on following the load, supervised."""
        if not self._loop.frozen:
            _freezing.freeze(self._loop.learner, self._loop.playback)
            self._loop.frozen = 1

    def resume(self) -> None:
        """Learn again after `freeze`."""
        if self._loop.frozen:
            _freezing.resume(self._loop.learner, self._loop.playback)
            self._loop.frozen = 0

    def reset(self, *, keep_learnt: bool = False) -> None:
        """Start again as if just made, with the present settings.

        With `keep_learnt`, start cold and frozen, as the exported C does: the load's shape is
        kept, and is applied once it has been found again at whatever phase.
        """
        if keep_learnt:
            self.freeze()
        before = self._state.copy()
        self._state.view(np.uint8).fill(0)
        if keep_learnt:
            for name in ("learner", "playback", "frozen"):
                self._state[name] = before[name]
            _freezing.restart(self._loop.playback)
        for name in ("inverse_model", "has_model"):
            self._state["learner"][name] = before["learner"][name]
        self._settings.write(self._loop)
        self._settings.write_start(self._loop)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the settings and the whole state to `path`, atomically."""
        _state_file.write(path, self._kind(), self._settings, self._state)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` wrote. It resumes bit for bit; a damaged file raises `InputError`."""
        loaded = cls.__new__(cls)
        loaded._start(*_state_file.read(path, cls._kind()))
        return loaded

    @classmethod
    def _kind(cls) -> str:
        return "regulator" if issubclass(cls, Regulator) else "compensator"

    def __getstate__(self) -> dict[str, Any]:
        return {"settings": asdict(self._settings), "arrays": _state_file.flatten(self._state)}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        self._start(Settings.from_dict(saved["settings"]), _state_file.assemble(saved["arrays"]))


class Regulator(_Learning):
    """A PID that learns its repeating error away."""

    def __init__(
        self,
        pid: PID,
        *,
        dt: float,
        limits: Limits = None,
        rate_limit: float | None = None,
        initial_command: float | None = None,
        period: float | None = None,
        model: Any = None,
        max_feedforward: float | None = None,
        probe: float | None = None,
        learn: bool = True,
    ) -> None:
        settings = Settings(
            dt, limits, rate_limit, period, max_feedforward, probe,  # type: ignore[arg-type]
            _checked_pid(pid), initial_command, learn,
        )  # fmt: skip
        self._begin(settings, model)

    def step(
        self,
        error: Reading,
        dt: Reading = None,
        *,
        applied: Reading = None,
        measurement: Reading = None,
    ) -> float:
        """Return the command for this sample."""
        return self._kernel(
            self._state,
            error if type(error) is float else as_reading("error", error),
            _MISSING,
            self._dt if dt is None else as_reading("dt", dt),
            _MISSING if applied is None else as_reading("applied", applied),
            _MISSING if measurement is None else as_reading("measurement", measurement),
        )

    @property
    def pid(self) -> PID:
        """The gains. Setting them while running does not bump the command."""
        assert self._settings.pid is not None
        return self._settings.pid

    @pid.setter
    def pid(self, pid: PID) -> None:
        self._configure(replace(self._settings, pid=_checked_pid(pid)))

    def manual(self, command: float) -> None:
        """Have `step` return `command`, within the limits, until `automatic` is called."""
        self._loop.manual_command, self._loop.manual = checked_command("command", command), 1

    def automatic(self) -> None:
        """Close the loop again, starting from the manual command."""
        self._loop.manual = 0


class Compensator(_Learning):
    """Learns away the repeating error of a loop whose controller stays as it is."""

    def __init__(
        self,
        *,
        dt: float,
        limits: Limits = None,
        rate_limit: float | None = None,
        period: float | None = None,
        model: Any = None,
        max_feedforward: float | None = None,
        probe: float | None = None,
    ) -> None:
        settings = Settings(dt, limits, rate_limit, period, max_feedforward, probe)  # type: ignore[arg-type]
        self._begin(settings, model)

    def step(
        self, error: Reading, command: Reading, dt: Reading = None, *, applied: Reading = None
    ) -> float:
        """Return `command` plus the feedforward, within the limits."""
        return self._kernel(
            self._state,
            error if type(error) is float else as_reading("error", error),
            command if type(command) is float else as_reading("command", command),
            self._dt if dt is None else as_reading("dt", dt),
            _MISSING if applied is None else as_reading("applied", applied),
            _MISSING,
        )


def _checked_pid(pid: PID) -> PID:
    if not isinstance(pid, PID):
        raise InputError(
            f"pid is {pid!r:.60}; give steadyloop.PID(kp, ki, kd), or put a Compensator around "
            "a controller of your own."
        )
    return pid
