"""The one style of figures, labels and numbers, and the thinning of long traces."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from numpy.typing import ArrayLike, NDArray

from steadyloop.report._fonts import installed_fonts

# Told apart with any colour vision. Grey is the baseline, and blue is what steadyloop does.
BLUE, ORANGE, GREEN, PURPLE, RED = "#0b6fb8", "#e08a00", "#00916e", "#9a5fb4", "#c8401e"
GREY, INK = "#a3acb8", "#1d2733"

WIDTH = 9.0  # Inches: the page's column on a desktop.
_DOTS_PER_INCH = 160  # Sharp on a dense screen.
_BUCKETS = 1500  # About one per pixel across a figure.
_UNDRAWABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")  # By a font, or in XML.

_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.formatter.limits": (-4, 6),
    "axes.grid": True,
    "axes.labelcolor": INK,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, PURPLE, RED, GREY]),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.xmargin": 0.0,
    "font.size": 10,
    "grid.color": "#e9ecf0",
    "legend.edgecolor": "none",
    "legend.fontsize": 9,
    "legend.framealpha": 0.85,
    "lines.linewidth": 1.2,
    "svg.fonttype": "none",
    "svg.hashsalt": "steadyloop",
    "text.color": INK,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
}


@contextmanager
def panels(
    rows: int = 1, *, height: float = 2.8, sharex: bool = True
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Yield a figure and its stacked axes, each `height` inches tall. Draw inside the block.

    Panels are stacked, never side by side, so that a figure also fits a phone.
    """
    with matplotlib.style.context(["default", _STYLE]):
        figure = Figure(figsize=(WIDTH, rows * height), layout="constrained")
        yield figure, list(figure.subplots(rows, sharex=sharex, squeeze=False)[:, 0])


def to_png(figure: Figure, *, width: float = WIDTH) -> bytes:
    """Render `figure`, laid out afresh for `width` inches."""
    buffer = BytesIO()
    with _laid_out(figure, width):
        # Unlike savefig, the canvas does not draw the figure once more to lay it out.
        canvas: Any = FigureCanvasAgg(figure)
        canvas.print_png(buffer, metadata={"Software": None})
    return buffer.getvalue()


def to_pdf(figure: Figure) -> bytes:
    """Render `figure` as vectors, for print. The same figure always gives the same bytes."""
    buffer = BytesIO()
    # Publishers refuse Matplotlib's default of Type 3 fonts.
    with _laid_out(figure, WIDTH), matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
    return buffer.getvalue()


def to_svg(figure: Figure, *, width: float = WIDTH) -> bytes:
    """As `to_png`, but the text stays text, for a browser to draw. The data are still a bitmap."""
    buffer = BytesIO()
    for axes in figure.axes:
        for artist in (*axes.lines, *axes.collections):
            artist.set_rasterized(True)
    with _laid_out(figure, width):
        canvas: Any = FigureCanvasSVG(figure)
        canvas.print_svg(buffer, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return buffer.getvalue()


@contextmanager
def _laid_out(figure: Figure, width: float) -> Iterator[None]:
    original, resolution = figure.get_figwidth(), figure.get_dpi()
    with matplotlib.style.context(["default", _STYLE]), installed_fonts(figure):
        figure.set(figwidth=width, dpi=_DOTS_PER_INCH)
        yield
    figure.set(figwidth=original, dpi=resolution)


def decimate(x: ArrayLike, y: ArrayLike) -> tuple[NDArray[Any], NDArray[Any]]:
    """Thin a trace to a few thousand points that draw the same picture, every spike included."""
    x, y = np.asarray(x), np.asarray(y)
    if len(y) <= 2 * _BUCKETS:
        return x, y
    size = -(-len(y) // _BUCKETS)
    buckets = np.pad(y, (0, -len(y) % size), mode="edge").reshape(-1, size)
    missing = np.isnan(buckets)
    lowest = np.where(missing, np.inf, buckets).argmin(axis=1)
    highest = np.where(missing, -np.inf, buckets).argmax(axis=1)
    starts = size * np.arange(len(buckets))
    keep = np.unique(np.r_[0, starts + lowest, starts + highest, len(y) - 1].clip(max=len(y) - 1))
    return x[keep], y[keep]


def literal(text: str) -> str:
    """Escape a user's `text` for a label, where Matplotlib would read ``$`` as mathematics."""
    return _UNDRAWABLE.sub(" ", text).replace("$", r"\$")


def shortened(text: str, letters: int) -> str:
    """`text`, cut to the width of so many Latin `letters`. A Chinese character counts as two."""
    widths = np.cumsum([1 + (unicodedata.east_asian_width(c) in "WF") for c in text])
    if not text or widths[-1] <= letters:
        return text
    return text[: np.count_nonzero(widths < letters)] + "\N{HORIZONTAL ELLIPSIS}"


def axis_label(name: str, unit: str) -> str:
    """A label with its unit, either of which may be a user's text."""
    return literal(f"{name} ({unit})" if unit else name)


def legend_above(axes: Axes, *, columns: int = 4, fontsize: float = 9) -> None:
    """Set the legend in a row above the axes, where it hides no data."""
    axes.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.1, borderpad=0.1,
        handlelength=1.3, columnspacing=1.1, handletextpad=0.5, fontsize=fontsize,
    )  # fmt: skip


def quantity(value: float | None, unit: str = "") -> str:
    """A value to four digits, with its unit."""
    return "none" if value is None else f"{value:.4g} {unit}".strip()


def factor(value: float | None) -> str:
    """A ratio, such as 49.5x or 5,304x."""
    if value is None:
        return "none"
    return f"{value:,.0f}x" if 100 <= value < 1e9 else f"{value:.3g}x"
