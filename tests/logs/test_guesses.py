"""What the reader guesses is tested against the rest of the file."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from steadyloop import InputError
from steadyloop.logs import _table
from steadyloop.logs._read import Options, read_log

COUNT = 200
ROWS = range(COUNT)
ERROR = np.round(2 * np.sin(np.arange(COUNT) / 4.3), 3)
MOVES = np.round(30 * np.random.default_rng(0).normal(size=(2, COUNT)), 3)


def lines(header, row, rows=ROWS):
    return "".join(f"{line}\n" for line in [header, *map(row, rows)] if line)


def date(seconds):
    return f"{datetime(2025, 6, 30, 23, 40) + timedelta(seconds=seconds):%Y-%m-%d %H:%M:%S}"


def timed(header, time):
    return lines(header, lambda k: f"{time(k)},{ERROR[k]}")


@pytest.fixture
def read(tmp_path):
    def run(text, columns=(), encoding="utf-8", **options):
        (tmp_path / "log").write_text(text, encoding=encoding)
        return read_log(tmp_path / "log", Options(dict(columns), **options))

    return run


# The file, its true step, and what the doubt must name.
TIMES = {
    "a unit": (timed("time (ms),e", lambda k: 4 * k), 0.004, []),
    "no unit": (timed("time,e", lambda k: 4 * k), 4, ["'time'", "--time-unit"]),
    "a step with no unit": (lines("dt = 4\ne", lambda k: f"{ERROR[k]}"), 4, ["step, 4,", "--dt"]),
    "two numbers with no unit": (timed("dt = 4\ntime,e", lambda k: 4 * k), 4, ["'time'"]),
    "a header that agrees": (timed("fs = 250\ntime,e", lambda k: 4 * k), 0.004, []),
    "file times show the unit of the step": (
        timed("SampleTime,4\ntime,e", lambda k: 1339 * 10**14 + 40_000 * k),
        0.004,
        [],
    ),
    "a header against a unit": (
        timed("Sample rate: 100 Hz\ntime (ms),e", lambda k: 4 * k),
        0.004,
        ["0.01 s", "0.004 s"],
    ),
    "a header against dates": (timed("dt = 5 s\nwhen,e", lambda k: date(k)), 1, ["5 s", "1 s"]),
    "a header beside coarse dates": (timed("fs = 4\nwhen,e", lambda k: date(k / 4)), 0.25, []),
    "dates against a unit": (
        timed("when,time (s),e", lambda k: f"{date(k / 25)},{40 * k}"),
        0.04,
        ["'when'", "'time (s)' counts 1000"],
    ),
    "a time that never changes": (timed("time,millis,e", lambda k: f"7,{4 * k}"), 0.004, []),
    "the same beside a step": (timed("fs = 250\ntime,e", lambda k: 0), 0.004, []),
    "a remark under the header": (
        timed("time,e\nStep of the sweep: R=1K (1/2)", lambda k: k / 250),
        0.004,
        ["'time'"],
    ),
}


@pytest.mark.parametrize("name", TIMES)
def test_the_time_and_its_doubts(read, name):
    text, step, named = TIMES[name]
    log = read(text)
    np.testing.assert_array_equal(log.error, ERROR)
    assert log.time[100] - log.time[0] == pytest.approx(100 * step, rel=1e-4)
    assert len(log.doubts) == bool(named)
    assert all(each in log.doubts[0] for each in named)


def test_a_given_unit_leaves_no_doubt(read):
    assert read(TIMES["no unit"][0], time_unit="s").doubts == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (timed("fs = 100\ntime,e", lambda k: 0.7 * k / 100), "steps by 0.007.*step of 0.01 s"),
        (timed("time,e", lambda k: 12.5), "'time' never changes"),
        (timed("time,e", lambda k: date(0)), "'time' never changes"),
        (lines("t,R,Y", lambda k: f"{k},{MOVES[0, k]},{MOVES[1, k]}"), "'R' and 'Y'.*--setpoint"),
        (lines("t,ref,actual", lambda k: f"{k},2.5,{900 + ERROR[k]}"), "does not follow"),
    ],
    ids=["step", "still count", "still date", "roll and yaw", "another level"],
)
def test_a_guess_that_fails_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_names_count_if_the_signals_bear_them_out(read):
    for setpoint in (MOVES[0], np.full(COUNT, 50)):
        log = read(lines("t (s),r,y", lambda k, r=setpoint: f"{k},{r[k]},{r[k] - ERROR[k]}"))
        np.testing.assert_allclose(log.error, ERROR, atol=1e-9)
        assert log.doubts == []
    apart = lines("t (s),SP,PV", lambda k: f"{k},{MOVES[0, k]},{MOVES[1, k]}")
    assert "does not follow" in read(apart).doubts[0]
    assert read(apart, {"setpoint": "SP", "measurement": "PV"}).doubts == []


@pytest.mark.parametrize(
    "header",
    ["error,reference,x", "Following error,Target position,x", "e,SP,ref", "e,ref,ref error"],
)
def test_a_setpoint_beside_the_error_is_read(read, header):
    log = read(lines(f"t (s),{header}", lambda k: f"{k},{ERROR[k]},{MOVES[0, k]},{MOVES[1, k]}"))
    np.testing.assert_array_equal(log.setpoint, MOVES[0])


@pytest.mark.parametrize(
    ("header", "named"),
    [("error,r,x", "'r'"), ("error,ref,target", "'ref' or 'target'"), ("speed,SP,x", "'SP'")],
)
def test_a_doubtful_setpoint_beside_the_error_is_named(read, header, named):
    text = lines(f"t (s),{header}", lambda k: f"{k},{ERROR[k]},{MOVES[0, k]},{MOVES[1, k]}")
    log = read(text, {"error": "2"})
    assert log.setpoint is None
    assert f"No setpoint was used. If {named} is one, name it with --setpoint." in log.notes


def test_a_state_that_is_not_understood_is_named(read):
    running = np.arange(COUNT) // 30 % 2

    def pump(*states):
        text = lines("t (s),e,P", lambda k: f"{k},{ERROR[k]},{states[running[k]]}")
        return read(text, signals=["P"])

    np.testing.assert_array_equal(pump("Stopped", "Running").signals["P"], running)
    assert "'P' never moves. 'Standby' counts as no reading" in pump("Standby", "On").doubts[0]
    with pytest.raises(InputError, match=r"'Night'.*as 0 and 1"):
        pump("Night", "Day")


@pytest.mark.parametrize("name", ["fLag", "Encoder", "following error", "MAIN.b"])
def test_any_row_of_names_selects_a_column(read, name):
    header = "Name;fAmps;fLag (Encoder)\nComment;Current;Following error\nSymbol;MAIN.a;MAIN.b"
    log = read(lines(header, lambda k: f"{k};{k % 7};{ERROR[k]}"), {"error": name}, timed=False)
    np.testing.assert_array_equal(log.error, ERROR)


def setpoint(k, every):
    return "" if k % every else 50


SPACED = {
    "last": ("time pv sp", lambda k: f"{k} {50 - ERROR[k]:.3f} {setpoint(k, 10)}"),
    "last, once": ("time pv sp", lambda k: f"{k} {50 - ERROR[k]:.3f} {setpoint(k, 999)}"),
    "last, mostly": ("time pv sp", lambda k: f"{k} {50 - ERROR[k]:.3f} {'50' * (k % 4 < 3)}"),
    "middle": ("time sp pv", lambda k: f"{k} {setpoint(k, 10)} {50 - ERROR[k]:.3f}"),
    "remarks": ("time error note", lambda k: f"{k} {ERROR[k]} {'' if k % 30 else 'door'}"),
    "a slower channel": (
        "time error time heat",
        lambda k: f"{k} {ERROR[k]} " + f"{5 * k} {20 + k % 3}" * (k < 40),
    ),
    "a slower channel first": (
        "time heat time error",
        lambda k: f"{5 * k} {20 + k % 3}" * (k < 40) + f" {k} {ERROR[k]}",
    ),
}


@pytest.mark.parametrize("name", SPACED)
def test_a_sparse_column_between_spaces(read, name):
    log = read(lines(*SPACED[name]))
    np.testing.assert_allclose(log.error, ERROR, atol=1e-9)
    np.testing.assert_array_equal(log.time, ROWS)


@pytest.mark.parametrize(
    ("turn", "low", "speed"), [(360, 0, 0), (360, -180, 7), (2 * np.pi, 0, 0), (4096, 0, 90)]
)
def test_angles_that_wrap(read, turn, low, speed):
    error, wanted = ERROR * turn / 360, speed * np.arange(COUNT) + turn / 900
    rows = (np.c_[wanted, wanted - error] - low) % turn + low
    text = lines("time,sp,pv", lambda k: f"{k},{rows[k, 0]},{rows[k, 1]}")
    with pytest.raises(InputError, match=f"--wrap {turn:.7g} "):
        read(text)
    np.testing.assert_allclose(read(text, wrap=turn).error, error, atol=1e-9)
    assert abs(read(text, wrap=0).error).max() > 0.9 * turn


def test_a_lone_heading_wraps_and_a_square_wave_does_not(read):
    south = lines("time,yaw", lambda k: f"{k},{ERROR[k] % 360 - 180}")
    assert read(south, wrap=360).error.std() == pytest.approx(ERROR.std())
    square = 3 * np.sign(ERROR) + MOVES[0] / 2000
    np.testing.assert_array_equal(read(lines("t,e", lambda k: f"{k},{square[k]}")).error, square)


PAIRS = {
    "a daemon": lambda k, e: f"servo[{80 + k}.5]: phase offset {e:9} s{k // 90} freq {k % 7:+}",
    "the system's log": lambda k, e: (
        f"Jun 30 {date(k)[11:]} pi servo[712]: [{80 + k}.5] offset {e} freq {k % 7}"
    ),
    "a kernel": lambda k, e: f"[{80 + k:8.3f}] fan0: offset={e} duty={k % 7}",
    "a serial port": lambda k, e: f"t {1000 * k} ms, offset {e}, pwm {k % 7}",
    "a leading time": lambda k, e: f"{k} offset {e} V",
    "a monitor": lambda k, e: f"{date(k)[11:]}.000 -> offset {e} out {k % 7}",
}


@pytest.mark.parametrize("name", PAIRS)
def test_lines_of_names_and_values(read, name):
    def row(k):
        message = f"servo[{80 + k}.7]: port 2: link is down after 3 tries\n" * (k % 40 == 9)
        return message + PAIRS[name](k, ERROR[k])

    log = read(lines("Starting", row), {"error": "offset"})
    np.testing.assert_array_equal(log.error, ERROR)
    np.testing.assert_allclose(log.time - log.time[0], ROWS)
    untimed = read(lines("Starting", row), {"error": "offset"}, timed=False)
    np.testing.assert_array_equal(untimed.error, ERROR)


@pytest.mark.parametrize(
    ("header", "time"), [("t (s) mode gap", str), ("Date Time mode gap", date)]
)
def test_a_header_outranks_a_word_in_each_row(read, header, time):
    log = read(lines(header, lambda k: f"{time(k)} AUTO {ERROR[k]}"), {"error": "gap"})
    np.testing.assert_array_equal(log.error, ERROR)


@pytest.fixture
def rows_cut(monkeypatch):
    """Any log counts as long. Gives the number of lines in each piece that is cut into cells."""
    counts, split = [], _table._split
    monkeypatch.setattr(
        _table, "_split", lambda a, delimiter: counts.append(len(a)) or split(a, delimiter)
    )
    for name, size in (("_LONG_BYTES", 0), ("_HEAD_BYTES", 2000), ("_PART_BYTES", 40)):
        monkeypatch.setattr(_table, name, size)
    return counts


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("time (ticks),e", lambda k: f"{k},{k % 9 - 4.5}", "--time-unit"),
        ("time,tag,value", lambda k: f"{k // 2},{'ab'[k % 2]},{k % 9}.5", "stacked"),
        ("time,yaw", lambda k: f"{k},{ERROR[k % COUNT] % 360}", "--wrap"),
    ],
)
def test_a_long_log_is_refused_from_an_excerpt(read, rows_cut, header, row, message):
    with pytest.raises(InputError, match=message):
        read(lines(header, row, range(40_000)))
    assert sum(rows_cut) < 15_000


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_an_excerpt_does_not_refuse_what_is_rare(read, rows_cut, encoding):
    rare = 3333
    sparse = lines("time,pv,sp", lambda k: f"{k},{k % 9},{'4' * (k == rare)}", range(4000))
    log = read(sparse, {"setpoint": "sp", "measurement": "pv"}, encoding)
    assert log.error[-1] == 4 - 3999 % 9
    stacked = lines(
        "time,tag,value",
        lambda k: f"{k},wanted,4\n" * (k == rare) + f"{k},heat,1\n{k},level,{k % 9}",
        range(4000),
    )
    log = read(stacked, {"setpoint": "wanted", "measurement": "level"}, encoding)
    assert log.error[-1] == 4 - 3999 % 9


def test_too_many_rows_are_refused_unread(read, rows_cut, monkeypatch):
    monkeypatch.setattr(_table, "MAX_ROWS", 100)
    with pytest.raises(InputError, match="limit of 100 rows"):
        read(TIMES["a unit"][0])
    assert rows_cut == []
