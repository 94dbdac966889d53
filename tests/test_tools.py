"""A tool that is installed but broken skips its tests, and fails them in CI."""

import pytest
import tools

MISSING = ["-lno-such-runtime"]


def test_a_compiler_is_tried_with_the_flags_that_it_needs(tool, monkeypatch):
    assert tool("gcc", "clang")
    monkeypatch.delenv("CI", raising=False)
    with pytest.raises(pytest.skip.Exception, match=r"no-such-runtime does not work|not installed"):
        tools.find("gcc", "clang", flags=MISSING)
    monkeypatch.setenv("CI", "true")
    with pytest.raises(pytest.fail.Exception):
        tools.find("gcc", "clang", flags=MISSING)
