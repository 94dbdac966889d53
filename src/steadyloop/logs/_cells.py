"""Numbers and time stamps as text: recognising them, and reading numbers in any spelling."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from steadyloop._base.errors import InputError
from steadyloop.logs._batches import MOSTLY
from steadyloop.logs._spectrum import Floats

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
    rf"(?:\d{{1,4}}(?:[-/]|\. ?)\d{{1,2}}(?:[-/]|\. ?)\d{{1,4}}\.?"
    rf"|\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH}[-/, ]*\d{{1,4}}"
    rf"|{_MONTH}[-/ ]+\d\d?(?:st|nd|rd|th)?(?:[-/, ]+\d{{2,4}}(?![:\d]))?"
    r"|\d{4}[年년] ?\d\d?[月월] ?\d\d?[日일]|\d+ days?)"
)
CLOCK = (
    r"(?P<first>\d+):(?P<second>\d\d?)(?::(?P<third>\d\d?))?(?:[.,:](?P<fraction>\d+))?"
    r"\s*(?P<half>[ap]\.?m\.?)?\s*(?P<zone>[a-z]{1,4})?\s*(?P<offset>[-+]\d\d?(?::?\d\d)?)?"
)
STAMP = re.compile(
    rf"['\[]?(?=.)(?:(?P<date>{DATE}|\d{{8}}(?=\D))(?:[-T_,/:\s]+|\sat\s|$))?"
    rf"(?:{CLOCK}(?:\s+(?P<year>\d{{4}}))?|(?(date)(?P<compact>\d{{6}}(?:\.\d+)?)Z?|(?!)))?\]?",
    re.IGNORECASE,
)
# A time, with any date before it, as one of the words of a line.
SPACED_STAMP = rf"(?:(?:{DATE})\s)?(?:\d+:[\d:.,]+(?:\s[ap]m)?)(?!\S)"
_NUMBER = re.compile(
    r"[='\"]*(?P<open>\()?(?P<sign>[-+]?)\s?"
    r"(?P<digits>(?:\d{1,3}(?:[ ']\d{3})+|\d+)(?:[.,]\d+)*[.,]?|[.,]\d+)"
    r"(?P<exponent>[ed][-+]?\d+)?(?(open)\))(?P<minus>-)?\s?(?P<unit>[%°]?[^\W\d]{0,5}(?:/\w+)?)\"?",
    re.IGNORECASE,
)
_LOOKALIKES = str.maketrans("\u2212\u2013\u2019", "--'", "\u200b\u200e\u200f\ufeff")
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}(?:\{mark}\d\d)*(?:\{mark}\d{{3}})+") for mark in ".,"
}
OVERFLOW = 1e30  # Instruments write 9.9E37 for "over range".
_SWAP_MARKS = str.maketrans(".,", ",.")
_PREFIXES = dict(zip("pnuμmkKMG", 1e3 ** np.array([-4, -3, -2, -2, -1, 1, 1, 2, 3]), strict=True))


class TimeUnit(NamedTuple):
    seconds: float
    name: str
    spellings: str


TIME_UNITS = {
    "ns": TimeUnit(1e-9, "nanoseconds", r"n(s|secs?|anos|anoseconds?)"),
    "us": TimeUnit(1e-6, "microseconds", r"[uμ](s|secs?)|micro(s|secs?|seconds?)"),
    "ms": TimeUnit(1e-3, "milliseconds", r"m(s|secs?)|milli(s|secs?|seconds?)"),
    "s": TimeUnit(1.0, "seconds", r"s|se[ckg]s?|seconds?|secondes|sekunden|segundos"),
    "min": TimeUnit(60.0, "minutes", r"mins?|minut(es?|en|os)"),
    "h": TimeUnit(3600.0, "hours", r"h|hrs?|hours?|std|stunden"),
    "d": TimeUnit(86400.0, "days", r"d|days?|tage"),
}


def tidy(cell: str) -> str:
    """Strip a cell, and turn typographic signs, spaces and digits into plain ones."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_LOOKALIKES)
    return cell.strip()


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(tidy(cell)) is not None


def is_stamp(cell: str) -> bool:
    return STAMP.fullmatch(tidy(cell)) is not None


def is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that most of `cells` prove. A cell such as 1,234 proves nothing."""
    votes: Counter[str] = Counter()
    for match in filter(None, (_NUMBER.fullmatch(tidy(cell)) for cell in cells)):
        digits = match["digits"]
        mark = max(".,", key=digits.rfind)
        if digits.count(mark) > 1:
            votes[mark.translate(_SWAP_MARKS)] += bool(_GROUPED[mark].fullmatch(digits))
        elif mark in digits and (match["exponent"] or not _GROUPED[mark].fullmatch(digits)):
            votes[mark] += 1
    return votes.most_common(1)[0][0] if votes.total() else None


@lru_cache(maxsize=1024)
def time_unit(word: str) -> TimeUnit | None:
    """The unit of time that `word` spells, if any."""
    word = tidy(word).casefold().rstrip(".")
    return next((unit for unit in TIME_UNITS.values() if re.fullmatch(unit.spellings, word)), None)


@lru_cache(maxsize=1024)
def conversion(unit: str, target: str) -> float:
    """The factor from `unit` to `target`, or NaN. A bare number is in the target already."""
    if unit in ("", target):
        return 1.0
    if (one := time_unit(unit)) and (other := time_unit(target)):
        return one.seconds / other.seconds
    ours, theirs = ({each: 1.0, each[1:]: _PREFIXES.get(each[:1])} for each in (unit, target))
    for base in (target, unit, unit[1:]):
        if (size := ours.get(base)) and (target_size := theirs.get(base) if target else not base):
            return float(size / target_size)
    return np.nan


def usual_unit(cells: Iterable[str]) -> str:
    """The unit in which to give `cells`, where each may carry one, as in 930 mV and 1.2 V."""
    matches = (_NUMBER.fullmatch(tidy(cell)) for cell in cells)
    counts = Counter(match["unit"] for match in matches if match)

    def served(target: str) -> int:
        return sum(count for unit, count in counts.items() if conversion(unit, target) > 0)

    units = [unit for unit, count in counts.most_common(len(_PREFIXES)) if count > 1]
    best = max(units, key=lambda unit: (served(unit), -len(unit)), default="")
    others = [unit for unit in units if np.isnan(conversion(unit, best))]
    if others and served(best) < MOSTLY * counts.total():
        raise InputError(f"A column mixes the units {best} and {others[0]}. Export it in one.")
    return best


@dataclass(frozen=True)
class NumberFormat:
    """How one column spells its numbers."""

    decimal: str
    unit: str

    def read(self, cells: list[str]) -> Floats:
        """The value of each cell, or NaN where it holds no finite number."""
        try:
            plain = cells if self.decimal == "." else list(map(self._with_points, cells))
            values = np.array(plain, float)
        except ValueError:
            values = np.fromiter(map(self._read_one, cells), float, len(cells))
        values[abs(values) > OVERFLOW] = np.nan
        return values

    def _with_points(self, text: str) -> str:
        return text if self.decimal == "." else text.translate(_SWAP_MARKS)

    def _read_one(self, cell: str) -> float:
        try:
            return float(self._with_points(cell))
        except ValueError:
            pass
        match = _NUMBER.fullmatch(tidy(cell))
        if match is None:
            return np.nan
        decimal = decimal_mark([cell]) or self.decimal  # A hand-edited column may mix the two.
        grouping = decimal.translate(_SWAP_MARKS)
        whole, _, fraction = re.sub("[ ']", "", match["digits"]).partition(decimal)
        if not (fraction or "0").isdigit():
            return np.nan
        if grouping in whole and not _GROUPED[grouping].fullmatch(whole):
            return np.nan
        exponent = (match["exponent"] or "e0")[1:]
        value = float(f"0{whole.replace(grouping, '')}.{fraction}e{exponent}")
        value *= conversion(match["unit"], self.unit)
        return -value if match["sign"] == "-" or match["open"] or match["minus"] else value
