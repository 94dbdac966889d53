"""What code in the translated subset imports: records and arrays of fixed size.

They are laid out by ctypes as the C compiler lays them out, so the plain Python and the compiled
law work on the same bytes. docs/subset.md describes the subset.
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
