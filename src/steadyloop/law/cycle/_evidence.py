"""Page's sequential test, on the likelihood ratio, of whether a cycle memory predicts the error.

Each hop compares the innovation with what it would be if the memory predicted nothing. The
prediction was made before the hop, so a memory gains nothing by fitting noise.
"""

import math

from steadyloop._base.subset import Record, clear
from steadyloop.law._numbers import OLDEST, TINY, clip
from steadyloop.law.cycle._hops import HOPS
from steadyloop.law.cycle._totals import Totals

FREEDOM = 1.5  # Half the independent values that a stretch of coloured noise is taken to hold.

_PROOF = 7.0  # Nats that prove a new memory: odds of 1,000 to 1. More are asked as it ages.
_MOST_GAINED = 3.0  # Nats in one hop, so that one lucky hop proves nothing,
_MOST_LOST = 12.0  # and one unlucky hop disproves nothing.
_SLACK = 0.1  # Share of the load's power that may always go unexplained.
_CHASING = 5.0  # Nats that a hop pays if the shape has changed by its whole power, up to 1.
_UPSET = 8.0  # Power of the innovation over its recent peak, above which it may be an upset.
_MEMORY = 4.0 * HOPS  # Hops over which the offset, the usual power and the peak are taken.


class Sums(Record):
    """Over the open hop."""

    weight: float  # In hops, of the readings,
    missing: float  # and of the samples that had none.
    innovation: float
    innovation_squares: float
    load_squares: float
    products: float


class Evidence(Record):
    sums: Sums
    offset: float  # The innovation's mean,
    usual: float  # its power over two frames,
    lately: float  # that over two hops,
    peak: float  # and the recent peak of that.
    excess: float  # The share by which the load seemed larger than predicted, in the last hop.
    skill: float  # The nats that a hop usually gains, while it is proved.
    tried: float  # Hops in which other periods were tried in vain before.
    nats: float
    age: float  # In hops.
    proved: bool
    unproved: float  # Hops since it last was, or since the start.
    upset: bool  # Whether the last hop's innovation was sudden.


def add(evidence: Evidence, innovation: float, load: float, weight: float) -> None:
    """Take in a sample that has `weight`, in hops. Its `innovation` may be NaN."""
    sums, centred = evidence.sums, innovation - evidence.offset
    if math.isnan(innovation):
        sums.missing += weight
        return
    sums.weight += weight
    sums.innovation += weight * centred
    sums.innovation_squares += weight * centred * centred
    sums.load_squares += weight * load * load
    sums.products += weight * centred * load


def centre(evidence: Evidence, mean: float) -> None:
    """Take the error's `mean` for the innovation's."""
    evidence.offset = mean


def follow_on(evidence: Evidence, tried: float) -> None:
    """Other periods have been `tried` in vain for so many hops, so this one needs more proof."""
    evidence.tried = tried


def prove(evidence: Evidence) -> None:
    evidence.nats, evidence.proved, evidence.unproved = 2.0 * _PROOF, True, 0.0
    evidence.age = _MEMORY


def expect(evidence: Evidence, share: float) -> None:
    """Take the load to be this `share` of the error's power."""
    evidence.skill = -FREEDOM * math.log(max(1.0 - share, TINY))


def disprove(evidence: Evidence) -> None:
    evidence.nats, evidence.proved, evidence.unproved = 0.0, False, 0.0


def judge(evidence: Evidence, totals: Totals, penalty: float, frozen: bool, fair: bool) -> None:
    """Weigh the open hop. If the test was not `fair`, as after a change of speed, a proof stands.

    A shape that chases the error predicts some of any noise, and so does an angle that is fitted to
    it: both pay for that. A `penalty` marks such an angle. It must also keep up its usual skill.
    """
    sums, load = evidence.sums, 0.5 * totals.load
    if sums.weight == 0.0 or (evidence.proved and not fair):
        return
    left = sums.innovation_squares / sums.weight + TINY
    explained = (sums.load_squares + 2.0 * sums.products) / sums.weight
    gained = FREEDOM * math.log(max(left + explained, TINY) / left)
    if penalty > 0.0 and (evidence.proved or frozen):
        penalty = max(penalty, min(0.5 * evidence.skill, 1.0))
    penalty += min(_CHASING * totals.moved / (totals.load + TINY), 1.0)
    if not frozen:
        skill = evidence.skill + 0.5 * (max(gained, 0.0) - evidence.skill) / _MEMORY
        evidence.skill = skill * evidence.proved
    if explained < 0.0 and evidence.proved:  # Beside the usual noise, a loss shows far sooner.
        gained = min(gained, FREEDOM * explained / (evidence.usual + _SLACK * load + TINY))
    _add_nats(evidence, clip(gained - penalty, -_MOST_LOST, _MOST_GAINED) * sums.weight)


def end_hop(evidence: Evidence, totals: Totals, calm: bool) -> None:
    """After `judge`. The means leave out a hop that is not `calm`, after a wild reading."""
    sums, weight = evidence.sums, evidence.sums.weight
    evidence.upset, evidence.excess = False, 0.0
    if weight > 0.0:
        now, age = sums.innovation_squares / weight, min(evidence.age + weight, OLDEST)
        sudden = now > _UPSET * (evidence.peak + totals.transient)
        evidence.upset, evidence.age = sudden and evidence.proved, age
        evidence.excess = 2.0 * sums.products / (totals.load + TINY)
        rate = weight / min(age, _MEMORY)
        evidence.peak = max(now, evidence.peak * (1.0 - min(2.0 * rate, 1.0)))
        evidence.lately += 0.5 * (now - evidence.lately)
        if calm and age > 2 * HOPS:
            evidence.offset += rate * sums.innovation / weight
        if calm and not evidence.upset:
            evidence.usual += min(2.0 * rate, 1.0) * (now - evidence.usual)
    clear(sums)


def _add_nats(evidence: Evidence, gained: float) -> None:
    """The threshold grows as twice the logarithm of the time tried, so false alarms stay few."""
    tried = evidence.tried + evidence.unproved
    threshold = _PROOF + 2.0 * math.log(max(tried / (2.0 * HOPS), 1.0))
    evidence.nats = clip(evidence.nats + gained, 0.0, threshold + _PROOF)
    evidence.proved = evidence.nats > (0.0 if evidence.proved else threshold)
    if evidence.proved:
        evidence.tried = evidence.unproved = 0.0
    else:
        evidence.unproved = min(evidence.unproved + evidence.sums.weight, OLDEST)
