"""Bundles the templates and scenarios, and the source, from which the law is translated to C."""

from PyInstaller.utils.hooks import collect_data_files  # type: ignore[import-untyped,import-not-found,unused-ignore]

datas = collect_data_files("steadyloop")
module_collection_mode = "py"
