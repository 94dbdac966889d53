"""The data of an exported `HybridRegulator`."""

import math

import numpy as np

from steadyloop._base.errors import InputError
from steadyloop.export._source import Precision, Program, Table
from steadyloop.hybrid import _sampler as _hybrid_sampler
from steadyloop.hybrid._law import HybridLaw, discretise
from steadyloop.hybrid._regulator import HybridRegulator
from steadyloop.law.learner._state import LARGEST

# Bytes of code with the maths library, for a Cortex-M4F at -Os: with a model, and without.
_CODE = {"single": (2_100, 700), "double": (5_400, 3_000)}
# The window has been once round the load's orbit if it comes back this close to its newest point,
# as a share of the farthest that it has been from it.
_RETURNED = 0.3


def program(regulator: HybridRegulator, precision: Precision) -> Program:
    """Describe `regulator` as it is after ``freeze()``."""
    law, sampler = regulator._law, regulator._sampler
    settings, posterior = law.settings, law.posterior
    if settings.dt is None:
        raise InputError("The C needs a sample time. Give dt to HybridRegulator before training.")
    if callable(settings.rho):
        raise InputError(
            "This regulator cannot be exported: its rho is a function. Give rho as a polynomial, "
            "such as (1, 0, 1) for 1 + e^2."
        )
    order, centres = law.eta.size, posterior.weights.size
    largest = LARGEST if precision.single else _hybrid_sampler._LARGEST_SIGNAL
    low, high = precision.inward(
        max(settings.limits[0], -largest), min(settings.limits[1], largest)
    )
    transition, drive = discretise(settings, settings.dt)
    tables = [  # C has no empty arrays.
        Table("real", "rho", [precision.checked("rho", value) for value in settings.rho]),
        Table("real", "transition", transition - precision.single * np.eye(order), order),
        Table("real", "drive", drive),
        Table("real", "first_eta", law.eta),
        Table("real", "offset", posterior.offset),
        Table("real", "gain", posterior.gain),
        Table("real", "centres", posterior.centres if centres else np.zeros((1, order)), order),
        Table("real", "weights", posterior.weights if centres else [0.0]),
    ]
    data = precision.size * sum(np.size(table.rows) for table in tables)
    return Program(
        kind="HybridRegulator",
        dt=settings.dt,
        settings={
            "KP": precision.checked("kp", settings.kp),
            "DT": settings.dt,
            "SATURATION": precision.checked("saturation", settings.saturation),
            "LOWEST_COMMAND": low,
            "HIGHEST_COMMAND": high,
            "JUMP_INTERVAL": settings.jump_interval,
            "MEMORY": law.memory(),
            "DEGREE": len(settings.rho) - 1,
            "ORDER": order,
            "CENTRES": centres,
            "BIAS": math.fsum([posterior.bias, *(precision.single * posterior.weights)]),
            "FIRST_COMMAND": sampler.command,
            "FIRST_FEEDBACK": sampler.feedback,
            "FIRST_GAP": sampler.gap,
            "FIRST_RECOVERY": sampler.recovery,
            "HAS_STARTED": int(sampler.samples > 0),
        },
        tuning={"LARGEST": largest, "HELD_FEEDBACK": _hybrid_sampler._HELD_FEEDBACK},
        tables=tables,
        runtime=["common.c", "sum.c", "hybrid.c"],
        dimensions={"order": order},
        flash_bytes=_CODE[precision.name][not centres] + data,
        ram_bytes=precision.size * (2 * order + 6),
        learnt=f"Its model is fitted to {centres} samples." if centres else "",
        cautions=_cautions(law),
    )


def _cautions(law: HybridLaw) -> list[str]:
    centres = law.posterior.centres
    if not len(centres):
        return [
            "It has learnt nothing, so this is only the feedback. Train it, and export it again."
        ]
    cautions = ["The paper's law has no supervisor: it applies its model whatever the load does."]
    distances = np.linalg.norm(centres[::-1] - centres[-1], axis=1)
    if not (distances < _RETURNED * np.maximum.accumulate(distances)).any():
        cautions.append(
            f"Its window spans {law.memory():.3g} s, which seems to be less than a period of the "
            "load, and a frozen model serves only where its window has been. Raise window or "
            "jump_interval, and train it again."
        )
    return cautions
