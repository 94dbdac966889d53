"""Signs in a log that the figures may mislead, or that the loop needs another cure."""

from collections.abc import Iterator

import numpy as np

from steadyloop.logs._assessment import factor, span
from steadyloop.logs._fit import Fit
from steadyloop.logs._spectrum import Floats
from steadyloop.logs._tracking import MIN_CYCLES, size_trend
from steadyloop.logs._waveforms import ENOUGH_PERIODS, Forecast, reduction

_DOMINANT = 0.4  # Share of the variance from which a waveform or a hump is the loop's behaviour.
_FAST = 16  # Samples per period below which a loop's own delay matters.
_SQUARE = 0.06  # Power in the odd overtones: a square wave has 0.19 and a triangle 0.015.
_SQUARE_KURTOSIS = 1.3  # A square wave has 1, and a sine 1.5.
_RARE = 0.02  # Share of the samples that rare events, or a command's chance extremes, may take.
_WIDE_DRIFT = 1.1  # The longest period over the shortest, from which an angle is worth logging.
_MUCH = 2.0  # A factor between two reductions that the user should hear about.


def cautions(time: Floats, error: Floats, found: Forecast) -> Iterator[str]:
    """Warnings about the error."""
    yield from offset(error)
    if found.turns is not None:
        return
    frequency, share = Fit(found.fit.window).spectrum.hump(2 * MIN_CYCLES)
    main = found.waveforms[0] if found.waveforms else None
    cycles = time[-1] * (1 / main.period if main else frequency)
    trend = size_trend(error, cycles) if max(share, main.share if main else 0) > _DOMINANT else 0
    if trend > 0:
        yield (
            "The oscillation grows throughout the log, as in a loop with too much gain. "
            "Rule that out first."
        )
    elif trend < 0:
        yield (
            "The oscillation dies away after each start, like the ringing that follows a knock or "
            "comes of too much gain. Damping cures that; only a disturbance that lasts is learnt."
        )
    if main is None:
        if share > _DOMINANT and not trend:
            yield (
                f"The error rings at about {span(1 / frequency)} with no steady phase. That is "
                "usually noise through a resonance, or a loop with too much gain: try lower gains. "
                "If a drifting speed could be the cause, assess a longer log."
            )
        return
    periods = found.history[:, 1] if found.history is not None else np.zeros(0)
    if len(periods) and periods.max() > _WIDE_DRIFT * periods.min():
        yield (
            f"The period changes by {periods.max() / periods.min() - 1:.0%}, and the regulator may "
            "fall short of this estimate. If the load follows a shaft, log its angle and assess "
            "against that."
        )
    if found.longer:
        period, gain = found.longer
        yield (
            f"The error also seems to repeat every {span(period)}, but the log holds only "
            f"{time[-1] / period:.1f} such periods, so that is not counted. A log of "
            f"{span((ENOUGH_PERIODS + 1) * period)} would show whether the repeating part then "
            f"gives about {factor(max(gain, 1))}."
        )
    yield from _self_oscillation(found)
    yield from _events(time, error, found)


def offset(error: Floats) -> Iterator[str]:
    """The warning about a mean that is larger than the variation, if it is."""
    if abs(error.mean()) > error.std():
        yield (
            f"The error has an offset of {error.mean():.4g}, which integral action removes. "
            "Shares and reductions refer to the variation about it."
        )


def _self_oscillation(found: Forecast) -> Iterator[str]:
    main, window = found.waveforms[0], found.fit.window
    if main.period < _FAST * window.dt:
        yield (
            f"A period is only {main.period / window.dt:.3g} samples. If the loop itself runs no "
            "faster, this may be its own oscillation from too much gain, or too fast to cancel."
        )
    if main.share < _DOMINANT:
        return
    wave = found.fit.predict(window.time)
    odd = sum(power for order, power in main.harmonics.items() if order > 1 and order % 2)
    if odd > _SQUARE and np.mean(wave**4) < _SQUARE_KURTOSIS * np.mean(wave**2) ** 2:
        yield (
            "The error is close to a square wave. If the command ramps up and down meanwhile, "
            "that is the mark of stiction in a valve or a bearing, which needs maintenance."
        )


def _events(time: Floats, error: Floats, found: Forecast) -> Iterator[str]:
    unseen = error[found.unseen]
    expected = reduction(unseen, found.predicted)
    left = abs(unseen - found.predicted - np.median(unseen - found.predicted))
    calm = left <= np.quantile(left, 1 - _RARE)
    if (between := reduction(unseen[calm], found.predicted[calm])) > _MUCH * expected:
        yield (
            "Most of what would be left lies in a few spikes or steps. Between them the "
            f"reduction is about {factor(between)}."
        )
    window = found.fit.window
    settled = window.time > time[-1] / 4
    overall = reduction(window.error[settled], found.fit.predict(window.time[settled]))
    if found.history is None and expected > _MUCH * overall:
        yield (
            "The earlier part of the log holds events that do not repeat. Counting them, the "
            f"reduction is about {factor(overall)}."
        )


def share_at_limits(command: Floats, limits: tuple[float, float] | None) -> float:
    """The share of the commands at a limit. Unknown limits show as a flat top or bottom."""
    if limits is not None:
        return float(np.mean((command <= limits[0]) | (command >= limits[1])))
    _, counts = np.unique(command, return_counts=True)
    if len(counts) < 2:
        return 0.0
    # A rounded sine also dwells at its extremes, but not far longer than just beside them.
    ends = ((counts[0], counts[1:4]), (counts[-1], counts[-4:-1]))
    share = sum(end for end, beside in ends if end > 4 * beside.max()) / len(command)
    return float(share) if share > _RARE / 2 else 0.0
