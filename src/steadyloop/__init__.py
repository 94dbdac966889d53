"""Keep your PID, add one line, and the error that repeats is learnt away.

The names in ``__all__`` are the whole public interface. Each is imported on first use, so that a
live loop never loads the simulators, and ``steadyloop --help`` loads nothing heavy at all.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from steadyloop._base.errors import InputError as InputError
    from steadyloop.analysis._assumptions import check_assumptions as check_assumptions
    from steadyloop.analysis._ideal import ideal_command as ideal_command
    from steadyloop.export._export import export_c as export_c
    from steadyloop.hybrid._regulator import HybridRegulator as HybridRegulator
    from steadyloop.live._pid import PID as PID
    from steadyloop.live._regulator import Compensator as Compensator
    from steadyloop.live._regulator import Regulator as Regulator
    from steadyloop.live._status import Status as Status
    from steadyloop.logs._assess import assess as assess
    from steadyloop.logs._assessment import Assessment as Assessment
    from steadyloop.logs._train import train as train
    from steadyloop.logs._training import Training as Training
    from steadyloop.simulation._adapters import as_plant as as_plant
    from steadyloop.simulation._fmu import FMU as FMU
    from steadyloop.simulation._hybrid import simulate_hybrid as simulate_hybrid
    from steadyloop.simulation._iosystem import as_iosystem as as_iosystem
    from steadyloop.simulation._plant import Exosystem as Exosystem
    from steadyloop.simulation._plant import Plant as Plant
    from steadyloop.simulation._sampled import simulate as simulate
    from steadyloop.simulation._trajectory import SimulationError as SimulationError
    from steadyloop.simulation._trajectory import Trajectory as Trajectory
    from steadyloop.studies._scenario import Scenario as Scenario

_HOMES = {
    "PID": "live._pid",
    "Regulator": "live._regulator",
    "Compensator": "live._regulator",
    "Status": "live._status",
    "assess": "logs._assess",
    "Assessment": "logs._assessment",
    "train": "logs._train",
    "Training": "logs._training",
    "export_c": "export._export",
    "InputError": "_base.errors",
    "HybridRegulator": "hybrid._regulator",
    "Exosystem": "simulation._plant",
    "Plant": "simulation._plant",
    "SimulationError": "simulation._trajectory",
    "Trajectory": "simulation._trajectory",
    "check_assumptions": "analysis._assumptions",
    "ideal_command": "analysis._ideal",
    "simulate_hybrid": "simulation._hybrid",
    "FMU": "simulation._fmu",
    "Scenario": "studies._scenario",
    "as_iosystem": "simulation._iosystem",
    "as_plant": "simulation._adapters",
    "simulate": "simulation._sampled",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
