"""From a loop's recorded error to an `Assessment`.

1. Search. In the first two thirds of the log, spectral lines above the local noise floor are fitted
   by least squares, strongest first, with their harmonics. Lines share a fundamental if one period
   explains them as well as two. Transients get little weight, and a long log is sampled at random.
   Against an angle, up to 240 harmonics of a turn are fitted, with sizes that vary with speed.
2. Predict. The last third is predicted in four stretches, each from earlier samples only. What is
   left gives the reduction.
3. Track. If a smeared line remains, single periods are predicted from the 4 to 60 before, with a
   period and a size that may change. This counts if it is clearly better. The predicted samples
   also choose among these few variants, and whether to leave out a transient at the start.
4. Reject. A line must stand far above the noise beside it. Noise through a resonance, which can be
   predicted a period ahead too, is recognised by its flanks and its varying size. Ringing that dies
   before it can be learnt is not counted either.
5. Part. If little repeats, or the period leaps, the log is parted where two autoregressive models
   explain it best, up to twice over, and each stretch is assessed alone.
6. Explain. Each signal acts from the next sample on, through a gain and up to 12 lags. Signals join
   the harmonics in a ridge regression, best first, while each gains 5% on the last third. Spells
   in manual are not fitted.
7. Hunting. The command swings between its limits in every cycle; or the error's mean cycle is a
   square wave through a lag, under integral action, and it is very square or does not keep time.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from steadyloop.logs._angle import follow
from steadyloop.logs._arguments import Limits, checked_limits, log_of
from steadyloop.logs._assessment import Assessment, Period, Stretch, Verdict, span
from steadyloop.logs._cautions import cautions, offset, share_at_limits
from steadyloop.logs._code import code
from steadyloop.logs._fit import Fit
from steadyloop.logs._forecast import forecast, tentative_period
from steadyloop.logs._hunting import hunting
from steadyloop.logs._samples import Samples, calendar_of, samples_of
from steadyloop.logs._signals import USEFUL, Explanation, explain
from steadyloop.logs._spectrum import Floats, Spectrum
from steadyloop.logs._stretches import Part, parts_of
from steadyloop.logs._tracking import MIN_CYCLES
from steadyloop.logs._waveforms import (
    ENOUGH_PERIODS,
    MAX_REDUCTION,
    REFITS,
    WORTHWHILE,
    Forecast,
    reduction,
)

_ADVISED_PERIODS = 20  # Enough to learn from the first half, and show it in the second.
_SLOW_CYCLES, _MOSTLY_SLOW = 4, 0.7  # So much variance in so few cycles may hide a longer period.
_LOW_HEADROOM = 0.05


@dataclass(frozen=True)
class Evidence:
    """An assessment with the samples and the forecast behind it."""

    assessment: Assessment
    samples: Samples
    forecast: Forecast


def assess(
    error: ArrayLike,
    *,
    dt: float | None = None,
    time: ArrayLike | None = None,
    command: ArrayLike | None = None,
    limits: tuple[float, float] | None = None,
    angle: ArrayLike | None = None,
    setpoint: ArrayLike | None = None,
    signals: Mapping[str, ArrayLike] | ArrayLike | None = None,
) -> Assessment:
    """Say what repeats in a loop's recorded error, and how much of it could be learnt away.

    Parameters
    ----------
    error : array_like, shape (n,)
        Setpoint minus measurement, under the loop's present controller. NaN marks a lost sample.
    dt : float, optional
        Seconds between samples. Give this or `time`.
    time : array_like, shape (n,), optional
        The time of each sample, in seconds or as NumPy date-times. Jitter and gaps are allowed.
    command : array_like, shape (n,), optional
        The controller's output, which shows the actuator's headroom and a loop that hunts.
    limits : (float, float), optional
        The actuator's lowest and highest command.
    angle : array_like, shape (n,), or "day" or "week", optional
        A shaft's angle in radians, wrapped or not. What repeats with it is then assessed, at
        whatever speed, in place of what repeats in time. With date-times as `time`, "day" and
        "week" take the angle from the clock.
    setpoint : array_like, shape (n,), optional
        The setpoint, whose moves may explain the error.
    signals : mapping of str to array_like, or array_like, shape (n,) or (n, k), optional
        Up to 16 measured signals that may explain the error, in any units.

    Returns
    -------
    Assessment

    Raises
    ------
    InputError
        If the arrays do not match, or hold fewer than 32 usable samples.

    Examples
    --------
    >>> import numpy as np
    >>> from steadyloop import assess
    >>> time = 0.01 * np.arange(4000)
    >>> noise = 0.07 * np.random.default_rng(0).normal(size=4000)
    >>> found = assess(np.sin(2 * np.pi * time / 0.8) + noise, dt=0.01)
    >>> found.verdict, round(found.period, 3), round(found.expected_reduction)
    ('worth trying', 0.8, 10)
    """
    limits = checked_limits(limits)
    log = log_of(error, dt, time, command, angle, setpoint, signals)
    return examine(samples_of(log), limits).assessment


def examine(samples: Samples, limits: Limits | None) -> Evidence:
    """Do what `assess` does, and keep the evidence."""
    time, error = samples.time, samples.error
    if samples.angle is None:
        found = forecast(time, error, samples.dt)
    else:
        found = follow(time, error, samples.angle / math.tau, samples.dt)
        found = replace(found, history=None) if samples.calendar else found
    assessment, explained = _conclude(time, error, found), explain(samples, found)
    if explained and _gains_by(explained, assessment, error):
        assessment, found = _by_signals(assessment, found, error, explained)
    elif samples.angle is None and (parts := parts_of(time, error, samples.dt, found)):
        assessment, found = _by_stretches(assessment, found, time, error, parts)
    elif samples.angle is not None and assessment.verdict == "little to gain":
        assessment = _beside_time(assessment, time, error)
    if explained:
        counted = assessment.learning_time is not None
        listed = tuple(replace(each, used=each.used and counted) for each in explained.signals)
        warnings = (*assessment.warnings, *explained.warnings)
        assessment = replace(assessment, signals=listed, warnings=warnings)
    if samples.command is not None:
        assessment = _with_actuator(assessment, samples.command, limits)
        assessment = _with_hunting(assessment, samples, found)
    lines = code(
        samples, assessment, found.waveforms[0].period if found.waveforms else None, limits
    )
    warnings = (*samples.doubts, *assessment.warnings)
    return Evidence(replace(assessment, code=lines, warnings=warnings), samples, found)


def _gains_by(explained: Explanation, found: Assessment, error: Floats) -> bool:
    """Whether the signals add to what repeats, or help where the log is too short for that."""
    rival = WORTHWHILE if found.verdict == "too short" else USEFUL * found.expected_reduction
    gain = reduction(error[explained.unseen], explained.predicted)
    return explained.learning_time is not None and gain >= rival


def _by_signals(
    alone: Assessment, found: Forecast, error: Floats, explained: Explanation
) -> tuple[Assessment, Forecast]:
    """The figures with the signals. If little repeats, the guesses at the reason are dropped."""
    found = replace(found, unseen=explained.unseen, predicted=explained.predicted)
    expected, low, high = _reductions(error, found)
    assessment = replace(
        alone,
        verdict="worth trying" if expected >= WORTHWHILE else "little to gain",
        expected_reduction=expected,
        reduction_range=(low, high),
        duration_needed=None,
        learning_time=explained.learning_time,
        warnings=alone.warnings if alone.verdict == "worth trying" else tuple(offset(error)),
    )
    return assessment, found


def _with_hunting(found: Assessment, samples: Samples, repeating: Forecast) -> Assessment:
    """An oscillation that a signal explains, or that keeps to a shaft or the clock, is a load's."""
    if samples.angle is not None or any(
        e.expected_reduction >= WORTHWHILE for e in found.signals if e.used
    ):
        return found
    if found.periods:
        period = found.periods[0].period / found.periods[0].strongest_harmonic
    else:
        period = 1 / (Fit(repeating.fit.window).spectrum.hump(MIN_CYCLES)[0] or math.inf)
    if calendar_of(period) or not (cause := hunting(samples, period)):
        return found
    if cause == "unclear":
        warning = (
            "The error and the command look as they do round a valve that sticks, though the "
            "period is as steady as a load's. Hold the command still for a while to tell which."
        )
        return replace(found, warnings=(warning, *found.warnings))
    return replace(found, verdict="little to gain", duration_needed=None, hunting=cause)


def _conclude(time: Floats, error: Floats, found: Forecast) -> Assessment:
    dt = found.fit.window.dt
    duration = float(time[-1]) + dt
    periods = [
        Period(each.period, each.share, max(each.harmonics, key=each.harmonics.__getitem__))
        for each in found.waveforms
    ]
    period_range = None
    if found.history is not None and len(found.history) and periods:
        moments, history = found.history.T
        middle = np.median(np.interp(np.linspace(0, duration, 101), moments, history))
        periods[0] = replace(periods[0], period=float(middle))
        period_range = float(history.min()), float(history.max())
    expected, low, high = _reductions(error, found) if periods else (1.0, 1.0, 1.0)
    needed, warnings = _duration_needed(time, error, found)
    verdict: Verdict = "worth trying" if expected >= WORTHWHILE else "little to gain"
    return Assessment(
        verdict=verdict if needed is None else "too short",
        period=periods[0].period if periods else None,
        periods=tuple(periods),
        period_range=period_range,
        expected_reduction=expected,
        reduction_range=(low, high),
        rms_error=float(np.sqrt(np.mean(error**2))),
        command_range=None,
        headroom=None,
        dt=dt,
        duration=duration,
        samples=len(error),
        duration_needed=needed,
        warnings=(*warnings, *cautions(time, error, found)),
        code="",
    )


def _by_stretches(
    whole: Assessment, found: Forecast, time: Floats, error: Floats, parts: list[Part]
) -> tuple[Assessment, Forecast]:
    """List the parts. The last shows the loop as it is, and gives the figures if it repeats."""
    stretches = tuple(
        Stretch(
            float(time[each.rows.start]),
            float(time[each.rows.stop - 1] + whole.dt),
            each.forecast.waveforms[0].period if each.repeats else None,
            max(each.reduction, 1.0),
        )
        for each in parts
    )
    last, start = parts[-1], stretches[-1].start
    warning = f"The error changes its behaviour after {span(start)}. "
    if last.repeats:
        own = _conclude(time[last.rows] - start, error[last.rows], last.forecast)
        whole = replace(
            own, rms_error=whole.rms_error, duration=whole.duration, samples=whole.samples
        )
        history = last.forecast.history
        found = replace(
            last.forecast,
            unseen=last.forecast.unseen + last.rows.start,
            history=None if history is None else history + np.array([start, 0]),
        )
        warning += "The periods and the reduction are those of the last stretch. "
    warning += "--start and --end assess one stretch alone."
    return replace(whole, stretches=stretches, warnings=(warning, *whole.warnings)), found


def _beside_time(found: Assessment, time: Floats, error: Floats) -> Assessment:
    """Say so if what does not follow the angle repeats all the same."""
    timed = _conclude(time, error, forecast(time, error, found.dt))
    if timed.verdict != "worth trying" or timed.period is None:
        return found
    warning = (
        f"The error does not follow this angle, yet it repeats every {span(timed.period)}. Check "
        "the angle's unit and the gear ratio, or assess without the angle."
    )
    return replace(found, warnings=(*found.warnings, warning))


def _reductions(error: Floats, found: Forecast) -> tuple[float, float, float]:
    """The reduction of all the predicted samples, and of their worst and best stretch."""
    unseen = error[found.unseen]
    expected = reduction(unseen, found.predicted)
    left = unseen - found.predicted
    squares = zip(
        np.array_split((unseen - unseen.mean()) ** 2, REFITS),
        np.array_split((left - left.mean()) ** 2, REFITS),
        strict=True,
    )
    parts = [np.sqrt(a.sum() / b.sum()) if b.any() else expected for a, b in squares]
    # The regulator withdraws a feedforward that does harm, so no reduction is below 1.
    figures = np.clip([expected, min(*parts, expected), max(*parts, expected)], 1, MAX_REDUCTION)
    return float(figures[0]), float(figures[1]), float(figures[2])


def _duration_needed(
    time: Floats, error: Floats, found: Forecast
) -> tuple[float | None, list[str]]:
    """How long to record if the log is too short, and why."""
    if found.turns is not None:
        travel = float(abs(np.diff(found.turns)).sum())
        if travel >= ENOUGH_PERIODS:
            return None, []
        needed = _ADVISED_PERIODS * float(time[-1]) / travel
        return needed, [f"The shaft makes only {travel:.2g} turns: too few to be sure."]
    window = found.fit.window
    longest = window.span if found.history is None else float(time[-1])
    if found.waveforms and found.waveforms[0].period * ENOUGH_PERIODS > longest:
        period: float | None = found.waveforms[0].period
    elif found.waveforms and reduction(error[found.unseen], found.predicted) >= WORTHWHILE:
        return None, []
    else:
        period = tentative_period(time, error, window.dt)
    if period and period * ENOUGH_PERIODS > longest:
        return _ADVISED_PERIODS * period, [
            f"The error seems to repeat about every {span(period)}, but the log holds only "
            f"{longest / period:.1f} such periods: too few to be sure."
        ]
    if found.waveforms or not np.ptp(window.error):
        return None, []
    spectrum = Spectrum(window.time, window.error - window.error.mean(), window.weights, window.dt)
    if spectrum.share_below(_SLOW_CYCLES) < _MOSTLY_SLOW:
        return None, []
    return _ADVISED_PERIODS * longest / 2, [
        f"Nothing repeats faster than every {span(longest / _SLOW_CYCLES)}, and most of the error "
        "is slower than that. It may be a random drift, with nothing to gain, or a longer period."
    ]


def _with_actuator(found: Assessment, command: Floats, limits: Limits | None) -> Assessment:
    command = command[np.isfinite(command)]
    lowest, highest = float(command.min()), float(command.max())
    pinned = share_at_limits(command, limits)
    headroom = 0.0 if pinned else None
    if limits is not None:
        headroom = max(0.0, min(lowest - limits[0], limits[1] - highest) / (limits[1] - limits[0]))
    warnings = found.warnings
    if pinned:
        warnings += (
            f"The command sits at a limit in {pinned:.1%} of the samples, where nothing can reduce "
            "the error. If it hits the limits in every period, suspect too much gain or too small "
            "an actuator.",
        )
    elif headroom is not None and headroom < _LOW_HEADROOM:
        warnings += ("The actuator is near a limit, and cancelling the error may need more room.",)
    return replace(found, command_range=(lowest, highest), headroom=headroom, warnings=warnings)
