"""Which runs a sweep consists of: a grid, random samples, or samples at each point of a grid."""

import itertools
import math
import re
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from steadyloop._base.errors import InputError
from steadyloop.studies._expression import suggest
from steadyloop.studies._scenario import Scenario, naming
from steadyloop.studies._tables import flatten, parse_value, resolve

MAX_RUNS = 100_000
DEFAULT_SAMPLES = 32

_RANGES: dict[str, Any] = {"linspace": np.linspace, "geomspace": np.geomspace}
_ARGUMENTS = {
    "linspace": "first, last, count",
    "geomspace": "first, last, count",
    "uniform": "low, high",
    "loguniform": "low, high",
    "integers": "low, high",
    "normal": "mean, deviation",
}
_CHECKED_VALUES = 50  # Of each grid axis, before the sweep starts. Later ones become rows.


@dataclass(frozen=True)
class Distribution:
    name: str
    first: float
    second: float

    def draw(self, random: np.random.Generator) -> float:
        if self.name == "normal":
            return float(random.normal(self.first, self.second))
        if self.name == "integers":
            return int(random.integers(int(self.first), int(self.second), endpoint=True))
        if self.name == "loguniform":
            return math.exp(random.uniform(math.log(self.first), math.log(self.second)))
        return float(random.uniform(self.first, self.second))


def plan(scenario: Scenario) -> list[dict[str, Any]]:
    """The settings of each run that the scenario's ``[sweep]`` table asks for."""
    table = scenario.settings.sweep
    with naming(scenario.source):
        axes = {}
        for key, values in flatten(table.vary):
            with naming(f"varying {key}"):
                axes[resolve(scenario.to_dict(), key)] = _axis(values)
        if not axes:
            raise InputError(
                "nothing is varied. Add --vary KEY=1,2,3 or --vary 'KEY=uniform(1, 3)', "
                "or a [sweep.vary] table."
            )
        grid = {key: axis for key, axis in axes.items() if isinstance(axis, list)}
        drawn = {key: axis for key, axis in axes.items() if isinstance(axis, Distribution)}
        if table.samples is not None and not drawn:
            raise InputError("samples is given, but nothing is random. Vary by uniform(low, high).")
        samples = table.samples if table.samples is not None else DEFAULT_SAMPLES if drawn else 1
        count = samples * math.prod(map(len, grid.values()))
        if not 1 <= count <= MAX_RUNS:
            raise InputError(f"the sweep has {count:,} runs, and may have from 1 to {MAX_RUNS:,}.")
    # A stream for each key, so that varying one more leaves the draws of the others as they were.
    streams = {key: np.random.default_rng([table.seed, zlib.crc32(key.encode())]) for key in drawn}
    draws = [{key: drawn[key].draw(streams[key]) for key in drawn} for _ in range(samples)]
    points = (dict(zip(grid, point, strict=True)) for point in itertools.product(*grid.values()))
    cases = [point | draw for point in points for draw in draws]

    typical = cases[0] | {key: d.first for key, d in drawn.items() if d.name == "normal"}
    scenario.changed(typical)
    for key, values in grid.items():
        for value in values[:_CHECKED_VALUES]:
            scenario.changed(typical | {key: value})
    return cases


def parse_axis(text: str) -> Any:
    """Read what follows ``--vary KEY=`` as it would stand in ``[sweep.vary]``."""
    if re.match(r"\w+\s*\(", text):
        return text
    values = parse_value(text if text.startswith("[") and text.count("[") == 1 else f"[{text}]")
    return values if isinstance(values, list) else [parse_value(item) for item in text.split(",")]


def _axis(values: Any) -> list[Any] | Distribution:
    if isinstance(values, list) and values:
        return values
    call = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", values) if isinstance(values, str) else None
    if not call:
        forms = ", ".join(f"{name}({arguments})" for name, arguments in _ARGUMENTS.items())
        raise InputError(f"{values!r:.60} should be a list of values, or one of: {forms}.")
    name = call[1]
    if name not in _ARGUMENTS:
        raise InputError(f"{name!r} is unknown. {suggest(name, _ARGUMENTS)}")
    try:
        numbers = [float(part) for part in call[2].split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != _ARGUMENTS[name].count(",") + 1 or not np.all(np.abs(numbers) < 1e300):
        raise InputError(f"write {name}({_ARGUMENTS[name]}), with plain numbers.")
    first, second = numbers[:2]
    if name in ("geomspace", "loguniform") and min(first, second) <= 0:
        raise InputError(f"{name} needs numbers above 0.")
    if name in _RANGES:
        if not (numbers[2].is_integer() and 1 <= numbers[2] <= MAX_RUNS):
            raise InputError(f"the count should be a whole number from 1 to {MAX_RUNS:,}.")
        return [float(f"{value:.12g}") for value in _RANGES[name](first, second, int(numbers[2]))]
    if name == "integers" and not all(n.is_integer() and abs(n) < 2**53 for n in numbers):
        raise InputError("integers needs whole numbers of at most 15 digits.")
    if second < (0 if name == "normal" else first):
        raise InputError(f"in {name}({_ARGUMENTS[name]}), {second:g} is too low.")
    return Distribution(name, first, second)
