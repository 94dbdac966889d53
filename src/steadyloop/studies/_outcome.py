"""A scenario run with learning and without, and the figures that compare the two."""

import json
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np

from steadyloop._base.controller import Controller, Learner
from steadyloop._base.files import write_file
from steadyloop.analysis._ideal import growth_along, trace
from steadyloop.analysis._model import Model
from steadyloop.live._regulator import Regulator
from steadyloop.simulation._plant import Plant, Vector
from steadyloop.simulation._trajectory import SimulationError, SimulationStopped, Trajectory
from steadyloop.studies._scenario import Scenario

SUMMARY_VERSION = 1
TRAJECTORY, SUMMARY, REGULATOR = "trajectory.csv", "summary.json", "regulator.steadyloop"

_SATURATED = 0.05  # The share of time at a limit from which the reader should know of it.
_GROWING = 10.0  # An error this many times its earlier size is on its way to diverging.
_LEAD_IN = 2.0  # Before u* is shown, in lengths of what is shown, for its transient to die away.
_IDEAL_POINTS = 600
_IDEAL_STEPS = 15_000  # Of the integrator: a few seconds at most.


@dataclass(frozen=True)
class Outcome:
    """A run and its twin under feedback alone. A run that failed is there as far as it got."""

    scenario: Scenario
    controller: Controller
    run: Trajectory
    failure: SimulationError | None
    twin: Trajectory | None  # None when the controller does not learn.
    twin_failure: SimulationError | None
    cautions: tuple[str, ...]

    @property
    def late(self) -> float:
        """The time from which errors are measured: the last third of the run."""
        return self.scenario.settings.simulation.duration * 2 / 3

    @property
    def learner(self) -> Learner | None:
        """The controller, if it learns."""
        learns = self.twin is not None and isinstance(self.controller, Learner)
        return cast(Learner, self.controller) if learns else None

    @property
    def expected_reduction(self) -> float | None:
        """What a learner in shadow expects to gain once it is live. None for any other."""
        learner = self.learner
        if isinstance(learner, Regulator) and learner.shadow and not self.failure:
            return learner.status.expected_reduction
        return None

    def figures(self) -> dict[str, Any]:
        """The result in a few values. None stands for one that does not exist."""
        run, failure = self.run, self.failure
        error = None if failure else run.rms_error()
        alone = self.twin.rms_error() if self.twin and not self.twin_failure else None
        late = run.time >= self.late
        limits = self.scenario.settings.controller.limits or (-math.inf, math.inf)
        limited = (run.command <= limits[0]) | (run.command >= limits[1])
        status = self.learner.status if self.learner else None
        values = {
            "status": _status(failure),
            "rms_error": error,
            "rms_error_feedback_only": alone,
            "reduction": alone / error if alone and error else None,
            "peak_error": None if failure else float(np.abs(run.error[late]).max()),
            "share_at_limits": None if failure else float(limited[late].mean()),
            "phase": getattr(status, "phase", None),
            "period": getattr(status, "period", None),
            "diverged_at": failure.time if failure else None,
            "message": str(failure or ""),
        }
        return {name: _finite(value) for name, value in values.items()}

    def notes(self) -> list[str]:
        """What a reader should know before trusting the figures."""
        notes = list(self.cautions)
        if self.twin_failure:
            notes.append(f"Under feedback alone: {self.twin_failure}")
        if self.failure:
            return notes
        share = self.figures()["share_at_limits"]
        if share >= _SATURATED:
            notes.append(
                f"The command is at a limit for {share:.0%} of the last third. "
                "The actuator is too small for this load, or the loop is unstable."
            )
        first, middle, last = (np.abs(part).max() for part in _thirds(self.run.error))
        if last > _GROWING * middle and middle > _GROWING * first > 0:
            notes.append("The error grows throughout the run, so the loop is probably unstable.")
        return notes

    def phases(self) -> list[tuple[float, str, str]]:
        """When the learner entered each phase, and why."""
        events = self.run.events
        if self.twin is None or "phase" not in events:
            return []
        columns = (events[name].tolist() for name in ("time", "phase", "reason"))
        return list(zip(*columns, strict=True))

    def ideal_command(self, start: float) -> tuple[Vector, Vector] | None:
        """Times from `start` to the end and u* at each, or None if the plant has none to find.

        A sampled controller must give it early, by its delay and half a sample, and so it is here.
        """
        scenario, run = self.scenario, self.run
        if not isinstance(scenario.plant, Plant):
            return None
        settings, end = scenario.settings.simulation, float(run.time[-1])
        # Starting from the run's own state, a little earlier, keeps a long run cheap.
        first = int(np.searchsorted(run.time, start - _LEAD_IN * (end - start)))
        state = np.array([values[first] for values in run.states.values()])
        x, w, _ = np.split(
            state, np.cumsum([len(scenario.plant.names), len(scenario.exosystem.names)])
        )
        early = (settings.delay + 0.5) * (settings.dt or 0.0)
        shown = np.linspace(start, end, _IDEAL_POINTS)
        before = np.linspace(run.time[first], start + early, _IDEAL_POINTS // 4, endpoint=False)
        model = Model(scenario.plant, scenario.exosystem, end - before[0], (-math.inf, math.inf))
        with np.errstate(all="ignore"):
            orbit = trace(model, x, np.r_[before, shown + early], _IDEAL_STEPS, w)
            if orbit.stop or growth_along(model, orbit).stable is False:
                return None
        return shown, orbit.command[len(before) :]

    def write(self, folder: Path) -> list[str]:
        """Write the trajectory, the trained regulator and the summary, and return their names."""
        self.run.write_csv(folder / TRAJECTORY)
        trained = None if self.failure else self.learner
        if trained:
            trained.save(folder / REGULATOR)
        summary = {
            "version": SUMMARY_VERSION,
            **self.figures(),
            "measured_from": self.late,
            "samples": len(self.run),
            "regulator": REGULATOR if trained else None,
            "notes": self.notes(),
            "phases": [{"time": t, "phase": p, "reason": r} for t, p, r in self.phases()],
            "settings": _finite(self.scenario.settings.model_dump(exclude={"sweep"})),
            "expected_reduction": _finite(self.expected_reduction),
        }
        write_file(folder / SUMMARY, json.dumps(summary, indent=2, allow_nan=False) + "\n")
        return [TRAJECTORY, SUMMARY, *[REGULATOR] * bool(trained)]


def compare(scenario: Scenario, progress: Callable[[float], None] = lambda done: None) -> Outcome:
    """Run `scenario`, and if its controller learns, run it again with the same noise without."""
    table = scenario.settings.controller
    learns = table.kind == "regulator" or getattr(table, "learn", False)
    controller, share = scenario.controller(), 0.6 if learns else 1.0
    twin, twin_failure = None, None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        run, failure = _attempt(scenario, controller, lambda done: progress(share * done))
        cautions = tuple(dict.fromkeys(str(warning.message) for warning in caught))
        if learns:
            feedback = scenario.controller(learn=False)
            twin, twin_failure = _attempt(
                scenario, feedback, lambda done: progress(share + (1 - share) * done)
            )
    return Outcome(scenario, controller, run, failure, twin, twin_failure, cautions)


def envelope(run: Trajectory, duration: float, bins: int) -> Vector:
    """The RMS error in each of `bins` equal stretches of `duration`, NaN where there is none."""
    inside = run.time < duration
    index = np.minimum((run.time[inside] * (bins / duration)).astype(int), bins - 1)
    with np.errstate(all="ignore"):
        squares = np.bincount(index, run.error[inside] ** 2, bins) / np.bincount(
            index, minlength=bins
        )
    return np.sqrt(squares)


def _attempt(
    scenario: Scenario, controller: Controller, progress: Callable[[float], None]
) -> tuple[Trajectory, SimulationError | None]:
    try:
        return scenario.run(controller, progress=progress), None
    except SimulationError as failure:
        return failure.partial, failure


def _status(failure: SimulationError | None) -> str:
    if failure is None:
        return "completed"
    return "stopped" if isinstance(failure, SimulationStopped) else "diverged"


def _thirds(values: Vector) -> list[Vector]:
    return np.array_split(values, 3) if len(values) >= 3 else [values] * 3


def _finite(value: Any) -> Any:
    """`value` with None for each infinity and NaN, which JSON cannot hold."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
