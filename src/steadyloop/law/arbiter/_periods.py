"""Tries the periods that the finder proposes, keeps close angles apart, and gives up what fails."""

from typing import Annotated

from steadyloop._base.subset import Array, Record, clear
from steadyloop.law import _learner
from steadyloop.law._angle import FOUND, FREE, TOLD
from steadyloop.law._capacity import CARRIES, HARMONICS, ON_TRIAL, SHAFTS
from steadyloop.law._learner import Learner, is_proved
from steadyloop.law._numbers import TINY
from steadyloop.law.angles import _oscillator
from steadyloop.law.arbiter._meter import Meter
from steadyloop.law.cycle import _bank, _evidence, _memory
from steadyloop.law.cycle._hops import HOPS, SHORTEST_FRAME
from steadyloop.law.cycle._terms import WHOLE
from steadyloop.law.finder import _finder
from steadyloop.law.finder._comb import CLEAR
from steadyloop.law.signal import _memory as _signals

_ACCURACY = 0.03  # Relative, of the user's period, and of a learnt one that is looked for again.
_RANGE = 0.12  # The most by which that may then differ.
_PATIENCE = 6 * HOPS  # Hops without any evidence, after which a period is given up,
_LONGEST_TRIAL = 60 * HOPS  # and hops without a proof.
_STALE = 10.0  # Power of a peak beside the error that is left, above which it is no longer there.
_LIKE = 0.05  # Share of a proved load that a peak beside it needs, to be taken for that load.
_PARTED = 0.4  # Cycles a frame by which two angles must draw apart, to be learnt separately.
_MOST_TURNS = 24.0  # In a frame that parts two angles. Longer ones would learn too slowly.


class Trial(Record):
    """What is known of a found period, beside its memory and its oscillator."""

    window: float  # The samples behind the periodogram that proposed it.
    confirmed: bool  # Whether that showed a sharp peak that stayed put.
    served: bool  # Whether it has ever been proved.
    nominal: float  # Its speed when it was frozen.
    searching: bool  # Whether a frozen shape waits for a window, to take its phase from.


class Periods(Record):
    tried: float  # Hops in which periods have lately been tried in vain.
    trials: Annotated[Array[Trial], SHAFTS]


def _is_found(learner: Learner, index: int) -> bool:
    return learner.angles.each[index].kind == FOUND


def _speed(learner: Learner, index: int) -> float:
    if _is_found(learner, index):
        return learner.angles.oscillators[index].pll.speed
    return abs(learner.memories[index].terms.speed)


def is_credited(periods: Periods, learner: Learner, index: int) -> bool:
    """Whether the other memories leave its load to it. Close tones are only proved together."""
    if index < SHAFTS and _is_found(learner, index) and not periods.trials[index].served:
        return periods.trials[index].confirmed
    return is_proved(learner, index)


def consider(periods: Periods, learner: Learner, meter: Meter) -> None:
    """Try what the finder proposes, or the user's hint. Tell the finder what is followed."""
    finder, proposal, proved = learner.finder, learner.finder.proposal, False
    # A long window may still hold a load that has gone, or that is cancelled already.
    if proposal.fundamental > 0.0 and proposal.power < _STALE * meter.lately:
        propose(
            periods,
            learner,
            proposal.fundamental,
            proposal.accuracy,
            proposal.window,
            proposal.power,
            proposal.confirmed,
        )
    for index in range(SHAFTS):
        followed = is_credited(periods, learner, index)
        _finder.follow(finder, index, _speed(learner, index) if followed else 0.0)
        proved = proved or is_proved(learner, index)
    if learner.policy.period > 0.0 and not proved:
        propose(periods, learner, 1.0 / learner.policy.period, _ACCURACY, 0.0, 0.0, False)


def propose(
    periods: Periods,
    learner: Learner,
    speed: float,
    accuracy: float,
    window: float,
    power: float,
    confirmed: bool,
) -> None:
    """Try a fundamental in a free memory, unless one follows it already."""
    vacant = -1
    for index in range(SHAFTS - 1, -1, -1):
        if _is_found(learner, index):
            trial, evidence, theirs = (
                periods.trials[index],
                learner.memories[index].evidence,
                _speed(learner, index),
            )
            order = max(round(theirs / speed), 1)
            miss = abs(theirs - order * speed)
            hinted = trial.window == 0.0
            young = evidence.age < _PATIENCE or not trial.served
            like = power > _LIKE * learner.memories[index].bank.totals.load
            blurred = like and trial.window < window and miss * trial.window < CLEAR
            same = miss < 2.0 * max(accuracy, _ACCURACY * hinted) * speed
            if order > 1 and miss * window < 0.5 and trial.window < window and young:
                _learner.free(learner, index)  # It was found before its fundamental.
            elif order == 1 and (same or (confirmed and (blurred or miss * window < 1.0))):
                if not same:  # The periodogram knows the speed better. The shape still serves.
                    oscillator = learner.angles.oscillators[index]
                    _oscillator.begin(oscillator, oscillator.turns, speed, accuracy)
                trial.confirmed |= confirmed
                trial.window = max(trial.window, window * confirmed)
                return
        if learner.angles.each[index].kind == FREE:
            vacant = index
    if vacant >= 0:
        trial = periods.trials[vacant]
        clear(trial)
        trial.window, trial.confirmed = window, confirmed
        _learner.begin(learner, vacant, FOUND, speed, 0.0)
        _limit(trial, learner, vacant)
        _evidence.follow_on(learner.memories[vacant].evidence, periods.tried)
        _oscillator.begin(learner.angles.oscillators[vacant], 0.0, speed, accuracy)


def _limit(trial: Trial, learner: Learner, index: int) -> None:
    """Loads that are measured are mostly random, so the finder proposes periods all the time."""
    if CARRIES and _signals.is_told(learner.signals):
        suspected = trial.window > 0.0 and not (trial.confirmed or trial.served)
        _memory.limit(learner.memories[index], min(ON_TRIAL, HARMONICS) if suspected else HARMONICS)


def spacing(periods: Periods, learner: Learner, index: int) -> float:
    """The samples that a frame needs to part an angle from the others, where that can be done."""
    own, needed = _speed(learner, index), 0.0
    for other in range(SHAFTS):
        if learner.angles.each[other].kind == TOLD or is_credited(periods, learner, other):
            apart = abs(_speed(learner, other) - own)
            if _PARTED * own < _MOST_TURNS * apart and apart < 0.5 * own:
                needed = max(needed, _PARTED / apart)
    return needed


def review(periods: Periods, learner: Learner, index: int) -> None:
    """After a sweep of a found period: steer its oscillator, and give it up if it has failed."""
    memory, oscillator, trial = (
        learner.memories[index],
        learner.angles.oscillators[index],
        periods.trials[index],
    )
    evidence, frozen, speed = memory.evidence, learner.policy.frozen, _speed(learner, index)
    trial.served |= evidence.proved
    _limit(trial, learner, index)
    periods.tried += (
        -periods.tried / _PATIENCE
        if evidence.proved
        else 1.0 - periods.tried / (HOPS * _LONGEST_TRIAL)
    )
    if trial.searching and memory.terms.source == WHOLE:
        trial.searching = False
        _oscillator.jump(oscillator, _memory.misalignment(memory))
    if not trial.searching:
        locked = frozen or (memory.terms.engaged and not _bank.is_unsure(memory.bank))
        shortest = max(memory.shortest, SHORTEST_FRAME / HOPS)
        if not frozen and _is_crowded(periods, learner, index):
            shortest = max(shortest, trial.window / HOPS)
        _oscillator.follow(oscillator, memory.bank.totals, memory.frame / HOPS, shortest, locked)
    _memory.cede(memory, _contested(periods, learner, index))
    hopeless = evidence.unproved > _PATIENCE and evidence.nats == 0.0
    astray = frozen and not evidence.proved and abs(speed - trial.nominal) > _RANGE * trial.nominal
    if (
        hopeless
        or astray
        or evidence.unproved > _LONGEST_TRIAL
        or not (speed > 0.0 and _memory.harmonics_at(speed) > 0)
    ):
        if frozen:
            search(periods, learner, index, trial.nominal)
        else:
            _learner.free(learner, index)
    elif evidence.proved and not frozen:
        _drop_twins(periods, learner, index)


def _is_crowded(periods: Periods, learner: Learner, index: int) -> bool:
    """Whether another load is followed too. Its beat would pass for a change of phase."""
    for other in range(SHAFTS):
        if other != index and is_credited(periods, learner, other):
            return True
    return False


def _contested(periods: Periods, learner: Learner, index: int) -> int:
    """The harmonic that a window cannot part from another load's tone, and would chase it; or 0."""
    own = _speed(learner, index)
    for other in range(SHAFTS):
        theirs = _speed(learner, other)
        order = round(theirs / (own + TINY))
        near = abs(theirs - order * own) * learner.memories[index].frame < 1.0
        firm = periods.trials[other].confirmed and is_credited(periods, learner, other)
        if order > 1 and near and firm:
            return order
    return 0


def _drop_twins(periods: Periods, learner: Learner, index: int) -> None:
    """Of two periods that follow one load, keep the stronger."""
    own, load = _speed(learner, index), learner.memories[index].bank.totals.load
    for other in range(SHAFTS):
        if other != index and is_proved(learner, other):
            theirs, their_load = _speed(learner, other), learner.memories[other].bank.totals.load
            window = min(periods.trials[index].window, periods.trials[other].window)
            if abs(theirs - own) * window < 0.5 and their_load < load:
                _learner.free(learner, other)


def search(periods: Periods, learner: Learner, index: int, speed: float) -> None:
    """Look for a frozen shape at any phase, near this `speed`."""
    oscillator = learner.angles.oscillators[index]
    _learner.withdraw(learner, index)
    _memory.hold(learner.memories[index], 0)
    _oscillator.begin(oscillator, oscillator.turns, speed, _ACCURACY)
    periods.trials[index].searching = True


def settle(periods: Periods, index: int, speed: float, frame: float) -> None:
    """Have a period count as proved, and as the one to look for while frozen."""
    trial = periods.trials[index]
    trial.nominal, trial.served, trial.searching = speed, True, False
    if trial.window == 0.0:  # It was stored, and its frame was long enough to part it from others.
        trial.window = HOPS * frame
