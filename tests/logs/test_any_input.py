"""Whatever the file and the flags, the command ends with figures or with a message."""

import json

import numpy as np
import pytest

CELLS = ["", "nan", "Bad", "1e308", "-0", "1e-320", "12:61", "2024-13-45", "3 kV", '"', "1,5", "é"]
HEADERS = ["time,error,op", "t,tag,value", "x,1,2", "", "dt,0.1\nerror,a,b", "Time,SP,PV\ns,V,mV"]
FLAGS = ["", "", "--dt 1", "--error 2", "--error 2 --angle 3", "--time 3", "--recording 2"]
FLAGS += ["--error 2 --signal 3", "--setpoint 3 --measurement 2 --wrap 1"]


def random_times(rng, count):
    steps = [
        np.ones(count),
        rng.exponential(size=count) ** rng.integers(1, 9),
        rng.random(count) < rng.random() ** 3,
        np.where(rng.random(count) < 0.03, rng.normal(size=count) * 50, 1),
        rng.normal(size=count),
    ][rng.integers(5)]
    return np.round(np.cumsum(steps) * 10.0 ** rng.integers(-3, 2), rng.integers(5))


def random_log(rng):
    count = rng.choice([3, 33, 40, 90])
    wave = np.sin(np.arange(count) * rng.random()) * rng.choice([0, 1, 1, 1e20])
    rows = np.c_[random_times(rng, count), wave, random_times(rng, count)].astype(str).tolist()
    for _ in range(rng.choice([0, 3, count])):
        rows[rng.integers(count)][rng.integers(3)] = rng.choice(CELLS)
    header = rng.choice(HEADERS)
    if "tag" in header:
        rows = [[row[0], rng.choice(["error", "b"]), row[1]] for row in rows]
    return "\n".join([header, *map(",".join, rows)]).replace(",", rng.choice([*",,,;\t "]))


@pytest.mark.parametrize("seed", range(4))
def test_no_log_ends_in_a_traceback(command, tmp_path, seed):
    rng, codes = np.random.default_rng(seed), set()
    for _ in range(40):
        (tmp_path / "log").write_text(random_log(rng), encoding="utf-8")
        result = command("assess", "log", "--json", *rng.choice(FLAGS).split())
        codes.add(result.code)
        if result.code:
            assert result.stderr.startswith("Error: ")
        else:
            json.dumps(json.loads(result.stdout), allow_nan=False)
    assert codes == {0, 1}
