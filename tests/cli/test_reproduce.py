import contextlib
import io
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from steadyloop import Scenario
from steadyloop.cli._app import main
from steadyloop.report._style import panels, to_pdf
from steadyloop.studies._paper import RIVALS

# Feedback-only RMS error over the last third, from SciPy's Radau at rtol 1e-10; least reduction.
EXPECTED = {
    "lorenz-kp500": (0.134000, 1000),
    "lorenz-kp700": (0.0960674, 1000),
    "duffing": (0.0417362, 15),
    "bioreactor": (1.26895, 10),
}


@pytest.fixture(scope="module")
def reproduced(tmp_path_factory):
    folder, printed = tmp_path_factory.mktemp("paper"), io.StringIO()
    with contextlib.redirect_stdout(printed), pytest.raises(SystemExit) as ending:
        main(["reproduce", "--out", str(folder)])
    assert not ending.value.code
    return folder, printed.getvalue()


def last_third(folder, name):
    table = np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True)
    assert table.dtype.names[:4] == ("time", "error", "command", "feedforward")
    assert np.diff(table["time"]).max() < 0.01 + 1e-9
    return table[table["time"] >= 2 * table["time"][-1] / 3]


def rms_error(folder, name):
    table = last_third(folder, name)
    return np.sqrt(np.trapezoid(table["error"] ** 2, table["time"]) / np.ptp(table["time"]))


def test_the_published_results(reproduced):
    folder, printed = reproduced
    for name, (alone, least) in EXPECTED.items():
        assert rms_error(folder, f"{name}-feedback-only") == pytest.approx(alone, rel=1e-3)
        assert rms_error(folder, name) < alone / least
        assert f"{alone:.4g}" in printed
    assert rms_error(folder, "duffing-window100") < EXPECTED["duffing"][0] / 1000
    assert last_third(folder, "bioreactor")["command"].max() == 45
    substrate = last_third(folder, "bioreactor-open-loop")["S"]
    assert [substrate.min(), substrate.max()] == pytest.approx([0.758, 3.637], abs=1e-3)


def test_which_covariance_wins_where(reproduced):
    folder, printed = reproduced

    def gain(name, covariance):  # Over the paper's.
        return rms_error(folder, name) / rms_error(folder, f"{name}-{covariance}")

    assert gain("lorenz-kp500", "linear") > 25
    assert max(gain("duffing", "linear"), gain("bioreactor", "linear")) < 0.5
    assert min(gain("lorenz-kp500", "matern52"), gain("duffing", "matern52")) > 1.2
    both = "squared_exponential+linear"
    assert gain("lorenz-kp500", both) > 3
    assert gain("duffing", both) > 0.9
    assert "linear on Lorenz; matern52 on Duffing;" in printed
    shown = re.search(r"^linear +([\d,]+)x +([\d.]+)x +about (\d)x", printed, re.MULTILINE)
    for text, name, close in zip(shown.groups(), RIVALS, (0.005, 0.005, 0.15), strict=True):
        reduction = EXPECTED[name][0] / rms_error(folder, f"{name}-linear")
        assert float(text.replace(",", "")) == pytest.approx(reduction, rel=close)


def test_the_bioreactor_is_given_to_the_one_digit_that_holds(reproduced):
    assert re.search(r"Bioreactor +1.269 +about 0.1 +about 10x", reproduced[1])


def test_the_page(reproduced, render):
    folder, _ = reproduced
    page = render(folder / "report.html", width=375)
    assert page.images == len(list(folder.glob("*.png"))) == 8
    assert (page.broken_images, page.overflows) == (0, False)
    assert "from 31.4 to 47.39" in page.text
    assert re.findall(r"paper's Figure (\d)", page.text) == list("234678")
    # Lemma 1 allows a risk of 5%, if its assumption on the targets is met.
    shares = re.findall(r"^(\w+).*\s([\d.]+)%\s+(?:about )?([\d.]+)%$", page.text, re.MULTILINE)
    assert [(name, float(own) >= 95, float(ideal) >= 95) for name, own, ideal in shares] == [
        ("Lorenz", True, True),
        ("Duffing", True, True),
        ("Bioreactor", False, True),
    ]


def test_the_scenario_files_that_it_writes_give_its_runs(reproduced):
    folder, _ = reproduced
    assert {path.stem for path in folder.glob("*.toml")} == {"lorenz", "duffing", "bioreactor"}
    run = Scenario.load(folder / "duffing.toml").run()
    assert run.rms_error() == pytest.approx(rms_error(folder, "duffing"), rel=1e-3)


def test_a_pdf_has_vectors_and_embedded_fonts():  # .ci/wheel runs the whole of --pdf.
    with panels() as (figure, (axes,)):
        axes.plot([1, 2])
    content = to_pdf(figure)
    marks = (b"%PDF", b"/FontFile2", b"/Type3", b"/Subtype /Image", b"/CreationDate")
    assert [mark in content for mark in marks] == [True, True, False, False, False]


def test_a_file_in_place_of_the_folder_is_refused(command, tmp_path):
    (tmp_path / "taken").write_text("mine")
    outcome = command("reproduce", "--out", "taken")
    assert (outcome.code, (tmp_path / "taken").read_text()) == (1, "mine")
    assert "taken" in outcome.stderr


def test_the_benchmark_compares_runs_of_equal_accuracy():
    benchmark = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "paper_speed.py"))
    result = benchmark["measure"](duration=9.0, repeats=1)
    assert result["steadyloop_rms_error"] == pytest.approx(result["baseline_rms_error"], rel=0.01)
