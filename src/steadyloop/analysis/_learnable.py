"""What can be tested of the paper's Assumptions 3 to 5, those on the Gaussian process.

They concern the function that gives the ideal command u* from the internal model's steady state.
One orbit shows it along a curve only, so it can refute them, and otherwise gives evidence.
"""

import math

import numpy as np
from scipy import linalg, signal

from steadyloop.analysis._finding import Finding
from steadyloop.analysis._ideal import Orbit, trace
from steadyloop.analysis._model import Array, Model
from steadyloop.gp._covariance import LINEAR, kinds_of
from steadyloop.gp._exact import GaussianProcess
from steadyloop.hybrid._settings import checked_internal_model

PRIOR, NORM = "Gaussian prior", "bounded norm"

_CONSTANT = 1e-6  # A command whose range is this share of its size does not vary.
_ZOOMS, _ZOOM_POINTS = 3, 17  # Which narrow a suspected jump down some four thousand times.
_LEAST_JUMP = 1e-3  # Of the command's range.
_DYING = 0.1  # A range that shrinks to this share in half the time is that of a transient.
_SETTLED = 1e-4  # What may be left of the internal model's start.
_PERIODS, _MOST_PERIODS = 8, 60  # Of u*, in which samples are taken, and with the settling too.
_POINTS_PER_PERIOD, _FEWEST_POINTS = 40, 300
_MAX_STEPS = 20_000
_TRAINING_POINTS = 60
_POOR_FIT = 0.1  # Of the command's deviation.
_NOT_AFFINE = 1e-2  # The same, and a hundred times what the internal model's start may leave.
_BAND = 1.96  # Deviations that hold 95% of a Gaussian.

_UNPROVABLE = "No record can show that one function was drawn at random."
_SMOOTHNESS = (  # Of each kind of term.
    "The squared exponential is smooth and Lipschitz by construction.",
    "The Matérn 5/2 is Lipschitz, as Lemma 1 needs, and has four continuous derivatives.",
    "The linear covariance is smooth, and Lipschitz on any bounded set.",
)


def untested(why: str, covariance: str) -> tuple[Finding, ...]:
    """The findings when there is no ideal command to examine."""
    return (*_unknown(why), _smooth(covariance))


def learnable(
    model: Model, steady: Orbit, pair: tuple[Array, Array] | None, covariance: str
) -> tuple[Finding, ...]:
    """Examine u* on a `steady` orbit. `pair` is (M, N), or None for a chain at the pace of u*."""
    return (*_prior_and_norm(model, steady, pair, covariance), _smooth(covariance))


def _smooth(covariance: str) -> Finding:
    evidence = " ".join(_SMOOTHNESS[kind] for kind in kinds_of(covariance))
    return Finding("smooth covariance", True, evidence)


def _unknown(why: str) -> tuple[Finding, Finding]:
    return Finding(PRIOR, None, _UNPROVABLE), Finding(NORM, None, why)


def _prior_and_norm(
    model: Model, steady: Orbit, pair: tuple[Array, Array] | None, covariance: str
) -> tuple[Finding, Finding]:
    prior, spread = Finding(PRIOR, None, _UNPROVABLE), float(np.ptp(steady.command))
    if spread <= _CONSTANT * np.abs(steady.command).max():
        return prior, Finding(NORM, True, "The ideal command is constant.")
    time, jump = _largest_jump(model, steady)
    if jump > _LEAST_JUMP * spread:
        evidence = (
            f"The ideal command jumps by {jump:.3g} at t = {time:.4g}. The internal model's state "
            "does not, so no continuous function of it gives the command."
        )
        return prior, Finding(NORM, False, evidence)
    if np.ptp(steady.command[len(steady.command) // 2 :]) < _DYING * spread:
        return _unknown("The ideal command showed no jump, but has not settled in the duration.")
    samples = _samples(model, steady, pair)
    if isinstance(samples, str):
        return _unknown(f"The ideal command showed no jump, but {samples}.")
    if kinds_of(covariance) == [LINEAR] and (miss := _affine_miss(*samples)) > _NOT_AFFINE:
        evidence = (
            f"The best affine function of {samples[0].shape[1]} states of the internal model "
            f"misses the ideal command by {100 * miss:.2g}% of its deviation, and no other has a "
            "finite norm under the linear covariance. Try a higher order, or another covariance."
        )
        refuted = "Every sample of the linear covariance is affine, and the ideal command is not."
        return Finding(PRIOR, False, refuted), Finding(NORM, False, evidence)
    return _predicted(*samples, covariance)


def _affine_miss(states: Array, commands: Array) -> float:
    """Return what least squares leaves of the `commands`, as a share of their deviation."""
    columns = (states - states.mean(axis=0)) / np.maximum(states.std(axis=0), np.finfo(float).tiny)
    centred = commands - commands.mean()
    left = centred - columns @ np.linalg.lstsq(columns, centred, rcond=None)[0]
    return float(left.std() / (centred.std() or 1.0))


def _largest_jump(model: Model, orbit: Orbit) -> tuple[float, float]:
    """Zoom in on the change that its neighbours explain least. Only a jump keeps its size."""
    size = 0.0
    for zoom in range(_ZOOMS + 1):
        spans, changes = np.diff(orbit.time), np.diff(orbit.command)
        slopes = np.pad(changes / spans, 1, mode="median")
        odd = np.minimum(*(np.abs(changes - near * spans) for near in (slopes[:-2], slopes[2:])))
        row = int(odd.argmax())
        time, before, size = float(orbit.time[row]), size, float(odd[row])
        if zoom == _ZOOMS:
            break
        times = np.linspace(time, orbit.time[row + 1], _ZOOM_POINTS)
        orbit = trace(model, orbit.x[row], times, _MAX_STEPS, orbit.w[row])
        if orbit.stop:
            return time, 0.0
    return time, size if size > before / 2 else 0.0


def _samples(
    model: Model, steady: Orbit, pair: tuple[Array, Array] | None
) -> tuple[Array, Array] | str:
    """The internal model's steady states and u* at each, or why they could not be found."""
    slopes = np.diff(steady.command) / np.diff(steady.time)
    rate = float(np.sqrt(np.mean(slopes**2)) / steady.command.std())
    dynamics, drive = pair or (rate * part for part in checked_internal_model(None, None))
    period = math.tau / rate
    settling = -1 / float(np.linalg.eigvals(dynamics).real.max())
    while np.abs(linalg.expm(dynamics * settling)).max() > _SETTLED:
        settling *= 1.2
    length = settling + min(model.duration, _PERIODS * period)
    if length > _MOST_PERIODS * period:
        return f"the internal model takes {settling / period:.3g} of its periods to settle"
    count = max(_POINTS_PER_PERIOD * length / period, _FEWEST_POINTS * length / (length - settling))
    times = np.linspace(0.0, length, int(min(count, _POINTS_PER_PERIOD * _MOST_PERIODS)))
    late = times >= settling
    if late.sum() < 2 * _TRAINING_POINTS:
        return "the duration is short beside the time that the internal model takes to settle"
    orbit = trace(model, steady.x[0], steady.time[0] + times, _MAX_STEPS, steady.w[0])
    if orbit.stop:
        return f"it could not be followed until the internal model settles: {orbit.stop}"
    system = (dynamics, drive[:, None], drive[None, :], [[0.0]])
    states = signal.lsim(system, orbit.command - orbit.command.mean(), times)[2]
    return states.reshape(len(times), -1)[late], orbit.command[late]


def _predicted(states: Array, commands: Array, covariance: str) -> tuple[Finding, Finding]:
    """Fit the process to some of the samples, and see how it predicts the rest."""
    seen, unseen = np.split(np.random.default_rng(0).permutation(len(commands)), [_TRAINING_POINTS])
    process = GaussianProcess(covariance=covariance)
    if not process.fit(states[seen], commands[seen]).succeeded or not process.hyperparameters:
        return _unknown(f"The process could not be fitted: {process.status.reason}.")
    mean, variance = process.predict(states[unseen])
    miss = np.abs(mean - commands[unseen])
    noise = process.hyperparameters.noise_variance * commands[seen].var()
    inside = float(np.mean(miss <= _BAND * np.sqrt(variance + noise)))
    share = float(np.sqrt(np.mean(miss**2)) / (commands.std() or 1.0))
    prior_evidence = (
        f"{_UNPROVABLE} Fitted to {len(seen)} points of the ideal command, the process holds "
        f"{inside:.0%} of {len(unseen)} others in its 95% band."
    )
    norm_evidence = (
        f"The ideal command showed no jump, and {states.shape[1]} states of the internal model "
        f"predict it to {100 * share:.2g}% of its deviation. "
    )
    norm_evidence += (
        "That is poor: try a higher order."
        if share > _POOR_FIT
        else "A finite norm cannot be proved from samples."
    )
    return Finding(PRIOR, None, prior_evidence), Finding(NORM, None, norm_evidence)
