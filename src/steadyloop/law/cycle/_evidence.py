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
_PROOF = 7.0  # Nats that prove a new memory. The threshold grows with the logarithm of its age.
_MARGIN = 6.0  # Nats kept in hand beyond the threshold.
_HARM = 2.0  # Of the running sum of harm, at which the feedforward is withdrawn within the hop.
_UPSET = 8.0  # Power of the innovation over its usual peak, above which learning waits.


class Evidence(Record):
    weight: float  # Sums over the open hop.
    innovation: float
    innovation_squares: float
    load_squares: float
    products: float
    offset: float  # The innovation's mean.
    usual: float  # Its mean power,
    lately: float
    peak: float  # and the recent peak of that.
    nats: float
    suspicion: float
    age: float  # In hops.
    proved: bool
    doubted: float  # Hops since it last was, or since the start.
    harm: float
    holding: int  # Hops for which an upset keeps learning waiting; negative since it ended.
    began_holding: bool
    gain: float  # The last hop's logarithm of the ratio of powers.


def add(evidence: Evidence, innovation: float, load: float, weight: float) -> None:
    """Take in a sample that has `weight`, in hops."""
    centred = innovation - evidence.offset
    evidence.weight += weight
    evidence.innovation += weight * centred
    evidence.innovation_squares += weight * centred * centred
    evidence.load_squares += weight * load * load
    evidence.products += weight * centred * load


def does_harm(evidence: Evidence, error: float, removed: float, scale: float, weight: float) -> bool:
    """Whether the error has lately been larger than it would be without what is `removed`.

    `scale` is the mean power of that. An upset that dwarfs it counts against harm.
    """
    error -= evidence.offset
    without = error + removed
    excess = min(error * error, 4.0 * removed * removed) - without * without
    excess = max(excess / (evidence.usual + 0.1 * scale + TINY), -100.0)
    evidence.harm = max(evidence.harm + excess * weight / HOPS, 0.0)
    return evidence.harm > _HARM


def looks_like_load(evidence: Evidence) -> bool:
    """Whether the open hop's innovation has had the shape of the load."""
    return evidence.products * evidence.products > 0.6 * evidence.innovation_squares * evidence.load_squares


def disprove(evidence: Evidence) -> None:
    evidence.nats, evidence.harm, evidence.proved, evidence.holding = 0.0, 0.0, False, -WINDOW


def prove(evidence: Evidence) -> None:
    evidence.nats, evidence.proved, evidence.doubted = _PROOF + _MARGIN, True, 0.0


def end_hop(evidence: Evidence, hops: float, toll: float, stirred: float, reliable: bool) -> None:
    """Weigh the sums of a hop, or of a cycle that counts as several `hops`.

    `toll` is charged for each. `stirred` is the power of the transient that the feedforward's own
    changes cause. If the prediction is not `reliable`, a proof stands.
    """
    weight = evidence.weight
    if weight > 0.0:
        unexplained = evidence.innovation_squares + TINY
        whole = max(unexplained + 2.0 * evidence.products + evidence.load_squares, 0.0) + TINY
        evidence.gain = math.log(whole / unexplained)
        gained = clip(_FREEDOM * evidence.gain - toll, -_MOST_LOST, _MOST_GAINED) * weight
        if reliable or not evidence.proved:
            _judge(evidence, gained, weight)
        _note_upsets(evidence, unexplained / weight, stirred, hops)
        evidence.lately += min(0.5 * hops, 1.0) * (unexplained / weight - evidence.lately)
        rate = max(weight / (4.0 * HOPS), weight / max(evidence.age, weight))
        if evidence.age >= HOPS:
            evidence.offset += min(rate, 1.0) * evidence.innovation / weight
        evidence.usual += min(2.0 * rate, 1.0) * (unexplained / weight - evidence.usual)
    evidence.weight = evidence.innovation = evidence.innovation_squares = 0.0
    evidence.load_squares = evidence.products = 0.0


def _judge(evidence: Evidence, gained: float, weight: float) -> None:
    evidence.age = min(evidence.age + weight, 1e4)
    threshold = _PROOF + evidence.suspicion + math.log(max(evidence.age / (2.0 * HOPS), 1.0)) * 2.0
    evidence.nats = clip(evidence.nats + gained, 0.0, threshold + _MARGIN)
    if evidence.proved:
        evidence.nats = min(evidence.nats, threshold + _MARGIN - evidence.suspicion)
    evidence.proved = evidence.nats > (0.0 if evidence.proved else threshold)
    evidence.doubted = 0.0 if evidence.proved else min(evidence.doubted + weight, 1e4)


def _note_upsets(evidence: Evidence, now: float, stirred: float, hops: float) -> None:
    """A sudden innovation that does not look like the load is waited out, once."""
    like_load = evidence.products * evidence.products
    like_load -= 0.6 * evidence.innovation_squares * evidence.load_squares
    sudden = now > _UPSET * (evidence.peak + stirred) and like_load < 0.0
    span = WINDOW if hops == 1.0 else 1
    evidence.began_holding = sudden and evidence.proved and evidence.holding <= -span
    if evidence.began_holding:
        evidence.holding = span
        return
    evidence.holding = max(evidence.holding - 1, -2 * WINDOW)
    if evidence.holding <= 0:
        evidence.peak = max(now, evidence.peak * (1.0 - 0.1 * hops))
