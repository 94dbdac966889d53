"""One log, written in the forms that loggers, historians and spreadsheets use."""

import sys
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from steadyloop import InputError
from steadyloop.logs import _table
from steadyloop.logs._cells import NumberFormat
from steadyloop.logs._clock import set_clock
from steadyloop.logs._read import Options, read_log

COUNT = 120
ERROR = np.round(3 * np.sin(np.arange(COUNT) / 3.1), 4)
START = datetime(2024, 3, 31, 23, 30)  # The log crosses midnight and a month's end.


def table(header, row, end="\n"):
    return "".join(f"{line}{end}" for line in [header, *map(row, range(COUNT), ERROR)] if line)


def stamped(form, header="Timestamp,Error"):
    return table(header, lambda k, e: f"{START + timedelta(seconds=30 * k):{form}},{e}")


def with_row(text, index, line):
    lines = text.splitlines()
    return "\n".join([*lines[:index], line, *lines[index:]]) + "\n"


PLAIN = table("time,error", lambda k, e: f"{30 * k},{e}")
LOOP = table("Time (ms),SP,PV,OP", lambda k, e: f"{30000 * k},50,{50 - e:.4f},{k % 7}")
SUMMER, WINTER = timezone(timedelta(hours=2)), timezone(timedelta(hours=1))

FORMS = {
    "plain": PLAIN,
    "setpoint and measurement": LOOP,
    "tags": LOOP.replace("SP,PV,OP", "TIC101.SP,TIC101.PV,TIC101.OP"),
    "camel case": LOOP.replace("Time (ms),SP,PV", "timeMs,SetPoint [°C],ProcessValue [°C]"),
    "unit suffixes": LOOP.replace("Time (ms),SP,PV", " T_MS , set_point_degC , measured_degC "),
    "millis": LOOP.replace("Time (ms)", "millis"),
    "slashed unit": LOOP.replace("Time (ms)", "t / ms"),
    "minutes": table("Time [min],Error", lambda k, e: f"{k / 2},{e}"),
    "unit in cells": table("time,error", lambda k, e: f"{30000 * k} ms,{e} mV"),
    "units row": with_row(LOOP.replace(" (ms)", ""), 1, "ms,degC,degC,%"),
    "units row under odd names": with_row(PLAIN.replace("error", "Kanal 1"), 1, "(s),(Volt)"),
    "description row": with_row(LOOP, 1, "Elapsed,Oven target,Oven reading,Heater drive"),
    "error code beside": table("time,ErrorCode,pos_error", lambda k, e: f"{30 * k},0,{e}"),
    "index column": table(",time,error", lambda k, e: f"{k},{30 * k},{e}"),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "spaces": PLAIN.replace(",", "   "),
    "spaces with units": LOOP.replace(",", " "),
    "spaces with worded names": table(
        "Elapsed time   Position error", lambda k, e: f"{30 * k:12} {e:16}"
    ),
    "numpy": table("# time error", lambda k, e: f"{30 * k:.18e} {e:.18e}"),
    "no header": table("", lambda k, e: f"{30 * k},{e}"),
    "decimal commas": LOOP.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": PLAIN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": table("time,error", lambda k, e: f'{30 * k},"{e}"'.replace(".", ",")),
    "mixed decimal marks": table(
        "time;error", lambda k, e: f"{30 * k};{e:.4f}".replace(".", "." if k % 9 else ",")
    ),
    "thousands": table("time;error", lambda k, e: f"{30 * k:,.1f};{e}"),
    "German thousands": table(
        "Zeit;Regelabweichung",
        lambda k, e: f"{30 * k:,.1f};{e}".translate(str.maketrans(".,", ",.")),
    ),
    "trailing delimiter": table("time;error;", lambda k, e: f"{30 * k};{e};"),
    "trailing delimiter in rows": table("time,error", lambda k, e: f"{30 * k},{e},"),
    "preamble": "Logger 7, v2.1\nDate: 2024-03-31 10:00\nRate,1000\nGain,2.5\n\n" + PLAIN,
    "numeric preamble": "1,2\n3,4\n" + LOOP,
    "long preamble": "# setting = 1\n" * 500 + PLAIN,
    "ruler": with_row(PLAIN, 1, "-----,-----"),
    "footer": PLAIN + "\nMean,0.01\nTotal,12\nEnd of log\n",
    "text between": with_row(PLAIN, 40, 'INFO: moved by "3.2, 4.5'),
    "comment between": with_row(PLAIN, 40, "# 12,13"),
    "header again": with_row(LOOP, 40, LOOP.splitlines()[0]),
    "double spaced": PLAIN.replace("\n", "\r\r\n"),
    "line break in header": PLAIN.replace("time", '"Time\n(s)"'),
    "line break in a cell": table("note,time,error", lambda k, e: f'"a\nb",{30 * k},{e}'),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.rstrip(),
    "last line cut in a number": LOOP.replace(",OP", ",x") + "3600000,50",
    "last number cut": table("time,error", lambda k, e: f"{30 * k},{e:.4f}") + "3600,2",
    "zeros after power loss": PLAIN + "\0" * 500,
    "colour codes": table("time,error", lambda k, e: f"\x1b[0;32m{30 * k},{e}\x1b[0m"),
    "labelled cells": table("", lambda k, e: f"t={30 * k}, err={e}, out={k % 7}"),
    "plotter labels": table("", lambda k, e: f"time:{30 * k}\terror:{e}"),
    "newest first": "time,error\n" + "".join(PLAIN.splitlines(keepends=True)[:0:-1]),
    "every row twice": table("time,error", lambda k, e: f"{30 * k},{e}\n{30 * k},{e}"),
    "overlapping exports": PLAIN + "".join(PLAIN.splitlines(keepends=True)[50:]),
    "an earlier run": "time,error\n" + "".join(f"{30 * k},7.{k}\n" for k in range(50)) + PLAIN,
    "coarse stamps": stamped("%Y-%m-%d %H:%M"),
    "setpoint only on change": table(
        "time,sp,pv", lambda k, e: f"{30 * k},{'' if k else 50},{50 - e:.4f}"
    ),
    "epoch seconds": table("timestamp,error", lambda k, e: f"{1711927800 + 30 * k},{e}"),
    "epoch ms": table("timestamp,error", lambda k, e: f"{1711927800000 + 30000 * k},{e}"),
    "epoch ns": table("time,error", lambda k, e: f"{(1711927800 + 30 * k) * 10**9},{e}"),
    "spreadsheet days": table("time,error", lambda k, e: f"{45382.9 + k / 2880:.10f},{e}"),
    "ISO": stamped("%Y-%m-%dT%H:%M:%S.%fZ"),
    "ISO compact": stamped("%Y%m%dT%H%M%S"),
    "digits only": stamped("%Y%m%d%H%M%S"),
    "day first": stamped("%d/%m/%Y %H:%M:%S"),
    "dotted": stamped("%d.%m.%y %H:%M:%S"),
    "month first": stamped("%m/%d/%Y %I:%M:%S %p"),
    "month name": stamped("%d-%b-%y %H:%M:%S"),
    "ctime": stamped("%a %b %d %H:%M:%S %Y"),
    "syslog": stamped("%b %d %H:%M:%S"),
    "odd name": stamped("%Y/%m/%d %H:%M:%S", "Wann,Error"),
    "time of day": stamped("%H:%M:%S"),
    "date and time": stamped("%d.%m.%Y,%H:%M:%S", "Date,Time,Error"),
    "serial date and time": stamped("%d,%H:%M:%S", "Date,Time,Error")
    .replace("\n31,", "\n45382,")
    .replace("\n01,", "\n45383,"),
    "spaced date and time": stamped("%Y-%m-%d %H:%M:%S", "Date Time Error").replace(",", " "),
    "spaced stamp": stamped("%Y-%m-%d %H:%M:%S").replace(",", " "),
    "midnight without a time": stamped("%Y-%m-%d %H:%M:%S").replace(" 00:00:00", ""),
    "elapsed": table("time,error", lambda k, e: f"0 days {timedelta(seconds=30 * k)},{e}"),
    "change of offset": table(
        "time,error",
        lambda k, e: "{},{}".format(
            (START.replace(tzinfo=UTC) + timedelta(seconds=30 * k)).astimezone(
                SUMMER if k < 60 else WINTER
            ),
            e,
        ),
    ),
}


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path, Options(**options))

    return run


def assert_is_the_log(log):
    clock = set_clock(log.time, log.error)
    np.testing.assert_allclose(log.error[clock.rows], ERROR, atol=1e-9)
    np.testing.assert_allclose(clock.time, 30.0 * np.arange(COUNT), atol=1e-3)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_samples(read, form):
    assert_is_the_log(read(FORMS[form]))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((code, "Écart °C") for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        ("cp1251", "Ошибка регулирования температуры в печи"),
        ("cp932", "温度の制御偏差を記録したデータ"),
    ],
)
def test_encodings(read, encoding, name):
    assert_is_the_log(read(PLAIN.replace("error", name).encode(encoding), columns={"error": name}))


def test_rows_beyond_the_first_chunk_are_read_alike(read, monkeypatch):
    monkeypatch.setattr(_table, "HEAD_ROWS", 30)
    monkeypatch.setattr(_table, "_MAX_LINE", 200)
    assert_is_the_log(read(FORMS["day first"]))


@pytest.mark.parametrize("marker", ["", "Bad", "NaN", "#N/A", "-9999", "9.9E37", "I/O Timeout"])
@pytest.mark.parametrize("timed", [True, False])
def test_a_lost_reading_keeps_its_place(read, marker, timed):
    log = read(table("t,error", lambda k, e: f"{k},{marker if k in (0, 9) else e}"), timed=timed)
    expected = np.where(np.isin(range(COUNT), (0, 9)), np.nan, ERROR)
    np.testing.assert_array_equal(log.error, expected)


@pytest.mark.parametrize("marker", ["Bad", "NaN", '""', "I/O Timeout"])
def test_a_bare_column_with_decimal_commas(read, marker):
    log = read(table("", lambda k, e: marker if k == 9 else f"{e}".replace(".", ",")), timed=False)
    np.testing.assert_array_equal(log.error, np.where(np.arange(COUNT) == 9, np.nan, ERROR))


def test_rows_of_totals_are_no_samples(read):
    np.testing.assert_array_equal(read(FORMS["footer"], timed=False).error, ERROR)


def test_a_reading_of_bad_quality_is_dropped(read):
    log = read(table("t,error,Quality", lambda k, e: f"{k},{e},{'Bad' if k == 9 else 'Good'}"))
    assert np.flatnonzero(np.isnan(log.error)).tolist() == [9]


def test_a_missing_cell_between_spaces_does_not_shift_the_others(read):
    log = read(table("t error op", lambda k, e: f"{k} {'' if k == 9 else e} 77"))
    assert np.flatnonzero(np.isnan(log.error)).tolist() == [9]


AMBIGUOUS_DATES = table(
    "time,error", lambda k, e: f"{datetime(2024, 2, 1) + timedelta(hours=k):%d/%m/%Y %H:%M},{e}"
)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n\n", "is empty"),
        ("1\n2,x\n3,x\n", "--dt"),
        ("time,error\n", "No rows of numbers"),
        (np.random.default_rng(0).bytes(4000), "binary"),
        (b"PK\x03\x04 cut short", "no readable workbook"),
        ("1," * 100_000, "one sample per line"),
        (AMBIGUOUS_DATES, "--dates day-first or --dates month-first"),
        (
            LOOP.replace("PV,OP", "Error X,Error Y").replace("0\n", "0.5\n"),
            "'Error X' or 'Error Y'. Choose with --error",
        ),
        (LOOP.replace("SP,PV,OP", "a,b,c"), "(?s)--error.* 4  c"),
        (LOOP.replace("(ms)", "(ticks)"), "--time-unit"),
        (PLAIN.replace("time", "when"), "--dt"),
        (PLAIN.replace("error", "PV"), "--setpoint"),
        (PLAIN.replace(".", ","), "column"),
        (table("", lambda k, e: f"{e},{k}.5"), "not a time"),
        (table("t\terror", lambda k, e: f"{k}\t1,{k:03}"), "--decimal"),
        (with_row(LOOP, 100, "Time (ms),PV,SP,OP"), "another order"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_doubtful_files_get_a_message(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_flags_settle_what_is_ambiguous(read):
    assert set(np.diff(read(AMBIGUOUS_DATES, dates="day-first").time)) == {3600}
    assert_is_the_log(read(LOOP.replace("(ms)", "(ticks)"), time_unit="ms"))
    assert_is_the_log(read(LOOP, columns={"time": "time", "setpoint": "2", "measurement": "p v"}))
    commas = table("t\terror", lambda k, e: f"{k}\t1,{k:03}")
    assert read(commas, decimal=",").error[5] == 1.005
    assert read(commas, decimal=".").error[5] == 1005


def test_a_command_is_told_from_the_output_of_the_plant(read):
    log = read(table("time,error,output,command", lambda k, e: f"{30 * k},{e},{-e},{k}"))
    assert log.command.tolist() == list(range(COUNT))


def test_limits_on_size(read, monkeypatch):
    monkeypatch.setattr(_table, "MAX_ROWS", 100)
    with pytest.raises(InputError, match="limit of 100 rows"):
        read(PLAIN)
    monkeypatch.setattr(_table, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="larger than the limit"):
        read(PLAIN)


@pytest.mark.parametrize(
    "stamp",
    [
        lambda k: 30 * k,
        lambda k: START + timedelta(seconds=30 * k),
        lambda k: (START + timedelta(seconds=30 * k)).time(),
        lambda k: timedelta(hours=23.5, seconds=30 * k),
    ],
)
def test_workbooks(tmp_path, stamp, monkeypatch):
    book, path = openpyxl.Workbook(), tmp_path / "log.xlsx"
    book.active.append(["Notes"])
    sheet = book.create_sheet("Data")
    for row in (["Oven 3"], [], [None, "Time", "Error"]):
        sheet.append(row)
    for k, error in enumerate(ERROR):
        sheet.append([None, stamp(k), error])
    book.save(path)
    assert_is_the_log(read_log(path, Options()))
    with pytest.raises(InputError, match="Its sheets: Sheet, Data"):
        read_log(path, Options(sheet="Other"))
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(InputError, match=r"steadyloop\[xlsx\]"):
        read_log(path, Options())


@settings(derandomize=True, deadline=None)
@given(st.floats(-1e12, 1e12), st.sampled_from([".,", ",.", ", ", ".'", ",\u202f"]))
def test_numbers_in_any_spelling(value, marks):
    text = f"{value:,.3f}".translate(str.maketrans(".,-", marks + "\u2212"))
    assert NumberFormat(marks[0], "").read([text])[0] == float(f"{value:.3f}")


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.sampled_from([*'12,;.:-"# \t\n\n\n', "time", "error", "2024-01-13", "3,4\n"])))
def test_nonsense_is_refused_without_a_crash(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "nonsense.csv"
    path.write_text("".join(pieces))
    with pytest.raises(InputError):  # noqa: PT012 - either step may be the one that refuses.
        log = read_log(path, Options())
        set_clock(log.time, log.error)
