"""Decoding users' text and writing without loss."""

import pytest

from steadyloop import InputError
from steadyloop._base.files import atomic_path, protect_inputs, read_text, write_file


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_text_is_the_same_in_every_encoding(tmp_path, encoding):
    path = tmp_path / "file"
    path.write_bytes("# Température, 20 °C\r\nx = 1\r\n".encode(encoding))
    assert read_text(path, max_bytes=99) == "# Température, 20 °C\nx = 1\n"


@pytest.mark.parametrize("stray", [b"\xfe\xff\x81\x90", b"\xff\xfe\xe1\xe2", b"\xc1\xc2\xc3\xc4"])
def test_stray_bytes_spoil_only_their_own_line(tmp_path, stray):
    (tmp_path / "log").write_bytes(b"t,e\n0,1\n" + stray + b"\n1,2\n")
    lines = read_text(tmp_path / "log", max_bytes=99).splitlines()
    assert (lines[:2], lines[-1]) == (["t,e", "0,1"], "1,2")


def test_a_stray_byte_does_not_turn_utf_8_into_a_code_page(tmp_path):
    (tmp_path / "log").write_bytes(b"\xfd\x81 boot\n" + "Time (µs),Error\n0,1\n".encode())
    assert read_text(tmp_path / "log", max_bytes=99).splitlines()[1] == "Time (µs),Error"


def test_unreadable_files_are_named(tmp_path):
    (tmp_path / "binary").write_bytes(bytes(range(64)))
    (tmp_path / "large").write_text("x" * 100)
    for name, message in [
        ("none", "not exist"),
        (".", "folder"),
        ("binary",) * 2,
        ("large", "limit"),
    ]:
        with pytest.raises(InputError, match=f" .*{message}"):
            read_text(tmp_path / name, max_bytes=99)


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "new" / "file.txt"
    write_file(path, "old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:  # noqa: PT012
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [each.read_text() for each in path.parent.iterdir()] == ["old"]


def test_an_input_is_recognised_by_another_name(tmp_path):
    source, link = tmp_path / "log.csv", tmp_path / "link.csv"
    source.touch()
    link.hardlink_to(source)
    protect_inputs([source], [tmp_path / "other.csv"])
    with pytest.raises(InputError, match="overwrite"):
        protect_inputs([source], [link])
