"""Chooses one harmonic's feedforward and probe from its posterior."""

import cmath
import math

from steadyloop._base.subset import Record
from steadyloop.law._numbers import TINY, Random, power, uniform
from steadyloop.law.cycle import _harmonic
from steadyloop.law.cycle._harmonic import RESIDUAL, RESPONSE, Harmonic
from steadyloop.law.response._estimate import Estimate

_SIGNIFICANT = 5.0  # Power of a load over its variance, above which it is real. By chance: 0.7%.
_WORTH_A_PROBE = 9.0  # And above which it may be probed. By chance: 0.01%.
_GAIN = 0.6  # Share of the best step taken in a hop. The rest is margin for a wrong response.
_CAUTION = 3.0  # Weight of the response's variance beside its power, in choosing a step.
_KNOWN = 1.0 / 12.0  # Relative variance of the response below which probing ends: 17 degrees.
_USABLE = 3.0  # And above which no step is taken.
_PROBE_POWER = 0.25  # The most that a probe is expected to add, beside the error that it aims at.
_PROBE_GROWTH = 4.0  # From one probe to the next, at most.
_PROBE_SHARE = 3.0  # Of the bound left, that a probe may take, beside its share of the error.
_PATIENCE = 12.0  # Probes in vain, after which they become ever rarer.


class Plan(Record):
    """What is believed and intended at one harmonic."""

    weight: float  # How real the load is, from 0 to 1.
    load: complex  # The part of W that is real,
    residual: complex  # and of R.
    variance: float  # Of R, given P.
    response: complex  # P, with what the neighbours and the model lend.
    response_variance: float
    strongest: float  # The most power that P has lately been known to have.
    frequency: float  # At which P was last taken afresh, in radians a sample.
    scale: complex  # The response by which R is scaled, while the speed is unsteady.
    probe: complex  # The part of F that only serves to measure P.
    last_probe: float  # The size of the probe before,
    probes: float  # and how many there have been since P was last known.
    crosstalk: float  # In this sweep: the transients of this harmonic and the lower ones,
    timing: float  # and its weight in the pooled phase.


class Terms(Record):
    """What holds for all harmonics in one sweep."""

    price: float  # Of command that the limits cut off, in error per command, squared.
    pace: float  # The share of the usual step that is taken.
    floor: float  # The power of a load too small to matter,
    probe_floor: float  # and of a residual too small to probe for.
    distortion: float  # The noise that the limits and the sensor's steps add to a harmonic.
    probe_scale: float  # Keeps the sum of the probes within the user's bound,
    probe_room: float  # and this is what is left of that bound.
    residual: float  # The power that all harmonics leave.
    may_probe: bool
    renew_probes: bool
    probes: float  # The sum of their wanted sizes.


def believe(plan: Plan, harmonic: Harmonic, lent: Estimate, floor: float, faint: float) -> None:
    """Join the harmonic's own posterior with the response that others have `lent`.

    `floor` and `faint` are the powers of a load and of a response that cannot be told from none.
    """
    residual, response = harmonic.state[RESIDUAL], harmonic.state[RESPONSE]
    spread, shared = _harmonic.variance(harmonic, RESPONSE), _harmonic.coupling(harmonic)
    variance = _harmonic.variance(harmonic, RESIDUAL)
    if harmonic.excited:
        variance = max(variance - power(shared) / (spread + TINY), 0.01 * variance)
        if not math.isinf(lent.variance):
            miss = lent.mean - response
            total = max(spread + lent.variance, 0.5 * power(miss)) + TINY
            residual += shared * miss / total
            response += spread * miss / total
            spread *= 1.0 - spread / total
    load, spread = residual + response * harmonic.force, max(spread, faint)
    # The noise is itself an estimate, and a poor one at first.
    plan.variance = min(variance, harmonic.noise) * (1.0 + 4.0 / max(harmonic.age, 1))
    ratio = min(_SIGNIFICANT * (plan.variance + floor) / (power(load) + TINY), 1.0)
    fading = 0.9 * plan.weight - 0.05 if harmonic.force != 0.0 else 0.0
    plan.weight = max(1.0 - ratio * ratio * ratio * ratio, fading)
    plan.load, plan.residual = plan.weight * load, residual - (1.0 - plan.weight) * load
    plan.response, plan.response_variance = response, spread
    if spread < _KNOWN * power(response):
        plan.strongest, plan.probes = max(power(response), plan.strongest), 0.0


def is_empty(plan: Plan, harmonic: Harmonic) -> bool:
    """Whether `believe` is sure to find no load at a harmonic that has never had one."""
    variance = min(harmonic.variances[RESIDUAL], harmonic.noise)
    untouched = plan.weight == 0.0 and not harmonic.excited
    return untouched and power(harmonic.state[RESIDUAL]) < _SIGNIFICANT * variance


def is_unsure(plan: Plan) -> bool:
    return plan.response_variance > _KNOWN * power(plan.response)


def step(plan: Plan, terms: Terms, force: complex) -> complex:
    """The change of F towards the least expected error.

    Too small a P makes a step overshoot, so the step heeds the largest that P has lately been.
    Under saturation the price turns Newton's step into the gradient's, which acts early where
    acting on time is impossible.
    """
    strength = power(plan.response)
    if plan.weight == 0.0 and terms.price > 0.0:
        return -0.02 * force
    if plan.weight == 0.0 or (plan.probes > _PATIENCE and plan.response_variance > 0.3 * strength):
        return -0.25 * (force - plan.probe)
    if plan.response_variance > _USABLE * strength:
        return 0j
    error = plan.residual + plan.response * plan.probe
    scale = max(strength, math.sqrt(strength * plan.strongest)) + _CAUTION * plan.response_variance
    return _GAIN * terms.pace * plan.response.conjugate() * error / (scale + terms.price + TINY)


def probe(plan: Plan, terms: Terms, guess: complex, random: Random) -> complex:
    """The change of the probe. It is applied only where the response is unsure and needed.

    The first goes the way of the feedback's own command, whose gain is `guess`. The others have
    random phases, so that regulators on one machine do not probe alike.
    """
    before, residual = plan.probe, plan.residual + plan.response * plan.probe
    needed = power(residual) > max(terms.probe_floor, 3.0 * plan.variance)
    plan.probe = 0j
    if not (needed and is_unsure(plan) and power(plan.load) > _WORTH_A_PROBE * plan.variance):
        return -before
    scale = max(power(plan.response), plan.strongest) + plan.response_variance + TINY
    size = math.sqrt(_PROBE_POWER * power(residual) / scale)
    if plan.last_probe > 0.0:
        size = min(size, _PROBE_GROWTH * plan.last_probe)
    terms.probes += size
    if not terms.may_probe:
        return -before
    plan.probe = before
    if terms.renew_probes or plan.last_probe == 0.0:
        chance = uniform(random)
        if plan.last_probe > 0.0:
            turn = cmath.rect(1.0, math.pi * (0.5 + uniform(random)))
            direction = before * turn if before != 0.0 else turn
        else:
            direction = residual * guess
        direction = direction / math.sqrt(power(direction)) if power(direction) > 0.0 else 1.0 + 0j
        plan.probes = min(plan.probes + 1.0, 100.0 * _PATIENCE)
        plan.last_probe = size * terms.probe_scale
        rests = chance * plan.probes * plan.probes > _PATIENCE * _PATIENCE
        plan.probe = 0j if rests else plan.last_probe * direction
    # More may be wanted than in the last sweep. The weak harmonics come first, and must leave room.
    size, room = math.sqrt(power(plan.probe)), terms.probe_room
    claim = _PROBE_SHARE * _PROBE_SHARE * power(residual)
    if claim < terms.residual:
        room *= math.sqrt(claim / terms.residual)
    if size > room:
        plan.probe *= room / size
    terms.probe_room -= min(size, room)
    return plan.probe - before
