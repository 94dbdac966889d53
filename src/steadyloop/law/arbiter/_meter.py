"""The error's power, as measured and as the memories explain it. All are taken about its mean."""

from steadyloop._base.subset import Record


class Meter(Record):
    baseline: float  # While nothing was applied, as the guard has measured it.
    lately: float  # Over the last frame or so.
    claimed: float  # What the memories say it would then have been without them.


def add(meter: Meter, error: float, alone: float, baseline: float, frames: float) -> None:
    meter.baseline = baseline
    meter.lately += frames * (error * error - meter.lately)
    meter.claimed += frames * (alone * alone - meter.claimed)


def restore(meter: Meter, baseline: float) -> None:
    meter.baseline = meter.claimed = baseline
