"""The compiled law's name and place, and loading an extension of that name."""

import sys
import sysconfig
import tempfile
from importlib.machinery import EXTENSION_SUFFIXES, ExtensionFileLoader, ModuleSpec
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType

NAME = "_compiled_law"
# Such a Python cannot load an extension of the stable ABI, so it has one of its own.
FREE_THREADED = bool(sysconfig.get_config_var("Py_GIL_DISABLED"))
_STABLE_SUFFIX = ".pyd" if sys.platform == "win32" else ".abi3.so"
_SUFFIX = EXTENSION_SUFFIXES[0] if FREE_THREADED else _STABLE_SUFFIX
PATH = Path(__file__).parents[1] / (NAME + _SUFFIX)


def load_file(path: Path) -> ModuleType:
    loader = ExtensionFileLoader(NAME, str(path))
    module = module_from_spec(ModuleSpec(NAME, loader, origin=str(path)))
    loader.exec_module(module)
    return module


def load_bytes(content: bytes) -> ModuleType:
    """Load an extension through a private temporary file, since the system loads only files."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        Path(folder, PATH.name).write_bytes(content)
        return load_file(Path(folder, PATH.name))
