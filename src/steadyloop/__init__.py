"""Keep your PID, add one line, and the error that repeats is learnt away.

The names in ``__all__`` are the whole public interface. Each is imported on first use, so that a
live loop never loads the simulators, and ``steadyloop --help`` loads nothing heavy at all.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from steadyloop._base.errors import InputError as InputError

_HOMES = {
    "InputError": "_base.errors",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
