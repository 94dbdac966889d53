"""`Regulator` and `Compensator`: the Python face of the compiled loop."""

from dataclasses import replace

from steadyloop._base.checks import as_reading
from steadyloop._base.errors import InputError
from steadyloop.live._cues import Angles, Reading, Readings
from steadyloop.live._learning import Learning
from steadyloop.live._orders import Orders
from steadyloop.live._pid import PID
from steadyloop.live._settings import Limits, Settings, TransferFunction


class Regulator(Learning):
    """A PID that learns its predictable error away.

    It is exactly the PID until something in the error has been shown to repeat. It then measures
    the loop's response with a small probe, adds a feedforward that cancels what repeats, and
    withdraws it if it does harm. If `step` is given the setpoint or measured loads, it learns
    their feedforward too. Only `pid` and `dt` are needed. It is deterministic, reads no clock, and
    compiles nothing. Use it from one thread.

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
    timeout, safe_command : float, optional
        After `timeout` seconds without a reading, the command goes to `safe_command`, as fast as
        the rate limit allows. When readings return, it carries on from there. Give both or neither.
    band : (float or None, float or None), optional
        The frequencies to cancel and probe, in hertz. It keeps out ripple that is in the sensor
        alone, and a resonance.
    wrap : float, optional
        A full turn, such as ``math.tau`` or 360, if the error and the measurement are angles. The
        error is then taken the short way round.
    orders : list of int, or one such list for each shaft, optional
        The only harmonics to cancel and probe, from 1 to 256, such as ``[1, 14, 84]``. They count
        from the angle or the cycle that is given, or else from the period that is found.
    shadow : bool, default False
        True learns what it can without acting: the command is the PID's, and nothing is probed.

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

    _KIND = "regulator"

    def __init__(
        self,
        pid: PID,
        *,
        dt: float,
        limits: Limits = None,
        rate_limit: float | None = None,
        initial_command: float | None = None,
        period: float | None = None,
        model: TransferFunction | None = None,
        max_feedforward: float | None = None,
        probe: float | None = None,
        learn: bool = True,
        timeout: float | None = None,
        safe_command: float | None = None,
        band: Limits = None,
        wrap: float | None = None,
        orders: Orders = None,
        shadow: bool = False,
    ) -> None:
        settings = Settings(
            dt=dt, limits=limits, rate_limit=rate_limit, period=period,
            max_feedforward=max_feedforward, probe=probe, learn=learn, timeout=timeout,
            safe_command=safe_command, band=band, orders=orders, shadow=shadow,
            pid=_checked_pid(pid), initial_command=initial_command, wrap=wrap,
        )  # fmt: skip
        self._begin(settings, model)

    def step(
        self,
        error: Reading,
        dt: Reading = None,
        *,
        applied: Reading = None,
        measurement: Reading = None,
        angle: Angles = None,
        bias: Reading = None,
        setpoint: Readings = None,
        signals: Readings = None,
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
            overridden or limited it. Learning uses it, and the integral follows it instead of
            winding up. So never give a measured position: its offset would become a lasting error.
        measurement : float, optional
            If given, the derivative acts on this and not on the error, so that a step of the
            setpoint gives it no kick.
        angle : float or sequence of float, optional
            The angle that the load follows, in radians, wrapped or not; or those of up to four
            shafts, always in the same order. Once given, a missing or wild one is a bad reading,
            and the shaft is taken to turn on as it did.
        bias : float, optional
            A feedforward of your own for this sample, added before the limits. In place of NaN or
            infinity, the last good one is used.
        setpoint : float, or (position, speed, acceleration), optional
            In the error's units, and per second. It learns the feedforward of position, speed,
            acceleration and friction. Without the last two it takes differences, and a step
            of the setpoint has no speed.
        signals : float or sequence of float, optional
            Up to 16 measured loads, in any units, and always in the same order. For each it learns
            a gain, a lag or lead, and a curve. Once given, a missing or wild one is a bad reading,
            and the last good one stands. One that the loop itself moves is left out.

        Returns
        -------
        float
            The command: finite and within the limits, whatever arrived.

        Raises
        ------
        TypeError
            If an argument is a string, a vector or anything else that is not one real number.
        InputError
            If `angle` lists more than four shafts, or more than `orders` has lists for; or if
            `signals` lists more than 16, or not as many as before. Nothing is changed.

        Examples
        --------
        >>> regulator = Regulator(PID(2.0), dt=0.01, limits=(0, 5))
        >>> regulator.step(1.0), regulator.step(float("nan")), regulator.step(9.0, dt=0.012)
        (2.0, 2.0, 5.0)
        """
        if type(error) is not float:
            error = as_reading("error", error)
        if dt is applied is measurement is angle is bias is setpoint is None:
            if signals is not None:
                self._signals.tell(signals)
            step = self._step_on_time  # Called as a method, an attribute is looked up slowly.
            try:
                return step(self._loop, error, 0.0)
            except (ArithmeticError, ValueError):
                return self._recover()
        given = 0.0 if bias is None else as_reading("bias", bias)
        return self._step_told(error, given, dt, applied, measurement, angle, setpoint, signals)

    @property
    def pid(self) -> PID:
        """The gains. Setting them while running does not bump the command.

        If their sign changes, so has the plant's, and the feedforward is dropped at once.
        """
        assert self._settings.pid is not None
        return self._settings.pid

    @pid.setter
    def pid(self, pid: PID) -> None:
        self._configure(replace(self._settings, pid=_checked_pid(pid)))


class Compensator(Learning):
    """Learns away the predictable error of a loop whose controller stays as it is.

    Pass that controller's command through `step`, which returns it unchanged, within the limits,
    until something in the error has been shown to repeat. The controller must keep the loop stable
    by itself, and needs its own protection against windup.

    Parameters
    ----------
    dt, limits, rate_limit, period, model, max_feedforward, probe, band, orders, shadow
        As for `Regulator`. Only `dt` is needed.
    learn : bool, default True
        False passes the command on and adds nothing.
    timeout, safe_command : float, optional
        As for `Regulator`. A bad `command` counts towards the timeout, as a bad reading does.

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

    _KIND = "compensator"

    def __init__(
        self,
        *,
        dt: float,
        limits: Limits = None,
        rate_limit: float | None = None,
        period: float | None = None,
        model: TransferFunction | None = None,
        max_feedforward: float | None = None,
        probe: float | None = None,
        learn: bool = True,
        timeout: float | None = None,
        safe_command: float | None = None,
        band: Limits = None,
        orders: Orders = None,
        shadow: bool = False,
    ) -> None:
        settings = Settings(
            dt=dt, limits=limits, rate_limit=rate_limit, period=period,
            max_feedforward=max_feedforward, probe=probe, learn=learn, timeout=timeout,
            safe_command=safe_command, band=band, orders=orders, shadow=shadow,
        )  # fmt: skip
        self._begin(settings, model)

    def step(
        self,
        error: Reading,
        command: Reading,
        dt: Reading = None,
        *,
        applied: Reading = None,
        angle: Angles = None,
        setpoint: Readings = None,
        signals: Readings = None,
    ) -> float:
        """Return `command` plus the feedforward: finite and within the limits, whatever arrived.

        Parameters
        ----------
        error, dt, applied, angle, setpoint, signals
            As for `Regulator.step`, which also says what is raised. Only learning uses `applied`.
        command : float or None
            What your controller commands for that error. In place of a bad one, the last good one
            is used.

        Examples
        --------
        >>> compensator = Compensator(dt=0.01, limits=(0, 5))
        >>> compensator.step(1.0, 3.0), compensator.step(1.0, None), compensator.step(4.0, 12.0)
        (3.0, 3.0, 5.0)
        """
        if type(error) is not float:
            error = as_reading("error", error)
        if type(command) is not float:
            command = as_reading("command", command)
        if dt is applied is angle is setpoint is None:
            if signals is not None:
                self._signals.tell(signals)
            step = self._step_on_time
            try:
                return step(self._loop, error, command)
            except (ArithmeticError, ValueError):
                return self._recover()
        return self._step_told(error, command, dt, applied, None, angle, setpoint, signals)


def _checked_pid(pid: PID) -> PID:
    if not isinstance(pid, PID):
        raise InputError(
            f"pid is {pid!r:.60}; give steadyloop.PID(kp, ki, kd), or put a Compensator around "
            "a controller of your own."
        )
    return pid
