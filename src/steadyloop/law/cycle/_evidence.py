"""Whether a cycle memory predicts the error: Page's test on the likelihood ratio.

Each hop compares the innovation with what it would be if the memory predicted nothing. The
prediction was made before the hop, so a memory gains nothing by fitting noise.
"""

import math

from steadyloop._base.subset import Record
from steadyloop.law._numbers import TINY, clip
from steadyloop.law.cycle._hops import HOPS, WINDOW

_FREEDOM = 1.5  # Half the independent values that a hop is taken to hold.
_MOST_GAINED = 3.0  # Nats in one hop, so that one lucky hop proves nothing,
_MOST_LOST = 6.0  # and one unlucky hop disproves nothing.
_PROOF = 7.0  # Nats that prove a new memory: odds of 1,000 to 1. More are asked as it ages.
_MARGIN = 6.0  # Nats kept in hand beyond the threshold.
_HARM = 1.7  # Of the running sum of harm: a sixth of a block after a clean load has stopped.
_SLACK = 0.1  # Share of the load's power that is added to the usual innovation, to scale harm by.
_MASTERED = 0.01  # Share of the load's power left unexplained, below which it has been mastered.
_SPOILT = 0.3  # A mastered load that then leaves this share,
_CHANGED = 10.0  # for this many hops, is another load.
_UPSET = 8.0  # Power of the innovation over its recent peak, above which learning waits.
_COHERENT = 0.6  # Squared correlation above which an innovation has the load's own shape.
_OLDEST = 1e4  # Hops. Ages stop here, where single precision still counts.


class Evidence(Record):
    weight: float  # Sums over the open hop.
    innovation: float
    innovation_squares: float
    load_squares: float
    products: float
    surplus: float  # The innovation's sum, not yet taken into the offset.
    offset: float  # The innovation's mean,
    usual: float  # its power over two blocks,
    lately: float  # that over two hops,
    peak: float  # and the recent peak of that.
    nats: float
    extra_proof: float  # Nats that are asked beyond the usual, after false alarms.
    age: float  # In hops.
    proved: bool
    unproved: float  # Hops since it last was, or since the start.
    mastered: bool  # Whether the load has ever been predicted all but exactly,
    spoilt: float  # and the hops for which it has lately not been.
    harm: float
    holding: int  # Hops for which an upset keeps learning waiting; negative since it ended.
    began_holding: bool


def add(evidence: Evidence, innovation: float, load: float, weight: float) -> None:
    """Take in a sample that has `weight`, in hops."""
    centred = innovation - evidence.offset
    evidence.weight += weight
    evidence.innovation += weight * centred
    evidence.innovation_squares += weight * centred * centred
    evidence.load_squares += weight * load * load
    evidence.products += weight * centred * load


def does_harm(evidence: Evidence, error: float, removed: float, load: float, weight: float) -> bool:
    """Whether the error has lately been larger than it would be without what is `removed`.

    `load` is the load's mean power. An upset that dwarfs the feedforward counts against harm.
    """
    error -= evidence.offset
    without = error + removed
    excess = min(error * error, 4.0 * removed * removed) - without * without
    if excess <= 0.0 and evidence.harm == 0.0:
        return False
    excess = max(excess / (evidence.usual + _SLACK * load + TINY), -100.0)
    evidence.harm = max(evidence.harm + excess * weight / HOPS, 0.0)
    return evidence.harm > _HARM


def looks_like_load(evidence: Evidence) -> bool:
    """Whether the open hop's innovation has had the shape of the load."""
    bound = evidence.innovation_squares * evidence.load_squares
    return evidence.products * evidence.products > _COHERENT * bound


def disprove(evidence: Evidence) -> None:
    evidence.nats, evidence.harm, evidence.proved, evidence.holding = 0.0, 0.0, False, -WINDOW
    evidence.spoilt = 0.0


def has_changed(evidence: Evidence) -> bool:
    return evidence.spoilt > _CHANGED


def prove(evidence: Evidence) -> None:
    evidence.nats, evidence.proved, evidence.unproved = _PROOF + _MARGIN, True, 0.0


def end_hop(evidence: Evidence, hops: float, penalty: float, transient: float, fair: bool) -> None:
    """Weigh the sums of a hop, or of a cycle that counts as several `hops`.

    `penalty` is in nats a hop. `transient` is the power that the feedforward's own changes cause.
    If the test was not `fair`, as when the speed has just changed, a proof stands.
    """
    weight = evidence.weight
    if weight > 0.0:
        unexplained = evidence.innovation_squares + TINY
        whole = max(unexplained + 2.0 * evidence.products + evidence.load_squares, 0.0) + TINY
        gained = clip(_FREEDOM * math.log(whole / unexplained) - penalty, -_MOST_LOST, _MOST_GAINED)
        if (fair and evidence.holding <= WINDOW) or not evidence.proved:
            _judge(evidence, gained * weight, weight)
        now = unexplained / weight
        evidence.mastered |= evidence.usual < _MASTERED * evidence.load_squares / weight
        spoilt = evidence.mastered and now > _SPOILT * evidence.load_squares / weight
        evidence.spoilt = max(evidence.spoilt + (hops if spoilt else -hops), 0.0)
        _note_upsets(evidence, now, transient, hops)
        evidence.lately += min(0.5 * hops, 1.0) * (now - evidence.lately)
        rate = max(weight / (4.0 * HOPS), weight / max(evidence.age, weight))
        if evidence.holding <= WINDOW:  # A longer wait is for the kick of a spike.
            evidence.surplus += evidence.innovation
        if evidence.age >= HOPS:  # Only a whole block has the mean of the error.
            evidence.offset += min(rate, 1.0) * evidence.surplus / weight
            evidence.surplus = 0.0
        if evidence.holding <= 0:
            evidence.usual += min(2.0 * rate, 1.0) * (now - evidence.usual)
    evidence.weight = evidence.innovation = evidence.innovation_squares = 0.0
    evidence.load_squares = evidence.products = 0.0


def _judge(evidence: Evidence, gained: float, weight: float) -> None:
    """The threshold grows as twice the logarithm of the age, so false alarms have a finite sum."""
    evidence.age = min(evidence.age + weight, _OLDEST)
    threshold = _PROOF + 2.0 * math.log(max(evidence.age / (2.0 * HOPS), 1.0))
    threshold += 0.0 if evidence.proved else evidence.extra_proof
    evidence.nats = clip(evidence.nats + gained, 0.0, threshold + _MARGIN)
    evidence.proved = evidence.nats > (0.0 if evidence.proved else threshold)
    evidence.unproved = 0.0 if evidence.proved else min(evidence.unproved + weight, _OLDEST)


def _note_upsets(evidence: Evidence, now: float, transient: float, hops: float) -> None:
    """A sudden innovation that does not look like the load is waited out, once."""
    sudden = now > _UPSET * (evidence.peak + transient) and not looks_like_load(evidence)
    span = WINDOW if hops == 1.0 else 1
    evidence.began_holding = sudden and evidence.proved and evidence.holding <= -span
    if evidence.began_holding:
        evidence.holding = span
        return
    evidence.holding = max(evidence.holding - 1, -2 * WINDOW)
    if evidence.holding <= 0:
        evidence.peak = max(now, evidence.peak * (1.0 - 0.1 * hops))
