"""What code in the translated subset imports: records and arrays of fixed size.

They are laid out by ctypes as the C compiler lays them out, so the plain Python and the compiled
law work on the same bytes.

Anything but the following is refused, with its file and line.

Numbers
    ``bool``, ``int``, ``float`` and ``complex``. An ``int`` may have 32 bits on a microcontroller,
    so a lifetime counter is an `Int64`, which has ``+ - * & | ^`` and comparisons.
Records
    Classes of `Record`, whose fields are numbers, records and arrays, such as
    ``Annotated[Array[Array[float]], 4, 8]``. A new one is all zeros. `clear` zeroes a record or an
    array, and `copy` copies a record. A number from which an index or a count is taken states its
    range, as in ``Annotated[int, range(4)]``, and saved files are checked against that. A parameter
    of type `Bytes` is the caller's bytes.
Constants
    Numbers, and tuples of like numbers as tables, computed by any Python when the module is read.
    A branch or a loop that they rule out is checked and then left out, with all that only it calls.
    A capacity may be 0, so no constant may divide by one.
Imports
    ``math``, ``cmath``, ``typing``, this module, and others of the subset by their full names.
Functions
    Annotated positional parameters, no defaults, no recursion. They return a number or None.
Locals
    Each keeps the type of its first value. One that is given a record or an array refers to it.
Statements
    Assignments, also chained, augmented and of tuples; ``if``; ``return``; ``for`` over a ``range``
    with a constant step, with ``break`` and ``continue``. A loop's counter is neither assigned in
    it nor read after it.
Operators
    Arithmetic, bitwise, comparisons, ``and``, ``or``, ``not``, and ``a if test else b``. A power of
    an ``int`` is a constant. C evaluates operands in no set order, so a call that writes a field
    may not stand in one expression with a use of any field of that name. The elements of all arrays
    count as one field.
Built-ins
    abs, min, max, round, the four number types, ``.real``, ``.imag`` and ``.conjugate()``.
    From ``math``: sqrt, exp, expm1, the logarithms, sin, cos, tan with their inverses, sinh, cosh,
    tanh, atan2, hypot, erf, erfc, pow, fabs, fmod, ldexp, remainder, copysign, floor, ceil, isnan,
    isinf and isfinite. From ``cmath``: exp, log, phase, rect and isfinite.

The C does Python's arithmetic: ``//`` rounds down, ``%`` has the divisor's sign, and ``min`` and
``max`` keep their first argument beside NaN. No product is fused and no sum is reordered, so a loop
over elements vectorises and a running sum does not. Results are the same to the bit, except that:

- Python raises on ``x / 0.0``, ``math.exp(710)``, ``math.sqrt(-1)`` and ``int(math.nan)``. The C
  gives infinity, NaN or 0. Guard against these, since either may be the one that runs.
- Python checks every index, and the C checks none.
- Python's integers overflow only when stored in a record. Keep them within 32 bits.
- ``**`` and ``math.hypot`` may differ in the last bit; ``x * x`` does not. Complex arithmetic with
  a real number may differ in the sign of a zero, and where a part is infinite.

For a test, ``_base.extension.compiled(name)`` gives any such module both compiled and plain.
"""

import ctypes
import functools
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Generic,
    NamedTuple,
    TypeAlias,
    TypeVar,
    get_args,
    get_origin,
)

_Element = TypeVar("_Element")
_Copied = TypeVar("_Copied", bound="Record")

# An `int` may have 32 bits on a microcontroller. This one has 64 everywhere.
Int64: TypeAlias = Annotated[int, "64 bits"]
# A parameter that refers to the caller's bytes. Each is read and written as an `int` up to 255.
Bytes: TypeAlias = bytearray


class Array(Generic[_Element]):
    """A field gives its lengths, as in ``Annotated[Array[float], 8]``; a parameter need not."""

    if TYPE_CHECKING:

        def __getitem__(self, index: int) -> _Element: ...
        def __setitem__(self, index: int, value: _Element) -> None: ...


class Wide:
    """The kind of an `Int64`."""


class Byte:
    """The kind of an element of `Bytes`."""


class ArrayOf(NamedTuple):
    """The kind of an array."""

    element: "Kind"
    length: int | None


Kind: TypeAlias = type | ArrayOf


def kind_of(annotation: object, lengths: tuple[int, ...] = ()) -> Kind:
    """What an annotation stands for: a class of number or of record, or an `ArrayOf`."""
    if annotation == Int64 and not lengths:
        return Wide
    if annotation is Bytes and not lengths:
        return ArrayOf(Byte, None)
    if get_origin(annotation) is Annotated:
        inner, *given = get_args(annotation)
        bounded = inner in (int, float) and [type(one) for one in given] == [range]
        return kind_of(inner, () if bounded else tuple(given))
    if get_origin(annotation) is Array:
        if lengths and not (isinstance(lengths[0], int) and lengths[0] >= 0):
            raise TypeError(f"an array cannot have the length {lengths[0]!r}")
        element = kind_of(get_args(annotation)[0], lengths[1:])
        return ArrayOf(element, lengths[0] if lengths else None)
    known = annotation in _NUMBERS or isinstance(annotation, _RecordType)
    if known and isinstance(annotation, type) and not lengths:
        return annotation
    raise TypeError(f"{annotation!r} is not a number, a Record or an Array")


class _Complex(ctypes.Structure):
    _fields_ = (("real", ctypes.c_double), ("imag", ctypes.c_double))


_NUMBERS: dict[object, type] = {
    bool: ctypes.c_bool,
    int: ctypes.c_int64,
    Wide: ctypes.c_int64,
    float: ctypes.c_double,
    complex: _Complex,
}


@functools.cache
def _storage(kind: Kind) -> Any:
    if not isinstance(kind, ArrayOf):
        return _NUMBERS.get(kind, kind)
    if kind.length is None:
        raise TypeError("an array in a record needs a length, as in Annotated[Array[float], 8]")
    length, paired = kind.length, kind.element is complex
    base = _storage(kind.element) * max(length, 1)  # C has no empty arrays.
    read, write = base.__getitem__, base.__setitem__

    def get(array: object, index: int) -> object:
        if not 0 <= index < length:
            raise IndexError(f"index {index} is outside an array of {length}")
        value = read(array, index)
        return complex(value.real, value.imag) if paired else value

    def put(array: object, index: int, value: complex) -> None:
        if not 0 <= index < length:
            raise IndexError(f"index {index} is outside an array of {length}")
        write(array, index, (value.real, value.imag) if paired else value)

    return type("Array", (base,), {"__getitem__": get, "__setitem__": put})


def _complex_field(field: Any) -> property:
    def get(record: object) -> complex:
        value = field.__get__(record)
        return complex(value.real, value.imag)

    return property(get, lambda record, value: field.__set__(record, (value.real, value.imag)))


class _RecordType(type(ctypes.Structure)):  # type: ignore[misc]
    def __new__(cls, name: str, bases: tuple[type, ...], body: dict[str, object]) -> Any:
        # Without slots, a misspelt field would be set in silence.
        return super().__new__(cls, name, bases, {**body, "__slots__": ()})

    def __init__(cls, name: str, bases: tuple[type, ...], body: dict[str, object]) -> None:
        super().__init__(name, bases, body)
        if bases == (ctypes.Structure,):
            return
        cls._kinds_ = {field: kind_of(given) for field, given in cls.__annotations__.items()}
        cls._ranges_ = {
            field: given.__metadata__[0]
            for field, given in cls.__annotations__.items()
            if isinstance(getattr(given, "__metadata__", (None,))[0], range)
        }
        cls._fields_ = [(field, _storage(kind)) for field, kind in cls._kinds_.items()]
        for field, kind in cls._kinds_.items():
            if kind is complex:
                setattr(cls, field, _complex_field(getattr(cls, field)))


if TYPE_CHECKING:
    # To mypy a ctypes structure has every attribute, so it is shown a class that has none.
    class Record:
        _kinds_: ClassVar[dict[str, Kind]]
        _ranges_: ClassVar[dict[str, range]]

        def __buffer__(self, flags: int, /) -> memoryview: ...

else:

    class Record(ctypes.Structure, metaclass=_RecordType):
        """A C structure, declared by annotated fields. A new one is all zeros."""

        def __reduce__(self):
            return _restore, (type(self), bytes(self))


def _restore(record: Any, content: bytes) -> object:
    return record.from_buffer_copy(content)


def clear(target: Record | Array[Any]) -> None:
    """Set every number in `target` to zero."""
    memory: Any = target
    ctypes.memset(ctypes.byref(memory), 0, ctypes.sizeof(memory))


def copy(target: _Copied, source: _Copied) -> None:
    """Give `target` the contents of `source`."""
    if type(target) is not type(source):
        raise TypeError(f"cannot copy a {type(source).__name__} to a {type(target).__name__}")
    memory: tuple[Any, Any] = target, source
    ctypes.memmove(ctypes.byref(memory[0]), ctypes.byref(memory[1]), ctypes.sizeof(memory[0]))
