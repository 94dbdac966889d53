"""The C of an exported `HybridRegulator`."""

import math

import numpy as np
from numpy.typing import NDArray

from steadyloop._base.errors import InputError
from steadyloop.export._source import Code, Precision, fill, read, renamed, wrapped
from steadyloop.gp._covariance import LINEAR, MATERN52
from steadyloop.gp._exact import Posterior
from steadyloop.hybrid import _sampler as _hybrid_sampler
from steadyloop.hybrid._law import HybridLaw, discretise
from steadyloop.hybrid._regulator import HybridRegulator
from steadyloop.law._numbers import LARGEST

# Bytes of code and maths library, for a Cortex-M4F at -O2: with a stationary term, and without.
_CODE = {"single": (3_000, 1_200), "double": (6_000, 3_500)}
_MATERN_CODE = 500  # More, for the square root and the series.
# The window has been once round the load's orbit if it comes back this close to its newest point,
# as a share of the farthest that it has been from it.
_RETURNED = 0.3


def code(regulator: HybridRegulator, name: str, precision: Precision) -> Code:
    """The C of `regulator` as it is after ``freeze()``."""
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
    tables = {
        "rho": np.array([precision.checked("rho", value) for value in settings.rho]),
        "transition": transition - precision.single * np.eye(order),
        "drive": drive,
        "first_eta": law.eta,
    }
    model_tables, model_constants = _model(posterior, precision)
    tables |= model_tables
    constants = {
        "KP": precision.checked("kp", settings.kp),
        "DT": settings.dt,
        "SATURATION": precision.checked("saturation", settings.saturation),
        "LOWEST_COMMAND": low,
        "HIGHEST_COMMAND": high,
        "JUMP_INTERVAL": settings.jump_interval,
        "MEMORY": law.memory(),
        "DEGREE": len(settings.rho) - 1,
        "ORDER": order,
        **model_constants,
        "FIRST_COMMAND": sampler.command,
        "FIRST_FEEDBACK": sampler.feedback,
        "FIRST_GAP": sampler.gap,
        "FIRST_RECOVERY": sampler.recovery,
        "HAS_STARTED": int(sampler.samples > 0),
        "SINGLE": int(precision.single),
        "LARGEST": largest,
        "HELD_FEEDBACK": _hybrid_sampler._HELD_FEEDBACK,
    }
    parts = [
        "/* ---- Settings ---- */\n",
        *(f"#define {key} ({precision.literal(value)})" for key, value in constants.items()),
        f"#define MATH(function) function{'##f' * precision.single}\n",
        *(_table(key, table, precision) for key, table in tables.items()),
        read("hybrid.c"),
    ]
    data = precision.size * sum(table.size for table in tables.values())
    return Code(
        kind="HybridRegulator",
        dt=settings.dt,
        interface=fill("hybrid.h.jinja", name, real=precision.c_type, order=order),
        source=renamed("\n".join(parts), name),
        flash_bytes=_code_bytes(posterior, precision) + data,
        ram_bytes=precision.size * (2 * order + 6),
        learnt=f"Its model is fitted to {centres} samples." if centres else "",
        cautions=_cautions(law),
    )


def _stationary_kinds(posterior: Posterior) -> list[int]:
    return [kind for kind in range(LINEAR) if posterior.weights.size and posterior.terms[kind, 0]]


def _model(
    posterior: Posterior, precision: Precision
) -> tuple[dict[str, NDArray[np.float64]], dict[str, float]]:
    """The tables and constants of the mean. Each stationary term has its own rows of the tables."""
    kinds, order = _stationary_kinds(posterior), posterior.offset.size
    shares, stretches = posterior.terms[kinds, 0], posterior.terms[kinds, 1:]
    weights = np.outer(shares, posterior.weights).ravel()
    tables = {
        "offset": posterior.offset,
        "slopes": posterior.slopes * posterior.gain[: posterior.slopes.size],
        "gain": stretches * posterior.gain,
        "centres": (stretches[:, None] * posterior.centres).reshape(-1, order),
        "weights": weights,
    }
    constants = {
        "SLOPES": posterior.slopes.size,
        "TERMS": len(kinds),
        "HAS_MATERN": int(MATERN52 in kinds),
        "CENTRES": posterior.weights.size,
        "BIAS": math.fsum([posterior.bias, *(precision.single * weights)]),
    }
    return (
        {  # C has no empty arrays.
            key: table if table.size else np.zeros((1, *table.shape[1:]))
            for key, table in tables.items()
        },
        constants,
    )


def _code_bytes(posterior: Posterior, precision: Precision) -> int:
    kinds = _stationary_kinds(posterior)
    return _CODE[precision.name][not kinds] + _MATERN_CODE * (MATERN52 in kinds)


def _table(key: str, table: NDArray[np.float64], precision: Precision) -> str:
    size = "".join(f"[{length}]" for length in table.shape)
    rows = wrapped(precision.literal(table))
    return f"static const regulator_real regulator_{key}{size} =\n{rows};\n"


def _cautions(law: HybridLaw) -> list[str]:
    centres = law.posterior.centres
    if not len(centres):
        return [
            "It has learnt nothing, so this is only the feedback. Train it, and export it again."
        ]
    cautions = ["The paper's law has no guard: it applies its model whatever the load does."]
    distances = np.linalg.norm(centres[::-1] - centres[-1], axis=1)
    if not (distances < _RETURNED * np.maximum.accumulate(distances)).any():
        cautions.append(
            f"Its window spans {law.memory():.3g} s, which seems to be less than a period of the "
            "load, and a frozen model serves only where its window has been. Raise window or "
            "jump_interval, and train it again."
        )
    return cautions
