"""Bundles the modules that are imported by name, the data, the version and the source."""

from PyInstaller.utils import hooks

hiddenimports = hooks.collect_submodules("steadyloop", lambda name: "pyinstaller" not in name)
datas = hooks.collect_data_files("steadyloop") + hooks.copy_metadata("steadyloop")
module_collection_mode = "py"
