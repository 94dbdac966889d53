"""The hybrid regulator's state, to and from the contents of a saved file."""

import dataclasses
import math
from typing import Any

import numpy as np

from steadyloop._base.errors import InputError
from steadyloop._base.saved import Arrays
from steadyloop.gp._covariance import LINEAR, NAMES, kinds_of
from steadyloop.gp._exact import Hyperparameters, Posterior
from steadyloop.hybrid._law import HybridLaw
from steadyloop.hybrid._sampler import Sampler

KIND = "HybridRegulator"
_LAW_FIELDS = ("learning", "unfitted", "fits", "failed_fits", "failure")


def pack(law: HybridLaw, sampler: Sampler) -> tuple[dict[str, Any], Arrays]:
    """Return the settings and the arrays to save."""
    if callable(law.settings.rho):
        raise InputError(
            "This regulator cannot be saved or exported: its rho is a function, and a saved file "
            "holds no code. Give rho as a polynomial, such as (1, 0, 1) for 1 + e^2."
        )
    arguments = dict(vars(law.settings))
    arrays = {name: arguments.pop(name) for name in ("dynamics", "drive")}
    arrays |= {"eta": law.eta, "inputs": law.window.inputs, "targets": law.window.targets}
    arrays |= {name: np.asarray(value) for name, value in law.posterior._asdict().items()}
    settings = {
        "arguments": arguments,
        "law": {name: getattr(law, name) for name in _LAW_FIELDS},
        "hyperparameters": law.process.hyperparameters,
        "sampler": dataclasses.asdict(sampler),
    }
    return settings, arrays


def arguments(settings: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    """Return the constructor's arguments."""
    return {**settings["arguments"], "internal_model": (arrays["dynamics"], arrays["drive"])}


def restore(law: HybridLaw, sampler: Sampler, settings: dict[str, Any], arrays: Arrays) -> None:
    """Put the saved state into a fresh `law` and `sampler`. Raises if any of it does not fit."""
    _assign(law, _LAW_FIELDS, settings["law"])
    _assign(sampler, tuple(vars(sampler)), settings["sampler"])
    order, kept, fitted = law.eta.size, arrays["targets"].size, arrays["weights"].size
    arrays = Posterior._field_defaults | arrays  # Formats 1 and 2 have only the default covariance.
    kinds = kinds_of(law.settings.covariance)
    shapes = {
        "eta": (order,),
        "inputs": (kept, order),
        "targets": (kept,),
        "offset": (order,),
        "gain": (order,),
        "centres": (fitted, order),
        "weights": (fitted,),
        "bias": (),
        "factor": (fitted, fitted),
        "prior_variance": (),
        "terms": (len(NAMES), 2 if arrays["terms"].shape[-1:] == (2,) else 1 + order),
        "slopes": (order if fitted and LINEAR in kinds else 0,),
    }
    for name, shape in shapes.items():  # Compiled code checks no index.
        array = arrays[name]
        finite = np.isfinite(array).all() or (name == "prior_variance" and not fitted)
        if array.shape != shape or array.dtype != np.float64 or not finite:
            raise ValueError(f"{name} is not a finite array of shape {shape}")
    law.eta = arrays["eta"]
    law.window.inputs, law.window.targets = arrays["inputs"], arrays["targets"]
    parts: list[Any] = [arrays[n] if shapes[n] else float(arrays[n]) for n in Posterior._fields]
    law.posterior = Posterior(*parts)
    if fitted and np.flatnonzero(law.posterior.terms[:, 0]).tolist() != kinds:
        raise ValueError("the model's terms are not those of its covariance")
    if settings["hyperparameters"] is not None:
        signal, noise, *lists = settings["hyperparameters"]
        found = Hyperparameters(signal, noise, *map(tuple, lists))
        lengths, shares = found.length_scale, found.shares
        if not all(0 < value < math.inf for value in (signal, noise, *lengths, *shares)):
            raise ValueError("a hyperparameter is not positive")
        if (len(shares), len(lengths)) != (len(kinds), law.process.length_count(order)):
            raise ValueError("the hyperparameters are not those of its covariance")
        law.process.hyperparameters = found


def _assign(target: object, names: tuple[str, ...], values: dict[str, Any]) -> None:
    for name in names:
        value = values[name]
        if type(value) is not type(getattr(target, name)) or (
            isinstance(value, float) and not math.isfinite(value)
        ):
            raise ValueError(f"{name} is {value!r:.40}")
        setattr(target, name, value)
