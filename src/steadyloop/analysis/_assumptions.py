"""Numerical checks of what the paper's theorem assumes. They give evidence, not proof."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space
from scipy.linalg.lapack import dgebal

from steadyloop._base.checks import checked_limits, checked_positive
from steadyloop.analysis._finding import Finding
from steadyloop.analysis._ideal import (
    UNDECIDED,
    Growth,
    Orbit,
    growth_along,
    scattered,
    steady_start,
    trace,
)
from steadyloop.analysis._learnable import learnable, untested
from steadyloop.analysis._model import (
    DIVERGES,
    EXHAUSTED,
    NO_COMMAND,
    NO_STATE,
    SLOPE_ERROR,
    Array,
    Model,
    follow,
)
from steadyloop.gp._covariance import DEFAULT_COVARIANCE, checked_covariance
from steadyloop.hybrid._settings import checked_gain, checked_internal_model
from steadyloop.simulation._plant import Exosystem, Plant

_POINTS = 2000  # Along an orbit: enough to find the peak of a command to about 0.1%.
_MAX_STEPS = 20_000  # Of the integrator: hundreds of periods, in a few seconds.
_LEAST_COVERED = 0.1  # The share of the duration on which a verdict may rest, if those run out.
_PROBES = 60  # Times at which the plant is linearised.
_PROBE_SPREAD = 0.1  # Relative. Some probes are moved, since a slope may vanish at the start alone.
_CANCELLED = 1e-6  # A sum this small beside its terms is zero, to within the differences' error.
_NOISE_TRIALS = 4  # Linearisations with errors added, to see how far those move a zero.
_ROUNDING = 1e-11  # Of the fastest pole or zero.
_NEAR_ZERO = 1e-3  # An input gain this far below its peak has not stayed away from zero.
_HORIZONS = (2, 8, 32, 128)  # In durations. A slow oscillation looks like growth at first.
_STILL_GROWING = 1.1  # The widening of a signal's range when time doubles. A ramp gives 2.


@dataclass(frozen=True)
class Assumptions:
    """The result of `check_assumptions`. Printing it gives a line for each finding.

    Attributes
    ----------
    findings : tuple of Finding
        Those on the plant. Each has a ``name``, ``holds`` (True, False, or None if it could not be
        told) and ``evidence``. In order: "relative degree", "input gain", "zero dynamics",
        "exosystem" and "ideal command".
    relative_degree : int or None
        None if the command does not reach the measurement.
    gaussian_process : tuple of Finding
        Those on the Gaussian process: "Gaussian prior", "bounded norm" and "smooth covariance". A
        simulation can refute the first two, and cannot prove them.
    """

    findings: tuple[Finding, ...]
    relative_degree: int | None
    gaussian_process: tuple[Finding, ...]

    @property
    def holds(self) -> bool:
        """Whether all those on the plant hold, and none on the Gaussian process was refuted."""
        refuted = any(finding.holds is False for finding in self.gaussian_process)
        return all(finding.holds for finding in self.findings) and not refuted

    def __iter__(self) -> Iterator[Finding]:
        return iter(self.findings + self.gaussian_process)

    def __getitem__(self, name: str) -> Finding:
        return {finding.name: finding for finding in self}[name]

    def __str__(self) -> str:
        words = {True: "holds", False: "FAILS", None: "unknown"}
        return "\n".join(f"{f.name}: {words[f.holds]}. {f.evidence}" for f in self)


@dataclass(frozen=True, eq=False)
class _Linear:
    """The plant linearised at one point."""

    a: Array
    b: Array
    c: Array
    moved: bool
    a_error: Array
    b_error: Array

    def rows(self, count: int) -> Array:
        """Return C, C A, C A^2, ..."""
        rows = [self.c]
        while len(rows) < count:
            rows.append(rows[-1] @ self.a)
        return np.array(rows)

    def gain(self, degree: int) -> float:
        return float(self.rows(degree)[-1] @ self.b)

    def degree(self) -> int | None:
        row, sizes = self.c, np.abs(self.c)
        for degree in range(1, self.b.size + 1):
            if (
                abs(row @ self.b)
                > _CANCELLED * (sizes @ np.abs(self.b)) + np.abs(row) @ self.b_error
            ):
                return degree
            row, sizes = row @ self.a, sizes @ np.abs(self.a)
        return None


def check_assumptions(
    plant: Plant,
    duration: float,
    *,
    exosystem: Exosystem | None = None,
    kp: float | None = None,
    limits: tuple[float | None, float | None] | None = None,
    saturation: float | None = None,
    order: int | None = None,
    internal_model: tuple[ArrayLike, ArrayLike] | None = None,
    covariance: str = DEFAULT_COVARIANCE,
) -> Assumptions:
    """Check numerically whether `HybridRegulator`'s theory covers `plant`.

    The checks follow the motion at zero error from the plant's initial state, so they say nothing
    of states far from it. A plant that fails them raises no error.

    Parameters
    ----------
    plant : Plant
    duration : float
        How long to follow it, in the plant's unit of time: several periods of the disturbance.
    exosystem : Exosystem, optional
    kp : float, optional
        The feedback's gain, whose sign must be that of the plant's input gain.
    limits : (float, float), optional
        The actuator's range, in which the ideal command must lie.
    saturation : float, optional
        The largest size of the feedforward, which the ideal command must not exceed either.
    order, internal_model : optional
        As for `HybridRegulator`. Without either, the chain is scaled to the ideal command's pace.
    covariance : str, optional
        As for `HybridRegulator`. The findings on the Gaussian process are about this one.

    Examples
    --------
    >>> cart = Plant(lambda t, x, u, w, p: [x[1], u], initial=[0.0, 0.0], output=0)
    >>> result = check_assumptions(cart, duration=10)
    >>> result.holds, result.relative_degree
    (False, 2)
    """
    low, high = checked_limits(limits)
    model = Model(
        plant, exosystem or Exosystem(), checked_positive("duration", duration), (low, high)
    )
    if saturation is not None and saturation != math.inf:
        saturation = checked_positive("saturation", saturation)
        low, high = max(low, -saturation), min(high, saturation)
    kp = None if kp is None else checked_gain(kp)
    chosen = order is not None or internal_model is not None
    pair = checked_internal_model(order, internal_model) if chosen else None
    covariance, steady = checked_covariance(covariance), None
    with np.errstate(all="ignore"):
        probes = _linearise(model)
        degree = min(filter(None, (probe.degree() for probe in probes)), default=None)
        if degree == 1:
            gain, zeros, command, steady = _along_orbit(model, probes, kp, (low, high))
        else:
            why = "It is worked out only for relative degree 1."
            command = Finding("ideal command", None, why)
            gain, zeros = Finding("input gain", None, why), Finding("zero dynamics", None, why)
        if degree is not None and degree > 1:
            gains = np.array([probe.gain(degree) for probe in probes if not probe.moved])
            gain, zeros = _input_gain(gains, kp), _linear_zeros(probes, degree, model.duration)
        bounded = _bounded(model)
        if steady is None or bounded.holds is False:
            process = untested("It needs the ideal command in a steady state.", covariance)
        else:
            process = learnable(model, steady, pair, covariance)
    findings = (_relative_degree(degree, len(probes)), gain, zeros, bounded, command)
    return Assumptions(findings, degree, process)


def _linearise(model: Model) -> list[_Linear]:
    """Linearise near the initial state, along the exosystem's orbit, wherever that is possible."""
    times = scattered(model.duration, _PROBES)
    worlds, _ = follow(model.world_rates, model.exosystem.initial, times, _MAX_STEPS)
    random, probes = np.random.default_rng(0), []
    for index, (time, w) in enumerate(zip(times.tolist(), worlds, strict=False)):
        x, command = model.plant.initial, model.trial_commands[0]
        with contextlib.suppress(ArithmeticError, ValueError):
            x = model.project(time, x, w)[0]
        if moved := index % 3 == 2:
            x = x + _PROBE_SPREAD * model.state_scale * random.standard_normal(x.size)
            command = model.trial_commands[index // 3 % len(model.trial_commands)]
        with contextlib.suppress(ArithmeticError, ValueError):
            a, b = model.state_matrix(time, x, command, w), model.input_vector(time, x, command, w)
            if np.isfinite(c := model.output_gradient(time, x, w)).all():
                probes.append(_Linear(a, b, c, moved, *model.slope_errors(a, b, x, command)))
    return probes


def _relative_degree(degree: int | None, probes: int) -> Finding:
    name = "relative degree"
    if not probes:
        return Finding(name, None, "The model is NaN, or raises, at every point tried.")
    if degree is None:
        return Finding(
            name, False, f"The command reaches the measurement at none of {probes} points."
        )
    if degree == 1:
        return Finding(name, True, "It is 1: the command acts directly on the measurement's rate.")
    return Finding(
        name,
        False,
        f"It is {degree}, not 1: at {probes} points, the command first appears in derivative "
        f"{degree} of the measurement.",
    )


def _along_orbit(
    model: Model, probes: list[_Linear], kp: float | None, limits: tuple[float, float]
) -> tuple[Finding, Finding, Finding, Orbit | None]:
    """Return the findings on the gain, the zero dynamics and the command, and the steady orbit."""
    times = scattered(model.duration, _POINTS)
    orbit = trace(model, model.plant.initial, times, _MAX_STEPS)
    broken = orbit.stop not in ("", EXHAUSTED) or orbit.time.size < _LEAST_COVERED * _POINTS
    extra = [probe.gain(1) for probe in probes if broken and not probe.moved]
    gain = _input_gain(np.append(orbit.gain, extra), kp)
    growth = growth_along(model, orbit) if orbit.time.size else Growth(math.nan, None)
    zeros = _zero_dynamics(model, orbit, growth, broken)
    if zeros.holds is False:
        return gain, zeros, Finding("ideal command", None, "It needs stable zero dynamics."), None
    if broken:
        unreachable = NO_COMMAND in orbit.stop or NO_STATE in orbit.stop
        evidence = f"It could not be followed: {orbit.stop}."
        return gain, zeros, Finding("ideal command", False if unreachable else None, evidence), None
    late = orbit.later_part()
    commands = late.command
    if (start := steady_start(model, orbit, growth, _MAX_STEPS)) is not None:
        steady = orbit if start.size == 1 else trace(model, start, times, _MAX_STEPS)
        if steady.stop == orbit.stop:
            commands, late = steady.command, steady.later_part()
    covered = f" It was followed to t = {orbit.time[-1]:.4g}." if orbit.stop else ""
    return gain, zeros, _fits(commands, limits, covered), late


def _input_gain(gains: Array, kp: float | None) -> Finding:
    name = "input gain"
    if not gains.size:
        return Finding(name, None, "The model is NaN, or raises, at its initial state.")
    seen = f"It {_spread(gains)} at {gains.size} points"
    if gains.min() < 0 < gains.max():
        return Finding(name, False, f"{seen}, so it changes sign.")
    if np.abs(gains).min() <= _NEAR_ZERO * np.abs(gains).max():
        return Finding(name, False, f"{seen}, so it does not stay away from zero.")
    if kp is not None and kp * gains[0] < 0:
        return Finding(name, False, f"{seen}, but kp is {kp:g}. Reverse the sign of the gains.")
    return Finding(name, True, f"{seen}.")


def _zero_dynamics(model: Model, orbit: Orbit, growth: Growth, broken: bool) -> Finding:
    name = "zero dynamics"
    if model.plant.initial.size == 1:
        return Finding(name, True, "There are none: the plant has one state.")
    seen = f"With the error held at zero, a small departure goes as exp({growth.rate:.3g} t)"
    if growth.stable is False and (growth.rate > 0 or not broken):
        return Finding(name, False, f"{seen}, so it does not die away.")
    if DIVERGES in orbit.stop and not growth.stable:
        return Finding(name, False, f"With the error held at zero, {orbit.stop}.")
    if broken:
        return Finding(name, None, f"The error could not be held at zero: {orbit.stop}.")
    if math.isnan(growth.rate):
        return Finding(name, None, "The model cannot be differentiated along its orbit.")
    if growth.stable is None:
        return Finding(name, None, f"{seen}, too slowly to tell. Try a longer duration.")
    return Finding(name, True, f"{seen}.")


def _linear_zeros(probes: list[_Linear], degree: int, duration: float) -> Finding:
    """Judge by the zeros of the linearisations, which is exact for a linear plant."""
    name = "zero dynamics"
    if probes[0].b.size == degree:
        return Finding(name, True, "There are none: the relative degree is the number of states.")
    usable = [probe for probe in probes if not probe.moved and probe.degree() == degree]
    found = [pair for probe in usable if math.isfinite((pair := _slowest_zero(probe, degree))[0])]
    if not found:
        return Finding(name, None, "The input gain vanishes at the initial state.")
    if any(abs(rate) <= doubt and doubt * duration > UNDECIDED for rate, doubt in found):
        return Finding(name, None, "A zero is too near the imaginary axis to tell on which side.")
    slowest = [rate if abs(rate) > doubt else 0.0 for rate, doubt in found]
    stable = {bool(value < 0) for value in slowest}
    evidence = (
        f"Linearised near the initial state, the largest real part of a zero "
        f"{_spread(np.array(slowest))}."
    )
    return Finding(name, stable.pop() if len(stable) == 1 else None, evidence)


def _slowest_zero(probe: _Linear, degree: int) -> tuple[float, float]:
    """The largest real part of a zero, and how far the errors of the slopes may have moved it."""
    random, rates = np.random.default_rng(0), []
    parts = ((probe.a, probe.a_error), (probe.b, probe.b_error), (probe.c, SLOPE_ERROR * probe.c))
    for trial in range(1 + _NOISE_TRIALS):
        a, b, c = (v + bool(trial) * error * random.standard_normal(v.shape) for v, error in parts)
        rows = replace(probe, a=a, c=c).rows(degree + 1)
        held = a - np.outer(b, rows[-1]) / (rows[-2] @ b)
        if not np.isfinite(held).all():
            return math.nan, math.nan
        # Balancing keeps states of very different sizes from drowning one another.
        scale = dgebal(a, scale=True)[3]
        rows, held = rows[:-1] * scale, held * scale / scale[:, None]
        basis = null_space(rows / np.linalg.norm(rows, axis=1, keepdims=True))
        zeros = np.linalg.eigvals(basis.T @ held @ basis)
        rates.append(float(zeros.real.max()))
    rounding = _ROUNDING * float(np.abs(np.r_[zeros, np.linalg.eigvals(a)]).max())
    return rates[0], float(np.ptp(rates)) + rounding


def _fits(commands: Array, limits: tuple[float, float], covered: str) -> Finding:
    low, high = limits
    slack = _CANCELLED * np.abs(commands).max()
    outside = float(np.mean((commands < low - slack) | (commands > high + slack)))
    seen = f"Holding the error at zero takes a command that {_spread(commands)}"
    if outside:
        seen += f": outside [{low:g}, {high:g}] for {100 * outside:.3g}% of the time"
    elif (low, high) != (-math.inf, math.inf):
        seen += f", inside [{low:g}, {high:g}]"
    return Finding("ideal command", not outside, f"{seen}.{covered}")


def _bounded(model: Model) -> Finding:
    """Watch all that acts on the loop from outside, until its range stops widening."""
    name = "exosystem"
    labels = [*model.exosystem.names, "the setpoint"]
    labels += [f"the load on {state}" for state in model.plant.names]
    verdict = Finding(name, None, "It could not be followed.")
    for multiple in _HORIZONS:
        times = scattered(multiple * model.duration, _POINTS)
        worlds, stop = follow(model.world_rates, model.exosystem.initial, times, _MAX_STEPS)
        if stop and stop != EXHAUSTED:
            if verdict.holds is False:
                break
            return Finding(name, False if DIVERGES in stop else None, f"It stops: {stop}.")
        signals = np.array([_outside(model, *point) for point in zip(times, worlds, strict=False)])
        if len(signals) < _PROBES:
            break
        end = float(times[len(signals) - 1])
        known = np.isfinite(signals).all(axis=0)
        whole, half = np.ptp(signals, axis=0), np.ptp(signals[: len(signals) // 2], axis=0)
        peaks = np.abs(signals).max(axis=0)
        growing = known & (whole > _STILL_GROWING * half + _CANCELLED * peaks)
        growing |= np.isinf(signals).any(axis=0)
        if not growing.any():
            count = model.exosystem.initial.size + 1
            sizes = [f"{peaks[i]:.4g} for {labels[i]}" for i in range(count) if known[i]]
            evidence = f"Nothing that drives the loop keeps growing up to t = {end:.4g}."
            return Finding(name, True, evidence + f" Peaks: {', '.join(sizes[-6:])}." * bool(sizes))
        worst = int(growing.argmax())
        evidence = (
            f"At t = {end:.4g}, {labels[worst]} is {signals[-1, worst]:.4g} and still growing."
        )
        verdict = Finding(name, False, evidence)
        if stop:
            break
    return verdict


def _outside(model: Model, time: float, w: Array) -> Array:
    """Return the exosystem's state, the setpoint, and the rates of a plant that stands still."""
    plant, exosystem = model.plant, model.exosystem
    reference, rates = math.nan, np.full(plant.initial.size, math.nan)
    with contextlib.suppress(ArithmeticError, ValueError):
        reference = exosystem.reference(time, w, exosystem.parameters)
        rates[:] = plant.dynamics(time, plant.initial, model.trial_commands[0], w, plant.parameters)
    return np.concatenate([w, [reference], rates])


def _spread(values: Array) -> str:
    low, high = f"{values.min():.4g}", f"{values.max():.4g}"
    return f"is {low}" if low == high else f"runs from {low} to {high}"
