"""From the expressions of a scenario to functions: Python's for any simulator, and compiled."""

import functools
import graphlib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from steadyloop._base.compiler import INTERPRETED
from steadyloop._base.errors import InputError
from steadyloop.simulation._buffer import compile_model
from steadyloop.simulation._plant import Exosystem, Plant
from steadyloop.studies._expression import IEEE, NAME, QUICK, Expression, canonical, parse, suggest
from steadyloop.studies._schema import ExosystemTable, PlantTable, SystemTable

# Characters of generated source, about ten to an operation, in all of a scenario's expressions.
MAX_SOURCE_LENGTH = 200_000
# Numba's time and memory grow much faster than the source, above all with its branches. Up to here
# it needs a few seconds; larger equations are left to Python.
_COMPILED_LENGTH = 16_000
_COMPILED_COMPARISONS = 200


class Formula:
    """A generated function. Outside its domain it returns NaN or infinity, and never raises."""

    def __init__(self, source: str, keys: tuple[str, ...]) -> None:
        self.source, self.keys = source, keys
        self._quick = _define(source, {**QUICK, "keys": keys})
        self._ieee = _define(source, {**IEEE, "keys": keys})

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self._quick(*arguments)
        except (ArithmeticError, ValueError):
            with np.errstate(all="ignore"):
                return self._ieee(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.source, self.keys)


class Equations:
    """The plant and the exosystem of a scenario, checked, with every name resolved."""

    def __init__(self, plant: PlantTable, exosystem: ExosystemTable) -> None:
        self._keys = {"t": "the time", "u": "the command"}  # Where each name is declared.
        self._loads = {"t": "t", "u": "u"}  # Where a generated function finds each name's value.
        starts = {} if plant.dynamics else plant.parameters
        # An FMU's parameters have its own names, which expressions may not be able to use.
        if starts:
            usable = {k: v for k, v in starts.items() if NAME.fullmatch(k) and k not in self._keys}
            plant = plant.model_copy(update={"parameters": usable})
        self._declare(plant, exosystem)
        self._identifiers = {name: f"v{index}" for index, name in enumerate(self._keys)}
        self._size = 0
        tables = {"plant": plant, "exosystem": exosystem}

        self._definitions = self._parse_all(tables, "definitions")
        self._order = self._sorted(self._definitions)
        self.parameters = self._constants(self._parse_all(tables, "parameters"))
        self.start_values = {
            name: self._constant(self._parse(text, key := f"plant.parameters.{name}"), key)
            for name, text in starts.items()
        }
        self._rates = self._parse_all(tables, "dynamics")
        self._initial = {
            name: self._constant(expression, self._keys[name].replace(".dynamics.", ".initial."))
            for name, expression in self._parse_all(tables, "initial").items()
        }
        self._states = tuple(map(canonical, plant.dynamics))
        self._exo_states = tuple(map(canonical, exosystem.dynamics))
        self._reference = self._parse(exosystem.reference, "exosystem.reference")
        self._output = self._parse(plant.output if plant.dynamics else 0.0, "plant.output")
        self._check_dependencies()

    def plant(self) -> Plant:
        """The plant, as plain functions that read its `parameters`."""
        rates = [self._rates[name] for name in self._states]
        measured = [name for name in self._states if self._identifiers[name] == self._output.source]
        return Plant(
            self._formula("t, x, u, w, p", rates),
            {name: self._initial[name] for name in self._states},
            measured[0] if measured else self._formula("t, x, w, p", self._output),
            self.parameters,
        )

    def exosystem(self) -> Exosystem:
        """The exosystem and the setpoint."""
        rates = [self._rates[name] for name in self._exo_states]
        return Exosystem(
            self._formula("t, w, p", rates) if rates else None,
            {name: self._initial[name] for name in self._exo_states},
            self._formula("t, w, p", self._reference),
            self.parameters,
        )

    def gain(self, text: str | float, key: str) -> "Gain":
        """An expression of the error ``e`` and the parameters, as a function of the error."""
        identifiers = {name: self._identifiers[name] for name in self.parameters} | {"e": "error"}
        expression = parse(text, identifiers, key)
        lines = ["error = real(error)", *self._preamble(expression.names - {"e"})]
        source = _source("error, p", [*lines, f"return {expression.source}"])
        return Gain(Formula(source, tuple(self.parameters)), self.parameters)

    def cue(self, text: str | float, key: str) -> Formula:
        """An expression of anything but the command, as a function of ``(t, x, w, p)``."""
        expression = self._parse(text, key)
        if "u" in self._needed(expression.names):
            raise InputError(f"{key} depends on the command u, which comes after it. Use a state.")
        return self._formula("t, x, w, p", expression)

    def model(self) -> Any:
        """Both systems as one function of the integrator's buffer, compiled unless it is huge.

        The buffer holds the time, the command, the states, then room for their rates, the setpoint
        and the output, and last the parameters. Their values are not compiled in, so all the runs
        of a sweep share one compilation.
        """
        names = (*self._states, *self._exo_states)
        results = [*(self._rates[name] for name in names), self._reference, self._output]
        places = {name: index for index, name in enumerate(("t", "u", *names))}
        first = 2 + len(names) + len(results)
        places |= {name: first + index for index, name in enumerate(self.parameters)}
        loads = {name: f"buffer[{index}]" for name, index in places.items()}
        lines = self._preamble(_names_in(results), loads)
        lines += [f"buffer[{2 + len(names) + i}] = {e.source}" for i, e in enumerate(results)]
        source = _source("buffer", lines)
        comparisons = len(re.findall("[<>]|[=!]=", source))
        if INTERPRETED or self._size > _COMPILED_LENGTH or comparisons > _COMPILED_COMPARISONS:
            return Formula(source, ())
        return _compile(source)

    def _declare(self, plant: PlantTable, exosystem: ExosystemTable) -> None:
        count = 0
        for table, content, vector in (("plant", plant, "x"), ("exosystem", exosystem, "w")):
            _match_initial_values(table, content)
            for index, name in enumerate(content.dynamics):
                self._loads[self._add(name, f"{table}.dynamics.{name}")] = f"{vector}[{index}]"
            for name in content.definitions:
                self._add(name, f"{table}.definitions.{name}")
            for name in content.parameters:
                self._loads[self._add(name, f"{table}.parameters.{name}")] = f"p[keys[{count}]]"
                count += 1

    def _add(self, spelling: str, key: str) -> str:
        name = canonical(spelling)
        if not NAME.fullmatch(name):
            raise InputError(
                f"{key}: {spelling!r} cannot be a name. "
                "Use letters, digits and underscores, and begin with a letter."
            )
        if name in self._keys:
            raise InputError(f"{key}: {name!r} is already {self._keys[name]}. Rename it.")
        self._keys[name] = key
        return name

    def _parse(self, text: str | float, key: str) -> Expression:
        expression = parse(text, self._identifiers, key)
        self._size += len(expression.source)
        if self._size > MAX_SOURCE_LENGTH:
            raise InputError(f"{key}: the equations are too long. Use an FMU for so large a model.")
        return expression

    def _parse_all(self, tables: Mapping[str, SystemTable], part: str) -> dict[str, Expression]:
        return {
            canonical(name): self._parse(text, f"{table}.{part}.{name}")
            for table, content in tables.items()
            for name, text in getattr(content, part).items()
        }

    def _sorted(self, expressions: Mapping[str, Expression]) -> list[str]:
        """The names of `expressions`, each after those that it uses."""
        graph = {name: sorted(e.names & expressions.keys()) for name, e in expressions.items()}
        try:
            return list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1]
            raise InputError(
                f"{self._keys[cycle[0]]} is defined through itself: {' -> '.join(cycle)}."
            ) from None

    def _constants(self, expressions: Mapping[str, Expression]) -> dict[str, float]:
        self.parameters = {}
        for name in self._sorted(expressions):
            self.parameters[name] = self._constant(expressions[name], self._keys[name])
        return {name: self.parameters[name] for name in expressions}

    def _constant(self, expression: Expression, key: str) -> float:
        for name in sorted(expression.names - self.parameters.keys()):
            raise InputError(f"{key} may use only numbers and parameters, not {name!r}.")
        values = {self._identifiers[n]: np.float64(self.parameters[n]) for n in expression.names}
        with np.errstate(all="ignore"):
            value = float(eval(expression.source, {"__builtins__": {}, **IEEE, **values}))
        if not math.isfinite(value):
            raise InputError(f"{key} comes to {value}. It must be finite.")
        return value

    def _check_dependencies(self) -> None:
        if "u" in self._needed(self._output.names):
            raise InputError(
                "plant.output depends on the command u directly, which no sensor does. "
                "Give the sensor or the actuator a state with a short lag."
            )
        outside = {self._keys[name]: self._rates[name] for name in self._exo_states}
        for key, expression in (outside | {"exosystem.reference": self._reference}).items():
            for name in sorted(self._needed(expression.names) & {"u", *self._states}):
                raise InputError(
                    f"{key} depends on {name!r}, but the loop cannot act on the exosystem. "
                    "Move this equation to [plant]."
                )

    def _needed(self, names: Iterable[str]) -> set[str]:
        """`names`, and all that the definitions among them use."""
        needed = set(names)
        for name in reversed(self._order):
            if name in needed:
                needed |= self._definitions[name].names
        return needed

    def _preamble(self, names: Iterable[str], loads: Mapping[str, str] | None = None) -> list[str]:
        """The statements that give a value to each of `names`."""
        needed = self._needed(names)
        values = {name: f"real({load})" for name, load in (loads or self._loads).items()}
        values |= {name: self._definitions[name].source for name in self._order}
        return [f"{self._identifiers[n]} = {value}" for n, value in values.items() if n in needed]

    def _formula(self, signature: str, results: Expression | list[Expression]) -> Formula:
        if isinstance(results, Expression):
            names, value = results.names, results.source
        else:
            names, value = _names_in(results), f"({', '.join(e.source for e in results)},)"
        source = _source(signature, [*self._preamble(names), f"return {value}"])
        return Formula(source, tuple(self.parameters))


class Gain:
    """A formula of the error, with its parameters bound."""

    def __init__(self, formula: Formula, parameters: Mapping[str, float]) -> None:
        self.formula, self.parameters = formula, parameters

    def __call__(self, error: float) -> float:
        return float(self.formula(error, self.parameters))


def _match_initial_values(table: str, content: SystemTable) -> None:
    states, given = (list(map(canonical, part)) for part in (content.dynamics, content.initial))
    for name in given:
        if name not in states:
            raise InputError(
                f"{table}.initial.{name}: {table}.dynamics has no such state. "
                + suggest(name, states)
            )
    for name in states:
        if name not in given:
            raise InputError(
                f"{table}.initial.{name} is missing. Give each state its value at time 0."
            )


def _names_in(expressions: Sequence[Expression]) -> frozenset[str]:
    return frozenset().union(*(expression.names for expression in expressions))


def _source(signature: str, lines: Iterable[str]) -> str:
    return f"def formula({signature}):" + "".join(f"\n    {line}" for line in lines)


def _define(source: str, namespace: dict[str, Any]) -> Any:
    """Run source that this package wrote. It holds no text of the user's."""
    namespace = {"__builtins__": {}, "__name__": __name__, **namespace}
    exec(source, namespace)
    return namespace["formula"]


@functools.lru_cache(maxsize=16)
def _compile(source: str) -> Any:
    return compile_model(_define(source, {**IEEE}))
