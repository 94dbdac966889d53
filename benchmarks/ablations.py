"""The learner with one part taken out at a time.

The product has no switches for this. Each variant patches the learner's modules in a process of its
own, and runs them as plain Python, which is slow.
"""

import importlib
import itertools
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.cases import LOADS, LOOPS, SEEDS, make_case, score
from steadyloop.gp import _streaming
from steadyloop.law import _loop
from steadyloop.live import _regulator

WHOLE = "Whole"
VARIANTS = {
    WHOLE: "The learner as shipped",
    "Linear": "A linear map of the internal model's state in place of the Gaussian process: "
    "each oscillator cancels one frequency, and harmonics need oscillators of their own",
    "One prior": "One fixed prior in time for the weights and one for the clock, "
    "each from the middle of its ladder",
    "No clock": "Oscillators keep the frequency first proposed, and the weights follow the phase",
    "One tone": "Only one oscillator may act at a time",
    "No supervisor": "A tone still proves itself first, but nothing checks for harm, "
    "for lack of effect, or for upsets in the data",
    "No probe": "`probe=0`: the loop's response is taken to be that of high gain, not measured",
}
_UNPATCHED = {WHOLE: {}, "No probe": {"probe": 0}}


def _module(name):
    return importlib.import_module(f"steadyloop.law.learner.{name}")


def replace(module, name, value):
    """Set a name that must already exist. A function is also replaced wherever it was imported."""
    original = getattr(_module(module), name)
    setattr(_module(module), name, value)
    if callable(original):
        for path, other in list(sys.modules.items()):
            if path.startswith("steadyloop.") and vars(other).get(name) is original:
                setattr(other, name, value)


def _linear():
    replace("_internal_model", "HARMONICS", 1)
    replace("_discovery", "HARMONICS", 1)


def _one_prior():
    middles = [
        sorted(ladder, key=lambda row: row[0])[len(ladder) // 2] for ladder in _streaming.GAINS
    ]
    _streaming.GAINS = tuple((middle,) * _streaming.PRIORS for middle in middles)


def _no_clock():
    replace("_timing", "keep_time", lambda tone, scoring: 0.0)
    replace("_timing", "is_beating", lambda tone: True)


def _one_tone():
    engage, state = _module("_supervisor").engage, _module("_state")
    tones, proved = state.TONES, state.PROVED

    def engage_if_alone(learner, tone):
        engaged = 0
        for index in range(tones):
            engaged += learner.tones[index].stage == proved and learner.tones[index].engaged > 0
        if tone.engaged or not engaged:
            engage(learner, tone)

    replace("_supervisor", "engage", engage_if_alone)


def _no_supervisor():
    def once_the_window_is_full(learner, tone):
        full = tone.spoilt == 0
        tone.spoilt = max(tone.spoilt - 1, 0)
        return full

    replace("_supervisor", "may_learn", once_the_window_is_full)
    replace("_supervisor", "guard", lambda learner, error, expected, elapsed: None)
    replace("_supervisor", "check_harm", lambda learner, tone: None)
    replace("_supervisor", "check_effect", lambda learner, tone: None)


PATCHES = {
    "Linear": _linear,
    "One prior": _one_prior,
    "No clock": _no_clock,
    "One tone": _one_tone,
    "No supervisor": _no_supervisor,
}


def _rows(variant):
    if variant in PATCHES:
        PATCHES[variant]()
        _regulator.law = lambda: _loop
    for loop, load, seed in itertools.product(LOOPS, LOADS, SEEDS):
        case = make_case(LOOPS[loop], load, seed)
        errors = case.run(case.loop.regulator(**_UNPATCHED.get(variant, {})).step)
        yield {"method": variant, "loop": loop, "load": load, "seed": seed} | score(case, errors)


def in_own_process(variant):
    command = [sys.executable, "-m", "benchmarks.ablations", variant]
    output = subprocess.check_output(command, cwd=Path(__file__).parents[1])
    return json.loads(output)


def measure(jobs):
    with ThreadPoolExecutor(jobs) as pool:
        results = dict(zip(VARIANTS, pool.map(in_own_process, VARIANTS), strict=True))
    scores = {name: [row["reduction"] for row in rows] for name, rows in results.items()}
    for name in PATCHES:
        if scores[name] == scores[WHOLE]:
            raise RuntimeError(f"The patch for {name!r} changed no run, so it misses its target.")
    return {"rows": [row for rows in results.values() for row in rows]}


if __name__ == "__main__":
    json.dump(list(_rows(sys.argv[1])), sys.stdout)
