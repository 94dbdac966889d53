"""Write the saved regulators that every later release must open.

Run this once for each new format version, and commit the files beside the older ones::

    PYTHONPATH=tests python tests/live/make_fixture.py

A fixture that has been released is never made again. If it no longer opens, mend the reader.
"""

import sys
from pathlib import Path

from loops import trained
from machines import trained_motor, trained_press

from steadyloop._base.saved import FORMAT_VERSION

if __name__ == "__main__":
    for name, made in {
        "regulator": trained,
        "motor": trained_motor,
        "press": trained_press,
    }.items():
        path = Path(__file__).parent / "data" / f"{name}-format{FORMAT_VERSION}.state"
        if path.exists():
            sys.exit(f"{path} exists, and later releases must open it as it is.")
        made().regulator.save(path)
        print(f"Wrote {path}, {path.stat().st_size:,} bytes.")
