"""The sampled simulator: a plant under a held command, and any controller with ``step``."""

import math
import numbers
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from steadyloop._base.controller import Controller
from steadyloop._base.errors import InputError
from steadyloop.simulation._adapters import as_process, check_sample_time
from steadyloop.simulation._cues import Cue, Cues, Prompter
from steadyloop.simulation._plant import Exosystem, Plant
from steadyloop.simulation._process import Process, ProcessFailure, ProcessStopped
from steadyloop.simulation._runaway import Runaway
from steadyloop.simulation._trajectory import SimulationError, SimulationStopped, Trajectory

MAX_SAMPLES = 20_000_000
MAX_VALUES = 200_000_000  # Samples times columns: 1.6 GB.

_BLOCK = 2000  # Samples between reports of progress.
_PHASE_READINGS = 20_000  # Per run. It places a change of phase to well under a pixel.
_UNSTABLE = (
    "The loop is unstable: check the sign of the gains, lower them, or shorten dt and the delay."
)


@dataclass(frozen=True)
class Sampling:
    """How the loop is closed. The fields are those of `simulate`."""

    duration: float
    dt: float
    delay: int = 0
    noise: float = 0.0
    resolution: float = 0.0
    limits: tuple[float, float] | None = None
    seed: int = 0
    load: Callable[[float], float] | None = None
    initial_command: float = 0.0  # What the plant gets until the first command arrives.

    def __post_init__(self) -> None:
        for name in ("duration", "dt", "delay", "noise", "resolution", "seed"):
            value = getattr(self, name)
            whole, positive = name in ("delay", "seed"), name in ("duration", "dt")
            number = isinstance(value, numbers.Integral if whole else numbers.Real)
            if not (number and 0 <= value < math.inf) or (positive and value == 0):
                kind = "a whole number" if whole else "a number"
                bound = "above 0" if positive else "of 0 or more"
                raise InputError(f"{name} is {value!r}; give {kind} {bound}.")
        if not 1 <= self.duration / self.dt <= MAX_SAMPLES:
            raise InputError(
                f"duration / dt comes to {self.duration / self.dt:.3g} samples, and a run takes "
                f"from 1 to {MAX_SAMPLES:,}. Change one of the two."
            )
        if self.delay >= self.count:
            raise InputError(f"delay is {self.delay} samples, more than the whole run. Shorten it.")
        if self.limits is not None and not (
            np.shape(self.limits) == (2,) and self.limits[0] < self.limits[1]
        ):
            raise InputError(f"limits is {self.limits!r}; give (low, high), with low below high.")
        if not (self.load is None or callable(self.load)):
            raise InputError(f"load is {self.load!r}; give a function of time.")

    @property
    def count(self) -> int:
        """The number of samples, those at 0 and at `duration` included."""
        return round(self.duration / self.dt) + 1


def simulate(
    plant: Any,
    controller: Controller,
    duration: float,
    *,
    dt: float,
    exosystem: Exosystem | None = None,
    delay: int = 0,
    noise: float = 0.0,
    resolution: float = 0.0,
    limits: tuple[float, float] | None = None,
    load: Callable[[float], float] | None = None,
    angle: Cue | Sequence[Cue] | None = None,
    cycle_start: Cue | None = None,
    recipe: Cue | None = None,
    setpoint: Cue | Sequence[Cue] | bool | None = None,
    signals: Cue | Sequence[Cue] | None = None,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Trajectory:
    """Simulate a sampled loop: measure, call ``controller.step(error)``, hold the command.

    Parameters
    ----------
    plant : Plant, FMU, or a system of python-control or SciPy
        The process, continuous or discrete, with one output.
    controller : object with ``step(error) -> command``
        It is used as it stands and not copied, so a `Regulator` comes back trained.
    duration, dt : float
        The length of the run and the sample time, in the plant's unit of time.
    exosystem : Exosystem, optional
        The setpoint, which is 0 by default, and the states of the disturbances.
    delay : int, optional
        Samples that a command takes to reach the plant. Until the first arrives the plant gets 0,
        or the limit nearest to 0.
    noise : float, optional
        The standard deviation of white noise on the sensor, in the output's unit.
    resolution : float, optional
        The sensor's step, in the output's unit. The noisy reading is rounded to a multiple of it.
    limits : (float, float), optional
        The actuator's range. It clips the command without telling the controller.
    load : callable, optional
        ``load(t)`` is held over each sample and added to the command at the plant's input. A
        system with two inputs gets it on the second.
    angle : str or callable, or a list of up to four, optional
        A shaft's angle in radians, passed on as ``controller.step(error, angle=...)``. Like the
        next four, it is the name of a state or of an FMU's variable, or a function of
        ``(t, x, w, p)`` like a plant's output. It is exact: the sensor's faults do not touch it.
    cycle_start : str or callable, optional
        A condition. At each sample where it has become true, and at the first if it is true then,
        ``controller.start_cycle(recipe)`` is called before the step.
    recipe : str or callable, optional
        Read as a cycle starts: a whole number, or from a function also a string.
    setpoint : True, str or callable, or a list of up to three, optional
        Passed on as ``step(error, setpoint=...)``. True gives the exosystem's reference, and a list
        is a planner's position, speed and acceleration.
    signals : str or callable, or a list of up to 16, optional
        Measured loads, passed on as ``step(error, signals=...)``.
    seed : int, optional
        Fixes the noise.
    progress : callable, optional
        Called now and then with the fraction done.

    Returns
    -------
    Trajectory
        Its ``error`` is the true one, and the signal ``"measured_error"`` is what an imperfect
        sensor gave. Its ``events`` list each change of a learning controller's phase.

    Raises
    ------
    SimulationError
        If the loop diverges or a value is not finite. The run so far is attached.

    Notes
    -----
    Between samples a linear plant is discretised exactly. A nonlinear one takes adaptive
    Dormand-Prince steps, or LSODA's if it is stiff, each within 1e-9 of the state's largest value
    so far. One that sticks, as under ``sign(speed)`` or a relay, takes implicit steps that slide
    along the switch, each within 1e-6, which can cost tens of milliseconds a sample. If several
    switches hold one state, it takes fixed steps of ``dt / 1024`` and warns: smooth all but one
    with ``tanh(speed / small)``. A pulse much shorter than `dt` can be missed.

    A run has diverged when the output grows exponentially past 1e12 times the largest of 1, its
    starting value and the setpoint.

    Examples
    --------
    >>> from steadyloop import PID, Exosystem, Plant, Regulator
    >>> lag = Plant(lambda t, x, u, w, p: [u - x[0]], {"level": 0.0})
    >>> pid = Regulator(PID(2.0, 2.0), dt=0.1, learn=False)
    >>> run = simulate(lag, pid, duration=20.0, dt=0.1, exosystem=Exosystem(reference=3.0))
    >>> round(float(run["level"][-1]), 4)
    3.0
    """
    sampling = Sampling(duration, dt, delay, noise, resolution, limits, seed, load)
    check_sample_time(plant, "plant", dt)
    exosystem = exosystem or Exosystem()
    process = as_process(plant, exosystem, dt)
    parameters = (plant if isinstance(plant, Plant) else exosystem).parameters
    cues = Cues(
        angle,
        cycle_start,
        recipe,
        len(exosystem.names),
        parameters,
        setpoint=setpoint,
        signals=signals,
    )
    return close_loop(process, controller, sampling, cues, progress)


def close_loop(
    process: Process,
    controller: Controller,
    sampling: Sampling,
    cues: Cues | None,
    progress: Callable[[float], None] | None = None,
) -> Trajectory:
    """Run `simulate` on a process that is already built."""
    if not callable(getattr(controller, "step", None)):
        raise InputError(
            f"controller is a {type(controller).__name__}, which has no step(error). "
            "For a PID alone, pass Regulator(pid, dt=dt, learn=False)."
        )
    check_sample_time(controller, "controller", sampling.dt)
    try:
        with np.errstate(all="ignore"):  # What is not finite is reported, with its time.
            loop = _Loop(process, controller, sampling, cues)
            while loop.done < sampling.count:
                loop.run_block()
                if progress:
                    progress(loop.done / sampling.count)
    finally:
        process.close()
    if process.coarse_samples:
        warnings.warn(
            f"{process.coarse_samples:,} samples were integrated in coarse fixed steps, because "
            "several switches hold one state, as two dry frictions on a shaft do at rest. For "
            "full accuracy, smooth all but one with tanh.",
            stacklevel=3,
        )
    return loop.trajectory()


class _Loop:
    """A run in progress, and its record."""

    def __init__(
        self, process: Process, controller: Controller, sampling: Sampling, cues: Cues | None
    ) -> None:
        self.process, self.controller, self.sampling = process, controller, sampling
        self.names = ("reference", "output", "measured_error", "command", "feedforward")
        if sampling.count * (len(self.names) + len(process.names)) > MAX_VALUES:
            raise InputError(
                f"{sampling.count:,} samples of {len(process.names)} states are more than the "
                f"limit of {MAX_VALUES:,} values. Shorten the duration."
            )
        self.signals = np.empty((sampling.count, len(self.names)))
        self.states = np.empty((sampling.count, len(process.names)))
        self.phases: list[tuple[float, str, str]] = []
        self.done = 0
        self.random = np.random.default_rng(sampling.seed)
        self.low, self.high = sampling.limits or (-math.inf, math.inf)
        resting = min(max(sampling.initial_command, self.low), self.high)
        self.in_transit = deque([resting] * sampling.delay)
        self.latest = process.begin()
        self.prompter = Prompter(cues, process, controller) if cues else None
        self.runaway = Runaway(abs(self.latest[1]))

    def run_block(self) -> None:
        first, rows = self.done, list[tuple[float, ...]]()
        failure = None
        try:
            self._step_through(min(_BLOCK, self.sampling.count - first), rows)
        except ProcessFailure as caught:
            failure = caught
        self.done += len(rows)
        self.signals[first : self.done] = np.reshape(rows, (-1, len(self.names)))
        if failure:
            time = max(self.done - 1, 0) * self.sampling.dt
            if isinstance(failure, ProcessStopped) and not self.runaway.far:
                message = f"The run stopped at t = {time:.6g}: {failure}"
                raise SimulationStopped(message, time, self.trajectory())
            message = f"The run diverged at t = {time:.6g}: {failure}"
            raise SimulationError(message, time, self.trajectory())

    def _step_through(self, count: int, rows: list[tuple[float, ...]]) -> None:
        process, controller, sampling = self.process, self.controller, self.sampling
        dt, resolution, load = sampling.dt, sampling.resolution, sampling.load
        last = sampling.count - 1
        learns = hasattr(controller, "feedforward")
        has_phase = hasattr(getattr(controller, "status", None), "phase")
        stride = 1 + last // _PHASE_READINGS
        noises = self.random.normal(0.0, sampling.noise, count).tolist()
        (reference, output), runaway, prompter = self.latest, self.runaway, self.prompter
        for k, noise in enumerate(noises, self.done):
            if not math.isfinite(reference - output):
                raise ProcessFailure(f"the setpoint is {reference} and the output {output}.")
            reading = output + noise
            if resolution:
                reading -= math.remainder(reading, resolution)
            error = reference - reading
            command = float(
                prompter.step(k * dt, reference, error) if prompter else controller.step(error)
            )
            if not math.isfinite(command):
                raise ProcessFailure(f"the controller commanded {command}.")
            command = min(max(command, self.low), self.high)
            feedforward = controller.feedforward if learns else 0.0  # type: ignore[attr-defined]
            rows.append((reference, output, error, command, feedforward))
            self.states[k] = process.state
            if has_phase and k % stride == 0:
                self._note_phase(k * dt, controller.status)  # type: ignore[attr-defined]
            # The states are not judged: those of a transfer function have sizes of no meaning.
            if abs(output) > runaway.record and runaway.diverges(k, abs(output), abs(reference)):
                raise ProcessFailure(f"the output grew to {output:.3g}. {_UNSTABLE}")
            if k < last:
                self.in_transit.append(command)
                reference, output = process.advance(
                    k * dt, (k + 1) * dt, self.in_transit.popleft(), load(k * dt) if load else 0.0
                )
        self.latest = reference, output

    def _note_phase(self, time: float, status: Any) -> None:
        phase, reason = str(status.phase), str(getattr(status, "reason", ""))
        _, last_phase, last_reason = self.phases[-1] if self.phases else (0.0, None, None)
        # In shadow the phase never changes, and only the reason tells what has been found.
        if phase != last_phase or (phase == "shadow" and reason != last_reason):
            self.phases.append((time, phase, reason))

    def trajectory(self) -> Trajectory:
        signals = dict(zip(self.names, self.signals[: self.done].T, strict=True))
        if not (self.sampling.noise or self.sampling.resolution):
            del signals["measured_error"]
        events = zip(("time", "phase", "reason"), zip(*self.phases, strict=True), strict=False)
        return Trajectory(
            time=np.arange(self.done, dtype=np.float64) * self.sampling.dt,
            error=signals["reference"] - signals["output"],
            command=signals.pop("command"),
            feedforward=signals.pop("feedforward"),
            signals=signals,
            states=dict(zip(self.process.names, self.states[: self.done].T, strict=True)),
            events={name: np.array(values) for name, values in events},
        )
