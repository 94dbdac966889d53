"""What the user allows the memories to do, and what the arbiter allows them for now."""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record
from steadyloop.law._capacity import HARMONICS, SHAFTS
from steadyloop.law._settings import Settings, or_none

_PROBE_SHARE = 0.15  # Of the actuator's range, that a probe may use unless told otherwise.
_ROOM_SHARE = 0.6  # Of that range, the amplitude of feedforward worth planning: a little over half.


class Policy(Record):
    """The user's settings."""

    probe_limit: float  # The largest amplitude of a probe. 0 forbids probing.
    room: float  # The largest amplitude of feedforward that is worth planning.
    lowest: float  # The band in which to act, in radians a sample.
    highest: float
    period: float  # A hint, in samples; 0 for none.
    fits_feedback: bool  # Whether the feedback is not ours, so that its gain must be fitted.
    frozen: bool
    shadow: bool  # Whether nothing may be added to the command.
    has_orders: bool  # Whether only some harmonics may be cancelled,
    orders: Annotated[
        Array[Array[bool]], SHAFTS + 1, HARMONICS
    ]  # of any other angle, and of each shaft.


class Permit(Record):
    """The arbiter's word, which it alone writes."""

    may_act: bool
    may_probe: bool
    resolution: float  # The sensor's step, if its readings repeat.


def configure(policy: Policy, settings: Settings, scale: float) -> None:
    """Take the `settings`, for a learner that sees commands multiplied by `scale`."""
    span, cap = settings.high - settings.low, or_none(settings.max_feedforward)
    probe = _PROBE_SHARE * span if settings.probe < 0.0 else settings.probe
    policy.probe_limit, policy.room = scale * min(probe, cap), scale * min(_ROOM_SHARE * span, cap)
    policy.lowest = math.tau * settings.dt * settings.band_low
    policy.highest = min(math.tau * settings.dt * or_none(settings.band_high), math.tau)
    policy.period = settings.period / settings.dt


def set_shadow(policy: Policy, shadow: bool) -> None:
    policy.shadow = shadow


def is_selective(policy: Policy) -> bool:
    """Whether some frequencies must be left alone, which the short memory cannot do."""
    return policy.lowest > 0.0 or policy.highest < math.pi or policy.has_orders


def allows(policy: Policy, shaft: int, index: int, frequency: float) -> bool:
    """Whether a harmonic may be cancelled. `shaft` counts from 1, and is 0 for any other angle."""
    named = not policy.has_orders or policy.orders[shaft][index]
    return named and policy.lowest <= abs(frequency) <= policy.highest
