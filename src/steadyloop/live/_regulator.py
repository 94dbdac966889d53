"""`Regulator` and `Compensator`: the Python face of the compiled loop."""

import math
import os
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from typing import Any, Self, SupportsFloat

import numpy as np

from steadyloop._base.checks import as_reading, checked_finite
from steadyloop._base.errors import InputError
from steadyloop._base.native import law
from steadyloop._base.views import structured
from steadyloop.law._loop import Loop
from steadyloop.live import _freezing, _state_file
from steadyloop.live._pid import PID
from steadyloop.live._settings import Limits, Settings, tabulated_inverse
from steadyloop.live._status import Monitor, Status

Reading = SupportsFloat | None
_MISSING = math.nan
# What the learner's record holds besides what it has learnt.
_HINTS, _COUNTS = ("inverse_model", "has_model"), ("upsets", "stuck", "back_offs")


class _Learning:
    """What `Regulator` and `Compensator` have in common."""

    def _start(self, settings: Settings, record: Loop) -> None:
        self._record, self._dt = record, settings.dt
        self._kernel: Callable[..., float] = law().step
        self._state = state = structured(record)
        self._loop = state.view(np.recarray)[0]
        self._feedforward = state["feedforward"].data
        self._monitor = Monitor(state)
        self._configure(settings)

    def _configure(self, settings: Settings) -> None:
        self._settings = settings
        settings.write(self._record)

    def _begin(self, settings: Settings, model: Any) -> None:
        self._start(settings, Loop())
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
    def learn(self) -> bool:
        """Whether it learns. May be set at any time, and is the way to switch learning off.

        False stops the probe, forgets what was learnt, and leaves the feedback alone. The last
        feedforward fades over some 60 samples, so the command does not jump. True starts afresh.
        """
        return self._settings.learn

    @learn.setter
    def learn(self, learn: bool) -> None:
        if self.learn and not learn:
            self._forget()
            self._loop.frozen = 0
        self._configure(replace(self._settings, learn=learn))

    def _forget(self) -> None:
        self._loop.pid.bump += self.feedforward
        self._loop.feedforward = 0.0
        self._clear(("learner", "playback"), keep=_HINTS + _COUNTS)

    def _recover(self) -> float:
        """The last resort, since plain Python raises where C gives infinity or NaN."""
        self._forget()
        self._loop.learner.back_offs += 1
        return float(min(max(self._loop.command, self._loop.low), self._loop.high))

    def _clear(self, parts: Iterable[str], keep: Iterable[str]) -> None:
        """Zero these parts of the state, except the learner's fields named in `keep`."""
        kept = {name: self._state["learner"][name].copy() for name in keep}
        for name in parts:
            self._state[name] = np.zeros_like(self._state[name])
        for name, value in kept.items():
            self._state["learner"][name] = value

    @property
    def feedforward(self) -> float:
        """What learning added to the last command, probe included, in the command's units."""
        return self._feedforward[0]

    @property
    def status(self) -> Status:
        """What the learner is doing, and what has happened to it."""
        return self._monitor.status()

    def manual(self, command: float | None = None) -> None:
        """Have `step` return a fixed command, within the limits, until `automatic` is called.

        Go on calling `step`. Nothing is learnt meanwhile, and nothing is added to the command.

        Parameters
        ----------
        command : float, optional
            In the command's units. By default the last command is held.

        Examples
        --------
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
        loop.manual_command, loop.manual = held, 1

    def automatic(self) -> None:
        """Close the loop again, carrying on from the last command.

        A PID's integral takes up the difference. With ``ki=0`` it stays as a constant bias, and in
        a `Compensator` it fades over some 60 samples.
        """
        self._loop.manual = 0

    def freeze(self) -> None:
        """Stop learning and probing, and go on applying the shape that was learnt.

        It still follows the load's phase, frequency and size, and still withdraws a feedforward
        that does harm. To apply nothing at all, set `learn` to False.
        """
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

        The integral and the counts are cleared and manual ends, so on a running loop the command
        jumps. To forget what was learnt without that, set `learn` to False and then to True.

        Parameters
        ----------
        keep_learnt : bool, default False
            Start cold and frozen, as the exported C does: the load's shape is kept, and is applied
            once it has been found again at whatever phase.
        """
        kept = ("learner", "playback", "frozen") if keep_learnt else ()
        if keep_learnt:
            self.freeze()
            _freezing.restart(self._loop.playback)
        self._clear((name for name in Loop._kinds_ if name not in kept), keep=_HINTS)
        self._settings.write(self._record)
        self._settings.write_start(self._record)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the settings and the whole state to `path`.

        The file holds no code, and replaces the old one atomically. Saving takes milliseconds: in
        a fast loop, save a ``copy.deepcopy`` from another thread.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> regulator = Regulator(PID(2.0, 0.5), dt=0.01)
        >>> _ = regulator.step(1.0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     regulator.save(pathlib.Path(folder, "loop.state"))
        ...     restored = Regulator.load(pathlib.Path(folder, "loop.state"))
        >>> restored.step(0.5) == regulator.step(0.5)
        True
        """
        _state_file.write(path, self._kind(), self._settings, self._state)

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
    """A PID that learns its repeating error away.

    It is exactly the PID until something in the error has been shown to repeat. It then measures
    the loop's response with a small probe, adds a feedforward that cancels what repeats, and
    withdraws it if it does harm. Only `pid` and `dt` are needed. It is deterministic, reads no
    clock, and compiles nothing. Use it from one thread.

    Parameters
    ----------
    pid : PID
        The gains, which must keep the loop stable by themselves.
    dt : float
        The usual time between calls of `step`, in seconds.
    limits : (float or None, float or None), optional
        The lowest and highest command. Either end may be None.
    rate_limit : float, optional
        The most that the command may change in a second.
    initial_command : float, optional
        The first command, from which the PID carries on: for taking over a running plant.
    period : float, optional
        The load's period in seconds, within a few per cent. It shortens the search.
    model : callable, optional
        A rough transfer function from command to measurement, called with a complex ``s`` in
        radians a second: ``lambda s: 2 / (0.5 * s + 1)``, or a continuous python-control system.
        It stands in for the probe, unless it turns out to be wrong.
    max_feedforward : float, optional
        The most that learning may add to the command or take from it, probe included.
    probe : float, optional
        The largest amplitude of a probe, in the command's units. By default it is 15% of the span
        of the limits. 0 forbids probing, which works best with a `model`.
    learn : bool, default True
        False gives the PID alone.

    Raises
    ------
    InputError
        If a setting cannot be used. The message names it, and the remedy.

    See Also
    --------
    Compensator : The same learning, around a controller of your own.

    Examples
    --------
    >>> import math
    >>> regulator = Regulator(PID(2.0, 5.0), dt=0.01, limits=(-10, 10))
    >>> speed = 0.0
    >>> for k in range(10_000):
    ...     command = regulator.step(0.0 - speed)
    ...     speed += 0.03 * (command + math.sin(0.05 * k) - speed)
    >>> round(regulator.status.period, 2), abs(speed) < 1e-3
    (1.26, True)
    """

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
        """Return the command for this sample.

        Parameters
        ----------
        error : float or None
            Setpoint minus measurement: a Python or NumPy scalar of any real type. None, NaN,
            infinity and sizes above 1e30 are bad readings. Through those it coasts on what it has
            learnt, and fades that out if they last about three periods.
        dt : float, optional
            The seconds really elapsed since the last call. If that is not positive and finite, the
            call is counted, nothing else changes, and the last command is returned. More than
            eight times the usual `dt` is a pause, which winds nothing up.
        applied : float, optional
            The command really applied since the last call, if something downstream may have
            changed it. Learning uses it, and the integral follows it instead of winding up.
        measurement : float, optional
            If given, the derivative acts on this and not on the error, so that a step of the
            setpoint gives it no kick.

        Returns
        -------
        float
            The command: finite and within the limits, whatever arrived.

        Raises
        ------
        TypeError
            If an argument is a string, a vector or anything else that is not one real number.

        Examples
        --------
        >>> regulator = Regulator(PID(2.0), dt=0.01, limits=(0, 5))
        >>> regulator.step(1.0), regulator.step(float("nan")), regulator.step(9.0, dt=0.012)
        (2.0, 2.0, 5.0)
        """
        try:
            return self._kernel(
                self._record,
                error if type(error) is float else as_reading("error", error),
                _MISSING,
                self._dt if dt is None else as_reading("dt", dt),
                _MISSING if applied is None else as_reading("applied", applied),
                _MISSING if measurement is None else as_reading("measurement", measurement),
            )
        except (ArithmeticError, ValueError):
            return self._recover()

    @property
    def pid(self) -> PID:
        """The gains. Setting them while running does not bump the command."""
        assert self._settings.pid is not None
        return self._settings.pid

    @pid.setter
    def pid(self, pid: PID) -> None:
        self._configure(replace(self._settings, pid=_checked_pid(pid)))


class Compensator(_Learning):
    """Learns away the repeating error of a loop whose controller stays as it is.

    Pass that controller's command through `step`, which returns it unchanged, within the limits,
    until something in the error has been shown to repeat. The controller must keep the loop stable
    by itself, and needs its own protection against windup.

    Parameters
    ----------
    dt : float
        The usual time between calls of `step`, in seconds.
    limits : (float or None, float or None), optional
        The lowest and highest command. Either end may be None.
    rate_limit : float, optional
        The most that the command may change in a second.
    period, model, max_feedforward, probe : optional
        Hints and bounds, as for `Regulator`.
    learn : bool, default True
        False passes the command on and adds nothing.

    Raises
    ------
    InputError
        If a setting cannot be used. The message names it, and the remedy.

    Examples
    --------
    >>> import math
    >>> compensator = Compensator(dt=0.01)
    >>> speed = 0.0
    >>> for k in range(10_000):
    ...     error = 0.0 - speed
    ...     command = compensator.step(error, 2.0 * error)
    ...     speed += 0.03 * (command + math.sin(0.05 * k) - speed)
    >>> round(compensator.status.period, 2), abs(speed) < 1e-3
    (1.26, True)
    """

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
        learn: bool = True,
    ) -> None:
        settings = Settings(dt, limits, rate_limit, period, max_feedforward, probe, learn=learn)  # type: ignore[arg-type]
        self._begin(settings, model)

    def step(
        self, error: Reading, command: Reading, dt: Reading = None, *, applied: Reading = None
    ) -> float:
        """Return `command` plus the feedforward, within the limits.

        Parameters
        ----------
        error : float or None
            Setpoint minus measurement: a Python or NumPy scalar of any real type. None, NaN,
            infinity and sizes above 1e30 are bad readings. Through those it coasts on what it has
            learnt, and fades that out if they last about three periods.
        command : float or None
            What your controller commands for that error. In place of a bad one, the last good one
            is used.
        dt : float, optional
            The seconds really elapsed since the last call. If that is not positive and finite, the
            call is counted, nothing else changes, and the last command is returned. More than
            eight times the usual `dt` is a pause, which winds nothing up.
        applied : float, optional
            The command really applied since the last call, if something downstream may have
            changed it. Learning uses it.

        Returns
        -------
        float
            The command: finite and within the limits, whatever arrived.

        Raises
        ------
        TypeError
            If an argument is a string, a vector or anything else that is not one real number.

        Examples
        --------
        >>> compensator = Compensator(dt=0.01, limits=(0, 5))
        >>> compensator.step(1.0, 3.0), compensator.step(1.0, None), compensator.step(4.0, 12.0)
        (3.0, 3.0, 5.0)
        """
        try:
            return self._kernel(
                self._record,
                error if type(error) is float else as_reading("error", error),
                command if type(command) is float else as_reading("command", command),
                self._dt if dt is None else as_reading("dt", dt),
                _MISSING if applied is None else as_reading("applied", applied),
                _MISSING,
            )
        except (ArithmeticError, ValueError):
            return self._recover()


def _checked_pid(pid: PID) -> PID:
    if not isinstance(pid, PID):
        raise InputError(
            f"pid is {pid!r:.60}; give steadyloop.PID(kp, ki, kd), or put a Compensator around "
            "a controller of your own."
        )
    return pid
