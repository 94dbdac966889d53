"""Which column holds what: by the user's flags, or else by names and shapes."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from steadyloop._base.errors import InputError
from steadyloop.logs._batches import MOSTLY
from steadyloop.logs._cells import is_stamp, tidy, time_unit
from steadyloop.logs._layout import Column, Layout
from steadyloop.logs._names import is_called, match, mentions, split_unit, words
from steadyloop.logs._steps import stated_step

_MAX_LISTED = 40  # Columns named in a message.
_FEW_CODES = 10  # Different values in a column of states or fault codes.


def choose_clocks(layout: Layout, asked: Mapping[str, str]) -> tuple[list[Column], Column | None]:
    """The columns of times, each for the signals to its right, and a column of their dates.

    There are none if the header states the step instead.
    """
    columns = layout.columns
    time = _named(columns, "time", asked["time"]) if "time" in asked else None
    taken = [
        each for role, name in asked.items() if role != "time" for each in _fits(columns, name)
    ]
    free = [each for each in columns if each.has_values and (each.stamped or each not in taken)]
    stamped = [column for column in free if column.stamped]
    dates = [column for column in stamped if not any(":" in cell for cell in column.cells)]
    dates = dates or [each for each in free if words(each.name) == ["date"] and not each.stamped]
    of_day = [
        column
        for column in stamped
        if all(re.match(r"\d+:", tidy(cell)) for cell in column.cells if is_stamp(cell))
    ]
    if len(dates) == len(of_day) == 1 and dates != of_day and time in (None, *dates, *of_day):
        return of_day, dates[0]
    if time is not None:
        return [time], None
    # A column that stays the same is no time, unless it is a coarse clock that ticks further down.
    still = [each for each in free if len({*map(tidy, each.cells)} - {""}) < 2]
    moving = [each for each in free if each not in still]
    found = _best(moving, "time") or [each for each in stamped if each in moving]
    found = found or [each for each in moving if time_unit(each.unit) and _rises(each)][:1]
    stated = stated_step(layout.above) is not None
    free = [each for each in free if each.name or np.isfinite(each.rough).mean() > MOSTLY]
    if not found and len(free) > 1 and stated:
        found = [each for each in free if each.name == free[0].name and _rises(each)]
        found = found if free[0].name else found[:1]
    unnamed = not any(each.name for each in columns)
    if not found and not stated and unnamed and len(free) + len(taken) > 1:
        found = [each for each in free[:-1] if each in moving][:1] or free[:1]
    if not found and not stated:
        found = _best(still, "time")[:1]  # Reading checks that any of these runs one way.
    if any(right.index - left.index == 1 for left, right in pairwise(found)):
        raise ask(columns, _doubt(found, "time"))
    if not found and not stated:
        raise ask(
            columns,
            "No time column was found. Name it with --time, or give the seconds between rows "
            "with --dt.",
        )
    return found, None


def clock_of(column: Column, clocks: Sequence[Column]) -> Column:
    """The nearest time to the left of `column`, or else the first. Its own group's come first."""
    group = column.name.rpartition(".")[0]
    clocks = [each for each in clocks if group == each.name.rpartition(".")[0] != ""] or clocks
    return next((each for each in reversed(clocks) if each.index < column.index), clocks[0])


def choose_signals(
    columns: list[Column], clocks: Sequence[Column], asked: Mapping[str, str], notes: list[str]
) -> dict[str, Column]:
    """The column or series for each role but the time."""
    chosen = {role: _named(columns, role, name) for role, name in asked.items() if role != "time"}
    paired = "error" not in chosen and bool({"setpoint", "measurement"} & set(chosen))
    if {"error", "measurement"} <= chosen.keys():
        raise InputError("Give either --error, or --setpoint and --measurement, not both.")
    if len({*chosen.values(), *clocks}) < len(chosen) + len(clocks):
        raise ask(columns, "One column was named for two things. Name a different one for each.")

    def free() -> list[Column]:
        used = (*chosen.values(), *clocks)
        return [each for each in columns if each.has_values and not (each in used or each.stamped)]

    def find(role: str) -> bool:
        found = [] if role in chosen else free()
        found = _best([c for c in found if role != "error" or not _holds_codes(c)], role)
        if len(found) == 1:
            chosen[role] = found[0]
        elif found and role == "command":
            notes.append(f"{_doubt(found, role)} None was used.")
        elif found:
            raise ask(columns, _doubt(found, role))
        return role in chosen

    if (paired or not find("error")) and not (find("measurement") & find("setpoint")):
        signals = [each for each in free() if not match(each.name, "time")]
        signals = [
            each for each in signals if not (is_called(each.name, "counter") and _rises(each))
        ]
        signals = [each for each in signals if each.name] or signals
        if len(signals) != 1 or {"setpoint", "measurement"} & set(chosen):
            raise ask(
                columns,
                "The error was not found. Name it with --error, or give --setpoint and "
                "--measurement. Under a constant setpoint, the measurement serves as --error."
                + " A column that is a --signal cannot serve."
                * any(map(is_signal, chosen)),
            )
        chosen["error"] = signals[0]
    find("command")
    if "setpoint" not in chosen:
        chosen |= _setpoint_beside(chosen["error"], free(), notes)
    return chosen


def _setpoint_beside(error: Column, free: list[Column], notes: list[str]) -> dict[str, Column]:
    """With no measurement to test it by, only a clear name counts. A doubtful one is noted."""
    found = [each for each in free if mentions(each.name, "only a setpoint")]
    found = found or _best([each for each in free if not match(each.name, "error")], "setpoint")
    if len(found) == 1 and mentions(found[0].name, "setpoint") and match(error.name, "error"):
        return {"setpoint": found[0]}
    if found:
        labels = " or ".join(column.label for column in found[:_MAX_LISTED])
        notes.append(f"No setpoint was used. If {labels} is one, name it with --setpoint.")
    return {}


def is_signal(role: str) -> bool:
    """Measured signals have the roles "signal 1", "signal 2" and so on."""
    return role.startswith("signal")


def flag_of(role: str) -> str:
    return f"--{role.split()[0]}"


def has_column(columns: list[Column], name: str) -> bool:
    return any(_key(each.name) == _key(name) for each in columns)


def _rises(column: Column) -> bool:
    steps = np.diff(column.rough[np.isfinite(column.rough)])
    return bool(len(steps) and np.quantile(steps, 0.01) > np.median(steps) / 2 > 0)


def _holds_codes(column: Column) -> bool:
    """Whether its numbers are whole, and count up, or are a few that leap or have one sign."""
    values = column.rough[np.isfinite(column.rough)]
    if not len(values) or (values != np.rint(values)).any():
        return False
    steps = np.diff(values)
    leaps = np.mean(steps == 0) > MOSTLY and (abs(steps) != 1).all() if len(steps) else False
    few = len(np.unique(values)) <= _FEW_CODES and (leaps or values.min() * values.max() >= 0)
    return bool(few or (steps >= 0).all())


def _best(free: list[Column], role: str) -> list[Column]:
    free = [column for column in free if match(column.name, role)]
    scores = [match(column.name, role) for column in free]
    best = [column for column, score in zip(free, scores, strict=True) if score == max(scores)]
    if role == "command":  # Beside a column of that very name, an "output" is the plant's.
        return [column for column in best if words(column.name) == [role]] or best
    return best


def _doubt(found: list[Column], role: str) -> str:
    labels = " or ".join(column.label for column in found[:_MAX_LISTED])
    return f"The {role} could be {labels}. Choose with --{role}."


def _fits(columns: list[Column], name: str) -> list[Column]:
    """The columns called `name`: exactly; but for case, spacing or unit; by number; or in part.

    What a name has in brackets is tried last. In each way, the header comes before other rows.
    """
    name, key = tidy(name), _key(name)
    part = " ".join(["", *words(name), ""])
    worded = any(map(str.isalpha, part))

    def called(fits: Callable[[str], bool]) -> list[Column]:
        found = [each for each in columns if fits(each.name)]
        return found or [each for each in columns if any(map(fits, each.aliases))]

    for found in (
        called(lambda text: text == name),
        called(lambda text: _key(text) == key != ""),
        called(lambda text: "".join(words(text)) == key != ""),
        [each for each in columns if str(each.index + 1) == name and not each.tags],
        called(lambda text: part in " ".join(["", *words(text), ""])) if worded else [],
        called(lambda text: _key(split_unit(text)[1]) == key) if worded else [],
    ):
        if found:
            return found
    return []


def _named(columns: list[Column], role: str, name: str) -> Column:
    found = _fits(columns, name)
    if not found:
        raise ask(columns, f"There is no column {name!r} for {flag_of(role)}.")
    if len(found) > 1:
        remedy = f"Give {flag_of(role)} a full name or a number."
        raise ask(columns, f"Several columns fit {name!r}. {remedy}")
    return found[0]


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", tidy(name).casefold())


def ask(columns: list[Column], problem: str) -> InputError:
    """The refusal that states `problem`, and lists the columns to choose from."""
    lines = [
        f"  {'' if column.tags else column.index + 1:>2}  {column.name[:100] or '(no name)'}"
        f"  (first value: {next(filter(None, map(tidy, column.cells)), 'none')[:30]})"
        for column in columns[:_MAX_LISTED]
    ]
    if len(columns) > _MAX_LISTED:
        lines.append(f"  and {len(columns) - _MAX_LISTED} more")
    title = "The columns, which a flag may name or number:"
    if columns[0].tags:
        title = "Several series are stacked in one column. A flag may name each like a column:"
    return InputError("\n".join([problem, title, *lines]))
