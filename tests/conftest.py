"""Fixtures for every layer: the command, a browser, and tools that may be missing."""

import gc
import html
import json
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest
import tools
from shortfalls import ERRATIC, MISSED
from slow import SLOW

from steadyloop.cli._app import main


@dataclass(frozen=True)
class Outcome:
    code: int
    stdout: str
    stderr: str


@dataclass(frozen=True)
class Rendered:
    text: str  # What a reader sees.
    images: int  # How many images were decoded.
    broken_images: int
    scripts: int
    overflows: bool  # Whether the page scrolls sideways.
    split_tiles: int  # How many headline figures take more than one line.


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """``command("assess", path)`` runs steadyloop in this process, in `tmp_path`.

    An exception that would have shown the user a traceback fails the test.
    """
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        return Outcome(ending.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def tool():
    """``tool("clang", "gcc")`` gives the first such program that works."""
    return tools.find


# A frame gives the page an exact width, which a headless window does not below 500 pixels.
_FRAME = """<!doctype html><pre id="result"></pre>
<iframe src="{address}" style="width: {width}px; height: 20000px; border: 0" onload="
  const page = this.contentDocument, images = [...page.images];
  document.getElementById('result').textContent = JSON.stringify({{
    text: page.body.innerText,
    images: images.filter(image => image.naturalWidth).length,
    broken_images: images.filter(image => !image.naturalWidth).length,
    scripts: page.scripts.length,
    split_tiles: [...page.querySelectorAll('dd')].filter(
      tile => tile.offsetHeight > 2 * parseFloat(getComputedStyle(tile).fontSize)).length,
    overflows: page.documentElement.scrollWidth > page.documentElement.clientWidth,
  }})"></iframe>"""


@pytest.fixture
def render(tool, tmp_path_factory):
    """``render(path, width=375)`` opens a page in headless Chromium and says what it shows."""
    browser = tool("chromium", "chromium-browser", "google-chrome")

    def open_page(path, width=1280):
        folder = tmp_path_factory.mktemp("browser")
        frame = folder / "frame.html"
        frame.write_text(_FRAME.format(address=Path(path).resolve().as_uri(), width=width))
        flags = [
            "--headless",
            "--no-sandbox",  # The sandbox cannot start as root in a container.
            "--disable-gpu",
            "--disable-dev-shm-usage",
            "--disable-background-networking",
            "--host-resolver-rules=MAP * ~NOTFOUND",
            "--allow-file-access-from-files",
            f"--user-data-dir={folder / 'profile'}",
            "--dump-dom",
        ]
        dump = subprocess.run(
            [browser, *flags, frame.as_uri()],
            capture_output=True,
            encoding="utf-8",
            check=True,
            timeout=120,
        ).stdout
        result = re.search(r'<pre id="result">(.+?)</pre>', dump, re.DOTALL)
        assert result, f"Chromium did not load {path}"
        return Rendered(**json.loads(html.unescape(result[1])))

    return open_page


@pytest.hookimpl(tryfirst=True)  # Before -m chooses by the marks.
def pytest_collection_modifyitems(items):
    marks = {
        name: pytest.mark.xfail(reason=reason, raises=AssertionError, strict=table is MISSED)
        for table in (MISSED, ERRATIC)
        for reason, names in table.items()
        for name in names
    }
    for item in items:
        if item.name in marks:
            item.add_marker(marks[item.name])
        if item.nodeid.removeprefix("tests/").startswith(SLOW):
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    """What has been imported lives to the end, so the collector need not go through it again."""
    gc.freeze()
