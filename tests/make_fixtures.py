"""Write the stored files that every later release must open.

Run this once for each new format version, and commit the files beside the older ones::

    python tests/make_fixtures.py

A fixture that has been released is never made again. If it no longer opens, mend the reader.
"""

import tempfile
from pathlib import Path

from export import test_measured as measured
from export.workbench import Compiled
from loops import trained
from machines import trained_motor, trained_press

from steadyloop._base.saved import FORMAT_VERSION
from steadyloop.law.storage._block import VERSION


def write_block(path):
    with tempfile.TemporaryDirectory() as folder:
        blank = measured.LOOP.fresh()
        board = Compiled("cc", blank, Path(folder), "single", learn=True, **measured.ONLY_THESE)
        board.start()
        measured.Machine().run(board, measured.TRAINING)
        path.write_bytes(board.block())


WRITERS = {
    f"live/data/regulator-format{FORMAT_VERSION}.state": lambda to: trained().regulator.save(to),
    f"live/data/motor-format{FORMAT_VERSION}.state": lambda to: trained_motor().regulator.save(to),
    f"live/data/press-format{FORMAT_VERSION}.state": lambda to: trained_press().regulator.save(to),
    f"export/data/measured-format{FORMAT_VERSION}.state": lambda to: measured.trained().save(to),
    f"export/data/measured-format{VERSION}.block": write_block,
}

if __name__ == "__main__":
    for name, write in WRITERS.items():
        if not (path := Path(__file__).parent / name).exists():
            write(path)
            print(f"Wrote {path}, {path.stat().st_size:,} bytes.")
