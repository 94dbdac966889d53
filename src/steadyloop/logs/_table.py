"""A log as rows of cells, a piece at a time, and how text is cut into them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, islice

from steadyloop._base.errors import InputError
from steadyloop._base.files import detect_encoding
from steadyloop.logs._batches import MOSTLY
from steadyloop.logs._cells import DATE, SPACED_STAMP, is_value
from steadyloop.logs._pairs import find_pairs

Row = list[str]

HEAD_ROWS = 3000  # Rows from which the layout is worked out. A preamble may fill most of them.
MAX_ROWS, MAX_BYTES = 20_000_000, 2_000_000_000
EXCERPT_PARTS = 64  # Places in a long log, beside its head, that stand for the whole.
_PART_BYTES, _HEAD_BYTES = 1 << 14, 1 << 20  # Some hundred rows; and room for the longest preamble.
_LONG_BYTES = 8_000_000  # Text that takes over a few seconds to read.
_SNIFF_LINES = 200
_MAX_LINE = 100_000  # Characters. Thousands of columns fit, and so does the csv module's limit.
# In order of preference, since a comma or a space may also stand inside a cell.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}

# A quoted cell that runs over a few lines. A stray quote must not swallow the rest of the file.
_BROKEN_CELL = re.compile(
    r'"(?<![^,;\t|\n]")(?:[^"\n]|"")*+(?:\n(?:[^"\n]|"")*+){1,4}"(?![^,;\t|\n])'
)
_LABELLED = re.compile(r"\b([^\W\d]\w*+) ?[=:] *([-+.\d][^\s,;|]*|(?i:nan))")
# The stamp that a serial terminal puts before each line: 10:15:00.050 -> or [10:15:00.050].
_PREFIX = re.compile(
    rf"\[?((?:(?:{DATE})[ T])?\d++:\d\d:\d\d(?:[.,]\d+)?)(?:\]| *-?>|(?=\s+[^\W\d]+ ?[=:]))\s*",
    re.IGNORECASE,
)
_WORD = re.compile(rf'"[^"]*"|{SPACED_STAMP}|\S+(?:\s[(\[][^)\]]*[)\]])?', re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """Rows of text, whatever the file held. A blank line is an empty row.

    `chunks` starts at the top on each call. Given indices, it may leave the other columns empty.
    """

    chunks: Callable[[Collection[int] | None], Iterator[list[Row]]]
    form: str  # How the file was read, in words.
    delimiter: str = ""
    complete: bool = True  # Whether the last line has its line end.
    header: int | None = None  # The row of names, where the format says which it is.
    lengths: Sequence[int] = ()  # Of each column, where they are separate arrays.
    excerpt: "Table | None" = None  # Of a long table: its head, and parts from all over it.

    @cached_property
    def head(self) -> list[Row]:
        return list(islice(chain.from_iterable(self.chunks(None)), HEAD_ROWS))

    @property
    def spaced(self) -> bool:
        """Whether an empty cell leaves no trace, and shifts the cells after it."""
        return self.delimiter == " "

    def rows(self, start: int, wanted: Collection[int] | None = None) -> Iterator[Row]:
        return islice(chain.from_iterable(self.chunks(wanted)), start, None)


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"It unpacks to over {MAX_BYTES / 1e6:,.0f} MB. Shorten it.")


def check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"The log is longer than the limit of {MAX_ROWS:,} rows. Shorten it.")


def text_table(data: bytes, decimal: str | None, packing: str, asked: Collection[str]) -> Table:
    """The table in `data`. An excerpt also covers the first mention of each name in `asked`."""
    encoding = detect_encoding(data, "It")
    end = b"\n" if b"\n" in data[:_HEAD_BYTES] else b"\r"
    check_rows(data.count(end))
    table = _text_table(data, encoding, decimal, packing)
    if len(data) < _LONG_BYTES:
        return table
    places = {len(data) * part // EXCERPT_PARTS for part in range(1, EXCERPT_PARTS + 1)}
    mark = len("".encode(encoding))  # Some codecs put a byte-order mark first.
    places |= {data.find(word.encode(encoding, "replace")[mark:]) for word in _name_parts(asked)}
    parts, reached = [], 0
    for low, high in [(0, _HEAD_BYTES), *((p - _PART_BYTES, p) for p in sorted(places) if p > 0)]:
        low = max(reached, data.rfind(end, 0, max(low, 0)) + 1)
        reached = max(low, data.find(end, high) + 1 or len(data))
        parts.append(data[low:reached])
    return replace(table, excerpt=_text_table(b"".join(parts), encoding, decimal, packing))


def _name_parts(names: Collection[str]) -> set[str]:
    """Each name, and the tags that it may be joined from."""
    return {part for name in names for part in (name, *name.split("."))}


def _text_table(data: bytes, encoding: str, decimal: str | None, packing: str) -> Table:
    """Work out from the first lines how cells are marked off, and cut all the lines that way."""
    head = islice(chain.from_iterable(_line_chunks(data, encoding)), HEAD_ROWS)
    lines = [line for line in head if line.strip()]
    if not lines:
        raise InputError("The file is empty. Record a log with at least the loop's error in it.")
    form = f"{packing}{encoding} text"
    complete = data[-_HEAD_BYTES:].rstrip(b"\0\x1a").endswith((b"\n", b"\r"))
    stamped = 2 * sum(bool(_PREFIX.match(line)) for line in lines) > len(lines)
    if stamped:
        form += ", with a stamp before each line"
        lines = [_unstamp(line)[1] for line in lines]
    if labels := _usual_labels(lines):
        names = [""] * stamped + labels

        def labelled(_: object) -> Iterator[list[Row]]:
            yield [names]
            yield from _by_label(_line_chunks(data, encoding), names)

        return Table(labelled, f"{form}, with a name before each value", "", complete, header=0)
    delimiter = _find_delimiter(lines, decimal)
    if delimiter == " " and (pairs := find_pairs(lines)):

        def cells(line: str) -> Row:
            stamp, rest = _unstamp(line) if stamped else ("", line)
            row = pairs.cells(rest)
            return [stamp] * (stamped and len(row) > 1) + row

        def paired(_: object) -> Iterator[list[Row]]:
            yield [[""] * stamped + pairs.names]
            yield from (list(map(cells, each)) for each in _line_chunks(data, encoding))

        return Table(paired, f"{form}, with a name before each value", "", complete, header=0)
    if delimiter in "".join(lines):
        form += f", separated by {_DELIMITERS[delimiter]}"
    split = partial(_split_stamped if stamped else _split, delimiter=delimiter)
    return Table(lambda _: map(split, _line_chunks(data, encoding)), form, delimiter, complete)


def _line_chunks(data: bytes, encoding: str) -> Iterator[list[str]]:
    file = io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace")
    while text := file.read(_MAX_LINE):
        text += file.readline(_MAX_LINE + 1)
        for padding in "\0\x1a\ufeff":
            text = text.replace(padding, "")
        text = re.sub(r"\x1b\[[\d;]*m", "", text)  # The colours of a serial console.
        if '"' in text:
            text = _BROKEN_CELL.sub(lambda match: match[0].replace("\n", " "), text)
        lines = text.removesuffix("\n").split("\n")
        if max(map(len, lines)) > _MAX_LINE:
            raise InputError(
                f"A line has over {_MAX_LINE:,} characters. Write one sample per line."
            )
        yield lines


def _unstamp(line: str) -> tuple[str, str]:
    match = _PREFIX.match(line)
    return (match[1], line[match.end() :]) if match else ("", line)


def _usual_labels(lines: list[str]) -> Row:
    """The names in lines such as ``t=0.1 error=0.3``, if most lines with numbers are like that."""
    numeric = [line for line in lines if line[:1] != "#" and re.search(r"\d", line)][-_SNIFF_LINES:]
    plain = [line for line in numeric if not re.search(r"\d", _LABELLED.sub("", line))]
    if len(plain) <= MOSTLY * len(numeric):
        return []
    counts = Counter(label for line in lines for label, _ in _LABELLED.findall(line))
    recent = {label for line in plain for label, _ in _LABELLED.findall(line)}
    return [label for label in counts if label in recent and counts[label] > 1]


def _by_label(chunks: Iterator[list[str]], names: Row) -> Iterator[list[Row]]:
    """A row gathers lines until a name comes again. The name of a line's stamp is empty."""
    row: dict[str, str] = {}
    for lines in chunks:
        rows = []
        for stamp, line in map(_unstamp, lines):
            found = {name: value for name, value in _LABELLED.findall(line) if name in names}
            if not found:
                rows.append([f"# {line}"] if line.strip() else [])
                continue
            if found.keys() & row.keys():
                rows.append([row.get(name, "") for name in names])
                row = {}
            row |= {"": stamp, **found}
        yield rows
    yield [[row.get(name, "") for name in names]]


def _split_stamped(lines: list[str], delimiter: str) -> list[Row]:
    stamps, rest = zip(*map(_unstamp, lines), strict=True)
    pairs = zip(stamps, _split(list(rest), delimiter), strict=True)
    # A header gets a stamp like any other line, and must not pass for a sample.
    return [[stamp if any(map(is_value, row)) else "", *row] if row else [] for stamp, row in pairs]


def _split(lines: list[str], delimiter: str) -> list[Row]:
    if delimiter == " ":
        return [_words(line) for line in lines]
    if not any('"' in line for line in lines):
        return [line.split(delimiter) if line else [] for line in lines]
    reader = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
    with suppress(csv.Error):
        if len(rows := list(reader(lines))) == len(lines):
            return rows
    return [next(reader([line])) for line in lines]  # A stray quote joined some lines.


def _words(line: str) -> Row:
    """Split at spaces, keeping whole a quoted cell, a date with its time, and a name's unit."""
    if any(mark in line for mark in ':"(['):
        return [word.strip('"') for word in _WORD.findall(line)]
    return line.split()


def _find_delimiter(lines: list[str], decimal: str | None) -> str:
    """The delimiter that puts nearly the most digits into cells that are values."""
    sample = lines[:: max(1, len(lines) // _SNIFF_LINES)]
    scores, widths = {}, {}
    for delimiter in _DELIMITERS:
        digits: Counter[int] = Counter()
        for row in _split(sample, delimiter):
            digits[len(row)] += sum(sum(map(str.isdigit, cell)) for cell in row if is_value(cell))
        scores[delimiter], widths[delimiter] = digits.total(), digits.most_common(1)[0][0]
    good = [mark for mark in _DELIMITERS if scores[mark] >= MOSTLY * max(scores.values())]
    best = next((mark for mark in good if widths[mark] > 1), good[0])
    if best == "," and good[0] != "," and _is_one_column(_split(lines, ","), decimal):
        return good[0]
    return best


def _is_one_column(rows: list[Row], decimal: str | None) -> bool:
    """Whether lines such as 12,34 are single numbers with a decimal comma."""
    pairs = [row for row in rows if len(row) == 2]
    if decimal is not None:
        return decimal == ","
    if any(not is_value(row[0]) and not is_value(row[1]) for row in pairs[:1]):
        return False  # A header with two names.
    if not all(row[1].strip()[:1].isdigit() for row in pairs if is_value(row[0])):
        return False
    counts = [float(row[0]) for row in pairs if re.fullmatch(r" *-?\d+ *", row[0])]
    return counts != sorted(set(counts))  # A first column that counts up is the time.
