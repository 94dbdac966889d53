"""A text file or a workbook as rows of cells, a piece at a time."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from itertools import chain, islice
from pathlib import Path

from steadyloop._base.errors import InputError
from steadyloop._base.files import detect_encoding, import_extra, read_bytes
from steadyloop.logs._cells import DATE, is_value

Row = list[str]

MAX_BYTES = 2_000_000_000
HEAD_ROWS = 3000  # Rows from which the layout is worked out. A preamble may fill most of them.
_SNIFF_LINES = 200
_CHUNK_CHARACTERS, _CHUNK_ROWS = 1 << 18, 5_000  # Small enough to stay in the processor's cache.
_MAX_LINE = 100_000  # Characters. Thousands of columns fit, and so does the csv module's limit.
_SPACES = " "
# In order of preference, since a comma or a space may also stand inside a cell.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", _SPACES: "spaces"}
_NEARLY_BEST = 0.8
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

# A quoted cell that runs over a few lines. A stray quote must not swallow the rest of the file.
_BROKEN_CELL = re.compile(
    r'"(?<![^,;\t|\n]")(?:[^"\n]|"")*+(?:\n(?:[^"\n]|"")*+){1,4}"(?![^,;\t|\n])'
)
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")  # As captured from a serial console.
_LABELLED = re.compile(r"\b([^\W\d]\w*) ?[=:] *([-+.\d][^\s,;|]*|(?i:nan))")
_WORD = re.compile(
    rf'"[^"]*"|(?:(?:{DATE})\s)?(?:\d+:[\d:.,]+(?:\s[ap]m)?)(?!\S)|\S+(?:\s[(\[][^)\]]*[)\]])?',
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Table:
    """The first rows of a file, then the others in chunks. A blank line is an empty row."""

    head: list[Row]
    rest: Iterator[list[Row]]
    form: str  # How the file was read, in words.
    delimiter: str = ""
    complete: bool = True  # Whether the last line has its line end.

    @property
    def spaced(self) -> bool:
        """Whether an empty cell leaves no trace, and shifts the cells after it."""
        return self.delimiter == _SPACES


def open_table(path: Path, *, sheet: str | None, decimal: str | None) -> Table:
    """Open `path` as what its content shows it to be, whatever its suffix."""
    data = read_bytes(path, max_bytes=MAX_BYTES)
    if data.startswith((_ZIP, _OLD_EXCEL)):
        return _open_workbook(data, path, sheet)
    if sheet is not None:
        raise InputError(f"{path} is a text file and has no sheets. Leave out --sheet.")
    encoding = detect_encoding(data, path)
    chunks = _line_chunks(io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace"), path)
    lines: list[str] = []
    while len(lines) < HEAD_ROWS and (chunk := next(chunks, None)):
        lines += chunk
    if not any(line.strip() for line in lines):
        raise InputError(f"{path} is empty. Record a log with at least the loop's error in it.")
    form, complete = f"{encoding} text", data.rstrip(b"\0\x1a").endswith((b"\n", b"\r"))
    rest = chain([lines[HEAD_ROWS:]], chunks)
    if labels := _usual_labels(lines[:HEAD_ROWS]):
        head = [labels, *_by_label(lines[:HEAD_ROWS], labels)]
        labelled = (_by_label(chunk, labels) for chunk in rest)
        return Table(head, labelled, f"{form}, with a name before each value", "", complete)
    delimiter = _find_delimiter(lines[:HEAD_ROWS], decimal)
    if delimiter in "".join(lines):
        form += f", separated by {_DELIMITERS[delimiter]}"
    rows = (_split(chunk, delimiter) for chunk in rest)
    return Table(_split(lines[:HEAD_ROWS], delimiter), rows, form, delimiter, complete)


def _usual_labels(lines: list[str]) -> Row:
    """The names in lines such as ``t=0.1 error=0.3``, if most lines are like that."""
    filled = [line for line in lines if line.strip() and line[0] != "#"][-_SNIFF_LINES:]
    found = Counter(
        tuple(label for label, _ in _LABELLED.findall(line))
        for line in filled
        if not re.search(r"\d", _LABELLED.sub("", line))
    )
    labels, count = found.most_common(1)[0] if found else ((), 0)
    return list(labels) if count > _NEARLY_BEST * len(filled) else []


def _by_label(lines: list[str], labels: Row) -> list[Row]:
    found = (dict(_LABELLED.findall(line)) for line in lines)
    return [[values.get(label, "") for label in labels] if values else [] for values in found]


def _line_chunks(file: io.TextIOWrapper, path: Path) -> Iterator[list[str]]:
    while text := file.read(_CHUNK_CHARACTERS):
        text += file.readline(_MAX_LINE + 1)
        for padding in "\0\x1a\ufeff":
            text = text.replace(padding, "")
        if "\x1b" in text:
            text = _COLOUR_CODE.sub("", text)
        if '"' in text:
            text = _BROKEN_CELL.sub(lambda match: match[0].replace("\n", " "), text)
        lines = text.removesuffix("\n").split("\n")
        if max(map(len, lines)) > _MAX_LINE:
            raise InputError(
                f"{path} has a line of over {_MAX_LINE:,} characters. Write one sample per line."
            )
        yield lines


def _split(lines: list[str], delimiter: str) -> list[Row]:
    if delimiter == _SPACES:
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
    filled = [line for line in lines if line.strip()]
    sample = filled[:: max(1, len(filled) // _SNIFF_LINES)]
    scores, widths = {}, {}
    for delimiter in _DELIMITERS:
        digits: Counter[int] = Counter()
        for row in _split(sample, delimiter):
            digits[len(row)] += sum(sum(map(str.isdigit, cell)) for cell in row if is_value(cell))
        scores[delimiter], widths[delimiter] = digits.total(), digits.most_common(1)[0][0]
    good = [mark for mark in _DELIMITERS if scores[mark] >= _NEARLY_BEST * max(scores.values())]
    best = next((mark for mark in good if widths[mark] > 1), good[0])
    if best == "," and good[0] != "," and _is_one_column(_split(filled, ","), decimal):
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
    counts = [int(row[0]) for row in pairs if row[0].strip().lstrip("-").isdecimal()]
    return counts != sorted(set(counts))  # A first column that counts up is the time.


def _open_workbook(data: bytes, path: Path, sheet: str | None) -> Table:
    calamine = import_extra("python_calamine", extra="xlsx", purpose="Reading a workbook")
    try:
        if data.startswith(_ZIP):
            members = zipfile.ZipFile(io.BytesIO(data)).infolist()
            if sum(member.file_size for member in members) > MAX_BYTES:
                raise InputError(f"{path} unpacks to over {MAX_BYTES / 1e6:,.0f} MB. Shorten it.")
        workbook = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [
            each.name
            for each in workbook.sheets_metadata
            if each.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        if sheet is not None and sheet not in names:
            raise InputError(f"{path} has no sheet {sheet!r}. Its sheets: {', '.join(names)}.")
        sheets = map(workbook.get_sheet_by_name, names if sheet is None else [sheet])
        chosen = max(sheets, key=lambda each: each.height, default=None)
    except (zipfile.BadZipFile, calamine.CalamineError) as error:
        raise InputError(
            f"{path} is a binary file but no readable workbook ({error}). "
            "Unpack it if it is an archive, or save it as xlsx or CSV without a password."
        ) from error
    if chosen is None or not chosen.height:
        raise InputError(f"{path} is empty. Record a log with at least the loop's error in it.")
    rows = ([_cell_text(cell) for cell in row] for row in chosen.iter_rows())
    others = f" (the longest of {len(names)}; --sheet names another)" if len(names) > 1 else ""
    return Table(
        head=list(islice(rows, HEAD_ROWS)),
        rest=iter(lambda: list(islice(rows, _CHUNK_ROWS)), []),
        form=f"workbook, sheet {chosen.name!r}{others if sheet is None else ''}",
    )


def _cell_text(cell: object) -> str:
    if isinstance(cell, timedelta):
        return f"{cell.days} days {timedelta(seconds=cell.seconds)}.{cell.microseconds:06}"
    return str(cell)
