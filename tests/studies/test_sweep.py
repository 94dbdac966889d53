"""Sweeps: their plan, their table, and their survival of killed processes."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import numpy as np
import psutil
import pytest
from scipy import stats

from steadyloop import InputError, Scenario
from steadyloop.report._sweep import _spread_figure, _worst_figure
from steadyloop.studies._sweep import Sweep, _perform, _Task
from steadyloop.studies._sweep_plan import parse_axis, plan
from steadyloop.studies._workers import run_locally

# Under proportional control the error settles at pole / (pole + kp), if that sum is positive.
LAG = """
plant.output = "y"
plant.initial = { y = 0 }
plant.dynamics = { y = "u - pole*y" }
plant.parameters = { pole = 1 }
exosystem.reference = 1
controller = { kind = "pid", kp = 1 }
simulation = { duration = 30, dt = 0.005, noise = 1e-6 }

[sweep]
samples = 8
vary = { controller.kp = [-4, 1, 3], pole = "uniform(0.5, 2)" }
"""
SWEEP = [sys.executable, "-m", "steadyloop", "sweep", "lag.toml", "--out"]
PATIENCE = 120  # Seconds. Only a test that is failing waits this long.


@pytest.fixture(autouse=True)
def lag(tmp_path):
    (tmp_path / "lag.toml").write_text(LAG)
    return Scenario.load(tmp_path / "lag.toml")


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "lag.toml").write_text(LAG)
    subprocess.run([*SWEEP, "out", "--workers", "1"], cwd=folder, check=True, capture_output=True)
    return folder / "out"


@contextmanager
def started(arguments, folder, **options):
    with subprocess.Popen(arguments, cwd=folder, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def finished_runs(folder):
    journal = folder / "journal.jsonl"
    lines = journal.read_text().split("\n")[1:-1] if journal.exists() else []
    return [json.loads(line)["run"] for line in lines]


def test_the_table_matches_the_closed_form_and_divergence_is_a_row(undisturbed):
    rows = list(csv.DictReader((undisturbed / "sweep.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["diverged"] * 8 + ["completed"] * 16
    for row in rows[8:]:
        gain, pole = float(row["controller.kp"]), float(row["plant.parameters.pole"])
        assert float(row["rms_error"]) == pytest.approx(pole / (pole + gain), rel=1e-4)


def test_the_page_shows_the_spread_and_the_worst_case(undisturbed, render):
    page = render(undisturbed / "report.html", width=375)
    assert (page.images, page.broken_images, page.overflows) == (2, 0, False)
    assert "with kp = -4" in page.text


def test_a_killed_sweep_resumes_with_nothing_lost_or_repeated(undisturbed, command, tmp_path):
    out = tmp_path / "out"
    with started([*SWEEP, "out", "--workers", "2"], tmp_path) as sweep:
        wait_for(lambda: len(finished_runs(out)) >= 3)
        workers = psutil.Process(sweep.pid).children()

    def gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(map(gone, workers)))
    before = finished_runs(out)
    assert len(before) < 24
    with (out / "journal.jsonl").open("a") as journal:
        journal.write('{"run": 23, "sta')

    for change, named in (("--set=noise=0.1", "simulation.noise"), ("--seed=1", "list of runs")):
        refusal = command("sweep", "lag.toml", "--out", "out", change)
        assert refusal.code == 1
        assert f"{named} has changed" in refusal.stderr

    (tmp_path / "lag.toml").write_text(f"# A comment changes nothing.{LAG}")
    assert f"{len(before)} of 24" in command("sweep", "lag.toml", "--out=out", "--workers=1").stdout
    assert finished_runs(out)[: len(before)] == before
    assert sorted(finished_runs(out)) == list(range(24))
    assert (out / "sweep.csv").read_bytes() == (undisturbed / "sweep.csv").read_bytes()


def test_ctrl_c_ends_a_sweep_quietly_and_keeps_its_runs(tmp_path):
    # A shell starts a background job with Ctrl-C ignored, but a handler is not inherited.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    arguments = [*SWEEP, "out", "--workers", "1", "--samples", "1000"]
    with started(arguments, tmp_path, stderr=subprocess.PIPE, start_new_session=True) as sweep:
        signal.signal(signal.SIGINT, previous)
        wait_for(lambda: finished_runs(tmp_path / "out"))
        os.killpg(sweep.pid, signal.SIGINT)  # As a terminal does: the workers get it too.
        _, complaints = sweep.communicate(timeout=PATIENCE)
    assert (sweep.returncode, complaints.strip()) == (130, b"")
    assert finished_runs(tmp_path / "out")


def test_a_journal_from_a_newer_release_is_refused(lag, tmp_path):
    (tmp_path / "journal.jsonl").write_text('{"steadyloop_sweep": 2, "identity": {}}\n')
    with pytest.raises(InputError, match="newer steadyloop"):
        Sweep(lag, plan(lag), tmp_path)


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address, and a function that starts a worker for it."""
    # Left to its defaults, Dask listens on every interface and looks for a public route.
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    dask, record = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    with ExitStack() as stack:
        scheduler = [*dask, "scheduler", *private, "--port", "0", "--scheduler-file", record]
        stack.enter_context(started(scheduler, tmp_path))
        wait_for(lambda: record.exists() and record.read_text().endswith("}"))
        address = json.loads(record.read_text())["address"]
        assert address.startswith("tcp://127.0.0.1:")
        worker = [*dask, "worker", address, *private, "--no-nanny", "--nthreads", "1"]
        yield address, lambda folder=tmp_path: stack.enter_context(started(worker, folder))


def test_a_cluster_that_loses_a_worker_gives_the_same_table(undisturbed, lag, cluster, tmp_path):
    address, start_worker = cluster
    first = start_worker()

    def replace_the_worker(done):
        if done == 2 / 24:  # The first has been alone so far, so it is certain to hold work.
            start_worker()
            first.kill()

    Sweep(lag, plan(lag), tmp_path / "out").finish(None, address, replace_the_worker)
    assert first.wait() != 0
    assert sorted(finished_runs(tmp_path / "out")) == list(range(24))
    assert (tmp_path / "out/sweep.csv").read_bytes() == (undisturbed / "sweep.csv").read_bytes()


def test_an_empty_cluster_is_announced_and_another_release_is_refused(lag, cluster, tmp_path):
    address, start_worker = cluster
    other = tmp_path / "other/steadyloop"
    other.mkdir(parents=True)
    (other / "__init__.py").write_text("__version__ = '0.9'")
    news = []

    def notify(text):
        news.append(text)
        start_worker(other.parent)

    with pytest.raises(InputError, match=r"has steadyloop 0\.9"):
        Sweep(lag, plan(lag), tmp_path / "out").finish(None, address, print, notify)
    assert "no workers" in news[0]
    assert finished_runs(tmp_path / "out") == []


def test_a_task_that_kills_its_process_does_not_stop_the_others():
    assert dict(run_locally(os._exit, {0: 1, 1: 1}, workers=1)) == {0: None, 1: None}


def test_a_crash_is_not_final_and_fails_the_command(undisturbed, command, monkeypatch, tmp_path):
    def here(function, tasks, workers):
        tried.append(list(tasks))
        yield from ((n, None if n in dying else function(task)) for n, task in tasks.items())

    monkeypatch.setattr("steadyloop.studies._sweep.run_locally", here)
    tried, dying, out = [], {9}, tmp_path / "out"
    outcome = command("sweep", "lag.toml", "--out", "out")
    assert (outcome.code, "1 of 24 runs crashed. Run 9" in outcome.stderr) == (1, True)
    assert 9 not in finished_runs(out)
    assert ",crashed," in (out / "sweep.csv").read_text()

    with (out / "journal.jsonl").open("a") as journal:  # As the first release recorded it.
        journal.write('{"run": 9, "status": "crashed", "message": "The process died."}\n')
    dying.clear()
    assert command("sweep", "lag.toml", "--out", "out").code == 0
    assert tried[1] == [9]
    assert (out / "sweep.csv").read_bytes() == (undisturbed / "sweep.csv").read_bytes()


def test_a_setting_that_does_not_vary_gets_no_plot(lag, tmp_path):
    def labels(folder, **axes):
        sweep = Sweep(lag.changed({"duration": 1}), cases(lag, **axes), tmp_path / folder)
        for number, case in enumerate(sweep.cases):
            sweep._rows[number] = {"run": number, **_perform(_Task(sweep.scenario.to_dict(), case))}
        return [axes.get_xlabel() for axes in _spread_figure(sweep).axes]

    assert labels("two", pole="2", kp="1,3", ki="1,1") == ["controller.kp"]
    assert labels("one", pole="2") == ["run"]


def test_a_long_sweep_is_drawn_in_days(lag, tmp_path):
    long = lag.changed({"units.time": "h", "duration": 96, "dt": 0.1})
    sweep = Sweep(long, cases(lag, pole="2"), tmp_path / "long")
    sweep._rows[0] = {"run": 0, **_perform(_Task(long.to_dict(), sweep.cases[0]))}
    (axes,) = _worst_figure(sweep, sweep.rows[0]).axes
    assert (axes.get_xlabel(), axes.get_xlim()) == ("Time (days)", (0, 4))
    assert 3.9 < axes.lines[0].get_xdata()[-1] < 4


def test_a_drawn_value_that_is_invalid_is_a_row(lag):
    row = _perform(_Task(lag.to_dict(), {"simulation.noise": -1.0}))
    assert row["status"] == "invalid"
    assert row["message"].startswith("simulation.noise is -1.0")


def test_a_scheduler_needs_an_address(command):
    outcome = command("sweep", "lag.toml", "--out", "out", "--scheduler", "")
    assert (outcome.code, "tcp://HOST:PORT" in outcome.stderr) == (1, True)


def cases(scenario, samples=None, **axes):
    vary = {key: parse_axis(text) for key, text in axes.items()}
    return plan(scenario.changed({"sweep.vary": vary, "sweep.samples": samples}))


@pytest.mark.parametrize(
    ("key", "text", "values"),
    [
        ("kp", "1,2.5", [1, 2.5]),
        ("kp", "[1, 2]", [1, 2]),
        ("kp", ".5", [0.5]),
        ("kp", "geomspace(1, 100, 3)", [1, 10, 100]),
        ("delay", "linspace(0, 4, 3)", [0, 2, 4]),
        ("kind", "pid,regulator", ["pid", "regulator"]),
        ("limits", "[-1,1],[0,2]", [[-1, 1], [0, 2]]),
    ],
)
def test_a_grid_is_read_from_the_command_line(lag, key, text, values):
    assert [next(iter(case.values())) for case in cases(lag, **{key: text})] == values


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("uniform(1, 3)", stats.uniform(1, 2)),
        ("loguniform(1, 100)", stats.loguniform(1, 100)),
        ("normal(5, 2)", stats.norm(5, 2)),
    ],
)
def test_samples_follow_their_distribution_whatever_else_is_varied(lag, text, law):
    alone = [case["controller.kp"] for case in cases(lag, 2000, kp=text)]
    both = np.array([list(case.values()) for case in cases(lag, 2000, pole=text, kp=text)])
    assert stats.kstest(alone, law.cdf).pvalue > 0.001
    assert both[:, 1].tolist() == alone
    assert abs(np.corrcoef(both.T)[0, 1]) < 0.1


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({}, "nothing is varied"),
        ({"poll": "1,2"}, "Did you mean 'pole'"),
        ({"kp": "1,two"}, "controller.kp is 'two'"),
        ({"kp": "unifrom(1, 2)"}, "Did you mean 'uniform'"),
        ({"kp": "uniform(2, 1)"}, "too low"),
        ({"kp": "linspace(1, 2)"}, "first, last, count"),
        ({"kp": "linspace(1, 2, 1e9)"}, "count"),
        ({"kp": "linspace(1, 2, 1000)", "ki": "linspace(1, 2, 1000)"}, "1,000,000 runs"),
        ({"kp": "1,2", "samples": 5}, "nothing is random"),
    ],
)
def test_a_bad_plan_is_refused_before_any_run(lag, axes, message):
    with pytest.raises(InputError, match=message):
        cases(lag, **axes)
