"""The compiled law's name and place, and loading an extension of that name."""

import sys
import tempfile
from importlib.machinery import ExtensionFileLoader, ModuleSpec
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType

NAME = "_compiled_law"
PATH = Path(__file__).parents[1] / (NAME + (".pyd" if sys.platform == "win32" else ".abi3.so"))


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
