"""Runs states that a file could hold and no regulator would: in bounds, and otherwise nonsense.

Usage: hostile.py STATES [EXTENSION]    Plain Python, or else a sanitizer, checks the indices.
"""

import contextlib
import copy
import faulthandler
import math
import pickle
import random
import sys
from pathlib import Path

from steadyloop._base import native

if sys.argv[2:]:
    native._compiled = lambda: native.load_file(Path(sys.argv[2]))

from steadyloop._base.ranges import ANY, ranges
from steadyloop._base.views import leaves
from steadyloop.law._learner import Learner

REALS = [0.0, -1e9, 1e9, 1e-9, -0.7, 1e300, 1e-310, math.inf, -math.inf, math.nan]
COUNTS = range(-(2**30), 2**30)  # Larger ones wrap round, which a sanitizer takes for a fault.
bounds = {name: COUNTS if one is ANY else one for name, one in ranges(Learner)}
stated = sorted(name for name in bounds if bounds[name])
draw, compiled = random.Random(0), bool(sys.argv[2:])

for regulator in pickle.loads(Path(sys.argv[1]).read_bytes()):
    for _ in range(100 if compiled else 15):
        faulthandler.dump_traceback_later(60, exit=True)  # Shows a loop that would never end.
        twin = copy.copy(regulator)
        fields = leaves(twin._loop.learner)
        for name in draw.sample(stated, 12):
            allowed = bounds[name]
            usual = [number for number in (0, 1, 2, 4) if number in allowed]
            fields[name][...] = draw.choice([allowed[0], allowed[-1], *usual])
        for name in draw.sample(sorted(set(fields) - set(bounds)), draw.choice([1, 8])):
            fields[name][...] = draw.choice(REALS)
        for k in range(60 if compiled else 10):
            twin.step(0.01 * k, twin.dt * draw.choice([1, 7]))
        with contextlib.suppress(ArithmeticError, ValueError):
            twin.freeze()
            twin.reset(keep_learnt=True)
            twin.step(0.0)
