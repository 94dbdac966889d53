"""The one kind of angle that a cycle memory is given, wherever it comes from."""

from typing import Annotated

from steadyloop._base.subset import Record

FREE, TOLD, FOUND, RECIPE = range(4)


class Angle(Record):
    """At one sample. Angles are in turns, and time is in samples."""

    kind: Annotated[int, range(RECIPE + 1)]  # Its source. The cycle memory never asks.
    live: bool  # Whether it has a part in this sample.
    turns: float
    step: float  # The travel that this sample's reading stands for,
    travel: float  # that and any stretch passed over, in which there is neither load nor command,
    time: float  # and the time that the latter stands for.
    broken: bool  # Whether it got here unobserved.
    variance: float  # Of its error,
    slip: float  # and of its speed.
    penalty: float  # Nats a hop that its own fit to the error would gain from mere noise.
    pauses: bool  # Whether the feedforward is cut off at the end of each turn.


def assign(angle: Angle, kind: int) -> None:
    angle.kind, angle.live, angle.pauses = kind, False, False
    angle.variance = angle.slip = angle.penalty = 0.0


def place(angle: Angle, turns: float) -> None:
    """Stand at `turns` until the source next gives it."""
    angle.turns = turns


def move(angle: Angle, turns: float, step: float, elapsed: float) -> None:
    angle.turns, angle.step, angle.travel, angle.time = turns, step, step, elapsed
    angle.live, angle.broken = True, False


def jump(angle: Angle, turns: float) -> None:
    """Go to `turns` by a way that was not observed."""
    move(angle, turns, 0.0, 1.0)
    angle.broken = True


def pass_over(angle: Angle, turns: float, time: float, pauses: bool) -> None:
    """After `move`: add a stretch that is never played."""
    angle.travel, angle.time, angle.pauses = angle.travel + turns, angle.time + time, pauses


def idle(angle: Angle) -> None:
    angle.live = False


def doubt(angle: Angle, variance: float, slip: float, penalty: float) -> None:
    angle.variance, angle.slip, angle.penalty = variance, slip, penalty
