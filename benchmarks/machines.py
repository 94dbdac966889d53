"""Five realistic machines: the PID alone, steadyloop told and untold, and a specialist.

The machines are the scenarios that ``steadyloop demo NAME`` runs.
"""

import cmath
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import optimize

from benchmarks.rivals import tunings
from benchmarks.specialists import Canceller, FixedFeedforward, IterativeLearning
from steadyloop import SimulationError
from steadyloop.studies._outcome import envelope
from steadyloop.studies._scenario import shipped

DRAWS = (1, 2)  # Each is other speeds, moves, pauses or weather, and other noise.
ALONE, UNTOLD, TOLD, SPECIALIST = "PID alone", "Untold", "Told", "Specialist"
STRETCHES = 20  # Of a run, in each of which the error is compared with the PID's.
_TRACE_POINTS = 400


@dataclass(frozen=True)
class Machine:
    cue: str
    plant: Callable  # Of s and the scenario's parameters: the linear part, without the delay.
    specialist: type
    knows: dict
    grid: dict
    fitted: dict = field(default_factory=dict)  # In its place: gains, with the plant's true values.


def _motor(s, p):
    return p["torque_constant"] / (p["inertia"] * s + 0.002) / (p["current_lag"] * s + 1)


def _axis(s, p):
    return 1e6 / (p["mass"] * s * s + 12 * s + 60) / (p["drive_lag"] * s + 1)


def _servo(s, p):
    mechanics = s * (p["inertia"] * s + p["viscous"])
    return 1e3 * p["torque_constant"] / mechanics / (p["current_lag"] * s + 1)


def _room(s, p):
    walls = p["to_walls"] ** 2 / (p["wall_capacity"] * s + p["to_walls"] + p["insulation"])
    air = p["air_capacity"] * s + p["to_walls"] + p["windows"] - walls
    return 1 / air / (p["radiator_lag"] * s + 1)


def _table(s, p):
    mode = s * s + 2 * p["damping"] * p["natural"] * s + p["natural"] ** 2
    return 1e6 / p["mass"] / mode / (p["coil_lag"] * s + 1)


MACHINES = {
    "cogging": Machine(
        "The rotor's angle", _motor, Canceller, {"orders": (1, 12, 24, 36)},
        {"rate": (8, 12, 16)},
    ),
    "move": Machine(
        "Each move's start", _axis, IterativeLearning, {"length": 0.7, "cutoff": 100},
        {"gain": (0.2, 0.3, 0.45)},
    ),
    "servo": Machine(
        "The setpoint", _servo, FixedFeedforward, {}, {},
        {"speed": 6e-5, "acceleration": 2e-5, "friction": 0.16},
    ),
    "room": Machine(
        "The time of day", _room, Canceller, {"orders": (1, 2, 3, 4, 5, 6)},
        {"rate": (0.008, 0.016, 0.032)},
    ),
    "fans": Machine(
        "Both fans' angles", _table, Canceller, {"orders": (1, 2)}, {"rate": (2, 4, 8)}
    ),
}  # fmt: skip


def inverse_of(name, scenario):
    """``1 / plant + PID``. The hold adds half a sample to the delay."""
    pid, run = scenario.settings.controller, scenario.settings.simulation
    plant, parameters = MACHINES[name].plant, dict(scenario.plant.parameters)
    kp, ki, kd, lag, dt = pid.kp, pid.ki, pid.kd, pid.derivative_filter, run.dt
    delay = (run.delay + 0.5) * dt

    def inverse(s):
        rate = (1 - cmath.exp(-s * dt)) / dt
        feedback = kp + ki / rate + kd * rate / (1 + lag * rate)
        return cmath.exp(s * delay) / plant(s, parameters) + feedback

    return inverse


def run_specialist(name, scenario, tuning):
    machine, dt = MACHINES[name], scenario.settings.simulation.dt
    pid, inverse = scenario.controller(learn=False), inverse_of(name, scenario)
    return scenario.run(machine.specialist(pid, inverse, dt, **machine.knows, **tuning))


def _fitted_specialist(name, scenario):
    """Least squares on the very error that is scored."""
    start = MACHINES[name].fitted

    def tuning(factors):
        return dict(zip(start, (factors * list(start.values())).tolist(), strict=True))

    def late_error(factors):
        return np.array_split(run_specialist(name, scenario, tuning(factors)).error, 3)[-1]

    best = optimize.least_squares(late_error, np.ones(len(start)), diff_step=0.02, ftol=1e-3).x
    return tuning(best), run_specialist(name, scenario, tuning(best))


def _best_specialist(name, scenario):
    if MACHINES[name].fitted:
        return _fitted_specialist(name, scenario)
    runs = []
    for tuning in tunings(MACHINES[name].grid):
        try:
            runs.append((tuning, run_specialist(name, scenario, tuning)))
        except SimulationError:  # This tuning is unstable.
            continue
    return min(runs, key=lambda pair: pair[1].rms_error())


def _outline(run):
    """The lowest and highest error in each of many short stretches."""
    parts = np.array_split(run.error, _TRACE_POINTS)
    return [[float(part.min()) for part in parts], [float(part.max()) for part in parts]]


def contest(name):
    """A row for each method and draw. The specialist is tuned afresh for each."""
    rows = []
    for draw in DRAWS:
        scenario = shipped(name).changed({"draw": draw, "simulation.seed": draw})
        settings, duration = scenario.settings, scenario.settings.simulation.duration
        untold = scenario.changed({"cues": None})
        tuning, specialist = _best_specialist(name, scenario)
        runs = {
            ALONE: untold.run(untold.controller(learn=False)),
            UNTOLD: untold.run(),
            TOLD: scenario.run(),
            SPECIALIST: specialist,
        }
        pid = envelope(runs[ALONE], duration, STRETCHES)
        for method, run in runs.items():
            levels = envelope(run, duration, STRETCHES)
            row = {
                "machine": name,
                "method": method,
                "rms": run.rms_error(),
                "reduction": runs[ALONE].rms_error() / run.rms_error(),
                "peak": float(np.abs(run.error).max() / np.abs(runs[ALONE].error).max()),
                "worst_stretch": float(np.max(levels / np.maximum(pid, np.mean(pid**2) ** 0.5))),
            }
            if draw == DRAWS[0]:
                row |= {
                    "title": scenario.title,
                    "units": settings.units.model_dump(),
                    "duration": duration,
                    "tuning": tuning,
                    "levels": levels.tolist(),
                    "outline": _outline(run),
                    "reference": run["reference"][:: len(run) // _TRACE_POINTS].tolist(),
                }
            rows.append(row)
    return rows


def measure():
    return {"rows": [row for name in MACHINES for row in contest(name)]}
