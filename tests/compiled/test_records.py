"""Records and arrays, as plain Python and through NumPy."""

import copy
import pickle
from typing import Annotated

import pytest

from steadyloop._base.subset import Array, Record
from steadyloop._base.views import leaves


class Line(Record):
    known: bool
    load: complex


class Memory(Record):
    age: int
    lines: Annotated[Array[Line], 3]
    grid: Annotated[Array[Array[complex]], 2, 4]
    unused: Annotated[Array[float], 0]


def test_views_share_the_records_memory():
    memory = Memory()
    views = leaves(memory)
    memory.lines[2].load, memory.grid[1][3] = 1 - 2j, 5
    views["age"][...] = 7
    assert views["lines.load"].tolist() == [0, 0, 1 - 2j]
    assert (views["grid"].shape, views["grid"][1, 3], memory.age) == ((2, 4), 5, 7)


@pytest.mark.parametrize(("field", "index"), [("lines", -1), ("lines", 3), ("unused", 0)])
def test_an_index_that_c_would_not_check_raises(field, index):
    with pytest.raises(IndexError):
        getattr(Memory(), field)[index]
    with pytest.raises(IndexError):
        getattr(Memory(), field)[index] = 0


def test_a_misspelt_field_raises():
    with pytest.raises(AttributeError):
        Memory().aeg = 1


@pytest.mark.parametrize(
    "again", [copy.deepcopy, lambda record: pickle.loads(pickle.dumps(record))]
)
def test_a_copy_is_equal_and_apart(again):
    memory = Memory()
    memory.lines[1].load = 3j
    twin = again(memory)
    memory.lines[1].load = 0
    assert twin.lines[1].load == 3j
