"""The filters of one memory's harmonics, and the *sweep* that revises them after each hop.

A sweep is spread over the next samples. It first goes up through the harmonics that have a
feedforward, to see what transients its changes have caused. It then comes down through all, and
updates, plans and publishes each.
"""

import math
from typing import Annotated

from steadyloop._base.subset import Array, Record, clear, copy
from steadyloop.law import _policy
from steadyloop.law._capacity import HARMONICS, REVISIONS, TAPS
from steadyloop.law._numbers import TINY, Random, power, ratio
from steadyloop.law._orders import order_of
from steadyloop.law._policy import Policy
from steadyloop.law.cycle import _fourier, _harmonic, _plan, _terms, _totals, _update
from steadyloop.law.cycle._fourier import Fourier
from steadyloop.law.cycle._harmonic import KNOWN, RESIDUAL, RESPONSE, Harmonic, Regressors
from steadyloop.law.cycle._hops import HOPS
from steadyloop.law.cycle._plan import CERTAIN, Budget, Plan
from steadyloop.law.cycle._terms import NOTHING, PART, WHOLE, Terms
from steadyloop.law.cycle._totals import Totals
from steadyloop.law.response import _response
from steadyloop.law.response._estimate import know_nothing
from steadyloop.law.response._response import Response

IDLE, RISING, FALLING = range(3)

_CROSSTALK = 0.03  # Share of a transient's power that the lags miss, or that leaks next door.
_TELLING = 3e-4  # Of the load's power, in transients. What smaller ones show is not passed on.
_NEGLIGIBLE = 1e-9  # Share of the load's power at which a harmonic no longer matters.
_WORTH_PROBING = 2e-4  # Share of the error's power that a harmonic needs, to be probed.
_PRICE = 1.5  # Of command cut off in deep saturation, beside the mean power of the response.
_DISTORTION = 0.03  # Share of the error's power that deep saturation adds to a harmonic as noise.
_STEP_NOISE = 0.003  # Share of the square of the sensor's step that counts as such noise.
_ABSORBED = 0.1  # Share of the shortfall taken into F each hop, so that F does not wind up.
_GROWTH = 3.0  # Of F, beside what the last window has tried.
_BLIND_REACH = 50.0  # Of F, beside the feedback's own command, until the error answers to it.
_FAINT = 1e-7  # Power of a response, beside the guess at it, that passes for a dead actuator.

_MINOR = 0.01  # Share of the load's power below which F must be smaller than all the rest.
_RIPPLE = 0.2  # Of the square of the sensor's step: the most that rounding puts into a harmonic.
_DEAF = 0.003  # Of the mean power of the response. Cancelling there takes 18 times the command.
_SMEARED = 0.7  # Radians by which acceleration may turn a harmonic within the loop's delay,
_SMEARED_SHARE = 0.03  # unless it has this share of the load's power.


class Line(Record):
    harmonic: Harmonic
    plan: Plan
    crosstalk: float  # In this sweep: the transients of this harmonic and the lower ones.


class Bank(Record):
    stage: int
    cursor: Annotated[int, range(HARMONICS + 1)]
    used: Annotated[int, range(HARMONICS + 1)]  # Lines that hold anything.
    crosstalk: float  # Running sums over the neighbours: of transients,
    neighbours: float  # and of first estimates of the noise.
    totals: Totals  # Of the last sweep,
    sums: Totals  # and of this one so far.
    budget: Budget
    regressors: Regressors
    lines: Annotated[Array[Line], HARMONICS]


def restart(bank: Bank) -> None:
    bank.stage, bank.used = IDLE, 0
    clear(bank.totals)
    clear(bank.budget)


def reserve(bank: Bank, count: int) -> None:
    """Have at least so many lines in use. The new ones know nothing."""
    for index in range(bank.used, count):
        clear(bank.lines[index])
    bank.used = max(bank.used, count)


def is_unsure(bank: Bank) -> bool:
    """Whether most of the load lies where the response is not yet known."""
    return bank.totals.unsure > 0.5 * bank.totals.load


def duration(count: int) -> float:
    """The samples that a sweep over so many harmonics may take."""
    return count * (1.0 + 1.0 / HOPS) / REVISIONS + 1.0


def start(bank: Bank, terms: Terms, policy: Policy, random: Random) -> None:
    """Begin a sweep."""
    bank.stage, bank.cursor = RISING, 0
    bank.crosstalk = bank.neighbours = 0.0
    clear(bank.sums)
    _plan.open_budget(
        bank.budget,
        policy.probe_limit,
        terms.may_probe,
        terms.source == WHOLE,
        is_unsure(bank),
        random,
    )


def work(
    bank: Bank, fourier: Fourier, terms: Terms, policy: Policy, response: Response, random: Random
) -> bool:
    """Do one sample's share of the sweep, and say whether that ended it.

    A revision takes about as long as `HOPS` of the other tasks.
    """
    effort = 0
    for _ in range(HOPS * REVISIONS):
        effort += 1
        if bank.stage == RISING and bank.cursor < fourier.active:
            _follow(bank, fourier, bank.cursor)
            bank.cursor += 1
        elif bank.stage == RISING:
            bank.stage, bank.cursor, bank.crosstalk = FALLING, fourier.count, 0.0
        elif bank.cursor == 0:
            finish(bank, fourier)
            return True
        else:
            bank.cursor -= 1
            index, line = bank.cursor, bank.lines[bank.cursor]
            if (
                terms.source != NOTHING
                and not policy.frozen
                and _learn(bank, fourier, terms, response, index)
            ):
                _decide(bank, fourier, terms, policy, response, random, index)
                effort += HOPS - 1
            bank.crosstalk = 0.5 * (bank.crosstalk + line.harmonic.transient)
            if line.plan.weight > 0.0 or line.harmonic.force != 0.0 or fourier.waves[index].audible:
                publish(bank, fourier, terms, index)
        if effort > HOPS * (REVISIONS - 1):
            break
    return False


def finish(bank: Bank, fourier: Fourier) -> None:
    copy(bank.totals, bank.sums)
    _fourier.start_ramps(fourier, bank.sums.active, bank.sums.at_end)
    bank.stage = IDLE


def _follow(bank: Bank, fourier: Fourier, index: int) -> None:
    line, applied = bank.lines[index], _fourier.window(fourier.waves[index].applied)
    _harmonic.follow(line.harmonic, applied, _totals.mean_strength(bank.totals))
    line.crosstalk = bank.crosstalk = 0.5 * bank.crosstalk + line.harmonic.transient
    _totals.add_transient(bank.sums, line.harmonic.transient)


def _distortion(bank: Bank, terms: Terms) -> float:
    """The noise that the limits and the sensor's steps add to a harmonic."""
    return _DISTORTION * terms.saturation * bank.totals.load + _STEP_NOISE * terms.resolution


def _learn(bank: Bank, fourier: Fourier, terms: Terms, response: Response, index: int) -> bool:
    """Update a harmonic's filter, and say whether there is anything to decide."""
    line, wave = bank.lines[index], fourier.waves[index]
    harmonic, plan, error = line.harmonic, line.plan, _fourier.window(wave.error)
    if terms.source == PART:
        _update.from_part(harmonic, plan, terms, index, wave.innovation, wave.expected, response)
        return True
    if harmonic.age < HOPS:
        noise = _harmonic.warm_up(harmonic, error, bank.neighbours)
        bank.neighbours += 0.5 * (noise - bank.neighbours)
        return True
    extra = _CROSSTALK * (line.crosstalk + bank.crosstalk) + _distortion(bank, terms)
    overlap = float(HOPS)
    if (
        plan.weight == 0.0
        and harmonic.force == 0.0
        and harmonic.age > 2 * HOPS
        and terms.saturation == 0.0
        and not terms.reversed
    ):
        # A quiet harmonic learns only from windows that do not overlap, unless it wakes.
        if index % HOPS == fourier.open_triangle:
            overlap = 1.0
        elif power(error - harmonic.state[RESIDUAL]) < CERTAIN * harmonic.noise + extra:
            return False
    if index >= fourier.active:
        _follow_idle(bank, fourier, index)
    if harmonic.excited or plan.weight > 0.0:
        _update.predict(harmonic, plan, terms, index)
    if not harmonic.excited:
        extra += 2.0 * harmonic.transient
    mean, spread = harmonic.state[RESPONSE], _harmonic.variance(harmonic, RESPONSE)
    _harmonic.update(harmonic, bank.regressors, error, overlap, extra, terms.lately)
    if bank.sums.transient > _TELLING * bank.totals.load:
        _update.share(harmonic, mean, spread, _terms.frequency(terms, index), response)
    _plan.rescale(plan, plan.response if terms.engaged and not _plan.is_unsure(plan) else 0j)
    return True


def _follow_idle(bank: Bank, fourier: Fourier, index: int) -> None:
    line = bank.lines[index]
    if line.harmonic.excited or line.harmonic.transient != 0.0:
        _harmonic.follow(line.harmonic, _fourier.window(fourier.waves[index].applied), 0.0)
    line.crosstalk = 0.0


def _decide(
    bank: Bank,
    fourier: Fourier,
    terms: Terms,
    policy: Policy,
    response: Response,
    random: Random,
    index: int,
) -> None:
    """Move a harmonic's feedforward as its plan says."""
    harmonic, plan, totals = bank.lines[index].harmonic, bank.lines[index].plan, bank.totals
    frequency, lent = _terms.frequency(terms, index), response.estimate
    floor, absorbed = _NEGLIGIBLE * totals.load, 0j
    if terms.engaged and terms.saturation > 0.0:
        absorbed = _ABSORBED * fourier.waves[index].shortfall
    if harmonic.force == 0.0 and absorbed == 0.0 and _plan.is_empty(plan, harmonic):
        return
    know_nothing(lent)
    if harmonic.force == 0.0:
        _plan.believe(plan, harmonic, lent, floor, 0.0)
        if harmonic.age < HOPS or (plan.weight == 0.0 and absorbed == 0.0):
            return
    if order_of(index) == terms.ceded:
        _harmonic.move(harmonic, -harmonic.force)
        clear(plan)
        return
    untried = not terms.engaged and harmonic.force == 0.0 and terms.saturation == 0.0
    if not harmonic.excited or (untried and terms.source == WHOLE):
        _update.excite(harmonic, frequency, response, policy.probe_limit == 0.0)
        if not harmonic.excited:
            return
    know_nothing(lent)
    if terms.source == WHOLE:
        _update.borrow(harmonic, plan, frequency, response)
    guess = _response.inverse_scale(response, frequency)
    _plan.believe(plan, harmonic, lent, floor, _FAINT * power(ratio(1.0 + 0j, guess)))
    allowed = _policy.allows(policy, terms.shaft, index, frequency)
    if not allowed:
        _totals.exclude(bank.sums, plan.load)
    in_vain = bank.budget.rests and power(plan.response * harmonic.force) < KNOWN * power(plan.load)
    if not allowed or in_vain or _is_ripple(plan, terms, totals):
        _plan.scale_probe(plan, 0.0)
        _harmonic.move(harmonic, -harmonic.force)
        return
    if not terms.engaged:
        return
    change = _plan.step(
        plan, _PRICE * terms.saturation * _totals.mean_strength(totals), harmonic.force
    )
    share = power(plan.load) / (totals.load + TINY)
    if TAPS > 0 and terms.source == PART and share < _SMEARED_SHARE:
        delay = response.impulse.delay
        change *= math.tau * order_of(index) * terms.acceleration * delay * delay <= _SMEARED
    if _plan.is_unsure(plan) or plan.probe != 0.0:
        least = max(
            _WORTH_PROBING * (0.5 * totals.residual + terms.lately), 2.0 * _distortion(bank, terms)
        )
        change += _plan.probe(plan, bank.budget, least, guess, random)
    reach = _reach(harmonic, plan, terms, guess)
    if share < _MINOR and plan.weight > 0.0:
        reach = min(reach, totals.force * math.sqrt(share / _MINOR))
    if power(harmonic.force + change) > reach:
        cut = math.sqrt(reach / power(harmonic.force + change))
        change = cut * (harmonic.force + change) - harmonic.force
        _plan.scale_probe(plan, cut)
    _harmonic.move(harmonic, change + absorbed)


def _is_ripple(plan: Plan, terms: Terms, totals: Totals) -> bool:
    """Whether a load is within the sensor's step, at a frequency where the plant hardly answers."""
    deaf = power(plan.response) + plan.response_variance < _DEAF * _totals.mean_strength(totals)
    return deaf and power(plan.load) < _RIPPLE * terms.resolution


def _reach(harmonic: Harmonic, plan: Plan, terms: Terms, guess: complex) -> float:
    """The most power that F may have after this hop. It holds even if P is quite wrong."""
    tried = _GROWTH * _GROWTH * power(harmonic.applied)
    kept = power(harmonic.force) * (2.0 if terms.source == PART else 1.0)
    reach = max(power(2.0 * plan.residual * guess), tried, kept)
    if plan.weight > 0.0 and guess != 0.0 and _plan.is_unsure(plan):
        reach = min(reach, max(_BLIND_REACH * _BLIND_REACH * power(plan.load * guess), kept))
    return reach


def publish(bank: Bank, fourier: Fourier, terms: Terms, index: int) -> None:
    """Aim the waveforms at a harmonic's plan, and add it to the sums."""
    harmonic, plan, wave = bank.lines[index].harmonic, bank.lines[index].plan, fourier.waves[index]
    force, load = terms.engaged * terms.size * harmonic.force, terms.size * plan.load
    mirror = 1.0 + 0j
    if terms.turning_back:
        mirror = _harmonic.mirror(plan.scale if plan.scale != 0.0 else plan.response)
    expected = (load - plan.response * force) * mirror
    if _fourier.aim(fourier, index, force, expected, load * mirror) or harmonic.force != 0.0:
        _totals.add(bank.sums, index, plan, wave, force, load)


def restore(
    bank: Bank,
    index: int,
    force: complex,
    load: complex,
    response: complex,
    spread: float,
    variance: float,
    noise: float,
) -> None:
    """Take a harmonic as it is given, with the variances of its response, load and noise."""
    reserve(bank, index + 1)
    harmonic = bank.lines[index].harmonic
    _harmonic.set_prior(harmonic, response, KNOWN * power(response), spread)
    _harmonic.restore(harmonic, force, load, variance, noise)
    _plan.restore(bank.lines[index].plan, load, variance, response, spread)


def keep_learnt(bank: Bank, size: float, sign: float) -> bool:
    """Drop the probes and whatever is not yet learnt, and say whether anything is left.

    The rest becomes `size` times as large, for a response that is `sign` times what it was.
    """
    left = False
    for index in range(bank.used):
        harmonic, plan = bank.lines[index].harmonic, bank.lines[index].plan
        if _plan.is_learnt(plan, harmonic):
            force, load = sign * size * (harmonic.force - plan.probe), size * plan.load
            spread = min(plan.response_variance, 0.5 * KNOWN * power(plan.response))
            restore(
                bank,
                index,
                force,
                load,
                sign * plan.response,
                spread,
                plan.variance,
                harmonic.noise,
            )
            left = True
        else:
            _harmonic.move(harmonic, -harmonic.force)
            clear(plan)
    return left
