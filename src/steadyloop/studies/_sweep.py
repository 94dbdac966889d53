"""Running one scenario over many settings, with a table that is the same however it was run."""

import csv
import hashlib
import io
import json
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from steadyloop._base.errors import InputError
from steadyloop._base.files import csv_text, write_file
from steadyloop.simulation._fmu import UnloadableFMU
from steadyloop.simulation._trajectory import Trajectory
from steadyloop.studies._journal import Journal, Row
from steadyloop.studies._outcome import compare, envelope
from steadyloop.studies._scenario import Scenario
from steadyloop.studies._workers import run_locally, run_on_cluster, usable_cores

TABLE, JOURNAL = "sweep.csv", "journal.jsonl"
RESULT_COLUMNS = (
    "status",
    "rms_error",
    "rms_error_feedback_only",
    "reduction",
    "peak_error",
    "share_at_limits",
    "phase",
    "period",
    "diverged_at",
    "message",
)
_ENVELOPE_BINS = 60  # Each run's error over time, in enough detail to draw and little to store.
_CRASHED = {"status": "crashed", "message": "The process died whenever it took this run."}


class Sweep:
    """One run of `scenario` for each of the changes in `cases`, kept in `folder`."""

    def __init__(self, scenario: Scenario, cases: list[dict[str, Any]], folder: Path) -> None:
        self.scenario, self.cases, self.folder = scenario, cases, folder
        identity = scenario.settings.model_dump(exclude={"title", "units"}, exclude_defaults=True)
        identity["the list of runs"] = _digest(json.dumps(self.cases, default=str).encode())
        self._fmu_digest = _digest(scenario.fmu.read_bytes()) if scenario.fmu else None
        if self._fmu_digest:
            identity["the FMU"] = self._fmu_digest
        identity.pop("sweep", None)
        self._journal = Journal(folder / JOURNAL, identity)
        # A crash may be the machine's fault, so it is never final. Old journals hold some.
        self._rows = {n: row for n, row in self._journal.rows.items() if row["status"] != "crashed"}

    @property
    def rows(self) -> list[Row]:
        """The finished runs, in order."""
        return [self._rows[number] for number in sorted(self._rows)]

    def finish(
        self,
        workers: int | None,
        scheduler: str | None,
        progress: Callable[[float], None],
        notify: Callable[[str], None] = lambda news: None,
    ) -> None:
        """Do the runs that are still missing, and write the table. `notify` explains any wait."""
        tables = self.scenario.changed({"sweep": None}).to_dict()
        fmu = self.scenario.fmu and self.scenario.fmu.resolve()
        tasks = {
            number: _Task(tables, case, fmu, self._fmu_digest)
            for number, case in enumerate(self.cases)
            if number not in self._rows
        }
        if tasks:
            if scheduler is None:
                results = run_locally(_perform, tasks, workers or usable_cores())
            else:
                results = run_on_cluster(_perform, tasks, scheduler, notify)
            with closing(results):
                for number, result in results:
                    row = self._rows[number] = {"run": number, **(result or _CRASHED)}
                    if row["status"] != "crashed":
                        self._journal.add(row)
                    progress(len(self._rows) / len(self.cases))
        write_file(self.folder / TABLE, self._table())

    def ranked(self) -> list[Row]:
        """The runs from the worst: those that failed, earliest first, then by falling error."""

        def rank(row: Row) -> tuple[int, float]:
            if row["status"] == "completed":
                return 2, -(row["rms_error"] or 0.0)
            return (0, row["diverged_at"]) if row["status"] == "diverged" else (1, 0.0)

        return sorted(self.rows, key=rank)

    def _table(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["run", *self.cases[0], *RESULT_COLUMNS])
        for row in self.rows:
            cells = [row["run"], *self.cases[row["run"]].values(), *map(row.get, RESULT_COLUMNS)]
            writer.writerow(csv_text(cell) if isinstance(cell, str) else cell for cell in cells)
        return text.getvalue()


@dataclass(frozen=True)
class _Task:
    """One run, as plain data for another process."""

    tables: dict[str, Any]
    changes: dict[str, Any]
    fmu: Path | None = None
    fmu_digest: str | None = None


def _perform(task: _Task) -> Row:
    """Do one run. It is "invalid" if its settings are at fault, and "crashed" otherwise."""
    try:
        if task.fmu and _digest(task.fmu.read_bytes()) != task.fmu_digest:
            raise UnloadableFMU(f"{task.fmu} is another FMU on this worker. Copy yours there.")
        base = Scenario(task.tables, fmu=task.fmu)
        try:
            scenario = base.changed(task.changes)
            outcome = compare(scenario)
        except InputError as error:
            status = "crashed" if isinstance(error, UnloadableFMU) else "invalid"
            return {"status": status, "message": str(error).removeprefix(f"{base.source}: ")}
    except Exception as error:  # One run must not cost the sweep.
        return {"status": "crashed", "message": f"{type(error).__name__}: {error}"}
    duration = scenario.settings.simulation.duration

    def outline(run: Trajectory | None) -> list[float | None]:
        values = [] if run is None else envelope(run, duration, _ENVELOPE_BINS).tolist()
        return [float(f"{value:.3g}") if value < 1e300 else None for value in values]

    figures = outcome.figures()
    return figures | {
        "message": " ".join([figures["message"], *outcome.notes()]).strip(),
        "duration": duration,
        "envelope": outline(outcome.run),
        "envelope_feedback_only": outline(outcome.twin),
    }


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
