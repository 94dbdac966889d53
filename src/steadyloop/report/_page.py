"""The self-contained HTML page that every command writes: a title and a list of blocks."""

from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Literal

import jinja2
from matplotlib.figure import Figure

import steadyloop
from steadyloop._base.files import StrPath, write_file
from steadyloop.report._fonts import needs_browser
from steadyloop.report._style import WIDTH, to_png, to_svg

_PHONE_WIDTH = 4.2  # Inches. Each chart is drawn again this narrow, so that its text stays legible.
_MAX_TABLE_ROWS = 200  # A longer table belongs in a CSV file.


@dataclass(frozen=True)
class Heading:
    """The start of a section."""

    text: str


@dataclass(frozen=True)
class Text:
    """A paragraph. Any `tone` but "plain" sets it in a coloured box."""

    text: str
    tone: Literal["plain", "good", "warning", "bad"] = "plain"


@dataclass(frozen=True)
class Tiles:
    """A few headline figures, as pairs of a label and a formatted value."""

    items: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Table:
    """Rows of formatted cells, of which the page shows the first 200.

    With an empty header, each row's first cell is its label.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass(frozen=True)
class Code:
    """Lines to copy."""

    text: str


@dataclass(frozen=True)
class Chart:
    """A figure from `panels`, with a caption that also serves as its alternative text."""

    figure: Figure
    caption: str


Block = Heading | Text | Tiles | Table | Code | Chart


def write_page(path: StrPath, title: str, blocks: Sequence[Block], *, subtitle: str = "") -> None:
    """Write the page to `path`, whole or not at all. All text is escaped."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["image"] = _data_address
    source = files("steadyloop.report").joinpath("page.html.jinja").read_text(encoding="utf-8")
    page = environment.from_string(source).render(
        title=title,
        subtitle=subtitle,
        blocks=blocks,
        desktop=WIDTH,
        phone=_PHONE_WIDTH,
        max_rows=_MAX_TABLE_ROWS,
        version=steadyloop.__version__,
    )
    write_file(path, page)


def _data_address(figure: Figure, width: float) -> str:
    # A bitmap's size is bounded by its pixels, however many points were drawn.
    kind, draw = ("svg+xml", to_svg) if needs_browser(figure) else ("png", to_png)
    return f"data:image/{kind};base64,{b64encode(draw(figure, width=width)).decode()}"
