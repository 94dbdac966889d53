"""The answer to "will this help my loop?", as figures and in plain words."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

Verdict = Literal["worth trying", "little to gain", "too short"]
Hunting = Literal["stiction", "limits"]

_UNITS = (("days", 86400.0, 3), ("h", 3600.0, 1), ("min", 60.0, 10), ("s", 1.0, 1), ("ms", 1e-3, 1))
_CLOSE = 0.015  # Relative distance of the sidebands that a slow wobble makes.
_NOTICEABLE_DRIFT = 0.002
_NOTICEABLE_SHARE = 0.05  # Of the variance. Less changes the RMS by under 3%.


@dataclass(frozen=True)
class Period:
    """One repeating part of the error. `Assessment` describes the fields."""

    period: float
    share: float
    strongest_harmonic: int


@dataclass(frozen=True)
class Stretch:
    """A part of the log between two changes. `Assessment` describes the fields."""

    start: float
    end: float
    period: float | None
    expected_reduction: float


@dataclass(frozen=True)
class Signal:
    """What the setpoint or a measured signal explains. `Assessment` describes the fields."""

    name: str
    share: float
    expected_reduction: float
    used: bool


@dataclass(frozen=True)
class Assessment:
    """What `assess` found. ``print`` gives it in plain words.

    Attributes
    ----------
    verdict : str
        "worth trying", "little to gain" or "too short".
    period : float or None
        The fundamental period of the largest repeating part, in seconds. If it drifts, its median.
    periods : tuple
        Each repeating part, largest first, with its ``period`` in seconds, its ``share`` of the
        error's variance (harmonics included) and the order of its ``strongest_harmonic``.
    period_range : (float, float) or None
        The shortest and longest period in seconds, if a steady waveform does not describe the log.
        Against an angle, the period is the time of one turn.
    expected_reduction : float
        The factor by which the RMS of the measured error about its mean falls when the repeating
        part and what the signals explain are taken out, on samples that the fit had not seen.
    reduction_range : (float, float)
        The same for the worst and the best stretch of those samples.
    rms_error : float
        The RMS of the error, in its own unit.
    command_range : (float, float) or None
        The lowest and highest command, if the log has one.
    headroom : float or None
        The command's distance from the nearer limit, as a share of the span between the limits.
        None if the command or the limits are unknown.
    dt, duration : float
        The sample time and the length of the log, in seconds.
    samples : int
        The number of samples used.
    duration_needed : float or None
        How long to record, in seconds, if the log is too short.
    warnings : tuple of str
        What to look into before trusting the figures.
    code : str
        Lines of Python that add the regulator, given the loop's gains and its ``error``.
    stretches : tuple
        If the error changes its behaviour, each part with its ``start`` and ``end`` in seconds,
        its ``period`` and its ``expected_reduction``. If the last one repeats, the periods and
        reductions above are its own.
    signals : tuple
        A setpoint that moves and each signal, best first, with its ``name``, the ``share`` of the
        error's variance and the ``expected_reduction`` that it gives alone, and whether it is
        ``used`` in the reduction above.
    learning_time : float or None
        The seconds of log from which a fit of the signals used gives most of that reduction.
    hunting : str or None
        Why the loop seems to oscillate by itself: "stiction", or a command that swings between
        its "limits". The verdict is then "little to gain".

    Examples
    --------
    >>> import numpy as np
    >>> from steadyloop import assess
    >>> assess(np.random.default_rng(0).normal(size=2000), dt=0.01).verdict
    'little to gain'
    """

    verdict: Verdict
    period: float | None
    periods: tuple[Period, ...]
    period_range: tuple[float, float] | None
    expected_reduction: float
    reduction_range: tuple[float, float]
    rms_error: float
    command_range: tuple[float, float] | None
    headroom: float | None
    dt: float
    duration: float
    samples: int
    duration_needed: float | None
    warnings: tuple[str, ...]
    code: str
    stretches: tuple[Stretch, ...] = ()
    signals: tuple[Signal, ...] = ()
    learning_time: float | None = None
    hunting: Hunting | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes as plain values, ready for `json.dumps`."""
        return asdict(self)

    def __str__(self) -> str:
        lines = [headline(self), ""]
        lines += [f"{label + ':':<10} {text}" for label, text in findings(self)]
        lines += [f"{'Warning:':<10} {text}" for text in self.warnings]
        lines += ["", next_step(self)]
        if self.verdict == "worth trying":
            lines += ["", self.code]
        return "\n".join(lines)


def span(seconds: float) -> str:
    """A time to four figures, in the unit that suits it."""
    unit, size = unit_for(seconds)
    return f"{seconds / size:.4g} {unit}"


def unit_for(seconds: float) -> tuple[str, float]:
    """The name and size of the unit in which to show `seconds`."""
    fitting = ((unit, size) for unit, size, least in _UNITS if seconds >= 0.99995 * least * size)
    return next(fitting, ("us", 1e-6))


def factor(value: float) -> str:
    """A reduction, to no more figures than it deserves."""
    return f"{value:.2f}x" if value < 2 else f"{float(f'{value:.2g}'):,g}x"


def headline(found: Assessment) -> str:
    """The verdict in a sentence."""
    if found.hunting == "stiction":
        return "The loop seems to hunt by itself: the command ramps while the valve sticks."
    if found.hunting == "limits":
        return "The loop seems to hunt by itself: the command swings from one limit to the other."
    if found.verdict == "worth trying":
        return f"Worth trying: the RMS error could fall about {factor(found.expected_reduction)}."
    if found.verdict == "too short":
        return "Too short to tell: the log holds too few periods of whatever moves the error."
    if found.stretches:
        return "Little to gain now: the error repeats only in an earlier stretch of the log."
    if found.periods:
        return "Little to gain: only a small part of the error repeats."
    if found.signals:
        return "Little to gain: nothing in the error repeats, and the signals would remove little."
    return "Little to gain: nothing in the error repeats."


def findings(found: Assessment) -> list[tuple[str, str]]:
    """Each finding, as a label and a sentence."""
    rows = [
        (
            "Error",
            f"RMS {found.rms_error:.4g}, in {found.samples:,} samples {span(found.dt)} apart, "
            f"over {span(found.duration)}.",
        )
    ]
    for part in found.stretches:
        text = f"from {span(part.start) if part.start else 'the start'} to {span(part.end)}, "
        if part.period is None:
            text += "little repeats"
        else:
            text += (
                f"repeats every {span(part.period)}; reduction {factor(part.expected_reduction)}"
            )
        rows.append(("Stretch", text + "."))
    for each in found.periods:
        text = f"every {span(each.period)}, with {each.share:.1%} of the error's variance"
        if each.strongest_harmonic > 1:
            text += f", most of it at {span(each.period / each.strongest_harmonic)}"
        rows.append(("Repeats", text + "."))
    for source in found.signals:
        text = f"{source.name} explains {source.share:.0%} of the variance"
        if source.share >= _NOTICEABLE_SHARE:
            text += f", for {factor(source.expected_reduction)} alone"
        elif source.used:
            text = f"{source.name} explains little alone, but helps with the rest"
        rows.append(("Signal", f"{text}; {'used' if source.used else 'not used'}."))
    if found.periods or found.learning_time:
        low, high = map(factor, found.reduction_range)
        size = factor(found.expected_reduction)
        rows.append(("Reduction", f"{size} (range {low} to {high}), on samples not fitted."))
    if found.learning_time:
        unit, seconds = unit_for(found.learning_time)
        about = f"{float(f'{found.learning_time / seconds:.2g}'):g} {unit}"
        rows.append(
            (
                "Learning",
                f"most of that comes from about {about} of data; a live loop may take longer.",
            )
        )
    if found.periods:
        rows.append(("Drift", _drift(found)))
    return [*rows, ("Actuator", _actuator(found))]


def next_step(found: Assessment) -> str:
    """What to do now."""
    if found.hunting:
        cure = "Service the valve" if found.hunting == "stiction" else "Lower the gains"
        return (
            f"{cure}: learning does not cure a loop's own oscillation. To be sure, hold the "
            "command still for a few periods. If the error goes on repeating, a load causes it "
            "after all, and the reduction above applies."
        )
    if found.duration_needed is not None:
        return f"Record at least {span(found.duration_needed)}, and assess that."
    if found.verdict == "little to gain":
        return "Look at the tuning, the sensor's noise and the source of the disturbance instead."
    if found.learning_time:
        return (
            "The figure holds for an actuator that acts as quickly as the signals do. A slower one "
            "gains less. Put your own gains into these lines:"
        )
    return (
        "A loop that oscillates by itself (too much gain, stiction) also repeats, and needs "
        "another cure. Halve the gains for a moment: a disturbance keeps its period. If it does, "
        "put your own gains into these lines:"
    )


def _drift(found: Assessment) -> str:
    if found.period_range is None:
        main, *others = (each.period for each in found.periods)
        if any(abs(other / main - 1) < _CLOSE for other in others):
            return "none found, though periods this close may also be one period that wobbles."
        return "none found; the period is steady."
    low, high = found.period_range
    if high / low - 1 < _NOTICEABLE_DRIFT:
        return f"the period holds within {_NOTICEABLE_DRIFT:.1%}; the size or the phase may wander."
    return f"the period drifts between {span(low)} and {span(high)}."


def _actuator(found: Assessment) -> str:
    if found.command_range is None:
        return "the headroom is unknown, because there is no command."
    text = "the command runs from {:.4g} to {:.4g}".format(*found.command_range)
    if found.headroom is None:
        return f"{text}; give its limits to see the headroom."
    if found.headroom <= 0:
        return f"{text}, and has no headroom."
    return f"{text}, with {found.headroom:.0%} of its span as headroom to the nearer limit."
