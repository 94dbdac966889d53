"""A model as the integrators call it: one function of one buffer, which it reads and fills::

    time, command, n states | n rates, setpoint, output | parameters

Each integrator is one routine, which runs compiled on a scenario's equations and interpreted on
Python's.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic, overload

from steadyloop.simulation._plant import Vector

# How an integrator's call ended: at the end of the sample, short of it, or where even the
# shortest step fails.
FINISHED, UNFINISHED, UNDEFINED = range(3)
# The shortest step, as a share of a sample: some fifty times the rounding of the time within it.
SHORTEST_STEP = 1e-14
NEGLIGIBLE = 1e-18  # Keeps a state that is nothing but rounding error from setting the step.


def compile_model(function: Callable[[Vector], None]) -> Any:
    """Compile a model. The integrator calls it by address, and so is compiled only once.

    A model is made at run time and has no source file, so it cannot be a cached `kernel`.
    """
    signature = numba.types.void(numba.types.CPointer(numba.types.float64))
    return numba.cfunc(signature, error_model="numpy")(function)


def evaluate(model: Any, buffer: Vector) -> None:
    """Fill in the buffer. `model` is a Python function, or in compiled code an address."""
    model(buffer)


@intrinsic  # type: ignore[untyped-decorator]
def _call_address(_context: Any, _address: Any, _data: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pointer = ir.DoubleType().as_pointer()
        function = ir.FunctionType(ir.VoidType(), [pointer]).as_pointer()
        address, data = arguments
        builder.call(builder.inttoptr(address, function), [builder.inttoptr(data, pointer)])
        return _context.get_dummy_value()

    return numba.types.void(numba.types.intp, numba.types.uintp), generate


@overload(evaluate)
def _evaluate_compiled(model, buffer):  # type: ignore[no-untyped-def]
    return lambda model, buffer: _call_address(model, buffer.ctypes.data)
