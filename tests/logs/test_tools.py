"""Logs in the shapes that scopes, PLCs, historians, robots and serial terminals give them."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from steadyloop import InputError
from steadyloop.logs._clock import set_clock
from steadyloop.logs._read import Options, read_log

COUNT = 200
ROWS = range(COUNT)
NOISE = np.random.default_rng(0).normal(size=COUNT)
ERROR = np.round(2 * np.sin(np.arange(COUNT) / 4.3) + 0.05 * NOISE, 3)
OTHER = np.round(np.cos(np.arange(COUNT) / 7.7), 3)
START = datetime(2025, 6, 30, 23, 40)


def lines(header, row, rows=ROWS):
    return "".join(f"{line}\n" for line in [header, *map(row, rows)] if line)


def table(header, row, step=1, **columns):
    return lines(header, row), step, columns


def iso(seconds):
    return f"{START + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S.%f}Z"


def clock(seconds):
    return f"{START + timedelta(seconds=1195 + seconds):%H:%M:%S.%f}"[:-3]


def influx(tables):
    header = (
        "#group,false,false,true,true,false,false,true,true,true\n"
        "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,"
        "string,string\n#default,_result,,,,,,,,\n"
        ",result,table,_start,_stop,_time,_value,_field,_measurement,host"
    )
    return header + "\n".join(
        lines(" ", lambda k, n=n, tags=tags, values=values: (
            f",,{n},{iso(0)},{iso(9999)},{iso(10 * k)},{values[k]},{tags}"
        ))
        for n, (tags, values) in enumerate(tables.items())
    )  # fmt: skip


def labview(x_columns, names, row):
    more = "\t" * names.count("\t")
    return lines(
        f"LabVIEW Measurement\t\nWriter_Version\t2\nX_Columns\t{x_columns}\nDate\t2025/06/30\n"
        f"Time\t23:40:00.25\n***End_of_Header***\t\n\t\nChannels\t2{more}\n"
        f"Samples\t200\t200{more}\nDate\t2025/06/30\t2025/06/30\nTime\t23:40:00.25\t23:40:00.25\n"
        "Y_Unit_Label\tg\tVolts\nX_Dimension\tTime\tTime\nX0\t0.0E+0\t0.0E+0\n"
        f"Delta_X\t0.004000\t0.004000\n***End_of_Header***{more}\n{names}\tComment",
        row,
    )


def twincat(steps, row):
    properties = {
        "Name": ("Current", "Lag"),
        "SymbolComment": ("", ""),
        "Data-Type": ("INT16", "REAL64"),
        "SampleTime[ms]": steps,
        "SymbolName": ("GVL.Current", "GVL.Lag"),
        "Port": (501, 501),
        "Unit": ("A", "mm"),
        "Offset": (0, 0),
    }
    block = "".join(f"{key};{a};{key};{b}\n" for key, (a, b) in properties.items())
    return lines(f"Name;YT Project\nFile;D:\\a.csv\n\n{block} ", row) + "EOF\n"


def volts(value):
    return f"{value:.3f} V" if abs(value) >= 1 else f"{1000 * value:.0f} mV"


TWO_SENSORS = {"sensor.fan": 40 + 9 * OTHER, "sensor.oven": ERROR}
HOME = "entity_id,state,last_changed\n" + "".join(
    lines("", lambda k, tag=tag: f"{tag},{TWO_SENSORS[tag][k]},{iso(10 * k)}")
    for tag in TWO_SENSORS
)
INFLUX = influx({"lag,axis,a": OTHER, "lag,axis,b": ERROR, "amps,axis,b": OTHER})

# Each file's text, the seconds between its samples, and the flags that it needs.
LOGS = {
    "stacked in blocks": (HOME, 10, {"error": "sensor.oven"}),
    "a series by part of its name": (HOME, 10, {"error": "oven"}),
    "the only series": table(
        "entity_id,state,last_changed",
        lambda k: f"sensor.a,{ERROR[k]},{iso(10 * k)}",
        step=10,
        error="sensor.a",
    ),
    "stacked under several tags": (INFLUX, 10, {"error": "lag.b"}),
    "stacked in turns, under names that tell their roles": table(
        "Stamp,Point,Reading,Quality",
        lambda k: (
            f"{iso(5 * k)},TC7.PV,{60 - ERROR[k]},Good\n"
            f"{iso(5 * k + 1)},TC7.SP,60,Good\n{iso(5 * k + 2)},TC7.OP,{OTHER[k]},Good"
        ),
        step=5,
    ),
    "stacked with a rare setpoint": table(
        "t,what,x",
        lambda k: (
            f"{k - 0.25},/arm/setpoint,{60 + k // 50}\n" * (k % 50 == 0)
            + f"{k},/arm/measured,{60 + k // 50 - ERROR[k]}"
        ),
    ),
    "stacked with text values": table(
        "Timestamp, Key, Value",
        lambda k: f"{k / 50}, /Drive/Error, {ERROR[k]}\n{k / 50}, /Drive/Enabled, true",
        step=0.02,
    ),
    "stacked with several values": table(
        "time,wheel,target,actual",
        lambda k: f"{k},left,5,{OTHER[k]}\n{k},right,7,{7 - ERROR[k]}",
        setpoint="right.target",
        measurement="right.actual",
    ),
    "stacked by a device's number": table(
        "time,sensor,value", lambda k: f"{k},7,{OTHER[k]}\n{k},12,{ERROR[k]}", error="12"
    ),
    "stacked, with a time in an odd unit beside the dates": table(
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"',
        lambda k: "\n".join(
            f'"{tag}";"{START + timedelta(seconds=2 * k):%d.%m.%Y %H:%M:%S}";{values[k]};1;'
            f"{45838986111 + k * 2e6 / 86400:.2f}"
            for tag, values in (("Flow", OTHER), ("Level", ERROR))
        ),
        step=2,
        error="Level",
    ),
    "a mode is no tag": table(
        "time,value,mode", lambda k: f"{k},{ERROR[k]},{'AUTO' if k > 70 else 'HOLD'}"
    ),
    "a direction is no tag": table(
        "time,error,side", lambda k: f"{k},{ERROR[k]},{'E' if NOISE[k] > 0 else 'W'}"
    ),
    "a fault code": table(
        "t,SP,PV,nErrorId", lambda k: f"{k},9,{9 - ERROR[k]},{17744 * (k > 150)}"
    ),
    "a fault bit called error": table(
        "t,Error,PosError", lambda k: f"{k},{int(k % 60 == 0)},{ERROR[k]}"
    ),
    "negative fault codes": table(
        "t,SP,PV,Error", lambda k: f"{k},9,{9 - ERROR[k]},{(0, -3, 16)[k // 70]}"
    ),
    "a count of faults": table("t,SP,PV,bus_err", lambda k: f"{k},9,{9 - ERROR[k]},{k // 5}"),
    "the name of a step is no tag": table(
        "time,error,name", lambda k: f"{k},{ERROR[k]},{'ramp' if k < 60 else 'soak'}"
    ),
    "an event is no tag": table(
        "time,kind,error,snr",
        lambda k: f"{k - 0.1},DROP,,{k}\n" * (k == 77) + f"{k},ok,{ERROR[k]},{OTHER[k]}",
    ),
    "a heartbeat is no tag": table(
        "time,sp,pv,alive", lambda k: f"{k},1,{1 - ERROR[k]},{k % 2 == 0}"
    ),
    "stacked without a header": table("", lambda k: f"{k},err,{ERROR[k]}\n{k},u,3"),
    "units in a column": table(
        "time,value,unit", lambda k: f"{k},{volts(ERROR[k]).replace(' ', ',')}"
    ),
    "a topic that starts far down": (
        lines("time,/a/x,/loop/error", lambda k: f"{k / 1000},1.5,", range(3500))
        + lines("", lambda k: f"{4 + k / 10},,{ERROR[k]}"),
        0.1,
        {},
    ),
    "a faster topic on rows of its own": table(
        "__time,/imu/z,/pid/err",
        lambda k: (
            f"{1.75e9 + k / 4},,{ERROR[k]}\n"
            + "\n".join(f"{1.75e9 + k / 4 + late},{OTHER[k]}," for late in (0.05, 0.11, 0.2))
        ),
        step=0.25,
    ),
    "other topics marked NaN": table(
        "time,a,error", lambda k: f"{k},nan,{ERROR[k]}\n{k + 0.3},1.5,nan"
    ),
    "setpoint and measurement on separate rows": table(
        "time,sp,pv", lambda k: f"{k - 0.1},{OTHER[k]},\n{k},,{OTHER[k] - ERROR[k]}"
    ),
    "a setpoint in two rows of three": table(
        "time,sp,pv", lambda k: f"{k},{'' if k % 3 == 2 else 4},{4 - ERROR[k]}"
    ),
    "a time for each channel, at two rates": table(
        "Time,SP,Time,PV",
        lambda k: (f"{2 * k},{k}," if k < 100 else ",,") + f"{k},{k // 2 - ERROR[k]}",
    ),
    "changing prefixes": table("time,error", lambda k: f"{k},{volts(ERROR[k])}"),
    "changing units of time": table(
        "time,error",
        lambda k: f"{f'{250 * k} ms' if k < 4 else f'{k / 4} s'},{ERROR[k]}",
        step=0.25,
    ),
    "a setpoint in another unit": table(
        "time,SP [V],PV [mV]", lambda k: f"{k},0.05,{50 - ERROR[k]}"
    ),
    "numbered channels": table(
        "x-axis,2,4\nsecond,Volt,Ampere",
        lambda k: f"{k * 2e-6:+E},{ERROR[k]},{OTHER[k]}",
        step=2e-6,
        error="2",
    ),
    "numbered channels without units": table(
        "time,0,1,2", lambda k: f"{k},{OTHER[k]},{OTHER[k]},{ERROR[k]}", error="2"
    ),
    "an increment below its name": table(
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1.2e-03,2.000000e-06",
        lambda k: f"{k},{OTHER[k]},{ERROR[k]},",
        step=2e-6,
        error="CH2",
    ),
    "a stated rate": table("# Sample rate: 2.5 kHz\nerror", lambda k: f"{ERROR[k]}", step=4e-4),
    "a stated interval and an index": table(
        "Sampling interval,20 ms\nNo,Ch A", lambda k: f"{k + 1},{ERROR[k]}", step=0.02
    ),
    "a stated step shows the unit": table(
        "dt = 0.005\ntime,error", lambda k: f"{5 * k},{ERROR[k]}", step=0.005
    ),
    "the time outranks a converter's rate": table(
        "Sample rate: 48000 Hz\ntime,error", lambda k: f"{k / 10},{ERROR[k]}", step=0.1
    ),
    "the time by its unit alone": table(
        "Zeitachse,Kanal A\n(us),(V)", lambda k: f"{8 * k},{ERROR[k]}", step=8e-6
    ),
    "Windows file times": table(
        "time,error", lambda k: f"{133_900_000_000_000_000 + 10**6 * k},{ERROR[k]}", step=0.1
    ),
    "a slow logger": table("time,error", lambda k: f"{900 * k},{ERROR[k]}", step=900),
    "LabVIEW": (
        labview("One", "X_Value\tForce\tLag", lambda k: f"{k / 250}\t{OTHER[k]}\t{ERROR[k]}"),
        0.004,
        {"error": "Lag"},
    ),
    "LabVIEW without times": (
        labview("No", "X_Value\tForce\tLag", lambda k: f"\t{OTHER[k]}\t{ERROR[k]}"),
        0.004,
        {"error": "Lag"},
    ),
    "LabVIEW at two rates": (
        labview(
            "Multi",
            "X_Value\tForce\tX_Value\tLag",
            lambda k: (f"{k / 50}\t{OTHER[k]}" if k < 40 else "\t") + f"\t{k / 250}\t{ERROR[k]}",
        ),
        0.004,
        {"error": "Lag"},
    ),
    "TwinCAT": (
        twincat((4, 4), lambda k: f"{4 * k};{k % 9};{4 * k};{ERROR[k]}".replace(".", ",")),
        0.004,
        {"error": "Lag"},
    ),
    "TwinCAT at two rates": (
        twincat(
            (10, "0,25"),
            lambda k: (
                (f"{10 * k};{k}" if k < 5 else ";") + f";{k / 4};{ERROR[k]}".replace(".", ",")
            ),
        ),
        0.00025,
        {"error": "Lag"},
    ),
    "a monitor's stamps and labels": table(
        "", lambda k: f"{clock(k / 20)} -> sp: 3 pv: {3 - ERROR[k]:.3f}", step=0.05
    ),
    "a monitor's stamps and a header": table(
        f"{clock(0)} -> Ready\n{clock(0)} -> pwm,error",
        lambda k: f"{clock(k / 20)} -> {k},{ERROR[k]}",
        step=0.05,
    ),
    "a monitor's stamps and bare values": table(
        "", lambda k: f"[{clock(k / 20)}] {ERROR[k]}", step=0.05
    ),
    "a monitor's stamps show the unit of the device's time": table(
        "", lambda k: f"{clock(k // 3 * 0.03)} > t={777 + 10 * k} e={ERROR[k]}", step=0.01
    ),
    "a label on each line": table(
        "", lambda k: f">millis:{10 * k}\n>target:3\n>actual:{3 - ERROR[k]:.3f}", step=0.01
    ),
    **{
        f"dates as {form}": table(
            "time,error",
            lambda k, f=form: f"{START + timedelta(minutes=k):{f}},{ERROR[k]}",
            step=60,
        )
        for form in ("%Y/%m/%d/%H:%M:%S", "%d.%m.%Y / %H:%M", "%d/%b/%Y:%H:%M:%S")
    },
    "a name without its unit or its index": table(
        "time (us), gyro[0] (deg/s), gyro[1] (deg/s), cmd[0], cmd[1]",
        lambda k: f"{500 * k}, {OTHER[k]}, {ERROR[k]}, 1, 2",
        step=5e-4,
        error="gyro[1]",
    ),
    "a name without its suffix": table(
        "t,speed_rpm,load_nm", lambda k: f"{k},{ERROR[k]},{OTHER[k]}", error="speed"
    ),
}


@pytest.fixture
def read(tmp_path):
    def run(text, columns=(), **options):
        (tmp_path / "log").write_text(text, encoding="utf-8")
        return read_log(tmp_path / "log", Options(dict(columns), **options))

    return run


@pytest.mark.parametrize("name", LOGS)
def test_every_shape_gives_the_same_samples(read, name):
    text, step, columns = LOGS[name]
    log = read(text, columns)
    found = set_clock(log.time, log.error)
    np.testing.assert_allclose(log.error[found.rows], ERROR, atol=1e-9)
    np.testing.assert_allclose(found.time / step, ROWS, atol=1e-3)


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        (HOME, {}, "(?s)stacked.*sensor.fan.*sensor.oven"),
        (HOME, {"error": "state"}, "(?s)stacked.*sensor.oven"),
        (INFLUX, {}, "(?s)lag.a.*lag.b.*amps.b"),
        (INFLUX, {"error": "lag"}, "Several columns fit"),
        (lines("t,x,y1", lambda k: f"{k},{'ab'[k % 2]},{NOISE[k]}"), {}, "stacked"),
        (LOGS["TwinCAT"][0], {}, "(?s)Current.*Lag"),
        (LOGS["LabVIEW"][0], {}, "(?s)Force.*Lag"),
        (lines("t,e,a", lambda k: f"{k},{ERROR[k]},{'' if k else 2}"), {"angle": "a"}, "--turn"),
        (lines("time,No,a", lambda k: f"{k},{k},"), {}, "error was not found"),
        (lines("time,speed,Error", lambda k: f"{k},{ERROR[k]},0"), {}, "error was not found"),
        (lines("t,e", lambda k: f"{k},{ERROR[k]} {'°C' if k % 3 else '°F'}"), {}, "°C and °F"),
        (lines("time,error", lambda k: f"{50 * k},{ERROR[k]}"), {}, "50 s apart.*--time-unit"),
        (lines("time,e", lambda k: f"{2 * 10**9 + 4000 * k},{ERROR[k]}"), {}, "--time-unit"),
        (lines("time,e", lambda k: f"{9 * 10**7 + 10 * k},{ERROR[k]}"), {}, "--time-unit"),
        (lines("loop time,error", lambda k: f"{5 + NOISE[k]},{ERROR[k]}"), {}, "not a time"),
        (lines("a,error", lambda k: f"{OTHER[k]},{ERROR[k]}"), {"time": "a"}, "not a time"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_doubts_are_put_to_the_user(read, text, columns, message):
    with pytest.raises(InputError, match=message):
        read(text, columns)


def test_a_series_that_starts_far_down_is_found(read):
    first = lines("id,value,time", lambda k: f"fan,{k % 7},{k}", range(4000))
    text = first + lines("", lambda k: f"oven,{ERROR[k]},{k}")
    with pytest.raises(InputError, match=r"(?s)fan.*oven"):
        read(text)
    np.testing.assert_array_equal(read(text, {"error": "oven"}).error, ERROR)


def test_shuffled_rows_are_still_a_time(read):
    order = np.random.default_rng(0).permutation(COUNT)
    log = read(lines("time,error", lambda k: f"{k},{ERROR[k]}", order))
    np.testing.assert_array_equal(log.error[set_clock(log.time, log.error).rows], ERROR)


def test_a_doubtful_command_is_left_out_with_a_note(read):
    log = read(lines("time,error,pwm 1,pwm 2", lambda k: f"{k},{ERROR[k]},1,2"))
    assert log.command is None
    assert "--command" in log.notes[0]


def test_a_stacked_command_comes_along(read):
    log = read(LOGS["stacked in turns, under names that tell their roles"][0])
    np.testing.assert_array_equal(log.command, OTHER)


def test_only_a_preamble_counts_as_skipped(read):
    text = LOGS["numbered channels"][0]
    assert not read(text, {"error": "2"}).skipped
    assert read(f"Scope 3\n\n{text}", {"error": "2"}).skipped == {"before the data": 2}


@pytest.mark.parametrize("pause", [None, 10**5], ids=["restarts", "gaps"])
def test_recordings_can_be_chosen(read, pause):
    text = "".join(
        lines(
            "time,sp,pv",
            lambda k, n=n: f"{k + n * (pause or 0)},{'' if k % 9 else n},{OTHER[k]}",
            range(length),
        )
        for n, length in enumerate((60, 150, 90))
    )
    log = read(text)
    for number, index, length in ((None, 1, 150), (1, 0, 60), (3, 2, 90)):
        found = set_clock(log.time, log.error, number)
        np.testing.assert_allclose(log.error[found.rows], index - OTHER[:length])
        assert "3 recordings, of 60, 150, 90 rows" in found.notes[0]
    with pytest.raises(InputError, match="no recording 4"):
        set_clock(log.time, log.error, 4)


@pytest.mark.parametrize(
    ("name", "turn", "wraps"),
    [
        ("angle (deg)", 360, False),
        ("angle [°]", 360, True),
        ("theta_rad", 2 * np.pi, False),
        ("shaft (rev)", 1, False),
        ("theta", 2 * np.pi, False),
        ("theta", 2 * np.pi, True),
        ("crank", 360, True),
        ("encoder", 4096, True),
        ("encoder", 2000, True),
    ],
)
def test_the_unit_of_an_angle(read, name, turn, wraps):
    turns = 0.0917 * np.arange(COUNT)
    angle = turn * (turns % 1 if wraps else turns)
    angle = angle.astype(int) if turn > 360 else angle
    log = read(lines(f"time,error,{name}", lambda k: f"{k},{ERROR[k]},{angle[k]}"), {"angle": "3"})
    np.testing.assert_allclose(np.unwrap(log.angle), 2 * np.pi * turns, atol=0.004)


def test_an_angle_on_rows_of_its_own_is_interpolated(read):
    def rows(k):
        return f"{k},{ERROR[k]},\n{k + 0.5},,{40 * (k + 0.5) % 360}"

    log = read(lines("time,error,angle (deg)", rows), {"angle": "angle"})
    np.testing.assert_allclose(np.degrees(log.angle[1:]), 40 * np.arange(1, COUNT))


def test_an_angle_in_counts_needs_the_turn(read):
    text = lines("time,error,steps", lambda k: f"{k},{ERROR[k]},{37 * k}")
    with pytest.raises(InputError, match="--turn"):
        read(text, {"angle": "steps"})
    assert read(text, {"angle": "steps"}, turn=370).angle[10] == pytest.approx(2 * np.pi)
