import pytest
from export.workbench import Compiled


@pytest.fixture
def compiled(tool, tmp_path_factory):
    """``compiled(regulator, precision)`` exports it, and loads the C into this process."""

    def build(regulator, precision="double", **options):
        folder = tmp_path_factory.mktemp("c")
        return Compiled(tool("gcc", "clang"), regulator, folder, precision, **options)

    return build
