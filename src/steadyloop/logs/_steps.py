"""The step between samples that a header or an attribute states."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from steadyloop.logs._cells import OVERFLOW, NumberFormat, conversion, decimal_mark, tidy, time_unit

# "Sample rate: 2 kHz", "SampleTime[ms] 2", "Delta_X 0.001", or "Increment" with its number below.
_STATED_STEP = re.compile(
    r"(?<![a-z])(?:(?P<rate>sampl(?:e|ing)[\s_]?(?:rate|freq(?:uency)?)|fs)"
    r"|sampl(?:e|ing)[\s_]?(?:time|period|interval)|time[\s_]?step|delta[\s_]?[xt]|dt"
    r"|[xt]?increment|[xt]inc)(?![a-z])(?:[\s_]?[(\[](?P<before>[^)\]]*)[)\]]|_(?P<suffix>\w+))?"
    r"(?:[\s:=]++(?P<number>[\d.,]*\d(?:e[-+]?\d+)?+)(?![-:/\d])(?=\s?(?P<after>\w*)))?",
    re.IGNORECASE,
)


class Step(NamedTuple):
    """A stated step. Its `size` is in seconds, or else in a unit that is not stated."""

    size: float
    in_seconds: bool

    def __str__(self) -> str:
        return f"{self.size:g}{' s' * self.in_seconds}"


def stated_step(rows: Sequence[Sequence[str]], index: int = 0) -> Step | None:
    """The step that `rows` state, at or left of the column `index`."""
    steps = {}
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        line = "\t".join(map(tidy, row))
        for match in _STATED_STEP.finditer(line):
            place = line.count("\t", 0, match.start())
            cell = match["number"] or "".join(below[place : place + 1])
            unit = match["before"] or match["suffix"] or match["after"] or ""
            size = float(NumberFormat(decimal_mark([cell]) or ".", "").read([cell])[0])
            if match["rate"]:
                size *= conversion("".join(re.findall(r"^[kKMG](?=[HhSs])", unit)), "")
            elif stated := time_unit(unit):
                size *= stated.seconds
            if 1 / OVERFLOW < size < OVERFLOW:
                rate = bool(match["rate"])
                steps[place] = Step(1 / size if rate else size, rate or bool(time_unit(unit)))
    nearest = max((place for place in steps if place <= index), default=min(steps, default=0))
    return steps.get(nearest)
