"""The first regulator of an installation: compiled already, and without Numba.

The time is shown and not judged, since machines differ.
"""

import sys
import time
import warnings

warnings.simplefilter("error")  # Falling back to plain Python warns.
start = time.perf_counter()
import steadyloop  # noqa: E402

assert steadyloop.Regulator(steadyloop.PID(2.0), dt=0.01).step(1.0) == 2.0
print(f"The first step came after {time.perf_counter() - start:.2f} s, from {steadyloop.__file__}")
assert "numba" not in sys.modules
