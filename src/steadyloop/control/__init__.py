"""Pickles name a class by its module. This supplies the modules that those of version 1.0 name."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_MOVED = {
    "_regulator": "live._regulator",
    "_pid": "live._pid",
    "_status": "live._status",
    "_hybrid": "hybrid._regulator",
    "_hybrid_law": "hybrid._law",
    "_hybrid_sampler": "hybrid._sampler",
    "_hybrid_settings": "hybrid._settings",
}


class _Moved(ModuleType):
    """Imports the new module only when a class is asked for, since some are slow to import."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        home = _MOVED[self.__name__.rpartition(".")[2]]
        return getattr(import_module(f"steadyloop.{home}"), name)


sys.modules.update({f"{__name__}.{old}": _Moved(f"{__name__}.{old}") for old in _MOVED})
