"""Evidence of a spectral peak: that half of the error's power can be forecast far ahead."""

from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law import _regression
from steadyloop.law._numbers import clip
from steadyloop.law._regression import RIDGE, Regression, push

POINTS_A_PERIOD = 10.0
RATE = 0.02  # Each point, of the powers by which the short memory is judged.

_HORIZON = 15  # Points. Only a narrow peak can be forecast a period and a half ahead.
_FADED = 0.1  # Of its recent peak, below which the power is dying away. The peak fades as slowly.
_SILENCE = 1000.0  # Points without evidence of a peak, after which it is gone.


class Peak(Record):
    past: Annotated[Array[float], _HORIZON + 1]
    missed: float  # The power of the forecasts' misses.
    loudest: float  # The recent peak of the error's power.
    points: float  # For which the test has held, less two for each in which it has not.
    silence: float  # Points since it held.
    one_sided: float  # Points since the error changed its sign.
    regression: Regression


def add(peak: Peak, error: float, power: float) -> None:
    """Take in a point of the `error`, which has this mean `power`."""
    miss = error - _regression.predict(peak.regression, peak.past[_HORIZON])
    _regression.update(peak.regression, miss, 1.0 - 0.5 * RATE, RIDGE)
    peak.missed += RATE * (miss * miss - peak.missed)
    peak.loudest = max(power, (1.0 - _FADED * RATE) * peak.loudest)
    change = 1.0 if peak.missed < 0.5 * power else -2.0
    peak.one_sided = peak.one_sided + 1.0 if error * peak.past[0] >= 0.0 else 0.0
    # A ringing that dies away proves nothing, and nor does a drift.
    if power <= _FADED * peak.loudest or peak.one_sided > 2.0 * _HORIZON:
        change = -0.5
    peak.points = clip(peak.points + change, 0.0, _SILENCE)
    peak.silence = 0.0 if is_present(peak) else min(peak.silence + 1.0, _SILENCE)
    push(peak.past, _HORIZON + 1, error)


def dismiss(peak: Peak) -> None:
    peak.points = 0.0


def is_present(peak: Peak) -> bool:
    return peak.points > 2.0 * _HORIZON


def is_gone(peak: Peak) -> bool:
    return peak.silence >= _SILENCE
