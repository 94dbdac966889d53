"""Chooses one harmonic's feedforward and probe from its posterior."""

import cmath
import math

from steadyloop._base.subset import Record
from steadyloop.law._numbers import TINY, Random, clip, power, uniform
from steadyloop.law.cycle import _harmonic
from steadyloop.law.cycle._harmonic import RESIDUAL, RESPONSE, Harmonic
from steadyloop.law.response._estimate import Estimate

_SIGNIFICANT = 5.0  # Power of a load over its variance, above which it is real. By chance: 0.7%.
_GAIN = 0.6  # Share of the best step taken in a hop. The rest is margin for a wrong response.
_CAUTION = 3.0  # Weight of the response's variance beside its power, in choosing a step.
_KNOWN = 1.0 / 12.0  # Relative variance of the response below which probing ends: 17 degrees.
_USABLE = 3.0  # And above which no step is taken.
_PROBE_POWER = 0.25  # The most that a probe is expected to add, beside the error that it aims at.
_PROBE_GROWTH = 4.0  # From one probe to the next, at most.


class Plan(Record):
    """What is believed and intended at one harmonic."""

    load: complex  # The part of W that is real.
    response: complex  # P, with what the neighbours and the model lend.
    response_variance: float
    residual: complex  # The part of R that is real.
    strongest: float  # The most power that P has lately been known to have.
    doubt: float  # The variance of R, given P.
    weight: float  # How real the load is, from 0 to 1.
    probe: complex  # The part of F that only serves to measure P.
    last_probe: float  # The size of the probe before.
    timing: float
    gain: complex
    frequency: float
    crosstalk: float  # The transients of this harmonic and the lower ones, as they leak here.


class Limits(Record):
    """What holds for all harmonics in one hop."""

    price: float  # Of command that the limits cut off, in error per command squared.
    floor: float  # The power of a load too small to matter.
    probe_floor: float  # And of a residual too small to probe for.
    probe_scale: float  # Keeps the sum of the probes within the user's bound.
    may_probe: bool
    renew_probes: bool
    probes: float  # The sum of their wanted sizes.


def believe(plan: Plan, harmonic: Harmonic, lent: Estimate, floor: float) -> None:
    """Join the harmonic's own posterior with the response that others have `lent`."""
    residual, response = harmonic.state[RESIDUAL], harmonic.state[RESPONSE]
    spread, shared = _harmonic.variance(harmonic, RESPONSE), harmonic.covariance[RESIDUAL][RESPONSE]
    doubt = _harmonic.variance(harmonic, RESIDUAL)
    if harmonic.excited:
        doubt = max(doubt - power(shared) / (spread + TINY), 0.01 * doubt)
        if not math.isinf(lent.variance):
            miss = lent.mean - response
            total = max(spread + lent.variance, 0.5 * power(miss)) + TINY
            residual += shared * miss / total
            response += spread * miss / total
            spread *= 1.0 - spread / total
    load = residual + response * harmonic.force
    plan.doubt = min(doubt, harmonic.noise) * (1.0 + 4.0 / max(harmonic.age, 1))
    ratio = min(_SIGNIFICANT * (plan.doubt + floor) / (power(load) + TINY), 1.0)
    weight = max(1.0 - ratio * ratio * ratio * ratio, 0.9 * plan.weight - 0.05 if harmonic.force != 0.0 else 0.0)
    plan.weight = weight
    plan.load, plan.response, plan.response_variance = plan.weight * load, response, spread
    if spread < _KNOWN * power(response):
        plan.strongest = max(power(response), plan.strongest)
    plan.residual = residual - (1.0 - plan.weight) * load


def is_unsure(plan: Plan) -> bool:
    return plan.response_variance > _KNOWN * power(plan.response)


def step(plan: Plan, force: complex, shortfall: complex, price: float) -> complex:
    """The change of F towards the least expected error.

    The term in `shortfall` makes this a Douglas-Rachford iteration, which under saturation ends at
    the least error that the limits allow: it acts early where acting on time is impossible.
    """
    strength = power(plan.response)
    if plan.weight == 0.0:
        return -0.25 * (force - plan.probe) if price == 0.0 else -0.02 * force
    if plan.response_variance > _USABLE * strength:
        return 0j
    error = plan.residual + plan.response * (plan.probe - shortfall)
    scale = max(strength, math.sqrt(strength * plan.strongest)) + _CAUTION * plan.response_variance
    return _GAIN * plan.response.conjugate() * error / (scale + price + TINY)


def probe(plan: Plan, limits: Limits, guess: complex, random: Random) -> complex:
    """The change of the probe. It is applied only where the response is unsure and needed.

    The first goes the way of the feedback's own command, whose gain is `guess`. The others have
    random phases, so that regulators on one machine do not probe alike.
    """
    before = plan.probe
    residual = plan.residual + plan.response * plan.probe
    needed = plan.weight > 0.0 and power(residual) > max(limits.probe_floor, 3.0 * plan.doubt)
    plan.probe = 0j
    if not (needed and is_unsure(plan)):
        return -before
    scale = max(power(plan.response), plan.strongest) + plan.response_variance + TINY
    size = math.sqrt(_PROBE_POWER * power(residual) / scale)
    if plan.last_probe > 0.0:
        size = min(size, _PROBE_GROWTH * plan.last_probe)
    limits.probes += size
    if not limits.may_probe:
        return -before
    plan.probe = before
    if limits.renew_probes or plan.last_probe == 0.0:
        if plan.last_probe == 0.0:
            angle = cmath.phase(residual * guess)
        else:
            angle = cmath.phase(before) + math.pi * (0.5 + uniform(random))
        plan.last_probe = size * limits.probe_scale
        plan.probe = cmath.rect(plan.last_probe, angle)
    return plan.probe - before
