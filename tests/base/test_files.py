"""Decoding users' text and writing without loss."""

import errno
import os
import signal
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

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


@pytest.mark.parametrize("exists", [True, False])
def test_a_link_stays_and_its_target_is_written(tmp_path, exists):
    target, link = tmp_path / "store" / "7.state", tmp_path / "current"
    write_file(target if exists else target.with_name("6.state"), "old")
    (tmp_path / "latest").symlink_to("store/7.state")
    link.symlink_to("latest")
    with atomic_path(link) as temporary:
        assert temporary.parent == target.parent  # The two folders may be on different disks.
        temporary.write_text("new")
    assert (link.readlink().name, target.read_text()) == ("latest", "new")


@pytest.mark.parametrize(("to", "code"), [("link", errno.ELOOP), ("no/file", errno.ENOENT)])
def test_a_link_that_leads_nowhere_is_named_and_kept(tmp_path, to, code):
    link = tmp_path / "link"
    link.symlink_to(to)
    with pytest.raises(OSError, match="link'") as caught:
        write_file(link, "new")
    assert (caught.value.errno, list(tmp_path.iterdir())) == (code, [link])
    assert link.is_symlink()


def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="a pipe"):
        write_file(tmp_path / "pipe", "new")
    assert (tmp_path / "pipe").is_fifo()


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444, 0o755])
def test_a_file_keeps_its_mode_and_is_private_meanwhile(tmp_path, mode):
    path, usual = tmp_path / "file", tmp_path / "usual"
    write_file(path, "old")
    usual.touch()
    assert path.stat().st_mode == usual.stat().st_mode
    path.chmod(mode)
    with atomic_path(path) as temporary:
        temporary.write_text("new")
        assert stat.S_IMODE(temporary.stat().st_mode) == 0o600
    assert (stat.S_IMODE(path.stat().st_mode), path.read_text()) == (mode, "new")


def test_a_file_keeps_its_owner_and_attributes(tmp_path):
    path = tmp_path / "file"
    path.touch()
    try:
        os.chown(path, 1234, 5678)
        os.setxattr(path, "user.line", b"3")
    except (OSError, AttributeError):
        pytest.skip("needs root, and extended attributes")
    write_file(path, "new")
    assert (path.stat().st_uid, path.stat().st_gid) == (1234, 5678)
    assert os.getxattr(path, "user.line") == b"3"


WRITER = """
import sys
from steadyloop._base.files import atomic_path
with atomic_path(sys.argv[1]) as temporary:
    temporary.write_text("half")
    print(temporary.name, flush=True)
    input()
"""


def test_the_next_write_removes_a_killed_writers_files_and_no_others(tmp_path):
    names = {"one", "other", ".download.part"}
    for name in names:
        write_file(tmp_path / name, "old")
    command, pipe = [sys.executable, "-c", WRITER, tmp_path / "one"], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as writer:
        part = tmp_path / writer.stdout.readline().strip()
        write_file(tmp_path / "other", "new")
        writer.send_signal(signal.SIGKILL)
        writer.wait()
    assert part.read_text() == "half"
    write_file(tmp_path / "other", "new")
    assert {path.name for path in tmp_path.iterdir()} == names
    assert (tmp_path / "one").read_text() == "old"


def test_writers_of_one_file_do_not_disturb_each_other(tmp_path):
    contents = [f"{number:03}" * 999 for number in range(100)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda content: write_file(tmp_path / "file", content), contents))
    (only,) = tmp_path.iterdir()
    assert only.read_text() in contents


def test_an_input_is_recognised_by_another_name(tmp_path):
    source, link = tmp_path / "log.csv", tmp_path / "link.csv"
    source.touch()
    link.hardlink_to(source)
    protect_inputs([source], [tmp_path / "other.csv"])
    with pytest.raises(InputError, match="overwrite"):
        protect_inputs([source], [link])
