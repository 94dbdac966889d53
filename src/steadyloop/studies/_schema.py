"""The tables and keys of a scenario file, and the messages for those that are wrong."""

import contextlib
import math
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainValidator, ValidationError

from steadyloop._base.errors import InputError
from steadyloop.studies._expression import suggest

VERSION = 1
MAX_NAMES = 500  # In each table of states, parameters or definitions.
MAX_WINDOW = 2000  # The cost of each fit grows with its cube.


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("Input should be a number")
    if abs(value) > 1e308 and value not in (math.inf, -math.inf):
        raise ValueError("Input should be a smaller number")
    return float(value)


def _number_or_expression(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("Input should be a number, or an expression in quotes")
    if not math.isfinite(_number(value)):
        raise ValueError("Input should be a finite number")
    return float(value)


def _one_or_more(value: Any) -> float | str | list[float | str]:
    if isinstance(value, list | tuple):
        return [_number_or_expression(item) for item in value]
    return _number_or_expression(value)


def _setpoint(value: Any) -> bool | float | str | list[float | str]:
    if isinstance(value, bool):
        return value
    if isinstance(value, str | list | tuple):
        return _one_or_more(value)
    raise ValueError("Input should be true for the reference, or an expression in quotes")


def _limits(value: Any) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("Input should be [low, high]")
    low, high = map(_number, value)
    if not low < high:
        raise ValueError("Input should be [low, high], with low below high")
    return low, high


def _pair(value: Any) -> list[Any]:
    """An internal model's numbers, in lists. Their shapes are checked with the rest of it."""

    def numbers(part: Any) -> Any:
        part = part.tolist() if hasattr(part, "tolist") else part
        return [numbers(item) for item in part] if isinstance(part, list | tuple) else _number(part)

    if isinstance(value, list | tuple) and len(value) == 2:
        with contextlib.suppress(ValueError):
            return [numbers(part) for part in value]
    raise ValueError("Input should be [M, N] in numbers, such as [[[-1, 1], [0, -1]], [0, 1]]")


def _whole(value: Any) -> int:
    if not _number(value).is_integer():
        raise ValueError("Input should be a whole number")
    if value < 0:
        raise ValueError("Input should not be negative")
    return int(value)


def _small(count: int) -> int:
    if count > MAX_WINDOW:
        raise ValueError(f"Input should be at most {MAX_WINDOW}")
    return count


Term = Annotated[float | str, PlainValidator(_number_or_expression)]
Terms = Annotated[dict[str, Term], Field(max_length=MAX_NAMES)]
OneOrMore = Annotated[float | str | list[float | str] | None, PlainValidator(_one_or_more)]
Setpoint = Annotated[bool | str | list[float | str] | None, PlainValidator(_setpoint)]
Limits = Annotated[tuple[float, float], PlainValidator(_limits)]
Pair = Annotated[Any, PlainValidator(_pair)]
Whole = Annotated[int, PlainValidator(_whole)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Label = Annotated[str, Field(max_length=200)]


class Table(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", frozen=True, allow_inf_nan=False)


class SystemTable(Table):
    parameters: Terms = {}
    definitions: Terms = {}
    dynamics: Terms = {}
    initial: Terms = {}


class PlantTable(SystemTable):
    output: str
    input: str | None = None


class ExosystemTable(SystemTable):
    reference: Term = 0.0


class SampledTable(Table):
    """A PID accepts the learner's hints too, so that changing `kind` alone compares the two."""

    kind: Literal["pid", "regulator"]
    kp: float
    ki: float = 0.0
    kd: float = 0.0
    derivative_filter: NotNegative = 0.0
    limits: Limits | None = None
    rate_limit: Positive | None = None
    initial_command: float | None = None
    anti_windup: Literal["clamp", "hold"] = "clamp"
    bias: Term | None = None
    wrap: Positive | None = None
    timeout: Positive | None = None
    safe_command: float | None = None
    band: Limits | None = None
    orders: list[Any] | None = None  # `Regulator` checks them.
    period: Positive | None = None
    max_feedforward: Positive | None = None
    probe: NotNegative | None = None
    shadow: bool = False


class HybridTable(Table):
    """What is left out takes the default of `HybridRegulator`."""

    kind: Literal["hybrid"]
    kp: float
    rho: Term | None = None
    saturation: Positive | None = None
    order: Whole | None = None
    internal_model: Pair | None = None
    jump_interval: Positive | None = None
    window: Annotated[Whole, AfterValidator(_small)] | None = None
    samples_per_interval: Annotated[Whole, AfterValidator(_small)] | None = None
    covariance: Label | None = None
    noise_variance: Positive | None = None
    separate_length_scales: bool | None = None
    limits: Limits | None = None
    learn: bool = True


class OpenLoopTable(Table):
    kind: Literal["open-loop"]
    command: float
    limits: Limits | None = None


class SimulationTable(Table):
    duration: Positive
    dt: Positive | None = None
    delay: Whole = 0
    noise: NotNegative = 0.0
    resolution: NotNegative = 0.0
    seed: Whole = 0
    output_step: Positive | None = None


class CuesTable(Table):
    angle: OneOrMore = None
    cycle_start: Term | None = None
    recipe: Term | None = None
    setpoint: Setpoint = None
    signals: OneOrMore = None


class UnitsTable(Table):
    time: Label = "s"
    output: Label = ""
    command: Label = ""


class SweepTable(Table):
    vary: dict[str, Any] = {}
    samples: Whole | None = None
    seed: Whole = 0


ControllerTable = SampledTable | HybridTable | OpenLoopTable
KINDS: dict[str, type[ControllerTable]] = {
    "pid": SampledTable,
    "regulator": SampledTable,
    "hybrid": HybridTable,
    "open-loop": OpenLoopTable,
}


class Document(Table):
    version: Whole = VERSION
    title: Label = ""
    plant: PlantTable
    exosystem: ExosystemTable = ExosystemTable()
    controller: ControllerTable
    simulation: SimulationTable
    cues: CuesTable = CuesTable()
    units: UnitsTable = UnitsTable()
    sweep: SweepTable = SweepTable()


def table_types(tables: dict[str, Any]) -> dict[str, type[Table]]:
    """The type of each table in `tables`. The controller's follows from its kind."""
    controller = tables.get("controller")
    kind = controller.get("kind") if isinstance(controller, dict) else None
    return {
        "plant": PlantTable,
        "exosystem": ExosystemTable,
        "controller": KINDS.get(str(kind), SampledTable),
        "simulation": SimulationTable,
        "cues": CuesTable,
        "units": UnitsTable,
        "sweep": SweepTable,
    }


def validate(tables: dict[str, Any]) -> Document:
    """Check the structure of a scenario, or say what its first fault is."""
    version = tables.get("version", VERSION)
    if isinstance(version, int | float) and version != VERSION:
        remedy = "Upgrade steadyloop." if version > VERSION else f"Write version = {VERSION}."
        raise InputError(f"version is {version}, and this release reads {VERSION}. {remedy}")
    controller = tables.get("controller")
    if isinstance(controller, dict) and "kind" in controller:
        kind = str(controller["kind"])
        if kind not in KINDS:
            raise InputError(f"controller.kind = {kind[:40]!r} is unknown. {suggest(kind, KINDS)}")
    types = table_types(tables)
    checked = dict(tables)
    for name, table in types.items():
        if name in tables:
            checked[name] = _checked(table, tables[name], [name], types)
    return _checked(Document, checked, [], types)


Model = TypeVar("Model", bound=Table)


def _checked(
    model: type[Model], content: Any, path: list[str], types: dict[str, type[Table]]
) -> Model:
    try:
        return model.model_validate(content)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the better thing to report.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    key = ".".join([*path, *map(str, fault["loc"])])[:120]
    if fault["type"] == "extra_forbidden":
        name = str(fault["loc"][-1])
        homes = [f"[{table}]" for table, kind in types.items() if name in kind.model_fields]
        homes += ["the top of the file, above every table"] * (name in ("version", "title"))
        kinds = [kind for kind, table in KINDS.items() if name in table.model_fields]
        if kinds and path == ["controller"]:
            hint = f"It belongs to kind = {kinds[-1]!r}."
        else:
            hint = f"It belongs in {homes[0]}." if homes else suggest(name, model.model_fields)
        raise InputError(f"{key} is an unknown key. {hint}")
    if fault["type"] == "missing":
        hint = f" Choose from: {', '.join(KINDS)}." if key == "controller.kind" else ""
        raise InputError(f"{key if path else f'the table [{key}]'} is missing.{hint}")
    demand = fault["msg"].removeprefix("Value error, ").replace("Input should", "It should")
    if fault["type"] in ("dict_type", "model_type"):
        demand = "It should be a table of name = value"
    raise InputError(f"{key} is {fault['input']!r:.60}. {demand.replace('a valid', 'a')}.")
