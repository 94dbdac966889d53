"""Any mixture of steps, faults, settings and restarts keeps the promises."""

import copy
import math
import pickle
import tempfile
from pathlib import Path

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from loops import (
    DT,
    LIMITS,
    PERIOD,
    PLANTS,
    Loop,
)

from steadyloop import Compensator, Regulator

readings = st.one_of(st.none(), st.floats(), st.floats(-2, 2), st.integers(-(10**40), 10**40))
intervals = st.one_of(st.none(), st.floats(), st.floats(0.1 * DT, 12 * DT))
limits = st.sampled_from([None, LIMITS, (0, None), (None, -0.2), (2, 3), (-1.4, 0.4)])
CAP = 5.0


class Operator(RuleBasedStateMachine):
    """Does everything to two regulators alike, but only ever restarts one of them."""

    @initialize(
        kind=st.sampled_from([Regulator, Compensator]), warm=st.booleans(), hint=st.booleans()
    )
    def start(self, kind, warm, hint):
        options = {"max_feedforward": CAP, "period": PERIOD * DT if hint else None}
        self.loop = Loop(**options)
        if kind is Compensator:
            self.loop.regulator = Compensator(dt=DT, **options)
        self.pair = [self.loop.regulator, copy.deepcopy(self.loop.regulator)]
        self.last, self.samples, self.bad_readings, self.bad_intervals = None, 0, 0, 0
        self.loop.run(20 * warm + 0.1, self.step)

    def step(self, error, dt=None, applied=None):
        first, second = self.pair
        good = error is not None and abs(error) <= 1e30
        signals = [error, 4 * error if good else 0.0] if isinstance(first, Compensator) else [error]
        command = first.step(*signals, dt, applied=applied)
        assert command == second.step(*signals, dt, applied=applied)
        low, high = first.limits
        assert math.isfinite(command)
        assert low <= command <= high
        assert abs(first.feedforward) <= CAP * first.learn

        elapsed = DT if dt is None else dt
        if not 0 < elapsed < math.inf:
            self.bad_intervals += 1
            assert self.last is None or command == min(max(self.last, low), high)
            return command
        self.samples += 1
        self.bad_readings += not (good and abs(signals[-1]) <= 1e30)
        if first.rate_limit and self.last is not None and low <= self.last <= high:
            assert abs(command - self.last) <= first.rate_limit * elapsed + 1e-12 * abs(self.last)
        self.last = command
        return command

    @rule(periods=st.floats(0.1, 8))
    def run(self, periods):
        self.loop.run(periods, self.step)

    @rule(error=readings, dt=intervals, applied=readings, times=st.sampled_from([1, 5, 600]))
    def misread(self, error, dt, applied, times):
        for _ in range(times):
            self.step(error, dt, applied)

    @rule(
        change=st.one_of(
            st.tuples(st.just("limits"), limits),
            st.tuples(st.just("rate_limit"), st.sampled_from([None, 0.5, 100.0])),
            st.tuples(st.just("learn"), st.booleans()),
        )
    )
    def change_a_setting(self, change):
        for regulator in self.pair:
            setattr(regulator, *change)

    @precondition(lambda self: isinstance(self.pair[0], Regulator))
    @rule(plant=st.sampled_from(list(PLANTS.values())))
    def change_the_gains(self, plant):
        for regulator in self.pair:
            regulator.pid = plant.pid()

    @rule(action=st.sampled_from(["freeze", "resume", "manual", "automatic"]))
    def press(self, action):
        for regulator in self.pair:
            getattr(regulator, action)()

    @rule(keep_learnt=st.booleans())
    def reset(self, keep_learnt):
        for regulator in self.pair:
            regulator.reset(keep_learnt=keep_learnt)
        self.last, self.samples, self.bad_readings, self.bad_intervals = None, 0, 0, 0

    @rule(by_file=st.booleans())
    def restart(self, by_file):
        if not by_file:
            self.pair[0] = pickle.loads(pickle.dumps(self.pair[0]))
            return
        with tempfile.TemporaryDirectory() as folder:
            self.pair[0].save(Path(folder, "loop.state"))
            self.pair[0] = type(self.pair[0]).load(Path(folder, "loop.state"))

    @invariant()
    def the_status_counts_what_happened(self):
        status = self.pair[0].status
        assert status == self.pair[1].status
        counts = status.samples, status.bad_readings, status.bad_intervals
        assert counts == (self.samples, self.bad_readings, self.bad_intervals)


TestOperator = Operator.TestCase
TestOperator.settings = settings(
    max_examples=30, stateful_step_count=30, derandomize=True, deadline=None, database=None
)
