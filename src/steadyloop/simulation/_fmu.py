"""A co-simulation FMU as a plant, through FMPy."""

import contextlib
import difflib
import math
import numbers
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from steadyloop._base.errors import InputError
from steadyloop._base.files import StrPath, import_extra
from steadyloop.simulation._process import Process, ProcessStopped, Signals

_REAL_TYPES = ("Real", "Float64", "Float32")
# Statuses of a call. After an error an FMU may only be freed, and after a fatal one not even that.
_ERROR, _FATAL = 3, 4
_WHOLE_TYPES = [f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)]
_READABLE_TYPES = (*_REAL_TYPES, *_WHOLE_TYPES, "Integer", "Boolean")
_STRUCTURAL = "structuralParameter"


class UnloadableFMU(InputError):
    """This machine could not unpack or load the FMU. Another, or a later try, might."""


class FMU:
    """A plant exported from a modelling tool, in FMI 2 or 3 for co-simulation.

    An FMU holds machine code, which runs with your rights. Use only one that you trust. It needs
    ``pip install "steadyloop[fmu]"``.

    Parameters
    ----------
    path : str or path
        The ``.fmu`` file.
    input, output : str, optional
        The variables for the command and the measurement. Either may be left out if the FMU has
        only one real scalar of that kind.
    parameters : mapping of str to float, optional
        Start values, by the FMU's names and in its units.

    Examples
    --------
    >>> motor = FMU("Motor.fmu", input="voltage", output="speed")  # doctest: +SKIP
    """

    def __init__(
        self,
        path: StrPath,
        *,
        input: str | None = None,
        output: str | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        self.path = Path(path)
        self.parameters = dict(parameters or {})
        self._description = self._describe()
        self._variables = {variable.name: variable for variable in self._description.modelVariables}
        self.input = self._real("input", input, "input")
        self.output = self._real("output", output, None if output else "output")
        for name, value in self.parameters.items():
            self._check_parameter(name, value)

    def _real(self, role: str, name: str | None, causality: str | None) -> str:
        """The name of a real scalar of that causality: `name`, or else the only one."""
        variables = [v for v in self._variables.values() if causality in (None, v.causality)]
        scalars = [v.name for v in variables if v.type in _REAL_TYPES and _size(v) == 1]
        unfit = [v for v in variables if v.name not in scalars]
        for variable in unfit:
            if variable.name == name or not (name or scalars):
                size = _size(variable)
                kind = f"an array of {size} values" if size != 1 else f"of type {variable.type}"
                raise InputError(
                    f"{self.path}: the {role} {variable.name!r} is {kind}, and a loop needs one "
                    "real number. Export the FMU with a scalar for it."
                )
        return self._choose(role, name, scalars)

    def _check_parameter(self, name: str, value: Any) -> None:
        variables = self._variables.values()
        settable = [
            v.name for v in variables if v.start is not None and v.variability != "constant"
        ]
        variable = self._variables[self._choose("parameter", name, settable)]
        if not isinstance(value, numbers.Real):
            return
        if variable.shape:
            remedy = "Give a list, from Python."
            raise InputError(f"{self.path}: the parameter {name!r} is an array. {remedy}")
        if variable.type not in (*_REAL_TYPES, "String") and not float(value).is_integer():
            remedy = f"Give a whole number, not {value!r}."
            raise InputError(f"{self.path}: the parameter {name!r} is a {variable.type}. {remedy}")

    def _describe(self) -> Any:
        fmpy = _fmpy()
        if not self.path.is_file():
            raise InputError(f"{self.path} is not a file. Name an .fmu file.")
        try:
            description = fmpy.read_model_description(str(self.path), validate=False)
        except Exception as error:  # FMPy raises plain exceptions, as well as those of zip and XML.
            raise InputError(f"{self.path} is not a readable FMU ({error}).") from error
        if description.coSimulation is None or description.fmiVersion.startswith("1"):
            raise InputError(f"{self.path} is not FMI 2 or 3 for co-simulation. Export it as that.")
        return description

    def _choose(self, role: str, name: str | None, choices: list[str]) -> str:
        if name in choices or (name is None and len(choices) == 1):
            return name or choices[0]
        listed = ", ".join(difflib.get_close_matches(name or "", choices) or choices[:20])
        problem = f"has no {role} {name!r}" if name else f"has {len(choices)} {role}s"
        raise InputError(f"{self.path} {problem}. Name one of: {listed or 'none'}.")


class CoSimulation(Process):
    """One run of an FMU, unpacked into a folder of its own."""

    def __init__(self, fmu: FMU) -> None:
        self._fmu = fmu
        self._cleanup = contextlib.ExitStack()
        self._version_3 = fmu._description.fmiVersion.startswith("3")
        self._status = 0  # The worst that a call has returned.

    def begin(self) -> Signals:
        try:
            self._instantiate()
        except Exception as error:
            raise UnloadableFMU(f"{self._fmu.path} could not be loaded: {error}") from error
        try:
            self._initialise()
            self._set, self._input = self._port("set", self._fmu.input)
            self._get, self._output = self._port("get", self._fmu.output)
            return 0.0, float(self._get(self._output)[0])
        except Exception as error:
            self._note(error)
            raise InputError(f"{self._fmu.path} could not be started: {error}") from error

    def advance(self, start: float, end: float, command: float, load: float) -> Signals:
        try:
            self._set(self._input, [command + load])
            result = self._instance.doStep(start, end - start)
            output = float(self._get(self._output)[0])
        except Exception as error:
            self._note(error)
            raise ProcessStopped(f"the FMU failed ({error}).") from error
        if self._version_3 and result[1]:
            raise ProcessStopped("the FMU asked to end the simulation.")
        return 0.0, output

    def reader(self, role: str, name: str) -> Callable[[], float]:
        variables = self._fmu._variables.values()
        scalars = [v.name for v in variables if v.type in _READABLE_TYPES and _size(v) == 1]
        get, reference = self._port("get", self._fmu._choose(role, name, scalars))

        def read() -> float:
            try:
                return float(get(reference)[0])
            except Exception as error:
                self._note(error)
                raise ProcessStopped(f"the FMU failed ({error}).") from error

        return read

    def close(self) -> None:
        self._cleanup.close()

    def _instantiate(self) -> None:
        fmpy, description = _fmpy(), self._fmu._description
        folder = self._cleanup.enter_context(
            tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        )
        fmpy.extract(str(self._fmu.path), folder)
        with contextlib.chdir(Path.cwd()):  # FMPy stays in the FMU's folder if loading fails.
            self._instance = fmpy.instantiate_fmu(folder, description, fmi_type="CoSimulation")
        self._cleanup.callback(self._call_unless, _FATAL, self._instance.freeInstance)

    def _initialise(self) -> None:
        instance, description = self._instance, self._fmu._description
        stated = getattr(description.defaultExperiment, "tolerance", None)
        tolerance = None if stated is None else float(stated)

        def set_start_values(*causalities: str) -> None:
            chosen = {
                name: value
                for name, value in self._fmu.parameters.items()
                if self._fmu._variables[name].causality in causalities
            }
            _fmpy().simulation.apply_start_values(instance, description, chosen)

        if any(self._fmu._variables[n].causality == _STRUCTURAL for n in self._fmu.parameters):
            instance.fmi3EnterConfigurationMode(instance.component)
            set_start_values(_STRUCTURAL)
            instance.fmi3ExitConfigurationMode(instance.component)
        set_start_values("parameter", "output", "local")
        if self._version_3:
            instance.enterInitializationMode(tolerance=tolerance, startTime=0.0)
        else:
            instance.setupExperiment(tolerance=tolerance, startTime=0.0)
            instance.enterInitializationMode()
        set_start_values("input")
        instance.exitInitializationMode()
        self._cleanup.callback(self._call_unless, _ERROR, instance.terminate)

    def _port(self, verb: str, name: str) -> tuple[Callable[..., Any], list[int]]:
        """The function that gets or sets a variable, and its first argument."""
        variable = self._fmu._variables[name]
        return getattr(self._instance, verb + variable.type), [variable.valueReference]

    def _note(self, error: Exception) -> None:
        self._status = max(self._status, getattr(error, "status", 0))

    def _call_unless(self, status: int, function: Callable[[], None]) -> None:
        """Make one of the last calls, unless the standard forbids it after what has happened."""
        try:
            if self._status < status:
                function()
        except Exception as error:  # The run is over, and its result or its failure stands.
            self._note(error)


def has_variable(fmu: FMU, name: str) -> bool:
    return name in fmu._variables


def _size(variable: Any) -> int:
    return math.prod(variable.shape or ())


def _fmpy() -> ModuleType:
    return import_extra("fmpy", extra="fmu", purpose="An FMU")
