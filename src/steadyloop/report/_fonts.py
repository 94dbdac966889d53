"""Users' text in scripts that Matplotlib's own font lacks."""

import functools
import logging
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

_OWN = "DejaVu Sans"
_PLACEHOLDERS = "Last Resort"  # Comes with Matplotlib, and has a box for every character.
_RIGHT_TO_LEFT = ("R", "AL")  # Before 3.11, Matplotlib has these letters and sets them backwards.
_MISSING_GLYPH = r"Glyph \d+ .*missing from|Matplotlib currently does not support"


def needs_browser(figure: Figure) -> bool:
    """Whether the figure has text that Matplotlib may be unable to draw."""
    return any(
        _lacking(text)
        or any(unicodedata.bidirectional(c) in _RIGHT_TO_LEFT for c in text.get_text())
        for text in figure.findobj(Text)
    )


@contextmanager
def installed_fonts(figure: Figure) -> Iterator[None]:
    """Within the block, the figure's text falls back on any installed font, and nothing warns."""
    log = logging.getLogger(font_manager.__name__)
    level = log.level
    log.setLevel(logging.ERROR)  # It warns of each font that has no bold.
    try:
        for text in figure.findobj(Text):
            if lacking := _lacking(text):
                others = _families_with(lacking, text.get_fontweight())
                text.set_fontfamily([_OWN, *others, "sans-serif"])
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", _MISSING_GLYPH, UserWarning)
            yield
    finally:
        log.setLevel(level)


def _lacking(text: Text) -> frozenset[str]:
    if text.get_text().isascii():
        return frozenset()
    return _absent(frozenset(text.get_text()) - {"\n"}, _file_of(_OWN, text.get_fontweight()))


@functools.lru_cache
def _families_with(characters: frozenset[str], weight: str | int) -> tuple[str, ...]:
    families: list[str] = []
    for entry in sorted(font_manager.fontManager.ttflist, key=lambda entry: entry.name):
        if entry.name.startswith(_PLACEHOLDERS) or _absent(characters, entry.fname) == characters:
            continue
        # Matplotlib is told only the family, and may choose another of its files.
        if (left := _absent(characters, _file_of(entry.name, weight))) != characters:
            families.append(entry.name)
            if not (characters := left):
                break
    return tuple(families)


def _file_of(family: str, weight: str | int) -> str:
    return font_manager.findfont(font_manager.FontProperties(family=[family], weight=weight))


def _absent(characters: frozenset[str], file: str) -> frozenset[str]:
    try:
        font = font_manager.get_font(file)
    except (OSError, RuntimeError):  # It has been removed since Matplotlib listed it.
        return characters
    return frozenset(one for one in characters if not font.get_char_index(ord(one)))
