"""A co-simulation FMU as a plant, through FMPy."""

import contextlib
import difflib
import tempfile
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from steadyloop._base.errors import InputError
from steadyloop._base.files import StrPath, import_extra
from steadyloop.simulation._process import Process, ProcessFailure, Signals

_REAL_TYPES = ("Real", "Float64")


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
        only one real variable of that kind.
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
        variables = self._description.modelVariables
        reals = [variable for variable in variables if variable.type in _REAL_TYPES]
        inputs = [variable.name for variable in reals if variable.causality == "input"]
        outputs = [variable.name for variable in reals if variable.causality == "output"]
        self.input = self._choose("input", input, inputs)
        self.output = self._choose("output", output, [v.name for v in reals] if output else outputs)
        settable = [variable.name for variable in variables if variable.start is not None]
        for name in self.parameters:
            self._choose("parameter", name, settable)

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
        description = fmu._description
        self._version_3 = description.fmiVersion.startswith("3")
        references = {v.name: [v.valueReference] for v in description.modelVariables}
        self._input, self._output = references[fmu.input], references[fmu.output]

    def begin(self) -> Signals:
        try:
            self._instance = instance = self._instantiate()
            self._get = instance.getFloat64 if self._version_3 else instance.getReal
            self._set = instance.setFloat64 if self._version_3 else instance.setReal
            return 0.0, float(self._get(self._output)[0])
        except Exception as error:
            raise InputError(f"{self._fmu.path} could not be started: {error}") from error

    def _instantiate(self) -> Any:
        fmpy, description = _fmpy(), self._fmu._description
        folder = self._cleanup.enter_context(
            tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        )
        fmpy.extract(str(self._fmu.path), folder)
        with contextlib.chdir(Path.cwd()):  # FMPy stays in the FMU's folder if loading fails.
            instance = fmpy.instantiate_fmu(folder, description, fmi_type="CoSimulation")
        self._cleanup.callback(instance.freeInstance)
        if not self._version_3:
            instance.setupExperiment(startTime=0.0)
        set_start_values = fmpy.simulation.apply_start_values
        set_start_values(instance, description, dict(self._fmu.parameters))
        instance.enterInitializationMode()
        instance.exitInitializationMode()
        self._cleanup.callback(_terminate, instance)
        return instance

    def advance(self, start: float, end: float, command: float, load: float) -> Signals:
        try:
            self._set(self._input, [command + load])
            result = self._instance.doStep(start, end - start)
            output = float(self._get(self._output)[0])
        except Exception as error:
            raise ProcessFailure(f"the FMU failed ({error}).") from error
        if self._version_3 and result[1]:
            raise ProcessFailure("the FMU asked to end the simulation.")
        return 0.0, output

    def close(self) -> None:
        self._cleanup.close()


def _terminate(instance: Any) -> None:
    with contextlib.suppress(Exception):  # An FMU that has failed refuses, and that was reported.
        instance.terminate()


def _fmpy() -> ModuleType:
    return import_extra("fmpy", extra="fmu", purpose="An FMU")
