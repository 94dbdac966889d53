"""Bundles the modules that are imported by name, the data, and the source for the translator."""

from PyInstaller.utils import hooks

hiddenimports = hooks.collect_submodules("steadyloop", lambda name: "pyinstaller" not in name)
datas = hooks.collect_data_files("steadyloop")
module_collection_mode = "py"
