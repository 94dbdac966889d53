"""Compiles the law while the wheel is built."""

import sys
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

sys.path.insert(0, str(Path(__file__).parent / "src"))

from steadyloop._base import extension, loader, native


class CompileLaw(BuildHookInterface):
    def dependencies(self):
        return [] if extension.system_compiler() else ["ziglang>=0.13"]

    def initialize(self, version, build_data):
        self._scratch = tempfile.TemporaryDirectory()
        path = native.PATH if version == "editable" else Path(self._scratch.name, native.PATH.name)
        try:
            native.build(path)
        except extension.BuildError as error:
            self.app.display_warning(f"{error}\nThe law will run as plain Python, and slowly.")
            # pip hides that warning, so the first regulator gives the reason again.
            path = Path(self._scratch.name, native.FAILURE)
            path.write_text(str(error), "utf-8")
        else:
            if version != "editable":
                build_data.update(pure_python=False, tag=self._tag())
        if version != "editable":
            build_data["force_include"][str(path)] = f"steadyloop/{path.name}"

    def _tag(self):
        own = self.build_config.builder.get_best_matching_tag()
        return own if loader.FREE_THREADED else f"cp311-abi3-{own.rpartition('-')[2]}"

    def finalize(self, version, build_data, artifact_path):
        self._scratch.cleanup()
