"""Numbers and time stamps as text: recognising them, and reading numbers in any spelling."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from steadyloop.logs._spectrum import Floats

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
DATE = (
    rf"{_WEEKDAY}(?:\d{{1,4}}(?:[-/]|\. ?)\d{{1,2}}(?:[-/]|\. ?)\d{{1,4}}\.?"
    rf"|\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH}[-/, ]*\d{{1,4}}"
    rf"|{_MONTH}[-/ ]+\d\d?(?:st|nd|rd|th)?(?:[-/, ]+\d{{2,4}}(?![:\d]))?"
    r"|\d{4}[年년] ?\d\d?[月월] ?\d\d?[日일]|\d+ days?)"
)
CLOCK = (
    r"(?P<first>\d+):(?P<second>\d\d?)(?::(?P<third>\d\d?))?(?:[.,:](?P<fraction>\d+))?"
    r"\s*(?P<half>[ap]\.?m\.?)?\s*(?P<zone>[a-z]{1,4})?\s*(?P<offset>[-+]\d\d?(?::?\d\d)?)?"
)
STAMP = re.compile(
    rf"['\[]?(?=.)(?:(?P<date>{DATE}|\d{{8}}(?=\D))(?:[-T_,\s]+|\sat\s|$))?"
    rf"(?:{CLOCK}(?:\s+(?P<year>\d{{4}}))?|(?(date)(?P<compact>\d{{6}}(?:\.\d+)?)Z?|(?!)))?\]?",
    re.IGNORECASE,
)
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
_SWAP_MARKS = str.maketrans(".,", ",.")
_OTHER_MARK = {".": ",", ",": "."}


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
            votes[_OTHER_MARK[mark]] += bool(_GROUPED[mark].fullmatch(digits))
        elif mark in digits and (match["exponent"] or not _GROUPED[mark].fullmatch(digits)):
            votes[mark] += 1
    return votes.most_common(1)[0][0] if votes.total() else None


def usual_unit(cells: Iterable[str]) -> str:
    """The unit that most of `cells` carry after their number, if any."""
    matches = (_NUMBER.fullmatch(tidy(cell)) for cell in cells)
    units = Counter(match["unit"] for match in matches if match)
    return units.most_common(1)[0][0] if units else ""


@dataclass(frozen=True)
class NumberFormat:
    """How one column spells its numbers."""

    decimal: str
    unit: str

    def read(self, cells: list[str]) -> Floats:
        """The value of each cell, or NaN where it holds no finite number."""
        try:
            values = np.array(self._with_points("\0".join(cells)).split("\0"), float)
        except ValueError:
            values = np.fromiter(map(self._read_one, cells), float, len(cells))
        values[np.isinf(values)] = np.nan
        return values

    def _with_points(self, text: str) -> str:
        return text if self.decimal == "." else text.translate(_SWAP_MARKS)

    def _read_one(self, cell: str) -> float:
        try:
            return float(self._with_points(cell))
        except ValueError:
            pass
        match = _NUMBER.fullmatch(tidy(cell))
        if match is None or match["unit"] not in ("", self.unit):
            return np.nan
        decimal = decimal_mark([cell]) or self.decimal  # A hand-edited column may mix the two.
        grouping = _OTHER_MARK[decimal]
        whole, _, fraction = re.sub("[ ']", "", match["digits"]).partition(decimal)
        if not (fraction or "0").isdigit():
            return np.nan
        if grouping in whole and not _GROUPED[grouping].fullmatch(whole):
            return np.nan
        exponent = (match["exponent"] or "e0")[1:]
        value = float(f"0{whole.replace(grouping, '')}.{fraction}e{exponent}")
        return -value if match["sign"] == "-" or match["open"] or match["minus"] else value
