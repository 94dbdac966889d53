"""The three examples of Harry, Guay, Wang and Braatz, run from their scenario files."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import NDArray

from steadyloop.analysis._assumptions import Assumptions
from steadyloop.analysis._ideal import ideal_command
from steadyloop.gp._covariance import DEFAULT_COVARIANCE, NAMES
from steadyloop.gp._exact import GaussianProcess
from steadyloop.hybrid._model import Array, HybridModel
from steadyloop.simulation._plant import Plant
from steadyloop.simulation._trajectory import Trajectory
from steadyloop.studies._scenario import Scenario, shipped
from steadyloop.studies._verdict import assumptions_of

EXAMPLES = ("lorenz", "duffing", "bioreactor")

_ALONE = {"controller.learn": False}
_LAW_KEYS = ("kp", "rho", "saturation", "order", "jump_interval", "window")
_OPEN_LOOP = {
    **{f"controller.{key}": None for key in _LAW_KEYS},
    "controller.kind": "open-loop",
    "controller.command": 20.0,
    "simulation.dt": 0.01,
}
# Each run: its scenario file, and what is changed in that.
RUNS: dict[str, tuple[str, Mapping[str, object]]] = {
    "lorenz-kp500": ("lorenz", {}),
    "lorenz-kp500-feedback-only": ("lorenz", _ALONE),
    "lorenz-kp700": ("lorenz", {"controller.kp": 700}),
    "lorenz-kp700-feedback-only": ("lorenz", {"controller.kp": 700, **_ALONE}),
    "duffing": ("duffing", {}),
    "duffing-feedback-only": ("duffing", _ALONE),
    "duffing-window100": ("duffing", {"controller.window": 100}),
    "bioreactor": ("bioreactor", {}),
    "bioreactor-feedback-only": ("bioreactor", _ALONE),
    "bioreactor-open-loop": ("bioreactor", _OPEN_LOOP),
}
COVARIANCES = (*NAMES, "squared_exponential+linear")
# For each example's run as printed, the name of its run with each covariance.
RIVALS = {
    name: {each: name if each == DEFAULT_COVARIANCE else f"{name}-{each}" for each in COVARIANCES}
    for name in ("lorenz-kp500", "duffing", "bioreactor")
}
RUNS |= {
    rival: (RUNS[name][0], {"controller.covariance": covariance})
    for name, rivals in RIVALS.items()
    for covariance, rival in rivals.items()
    if rival != name
}
# In these, rounding decides where some fits end, and the loop carries the difference on. Compiled
# sums round differently on each processor, so their figures hold to one digit.
SENSITIVE = ("duffing-window100", "bioreactor")
# Each run that learns, and the one that it is measured against.
_BASELINES = {
    "lorenz-kp500": "lorenz-kp500-feedback-only",
    "lorenz-kp700": "lorenz-kp700-feedback-only",
    "duffing": "duffing-feedback-only",
    "duffing-window100": "duffing-feedback-only",
    "bioreactor": "bioreactor-feedback-only",
}
# So high that the feed is at its limit whenever the substrate is short, and exact otherwise.
_NEAR_INFINITE_GAIN = 1e5
# For Lemma 1. The ideal command's slope against eta is not known, so this is a generous guess.
RISK, LIPSCHITZ = 0.05, 1e4
BOUNDED = tuple(RIVALS)  # The runs whose bound is worked out.


@dataclass(frozen=True)
class Comparison:
    """RMS errors over the last third of a run."""

    name: str
    feedback_only: float
    learning: float

    @property
    def reduction(self) -> float:
        return self.feedback_only / self.learning


@dataclass(frozen=True, eq=False)
class Coverage:
    """Lemma 1's `bound` and the feedforward's `miss` of the ideal command, at each row of a run."""

    bound: Array
    miss: Array
    late: NDArray[np.bool_]  # The last third, over which the two shares are taken.
    share: float  # Of the rows, in which the bound holds.
    share_if_ideal: float  # The same, had the targets been the ideal command, as the lemma assumes.


@dataclass(frozen=True, eq=False)
class Reproduction:
    """Every run by name, and for each example its ideal command and its assumptions."""

    runs: dict[str, Trajectory]
    ideal: dict[str, Array]  # At the times of the example's runs.
    coverage: dict[str, Coverage]  # For the runs in `BOUNDED`.
    assumptions: dict[str, Assumptions]
    high_gain_error: float  # The bioreactor's, with no learning and a near-infinite gain.

    @property
    def comparisons(self) -> list[Comparison]:
        return [
            Comparison(name, self.runs[baseline].rms_error(), self.runs[name].rms_error())
            for name, baseline in _BASELINES.items()
        ]

    def reductions(self, name: str) -> dict[str, float]:
        """Return each covariance's reduction on one of the `RIVALS`."""
        alone = self.runs[_BASELINES[name]].rms_error()
        return {each: alone / self.runs[run].rms_error() for each, run in RIVALS[name].items()}


def reproduce(progress: Callable[[float], None]) -> Reproduction:
    """Run everything, and call `progress` now and then with the fraction done."""
    runs: dict[str, Trajectory] = {}
    ideal: dict[str, Array] = {}
    coverage: dict[str, Coverage] = {}
    assumptions: dict[str, Assumptions] = {}

    def advance(fraction: float = 0.0) -> None:
        progress((len(runs) + len(ideal) + fraction) / (len(RUNS) + len(EXAMPLES)))

    for name, (example, changes) in RUNS.items():
        scenario = shipped(example).changed(changes)
        if name in BOUNDED:
            runs[name], models = _with_models(scenario, advance)
        else:
            runs[name] = scenario.run(progress=advance)
        if example not in ideal:
            plant, time = cast(Plant, scenario.plant), runs[name].time
            assumptions[example] = assumptions_of(scenario)
            ideal[example] = ideal_command(plant, time, exosystem=scenario.exosystem)
            advance()
        if name in BOUNDED:
            coverage[name] = _coverage(runs[name], models, ideal[example])
    high_gain = shipped("bioreactor").changed({"controller.kp": _NEAR_INFINITE_GAIN, **_ALONE})
    return Reproduction(runs, ideal, coverage, assumptions, high_gain.run().rms_error())


def _with_models(
    scenario: Scenario, progress: Callable[[float], None]
) -> tuple[Trajectory, list[HybridModel]]:
    """Run `scenario`, and keep the model that was in use in each interval."""
    regulator = scenario.controller()
    models: list[HybridModel] = [regulator.model]

    def after_jump(done: float) -> None:
        models.append(regulator.model)
        progress(done)

    return scenario.run(regulator, progress=after_jump), models


def _coverage(run: Trajectory, models: list[HybridModel], ideal: Array) -> Coverage:
    """Set each model's bound beside its error, and do the same for a model trained on `ideal`."""
    eta = np.column_stack([run[f"eta{i + 1}"] for i in range(models[0].inputs.shape[1])])
    jumps, late = np.flatnonzero(np.diff(run["jump"])), run.time >= 2 * run.time[-1] / 3
    bound, covered, process = np.empty(len(run)), np.zeros(len(run), bool), GaussianProcess()
    for count, rows in enumerate(np.split(np.arange(len(run)), jumps + 1)):
        model, points = models[count], eta[rows]
        bound[rows] = model.error_bound(points, delta=RISK, lipschitz=LIPSCHITZ)
        if late[rows].any():
            targets = ideal[jumps[count - len(model.targets) : count]]  # One sample at each jump.
            if process.fit(model.inputs, targets).succeeded and process.posterior:
                refitted = HybridModel(model.inputs, targets, process.posterior)
                miss = np.abs(refitted.predict(points)[0] - ideal[rows])
                covered[rows] = miss <= refitted.error_bound(
                    points, delta=RISK, lipschitz=LIPSCHITZ
                )
    miss = np.abs(run.feedforward - ideal)
    return Coverage(
        bound, miss, late, float(np.mean((miss <= bound)[late])), float(covered[late].mean())
    )
