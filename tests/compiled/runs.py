"""Learning runs through the public classes, with faults, freezing and a restart on the way.

Usage: runs.py COMMANDS.json [EXTENSION]    The extension, if given, stands in for the usual one.
"""

import itertools
import json
import math
import random
import sys
from pathlib import Path

from steadyloop._base import native

if sys.argv[2:]:
    native._compiled = lambda: native.load_file(Path(sys.argv[2]))

from steadyloop import PID, Compensator, Regulator

WILD = [None, math.nan, math.inf, -1e300, 1e29, -1e29, 1e-310, 0.0]


def run(controller, step, load, samples):
    draw, speed, commands, errors = random.Random(0), 0.0, [], []

    def close_loop(count, reading=lambda error: error, **more):
        nonlocal speed
        for _ in range(count):
            errors.append(-speed)
            commands.append(step(reading(1e-4 * draw.gauss() - speed), **more))
            speed += 0.1 * (commands[-1] + load(len(commands)) - speed)

    close_loop(samples)
    gain = max(map(abs, errors[50:150])) / max(map(abs, errors[-100:]))
    for action in (controller.freeze, controller.resume, controller.manual, controller.automatic):
        action()
        close_loop(150)
    close_loop(20, lambda _: None)
    close_loop(20, dt=0.013, applied=0.1)
    close_loop(1, dt=5.0)
    controller.reset(keep_learnt=True)
    close_loop(300)
    controller.resume()
    close_loop(300, lambda error: draw.choice([*WILD, error]))
    close_loop(100)
    return {"gain": gain, "commands": commands}


def told(controller, cue):
    """A step function that gives `cue(sample)` first, which returns further arguments."""
    count = itertools.count()
    return lambda error, **more: controller.step(error, **cue(next(count)), **more)


def turned(k):
    """A shaft that later speeds up, stops and turns back."""
    return 0.1 * k if k < 2100 else 210 + 9 * math.sin((k - 2100) / 70)


def angles(k):
    wild = k > 2000 and k % 53 < 3
    return {"angle": [WILD[k % 8] if wild else turned(k), 0.037 * k], "bias": 0.2 * (k > 2300)}


def cycle(k):
    """The recipe, and the samples since its start. Late cycles are cut short."""
    starts = (0, 90, 200, 290) if k < 3200 else (0, 2, 50, 390)
    start = max(one for one in starts if one <= k % 400)
    return starts.index(start) % 2, k % 400 - start


def move(k):
    recipe, time = cycle(k)
    return (1 - 1.7 * recipe) * math.sin(math.pi * min(time / 50, 1)) ** 2


def start_cycles(k):
    if cycle(k)[1] == 0:
        cycled.start_cycle(cycle(k)[0])
    return {}


options = {"dt": 0.01, "limits": (-5, 5), "timeout": 0.1, "safe_command": 0.0}
shafts = Regulator(PID(1.0, 10.0, anti_windup="hold"), band=(0, 30), wrap=math.tau, **options)
cycled = Regulator(PID(1.0, 10.0), **options)
regulator = Regulator(PID(1.0, 10.0, 0.002), dt=0.01, limits=(-5, 5), rate_limit=300.0)
compensator = Compensator(dt=0.01, limits=(-5, 5))
results = [
    run(regulator, regulator.step, lambda k: math.sin(0.12 * k) + 0.4 * math.cos(0.36 * k), 3000),
    run(
        compensator,
        lambda error, **more: compensator.step(error, error and 2.0 * error, **more),
        lambda k: math.sin(0.2 * k) + 0.5 * math.sin(0.083 * k),
        4000,
    ),
    run(shafts, told(shafts, angles), lambda k: math.sin(turned(k)) + math.sin(0.037 * k), 2000),
    run(cycled, told(cycled, start_cycles), move, 3200),
]
Path(sys.argv[1]).write_text(json.dumps(results))
