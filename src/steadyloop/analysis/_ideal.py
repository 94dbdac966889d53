"""The regulator equations, solved along the exosystem's orbit.

Holding the error at zero leaves the zero dynamics, driven by the exosystem. If they are stable they
forget their start, and what remains is the steady state, with the ideal command u*.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm, null_space

from steadyloop._base.errors import InputError
from steadyloop.analysis._model import Array, Model, describe, follow, typical
from steadyloop.simulation._plant import Exosystem, Plant

_MAX_STEPS = 200_000  # Of the integrator: thousands of periods, and under a minute.
_SURVEY_POINTS = 400  # Along the first pass, which only has to find how fast transients decay.
_RELAXATION = 100.0  # Per duration: how fast the integrator's own state is drawn to zero error.
_FORGETTING = 20.0  # Time constants of lead-in, which leave 2e-9 of the start.
_PAST_GROWTH = 100.0  # A past this much larger than the present is no steady state.
_TANGENT_STEP = 1e-5  # Relative to each state's peak.
_JACOBIAN_COLUMNS = 2000  # In all, along the orbit. Each costs two solutions for the command.
_FEWEST_JACOBIANS = 8
_MARGINAL = 1e-7  # A rate this small beside the fastest is zero, to within the differences' error.
_NOISE_MARGIN = 5.0  # Times the error seen in the slowest pole.
UNDECIDED = 0.01  # A rate's error times the duration. Above it, a rate cannot be called zero.
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Orbit:
    """The motion at zero error, for as long as it could be followed."""

    time: Array
    x: Array
    w: Array
    command: Array
    gain: Array  # C B
    stop: str  # Why it ends early, if it does.

    def later_part(self) -> "Orbit":
        """The last two thirds, by when a transient should have died away."""
        parts = (self.time, self.x, self.w, self.command, self.gain)
        time, x, w, command, gain = (part[len(part) // 3 :] for part in parts)
        return Orbit(time, x, w, command, gain, self.stop)


@dataclass(frozen=True)
class Growth:
    """How a small departure from an orbit grows: as ``exp(rate t)``, on the whole."""

    rate: float
    stable: bool | None  # None when the orbit is too short to tell.


def ideal_command(plant: Plant, time: ArrayLike, *, exosystem: Exosystem | None = None) -> Array:
    """Return u*, the command that keeps the error at zero in the steady state, at each `time`.

    The plant must have relative degree 1 and stable zero dynamics. Its transient is removed by
    starting well before time 0. Where the model has no bounded past, it starts at time 0 from the
    plant's initial state instead, and the first values include that transient.

    Parameters
    ----------
    plant : Plant
    time : array_like
        Times from 0 on, in the plant's unit. Each costs about 0.1 ms.
    exosystem : Exosystem, optional

    Examples
    --------
    >>> tank = Plant(lambda t, x, u, w, p: [2 * u - x[0]], initial=[0.0])
    >>> ideal_command(tank, [0.0, 1.0], exosystem=Exosystem(reference=3.0)).round(6)
    array([1.5, 1.5])
    """
    wanted = np.asarray(time, dtype=float)
    if not (wanted.size and np.isfinite(wanted).all() and wanted.min() >= 0):
        raise InputError("time must hold at least one value, all finite and none negative.")
    times, where = np.unique(np.append(wanted, 0.0), return_inverse=True)
    duration = float(times[-1]) or 1.0
    model = Model(plant, exosystem or Exosystem(), duration, (-math.inf, math.inf))
    with np.errstate(all="ignore"):
        orbit = trace(model, plant.initial, scattered(duration, _SURVEY_POINTS), _MAX_STEPS)
        if not orbit.stop:
            growth = growth_along(model, orbit)
            if growth.stable is False:
                raise InputError(
                    "The ideal command cannot be found: the zero dynamics are not stable, with a "
                    f"growth rate of {growth.rate:.3g}."
                )
            start = steady_start(model, orbit, growth, _MAX_STEPS)
            orbit = trace(model, plant.initial if start is None else start, times, _MAX_STEPS)
    if orbit.stop:
        raise InputError(
            f"The ideal command cannot be found: {orbit.stop}. It needs relative degree 1, an "
            "input gain away from zero, and stable zero dynamics."
        )
    return orbit.command[where[:-1]].reshape(wanted.shape)


def scattered(duration: float, count: int) -> Array:
    """Return times from 0 to `duration`, spaced unevenly so that no period can hide between."""
    index = np.arange(count + 1.0)
    index[1:-1] += (index[1:-1] ** 2 * _GOLDEN) % 1 - 0.5
    return index * (duration / count)


def trace(model: Model, x: Array, times: Array, steps: int, w: Array | None = None) -> Orbit:
    """Follow the zero-error motion through `times`, from `x` and the exosystem's state `w`."""
    size, command = x.size, model.trial_commands[0]

    def rates(time: float, state: Array) -> Array:
        nonlocal command
        x, w = state[:size], state[size:]
        exact, gradient = model.project(time, x, w)
        command, _, plant_rates = model.hold(time, exact, w, gradient, command)
        plant_rates += (exact - x) * (_RELAXATION / model.duration)
        return np.concatenate([plant_rates, model.world_rates(time, w)])

    w = model.exosystem.initial if w is None else w
    rows, time = [], float(times[0])
    try:
        start = np.concatenate([model.project(time, x, w)[0], w])
        states, stop = follow(rates, start, times, steps)
        command = model.trial_commands[0]
        for time, state in zip(times.tolist(), states, strict=False):
            exact, gradient = model.project(time, state[:size], state[size:])
            command, gain, _ = model.hold(time, exact, state[size:], gradient, command)
            rows.append([time, command, gain, *exact, *state[size:]])
    except (ArithmeticError, ValueError) as error:
        stop = f"at t = {time:.4g} {describe(error)}"
    table = np.array(rows).reshape(-1, 3 + size + w.size)
    x, w = table[:, 3 : 3 + size], table[:, 3 + size :]
    return Orbit(table[:, 0], x, w, table[:, 1], table[:, 2], stop)


def growth_along(model: Model, orbit: Orbit) -> Growth:
    """Return the largest Lyapunov exponent of the zero dynamics, over the orbit's later part."""
    size = orbit.x.shape[1]
    if size == 1:
        return Growth(-math.inf, True)
    first = len(orbit.time) // 3
    count = min(len(orbit.time) - first, max(_JACOBIAN_COLUMNS // size, _FEWEST_JACOBIANS))
    rows = np.linspace(first, len(orbit.time) - 1, count).round().astype(int)
    spans = np.gradient(orbit.time[rows]) if count > 1 else np.full(count, model.duration)
    scale = np.maximum(typical(np.abs(orbit.x).max(axis=0)), model.state_scale)
    product, logarithm, frozen, fastest = np.eye(size), 0.0, [], 1 / model.duration
    noise = 0.0
    for index, (row, span) in enumerate(zip(rows, spans, strict=True)):
        try:
            basis, jacobian = _tangent_dynamics(model, orbit, row, scale, _TANGENT_STEP)
            if index % max(count // _FEWEST_JACOBIANS, 1) == 0:
                # Another step has other errors, so the slowest pole moves by about their size.
                other = _tangent_dynamics(model, orbit, row, scale, _TANGENT_STEP / math.e)[1]
                first_try, second = (np.linalg.eigvals(m).real.max() for m in (jacobian, other))
                noise = max(noise, float(abs(first_try - second)))
        except (ArithmeticError, ValueError):
            return Growth(math.nan, None)
        poles = np.linalg.eigvals(jacobian)
        frozen.append(float(poles.real.max()))
        fastest = max(fastest, float(np.abs(poles).max()))
        # The slowest pole is taken out, so that fast dynamics do not underflow.
        step = expm((jacobian - frozen[-1] * np.eye(size - 1)) * span)
        product = basis @ step @ basis.T @ product
        length = np.linalg.norm(product)
        product /= length
        logarithm += frozen[-1] * span + float(np.log(length))
    if not np.isfinite(product).all():
        return Growth(math.nan, None)
    logarithm += float(np.log(np.abs(np.linalg.eigvals(product)).max()))
    rate, margin = float(logarithm / spans.sum()), _MARGINAL * fastest + _NOISE_MARGIN * noise
    if abs(logarithm) < 1 and min(frozen) < -margin and max(frozen) > margin:
        return Growth(rate, None)
    if abs(rate) < margin and noise * model.duration > UNDECIDED:
        return Growth(rate, None)
    return Growth(0.0 if abs(rate) < margin else rate, rate < -margin)


def _tangent_dynamics(
    model: Model, orbit: Orbit, row: int, scale: Array, step: float
) -> tuple[Array, Array]:
    """Return a basis of the directions that keep the error zero, and the Jacobian within them."""
    time, x, w = float(orbit.time[row]), orbit.x[row], orbit.w[row]
    basis = null_space((model.output_gradient(time, x, w) * scale)[None, :])

    def rates(x: Array) -> Array:
        gradient = model.output_gradient(time, x, w)
        return model.hold(time, x, w, gradient, float(orbit.command[row]))[2]

    moves = step * basis.T * scale
    changes = np.column_stack([(rates(x + move) - rates(x - move)) / scale for move in moves])
    return basis, basis.T @ changes / (2 * step)


def steady_start(model: Model, orbit: Orbit, growth: Growth, steps: int) -> Array | None:
    """Return the steady state at time 0, or None if the model's past cannot be followed."""
    if not growth.rate < 0:
        return None
    if growth.rate == -math.inf:
        return np.array(orbit.x[0])
    times = np.linspace(_FORGETTING / growth.rate, 0.0, 41)
    now = model.exosystem.initial
    back, stop = follow(model.world_rates, now, times[::-1], steps)
    if stop:
        return None
    past = trace(model, orbit.x[-1], times, steps, back[-1])
    if past.stop or not np.allclose(past.w[-1], now, 0.0, 1e-4 * np.abs(back).max(initial=0.0)):
        return None
    _, early, _, late = map(np.max, np.array_split(np.abs(np.hstack([past.x, past.w])), 4))
    return None if early > _PAST_GROWTH * max(late, np.abs(orbit.x).max()) else past.x[-1].copy()
