"""Whether the paper's assumptions cover a scenario, and if not, whether `Regulator` may serve."""

from collections.abc import Callable
from typing import Any

from steadyloop._base.errors import InputError
from steadyloop.analysis._assumptions import Assumptions, check_assumptions
from steadyloop.hybrid._settings import DEFAULT_ORDER
from steadyloop.simulation._plant import Plant
from steadyloop.studies._outcome import compare
from steadyloop.studies._scenario import Scenario, naming
from steadyloop.studies._schema import HybridTable, SampledTable

_WORTHWHILE = 2.0  # The least reduction that is worth a learner in the loop.
_TRIAL_SAMPLES = 500_000  # A trial is cut to this many, which take seconds.


def assumptions_of(scenario: Scenario) -> Assumptions:
    """Check the scenario's plant against its controller's sign and limits."""
    if not isinstance(scenario.plant, Plant):
        raise InputError("The assumptions can be checked only on equations, not on an FMU.")
    table = scenario.settings.controller
    learner: dict[str, Any] = {}
    if isinstance(table, HybridTable):
        learner = {} if table.internal_model else {"order": DEFAULT_ORDER}
        keys = {"order", "internal_model", "covariance"}
        learner |= table.model_dump(include=keys, exclude_none=True)
    with naming(scenario.source):
        return check_assumptions(
            scenario.plant,
            scenario.settings.simulation.duration,
            exosystem=scenario.exosystem,
            kp=getattr(table, "kp", None) or getattr(table, "ki", None) or None,
            limits=table.limits,
            saturation=getattr(table, "saturation", None),
            **learner,
        )


def advice(scenario: Scenario, found: Assumptions, progress: Callable[[float], None]) -> list[str]:
    """Sentences on which regulator to use."""
    if found.holds:
        return [
            "The assumptions on the plant hold. Those on the Gaussian process were not refuted, "
            "but no simulation can prove them all. If they hold too, the paper's theorem covers "
            "HybridRegulator at a high gain.",
            "Regulator may serve too, and is the choice for a sampled loop with delay or noise.",
        ]
    failed = {finding.name for finding in found if finding.holds is False}
    opening = (
        "The paper's theory does not cover this loop."
        if failed
        else "No assumption was seen to fail, but not all could be checked."
    )
    if found.relative_degree is None and failed:
        return [opening, "Regulator cannot serve either: the command must reach the output."]
    sentences = [opening, _prospect(failed)]
    if failed >= {"input gain", "zero dynamics"}:
        sentences.append(
            "With an inverse response, a PID's sign is rightly opposite to the gain's."
        )
    if isinstance(scenario.settings.controller, SampledTable):
        return [*sentences, _trial(scenario, progress)]
    return [*sentences, 'To find out, run it with kind = "regulator", PID gains and simulation.dt.']


def _prospect(failed: set[str]) -> str:
    if "exosystem" in failed:
        return (
            "Regulator may still serve, but only for the part of the error that repeats, "
            "or that follows a setpoint or signals in [cues]."
        )
    if "ideal command" in failed:
        return (
            "Regulator may still serve, but no controller reaches zero error "
            "while the ideal command is out of range."
        )
    if "input gain" in failed and "zero dynamics" not in failed:
        return "Regulator may serve only once the feedback alone holds the loop stable."
    return (
        "Regulator may still serve: it needs only a loop that its PID holds stable, "
        "whatever the relative degree or the zeros."
    )


def _trial(scenario: Scenario, progress: Callable[[float], None]) -> str:
    run = scenario.settings.simulation
    duration = min(run.duration, _TRIAL_SAMPLES * (run.dt or run.duration))
    live = {"controller.kind": "regulator", "controller.shadow": None}
    trial = scenario.changed(live | {"simulation.duration": duration})
    outcome = compare(trial, progress)
    if outcome.twin_failure:
        return f"But this PID does not hold the loop, so retune it first. {outcome.twin_failure}"
    if outcome.failure:
        return f"But in a trial with this PID it failed. {outcome.failure}"
    reduction = outcome.figures()["reduction"] or 1.0
    result = (
        f"In a trial with this PID it cut the RMS error {reduction:,.1f} times."
        if reduction >= _WORTHWHILE
        else f"But in a trial with this PID it gained little: a factor of {reduction:.2g}."
    )
    return " ".join([result, *outcome.notes()])
