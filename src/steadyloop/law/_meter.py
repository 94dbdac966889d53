"""The error's power, as measured and as the memories explain it. All are taken about its mean."""

from steadyloop._base.subset import Record


class Meter(Record):
    baseline: float  # While nothing was applied, as the guard has measured it.
    lately: float  # Over the last block or so.
    claimed: float  # What the memories say it would then have been without them.
    idle: float  # Blocks since anything was applied, up to 2.


def add(
    meter: Meter, error: float, alone: float, baseline: float, acting: bool, blocks: float
) -> None:
    meter.baseline = baseline
    meter.lately += blocks * (error * error - meter.lately)
    meter.claimed += blocks * (alone * alone - meter.claimed)
    meter.idle = 0.0 if acting else min(meter.idle + blocks, 2.0)
