"""What the user and the arbiter allow the two memories to do."""

import math

from steadyloop._base.subset import Record


class Policy(Record):
    probe_limit: float  # The largest amplitude of a probe. 0 forbids probing.
    room: float  # The largest amplitude of feedforward that is worth planning.
    lowest: float  # The band in which to act, in radians a sample.
    highest: float
    error_power: float  # Measured, as that of a complex amplitude. It bounds the feedforward.
    error_now: float  # The same, over the last block alone.
    resolution: float  # The sensor's step, if its readings repeat.
    frozen: bool
    saturating: bool  # Whether the command is at a limit too often to measure an impulse response.
    may_act: bool  # The arbiter's word.


def is_banded(policy: Policy) -> bool:
    return policy.lowest > 0.0 or policy.highest < math.pi
