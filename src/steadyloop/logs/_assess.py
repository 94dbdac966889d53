"""From a loop's recorded error to an `Assessment`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from steadyloop._base.errors import InputError
from steadyloop.logs._angle import follow, turns_of
from steadyloop.logs._assessment import Assessment, Period, Stretch, Verdict, span
from steadyloop.logs._cautions import cautions, share_at_limits
from steadyloop.logs._clock import set_clock
from steadyloop.logs._forecast import forecast, tentative_period
from steadyloop.logs._spectrum import Floats, Spectrum
from steadyloop.logs._stretches import Part, parts_of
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
_MAX_MAGNITUDE = 1e100  # Squares of larger values, or of their reciprocals, overflow in sums.

Limits = tuple[float, float]


@dataclass(frozen=True)
class Evidence:
    """An assessment with the samples and the forecast behind it, and what was left out."""

    assessment: Assessment
    time: Floats
    error: Floats
    command: Floats | None
    forecast: Forecast
    skipped: Counter[str]
    notes: list[str]


def assess(
    error: ArrayLike,
    *,
    dt: float | None = None,
    time: ArrayLike | None = None,
    command: ArrayLike | None = None,
    limits: tuple[float, float] | None = None,
    angle: ArrayLike | None = None,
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
        The controller's output, from which the actuator's headroom is judged.
    limits : (float, float), optional
        The actuator's lowest and highest command.
    angle : array_like, shape (n,), optional
        A shaft's angle in radians, wrapped or not. What repeats with it is then assessed, at
        whatever speed, in place of what repeats in time.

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
    return examine(error, dt=dt, time=time, command=command, limits=limits, angle=angle).assessment


def examine(
    error: ArrayLike,
    *,
    dt: float | None,
    time: ArrayLike | None,
    command: ArrayLike | None,
    limits: Limits | None,
    angle: ArrayLike | None = None,
    between: tuple[float | None, float | None] = (None, None),
    recording: int | None = None,
    doubts: Sequence[str] = (),
) -> Evidence:
    """Do what `assess` does, on the samples `between` two times, and keep the evidence."""
    limits = checked_limits(limits)
    errors = _vector(error, "error")
    clock = set_clock(_times(time, dt, len(errors)), errors, recording).between(*between)
    commands = None if command is None else _vector(command, "command", len(errors))[clock.rows]
    if commands is not None and not np.isfinite(commands).any():
        commands = None
    angles = None if angle is None else _vector(angle, "angle", len(errors))[clock.rows]
    errors = errors[clock.rows]
    if angles is None:
        found = forecast(clock.time, errors, clock.dt)
    else:
        found = follow(clock.time, errors, turns_of(angles, clock.time), clock.dt)
    assessment = _conclude(clock.time, errors, found)
    if angles is None and (parts := parts_of(clock.time, errors, clock.dt, found)):
        assessment, found = _by_stretches(assessment, found, clock.time, errors, parts)
    if angles is not None and assessment.verdict == "little to gain":
        assessment = _beside_time(assessment, clock.time, errors)
    if commands is not None:
        assessment = _with_actuator(assessment, commands[np.isfinite(commands)], limits)
    code, warnings = _code(clock.dt, limits, found), (*doubts, *assessment.warnings)
    assessment = replace(assessment, code=code, warnings=warnings)
    return Evidence(assessment, clock.time, errors, commands, found, clock.skipped, clock.notes)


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
    expected, low, high = _reductions(error, found)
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
    if not found.waveforms:
        return 1.0, 1.0, 1.0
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


def _code(dt: float, limits: Limits | None, found: Forecast) -> str:
    settings = ["PID(kp, ki, kd)", f"dt={dt:.6g}"]
    if limits is not None:
        settings.append(f"limits=({limits[0]:.15g}, {limits[1]:.15g})")
    step = "command = regulator.step(error)  # Once per sample; error = setpoint - measurement."
    if found.turns is not None:
        step = (
            "# Once per sample; error = setpoint - measurement, theta = the angle in radians.\n"
            "command = regulator.step(error, angle=theta)"
        )
    elif found.waveforms:
        settings.append(f"period={found.waveforms[0].period:.5g}")
    return (
        "from steadyloop import PID, Regulator\n\n"
        "# dt is the log's sample time. If the loop runs faster, give the loop's.\n"
        f"regulator = Regulator({', '.join(settings)})\n{step}"
    )


def checked_limits(limits: Limits | None) -> Limits | None:
    if limits is None:
        return None
    pair = _vector(limits, "limits")
    if len(pair) != 2 or not pair[0] < pair[1]:
        raise InputError(f"limits is {limits!r}. Give two finite numbers, the lower first.")
    return float(pair[0]), float(pair[1])


def _times(time: ArrayLike | None, dt: float | None, count: int) -> Floats:
    if (time is None) == (dt is None):
        raise InputError("Give exactly one of time (seconds, for each sample) and dt.")
    if time is None:
        step = _vector([dt], "dt")[0]
        if not step > 1 / _MAX_MAGNITUDE:
            raise InputError(f"dt is {dt!r}. Give the seconds between samples, above zero.")
        return np.asarray(step * np.arange(count))
    stamps = np.asarray(time)
    if stamps.dtype.kind in "mM" and stamps.size:
        stamps = (stamps - stamps.flat[np.isnat(stamps).argmin()]) / np.timedelta64(1, "s")
    return _vector(stamps, "time", count)


def _vector(values: object, name: str, count: int | None = None) -> Floats:
    """`values` as floats, with NaN for whatever is masked or not finite."""
    try:
        vector = np.ma.filled(np.ma.asarray(values).astype(float), np.nan)
    except (TypeError, ValueError) as problem:
        raise InputError(f"{name} must hold only numbers: {problem}.") from None
    if vector.ndim != 1:
        raise InputError(f"{name} has the shape {vector.shape}. Give one value per sample.")
    if count is not None and len(vector) != count:
        raise InputError(f"{name} has {len(vector)} values and error {count}. They must match.")
    return np.where(abs(vector) < _MAX_MAGNITUDE, vector, np.nan)
