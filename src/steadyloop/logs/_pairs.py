"""Lines such as ``app[505.25]: offset 47 freq -3967``, in which each number follows its name."""

import re
from collections import Counter
from dataclasses import dataclass

from steadyloop.logs._batches import MOSTLY
from steadyloop.logs._cells import SPACED_STAMP, is_number, is_value, time_unit
from steadyloop.logs._names import ROLES, match, split_unit

# A daemon's or a kernel's count of time, in brackets. An index, as in "gyro[0]: 1.2", is none.
_BRACKETED = re.compile(r"(?<!\S)(?:[^\s\[]*\[|\() *(\d+(?:\.\d+)?)[\])]:?(?!:?\s*[-+.]?\d)")
_SEPARATOR = re.compile(r"[=;|]|,(?!\d)|(?<=[^\d\s])[,:]|:(?!\d)")
_WORD = re.compile(rf"{SPACED_STAMP}|\S+", re.IGNORECASE)
_SAMPLED = 300  # Lines from which the form is taken.


@dataclass(frozen=True)
class Pairs:
    """The words of a line of readings: a name for each number, and the `labels` by their place."""

    names: list[str]
    labels: dict[int, str]

    def cells(self, line: str) -> list[str]:
        """A cell for each word, or a remark if the line is a message."""
        words = _words(line)
        if len(words) != len(self.names) or any(words[i] != self.labels[i] for i in self.labels):
            return [f"# {line}"] if words else []
        return ["" if i in self.labels else word.strip("[]") for i, word in enumerate(words)]


def find_pairs(lines: list[str]) -> Pairs | None:
    """The form of the commonest lines with numbers, if it names them and no header does."""
    rows = list(map(_words, lines[:: 1 + len(lines) // _SAMPLED]))
    shapes = [tuple(is_value(word.strip("[]")) for word in row) for row in rows]
    counts = Counter(shapes)
    shape = max(counts, key=lambda each: counts[each] * sum(each))
    columns = list(zip(*(r for r, s in zip(rows, shapes, strict=True) if s == shape), strict=True))
    usual = [Counter(column).most_common(1)[0] for column in columns]
    # The words that every such line has. Others may be states, or the tags of stacked series.
    fixed = {
        place: word
        for place, (word, count) in enumerate(usual)
        if not shape[place] and count > max(1, MOSTLY * counts[shape])
    }
    names, labels = [""] * len(shape), {}
    for place in filter(shape.__getitem__, range(len(shape))):
        if place - 1 in fixed and not usual[place][0].startswith("["):
            labels[place - 1] = names[place] = fixed.pop(place - 1)
            if fixed.get(place - 2, "").isalpha():
                names[place] = f"{fixed[place - 2]} {names[place]}"
            unit = fixed.get(place + 1, "")
            if (len(unit) == 1 or time_unit(unit)) and not any(shape[place + 2 : place + 3]):
                names[place] += f" ({fixed.pop(place + 1)})"
    leading = [place for place in range(min(labels, default=len(shape))) if shape[place]]
    bracketed = [place for place in leading if re.fullmatch(r"\[[\d.]+\]", usual[place][0])]
    if not (labels or bracketed) or any(_is_header(line, shape, len(labels)) for line in lines):
        return None
    for place in bracketed[-1:] or [each for each in leading[:1] if is_number(usual[each][0])]:
        names[place] = "time"
    return Pairs(names, labels)


def _is_header(line: str, shape: tuple[bool, ...], labels: int) -> bool:
    """Whether it has a name for each word, or two for a stamp, and tells more than the labels."""
    names = _words(split_unit(line)[0] if re.search(r"[(\[]\D", line) else line)
    if not 0 <= len(names) - len(shape) <= 1 or any(is_value(w.strip("[]")) for w in names):
        return False
    return labels < 2 or sum(any(match(name, role) for role in ROLES) for name in names) > 1


def _words(line: str) -> list[str]:
    return _WORD.findall(_SEPARATOR.sub(" ", _BRACKETED.sub(r"[\1] ", line)))
