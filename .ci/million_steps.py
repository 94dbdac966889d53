"""A million steps of a loop that learns, through calls that return a number and that return None.

A call that loses a reference aborts the process long before the end.
"""

import math
import sys
import sysconfig
import warnings

from steadyloop import PID, Regulator

STEPS, PERIOD = 1_000_000, 200

warnings.simplefilter("error")  # Falling back to plain Python warns, as does enabling the GIL.
regulator = Regulator(PID(2.0, 5.0), dt=0.01, limits=(-5, 5))
level = 0.0
for step in range(STEPS):
    angle = math.tau * (step % PERIOD) / PERIOD
    level += 0.05 * (regulator.step(-level, angle=angle) + math.sin(angle) - level)

status = regulator.status
print(f"Ran on Python {sys.version.split()[0]}: {status.phase}, with an error of {level:.1e}")
assert (status.samples, status.phase) == (STEPS, "active")
assert abs(level) < 1e-3  # The feedback alone leaves 0.3.
if sysconfig.get_config_var("Py_GIL_DISABLED"):
    assert not sys._is_gil_enabled()
