"""A log's signals in order of time, as they were sampled or on a regular grid."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import numpy as np

from steadyloop._base.errors import InputError
from steadyloop.logs._angle import turns_of
from steadyloop.logs._batches import LONG_STEP
from steadyloop.logs._clock import set_clock
from steadyloop.logs._spectrum import Floats
from steadyloop.logs._stamps import DAY, NO_DATE

MAX_SIGNALS = 16  # As many as a regulator takes.
CALENDAR = {"day": DAY, "week": 7 * DAY}  # The periods of the clock that may serve as an angle.
MONDAY = datetime(2024, 1, 1)  # Both of those angles are zero at the start of this day.
_ON_THE_CLOCK = 0.005  # By which a period may miss a day or a week, and still follow the clock.


@dataclass(frozen=True)
class Log:
    """A log's signals, NaN where a value is missing, and an account of how they were read."""

    time: Floats | None  # In seconds.
    error: Floats
    command: Floats | None = None
    angle: Floats | None = None  # In radians.
    setpoint: Floats | None = None
    signals: dict[str, Floats] = field(default_factory=dict)
    start: datetime | None = None  # The clock at time zero, in the year of NO_DATE if it has none.
    calendar: str | None = None  # The key of CALENDAR that is to serve as the angle.
    form: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    skipped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # What was only assumed, or is contradicted.


@dataclass(frozen=True)
class Samples(Log):
    """One recording of a log, in order, with a `time` from zero and an angle that does not wrap."""

    time: Floats
    dt: float = field(kw_only=True)

    @property
    def dated(self) -> bool:
        return self.start is not None and self.start.year > NO_DATE.year

    def clock_at(self, seconds: float) -> str:
        """The clock time so long after the start, with any date and zone."""
        moment = _later(self.start, round(seconds, 3))
        form = "%a %Y-%m-%d %H:%M:%S %Z" if self.dated else "%H:%M:%S"
        return f"{moment:{form}}".strip() if moment else "an unknown time"

    def calendar_angle(self, name: str) -> Floats:
        """The time of day or of the week in radians, by the log's clock at its start."""
        start = checked_start(self.start, name).replace(tzinfo=None)
        since = (start - MONDAY).total_seconds() % CALENDAR[name]
        return math.tau * (since + self.time) / CALENDAR[name]

    def on_grid(self) -> "Samples":
        """A sample for each multiple of `dt`. In a gap, all but the time and the angle are NaN."""
        time = self.dt * np.arange(round(self.time[-1] / self.dt) + 1, dtype=float)
        nearest = np.searchsorted((self.time[1:] + self.time[:-1]) / 2, time)
        gaps = abs(self.time[nearest] - time) > LONG_STEP / 2 * self.dt
        return replace(
            _mapped(self, lambda values: np.where(gaps, np.nan, values[nearest])),
            time=time,
            error=np.where(gaps, np.nan, np.interp(time, self.time, self.error)),
            angle=None if self.angle is None else np.interp(time, self.time, self.angle),
        )


def samples_of(
    log: Log,
    *,
    dt: float | None = None,
    between: tuple[float | None, float | None] = (None, None),
    recording: int | None = None,
) -> Samples:
    """The samples of one `recording`, `between` two times. `dt` serves a log with no time."""
    time = (
        (dt or math.nan) * np.arange(len(log.error), dtype=float) if log.time is None else log.time
    )
    clock = set_clock(time, log.error, recording).between(*between)
    whole = Samples(**{**vars(log), "time": time}, dt=clock.dt)
    samples = replace(
        _mapped(whole, lambda values: values[clock.rows]),
        time=clock.time,
        start=_later(log.start, time[clock.rows[0]]),
        skipped=log.skipped + clock.skipped,
        notes=log.notes + clock.notes,
    )
    if log.calendar:
        return replace(samples, angle=samples.calendar_angle(log.calendar))
    if log.angle is not None:
        return replace(samples, angle=math.tau * turns_of(log.angle[clock.rows], clock.time))
    return samples


def checked_start(start: datetime | None, name: str) -> datetime:
    """`start`, if it tells the time of the day or of the week, as `name` asks."""
    if start is None or (name != "day" and start.year == NO_DATE.year):
        raise InputError(
            f"The angle {name!r} needs a log with dates, and this one has none. "
            "Name a column of dates as the time, or leave out the angle."
        )
    return start


def calendar_of(period: float) -> str | None:
    """Whether `period` is a day or a week."""
    near = (name for name, size in CALENDAR.items() if abs(period / size - 1) < _ON_THE_CLOCK)
    return next(near, None)


def _later(start: datetime | None, seconds: float) -> datetime | None:
    try:
        return start and start + timedelta(seconds=seconds)
    except OverflowError:  # The times were no dates after all.
        return None


def _mapped(samples: Samples, pick: Callable[[Floats], Floats]) -> Samples:
    """With `pick` applied to each signal but the angle. An empty command or setpoint is dropped."""

    def optional(values: Floats | None) -> Floats | None:
        picked = None if values is None else pick(values)
        return picked if picked is not None and np.isfinite(picked).any() else None

    return replace(
        samples,
        error=pick(samples.error),
        command=optional(samples.command),
        setpoint=optional(samples.setpoint),
        signals={name: pick(values) for name, values in samples.signals.items()},
    )
