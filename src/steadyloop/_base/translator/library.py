"""Translates calls of what the subset does not define itself: built-ins, `math` and `cmath`."""

import functools

from steadyloop._base.subset import ArrayOf, Kind
from steadyloop._base.translator.target import MATH
from steadyloop._base.translator.values import UNARY, Operators, Value

_ROUNDINGS = {"math.floor": "floor", "math.ceil": "ceil", "builtins.round": "rint"}
_CMATH = {"exp": complex, "log": complex, "phase": float, "isfinite": bool}


def call_library(on: Operators, name: str, arguments: list[Value]) -> Value | None:
    """The call of a function such as ``math.exp``, or None if the subset lacks it."""
    library, _, short = name.rpartition(".")
    match name, arguments:
        case "math.remainder", [value, Value(constant=1.0)]:
            return on.helper("centred", float, on.convert(value, float))
        case _ if library == "math" and MATH.get(short) == len(arguments):
            return on.math(short, *arguments)
        case "math.ldexp", [value, exponent]:
            exponent = on.convert(exponent, int)
            exponent = on.join(f"(int){exponent.at(UNARY)}", int, UNARY, [exponent])
            return on.apply(on.target.math("ldexp"), float, on.convert(value, float), exponent)
        case "math.isnan" | "math.isinf" | "math.isfinite", [value]:
            test = on.apply(short, bool, on.convert(value, float))
            return test._replace(code="(bool)" + test.code, level=UNARY)
        case "math.floor" | "math.ceil" | "builtins.round", [value]:
            return on.apply("integer_of", int, on.math(_ROUNDINGS[name], value))
        case "builtins.int", [value] if value.kind is float:
            return on.apply("integer_of", int, value)
        case "builtins.int" | "builtins.float" | "builtins.complex", [value]:
            return on.convert(value, {"int": int, "float": float, "complex": complex}[short])
        case "builtins.complex" | "cmath.rect", [_, _]:
            floats = [on.convert(argument, float) for argument in arguments]
            return on.helper("rect" if library == "cmath" else "of", complex, *floats)
        case _, [value] if library == "cmath" and short in _CMATH:
            return on.apply(f"complex_{short}", _CMATH[short], on.convert(value, complex))
        case "builtins.abs", [value] if value.kind is float:
            return on.math("fabs", value)
        case "builtins.abs", [value] if value.kind is complex:
            return on.apply("complex_abs", float, value)
        case "builtins.abs", [value]:
            return on.helper("abs", int, on.convert(value, int))
        case "builtins.min" | "builtins.max", [_, _, *_]:
            kind = on.widest(arguments, int)
            values = [on.convert(argument, kind) for argument in arguments]
            return functools.reduce(lambda a, b: on.helper(short, kind, a, b), values)
    return None


def overwrite(on: Operators, target: Value, source: Value | None = None) -> Value:
    """The call of `copy`, or without a `source` of `clear`."""
    kind = on.convert(target, target.kind).kind
    if source is None and isinstance(kind, ArrayOf) and kind.length is not None:
        size = f"{kind.length} * sizeof *{target.at(UNARY)}"
    else:
        rule = "copy takes records, and clear a record or an array of known length"
        on.require(hasattr(kind, "_kinds_"), rule)
        size = f"sizeof({on.target.types[kind]})"
    filling = on.convert(source, kind) if source else on.literal(0)
    call = on.apply("memmove" if source else "memset", None, target, filling, Value(size, int))
    return call._replace(writes=call.writes | _fields(kind))


def _fields(kind: Kind | None) -> frozenset[str]:
    """The name of every field within a `kind`."""
    if isinstance(kind, ArrayOf):
        return _fields(kind.element) | {"[]"}
    fields = getattr(kind, "_kinds_", {})
    return frozenset(fields).union(*map(_fields, fields.values()))
