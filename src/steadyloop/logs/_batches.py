"""The times of evenly taken samples that were stamped in batches.

A coarse clock does that, and so does a PC that reads a port's buffer now and then. Either way a
stamp lags its sample by a delay that keeps coming back to the same least value. Only lost samples
raise that value for good.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, optimize

from steadyloop.logs._spectrum import Floats, Indices

MOSTLY = 0.9  # The share from which a rule holds for a log, whatever the other rows do.
LONG_STEP = 1.8  # Usual steps by which a step or a stamp is off by more than jitter.
_BATCHES = 8  # Among so many batches in a row, one was stamped with next to no delay.


def usual_step(stamps: Floats) -> float:
    """The step of sorted stamps, over stretches long enough to even out batches."""
    reach = max(1, len(stamps) // _BATCHES)
    return float(np.median(stamps[reach:] - stamps[:-reach]) / reach)


def unbatched(stamps: Floats, error: Floats) -> Floats | None:
    """The samples' times, or None if the sorted `stamps` are no stamps of batches."""
    stamps = stamps - stamps[0]
    steps, moves, step = np.diff(stamps), np.nan_to_num(abs(np.diff(error))), usual_step(stamps)
    coarse = np.mean((steps == 0) & (moves > 0)) > (1 - MOSTLY) / 2
    crowded, pauses = steps <= step / 4, steps > LONG_STEP * step
    if coarse and (steps[crowded] == 0).mean() > MOSTLY:
        crowded = steps == 0
    # The last row of a batch waited least. The log may end in the middle of the last batch.
    ends = np.flatnonzero(~crowded)
    if len(ends) < (2 if coarse else _BATCHES) or not step:
        return None
    if not coarse:
        # After a stall the stamps catch up, and the readings go on as if nothing had happened.
        catching_up = steps[1:][pauses[:-1]] < MOSTLY * step
        if not catching_up.sum() > len(catching_up) / 2:
            return None
        # A few moves scatter, so each is allowed more.
        if moves[pauses].mean() > (1.5 + 3 / np.sqrt(pauses.sum())) * moves[~pauses].mean():
            return None
    dt = _lowest_slope(ends, stamps[ends])
    lag = stamps[ends] - dt * ends
    prompt = ends[lag - lag.min() < _slack(lag, dt) / 2]
    if dt > 0 and 4 * len(prompt) > len(ends) and np.ptp(prompt) > MOSTLY * np.ptp(ends):
        return np.asarray(dt * np.arange(len(stamps)))
    if coarse or (crowded[1:] & crowded[:-1]).any():
        return _with_losses(stamps, moves, ends, follow=bool(coarse))
    return None


def _lowest_slope(rows: Indices, stamps: Floats) -> float:
    """The slope of the highest line that no stamp lies below."""
    middle, most = rows - rows.mean(), np.max(np.diff(stamps) / np.diff(rows))

    def touches_at(slope: float) -> float:
        return float(middle[np.argmin(stamps - slope * middle)])

    return float(optimize.bisect(touches_at, -most, 2 * most, xtol=1e-300, disp=False))


def _slack(lag: Floats, dt: float) -> float:
    """By how much the lags of promptly stamped rows may differ."""
    return float(max(LONG_STEP * dt, 4 * np.median(abs(np.diff(lag)))))


def _with_losses(stamps: Floats, moves: Floats, ends: Indices, *, follow: bool) -> Floats | None:
    """One step, and a new start after each loss. With `follow`, the rate may also wander."""
    reach = min(_BATCHES, max(1, len(ends) // 4))
    dt = np.median((stamps[ends[reach:]] - stamps[ends[:-reach]]) / (ends[reach:] - ends[:-reach]))
    for _ in range(3):
        lag = stamps[ends] - dt * ends
        slack = _slack(lag, dt)
        before = ndimage.minimum_filter1d(lag, _BATCHES, origin=_BATCHES // 2 - 1, mode="nearest")
        after = ndimage.minimum_filter1d(lag, _BATCHES, origin=-_BATCHES // 2, mode="nearest")
        losses = np.flatnonzero((np.diff(after) > slack) & (after[1:] - before[:-1] > slack))
        part = np.searchsorted(losses, np.arange(len(ends)))
        prompt = lag <= np.maximum(before, after) + slack
        x, y = (_about_means(each, part, prompt) for each in (ends.astype(float), lag))
        dt += x @ y / (x @ x) if x.any() else 0.0
    lag, rows = stamps[ends] - dt * ends, np.arange(len(stamps))
    # A pause loses what comes before a batch. A full buffer loses what follows, as a jump shows.
    jump = np.maximum(moves[ends[losses]], 2 * np.quantile(moves, MOSTLY))
    starts = 1 + ends[losses + (moves[ends[losses + 1]] > jump)]
    time = dt * rows
    parts = np.split(np.arange(len(ends)), losses + 1)
    for stretch, own in zip(np.split(rows, starts), parts, strict=True):
        own = own[prompt[own]] if prompt[own].any() else own
        level = ndimage.uniform_filter1d(ndimage.minimum_filter1d(lag[own], _BATCHES), _BATCHES)
        if np.ptp(level) <= slack:
            time[stretch] += lag[own].mean()
        elif follow:
            time[stretch] += np.interp(stretch, ends[own], lag[own])
        else:
            return None
    if follow and not (np.diff(time) > 0).all():
        time = np.interp(
            rows, np.r_[-1, ends, len(rows)], np.r_[-dt, stamps[ends], stamps[-1] + dt]
        )
    return time if (np.diff(time) > 0).all() else None


def _about_means(values: Floats, part: Indices, used: NDArray[np.bool_]) -> Floats:
    means = np.bincount(part, values * used) / np.maximum(np.bincount(part, used), 1)
    return np.asarray((values - means[part]) * used)
