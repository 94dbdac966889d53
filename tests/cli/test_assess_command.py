"""``steadyloop assess``, as a user runs it."""

import json

import numpy as np
import pytest

HOSTILE = "<b>[red]$x_{:smile:"


@pytest.fixture
def log(tmp_path):
    time = 0.02 * np.arange(1500)
    wave = np.sqrt(2) * np.sin(2 * np.pi * time / 1.3)
    error = wave + 0.1 * np.random.default_rng(0).normal(size=len(time))
    error[7] = np.nan
    path = tmp_path / "log.csv"
    columns = np.column_stack([1000 * time, error, 3 * wave])
    np.savetxt(path, columns, "%.5f", ",", header=f"Time (ms),{HOSTILE} Error,OP", comments="")
    return path


def test_json_is_all_that_is_printed(command, log):
    result = command("assess", log, "--json", "--limits", -10, 10)
    found = json.loads(result.stdout)
    assert (result.code, result.stderr) == (0, "")
    assert found["period"] == pytest.approx(1.3, rel=1e-3)
    assert found["expected_reduction"] == pytest.approx(10, rel=0.15)
    assert found["headroom"] == pytest.approx((10 - 3 * np.sqrt(2)) / 20, rel=1e-3)
    assert found["source"]["skipped"] == {"with no reading": 1}


def test_the_printed_lines_run(command, log):
    text = command("assess", log, "--limits", -10, 10, "--start", 9.99).stdout
    assert f"error = {HOSTILE} Error" in text
    assert "1,000 used" in text
    names = {"kp": 2.0, "ki": 0.0, "kd": 0.0, "error": 100.0}
    exec(text[text.index("from steadyloop") :], names)
    assert names["command"] == 10


def test_the_page(command, log, render, tmp_path):
    assert command("assess", log, "--out", "out").code == 0
    for width in (375, 1280):
        page = render(tmp_path / "out" / "report.html", width)
        assert (page.images, page.broken_images, page.scripts, page.overflows) == (3, 0, 0, False)
        assert HOSTILE in page.text
        assert "Worth trying" in page.text
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["verdict"] == "worth trying"


def test_a_page_against_an_angle(command, tmp_path):
    time = 0.01 * np.arange(2000)
    turns = 2 * time + np.sin(time)
    error = np.sin(6 * np.pi * turns) + 0.07 * np.random.default_rng(0).normal(size=len(time))
    rows = np.c_[time, error, 500 * turns]
    np.savetxt(tmp_path / "log.csv", rows, "%.3f", ",", header="time,error,steps")
    result = command("assess", "log.csv", "--angle", "steps", "--turn", 500, "--out", "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["expected_reduction"] == pytest.approx(10, rel=0.1)
    assert "\ncommand = regulator.step(error, angle=theta)\n" in result.stdout
    page = (tmp_path / "out" / "report.html").read_text()
    assert "at each turn of the shaft" in page
    assert "The largest is 3." in page


def test_a_doubt_reaches_the_warnings(command, tmp_path):
    heading = 2 * np.sin(np.arange(300) / 3) % 360
    np.savetxt(tmp_path / "log.csv", np.c_[range(300), heading], "%.2f", ",", header="time,yaw")
    found = json.loads(command("assess", "log.csv", "--wrap", 360, "--json").stdout)
    assert found["rms_error"] == pytest.approx(np.sqrt(2), rel=0.01)
    assert "taken as seconds" in found["warnings"][0]
    assert found["source"]["doubts"] == found["warnings"][:1]


def test_a_page_with_signals_and_clock_times(command, tmp_path):
    sun, noise = np.random.default_rng(0).normal(size=(2, 500))
    error = np.sin(2 * np.pi * np.arange(500) / 24) + np.roll(sun, 1) + 0.1 * noise
    stamps = np.datetime64("2025-03-05T07:00") + np.arange(500) * np.timedelta64(1, "h")
    header = f"time,error,{HOSTILE}$"
    np.savetxt(
        tmp_path / "log.csv", np.c_[stamps.astype(str), error, sun], "%s", ",", header=header
    )
    result = command("assess", "log.csv", "--signal", 3, "--out", "out", "--json")
    found = json.loads(result.stdout)
    assert found["expected_reduction"] == pytest.approx(error.std() / 0.1, rel=0.15)
    assert found["source"]["start"] == "2025-03-05T07:00:00"
    page = (tmp_path / "out" / "report.html").read_text()
    assert "from Wed 2025-03-05 07:00:00 to Wed 2025-03-26 02:00:00" in page
    assert "folded every day" in page
    assert HOSTILE not in page


def test_a_page_for_a_log_with_nothing_in_it(command, tmp_path):
    (tmp_path / "flat.txt").write_text("0\n" * 100)
    result = command("assess", "flat.txt", "--dt", 1, "--out", "out", "--json")
    assert json.loads(result.stdout)["period"] is None
    assert "Little to gain" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--error", "[bold]nope"], "no column '[bold]nope'"),
        (["--dt", "-1"], "above zero"),
        (["--dt", "1", "--time", "1"], "not both"),
        (["--start", "99"], "the log lasts 29.98 s"),
        (["--recording", "2"], "holds 1 recording"),
        (["--turn", "360"], "with --angle"),
        (["--angle", "OP", "--turn", "0"], "above zero"),
        (["--signal", "wind"], "no column 'wind' for --signal."),
        (["--angle", "week"], "needs a log with dates"),
        (["--wrap", "-360"], "such as 360"),
        (["--out", "log.csv"], "a file is in the way"),
    ],
)
def test_mistakes_are_explained(command, log, flags, message):
    result = command("assess", log, "--json", *flags)
    assert (result.code, result.stdout) == (1, "")
    assert message in result.stderr


def test_the_log_is_never_overwritten(command, log):
    content = log.read_bytes()
    log = log.rename(log.with_name("summary.json"))
    assert "would overwrite" in command("assess", log, "--out", ".").stderr
    assert log.read_bytes() == content
