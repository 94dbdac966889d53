"""All of `Regulator` and `Compensator` but their constructors and their steps."""

import math
import os
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.checks import as_reading, checked_finite
from steadyloop.live import _state, _state_file
from steadyloop.live._cues import (
    Angles,
    Reading,
    Readings,
    Recipe,
    as_angles,
    as_setpoint,
    place_of,
)
from steadyloop.live._kernel import kernel
from steadyloop.live._orders import shafts_named
from steadyloop.live._settings import Limits, Settings, TransferFunction, tabulated_inverse
from steadyloop.live._signal_port import SignalPort
from steadyloop.live._state import State
from steadyloop.live._status import Status, status_of
from steadyloop.live._table import table_of


class Learning:
    """What `Regulator` and `Compensator` have in common."""

    _KIND: ClassVar[str]  # As a saved file names it.

    def _start(self, state: State) -> None:
        self._settings, self._loop, self._recipes = state
        self._dt, self._shafts = self._settings.dt, shafts_named(self._settings.named_orders)
        self._step, self._step_on_time, self._tell = kernel.step, kernel.step_on_time, kernel.tell
        self._tell_setpoint, self._compare = kernel.tell_setpoint, kernel.compare
        self._signals = SignalPort(self._loop)

    def _begin(self, settings: Settings, model: TransferFunction | None) -> None:
        settings.check_safe_command()
        table = None if model is None else tabulated_inverse(model, settings.dt)
        self._start(State(settings, _state.new_loop(settings, table), []))

    @property
    def _state(self) -> State:
        return State(self._settings, self._loop, self._recipes)

    def _configure(self, settings: Settings) -> None:
        self._settings = settings
        settings.write(self._loop)

    def _step_told(
        self, error: float, given: float, dt: Reading, applied: Reading, measured: Reading,
        angle: Angles, setpoint: Readings, signals: Readings,
    ) -> float:  # fmt: skip
        """Any step but the plainest. Nothing changes until every argument has been accepted."""
        loop = self._loop
        seconds = self._dt if dt is None else as_reading("dt", dt)
        applied = math.nan if applied is None else as_reading("applied", applied)
        measured = math.nan if measured is None else as_reading("measurement", measured)
        if not (angle is None or type(angle) is float):
            angle = as_angles(angle, self._shafts)
        if not (setpoint is None or type(setpoint) is float):
            setpoint = as_setpoint(setpoint)
        if signals is not None:
            self._signals.tell(signals)
        if type(angle) is float:
            self._tell(loop, 0, angle)
        elif type(angle) is list:
            for shaft, radians in enumerate(angle):
                self._tell(loop, shaft, radians)
        if type(setpoint) is float:
            self._tell_setpoint(loop, setpoint, math.nan, math.nan)
        elif type(setpoint) is list:
            self._tell_setpoint(loop, *setpoint)
        if not math.isnan(applied) and 0.0 < seconds < math.inf:
            self._compare(loop, applied)
        try:
            return self._step(loop, error, given, seconds, applied, measured)
        except (ArithmeticError, ValueError):
            return self._recover()

    def _recover(self) -> float:
        """The last resort, since plain Python raises where C gives infinity or NaN."""
        loop = self._loop
        kernel.forget(loop)
        loop.arbiter.losses += 1
        return min(max(loop.command, loop.low), loop.high)

    def start_cycle(self, recipe: Recipe = None) -> None:
        """Say that the next `step` is the first of a cycle: a move, a breath, a batch.

        Cycles may be cut short, and may have pauses of any length between them.

        Parameters
        ----------
        recipe : str or int, optional
            Which kind of cycle it is. Up to eight are remembered, each with its own feedforward.

        Raises
        ------
        InputError
            For a ninth recipe. Nothing is changed.

        Examples
        --------
        >>> from steadyloop import PID, Regulator
        >>> regulator = Regulator(PID(2.0), dt=0.01)
        >>> regulator.start_cycle("left")
        >>> regulator.step(1.0)
        2.0
        """
        kernel.start_cycle(self._loop, place_of(recipe, self._recipes))

    @property
    def dt(self) -> float:
        """The usual time between samples, in seconds."""
        return self._dt

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and highest command, infinite where there is none. May be set at any time."""
        return self._settings.ends

    @limits.setter
    def limits(self, limits: Limits) -> None:
        self._configure(replace(self._settings, limits=limits))

    @property
    def rate_limit(self) -> float | None:
        """The most that the command may change in a second, or None. May be set at any time."""
        return self._settings.rate_limit

    @rate_limit.setter
    def rate_limit(self, rate_limit: float | None) -> None:
        self._configure(replace(self._settings, rate_limit=rate_limit))

    @property
    def learn(self) -> bool:
        """Whether it learns. May be set at any time, and is the way to switch learning off.

        False stops the probe, forgets what was learnt, and leaves the feedback alone. The last
        feedforward fades over some 60 samples, so the command does not jump. True starts afresh.
        """
        return self._settings.learn

    @learn.setter
    def learn(self, learn: bool) -> None:
        if self.learn and not learn:
            kernel.forget(self._loop)
            kernel.resume(self._loop)
        self._configure(replace(self._settings, learn=learn))

    @property
    def shadow(self) -> bool:
        """Whether it only watches. May be set at any time, without a bump.

        In shadow the command is exactly that of ``learn=False``, and nothing is probed. It learns
        the feedforward from the setpoint and the signals, and the shape of an error that repeats.
        `status` tells what it would add, and the reduction that it expects.
        """
        return self._settings.shadow

    @shadow.setter
    def shadow(self, shadow: bool) -> None:
        self._configure(replace(self._settings, shadow=shadow))

    @property
    def feedforward(self) -> float:
        """What learning added to the last command, probe included, in the command's units."""
        return self._loop.feedforward

    @property
    def status(self) -> Status:
        """What the learner is doing, and what has happened to it."""
        return status_of(self._loop)

    def manual(self, command: float | None = None) -> None:
        """Have `step` return a fixed command, within the limits, until `automatic` is called.

        Go on calling `step`. Nothing is learnt meanwhile, and nothing is added to the command.

        Parameters
        ----------
        command : float, optional
            In the command's units. By default the last command is held.

        Examples
        --------
        >>> from steadyloop import PID, Regulator
        >>> regulator = Regulator(PID(2.0, 1.0), dt=0.25)
        >>> regulator.manual(40.0)
        >>> regulator.step(1.0)
        40.0
        >>> regulator.automatic()
        >>> regulator.step(1.0)
        40.25
        """
        loop = self._loop
        held = loop.command if command is None else checked_finite("command", command)
        loop.manual_command, loop.manual = held, True

    def automatic(self) -> None:
        """Close the loop again, carrying on from the last command.

        A PID's integral takes up the difference. With ``ki=0`` it stays as a constant bias, and in
        a `Compensator` it fades over some 60 samples.
        """
        self._loop.manual = False

    def freeze(self) -> None:
        """Stop learning and probing, and go on applying the shape that was learnt.

        It still follows the load's phase, frequency and size, and still withdraws a feedforward
        that does harm. To apply nothing at all, set `learn` to False.
        """
        kernel.freeze(self._loop)

    def resume(self) -> None:
        """Learn again after `freeze`."""
        kernel.resume(self._loop)

    def reset(self, *, keep_learnt: bool = False) -> None:
        """Start again as if just made, with the present settings.

        The integral and the counts are cleared and manual ends, so on a running loop the command
        jumps. To forget what was learnt without that, set `learn` to False and then to True.

        Parameters
        ----------
        keep_learnt : bool, default False
            Start cold and frozen, as the exported C does: the load's shape is kept, and is applied
            at once if its angle or cycle is given, and otherwise once it has been found again.
        """
        loop = _state.new_loop(self._settings, _state.model_of(self._loop))
        if keep_learnt:
            loop.learner.policy.frozen = True
            kernel.install(loop, _state.learnt_by(self._loop), False)
        self._start(State(self._settings, loop, self._recipes if keep_learnt else []))

    def table(self, points: int = 1024, shaft: int = 0) -> NDArray[np.float64]:
        """The feedforward that was learnt against a shaft, at the angles ``2 pi k / points``.

        It is in the command's units, holds no probe, and suits the speed at which it was learnt.

        Parameters
        ----------
        points : int, default 1024
            Over one turn.
        shaft : int, default 0
            Its place in `step`'s ``angle``, from 0.

        Raises
        ------
        InputError
            If nothing has been learnt against that shaft.
        """
        return table_of(_state.learnt_by(self._loop), points, shaft)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the settings and the whole state to `path`.

        The file holds no code, and replaces the old one atomically. Saving takes milliseconds: in
        a fast loop, save a ``copy.deepcopy`` from another thread.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> from steadyloop import PID, Regulator
        >>> regulator = Regulator(PID(2.0, 0.5), dt=0.01)
        >>> _ = regulator.step(1.0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     regulator.save(pathlib.Path(folder, "loop.state"))
        ...     restored = Regulator.load(pathlib.Path(folder, "loop.state"))
        >>> restored.step(0.5) == regulator.step(0.5)
        True
        """
        _state_file.write(path, self._KIND, self._state)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` wrote to `path`, and resume bit for bit.

        If the plant has run on meanwhile, give the first `step` the time that has passed as `dt`.

        Raises
        ------
        InputError
            If the file is missing, damaged, foreign, too large, of a newer format, or was saved by
            another class.
        """
        loaded = cls.__new__(cls)
        loaded._start(_state_file.read(path, cls._KIND))
        return loaded

    def __getstate__(self) -> dict[str, Any]:
        settings, arrays = _state_file.pack(self._state)
        return {"settings": settings, "arrays": arrays}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        self._start(_state_file.unpack(saved["settings"], saved["arrays"]))

    def __copy__(self) -> Self:
        twin = type(self).__new__(type(self))
        twin._start(self._state.copy())
        return twin

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self.__copy__()
