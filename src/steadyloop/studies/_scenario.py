"""A study as one file: the plant, the exosystem, the controller and the run."""

import copy
import dataclasses
import tomllib
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import Any, cast

from steadyloop._base.controller import Controller, LearningController
from steadyloop._base.errors import InputError
from steadyloop._base.files import StrPath
from steadyloop.gp._covariance import checked_covariance
from steadyloop.hybrid._regulator import HybridRegulator
from steadyloop.hybrid._settings import checked_internal_model
from steadyloop.live._pid import PID
from steadyloop.live._regulator import Regulator
from steadyloop.simulation._adapters import as_process
from steadyloop.simulation._cues import Cue, Cues
from steadyloop.simulation._fmu import FMU, has_variable
from steadyloop.simulation._hybrid import simulate_hybrid
from steadyloop.simulation._plant import Exosystem, Plant
from steadyloop.simulation._process import Continuous
from steadyloop.simulation._sampled import Sampling, close_loop
from steadyloop.simulation._trajectory import Trajectory
from steadyloop.studies._equations import Equations
from steadyloop.studies._schema import Document, HybridTable, OpenLoopTable, SampledTable, validate
from steadyloop.studies._tables import read_tables, with_changes

_SAMPLED_ONLY = ("delay", "noise", "resolution")


class Scenario:
    """A checked scenario file, ready to run. Make one with `load`.

    Attributes
    ----------
    plant : Plant or FMU
    exosystem : Exosystem

    Examples
    --------
    >>> scenario = Scenario.load("tank.toml").changed({"controller.kp": 3.0})  # doctest: +SKIP
    >>> scenario.run().rms_error()  # doctest: +SKIP
    """

    def __init__(
        self, tables: dict[str, Any], source: str = "scenario", fmu: StrPath | None = None
    ) -> None:
        self._source, self._fmu = source, fmu
        with naming(source):
            self._tables = with_changes(tables, {})
            self._settings = validate(self._tables)
            self._sampling = self._check_run()
            self._equations = Equations(self._settings.plant, self._settings.exosystem)
            self.plant: Plant | FMU = self._build_plant()
            self.exosystem: Exosystem = self._equations.exosystem()
            self._cues = self._build_cues()
            if isinstance(table := self._settings.controller, HybridTable):
                self._check_hybrid(table)

    @property
    def settings(self) -> Document:
        """The file's keys as attributes, defaults included: ``settings.controller.kp``."""
        return self._settings

    @property
    def source(self) -> str:
        """The file's name, as it was given."""
        return self._source

    @property
    def title(self) -> str:
        """The file's ``title``, or else its name without the folder."""
        return self._settings.title or self._source.replace("\\", "/").rpartition("/")[2]

    @property
    def fmu(self) -> Path | None:
        """The FMU that stands in for the plant's equations, if any."""
        return None if self._fmu is None else Path(self._fmu)

    def to_dict(self) -> dict[str, Any]:
        """Return a copy of the tables as they were written, with any changes."""
        return copy.deepcopy(self._tables)

    @classmethod
    def load(
        cls, path: StrPath, changes: Mapping[str, Any] | None = None, *, fmu: StrPath | None = None
    ) -> "Scenario":
        """Read a scenario file. Reading and running it executes no code of the file's.

        Parameters
        ----------
        path : str or path
            The TOML file.
        changes : mapping, optional
            Settings that override the file's, as for `changed`.
        fmu : str or path, optional
            A co-simulation FMU that takes the place of ``plant.dynamics``. This does run code.
        """
        tables = read_tables(path)
        with naming(str(path)):
            tables = with_changes(tables, changes or {})
        return cls(tables, str(path), fmu)

    def changed(self, changes: Mapping[str, Any]) -> "Scenario":
        """Return a copy with other settings.

        A key is dotted, as in ``"plant.parameters.mass"``, or any ending of that which is
        unambiguous, as in ``"mass"``. The value None removes a setting.
        """
        with naming(self._source):
            tables = with_changes(self._tables, changes)
        return Scenario(tables, self._source, self._fmu)

    def controller(self, *, learn: bool = True) -> Any:
        """Build the file's controller, untrained. With ``learn=False`` it is the feedback alone."""
        table = self._settings.controller
        if isinstance(table, OpenLoopTable):
            return _Constant(table.command)
        return self._regulator(table, learn)

    def _regulator(self, table: SampledTable | HybridTable, learn: bool) -> LearningController:
        dt: Any = self._settings.simulation.dt  # Only a hybrid controller may lack one.
        given = table.model_dump(exclude={"kind", "limits", "bias"}, exclude_none=True)
        with naming(f"{self._source}: [controller]"):
            if isinstance(table, HybridTable):
                if table.rho is not None:
                    given["rho"] = self._equations.gain(table.rho, "controller.rho")
                given["learn"] = learn and table.learn
                return HybridRegulator(**given, limits=table.limits, dt=dt)
            gains = {field.name: given.pop(field.name) for field in dataclasses.fields(PID)}
            learn = learn and table.kind == "regulator"
            pid = PID(**gains)
            return Regulator(pid, dt=dt, limits=table.limits, learn=learn, **given)

    def run(
        self,
        controller: Controller | None = None,
        *,
        progress: Callable[[float], None] | None = None,
    ) -> Trajectory:
        """Simulate the scenario, or raise `SimulationError` with the run so far.

        Parameters
        ----------
        controller : object with ``step(error)``, optional
            Takes the place of the file's, and comes back trained. It is given the file's cues.
        progress : callable, optional
            Called now and then with the fraction done.
        """
        controller = self.controller() if controller is None else controller
        with naming(self._source):
            if self._sampling is None:
                run = self._settings.simulation
                return simulate_hybrid(
                    cast(Plant, self.plant), cast(HybridRegulator, controller), run.duration,
                    exosystem=self.exosystem, output_step=run.output_step, progress=progress,
                )  # fmt: skip
            if isinstance(self.plant, Plant):
                model = self._equations.model()
                process: Any = Continuous.of(self.plant, self.exosystem, model)
            else:
                process = as_process(self.plant, self.exosystem, self._sampling.dt)
            lack = self._cues.unheard(controller)
            if lack and self._settings.controller.kind == "regulator":
                warnings.warn(f"The cues are left out, because {lack}.", stacklevel=2)
            cues = None if lack else self._cues
            return close_loop(process, controller, self._sampling, cues, progress)

    def __reduce__(self) -> tuple[Any, ...]:
        return Scenario, (self._tables, self._source, self._fmu)

    def _check_run(self) -> Sampling | None:
        """How the loop is sampled, or None for a run in continuous time."""
        run, table = self._settings.simulation, self._settings.controller
        if run.dt is not None:
            if run.output_step:
                raise InputError("simulation.output_step is for continuous time. Drop it, or dt.")
            given = run.model_dump(exclude={"output_step"})
            resting = getattr(table, "initial_command", None) or 0.0
            with naming("[simulation]"):
                return Sampling(**given, limits=table.limits, initial_command=resting)
        if not isinstance(table, HybridTable) or self._fmu:
            raise InputError("simulation.dt is missing. Give the controller's sample time.")
        for name in _SAMPLED_ONLY:
            if getattr(run, name):
                raise InputError(f"simulation.{name} needs a sampled loop. Give simulation.dt too.")
        return None

    def _check_hybrid(self, table: HybridTable) -> None:
        self._equations.gain(table.rho or 1.0, "controller.rho")
        with naming("[controller]"):
            if table.covariance is not None:
                checked_covariance(table.covariance)
            if table.internal_model is not None:
                checked_internal_model(table.order, table.internal_model)

    def _build_cues(self) -> Cues:
        def cue(text: str | float, key: str) -> Cue | bool:
            if isinstance(text, bool):
                return text
            if isinstance(self.plant, FMU) and has_variable(self.plant, str(text)):
                return str(text)
            return self._equations.cue(text, key)

        given: dict[str, Any] = {
            key: [cue(item, f"cues.{key}") for item in text]
            if isinstance(text, list)
            else cue(text, f"cues.{key}")
            for key, text in self._settings.cues.model_dump(exclude_none=True).items()
        }
        if (bias := getattr(self._settings.controller, "bias", None)) is not None:
            given["bias"] = cue(bias, "controller.bias")
        with naming("[cues]"):
            states, parameters = len(self.exosystem.names), self.exosystem.parameters
            return Cues(**given, exosystem_states=states, parameters=parameters)

    def _build_plant(self) -> Plant | FMU:
        table = self._settings.plant
        if self._fmu is not None:
            if table.dynamics:
                raise InputError("plant.dynamics and the FMU are two plants. Remove one.")
            starts = self._equations.start_values
            return FMU(self._fmu, input=table.input, output=table.output, parameters=starts)
        if not table.dynamics:
            raise InputError(
                "plant.dynamics is missing. Give the rate of each state, or an FMU with --fmu."
            )
        if table.input not in (None, "u"):
            raise InputError("plant.input names a variable of an FMU. Here the command is 'u'.")
        return self._equations.plant()


def shipped(name: str) -> Scenario:
    """One of the scenarios in the package's ``scenarios`` folder."""
    return Scenario(tomllib.loads(shipped_file(name).decode()), f"{name}.toml")


def shipped_file(name: str) -> bytes:
    """The file of a shipped scenario, even if the package is in a zip file."""
    return (resources.files("steadyloop.studies") / "scenarios" / f"{name}.toml").read_bytes()


class _Constant:
    def __init__(self, command: float) -> None:
        self.command = command

    def step(self, _error: float) -> float:
        return self.command


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Put `place` before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}{'' if place.endswith(']') else ':'} {error}") from None
