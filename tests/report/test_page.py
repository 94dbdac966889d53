"""The page template and the thinning of traces."""

import base64
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.font_manager import FontProperties, findfont, get_font

from steadyloop.report._page import Chart, Code, Heading, Table, Text, Tiles, write_page
from steadyloop.report._style import decimate, literal, panels, shortened, to_png


def test_thinning_keeps_the_ends_and_every_spike():
    values = np.random.default_rng(0).normal(size=1_000_003)
    values[[5, 123_457]], values[900_000:] = (50, -60), np.nan
    x, y = decimate(np.arange(len(values)), values)
    assert len(x) < 3100
    assert {0, 5, 123_457, len(values) - 1} <= set(x)
    np.testing.assert_array_equal(y, values[x])


def test_a_long_run_and_hostile_text_make_a_small_plain_page(tmp_path, render):
    text = '"><script>alert(1)</script>$x_{$' + "w" * 80
    with panels() as (figure, (axes,)):
        axes.plot(*decimate(np.arange(10**6), np.random.default_rng(0).normal(size=10**6)))
        axes.set_xlabel(literal(text[:34]))
    blocks = [Heading(text), Text(text), Code(text), Tiles([(text, text)]), Chart(figure, text)]
    path = tmp_path / "page.html"
    write_page(path, text, [*blocks, Table([text], [[row] for row in range(10**4)])])
    page = render(path, width=375)
    assert (page.images, page.scripts, page.overflows) == (1, 0, False)
    assert page.text.count(text) == 8
    assert "first 200 of 10000 rows" in page.text
    assert path.stat().st_size < 500_000


@pytest.mark.filterwarnings("error")
def test_text_in_any_script_is_left_to_the_browser(tmp_path, render, caplog):
    names, charts = ["温度 तापमान อุณหภูมิ", "حرارة"], []
    for name in names:
        with panels() as (figure, (axes,)):
            axes.plot(np.random.default_rng(0).normal(size=2000), "o")
            axes.set_title(literal(f"{name}\0\udcff<"))
        charts.append(Chart(figure, "A chart"))
    write_page(path := tmp_path / "page.html", "Scripts", charts)
    pictures = re.findall(r'src="data:image/svg\+xml;base64,(.+?)"', path.read_text("utf-8"))
    for name, picture in zip(names, map(base64.b64decode, pictures), strict=True):
        assert f"{name}  <" in ElementTree.fromstring(picture).itertext()
        assert picture.count(b"<use") < 100  # The points are a bitmap.
    assert (render(path).images, caplog.text) == (2, "")


@pytest.mark.filterwarnings("error")
def test_a_bitmap_takes_a_missing_letter_from_another_font():
    with panels() as (figure, _):  # One of the fonts for mathematics has it, on any machine.
        figure.text(0.5, 0.5, "\N{MATHEMATICAL BOLD CAPITAL A}")
    to_png(figure)
    _, other, _ = figure.texts[0].get_fontfamily()
    assert get_font(findfont(FontProperties(family=[other]))).get_char_index(0x1D400)
    assert "Last Resort" not in other


def test_a_long_name_is_cut_by_its_width():
    cut = [shortened(name, 6) for name in ("", "abcdef", "abcdefg", "一二三", "一二三四")]
    assert cut == ["", "abcdef", "abcde…", "一二三", "一二…"]


@pytest.mark.parametrize("width", [320, 700, 1280])
def test_a_tile_keeps_its_number_on_one_line(tmp_path, render, width):
    values = ["0.0009171 mm/s", "1.234e-05 mol/m³", "123,456,789x", "0.0001234 rad/s", "3", "4"]
    write_page(tmp_path / "page.html", "Tiles", [Tiles([("RMS error", v) for v in values])])
    page = render(tmp_path / "page.html", width=width)
    assert (page.split_tiles, page.overflows) == (0, False)
