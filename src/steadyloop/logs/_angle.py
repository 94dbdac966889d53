"""How much of an error follows a shaft's angle, judged on samples that the fit had not seen."""

import math

import numpy as np
from scipy import linalg, ndimage

from steadyloop._base.errors import InputError
from steadyloop.logs._batches import MOSTLY
from steadyloop.logs._clock import MIN_SAMPLES
from steadyloop.logs._fit import Family, Fit, Window, thin
from steadyloop.logs._spectrum import Floats, Indices
from steadyloop.logs._waveforms import (
    FITTED,
    MAX_LINES,
    MAX_REDUCTION,
    MIN_SHARE,
    REFITS,
    SEEN,
    Forecast,
    Waveform,
    reduction,
)

_SIGNIFICANT = 8.0  # A harmonic's power over that beside it. Noise passes once in 100 harmonics.


def turns_of(angle: Floats, time: Floats) -> Floats:
    """The angle in turns, from radians, wrapped or not. NaN marks a lost reading."""
    known = np.isfinite(angle)
    if known.sum() < MIN_SAMPLES or not np.ptp(angle[known]):
        raise InputError("The angle does not move. Give the angle of a shaft that turns.")
    turns, moments = angle[known] / math.tau, time[known]
    steps, waits = np.diff(turns), np.diff(moments)
    wrapped = steps - np.rint(steps)
    if np.median(abs(steps)) >= 0.5:
        raise InputError(
            "The angle moves by over half a turn between samples. Give it in radians (or say "
            "with --turn what one turn counts), or log faster."
        )
    # Whole turns that passed in a gap are told by the speed around it.
    expected = ndimage.median_filter(wrapped / waits, MIN_SAMPLES, mode="mirror") * waits
    steps = wrapped + np.rint(expected - wrapped) * (waits > 2 * np.median(waits))
    if not steps.any():
        raise InputError("The angle only counts whole turns. Give the angle within each turn.")
    return np.asarray(np.interp(time, moments, np.r_[turns[0] % 1, steps].cumsum()))


def follow(time: Floats, error: Floats, turns: Floats, dt: float) -> Forecast:
    """Predict the last third of the log from harmonics of the angle.

    A loop answers the same load differently at each speed, so their sizes may depend on it.
    """
    speed = _speed(turns, time)
    split = int(SEEN * len(time))
    seen, unseen = thin(split, FITTED), split + thin(len(time) - split, FITTED)
    fastest = np.quantile(abs(speed), MOSTLY) * dt
    most = min(MAX_LINES, len(seen) // 12, int(0.5 / max(fastest, 0.5 / MAX_LINES)))
    orders = _orders(turns[seen], error[seen], max(most, 1))
    relative = (speed - speed.mean()) / (np.ptp(speed) or 1.0)

    def predict(degree: int) -> Floats:
        def columns(rows: Indices) -> Floats:
            waves = Family(1.0, orders).waves(turns[rows])
            shapes = [waves * relative[rows, None] ** power for power in range(degree + 1)]
            return np.hstack([*map(np.real, shapes), *map(np.imag, shapes)])

        parts = []
        for rows in np.array_split(unseen, REFITS):
            earlier = thin(int(rows[0]), FITTED)
            parts.append(columns(rows) @ _solve(columns(earlier), error[earlier]))
        return np.concatenate(parts)

    degrees = [degree for degree in (0, 1, 3) if (degree + 1) * len(orders) <= MAX_LINES]
    predicted = max(map(predict, degrees), key=lambda guess: reduction(error[unseen], guess))
    # The fit of the whole log runs on a clock that the shaft drives, at its mean speed.
    period = float(time[-1] / abs(np.diff(turns)).sum())
    rows = thin(len(time), FITTED)
    rows = rows[np.argsort(turns[rows])]
    window = Window(turns[rows] * period, error[rows], np.ones(len(rows)), dt)
    fit = Fit(window, [Family(1 / period, orders)])
    share, powers = 1 - reduction(error[unseen], predicted) ** -2, fit.powers(0)
    if share < MIN_SHARE or not powers.any():
        return Forecast([], unseen, np.zeros(len(unseen)), fit, turns=turns)
    harmonics = dict(zip(orders, (powers / powers.sum()).tolist(), strict=True))
    waveform = Waveform(fit.families[0], share, harmonics)
    return Forecast([waveform], unseen, predicted, fit, _turn_times(turns, time), turns)


def _turn_times(turns: Floats, time: Floats) -> Floats:
    """A row for each whole turn of travel: its middle and how long it took."""
    travel = np.r_[0, abs(np.diff(turns)).cumsum()]
    passed = np.interp(np.arange(int(travel[-1]) + 1), travel, time)
    return np.column_stack([(passed[1:] + passed[:-1]) / 2, np.diff(passed)])


def _speed(turns: Floats, time: Floats) -> Floats:
    """In turns a second, smoothed over about one turn against an encoder's steps."""
    per_turn = len(turns) / max(abs(np.diff(turns)).sum(), 1)
    return np.asarray(ndimage.uniform_filter1d(np.gradient(turns, time), math.ceil(per_turn)))


def _orders(turns: Floats, error: Floats, most: int) -> tuple[int, ...]:
    """The harmonics that stand out from what is left beside them, and the strongest anyway."""
    every = tuple(range(1, most + 1))
    if np.ptp(turns) < 1:
        return every  # Part of a turn does not tell them apart.
    waves = Family(1.0, every).waves(turns)
    columns = np.hstack([waves.real, waves.imag])
    sizes = _solve(columns, error)
    powers = (sizes.reshape(2, -1) ** 2).sum(axis=0)
    left = error - columns @ sizes
    between = (left - left.mean()) * np.exp(1j * np.pi * turns) @ waves  # At the half orders.
    floor = ndimage.uniform_filter1d(abs(2 * between / len(left)) ** 2, 7)
    kept = (powers > _SIGNIFICANT * floor) | (powers == powers.max())
    return tuple((1 + np.flatnonzero(kept)).tolist())


def _solve(columns: Floats, error: Floats) -> Floats:
    """Least squares beside an offset, with a prior that tames what a short move cannot show."""
    columns, error = columns - columns.mean(axis=0), error - error.mean()
    strengths, shapes = linalg.eigh(columns.T @ columns)
    along, ridge = shapes.T @ (columns.T @ error), float(len(strengths))
    for _ in range(3):  # The ridge is the noise's variance over that of each unknown.
        sizes = shapes @ (along / (strengths + ridge))
        left = np.var(error - columns @ sizes) / (error.var() or 1.0)
        ridge = len(strengths) * max(float(left), MAX_REDUCTION**-2)
    return np.asarray(sizes)
