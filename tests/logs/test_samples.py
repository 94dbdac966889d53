"""What the reader hands over: each signal on a regular grid, and the clock time of the start."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from steadyloop.logs._read import Options, read_log
from steadyloop.logs._samples import samples_of

START = datetime(2025, 6, 18, 22, 30)  # A Wednesday.
ROWS = np.arange(100)
LOST = (ROWS == 7) | (abs(ROWS - 50) < 3)
ERROR = np.round(np.sin(ROWS / 3), 3)


@pytest.fixture
def read(tmp_path):
    def run(header, row, between=(None, None), **options):
        (tmp_path / "log").write_text(
            "".join(f"{each}\n" for each in [header, *map(row, ROWS[~LOST].tolist())])
        )
        return samples_of(read_log(tmp_path / "log", Options(**options)), between=between)

    return run


def at(k):
    return START + timedelta(minutes=k)


def test_every_signal_is_on_the_grid(read):
    def row(k):
        sparse = "" if k % 10 else 20 + k // 10
        reading, door = 20 + k // 10 - ERROR[k], "on" if k > 30 else "off"
        return f"{at(k)},{sparse},{reading},{k % 9},{40 * k % 360},{k},{door}"

    header = "time,SP,PV,OP,shaft (deg),sun,door"
    grid = read(header, row, columns={"angle": "shaft"}, signals=["sun", "door"]).on_grid()
    assert (grid.dt, grid.start) == (60, START)
    np.testing.assert_allclose(grid.time, 60 * ROWS)
    np.testing.assert_allclose(grid.angle, np.radians(40 * ROWS), atol=1e-9)
    held = 20 + ROWS // 10 - (ROWS // 10 == 5)  # The row that changed it was lost.
    for values, wanted in (
        (grid.error, ERROR - (ROWS // 10 == 5)),
        (grid.setpoint, held),
        (grid.command, ROWS % 9),
        (grid.signals["sun"], ROWS),
        (grid.signals["door"], ROWS > 30),
    ):
        np.testing.assert_allclose(values, np.where(LOST, np.nan, wanted), atol=1e-9)


EAST = timezone(timedelta(hours=2))
STAMPS = {
    "local": (lambda k: f"{at(k):%d.%m.%Y %H:%M}", START),
    "with an offset": (lambda k: f"{at(k).isoformat()}+02:00", START.replace(tzinfo=EAST)),
    "since 1970": (lambda k: at(k).replace(tzinfo=UTC).timestamp(), START.replace(tzinfo=UTC)),
    "a spreadsheet's": (lambda k: (at(k) - datetime(1899, 12, 30)) / timedelta(1), START),
}


@pytest.mark.parametrize("name", STAMPS)
def test_the_start_and_the_angle_of_the_week(read, name):
    stamp, start = STAMPS[name]
    samples = read(
        "time,e", lambda k: f"{stamp(k)},{ERROR[k]}", (599, None), columns={"angle": "week"}
    )
    assert abs(samples.start - start - timedelta(minutes=10)) < timedelta(seconds=0.01)
    assert samples.angle[0] == pytest.approx(2 * np.pi * (2 + (22 + 40 / 60) / 24) / 7)


def test_dates_beside_a_count_give_the_start(read):
    assert read("when,millis,e", lambda k: f"{at(k)},{60_000 * k + 99},{ERROR[k]}").start == START


@pytest.mark.parametrize("form", ["%H:%M:%S", "%b %d %H:%M:%S"])
def test_a_clock_with_no_year_is_no_date(read, form):
    samples = read("time,e", lambda k: f"{at(k):{form}},{ERROR[k]}")
    assert (samples.dated, samples.clock_at(60)) == (False, "22:31:00")
