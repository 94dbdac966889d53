"""The hybrid simulator: a plant under `HybridRegulator`, in continuous time."""

import contextlib
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.checks import checked_positive
from steadyloop._base.errors import InputError
from steadyloop.gp._covariance import kinds_of
from steadyloop.gp._exact import Hyperparameters
from steadyloop.hybrid._regulator import HybridRegulator
from steadyloop.hybrid._sampler import Sampler
from steadyloop.simulation._adapters import as_plant
from steadyloop.simulation._hybrid_flow import Flow, FlowError
from steadyloop.simulation._plant import Exosystem, check_shapes
from steadyloop.simulation._trajectory import SimulationError, Trajectory

Array = NDArray[np.float64]

_OUTPUTS_PER_INTERVAL = 10
_MAX_ROWS = 5_000_000  # With a dozen columns, about a gigabyte while the arc is put together.
_TIME_SLACK = 1e-9  # Relative: times closer than this differ by rounding alone.
_TIGHTEST_RTOL = 1e-13  # LSODA refuses to work much closer to the rounding error.


def simulate_hybrid(
    plant: Any,
    regulator: HybridRegulator,
    duration: float,
    *,
    exosystem: Exosystem | None = None,
    output_step: float | None = None,
    rtol: float = 1e-8,
    atol: float = 1e-10,
    progress: Callable[[float], None] | None = None,
) -> Trajectory:
    """Run `plant` under `regulator` in continuous time, stopping exactly at each jump.

    Parameters
    ----------
    plant : Plant, or a continuous system of python-control or SciPy
        The regulator sees only its error.
    regulator : HybridRegulator
        It starts from what it already knows, and keeps what it learns.
    duration : float
        In the plant's unit of time.
    exosystem : Exosystem, optional
        The disturbances and the setpoint. Without one the setpoint is 0.
    output_step : float, optional
        The longest time between rows: a tenth of the jump interval by default.
    rtol, atol : float, optional
        The tolerances of SciPy's LSODA. Lower `atol` for states far smaller than 1.
    progress : callable, optional
        Called after each interval with the fraction done.

    Returns
    -------
    Trajectory
        The arc over hybrid time. Its signals are ``reference``, ``output``, ``uncertainty`` (the
        model's standard deviation, infinite before the first fit) and ``jump``, and its states end
        with ``eta1``, ``eta2``, ... Its events hold, for each jump, ``time``, ``samples``,
        ``fitted``, ``signal_variance``, ``noise_variance`` and ``length_scale``, which has a
        column for each length scale unless there is just one. If the covariance is a sum,
        ``shares`` divides the signal variance among its terms, in the order squared exponential,
        Matérn, linear.

    Raises
    ------
    SimulationError
        If the loop diverges, the integrator fails, or a function raises or returns NaN.

    Examples
    --------
    >>> from steadyloop import Plant
    >>> plant = Plant(lambda t, x, u, w, p: [u + np.sin(t)], initial=[0.0])
    >>> run = simulate_hybrid(plant, HybridRegulator(kp=100), duration=12)
    >>> run.rms_error() < 1e-4
    True
    """
    if not isinstance(regulator, HybridRegulator):
        raise InputError(f"regulator is a {type(regulator).__name__}; give a HybridRegulator.")
    plant, exosystem = as_plant(plant), exosystem or Exosystem()
    law = regulator._law
    interval, takes = law.settings.jump_interval, law.settings.samples_per_interval
    duration = checked_positive("duration", duration)
    stride = _rows_per_sample(interval, takes, output_step, duration)
    rtol = max(checked_positive("rtol", rtol), _TIGHTEST_RTOL)
    check_shapes(plant, exosystem)
    arc = _Arc(Flow(plant, exosystem, law, rtol, checked_positive("atol", atol)))
    grid = np.linspace(0.0, 1.0, stride * takes + 1)
    with np.errstate(all="ignore"):
        for index in range(max(1, math.ceil(duration / interval - _TIME_SLACK))):
            times = (index + grid) * interval
            whole = times[-1] <= duration * (1 + _TIME_SLACK)
            if not whole:
                times = np.append(times[times < duration * (1 - _TIME_SLACK)], duration)
            states = arc.extend(times)
            if whole:
                for row in range(stride, len(times), stride):
                    law.observe(states[row, arc.flow.world_end :], arc.commands[row])
                arc.jump(float(times[-1]))
            if progress:
                progress(min(1.0, float(times[-1]) / duration))
    run = arc.trajectory()
    regulator._sampler = Sampler(float(run.command[-1]), feedforward=float(run.feedforward[-1]))
    return run


def _rows_per_sample(interval: float, takes: int, step: float | None, duration: float) -> int:
    """Return how many rows lie between training samples, so that each of those falls on a row."""
    step = interval / _OUTPUTS_PER_INTERVAL if step is None else step
    step = min(checked_positive("output_step", step), interval / takes)
    if max(duration, interval) / step > _MAX_ROWS:
        raise InputError(
            f"A duration of {duration:g} with a row every {step:g} makes over {_MAX_ROWS:,} rows. "
            "Shorten the run, or lengthen output_step and jump_interval."
        )
    return math.ceil(interval / takes / step - _TIME_SLACK)


class _Arc:
    """The solution so far, one block of rows for each interval of flow."""

    def __init__(self, flow: Flow) -> None:
        self.flow = flow
        self.state = flow.initial
        self.commands = np.zeros(0)  # Those of the last block.
        self._blocks: list[tuple[Array, ...]] = []
        self._jumps: list[tuple[Any, ...]] = []
        law = flow.law
        lengths = (math.nan,) * law.process.length_count(law.eta.size)
        shares = (math.nan,) * len(kinds_of(law.settings.covariance))
        self._unfitted = Hyperparameters(math.nan, math.nan, lengths, shares)

    def extend(self, times: Array) -> Array:
        """Flow through `times`, record the rows, and return their states."""
        try:
            states = self.flow.integrate(self.state, times)
        except FlowError as failure:
            self._salvage(times)
            message = f"The simulation stopped at t = {failure.time:.6g}: {failure}."
            raise SimulationError(message, failure.time, self.trajectory()) from failure.__cause__
        self._record(times, states)
        self.state = states[-1]
        self.flow.law.eta = self.state[self.flow.world_end :].copy()
        return states

    def jump(self, time: float) -> None:
        law = self.flow.law
        fits = law.fits
        law.jump()
        fitted = law.process.hyperparameters or self._unfitted
        self._jumps.append((time, len(law.window), law.fits > fits, *fitted))

    def trajectory(self) -> Trajectory:
        flow = self.flow
        time, command, feedforward, reference, output, deviation, jump, states = map(
            np.concatenate, zip(*self._blocks, strict=True)
        )
        names = list(flow.plant.names)
        etas = (f"eta{i + 1}" for i in range(flow.law.eta.size))
        for name in itertools.chain(flow.exosystem.names, etas):
            while name in names:
                name += "_"
            names.append(name)
        keys = ("time", "samples", "fitted", *Hyperparameters._fields)
        events = {key: np.array([row[i] for row in self._jumps]) for i, key in enumerate(keys)}
        if len(self._unfitted.length_scale) == 1 and not flow.law.settings.separate_length_scales:
            events["length_scale"] = events["length_scale"].ravel()
        if len(self._unfitted.shares) == 1:
            del events["shares"]
        signals = {"reference": reference, "output": output, "uncertainty": deviation, "jump": jump}
        by_name = dict(zip(names, states.T, strict=True))
        return Trajectory(time, reference - output, command, feedforward, signals, by_name, events)

    def _record(self, times: Array, states: Array) -> None:
        flow, law = self.flow, self.flow.law
        signals = list(map(flow.signals, times.tolist(), states))
        feedback = [law.feedback(reference - output) for reference, output in signals]
        mean, variance = law.posterior.predict(states[:, flow.world_end :])
        feedforward = mean.clip(-law.settings.saturation, law.settings.saturation)
        self.commands = (feedforward + feedback).clip(*law.settings.limits)
        reference, output = np.array(signals).reshape(-1, 2).T
        jump = np.full(len(times), len(self._jumps))
        self._blocks.append(
            (times, self.commands, feedforward, reference, output, np.sqrt(variance), jump, states)
        )

    def _salvage(self, times: Array) -> None:
        """Record as much of a failed interval as can be reached row by row."""
        states = [self.state]
        with contextlib.suppress(FlowError):
            for row in range(1, len(times)):
                states.append(self.flow.integrate(states[-1], times[row - 1 : row + 1])[-1])
        try:
            self._record(times[: len(states)], np.array(states))
        except (ArithmeticError, ValueError):  # The function that failed is needed for a row.
            self._record(times[:0], np.array(states)[:0])
