"""One signal's readings as numbers: which are missing, and their values at other times."""

import numpy as np

from steadyloop.logs._batches import usual_step
from steadyloop.logs._clock import MIN_SAMPLES
from steadyloop.logs._spectrum import Floats

_PLACEHOLDERS = (-999, -999.9, -999.25, 9999, -9999, 99999, -99999, 32767, -32767, -32768, 65535)
_FAR_OUT = 10  # A placeholder lies this many times the other readings' range away from them.


def blank_placeholders(values: Floats) -> None:
    """Turn into NaN the numbers, such as -9999, that loggers write for a missing reading."""
    suspect = np.isin(values, _PLACEHOLDERS)
    others = values[~suspect & np.isfinite(values)]
    if suspect.any() and len(others) > suspect.sum():
        values[suspect & (abs(values - others.mean()) > _FAR_OUT * np.ptp(others))] = np.nan


def resampled(moments: Floats, time: Floats, values: Floats, *, hold: bool) -> Floats:
    """A signal with times of its own at `moments`: its latest value, or an angle interpolated."""
    known, timed = np.isfinite(time + values), np.isfinite(moments)
    found = np.full(len(moments), np.nan)
    if not known.any() or timed.sum() < 2:
        return found
    time, values, moments = time[known], values[known], moments[timed]
    step = usual_step(np.sort(moments))
    # Recordings whose times overlap are put one after the other, if both signals show them.
    ours, theirs = (np.r_[0, np.diff(t) < -MIN_SAMPLES * step].cumsum() for t in (moments, time))
    if ours[-1] == theirs[-1]:
        lap = 2 * np.ptp(np.r_[moments, time])
        moments, time = moments + lap * ours, time + lap * theirs
    order = np.argsort(time, kind="stable")
    if hold:  # A value written just after a sample belongs to the same cycle of the loop.
        latest = np.searchsorted(time[order], moments + step / 2)
        found[timed] = np.r_[np.nan, values[order]][latest]
    else:
        found[timed] = np.interp(moments, time[order], np.unwrap(values[order]), np.nan, np.nan)
    return found
