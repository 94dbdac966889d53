"""The manual is true: its examples run, its links lead somewhere, and so do the docstrings'.

The blocks of a page run in order in an empty folder. ``python`` blocks share a namespace, each
``$`` line of a ``console`` block must exit with 0, and a block with ``title="name"`` is written to
that file. ``sh`` blocks hold set-up that the Makefile and the Dask test cover.
"""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from markdown_it import MarkdownIt

import steadyloop

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
LANGUAGES = {"python", "console", "sh", "text", "toml", "csv", "c", "math"}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def tokens(page):
    for token in MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8")):
        yield token
        yield from token.children or ()


def blocks(page):
    """Each fenced block's language, file name, first line number and text."""
    for token in tokens(page):
        if token.type == "fence":
            title = re.search(r'title="(.+)"', token.info)
            yield token.info.partition(" ")[0], title and title[1], token.map[0] + 1, token.content


def commands(text):
    return [line[2:] for line in text.replace("\\\n", "").splitlines() if line.startswith("$ ")]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}


@pytest.mark.manual
@each_page
def test_examples_run(page, tool, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    namespace = {"__name__": "__main__"}
    for language, title, line, text in blocks(page):
        if title:
            Path(title).write_text(text, encoding="utf-8")
            if language == "c":
                subprocess.run([tool("cc"), "-std=c99", "-Werror", "-c", title], check=True)
        elif language == "python":
            exec(compile("\n" * line + text, page, "exec"), namespace)
        elif language == "console":
            for command in commands(text):
                if command.startswith("cc "):
                    tool("cc")
                subprocess.run(command, shell=True, check=True, timeout=600)


@each_page
def test_no_example_escapes_by_its_label(page):
    for language, _, line, text in blocks(page):
        assert language in LANGUAGES, f"{page.name}:{line}"
        assert language != "console" or commands(text), f"{page.name}:{line}"


@each_page
def test_links_lead_somewhere(page):
    for token in tokens(page):
        link = token.attrs.get("href") or token.attrs.get("src")
        if link and not (parts := urlsplit(link)).scheme:
            target = page.parent / parts.path if parts.path else page
            assert target.exists(), link
            assert not parts.fragment or parts.fragment in anchors(target), link


@each_page
def test_the_modules_that_it_names_are_in_the_package(page):
    package, text = Path(steadyloop.__file__).parent, page.read_text(encoding="utf-8")
    dotted = re.findall(r"\bsteadyloop\.((?:\w+\.)*\w+) import", text)
    paths = re.findall(r"`((?!tests/|benchmarks/)(?:\w+/)+\w+\.py|_\w+\.py)`", text)
    for path in [*paths, *(name.replace(".", "/") + ".py" for name in dotted)]:
        assert any(package.rglob(path)), path


def test_the_reference_lists_exactly_the_public_names():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `(\w+)", text, re.MULTILINE)) == set(steadyloop.__all__)


@pytest.mark.parametrize("name", steadyloop.__all__)
def test_docstring_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public, runner = getattr(steadyloop, name), doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for example in doctest.DocTestFinder().find(public):
        runner.run(example)
    assert not runner.failures
    assert runner.tries or issubclass(public, Exception) or "+SKIP" in public.__doc__
